//! The pixel-heavy, picture-sized operations, behind one trait with three implementations that agree bit for bit.

mod motion;

pub use motion::*;
