//! Sets of modes.

use std::ops::BitOr;

/// The modes that a macroblock may try besides skip, which it always does. One partition is tried wherever the
/// search has a job for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Modes(u8);

impl Modes {
    /// Two partitions of 16x8.
    pub const HALVES_16X8: Self = Self(1);
    /// Two partitions of 8x16.
    pub const HALVES_8X16: Self = Self(2);
    /// Four partitions of 8x8.
    pub const QUADRANTS: Self = Self(4);
    /// Their division into 8x4, 4x8 and 4x4.
    pub const SUB_8X8: Self = Self(8);
    /// Bi-prediction.
    pub const BI: Self = Self(16);
    /// Intra 16x16, without which the other intra modes are not tried either.
    pub const INTRA_16X16: Self = Self(32);
    /// Intra 8x8.
    pub const INTRA_8X8: Self = Self(64);
    /// Intra 4x4.
    pub const INTRA_4X4: Self = Self(128);
    /// Every division of the macroblock.
    pub const DIVIDED: Self = Self(15);
    /// Every intra mode.
    pub const INTRA: Self = Self(224);
    /// Everything.
    pub const ALL: Self = Self(255);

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
}

impl BitOr for Modes {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
