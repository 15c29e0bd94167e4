//! The encoder. A picture goes this way:
//!
//! `source → lookahead → rate → plan → search (kernel) → scheduler → decide → slice_writer → reference`
//!
//! The caller's thread only steers; all work happens on one pool that the kernels and the rows of pictures share.

#[macro_use]
mod tune;

mod decide;
mod dispatch;
mod error;
mod headers;
mod lookahead;
mod packet;
mod parameter_sets;
mod picture_coder;
mod plan;
mod preset;
mod rate;
mod reference;
mod scheduler;
mod settings;
mod setup;
mod slice_writer;
mod source;
mod structure;
mod weights;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use dispatch::Dispatcher;
pub use error::EncodeError;
use lookahead::{AnalysedUnit, Lookahead};
pub use packet::{Packet, PictureKind, PictureReport};
use rate::RateController;
use rayon::{ThreadPool, ThreadPoolBuilder};
use scheduler::Scheduler;
pub use settings::{EncoderSettings, Entropy, Method, Preset, RateControl, RateLimit, Search, StreamFormat};
use setup::Setup;
use source::Source;

use crate::kernels::{self, Backend, Kernels, Usage};
use crate::picture::Picture;

/// Instants that may still wait to be coded when a new window is complete: work for the threads while it is analysed.
const OVERLAP: usize = 6;

/// Encodes synchronised views into one H.264 stream.
///
/// [`push`](Self::push) the views of each instant and [`pull`](Self::pull) whatever packets are ready; at the end
/// call [`finish`](Self::finish) and pull the rest. The encoder looks about 32 instants ahead.
pub struct Encoder {
    setup: Arc<Setup>,
    pool: Arc<ThreadPool>,
    kernels: Arc<dyn Kernels>,
    lookahead: Lookahead,
    /// The window that waits for the next to be analysed, since its QPs depend on that.
    held: Vec<AnalysedUnit>,
    dispatcher: Dispatcher,
    scheduler: Scheduler,
    /// The instant of each packet to come, and whether it is an IDR one.
    order: VecDeque<(u64, bool)>,
    finished: bool,
    row_time: Duration,
    critical_path: Duration,
}

impl Encoder {
    /// Checks `settings`, and starts the threads and the backend.
    pub fn new(settings: EncoderSettings) -> Result<Self, EncodeError> {
        settings.check()?;
        let threads = settings.threads.or_else(|| std::thread::available_parallelism().ok().map(usize::from));
        let pool = ThreadPoolBuilder::new().num_threads(threads.unwrap_or(1)).build();
        let pool = Arc::new(pool.map_err(|error| EncodeError::Threads(error.to_string()))?);
        let kernels = kernels::open(settings.backend, Arc::clone(&pool))?;
        let setup = Arc::new(Setup::new(&settings, kernels.cpu())?);
        let rate = RateController::new(&setup, settings.rate);
        Ok(Self {
            lookahead: Lookahead::new(Arc::clone(&setup), Arc::clone(&kernels)),
            held: Vec::new(),
            dispatcher: Dispatcher::new(Arc::clone(&setup), Arc::clone(&kernels), Arc::clone(&pool), rate),
            scheduler: Scheduler::new(Arc::clone(&setup), Arc::clone(&pool)),
            order: VecDeque::new(),
            finished: false,
            row_time: Duration::ZERO,
            critical_path: Duration::ZERO,
            setup,
            pool,
            kernels,
        })
    }

    /// The backend that does the work; never [`Backend::Auto`].
    pub fn backend(&self) -> Backend {
        self.kernels.backend()
    }

    /// Takes the views of the next instant, left to right. Blocks while too much is waiting to be coded.
    pub fn push(&mut self, views: &[Picture]) -> Result<(), EncodeError> {
        let (order, expected) = (&self.setup.structure.views, self.setup.video.size);
        if self.finished {
            return Err(EncodeError::Finished);
        }
        if views.len() != order.len() {
            return Err(EncodeError::ViewCount { found: views.len(), expected: order.len() });
        }
        if let Some((view, picture)) = views.iter().enumerate().find(|(_, picture)| picture.size() != expected) {
            return Err(EncodeError::PictureSize { view, found: picture.size(), expected });
        }
        let room = (self.lookahead.window_length() + OVERLAP).saturating_sub(self.lookahead.waiting() + 1);
        self.scheduler.wait_until_at_most(room * order.len());
        let copy = |view: &structure::View| Arc::new(Source::new(&views[view.position], &*self.kernels));
        self.lookahead.push(order.iter().map(copy).collect());
        self.advance();
        Ok(())
    }

    /// Says that the clip has ended, so that the instants held back are coded too.
    pub fn finish(&mut self) {
        self.finished = true;
        self.advance();
        self.release(Vec::new());
    }

    /// The next packet. Before [`finish`](Self::finish) this never blocks, and `None` means that none is ready yet;
    /// afterwards it waits, and `None` means that the stream is complete.
    pub fn pull(&mut self) -> Option<Packet> {
        let order = &self.setup.structure.views;
        let coded = self.scheduler.take(order.len(), self.finished)?;
        let (frame, is_key) = self.order.pop_front()?;
        self.critical_path = coded.iter().map(|picture| picture.critical_path).fold(self.critical_path, Duration::max);
        self.row_time += coded.iter().map(|picture| picture.report.work).sum();
        let data = coded.iter().map(|picture| &picture.data[..]).collect::<Vec<_>>().concat();
        let mut pictures: Vec<_> = order.iter().map(|view| view.position).zip(coded).collect();
        pictures.sort_by_key(|&(position, _)| position);
        Some(Packet {
            data,
            frame,
            is_key,
            pictures: pictures.into_iter().map(|(_, picture)| picture.report).collect(),
        })
    }

    fn advance(&mut self) {
        while let Some(window) = self.lookahead.next_window(self.finished) {
            if !window.is_empty() {
                self.release(window);
            }
        }
    }

    /// Sends the held window on its way, and holds `next` instead.
    fn release(&mut self, next: Vec<AnalysedUnit>) {
        let window = std::mem::replace(&mut self.held, next);
        self.order.extend(window.iter().map(|analysed| (analysed.unit.instant, analysed.unit.idr)));
        if !window.is_empty() {
            self.dispatcher.dispatch(window, &mut self.held, &self.scheduler);
        }
    }
}

/// What an encode has cost so far, beyond what its packets tell.
#[derive(Clone, Copy, Debug)]
pub struct Expense {
    /// The kernels' share.
    pub kernels: Usage,
    /// The time of all rows of macroblocks in the packets pulled.
    pub rows: Duration,
    /// The longest chain of rows that had to be coded one after another, among the packets pulled.
    pub critical_path: Duration,
}

impl Expense {
    /// That of `encoder`.
    pub fn of(encoder: &Encoder) -> Self {
        Self { kernels: encoder.kernels.usage(), rows: encoder.row_time, critical_path: encoder.critical_path }
    }
}
