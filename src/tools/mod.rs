//! The product as a library: what the commands do between parsing their options and printing their results.
//!
//! These types are kept for good. They hide the folders below them, which are free to change.

mod depth;
mod error;
mod export;
mod info;
mod machine;
mod output;
use crate::error::{Error, ErrorKind};
pub mod process;
mod reader;
mod rgb;
mod rig;
mod synthesiser;
mod writer;
pub mod wyner_ziv;

pub use depth::{DepthEstimator, DepthFolder, DepthMaps};
pub use error::{Error, ErrorKind};
pub use export::{ExportSettings, Exporter, Layout, require_folder};
pub use info::is_base_view;
pub use machine::{Machine, thread_pool};
pub use output::OutputFile;
pub use reader::{Reader, ReaderSettings};
pub use rig::{Rig, RigView};
pub use synthesiser::{Synthesiser, Viewpoint};
pub use writer::{Container, KernelStatistics, KernelTimes, Sound, Statistics, ViewStatistics, Writer, WriterSettings};
