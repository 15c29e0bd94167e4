//! Where an encode's packets go.

use std::io::{IsTerminal, stdout};
use std::path::{Path, PathBuf};

use polyview::internal::io::{MatroskaWriter, OutputFile, Track, has_extension, is_pipe, split_views};
use polyview::{EncoderSettings, Packet, StreamFormat};

use super::depth_beside;
use crate::failure::{Failure, Outcome};

/// Names that promise something else than we write.
const FOREIGN: [&str; 12] = ["mp4", "m4v", "mov", "avi", "webm", "ts", "m2ts", "mts", "y4m", "yuv", "toml", "png"];

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Container {
    /// An Annex B stream
    Raw,
    /// Matroska
    Mkv,
}

/// What to write.
#[derive(clap::Args)]
pub struct OutputOptions {
    /// The file to write: .mkv for Matroska, .264 for a raw stream, or - for standard output
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    /// The kind of file [default: by its name]
    #[arg(long)]
    container: Option<Container>,
    /// Write the second view to this file and only the base view to OUT, as tsMuxer takes them
    #[arg(long, value_name = "FILE.mvc")]
    pub dependent: Option<PathBuf>,
}

/// The open files.
pub enum StreamOutput {
    Raw { views: OutputFile, dependent: Option<OutputFile>, depth: Option<OutputFile> },
    Matroska(MatroskaWriter),
}

impl OutputOptions {
    /// Starts the files, each through `create`.
    pub fn open(
        &self,
        settings: &EncoderSettings,
        create: &mut impl FnMut(&Path) -> Outcome<OutputFile>,
    ) -> Outcome<StreamOutput> {
        let (output, name) = (&self.output, self.output.display());
        if self.container.is_none() && has_extension(output, &FOREIGN) {
            return Err(Failure::usage(format!("{name}: polyview writes Matroska (.mkv) or a raw stream (.264)")));
        }
        if output == Path::new("-") && stdout().is_terminal() {
            return Err(Failure::usage("standard output is a terminal; redirect it, or name a file with -o"));
        }
        let is_matroska = self.container.map_or(has_extension(output, &["mkv", "mk3d"]), |kind| kind == Container::Mkv);
        if self.dependent.is_some() && (is_matroska || settings.views != 2 || settings.format != StreamFormat::Mvc) {
            return Err(Failure::usage("--dependent needs two views, --format mvc and a raw stream"));
        }
        let views = create(output)?;
        if is_matroska {
            return Ok(StreamOutput::Matroska(MatroskaWriter::new(views, settings.video, settings.depth_qp.is_some())));
        }
        let depth = settings.depth_qp.and_then(|_| depth_path(output)).map(|path| create(&path)).transpose()?;
        Ok(StreamOutput::Raw { views, dependent: self.dependent.as_deref().map(create).transpose()?, depth })
    }
}

/// A pipe or a device has no place beside it.
fn depth_path(output: &Path) -> Option<PathBuf> {
    if is_pipe(output) {
        let advice = "--container mkv keeps it, and --no-depth saves its time";
        tracing::warn!("the depth stream is not kept, since {} is no ordinary file; {advice}", output.display());
        return None;
    }
    Some(depth_beside(output))
}

impl StreamOutput {
    pub fn write(&mut self, track: Track, packet: &Packet) -> Outcome {
        Ok(match (self, track) {
            (Self::Matroska(writer), _) => writer.write(track, &packet.data, packet.frame, packet.is_key),
            (Self::Raw { depth, .. }, Track::Depth) => depth.iter_mut().try_for_each(|file| file.append(&packet.data)),
            (Self::Raw { views, dependent: None, .. }, _) => views.append(&packet.data),
            (Self::Raw { views, dependent: Some(dependent), .. }, _) => {
                let [base, rest] = split_views(&packet.data);
                views.append(&base).and_then(|()| dependent.append(&rest))
            }
        }?)
    }

    /// The files, complete and ready to be committed; the main one comes first.
    pub fn finish(self) -> Outcome<Vec<OutputFile>> {
        Ok(match self {
            Self::Raw { views, dependent, depth } => [Some(views), dependent, depth].into_iter().flatten().collect(),
            Self::Matroska(writer) => vec![writer.finish()?],
        })
    }
}
