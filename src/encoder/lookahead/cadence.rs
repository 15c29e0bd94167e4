//! Finds the frame types with which the input was compressed before.
//!
//! An earlier encoder's B-frames are mostly averages of their references. They cost almost nothing to code again from
//! those same references, and a great deal from any others. Averaging and coarser quantisation also blur them, so the
//! earlier anchors stand out as peaks of sharpness, and the B-frames that were references as lower peaks.

use crate::encoder::structure::SplitRanks;

/// The fraction by which a frame must be sharper than its neighbours to get rank 2. In footage that has never been
/// compressed, few peaks are that high.
const ANCHOR_PEAK: f32 = 0.04;
/// The fraction by which a frame must be sharper than its neighbours to get rank 1.
const REFERENCE_PEAK: f32 = 0.012;
/// The sharpness that is added to every frame's, so that nearly flat frames have no peaks.
const SHARPNESS_BIAS: f32 = 0.02;
/// The fewest frames of rank 2 that make a cadence.
const MIN_ANCHORS: usize = 2;

/// Ranks the frames after `start`. `sharpness` is that of `start` and of each of them. There are no ranks unless the
/// frames have a cadence.
pub fn ranks(start: u64, sharpness: &[f32]) -> SplitRanks {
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
        near if near > ANCHOR_PEAK && peak(index, 2) > 0.0 => 2,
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
        let found = ranks(10, &[5.5, 5.0, 5.1, 5.0, 5.5, 5.0, 5.0, 5.5]);
        assert_eq!(Vec::from_iter((11..=17).map(|frame| found.of(frame))), [0, 1, 0, 2, 0, 0, 2]);
        assert!(ranks(10, &[5.0, 5.0, 5.1, 5.0, 5.5, 5.0, 5.0, 5.0]).is_empty());
    }
}
