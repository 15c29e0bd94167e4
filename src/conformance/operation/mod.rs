//! Runs each operation point through its level, its CPBs and its DPB.

mod cpb;
mod dpb;
mod hrd;
mod levels;
mod limits;
mod output;
mod point;
mod run;
mod time;

pub use cpb::{Bucket, Buffer};
pub use levels::Level;
pub use limits::{Allowance, RAW_MB_BYTES};
pub use point::Point;

use super::pictures::Decoded;
use super::report::Log;
use super::stream::AccessUnit;
use run::Run;

/// The operation points of the current sequence, the base view first.
#[derive(Default)]
pub struct Operations {
    runs: Vec<(Point, Run)>,
}

impl Operations {
    /// Takes the parameter sets of `unit`, and gives the name of the level of all its views. A point that the previous
    /// sequence had too keeps its buffers.
    pub fn activate(&mut self, unit: &AccessUnit, log: &mut Log) -> Option<&'static str> {
        let mut runs = Vec::new();
        for point in Point::all_of(unit, log) {
            log.scope = point.scope.clone();
            point.level.into_iter().for_each(|level| limits::check_sequence(&point, level, unit, log));
            let run = match self.runs.iter().position(|(old, _)| old.kind == point.kind) {
                Some(index) => {
                    let (old, run) = self.runs.swap_remove(index);
                    run.continued(&old, &point, log)
                }
                None => Run::default(),
            };
            runs.push((point, run));
        }
        self.finish(log);
        self.runs = runs;
        Some(self.runs[usize::from(unit.pictures.len() > 1)].0.level?.name)
    }

    /// `decoded` has an entry for each picture of `unit`.
    pub fn add(&mut self, unit: &AccessUnit, decoded: &[Decoded], log: &mut Log) {
        let of_base = self.runs.first().and_then(|(base, _)| hrd::ticks_shown(base, unit));
        let of_structure = if unit.pictures[0].header().field.is_some() { 1 } else { 2 };
        for (point, run) in &mut self.runs {
            log.scope = point.scope.clone();
            let ticks = hrd::ticks_shown(point, unit).or(of_base).unwrap_or(of_structure);
            run.add(point, unit, decoded, ticks, log);
        }
    }

    pub fn finish(&mut self, log: &mut Log) {
        for (point, mut run) in self.runs.drain(..) {
            log.scope = point.scope;
            run.stop_clock(log);
        }
    }
}
