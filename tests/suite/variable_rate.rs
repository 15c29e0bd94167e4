//! Rate control and the VBV on video whose frame rate varies.

use std::time::Duration;

use h264_reader::nal::Nal;
use h264_reader::nal::sps::SeqParameterSet;
use polyview::{EncodeError, Encoder, EncoderSettings, FrameRate, RateControl, RateLimit, Size, StreamFormat};

use crate::support::clip::Clip;
use crate::support::coded::{Coded, settings_for};
use crate::support::montage::{add_noise, mean};
use crate::support::nal::units;
use crate::support::needs;

/// A noisy clip with a nominal rate of 50 frames a second, and the time of each frame in seconds.
struct TimedClip {
    clip: Clip,
    times: Vec<f64>,
}

impl TimedClip {
    /// A clip made of `parts`, each a number of frames and the seconds that each of them is shown for.
    fn new(parts: &[(usize, f64)]) -> Self {
        let durations = parts.iter().flat_map(|&(frames, duration)| vec![duration; frames]);
        let times = Vec::from_iter(durations.scan(0.0, |now, duration| Some(std::mem::replace(now, *now + duration))));
        let (mut clip, mut random) = (Clip::new(1, Size::new(96, 64), 2, 40), fastrand::Rng::with_seed(1));
        let to_and_fro = clip.frames.iter().chain(clip.frames.iter().rev());
        clip.frames = to_and_fro.cycle().take(times.len()).cloned().collect();
        clip.frames.iter_mut().flatten().for_each(|picture| add_noise(picture, 6, &mut random));
        clip.format.frame_rate = FrameRate::new(50, 1).unwrap();
        Self { clip, times }
    }

    fn feed(&self, mut encoder: Encoder) -> Encoder {
        for (views, &time) in self.clip.frames.iter().zip(&self.times) {
            encoder.push_at(views, &[], Duration::from_secs_f64(time)).unwrap();
        }
        encoder.finish();
        encoder
    }

    fn code_with(&self, encoder: Encoder, settings: EncoderSettings) -> Coded {
        let mut encoder = self.feed(encoder);
        let packets = Vec::from_iter(std::iter::from_fn(|| encoder.pull()));
        assert_eq!(packets.len(), self.times.len());
        let coded = Coded { settings, packets, depth_packets: Vec::new(), signalled: encoder.signalled() };
        coded.assert_it_conforms();
        coded
    }

    fn code(&self, change: impl FnOnce(&mut EncoderSettings)) -> Coded {
        let settings = settings_for(&self.clip, change);
        self.code_with(Encoder::new(settings.clone()).unwrap(), settings)
    }

    fn code_twice(&self, change: impl FnOnce(&mut EncoderSettings)) -> Coded {
        let settings = settings_for(&self.clip, change);
        let summary = self.feed(Encoder::first_pass(settings.clone()).unwrap()).summary().unwrap();
        self.code_with(Encoder::second_pass(settings.clone(), &summary).unwrap(), settings)
    }
}

const BITRATE: fn(&mut EncoderSettings) = |settings| settings.rate = RateControl::Bitrate(150);

/// A quality that the VBV does not allow, so that it limits every frame.
const TIGHT_VBV: fn(&mut EncoderSettings) = |settings| {
    settings.rate = RateControl::Crf(5.0);
    settings.limit = Some(RateLimit { kilobits_per_second: 150, buffer_kilobits: 50 });
};

/// The size of the stream as a fraction of `seconds` at 150 kbit/s.
fn share_of_target(coded: &Coded, seconds: f64) -> f64 {
    let share = coded.stream().len() as f64 / 125.0 / (150.0 * seconds);
    println!("{share:.4} of the target");
    share
}

/// The frame number and the `fixed_frame_rate_flag` of each keyframe.
fn keyframes(coded: &Coded) -> Vec<(u64, bool)> {
    let is_fixed = |data: &[u8]| {
        let sps = SeqParameterSet::from_bits(units(data)[0].rbsp_bits()).unwrap();
        sps.vui_parameters.unwrap().timing_info.unwrap().fixed_frame_rate_flag
    };
    coded.packets.iter().filter(|packet| packet.is_key).map(|packet| (packet.frame, is_fixed(&packet.data))).collect()
}

#[test]
fn the_bit_rate_is_met_over_the_real_duration() {
    for parts in [[(125, 0.04), (1000, 0.02)], [(250, 0.02), (500, 0.04)]] {
        let clip = TimedClip::new(&parts);
        assert!((share_of_target(&clip.code(BITRATE), 25.0) - 1.0).abs() < 0.05, "{parts:?}");
        assert!((share_of_target(&clip.code_twice(BITRATE), 25.0) - 1.0).abs() < 0.01, "{parts:?}");
    }
}

#[test]
fn a_long_pause_counts_as_one_second() {
    let clip = TimedClip::new(&[(250, 0.02), (1, 660.0), (250, 0.02)]);
    let coded = clip.code(BITRATE);
    assert!((share_of_target(&coded, 11.0) - 1.0).abs() < 0.05);
    let psnrs = coded.psnrs(0);
    assert!((mean(&psnrs[240..320]) - mean(&psnrs[80..160])).abs() < 1.5);
    assert!((share_of_target(&clip.code_twice(BITRATE), 11.0) - 1.0).abs() < 0.01);
}

#[test]
fn the_vbv_fills_in_real_time_and_the_timing_sei_says_so() {
    let clip = TimedClip::new(&[(60, 0.02), (120, 1.0 / 15.0), (40, 0.02)]);
    for format in [StreamFormat::Mvc, StreamFormat::Avc] {
        let code = |threads: usize| {
            clip.code(|settings| {
                TIGHT_VBV(settings);
                settings.format = format;
                settings.threads = Some(threads);
            })
        };
        let coded = code(1);
        // A VBV that filled by the nominal frame rate, and not by real time, would allow only 0.47 of the target.
        assert!((0.7..1.04).contains(&share_of_target(&coded, 10.0)), "{format}");
        assert_eq!(keyframes(&coded), [(0, true), (61, false)]);
        assert!(coded.stream() == code(4).stream());
        coded.assert_we_decode_it();
        if needs::tools(&["ffmpeg", "altc264"]) {
            coded.assert_peers_decode_it();
        }
    }
}

#[test]
fn a_rate_that_varies_from_the_start_needs_no_extra_keyframe() {
    assert_eq!(keyframes(&TimedClip::new(&[(10, 0.02), (30, 0.04)]).code(TIGHT_VBV)), [(0, false)]);
}

#[test]
fn the_hrd_conforms_whatever_the_times_are() {
    let mut random = fastrand::Rng::with_seed(3);
    let formats = [StreamFormat::Mvc, StreamFormat::Avc];
    for (gop, keyint) in [(1, 1), (1, 250), (4, 7), (16, 18), (32, 250)] {
        let mut parts = vec![(random.usize(17..40), 0.02)];
        parts.extend((0..30).map(|_| (1, random.choice([0.001, 0.02, 0.033, 0.3, 700.0]).unwrap())));
        parts.push((70, 5.0));
        let clip = TimedClip::new(&parts);
        for format in formats {
            clip.code(|settings| {
                TIGHT_VBV(settings);
                settings.format = format;
                settings.gop = Some(gop);
                settings.keyint = keyint;
            });
        }
    }
}

#[test]
fn times_at_the_nominal_rate_change_no_byte() {
    let mut clip = TimedClip::new(&[(80, 0.02)]);
    clip.times.iter_mut().enumerate().skip(1).for_each(|(frame, time)| *time += [1e-6, -1e-6][frame % 2]);
    let change = |settings: &mut EncoderSettings| {
        TIGHT_VBV(settings);
        BITRATE(settings);
    };
    assert!(clip.code(change).stream() == Coded::new(&clip.clip, change).stream());
}

#[test]
fn a_time_that_does_not_increase_is_refused() {
    let clip = TimedClip::new(&[(1, 0.02)]).clip;
    let mut encoder = Encoder::new(settings_for(&clip, |_| {})).unwrap();
    let mut push = |seconds: u64| encoder.push_at(&clip.frames[0], &[], Duration::from_secs(seconds));
    push(0).unwrap();
    assert!(matches!(push(0), Err(EncodeError::Timestamp { frame: 1 })));
    push(1).unwrap();
}
