//! The primitives in AVX2.

pub mod macroblock;
pub mod tile;
pub mod warp;
