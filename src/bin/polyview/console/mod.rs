//! The user's terminal: signals from it, and what several commands print on it.

pub mod interrupt;
pub mod processor;
pub mod progress;
