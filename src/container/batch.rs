//! What the muxers are given: batches of coded frames with their times.

use super::access_unit::{frames, nal_units};
use super::configuration::pack;
use super::extras::{DEPTH_NAME, Track, depth_track_name};
use super::headers::TrackLayout;
use crate::error::Error;
use crate::picture::{Seconds, Size};

/// The next frames of each video track. They are whole look-ahead windows, so a file that ends after a batch lacks no frame.
#[derive(Default)]
pub struct Batch {
    /// The frames of each [`Track`](super::Track) in decoding order. The first batch starts with parameter sets.
    pub coded: [Vec<CodedFrame>; 2],
    /// Each track of depth images, with its next ones. Every batch lists the same tracks.
    pub depth_images: Vec<(DepthImageTrack, Vec<CodedFrame>)>,
}

/// An FFV1 track that holds the depth images of one view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DepthImageTrack {
    pub view: usize,
    pub size: Size,
}

/// What one video track of an output holds.
#[expect(clippy::large_enum_variant, reason = "a file has few tracks")]
pub(super) enum VideoContent {
    H264(Track, TrackLayout),
    DepthImages(DepthImageTrack),
}

impl Batch {
    /// The video tracks of a file whose first batch this is.
    pub(super) fn tracks(&self) -> Result<Vec<VideoContent>, Error> {
        let firsts = [Track::Views, Track::Depth]
            .into_iter()
            .zip(&self.coded)
            .filter_map(|(track, frames)| Some((track, frames.first()?)));
        let coded = firsts.map(|(track, first)| Ok(VideoContent::H264(track, TrackLayout::of(&first.data)?)));
        coded.chain(self.depth_images.iter().map(|&(track, _)| Ok(VideoContent::DepthImages(track)))).collect()
    }

    /// When the last frame of the views ends, or the last depth image if there are no views.
    pub(super) fn end(&self) -> Seconds {
        match &self.coded[Track::Views as usize][..] {
            [] => self.depth_images.iter().map(|(_, images)| end_of(images)).fold(Seconds::ZERO, Seconds::max),
            views => end_of(views),
        }
    }
}

impl VideoContent {
    pub fn is_views(&self) -> bool {
        matches!(self, Self::H264(Track::Views, _))
    }

    /// The track's name. That of the views is empty.
    pub fn name(&self) -> String {
        match self {
            Self::H264(Track::Views, _) => String::new(),
            Self::H264(Track::Depth, _) => DEPTH_NAME.into(),
            Self::DepthImages(track) => depth_track_name(track.view),
        }
    }

    /// The number of samples that make one frame.
    pub fn pictures_per_frame(&self) -> u32 {
        if let Self::H264(_, layout) = self { layout.headers.pictures_per_frame() } else { 1 }
    }

    /// This track's samples in `batch`, for a video with the frame `period`.
    pub fn samples(&self, batch: &Batch, period: Seconds) -> Vec<CodedFrame> {
        match self {
            Self::H264(track, layout) => {
                batch.coded[*track as usize].iter().flat_map(|frame| layout.samples(frame, period)).collect()
            }
            Self::DepthImages(track) => batch
                .depth_images
                .iter()
                .filter(|(own, _)| own == track)
                .flat_map(|(_, frames)| frames.clone())
                .collect(),
        }
    }
}

/// One frame of the encoder's output with all its views, or one depth image.
#[derive(Clone)]
pub struct CodedFrame {
    /// The NAL units with start codes, or an FFV1 frame.
    pub data: Vec<u8>,
    /// Whether decoding can start here.
    pub is_key: bool,
    /// The presentation time, counted from the first frame.
    pub time: Seconds,
    /// The time until the next frame in display order, or until the end of the video.
    pub duration: Seconds,
    /// Whether this is the last frame, and is shown for longer than a frame period.
    pub is_held: bool,
}

impl TrackLayout {
    /// Converts `frame` to samples in decoding order, with a length before each NAL unit. Views that are alternate
    /// pictures become a sample each, spread over at most one frame `period`.
    fn samples(&self, frame: &CodedFrame, period: Seconds) -> Vec<CodedFrame> {
        let units = Vec::from_iter(nal_units(&frame.data));
        let Some(rig) = self.headers.rig.as_ref().filter(|rig| rig.alternate_frames) else {
            return vec![CodedFrame { data: pack(&units), ..*frame }];
        };
        let step = frame.duration.min(period) * (rig.positions.len() as f64).recip();
        let sample = |(index, (units, &position)): (usize, (&Vec<&[u8]>, &u16))| {
            let place = if rig.is_shown_in_coding_order() { index } else { position.into() };
            let (offset, is_last) = (step * place as f64, place + 1 == rig.positions.len());
            CodedFrame {
                data: pack(units),
                is_key: frame.is_key && index == 0,
                time: frame.time + offset,
                duration: if is_last { frame.duration - offset } else { step },
                is_held: frame.is_held && is_last,
            }
        };
        frames(&units).iter().zip(&rig.positions).enumerate().map(sample).collect()
    }
}

/// When the last of `frames` in display order ends.
pub(super) fn end_of(frames: &[CodedFrame]) -> Seconds {
    frames.iter().map(|frame| frame.time + frame.duration).fold(Seconds::ZERO, Seconds::max)
}
