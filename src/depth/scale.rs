//! From disparity to depth: the cameras, and the range that the 8 bits span.

use super::sampler::{Sample, Sampler};
use crate::geometry::{Calibration, Camera, DepthRange, GeometryError, Transfer};
use crate::picture::{Plane, Size};

/// Why disparities cannot be turned into depth.
#[derive(Debug, thiserror::Error)]
pub enum ScaleError {
    /// The baseline from this view to its partner is more vertical than horizontal.
    #[error("the cameras of view {0} and its partner do not stand side by side")]
    NotSideBySide(usize),
    /// The disparities lead to no valid camera or range.
    #[error(transparent)]
    Geometry(#[from] GeometryError),
}

/// What the disparities of one clip mean.
pub struct Scale {
    size: Size,
    cameras: Vec<Camera>,
    /// From each view to its partner.
    transfers: Vec<Transfer>,
    range: DepthRange,
}

impl Scale {
    /// The scale that holds nearly all that `sampler` has drawn. Without `cameras`, nominal ones are made up.
    pub fn new(cameras: Option<Vec<Camera>>, partners: &[usize], sampler: &Sampler) -> Result<Self, ScaleError> {
        let (size, samples) = (sampler.size, &sampler.samples);
        let cameras = cameras.map_or_else(|| nominal(size, partners, samples), Ok)?;
        let transfers: Vec<_> =
            (0..).zip(partners).map(|(view, &to)| Transfer::new(&cameras[view], &cameras[to])).collect();
        if let Some(view) =
            transfers.iter().position(|transfer| transfer.parallax[0].abs() <= transfer.parallax[1].abs())
        {
            return Err(ScaleError::NotSideBySide(view));
        }
        let inverse_depths =
            transfers.iter().zip(samples).flat_map(|(own, all)| all.iter().map(|&at| inverse_depth(own, at)));
        let (lowest, highest) = bulk(inverse_depths);
        // A quarter of a sample of parallax, which stands in for infinity and keeps the range from being empty.
        let least = 0.25 / transfers[0].parallax[0].abs();
        let range = DepthRange::new(1.0 / highest.max(lowest.max(least) + least), 1.0 / lowest.max(least))?;
        Ok(Self { size, cameras, transfers, range })
    }

    /// The depths that the 8 bits span.
    pub fn range(&self) -> DepthRange {
        self.range
    }

    /// The camera of `view`, with that range.
    pub fn calibration(&self, view: usize) -> Calibration {
        Calibration::new(self.cameras[view], Some(self.range))
    }

    /// The depth map for one frame's `disparities` of `view`.
    pub fn depth_map(&self, view: usize, disparities: &[i16]) -> Plane {
        Plane::from_fn(self.size, |x, y| {
            let sample = Sample { x, y, quarters: disparities[y * self.size.width + x] };
            self.range.sample(1.0 / inverse_depth(&self.transfers[view], sample))
        })
    }

    /// The most rows that the cameras put between a near point and its match; 0 if they are rectified.
    pub fn rows_apart(&self) -> f64 {
        let size = self.size;
        let rise = |transfer: &Transfer, (x, y): (usize, usize)| {
            let [_, row, scale] =
                transfer.homography(self.range.near()).map(|[a, b, c]| a * x as f64 + b * y as f64 + c);
            (row / scale - y as f64).abs()
        };
        let corners = [(0, 0), (size.width, 0), (0, size.height), (size.width, size.height)];
        self.transfers.iter().flat_map(|own| corners.map(|corner| rise(own, corner))).fold(0.0, f64::max)
    }
}

/// The 1/Z at which the sample lands in the column where it was found.
fn inverse_depth(transfer: &Transfer, Sample { x, y, quarters }: Sample) -> f64 {
    let [column, _, scale] = transfer.at_infinity.map(|[a, b, c]| a * x as f64 + b * y as f64 + c);
    let found = x as f64 + f64::from(quarters) / 4.0;
    (found * scale - column) / (transfer.parallax[0] - found * transfer.parallax[2])
}

/// The least and the greatest of `values`, leaving out a thousandth at either end.
fn bulk(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let mut values = Vec::from_iter(values);
    values.sort_unstable_by(f64::total_cmp);
    (values[values.len() / 1000], values[values.len() - 1 - values.len() / 1000])
}

/// Parallel cameras one unit apart, with a focal length of the picture's width. Where the views were shifted to put
/// some of the scene behind the screen, the principal points are shifted too, so that it stays short of infinity.
fn nominal(size: Size, partners: &[usize], samples: &[Vec<Sample>]) -> Result<Vec<Camera>, GeometryError> {
    let towards_next = |(view, samples): (usize, &Vec<Sample>)| {
        let sign = if partners[view] > view { 0.25 } else { -0.25 };
        Vec::from_iter(samples.iter().map(|sample| sign * f64::from(sample.quarters)))
    };
    let (low, high) = bulk(samples.iter().enumerate().flat_map(towards_next));
    // Only disparities that are all but entirely positive show views that run from right to left.
    let (side, least) = if high > -8.0 * low && high > 2.0 { (-1.0, low) } else { (1.0, -high) };
    let (width, height, shift) = (size.width as f64, size.height as f64, (1.0 - least).ceil().max(0.0));
    let camera = |view: usize| {
        let place = side * view as f64;
        let k = [[width, 0.0, width / 2.0 + place * shift], [0.0, width, height / 2.0], [0.0, 0.0, 1.0]];
        Camera::new(k, Camera::UNTURNED, [0.0 - place, 0.0, 0.0])
    };
    (0..partners.len()).map(camera).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIZE: Size = Size { width: 64, height: 2 };

    /// Two views of a scene whose upper row is 2 samples apart and whose lower row is 8.
    fn two_planes() -> (Sampler, Vec<i16>) {
        let towards_right = [[-8; 64], [-32; 64]].concat();
        let mut sampler = Sampler::new(SIZE, 2, 1);
        sampler.draw(0, &towards_right);
        sampler.draw(1, &[[8; 64], [32; 64]].concat());
        (sampler, towards_right)
    }

    #[test]
    fn the_range_spans_the_nearest_and_the_farthest_match() {
        let (sampler, disparities) = two_planes();
        let scale = Scale::new(None, &[1, 0], &sampler).unwrap();
        assert!((scale.range().near() - 8.0).abs() < 1e-9 && (scale.range().far() - 32.0).abs() < 1e-9);
        assert_eq!(scale.depth_map(0, &disparities).samples(), [[0; 64], [255; 64]].concat());
        assert!(scale.rows_apart() < 1e-9);
    }

    #[test]
    fn cameras_above_each_other_are_refused() {
        let k = [[64.0, 0.0, 32.0], [0.0, 64.0, 1.0], [0.0, 0.0, 1.0]];
        let cameras = [0.0, 1.0].map(|y| Camera::new(k, Camera::UNTURNED, [0.0, y, 0.0]).unwrap());
        let scale = Scale::new(Some(cameras.into()), &[1, 0], &two_planes().0);
        assert!(matches!(scale, Err(ScaleError::NotSideBySide(0))));
    }
}
