//! The tunes, eye balancing, the temporal filter, and the metrics that measure them.

use polyview::internal::{RatePoint, rate_delta, ssim};
use polyview::{EncoderSettings, Method, Picture, Plane, Psnr, RateControl, Size, Tune};

use crate::support::clip::Clip;
use crate::support::coded::Coded;
use crate::support::montage::{SIZE, add_noise, mean};
use crate::support::workshop::Workshop;
use crate::support::{Run, needs, peers};

/// The BD-rate of `change` against `anchor`, in percent, by the luma `metric` in decibels.
fn bd_rate(
    clip: &Clip,
    metric: fn(&Plane, &Plane) -> f64,
    [anchor, change]: [&dyn Fn(&mut EncoderSettings); 2],
) -> f64 {
    let curve = |change: &dyn Fn(&mut EncoderSettings)| {
        [22.0, 28.0, 34.0].map(|crf| {
            let coded = Coded::new(clip, |settings| {
                settings.rate = RateControl::Crf(crf);
                change(settings);
            });
            let pictures = (0..2).flat_map(|view| coded.reconstruction(view).into_iter().zip(clip.view(view)));
            let scores = Vec::from_iter(pictures.map(|(coded, original)| metric(coded.luma(), original.luma())));
            RatePoint { bytes: coded.stream().len() as u64, psnr: mean(&scores) }
        })
    };
    rate_delta(&curve(anchor), &curve(change)).unwrap()
}

fn psnr(a: &Plane, b: &Plane) -> f64 {
    Psnr::of_planes(a, b).unwrap()
}

fn ssim_decibels(a: &Plane, b: &Plane) -> f64 {
    -10.0 * (1.0 - ssim(a, b).unwrap()).log10()
}

fn noisy_clip(frames: usize, noise: [i8; 2]) -> Clip {
    let (mut clip, mut random) = (Clip::new(6, SIZE, 2, frames), fastrand::Rng::with_seed(1));
    for views in &mut clip.frames {
        views.iter_mut().zip(noise).for_each(|(picture, size)| add_noise(picture, size, &mut random));
    }
    clip
}

#[test]
fn each_tune_wins_by_its_own_metric() {
    let Some(clip) = Clip::footage("street", 5) else { return };
    let tuned = |tune: Tune| move |settings: &mut EncoderSettings| settings.tune = tune;
    let by_ssim =
        [Tune::Visual, Tune::Ssim].map(|tune| bd_rate(&clip, ssim_decibels, [&tuned(Tune::Psnr), &tuned(tune)]));
    assert!(by_ssim[1] < by_ssim[0] && by_ssim[0] < -8.0, "{by_ssim:?}");
    assert!(bd_rate(&clip, psnr, [&tuned(Tune::Visual), &tuned(Tune::Psnr)]) < -2.0);
}

#[test]
fn every_tune_decodes_in_other_decoders() {
    let clip = noisy_clip(18, [3, 5]);
    for &tune in Tune::ALL.iter().filter(|_| needs::tools(&["ffmpeg", "altc264"])) {
        Coded::new(&clip, |settings| settings.tune = tune).assert_peers_decode_it();
    }
}

#[test]
fn a_dark_gradient_is_as_smooth_as_that_of_x264_in_both_eyes() {
    let mut clip = Clip::new(0, Size::new(320, 192), 2, 9);
    let mut random = fastrand::Rng::with_seed(1);
    let clean = Plane::from_fn(clip.format.size, |x, y| (20 + (24 * x + 16 * y) / 320) as u8);
    for picture in clip.frames.iter_mut().flatten() {
        *picture = Picture::from_luma(clean.clone());
        add_noise(picture, 2, &mut random);
    }
    let coded = Coded::new(&clip, |_| {});
    let visual = [0, 1].map(|view| psnr(coded.reconstruction(view)[5].luma(), &clean));
    if needs::tools(&["x264", "ffmpeg"]) {
        let folder = tempfile::tempdir().unwrap();
        let stream = folder.path().join("x264.264");
        Run::new("x264").words("--quiet -o").arg(&stream).arg(&clip.write(folder.path())[1]).succeeds();
        let theirs = psnr(peers::ffmpeg(&stream)[5].luma(), &clean);
        assert!(visual[0].min(visual[1]) > theirs - 0.3, "{visual:?} against {theirs}");
    }
    assert!((visual[0] - visual[1]).abs() < 1.0, "{visual:?}");
}

#[test]
fn the_eyes_are_within_a_decibel_unless_that_is_disabled() {
    for frames in [1, 17] {
        let clip = noisy_clip(frames, [4, 6]);
        let gap = |disable: &[Method]| {
            let coded = Coded::new(&clip, |s| {
                s.rate = RateControl::Crf(20.0);
                s.disable = disable.to_vec();
            });
            mean(&coded.psnrs(0)) - mean(&coded.psnrs(1))
        };
        let gaps = [gap(&[]), gap(&[Method::EvenEyes])];
        assert!(gaps[0].abs() < 1.0 && gaps[1] > 1.0, "{gaps:?} in {frames} frames");
    }
}

#[test]
fn quality_swings_less_than_when_tuned_for_psnr() {
    let Some(clip) = Clip::footage("studio", 17) else { return };
    let swing = |tune: Tune| {
        let psnrs = Coded::new(&clip, |settings| settings.tune = tune).psnrs(0);
        mean(&Vec::from_iter(psnrs.windows(2).map(|pair| (pair[0] - pair[1]).abs())))
    };
    assert!(swing(Tune::Visual) < 0.8 * swing(Tune::Psnr), "{} against {}", swing(Tune::Visual), swing(Tune::Psnr));
}

#[test]
fn the_temporal_filter_saves_bits_against_the_unfiltered_pictures() {
    let clip = noisy_clip(33, [6, 6]);
    let saving = bd_rate(&clip, psnr, [&|settings| settings.disable = vec![Method::TemporalFilter], &|_| {}]);
    assert!(saving < -2.0, "{saving}");

    let coded = Coded::new(&clip, |_| {});
    let pictures = coded.reconstruction(0).into_iter().zip(clip.view(0));
    assert_eq!(coded.psnrs(0), Vec::from_iter(pictures.map(|(coded, original)| psnr(coded.luma(), original.luma()))));
}

#[test]
fn compare_measures_ssim_as_ffmpeg_does_with_both_encoders_at_their_defaults() {
    if !needs::tools(&["ffmpeg", "x264"]) {
        return;
    }
    let workshop = Workshop::new(Size::new(128, 80), 5);
    let compare = workshop.polyview("compare cam0.y4m cam1.y4m --metric ssim,psnr --crf 25,33 --view 1 --json");
    let report = compare.args(["-s", "x264", "-s", "--backend simd"]).succeeds();
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    let ours = &report["settings"][1];
    assert_eq!(ours["bd_rate_percent"], ours["bd_rates_percent"]["ssim"]);
    assert_ne!(ours["bd_rates_percent"]["psnr"], ours["bd_rates_percent"]["ssim"]);

    workshop.polyview("encode cam0.y4m cam1.y4m --crf 25 -o out.264 --recon recon").succeeds();
    workshop.run("x264", "--quiet --crf 25 -o x264.264 cam1.y4m").succeeds();
    for (setting, coded) in ["x264.264", "recon/view1.y4m"].into_iter().enumerate() {
        let (_, log) = workshop.run("ffmpeg", &format!("-i {coded} -i cam1.y4m -lavfi ssim -f null -")).ends_with(0);
        let expected: f64 = log.split_once("SSIM Y:").unwrap().1.split(['(', ')']).nth(1).unwrap().parse().unwrap();
        let found = report["settings"][setting]["points"][0]["ssim"].as_f64().unwrap();
        assert!((found - expected).abs() < 0.01, "{found} is not {expected}");
    }
}

#[cfg(unix)]
#[test]
fn compare_reads_the_scores_of_an_ffmpeg_and_refuses_one_without_the_filter() {
    let workshop = Workshop::new(Size::new(64, 48), 2);
    // The mock ffmpeg has only libvmaf, and logs as version 9 does.
    let script = "#!/bin/sh\necho ' .. libvmaf VV->V'\necho '[Parsed_libvmaf_0 @ 0x7f] VMAF score: 99.000000' >&2\n";
    workshop.write("mock", script);
    workshop.run("chmod", "+x mock").succeeds();
    let compare = |metric: &str| {
        workshop.polyview("compare cam0.y4m --crf 30 --ffmpeg ./mock -s --gop=1 -s --gop=2 --metric").arg(metric)
    };
    let table = compare("vmaf-neg").succeeds();
    assert!(table.contains("VMAF-NEG") && table.contains(" 20.000 "), "{table}");
    assert!(compare("xpsnr").fails_with(1).contains("./mock has no xpsnr filter"));
}

/// The mean magnitude of the finest diagonal detail of `luma`.
fn grain(luma: &Plane) -> f64 {
    let step = |pair: &[u8]| f64::from(pair[0]) - f64::from(pair[1]);
    let row = |y: usize| luma.row(y - 1).windows(2).zip(luma.row(y).windows(2)).map(|(a, b)| (step(a) - step(b)).abs());
    mean(&Vec::from_iter((1..luma.size().height).flat_map(row)))
}

#[test]
fn grain_is_kept_evenly_from_frame_to_frame_and_most_by_its_tune() {
    let (mut clip, mut random) = (Clip::new(6, SIZE, 2, 1), fastrand::Rng::with_seed(1));
    clip.frames = vec![clip.frames[0].clone(); 33];
    clip.frames.iter_mut().flatten().for_each(|picture| add_noise(picture, 4, &mut random));
    let [ssim, visual, tuned] = [Tune::Ssim, Tune::Visual, Tune::Grain].map(|tune| {
        let coded = Coded::new(&clip, |settings| {
            settings.rate = RateControl::Crf(19.0);
            settings.tune = tune;
        });
        let pictures = coded.reconstruction(0).into_iter().zip(clip.view(0));
        let kept = Vec::from_iter(pictures.map(|(coded, original)| grain(coded.luma()) / grain(original.luma())));
        let swing = mean(&Vec::from_iter(kept.windows(2).map(|pair| (pair[0] - pair[1]).abs())));
        (mean(&kept), swing / mean(&kept))
    });
    assert!(tuned.0 > visual.0 && visual.0 > ssim.0, "{ssim:?} {visual:?} {tuned:?}");
    assert!(visual.1.max(tuned.1) < 0.75 * ssim.1, "{ssim:?} {visual:?} {tuned:?}");
}

/// Scales the luma of `picture` about black.
fn dim(picture: &mut Picture, gain: f32) {
    let [luma, cb, cr] = picture.planes().clone();
    let luma = Plane::from_fn(luma.size(), |x, y| (16.5 + gain * (f32::from(luma.row(y)[x]) - 16.0)) as u8);
    *picture = Picture::from_planes([luma, cb, cr]).unwrap();
}

#[test]
fn a_fade_takes_fewer_bits_than_with_x264() {
    let Some(mut clip) = Clip::footage("studio", 25).filter(|_| needs::tools(&["x264", "ffmpeg"])) else { return };
    for (frame, views) in clip.frames.iter_mut().enumerate() {
        views.truncate(1);
        dim(&mut views[0], 1.0 - frame as f32 / 25.0);
    }
    let folder = tempfile::tempdir().unwrap();
    let (video, stream) = (clip.write(folder.path()).remove(0), folder.path().join("x264.264"));
    let crfs = [20.0, 25.0, 30.0];
    let ours = crfs.map(|crf| Coded::new(&clip, |settings| settings.rate = RateControl::Crf(crf)));
    let ours = ours.map(|coded| RatePoint { bytes: coded.stream().len() as u64, psnr: mean(&coded.psnrs(0)) });
    let theirs = crfs.map(|crf| {
        Run::new("x264").words(&format!("--quiet --threads 1 --crf {crf} -o")).arg(&stream).arg(&video).succeeds();
        let pictures = peers::ffmpeg(&stream).into_iter().zip(clip.view(0));
        let psnrs = Vec::from_iter(pictures.map(|(coded, original)| psnr(coded.luma(), original.luma())));
        RatePoint { bytes: stream.metadata().unwrap().len(), psnr: mean(&psnrs) }
    });
    let change = rate_delta(&theirs, &ours).unwrap();
    assert!(change < 0.0, "{change}");
}

#[test]
fn the_order_of_eyes_of_unequal_exposure_hardly_changes_the_size() {
    let Some(mut clip) = Clip::footage("street", 9) else { return };
    clip.frames.iter_mut().for_each(|views| dim(&mut views[1], 0.75));
    let bright_first = Coded::new(&clip, |_| {}).stream().len() as f64;
    clip.frames.iter_mut().for_each(|views| views.reverse());
    let dark_first = Coded::new(&clip, |_| {}).stream().len() as f64;
    assert!((dark_first / bright_first - 1.0).abs() < 0.05, "{dark_first} against {bright_first}");
}
