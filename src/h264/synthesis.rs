//! The view synthesis extension, which is ours and not the standard's. docs/formats.md defines it.

use super::macroblock::Neighbours;
use super::syntax::NalType;

/// The version that the rig SEI names.
pub const VERSION: u16 = 1;
/// Stands for type 15, in a range that the standard leaves unspecified and its decoders pass over.
pub const SUBSET_SPS: NalType = NalType(29);
/// Stands for type 20.
pub const SLICE_EXTENSION: NalType = NalType(30);
/// The `priority_id` of a slice whose list 0 ends in the synthesised picture.
pub const PRIORITY_WITH_SYNTHESIS: u8 = 1;
/// The most views that a picture is synthesised from.
pub const SOURCES: usize = 2;

impl Neighbours<'_> {
    /// The `ctxIdx` of `synthesis_flag`.
    #[inline(always)]
    pub fn synthesis_context(&self) -> usize {
        460 + [self.left, self.top].into_iter().flatten().filter(|mb| mb.synthesised).count()
    }
}
