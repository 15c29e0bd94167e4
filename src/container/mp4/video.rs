//! A video track that is being written: its timing, its fragments and its sample tables.

use mp4_atom::{Ctts, CttsEntry, Elst, ElstEntry, FixedPoint, FourCC, Hdlr, Mdhd, Stss, Stsz, StszSamples, Stts};
use mp4_atom::{SttsEntry, Tfdt, Tfhd, Tkhd, Trun, TrunEntry, TrunSamples, Vmhd};

use super::boxes::{encode, wrap};
use super::entry::{self, VERSION_0};
use super::samples::Sample;
use super::track::{MOVIE_TIMESCALE, Trak};
use crate::container::Extras;
use crate::container::batch::{CodedFrame, VideoContent, end_of};
use crate::picture::{FrameRate, Seconds};

/// The timescale of a track whose frames do not all lie on the grid of a simple frame rate.
const FINE_TIMESCALE: u32 = 1_000_000;
/// The lowest timescale of fragments, which is chosen before it is known whether the frame rate varies.
const FRAGMENT_TIMESCALE: u32 = 90_000;
/// The longest sample duration or composition offset, in ticks. ffmpeg ignores a table with a longer offset.
const MAX_TICKS: u32 = 1 << 28;

pub struct VideoTrack {
    id: u32,
    pub content: VideoContent,
    rate: FrameRate,
    /// All samples so far, in decoding order.
    samples: Vec<StoredSample>,
    /// When the samples so far end.
    pub end: Seconds,
    /// What is added to the presentation times in fragments, in their ticks. The first fragment sets it.
    fragment_delay: Option<u64>,
}

struct StoredSample {
    /// The position in the fragmented file.
    position: u64,
    size: u32,
    time: Seconds,
    is_key: bool,
}

impl VideoTrack {
    pub fn new(id: u32, content: VideoContent, rate: FrameRate) -> Self {
        Self { id, content, rate, samples: Vec::new(), end: Seconds::ZERO, fragment_delay: None }
    }

    /// The `traf` box for `samples`, whose data start `offset` bytes after the start of the `moof` box.
    pub fn traf(&mut self, samples: &[CodedFrame], offset: u64) -> Vec<u8> {
        /// The sample flags (8.8.3.1) of a keyframe, and of a frame that depends on others.
        const FLAGS: [u32; 2] = [0x0200_0000, 0x0101_0000];
        let (stored, timescale) = (stored(samples, 0), self.timescale(FRAGMENT_TIMESCALE));
        let (timed, delay) = schedule(&stored, end_of(samples), timescale, self.fragment_delay);
        self.fragment_delay = Some(delay);
        let entry = |sample: &Sample| TrunEntry {
            duration: Some(sample.duration),
            size: Some(sample.size),
            flags: Some(FLAGS[usize::from(!sample.is_key)]),
            cts: Some(sample.delay.into()),
        };
        let header = Tfhd { track_id: self.id, default_base_is_moof: true, ..Tfhd::default() };
        let start = Tfdt { base_media_decode_time: timed.first().map_or(0, |first| first.decoded) };
        let samples = TrunSamples::Explicit(timed.iter().map(entry).collect());
        wrap(b"traf", &[encode(&header), encode(&start), encode(&Trun { data_offset: Some(offset as i32), samples })])
    }

    /// Notes that `samples` have been written from `position` on.
    pub fn add(&mut self, samples: &[CodedFrame], position: u64) {
        self.samples.extend(stored(samples, position));
        self.end = self.end.max(end_of(samples));
    }

    /// The lowest timescale from `lowest` on in which a picture period is a whole number of ticks.
    fn timescale(&self, lowest: u32) -> u32 {
        let ticks = self.rate.numerator().checked_mul(self.content.pictures_per_frame());
        let exact = ticks.filter(|&ticks| ticks.max(self.rate.denominator()) <= FINE_TIMESCALE);
        exact.map_or(FINE_TIMESCALE, |ticks| ticks * lowest.div_ceil(ticks))
    }

    /// The track of the fragmented file, which lists no samples.
    pub fn empty_trak(&self, extras: &Extras) -> Trak {
        self.trak(&[], self.timescale(FRAGMENT_TIMESCALE), self.fragment_delay.unwrap_or(0), extras)
    }

    /// The track of the finished file.
    pub fn full_trak(&self, extras: &Extras) -> Trak {
        let exact = self.timescale(MOVIE_TIMESCALE);
        let is_exact = |time: Seconds| (time.0 * f64::from(exact) - time.in_ticks(exact.into()) as f64).abs() < 1e-3;
        let are_exact = is_exact(self.end) && self.samples.iter().all(|sample| is_exact(sample.time));
        let mut timescale = if are_exact { exact } else { FINE_TIMESCALE };
        loop {
            let (samples, delay) = schedule(&self.samples, self.end, timescale, None);
            if timescale < 10 || samples.iter().all(|own| own.duration.max(own.delay.unsigned_abs()) < MAX_TICKS) {
                return self.trak(&samples, timescale, delay, extras);
            }
            // A long pause needs a coarser clock.
            timescale /= 10;
        }
    }

    /// The track that lists `samples`. Its edit list takes the `delay` out of their presentation times.
    fn trak(&self, samples: &[Sample], timescale: u32, delay: u64, extras: &Extras) -> Trak {
        let duration = samples.last().map_or(0, |last| last.decoded + u64::from(last.duration));
        let length = (duration * u64::from(MOVIE_TIMESCALE)).div_ceil(timescale.into());
        let lead = if samples.is_empty() { 0 } else { extras.lead.in_ticks(MOVIE_TIMESCALE.into()) };
        let edit = |segment_duration, media_time| ElstEntry {
            segment_duration,
            media_time,
            media_rate: FixedPoint::new(1, 0),
        };
        let entries = (lead > 0).then(|| edit(lead, None)).into_iter().chain([edit(length, Some(delay))]).collect();

        let (is_views, none) = (self.content.is_views(), Extras::default());
        let extras = if is_views { extras } else { &none };
        let ([stsd, others], size, aspect) = match &self.content {
            VideoContent::H264(_, layout) => {
                (entry::write(layout, extras), layout.format.size, layout.format.sample_aspect)
            }
            VideoContent::DepthImages(track) => ([entry::write_ffv1(track.size), Vec::new()], track.size, None),
        };
        let one = 1u32.to_be_bytes();
        let in_this_file = wrap(b"dinf", &[wrap(b"dref", &[&VERSION_0[..], &one, &wrap(b"url ", &[one])])]);
        let mdia = [
            encode(&Mdhd { timescale, duration, language: extras.language().into(), ..Mdhd::default() }),
            encode(&Hdlr { handler: FourCC::new(b"vide"), name: self.content.name() }),
            wrap(b"minf", &[encode(&Vmhd::default()), in_this_file, wrap(b"stbl", &[stsd, tables(samples)])]),
        ];
        let (across, down) = aspect.unwrap_or((1, 1));
        let width = (size.width * usize::from(across) / usize::from(down)).min(u16::MAX.into());
        let [width, height] = [width, size.height].map(|side| FixedPoint::new(side as u16, 0));
        let header =
            Tkhd { duration: lead + length, enabled: is_views, in_movie: true, width, height, ..Tkhd::default() };
        let content = [wrap(b"edts", &[encode(&Elst { entries })]), wrap(b"mdia", &mdia), others].concat();
        Trak::new(header, content, samples.iter().copied(), timescale)
    }
}

/// The places of `samples` that are stored back to back from `position` on.
fn stored(samples: &[CodedFrame], mut position: u64) -> Vec<StoredSample> {
    let place = |&CodedFrame { ref data, time, is_key, .. }: &CodedFrame| {
        position += data.len() as u64;
        StoredSample { position: position - data.len() as u64, size: data.len() as u32, time, is_key }
    };
    samples.iter().map(place).collect()
}

/// Gives `stored` samples decoding times, which are their presentation times in rising order. Returns them with the
/// `delay` that is added to every presentation time: by default the least with which none is shown before it is decoded.
fn schedule(stored: &[StoredSample], end: Seconds, timescale: u32, delay: Option<u64>) -> (Vec<Sample>, u64) {
    let shown = Vec::from_iter(stored.iter().map(|sample| sample.time.in_ticks(timescale.into())));
    let mut decoded = [&shown[..], &[end.in_ticks(timescale.into())]].concat();
    decoded.sort_unstable();
    let needed = decoded.iter().zip(&shown).map(|(decoded, &shown)| decoded.saturating_sub(shown)).max();
    let (delay, limit) = (delay.or(needed).unwrap_or(0), i64::from(MAX_TICKS));
    let sample = |(index, &StoredSample { position, size, is_key, .. }): (usize, &StoredSample)| Sample {
        position,
        size,
        decoded: decoded[index],
        duration: (decoded[index + 1] - decoded[index]).min(MAX_TICKS.into()) as u32,
        delay: ((shown[index] + delay) as i64 - decoded[index] as i64).clamp(-limit, limit) as i32,
        is_key,
        entry: 1,
    };
    (stored.iter().enumerate().map(sample).collect(), delay)
}

/// The tables of durations, composition offsets, keyframes and sizes.
fn tables(samples: &[Sample]) -> Vec<u8> {
    let durations = samples.chunk_by(|a, b| a.duration == b.duration);
    let durations = durations.map(|run| SttsEntry { sample_count: run.len() as u32, sample_delta: run[0].duration });
    let delays = samples.chunk_by(|a, b| a.delay == b.delay);
    let delays = delays.map(|run| CttsEntry { sample_count: run.len() as u32, sample_offset: run[0].delay.into() });
    let keys = samples.iter().zip(1..).filter_map(|(sample, number)| sample.is_key.then_some(number));
    let sizes = StszSamples::Different { sizes: samples.iter().map(|sample| sample.size).collect() };
    let tables = [
        encode(&Stts { entries: durations.collect() }),
        encode(&Ctts { entries: delays.collect() }),
        encode(&Stss { entries: keys.collect() }),
        encode(&Stsz { samples: sizes }),
    ];
    tables.concat()
}
