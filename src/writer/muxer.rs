//! Opens the files of an encode, and passes the packets to the muxer of its container.

use std::path::{self, Path, PathBuf};

use super::WriterSettings;
use super::batcher::Batcher;
use super::copy::StreamCopy;
use crate::container::{Batch, Container, Extras, MatroskaWriter, Mp4Writer, split_views};
use crate::encoder::StreamFormat;
use crate::error::Error;
use crate::file::{OutputFile, is_pipe, is_windows_device};
use crate::picture::{FrameRate, Seconds};
use crate::source::{depth_beside, depth_images_beside};
use crate::warning::Warnings;

/// The duration of a Matroska cluster or an MP4 fragment, and so about the most that a crash loses of what is coded.
const BATCH_DURATION: Seconds = Seconds(1.0);

/// The names of an encode's inputs and outputs, which a further output must not have.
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
        self.reserve(path)?;
        OutputFile::create(path, &self.inputs)
    }

    fn reserve(&mut self, path: &Path) -> Result<(), Error> {
        if is_windows_device(path) {
            return Ok(());
        }
        let absolute = path.canonicalize().or_else(|_| path::absolute(path)).ok();
        if self.outputs.contains(&absolute) && path.metadata().ok().is_none_or(|found| found.is_file()) {
            return Err(Error::usage(format!("{} is named for two outputs", path.display())));
        }
        self.outputs.push(absolute);
        Ok(())
    }
}

/// The open files of an encode.
#[expect(clippy::large_enum_variant, reason = "a writer has only one")]
pub enum Muxer {
    Raw { views: OutputFile, dependent: Option<OutputFile>, depth: Option<OutputFile>, depth_images: DepthImagesFile },
    Matroska(MatroskaWriter),
    Mp4(Mp4Writer, StreamCopy),
}

/// The Matroska file beside a raw stream that holds its depth images. It is started with the first of them.
pub struct DepthImagesFile {
    rate: FrameRate,
    writer: Option<MatroskaWriter>,
}

impl DepthImagesFile {
    fn write(&mut self, batch: &Batch, views: &OutputFile, names: &mut Names) -> Result<(), Error> {
        if batch.depth_images.is_empty() {
            return Ok(());
        }
        let writer = match &mut self.writer {
            Some(writer) => writer,
            none => {
                let path = depth_images_beside(views.path());
                names.reserve(&path)?;
                none.insert(MatroskaWriter::new(
                    views.create_companion(&path, &names.inputs)?,
                    self.rate,
                    Extras::default(),
                ))
            }
        };
        writer.write(&Batch { depth_images: batch.depth_images.clone(), ..Batch::default() })
    }
}

impl Muxer {
    pub fn open(path: &Path, settings: &WriterSettings, names: &mut Names, warnings: &Warnings) -> Result<Self, Error> {
        let WriterSettings { encoder, sound, dependent, .. } = settings;
        let container = settings.container.map_or_else(|| Container::of_name(path), Ok)?;
        let is_stereo_mvc = encoder.views == 2 && encoder.format == StreamFormat::Mvc;
        if container == Container::Transport {
            return Err(Error::usage("a transport stream cannot be written"));
        } else if container == Container::Raw && sound.audio_file().is_some() {
            return Err(Error::usage("a raw stream cannot hold `audio=`; write .mkv or .mp4"));
        } else if dependent.is_some() && !(is_stereo_mvc && container == Container::Raw) {
            return Err(Error::usage("`dependent=` needs two views, `format=mvc` and a raw stream"));
        }
        let (views, rate, has_depth) = (names.create(path)?, encoder.video.frame_rate, encoder.depth_qp.is_some());
        let (copy, extras) = sound.load(&views, container, rate, warnings)?;
        if container == Container::Matroska {
            return Ok(Self::Matroska(MatroskaWriter::new(views, rate, extras)));
        } else if container == Container::Mp4 {
            return Ok(Self::Mp4(Mp4Writer::new(views, rate, extras)?, copy));
        }
        if extras.sphere.is_some() {
            warnings.about(path, "as a raw stream, it leaves out: the spherical tags");
        }
        if has_depth && is_pipe(path) {
            let advice = "`container=mkv` keeps it, and `no_depth=true` saves its time";
            warnings
                .add(format!("the depth stream is not kept, since {} is not a regular file; {advice}", path.display()));
        }
        let depth = (has_depth && !is_pipe(path)).then(|| depth_beside(path));
        let depth = depth.map(|path| names.reserve(&path).and_then(|()| views.create_companion(&path, &names.inputs)));
        let dependent = dependent.as_ref().map(|path| names.create(path));
        Ok(Self::Raw {
            views,
            dependent: dependent.transpose()?,
            depth: depth.transpose()?,
            depth_images: DepthImagesFile { rate, writer: None },
        })
    }

    /// Whether the container stores timestamps.
    pub fn has_timestamps(&self) -> bool {
        !matches!(self, Self::Raw { .. })
    }

    /// Creates the batcher that feeds this muxer. A raw stream gets each look-ahead window as soon as it is coded.
    pub fn batcher(&self, has_depth: bool) -> Batcher {
        Batcher::new(if self.has_timestamps() { BATCH_DURATION } else { Seconds::ZERO }, has_depth)
    }

    /// Writes `batch`, after which the files are playable.
    pub fn write(&mut self, batch: &Batch, names: &mut Names) -> Result<(), Error> {
        match self {
            Self::Matroska(writer) => writer.write(batch),
            Self::Mp4(writer, _) => writer.write(batch),
            Self::Raw { views, dependent, depth, depth_images } => {
                depth_images.write(batch, views, names)?;
                for frame in &batch.coded[0] {
                    match dependent {
                        None => views.append(&frame.data)?,
                        Some(dependent) => {
                            let [base, rest] = split_views(&frame.data);
                            views.append(&base).and_then(|()| dependent.append(&rest))?;
                        }
                    }
                }
                if let Some(depth) = depth {
                    batch.coded[1].iter().try_for_each(|frame| depth.append(&frame.data))?;
                }
                depth.iter_mut().chain(dependent).chain([views]).try_for_each(OutputFile::checkpoint)
            }
        }
    }

    /// Completes the files. If the video `ends_early`, so do the copied tracks.
    pub fn finish(&mut self, ends_early: bool, warnings: &Warnings) -> Result<(), Error> {
        match self {
            Self::Raw { depth_images, .. } => {
                depth_images.writer.iter_mut().try_for_each(|writer| writer.finish(ends_early, warnings))
            }
            Self::Matroska(writer) => writer.finish(ends_early, warnings),
            Self::Mp4(writer, copy) => {
                // Audio that is too long is better than losing the encode.
                match ends_early.then(|| copy.run(&writer.file, Some(writer.duration()))) {
                    Some(Ok(cut)) => writer.extras.tracks = cut.tracks,
                    Some(Err(error)) => warnings.add(error),
                    None => {}
                }
                writer.finish(ends_early, warnings)
            }
        }
    }

    /// The files, with the main one last.
    pub fn into_files(self) -> Vec<OutputFile> {
        match self {
            Self::Raw { views, dependent, depth, depth_images } => {
                [depth_images.writer.map(|writer| writer.file), depth, dependent, Some(views)]
                    .into_iter()
                    .flatten()
                    .collect()
            }
            Self::Matroska(MatroskaWriter { file, .. }) | Self::Mp4(Mp4Writer { file, .. }, _) => vec![file],
        }
    }
}
