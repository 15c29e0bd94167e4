//! The interface of every container's reader.

use super::TrackInfo;
use crate::error::Error;
use crate::picture::Seconds;

/// The largest packet: above the 125 MB of the largest coded picture buffer that any level has.
pub(super) const MAX_PACKET_BYTES: u64 = 256 << 20;
/// The most coded data that is buffered while waiting for the other view or for a parameter set.
pub(super) const MAX_WAITING_BYTES: usize = 128 << 20;

/// Reads the packets of one video track.
pub(super) trait Demuxer: Send {
    /// The next packet in decoding order, or `None` after the last. A file that ends too early gives a [`cut_off`] error.
    fn next(&mut self) -> Result<Option<Packet>, Error>;

    /// Lists the packets that follow those of the last call, without reading their data and without disturbing
    /// [`next`](Self::next).
    fn list_packets(&mut self) -> Result<Listing, Error> {
        Ok(Listing::default())
    }

    /// Goes to a packet that has been listed as a keyframe.
    fn seek(&mut self, _key: KeyId) -> Result<(), Error> {
        Err(Error::unsupported("has no index to seek by"))
    }
}

/// A demuxer, and what its container says of the track.
pub(super) type Opened = (TrackInfo, Box<dyn Demuxer>);

/// A demuxer's own number for a keyframe.
pub(super) type KeyId = usize;

/// A piece of a stream: usually a picture or an access unit.
#[derive(Clone, Debug, Default)]
pub struct Packet {
    /// NAL units with start codes.
    pub data: Vec<u8>,
    /// The presentation time of the first picture that starts in the packet, before any edit list applies.
    pub time: Option<Seconds>,
    /// Whether the container marks the packet as a keyframe.
    pub is_key: bool,
    /// Whether the container has lost something just before the packet.
    pub follows_damage: bool,
    /// The decoding time, which pairs the views of two transport streams.
    pub(super) decoding_time: Option<Seconds>,
}

/// The timestamps of a run of packets.
#[derive(Default)]
pub(super) struct Listing {
    /// The packets in decoding order.
    pub packets: Vec<ListedPacket>,
    /// Whether each packet is exactly one picture, and none has been passed over. Otherwise the times are a sample that
    /// serves only to measure the frame rate.
    pub is_exact: bool,
    /// The position in the file at which the next listing starts, or `None` if this is the last.
    pub continues_at: Option<u64>,
}

/// One packet of a [`Listing`].
pub(super) struct ListedPacket {
    pub time: Seconds,
    /// How long the picture is shown, if the container states it.
    pub duration: Option<Seconds>,
    /// Set for a keyframe, and for the track's first packet.
    pub key: Option<KeyId>,
}

/// The error for a file that ends in the middle of something.
pub(super) fn cut_off(inside: &str) -> Error {
    Error::truncated(format!("is cut off inside {inside}"))
}
