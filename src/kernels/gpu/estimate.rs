//! The dispatches of [`Kernels::estimate`](crate::kernels::Kernels::estimate).

use super::Task;
use super::batch::{Batch, Binding, Ticket};
use super::shader::{self, Tiles, Tracking};
use crate::kernels::host::Host;
use crate::kernels::pending::Promise;
use crate::kernels::pyramid::COARSEST;
use crate::kernels::{Brightness, Estimate, EstimateTask, Match, Reach, Target};
use crate::picture::Size;

/// The most samples that a block compares in any pass but the scan.
const PASS_WORK: u64 = 36 * 64;

pub struct Tickets {
    fields: Vec<Tracked>,
    pair: Option<Ticket<u32>>,
    intra: Option<Ticket<u32>>,
}

struct Tracked {
    matches: Ticket<Match>,
    /// Blocks compared.
    tried: Ticket<u32>,
    tiles: Binding,
}

impl Task for EstimateTask {
    type Output = Estimate;
    type Tickets = Tickets;

    fn record(&self, batch: &mut Batch<'_>) -> Tickets {
        let blocks = self.current.macroblocks();
        let work = PASS_WORK * blocks.area() as u64;
        let fields: Vec<_> = self.targets.iter().map(|(target, reach)| track(self, target, *reach, batch)).collect();
        let pair = self.pair.map(|[first, second]| {
            let costs = batch.result(blocks.area());
            let bindings = [fields[first].tiles.clone(), fields[second].tiles.clone(), costs.binding()];
            batch.dispatch(shader::PAIR, &bindings, [blocks.area().div_ceil(64), 1], work);
            costs
        });
        let intra = self.intra.then(|| {
            let costs = batch.result(blocks.area());
            let itself = Target { picture: self.current.clone(), brightness: Brightness::SAME };
            let [matching, current, other] = batch.matching(&self.current, &itself, 1);
            batch.dispatch(shader::INTRA, &[matching, current, other, costs.binding()], groups_for(blocks), work);
            costs
        });
        Tickets { fields, pair, intra }
    }

    fn read(&self, tickets: &Tickets, results: &[u8]) -> Estimate {
        let costs = |ticket: &Option<Ticket<u32>>| ticket.as_ref().map_or(Vec::new(), |own| own.read(results).to_vec());
        let (pair, intra) = (costs(&tickets.pair), costs(&tickets.intra));
        let tried: u64 = tickets.fields.iter().map(|field| u64::from(field.tried.read(results)[0])).sum();
        let fields = tickets.fields.iter().map(|field| field.matches.read(results).to_vec()).collect();
        Estimate { fields, compared: 64 * (tried + pair.len() as u64), pair, intra }
    }

    fn start_on_cpu(host: &Host, tasks: Vec<Self>, promise: Promise<Vec<Estimate>>) {
        host.start_estimate(tasks, promise);
    }
}

/// Workgroups of 8x8 invocations, one for each block.
pub fn groups_for(blocks: Size) -> [usize; 2] {
    [blocks.width.div_ceil(8), blocks.height.div_ceil(8)]
}

fn track(task: &EstimateTask, target: &Target, reach: Reach, batch: &mut Batch<'_>) -> Tracked {
    let count = task.current.macroblocks().area();
    let tracked =
        Tracked { matches: batch.result(count), tried: batch.result(1), tiles: batch.scratch::<Tiles>(count) };
    let Reach { x, y } = reach.at_coarsest_level();
    let refinements = task.refinements.min(2).into();
    let tracking = batch.uniform(Tracking { reach: [x.into(), y.into()], refinements, padding: 0 });
    let (mut before, mut field) = (batch.scratch::<Match>(count), batch.scratch::<Match>(count));

    let walks = (1..COARSEST).rev().flat_map(|level| [(shader::DESCEND, level), (shader::SPREAD, level)]);
    for (shader, level) in [(shader::SCAN, COARSEST)].into_iter().chain(walks).chain([(shader::FINISH, 1)]) {
        let blocks = task.current.blocks(level);
        let (groups, work) = match level {
            COARSEST => ([blocks.width, blocks.height], 64 * u64::from(2 * x + 1) * u64::from(2 * y + 1)),
            _ => (groups_for(blocks), PASS_WORK),
        };
        let out = if shader.entry == shader::FINISH.entry { tracked.matches.binding() } else { field.clone() };
        let own = [tracking.clone(), before.clone(), out, tracked.tried.binding(), tracked.tiles.clone()];
        let bindings = [&batch.matching(&task.current, target, level)[..], &own].concat();
        batch.dispatch(shader, &bindings, groups, work * blocks.area() as u64);
        (before, field) = (field, before);
    }
    tracked
}
