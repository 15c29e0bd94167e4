//! One-pass and two-pass average bit rate control, on clips whose content changes as real videos do.

use polyview::internal::{RatePoint, rate_delta};
use polyview::{EncodeError, Encoder, Psnr, RateControl, RateLimit, Size};

use crate::support::clip::Clip;
use crate::support::coded::{Coded, settings_for};
use crate::support::montage::{RATE, SIZE, add_noise, black, mean, montage};
use crate::support::workshop::Workshop;
use crate::support::{Run, needs, peers};

/// The relative difference between the stream's bit rate and the requested one.
fn rate_error(coded: &Coded) -> f64 {
    let RateControl::Bitrate(wanted) = coded.settings.rate else { panic!("no rate was asked for") };
    (coded.kilobits_per_second() / f64::from(wanted) - 1.0).abs()
}

/// The lowest mean PSNR of two views over any one second, in decibels.
fn worst_second(views: &[Vec<f64>]) -> f64 {
    let frames = Vec::from_iter(views[0].iter().zip(&views[1]).map(|(left, right)| left.midpoint(*right)));
    frames.windows(RATE).map(mean).fold(f64::INFINITY, f64::min)
}

fn worst_second_of(coded: &Coded) -> f64 {
    worst_second(&[coded.psnrs(0), coded.psnrs(1)])
}

fn footage() -> Option<[Clip; 2]> {
    Some([Clip::footage("street", 33)?, Clip::footage("studio", 33)?])
}

#[test]
fn a_black_or_still_opening_does_not_lower_later_quality() {
    let (mut clip, mut random) = (Clip::new(3, SIZE, 2, 9 * RATE), fastrand::Rng::with_seed(1));
    clip.frames.iter_mut().flatten().for_each(|picture| add_noise(picture, 6, &mut random));
    let code = |clip: &Clip| Coded::new(clip, |settings| settings.rate = RateControl::Bitrate(150));
    let plain = worst_second_of(&code(&clip));
    for opening in [vec![black(); 3 * RATE / 2], vec![clip.frames[0].clone(); 3 * RATE]] {
        let coded = code(&Clip { format: clip.format, frames: [opening, clip.frames.clone()].concat() });
        assert!(rate_error(&coded) < 0.05, "{}", coded.kilobits_per_second());
        assert!(worst_second_of(&coded) > plain - 0.3, "{} against {plain}", worst_second_of(&coded));
    }
}

/// The worst second of x264 coding each view alone, with its target lowered until it is within 5% above `kilobits` a
/// second.
fn worst_second_of_x264(clip: &Clip, kilobits: f64) -> f64 {
    let folder = tempfile::tempdir().unwrap();
    let videos = clip.write(folder.path());
    let seconds = clip.frames.len() as f64 / RATE as f64;
    let mut asked = kilobits / 2.0;
    loop {
        for video in &videos {
            let words = format!("--quiet --threads 1 --bitrate {asked:.0} -o");
            Run::new("x264").words(&words).arg(video.with_extension("264")).arg(video).succeeds();
        }
        let bytes: u64 = videos.iter().map(|video| video.with_extension("264").metadata().unwrap().len()).sum();
        match bytes as f64 / 125.0 / seconds / kilobits {
            ..1.05 => break,
            excess => asked /= excess,
        }
    }
    let psnrs = |view: usize| {
        let pictures = peers::ffmpeg(&videos[view].with_extension("264")).into_iter().zip(clip.view(view));
        pictures.map(|(decoded, original)| Psnr::of_planes(decoded.luma(), original.luma()).unwrap()).collect()
    };
    worst_second(&[psnrs(0), psnrs(1)])
}

#[test]
fn one_pass_meets_the_rate_with_a_worst_second_as_good_as_x264s() {
    let Some(footage) = footage().filter(|_| needs::tools(&["x264", "ffmpeg"])) else { return };
    for seed in 0..8 {
        let (clip, kilobits) = (montage(seed, &footage), [120, 400][seed as usize % 2]);
        let coded = Coded::new(&clip, |settings| settings.rate = RateControl::Bitrate(kilobits));
        assert!(rate_error(&coded) < 0.05, "seed {seed}: {}", coded.kilobits_per_second());
        let ours = worst_second_of(&coded);
        let theirs = worst_second_of_x264(&clip, kilobits.into());
        assert!(ours > theirs - 0.5, "seed {seed}: {ours} against {theirs}");
    }
}

#[test]
fn two_passes_come_within_1_percent_at_the_quality_of_a_crf() {
    let Some(footage) = footage() else { return };
    let clip = montage(1, &footage);
    let point = |coded: &Coded| {
        let psnrs = Vec::from_iter([coded.psnrs(0), coded.psnrs(1)].concat().into_iter().map(|psnr| psnr.min(50.0)));
        RatePoint { bytes: coded.stream().len() as u64, psnr: mean(&psnrs) }
    };
    let both = |crf: f32| {
        let steady = Coded::new(&clip, |settings| settings.rate = RateControl::Crf(crf));
        let twice = Coded::twice(&clip, |s| s.rate = RateControl::Bitrate(steady.kilobits_per_second() as u32));
        assert!(rate_error(&twice) < 0.01, "{} at CRF {crf}", twice.kilobits_per_second());
        (point(&steady), point(&twice))
    };
    let (steady, twice): (Vec<_>, Vec<_>) = [20.0, 26.0, 32.0].map(both).into_iter().unzip();
    let loss = rate_delta(&steady, &twice).unwrap();
    assert!(loss < 2.0, "{loss}");
}

#[test]
fn an_end_that_holds_most_of_the_bits_does_not_upset_the_rate() {
    let (mut loud, mut random) = (Clip::new(3, SIZE, 2, 10 * RATE), fastrand::Rng::with_seed(1));
    let late = Clip { format: loud.format, frames: [vec![black(); 8 * RATE], loud.frames[..60].to_vec()].concat() };
    loud.frames[230..].iter_mut().flatten().for_each(|picture| add_noise(picture, 30, &mut random));
    for clip in [late, loud] {
        let rate = |settings: &mut polyview::EncoderSettings| settings.rate = RateControl::Bitrate(100);
        let misses = [rate_error(&Coded::new(&clip, rate)), rate_error(&Coded::twice(&clip, rate))];
        assert!(misses[0] < 0.05 && misses[1] < 0.01, "{misses:?}");
    }
}

#[test]
fn two_passes_obey_the_vbv() {
    let clip = montage(2, &[Clip::new(4, SIZE, 2, 30), Clip::new(5, SIZE, 2, 30)]);
    let limit = Some(RateLimit { kilobits_per_second: 160, buffer_kilobits: 120 });
    let coded = Coded::twice(&clip, |settings| {
        settings.rate = RateControl::Bitrate(100);
        settings.limit = limit;
    });
    assert!(rate_error(&coded) < 0.01, "{}", coded.kilobits_per_second());
    if needs::tools(&["ffmpeg", "altc264"]) {
        coded.assert_peers_decode_it();
    }
}

#[test]
fn first_pass_statistics_need_the_same_format_but_not_the_same_length() {
    let clip = Clip::new(1, Size::new(64, 48), 2, 80);
    let settings = settings_for(&clip, |settings| settings.rate = RateControl::Bitrate(60));
    let mut first = Encoder::first_pass(settings.clone()).unwrap();
    clip.frames[..20].iter().for_each(|views| first.push(views).unwrap());
    assert!(first.summary().is_none());
    first.finish();
    let summary = first.summary().unwrap();
    assert_eq!(summary.frames(), 20);

    let longer = Coded::by(Encoder::second_pass(settings.clone(), &summary).unwrap(), settings.clone(), &clip, &[]);
    assert!(rate_error(&longer) < 0.05, "{}", longer.kilobits_per_second());
    let error_message = |result: Result<Encoder, EncodeError>| result.err().unwrap().to_string();
    let mut other = settings.clone();
    other.views = 3;
    assert!(error_message(Encoder::second_pass(other, &summary)).contains("the first pass saw 2 views"));
    assert!(error_message(Encoder::first_pass(settings_for(&clip, |_| {}))).contains("needs `bitrate=`"));
}

#[test]
fn the_command_makes_two_passes_only_over_files() {
    let workshop = Workshop::new(Size::new(96, 64), 50);
    workshop.polyview("encode cam0.y4m cam1.y4m --bitrate 100 --two-pass -o out.264").succeeds();
    assert!(workshop.read("out.264").len().abs_diff(25_000) < 250, "{}", workshop.read("out.264").len());
    let error_message = workshop.polyview("encode - --bitrate 100 --two-pass -o out.264").fails_with(2);
    assert!(error_message.contains("reads its input twice"), "{error_message}");
    assert!(workshop.polyview("encode cam0.y4m --two-pass -o out.264").fails_with(2).contains("--bitrate"));
}

#[test]
fn an_unreachable_bit_rate_gives_a_warning_and_the_real_rate_is_reported() {
    let workshop = Workshop::new(Size::new(96, 64), 25);
    let (table, warning) = workshop.polyview("encode cam0.y4m cam1.y4m --bitrate 1 -o out.264").ends_with(0);
    let rate = format!("{:.1}", workshop.read("out.264").len() as f64 / 125.0);
    assert!(warning.contains(&format!("{rate} kbit/s, not the 1 of --bitrate")), "{warning}");
    assert!(
        table.contains("kbit/s") && table.lines().any(|line| line.contains(" all") && line.contains(&rate)),
        "{table}"
    );
}

#[test]
fn the_size_keeps_falling_up_to_crf_51() {
    let clip = Clip::new(2, Size::new(320, 192), 2, 17);
    let sizes =
        [41.0, 44.0, 47.0, 51.0].map(|crf| Coded::new(&clip, |s| s.rate = RateControl::Crf(crf)).stream().len());
    assert!(sizes.is_sorted_by(|larger, smaller| 100 * smaller < 97 * larger), "{sizes:?}");
}
