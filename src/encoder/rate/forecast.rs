//! The size estimates that rate control exchanges with its one-pass and two-pass methods.

use super::complexity::{Complexity, FrameClass};
use super::curve::RateCurve;

/// The size of one frame at every base QP, and the time for which it earns bits.
#[derive(Clone, Copy)]
pub struct FrameSize {
    /// The frame's type and level in the hierarchy.
    pub class: FrameClass,
    /// The bits of all the frame's pictures.
    pub bits: RateCurve,
    /// The time from the previous frame in display order, in nominal periods.
    pub interval: f64,
}

impl FrameSize {
    /// Describes a frame whose pictures have these `complexities` and take `bits` together.
    pub fn new(complexities: &[Complexity], bits: RateCurve) -> Self {
        Self { class: complexities[0].class, bits, interval: complexities[0].interval }
    }
}

/// The size model's predictions for the frames whose real sizes are not known yet.
pub struct Forecast {
    /// The base QP and the predicted bits of each frame that is being coded.
    pub pending: Vec<(f32, f64)>,
    /// The total time of those frames, in nominal periods.
    pub pending_periods: f64,
    /// The predicted size of each analysed frame, starting with the next to be coded.
    pub lookahead: Vec<FrameSize>,
    /// The further bits that all those frames take where they are finer than their references, at every base QP.
    pub refinement: RateCurve,
    /// Whether the clip ends with the frames in `lookahead`.
    pub ending: bool,
}

/// The estimated bits before, of and after the next frame, at one base QP.
pub struct BitEstimates {
    /// The bits of the frames that are being coded.
    pub pending: f64,
    /// The bits of the next frame.
    pub next: f64,
    /// Once the end of the clip is known: the bits of all later frames, and the target bits of the whole clip.
    pub end: Option<(f64, f64)>,
}
