//! What the macroblocks of a slice are decoded with.

use super::List;
use super::scales::Scales;
use crate::cpu::Cpu;
use crate::h264::syntax::{Pps, SliceHeader, Sps};

/// What stays the same throughout a slice.
pub struct Slice<'a> {
    pub cpu: Cpu,
    /// Its place among the picture's slices.
    pub number: u32,
    pub sps: &'a Sps,
    pub pps: &'a Pps,
    pub header: &'a SliceHeader,
    pub lists: &'a [List; 2],
    /// The index of the synthesised picture in list 0.
    pub synthesised: Option<u8>,
    pub poc: i32,
    pub scales: &'a Scales,
}
