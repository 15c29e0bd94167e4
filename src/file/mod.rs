//! Files and programs as the operating system has them: bytes, names, text, output files and ffmpeg.

mod bytes;
pub mod ffmpeg;
mod names;
mod numbered;
mod output;
pub mod sequence;
mod temporary;
pub mod text;

pub use bytes::{Bytes, interruption};
pub use names::{display_name, expand_patterns, has_extension, is_pipe, is_windows_device, refuse_url, split_track};
pub use numbered::Numbered;
pub use output::OutputFile;
pub use temporary::Temporary;
