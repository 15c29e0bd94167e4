//! Streams that are made to fit a level or a Blu-ray disc. `Coded` validates each with `polyview check`.

use polyview::internal::conformance::{self, Rules};
use polyview::{EncodeError, Encoder, EncoderSettings, Entropy, FrameRate, Method, PictureKind, Preset, RateControl};
use polyview::{GridOrder, Picture, RateLimit, Size, StreamFormat, VideoFormat};

use crate::support::clip::Clip;
use crate::support::coded::Coded;
use crate::support::needs;
use crate::support::workshop::Workshop;

type Change = fn(&mut EncoderSettings);

fn noise(size: Size, views: usize, frames: usize) -> Clip {
    let mut clip = Clip::new(1, size, views, frames);
    let mut random = fastrand::Rng::with_seed(1);
    clip.frames.iter_mut().flatten().flat_map(|picture| picture.samples_mut()).for_each(|plane| random.fill(plane));
    clip
}

fn error_message(size: Size, rate: &str, views: usize, change: impl FnOnce(&mut EncoderSettings)) -> String {
    let mut settings = EncoderSettings::new(VideoFormat::new(size, rate.parse().unwrap()), views);
    change(&mut settings);
    match Encoder::new(settings) {
        Err(EncodeError::Settings(message)) => message,
        _ => panic!("{size} at {rate} is accepted"),
    }
}

/// The DPB of level 1 holds 396 macroblocks a view, which is 6, 4, 3, 2 and 1 frames of these sizes.
#[test]
fn mini_gops_are_made_to_fit_any_dpb() {
    for (seed, (columns, rows)) in (0..).zip([(11, 6), (11, 9), (11, 11), (11, 16), (16, 16)]) {
        for (views, format) in
            [(1, StreamFormat::Mvc), (2, StreamFormat::Mvc), (3, StreamFormat::Mvc), (2, StreamFormat::Avc)]
        {
            // The larger sizes need level 1.1, whose DPB holds 7, 5 and 3 such frames.
            let level = if columns * rows <= 99 { "1" } else { "1.1" }.parse().ok();
            let mut clip = Clip::new(seed, Size::new(16 * columns, 16 * rows), views, 21);
            clip.format.frame_rate = FrameRate::new(2, 1).unwrap();
            let coded = Coded::new(&clip, |settings| {
                settings.level = level;
                settings.format = format;
                settings.gop = Some(16);
                settings.keyint = 19;
            });
            assert_eq!(Some(coded.signalled.level), level);
            coded.assert_we_decode_it();
            if needs::tools(&["ffmpeg", "altc264"]) {
                coded.assert_peers_decode_it();
            }
        }
    }
}

#[test]
fn a_level_limits_the_rate_even_at_a_fixed_qp_and_otherwise_the_excess_is_reported() {
    let mut clip = noise(Size::new(96, 64), 2, 50);
    clip.format.frame_rate = FrameRate::new(25, 1).unwrap();
    for &entropy in Entropy::ALL {
        let limited = Coded::new(&clip, |s| {
            s.rate = RateControl::Qp(10);
            s.entropy = entropy;
            s.level = "1.1".parse().ok();
        });
        // 240 kbit/s for two seconds, and a buffer of 625 kbit.
        assert!((300_000..1_105_000).contains(&(8 * limited.stream().len())), "{}", limited.stream().len());
        assert!(!limited.signalled.rate_exceeded);
    }
    // Small pictures get a level that holds any content, so it takes larger ones to exceed the level.
    let mut clip = noise(Size::new(512, 384), 2, 1);
    clip.frames = vec![clip.frames[0].clone(); 50];
    let mut random = fastrand::Rng::with_seed(2);
    clip.frames.iter_mut().flatten().flat_map(|picture| picture.samples_mut()).for_each(|plane| random.fill(plane));
    // Noise in the first frame would raise the level.
    clip.frames[0].fill(Picture::new(clip.format.size));
    clip.format.frame_rate = FrameRate::new(100, 1).unwrap();
    let mut settings = EncoderSettings::new(clip.format, 2);
    settings.rate = RateControl::Qp(20);
    settings.preset = Preset::Fast;
    let mut encoder = Encoder::new(settings).unwrap();
    clip.frames.iter().for_each(|views| encoder.push(views).unwrap());
    encoder.finish();
    let stream: Vec<u8> = std::iter::from_fn(|| encoder.pull()).flat_map(|packet| packet.data).collect();
    assert!(encoder.signalled().rate_exceeded && !conformance::check(&stream, Rules::Standard).violations.is_empty());
}

#[test]
fn pure_noise_at_the_default_settings_keeps_to_its_level() {
    for (size, frames) in [(Size::new(176, 144), 60), (Size::new(800, 608), 26)] {
        let coded = Coded::new(&noise(size, 2, frames), |settings| settings.rate = RateControl::Crf(23.0));
        assert!(!coded.signalled.rate_exceeded, "{size}");
    }
}

#[test]
fn no_picture_violates_min_cr() {
    // Level 3.1 allows the first picture 96 bytes a macroblock, and noise would take 384.
    let clip = noise(Size::new(512, 384), 2, 1);
    let coded = Coded::new(&clip, |settings| {
        settings.rate = RateControl::Qp(4);
        settings.level = "3.1".parse().ok();
    });
    assert!((0..2).all(|view| (40_000..=768 * 96).contains(&coded.bytes(view))), "{}", coded.bytes(0));
}

#[test]
fn the_level_has_room_for_the_first_picture_of_all_views() {
    let mut clip = noise(Size::new(16, 16), 9, 3);
    clip.format.frame_rate = FrameRate::new(1, 1).unwrap();
    let coded = Coded::new(&clip, |settings| {
        settings.grid = Some((3, 3));
        settings.rate = RateControl::Qp(8);
    });
    assert!((0..9).all(|view| coded.reports(view)[0].psnr.y > 45.0), "no view has its QP raised");
}

#[test]
fn alternate_frames_that_are_shown_late_are_references() {
    for (columns, rows) in [(3, 1), (3, 2), (2, 3), (5, 1)] {
        for (order, disable) in [(GridOrder::CentreOut, vec![]), (GridOrder::Hierarchical, vec![Method::InterView])] {
            let coded = Coded::new(&Clip::new(4, Size::new(32, 32), columns * rows, 12), |settings| {
                settings.format = StreamFormat::Avc;
                settings.grid = Some((columns, rows));
                settings.tuning.grid_order = Some(order);
                settings.disable = disable;
            });
            coded.assert_we_decode_it();
        }
    }
}

#[test]
fn a_level_that_cannot_be_met_is_refused_with_its_cause() {
    let hd = Size::new(1920, 1080);
    let at = |rate, views, level: &str, kilobits| {
        error_message(hd, rate, views, |settings| {
            settings.level = level.parse().ok();
            settings.rate = RateControl::Bitrate(kilobits);
        })
    };
    assert!(at("24", 2, "3.1", 9000).contains("120x68 macroblocks, only 3600"));
    assert_eq!(
        at("60", 2, "4.1", 9000),
        "`level=4.1` does not allow 489600 macroblocks a second, only 245760; `level=4.2` does"
    );
    assert_eq!(at("24", 2, "4", 30_000), "`level=4` does not allow 30000 kbit/s, only 25000");
    assert!(at("1", 9, "4.1", 9000).contains("to hold 9 pictures, only 8"));
}

#[test]
fn bluray_rejects_settings_that_discs_do_not_allow() {
    let hd = Size::new(1920, 1080);
    let on_disc = |size, rate, views, change: Change| {
        error_message(size, rate, views, |settings| {
            settings.bluray = true;
            change(settings);
        })
    };
    assert!(on_disc(hd, "25", 2, |_| {}).contains("not 1920x1080 at 25"));
    assert!(on_disc(Size::new(1920, 800), "24000/1001", 2, |_| {}).contains("not 1920x800"));
    assert!(on_disc(hd, "24000/1001", 3, |_| {}).contains("two views, not 3"));
    let changes: [(Change, &str); 6] = [
        (|settings| settings.gop = Some(8), "at most 4 frames"),
        (|settings| settings.format = StreamFormat::Avc, "standard MVC"),
        (|settings| settings.level = "5".parse().ok(), "level 4.1, so `level=5` cannot"),
        (|settings| settings.video.sample_aspect = Some((4, 3)), "square pixels"),
        (|settings| settings.rate = RateControl::Bitrate(61_000), "only 60000"),
        (
            |settings| settings.limit = Some(RateLimit { kilobits_per_second: 70_000, buffer_kilobits: 30_000 }),
            "maxrate",
        ),
    ];
    for (change, cause) in changes {
        assert!(on_disc(hd, "24000/1001", 2, change).contains(cause), "{cause}");
    }
}

fn for_disc(mut clip: Clip, change: impl FnOnce(&mut EncoderSettings)) -> Coded {
    clip.format.frame_rate = FrameRate::new(50, 1).unwrap();
    Coded::new(&clip, |settings| {
        settings.bluray = true;
        settings.preset = Preset::Fast;
        change(settings);
    })
}

#[test]
fn bluray_has_short_mini_gops_and_keyframe_intervals() {
    let coded = for_disc(Clip::new(2, Size::new(1280, 720), 2, 53), |settings| settings.enable = vec![Method::Clcmvc]);
    let starts = coded.packets.iter().filter(|packet| packet.is_key).map(|packet| packet.frame);
    assert_eq!(starts.collect::<Vec<_>>(), [0, 50]);
    let second = coded.reports(1);
    assert!(second.iter().any(|report| report.kind == PictureKind::B));
    assert!(second.iter().all(|report| report.kind == PictureKind::P || report.inter_view_share == 0.0));
    coded.assert_we_decode_it();
    if needs::tools(&["ffmpeg", "altc264"]) {
        coded.assert_peers_decode_it();
    }
}

#[test]
fn bluray_has_a_vbv_for_the_base_view_and_one_for_both_views() {
    // With a still second view, only the base view's own VBV keeps it from using the 60 Mbit of both.
    let mut clip = noise(Size::new(1280, 720), 2, 30);
    clip.frames.iter_mut().for_each(|views| views[1] = polyview::Picture::new(Size::new(1280, 720)));
    let coded = for_disc(clip, |settings| {
        settings.rate = RateControl::Crf(10.0);
        settings.disable = vec![Method::SceneCut];
    });
    assert!((30_000_000..54_000_000).contains(&(8 * coded.bytes(0))), "{}", coded.bytes(0));
}

#[test]
fn the_command_reports_the_level_and_writes_both_bluray_files() {
    let shop = Workshop::new(Size::new(1280, 720), 6);
    let call =
        "cam0.y4m cam1.y4m --preset fast --fps 60000/1001 --bluray --subtitle-offset -2 -o b.264 --dependent d.mvc";
    assert!(shop.encode(call).succeeds().ends_with("Stereo High profile, level 4.1\n"));
    let (base, dependent) = (shop.read("b.264"), shop.read("d.mvc"));
    assert_eq!((&base[..5], &dependent[..5]), (&[0, 0, 0, 1, 9][..], &[0, 0, 0, 1, 24][..]));
    assert!(dependent.windows(10).any(|bytes| bytes == b"\x81\x06\x80\0\x82\x82\x82\x82\x82\x82"), "six offsets");
    assert!(
        shop.polyview("check b.264 --dependent d.mvc --bluray").succeeds().contains("note: the subset SPS has timing")
    );
    assert!(shop.encode("cam0.y4m cam1.y4m --level 3 -o x.264").fails_with(2).contains("--level 3.1 does"));
    assert!(shop.encode("cam0.y4m cam1.y4m --level 7 -o x.264").fails_with(2).contains("none of 1, 1b"));
}
