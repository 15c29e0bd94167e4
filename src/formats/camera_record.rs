//! A camera in full double precision, as the rig message and the frame message store it.
//!
//! A record is a byte for the lens model, 32 bits of flags, and a double for each of the camera's numbers whose flag is set.
//! The other numbers are those of a base camera.

use crate::geometry::{Camera, Distortion};

/// fx, s, cx, fy and cy, then R row by row, t, and eight distortion coefficients.
type Numbers = [f64; 25];

fn numbers(camera: Option<&Camera>) -> Numbers {
    let mut all = [0.0; 25];
    if let Some(camera) = camera {
        let (k, r) = (camera.k(), camera.r());
        let own = [&k[0], &k[1][1..], r.as_flattened(), &camera.t(), camera.distortion().coefficients()].concat();
        all[..own.len()].copy_from_slice(&own);
    }
    all
}

/// Appends `camera` to `bytes`, as its differences from `base`.
pub fn write(camera: &Camera, base: Option<&Camera>, bytes: &mut Vec<u8>) {
    let (own, base) = (numbers(Some(camera)), numbers(base));
    let changed = || (0..own.len()).filter(|&index| own[index] != base[index]);
    bytes.push(match camera.distortion() {
        Distortion::None => 0,
        Distortion::Rational(_) => 1,
        Distortion::Fisheye(_) => 2,
    });
    bytes.extend(changed().fold(0u32, |flags, index| flags | 1 << index).to_be_bytes());
    bytes.extend(changed().flat_map(|index| own[index].to_be_bytes()));
}

/// Takes a camera from the start of `bytes`.
pub fn parse(bytes: &mut &[u8], base: Option<&Camera>) -> Option<Camera> {
    let ([model], flags, mut all) = (take(bytes)?, u32::from_be_bytes(take(bytes)?), numbers(base));
    for (_, number) in all.iter_mut().enumerate().filter(|(index, _)| flags >> index & 1 == 1) {
        *number = f64::from_be_bytes(take(bytes)?);
    }
    let [fx, skew, cx, fy, cy, rest @ ..] = all;
    let (rows, coefficients): (&[[f64; 3]], _) = (rest.as_chunks().0, &rest[12..]);
    let distortion = match model {
        0 => Distortion::None,
        1 => Distortion::rational(coefficients).ok()?,
        2 => Distortion::fisheye(coefficients).ok()?,
        _ => return None,
    };
    let k = [[fx, skew, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]];
    Some(Camera::new(k, [rows[0], rows[1], rows[2]], rows[3]).ok()?.with_distortion(distortion))
}

/// Takes the first `COUNT` of `bytes`.
pub fn take<const COUNT: usize>(bytes: &mut &[u8]) -> Option<[u8; COUNT]> {
    bytes.split_off(..COUNT)?.try_into().ok()
}
