//! From a byte stream to pictures.
//!
//! `stream` cuts the bytes into access units, and `conceal` adds those that are lost. `schedule`
//! keeps the reference pictures and makes a job of each coded
//! picture, which `workers` run side by side through `picture`. Results are taken back in decoding order, so nothing
//! depends on timing, and `output` puts them in display order. `retake` steps in when a slice turns out to be damaged.

mod channel;
mod conceal;
mod depth;
mod depth_map;
mod error;
mod info;
mod output;
mod picture;
mod retake;
mod schedule;
mod stamps;
mod store;
mod stream;
mod synthesis;
#[cfg(test)]
mod tests;
mod timeline;
mod views;
mod workers;

use std::collections::VecDeque;

pub use channel::{Channel, Parcel};
pub use conceal::{Alignment, Concealment};
pub use error::{DecodeError, DecodeWarning};
pub use info::{Inspector, StreamInfo, ViewInfo};
pub use output::Frame;
pub(crate) use {picture::survey, stream::Splitter};

use crate::cpu::Cpu;
use crate::kernels::Backend;
use crate::picture::Seconds;
use conceal::RollCall;
use depth::DepthStream;
use depth_map::DepthMaps;
use error::{Stop, Warnings};
use output::{Decoded, Output};
use schedule::{Scheduler, Started};
use stamps::Stamps;
use stream::{AccessUnit, Parser};

/// How to decode. Unless pictures are lost, no setting changes the samples of any.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DecoderSettings {
    /// How many pictures are decoded side by side. `None`, the default, means one for each core. With 1, all work but view
    /// synthesis is done on the calling thread.
    pub threads: Option<usize>,
    /// The most bytes to hold in decoded pictures, and in coded data that waits for them; 2 GiB by default.
    pub memory_limit: usize,
    /// The views to give, by their index in [`Frame::views`]; all by default. Other views of an MVC stream are decoded
    /// only if these predict from them.
    pub views: Option<Vec<usize>>,
    /// Whether a depth stream comes too, through [`Decoder::push_depth`]; false by default. It has a memory limit of
    /// its own, of the same size.
    pub depth: bool,
    /// Where views are synthesised, for streams that predict from such. [`Backend::Reference`] also decodes without
    /// vector instructions.
    pub backend: Backend,
    /// How to make up pictures and slices that are lost or damaged; [`Concealment::Consistent`] by default. With
    /// `None`, either is an error.
    pub concealment: Option<Concealment>,
    /// α, from 0 to 1: how much consistency with other views counts against consistency in time; 0.5 by default.
    pub inter_view_weight: f32,
    /// Access units before this byte of the stream are only skimmed: they give frames without pictures. It must be a
    /// frame's [`entry`](Frame::entry), 0, or beyond the stream.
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
    roll_call: RollCall,
    scheduler: Scheduler,
    depth: Option<DepthStream>,
    stamps: Stamps,
    /// An access unit that waits for memory or for depth.
    postponed: Option<AccessUnit>,
    /// In decoding order.
    started: VecDeque<Started>,
    /// How many of the last access units had damaged slices.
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
            roll_call: RollCall::default(),
            output: Output::new(settings.views.clone()),
            depth: settings.depth.then(|| DepthStream::new(&settings)),
            scheduler: Scheduler::new(settings, cpu),
            stamps: Stamps::default(),
            postponed: None,
            started: VecDeque::new(),
            damaged_in_a_row: 0,
            warnings: Warnings::default(),
            end: None,
        }
    }

    /// Takes the next bytes of the stream, cut anywhere. They are kept until [`pull`](Self::pull) gets to them.
    pub fn push(&mut self, bytes: &[u8]) {
        self.push_timed(bytes, None);
    }

    /// The same, where a container says when the first picture that starts in `bytes` is shown.
    pub(crate) fn push_timed(&mut self, bytes: &[u8], time: Option<Seconds>) {
        if self.end.is_none() {
            self.stamps.add(bytes.len(), time);
            self.parser.push(bytes);
        }
    }

    /// Says that the depth stream starts so many `frames` before the views, as it may after a seek.
    pub(crate) fn start_depth_early(&mut self, frames: i64) {
        self.depth.iter_mut().for_each(|depth| depth.lead = frames);
    }

    /// Says that the stream has ended, so that [`pull`](Self::pull) gives the remaining frames. Later bytes are
    /// ignored.
    pub fn finish(&mut self) {
        self.parser.finish();
    }

    /// Like [`finish`](Self::finish), for a stream that is known to be cut off, as a container can tell. Pictures
    /// that were announced and have not come are then left out, rather than taken for lost and concealed.
    pub fn finish_cut_off(&mut self) {
        self.parser.finish_cut_off();
    }

    /// Takes the next bytes of the depth stream, if [`DecoderSettings::depth`] says that there is one.
    pub fn push_depth(&mut self, bytes: &[u8]) {
        self.depth.iter_mut().for_each(|depth| depth.decoder.push(bytes));
    }

    /// Says that the depth stream has ended.
    pub fn finish_depth(&mut self) {
        self.depth.iter_mut().for_each(|depth| depth.decoder.finish());
    }

    /// Whether the last [`pull`](Self::pull) gave `None` for want of the depth stream's bytes. Pushing those only
    /// then, and the views' bytes only otherwise, keeps memory bounded.
    pub fn needs_depth(&self) -> bool {
        self.depth.as_ref().is_some_and(|depth| depth.is_starved)
    }

    /// The next frame in display order. `None` asks for more bytes or, once the streams are finished, marks the end.
    ///
    /// An error comes after all pictures that precede it in the stream, and is repeated from then on.
    pub fn pull(&mut self) -> Result<Option<Frame>, DecodeError> {
        Ok(self.pull_decoded()?.map(|(decoded, frame)| frame.without_margins(&decoded.views)))
    }

    fn pull_decoded(&mut self) -> Result<Option<(Decoded, Frame)>, DecodeError> {
        loop {
            self.depth.iter_mut().for_each(|depth| depth.is_starved = false);
            // Workers get their next pictures first, to be busy while the caller is.
            let needs_bytes = self.start_access_units();
            if let Some(decoded) = self.output.peek().cloned() {
                let Some(depths) = self.depths_of_due_frame()? else { return Ok(None) };
                return Ok(self.output.next_frame(depths, &mut self.warnings).map(|frame| (decoded, frame)));
            }
            match self.started.pop_front_if(|oldest| !needs_bytes || oldest.is_done()) {
                Some(oldest) => self.retire(oldest),
                None if needs_bytes => return Ok(None),
                None if self.postponed.take().is_some() => self.end = Some(Err(self.scheduler.out_of_memory())),
                None if self.output.flush() => {}
                None => return self.ending().map(|()| None),
            }
        }
    }

    /// What has been left out so far.
    pub fn warnings(&self) -> &[DecodeWarning] {
        &self.warnings.0
    }

    /// Starts as many access units as there is room for, and tells whether it ran out of bytes.
    fn start_access_units(&mut self) -> bool {
        while self.end.is_none() && self.scheduler.has_room(&self.started) {
            match self.postponed.take().map(Ok).or_else(|| self.roll_call.next(&mut self.parser, &mut self.warnings)) {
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

    /// Starts `unit`, or postpones it and returns false if the depth that it needs takes more bytes.
    fn start(&mut self, unit: AccessUnit) -> Result<bool, Stop> {
        let mut depths = DepthMaps::new();
        if let Some(number) = self.scheduler.depth_needed(&unit)? {
            let depth = self.depth.as_mut().ok_or(DecodeError::NoDepth)?;
            if !depth.reach(number, &self.warnings)? {
                self.postponed = Some(unit);
                return Ok(false);
            }
            depths = depth.maps(number, &unit.views, unit.views.format(unit.pictures[0].sps()).size)?;
        }
        let (time, follows_loss) = self.stamps.take(&unit);
        if follows_loss && !self.scheduler.conceals() {
            return Err(DecodeError::Corrupt("a frame of the container holds no picture".into()).into());
        } else if follows_loss {
            self.warnings.add(DecodeWarning::Damaged);
        }
        self.started.push_back(self.scheduler.start(unit, time, &depths, &mut self.warnings)?);
        Ok(true)
    }

    /// `None` if they take more bytes.
    fn depths_of_due_frame(&mut self) -> Result<Option<DepthMaps>, DecodeError> {
        let due = self.output.peek().filter(|due| due.views.has_depth());
        let Some((due, depth)) = due.zip(self.depth.as_mut()) else { return Ok(Some(DepthMaps::new())) };
        depth.pass(due.number);
        if !depth.reach(due.number, &self.warnings)? {
            return Ok(None);
        }
        let maps = depth.maps(due.number, &due.views, due.format.size)?;
        depth.pass(due.number + 1);
        if maps.iter().flatten().count() < due.views.geometry.depth_views.len() {
            self.warnings.add(DecodeWarning::MissingDepth);
        }
        Ok(Some(maps))
    }

    fn retire(&mut self, started: Started) {
        let outcome = self.sound_take(started).and_then(|started| {
            let (decoded, outcome) = started.wait();
            self.output.add(decoded);
            outcome
        });
        if let Err(stop) = outcome {
            // The last picture also looks cut off if the parser failed inside it.
            let stop = if matches!(stop, Stop::CutOff) { self.parser.cause_of_end() } else { stop };
            (self.end, self.postponed) = (Some(Err(stop)), None);
            self.started.clear();
        }
    }

    fn ending(&mut self) -> Result<(), DecodeError> {
        match &self.end {
            Some(Err(Stop::Error(error))) => return Err(error.clone()),
            Some(Err(Stop::CutOff)) => self.warnings.add(DecodeWarning::CutOff),
            _ => {}
        }
        Ok(())
    }
}
