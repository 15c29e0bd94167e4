//! `geometric`: depth and cameras say where a block lies in another view, so the search need only correct them.

use super::depth_guide::DepthGuide;
use crate::encoder::plan::block::{BlockPlan, Planner};
use crate::encoder::plan::job;
use crate::h264::macroblock::Block;
use crate::kernels::SearchJob;

/// What is left for errors of depth and calibration, in samples.
const DEPTH_GUIDED_RANGE: u16 = 10;
/// A partition that projects within this many quarter samples of the whole macroblock shares its search.
const SHARED_WITHIN: u32 = 8;

/// Centres each partition's search where its mean depth projects in the reference view.
pub struct Geometric<'a>(pub &'a DepthGuide<'a>);

impl Planner for Geometric<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        let is_open = |job: &SearchJob, settled: u16| self.0.covers(job.target) && settled >> job.target & 1 == 0;
        let settled = block.settled;
        if !block.jobs.iter().any(|job| is_open(job, settled)) {
            return;
        }
        job::divide(block, |job, partition| {
            if !is_open(job, settled) {
                return;
            }
            let project = |block: Block| self.0.disparity(job.target.into(), (job.mb_x.into(), job.mb_y.into()), block);
            let (Some(whole), Some(own)) = (project(Block::WHOLE), project(partition)) else { return };
            job::recentre(job, if (own - whole).length() <= SHARED_WITHIN { whole } else { own }, DEPTH_GUIDED_RANGE);
        });
    }
}
