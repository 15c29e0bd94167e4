//! `polyview decode`

use std::io;
use std::path::PathBuf;

use polyview::{
    Concealment, DecoderSettings, Error, ErrorKind, ExportSettings, Exporter, Layout, Packing, Pairing, Reader,
    ReaderSettings,
};

use crate::console::{counted, progress};
use crate::failure::{Failure, Outcome};
use crate::options::{MachineOptions, StreamOptions, explained, one_of, share};

/// Decode H.264 or MVC to Y4M, raw YUV or pictures
#[derive(clap::Args)]
#[command(after_help = "Examples:
  polyview decode stereo.mkv -o views
  polyview decode disc.m2ts -o - | ffplay -
  polyview decode take.mkv --seek 70 --frames 1 -o 'frame%d.png'")]
pub struct Arguments {
    #[command(flatten)]
    stream: StreamOptions,
    /// A folder for view0.y4m, view1.y4m ..., depth0.y4m ... and rig.toml; or, for all views in one video, a .y4m or .yuv
    /// file, pictures like frame%04d.png, or - for standard output. With %v in the name, each view has its own files
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Frames to pass over first
    #[arg(long, value_name = "N", default_value_t = 0)]
    seek: u64,
    /// The most frames to give
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    frames: Option<u64>,
    /// With order, every frame is given once, and none is repeated to fill a gap in time [default: time]
    #[arg(long, value_name = "BY", value_parser = explained!(Pairing))]
    sync: Option<Pairing>,
    /// Each frame holds both eyes, arranged like this [default: as its tags say]
    #[arg(long, value_name = "LAYOUT", value_parser = explained!(Packing))]
    packed: Option<Packing>,
    /// Put the views in one video, arranged like this [default for a file or -: sbs]
    #[arg(long, value_parser = explained!(Layout))]
    layout: Option<Layout>,
    /// The views to give, numbered from 0, in the order in which a layout shows them [default: all]
    #[arg(long, value_name = "N,N", value_delimiter = ',')]
    views: Option<Vec<usize>>,
    /// The depth stream [default: IN.depth.264 beside IN.264, if it is there]
    #[arg(long, value_name = "FILE")]
    depth: Option<PathBuf>,
    /// How to make up lost pictures and slices
    #[arg(long, value_name = "METHOD", default_value_t, value_parser = one_of(Concealment::ALL))]
    conceal: Concealment,
    /// For `consistent`, how much agreement with other views counts against agreement in time, 0 to 1
    #[arg(long, value_name = "A", default_value = "0.5", value_parser = share)]
    alpha: f64,
    /// Fail if a picture or a slice is lost
    #[arg(long, conflicts_with_all = ["conceal", "alpha"])]
    strict: bool,
    #[command(flatten)]
    machine: MachineOptions,
    /// The most memory to spend on pictures
    #[arg(long, value_name = "MIB", default_value_t = DecoderSettings::default().memory_limit >> 20)]
    memory_limit: usize,
}

pub fn run(arguments: Arguments) -> Outcome {
    let reader = Reader::open_stream(&arguments.stream.input, &arguments.reading())?;
    let mut settings = ExportSettings::default();
    (settings.layout, settings.views) = (arguments.layout, arguments.views);
    (settings.first_number, settings.inputs) = (arguments.seek, reader.files().to_vec());
    let (mut exporter, mut frames) = (Exporter::create(&arguments.output, &settings)?, 0);
    match copy(reader, &mut exporter, arguments.seek, &mut frames) {
        Ok(()) => Ok(exporter.finish()?),
        // A player that is closed early is no failure.
        Err(error) if error.kind() == ErrorKind::Io(io::ErrorKind::BrokenPipe) => Ok(()),
        Err(error) if frames == 0 => Err(error.into()),
        Err(error) => Err(keep_partial(exporter, frames, error.into())),
    }
}

impl Arguments {
    fn reading(&self) -> ReaderSettings {
        let mut settings = ReaderSettings::default();
        (settings.seek, settings.frames) = (self.seek, self.frames);
        (settings.packed, settings.sync) = (self.packed, self.sync);
        (settings.dependent, settings.depth) = (self.stream.dependent.clone(), self.depth.clone());
        settings.decoder = self.machine.decoder();
        settings.decoder.concealment = (!self.strict).then_some(self.conceal);
        settings.decoder.inter_view_weight = self.alpha as f32;
        settings.decoder.memory_limit = self.memory_limit.saturating_mul(1 << 20);
        settings.decoder.views.clone_from(&self.views);
        settings
    }
}

/// Counts in `frames` those that are written, of which the first has the number `first`.
fn copy(reader: Reader, exporter: &mut Exporter, first: u64, frames: &mut u64) -> Result<(), Error> {
    let bar = progress::frames(reader.length_hint());
    for frame in reader {
        let frame = frame?;
        for (kind, concealed) in [("view", &frame.concealed), ("depth", &frame.concealed_depths)] {
            for view in (0..concealed.len()).filter(|&view| concealed[view]) {
                bar.suspend(|| tell!("concealed {kind} {view} frame {}", first + *frames));
            }
        }
        exporter.write(&frame)?;
        *frames += 1;
        bar.inc(1);
    }
    Ok(())
}

/// Keeps the `frames` that came before `failure` under names like `view0.partial.y4m`, and adds those to its message.
fn keep_partial(exporter: Exporter, frames: u64, failure: Failure) -> Failure {
    /// A message names no more files than this.
    const NAMED: usize = 8;
    match exporter.keep_partial() {
        Ok(files) if files.is_empty() => failure,
        Ok(files) => {
            let mut names = Vec::from_iter(files.iter().take(NAMED).map(|file| file.display().to_string()));
            names.extend((files.len() > NAMED).then(|| format!("and {} more", files.len() - NAMED)));
            failure.with_note(format!("kept the {} before it in {}", counted(frames, "frame"), names.join(", ")))
        }
        Err(error) => failure.with_note(format!("the frames before it could not be kept: {error}")),
    }
}
