//! `polyview rig check`: tests a calibration by warping each view onto its neighbours. It works in floating point and
//! shares no code with the kernels, so it tests only the rig.

use std::io::{Write, stdout};
use std::path::PathBuf;

use polyview::{Camera, DepthRange, Plane, Psnr, Reader, ReaderSettings, Rig, Size};

use crate::console::counted;
use crate::failure::{Failure, Outcome};
use crate::options::Seek;

/// A point is occluded if the neighbouring view sees something nearer by more than this fraction of its depth.
const OCCLUSION_MARGIN: f64 = 0.05;

/// Warp each view onto its neighbours using the cameras and the depth, and print the PSNR
#[derive(clap::Args)]
#[command(after_help = "Example:\n  polyview rig check rig.toml --seek 100")]
pub struct Arguments {
    /// The rig file
    rig: PathBuf,
    /// The frame to check: its number from 0, or a time such as 90s or 1:30.5
    #[arg(long, value_name = "FRAMES|TIME", default_value_t)]
    seek: Seek,
}

struct View<'a> {
    luma: &'a Plane,
    camera: Option<Camera>,
    depth: Option<(&'a Plane, DepthRange)>,
}

pub fn run(Arguments { rig: path, seek }: Arguments) -> Outcome {
    let mut settings = ReaderSettings::default();
    seek.apply_to(&mut settings);
    settings.frames = Some(1);
    let mut reader = Reader::open_rig(&Rig::load(&path)?, &settings)?;
    reader.require_one_size()?;
    reader.find_depth_ranges()?;
    let size = reader.format().size;
    let frame = reader.read()?.ok_or_else(|| Failure::new(format!("{}: has no frames", path.display())))?;
    let views = frame.views.iter().flatten().zip(&frame.calibrations).zip(&frame.depths);
    let views = Vec::from_iter(views.map(|((picture, calibration), depth)| View {
        luma: picture.luma(),
        camera: calibration.map(|calibration| calibration.camera),
        depth: depth.as_ref().zip(calibration.and_then(|calibration| calibration.depth_range)),
    }));

    let (columns, mut out) = (reader.grid().map_or(views.len(), |(columns, _)| columns), stdout().lock());
    let beside = (1..views.len()).filter(|view| view % columns != 0).map(|view| (view - 1, view));
    let pairs = beside.chain((columns..views.len()).map(|view| (view - columns, view)));
    let (mut warps, mut worse) = (0, Vec::new());
    writeln!(
        out,
        "{} of {size}; luma PSNR in dB\n\nview  onto   warped  covered  unwarped",
        counted(views.len(), "view")
    )?;
    for (from, onto) in pairs.flat_map(|(a, b)| [(a, b), (b, a)]) {
        let plain = Psnr::of_planes(views[from].luma, views[onto].luma).unwrap_or_default();
        let Some((psnr, covered)) = warp(&views[from], &views[onto], size) else {
            writeln!(out, "{from:>4} {onto:>5} {:>8} {:>8} {plain:>9.2}", "-", "-")?;
            continue;
        };
        writeln!(out, "{from:>4} {onto:>5} {psnr:>8.2} {:>7.1}% {plain:>9.2}", 100.0 * covered)?;
        warps += 1;
        worse.extend((psnr < plain).then(|| format!("{from} onto {onto}")));
    }
    if warps == 0 {
        writeln!(
            out,
            "\nThe videos agree in format. A warp needs cameras and depth; `polyview depth` estimates depth."
        )?;
    }
    if worse.is_empty() {
        return Ok(());
    }
    let advice = "look at the order of the videos, the sign of `t`, and z_near and z_far";
    Err(Failure::new(format!("{}: warping makes view {} worse; {advice}", path.display(), worse.join(", "))))
}

/// Projects each pixel of one view into the other. Returns the PSNR over the pixels that both see, and their fraction
/// of the frame.
fn warp(from: &View, onto: &View, size: Size) -> Option<(f64, f64)> {
    // Backward warping is used if the target view has depth.
    let (own, other) = if onto.depth.is_some() { (onto, from) } else { (from, onto) };
    let ((depth, range), own_camera, other_camera) = (own.depth?, own.camera?, other.camera?);
    let (mut error, mut count) = (0.0, 0usize);
    for (x, y) in (0..size.height).flat_map(|y| (0..size.width).map(move |x| (x, y))) {
        let [u, v, z] = other_camera.project(own_camera.unproject([x as f64, y as f64, range.depth(depth.row(y)[x])]));
        let within = |at: f64, side: usize| (-0.5..side as f64 - 0.5).contains(&at);
        let is_occluded = |(depth, range): (&Plane, DepthRange)| {
            range.depth(depth.row((v + 0.5) as usize)[(u + 0.5) as usize]) < z * (1.0 - OCCLUSION_MARGIN)
        };
        if z > 0.0 && within(u, size.width) && within(v, size.height) && !other.depth.is_some_and(is_occluded) {
            error += (bilinear(other.luma, u.max(0.0), v.max(0.0)) - f64::from(own.luma.row(y)[x])).powi(2);
            count += 1;
        }
    }
    let psnr = if count == 0 { 0.0 } else { 10.0 * (255.0 * 255.0 * count as f64 / error).log10() };
    Some((psnr.min(Psnr::CEILING), count as f64 / size.area() as f64))
}

fn bilinear(plane: &Plane, u: f64, v: f64) -> f64 {
    let Size { width, height } = plane.size();
    let along = |y: usize| {
        let [left, right] =
            [0, 1].map(|step| f64::from(plane.row(y.min(height - 1))[(u as usize + step).min(width - 1)]));
        left + (right - left) * u.fract()
    };
    along(v as usize) + (along(v as usize + 1) - along(v as usize)) * v.fract()
}
