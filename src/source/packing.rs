//! Two views in one video.

use crate::error::Error;
use crate::picture::{VideoFormat, sample_aspect};
use crate::words::named;

named! {
    /// How a video holds a stereo pair, left eye first.
    Packing {
        /// Side by side.
        Sbs = "sbs",
        /// Side by side, each squeezed to half its width.
        HalfSbs = "half-sbs",
        /// Top and bottom.
        Tab = "tab",
        /// Top and bottom, each squeezed to half its height.
        HalfTab = "half-tab",
        /// Alternate frames.
        Frames = "frames",
        /// A single view; stereo tags are ignored.
        Whole = "none",
    }
}

/// How a video says that it holds a stereo pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stereo {
    /// Where the two views lie.
    pub packing: Packing,
    /// Whether the first of them is the right eye's.
    pub right_first: bool,
    /// The other layout that the tags allow, if `packing` is a guess from the shape of the frame.
    pub alternative: Option<Packing>,
}

impl Stereo {
    /// Two views in this layout, with the left eye first.
    pub fn new(packing: Packing) -> Self {
        Self { packing, right_first: false, alternative: None }
    }
}

impl Packing {
    /// The format of one view. A squeezed view keeps its pixels, and gets the aspect ratio that stretches them.
    pub(crate) fn view_format(self, format: VideoFormat) -> Result<VideoFormat, Error> {
        let mut size = format.size;
        let (side, name) = match self {
            Self::Sbs | Self::HalfSbs => (&mut size.width, "width"),
            Self::Tab | Self::HalfTab => (&mut size.height, "height"),
            Self::Frames | Self::Whole => return Ok(format),
        };
        if *side % 2 != 0 {
            return Err(Error::mismatch(format!("is {}, and an odd {name} cannot hold two equal views", format.size)));
        }
        *side /= 2;
        let (width, height) = format.sample_aspect.map_or((1, 1), |(width, height)| (width.into(), height.into()));
        let sample_aspect = match self {
            Self::HalfSbs => sample_aspect(2 * width, height),
            Self::HalfTab => sample_aspect(width, 2 * height),
            _ => format.sample_aspect,
        };
        Ok(VideoFormat { sample_aspect, ..format.resized(size) })
    }
}
