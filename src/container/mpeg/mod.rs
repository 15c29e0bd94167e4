//! MPEG-2 systems (ITU-T H.222.0): a demuxer for transport streams, and a repair of the clock that also serves program
//! streams.

mod clock;
mod continuous;
mod packets;
mod tables;
mod transport;

pub use clock::WRAP;
pub(super) use continuous::PACK_START;
pub use continuous::{System, copy_continuous};
pub(super) use packets::starts_like_transport_stream;
pub(super) use transport::{ONLY_DEPENDENT, open};
