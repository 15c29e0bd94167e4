//! One macroblock's plan in the making, and what may narrow it.

use arrayvec::ArrayVec;

use super::modes::{Modes, Provisos};
use crate::encoder::frame::FineQp;
use crate::kernels::{Partitions, SearchJob};

/// The most distinct pictures that one picture predicts from: four in time, four views, and a synthesised one.
pub const MAX_REFERENCES: usize = 9;

/// What is to be done for one macroblock.
#[derive(Default)]
pub struct BlockPlan {
    /// Its number in raster order.
    pub index: usize,
    /// Its column and row.
    pub place: (usize, usize),
    /// The quality that it is to have.
    pub qp: FineQp,
    /// The links to try, one bit each.
    pub links: u16,
    /// Those of them whose vector is beyond doubt, so that a short walk is search enough.
    pub settled: u16,
    /// The searches. Those of one target stay together, and may share its partitions out among them.
    pub jobs: ArrayVec<SearchJob, { 2 * MAX_REFERENCES * Partitions::COUNT }>,
    /// The modes to try. Jobs lose the partitions that these do not need.
    pub modes: Modes,
    /// The modes that are left out as well if a reference turns out to be coded simply there.
    pub provisos: Provisos,
    /// Samples that planners have compared, in all macroblocks so far.
    pub compared: u64,
}

/// A way of saving work.
pub trait Planner {
    /// Takes jobs, range, partitions or modes from `block`, or centres its jobs better.
    fn narrow(&self, block: &mut BlockPlan);
}
