//! Plays an encode's history through on a machine that need not exist.
//!
//! A free core takes, in this order: the caller's own work, a job of the pool or of a kernel, and the next row of the
//! oldest picture that can go on. Those are the pipeline's own rules, as are the limits on pictures in the making.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use crate::encoder::{History, Step, pictures_in_the_making};

/// The length of the jobs that the CPU backends cut a kernel call into.
const KERNEL_JOB: Duration = Duration::from_millis(1);

/// A computer.
#[derive(Clone, Copy, Debug)]
pub struct Machine {
    /// Each as fast as the one that was measured; at least 1.
    pub cores: usize,
    /// Without one, the kernels run on the cores.
    pub gpu: Option<GpuModel>,
}

/// A GPU that runs one call at a time. The times of the whole encode are shared among its calls as their CPU times are.
#[derive(Clone, Copy, Debug)]
pub struct GpuModel {
    /// What the GPU takes for all calls.
    pub compute: Duration,
    /// What a core takes to stage their input and to fetch their results.
    pub feeding: Duration,
    /// How much later than its computing alone would allow each call's result arrives.
    pub round_trip: Duration,
}

/// What ends at some moment.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Task {
    /// The caller's work, or a job that it waits for.
    Steering,
    /// A job of a kernel call, or the feeding of one.
    Kernel(usize),
    /// The way of a call through the GPU. This alone takes no core.
    Gpu(usize),
    /// The next row of a picture.
    Row(usize),
}

#[derive(Clone, Copy, Default)]
struct Progress {
    rows: usize,
    is_busy: bool,
}

struct Simulation<'a> {
    history: &'a History,
    calls: &'a [Duration],
    /// The CPU time of all calls.
    kernel_time: Duration,
    machine: Machine,
    now: Duration,
    free_cores: usize,
    gpu_free_at: Duration,
    running: BinaryHeap<Reverse<(Duration, Task)>>,
    /// What waits for a core, rows aside.
    queue: VecDeque<(Task, Duration)>,
    next_step: usize,
    /// The unfinished tasks of the caller's current step, and of each kernel call.
    steering: usize,
    open_tasks: Vec<usize>,
    /// Of the pictures submitted so far.
    progress: Vec<Progress>,
    /// Those that are not done, oldest first.
    unfinished: Vec<usize>,
}

/// How long the encode of `history`, whose kernel `calls` took these CPU times, would take on `machine`.
pub fn project(history: &History, calls: &[Duration], machine: Machine) -> Duration {
    let mut simulation = Simulation {
        history,
        calls,
        kernel_time: calls.iter().sum(),
        machine,
        now: Duration::ZERO,
        free_cores: machine.cores,
        gpu_free_at: Duration::ZERO,
        running: BinaryHeap::new(),
        queue: VecDeque::new(),
        next_step: 0,
        steering: 0,
        open_tasks: vec![0; calls.len()],
        progress: Vec::new(),
        unfinished: Vec::new(),
    };
    loop {
        simulation.steer();
        simulation.fill_cores();
        let Some(Reverse((time, task))) = simulation.running.pop() else { return simulation.now };
        simulation.now = time;
        simulation.finish(task);
    }
}

impl Simulation<'_> {
    /// Takes the caller's steps until one must be waited for.
    fn steer(&mut self) {
        while let Some(step) = self.history.steps.get(self.next_step).filter(|_| self.steering == 0) {
            match *step {
                Step::Work(time) => {
                    self.queue.push_front((Task::Steering, time));
                    self.steering = 1;
                }
                Step::Jobs(ref times) => {
                    self.queue.extend(times.iter().map(|&time| (Task::Steering, time)));
                    self.steering = times.len();
                }
                Step::Call(call) => self.call(call),
                Step::Submit => {
                    self.unfinished.push(self.progress.len());
                    self.progress.push(Progress::default());
                }
                Step::Await(call) if self.open_tasks[call] > 0 => return,
                Step::AwaitRoom(backlog) if self.unfinished.len() > backlog.pictures(self.machine.cores) => return,
                Step::Await(_) | Step::AwaitRoom(_) => {}
            }
            self.next_step += 1;
        }
    }

    fn call(&mut self, call: usize) {
        let (jobs, time) = match self.machine.gpu {
            Some(gpu) => (1, self.share(call, gpu.feeding)),
            None => (self.calls[call].div_duration_f64(KERNEL_JOB) as u32 + 1, self.calls[call]),
        };
        self.queue.extend((0..jobs).map(|_| (Task::Kernel(call), time / jobs)));
        self.open_tasks[call] = jobs as usize;
    }

    /// The part of `total` that falls to `call`.
    fn share(&self, call: usize, total: Duration) -> Duration {
        total.mul_f64(self.calls[call].div_duration_f64(self.kernel_time.max(Duration::from_nanos(1))))
    }

    fn fill_cores(&mut self) {
        while self.free_cores > 0
            && let Some((task, time)) = self.queue.pop_front().or_else(|| self.start_row())
        {
            self.free_cores -= 1;
            self.running.push(Reverse((self.now + time, task)));
        }
    }

    fn start_row(&mut self) -> Option<(Task, Duration)> {
        let has_started = |picture: usize| self.progress[picture].rows > 0 || self.progress[picture].is_busy;
        let started = self.unfinished.iter().filter(|&&picture| has_started(picture)).count();
        let has_room = started < pictures_in_the_making(self.machine.cores);
        let next_row = |picture: usize| &self.history.pictures[picture][self.progress[picture].rows];
        let can_go_on = |&picture: &usize| {
            let is_ready =
                next_row(picture).needs.iter().all(|&(reference, rows)| self.progress[reference].rows >= rows);
            let is_admitted = has_room || picture == self.unfinished[0] || has_started(picture);
            is_ready && is_admitted && !self.progress[picture].is_busy
        };
        let picture = self.unfinished.iter().copied().find(can_go_on)?;
        let time = next_row(picture).time;
        self.progress[picture].is_busy = true;
        Some((Task::Row(picture), time))
    }

    fn finish(&mut self, task: Task) {
        self.free_cores += usize::from(!matches!(task, Task::Gpu(_)));
        match (task, self.machine.gpu) {
            (Task::Steering, _) => self.steering -= 1,
            (Task::Kernel(call), Some(gpu)) => {
                self.gpu_free_at = self.gpu_free_at.max(self.now) + self.share(call, gpu.compute);
                self.running.push(Reverse((self.gpu_free_at + gpu.round_trip, Task::Gpu(call))));
            }
            (Task::Kernel(call) | Task::Gpu(call), _) => self.open_tasks[call] -= 1,
            (Task::Row(picture), _) => {
                let rows = self.progress[picture].rows + 1;
                self.progress[picture] = Progress { rows, is_busy: false };
                self.unfinished.retain(|&other| other != picture || rows < self.history.pictures[picture].len());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoder::{Backlog, Row};

    const MS: Duration = Duration::from_millis(1);

    /// Pictures of four rows of 1 ms, each row needing the next one of the picture before.
    fn chain(count: usize) -> History {
        let row = |picture: usize, y: usize| Row {
            time: MS,
            needs: Vec::from_iter(picture.checked_sub(1).map(|before| (before, (y + 2).min(4)))),
        };
        let pictures = (0..count).map(|picture| (0..4).map(|y| row(picture, y)).collect()).collect();
        History { steps: vec![Step::Submit; count], pictures }
    }

    #[test]
    fn rows_wait_for_their_references_and_for_cores() {
        let on = |cores| project(&chain(3), &[], Machine { cores, gpu: None });
        assert_eq!([on(1), on(2), on(16)], [12 * MS, 8 * MS, 8 * MS]);
    }

    #[test]
    fn the_caller_waits_for_room() {
        let mut history = chain(2);
        history.steps = vec![Step::Submit, Step::AwaitRoom(Backlog::NONE), Step::Work(3 * MS), Step::Submit];
        assert_eq!(project(&history, &[], Machine { cores: 4, gpu: None }), 11 * MS);
    }

    #[test]
    fn calls_share_the_cores_or_queue_on_the_gpu_and_overlap_their_round_trips() {
        let steps = vec![Step::Call(0), Step::Call(1), Step::Await(0), Step::Await(1), Step::Jobs(vec![MS; 4])];
        let (history, calls) = (History { steps, pictures: Vec::new() }, [10 * MS, 30 * MS]);
        let milliseconds = |gpu| project(&history, &calls, Machine { cores: 2, gpu }).as_secs_f64() * 1000.0;
        assert!((22.0..23.0).contains(&milliseconds(None)), "{}", milliseconds(None));
        // The first is fed for 1 ms; then 2 + 6 of computing, one round trip, and the jobs.
        let gpu = GpuModel { compute: 8 * MS, feeding: 4 * MS, round_trip: 5 * MS };
        assert!((milliseconds(Some(gpu)) - 16.0).abs() < 0.001, "{}", milliseconds(Some(gpu)));
    }
}
