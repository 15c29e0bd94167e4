//! The FFV1 tracks that hold the depth images of a polyview stream, one for each view.

use std::collections::btree_map::{BTreeMap, Entry};
use std::path::{Path, PathBuf};

use crate::container::{Codec, Edit, Lookup, Packet, Select, Stream, VideoTracks, depth_track_name};
use crate::decoder::Frame;
use crate::depth::DepthImage;
use crate::error::Error;
use crate::ffv1;
use crate::formats::frame_message::DepthEntry;
use crate::picture::Seconds;
use crate::warning::Warnings;

/// A packet that is at most this far ahead is reached by reading on.
const NEAR: Seconds = Seconds(0.25);

/// Returns `out.depth.mkv` for the raw stream `out.264`.
pub fn depth_images_beside(stream: &Path) -> PathBuf {
    stream.with_extension("depth.mkv")
}

/// What the edit list of `stream` adds to its timestamps at the start.
pub fn shift(stream: &Stream) -> Seconds {
    stream.info().timeline.edits.first().map_or(Seconds::ZERO, Edit::shift)
}

/// Fetches the depth images that frame messages name.
pub struct DepthTracks {
    path: PathBuf,
    /// The name or the number of each view's track, by the view's index in the stream.
    names: BTreeMap<u16, String>,
    /// The open tracks, by their views' indices in the stream.
    tracks: BTreeMap<u16, DepthTrack>,
    /// The entries of the latest frame message, which stand in for those of a frame that was lost.
    latest: Vec<(u16, DepthEntry)>,
    warnings: Warnings,
}

struct DepthTrack {
    stream: Stream,
    /// The latest packet that has been read, or `None` at the start and the end of the track.
    packet: Option<Packet>,
    /// The number of packets whose times have been looked up.
    indexed: usize,
}

impl DepthTracks {
    /// Finds the tracks of `views`, which are in rising order, among the `tracks` of the file at `path`. Where a muxer has
    /// dropped their names, they are taken to be the last tracks, if there are `others` before them.
    pub fn find(
        path: PathBuf,
        tracks: &VideoTracks,
        views: &[u16],
        others: usize,
        warnings: &Warnings,
    ) -> Option<Self> {
        let name = |(rank, &view): (usize, &u16)| {
            let by_place = || {
                Some((tracks.names.len().checked_sub(views.len()).filter(|&first| first >= others)? + rank).to_string())
            };
            Some((
                view,
                Some(depth_track_name(view.into())).filter(|name| tracks.names.contains(name)).or_else(by_place)?,
            ))
        };
        let names = views.iter().enumerate().map(name).collect::<Option<_>>()?;
        Some(Self { path, names, tracks: BTreeMap::new(), latest: Vec::new(), warnings: warnings.clone() })
    }

    /// Gives `frame`, which is shown at `time` once any edit list has been applied, its depth images. They are not decoded yet.
    pub fn attach(&mut self, frame: &mut Frame, time: Seconds, is_swapped: bool) -> Result<(), Error> {
        let entries = frame.origin.message.take().unwrap_or_default().depths;
        let has_own_entries = !entries.is_empty() || !frame.concealed.contains(&true);
        if has_own_entries {
            self.latest = entries;
        }
        for (stored_view, entry) in &self.latest {
            let view = usize::from(*stored_view) ^ usize::from(is_swapped);
            let Some(name) = self.names.get(stored_view).filter(|_| frame.views.get(view).is_some_and(Option::is_some))
            else {
                continue;
            };
            let open = || DepthTrack::open(&self.path, name, entry, &self.warnings);
            let track = match self.tracks.entry(*stored_view) {
                Entry::Occupied(track) => track.into_mut(),
                Entry::Vacant(place) => place.insert(open()?),
            };
            for own in &entry.images {
                let wanted = time - shift(&track.stream) + Seconds(own.stored as f64 / 1e9);
                if !track.seek(wanted)? {
                    *track = open()?;
                }
                let is_right = |data: &Vec<u8>| !has_own_entries || ffv1::checksum(data) == own.checksum;
                let data = Some(track.read(wanted)?).filter(is_right).unwrap_or_default();
                frame.concealed_depths[view] |= !ffv1::is_intact(&data, entry.size);
                let mut image = DepthImage::coded(entry.size, data, entry.scale)?;
                image.camera = entry.camera;
                image.delay = entry.has_own_clock.then_some(own.taken as f64 / 1e9);
                frame.depth_images[view].push(image);
            }
        }
        Ok(())
    }
}

impl DepthTrack {
    fn open(path: &Path, name: &str, entry: &DepthEntry, warnings: &Warnings) -> Result<Self, Error> {
        let stream = Stream::open(path, Select::Track(name), warnings)?;
        if stream.info().size != Some(entry.size) || stream.info().codec != Codec::Ffv1(ffv1::configuration(entry.size))
        {
            return Err(Error::mismatch(format!("its track `{name}` is not the one that was written with the views"))
                .in_file(path));
        }
        Ok(Self { stream, packet: None, indexed: 0 })
    }

    /// How far a packet's timestamp may be from its stated time. The frame's timestamp has been rounded too.
    fn tolerance(&self) -> Seconds {
        self.stream.info().tick * 1.01 + Seconds::EPSILON * 2.0
    }

    /// Makes sure that the packet at `time` has not been passed, and is not far off. Returns false if only opening the
    /// track again can do that.
    fn seek(&mut self, time: Seconds) -> Result<bool, Error> {
        let here = self.packet.as_ref().and_then(|packet| packet.time).or_else(|| self.stream.next_time());
        let is_ahead = here.is_some_and(|here| here <= time + self.tolerance());
        if is_ahead && here.is_some_and(|here| time - here < NEAR) {
            return Ok(true);
        }
        loop {
            match self.stream.packet_time(self.indexed)? {
                Lookup::Time(own) if own < time => self.indexed += 1,
                Lookup::Unknown => return Ok(is_ahead),
                _ => break,
            }
        }
        self.packet = None;
        self.stream.seek(time + self.tolerance()).map(|_| true)
    }

    /// Reads on to the packet at `time`. Its data is empty if it has been lost.
    fn read(&mut self, time: Seconds) -> Result<Vec<u8>, Error> {
        let tolerance = self.tolerance();
        while self.packet.as_ref().and_then(|packet| packet.time).is_none_or(|own| own < time - tolerance) {
            self.packet = self.stream.read()?;
            if self.packet.is_none() {
                break;
            }
        }
        let found = self.packet.as_ref().filter(|packet| packet.time.is_some_and(|own| own <= time + tolerance));
        Ok(found.map_or(Vec::new(), |packet| packet.data.clone()))
    }
}
