//! The encoder. A picture goes this way:
//!
//! `source → lookahead → rate → plan → search (kernel) → scheduler → decide → slice_writer → reference`
//!
//! The caller's thread only steers; all work happens on one pool that the kernels and the rows of pictures share.

mod bluray;
mod check;
mod decide;
mod depth;
mod dispatch;
mod error;
mod guides;
mod headers;
mod levels;
mod lookahead;
mod packet;
mod parameter_sets;
mod picture_coder;
mod plan;
mod preamble;
mod preset;
mod rate;
mod record;
mod reference;
mod scheduler;
mod settings;
mod setup;
mod signalled;
mod slice_writer;
mod source;
mod stream;
mod structure;
mod tally;
mod vsp;
mod weights;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use depth::DepthCoder;
pub use error::EncodeError;
pub use packet::{BlockMode, BlockReport, Packet, PictureKind, PictureReport};
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
pub use settings::{
    EncoderSettings, Entropy, GridOrder, Method, Preset, RateControl, RateLimit, Search, StreamFormat, Tuning,
    Weighting,
};
use setup::Setup;
pub use signalled::Signalled;
use source::Source;
use stream::Stream;

use crate::kernels::{self, Backend, BackendError, Kernels, Usage};
use crate::picture::{Picture, Plane};

/// Encodes synchronised views into one H.264 stream, and their depth into a second.
///
/// [`push`](Self::push) the views of each instant and [`pull`](Self::pull) whatever packets are ready; at the end
/// call [`finish`](Self::finish) and pull the rest. The encoder looks about 32 instants ahead.
pub struct Encoder {
    pool: Arc<ThreadPool>,
    kernels: Arc<dyn Kernels>,
    views: Stream,
    depth: Option<DepthCoder>,
    /// The positions of the views whose depth maps are needed.
    with_depth: Vec<usize>,
    /// Instants that wait for their decoded depth, and the number of the first.
    waiting: VecDeque<Vec<Source>>,
    first_waiting: u64,
    finished: bool,
}

impl Encoder {
    /// Checks `settings`, and starts the threads and the backend.
    pub fn new(settings: EncoderSettings) -> Result<Self, EncodeError> {
        encoder_on(&settings, |pool| kernels::open(settings.backend, pool))
    }

    /// The backend that does the work; never [`Backend::Auto`].
    pub fn backend(&self) -> Backend {
        self.kernels.backend()
    }

    /// The profile and the level of the views' stream, and whether the packets pulled so far have kept to them.
    pub fn signalled(&self) -> Signalled {
        self.views.signalled()
    }

    /// Takes the views of the next instant, left to right. Blocks while too much is waiting to be coded.
    pub fn push(&mut self, views: &[Picture]) -> Result<(), EncodeError> {
        self.push_with_depth(views, &[])
    }

    /// Like [`push`](Self::push), with a depth map for each view that has a depth range, in the same order. They are
    /// ignored if the settings have no use for them.
    pub fn push_with_depth(&mut self, views: &[Picture], depth: &[Plane]) -> Result<(), EncodeError> {
        self.check_instant(views, depth)?;
        let stored: Vec<_> = views.iter().map(|view| (Source::storage(view.size()), view)).collect();
        let copy = |(storage, view)| Source::new_in(storage, view, &*self.kernels);
        // At the start the pool has nothing else to do. Later this thread is the idle one.
        let mut sources: Vec<Source> = match self.views.has_started() {
            true => stored.into_iter().map(copy).collect(),
            false => self.pool.install(|| stored.into_par_iter().map(copy).collect()),
        };
        for (&view, map) in self.with_depth.iter().zip(depth).filter(|_| self.views.setup.effort.is_guided_by_depth()) {
            sources[view].depth = Some(Arc::new(map.clone()));
        }
        self.waiting.push_back(sources);
        self.depth.iter_mut().for_each(|coder| coder.push(depth, &*self.kernels));
        self.pass_on();
        Ok(())
    }

    /// Says that the clip has ended, so that the instants held back are coded too.
    pub fn finish(&mut self) {
        self.finished = true;
        self.depth.iter_mut().for_each(DepthCoder::finish);
        self.pass_on();
        self.views.finish();
    }

    /// The next packet. Before [`finish`](Self::finish) this never blocks, and `None` means that none is ready yet;
    /// afterwards it waits, and `None` means that the stream is complete.
    pub fn pull(&mut self) -> Option<Packet> {
        self.views.pull(self.finished)
    }

    /// Like [`pull`](Self::pull), for the depth stream. Its packets hold the views that have depth, and come in an
    /// order of their own.
    pub fn pull_depth(&mut self) -> Option<Packet> {
        self.depth.as_mut()?.pull(self.finished)
    }

    fn check_instant(&self, views: &[Picture], depth: &[Plane]) -> Result<(), EncodeError> {
        let (count, expected) = (self.views.setup.structure.views.len(), self.views.setup.video.size);
        if self.finished {
            return Err(EncodeError::Finished);
        }
        if views.len() != count {
            return Err(EncodeError::ViewCount { found: views.len(), expected: count });
        }
        if !self.with_depth.is_empty() && depth.len() != self.with_depth.len() {
            return Err(EncodeError::DepthCount { found: depth.len(), expected: self.with_depth.len() });
        }
        if let Some((view, picture)) = views.iter().enumerate().find(|(_, picture)| picture.size() != expected) {
            return Err(EncodeError::PictureSize { view, found: picture.size(), expected });
        }
        match self.with_depth.iter().zip(depth).find(|(_, map)| map.size() != expected) {
            Some((&view, map)) => Err(EncodeError::DepthSize { view, found: map.size(), expected }),
            None => Ok(()),
        }
    }

    /// Passes on the instants that need not wait, or no longer, for their decoded depth.
    fn pass_on(&mut self) {
        while !self.waiting.is_empty() {
            let decoded = self.depth.as_mut().map_or(Some(Vec::new()), |coder| coder.take_decoded(self.first_waiting));
            let Some((decoded, mut sources)) = decoded.and_then(|decoded| Some((decoded, self.waiting.pop_front()?)))
            else {
                return;
            };
            self.with_depth.iter().zip(decoded).for_each(|(&view, map)| sources[view].decoded_depth = Some(map));
            self.first_waiting += 1;
            self.views.push(sources);
        }
    }
}

/// An encoder whose kernels `open` starts on its pool.
pub fn encoder_on(
    settings: &EncoderSettings,
    open: impl FnOnce(Arc<ThreadPool>) -> Result<Arc<dyn Kernels>, BackendError>,
) -> Result<Encoder, EncodeError> {
    settings.check()?;
    let threads = settings.threads.or_else(|| std::thread::available_parallelism().ok().map(usize::from));
    let pool = ThreadPoolBuilder::new().num_threads(threads.unwrap_or(1)).build();
    let pool = Arc::new(pool.map_err(|error| EncodeError::Threads(error.to_string()))?);
    let kernels = open(Arc::clone(&pool))?;
    let views = Stream::new(Setup::new(settings, kernels.cpu())?, settings.rate, &kernels, &pool);
    let depth = settings.depth_qp.map(|qp| DepthCoder::new(settings, qp, &kernels, &pool)).transpose()?;
    let needs_depth = depth.is_some() || views.setup.effort.is_guided_by_depth();
    let with_depth = if needs_depth { settings.views_with_depth() } else { Vec::new() };
    Ok(Encoder { pool, kernels, views, depth, with_depth, waiting: VecDeque::new(), first_waiting: 0, finished: false })
}

/// What an encode has cost so far, beyond what its packets tell.
#[derive(Clone, Copy, Debug)]
pub struct Expense {
    /// The kernels' share.
    pub kernels: Usage,
    /// The time of all rows of macroblocks in the packets pulled.
    pub rows: Duration,
    /// The longest chain of those rows that had to be coded one after another.
    pub critical_path: Duration,
}

impl Expense {
    /// That of `encoder`.
    pub fn of(encoder: &Encoder) -> Self {
        Self {
            kernels: encoder.kernels.usage(),
            rows: encoder.views.row_time,
            critical_path: encoder.views.critical_path,
        }
    }
}
