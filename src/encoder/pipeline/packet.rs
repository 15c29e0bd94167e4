//! What the encoder gives back.

use crate::encoder::code::PictureReport;

/// All views of one instant, coded. Packets come in decoding order; their bytes, joined, are an Annex B stream.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Packet {
    /// NAL units with start codes. A key packet starts with the parameter sets.
    pub data: Vec<u8>,
    /// The instant's number in the order of pushing, from 0.
    pub frame: u64,
    /// Whether decoding can start here.
    pub is_key: bool,
    /// One for each view, in the order of pushing.
    pub pictures: Vec<PictureReport>,
}
