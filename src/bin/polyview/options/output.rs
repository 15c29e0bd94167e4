//! The options that say what an encode writes.

use std::io::{IsTerminal, stdout};
use std::path::{Path, PathBuf};

use polyview::{Container, Reader, Sound};

use super::explained;
use crate::failure::{Failure, Outcome};

/// What to write.
#[derive(clap::Args)]
pub struct OutputOptions {
    /// The file to write: .mkv, .mp4, .264 for a raw stream, or - for standard output
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    /// The kind of file [default: by its name]
    #[arg(long, value_parser = explained!(Container))]
    container: Option<Container>,
    /// The second view as a file of its own, as tsMuxer has it: read if the one INPUT is a base view, and otherwise
    /// written, with only the base view in OUT
    #[arg(long, value_name = "FILE.mvc")]
    pub dependent: Option<PathBuf>,
    /// Take the sound from this file, which starts with the clip [default: from the first input that has any]
    #[arg(long, value_name = "FILE")]
    audio: Option<PathBuf>,
    /// Leave the sound out
    #[arg(long, conflicts_with = "audio")]
    no_audio: bool,
}

impl OutputOptions {
    /// The kind of file, unless the output cannot be written.
    pub fn container(&self) -> Outcome<Container> {
        if self.output == Path::new("-") && stdout().is_terminal() {
            return Err(Failure::usage("standard output is a terminal; redirect it, or name a file with -o"));
        }
        Ok(self.container.map_or_else(|| Container::of_name(&self.output), Ok)?)
    }

    /// What goes with the pictures of `input`.
    pub fn sound(&self, input: &Reader) -> Sound {
        match &self.audio {
            Some(path) => Sound::of(input).with_audio(path),
            None if self.no_audio => Sound::of(input).without_audio(),
            None => Sound::of(input),
        }
    }
}
