//! Measures what depth images lose when they are coded as 8-bit inverse depth.

use std::collections::BTreeMap;

use super::statistics::DepthError;
use crate::decoder::Frame;
use crate::encoder::{EncoderSettings, Packet};
use crate::error::Error;
use crate::geometry::DepthRange;

/// The share of a first frame's depths outside the range from which the range or the unit is taken to be wrong.
const MAX_CLIPPED_SHARE: f64 = 0.5;

/// The range of one view's depth, and the true depth of each pixel or 0.
type Truth = (DepthRange, Vec<f32>);

/// Compares the reconstructed depth stream with the depth images that it was made from.
#[derive(Default)]
pub struct DepthLoss {
    /// For each frame that is not coded yet, and each view of the depth stream: its truth, if it has a depth image.
    waiting: BTreeMap<u64, Vec<Option<Truth>>>,
    measured: u64,
    clipped: u64,
    holes: u64,
    total_error: f64,
    max_error: f64,
}

impl DepthLoss {
    /// Keeps the depth images of frame `number`. Fails if it is the first, and 8 bits would make nonsense of one.
    pub fn expect(&mut self, number: u64, frame: &Frame, settings: &EncoderSettings) -> Result<(), Error> {
        let mut truths = Vec::new();
        for (view, known) in settings.calibrations.iter().enumerate() {
            let Some((camera, range)) = known.and_then(|known| Some((known.camera, known.depth_range?))) else {
                continue;
            };
            let image = frame.depth_image(view).zip(frame.views.get(view).and_then(Option::as_ref));
            let z = image.map(|(image, picture)| image.registered_z(&camera, picture.size()));
            if let Some(((image, _), z)) = image.zip(z.as_ref()).filter(|_| number == 0) {
                let refuse = |why: String| Err(Error::mismatch(format!("the depth of view {view} {why}")));
                let measured = || z.iter().filter(|&&z| z > 0.0);
                let share = measured().filter(|&&z| is_clipped(z, range)).count() as f64 / measured().count() as f64;
                if share > MAX_CLIPPED_SHARE {
                    let (near, far, percent) = (range.near(), range.far(), 100.0 * share);
                    return refuse(format!(
                        "lies {percent:.0}% outside {near} to {far}, and 8 bits would clip it; check the range and `depth_unit`"
                    ));
                } else if image.looks_linear() {
                    return refuse(
                        "looks like millimetres with holes, and not like inverse depth; give it a `depth_unit`".into(),
                    );
                }
            }
            truths.push(z.map(|z| (range, z)));
        }
        if truths.iter().any(Option::is_some) {
            self.waiting.insert(number, truths);
        }
        Ok(())
    }

    /// Counts the errors in a `packet` of the depth stream.
    pub fn add(&mut self, packet: &Packet) {
        for (truth, report) in self.waiting.remove(&packet.frame).into_iter().flatten().zip(&packet.pictures) {
            let Some(((range, truth), coded)) = truth.zip(report.reconstruction.as_ref()) else { continue };
            let depths: [f64; 256] = std::array::from_fn(|sample| range.depth(sample as u8));
            for (&z, &sample) in truth.iter().zip(coded.luma().samples()) {
                let error = if z > 0.0 { (depths[usize::from(sample)] - f64::from(z)).abs() } else { 0.0 };
                *if z > 0.0 { &mut self.measured } else { &mut self.holes } += 1;
                self.clipped += u64::from(z > 0.0 && is_clipped(z, range));
                self.total_error += error;
                self.max_error = self.max_error.max(error);
            }
        }
    }

    /// The errors so far, if there has been anything to measure.
    pub fn error(&self) -> Option<DepthError> {
        (self.measured > 0).then(|| DepthError {
            mean_mm: 1000.0 * self.total_error / self.measured as f64,
            max_mm: 1000.0 * self.max_error,
            clipped_share: self.clipped as f64 / self.measured as f64,
            hole_share: self.holes as f64 / (self.holes + self.measured) as f64,
        })
    }
}

fn is_clipped(z: f32, range: DepthRange) -> bool {
    z < range.near() as f32 || z > range.far() as f32
}
