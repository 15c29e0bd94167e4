//! The destination of the warnings about settings and coding.

use std::fmt::Display;

use crate::warning::Warnings;

/// Adds warnings to the encoder's list, or discards them in a first pass. The second pass gives all those that apply to
/// the stream that is kept.
#[derive(Clone)]
pub struct WarningSink(Option<Warnings>);

impl WarningSink {
    /// A sink that discards every warning.
    pub const DISCARD: Self = Self(None);

    /// A sink that adds to `warnings`.
    pub fn new(warnings: &Warnings) -> Self {
        Self(Some(warnings.clone()))
    }

    /// Adds a warning, unless the sink discards them.
    pub fn add(&self, message: impl Display) {
        if let Some(warnings) = &self.0 {
            warnings.add(message);
        }
    }
}
