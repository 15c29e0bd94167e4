//! What a caller can say of an input.

use std::path::PathBuf;
use std::time::Duration;

use super::Correction;
use crate::decoder::DecoderSettings;
use crate::error::Error;
use crate::picture::{ColourDescription, FrameRate, SampleFormat, Size};
use crate::rig::{DepthSamples, Rig};
use crate::source::{Packing, SourceOptions, check_size};
use crate::warning::Warnings;
use crate::words::named;

named! {
    /// What tells which frames of several inputs belong together.
    Pairing {
        /// By timestamps, frame rates and image numbers, which are trusted to share one clock.
        Time = "time",
        /// By frame order: timestamps are ignored, and every frame is used once.
        Order = "order",
        /// By time, after skipping the frames before the last camera started, which is found by matching their audio.
        Audio = "audio",
    }
}

/// How to read. By default an input is taken whole, and as it describes itself.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReaderSettings {
    /// The number of frames to skip. The reader counts from the one after them, of which there must be one.
    pub seek: u64,
    /// A time to skip before those frames. It is rounded to the nearest frame.
    pub seek_time: Duration,
    /// The most frames to give.
    pub frames: Option<u64>,
    /// How H.264 and MVC are decoded, and which views are given. Its `depth` is set by the reader.
    pub decoder: DecoderSettings,
    /// How the one video holds both eyes, whatever its tags say.
    pub packed: Option<Packing>,
    /// What tells which frames belong together. Default: time, where the inputs leave no doubt.
    pub sync: Option<Pairing>,
    /// The file with the second view, if the one video is a base view.
    pub dependent: Option<PathBuf>,
    /// The depth stream of the one video. Default: its depth track, or `IN.depth.264` beside `IN.264`.
    pub depth: Option<PathBuf>,
    /// Whether the right eye comes first.
    pub swap_eyes: bool,
    /// Whether to end with the shortest view. Otherwise views of unequal length are an error.
    pub shortest: bool,
    /// The number of frames to skip at the start of each video, or empty for none.
    pub offsets: Vec<u64>,
    /// A constant frame rate for the frames. It changes their speed, unless `sync` is [`Pairing::Time`].
    pub fps: Option<FrameRate>,
    /// Whether frames are repeated to fill gaps, so that they come at exactly the format's frame rate. Set this for
    /// frames that go where times cannot be stored, so that their numbers are the same there.
    pub constant_rate: bool,
    /// The frame size of raw YUV. Default: the rig's, or from a name like `clip_1024x768.yuv`.
    pub size: Option<Size>,
    /// The pixel format of raw YUV. Default: the rig's, from the file's name, or `yuv420p`.
    pub pixel_format: Option<SampleFormat>,
    /// The size to scale each view to. The sample aspect ratio changes so that the first frame keeps its shape, and a
    /// frame of another shape gets black borders.
    pub scale: Option<Size>,
    /// The colour space. RGB is converted to it, and YUV is only tagged.
    pub colour: Option<ColourDescription>,
    /// Whether luma spans 0 to 255. RGB is converted to that range, and YUV is only tagged.
    pub full_range: bool,
    /// How far the views are undistorted and rectified. Their cameras and depth follow. Default: not at all.
    pub correction: Option<Correction>,
}

impl ReaderSettings {
    /// Fails if a setting is out of range, or does not fit `rig`.
    pub(super) fn check(&self, rig: &Rig) -> Result<(), Error> {
        let (videos, has_no_side) = (rig.views.len(), |size: Size| size.width == 0 || size.height == 0);
        self.scale.map_or(Ok(()), check_size).map_err(Error::into_usage)?;
        for depth in rig.views.iter().filter_map(|view| view.depth.as_ref()) {
            if matches!(depth.samples, DepthSamples::Metric { unit } if !(unit > 0.0 && unit.is_finite())) {
                return Err(Error::usage("its unit of depth must be above 0").in_file(&depth.video));
            }
        }
        Err(Error::usage(match () {
            () if self.frames == Some(0) => "`frames=0` must be at least 1".into(),
            () if self.decoder.threads == Some(0) => "`threads=0` must be at least 1".into(),
            () if self.decoder.views.as_ref().is_some_and(Vec::is_empty) => {
                "`views=` must name at least one view".into()
            }
            () if !(0.0..=1.0).contains(&self.decoder.inter_view_weight) => {
                "the inter-view weight must be 0 to 1".into()
            }
            () if self.size.into_iter().chain(self.scale).any(has_no_side) => "a size must not have a side of 0".into(),
            () if rig.grid.is_some_and(|(columns, rows)| columns == 0 || rows == 0) => {
                "a grid must not have a side of 0".into()
            }
            () if self.packed.is_some_and(|packing| packing != Packing::Whole) && videos != 1 => {
                format!("`packed=` takes one video, not {videos}")
            }
            () if self.sync == Some(Pairing::Audio) && !self.offsets.is_empty() => {
                "`sync=audio` finds the offsets, so `offsets=` cannot go with it".into()
            }
            () if self.dependent.is_some() && videos != 1 => format!("`dependent=` takes one video, not {videos}"),
            () if self.depth.is_some() && (videos != 1 || rig.views[0].camera.is_some()) => {
                "`depth=` is only for a stream; a rig names its own depth files".into()
            }
            () => return Ok(()),
        }))
    }

    /// The options with which the videos of `rig` are opened.
    pub(super) fn source_options(&self, rig: &Rig, warnings: &Warnings) -> SourceOptions {
        let (is_alone, mut decoder) = (rig.views.len() == 1, self.decoder.clone());
        decoder.views.take_if(|_| !is_alone);
        SourceOptions {
            size: self.size.or(rig.size),
            pixel_format: self.pixel_format.or(rig.pixel_format),
            is_depth: false,
            keeps_values: false,
            decoder,
            dependent: self.dependent.clone(),
            depth: self.depth.clone(),
            ignores_packing: self.packed == Some(Packing::Whole),
            swaps_eyes: self.swap_eyes && is_alone,
            colour: self.colour.or(rig.colour),
            full_range: self.full_range,
            scale: self.scale.filter(|_| self.packed.is_none_or(|packing| packing == Packing::Whole)),
            warnings: warnings.clone(),
        }
    }
}
