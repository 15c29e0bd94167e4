//! `polyview synth`

use std::path::PathBuf;

use polyview::{Camera, ExportSettings, Exporter, Reader, ReaderSettings, Rig, Synthesiser, Viewpoint};

use crate::console::progress;
use crate::failure::{Failure, Outcome};
use crate::options::MachineOptions;

/// Render what a camera would have seen from another place, using texture and depth
#[derive(clap::Args)]
#[command(after_help = "Examples:
  polyview synth rig.toml -o middle.y4m --at 0.5
  polyview synth rig.264 -o sweep --views 9")]
pub struct Arguments {
    /// A rig.toml with depth and cameras, or a stream encoded from one
    input: PathBuf,
    /// A .y4m or .yuv file, pictures like frame%04d.png, or - for standard output; with --views, a folder for
    /// view0.y4m ... and rig.toml, or a name with %v for the view
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    #[command(flatten)]
    place: Place,
    /// The only views to render from, numbered from 0 [default: all with depth]
    #[arg(long, value_name = "N,N", value_delimiter = ',')]
    from: Option<Vec<usize>>,
    /// A stream's depth [default: IN.depth.264 beside IN.264]
    #[arg(long, value_name = "FILE")]
    depth: Option<PathBuf>,
    /// Frames to pass over first
    #[arg(long, value_name = "N", default_value_t = 0)]
    seek: u64,
    /// The most frames to take
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    frames: Option<u64>,
    #[command(flatten)]
    machine: MachineOptions,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Place {
    /// The position in view numbers: 0.5 is midway between the first two cameras
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    at: Option<f64>,
    /// A TOML file with the camera's `k`, `r` and `t`, as in a rig
    #[arg(long, value_name = "FILE")]
    camera: Option<PathBuf>,
    /// This many views, evenly spaced from the first camera to the last
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(2..=1024))]
    views: Option<u16>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let (Arguments { input, output, place, .. }, mut reader) = (&arguments, arguments.open()?);
    let posed = place.camera.as_ref().map(Camera::load).transpose()?;
    let single = posed.map(Viewpoint::Camera).or(place.at.map(Viewpoint::At));
    let mut settings = ExportSettings::default();
    settings.first_number = arguments.seek;
    settings.inputs = reader.files().iter().chain(&place.camera).cloned().collect();
    let mut exporter = match single {
        Some(_) => Exporter::for_one_view(output, &settings),
        None => Exporter::for_new_views(output, &settings),
    }?;
    let mut synthesiser = Synthesiser::new(arguments.machine.machine())?;
    arguments.from.iter().for_each(|views| synthesiser.render_only_from(views));
    let bar = progress::frames(reader.length_hint());
    while let Some(frame) = reader.read()? {
        let sweep = place.views.map(|count| Viewpoint::sweep(frame.views.len(), count.into()));
        let viewpoints = sweep.unwrap_or_else(|| Vec::from_iter(single));
        let rendered = synthesiser.render_each(&frame, &viewpoints).map_err(|error| error.in_file(input))?;
        for (view, (camera, picture)) in rendered.enumerate() {
            exporter.write_view(view, &picture, &frame.format, Some(camera))?;
        }
        bar.inc(1);
    }
    if reader.next_number() == 0 {
        return Err(Failure::new(format!("{}: has no frames in the range asked for", input.display())));
    }
    Ok(exporter.finish()?)
}

impl Arguments {
    /// Takes a `.toml` file for a rig, and any other for a stream.
    fn open(&self) -> Outcome<Reader> {
        let mut settings = ReaderSettings::default();
        (settings.seek, settings.frames, settings.depth) = (self.seek, self.frames, self.depth.clone());
        settings.decoder = self.machine.decoder();
        let reader = if self.input.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml")) {
            let reader = Reader::open_rig(&Rig::load(&self.input)?, &settings)?;
            reader.require_one_size()?;
            reader
        } else {
            Reader::open_stream(&self.input, &settings)?
        };
        reader.require_depth()?;
        Ok(reader)
    }
}
