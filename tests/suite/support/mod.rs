//! What the tests share.

pub mod clip;
pub mod coded;
pub mod decoding;
pub mod nal;
pub mod needs;
pub mod peers;
mod run;

pub use run::{Run, polyview};
