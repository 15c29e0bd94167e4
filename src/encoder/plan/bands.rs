//! Prepares a picture for the kernel that makes proposals.
//!
//! That kernel reads reconstructed references. Waiting for whole ones would leave a chain of key pictures to one thread,
//! so a picture is asked for in bands, each as soon as its references have come far enough.

use std::ops::Range;
use std::sync::OnceLock;

use super::{MAX_REFERENCES, Plan, VECTOR_SLACK};
use crate::encoder::frame::rows_needed;
use crate::kernels::{Match, Proposals};
use crate::picture::Size;

/// The size below which a band is not made, in rows and in macroblocks. Its first row knows nothing of the motion above
/// it, so thin bands cost bits; and small ones are coded in less time than a GPU takes to answer.
const BAND_ROWS: usize = 16;
const BAND_MACROBLOCKS: usize = 1000;
/// How many quarter samples further up than its highest seed a band's matches may lie. A GPU interpolates that much.
const HEADROOM: i32 = 128;

/// Rows of macroblocks whose proposals are made together.
pub struct Band {
    /// Which.
    pub rows: Range<usize>,
    /// By link: the highest position of a match, in quarter samples.
    pub highest: [i32; MAX_REFERENCES],
    /// The kernel's answer, once it has come.
    pub proposals: OnceLock<Proposals>,
}

impl Plan {
    /// The band that holds row `y`; none in a picture without proposals.
    pub fn band(&self, y: usize) -> Option<&Band> {
        self.bands.iter().find(|band| band.rows.contains(&y))
    }

    /// Settles the seeds, the bands, and what each needs of the references.
    pub(super) fn divide_into_bands(&mut self, size: Size) {
        let mut seeds = std::mem::take(&mut self.seeds);
        for index in (0..size.area()).filter(|_| !self.found.is_empty()) {
            for found in self.found(index..index + 1).iter().filter(|found| found.matches[0] != Match::NONE) {
                seeds[usize::from(found.target)][index] = found.matches[0].mv;
            }
        }
        self.seeds = seeds;
        let count = (size.height / BAND_ROWS).min(size.area() / BAND_MACROBLOCKS).max(1);
        for band in 0..count {
            let rows = size.height * band / count..size.height * (band + 1) / count;
            let (mut needs, mut highest) = ([0; MAX_REFERENCES], [i32::MAX; MAX_REFERENCES]);
            for (y, link) in rows.clone().flat_map(|y| (0..self.seeds.len()).map(move |link| (y, link))) {
                let row = y * size.width..(y + 1) * size.width;
                let (mut up, mut down) = (0, 0);
                for (seed, direction) in self.seeds[link][row.clone()].iter().zip(&self.directions[row]) {
                    let part = seed.y * (direction.links >> link & 1) as i16;
                    (up, down) = (up.min(part), down.max(part));
                }
                needs[link] = needs[link].max(rows_needed(y, down.saturating_add(VECTOR_SLACK), size.height) as u16);
                highest[link] = highest[link].min(64 * y as i32 + i32::from(up) - HEADROOM);
            }
            self.needs.resize(rows.end, needs);
            self.bands.push(Band { rows, highest, proposals: OnceLock::new() });
        }
    }
}
