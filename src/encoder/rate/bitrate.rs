//! Average bit rate control: the common front of one-pass encoding and of both passes of two-pass encoding.

use super::forecast::{BitEstimates, Forecast, FrameSize};
use super::one_pass::{Accuracy, OnePass};
use super::two_pass::{Pass, SecondPass, Summary};
use crate::encoder::config::EncodeError;
use crate::encoder::structure::Sequence;

/// The bits that may be in flight with only estimated sizes once the end of the clip is known, as a fraction of the
/// estimated bits of the frames after them.
const FINAL_PENDING_LATER_SHARE: f64 = 0.25;
/// The fraction of the clip's target size that may be in flight on top of `FINAL_PENDING_LATER_SHARE`.
const FINAL_PENDING_TOTAL_SHARE: f64 = 0.0002;
/// The bits, in seconds at the target rate, that may be in flight with only estimated sizes while the end of the clip
/// is unknown. Higher values trade accuracy for parallelism.
const MAX_PENDING_SECONDS: f64 = 0.5;
/// The lower bound, in frames, on the time that `MAX_PENDING_SECONDS` allows.
const MIN_PENDING_FRAMES: f64 = 8.0;

/// Chooses the base QP of each frame so that the clip meets an average bit rate. It never caps the size of a frame.
pub struct BitrateControl {
    bits_per_second: f64,
    frame_rate: f64,
    one_pass: OnePass,
    /// The second-pass plan. It replaces `one_pass` for as many frames as the first pass saw.
    second_pass: Option<SecondPass>,
    /// The statistics collected so far, in a first pass.
    pub summary: Option<Summary>,
}

impl BitrateControl {
    pub fn new(bits_per_second: f64, pass: &Pass, sequence: &Sequence) -> Result<Self, EncodeError> {
        Ok(Self {
            bits_per_second,
            frame_rate: sequence.video.frame_rate.per_second(),
            // Pictures that are starved of bits to meet the rate would tell a second pass nothing.
            one_pass: OnePass::new(
                bits_per_second,
                sequence,
                if matches!(pass, Pass::First) { Accuracy::Loose } else { Accuracy::Strict },
            ),
            second_pass: if let Pass::Second(summary) = pass {
                Some(SecondPass::new(summary, bits_per_second, sequence)?)
            } else {
                None
            },
            summary: matches!(pass, Pass::First).then(|| Summary::new(sequence)),
        })
    }

    /// The target bits of one nominal period.
    pub fn bits_per_frame(&self) -> f64 {
        self.bits_per_second / self.frame_rate
    }

    /// Records the size of one frame, which was coded at the base `qp`.
    pub fn record(&mut self, frame: FrameSize, qp: f32) {
        self.one_pass.record(frame, qp);
        self.second_pass.iter_mut().for_each(|second_pass| second_pass.record(frame.bits.at(qp), qp));
        self.summary.iter_mut().for_each(|summary| summary.add(frame));
    }

    /// The base QP that meets the target rate. `last_qp` is the base QP so far.
    pub fn qp(&mut self, forecast: &Forecast, last_qp: f32) -> f32 {
        let planned = self.second_pass.as_mut().and_then(|second_pass| second_pass.qp(forecast));
        planned.unwrap_or_else(|| self.one_pass.qp(forecast, last_qp))
    }

    /// Estimates the bits of the pending, next and later frames, if the next and all later ones have the base `qp`.
    pub fn estimate_bits(&self, forecast: &Forecast, qp: f32) -> BitEstimates {
        let planned =
            self.second_pass.as_ref().and_then(|second_pass| second_pass.estimate_bits(&forecast.pending, qp));
        planned.unwrap_or_else(|| self.one_pass.estimate_bits(forecast, qp))
    }

    /// Whether the frames being coded hold too many bits to rely on estimates, so that their real sizes must be
    /// awaited.
    pub fn must_wait(&self, &BitEstimates { pending, next, end }: &BitEstimates) -> bool {
        match end {
            _ if self.summary.is_some() => false,
            Some((later, target)) => {
                pending > FINAL_PENDING_LATER_SHARE * (next + later) + FINAL_PENDING_TOTAL_SHARE * target
            }
            None => pending > self.bits_per_second * MAX_PENDING_SECONDS.max(MIN_PENDING_FRAMES / self.frame_rate),
        }
    }
}
