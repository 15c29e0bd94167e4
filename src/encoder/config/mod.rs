//! Encoder configuration: settings, presets, tunes, and their validation.

pub mod bluray;
mod check;
mod error;
mod packed;
mod preset;
mod settings;
mod tune;
mod warnings;

pub use error::EncodeError;
pub use packed::as_coded;
pub use preset::{Effort, IntraEffort};
pub use settings::{
    EncoderSettings, Entropy, GridOrder, Method, Preset, RateControl, RateLimit, Search, StreamFormat, Tune, Tuning,
    Weighting,
};
pub use tune::{AdaptiveQuantisation, TuneParameters};
pub use warnings::WarningSink;
