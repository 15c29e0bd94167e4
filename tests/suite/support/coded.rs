//! Encoding through the library, and holding the result against all decoders.

use polyview::{
    Backend, Decoder, DecoderSettings, Encoder, EncoderSettings, Packet, Picture, PictureReport, StreamFormat,
};

use super::clip::Clip;
use super::peers::{altc264, assert_same, ffmpeg};

/// An encoded clip.
pub struct Coded {
    pub settings: EncoderSettings,
    /// In decoding order.
    pub packets: Vec<Packet>,
}

impl Coded {
    /// Encodes `clip` on the CPU with the default settings, as `change` leaves them.
    pub fn new(clip: &Clip, change: impl FnOnce(&mut EncoderSettings)) -> Self {
        let mut settings = EncoderSettings::new(clip.format, clip.instants[0].len());
        (settings.backend, settings.reconstruct) = (Backend::Simd, true);
        change(&mut settings);
        let (mut encoder, mut packets) = (Encoder::new(settings.clone()).unwrap(), Vec::new());
        for views in &clip.instants {
            encoder.push(views).unwrap();
            packets.extend(std::iter::from_fn(|| encoder.pull()));
        }
        encoder.finish();
        packets.extend(std::iter::from_fn(|| encoder.pull()));
        assert_eq!(packets.len(), clip.instants.len());
        Self { settings, packets }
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

    pub fn reconstruction(&self, view: usize) -> Vec<Picture> {
        self.reports(view).iter().map(|report| report.reconstruction.clone().unwrap()).collect()
    }

    /// Asserts that our decoder gives every view as it was reconstructed.
    pub fn assert_we_decode_it(&self) {
        let mut decoder = Decoder::new(DecoderSettings::default());
        decoder.push(&self.stream());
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

    /// Asserts the same of ffmpeg and altc264, for views in a line.
    pub fn assert_peers_decode_it(&self) {
        let file = tempfile::Builder::new().suffix(".264").tempfile().unwrap();
        std::fs::write(&file, self.stream()).unwrap();
        let count = self.settings.views;
        let views: Vec<Vec<Picture>> = (0..count).map(|view| self.reconstruction(view)).collect();
        let what = |decoder: &str| format!("{decoder} with {:?}", self.settings);
        let expected: Vec<Vec<Picture>> = if self.settings.format == StreamFormat::Avc {
            vec![(0..self.packets.len()).flat_map(|frame| views.iter().map(move |view| view[frame].clone())).collect()]
        } else {
            let order = std::iter::once(0).chain((1..count).step_by(2).flat_map(|odd| [odd + 1, odd]));
            order.filter_map(|view| views.get(view).cloned()).collect()
        };
        assert_same(&ffmpeg(file.path()), &expected[0], &what("ffmpeg"));
        for (found, expected) in altc264(file.path(), expected.len(), self.settings.video.size).iter().zip(&expected) {
            assert_same(found, expected, &what("altc264"));
        }
    }
}
