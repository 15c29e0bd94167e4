//! Files: video in and out, rig descriptions, and outputs that appear whole or not at all.

mod error;
mod input;
mod output;
mod rig;
mod y4m;

pub use error::{FileError, Problem};
pub use input::{FrameRange, MultiViewInput};
pub use output::{OutputFile, VideoFiles};
pub use rig::{Grid, Rig, RigDepth, RigView};
pub use y4m::{Y4mReader, Y4mWriter};
