//! What the tests share.

pub mod clip;
pub mod needs;
pub mod peers;
mod run;

pub use run::{Run, polyview};
