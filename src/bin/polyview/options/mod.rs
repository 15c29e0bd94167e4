//! The options that several commands take.

mod encoder;
mod input;
mod loss;
mod machine;
mod values;

pub use encoder::EncoderOptions;
pub use input::{InputOptions, OpenInput};
pub use loss::Pattern;
pub use machine::MachineOptions;
pub use values::{one_of, scene_size, share};
