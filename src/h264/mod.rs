//! All that the standard fixes, once, for the encoder and the decoder. Clause numbers are those of ITU-T H.264.

pub mod cabac;
pub mod level;
pub mod rig_sei;
pub mod syntax;
