//! The dispatches of [`Kernels::search`](crate::kernels::Kernels::search).

use super::Task;
use super::batch::{Batch, SUBMISSION_WORK, Ticket};
use super::shader::{self, Outcome, Searching};
use crate::kernels::host::Host;
use crate::kernels::pending::Promise;
use crate::kernels::{Match, Partitions, Pattern, Reach, SearchJob, SearchResult, SearchTask};

/// The most workgroups in one direction that WebGPU's default limits allow.
const MAX_GROUPS: usize = 65_535;
/// The jobs that share a workgroup of `search_walk`.
const WALKING_TEAMS: usize = 4;

impl Task for SearchTask {
    type Output = SearchResult;
    /// For each dispatch, the indices of its jobs and their outcomes.
    type Tickets = Vec<(Vec<usize>, Ticket<Outcome>)>;

    /// A dispatch binds one target, so the jobs are sorted by theirs.
    fn record(&self, batch: &mut Batch<'_>) -> Self::Tickets {
        let mut by_target = vec![Vec::new(); self.targets.len()];
        for (index, job) in self.jobs.iter().enumerate() {
            by_target[usize::from(job.target)].push(index);
        }
        let (pattern, shader, jobs_in_group) = match self.pattern {
            Pattern::Seeded => (0, shader::SEARCH_WALK, WALKING_TEAMS),
            Pattern::Diamond => (1, shader::SEARCH_WALK, WALKING_TEAMS),
            Pattern::TestZone => (2, shader::SEARCH_WIDE, 1),
            Pattern::Full => (3, shader::SEARCH_WIDE, 1),
        };
        let searching =
            Searching { pattern, lambda: self.lambda.into(), sub_sample: self.sub_sample.into(), padding: 0 };
        let searching = batch.uniform(searching);
        let mut tickets = Vec::new();
        for (target, indices) in self.targets.iter().zip(by_target) {
            let Some(work) = indices.iter().map(|&index| work(self.pattern, &self.jobs[index])).max() else { continue };
            let matching = batch.matching(&self.current, target);
            for indices in indices.chunks(((SUBMISSION_WORK / work) as usize).min(MAX_GROUPS)) {
                let mut jobs: Vec<SearchJob> = indices.iter().map(|&index| self.jobs[index]).collect();
                // Spare teams repeat a job, and their outcomes are not read.
                jobs.resize(jobs.len().next_multiple_of(jobs_in_group), jobs[jobs.len() - 1]);
                let outcomes = batch.result(jobs.len());
                let bindings = [&matching[..], &[searching.clone(), batch.input(&jobs), outcomes.binding()]].concat();
                batch.dispatch(shader, &bindings, [jobs.len() / jobs_in_group, 1], work * jobs.len() as u64);
                tickets.push((indices.to_vec(), outcomes));
            }
        }
        tickets
    }

    fn read(&self, tickets: &Self::Tickets, results: &[u8]) -> SearchResult {
        let mut result = SearchResult {
            winners: vec![[Match::NONE; Partitions::COUNT]; self.jobs.len()],
            ..SearchResult::default()
        };
        for (&index, outcome) in tickets.iter().flat_map(|(indices, own)| indices.iter().zip(own.read(results))) {
            result.winners[index] = outcome.winners;
            result.compared += 64 * u64::from(outcome.compared);
        }
        result
    }

    fn start_on_cpu(host: &Host, tasks: Vec<Self>, promise: Promise<Vec<SearchResult>>) {
        host.start_search(tasks, promise);
    }
}

/// A generous guess at the samples that a job compares.
fn work(pattern: Pattern, job: &SearchJob) -> u64 {
    let Reach { x, y } = job.reach.in_search();
    let window = u64::from(2 * x + 1) * u64::from(2 * y + 1);
    let positions = match pattern {
        Pattern::Seeded | Pattern::Diamond => 0,
        Pattern::TestZone => 512 + window / 25,
        Pattern::Full => window,
    };
    256 * (128 + positions)
}
