//! What the caller asks for: settings, presets, and their checks.

pub mod bluray;
mod check;
mod error;
mod preset;
mod settings;

pub use error::EncodeError;
pub use preset::{Effort, IntraEffort};
pub use settings::{
    EncoderSettings, Entropy, GridOrder, Method, Preset, RateControl, RateLimit, Search, StreamFormat, Tuning,
    Weighting,
};
