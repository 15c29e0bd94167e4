//! The H.264 and MVC decoder, with frame-level threading.
//!
//! `stream` parses the bytes into access units, and `conceal` inserts placeholders for lost ones. `schedule` manages
//! the reference pictures and makes a job of each coded picture, which `workers` run in parallel through `picture`.
//! Results are collected in decoding order, so nothing depends on timing, and `output` reorders them for display.
//! `redecode` decodes an access unit again when a slice turns out to be damaged.

mod channel;
mod conceal;
mod depth;
mod depth_map;
mod error;
mod frame;
mod frame_counter;
mod hints;
mod info;
mod output;
mod picture;
mod redecode;
mod schedule;
mod store;
mod stream;
mod synthesis;
#[cfg(test)]
mod tests;
mod timestamps;
mod views;
mod workers;

use std::collections::VecDeque;

pub use channel::{Channel, LossUnit, Packetisation};
pub use conceal::{Alignment, Concealment};
pub use error::{DecodeError, DecodeWarning};
pub use frame::Frame;
pub(crate) use hints::{MacroblockHint, PictureHints};
pub use info::{Inspector, StreamInfo, ViewInfo};
pub(crate) use {picture::parse_only, stream::Splitter};

use crate::cpu::Cpu;
use crate::kernels::Backend;
use crate::picture::Seconds;
use conceal::LossDetector;
use depth::DepthStream;
use depth_map::DepthMaps;
use error::{Stop, Warnings};
use output::{DecodedAccessUnit, Output};
use schedule::{InFlight, Scheduler};
use stream::{AccessUnit, Parser};
use timestamps::Timestamps;

/// Options for a [`Decoder`]. Unless pictures are lost, no option changes the decoded pixels.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DecoderSettings {
    /// The number of pictures decoded in parallel. `None`, the default, means one for each core. With 1, all work
    /// except view synthesis runs on the calling thread.
    pub threads: Option<usize>,
    /// The most bytes to hold in decoded pictures, and in coded data that waits to be decoded; 2 GiB by default.
    pub memory_limit: usize,
    /// The views to output, by their index in [`Frame::views`]; all by default. Other views of an MVC stream are
    /// decoded only if these views reference them.
    pub views: Option<Vec<usize>>,
    /// Whether a depth stream is supplied through [`Decoder::push_depth`]; false by default. The depth stream has a
    /// separate memory limit of the same size.
    pub depth: bool,
    /// The backend that synthesises views, for streams that use view synthesis prediction. [`Backend::Reference`] also
    /// decodes without SIMD.
    pub backend: Backend,
    /// How to conceal lost or damaged pictures and slices; [`Concealment::Consistent`] by default. With `None`, loss
    /// and damage are errors.
    pub concealment: Option<Concealment>,
    /// The weight α that concealment gives to inter-view against temporal consistency, 0 to 1; 0.5 by default.
    pub inter_view_weight: f32,
    /// Whether each frame keeps how it was coded, so that a [`Writer`](crate::Writer) can try the same decisions
    /// ([`Method::Hints`](crate::Method::Hints)); true by default. It takes a little time and memory.
    pub hints: bool,
    /// The byte offset at which decoding starts. Earlier access units have only their headers parsed, and give frames
    /// without pictures. It must be 0, the `entry` of a frame's origin, or beyond the end of the stream.
    pub(crate) decodes_from: u64,
}

impl Default for DecoderSettings {
    fn default() -> Self {
        Self {
            threads: None,
            memory_limit: 2 << 30,
            views: None,
            depth: false,
            backend: Backend::default(),
            concealment: Some(Concealment::default()),
            inter_view_weight: 0.5,
            hints: true,
            decodes_from: 0,
        }
    }
}

/// Decodes an H.264 or MVC byte stream (Annex B): push bytes, pull frames.
///
/// ```no_run
/// use polyview::{Decoder, DecoderSettings};
///
/// let mut decoder = Decoder::new(DecoderSettings::default());
/// decoder.push(&std::fs::read("stereo.264")?);
/// decoder.finish();
/// while let Some(frame) = decoder.pull()? {
///     println!("{} views of {}", frame.views.len(), frame.format.size);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Decoder {
    parser: Parser,
    loss_detector: LossDetector,
    scheduler: Scheduler,
    depth: Option<DepthStream>,
    timestamps: Timestamps,
    /// An access unit that waits for memory or for depth.
    postponed: Option<AccessUnit>,
    /// The access units being decoded, in decoding order.
    started: VecDeque<InFlight>,
    /// The number of consecutive access units, up to the latest, that had damaged slices.
    damaged_in_a_row: usize,
    output: Output,
    warnings: Warnings,
    /// How the stream ends, once no more access units are to be started.
    end: Option<Result<(), Stop>>,
}

impl Decoder {
    /// A decoder at the start of a stream.
    pub fn new(settings: DecoderSettings) -> Self {
        let cpu = if settings.backend == Backend::Reference { Cpu::PLAIN } else { Cpu::detect() };
        Self {
            parser: Parser::new(settings.memory_limit).tolerating(settings.concealment.is_some()),
            loss_detector: LossDetector::default(),
            output: Output::new(&settings),
            depth: settings.depth.then(|| DepthStream::new(&settings)),
            scheduler: Scheduler::new(settings, cpu),
            timestamps: Timestamps::default(),
            postponed: None,
            started: VecDeque::new(),
            damaged_in_a_row: 0,
            warnings: Warnings::default(),
            end: None,
        }
    }

    /// Appends bytes of the stream, which may be split anywhere. They are buffered until [`pull`](Self::pull) needs
    /// them.
    pub fn push(&mut self, bytes: &[u8]) {
        self.push_timed(bytes, None);
    }

    /// Appends bytes of the stream, with the container's presentation time for the first picture that starts in them.
    pub(crate) fn push_timed(&mut self, bytes: &[u8], time: Option<Seconds>) {
        if self.end.is_none() {
            self.timestamps.add(bytes.len(), time);
            self.parser.push(bytes);
        }
    }

    /// Declares that the depth stream starts `frames` frames before the views, as it may after a seek.
    pub(crate) fn start_depth_early(&mut self, frames: i64) {
        self.depth.iter_mut().for_each(|depth| depth.lead = frames);
    }

    /// Signals the end of the stream, so that [`pull`](Self::pull) flushes the remaining frames. Later bytes are
    /// ignored.
    pub fn finish(&mut self) {
        self.parser.finish();
    }

    /// Signals the end of a stream that is known to be truncated, for example from its container. Unlike with
    /// [`finish`](Self::finish), pictures that were announced but never arrived are dropped instead of concealed.
    pub fn finish_cut_off(&mut self) {
        self.parser.finish_cut_off();
    }

    /// Appends bytes of the depth stream, if [`DecoderSettings::depth`] is set.
    pub fn push_depth(&mut self, bytes: &[u8]) {
        self.depth.iter_mut().for_each(|depth| depth.decoder.push(bytes));
    }

    /// Signals the end of the depth stream.
    pub fn finish_depth(&mut self) {
        self.depth.iter_mut().for_each(|depth| depth.decoder.finish());
    }

    /// Whether the last [`pull`](Self::pull) returned `None` because it needs more of the depth stream. To keep memory
    /// bounded, push depth bytes only when this is true, and the views' bytes only when it is false.
    pub fn needs_depth(&self) -> bool {
        self.depth.as_ref().is_some_and(|depth| depth.is_starved)
    }

    /// Returns the next frame in display order. `None` means that more input is needed or, once the streams are
    /// finished, that there are no more frames.
    ///
    /// An error is returned after all pictures that precede it in the stream, and again on every later call.
    pub fn pull(&mut self) -> Result<Option<Frame>, DecodeError> {
        Ok(self.pull_decoded()?.map(|(decoded, frame)| frame.without_margins(&decoded.views)))
    }

    fn pull_decoded(&mut self) -> Result<Option<(DecodedAccessUnit, Frame)>, DecodeError> {
        loop {
            self.depth.iter_mut().for_each(|depth| depth.is_starved = false);
            // Start new jobs first, so that the workers stay busy while the caller handles the frame.
            let needs_bytes = self.start_access_units();
            if let Some(decoded) = self.output.peek().cloned() {
                let Some(depths) = self.next_output_depths()? else { return Ok(None) };
                return Ok(self.output.next_frame(depths, &mut self.warnings).map(|frame| (decoded, frame)));
            }
            match self.started.pop_front_if(|oldest| !needs_bytes || oldest.is_done()) {
                Some(oldest) => self.retire(oldest),
                None if needs_bytes => return Ok(None),
                None if self.postponed.take().is_some() => self.end = Some(Err(self.scheduler.out_of_memory())),
                None if self.output.flush() => {}
                None => return self.final_status().map(|()| None),
            }
        }
    }

    /// The warnings so far, each listed once.
    pub fn warnings(&self) -> &[DecodeWarning] {
        &self.warnings.0
    }

    /// Starts as many access units as there is room for, and returns whether it ran out of input.
    fn start_access_units(&mut self) -> bool {
        while self.end.is_none() && self.scheduler.has_room(&self.started) {
            match self
                .postponed
                .take()
                .map(Ok)
                .or_else(|| self.loss_detector.next(&mut self.parser, &mut self.warnings))
            {
                Some(Ok(unit)) if !self.scheduler.has_memory_for(&unit) => {
                    self.postponed = Some(unit);
                    break;
                }
                Some(Ok(unit)) => match self.start(unit) {
                    Ok(true) => {}
                    Ok(false) => return true,
                    Err(stop) => self.end = Some(Err(stop)),
                },
                Some(Err(stop)) => self.end = Some(Err(stop)),
                None if self.parser.is_finished() => self.end = Some(Ok(())),
                None => return true,
            }
        }
        false
    }

    /// Starts `unit`. If its depth maps need more input, postpones it and returns false.
    fn start(&mut self, unit: AccessUnit) -> Result<bool, Stop> {
        let mut depths = DepthMaps::new();
        if let Some(number) = self.scheduler.depth_needed(&unit)? {
            let depth = self.depth.as_mut().ok_or(DecodeError::NoDepth)?;
            if !depth.decode_until(number, &self.warnings)? {
                self.postponed = Some(unit);
                return Ok(false);
            }
            depths = depth.maps(number, &unit.views, unit.views.format(unit.pictures[0].sps()).size)?;
        }
        let (time, follows_loss) = self.timestamps.take(&unit);
        if follows_loss && !self.scheduler.conceals() {
            return Err(DecodeError::Corrupt("a frame of the container holds no picture".into()).into());
        } else if follows_loss {
            self.warnings.add(DecodeWarning::Damaged);
        }
        self.started.push_back(self.scheduler.start(unit, time, &depths, &mut self.warnings)?);
        Ok(true)
    }

    /// The depth maps of the next output frame, or `None` if they need more input.
    fn next_output_depths(&mut self) -> Result<Option<DepthMaps>, DecodeError> {
        let due = self.output.peek().filter(|due| due.views.has_depth());
        let Some((due, depth)) = due.zip(self.depth.as_mut()) else { return Ok(Some(DepthMaps::new())) };
        depth.discard_before(due.number);
        if !depth.decode_until(due.number, &self.warnings)? {
            return Ok(None);
        }
        let maps = depth.maps(due.number, &due.views, due.format.size)?;
        depth.discard_before(due.number + 1);
        if maps.iter().flatten().count() < due.views.geometry.depth_views.len() {
            self.warnings.add(DecodeWarning::MissingDepth);
        }
        Ok(Some(maps))
    }

    /// Waits for an access unit and passes it to the output queue. A failure ends the stream.
    fn retire(&mut self, started: InFlight) {
        let outcome = self.redecode_if_damaged(started).and_then(|started| {
            let (decoded, outcome) = started.wait();
            self.output.add(decoded);
            outcome
        });
        if let Err(stop) = outcome {
            // The last picture also looks cut off if the parser failed inside it.
            let stop = if matches!(stop, Stop::CutOff) { self.parser.cause_of_end() } else { stop };
            self.end = Some(Err(stop));
            self.postponed = None;
            self.started.clear();
        }
    }

    fn final_status(&mut self) -> Result<(), DecodeError> {
        match &self.end {
            Some(Err(Stop::Error(error))) => return Err(error.clone()),
            Some(Err(Stop::CutOff)) => self.warnings.add(DecodeWarning::CutOff),
            _ => {}
        }
        Ok(())
    }
}
