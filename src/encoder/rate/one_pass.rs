//! One-pass average bit rate (ABR) control, which does not know the length of the clip.
//!
//! The base QP is the one at which the bits spent would meet the target some seconds beyond the look-ahead. Until then
//! the clip is assumed to resemble its busy parts so far. Black and still frames therefore save bits for later, without
//! lowering the estimate of what is to come.

use super::complexity::FrameClass;
use super::curve::{RateCurve, final_qp, lowest_qp, lowest_qp_within};
use super::forecast::{BitEstimates, Forecast, FrameSize};
use super::row_vbv::LOG2_SIZE_PER_QP;
use crate::encoder::structure::Sequence;

/// The undershoot that is kept in reserve for hard scenes, as a fraction of the target bits so far.
const RESERVE_SHARE: f64 = 0.04;
/// The largest reserve, in seconds at the target rate.
const MAX_RESERVE_SECONDS: f64 = 0.6;
/// The error in the total size that is aimed for at the end of the clip, as a fraction of the target.
const FINAL_TOLERANCE: f64 = 0.025;
/// The largest overshoot that is accepted to protect quality, as a fraction of the target bits so far.
const MAX_OVERSHOOT: f64 = 0.043;
/// The undershoot, as a fraction of the target bits so far, beyond which bits are spent even where they show little.
const MAX_UNDERSHOOT: f64 = 0.044;
/// The most by which the QP is lowered to spend such an undershoot.
const MAX_UNDERSHOOT_QP_DROP: f32 = 6.0;
/// The clip length, in seconds, from which the bounds on overshoot and undershoot hold wherever the clip ends.
const SETTLING_SECONDS: f64 = 10.0;
/// The extra error allowed before `SETTLING_SECONDS`, as a fraction of the target bits until then. It lets an expensive
/// start be paid back slowly.
const EARLY_TOLERANCE: f64 = 0.4;
/// How many seconds before `SETTLING_SECONDS` the bits spent should meet the target.
const SETTLING_LEAD: f64 = 2.0;
/// The shortest time, in seconds, over which an error is corrected. Longer times give a steadier QP.
const MIN_CORRECTION_SECONDS: f64 = 3.0;
/// The shortest time over which an error is corrected, as a fraction of the clip so far.
const MIN_CORRECTION_SHARE: f64 = 0.3;
/// The time, in seconds beyond the look-ahead, for which its complexity is assumed to last when overshoot is bounded.
const PERSISTENCE_SECONDS: f64 = 1.25;
/// The most by which the QP moves at the end of the clip to improve a total that is already within the tolerance.
const MAX_QP_STEP: f32 = 1.0;
/// The most by which the QP rises at the end of the clip to keep to `FINAL_TOLERANCE`.
const MAX_FINAL_QP_RISE: f32 = 3.0;

/// The lowest base QP that is worth an overshoot. Finer coding hardly shows, and a hard scene may need the bits.
const MIN_QP_IN_DEBT: f32 = 30.0;
/// The most by which the QP is raised to pay back an overshoot, above the QP at which the footage itself meets the rate.
/// A rise of 4 saves about a third of the bits.
const MAX_PAYBACK_QP: f32 = 4.0;

/// The time constant, in seconds, with which the history of busy footage decays.
const HISTORY_SECONDS: f64 = 60.0;
/// The number of frames in a segment, the unit in which the history is updated.
const SEGMENT_FRAMES: usize = 16;
/// The fraction of its target bits from which a segment counts as fully busy.
const BUSY_SHARE: f64 = 0.25;
/// The bits of a macroblock of hard footage at `PRIOR_QP`. One second of such footage is added to the history as a
/// prior.
const PRIOR_BITS: f64 = 40.0;
/// The base QP at which `PRIOR_BITS` applies.
const PRIOR_QP: f32 = 30.0;
/// The most bits that the prior may assume, as a multiple of those of the busy footage seen so far.
const MAX_PRIOR_RATIO: f64 = 3.0;

/// The longest frame interval that says something about the coming frame rate, as a multiple of the median one.
const MAX_INTERVAL_RATIO: f64 = 3.0;

/// How closely the target rate must be met.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Accuracy {
    /// Overshoot and undershoot must stay within their bounds.
    Strict,
    /// The rate only tends towards the target.
    Loose,
}

/// The total size of a weighted number of frames.
#[derive(Clone, Copy)]
struct Segment {
    bits: RateCurve,
    frames: f64,
}

impl Segment {
    const EMPTY: Self = Self { bits: RateCurve::ZERO, frames: 0.0 };

    /// Returns this segment plus `other` times `weight`.
    fn plus(self, other: Self, weight: f64) -> Self {
        Self { bits: self.bits + other.bits * weight, frames: self.frames + other.frames * weight }
    }

    fn mean_at(&self, qp: f32) -> f64 {
        self.bits.at(qp) / self.frames.max(f64::MIN_POSITIVE)
    }
}

/// The state of one-pass rate control.
pub struct OnePass {
    /// The target bits of one nominal period.
    bits_per_frame: f64,
    frame_rate: f64,
    accuracy: Accuracy,
    /// The bits of all frames recorded so far.
    spent: f64,
    /// The size of those frames at every base QP.
    recorded: RateCurve,
    /// The total time of those frames, in nominal periods.
    periods: f64,
    /// The decaying history of busy footage.
    past: Segment,
    /// The frames recorded since `past` was last updated.
    recent: Segment,
    /// The size of one frame of hard footage.
    prior: RateCurve,
    /// The last base QP that was chosen before the end of the clip was known.
    qp_before_end: Option<f32>,
}

impl OnePass {
    pub fn new(bits_per_second: f64, sequence: &Sequence, accuracy: Accuracy) -> Self {
        let frame_rate = sequence.video.frame_rate.per_second();
        let macroblocks = (sequence.macroblocks.area() * sequence.structure.views.len()) as f64;
        let bits =
            |qp: usize| macroblocks * PRIOR_BITS * f64::from(libm::exp2f((PRIOR_QP - qp as f32) * LOG2_SIZE_PER_QP));
        Self {
            bits_per_frame: bits_per_second / frame_rate,
            frame_rate,
            accuracy,
            spent: 0.0,
            recorded: RateCurve::ZERO,
            periods: 0.0,
            past: Segment::EMPTY,
            recent: Segment::EMPTY,
            prior: RateCurve::from_fn(bits),
            qp_before_end: None,
        }
    }

    /// Records the size of one frame, which was coded at the base `qp`.
    pub fn record(&mut self, FrameSize { bits, interval, .. }: FrameSize, qp: f32) {
        self.spent += bits.at(qp);
        self.recorded = self.recorded + bits;
        // The first IDR picture says nothing about how often others come, so it is left out of the history.
        self.recent = self.recent.plus(Segment { bits, frames: 1.0 }, f64::from(self.periods > 0.0));
        self.periods += interval;
        if self.recent.frames >= SEGMENT_FRAMES as f64 {
            let weight = self.activity(&self.recent, qp);
            let kept = libm::exp(-weight * self.recent.frames / (HISTORY_SECONDS * self.frame_rate));
            self.past = Segment::EMPTY.plus(self.past, kept).plus(self.recent, weight);
            self.recent = Segment::EMPTY;
        }
    }

    /// The weight, 0 to 1, of `segment` in the history: near 0 for black or still frames.
    fn activity(&self, segment: &Segment, qp: f32) -> f64 {
        (segment.mean_at(qp) / (BUSY_SHARE * self.bits_per_frame)).min(1.0).powi(2)
    }

    /// The target bits of all frames up to the end of the look-ahead.
    fn target_bits(&self, Forecast { pending_periods, lookahead, .. }: &Forecast) -> f64 {
        self.bits_per_frame
            * (self.periods + pending_periods + lookahead.iter().map(|frame| frame.interval).sum::<f64>())
    }

    /// Estimates the bits of the pending, next and later frames at the base `qp`.
    pub fn estimate_bits(&self, forecast: &Forecast, qp: f32) -> BitEstimates {
        let mut sizes = forecast.lookahead.iter().map(|frame| frame.bits.at(qp));
        BitEstimates {
            pending: forecast.pending.iter().map(|&(_, bits)| bits).sum(),
            next: sizes.next().unwrap_or(0.0),
            end: forecast.ending.then(|| (sizes.sum(), self.target_bits(forecast))),
        }
    }

    /// The base QP for the next frame. `last_qp` is the base QP so far.
    pub fn qp(&mut self, forecast: &Forecast, last_qp: f32) -> f32 {
        self.qp_for_rate(forecast, last_qp).min(self.highest_qp(forecast))
    }

    /// The highest base QP that is worth meeting the rate for. An overshoot that it cannot pay back stays.
    fn highest_qp(&self, forecast: &Forecast) -> f32 {
        let meeting = |bits: RateCurve, target: f64| lowest_qp_within(|qp| bits.at(qp) - target, 0.0, target);
        let ahead: RateCurve = forecast.lookahead.iter().map(|frame| frame.bits).sum();
        let periods: f64 = forecast.lookahead.iter().map(|frame| frame.interval).sum();
        let whole_clip = meeting(self.recorded + ahead, self.bits_per_frame * (self.periods + periods));
        let present = meeting(ahead, self.bits_per_frame * periods);
        match self.accuracy {
            Accuracy::Strict => whole_clip.max(present) + MAX_PAYBACK_QP,
            // A first pass should measure each frame near the QP of the second. Noise, above all, takes almost no bits
            // at one QP and a great many at a slightly lower one.
            Accuracy::Loose => whole_clip,
        }
    }

    /// The steadiest base QP that meets the target rate. `last_qp` is the base QP so far.
    fn qp_for_rate(&mut self, forecast: &Forecast, last_qp: f32) -> f32 {
        let Forecast { pending, lookahead, ending, .. } = forecast;
        let target = self.target_bits(forecast);
        let seconds = target / self.bits_per_frame / self.frame_rate;
        let overspent = self.spent + pending.iter().map(|&(_, bits)| bits).sum::<f64>() - target;
        let ahead: RateCurve = lookahead.iter().map(|frame| frame.bits).sum();
        let overshoot = |qp: f32| overspent + ahead.at(qp) + forecast.refinement.at(qp);
        if *ending && (self.accuracy == Accuracy::Strict || self.qp_before_end.is_none()) {
            let ideal_qp = final_qp(overshoot, self.qp_before_end, MAX_QP_STEP, FINAL_TOLERANCE * target);
            let max_qp = self.qp_before_end.map_or(ideal_qp, |qp| qp + MAX_FINAL_QP_RISE);
            return ideal_qp.min(max_qp.max(lowest_qp_within(
                overshoot,
                MAX_OVERSHOOT * target,
                FINAL_TOLERANCE * target,
            )));
        }

        let non_idr = lookahead.iter().filter(|frame| frame.class != FrameClass::IDR);
        let present =
            non_idr.fold(Segment::EMPTY, |sum, &FrameSize { bits, .. }| sum.plus(Segment { bits, frames: 1.0 }, 1.0));
        let seen = self.past.plus(present, self.activity(&present, last_qp));
        let interval = sustained_interval(lookahead);
        let excess = |seconds: f64, bits: f64| seconds * self.frame_rate * (bits / interval - self.bits_per_frame);
        let unsettled = (SETTLING_SECONDS - seconds).max(0.0);
        let correction_time =
            (unsettled - SETTLING_LEAD).max(MIN_CORRECTION_SECONDS).max(MIN_CORRECTION_SHARE * seconds);
        let reserve = (RESERVE_SHARE * target).min(MAX_RESERVE_SECONDS * self.frame_rate * self.bits_per_frame);
        let steady =
            lowest_qp(|qp| overshoot(qp) + excess(correction_time, self.future_frame_bits(&seen, qp)) <= -reserve);
        if self.accuracy == Accuracy::Loose {
            return *self.qp_before_end.insert(steady);
        }

        let slack = |part: f64| part * target + EARLY_TOLERANCE * unsettled * self.frame_rate * self.bits_per_frame;
        let lowest = lowest_qp(|qp| {
            overshoot(qp) + excess(PERSISTENCE_SECONDS, present.mean_at(qp)).max(0.0) <= slack(MAX_OVERSHOOT)
        });
        let highest = lowest_qp(|qp| overshoot(qp) <= -slack(MAX_UNDERSHOOT));
        let without_debt = lowest_qp(|qp| overshoot(qp) <= MAX_OVERSHOOT * target).min(MIN_QP_IN_DEBT);
        *self.qp_before_end.insert(highest.clamp(steady - MAX_UNDERSHOOT_QP_DROP, steady).max(lowest).max(without_debt))
    }

    /// The expected bits of a frame beyond the look-ahead. If little has been `seen`, it is trusted where it is hard to
    /// code, and mixed with the prior where it is easy.
    fn future_frame_bits(&self, seen: &Segment, qp: f32) -> f64 {
        let known = (seen.frames / SEGMENT_FRAMES as f64).min(1.0);
        let mean = seen.mean_at(qp);
        let prior = self.prior.at(qp);
        let assumed = known * prior.min(MAX_PRIOR_RATIO * mean) + (1.0 - known) * prior;
        mean.max((seen.bits.at(qp) + self.frame_rate * assumed) / (seen.frames + self.frame_rate))
    }
}

/// The expected interval of the frames beyond the `lookahead`, in nominal periods. A single pause hardly changes it.
fn sustained_interval(lookahead: &[FrameSize]) -> f64 {
    let mut intervals = Vec::from_iter(lookahead.iter().map(|frame| frame.interval));
    intervals.sort_by(f64::total_cmp);
    let longest = MAX_INTERVAL_RATIO * intervals[(intervals.len() - 1) / 2];
    let mean = intervals.iter().map(|interval| interval.min(longest)).sum::<f64>() / intervals.len() as f64;
    // No rate above the nominal one is sustained.
    mean.max(1.0)
}
