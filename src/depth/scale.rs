//! Converts disparity to 8-bit depth: chooses the cameras and the depth range.

use super::sampler::{Sample, Sampler};
use crate::geometry::{Calibration, Camera, DepthRange, GeometryError, Transfer};
use crate::picture::{Plane, Size};

/// Why disparities cannot be converted to depth.
#[derive(Debug, thiserror::Error)]
pub enum MappingError {
    /// The baseline from this view to its partner is more vertical than horizontal.
    #[error("the cameras of view {0} and its partner are not side by side")]
    NotSideBySide(usize),
    /// The disparities give no valid camera or depth range.
    #[error(transparent)]
    Geometry(#[from] GeometryError),
}

/// The mapping from disparity to depth for one clip.
pub struct DepthMapping {
    size: Size,
    cameras: Vec<Camera>,
    /// The mapping from each view to its partner.
    transfers: Vec<Transfer>,
    range: DepthRange,
}

impl DepthMapping {
    /// Fits the depth range to nearly all of the samples in `sampler`. Without `cameras`, nominal ones are used.
    pub fn new(cameras: Option<Vec<Camera>>, partners: &[usize], sampler: &Sampler) -> Result<Self, MappingError> {
        let (size, samples) = (sampler.size, &sampler.samples);
        let cameras = cameras.map_or_else(|| nominal_cameras(size, partners, samples), Ok)?;
        let transfers: Vec<_> =
            (0..).zip(partners).map(|(view, &to)| Transfer::new(&cameras[view], &cameras[to])).collect();
        if let Some(view) =
            transfers.iter().position(|transfer| transfer.parallax[0].abs() <= transfer.parallax[1].abs())
        {
            return Err(MappingError::NotSideBySide(view));
        }
        let inverse_depths =
            transfers.iter().zip(samples).flat_map(|(own, all)| all.iter().map(|&at| inverse_depth(own, at)));
        let (lowest, highest) = trimmed_range(inverse_depths);
        // The inverse depth of a quarter pixel of disparity, which replaces infinity and keeps the range from being
        // empty.
        let least = 0.25 / transfers[0].parallax[0].abs();
        let range = DepthRange::new(1.0 / highest.max(lowest.max(least) + least), 1.0 / lowest.max(least))?;
        Ok(Self { size, cameras, transfers, range })
    }

    /// The range of depths that the 8 bits span.
    pub fn range(&self) -> DepthRange {
        self.range
    }

    /// The camera of `view`, with the clip's depth range.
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

    /// Marks with 255 each pixel of `view` whose match in its `partner` has the same depth, and the others with 0. This is
    /// the left-right check on one frame's `disparities` of all views.
    pub fn confidence(&self, view: usize, partner: usize, disparities: &[Vec<i16>]) -> Plane {
        /// The largest difference between the two depths, in pixels of disparity.
        const TOLERANCE: f64 = 1.5;
        let Size { width, .. } = self.size;
        let at = |view: usize, x: usize, y: usize| {
            inverse_depth(&self.transfers[view], Sample { x, y, quarters: disparities[view][y * width + x] })
        };
        Plane::from_fn(self.size, |x, y| {
            let column = x
                .checked_add_signed((isize::from(disparities[view][y * width + x]) + 2) >> 2)
                .filter(|&column| column < width);
            let difference =
                column.map(|column| (at(view, x, y) - at(partner, column, y)) * self.transfers[view].parallax[0]);
            if difference.is_some_and(|difference| difference.abs() <= TOLERANCE) { u8::MAX } else { 0 }
        })
    }

    /// The largest vertical disparity that the cameras give a point at the near depth, in pixels; 0 if they are
    /// rectified.
    pub fn max_vertical_disparity(&self) -> f64 {
        let size = self.size;
        let vertical_disparity = |transfer: &Transfer, (x, y): (usize, usize)| {
            let [_, row, scale] =
                transfer.homography(self.range.near()).map(|[a, b, c]| a * x as f64 + b * y as f64 + c);
            (row / scale - y as f64).abs()
        };
        let corners = [(0, 0), (size.width, 0), (0, size.height), (size.width, size.height)];
        self.transfers.iter().flat_map(|own| corners.map(|corner| vertical_disparity(own, corner))).fold(0.0, f64::max)
    }
}

/// Triangulates a sample: the 1/Z at which it projects to the column where it was matched.
fn inverse_depth(transfer: &Transfer, Sample { x, y, quarters }: Sample) -> f64 {
    let [column, _, scale] = transfer.at_infinity.map(|[a, b, c]| a * x as f64 + b * y as f64 + c);
    let found = x as f64 + f64::from(quarters) / 4.0;
    (found * scale - column) / (transfer.parallax[0] - found * transfer.parallax[2])
}

/// The 0.1st and 99.9th percentiles of `values`.
fn trimmed_range(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let mut values = Vec::from_iter(values);
    values.sort_unstable_by(f64::total_cmp);
    (values[values.len() / 1000], values[values.len() - 1 - values.len() / 1000])
}

/// Creates parallel cameras one unit apart, with a focal length equal to the picture's width.
///
/// If the views were shifted to put some of the scene behind the screen, the principal points are shifted too, so that
/// all depths stay finite.
fn nominal_cameras(size: Size, partners: &[usize], samples: &[Vec<Sample>]) -> Result<Vec<Camera>, GeometryError> {
    let towards_next = |(view, samples): (usize, &Vec<Sample>)| {
        let sign = if partners[view] > view { 0.25 } else { -0.25 };
        Vec::from_iter(samples.iter().map(|sample| sign * f64::from(sample.quarters)))
    };
    let (low, high) = trimmed_range(samples.iter().enumerate().flat_map(towards_next));
    // The views are taken to run from right to left only if almost all disparities are positive.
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

    /// Two views of a scene whose disparity is 2 pixels in the upper row and 8 in the lower.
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
        let scale = DepthMapping::new(None, &[1, 0], &sampler).unwrap();
        assert!((scale.range().near() - 8.0).abs() < 1e-9 && (scale.range().far() - 32.0).abs() < 1e-9);
        assert_eq!(scale.depth_map(0, &disparities).samples(), [[0; 64], [255; 64]].concat());
        assert!(scale.max_vertical_disparity() < 1e-9);
    }

    #[test]
    fn cameras_above_each_other_are_refused() {
        let k = [[64.0, 0.0, 32.0], [0.0, 64.0, 1.0], [0.0, 0.0, 1.0]];
        let cameras = [0.0, 1.0].map(|y| Camera::new(k, Camera::UNTURNED, [0.0, y, 0.0]).unwrap());
        let scale = DepthMapping::new(Some(cameras.into()), &[1, 0], &two_planes().0);
        assert!(matches!(scale, Err(MappingError::NotSideBySide(0))));
    }
}
