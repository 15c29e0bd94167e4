//! Where the spans of a B-pyramid are split.

/// The split ranks, 0 to 2, of up to 32 consecutive frames. All other frames have rank 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SplitRanks {
    /// The frame number before the first ranked frame.
    pub start: u64,
    /// Bit n of each mask is about frame `start` + n + 1. Its rank is the number of masks that have the bit set.
    pub masks: [u32; 2],
}

impl SplitRanks {
    /// Collects the rank of each of the `frames`, which must be among the 32 after `start`.
    pub fn new(start: u64, frames: impl Iterator<Item = (u64, u8)>) -> Self {
        let mut masks = [0; 2];
        for (frame, rank) in frames {
            masks.iter_mut().take(rank.into()).for_each(|mask| *mask |= 1 << (frame - start - 1));
        }
        Self { start, masks }
    }

    /// Whether every frame has rank 0, so that each span is split at its middle.
    pub fn is_empty(&self) -> bool {
        self.masks == [0; 2]
    }

    /// The rank of `frame`.
    pub fn of(&self, frame: u64) -> u8 {
        let bit = frame.checked_sub(self.start + 1).filter(|&bit| bit < u32::BITS.into());
        bit.map_or(0, |bit| self.masks.iter().map(|mask| (mask >> bit & 1) as u8).sum())
    }

    /// The frame at which the span between two coded frames is split, if any lies between them. It has the highest rank,
    /// and of several such frames it is the nearest to the middle, or the earlier of two.
    pub fn split(&self, start: u64, end: u64) -> Option<u64> {
        (start + 1..end).min_by_key(|&frame| (u8::MAX - self.of(frame), (2 * frame).abs_diff(start + end)))
    }

    /// The number of levels in the full B-pyramid between two coded frames, counting only frames of at least `min_rank`.
    pub fn depth(&self, start: u64, end: u64, min_rank: u8) -> usize {
        let split = self.split(start, end).filter(|&split| self.of(split) >= min_rank);
        split.map_or(0, |split| 1 + self.depth(start, split, min_rank).max(self.depth(split, end, min_rank)))
    }
}
