//! Where a sample of one view lies in another, given its depth.
//!
//! Only the four basic operations are used, so every machine finds the same vectors.

use super::camera::{inverse, product};
use super::{Camera, DepthRange, Matrix3, Vector3, dot};
use crate::picture::Mv;

/// The map between two views: the sample (x, y) at depth Z goes to `at_infinity` · (x, y, 1) + `parallax` / Z, in
/// homogeneous coordinates whose last is the new depth over the old.
#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    /// The homography of infinitely distant points.
    pub at_infinity: Matrix3,
    /// The epipole: the first camera's centre as the second sees it.
    pub parallax: Vector3,
}

impl Transfer {
    /// The map from the view of `from` to that of `to`.
    pub fn new(from: &Camera, to: &Camera) -> Self {
        let turn = product(&to.r(), &inverse(&from.r()));
        let shift = [0, 1, 2].map(|i| to.t()[i] - dot(turn[i], from.t()));
        let at_infinity = product(&product(&to.k(), &turn), &inverse(&from.k()));
        Self { at_infinity, parallax: to.k().map(|row| dot(row, shift)) }
    }

    /// The homography of the plane that faces the first camera at `depth`.
    pub fn homography(&self, depth: f64) -> Matrix3 {
        std::array::from_fn(|i| {
            let [x, y, one] = self.at_infinity[i];
            [x, y, one + self.parallax[i] / depth]
        })
    }
}

/// The disparity of the position (`x`, `y`) with the depth sample `depth`, by way of its point in the world.
pub fn projected_disparity(from: &Camera, range: DepthRange, to: &Camera, [x, y]: [f64; 2], depth: u8) -> Mv {
    let [column, row, distance] = to.project(from.unproject([x, y, range.depth(depth)]));
    displacement([x, y], [column, row], distance)
}

/// One homography for each value of a depth sample, which spares most of a projection's arithmetic.
#[derive(Clone, Debug)]
pub struct Homographies(Box<[Matrix3; 256]>);

impl Homographies {
    /// The table from the view of `from`, whose depth maps span `range`, to that of `to`.
    pub fn new(from: &Camera, range: DepthRange, to: &Camera) -> Self {
        let transfer = Transfer::new(from, to);
        Self(Box::new(std::array::from_fn(|sample| transfer.homography(range.depth(sample as u8)))))
    }

    /// The disparity of the position (`x`, `y`) with the depth sample `depth`.
    #[inline]
    pub fn disparity(&self, [x, y]: [f64; 2], depth: u8) -> Mv {
        let [column, row, scale] = self.0[usize::from(depth)].map(|row| dot(row, [x, y, 1.0]));
        displacement([x, y], [column / scale, row / scale], scale)
    }
}

/// Zero for a point behind the camera. Components saturate.
#[inline]
fn displacement(from: [f64; 2], to: [f64; 2], distance: f64) -> Mv {
    let quarters = |axis: usize| {
        let exact = 4.0 * (to[axis] - from[axis]);
        (exact + 0.5f64.copysign(exact)) as i16
    };
    if distance > 0.0 { Mv::new(quarters(0), quarters(1)) } else { Mv::ZERO }
}

#[cfg(test)]
mod tests {
    use super::*;

    const K: Matrix3 = [[500.0, 0.0, 320.0], [0.0, 500.0, 240.0], [0.0, 0.0, 1.0]];

    #[test]
    fn parallel_cameras_give_focal_length_times_baseline_over_depth() {
        let [left, right] = [0.0, -0.1].map(|x| Camera::new(K, Camera::UNTURNED, [x, 0.0, 0.0]).unwrap());
        let table = Homographies::new(&left, DepthRange::new(2.0, 50.0).unwrap(), &right);
        assert_eq!([255, 0].map(|depth| table.disparity([7.5, 99.0], depth)), [Mv::new(-100, 0), Mv::new(-4, 0)]);
    }

    #[test]
    fn the_table_agrees_with_projection_for_converging_cameras() {
        let from = Camera::new(K, [[0.96, 0.0, -0.28], [0.0, 1.0, 0.0], [0.28, 0.0, 0.96]], [1.0, 0.2, 0.3]).unwrap();
        let k = [[520.0, 1.5, 300.0], [0.0, 510.0, 250.0], [0.0, 0.0, 1.0]];
        let to = Camera::new(k, [[1.0, 0.0, 0.0], [0.0, 0.96, 0.28], [0.0, -0.28, 0.96]], [-0.4, 0.0, 0.1]).unwrap();
        let range = DepthRange::new(3.0, 40.0).unwrap();
        let table = Homographies::new(&from, range, &to);
        let mut random = fastrand::Rng::with_seed(1);
        for depth in 0..=255 {
            let position = [640.0 * random.f64(), 480.0 * random.f64()];
            let projected = projected_disparity(&from, range, &to, position, depth);
            assert!(projected != Mv::ZERO && table.disparity(position, depth) == projected);
        }
    }
}
