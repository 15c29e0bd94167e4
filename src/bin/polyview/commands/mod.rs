//! The subcommands. Each has its `Arguments` and a `run` function, and none uses another.

#[cfg(feature = "gpu")]
pub mod bench;
pub mod check;
pub mod compare;
pub mod completions;
pub mod decode;
pub mod demo;
pub mod depth;
#[cfg(feature = "gpu")]
pub mod devices;
pub mod encode;
pub mod info;
pub mod lose;
pub mod rectify;
pub mod rig;
pub mod synth;
#[cfg(feature = "gpu")]
pub mod verify;
pub mod wz;
