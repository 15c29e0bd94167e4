//! Reading one video of an MP4 file, whose dependent view may be a track of its own.

use std::path::Path;

use mp4_atom::{Elst, Matrix, Mdhd, Mvhd, Tkhd, Trex};

use super::boxes::{Boxes, find_in_file, malformed};
use super::entry;
use super::samples::{self, Sample};
use crate::io::Problem;
use crate::io::bytes::Bytes;
use crate::io::container::configuration::Configuration;
use crate::io::container::demuxer::{
    Block, Codec, Container, Demuxer, Facts, MAX_BLOCK_BYTES, Opened, Select, Survey, cut_off, is_cut_off,
};
use crate::io::container::extras::DEPTH_NAME;
use crate::picture::{FrameRate, Seconds};

/// The most samples in a video track: 39 hours at 60 frames a second.
const MAX_SAMPLES: usize = 1 << 23;
/// The most sample entries in a track.
const MAX_ENTRIES: usize = 1 << 10;

struct Reader {
    source: Bytes,
    /// The one that was asked for, then that of its dependent view if there is one.
    tracks: Vec<VideoTrack>,
}

struct VideoTrack {
    id: u32,
    /// Ticks in a second.
    timescale: u32,
    /// What its edit list adds to all times.
    shift: Seconds,
    /// One for each sample entry.
    configurations: Vec<Configuration>,
    samples: Vec<Sample>,
    next: usize,
}

pub fn open(name: &Path, mut source: Bytes, select: Select) -> Result<Opened, Problem> {
    let limit = source.remaining().map_or(MAX_SAMPLES, |bytes| MAX_SAMPLES.min(bytes as usize));
    let no_index = || malformed("it has no index (`moov`), as happens when a recording is not finished");
    let (_, moov) = find_in_file(&mut source, b"moov")?.ok_or_else(no_index)?;
    let moov = Boxes(&moov);
    fn handler(trak: Boxes<'_>) -> &[u8] {
        trak.within(&[b"mdia", b"hdlr"]).0
    }
    let (videos, others): (Vec<_>, Vec<_>) =
        moov.all(b"trak").partition(|&trak| handler(trak).get(8..12) == Some(b"vide"));
    let is_depth = |trak: Boxes<'_>| {
        handler(trak).get(24..).and_then(|name| name.strip_suffix(&[0])) == Some(DEPTH_NAME.as_bytes())
    };
    let is_dependent = |trak: Boxes<'_>| entry::all(trak).any(|(name, _)| entry::is_dependent(&name));
    let find = |depth: bool| videos.iter().copied().find(|&trak| is_depth(trak) == depth && !is_dependent(trak));
    let (views, depth) = (find(false).or(find(true)), find(false).and(find(true)));
    let (trak, dependent) = match depth.filter(|_| select == Select::Depth) {
        Some(depth) => (depth, None),
        None => (
            views.ok_or_else(|| Problem::Malformed("holds no video".into()))?,
            videos.iter().copied().find(|&trak| is_dependent(trak)),
        ),
    };

    let mut tracks =
        [trak].into_iter().chain(dependent).map(|trak| VideoTrack::new(trak, limit)).collect::<Result<Vec<_>, _>>()?;
    if moov.bytes(b"mvex").is_some() {
        add_fragments(&mut source, moov, &mut tracks, limit)?;
    }
    if tracks.iter().any(|track| track.samples.len() >= limit) {
        return Err(Problem::Unsupported(format!(
            "lists more frames than it has bytes, or than the limit of {MAX_SAMPLES}"
        )));
    }
    let first_entry = entry::all(trak).next().ok_or_else(|| malformed("its video has no sample entry"))?;
    let (codec, edits) =
        (entry::codec(first_entry)?.0, trak.within(&[b"edts"]).optional::<Elst>()?.unwrap_or_default());
    if codec == Codec::H264 && edits.entries.iter().filter(|edit| edit.media_time.is_some()).count() > 1 {
        tracing::info!(
            "{}: its edit list has several parts; polyview's decoder gives all from the first on",
            name.display()
        );
    }
    let shown = tracks[0].apply(&edits, moov.required::<Mvhd>()?.timescale);
    let Matrix { a, b, c, d, .. } = trak.required::<Tkhd>()?.matrix;
    let is_named = moov.bytes(b"udta").is_some() || trak.within(&[b"mdia"]).required::<Mdhd>()?.language != "und";
    let facts = Facts {
        container: Container::Mp4,
        codec,
        frame_rate: tracks[0].steady_rate(),
        end: tracks[0].end().map(|end| shown.map_or(end, |[_, last]| end.min(last))),
        shown,
        is_turned: b != 0 || c != 0 || a < 0 || d < 0,
        has_depth: depth.is_some(),
        has_extras: is_named || !others.is_empty(),
        ..entry::read(trak, first_entry.1)
    };
    Ok((facts, Box::new(Reader { source, tracks })))
}

fn add_fragments(source: &mut Bytes, moov: Boxes<'_>, tracks: &mut [VideoTrack], limit: usize) -> Result<(), Problem> {
    if !source.is_file() {
        return Err(Problem::Unsupported("is fragmented MP4, which is not read from a pipe".into()));
    }
    let defaults =
        moov.within(&[b"mvex"]).all(b"trex").take(MAX_ENTRIES).map(Boxes::parse).collect::<Result<Vec<Trex>, _>>()?;
    loop {
        let (start, moof) = match find_in_file(source, b"moof") {
            Ok(Some(fragment)) => fragment,
            Err(problem) if !is_cut_off(&problem) => return Err(problem),
            _ => return Ok(()),
        };
        for track in &mut *tracks {
            samples::add_fragment(&mut track.samples, track.id, (start, Boxes(&moof)), &defaults, limit)?;
        }
    }
}

impl VideoTrack {
    fn new(trak: Boxes<'_>, limit: usize) -> Result<Self, Problem> {
        let configurations = entry::all(trak).take(MAX_ENTRIES).map(|entry| Ok(entry::codec(entry)?.1));
        Ok(Self {
            id: trak.required::<Tkhd>()?.track_id,
            timescale: trak.within(&[b"mdia"]).required::<Mdhd>()?.timescale.max(1),
            shift: Seconds::ZERO,
            configurations: configurations.collect::<Result<_, Problem>>()?,
            samples: samples::listed(trak.within(&[b"mdia", b"minf", b"stbl"]))?.take(limit).collect(),
            next: 0,
        })
    }

    /// Follows an edit list (8.6.6) to its first part, and returns the span that is shown.
    fn apply(&mut self, Elst { entries }: &Elst, movie_timescale: u32) -> Option<[Seconds; 2]> {
        let length = |ticks: u64| ticks as f64 / f64::from(movie_timescale.max(1));
        let (waits, parts) = entries.split_at(entries.iter().position(|edit| edit.media_time.is_some())?);
        let start = Seconds(waits.iter().map(|wait| length(wait.segment_duration)).sum());
        self.shift = start - self.seconds(parts[0].media_time? as f64);
        let is_bounded = parts.len() == 1 && parts[0].segment_duration > 0;
        Some([start, start + Seconds(if is_bounded { length(parts[0].segment_duration) } else { f64::INFINITY })])
    }

    fn seconds(&self, ticks: f64) -> Seconds {
        Seconds(ticks / f64::from(self.timescale))
    }

    fn time(&self, sample: &Sample) -> Seconds {
        self.seconds(sample.shown()) + self.shift
    }

    fn end(&self) -> Option<Seconds> {
        let last = self.samples.iter().max_by(|a, b| a.shown().total_cmp(&b.shown()))?;
        Some(self.time(last) + self.seconds(last.duration.into()))
    }

    /// The last sample often has a duration of its own.
    fn steady_rate(&self) -> Option<FrameRate> {
        let duration = self.samples.first()?.duration;
        let is_steady = self.samples.iter().rev().skip(1).all(|sample| sample.duration == duration);
        FrameRate::new(self.timescale, duration).filter(|_| is_steady)
    }

    fn next_decoding_time(&self) -> Option<Seconds> {
        Some(self.seconds(self.samples.get(self.next)?.decoded as f64))
    }
}

impl Demuxer for Reader {
    fn next(&mut self) -> Result<Option<Block>, Problem> {
        let due =
            self.tracks.iter().enumerate().filter_map(|(index, track)| Some((index, track.next_decoding_time()?)));
        let Some((index, _)) = due.min_by(|a, b| a.1.0.total_cmp(&b.1.0)) else { return Ok(None) };
        let track = &mut self.tracks[index];
        let sample = track.samples[track.next];
        if u64::from(sample.size) > MAX_BLOCK_BYTES {
            return Err(Problem::Unsupported(format!(
                "has a frame of {} bytes; the limit is {MAX_BLOCK_BYTES}",
                sample.size
            )));
        }
        self.source.go_to(sample.position)?;
        let data = Some(self.source.up_to(sample.size.into())?).filter(|data| data.len() == sample.size as usize);
        let (data, time) = (data.ok_or_else(|| cut_off("a frame"))?, (index == 0).then(|| track.time(&sample)));
        let configuration =
            usize::from(sample.entry).checked_sub(1).and_then(|entry| track.configurations.get_mut(entry));
        let configuration = configuration.ok_or_else(|| malformed("a frame has no sample entry"))?;
        configuration.has_given_sets &= track.next > 0 && track.samples[track.next - 1].entry == sample.entry;
        track.next += 1;
        Ok(Some(Block { data: configuration.unpack(&data), time, ..Block::default() }))
    }

    fn seek(&mut self, time: Seconds) -> Result<bool, Problem> {
        let main = &self.tracks[0];
        let length = self.source.position() + self.source.remaining().unwrap_or(0);
        let is_whole = |sample: &Sample| sample.position.saturating_add(sample.size.into()) <= length;
        let key = main.samples.iter().rfind(|sample| sample.is_key && is_whole(sample) && main.time(sample) <= time);
        let Some(start) = key.filter(|_| self.source.is_file()).map(|key| main.seconds(key.decoded as f64)) else {
            return Ok(false);
        };
        for track in &mut self.tracks {
            track.next = track.samples.partition_point(|sample| track.seconds(sample.decoded as f64) < start);
            track.configurations.iter_mut().for_each(|configuration| configuration.has_given_sets = false);
        }
        Ok(true)
    }

    fn survey(&mut self) -> Result<Option<Survey>, Problem> {
        let main = &self.tracks[0];
        Ok(Some(Survey { times: main.samples.iter().map(|sample| main.time(sample)).collect(), end: main.end() }))
    }
}
