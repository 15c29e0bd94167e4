//! The pipeline of one stream, the main one or the depth stream: it takes frames, passes them on one look-ahead window
//! at a time, and assembles the coded pictures into packets.
//!
//! The look-ahead and the dispatcher each have a thread, so that the caller waits only for room, never for a kernel.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use super::backlog::Backlog;
use super::dispatch::Dispatcher;
use super::packet::Packet;
use super::resources::Resources;
use super::scheduler::{Canceller, Scheduler, Wait};
use super::signalled::{LevelMonitor, Signalled};
use super::stage::Stage;
use crate::encoder::code::StreamContext;
use crate::encoder::config::{Effort, EncodeError, EncoderSettings, RateControl, WarningSink};
use crate::encoder::frame::{AqTables, Source};
use crate::encoder::lookahead::{AnalysedFrame, InputState, Lookahead};
use crate::encoder::plan::Cameras;
use crate::encoder::rate::{Pass, RateController, Summary, exceeds_level_limit};
use crate::encoder::structure::{Sequence, Timeline};
use crate::h264::syntax::SeiMessage;
use crate::kernels::Pending;

/// The number of frames that may still wait to be coded when a new look-ahead window is complete. They keep the threads
/// busy while it is analysed, at a cost in memory. Many threads get more, up to a whole window.
const OVERLAP_FRAMES: usize = 5;

/// The content of a stream.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    /// The cameras' views.
    Views,
    /// The depth maps of the views.
    Depth,
}

/// Turns the frames of one stream into packets.
pub struct Pipeline {
    /// The stream's constant parameters.
    pub sequence: Arc<Sequence>,
    content: Content,
    /// The adaptive quantisation tables, if the tune uses it.
    pub aq_tables: Option<Arc<AqTables>>,
    /// Cancels the encode. It is declared before the stages, so that dropping a pipeline need not wait for their work.
    _canceller: Canceller,
    stages: Stage<LookaheadStage>,
    /// Whether the stages have done all that they can with the frames pushed so far.
    is_flushed: bool,
    scheduler: Arc<Scheduler>,
    /// Receives the layout of each window before its pictures reach the scheduler.
    layouts: Receiver<WindowLayout>,
    /// The number of frames pushed so far.
    frames: u64,
    /// The frame number of each coming packet, and whether it is an IDR frame.
    order: VecDeque<(u64, bool)>,
    level_monitor: LevelMonitor,
    warnings: WarningSink,
    /// Whether to warn when row-level VBV raises a QP: the user set no rate or limit, and has not been warned yet.
    warn_if_qp_raised: bool,
    /// Whether to warn of a picture that is larger than the level allows. The warning is given once.
    warn_if_level_exceeded: bool,
    /// The total coding time of all macroblock rows in the packets pulled.
    pub row_time: Duration,
    /// The time of the longest chain of macroblock rows that had to be coded one after another.
    pub critical_path: Duration,
}

impl Pipeline {
    /// Starts a stream with `settings`, which must have been checked.
    pub fn new(
        settings: &EncoderSettings,
        content: Content,
        pass: &Pass,
        resources: &Resources,
    ) -> Result<Self, EncodeError> {
        let Resources { pool, kernels, journal, warnings } = resources;
        let (effort, cpu) = (Effort::new(settings), kernels.cpu());
        let effort = if matches!(pass, Pass::First) { effort.for_first_pass() } else { effort };
        let sequence = Arc::new(Sequence::new(settings, &effort)?);
        if !sequence.levels.is_met {
            warnings.add("no H.264 level allows this many views or frames a second; the stream signals the highest");
        }
        let rate = RateController::new(&sequence, settings.rate, pass, &effort, cpu, warnings.clone())?;
        let lookahead = Lookahead::new(
            &sequence.structure,
            &effort,
            sequence.video.size,
            rate.expected_qp(&sequence),
            Arc::clone(kernels),
        );
        let aq_tables = effort.tune_parameters.aq.map(|aq| Arc::new(AqTables::new(aq)));
        let cameras = Cameras {
            calibrations: (0..settings.views).map(|view| sequence.calibration(view)).collect(),
            are_validated: content == Content::Views,
            has_warned: false.into(),
            warnings: warnings.clone(),
        };
        let EncoderSettings { reconstruct, block_maps, .. } = *settings;
        let early_exit_effort = effort.with_early_exits();
        let stream = Arc::new(StreamContext {
            sequence: Arc::clone(&sequence),
            effort,
            early_exit_effort,
            cpu,
            reconstruct,
            block_maps,
        });
        let warn_if_qp_raised = sequence.buffers.is_empty() && !matches!(settings.rate, RateControl::Bitrate(_));
        let scheduler = Scheduler::new(Arc::clone(&stream), Arc::clone(kernels), Arc::clone(pool), journal.clone());
        let (scheduler, (layout_sender, layouts)) = (Arc::new(scheduler), channel());
        let dispatch = DispatchStage {
            held: Vec::new(),
            dispatcher: Dispatcher::new(stream, rate, cameras, Arc::clone(kernels), Arc::clone(pool), journal.clone()),
            scheduler: Arc::clone(&scheduler),
            layout_sender,
        };
        let next = Stage::start("dispatch", dispatch, scheduler.canceller(), journal)?;
        Ok(Self {
            content,
            aq_tables,
            _canceller: scheduler.canceller(),
            stages: Stage::start(
                "look-ahead",
                LookaheadStage { lookahead, timeline: Timeline::default(), next },
                scheduler.canceller(),
                journal,
            )?,
            is_flushed: true,
            scheduler,
            layouts,
            frames: 0,
            order: VecDeque::new(),
            level_monitor: LevelMonitor::new(&sequence),
            warnings: warnings.clone(),
            warn_if_qp_raised,
            warn_if_level_exceeded: true,
            row_time: Duration::ZERO,
            critical_path: Duration::ZERO,
            sequence,
        })
    }

    /// Blocks until few enough pictures wait to be coded that another frame may be held in memory.
    pub fn wait_for_room(&self) {
        let window = self.sequence.structure.window_length();
        let views = self.sequence.structure.views.len();
        // A window is dispatched only once the next is complete, and the coming frame may be the one that completes it.
        let undispatched = (2 * window - 1) * views;
        let backlog = Backlog::new(OVERLAP_FRAMES * views, window * views, undispatched);
        self.scheduler.wait_for(backlog, self.frames as usize * views);
    }

    /// Counts `samples` that were compared before the first picture towards that picture's statistics.
    pub fn add_compared(&mut self, samples: u64) {
        self.stages.post(move |stage| stage.lookahead.compared_before += samples);
    }

    /// Takes the views of the next frame, in input order, and its `sei` messages. The frame is shown `interval` nominal
    /// periods after the previous one. Blocks while there is no room for it.
    pub fn push(&mut self, sources: Pending<Vec<Source>>, interval: f64, sei: Vec<SeiMessage>) {
        self.wait_for_room();
        self.level_monitor.expect_frame(interval);
        let sequence = Arc::clone(&self.sequence);
        self.stages.post(move |stage| {
            let mut sources = sources.wait();
            let first_coded = &mut sources[sequence.structure.views[0].position];
            sei.iter().for_each(|message| message.write_nal(&mut first_coded.sei));
            let sources = Vec::from_iter(sources.into_iter().map(Arc::new));
            let in_coding_order = sequence.structure.views.iter().map(|view| Arc::clone(&sources[view.position]));
            stage.lookahead.push(in_coding_order.collect());
            drop(sources);
            stage.add_time(&sequence, interval);
            stage.advance(InputState::Open);
        });
        self.is_flushed = false;
        self.frames += 1;
        // These warnings concern temporal prediction, so they are given only once the input proves not to be a single
        // frame.
        if self.frames == 2 && self.content == Content::Views {
            self.sequence.structure.warnings.iter().for_each(|warning| self.warnings.add(warning));
        }
    }

    /// Flushes the look-ahead and the dispatcher at the end of the clip.
    pub fn finish(&mut self) {
        self.stages.post(|stage| {
            stage.advance(InputState::Ended);
            stage.pass_on(Vec::new(), InputState::Ended);
        });
        self.is_flushed = false;
    }

    /// Fails the stream because of a panic with `message`.
    pub fn fail(&self, message: String) {
        self.scheduler.fail(message);
    }

    /// Returns an error if one of the stream's jobs has panicked.
    pub fn check(&self) -> Result<(), EncodeError> {
        self.scheduler.failure().map_or(Ok(()), |message| Err(EncodeError::Internal(message)))
    }

    /// The statistics of a first pass.
    pub fn summary(&mut self) -> Option<Summary> {
        self.stages.call(|stage| stage.next.call(|stage| stage.dispatcher.summary()))??
    }

    /// The signalled profile and level, and whether the packets pulled so far keep to the level's rate.
    pub fn signalled(&self) -> Signalled {
        self.level_monitor.signalled(&self.sequence)
    }

    /// The next packet if it is ready or, with [`Wait::Block`], if it is being coded. A Blu-ray stream may only be
    /// pulled with `Wait::Block` once it has been finished.
    pub fn pull(&mut self, wait: Wait) -> Option<Packet> {
        if wait == Wait::Block && !std::mem::replace(&mut self.is_flushed, true) {
            self.stages.call(|stage| stage.next.call(|_| ()));
        }
        self.order.extend(self.layouts.try_iter().flatten());
        if self.order.is_empty() {
            return None;
        }
        let (sequence, views) = (&*self.sequence, &self.sequence.structure.views);
        // Offset metadata counts the frames of its sequence, so the end of the sequence must be known.
        let has_offset_metadata = sequence.bluray.is_some() && self.order.front().is_some_and(|&(_, idr)| idr);
        let next_idr = has_offset_metadata.then(|| (1..self.order.len()).find(|&index| self.order[index].1)).flatten();
        if has_offset_metadata && next_idr.is_none() && wait == Wait::Poll {
            return None;
        }
        let mut coded = self.scheduler.take(views.len(), wait)?;
        let sequence_length = next_idr.unwrap_or(self.order.len());
        let (frame, is_key) = self.order.pop_front()?;
        self.critical_path = coded.iter().map(|picture| picture.critical_path).fold(self.critical_path, Duration::max);
        self.row_time += coded.iter().map(|picture| picture.row_time).sum();
        if has_offset_metadata {
            coded[0].preamble.set_sequence_length(sequence_length);
        }
        let mut data = Vec::with_capacity(coded.iter().map(|picture| picture.report.bytes).sum());
        for picture in &mut coded {
            let start = data.len();
            data.extend(picture.preamble.to_bytes());
            data.extend(&picture.slices);
            picture.report.bytes = data.len() - start;
        }
        let sizes = Vec::from_iter(coded.iter().map(|picture| picture.report.bytes));
        self.level_monitor.add(sequence, [sizes[0], data.len()]);
        let level = sequence.levels.all_views;
        if exceeds_level_limit(sequence, is_key, &sizes) && std::mem::take(&mut self.warn_if_level_exceeded) {
            self.warnings.add(format_args!(
                "frame {frame} is larger than level {level} allows even at the lowest quality; raise `level=`"
            ));
        }
        if coded.iter().any(|picture| picture.was_qp_raised) && std::mem::take(&mut self.warn_if_qp_raised) {
            self.warnings
                .add(format_args!("the QP of frame {frame} is raised to keep it within the size that H.264 allows"));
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
}

/// The frame number of each packet of a look-ahead window, and whether it is an IDR frame.
type WindowLayout = Vec<(u64, bool)>;

/// The state of the look-ahead's thread.
struct LookaheadStage {
    lookahead: Lookahead,
    timeline: Timeline,
    next: Stage<DispatchStage>,
}

impl LookaheadStage {
    /// Records that the latest frame is shown `interval` nominal periods after the previous one.
    fn add_time(&mut self, sequence: &Sequence, interval: f64) {
        let was_variable = self.timeline.is_variable();
        self.timeline.push(sequence, interval);
        // Irregular output times in the timing SEI need an SPS without `fixed_frame_rate_flag`.
        if self.timeline.is_variable() && !was_variable && !sequence.buffers.is_empty() {
            self.lookahead.request_new_sps();
        }
    }

    /// Sends `window` to the dispatcher, with the times of the frames so far.
    fn pass_on(&mut self, window: Vec<AnalysedFrame>, input: InputState) {
        let timeline = self.timeline.clone();
        self.next.post(move |stage| stage.release(window, timeline, input));
    }

    /// Analyses and passes on each window that is complete, or everything that is left if the input has ended.
    fn advance(&mut self, input: InputState) {
        while let Some(window) = self.lookahead.next_window(input) {
            // The clip ends with this window only if no frames are left for another.
            let input = if self.lookahead.waiting() == 0 { input } else { InputState::Open };
            if !window.is_empty() {
                self.pass_on(window, input);
            }
        }
    }
}

/// The state of the dispatcher's thread.
struct DispatchStage {
    /// The window that waits for the next one to be analysed, since MB-tree makes its QPs depend on that.
    held: Vec<AnalysedFrame>,
    dispatcher: Dispatcher,
    scheduler: Arc<Scheduler>,
    layout_sender: Sender<WindowLayout>,
}

impl DispatchStage {
    /// Dispatches the held window, and holds `next` instead. `input` says whether the clip ends with `next`.
    fn release(&mut self, next: Vec<AnalysedFrame>, timeline: Timeline, input: InputState) {
        let window = std::mem::replace(&mut self.held, next);
        if window.is_empty() {
            return;
        }
        let order = window.iter().map(|analysed| (analysed.gop_frame.frame, analysed.gop_frame.idr)).collect();
        _ = self.layout_sender.send(order);
        self.dispatcher.dispatch(window, &mut self.held, timeline, input, &self.scheduler);
    }
}
