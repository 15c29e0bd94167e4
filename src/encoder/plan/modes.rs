//! Sets of macroblock modes, and their pruning by how a reference was coded.

use std::ops::BitOr;

use crate::encoder::frame::ModeClass;
use crate::kernels::Partitions;

/// A bit set of the modes that a macroblock may try. Skip is always tried.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Modes(u16);

impl Modes {
    /// The empty set, which leaves only skip.
    pub const NONE: Self = Self(0);
    /// One partition of 16x16.
    pub const INTER_16X16: Self = Self(1);
    /// Two partitions of 16x8.
    pub const INTER_16X8: Self = Self(2);
    /// Two partitions of 8x16.
    pub const INTER_8X16: Self = Self(4);
    /// Four partitions of 8x8.
    pub const INTER_8X8: Self = Self(8);
    /// The sub-macroblock partitions 8x4, 4x8 and 4x4.
    pub const SUB_8X8: Self = Self(16);
    /// Smaller partitions may choose other lists and references than 16x16 did.
    pub const OTHER_REFERENCES: Self = Self(32);
    /// Intra 16x16, without which the other intra modes are not tried either.
    pub const INTRA_16X16: Self = Self(64);
    /// Intra 8x8.
    pub const INTRA_8X8: Self = Self(128);
    /// Intra 4x4.
    pub const INTRA_4X4: Self = Self(256);
    /// Mode decision runs without early exits, if the preset has none.
    pub const NO_EARLY_EXITS: Self = Self(512);
    /// Only skip and the hint are tried, and with grain each list of the hint alone. This flag is not part of [`ALL`](Self::ALL).
    pub const HINT_ONLY: Self = Self(1024);
    /// Every partition smaller than 16x16.
    pub const PARTITIONED: Self = Self(30);
    /// Every intra mode.
    pub const INTRA: Self = Self(448);
    /// Every mode, with no early exits.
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

    /// The partitions that motion estimation must search for these modes.
    #[inline]
    pub fn partitions(self) -> Partitions {
        let needs = [
            (Self::INTER_16X16, 0b1),
            (Self::INTER_16X8, 0b110),
            (Self::INTER_8X16, 0b1_1000),
            (Self::INTER_8X8, 0b1_1110_0000),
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

/// The modes that a macroblock drops, depending on how the 3x3 macroblocks around its counterpart in a reference are
/// coded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ConditionalPruning {
    /// The modes to drop if all of those macroblocks are skipped.
    pub all_skipped: Modes,
    /// The modes to drop if none of those macroblocks has a partition smaller than 16x16.
    pub all_16x16: Modes,
    /// The modes to drop if none of those macroblocks has 8x8 partitions.
    pub no_8x8: Modes,
}

impl ConditionalPruning {
    /// The modes to drop if the most complex of those macroblocks has `mode_class`.
    #[inline]
    pub fn for_class(self, mode_class: ModeClass) -> Modes {
        match mode_class {
            ModeClass::SynthesisSkip | ModeClass::Skip => self.all_skipped | self.all_16x16 | self.no_8x8,
            ModeClass::Inter16x16 => self.all_16x16 | self.no_8x8,
            ModeClass::Inter16x8 | ModeClass::Inter8x16 => self.no_8x8,
            ModeClass::Inter8x8 | ModeClass::Intra16x16 | ModeClass::IntraNxN => Modes::NONE,
        }
    }
}
