//! The high-level syntax of a stream: its prediction structure, level, parameter sets, SEI messages and slice headers.

mod headers;
mod hrd;
mod levels;
mod offset_metadata;
mod parameter_sets;
mod preamble;
mod prediction;
mod sequence;
mod timeline;
mod views;

pub use headers::{HeaderWriter, PictureChoices, PictureHeader, WEIGHT_PRECISION, header_bits};
pub use hrd::{CpbParameters, TICKS_PER_SECOND};
pub use preamble::Preamble;
pub use prediction::Structure;
pub use sequence::Sequence;
pub use timeline::Timeline;

pub use crate::formats::gop_structure::{GopFrame, GopPlanner, PictureId, SplitRanks};
