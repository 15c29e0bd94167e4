//! `clcmvc`: prunes references, modes and effort by the look-ahead, and by how the neighbouring view is coded a few rows
//! ahead. Its three range rules are `pdv`, `smcc` and `homogeneity`, which it switches on.
//!
//! The neighbour is blind to what only this view sees. So its verdicts stand only if the look-ahead's cost here is low
//! enough for them to be believable. All costs are in quantiser steps.

use crate::encoder::frame::step_size;
use crate::encoder::plan::block::{BlockPlan, Planner};
use crate::encoder::plan::context::Context;
use crate::encoder::plan::job;
use crate::encoder::plan::modes::{Modes, Provisos};

/// The costs below which the look-ahead's vectors are taken as they are, and below which a walk from them will do.
const QUIET_COST: f32 = 3.0;
const CALM_COST: f32 = 16.0;
/// How far the search strays from the others, in samples.
const RANGE: u16 = 16;
/// The costs below which no division pays whatever the neighbour does, nor one below 8x8, nor the preset's whole effort.
const FLAT_COST: f32 = 4.0;
const SMOOTH_COST: f32 = 8.0;
const SIMPLE_COST: f32 = 32.0;
/// The cost below which partitions keep the direction and the references of the whole macroblock.
const REFERENCE_COST: f32 = 6.0;
/// The costs below which the neighbour is trusted if it divides nothing, and if it divides into no more than halves.
const WHOLE_COST: f32 = 10.0;
const HALVES_COST: f32 = 12.0;

pub struct Clcmvc<'a>(pub Context<'a>);

impl Planner for Clcmvc<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        let (index, picture) = (block.index, self.0.picture);
        let Some((best_link, single)) = picture.best_link(index) else { return };
        let cost =
            picture.pair_costs.get(index).map_or(single, |&pair| pair.min(single)) as f32 / step_size(block.qp.get());
        let below = |bound: f32, modes: Modes| if cost < bound { modes } else { Modes::NONE };
        let needless = below(FLAT_COST, Modes::DIVIDED)
            | below(SMOOTH_COST, Modes::SUB_8X8)
            | below(SIMPLE_COST, Modes::THOROUGHLY)
            | below(REFERENCE_COST, Modes::OTHER_REFERENCES);
        block.modes = block.modes.without(needless);
        block.provisos = Provisos {
            skipped: Modes::DIVIDED,
            whole: below(WHOLE_COST, Modes::DIVIDED),
            halved: below(HALVES_COST, Modes::QUADRANTS) | Modes::SUB_8X8 | Modes::THOROUGHLY,
        };

        let outdone = (0..picture.links.len()).filter(|&link| link != best_link && picture.is_behind_another(link));
        block.links = outdone.fold(block.links, |links, link| links & !(1 << link));
        block.jobs.retain(|job| block.links >> job.target & 1 != 0);
        block.settled |= if cost < CALM_COST { u16::MAX } else { 0 };
        for job in &mut block.jobs {
            match cost < QUIET_COST {
                true => job::fix(job, job.centre),
                false => job::limit_range(job, RANGE),
            }
        }
    }
}
