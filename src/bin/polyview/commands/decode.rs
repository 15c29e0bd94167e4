//! `polyview decode`: decodes a stream to uncompressed video or images, and conceals any loss.

use std::io;
use std::path::PathBuf;

use polyview::{
    Concealment, DecoderSettings, Error, ErrorKind, ExportSettings, Exporter, Layout, Packing, Pairing, Reader,
    ReaderSettings, Size,
};

use crate::console::progress::Progress;
use crate::console::{counted, print_warnings};
use crate::failure::{Failure, Outcome};
use crate::options::{MachineOptions, Seek, StreamOptions, explained, fraction, one_of};

/// Decode H.264 or MVC to Y4M, raw YUV or images
#[derive(clap::Args)]
#[command(after_help = "Examples:
  polyview decode stereo.mkv -o views
  polyview decode disc.m2ts -o - | ffplay -
  polyview decode take.mkv --seek 70 --frames 1 -o 'frame%d.png'")]
pub struct Arguments {
    #[command(flatten)]
    stream: StreamOptions,
    /// A folder for view0.y4m, view1.y4m ..., depth0.y4m or depth0/*.png ... and rig.toml; or, for all views in one video, a .y4m or
    /// .yuv file, images like frame%04d.png, or - for standard output. With %v in the name, each view gets its own
    /// files
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Where to start: a number of frames to skip, or a time such as 90s, 1:30.5 or 01:02:03
    #[arg(long, value_name = "FRAMES|TIME", default_value_t)]
    seek: Seek,
    /// Maximum number of frames to write
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    frames: Option<u64>,
    /// With order, every frame is written once, and none is repeated to fill a timestamp gap [default: time]
    #[arg(long, value_name = "BY", value_parser = explained!(Pairing))]
    sync: Option<Pairing>,
    /// How both eyes are packed into each frame [default: from the stream's stereo tags]
    #[arg(long, value_name = "LAYOUT", value_parser = explained!(Packing))]
    packed: Option<Packing>,
    /// Scale each view to this size
    #[arg(long, value_name = "WxH")]
    scale: Option<Size>,
    /// Pack the views into one video with this layout [default for a file or -: sbs]
    #[arg(long, value_parser = explained!(Layout))]
    layout: Option<Layout>,
    /// The views to write, numbered from 0, in the order in which a layout shows them [default: all]
    #[arg(long, value_name = "N,N", value_delimiter = ',')]
    views: Option<Vec<usize>>,
    /// The depth stream [default: IN.depth.264 beside IN.264, if it is there]
    #[arg(long, value_name = "FILE")]
    depth: Option<PathBuf>,
    /// Error concealment method for lost frames and slices
    #[arg(long, value_name = "METHOD", default_value_t, value_parser = one_of(Concealment::ALL))]
    conceal: Concealment,
    /// For `consistent`: the weight of inter-view consistency against temporal consistency, 0 to 1
    #[arg(long, value_name = "A", default_value = "0.5", value_parser = fraction)]
    alpha: f64,
    /// Fail if a frame or a slice is lost, instead of concealing it
    #[arg(long, conflicts_with_all = ["conceal", "alpha"])]
    strict: bool,
    #[command(flatten)]
    machine: MachineOptions,
    /// Maximum memory for decoded frames, in MiB
    #[arg(long, value_name = "MIB", default_value_t = DecoderSettings::default().memory_limit >> 20)]
    memory_limit: usize,
}

pub fn run(arguments: Arguments) -> Outcome {
    let mut reader = Reader::open_with(&arguments.stream.input, &arguments.reader_settings())?;
    reader.ignore_converted_depth();
    let mut settings = ExportSettings::default();
    settings.layout = arguments.layout;
    settings.views = arguments.views;
    settings.first_number = reader.skipped_frames();
    settings.inputs = reader.files().to_vec();
    let (mut exporter, mut frames) = (Exporter::create(&arguments.output, &settings)?, 0);
    // A player that closes the pipe early is not an error.
    let is_closed = |error: &Error| error.kind() == ErrorKind::Io(io::ErrorKind::BrokenPipe);
    match copy(reader, &mut exporter, &mut frames) {
        Ok(()) => exporter.finish().or_else(|error| if is_closed(&error) { Ok(()) } else { Err(error.into()) }),
        Err(error) if is_closed(&error) => Ok(()),
        Err(error) if frames == 0 => Err(error.into()),
        Err(error) => {
            Err(Failure::from(error).with_kept(&format!("the {}", counted(frames, "frame")), exporter.keep_partial()))
        }
    }
}

impl Arguments {
    fn reader_settings(&self) -> ReaderSettings {
        let mut settings = ReaderSettings::default();
        self.seek.apply_to(&mut settings);
        settings.frames = self.frames;
        settings.constant_rate = true;
        settings.scale = self.scale;
        settings.packed = self.packed;
        settings.sync = self.sync;
        settings.dependent = self.stream.dependent.clone();
        settings.depth = self.depth.clone();
        settings.decoder = self.machine.decoder();
        settings.decoder.concealment = (!self.strict).then_some(self.conceal);
        settings.decoder.inter_view_weight = self.alpha as f32;
        settings.decoder.memory_limit = self.memory_limit.saturating_mul(1 << 20);
        settings.decoder.views.clone_from(&self.views);
        settings
    }
}

/// Writes all frames of `reader`, and counts them in `frames`, so that the count is known after an error too.
fn copy(reader: Reader, exporter: &mut Exporter, frames: &mut u64) -> Result<(), Error> {
    let first = reader.skipped_frames();
    let bar = Progress::frames(reader.length_hint());
    let warnings = reader.warnings();
    for frame in reader {
        print_warnings(&warnings);
        let frame = frame?;
        for (kind, concealed) in [("view", &frame.concealed), ("depth", &frame.concealed_depths)] {
            for view in (0..concealed.len()).filter(|&view| concealed[view]) {
                bar.suspend(|| inform!("concealed {kind} {view} frame {}", first + *frames));
            }
        }
        exporter.write(&frame)?;
        print_warnings(&exporter.warnings());
        *frames += 1;
        bar.advance();
    }
    Ok(())
}
