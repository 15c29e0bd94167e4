//! The primitives in NEON.

pub mod macroblock;
pub mod tile;
pub mod warp;
