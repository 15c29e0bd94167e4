//! COLMAP's text model: lenses in cameras.txt, and in images.txt a pose for each picture.

use std::collections::BTreeMap;

use self::Projection::{OneFocal, Other, TwoFocals};
use super::{CalibratedCamera, CameraSet, intrinsics, lines, number, numbers, rotation, size};
use crate::geometry::Matrix3;
use crate::picture::Size;

/// How a model's parameters start. The principal point follows, and then the distortion.
pub enum Projection {
    OneFocal,
    TwoFocals,
    /// No pinhole camera.
    Other,
}

/// Each model's name and number of parameters, by its id in cameras.bin.
pub const MODELS: [(&str, usize, Projection); 18] = [
    ("SIMPLE_PINHOLE", 3, OneFocal),
    ("PINHOLE", 4, TwoFocals),
    ("SIMPLE_RADIAL", 4, OneFocal),
    ("RADIAL", 5, OneFocal),
    ("OPENCV", 8, TwoFocals),
    ("OPENCV_FISHEYE", 8, Other),
    ("FULL_OPENCV", 12, TwoFocals),
    ("FOV", 5, TwoFocals),
    ("SIMPLE_RADIAL_FISHEYE", 4, Other),
    ("RADIAL_FISHEYE", 5, Other),
    ("THIN_PRISM_FISHEYE", 12, Other),
    ("RAD_TAN_THIN_PRISM_FISHEYE", 16, Other),
    ("SIMPLE_DIVISION", 4, OneFocal),
    ("DIVISION", 5, TwoFocals),
    ("SIMPLE_FISHEYE", 3, Other),
    ("FISHEYE", 4, Other),
    ("EUCM", 6, Other),
    ("EQUIRECTANGULAR", 2, Other),
];

/// A line of cameras.txt.
pub struct Lens {
    size: Size,
    /// K and the distortion, or the name of a model that is no pinhole.
    model: Result<(Matrix3, Vec<f64>), String>,
}

/// The first `N` words of a line, and the rest of it.
fn fields<const N: usize>(mut text: &str) -> Option<([&str; N], &str)> {
    let mut words = [""; N];
    for word in &mut words {
        (*word, text) = text.trim_start().split_once(char::is_whitespace)?;
    }
    Some((words, text.trim()))
}

pub fn lenses(text: &str) -> Result<BTreeMap<&str, Lens>, String> {
    let lens = |(line, text)| {
        let short = || format!("line {line}: a camera needs an id, a model, a size and the model's parameters");
        let ([id, model, width, height], rest) = fields(text).ok_or_else(short)?;
        // COLMAP has the centre of the first sample at 0.5.
        let pinhole =
            |focal, cx: f64, cy: f64, rest: &[f64]| Ok((intrinsics(focal, [cx - 0.5, cy - 0.5]), rest.to_vec()));
        let known = MODELS.iter().find(|known| known.0 == model);
        let model = match (known, &numbers(rest, line)?[..]) {
            (Some((_, _, OneFocal)), &[f, cx, cy, ref rest @ ..]) => pinhole([f, f], cx, cy, rest),
            (Some((_, _, TwoFocals)), &[fx, fy, cx, cy, ref rest @ ..]) => pinhole([fx, fy], cx, cy, rest),
            (Some((_, _, OneFocal | TwoFocals)), _) => return Err(short()),
            _ => Err(model.to_owned()),
        };
        Ok((id, Lens { size: size(number(width, line)?, number(height, line)?), model }))
    };
    lines(text).map(lens).collect()
}

pub fn images(text: &str, lenses: &BTreeMap<&str, Lens>) -> Result<CameraSet, String> {
    let (mut cameras, mut points_line) = (Vec::new(), 0);
    for (line, text) in lines(text) {
        // The line after a pose lists its feature points, unless a tool has dropped it.
        if line == points_line && text.split_whitespace().all(|word| word.parse::<f64>().is_ok()) {
            continue;
        }
        points_line = line + 1;
        let short = || format!("line {line}: an image needs an id, a quaternion, a translation, a camera and a name");
        let ([_, pose @ .., lens], name) = fields::<9>(text).ok_or_else(short)?;
        let pose = numbers(&pose.join(" "), line)?;
        let lens = lenses.get(lens).ok_or_else(|| format!("line {line}: the model has no camera {lens:.40}"))?;
        let camera = match &lens.model {
            Ok((k, distortion)) => CalibratedCamera::new(name, *k, rotation(&pose[..4]), [pose[4], pose[5], pose[6]])?
                .distorted(distortion),
            Err(model) => CalibratedCamera::without_pinhole(name, model),
        };
        cameras.push(CalibratedCamera { size: Some(lens.size), video: Some(name.into()), ..camera });
    }
    Ok(CameraSet::new("COLMAP", cameras))
}
