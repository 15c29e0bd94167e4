//! `polyview demo`: renders a scene, encodes and decodes it, and compares MVC with simulcast.

use std::collections::BTreeMap;
use std::io::{Write, stdout};
use std::path::{Path, PathBuf};
use std::sync::mpsc;

use polyview::internal::command::rig_exporter;
use polyview::internal::io::{Author, RIG_FILE, Temporary};
use polyview::internal::{RatePoint, Scene, rate_delta};
use polyview::{
    Calibration, EncoderSettings, Exporter, Frame, FrameRate, Packet, Picture, RateControl, Reader, ReaderSettings,
    Rig, Size, Statistics, VideoFormat, Writer, WriterSettings,
};

use crate::console::counted;
use crate::encoding::encode_pass;
use crate::failure::{Failure, Outcome};
use crate::instruments::each_picture;
use crate::options::scene_size;

const VIEWS: usize = 3;
/// The CRFs of the comparison. The encode at the first is also shown and checked.
const CRFS: [f32; 3] = [23.0, 29.0, 35.0];

/// Render a small three-camera scene, encode it, decode it, and show what multi-view coding saves
#[derive(clap::Args)]
#[command(after_help = "Example:\n  polyview demo -o demo && ffplay demo/demo.264")]
pub struct Arguments {
    /// Keep the views, their depth, rig.toml and the stream in this folder
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Frame size
    #[arg(long, value_name = "WxH", default_value = "384x256", value_parser = scene_size)]
    size: Size,
    /// Number of frames
    #[arg(long, value_name = "N", default_value_t = 17, value_parser = clap::value_parser!(u16).range(1..=1000))]
    frames: u16,
}

pub fn run(Arguments { output, size, frames }: Arguments) -> Outcome {
    let (temporary, mut out) = (Temporary::folder()?, stdout());
    let folder = output.as_deref().unwrap_or(temporary.path());
    let exporter = rig_exporter(folder, Author::Demo, &[])?;
    writeln!(out, "Rendering {} of {size} from {VIEWS} cameras, with depth", counted(frames, "frame"))?;
    render(exporter, size, frames.into())?;
    let rig = Rig::load(folder.join(RIG_FILE))?;

    writeln!(out, "\nEncoding them as one MVC stream at CRF {}", CRFS[0])?;
    let path = folder.join("demo.264");
    let (sender, fingerprints) = mpsc::channel();
    let statistics = encode_rig(&rig, CRFS[0], &path, move |packet| {
        for (view, report) in packet.pictures.iter().enumerate() {
            _ = sender.send(((packet.frame, view), report.reconstruction.as_ref().map(fingerprint)));
        }
    })?;
    let expected = BTreeMap::from_iter(fingerprints);
    writeln!(out, "{statistics}")?;

    let mut decoded = Vec::new();
    each_picture(&path, |picture| {
        decoded.push(Some(fingerprint(picture)));
        Ok(())
    })?;
    if !decoded.iter().eq(expected.values()) {
        return Err(Failure::new("the decoded pictures differ from the encoder's reconstruction"));
    }
    writeln!(out, "\nDecoded: all {} pictures match the encoder's reconstruction exactly", decoded.len())?;

    compare_with_separate_views(&rig, &temporary.path().join("trial.264"), &mut out)?;
    if output.is_some() {
        writeln!(out, "\nThe stream is {}, and its input {}", path.display(), folder.join(RIG_FILE).display())?;
    }
    Ok(())
}

/// Renders the views and their depth into `exporter`.
fn render(mut exporter: Exporter, size: Size, frames: usize) -> Outcome {
    let (scene, format) = (Scene::new(size, VIEWS), VideoFormat::new(size, FrameRate::default()));
    let calibration = |view| Some(Calibration::new(scene.camera(view), Some(scene.depth_range())));
    for number in 0..frames {
        let rendered = (0..VIEWS).map(|view| scene.render_view(view, number));
        let (pictures, depths) = rendered.map(|view| (view.picture, Some(view.depth))).unzip();
        let mut frame = Frame::new(format, pictures);
        frame.depths = depths;
        frame.calibrations = (0..VIEWS).map(calibration).collect();
        exporter.write(&frame)?;
    }
    Ok(exporter.finish()?)
}

fn encode_rig(rig: &Rig, crf: f32, path: &Path, observe: impl FnMut(&Packet) + Send + 'static) -> Outcome<Statistics> {
    let mut input = Reader::open_rig(rig, &ReaderSettings::default())?;
    let mut settings = EncoderSettings::new(input.format(), input.views());
    settings.rate = RateControl::Crf(crf);
    settings.reconstruct = true;
    let mut writer = Writer::create(path, WriterSettings::new(settings))?;
    encode_pass(&mut writer, &mut input, "", observe)?;
    Ok(writer.finish()?)
}

/// Prints the BD-rate of MVC against encoding each view alone. Each trial stream overwrites the file `scratch`.
fn compare_with_separate_views(rig: &Rig, scratch: &Path, out: &mut impl Write) -> Outcome {
    // Encodes each of `rigs` as a stream, and returns the total bytes and the mean PSNR.
    let point = |rigs: &[Rig], crf| {
        rigs.iter().try_fold(RatePoint { bytes: 0, psnr: 0.0 }, |sum, rig| -> Outcome<_> {
            let Statistics { bytes, psnr, .. } = encode_rig(rig, crf, scratch, |_| {})?;
            Ok(RatePoint { bytes: sum.bytes + bytes, psnr: sum.psnr + psnr / rigs.len() as f64 })
        })
    };
    let alone: Vec<Rig> = rig.views().into_iter().map(|view| Rig::new([view])).collect();
    let (mut together, mut separate) = (Vec::new(), Vec::new());
    writeln!(out, "\n CRF        views together      each view alone")?;
    for crf in CRFS {
        let points = [point(std::slice::from_ref(rig), crf)?, point(&alone, crf)?];
        let [first, second] = points.map(|RatePoint { bytes, psnr }| format!("{bytes} B {psnr:.2} dB"));
        writeln!(out, "{crf:>4} {first:>21} {second:>20}")?;
        together.push(points[0]);
        separate.push(points[1]);
    }
    match rate_delta(&separate, &together) {
        Some(percent) => writeln!(out, "At equal PSNR, coding the views together saves {:.1}% of the bytes", -percent),
        None => writeln!(out, "The PSNR ranges of the two curves do not overlap, so there is no BD-rate"),
    }?;
    Ok(())
}

/// Hashes a picture, so that a long clip need not be kept in memory.
fn fingerprint(picture: &Picture) -> u64 {
    use std::hash::{DefaultHasher, Hasher};
    let mut hasher = DefaultHasher::new();
    picture.planes().iter().for_each(|plane| hasher.write(plane.samples()));
    hasher.finish()
}
