//! What a stream's headers say: who predicts whom, the level, the parameter sets, and each picture's own headers.

mod headers;
mod hrd;
mod levels;
mod offset_metadata;
mod parameter_sets;
mod preamble;
mod prediction;
mod sequence;
mod views;

pub use headers::{HeaderWriter, PictureChoices, PictureHeader, WEIGHT_PRECISION, header_bits};
pub use hrd::{BufferModel, TICKS_A_SECOND};
pub use offset_metadata::offset_metadata;
pub use preamble::blank_outline;
pub use prediction::Structure;
pub use sequence::Sequence;

pub use crate::formats::outline::{PictureId, Timeline, Unit, midpoint};
