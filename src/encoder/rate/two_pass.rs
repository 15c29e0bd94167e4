//! Two-pass rate control: the first pass records each frame's size, and the second finds the one base QP at which the
//! whole clip meets the target.

use std::fmt;

use super::complexity::FrameClass;
use super::curve::{RateCurve, final_qp, lowest_qp, lowest_qp_within};
use super::forecast::{BitEstimates, Forecast, FrameSize};
use crate::encoder::config::EncodeError;
use crate::encoder::structure::Sequence;
use crate::picture::Size;

/// The most by which the base QP moves from one frame to the next, unless the total would then miss `TOLERANCE`.
const MAX_QP_STEP: f32 = 0.25;
/// The most by which the base QP rises above the one that suits the whole clip, to pay back an overshoot.
const MAX_PAYBACK_QP: f32 = 4.0;
/// The accepted error in the total size, as a fraction of the target.
const TOLERANCE: f64 = 0.004;
/// The weight of the first pass's sizes against the second pass's real bits, in seconds at the target rate. Higher
/// values make the correction slower and steadier.
const PRIOR_SECONDS: f64 = 0.1;
/// The fraction of the VBV buffer that a hard segment is expected to drain.
const BUFFER_SHARE: f64 = 0.25;

/// Which pass an encoder makes.
#[derive(Clone)]
pub enum Pass {
    /// The single pass of a one-pass encode.
    Only,
    /// The first of two passes, which produces a [`Summary`].
    First,
    /// The second of two passes, which follows the first pass's [`Summary`].
    Second(Summary),
}

/// The statistics that a first pass collected about a clip, for [`Encoder::second_pass`](crate::Encoder::second_pass).
#[derive(Clone)]
pub struct Summary {
    size: Size,
    views: usize,
    /// The size of each frame, in coding order.
    frames: Vec<FrameSize>,
}

impl Summary {
    pub(super) fn new(sequence: &Sequence) -> Self {
        Self { size: sequence.video.size, views: sequence.structure.views.len(), frames: Vec::new() }
    }

    pub(super) fn add(&mut self, frame: FrameSize) {
        self.frames.push(frame);
    }

    /// The length of the clip, in frames.
    pub fn frames(&self) -> u64 {
        self.frames.len() as u64
    }
}

impl fmt::Debug for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Summary of {} frames of {} views of {}", self.frames(), self.views, self.size)
    }
}

/// The state of second-pass rate control.
pub struct SecondPass {
    frames: Vec<FrameSize>,
    /// The target size of the clip, in bits.
    total: f64,
    prior_bits: f64,
    /// The number of frames recorded so far.
    done: usize,
    /// For each frame class: the first-pass size of all frames.
    whole: [RateCurve; FrameClass::COUNT],
    /// For each frame class: the first-pass size of the frames that are not yet recorded.
    remaining: [RateCurve; FrameClass::COUNT],
    /// For each frame class: the real bits and the first-pass bits of the recorded frames.
    recorded: [(f64, f64); FrameClass::COUNT],
    last_qp: Option<f32>,
}

impl SecondPass {
    pub fn new(summary: &Summary, bits_per_second: f64, sequence: &Sequence) -> Result<Self, EncodeError> {
        let (views, size) = (sequence.structure.views.len(), sequence.video.size);
        if (summary.views, summary.size) != (views, size) {
            let message =
                format!("the first pass saw {} views of {}, not {views} of {size}", summary.views, summary.size);
            return Err(EncodeError::Settings(message));
        }
        let frame_rate = sequence.video.frame_rate.per_second();
        let mut frames = summary.frames.clone();
        // No QP gives a segment more bits than the VBV lets through.
        for buffer in sequence.buffers.iter().filter(|buffer| buffer.views == views) {
            let length = ((2.0 * frame_rate * buffer.size as f64 / buffer.rate as f64) as usize).max(16);
            let mut rest = &mut frames[..];
            while !rest.is_empty() {
                let (mut count, mut periods) = (0, 0.0);
                while count < rest.len() && periods < length as f64 {
                    periods += rest[count].interval;
                    count += 1;
                }
                let segment = rest.split_off_mut(..count).expect("the segment lies within the rest");
                let max_bits = buffer.rate as f64 * periods / frame_rate + BUFFER_SHARE * buffer.size as f64;
                let sum: RateCurve = segment.iter().map(|frame| frame.bits).sum();
                let floor = lowest_qp(|qp| sum.at(qp) <= max_bits);
                segment
                    .iter_mut()
                    .for_each(|FrameSize { bits, .. }| *bits = RateCurve::from_fn(|qp| bits.at(floor.max(qp as f32))));
            }
        }
        let mut remaining = [RateCurve::ZERO; FrameClass::COUNT];
        frames
            .iter()
            .for_each(|&FrameSize { class, bits, .. }| remaining[class.index()] = remaining[class.index()] + bits);
        Ok(Self {
            total: bits_per_second * frames.iter().map(|frame| frame.interval).sum::<f64>() / frame_rate,
            prior_bits: PRIOR_SECONDS * bits_per_second,
            frames,
            done: 0,
            whole: remaining,
            remaining,
            recorded: [(0.0, 0.0); FrameClass::COUNT],
            last_qp: None,
        })
    }

    /// Records one frame, which took `bits` at the base `qp`.
    pub fn record(&mut self, bits: f64, qp: f32) {
        if let Some(&FrameSize { class, bits: planned, .. }) = self.frames.get(self.done) {
            let remaining = &mut self.remaining[class.index()];
            let recorded = &mut self.recorded[class.index()];
            *remaining = *remaining + planned * -1.0;
            *recorded = (recorded.0 + bits, recorded.1 + planned.at(qp));
            self.done += 1;
        }
    }

    /// For each frame class: the factor from first-pass sizes to real ones.
    fn corrections(&self) -> [f64; FrameClass::COUNT] {
        let (spent, planned) = self.recorded.iter().fold((0.0, 0.0), |sum, own| (sum.0 + own.0, sum.1 + own.1));
        let overall = (spent + self.prior_bits) / (planned + self.prior_bits);
        self.recorded.map(|(real, planned)| (real + overall * self.prior_bits) / (planned + self.prior_bits))
    }

    /// The expected bits of the `pending` frames, of the next frame and of all later ones. Returns `None` if the clip
    /// is longer than it was in the first pass.
    fn expected(&self, pending: &[(f32, f64)]) -> Option<(f64, RateCurve, RateCurve)> {
        let factors = self.corrections();
        let near = self.frames.get(self.done..=self.done + pending.len())?;
        let near = Vec::from_iter(near.iter().map(|&FrameSize { class, bits, .. }| bits * factors[class.index()]));
        let all: RateCurve = self.remaining.iter().zip(factors).map(|(&bits, factor)| bits * factor).sum();
        let pending_bits = pending.iter().zip(&near).map(|(&(qp, _), bits)| bits.at(qp)).sum();
        Some((pending_bits, near[pending.len()], all + near.iter().copied().sum::<RateCurve>() * -1.0))
    }

    /// Estimates the bits of the pending, next and later frames at the base `qp`.
    pub fn estimate_bits(&self, pending: &[(f32, f64)], qp: f32) -> Option<BitEstimates> {
        let (pending, next, later) = self.expected(pending)?;
        Some(BitEstimates { pending, next: next.at(qp), end: Some((later.at(qp), self.total)) })
    }

    /// The one base QP at which the whole clip would have met the target, by what is known now.
    fn constant_qp(&self) -> f32 {
        let factors = self.corrections();
        let all: RateCurve = self.whole.iter().zip(factors).map(|(&bits, factor)| bits * factor).sum();
        lowest_qp_within(|qp| all.at(qp) - self.total, 0.0, self.total)
    }

    /// The base QP at which the rest of the clip meets the target.
    pub fn qp(&mut self, forecast: &Forecast) -> Option<f32> {
        let (pending, next, later) = self.expected(&forecast.pending)?;
        let overspent = self.recorded.iter().map(|(real, _)| real).sum::<f64>() + pending - self.total;
        let rest = next + later + forecast.refinement;
        let qp = final_qp(|qp| overspent + rest.at(qp), self.last_qp, MAX_QP_STEP, TOLERANCE * self.total);
        self.last_qp = Some(qp.min(self.constant_qp() + MAX_PAYBACK_QP));
        self.last_qp
    }
}
