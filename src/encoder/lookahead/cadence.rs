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
/// The most by which the base QP may exceed the input's mean QP for all of the input's anchors to be kept. Coarser coding
/// drops the detail that tells its frame types apart.
const MAX_QP_RISE: f32 = 6.0;

/// What is known of the earlier frame types in one look-ahead window.
#[derive(Clone, Copy, Default)]
pub struct Cadence {
    /// The frames' ranks, or none if there is no cadence.
    pub ranks: SplitRanks,
    /// Whether every earlier anchor must be an anchor again. Otherwise costs decide.
    pub keeps_anchors: bool,
}

impl Cadence {
    /// Ranks the frames after `start`, for coding at about `base_qp`. `pictures` are the base view of `start` and of each
    /// of them.
    pub fn find(start: u64, pictures: &[&Source], base_qp: f32) -> Self {
        let Some(hints) = pictures.iter().map(|picture| picture.hints.as_ref()).collect::<Option<Vec<_>>>() else {
            let sharpness = Vec::from_iter(pictures.iter().map(|picture| picture.sharpness));
            return Self { ranks: ranks_by_sharpness(start, &sharpness), keeps_anchors: false };
        };
        let mean_qp = hints.iter().map(|hints| hints.mean_qp).sum::<f32>() / hints.len() as f32;
        let is_aligned = hints.iter().all(|hints| hints.has_macroblocks());
        let keeps_anchors = is_aligned && base_qp - mean_qp < MAX_QP_RISE;
        match keeps_anchors || hints.iter().any(|hints| hints.is_b_frame) {
            true => Self { ranks: ranks_by_hints(start, &hints), keeps_anchors },
            false => Self::default(),
        }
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
