//! The data that the encoder's stages pass on: source pictures, reconstructions, mode decisions and quantiser tables.

mod aq;
mod decisions;
mod input;
mod noise;
mod pixels;
mod properties;
mod quantiser;
mod reconstruction;
mod reference;
mod source;
mod variance;

pub use aq::AqTables;
pub use decisions::{Decisions, ModeClass};
pub use input::InputConverter;
pub use noise::heavy_noise;
pub use pixels::Pixels;
pub use properties::FrameClock;
pub(crate) use properties::FrameProperties;
pub use quantiser::{FineQp, Lambda, MAX_QP, QP_PER_LAMBDA_DOUBLING, Step, Steps, TABLES, Tables, log2, step_size};
pub use reconstruction::{Reconstruction, ReconstructionWriter};
pub use reference::{ReferenceView, inverse_brightness, max_reference_y, rows_needed};
pub use source::Source;
pub use variance::BlockVariance;
