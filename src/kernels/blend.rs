//! What the temporal filter takes.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::Pyramid;
use crate::picture::{Mv, PaddedPlane};

/// A luma plane to be blended with its neighbours, where each of its 8x8 blocks is found in them.
#[derive(Clone)]
pub struct BlendTask {
    /// The picture.
    pub current: Arc<Pyramid>,
    /// One to [`MOST_NEIGHBOURS`](Self::MOST_NEIGHBOURS) of the same size.
    pub neighbours: Vec<Neighbour>,
    /// By macroblock.
    pub strengths: Vec<Strength>,
}

impl BlendTask {
    /// With no more, the weighted differences add up within 16 bits.
    pub const MOST_NEIGHBOURS: usize = 8;

    /// The answer, from the `rows` of the blended plane.
    pub(super) fn plane<'a>(&self, rows: impl Iterator<Item = &'a [u8]>) -> Arc<PaddedPlane> {
        let mut plane = PaddedPlane::new(self.current.layout(0));
        let (size, mut out) = (self.current.layout(0).size, plane.view_mut());
        rows.enumerate().for_each(|(y, row)| out.at(0, y as isize).row(0, size.width).copy_from_slice(row));
        out.extend_edges(0..size.height);
        Arc::new(plane)
    }
}

/// A picture to blend in.
#[derive(Clone)]
pub struct Neighbour {
    /// Its luma.
    pub picture: Arc<Pyramid>,
    /// About where each macroblock is in it.
    pub seeds: Vec<Mv>,
}

/// How one macroblock is blended.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Strength {
    /// The SAD of a block at which a match counts half, from 1 to [`MOST_TOLERANCE`](Self::MOST_TOLERANCE).
    pub tolerance: u16,
    /// What a perfect match counts, up to the block's own [`UNITY`](Self::UNITY). With 0 nothing is searched.
    pub weight: u8,
    /// A sample's difference counts in full up to two thirds of this, and not at all from twice this on. It is at most
    /// [`MOST_LIMIT`](Self::MOST_LIMIT).
    pub limit: u8,
}

impl Strength {
    /// The weight of the block itself.
    pub const UNITY: u8 = 64;
    /// The greatest `tolerance`.
    pub const MOST_TOLERANCE: u16 = 4095;
    /// The greatest `limit`.
    pub const MOST_LIMIT: u8 = 63;
}
