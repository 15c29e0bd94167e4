//! One video in any form, as frames with timestamps: H.264, Y4M, raw YUV, images, or anything that ffmpeg decodes.
//!
//! A source gives its frames as they are stored. It reports its edit list, crop, rotation and stereo tags, and the
//! reader applies them.

mod depth_tracks;
mod ffmpeg;
mod frame_queue;
mod h264;
mod images;
mod info;
mod packing;
mod planar;
mod probe;
mod raw;
mod stream_info;
mod tags;
mod timing;
mod y4m;

use std::path::PathBuf;

pub use depth_tracks::depth_images_beside;
pub use h264::{depth_beside, depth_file};
pub use images::JpegViews;
pub use info::{Clock, IndexCost, SourceInfo, Timing};
pub use packing::{Packing, Stereo};
pub use probe::{is_base_view, probe, probe_bytes};

use crate::decoder::{DecoderSettings, Frame};
use crate::error::Error;
use crate::picture::{ColourDescription, SampleFormat, Seconds, Size};
use crate::warning::Warnings;

/// A video that is read frame by frame. Frames are numbered from 0 in display order.
///
/// Reading and the index must agree: frame `n` is read with the time that [`time_of`](Self::time_of) gives for it.
pub trait VideoSource: Send {
    /// What is known of the video once it is open.
    fn info(&self) -> &SourceInfo;

    /// The time of the next frame, or `None` after the last.
    fn next_time(&mut self) -> Result<Option<Seconds>, Error>;

    /// The next frame, or `None` after the last.
    fn read(&mut self) -> Result<Option<Frame>, Error>;

    /// The next frame's first component at its stored bit depth, as depth maps need it.
    fn read_values(&mut self) -> Result<Option<Vec<u16>>, Error> {
        let luma = self.read()?.and_then(|frame| frame.views.into_iter().flatten().next());
        Ok(luma.map(|picture| picture.luma().samples().iter().copied().map(u16::from).collect()))
    }

    /// Passes over the next frame as quickly as possible. Returns false after the last.
    fn skip(&mut self) -> Result<bool, Error> {
        Ok(self.read()?.is_some())
    }

    /// The time of frame `number`, or `None` if it is past the last. It extends the source's index as far as needed, and
    /// does not change which frame is next.
    fn time_of(&mut self, number: u64) -> Result<Option<Seconds>, Error>;

    /// Moves to frame `number` or to an earlier one from which it can be reached, and returns the number of that frame.
    /// It stays where it is if that is at least as near.
    fn seek(&mut self, number: u64) -> Result<u64, Error>;
}

/// How to open a source.
#[derive(Clone, Debug, Default)]
pub struct SourceOptions {
    /// The frame size of raw YUV.
    pub size: Option<Size>,
    /// The pixel format of raw YUV.
    pub pixel_format: Option<SampleFormat>,
    /// Whether the source is opened for its depth maps. A track that is named `depth` is then preferred, and so is a
    /// pixel format in the name of raw YUV.
    pub is_depth: bool,
    /// Whether depth values are wanted as they are stored, and not scaled from a stated maximum to all their bits.
    pub keeps_values: bool,
    /// The settings of the H.264 decoder.
    pub decoder: DecoderSettings,
    /// The file with the dependent view, if the source is a base view.
    pub dependent: Option<PathBuf>,
    /// The depth stream, if it is neither a track of the file nor beside it.
    pub depth: Option<PathBuf>,
    /// Whether the user has said that the video is not packed stereo.
    pub ignores_packing: bool,
    /// Whether the two views of a stereo stream are wanted in the other order.
    pub swaps_eyes: bool,
    /// The colour space to convert RGB to.
    pub colour: Option<ColourDescription>,
    /// Whether RGB is converted to full range.
    pub full_range: bool,
    /// The size to which whole frames will be scaled. It lets ffmpeg decode a video whose size changes.
    pub scale: Option<Size>,
    /// Where warnings go.
    pub warnings: Warnings,
}

/// Refuses a size that is larger than any level of H.264 allows, before anything is allocated for it.
pub fn check_size(size: Size) -> Result<(), Error> {
    /// The longest side: sqrt(8 · MaxFS) macroblocks.
    const MAX_SIDE: usize = 1055 * 16;
    /// The most pixels: MaxFS macroblocks.
    const MAX_AREA: usize = 139_264 * 256;
    if size.width.max(size.height) > MAX_SIDE || size.area() > MAX_AREA {
        let limit = format!("at most {MAX_SIDE} pixels a side and {MAX_AREA} in all");
        return Err(Error::unsupported(format!("{size} is larger than H.264 allows: {limit}")));
    }
    Ok(())
}
