//! Sets of modes.

use std::ops::BitOr;

use crate::encoder::frame::Outcome;
use crate::kernels::Partitions;

/// The modes that a macroblock may try besides skip, which it always does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Modes(u16);

impl Modes {
    /// Skip alone.
    pub const NONE: Self = Self(0);
    /// One partition.
    pub const WHOLE: Self = Self(1);
    /// Two partitions of 16x8.
    pub const HALVES_16X8: Self = Self(2);
    /// Two partitions of 8x16.
    pub const HALVES_8X16: Self = Self(4);
    /// Four partitions of 8x8.
    pub const QUADRANTS: Self = Self(8);
    /// Their division into 8x4, 4x8 and 4x4.
    pub const SUB_8X8: Self = Self(16);
    /// Smaller partitions may choose other lists and references than the whole macroblock did.
    pub const OTHER_REFERENCES: Self = Self(32);
    /// Intra 16x16, without which the other intra modes are not tried either.
    pub const INTRA_16X16: Self = Self(64);
    /// Intra 8x8.
    pub const INTRA_8X8: Self = Self(128);
    /// Intra 4x4.
    pub const INTRA_4X4: Self = Self(256);
    /// They are tried without early exits, if the preset has none.
    pub const THOROUGHLY: Self = Self(512);
    /// Every division of the macroblock.
    pub const DIVIDED: Self = Self(30);
    /// Every intra mode.
    pub const INTRA: Self = Self(448);
    /// Everything.
    pub const ALL: Self = Self(1023);

    /// Whether all of `other` are in the set.
    #[inline(always)]
    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// The set less `other`.
    #[inline(always)]
    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// What the search must find for these modes.
    #[inline]
    pub fn partitions(self) -> Partitions {
        let needs = [
            (Self::WHOLE, 0b1),
            (Self::HALVES_16X8, 0b110),
            (Self::HALVES_8X16, 0b1_1000),
            (Self::QUADRANTS, 0b1_1110_0000),
        ];
        Partitions(needs.into_iter().map(|(mode, partitions)| if self.contains(mode) { partitions } else { 0 }).sum())
    }
}

impl BitOr for Modes {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// The modes that a macroblock does without, by how the same part of the scene is coded in a reference.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Provisos {
    /// If all round there is skipped.
    pub skipped: Modes,
    /// If none of it is divided.
    pub whole: Modes,
    /// If none of it is divided into more than halves.
    pub halved: Modes,
}

impl Provisos {
    /// Those to do without where the most complex macroblock has this `outcome`.
    #[inline]
    pub fn after(self, outcome: Outcome) -> Modes {
        match outcome {
            Outcome::SynthesisSkip | Outcome::Skip => self.skipped | self.whole | self.halved,
            Outcome::Whole => self.whole | self.halved,
            Outcome::Rows | Outcome::Columns => self.halved,
            Outcome::Quadrants | Outcome::IntraWhole | Outcome::IntraBlocks => Modes::NONE,
        }
    }
}
