//! The encoder's pipeline: schedules look-ahead windows, kernel calls and macroblock rows on the threads, and assembles
//! packets.

mod backlog;
mod depth;
mod dispatch;
mod input;
mod journal;
mod packet;
mod proposer;
mod resources;
mod scheduler;
mod search_hints;
mod signalled;
mod stage;
mod stream;
mod synthesis;
mod temporal_filter;

pub use backlog::Backlog;
pub use depth::DepthCoder;
pub use input::InputJobs;
#[cfg(test)]
pub use journal::{BandRecord, Row};
pub use journal::{History, Journal, Step};
pub use packet::Packet;
pub use proposer::CallLimits;
pub use resources::Resources;
pub use scheduler::{Wait, max_pictures_in_progress};
pub use signalled::Signalled;
pub use stream::{Content, Pipeline};
