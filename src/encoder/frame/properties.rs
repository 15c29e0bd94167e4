//! The time, the SEI messages and the hints that the caller gives with a frame.

use crate::decoder::PictureHints;
use crate::encoder::config::EncodeError;
use crate::h264::syntax::SeiMessage;
use crate::picture::{FrameRate, Seconds};

/// The longest time that one frame counts for, unless the nominal period is longer. A pause would otherwise earn bits
/// that only the frames after it could spend.
const MAX_INTERVAL: Seconds = Seconds(1.0);
/// The difference from the nominal period that is put down to rounding. Each of two times may be a microsecond off.
const TOLERANCE: Seconds = Seconds(2.5e-6);

/// The properties of an input frame besides its pictures.
#[derive(Clone, Debug, Default)]
pub(crate) struct FrameProperties {
    /// The presentation time, counted from the first frame. Times must increase. `None` means one nominal period after
    /// the previous frame.
    pub time: Option<Seconds>,
    /// The messages to write before the frame's first slice in the main stream, each in a NAL unit of its own.
    pub sei: Vec<SeiMessage>,
    /// How each view was coded in the input, where that is known.
    pub hints: Vec<Option<PictureHints>>,
}

/// Turns the presentation times of frames into the intervals that rate control counts.
pub struct FrameClock {
    rate: FrameRate,
    frames: u64,
    /// The time of the latest frame, in nominal periods.
    latest: Option<f64>,
}

impl FrameClock {
    /// Starts a clip with the nominal frame `rate`.
    pub fn new(rate: FrameRate) -> Self {
        Self { rate, frames: 0, latest: None }
    }

    /// Takes the `time` of the next frame, and returns the nominal periods since the previous one. The result is
    /// exactly 1 for the first frame and at the nominal rate.
    pub fn advance(&mut self, time: Option<Seconds>) -> Result<f64, EncodeError> {
        let periods = |time: Seconds| time.in_frames(self.rate);
        let now = time.map_or(self.latest.map_or(0.0, |latest| latest + 1.0), periods);
        let interval = self.latest.map_or(1.0, |latest| now - latest);
        if !now.is_finite() || interval <= 0.0 {
            return Err(EncodeError::Timestamp { frame: self.frames });
        }
        self.latest = Some(now);
        self.frames += 1;
        let is_nominal = (interval - 1.0).abs() <= periods(TOLERANCE);
        Ok(if is_nominal { 1.0 } else { interval.min(periods(MAX_INTERVAL).max(1.0)) })
    }
}

#[cfg(test)]
mod tests {
    use std::borrow::Cow;

    use super::*;
    use crate::conformance::{Rules, check};
    use crate::encoder::{Encoder, EncoderSettings, Packet, Preset, RateControl, RateLimit, StreamFormat};
    use crate::kernels::Backend;
    use crate::picture::{Picture, Plane, Size, VideoFormat};

    #[test]
    fn intervals_are_capped_and_times_must_increase() {
        let mut clock = FrameClock::new(FrameRate::new(50, 1).unwrap());
        let mut advance = |time: Option<f64>| clock.advance(time.map(Seconds)).ok();
        let times = [None, Some(0.020_001), Some(0.039_999), Some(660.0), None, Some(660.01), Some(f64::NAN)];
        assert_eq!(times.map(&mut advance), [Some(1.0), Some(1.0), Some(1.0), Some(50.0), Some(1.0), None, None]);
        assert!((advance(Some(660.06)).unwrap() - 2.0).abs() < 1e-6);
    }

    /// Two `user_data_unregistered` messages that differ from frame to frame.
    fn messages(frame: u64) -> Vec<SeiMessage> {
        Vec::from([20, 300].map(|length| SeiMessage { payload_type: 5, payload: vec![0x80 + frame as u8; length] }))
    }

    /// Encodes stereo noise with `messages`, and checks where they are, that they are counted, and conformance.
    fn encode_with_messages(size: Size, frames: u64, change: impl FnOnce(&mut EncoderSettings)) -> Vec<Packet> {
        let mut settings = EncoderSettings::new(VideoFormat::new(size, FrameRate::new(50, 1).unwrap()), 2);
        settings.backend = Backend::Simd;
        settings.preset = Preset::Fast;
        change(&mut settings);
        let rules = if settings.bluray { Rules::Bluray } else { Rules::Standard };
        let (mut encoder, mut random) = (Encoder::new(settings).unwrap(), fastrand::Rng::with_seed(1));
        for frame in 0..frames {
            let picture = Picture::from_luma(Plane::from_fn(size, |_, _| random.u8(100..130)));
            let properties = FrameProperties { sei: messages(frame), ..Default::default() };
            encoder.push_views(vec![Cow::Borrowed(&picture); 2], &[], properties).unwrap();
        }
        encoder.finish();
        let packets = Vec::from_iter(std::iter::from_fn(|| encoder.pull()));
        assert_eq!(packets.len() as u64, frames);
        for Packet { data, frame, pictures, .. } in &packets {
            let mut nals = Vec::new();
            messages(*frame).iter().for_each(|message| message.write_nal(&mut nals));
            let starts = Vec::from_iter((0..data.len()).filter(|&start| data[start..].starts_with(&nals)));
            let first_slice = data.windows(4).position(|nal| nal[..3] == [0, 0, 1] && matches!(nal[3] & 31, 1 | 5));
            assert!(starts.len() == 1 && starts[0] < first_slice.unwrap(), "frame {frame}");
            assert_eq!(pictures.iter().map(|picture| picture.bytes).sum::<usize>(), data.len());
        }
        let report = check(&Vec::from_iter(packets.iter().flat_map(|packet| &packet.data).copied()), rules);
        assert!(report.passes(), "{report}");
        packets
    }

    #[test]
    fn sei_messages_precede_the_first_slice_and_count_in_the_vbv() {
        for format in [StreamFormat::Mvc, StreamFormat::Avc, StreamFormat::Sbs] {
            // The messages take 134 kbit/s, and the pictures would take more than the rest.
            encode_with_messages(Size::new(64, 48), 100, |settings| {
                settings.format = format;
                settings.rate = RateControl::Crf(10.0);
                settings.limit = Some(RateLimit { kilobits_per_second: 250, buffer_kilobits: 20 });
                settings.keyint = 30;
            });
        }
    }

    #[test]
    fn sei_messages_count_in_the_bit_rate() {
        let packets =
            encode_with_messages(Size::new(64, 48), 100, |settings| settings.rate = RateControl::Bitrate(400));
        let kilobits = packets.iter().map(|packet| packet.data.len()).sum::<usize>() as f64 / 125.0;
        assert!((kilobits / 800.0 - 1.0).abs() < 0.05, "{kilobits}");
    }

    #[test]
    fn sei_messages_are_valid_on_a_blu_ray_disc() {
        encode_with_messages(Size::new(1280, 720), 3, |settings| settings.bluray = true);
    }
}
