//! The options that several commands take.

mod encoder;
mod input;
mod machine;
mod output;
mod stream;
mod values;

pub use encoder::EncoderOptions;
pub use input::InputOptions;
pub use machine::MachineOptions;
pub use output::OutputOptions;
pub use stream::StreamOptions;
pub(crate) use values::explained;
pub use values::{one_of, scene_size, share, with_help};
