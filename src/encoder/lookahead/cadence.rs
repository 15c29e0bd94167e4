//! Finds the frame types with which the input was compressed before.
//!
//! An earlier encoder's B-frames are mostly averages of their references. They cost almost nothing to code again from
//! those same references, and a great deal from any others. Hints from the decoder tell the types. Without them, the
//! earlier anchors stand out as peaks of sharpness, and the B-frames that were references as lower peaks, because
//! averaging and coarser quantisation blur a picture.

use crate::decoder::PictureHints;
use crate::encoder::frame::Source;
use crate::encoder::structure::SplitRanks;

/// The rank of a frame that was an anchor.
pub const ANCHOR_RANK: u8 = 2;
/// The fraction by which a frame must be sharper than its neighbours to rank as an anchor. In footage that has never been
/// compressed, few peaks are that high.
const ANCHOR_PEAK: f32 = 0.04;
/// The fraction by which a frame must be sharper than its neighbours to get rank 1.
const REFERENCE_PEAK: f32 = 0.012;
/// The sharpness that is added to every frame's, so that nearly flat frames have no peaks.
const SHARPNESS_BIAS: f32 = 0.02;
/// The fewest peaks of an anchor's height that make a cadence.
const MIN_ANCHORS: usize = 2;
/// The most by which the base QP may exceed the mean QP of an input without B-frames for the output to have none either.
/// Coarser coding drops the detail that the input's own prediction would save, and B-frames then halve the size.
const MAX_QP_RISE_WITHOUT_B_FRAMES: f32 = 2.0;
/// The most by which the base QP may exceed the mean QP of an input with B-frames for its frame types to rank the frames.
const MAX_QP_RISE: f32 = 5.5;
/// How far the base QP lies above the mean QP of the input's predicted pictures when both streams take the same bits.
const QP_RISE_AT_EQUAL_BITS: f32 = 2.5;
/// The base QP from which an input of unknown QP is taken to be coded much more coarsely than before. A trial coding then
/// finds too few B-frames.
const MAX_TRIAL_QP: f32 = 33.5;
/// A base QP, and the bits that a macroblock of ordinary footage takes at it.
const TYPICAL_RATE: (f32, f32) = (33.0, 10.0);
/// The rise of the QP that halves the bits.
const QP_PER_HALVING: f32 = 5.5;

/// What the rate control settings tell of the base QP.
#[derive(Clone, Copy)]
pub struct ExpectedQp {
    /// The base QP of a constant quality or a constant QP.
    pub constant: Option<f32>,
    /// The mean number of bits that the bitrate or the VBV leaves a macroblock.
    pub max_macroblock_bits: Option<f32>,
}

impl ExpectedQp {
    /// The base QP for footage whose macroblocks take `bits` each at the base QP `qp`.
    fn for_footage(self, (qp, bits): (f32, f32)) -> f32 {
        let limited = self.max_macroblock_bits.map(|allowed| qp + QP_PER_HALVING * libm::log2f(bits / allowed));
        self.constant.into_iter().chain(limited).fold(0.0, f32::max)
    }
}

/// What is known of the earlier frame types in one look-ahead window.
#[derive(Clone, Copy, Default)]
pub struct Cadence {
    /// The frames' ranks, or none if there is no cadence.
    pub ranks: SplitRanks,
    /// Whether every earlier anchor must be an anchor again. Otherwise costs decide.
    pub keeps_anchors: bool,
    /// The base QP at which the window is likely to be coded, if a trial coding at that QP is to choose the anchors.
    pub trial_qp: Option<f32>,
}

impl Cadence {
    /// Ranks the frames after `start`. `pictures` holds the base view of each frame from `start` on.
    pub fn find(start: u64, pictures: &[&Source], expected: ExpectedQp) -> Self {
        let hints = pictures.iter().map(|picture| picture.hints.as_ref()).collect::<Option<Vec<_>>>();
        hints.and_then(|hints| Self::from_hints(start, &hints, expected)).unwrap_or_else(|| {
            let sharpness = Vec::from_iter(pictures.iter().map(|picture| picture.sharpness));
            let (ranks, base_qp) = (ranks_by_sharpness(start, &sharpness), expected.for_footage(TYPICAL_RATE));
            Self {
                ranks,
                keeps_anchors: false,
                trial_qp: (!ranks.is_empty() && base_qp < MAX_TRIAL_QP).then_some(base_qp),
            }
        })
    }

    /// Returns `None` if the input's frame types are not worth following.
    fn from_hints(start: u64, hints: &[&PictureHints], expected: ExpectedQp) -> Option<Self> {
        // An input of intra pictures alone has no prediction to follow.
        let predicted = Vec::from_iter(hints.iter().filter(|hints| !hints.is_intra));
        if 2 * predicted.len() < hints.len() {
            return None;
        }
        let count = predicted.len() as f32;
        let mean_qp = predicted.iter().map(|hints| hints.mean_qp).sum::<f32>() / count;
        let bits = predicted.iter().map(|hints| hints.macroblock_bits).sum::<f32>() / count;
        let base_qp = expected.for_footage((mean_qp + QP_RISE_AT_EQUAL_BITS, bits));
        let keeps_anchors = !hints.iter().any(|hints| hints.is_b_frame);
        let is_followed = match keeps_anchors {
            true => {
                hints.iter().all(|hints| hints.has_macroblocks()) && base_qp - mean_qp < MAX_QP_RISE_WITHOUT_B_FRAMES
            }
            false => base_qp - mean_qp < MAX_QP_RISE,
        };
        is_followed.then(|| Self {
            ranks: ranks_by_hints(start, hints),
            keeps_anchors,
            trial_qp: (!keeps_anchors).then_some(base_qp),
        })
    }
}

fn ranks_by_hints(start: u64, hints: &[&PictureHints]) -> SplitRanks {
    // A B-frame that is decoded before the frame on its left is that frame's reference.
    let rank = |pair: &[&PictureHints]| match pair[1].is_b_frame {
        true => u8::from(pair[1].decoding_order.wrapping_sub(pair[0].decoding_order).cast_signed() < 0),
        false => ANCHOR_RANK,
    };
    SplitRanks::new(start, (start + 1..).zip(hints.windows(2).map(rank)))
}

/// There are no ranks unless the peaks of `sharpness` recur.
fn ranks_by_sharpness(start: u64, sharpness: &[f32]) -> SplitRanks {
    if sharpness.len() <= 2 * MIN_ANCHORS {
        return SplitRanks::default();
    }
    // The fraction by which a frame is sharper than the frames at a distance on either side of it.
    let peak = |index: usize, distance: usize| {
        let sides = [index.checked_sub(distance), Some(index + distance)].map(|side| sharpness.get(side?));
        let (sum, count) = sides.iter().flatten().fold((0.0, 0.0), |(sum, count), &&own| (sum + own, count + 1.0));
        (sharpness[index] + SHARPNESS_BIAS) / (sum / count + SHARPNESS_BIAS) - 1.0
    };
    let rank = |index: usize| match peak(index, 1) {
        // A B-frame that was a reference is a peak too, but a lower one than the anchors on either side of it.
        near if near > ANCHOR_PEAK && peak(index, 2) > 0.0 => ANCHOR_RANK,
        near => u8::from(near > REFERENCE_PEAK),
    };
    let ranks = SplitRanks::new(start, (1..sharpness.len()).map(|index| (start + index as u64, rank(index))));
    if ranks.masks[1].count_ones() as usize >= MIN_ANCHORS { ranks } else { SplitRanks::default() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn peaks_are_ranked_only_if_they_recur() {
        let found = ranks_by_sharpness(10, &[5.5, 5.0, 5.1, 5.0, 5.5, 5.0, 5.0, 5.5]);
        assert_eq!(Vec::from_iter((11..=17).map(|frame| found.of(frame))), [0, 1, 0, 2, 0, 0, 2]);
        assert!(ranks_by_sharpness(10, &[5.0, 5.0, 5.1, 5.0, 5.5, 5.0, 5.0, 5.0]).is_empty());
    }
}
