//! One coded video track, in whichever container it comes.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use super::access_unit::{is_entry, nal_type, nal_units};
use super::annex_b::{self, Pair, has_hevc_layers};
use super::demuxer::{Demuxer, MAX_WAITING_BYTES, Opened, Packet};
use super::index::{Lookup, PacketIndex, Survey};
use super::kind::foreign_format;
use super::{Codec, Container, Headers, Select, TrackInfo, matroska, mp4, mpeg};
use crate::error::Error;
use crate::file::{Bytes, display_name, split_track};
use crate::formats::synthesis;
use crate::h264::syntax::NalType;
use crate::picture::Seconds;
use crate::warning::Warnings;

/// The most packets that are searched for the first SPS. A recording may start anywhere in a GOP.
const MAX_PROBED_PACKETS: usize = 1200;
/// The number of packets whose times give the frame rate of a pipe.
const SURVEYED_PACKETS: usize = 96;

/// The warning for a file other than an MPEG stream whose clock restarts.
pub const JOINED: &str =
    "the timestamps of its video jump back; the pieces are joined, but any audio is in step only up to the jump";

/// Gives the packets of one video track, as Annex B.
pub struct Stream {
    name: PathBuf,
    info: TrackInfo,
    headers: Headers,
    demuxer: Box<dyn Demuxer>,
    index: PacketIndex,
    /// Packets that have been read to look at them, and are still to be given.
    buffered: VecDeque<Packet>,
    /// How the track ends after `buffered`, once the demuxer has no more.
    end: Option<Result<(), Error>>,
    /// The error of a file that has turned out to end too early.
    truncation: Option<Error>,
    warnings: Warnings,
}

impl Stream {
    /// Opens a file, a pipe, or `-` for standard input. A name like `take.mkv#1` overrides `select`.
    pub fn open(path: &Path, select: Select<'_>, warnings: &Warnings) -> Result<Self, Error> {
        let (file, track) = split_track(path);
        let bytes = Bytes::open(file).map_err(|error| Error::at(display_name(file), error))?;
        Self::new(display_name(path), bytes, track.map_or(select, Select::Track), warnings)
    }

    /// Reads `bytes`, which errors will call `name`. What has no known signature is taken for a raw stream.
    pub fn new(name: &Path, mut bytes: Bytes, select: Select<'_>, warnings: &Warnings) -> Result<Self, Error> {
        let open = || match Container::detect(split_track(name).0, &mut bytes)? {
            Some(Container::Matroska) => matroska::open(bytes, select),
            Some(Container::Mp4) => mp4::open(bytes, select),
            Some(Container::Transport) => mpeg::open(name, bytes, select, warnings),
            _ => match foreign_format(&mut bytes)? {
                Some(format) => Err(Error::unsupported(format!(
                    "is {format}, but this needs H.264 as a raw stream or in Matroska, MP4 or a transport stream"
                ))),
                None => annex_b::open(bytes, select),
            },
        };
        Ok(Self::with_demuxer(name, open().map_err(|error| error.in_file(name))?, warnings))
    }

    fn with_demuxer(name: &Path, (info, demuxer): Opened, warnings: &Warnings) -> Self {
        let mut stream = Self {
            name: name.to_owned(),
            info,
            headers: Headers::default(),
            demuxer,
            index: PacketIndex::default(),
            buffered: VecDeque::new(),
            end: None,
            truncation: None,
            warnings: warnings.clone(),
        };
        if stream.info.is_joined {
            warnings.about(name, JOINED);
        }
        stream.read_headers();
        stream
    }

    /// Makes one stream of this base view and the dependent view in the file at `path`.
    pub fn with_dependent(self, path: &Path) -> Result<Self, Error> {
        let dependent = Self::open(path, Select::Dependent, &self.warnings)?;
        let has_base_view = dependent.has_nal_unit(is_base_slice);
        if self.headers.is_mvc() || !dependent.headers.is_mvc() || has_base_view {
            let why = format!("must hold the dependent view alone, and {} the base view alone", self.name.display());
            return Err(Error::mismatch(why).in_file(dependent.name));
        }
        let (name, info, warnings) = (self.name.clone(), self.info.clone(), self.warnings.clone());
        Ok(Self::with_demuxer(&name, (info, Box::new(Pair::new([Box::new(self), Box::new(dependent)]))), &warnings))
    }

    /// The name under which errors are reported.
    pub fn path(&self) -> &Path {
        &self.name
    }

    /// What the container says of the track.
    pub fn info(&self) -> &TrackInfo {
        &self.info
    }

    pub(crate) fn headers(&self) -> &Headers {
        &self.headers
    }

    /// The error of a file that has turned out to end too early. [`read`](Self::read) reports it only as a warning.
    pub fn truncation(&self) -> Option<&Error> {
        self.truncation.as_ref()
    }

    /// Fails unless this is H.264 that has a base view.
    pub fn require_h264(&self) -> Result<(), Error> {
        let why = match &self.info.codec {
            Codec::H264 if self.headers.is_mvc() && self.headers.format().is_none() => mpeg::ONLY_DEPENDENT.into(),
            Codec::H264 => return Ok(()),
            codec => format!("has no H.264 track: its video is {codec}"),
        };
        Err(Error::unsupported(why).in_file(&self.name))
    }

    /// Whether this is H.264 of one view, to which a dependent view could belong.
    pub fn is_base_view(&self) -> bool {
        let is_flat = self.headers.pictures_per_frame() == 1 && self.headers.packing.or(self.info.packing).is_none();
        self.info.codec == Codec::H264 && self.headers.format().is_some() && !self.headers.is_mvc() && is_flat
    }

    /// Whether this is the base view of one of polyview's streams whose other views are not in this file. If so, it
    /// warns of that. It must be called before the first packet is read.
    pub(crate) fn check_for_missing_views(&self) -> bool {
        let has_synthesis = self.has_nal_unit(|kind| kind == synthesis::SUBSET_SPS);
        let are_missing = self.headers.views() > 1 && self.is_base_view() && !has_synthesis;
        if are_missing {
            self.warnings.about(&self.name, "is the base view alone; name the other view's file with `dependent=`");
        }
        are_missing
    }

    /// The next packet; `None` after the last.
    pub fn read(&mut self) -> Result<Option<Packet>, Error> {
        match self.next().map_err(|error| error.in_file(&self.name)) {
            Err(error) if error.is_truncation() => {
                self.warnings.about(error.path().unwrap_or(&self.name), error.message());
                self.truncation = Some(error);
                Ok(None)
            }
            Ok(Some(packet)) if packet.follows_damage => {
                let resumes = packet.time.filter(|_| !packet.data.is_empty());
                let extent = resumes.map_or(" up to its end".into(), |time| format!("; reading resumes at {time}"));
                self.warnings.about(&self.name, format!("is damaged{extent}"));
                Ok(Some(packet))
            }
            outcome => outcome,
        }
    }

    /// The time of the packet that is read next.
    pub(crate) fn next_time(&mut self) -> Option<Seconds> {
        self.buffer(1);
        self.buffered.front()?.time
    }

    /// The times of the packets, as far as they can be found quickly. It must be called before the first is read.
    pub(crate) fn survey(&mut self) -> Result<Survey, Error> {
        let mut survey = self.index.survey(&mut *self.demuxer).map_err(|error| error.in_file(&self.name))?;
        if survey.times.is_empty() && self.info.frame_rate.is_none() && self.next_time().is_some() {
            self.buffer(SURVEYED_PACKETS);
            survey.times = self.buffered.iter().filter_map(|packet| packet.time).collect();
            survey.times.sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        Ok(survey)
    }

    /// The time of packet `number` in display order, from the container's index or its packet headers.
    pub fn packet_time(&mut self, number: usize) -> Result<Lookup, Error> {
        self.index.time(&mut *self.demuxer, number).map_err(|error| error.in_file(&self.name))
    }

    /// The number of packets that are shown before `time`, among those that have been looked up.
    pub(crate) fn packets_before(&self, time: Seconds) -> usize {
        self.index.count_before(time)
    }

    /// The time of the last keyframe that is shown no later than `time`, among the packets that have been looked up.
    pub(crate) fn keyframe_before(&self, time: Seconds) -> Option<Seconds> {
        Some(self.index.keys_until(time).next()?.0)
    }

    /// Goes to the last packet that decoding can start from and that is shown no later than `time`, or else to the
    /// first packet. Returns its number in display order. The time must be one that has been looked up.
    pub fn seek(&mut self, time: Seconds) -> Result<usize, Error> {
        let mut latest = time;
        loop {
            let found = {
                let mut keys = self.index.keys_until(latest);
                keys.next().map(|key| (key, keys.next()))
            };
            let Some(((time, key), earlier)) = found else { return Ok(0) };
            self.demuxer.seek(key).map_err(|error| error.in_file(&self.name))?;
            self.buffered.clear();
            self.end = None;
            // An index also lists pictures after which decoding recovers only gradually, as with intra refresh.
            let is_intra_only = matches!(self.info.codec, Codec::Ffv1(_));
            let is_usable =
                self.buffer(1) && (is_intra_only || is_entry(&self.buffered[0].data)) && !self.index.is_shared(time);
            match earlier {
                Some((earlier, _)) if !is_usable => latest = earlier.min(time - Seconds::EPSILON),
                _ => return Ok(self.index.count_before(time)),
            }
        }
    }

    /// Reads the first headers. Those of a dependent view may come as late as the packet after the first SPS.
    fn read_headers(&mut self) {
        let (mut last, mut has_base_view) = (MAX_PROBED_PACKETS, self.info.has_views_apart);
        for index in 0.. {
            if index > last || !self.buffer(index + 1) {
                break;
            }
            let data = &self.buffered[index].data;
            match self.info.codec {
                Codec::H264 => self.headers.read(data),
                Codec::Hevc if has_hevc_layers(data) => self.info.codec = Codec::MvHevc,
                _ => {}
            }
            has_base_view |= nal_units(data).any(|unit| is_base_slice(nal_type(unit)));
            if self.info.codec != Codec::H264
                || self.headers.format().is_some()
                || self.headers.is_mvc() && !has_base_view
            {
                last = last.min(index + 1);
            }
        }
    }

    /// Reads ahead until `count` packets are buffered, the track ends or the buffer is full. Returns whether there are
    /// that many.
    fn buffer(&mut self, count: usize) -> bool {
        let bytes = |packets: &VecDeque<Packet>| packets.iter().map(|packet| packet.data.len() + 4096).sum::<usize>();
        while self.buffered.len() < count && self.end.is_none() && bytes(&self.buffered) < MAX_WAITING_BYTES {
            match self.demuxer.next() {
                Ok(Some(packet)) => self.buffered.push_back(packet),
                end => self.end = Some(end.map(drop).map_err(|error| error.in_file(&self.name))),
            }
        }
        self.buffered.len() >= count
    }

    /// Whether the buffered packets have a NAL unit of a `wanted` type.
    fn has_nal_unit(&self, wanted: impl Fn(NalType) -> bool) -> bool {
        self.buffered.iter().any(|packet| nal_units(&packet.data).map(nal_type).any(&wanted))
    }
}

fn is_base_slice(kind: NalType) -> bool {
    matches!(kind, NalType::SLICE | NalType::IDR_SLICE)
}

impl Demuxer for Stream {
    fn next(&mut self) -> Result<Option<Packet>, Error> {
        match self.buffer(1) {
            true => Ok(self.buffered.pop_front()),
            false => self.end.replace(Ok(())).unwrap_or(Ok(())).map(|()| None),
        }
    }
}
