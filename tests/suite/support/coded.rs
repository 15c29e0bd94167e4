//! Encodes through the library, and checks the result against all decoders.

use std::io::Read;

use h264_reader::nal::{Nal, RefNal};
use polyview::internal::conformance::{self, Rule, Rules};
use polyview::{
    Backend, Decoder, DecoderSettings, Encoder, EncoderSettings, Method, Packet, Picture, PictureReport, Plane,
    Signalled, StreamFormat,
};

use super::clip::Clip;
use super::nal::{nal_type, units};
use super::peers::{altc264, assert_same, ffmpeg};

/// An encoded clip in which `polyview check` has found no violation.
pub struct Coded {
    pub settings: EncoderSettings,
    /// The packets in decoding order.
    pub packets: Vec<Packet>,
    pub depth_packets: Vec<Packet>,
    pub signalled: Signalled,
}

/// Returns the default settings for `clip` on the CPU, modified by `change`.
pub fn settings_for(clip: &Clip, change: impl FnOnce(&mut EncoderSettings)) -> EncoderSettings {
    let mut settings = EncoderSettings::new(clip.format, clip.frames[0].len());
    settings.backend = Backend::Simd;
    settings.reconstruct = true;
    change(&mut settings);
    settings
}

impl Coded {
    /// Encodes `clip` on the CPU with the default settings, modified by `change`.
    pub fn new(clip: &Clip, change: impl FnOnce(&mut EncoderSettings)) -> Self {
        Self::with_depth(clip, &[], change)
    }

    /// Encodes `clip` with the depth maps of each frame.
    pub fn with_depth(clip: &Clip, depth: &[Vec<Plane>], change: impl FnOnce(&mut EncoderSettings)) -> Self {
        let settings = settings_for(clip, change);
        Self::by(Encoder::new(settings.clone()).unwrap(), settings, clip, depth)
    }

    /// Encodes `clip` in two passes.
    pub fn twice(clip: &Clip, change: impl FnOnce(&mut EncoderSettings)) -> Self {
        let settings = settings_for(clip, change);
        let mut first = Encoder::first_pass(settings.clone()).unwrap();
        clip.frames.iter().for_each(|views| first.push(views).unwrap());
        first.finish();
        let second = Encoder::second_pass(settings.clone(), &first.summary().unwrap()).unwrap();
        Self::by(second, settings, clip, &[])
    }

    pub fn by(mut encoder: Encoder, settings: EncoderSettings, clip: &Clip, depth: &[Vec<Plane>]) -> Self {
        let mut packets = Vec::new();
        for (frame, views) in clip.frames.iter().enumerate() {
            encoder.push_with_depth(views, depth.get(frame).map_or(&[], Vec::as_slice)).unwrap();
            packets.extend(std::iter::from_fn(|| encoder.pull()));
        }
        encoder.finish();
        packets.extend(std::iter::from_fn(|| encoder.pull()));
        encoder.check().unwrap();
        assert_eq!(packets.len(), clip.frames.len());
        let depth_packets = std::iter::from_fn(|| encoder.pull_depth()).collect();
        let coded = Self { settings, packets, depth_packets, signalled: encoder.signalled() };
        coded.assert_it_conforms();
        coded
    }

    pub fn assert_it_conforms(&self) {
        let rules = if self.settings.bluray { Rules::Bluray } else { Rules::Standard };
        // Synthesis prediction is not standard H.264.
        let views = (!self.settings.enable.contains(&Method::Vsp)).then_some((&self.packets, rules));
        for (packets, rules) in views.into_iter().chain([(&self.depth_packets, Rules::Standard)]) {
            let stream: Vec<u8> = packets.iter().flat_map(|packet| &packet.data).copied().collect();
            let mut report = conformance::check(&stream, rules);
            // No level has more than 300 frames a second, and the encoder warns of it.
            let frame_rate = self.settings.views as f64 * self.settings.video.frame_rate.per_second();
            let is_too_fast = self.settings.format == StreamFormat::Avc && frame_rate > 300.0;
            report.violations.retain(|violation| !is_too_fast || violation.rule != Rule::MacroblockRate);
            // No level has room for more than 144 views.
            report.violations.retain(|violation| self.settings.views <= 144 || violation.rule != Rule::DpbOrder);
            assert!(packets.is_empty() || report.passes(), "{report}{:?}", self.settings);
        }
    }

    pub fn stream(&self) -> Vec<u8> {
        self.packets.iter().flat_map(|packet| &packet.data).copied().collect()
    }

    /// One view's pictures in display order.
    pub fn reports(&self, view: usize) -> Vec<&PictureReport> {
        let mut packets: Vec<&Packet> = self.packets.iter().collect();
        packets.sort_by_key(|packet| packet.frame);
        packets.into_iter().map(|packet| &packet.pictures[view]).collect()
    }

    pub fn bytes(&self, view: usize) -> usize {
        self.reports(view).iter().map(|report| report.bytes).sum()
    }

    pub fn kilobits_per_second(&self) -> f64 {
        self.stream().len() as f64 / 125.0 * self.settings.video.frame_rate.per_second() / self.packets.len() as f64
    }

    /// The luma PSNR of each of one view's pictures.
    pub fn psnrs(&self, view: usize) -> Vec<f64> {
        self.reports(view).iter().map(|report| report.psnr.y).collect()
    }

    pub fn reconstruction(&self, view: usize) -> Vec<Picture> {
        self.reports(view).iter().map(|report| report.reconstruction.clone().unwrap()).collect()
    }

    /// The positions of the views in coding order: the first field of our SEI message.
    fn coding_order(&self) -> Vec<usize> {
        let mut payload = Vec::new();
        let units = units(&self.packets[0].data);
        let is_user_data =
            |nal: &&RefNal<'_>| nal_type(nal) == 6 && nal.rbsp_bytes().bytes().next().unwrap().unwrap() == 5;
        units.iter().find(is_user_data).unwrap().rbsp_bytes().read_to_end(&mut payload).unwrap();
        // The type, the size, the UUID, the version, and the field's tag and length come first.
        let start = 2 + payload[1..].iter().take_while(|&&byte| byte == 255).count() + 16 + 1 + 5;
        payload[start..]
            .chunks(2)
            .take(self.settings.views)
            .map(|pair| usize::from(pair[0]) << 8 | usize::from(pair[1]))
            .collect()
    }

    /// Asserts that our decoder gives every view as it was reconstructed.
    pub fn assert_we_decode_it(&self) {
        let mut settings = DecoderSettings::default();
        settings.depth = !self.depth_packets.is_empty();
        settings.backend = Backend::Simd;
        let mut decoder = Decoder::new(settings);
        decoder.push(&self.stream());
        self.depth_packets.iter().for_each(|packet| decoder.push_depth(&packet.data));
        decoder.finish_depth();
        decoder.finish();
        let frames: Vec<_> = std::iter::from_fn(|| decoder.pull().unwrap()).collect();
        assert!(decoder.warnings().is_empty(), "{:?}", decoder.warnings());
        for view in 0..self.settings.views {
            let pictures: Vec<Picture> = frames.iter().map(|frame| frame.views[view].clone().unwrap()).collect();
            assert_same(
                &pictures,
                &self.reconstruction(view),
                &format!("our decoder, view {view} of {:?}", self.settings),
            );
        }
    }

    /// Asserts that ffmpeg and altc264 decode the stream to the encoder's reconstruction.
    pub fn assert_peers_decode_it(&self) {
        let file = tempfile::Builder::new().suffix(".264").tempfile().unwrap();
        std::fs::write(&file, self.stream()).unwrap();
        let count = self.settings.views;
        let views: Vec<Vec<Picture>> = (0..count).map(|view| self.reconstruction(view)).collect();
        let what = |decoder: &str| format!("{decoder} with {:?}", self.settings);
        let coding_order = self.coding_order();
        let expected: Vec<Vec<Picture>> = if self.settings.format == StreamFormat::Avc {
            let order = if self.settings.grid.is_some() && count > 16 { coding_order } else { (0..count).collect() };
            let views_at = |frame: usize| order.iter().map(|&view| views[view][frame].clone()).collect::<Vec<_>>();
            vec![(0..self.packets.len()).flat_map(views_at).collect()]
        } else {
            coding_order.into_iter().map(|view| views[view].clone()).collect()
        };
        assert_same(&ffmpeg(file.path()), &expected[0], &what("ffmpeg"));
        for (found, expected) in altc264(file.path(), expected.len(), self.settings.video.size).iter().zip(&expected) {
            assert_same(found, expected, &what("altc264"));
        }
    }
}
