//! How a search ranks vectors, and the best that it has found.

use crate::kernels::Partitions;
use crate::picture::Mv;

/// The price of vectors: lambda times the bits of their difference from the centre as se(v) (9.1.1).
#[derive(Clone, Copy)]
pub struct Price {
    pub(super) centre: Mv,
    pub(super) lambda: u32,
}

impl Price {
    #[inline(always)]
    pub fn of(self, mv: Mv) -> u32 {
        let half_bits = |difference: i16| (2 * u32::from(difference.unsigned_abs()) + 1).ilog2();
        let difference = mv - self.centre;
        self.lambda * 2 * (half_bits(difference.x) + half_bits(difference.y) + 1)
    }
}

/// Each partition's best vector so far, with its price, and its cost: the SAD plus that price.
#[derive(Clone, Copy)]
pub struct Leaders {
    pub cost: [u32; Partitions::COUNT],
    pub price: [u32; Partitions::COUNT],
    pub mv: [Mv; Partitions::COUNT],
}
