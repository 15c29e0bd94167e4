//! What the commands that measure and check share. Unlike the layers below, it reaches past the library's public API.

mod loss;
#[cfg(feature = "gpu")]
mod processor;
mod stream;

pub use loss::Pattern;
#[cfg(feature = "gpu")]
pub use processor::describe_cpu;
pub use stream::{each_picture, open_stream};
