//! What runs when: windows of instants, calls of the kernels, and rows of pictures on the threads.

mod depth;
mod dispatch;
mod packet;
mod scheduler;
mod search_hints;
mod signalled;
mod synthesis;
mod windows;

pub use depth::DepthCoder;
pub use packet::Packet;
pub use signalled::Signalled;
pub use windows::{Content, Pipeline};
