//! `polyview synth`: renders virtual views from texture and depth (depth-image-based rendering).

use std::path::PathBuf;

use polyview::{Camera, Correction, ExportSettings, Exporter, Reader, ReaderSettings, Rig, Synthesiser, Viewpoint};

use crate::console::print_warnings;
use crate::console::progress::Progress;
use crate::failure::{Failure, Outcome};
use crate::options::{MachineOptions, Seek};

/// Render the view of a virtual camera from texture and depth (RGB-D)
#[derive(clap::Args)]
#[command(after_help = "Examples:
  polyview synth rig.toml -o middle.y4m --at 0.5
  polyview synth rig.264 -o sweep --views 9")]
pub struct Arguments {
    /// A rig.toml with depth and cameras, or a stream encoded from one
    input: PathBuf,
    /// A .y4m or .yuv file, images like frame%04d.png, or - for standard output; with --views, a folder for view0.y4m
    /// ... and rig.toml, or a name with %v for the view
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    #[command(flatten)]
    viewpoint: ViewpointOptions,
    /// Render only from these views, numbered from 0 [default: all with depth]
    #[arg(long, value_name = "N,N", value_delimiter = ',')]
    from: Option<Vec<usize>>,
    /// The depth stream, if INPUT is a stream [default: IN.depth.264 beside IN.264]
    #[arg(long, value_name = "FILE")]
    depth: Option<PathBuf>,
    /// Where to start: a number of frames to skip, or a time such as 90s, 1:30.5 or 01:02:03
    #[arg(long, value_name = "FRAMES|TIME", default_value_t)]
    seek: Seek,
    /// Maximum number of frames to render
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    frames: Option<u64>,
    #[command(flatten)]
    machine: MachineOptions,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct ViewpointOptions {
    /// The position in view numbers: 0.5 is midway between the first two cameras
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    at: Option<f64>,
    /// A TOML file with the camera's `k`, `r` and `t`, as in a rig
    #[arg(long, value_name = "FILE")]
    camera: Option<PathBuf>,
    /// Render this many views, evenly spaced from the first camera to the last
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(2..=1024))]
    views: Option<u16>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let (Arguments { input, output, viewpoint, .. }, mut reader) = (&arguments, arguments.open()?);
    let posed = viewpoint.camera.as_ref().map(Camera::load).transpose()?;
    let single = posed.map(Viewpoint::Camera).or(viewpoint.at.map(Viewpoint::At));
    let mut settings = ExportSettings::default();
    settings.first_number = reader.skipped_frames();
    settings.inputs = reader.files().iter().chain(&viewpoint.camera).cloned().collect();
    let mut exporter = match single {
        Some(_) => Exporter::for_one_view(output, &settings),
        None => Exporter::for_new_views(output, &settings),
    }?;
    let mut synthesiser = Synthesiser::new(arguments.machine.machine())?;
    arguments.from.iter().for_each(|views| synthesiser.render_only_from(views));
    let bar = Progress::frames(reader.length_hint());
    while let Some(frame) = reader.read()? {
        let sweep = viewpoint.views.map(|count| Viewpoint::sweep(frame.views.len(), count.into()));
        let viewpoints = sweep.unwrap_or_else(|| Vec::from_iter(single));
        let rendered = synthesiser.render_each(&frame, &viewpoints).map_err(|error| error.in_file(input))?;
        for (view, (camera, picture)) in rendered.enumerate() {
            exporter.write_view(view, &picture, &frame.format, Some(camera))?;
        }
        bar.advance();
    }
    if reader.next_number() == 0 {
        return Err(Failure::new(format!("{}: has no frames in the range asked for", input.display())));
    }
    Ok(exporter.finish()?)
}

impl Arguments {
    /// Opens a `.toml` input as a rig, and any other as a stream.
    fn open(&self) -> Outcome<Reader> {
        let mut settings = ReaderSettings::default();
        self.seek.apply_to(&mut settings);
        settings.frames = self.frames;
        settings.constant_rate = true;
        settings.correction = Some(Correction::Undistort);
        settings.depth.clone_from(&self.depth);
        settings.decoder = self.machine.decoder();
        let reader = if self.input.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml")) {
            let reader = Reader::open_rig(&Rig::load(&self.input)?, &settings)?;
            reader.require_one_size()?;
            reader
        } else {
            Reader::open_with(&self.input, &settings)?
        };
        reader.require_depth()?;
        print_warnings(&reader.warnings());
        Ok(reader)
    }
}
