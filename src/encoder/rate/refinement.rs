//! Predicts the bits that it takes to code pictures more finely than their references.
//!
//! The look-ahead compares source pictures, so a still scene seems free at any QP. In fact a picture with a lower QP than
//! its references must add all the detail that they lack. That detail is measured by the picture's size as an I picture.

use super::complexity::{Complexity, FrameClass};
use super::curve::RateCurve;

/// The fraction of its references' detail that a picture need not code again.
const KEPT_SHARE: f64 = 0.9;
/// The bits that added detail takes, as a multiple of what it would have taken in the reference itself.
const REFINEMENT_FACTOR: f64 = 2.0;
/// The fraction of its added detail that a dependent view pays for. It inherits the rest from other views.
const DEPENDENT_VIEW_SHARE: f64 = 0.4;

/// The detail that the latest anchor holds.
#[derive(Default)]
pub struct ReferenceDetail {
    /// For each view: the bits of an I picture of the same quality.
    bits: Vec<f64>,
}

impl ReferenceDetail {
    /// Records that the frame with these `pictures` is coded at the base `qp`.
    pub fn record(&mut self, pictures: &[Complexity], qp: f32) {
        if pictures[0].class.is_anchor() {
            self.bits = pictures.iter().map(|picture| picture.intra_curve.at(qp)).collect();
        }
    }

    /// The bits that the frame with these `pictures` takes to improve on the latest anchor, at every base QP.
    pub fn frame_bits(&self, pictures: &[Complexity]) -> RateCurve {
        let own = |(picture, &held): (&Complexity, &f64)| {
            let share = if picture.is_dependent_view { DEPENDENT_VIEW_SHARE } else { 1.0 } * REFINEMENT_FACTOR;
            RateCurve::from_fn(|qp| {
                let (intra, inter) = (picture.intra_curve.at(qp as f32), picture.curve.at(qp as f32));
                // What is coded anew in any case is in the picture's own complexity.
                share * (intra - KEPT_SHARE * held).max(0.0) * (1.0 - inter / intra).max(0.0)
            })
        };
        pictures.iter().zip(&self.bits).filter(|(picture, _)| picture.class != FrameClass::IDR).map(own).sum()
    }

    /// The total of [`frame_bits`](Self::frame_bits) for the coming `frames`, if all have one base QP. The frames after
    /// the next anchor inherit its detail.
    pub fn total_bits<'a>(&self, frames: impl Iterator<Item = &'a Vec<Complexity>>) -> RateCurve {
        let mut total = RateCurve::ZERO;
        for pictures in frames {
            total = total + self.frame_bits(pictures);
            if pictures[0].class.is_anchor() {
                break;
            }
        }
        total
    }
}
