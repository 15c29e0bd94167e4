//! `ivms`: parts of a macroblock at one depth share a disparity, so it is divided only along changes of depth.

use super::depth_guide::DepthGuide;
use crate::encoder::plan::block::{BlockPlan, Planner};
use crate::encoder::plan::modes::Modes;
use crate::h264::macroblock::Block;

/// Mean depths count as equal if they round to the same multiple of this.
const DEPTH_STEP: u16 = 10;

/// Quadrants whose projections differ by more quarter samples than this are searched apart, whatever their depth.
const SAME_DISPARITY: u32 = 2;

/// Selects the partitions that are searched in other views.
pub struct Ivms<'a>(pub &'a DepthGuide<'a>);

impl Planner for Ivms<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        let Some(place) = block.jobs.first().map(|job| (job.mb_x.into(), job.mb_y.into())) else { return };
        let [a, b, c, d] =
            Block::QUADRANTS.map(|quadrant| (u16::from(self.0.mean(place, quadrant)) + DEPTH_STEP / 2) / DEPTH_STEP);
        let (rows, columns) = ([a == b, c == d], [a == c, b == d]);
        let mut modes = Modes::WHOLE;
        if rows != [true; 2] || columns != [true; 2] {
            let wanted = [
                (rows.contains(&true), Modes::HALVES_16X8),
                (columns.contains(&true), Modes::HALVES_8X16),
                (rows != [true; 2] && columns != [true; 2], Modes::QUADRANTS),
            ];
            modes = wanted.into_iter().filter(|&(wanted, _)| wanted).fold(modes, |modes, (_, mode)| modes | mode);
        }
        for job in block.jobs.iter_mut().filter(|job| self.0.covers(job.target)) {
            // Between wide or converging cameras, one step of depth can span several samples of disparity.
            let [first, rest @ ..] = Block::QUADRANTS
                .map(|quadrant| self.0.disparity(job.target.into(), place, quadrant).unwrap_or_default());
            let slanted = rest.into_iter().any(|other| (other - first).length() > SAME_DISPARITY);
            job.partitions = job.partitions & if slanted { modes | Modes::QUADRANTS } else { modes }.partitions();
        }
    }
}
