//! The thread pool for frame-level parallel decoding.
//!
//! Jobs start in decoding order and wait only for earlier ones, so the oldest can always proceed.

use std::sync::mpsc::{self, Receiver, Sender, SyncSender, TryRecvError};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use super::error::{DecodeError, Stop};
use super::picture::{Job, Workspace};
use crate::cpu::Cpu;
use crate::kernels::catch_panic;

type Outcome = Result<(), Stop>;
type Task = (Job, SyncSender<Outcome>);

/// The result of a job, which may still be running.
pub enum JobHandle {
    Done(Outcome),
    Running(Mutex<Receiver<Outcome>>),
}

const PANICKED: &str = "a decoding thread panicked";

impl JobHandle {
    /// Whether [`wait`](Self::wait) would not block: the job has ended, or its thread has panicked.
    pub fn is_done(&mut self) -> bool {
        let Self::Running(receiver) = self else { return true };
        match receiver.get_mut().expect(PANICKED).try_recv() {
            Ok(outcome) => {
                *self = Self::Done(outcome);
                true
            }
            Err(TryRecvError::Empty) => false,
            Err(TryRecvError::Disconnected) => true,
        }
    }

    /// Waits for the job, and keeps its outcome.
    pub fn join(&mut self) {
        *self = Self::Done(std::mem::replace(self, Self::Done(Ok(()))).wait());
    }

    pub fn wait(self) -> Outcome {
        match self {
            Self::Done(outcome) => outcome,
            Self::Running(receiver) => {
                receiver.into_inner().expect(PANICKED).recv().unwrap_or_else(|_| Err(internal_error(PANICKED.into())))
            }
        }
    }
}

pub struct Workers {
    queue: Option<Sender<Task>>,
    threads: Vec<JoinHandle<()>>,
    /// The workspace for jobs that run on the calling thread.
    workspace: Box<Workspace>,
}

impl Workers {
    /// Starts `count` threads, or as many as the system allows. With a count of 1, jobs run on the calling thread.
    pub fn new(count: usize, cpu: Cpu) -> Self {
        let (sender, receiver) = mpsc::channel();
        let receiver = Arc::new(Mutex::new(receiver));
        let spawn = |_| {
            let receiver = Arc::clone(&receiver);
            thread::Builder::new().name("polyview-decode".into()).spawn(move || work(&receiver, cpu)).ok()
        };
        let threads: Vec<_> = (0..if count > 1 { count } else { 0 }).map_while(spawn).collect();
        Self { queue: (!threads.is_empty()).then_some(sender), threads, workspace: Workspace::new(cpu) }
    }

    pub fn threads(&self) -> usize {
        self.threads.len()
    }

    pub fn run(&mut self, job: Job) -> JobHandle {
        let Some(queue) = &self.queue else { return JobHandle::Done(run_caught(job, &mut self.workspace)) };
        let (sender, receiver) = mpsc::sync_channel(1);
        // If every thread has died, the job is dropped, and its handle reports that.
        _ = queue.send((job, sender));
        JobHandle::Running(Mutex::new(receiver))
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.queue = None;
        // A panic has been reported through its job handle, or concerns a picture that is no longer needed.
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

fn internal_error(message: String) -> Stop {
    DecodeError::Internal(message).into()
}

/// Runs `job`, and turns a panic into an error. Unwinding drops the job's picture writer, which wakes the threads that
/// wait for its rows.
fn run_caught(job: Job, workspace: &mut Workspace) -> Outcome {
    let outcome = catch_panic(|| {
        #[cfg(test)]
        tests::inject_panic(&job);
        job.run(workspace)
    });
    outcome.unwrap_or_else(|message| Err(internal_error(message)))
}

fn work(queue: &Mutex<Receiver<Task>>, cpu: Cpu) {
    let mut workspace = Workspace::new(cpu);
    let next = || queue.lock().ok()?.recv().ok();
    while let Some((job, outcome)) = next() {
        // The receiver is gone if an earlier picture has failed.
        let _ = outcome.send(run_caught(job, &mut workspace));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::decoder::{Decoder, DecoderSettings};
    use crate::encoder::{Encoder, EncoderSettings};
    use crate::kernels::Backend;
    use crate::picture::{FrameRate, Picture, Plane, Size, VideoFormat};

    /// A picture size that no other unit test decodes.
    const PANIC_SIZE: Size = Size::new(208, 112);

    /// Panics in the fifth frame of a stream of `PANIC_SIZE`.
    pub fn inject_panic(job: &Job) {
        assert!(job.writer.picture.size_in_mbs != PANIC_SIZE.in_macroblocks() || job.current.poc != 8, "injected");
    }

    #[test]
    fn a_panic_is_an_error_after_the_frames_before_it() {
        let mut settings = EncoderSettings::new(VideoFormat::new(PANIC_SIZE, FrameRate::default()), 2);
        settings.backend = Backend::Simd;
        settings.gop = Some(1);
        let views = vec![Picture::from_luma(Plane::filled(PANIC_SIZE, 90)); 2];
        let stream = crate::profile::encode_clip(&mut Encoder::new(settings).unwrap(), &vec![views; 12]).unwrap();
        for threads in [1, 4] {
            let mut decoder = Decoder::new(DecoderSettings { threads: Some(threads), ..DecoderSettings::default() });
            decoder.push(&stream);
            decoder.finish();
            (0..4).for_each(|_| assert!(decoder.pull().unwrap().is_some()));
            assert_eq!(decoder.pull().err(), Some(DecodeError::Internal("injected".into())));
        }
    }

    #[test]
    fn a_job_whose_thread_has_died_is_not_taken_for_running() {
        let (sender, receiver) = mpsc::sync_channel(1);
        let mut job = JobHandle::Running(Mutex::new(receiver));
        assert!(!job.is_done());
        drop(sender);
        assert!(job.is_done());
        assert!(matches!(job.wait(), Err(Stop::Error(DecodeError::Internal(_)))));
    }
}
