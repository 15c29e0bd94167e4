//! The pipeline of one stream: that of the views, or that of their depth.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use rayon::ThreadPool;

use super::dispatch::Dispatcher;
use super::lookahead::{AnalysedUnit, Lookahead};
use super::preamble::blank_outline;
use super::rate::RateController;
use super::scheduler::Scheduler;
use super::signalled::{RateWatch, Signalled};
use super::source::Source;
use super::{Packet, RateControl, Setup, bluray};
use crate::h264::outline::Outline;
use crate::h264::syntax::SeiMessage;
use crate::kernels::Kernels;

/// Instants that may still wait to be coded when a new window is complete: work for the threads while it is analysed.
const OVERLAP: usize = 5;

/// Turns instants into packets.
pub struct Stream {
    /// Its settings, worked out.
    pub setup: Arc<Setup>,
    lookahead: Lookahead,
    /// The window that waits for the next to be analysed, since its QPs depend on that.
    held: Vec<AnalysedUnit>,
    dispatcher: Dispatcher,
    scheduler: Scheduler,
    /// Instants pushed so far.
    instants: u64,
    /// The instant of each packet to come, and whether it is an IDR one.
    order: VecDeque<(u64, bool)>,
    /// The outline of each window to come, with the instant of its first packet.
    outlines: VecDeque<(u64, Outline)>,
    /// The instant of the last IDR picture that was sent on its way.
    sequence_start: u64,
    watch: RateWatch,
    /// Whether the user would be surprised, and has not been told, if a picture were held back.
    promises_quality: bool,
    /// The time of all rows of macroblocks in the packets pulled.
    pub row_time: Duration,
    /// The longest chain of those rows that had to be coded one after another.
    pub critical_path: Duration,
}

impl Stream {
    /// Starts a stream.
    pub fn new(setup: Setup, rate: RateControl, kernels: &Arc<dyn Kernels>, pool: &Arc<ThreadPool>) -> Self {
        let setup = Arc::new(setup);
        let promises_quality = setup.buffers.is_empty() && !matches!(rate, RateControl::Bitrate(_));
        let rate = RateController::new(&setup, rate);
        Self {
            lookahead: Lookahead::new(Arc::clone(&setup), Arc::clone(kernels)),
            held: Vec::new(),
            dispatcher: Dispatcher::new(Arc::clone(&setup), Arc::clone(kernels), Arc::clone(pool), rate),
            scheduler: Scheduler::new(Arc::clone(&setup), Arc::clone(pool)),
            instants: 0,
            order: VecDeque::new(),
            outlines: VecDeque::new(),
            sequence_start: 0,
            watch: RateWatch::new(&setup),
            promises_quality,
            row_time: Duration::ZERO,
            critical_path: Duration::ZERO,
            setup,
        }
    }

    /// Takes the views of the next instant, in the order of the inputs. Blocks while too much waits to be coded.
    pub fn push(&mut self, sources: Vec<Source>) {
        let views = &self.setup.structure.views;
        let room = (self.setup.structure.window_length() + OVERLAP).saturating_sub(self.lookahead.waiting() + 1);
        self.scheduler.wait_until_at_most(room * views.len());
        let sources: Vec<Arc<Source>> = sources.into_iter().map(Arc::new).collect();
        self.lookahead.push(views.iter().map(|view| Arc::clone(&sources[view.position])).collect());
        drop(sources);
        self.instants += 1;
        // A still has no use for what was given up.
        if self.instants == 2 && !self.setup.is_depth {
            self.setup.structure.concessions.iter().for_each(|concession| tracing::warn!("{concession}"));
        }
        self.advance(false);
    }

    /// Whether any picture has been handed to the scheduler.
    pub fn has_started(&self) -> bool {
        !self.order.is_empty() || !self.row_time.is_zero()
    }

    /// Sends all that is held back on its way.
    pub fn finish(&mut self) {
        self.advance(true);
        self.release(Vec::new());
    }

    /// What the stream says of itself.
    pub fn signalled(&self) -> Signalled {
        self.watch.signalled(&self.setup)
    }

    /// The next packet if it is ready or, with `wait`, if it is on its way. A disc's stream waits only once it has
    /// been finished.
    pub fn pull(&mut self, wait: bool) -> Option<Packet> {
        let (setup, views) = (&*self.setup, &self.setup.structure.views);
        // Offset metadata counts the frames of its sequence, so the sequence's end must be in sight.
        let subtitle_offset = setup.bluray.filter(|_| self.order.front().is_some_and(|&(_, idr)| idr));
        let next_idr = subtitle_offset.and_then(|_| (1..self.order.len()).find(|&place| self.order[place].1));
        if subtitle_offset.is_some() && next_idr.is_none() && !wait {
            return None;
        }
        let mut coded = self.scheduler.take(views.len(), wait)?;
        let sequence_length = next_idr.unwrap_or(self.order.len());
        let (frame, is_key) = self.order.pop_front()?;
        self.critical_path = coded.iter().map(|picture| picture.critical_path).fold(self.critical_path, Duration::max);
        self.row_time += coded.iter().map(|picture| picture.row_time).sum();
        let first = &mut coded[0];
        if let Some((_, outline)) = self.outlines.pop_front_if(|(first, _)| *first == frame) {
            replace(&mut first.data, &Outline { keys: 0, ..outline.clone() }.write(), &outline.write());
        }
        if let Some(offset) = subtitle_offset {
            let metadata = |frames: usize| bluray::offset_metadata(&setup.video, frame, frames, offset);
            replace(&mut first.data, &metadata(setup.keyint), &metadata(sequence_length));
        }
        first.report.bytes = first.data.len();
        let data = coded.iter().map(|picture| &picture.data[..]).collect::<Vec<_>>().concat();
        self.watch.add(setup, [coded[0].data.len(), data.len()]);
        if coded.iter().any(|picture| picture.was_held_back) && std::mem::take(&mut self.promises_quality) {
            let level = setup.levels.whole;
            tracing::warn!(
                "frame {frame} is coded more coarsely than asked, since level {level} bounds a picture's size"
            );
        }
        let mut pictures: Vec<_> = views.iter().map(|view| view.position).zip(coded).collect();
        pictures.sort_by_key(|&(position, _)| position);
        Some(Packet {
            data,
            frame,
            is_key,
            pictures: pictures.into_iter().map(|(_, picture)| picture.report).collect(),
        })
    }

    fn advance(&mut self, ended: bool) {
        while let Some(window) = self.lookahead.next_window(ended) {
            if !window.is_empty() {
                self.release(window);
            }
        }
    }

    /// Sends the held window on its way, and holds `next` instead.
    fn release(&mut self, next: Vec<AnalysedUnit>) {
        let window = std::mem::replace(&mut self.held, next);
        self.order.extend(window.iter().map(|analysed| (analysed.unit.instant, analysed.unit.idr)));
        if let Some(AnalysedUnit { unit: first, .. }) = window.first() {
            self.sequence_start = if first.idr { first.instant } else { self.sequence_start };
            let start = if first.idr { first.instant } else { first.past[0] };
            let keys = window.iter().map(|analysed| &analysed.unit).filter(|unit| unit.level == 0 && !unit.idr);
            let keys = keys.map(|key| 1 << (key.instant - start - 1)).sum();
            let blank = blank_outline(&self.setup.structure, start - self.sequence_start);
            self.outlines.push_back((first.instant, Outline { keys, ..blank }));
            self.dispatcher.dispatch(window, &mut self.held, &self.scheduler);
        }
    }
}

/// Writes the `true_one` over the `placeholder` that the preamble of `picture` has.
fn replace(picture: &mut Vec<u8>, placeholder: &SeiMessage, true_one: &SeiMessage) {
    let [old, new] = [placeholder, true_one].map(|message| {
        let mut nal = Vec::new();
        message.write_nal(&mut nal);
        nal
    });
    let at = picture.windows(old.len()).position(|bytes| bytes == old).expect("the preamble has the placeholder");
    picture.splice(at..at + old.len(), new);
}
