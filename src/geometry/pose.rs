//! Interpolates virtual cameras between real ones.

use super::camera::normalised;
use super::{Camera, GeometryError, Matrix3, Vector3, cross, dot};

/// Interpolates position, orientation and intrinsics from camera `a` (`share` 0) to camera `b` (`share` 1). The result has no
/// lens distortion. Fails for cameras that face in opposite directions.
pub fn between(a: &Camera, b: &Camera, share: f64) -> Result<Camera, GeometryError> {
    if share == 0.0 || share == 1.0 {
        return Ok(if share == 0.0 { a } else { b }.pinhole());
    }
    let mix = |a: Vector3, b: Vector3| [0, 1, 2].map(|i| a[i] + share * (b[i] - a[i]));
    let mix_rows = |a: Matrix3, b: Matrix3| [0, 1, 2].map(|i| mix(a[i], b[i]));
    let [_, down, ahead] = mix_rows(a.r(), b.r());
    let (right, ahead) = (normalised(cross(down, ahead)), normalised(ahead));
    let (r, centre) = ([right, cross(ahead, right), ahead], mix(a.centre(), b.centre()));
    Camera::new(mix_rows(a.k(), b.k()), r, r.map(|row| -dot(row, centre)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn midway_between_converging_cameras_looks_straight_ahead() {
        let [left, right] = [(1.0, 400.0), (-1.0, 600.0)].map(|(side, focal): (f64, f64)| {
            let r = [[0.96, 0.0, -0.28 * side], [0.0, 1.0, 0.0], [0.28 * side, 0.0, 0.96]];
            Camera::new([[focal, 0.0, 0.0], [0.0, focal, 0.0], [0.0, 0.0, 1.0]], r, [0.96 * side, 0.0, 0.28]).unwrap()
        });
        let [x, y, z] = between(&left, &right, 0.5).unwrap().project([1.0, 2.0, 10.0]);
        assert!((x - 50.0).abs() + (y - 100.0).abs() + (z - 10.0).abs() < 1e-9, "{x} {y} {z}");
    }
}
