//! Files: video in and out, rig descriptions, and outputs that appear whole or not at all.

mod camera_file;
mod depth;
mod error;
mod input;
mod output;
mod rig;
mod rig_output;
mod y4m;

pub use camera_file::load_camera;
pub use depth::DepthInput;
pub use error::{FileError, Problem};
pub use input::{FrameRange, MultiViewInput};
pub use output::{OutputFile, VideoFiles};
pub use rig::{DepthSamples, Grid, Rig, RigDepth, RigView};
pub use rig_output::RigFiles;
pub use y4m::{Y4mReader, Y4mWriter};
