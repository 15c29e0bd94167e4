//! The pipeline of one stream, that of the views or that of their depth: it takes instants, moves them on a window at a
//! time, and puts the coded pictures together as packets.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use rayon::ThreadPool;

use super::backlog::Backlog;
use super::dispatch::Dispatcher;
use super::journal::Journal;
use super::packet::Packet;
use super::scheduler::Scheduler;
use super::signalled::{RateWatch, Signalled};
use crate::encoder::code::Coding;
use crate::encoder::config::{Effort, EncodeError, EncoderSettings, RateControl};
use crate::encoder::frame::{Source, Visibility};
use crate::encoder::lookahead::{AnalysedUnit, Lookahead};
use crate::encoder::plan::Cameras;
use crate::encoder::rate::{Pass, RateController, Summary, exceeds_ceiling};
use crate::encoder::structure::{Sequence, blank_outline, offset_metadata};
use crate::formats::outline::Outline;
use crate::h264::syntax::SeiMessage;
use crate::kernels::Kernels;

/// Instants that may still wait to be coded when a new window is complete: work for the threads while it is analysed.
/// Many threads are given more, up to a whole window.
const OVERLAP: usize = 5;

/// What the pictures of a stream show.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    /// The cameras' views.
    Views,
    /// Their depth maps.
    Depth,
}

/// Turns instants into packets.
pub struct Pipeline {
    /// What its parameter sets fix.
    pub sequence: Arc<Sequence>,
    content: Content,
    /// How errors show, unless they do alike everywhere.
    pub visibility: Option<Visibility>,
    /// What sees the pictures first.
    pub lookahead: Lookahead,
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
    /// Whether the user has not been told of a picture that the level does not allow.
    promises_level: bool,
    /// The time of all rows of macroblocks in the packets pulled.
    pub row_time: Duration,
    /// The longest chain of those rows that had to be coded one after another.
    pub critical_path: Duration,
}

impl Pipeline {
    /// Starts a stream with `settings`, which have been checked.
    pub fn new(
        settings: &EncoderSettings,
        content: Content,
        pass: &Pass,
        kernels: &Arc<dyn Kernels>,
        pool: &Arc<ThreadPool>,
        journal: &Journal,
    ) -> Result<Self, EncodeError> {
        let (effort, cpu) = (Effort::new(settings), kernels.cpu());
        let effort = if matches!(pass, Pass::First) { effort.drafted() } else { effort };
        let sequence = Arc::new(Sequence::new(settings, &effort)?);
        let lookahead = Lookahead::new(&sequence.structure, &effort, sequence.video.size, Arc::clone(kernels));
        let rate = RateController::new(&sequence, settings.rate, pass, &effort, cpu)?;
        let visibility = effort.taste.masking.map(Visibility::new);
        let cameras = Cameras {
            calibrations: (0..settings.views).map(|view| sequence.calibration(view)).collect(),
            are_tested: content == Content::Views,
            are_doubted: false.into(),
        };
        let EncoderSettings { reconstruct, block_maps, .. } = *settings;
        let eased = effort.eased();
        let coding = Arc::new(Coding { sequence: Arc::clone(&sequence), effort, eased, cpu, reconstruct, block_maps });
        let promises_quality = sequence.buffers.is_empty() && !matches!(settings.rate, RateControl::Bitrate(_));
        Ok(Self {
            content,
            visibility,
            lookahead,
            held: Vec::new(),
            dispatcher: Dispatcher::new(
                Arc::clone(&coding),
                rate,
                cameras,
                Arc::clone(kernels),
                Arc::clone(pool),
                journal.clone(),
            ),
            scheduler: Scheduler::new(coding, Arc::clone(kernels), Arc::clone(pool), journal.clone()),
            instants: 0,
            order: VecDeque::new(),
            outlines: VecDeque::new(),
            sequence_start: 0,
            watch: RateWatch::new(&sequence),
            promises_quality,
            promises_level: true,
            row_time: Duration::ZERO,
            critical_path: Duration::ZERO,
            sequence,
        })
    }

    /// Blocks until so little waits to be coded that another instant may be held in memory.
    pub fn wait_for_room(&self) {
        let (window, views) = (self.sequence.structure.window_length(), self.sequence.structure.views.len());
        let to_come = window.saturating_sub(self.lookahead.waiting() + 1);
        self.scheduler.wait_for(Backlog::new(OVERLAP * views, window * views, to_come * views));
    }

    /// Takes the views of the next instant, in the order of the inputs. Blocks while there is no room for them.
    pub fn push(&mut self, sources: Vec<Source>) {
        self.wait_for_room();
        let views = &self.sequence.structure.views;
        let sources: Vec<Arc<Source>> = sources.into_iter().map(Arc::new).collect();
        self.lookahead.push(views.iter().map(|view| Arc::clone(&sources[view.position])).collect());
        drop(sources);
        self.instants += 1;
        // Concessions concern prediction through time, so they are told only once this proves to be no still.
        if self.instants == 2 && self.content == Content::Views {
            self.sequence.structure.concessions.iter().for_each(|concession| tracing::warn!("{concession}"));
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
        self.release(Vec::new(), true);
    }

    /// What a first pass has learnt.
    pub fn summary(&mut self) -> Option<Summary> {
        self.dispatcher.summary()
    }

    /// What the stream says of itself.
    pub fn signalled(&self) -> Signalled {
        self.watch.signalled(&self.sequence)
    }

    /// The next packet if it is ready or, with `wait`, if it is on its way. A disc's stream waits only once it has
    /// been finished.
    pub fn pull(&mut self, wait: bool) -> Option<Packet> {
        let (sequence, views) = (&*self.sequence, &self.sequence.structure.views);
        // Offset metadata counts the frames of its sequence, so the sequence's end must be in sight.
        let subtitle_offset = sequence.bluray.filter(|_| self.order.front().is_some_and(|&(_, idr)| idr));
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
            let metadata = |frames: usize| offset_metadata(&sequence.video, frame, frames, offset);
            replace(&mut first.data, &metadata(sequence.structure.keyint), &metadata(sequence_length));
        }
        first.report.bytes = first.data.len();
        let data = coded.iter().map(|picture| &picture.data[..]).collect::<Vec<_>>().concat();
        self.watch.add(sequence, [coded[0].data.len(), data.len()]);
        let (level, sizes) = (sequence.levels.whole, Vec::from_iter(coded.iter().map(|picture| picture.data.len())));
        if exceeds_ceiling(sequence, is_key, &sizes) && std::mem::take(&mut self.promises_level) {
            tracing::warn!(
                "even the cheapest coding of frame {frame} is larger than level {level} allows; raise --level"
            );
        }
        if coded.iter().any(|picture| picture.was_held_back) && std::mem::take(&mut self.promises_quality) {
            tracing::warn!(
                "frame {frame} is coded more coarsely than asked, to stay within the size that H.264 allows it"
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
                self.release(window, ended && self.lookahead.waiting() == 0);
            }
        }
    }

    /// Sends the held window on its way, and holds `next` instead, with which the clip may be `ending`.
    fn release(&mut self, next: Vec<AnalysedUnit>, ending: bool) {
        let window = std::mem::replace(&mut self.held, next);
        self.order.extend(window.iter().map(|analysed| (analysed.unit.instant, analysed.unit.idr)));
        if let Some(AnalysedUnit { unit: first, .. }) = window.first() {
            self.sequence_start = if first.idr { first.instant } else { self.sequence_start };
            let start = if first.idr { first.instant } else { first.past[0] };
            let keys = window.iter().map(|analysed| &analysed.unit).filter(|unit| unit.level == 0 && !unit.idr);
            let keys = keys.map(|key| 1 << (key.instant - start - 1)).sum();
            let blank = blank_outline(&self.sequence.structure, start - self.sequence_start);
            self.outlines.push_back((first.instant, Outline { keys, ..blank }));
            self.dispatcher.dispatch(window, &mut self.held, ending, &self.scheduler);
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
