//! From bytes to access units, for streams of every profile.

mod access_unit;
mod assembler;
mod parameter_sets;
mod source;

pub use access_unit::{AccessUnit, Message, Nal, Picture, Slice};
pub use assembler::Assembler;
pub use parameter_sets::Active;
pub use source::{Delivery, Part, Source};

/// The most bytes that are held of one access unit: more than the largest CPB of any profile and level.
const MAX_HELD_BYTES: usize = 512 << 20;
/// Roughly what a NAL unit takes beyond its bytes.
const NAL_FOOTPRINT: usize = 512;
const TOO_LARGE: &str = "an access unit is larger than any level allows";
