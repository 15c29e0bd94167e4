//! Every other kind of video, through an installed ffmpeg that pipes Y4M and prints each frame's time beside it.
//!
//! ffmpeg only decodes. Edit lists, rotation and cropping are turned off in it, because the reader applies them alike
//! to every source.

mod filters;
mod process;
mod tags;

use std::path::Path;

use serde_json::Value;

use super::probe::selection;
use super::{IndexCost, Packing, SourceInfo, SourceOptions, Stereo, Timing, VideoSource};
use crate::container::{Codec, Container, FfmpegInput, Headers, Lookup, Stream, Survey, TrackInfo, VideoTracks, rate};
use crate::decoder::Frame;
use crate::error::Error;
use crate::file::ffmpeg::{list, time, version};
use crate::file::split_track;
use crate::picture::{FrameRate, Seconds, Size, VideoFormat};
use process::{Job, Process};

/// The libavcodec of ffmpeg 7.1, the first that decodes the second view of MV-HEVC and applies a container's crop.
const LIBAVCODEC_7_1: [u32; 2] = [61, 19];
/// The number of packets whose times give the frame rate of a container that has no demuxer here.
const SURVEYED_PACKETS: usize = 2000;

struct FfmpegSource {
    info: SourceInfo,
    job: Job,
    process: Process,
    /// The number of the next frame.
    position: u64,
    /// The track in our own demuxer, if that can list its packets, and the number of them before the first frame.
    packets: Option<(Stream, usize)>,
    /// The frames' times from a second run of ffmpeg, for a file whose packets cannot be listed.
    scan: Option<(Process, Vec<Seconds>)>,
}

/// Starts to decode the input at `path`. `stream` is its video track, if its container has a demuxer here.
pub fn open(path: &Path, mut stream: Option<Stream>, options: &SourceOptions) -> Result<Box<dyn VideoSource>, Error> {
    let input = FfmpegInput::new(split_track(path).0)?;
    let mut track = stream.as_ref().map(|stream| stream.info().clone()).unwrap_or_default();
    let headers = stream.as_ref().map(|stream| stream.headers().clone()).unwrap_or_default();
    let both_eyes = track.codec == Codec::MvHevc && !options.ignores_packing;
    let is_modern = (both_eyes || track.transform.crop != [0; 4]) && check_version(both_eyes)?;
    let demuxer_options = if track.container == Some(Container::Mp4) { "-ignore_editlist 1" } else { "" };
    let probe = |track: &str, what: &str| input.probe(&format!("{demuxer_options} -select_streams V{track} {what}"));
    if stream.is_none() {
        let answer = probe("", "-show_entries stream=index:stream_tags=title")?;
        let names =
            list(&answer["streams"]).iter().map(|stream| stream["tags"]["title"].as_str().unwrap_or_default().into());
        track = TrackInfo {
            tracks: VideoTracks::choose(names.collect(), selection(path, options))?,
            has_extras: true,
            ..track
        };
    }
    let number = format!(":{}", track.tracks.chosen);
    let answer = probe(&number, "-show_streams -show_packets -show_frames -read_intervals %+#1")?;
    let first = |kind: &str| list(&answer["packets_and_frames"]).iter().find(|item| item["type"] == kind);
    let (described, first_frame) = (&answer["streams"][0], first("frame").unwrap_or(&Value::Null));
    if stream.is_none() {
        tags::read_orientation(&mut track, described);
    }

    let our_time = stream.as_mut().and_then(Stream::next_time);
    let their_time = first("packet").and_then(|packet| time(&packet["pts_time"]));
    let stored_size = tags::size(first_frame).or(tags::size(described));
    // Scaling in ffmpeg keeps all the detail of a video whose size changes.
    let scale = options
        .scale
        .filter(|_| track.transform.is_identity() && !both_eyes && track.packing.or(headers.packing).is_none());
    let job = Job {
        input: input.clone(),
        input_options: format!(
            "{demuxer_options} -noautorotate {}",
            if is_modern { "-apply_cropping codec" } else { "" }
        ),
        filters: filters::chain(described, stored_size.filter(|_| !both_eyes), scale, options),
        // A track's first packet shows by how much ffmpeg has moved its clock.
        offset: our_time.zip(their_time).map_or(Seconds::ZERO, |(ours, theirs)| ours - theirs),
        period: Seconds::of_frames(1, track.frame_rate.or(tags::rate(described)).unwrap_or_default()),
        is_strict: options.decoder.concealment.is_none(),
        warnings: options.warnings.clone(),
        name: path.to_owned(),
    };
    let (job, mut process) = start(job, &number, both_eyes)?;

    let mut info = process.frames.info.clone();
    tags::complete(&mut info, described, first_frame, options);
    if info.format.hdr_curve().is_some() && info.format.light == Default::default() {
        // A file that has been cut starts with frames that come before its first HDR metadata.
        let answer = probe(&number, "-skip_frame nokey -show_frames -read_intervals %+#300")?;
        info.format.light = tags::light(list(&answer["frames"]));
    }
    info.timing = match &mut stream {
        Some(stream) if track.container != Some(Container::Raw) => Timing::of_stream(stream, 1)?,
        _ => timing_by_ffprobe(
            &probe(
                &number,
                &format!("-show_entries packet=pts_time,dts_time,duration_time -read_intervals %+#{SURVEYED_PACKETS}"),
            )?,
            described,
            info.timing.rate,
        ),
    };
    // ffmpeg's frames have the last word, so the index is not consulted while reading in order.
    info.timing.index_cost = info.timing.index_cost.max(IndexCost::Headers);
    info.timing.rounding = info.timing.rounding + Seconds::EPSILON;
    info.format.frame_rate = info.timing.rate.unwrap_or(info.format.frame_rate);
    describe_track(&mut info, track, &headers, scale.and(stored_size));
    if both_eyes {
        info.stereo = Some(Stereo::new(Packing::Sbs));
    }
    if described["closed_captions"] == 1 {
        options.warnings.about(path, "its closed captions are left out, since they are copied only from H.264");
    }
    let first_time = process.next_time()?.unwrap_or_default();
    let packets = stream.filter(|_| info.timing.index_cost == IndexCost::Headers).map(|stream| {
        let leading = stream.packets_before(first_time - Seconds::EPSILON);
        (stream, leading)
    });
    Ok(Box::new(FfmpegSource { info, job, process, position: 0, packets, scan: None }))
}

/// Returns whether ffmpeg is 7.1 or later. It is an error if it is not, and `is_needed`.
fn check_version(is_needed: bool) -> Result<bool, Error> {
    match version()? {
        (name, library) if library < LIBAVCODEC_7_1 && is_needed => Err(Error::unsupported(format!(
            "is MV-HEVC, whose second eye needs ffmpeg 7.1 or later; the one in use is {name}\n  \
             name a newer one with `ffmpeg=`, or pass `packed=none` to read only the first eye"
        ))),
        (_, library) => Ok(library >= LIBAVCODEC_7_1),
    }
}

/// Starts `job` on the video track `number`. The two views of MV-HEVC are put side by side: by eye if the stream says
/// which is which, and otherwise in its order.
fn start(job: Job, number: &str, both_eyes: bool) -> Result<(Job, Process), Error> {
    let start = |inputs: String| {
        let job = Job { filters: inputs + &job.filters, ..job.clone() };
        Process::start(&job, None).map(|process| (job, process))
    };
    let pair = |left: &str, right: &str| format!("[0:V{number}:{left}][0:V{number}:{right}]hstack,");
    match both_eyes {
        true => start(pair("vpos:left", "vpos:right")).or_else(|_| start(pair("vidx:0", "vidx:1"))),
        false => start(format!("[0:V{number}]")),
    }
}

/// Adds what the container says. `scaled_from` is the stored size, if ffmpeg scales the frames.
fn describe_track(info: &mut SourceInfo, track: TrackInfo, headers: &Headers, scaled_from: Option<Size>) {
    let scaled = info.format;
    super::tags::complete(&mut info.format, &track, headers);
    if let Some(size) = scaled_from {
        info.format = VideoFormat { size, sample_aspect: scaled.sample_aspect, ..info.format }.resized(scaled.size);
    }
    info.stereo = super::tags::stereo(&track, headers, &info.format);
    info.transform = track.transform;
    info.stored_size = scaled_from.unwrap_or(info.format.size);
    info.track = track;
}

/// The timing of a track from ffprobe's list of its first packets and its description.
fn timing_by_ffprobe(answer: &Value, described: &Value, stated: Option<FrameRate>) -> Timing {
    let packets = list(&answer["packets"]);
    let all = |key: &str| packets.iter().map(|packet| time(&packet[key])).collect::<Option<Vec<_>>>();
    let mut times = all("pts_time").or_else(|| all("dts_time")).unwrap_or_default();
    let is_complete = (1..SURVEYED_PACKETS).contains(&times.len());
    let ends = times.iter().zip(all("duration_time").unwrap_or_default()).map(|(&time, duration)| time + duration);
    let end = ends.reduce(Seconds::max).filter(|_| is_complete);
    times.sort_by(|a, b| a.0.total_cmp(&b.0));
    let tick = described["time_base"].as_str().and_then(|base| base.parse::<FrameRate>().ok());
    let (rate, tick) = (rate::of_times(&times, stated.as_slice()).or(stated), tick.map_or(0.0, FrameRate::per_second));
    let timing = Timing::of_survey(&Survey { times, is_complete, end }, rate, Seconds(tick.min(0.001)));
    Timing { length: timing.length.or(described["nb_frames"].as_str().and_then(|count| count.parse().ok())), ..timing }
}

impl FfmpegSource {
    fn packet_time(&mut self, number: u64) -> Result<Lookup, Error> {
        let Some((stream, leading)) = &mut self.packets else { return Ok(Lookup::Unknown) };
        stream.packet_time(usize::try_from(number).unwrap_or(usize::MAX).saturating_add(*leading))
    }

    /// Starts ffmpeg at the keyframe before the frame at `time`, and returns it with the number of its first frame.
    fn start_near(&mut self, time: Seconds) -> Option<(Process, u64)> {
        let (stream, leading) = self.packets.as_ref()?;
        let mut process = Process::start(&self.job, Some(stream.keyframe_before(time)?)).ok()?;
        // ffmpeg's own index may lead beyond the time.
        let first = process.next_time().ok()?.filter(|&first| first <= time + Seconds::EPSILON)?;
        Some((process, stream.packets_before(first - Seconds::EPSILON).checked_sub(*leading)? as u64))
    }

    /// Reads the next frame in some way, and counts it.
    fn advance<T>(
        &mut self,
        read: impl FnOnce(&mut dyn VideoSource) -> Result<Option<T>, Error>,
    ) -> Result<Option<T>, Error> {
        let item = self.process.advance(read)?;
        self.position += u64::from(item.is_some());
        Ok(item)
    }
}

impl VideoSource for FfmpegSource {
    fn info(&self) -> &SourceInfo {
        &self.info
    }

    fn next_time(&mut self) -> Result<Option<Seconds>, Error> {
        self.process.next_time()
    }

    fn read(&mut self) -> Result<Option<Frame>, Error> {
        Ok(self.advance(|frames| frames.read())?.map(|frame| Frame { format: self.info.format, ..frame }))
    }

    fn read_values(&mut self) -> Result<Option<Vec<u16>>, Error> {
        self.advance(|frames| frames.read_values())
    }

    fn skip(&mut self) -> Result<bool, Error> {
        Ok(self.advance(|frames| Ok(frames.skip()?.then_some(())))?.is_some())
    }

    fn time_of(&mut self, number: u64) -> Result<Option<Seconds>, Error> {
        match self.packet_time(number)? {
            Lookup::Time(time) => return Ok(Some(time)),
            Lookup::End => return Ok(None),
            Lookup::Unknown => {}
        }
        let (process, times) = match &mut self.scan {
            Some(scan) => scan,
            none => none.insert((Process::start(&self.job, None)?, Vec::new())),
        };
        while times.len() as u64 <= number {
            let Some(time) = process.next_time()? else { return Ok(None) };
            process.advance(|frames| Ok(frames.skip()?.then_some(())))?;
            times.push(time);
        }
        Ok(Some(times[number as usize]))
    }

    fn seek(&mut self, number: u64) -> Result<u64, Error> {
        let time = if let Lookup::Time(time) = self.packet_time(number)? { Some(time) } else { None };
        let key = time.zip(self.packets.as_ref()).and_then(|(time, (stream, leading))| {
            stream.packets_before(stream.keyframe_before(time)?).checked_sub(*leading)
        });
        let key = key.unwrap_or(0) as u64;
        if !(key..=number).contains(&self.position) {
            match time.filter(|_| key > 0).and_then(|time| self.start_near(time)) {
                Some((process, first)) => {
                    self.process = process;
                    self.position = first;
                }
                None if self.position > number => {
                    self.process = Process::start(&self.job, None)?;
                    self.position = 0;
                }
                None => {}
            }
        }
        Ok(self.position)
    }
}
