//! Where an encode's packets go.

use std::path::{self, Path, PathBuf};

use super::WriterSettings;
use super::copy::StreamCopy;
use crate::container::{Container, Extras, MatroskaWriter, Mp4Writer, Track, split_views};
use crate::encoder::{Packet, StreamFormat};
use crate::error::Error;
use crate::file::{OutputFile, is_pipe, is_windows_device};
use crate::source::depth_beside;

/// The names that are taken.
pub struct Names {
    pub inputs: Vec<PathBuf>,
    outputs: Vec<Option<PathBuf>>,
}

impl Names {
    pub fn new(settings: &WriterSettings) -> Self {
        let inputs = settings.inputs.iter().cloned().chain(settings.sound.audio_file().map(Path::to_owned));
        Self { inputs: inputs.collect(), outputs: Vec::new() }
    }

    /// Starts a file that is neither an input nor another output.
    pub fn create(&mut self, path: &Path) -> Result<OutputFile, Error> {
        if is_windows_device(path) {
            return Ok(OutputFile::create(path, &[])?);
        }
        let whole = path.canonicalize().or_else(|_| path::absolute(path)).ok();
        if self.outputs.contains(&whole) && path.metadata().ok().is_none_or(|found| found.is_file()) {
            return Err(Error::usage(format!("{} is named for two outputs", path.display())));
        }
        self.outputs.push(whole);
        Ok(OutputFile::create(path, &self.inputs)?)
    }
}

/// The open files.
#[expect(clippy::large_enum_variant, reason = "there is only one")]
pub enum Muxer {
    Raw { views: OutputFile, dependent: Option<OutputFile>, depth: Option<OutputFile> },
    Matroska(MatroskaWriter),
    Mp4(Mp4Writer, StreamCopy, Extras),
}

impl Muxer {
    pub fn open(path: &Path, settings: &WriterSettings, names: &mut Names) -> Result<Self, Error> {
        let WriterSettings { encoder, sound, dependent, .. } = settings;
        let container = match settings.container.map_or_else(|| Container::of_name(path), Ok)? {
            Container::Matroska => Container::Matroska,
            Container::Mp4 => Container::Mp4,
            Container::Raw if sound.audio_file().is_some() => {
                return Err(Error::usage("a raw stream cannot hold --audio; write .mkv or .mp4"));
            }
            Container::Raw => Container::Raw,
            Container::Transport => return Err(Error::usage("a transport stream cannot be written")),
        };
        let is_stereo_mvc = encoder.views == 2 && encoder.format == StreamFormat::Mvc;
        if dependent.is_some() && !(is_stereo_mvc && container == Container::Raw) {
            return Err(Error::usage("--dependent needs two views, --format mvc and a raw stream"));
        }
        let (views, rate) = (names.create(path)?, encoder.video.frame_rate);
        let (copy, extras) = sound.load(&views, container, rate, &Default::default())?;
        Ok(match container {
            Container::Matroska => {
                Self::Matroska(MatroskaWriter::new(views, rate, encoder.depth_qp.is_some(), extras)?)
            }
            Container::Mp4 => Self::Mp4(Mp4Writer::new(views, rate)?, copy, extras),
            _ => {
                if extras.sphere.is_some() {
                    tracing::warn!("{}: as a raw stream, it leaves out: the spherical tags", path.display());
                }
                let depth = encoder.depth_qp.and_then(|_| depth_path(path)).map(|path| names.create(&path));
                let (depth, dependent) = (depth.transpose()?, dependent.as_ref().map(|path| names.create(path)));
                Self::Raw { views, dependent: dependent.transpose()?, depth }
            }
        })
    }

    pub fn write(&mut self, track: Track, packet: &Packet) -> Result<(), Error> {
        Ok(match (self, track) {
            (Self::Matroska(writer), _) => writer.write(track, &packet.data, packet.frame, packet.is_key),
            (Self::Mp4(writer, ..), _) => writer.write(track, &packet.data, packet.frame, packet.is_key),
            (Self::Raw { depth, .. }, Track::Depth) => depth.iter_mut().try_for_each(|file| file.append(&packet.data)),
            (Self::Raw { views, dependent: None, .. }, _) => views.append(&packet.data),
            (Self::Raw { views, dependent: Some(dependent), .. }, _) => {
                let [base, rest] = split_views(&packet.data);
                views.append(&base).and_then(|()| dependent.append(&rest))
            }
        }?)
    }

    /// The files, complete and ready to be committed; the main one comes first. If the film `ends_early`, so does its sound.
    pub fn finish(self, ends_early: bool) -> Result<Vec<OutputFile>, Error> {
        Ok(match self {
            Self::Raw { views, dependent, depth } => [Some(views), dependent, depth].into_iter().flatten().collect(),
            Self::Matroska(writer) => vec![writer.finish(ends_early)?],
            Self::Mp4(writer, mut copy, mut extras) => {
                if ends_early {
                    // Sound that is too long is better than losing the encode.
                    match copy.run(writer.file(), Some(writer.length())) {
                        Ok(cut) => extras.tracks = cut.tracks,
                        Err(error) => tracing::warn!("{error}"),
                    }
                }
                vec![writer.finish(extras, ends_early)?]
            }
        })
    }
}

/// A pipe or a device has no place beside it.
fn depth_path(output: &Path) -> Option<PathBuf> {
    if is_pipe(output) {
        let advice = "--container mkv keeps it, and --no-depth saves its time";
        tracing::warn!("the depth stream is not kept, since {} is not a regular file; {advice}", output.display());
        return None;
    }
    Some(depth_beside(output))
}
