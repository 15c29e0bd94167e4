//! Coded streams in files and pipes.

pub mod input;
pub mod output;
pub mod playback;

use std::path::{Path, PathBuf};

/// `out.depth.264` for `out.264`.
pub fn depth_beside(stream: &Path) -> PathBuf {
    stream.with_extension("depth").with_added_extension(stream.extension().unwrap_or_default())
}
