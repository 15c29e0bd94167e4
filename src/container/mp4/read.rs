//! Reading one video track of an MP4 file, whose dependent view may be a track of its own.

use mp4_atom::{Elst, Matrix, Mdhd, Mvhd, Tkhd, Trex};

use super::boxes::{Boxes, find_in_file, malformed};
use super::entry;
use super::samples::{self, Sample};
use crate::container::configuration::Configuration;
use crate::container::demuxer::{Demuxer, KeyId, ListedPacket, Listing, MAX_PACKET_BYTES, Opened, Packet, cut_off};
use crate::container::{Container, Edit, Select, Timeline, TrackInfo, VideoTracks};
use crate::error::Error;
use crate::file::Bytes;
use crate::picture::{FrameRate, Seconds, Size, Transform};

/// The most samples in a video track: 39 hours at 60 frames a second.
const MAX_SAMPLES: usize = 1 << 23;
/// The most sample entries in a track.
const MAX_ENTRIES: usize = 1 << 10;
/// The most entries in an edit list.
const MAX_EDITS: usize = 1 << 14;

struct Reader {
    source: Bytes,
    /// The track that was asked for, then that of its dependent view if there is one.
    tracks: Vec<VideoTrack>,
    /// The error to give after the last sample, if the file ends inside a box.
    truncation: Option<Error>,
}

struct VideoTrack {
    id: u32,
    /// Ticks in a second.
    timescale: u32,
    /// The decoder configuration of each sample entry.
    configurations: Vec<Configuration>,
    samples: Vec<Sample>,
    /// Whether each sample is hidden, because its fragment overlaps the one before. Such a sample is only a reference.
    is_hidden: Vec<bool>,
    next: usize,
}

pub fn open(mut source: Bytes, select: Select<'_>) -> Result<Opened, Error> {
    let limit = source.remaining().map_or(MAX_SAMPLES, |bytes| MAX_SAMPLES.min(bytes as usize));
    let no_index = || malformed("it has no index (`moov`), as happens when a recording is not finished");
    let moov =
        find_in_file(&mut source, b"moov").map_err(|error| if error.is_truncation() { no_index() } else { error });
    let (_, moov) = moov?.ok_or_else(no_index)?;
    let moov = Boxes(&moov);
    let (videos, others): (Vec<_>, Vec<_>) =
        moov.all(b"trak").partition(|&trak| handler(trak).get(8..12) == Some(b"vide"));
    let (dependents, videos): (Vec<_>, Vec<_>) =
        videos.into_iter().partition(|&trak| entry::all(trak).any(|(name, _)| entry::is_dependent(&name)));
    let video_tracks = VideoTracks::choose(videos.iter().map(|&trak| track_name(trak)).collect(), select)?;
    let trak = videos[video_tracks.chosen];
    let dependent = dependents.first().copied().filter(|_| video_tracks.chosen == 0);
    let mut tracks =
        [trak].into_iter().chain(dependent).map(|trak| VideoTrack::new(trak, limit)).collect::<Result<Vec<_>, _>>()?;
    let truncation = match add_fragments(&mut source, moov, &mut tracks, limit) {
        Err(error) if !error.is_truncation() => return Err(error),
        outcome => outcome.err(),
    };
    if tracks.iter().any(|track| track.samples.len() >= limit) {
        return Err(Error::unsupported(format!(
            "lists more frames than it has bytes, or than the limit of {MAX_SAMPLES}"
        )));
    }
    let restarts: usize = tracks.iter_mut().map(VideoTrack::join_restarts).sum();
    tracks.iter_mut().for_each(VideoTrack::hide_overlaps);

    let first_entry = entry::all(trak).next().ok_or_else(|| malformed("its video has no sample entry"))?;
    let is_named = moov.bytes(b"udta").is_some() || trak.within(&[b"mdia"]).required::<Mdhd>()?.language != "und";
    let mut info = TrackInfo {
        container: Some(Container::Mp4),
        codec: entry::codec(first_entry)?.0,
        tracks: video_tracks,
        is_joined: restarts > 0,
        frame_rate: tracks[0].constant_rate(),
        tick: tracks[0].seconds(1.0),
        timeline: timeline(moov, trak)?,
        has_extras: is_named || !others.is_empty(),
        ..entry::read(trak, first_entry.1)
    };
    apply_matrix(&mut info, trak.required::<Tkhd>()?.matrix);
    Ok((info, Box::new(Reader { source, tracks, truncation })))
}

/// The content of a track's `hdlr` box.
pub fn handler(trak: Boxes<'_>) -> &[u8] {
    trak.within(&[b"mdia", b"hdlr"]).0
}

/// A track's name: from its `name` box, or else from its handler.
fn track_name(trak: Boxes<'_>) -> String {
    let name = trak.within(&[b"udta"]).bytes(b"name").or(handler(trak).get(24..)).unwrap_or_default();
    // The handler's name ends in a zero in MP4, and starts with its length in QuickTime.
    String::from_utf8_lossy(name).trim_matches(char::is_control).to_owned()
}

/// Reads the edit list of any track (8.6.6).
pub fn timeline(moov: Boxes<'_>, trak: Boxes<'_>) -> Result<Timeline, Error> {
    let entries = trak.within(&[b"edts"]).optional::<Elst>()?.unwrap_or_default().entries;
    if entries.len() > MAX_EDITS {
        return Err(Error::unsupported(format!("has an edit list of more than {MAX_EDITS} parts")));
    }
    let timescales = [moov.required::<Mvhd>()?.timescale, trak.within(&[b"mdia"]).required::<Mdhd>()?.timescale];
    let [movie_tick, media_tick] = timescales.map(|timescale| Seconds(f64::from(timescale.max(1)).recip()));
    let (mut edits, mut start) = (Vec::new(), Seconds::ZERO);
    for entry in entries {
        let duration = movie_tick * entry.segment_duration as f64;
        edits.extend(entry.media_time.map(|ticks| Edit { media_start: media_tick * ticks as f64, duration, start }));
        start = start + duration;
    }
    // The length of a fragmented file was not known when its edit list was written.
    if let Some(last) = edits.last_mut().filter(|last| last.duration == Seconds::ZERO || moov.bytes(b"mvex").is_some())
    {
        last.duration = Seconds(f64::INFINITY);
    }
    Ok(Timeline { edits })
}

/// Takes the orientation from a track's display matrix, and any stretch as ffmpeg takes it.
fn apply_matrix(info: &mut TrackInfo, Matrix { a, b, c, d, .. }: Matrix) {
    let [a, b, c, d] = [a, b, c, d].map(f64::from);
    let orientation = Transform::of_matrix([a, b, c, d]);
    info.is_tilted = orientation.is_none();
    info.transform = Transform { crop: info.transform.crop, ..orientation.unwrap_or_default() };
    let [x_scale, y_scale] = [libm::hypot(a, c), libm::hypot(b, d)].map(|scale| scale as usize);
    if x_scale.min(y_scale) > 0 && x_scale.abs_diff(y_scale) > x_scale / 100 {
        let cropped = info.size.map(|size| Transform { transposes: false, ..info.transform }.size(size));
        info.display_size = cropped.map(|size| Size::new(size.width * x_scale, size.height * y_scale));
    }
}

/// Reads the rest of a file's top-level boxes, and adds the samples of any fragments to `tracks`.
fn add_fragments(source: &mut Bytes, moov: Boxes<'_>, tracks: &mut [VideoTrack], limit: usize) -> Result<(), Error> {
    if !source.is_file() {
        let refusal = |_| Err(Error::unsupported("is fragmented MP4, which is not read from a pipe"));
        return moov.bytes(b"mvex").map_or(Ok(()), refusal);
    }
    let defaults =
        moov.within(&[b"mvex"]).all(b"trex").take(MAX_ENTRIES).map(Boxes::parse).collect::<Result<Vec<Trex>, _>>()?;
    while let Some((start, moof)) = find_in_file(source, b"moof")? {
        for track in &mut *tracks {
            samples::add_fragment(&mut track.samples, track.id, (start, Boxes(&moof)), &defaults, limit)?;
        }
    }
    Ok(())
}

impl VideoTrack {
    fn new(trak: Boxes<'_>, limit: usize) -> Result<Self, Error> {
        let configurations = entry::all(trak).take(MAX_ENTRIES).map(|entry| Ok(entry::codec(entry)?.1));
        Ok(Self {
            id: trak.required::<Tkhd>()?.track_id,
            timescale: trak.within(&[b"mdia"]).required::<Mdhd>()?.timescale.max(1),
            configurations: configurations.collect::<Result<_, Error>>()?,
            samples: samples::listed(trak.within(&[b"mdia", b"minf", b"stbl"]))?.take(limit).collect(),
            is_hidden: Vec::new(),
            next: 0,
        })
    }

    /// Where the decoding times go back to the start, or too far for an overlap, moves the samples to follow the earlier
    /// ones. Returns how often that happens.
    fn join_restarts(&mut self) -> usize {
        const LONGEST_OVERLAP_SECONDS: u64 = 10;
        let (first, mut restarts, mut shift) = (self.samples.first().map_or(0, |sample| sample.decoded), 0, 0u64);
        for index in 1..self.samples.len() {
            let (previous, own) = (self.samples[index - 1], self.samples[index].decoded);
            let step_back = previous.decoded.saturating_sub(own.saturating_add(shift));
            if step_back > 0 && own <= first || step_back > LONGEST_OVERLAP_SECONDS * u64::from(self.timescale) {
                shift = previous.decoded.saturating_add(previous.duration.into()) - own;
                restarts += 1;
            }
            self.samples[index].decoded = own.saturating_add(shift);
        }
        restarts
    }

    /// Where the decoding times go back, hides the samples until they have passed the latest one so far.
    fn hide_overlaps(&mut self) {
        let (mut latest, mut is_hidden) = (0, false);
        for sample in &self.samples {
            is_hidden = sample.decoded < latest || is_hidden && sample.decoded == latest;
            latest = latest.max(sample.decoded);
            self.is_hidden.push(is_hidden);
        }
    }

    fn seconds(&self, ticks: f64) -> Seconds {
        Seconds(ticks / f64::from(self.timescale))
    }

    /// The presentation time of sample `number`, unless it is hidden.
    fn time(&self, number: usize) -> Option<Seconds> {
        (!self.is_hidden[number]).then(|| self.seconds(self.samples[number].shown()))
    }

    /// The frame rate, if all samples but the last have one duration.
    fn constant_rate(&self) -> Option<FrameRate> {
        let duration = self.samples.first()?.duration;
        let is_constant = self.samples.iter().rev().skip(1).all(|sample| sample.duration == duration);
        FrameRate::new(self.timescale, duration).filter(|_| is_constant)
    }

    fn next_decoding_time(&self) -> Option<Seconds> {
        Some(self.seconds(self.samples.get(self.next)?.decoded as f64))
    }
}

impl Demuxer for Reader {
    fn next(&mut self) -> Result<Option<Packet>, Error> {
        let due =
            self.tracks.iter().enumerate().filter_map(|(index, track)| Some((index, track.next_decoding_time()?)));
        let Some((index, _)) = due.min_by(|a, b| a.1.0.total_cmp(&b.1.0)) else {
            return self.truncation.clone().map_or(Ok(None), Err);
        };
        let track = &mut self.tracks[index];
        let Sample { position, size, entry, is_key, .. } = track.samples[track.next];
        if u64::from(size) > MAX_PACKET_BYTES {
            return Err(Error::unsupported(format!("has a frame of {size} bytes; the limit is {MAX_PACKET_BYTES}")));
        }
        self.source.go_to(position)?;
        let data = Some(self.source.up_to(size.into())?).filter(|data| data.len() == size as usize);
        let (data, time) = (data.ok_or_else(|| cut_off("a frame"))?, track.time(track.next).filter(|_| index == 0));
        let configuration = usize::from(entry).checked_sub(1).and_then(|entry| track.configurations.get_mut(entry));
        let configuration = configuration.ok_or_else(|| malformed("a frame has no sample entry"))?;
        configuration.has_given_sets &= track.next > 0 && track.samples[track.next - 1].entry == entry;
        track.next += 1;
        Ok(Some(Packet { data: configuration.unpack(&data), time, is_key, ..Packet::default() }))
    }

    fn list_packets(&mut self) -> Result<Listing, Error> {
        let (track, length) = (&self.tracks[0], self.source.remaining().map(|left| self.source.position() + left));
        let is_whole =
            |sample: &&Sample| length.is_none_or(|end| sample.position.saturating_add(sample.size.into()) <= end);
        // Durations are in decoding order, so only the last one tells how long a frame is shown: the last frame.
        let duration = track.samples.last().map(|last| track.seconds(last.duration.into()));
        let listed = |(number, sample): (usize, &Sample)| {
            let key = (sample.is_key || number == 0).then_some(number);
            Some(ListedPacket { time: track.time(number)?, duration, key })
        };
        let packets = track.samples.iter().take_while(is_whole).enumerate().filter_map(listed).collect();
        Ok(Listing { packets, is_exact: true, continues_at: None })
    }

    fn seek(&mut self, key: KeyId) -> Result<(), Error> {
        let start = self.tracks[0].seconds(self.tracks[0].samples[key].decoded as f64);
        for track in &mut self.tracks {
            track.next = track.samples.partition_point(|sample| track.seconds(sample.decoded as f64) < start);
            track.configurations.iter_mut().for_each(|configuration| configuration.has_given_sets = false);
        }
        self.tracks[0].next = key;
        Ok(())
    }
}
