//! The jobs beside encoding and decoding: depth estimation, view synthesis and Wyner-Ziv coding. The module also has the
//! settings that concern the whole process.

pub mod command;
mod depth;
mod machine;
pub mod process;
mod synthesiser;
pub mod wyner_ziv;

pub use depth::{DepthEstimator, DepthFolder, DepthMaps};
pub use machine::Machine;
pub use synthesiser::{Synthesiser, Viewpoint};
