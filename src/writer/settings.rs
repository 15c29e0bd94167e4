//! The settings of a writer.

use std::path::PathBuf;

use super::Sound;
use crate::container::Container;
use crate::encoder::{EncoderSettings, Method, RateControl};
use crate::geometry::Calibration;
use crate::picture::Size;
use crate::reader::Reader;

/// The default depth QP is this much above the views' QP or CRF.
const DEPTH_QP_OFFSET: u8 = 3;
/// The default depth QP if the views have a target bitrate.
const USUAL_DEPTH_QP: u8 = 30;
const MAX_QP: u8 = 51;

/// How to write a file. Start from [`new`](Self::new) or [`like`](Self::like), and change fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WriterSettings {
    /// How the views are coded.
    pub encoder: EncoderSettings,
    /// Whether depth is coded as 8-bit maps even if `encoder` names no QP for those. They then get the
    /// [usual one](EncoderSettings::usual_depth_qp), if the format has a place for them. Default: no.
    pub keeps_depth: bool,
    /// Whether the frames' [depth images](crate::Frame::depth_images) are kept exactly, as FFV1. Default: yes.
    pub exact_depth: bool,
    /// The largest error that those may get to save bytes, in the units of their depth. Holes stay as they are. Default: 0.
    pub depth_error: f64,
    /// Default: `None`, by the file's name.
    pub container: Option<Container>,
    /// The audio, subtitles and chapters to copy. Default: none.
    pub sound: Sound,
    /// A separate file for the dependent view, as tsMuxer uses. It needs two views of MVC in a raw stream. Default: none.
    pub dependent: Option<PathBuf>,
    /// A folder for the views as a decoder will see them, as `polyview decode` writes it. Default: none.
    pub recon: Option<PathBuf>,
    /// Whether the clip will be written twice, to meet a [`RateControl::Bitrate`] closely and at one quality
    /// throughout; see [`Writer::second_pass`](super::Writer::second_pass). Default: no.
    pub two_pass: bool,
    /// Files that no output may replace. Default: none.
    pub inputs: Vec<PathBuf>,
}

impl WriterSettings {
    /// The defaults for a file that holds what `encoder` makes.
    pub fn new(encoder: EncoderSettings) -> Self {
        Self {
            encoder,
            keeps_depth: false,
            exact_depth: true,
            depth_error: 0.0,
            container: None,
            sound: Sound::default(),
            dependent: None,
            recon: None,
            two_pass: false,
            inputs: Vec::new(),
        }
    }

    /// The defaults for a file that holds all that `reader` has: its views, cameras, depth and audio. The audio
    /// starts with the reader's next frame, so seek first. The reader must give all its views.
    pub fn like(reader: &Reader) -> Self {
        let mut encoder = EncoderSettings::like(reader);
        let keeps_depth = encoder.depth_qp.take().is_some() && reader.has_only_8_bit_depth();
        Self { keeps_depth, sound: Sound::of(reader), inputs: reader.files().to_vec(), ..Self::new(encoder) }
    }

    /// Fills in what follows from the other settings.
    pub(super) fn settle(&mut self) {
        let encoder = &mut self.encoder;
        encoder.separate_dependent |= self.dependent.is_some();
        encoder.reconstruct |= self.recon.is_some();
        let needs_maps = self.keeps_depth || self.exact_depth && encoder.enable.contains(&Method::Vsp);
        encoder.depth_qp = encoder.depth_qp.or(encoder.usual_depth_qp(None).filter(|_| needs_maps));
        self.exact_depth &= !encoder.format.is_packed();
    }
}

impl EncoderSettings {
    /// The defaults for the views of `reader`, with their cameras and depth.
    pub fn like(reader: &Reader) -> Self {
        let mut settings = Self::new(reader.format(), reader.views());
        settings.grid = reader.grid();
        settings.names = Some(reader.names()).filter(|names| names.iter().any(Option::is_some)).unwrap_or_default();
        settings.expected_frames = reader.length_hint();
        settings.set_views(reader.sizes(), reader.calibrations());
        settings.depth_qp = settings.usual_depth_qp(None).filter(|_| reader.wants_depth());
        settings
    }

    /// Sets the number of views, and each one's size and calibration. `video` gets the smallest size that holds each.
    pub fn set_views(&mut self, sizes: &[Size], calibrations: &[Option<Calibration>]) {
        self.views = sizes.len();
        self.video.size = sizes.iter().copied().reduce(Size::covering).unwrap_or(self.video.size);
        self.view_sizes = if sizes.iter().all(|&size| size == self.video.size) { Vec::new() } else { sizes.to_vec() };
        self.calibrations = if calibrations.iter().all(Option::is_none) { Vec::new() } else { calibrations.to_vec() };
    }

    /// The [`depth_qp`](Self::depth_qp) that suits `rate`, or else the settings' own: 3 above a QP or CRF, and 30 for
    /// a bitrate. `None` if no view has depth, or if the format has no place for it.
    pub fn usual_depth_qp(&self, rate: Option<RateControl>) -> Option<u8> {
        let above = |qp: u8| qp.saturating_add(DEPTH_QP_OFFSET).min(MAX_QP);
        let has_depth = self.calibrations.iter().flatten().any(|known| known.depth_range.is_some());
        (has_depth && !self.format.is_packed()).then_some(match rate.unwrap_or(self.rate) {
            RateControl::Qp(qp) => above(qp),
            RateControl::Crf(crf) => above(crf as u8),
            RateControl::Bitrate(_) => USUAL_DEPTH_QP,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Camera, DepthRange};
    use crate::picture::VideoFormat;

    #[test]
    fn the_depth_qp_follows_the_crf_through_its_default() {
        let k = [[64.0, 0.0, 32.0], [0.0, 64.0, 32.0], [0.0, 0.0, 1.0]];
        let calibration =
            Calibration::new(Camera::new(k, Camera::UNTURNED, [0.0; 3]).unwrap(), DepthRange::new(1.0, 9.0).ok());
        let depth_qp = |crf: f32| {
            let mut settings =
                WriterSettings::new(EncoderSettings::new(VideoFormat::new(Size::new(64, 64), Default::default()), 1));
            settings.encoder.calibrations = vec![Some(calibration)];
            settings.encoder.rate = RateControl::Crf(crf);
            settings.keeps_depth = true;
            settings.settle();
            settings.encoder.depth_qp
        };
        assert_eq!([22.0, 23.0, 24.0].map(depth_qp), [25, 26, 27].map(Some));
    }
}
