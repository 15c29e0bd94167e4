//! H.264 and MVC through polyview's own decoder, with the depth stream that goes with them.
//!
//! Matroska and MP4 list their frames, so they are indexed by their packets. Any other stream, and a Matroska file that
//! is damaged, is indexed by a second decoder that parses only headers. Both count frames as reading does.

use std::path::{Path, PathBuf};

use super::depth_tracks::{self, DepthTracks, depth_images_beside};
use super::frame_queue::FrameQueue;
use super::probe::selection;
use super::{Clock, IndexCost, SourceInfo, SourceOptions, Timing, VideoSource, tags};
use crate::container::{Codec, Container, JOINED, Lookup, Select, Stream, without_user_data};
use crate::decoder::{DecodeError, DecodeWarning, Decoder, DecoderSettings, Frame};
use crate::error::Error;
use crate::file::{is_pipe, split_track};
use crate::picture::{Picture, SampleFormat, Seconds, Size, VideoFormat};

/// A value of `decodes_from` at which the decoder parses only headers.
const HEADERS_ONLY: u64 = u64::MAX;
/// Only decoding shows whether a stream ends inside its last picture, which can renumber this many frames.
const UNSETTLED_FRAMES: usize = 32;

pub struct H264Source {
    path: PathBuf,
    options: SourceOptions,
    info: SourceInfo,
    views: Stream,
    depth: Option<Stream>,
    depth_images: Option<DepthTracks>,
    decoder: Decoder,
    frames: FrameQueue,
    /// Whether polyview's SEI messages are removed, so that the stream decodes as one plain view.
    is_flattened: bool,
    /// Whether the two coded views change places, because the container or the user says so, but not both.
    swaps_views: bool,
    /// The number of the next frame.
    position: u64,
    progress: Progress,
    /// Whether decoding has started in the middle of the stream because of a seek.
    has_jumped: bool,
    /// The number of packets that are shown before the first frame, and cannot be decoded.
    leading_packets: usize,
    scan: Option<Box<Scan>>,
}

/// How far the stream has gone through the decoder.
enum Progress {
    Reading,
    /// The decoder has been given the last packet. An error is due after its frames.
    Flushing(Option<Error>),
    /// The decoder has given its last frame.
    Ended(Option<Error>),
}

/// The index of a stream whose container cannot provide one.
struct Scan {
    /// A source that parses only headers, until it has ended.
    parser: Option<H264Source>,
    times: Vec<Seconds>,
    /// The number and the byte offset of each frame that decoding can start from.
    entries: Vec<(u64, u64)>,
    /// The error that follows the last frame, if there is one.
    failure: Option<Error>,
}

/// Returns `out.depth.264` for `out.264`.
pub fn depth_beside(stream: &Path) -> PathBuf {
    stream.with_extension("depth").with_added_extension(stream.extension().unwrap_or_default())
}

/// The file that holds the depth of `stream`, which was opened as `path`: that file itself, or the one beside it.
pub fn depth_file(path: &Path, stream: &Stream) -> Option<PathBuf> {
    let (file, track) = (split_track(path).0, stream.info());
    let is_raw = track.container == Some(Container::Raw);
    let has_track =
        track.tracks.depth().is_some_and(|depth| depth != track.tracks.chosen) && stream.headers().rig.is_some();
    let own = if is_raw { depth_beside(file) } else { file.to_owned() };
    Some(own).filter(|own| !is_pipe(file) && own.is_file() && (is_raw || has_track))
}

impl H264Source {
    /// Starts to decode `stream`, which is the input at `path`, and reads its first frame.
    pub fn open(path: &Path, stream: Stream, options: &SourceOptions) -> Result<Self, Error> {
        let mut options = options.clone();
        let holds_images = |path: &mut PathBuf| {
            !is_pipe(path)
                && Stream::open(path, Select::Depth, &options.warnings)
                    .is_ok_and(|own| matches!(own.info().codec, Codec::Ffv1(_)))
        };
        let images_file = options.depth.take_if(holds_images);
        options.depth = options.depth.or_else(|| depth_file(path, &stream));
        let mut source = Self::start(path, stream, options)?;
        let (first, name) = (source.next_time()?, source.info.name.clone());
        source.leading_packets = first.map_or(0, |time| source.views.packets_before(time));
        let unlisted = source.leading_packets / source.packets_per_frame();
        let (track, headers, info) = (source.views.info(), source.views.headers(), &mut source.info);
        if let Some(frame) = source.frames.peek() {
            info.format = frame.format;
            info.sizes =
                frame.views.iter().map(|view| view.as_ref().map_or(frame.format.size, Picture::size)).collect();
            info.calibrations.clone_from(&frame.calibrations);
            info.names.clone_from(&frame.names);
            info.grid = frame.grid;
            let entries = frame.origin.message.as_ref().map_or(&[][..], |message| &message.depths);
            let is_listed = |view: usize| {
                entries.iter().any(|entry| usize::from(entry.0) == view ^ usize::from(source.swaps_views))
            };
            info.has_depth_images = (0..frame.views.len()).map(is_listed).collect();
        }
        info.timing.length = info.timing.length.map(|length| length.saturating_sub(unlisted as u64));
        info.is_frame_alternate = !source.is_flattened && headers.pictures_per_frame() > 1;
        info.stored_size = info.format.size;
        info.transform = tags::transform(track, info.format.size);
        info.stereo = tags::stereo(track, headers, &info.format);
        info.pixel_format = if headers.is_monochrome() { "gray" } else { "yuv420p" }.into();
        info.depth_file = source.depth.as_ref().map(|depth| split_track(depth.path()).0.to_owned());
        source.open_depth_images(images_file);
        let info = &mut source.info;
        let without_images =
            info.calibrations.iter_mut().zip(&info.has_depth_images).filter(|(_, has_images)| !**has_images);
        let unusable_ranges = without_images
            .filter(|_| source.depth.is_none())
            .filter_map(|(known, _)| known.as_mut()?.depth_range.take());
        if unusable_ranges.count() > 0 && info.missing_depth.is_none() {
            if source.views.info().tracks.depth().is_some() {
                source
                    .options
                    .warnings
                    .about(&name, "the depth track is left out, since it cannot be read from a pipe");
            }
            source.info.missing_depth = Some(source.explain(DecodeError::NoDepth));
        }
        Ok(source)
    }

    /// Finds the tracks with the depth images that the stream names, or else notes that they are missing. `named` is the file
    /// that the user has given for them.
    fn open_depth_images(&mut self, named: Option<PathBuf>) {
        let with_images = (0..self.info.has_depth_images.len()).filter(|&view| self.info.has_depth_images[view]);
        let mut views = Vec::from_iter(with_images.map(|view| (view ^ usize::from(self.swaps_views)) as u16));
        views.sort_unstable();
        let (file, warnings) = (split_track(&self.path).0, &self.options.warnings);
        let is_raw = self.views.info().container == Some(Container::Raw);
        let apart = named.or_else(|| is_raw.then(|| depth_images_beside(file)));
        if views.is_empty() {
            return;
        }
        let found = match &apart {
            Some(path) => Stream::open(path, Select::Depth, warnings)
                .ok()
                .and_then(|stream| DepthTracks::find(path.clone(), &stream.info().tracks, &views, 0, warnings)),
            None if is_pipe(file) => None,
            None => DepthTracks::find(file.to_owned(), &self.views.info().tracks, &views, 1, warnings),
        };
        if found.is_some() {
            self.depth_images = found;
            self.info.depth_images_file = Some(apart.unwrap_or_else(|| file.to_owned()));
            return;
        }
        let cause = match apart {
            Some(path) if !is_pipe(file) => format!("{} is missing or does not hold them", path.display()),
            _ if is_pipe(file) => "they cannot be read from a pipe".into(),
            _ => "their tracks have been removed".into(),
        };
        let message = format!("its depth images are left out, since {cause}");
        warnings.about(&self.info.name, &message);
        self.info.missing_depth = Some(Error::mismatch(message).in_file(&self.info.name));
        self.info.has_depth_images.fill(false);
    }

    fn start(path: &Path, mut views: Stream, mut options: SourceOptions) -> Result<Self, Error> {
        if let Some(dependent) = &options.dependent {
            views = views.with_dependent(dependent)?;
        }
        let is_alternate = views.headers().pictures_per_frame() > 1;
        let is_flattened = views.check_for_missing_views() || is_alternate && options.ignores_packing;
        let depth = options.depth.as_deref().filter(|_| !is_flattened && options.decoder.decodes_from != HEADERS_ONLY);
        let depth = depth.map(|path| Stream::open(path, Select::Depth, &options.warnings)).transpose()?;
        [&views].into_iter().chain(&depth).try_for_each(Stream::require_h264)?;

        let packets_per_frame = if is_flattened { 1 } else { views.headers().pictures_per_frame() };
        let mut timing = Timing::of_stream(&mut views, packets_per_frame)?;
        if options.dependent.is_some() {
            timing.index_cost = IndexCost::Stream;
        }
        let (track, headers) = (views.info(), views.headers());
        let is_base_swapped = headers.is_mvc() && track.base_eye.is_some_and(|eye| eye != headers.base_view());
        let view_count = if is_flattened { 1 } else { headers.views() };
        let swaps_views = view_count == 2 && is_base_swapped != options.swaps_eyes;
        options.decoder.depth = depth.is_some();
        let rate = timing.rate.unwrap_or_default();
        let format = VideoFormat::new(Size::new(0, 0), rate);
        let info =
            SourceInfo { timing, track: track.clone(), ..SourceInfo::new(views.path(), format, SampleFormat::NATIVE) };
        let container = track.container.filter(|_| timing.clock == Clock::Timestamps);
        Ok(Self {
            path: path.to_owned(),
            decoder: new_decoder(&options.decoder, view_count, swaps_views),
            options,
            info,
            views,
            depth,
            depth_images: None,
            frames: FrameQueue::new(container, Seconds::of_frames(1, rate), packets_per_frame as usize),
            is_flattened,
            swaps_views,
            position: 0,
            progress: Progress::Reading,
            has_jumped: false,
            leading_packets: 0,
            scan: None,
        })
    }

    /// Opens the file anew, to parse only headers before the byte offset `decodes_from` and to decode from there.
    fn reopen(&self, decodes_from: u64) -> Result<Self, Error> {
        let mut options = self.options.clone();
        options.decoder.decodes_from = decodes_from;
        options.decoder.threads = if decodes_from == HEADERS_ONLY { Some(1) } else { options.decoder.threads };
        Self::start(&self.path, Stream::open(&self.path, selection(&self.path, &options), &options.warnings)?, options)
    }

    /// The number of packets that make one frame.
    fn packets_per_frame(&self) -> usize {
        if self.is_flattened { 1 } else { self.views.headers().pictures_per_frame() as usize }
    }

    /// Decodes until a frame is ready or the stream has ended.
    fn decode(&mut self) -> Result<(), Error> {
        while self.frames.next_time().is_none() {
            if let Progress::Ended(failure) = &self.progress {
                return failure.clone().map_or(Ok(()), Err);
            }
            match self.decoder.pull() {
                Ok(Some(frame)) => self.add_frame(frame),
                Ok(None) if self.decoder.needs_depth() => self.feed_depth()?,
                Ok(None) if matches!(self.progress, Progress::Reading) => self.feed_views(),
                end => {
                    let Progress::Flushing(failure) = std::mem::replace(&mut self.progress, Progress::Reading) else {
                        self.end(end.err().map(|error| self.explain(error)));
                        continue;
                    };
                    self.end(failure.or(end.err().map(|error| self.explain(error))));
                }
            }
        }
        Ok(())
    }

    fn add_frame(&mut self, mut frame: Frame) {
        tags::complete(&mut frame.format, self.views.info(), self.views.headers());
        frame.format.frame_rate = self.info.format.frame_rate;
        if self.swaps_views && frame.views.len() == 2 {
            frame.reverse_views();
        }
        self.frames.add_frame(frame);
        self.report();
    }

    fn end(&mut self, failure: Option<Error>) {
        let has_index = self.info.timing.index_cost != IndexCost::Stream;
        self.frames.finish(failure.is_none() && has_index);
        self.progress = Progress::Ended(failure);
        self.report();
    }

    fn feed_depth(&mut self) -> Result<(), Error> {
        match self.depth.as_mut().map_or(Ok(None), Stream::read)? {
            Some(packet) => self.decoder.push_depth(&packet.data),
            None => self.decoder.finish_depth(),
        }
        Ok(())
    }

    /// Gives the decoder the next packet. A failure of the container waits until the frames before it are out.
    fn feed_views(&mut self) {
        let is_strict = self.options.decoder.concealment.is_none();
        let failure = match self.views.read() {
            Ok(Some(packet)) if is_strict && packet.follows_damage => {
                Some(self.explain(DecodeError::Corrupt("pictures are lost".into())))
            }
            Ok(Some(packet)) => {
                let time = self.frames.add_packet(&packet);
                let data = if self.is_flattened { without_user_data(&packet.data) } else { packet.data };
                return self.decoder.push_timed(&data, time);
            }
            Ok(None) => self.views.truncation().filter(|_| is_strict).cloned(),
            Err(error) => Some(error),
        };
        if self.views.truncation().is_some() || failure.is_some() {
            self.decoder.finish_cut_off();
        } else {
            self.decoder.finish();
        }
        self.frames.end_packets();
        self.progress = Progress::Flushing(failure);
    }

    /// Passes on what the decoder has skipped or concealed.
    fn report(&self) {
        let is_due = |warning: &&DecodeWarning| !self.has_jumped || **warning != DecodeWarning::LateStart;
        self.decoder
            .warnings()
            .iter()
            .filter(is_due)
            .for_each(|warning| self.options.warnings.about(&self.info.name, warning));
        if self.frames.has_joined() {
            self.options.warnings.about(&self.info.name, JOINED);
        }
    }

    fn explain(&self, error: DecodeError) -> Error {
        let (name, explained) = (&self.info.name, Error::from(error.clone()));
        match (error, &self.depth) {
            (DecodeError::Limit(what), _) if what.contains("memory") => {
                explained.with_note("`memory_limit=` allows more")
            }
            (DecodeError::Depth(_), Some(depth)) => explained.in_file(depth.path()),
            (DecodeError::NoDepth, _) => {
                explained.with_note(format!("put it at {}, or name it with `depth=`", depth_beside(name).display()))
            }
            _ => explained,
        }
        .in_file(name)
    }

    /// The time of frame `number` by the container's packets.
    fn packet_time(&mut self, number: u64) -> Result<Lookup, Error> {
        if self.info.timing.index_cost == IndexCost::Stream {
            return Ok(Lookup::Unknown);
        }
        let packet = usize::try_from(number).unwrap_or(usize::MAX).saturating_mul(self.packets_per_frame());
        self.views.packet_time(packet.saturating_add(self.leading_packets))
    }

    /// The number of the frame that packet `number` in display order belongs to.
    fn frame_of_packet(&self, number: usize) -> u64 {
        (number.saturating_sub(self.leading_packets) / self.packets_per_frame()) as u64
    }

    /// Seeks by the container's index to the last keyframe that is no later than frame `number`, which has `time`.
    fn seek_packets(&mut self, number: u64, time: Seconds) -> Result<(), Error> {
        // Where views are alternate pictures, the keyframe's packet need not be the first of its frame to be shown.
        let last_packet = self.views.packets_before(time) + self.packets_per_frame() - 1;
        let time = if let Lookup::Time(time) = self.views.packet_time(last_packet)? { time } else { time };
        let key =
            self.views.keyframe_before(time).map_or(0, |key| self.frame_of_packet(self.views.packets_before(key)));
        if self.can_read_on(key, number) {
            return Ok(());
        }
        let packet = self.views.seek(time)?;
        self.position = self.frame_of_packet(packet);
        let resumed_at = if let Lookup::Time(time) = self.packet_time(self.position)? { Some(time) } else { None };
        self.frames.restart(resumed_at);
        let view_count = if self.is_flattened { 1 } else { self.views.headers().views() };
        self.decoder = new_decoder(&self.options.decoder, view_count, self.swaps_views);
        self.progress = Progress::Reading;
        self.has_jumped = true;
        self.seek_depth()
    }

    /// Moves the depth stream, which has keyframes of its own, to the last that is no later than the views' next frame.
    fn seek_depth(&mut self) -> Result<(), Error> {
        let (Some(depth), Some(path)) = (&mut self.depth, &self.options.depth) else { return Ok(()) };
        let (packets_per_frame, position) = (depth.headers().pictures_per_frame() as usize, self.position as usize);
        let first = match depth.packet_time((position + 1) * packets_per_frame - 1)? {
            Lookup::Time(time) => depth.seek(time)? / packets_per_frame,
            _ => {
                *depth = Stream::open(path, Select::Depth, &self.options.warnings)?;
                0
            }
        };
        self.decoder.start_depth_early(position as i64 - first as i64);
        Ok(())
    }

    /// Whether reading on reaches frame `number` at least as soon as decoding from frame `key` does.
    fn can_read_on(&self, key: u64, number: u64) -> bool {
        (key..=number).contains(&self.position)
    }

    /// Extends the scan until it has settled frame `number`, or has ended.
    fn scan_until(&mut self, number: u64) -> Result<&Scan, Error> {
        let mut scan = match self.scan.take() {
            Some(scan) => scan,
            None => Box::new(Scan {
                parser: Some(self.reopen(HEADERS_ONLY)?),
                times: Vec::new(),
                entries: Vec::new(),
                failure: None,
            }),
        };
        while scan.parser.is_some() && scan.times.len().saturating_sub(UNSETTLED_FRAMES) as u64 <= number {
            if !scan.add_frame() && scan.failure.is_none() {
                scan.decode_last_gop(self);
            }
        }
        Ok(self.scan.insert(scan))
    }
}

impl Scan {
    /// Adds the parser's next frame. Returns false if it has ended instead.
    fn add_frame(&mut self) -> bool {
        let Some(parser) = &mut self.parser else { return false };
        match parser.next_time().and_then(|time| Ok(time.zip(parser.read()?))) {
            Ok(Some((time, frame))) => {
                self.entries.extend(frame.origin.entry.map(|offset| (self.times.len() as u64, offset)));
                self.times.push(time);
                return true;
            }
            end => self.failure = end.err(),
        }
        self.parser = None;
        false
    }

    /// Lists the frames again with those after the last entry point decoded, which shows whether the last is whole.
    fn decode_last_gop(&mut self, source: &H264Source) {
        let decodes_from = self.entries.last().map_or(0, |entry| entry.1);
        let Ok(parser) = source.reopen(decodes_from) else { return };
        *self = Self { parser: Some(parser), times: Vec::new(), entries: Vec::new(), failure: None };
        while self.add_frame() {}
    }
}

/// A decoder for a stream of `view_count` views. The wanted views are numbered as the source gives them.
fn new_decoder(settings: &DecoderSettings, view_count: usize, swaps_views: bool) -> Decoder {
    let mut settings = settings.clone();
    // One coded view may be packed stereo, whose eyes are chosen once they are apart.
    settings.views.take_if(|_| view_count == 1);
    settings.views.iter_mut().flatten().filter(|view| swaps_views && **view < 2).for_each(|view| *view = 1 - *view);
    Decoder::new(settings)
}

impl VideoSource for H264Source {
    fn info(&self) -> &SourceInfo {
        &self.info
    }

    fn next_time(&mut self) -> Result<Option<Seconds>, Error> {
        self.decode().map(|()| self.frames.next_time())
    }

    fn read(&mut self) -> Result<Option<Frame>, Error> {
        let (time, mut frame) = (self.next_time()?, self.frames.pop());
        self.position += u64::from(frame.is_some());
        if frame.as_ref().is_some_and(|frame| frame.concealed.contains(&true)) {
            if self.options.decoder.concealment.is_none() {
                return Err(self.explain(DecodeError::Corrupt("a frame of the container holds no picture".into())));
            }
            self.options.warnings.about(&self.info.name, DecodeWarning::Concealed);
        }
        if let (Some(frame), Some(tracks), Some(time)) = (&mut frame, &mut self.depth_images, time) {
            let was_concealed = frame.concealed_depths.contains(&true);
            tracks.attach(frame, time + depth_tracks::shift(&self.views), self.swaps_views)?;
            if !was_concealed && frame.concealed_depths.contains(&true) {
                let damage = "depth images are lost or damaged";
                if self.options.decoder.concealment.is_none() {
                    return Err(self.explain(DecodeError::Corrupt(damage.into())));
                }
                self.options.warnings.about(&self.info.name, format!("{damage}; the missing parts are holes"));
            }
        }
        Ok(frame)
    }

    fn time_of(&mut self, number: u64) -> Result<Option<Seconds>, Error> {
        match self.packet_time(number)? {
            Lookup::Time(time) => Ok(Some(time)),
            Lookup::End => Ok(None),
            Lookup::Unknown => {
                let scan = self.scan_until(number)?;
                let time = usize::try_from(number).ok().and_then(|number| scan.times.get(number).copied());
                scan.failure.clone().filter(|_| time.is_none()).map_or(Ok(time), Err)
            }
        }
    }

    fn seek(&mut self, number: u64) -> Result<u64, Error> {
        match self.packet_time(number)? {
            Lookup::Time(time) => self.seek_packets(number, time)?,
            Lookup::End => {}
            Lookup::Unknown => {
                let entry = self.scan_until(number)?.entries.iter().rfind(|entry| entry.0 <= number).copied();
                let (key, offset) = entry.unwrap_or_default();
                if !self.can_read_on(key, number) {
                    let fresh = self.reopen(offset)?;
                    let (info, scan, options) = (self.info.clone(), self.scan.take(), self.options.clone());
                    *self = Self {
                        info,
                        scan,
                        options,
                        depth_images: self.depth_images.take(),
                        leading_packets: self.leading_packets,
                        ..fresh
                    };
                }
            }
        }
        Ok(self.position)
    }
}
