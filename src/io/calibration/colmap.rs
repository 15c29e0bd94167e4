//! COLMAP's text model: lenses in cameras.txt, and in images.txt a pose for each picture.

use std::collections::BTreeMap;

use super::{CalibratedCamera, CameraSet, intrinsics, lines, number, numbers, size};
use crate::geometry::Matrix3;
use crate::picture::Size;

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
        let model = match (model, &numbers(rest, line)?[..]) {
            ("SIMPLE_PINHOLE" | "SIMPLE_RADIAL" | "RADIAL", &[f, cx, cy, ref rest @ ..]) => {
                pinhole([f, f], cx, cy, rest)
            }
            ("PINHOLE" | "OPENCV" | "FULL_OPENCV" | "FOV", &[fx, fy, cx, cy, ref rest @ ..]) => {
                pinhole([fx, fy], cx, cy, rest)
            }
            (_, values) if values.len() < 4 && !model.contains("EQUIRECT") => return Err(short()),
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
        let lens = lenses.get(lens).ok_or_else(|| format!("line {line}: cameras.txt has no camera {lens:.40}"))?;
        let camera = match &lens.model {
            Ok((k, distortion)) => CalibratedCamera::new(name, *k, rotation(&pose[..4]), [pose[4], pose[5], pose[6]])?
                .distorted(distortion),
            Err(model) => {
                let caveat =
                    Some(format!("has the projection {model:.40}, which a rig cannot hold; it gets no camera"));
                CalibratedCamera { name: name.into(), caveat, ..Default::default() }
            }
        };
        cameras.push(CalibratedCamera { size: Some(lens.size), video: Some(name.into()), ..camera });
    }
    Ok(CameraSet::new("COLMAP", cameras))
}

fn rotation(quaternion: &[f64]) -> Matrix3 {
    let length = quaternion.iter().map(|part| part * part).sum::<f64>().sqrt();
    let [w, x, y, z] = [0, 1, 2, 3].map(|part| quaternion[part] / length);
    [
        [1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z), 2.0 * (x * z + w * y)],
        [2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - w * x)],
        [2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)],
    ]
}
