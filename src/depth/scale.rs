//! From disparity to depth: the cameras, and the range that the 8 bits span.

use std::fmt;

use polyview::internal::Transfer;
use polyview::internal::io::Rig;
use polyview::{Calibration, Camera, DepthRange, Size};

use crate::failure::{Failure, Outcome};

/// The disparity at a position.
#[derive(Clone, Copy)]
pub struct Sample {
    pub x: usize,
    pub y: usize,
    pub quarters: i16,
}

pub struct Scale {
    cameras: Vec<Camera>,
    is_nominal: bool,
    /// From each view to its partner.
    transfers: Vec<Transfer>,
    range: DepthRange,
}

impl Scale {
    /// The scale that holds nearly all `samples` of each view, with the rig's cameras if it has any.
    pub fn new(rig: &Rig, size: Size, partners: &[usize], samples: &[Vec<Sample>]) -> Outcome<Self> {
        let given: Option<Vec<_>> = rig.views.iter().map(|view| view.camera).collect();
        let (is_nominal, cameras) = (given.is_none(), given.map_or_else(|| nominal(size, partners, samples), Ok)?);
        let transfers: Vec<_> =
            (0..).zip(partners).map(|(view, &to)| Transfer::new(&cameras[view], &cameras[to])).collect();
        if let Some(view) =
            transfers.iter().position(|transfer| transfer.parallax[0].abs() <= transfer.parallax[1].abs())
        {
            let [own, other] = [view, partners[view]].map(|view| rig.views[view].video.display());
            return Err(Failure::new(format!("the cameras of {own} and {other} do not stand side by side")));
        }
        let inverse_depths =
            transfers.iter().zip(samples).flat_map(|(own, all)| all.iter().map(|&at| inverse_depth(own, at)));
        let (lowest, highest) = bulk(inverse_depths);
        // A quarter of a sample of parallax, which stands in for infinity and keeps the range from being empty.
        let least = 0.25 / transfers[0].parallax[0].abs();
        let range = DepthRange::new(1.0 / highest.max(lowest.max(least) + least), 1.0 / lowest.max(least))?;
        let scale = Self { cameras, is_nominal, transfers, range };
        scale.check_rectified(size);
        Ok(scale)
    }

    pub fn calibration(&self, view: usize) -> Calibration {
        Calibration::new(self.cameras[view], Some(self.range))
    }

    /// The depth sample for a disparity of `view`.
    pub fn depth(&self, view: usize, sample: Sample) -> u8 {
        self.range.sample(1.0 / inverse_depth(&self.transfers[view], sample))
    }

    fn check_rectified(&self, size: Size) {
        let rise = |transfer: &Transfer, (x, y): (usize, usize)| {
            let [_, row, scale] =
                transfer.homography(self.range.near()).map(|[a, b, c]| a * x as f64 + b * y as f64 + c);
            (row / scale - y as f64).abs()
        };
        let corners = [(0, 0), (size.width, 0), (0, size.height), (size.width, size.height)];
        let most = self.transfers.iter().flat_map(|own| corners.map(|corner| rise(own, corner))).fold(0.0, f64::max);
        if most > 1.0 {
            eprintln!(
                "warning: the cameras are not rectified: matches lie up to {most:.1} rows apart, which harms depth"
            );
        }
    }
}

impl fmt::Display for Scale {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = if self.is_nominal { "times the spacing of nominal cameras" } else { "in the cameras' units" };
        write!(f, "from {:.2} to {:.2} {unit}", self.range.near(), self.range.far())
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
fn nominal(size: Size, partners: &[usize], samples: &[Vec<Sample>]) -> Outcome<Vec<Camera>> {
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
        Ok(Camera::new(k, Camera::UNTURNED, [0.0 - place, 0.0, 0.0])?)
    };
    (0..partners.len()).map(camera).collect()
}
