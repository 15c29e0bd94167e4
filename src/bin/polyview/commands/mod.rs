//! The subcommands. Each has its `Arguments` and a `run` function, and none uses another.

pub mod bench;
pub mod check;
pub mod compare;
pub mod completions;
pub mod decode;
pub mod demo;
pub mod depth;
pub mod devices;
pub mod encode;
pub mod info;
pub mod lose;
pub mod rig;
pub mod synth;
pub mod verify;
pub mod wz;
