//! The output options of `encode`: the file, its container and its audio.

use std::io::{IsTerminal, stdout};
use std::path::{Path, PathBuf};

use polyview::{Container, Reader, Sound};

use super::with_help;
use crate::failure::{Failure, Outcome};

/// The output options of `encode`.
#[derive(clap::Args)]
pub struct OutputOptions {
    /// The file to write: .mkv, .mp4, .264 for a raw stream, or - for standard output
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    /// Container format [default: from the output's extension]
    #[arg(long, value_parser = with_help(&[Container::Raw, Container::Matroska, Container::Mp4], Container::description))]
    container: Option<Container>,
    /// A separate file for the MVC dependent view, as tsMuxer uses. It is read if the only INPUT is a base view;
    /// otherwise it is written, and OUT holds only the base view
    #[arg(long, value_name = "FILE.mvc")]
    pub dependent: Option<PathBuf>,
    /// Copy the audio from this file, which must start with the clip [default: the first input that has audio]
    #[arg(long, value_name = "FILE")]
    audio: Option<PathBuf>,
    /// Do not copy any audio
    #[arg(long, conflicts_with = "audio")]
    no_audio: bool,
}

impl OutputOptions {
    /// Returns the container to write. Fails if the output is a terminal, or its extension is not supported.
    pub fn container(&self) -> Outcome<Container> {
        if self.output == Path::new("-") && stdout().is_terminal() {
            return Err(Failure::usage("standard output is a terminal; redirect it, or name a file with -o"));
        }
        Ok(self.container.map_or_else(|| Container::of_name(&self.output), Ok)?)
    }

    /// Returns the audio and the other tracks to copy along with the video of `input`.
    pub fn audio_source(&self, input: &Reader) -> Sound {
        match &self.audio {
            Some(path) => Sound::of(input).with_audio(path),
            None if self.no_audio => Sound::of(input).without_audio(),
            None => Sound::of(input),
        }
    }
}
