//! Anchors and B-pyramids follow the frame types with which the input was compressed before.

use polyview::internal::{Channel, LossUnit, Packetisation, RatePoint, rate_delta};
use polyview::{Decoder, FrameRate, Method, PictureKind, Preset, RateControl, Size, StreamFormat, Tune};

use crate::support::clip::Clip;
use crate::support::coded::Coded;
use crate::support::decoding::{decode_with, on_threads};
use crate::support::montage::{add_noise, mean};
use crate::support::{Run, needs, peers};

#[test]
fn the_anchors_of_an_earlier_encode_are_found_and_save_bits() {
    let Some(mut clip) = Clip::footage("street", 33).filter(|_| needs::tools(&["x264", "ffmpeg"])) else { return };
    let folder = tempfile::tempdir().unwrap();
    let (video, stream) = (clip.write(folder.path()).remove(0), folder.path().join("earlier.264"));
    Run::new("x264")
        .words("--quiet --threads 1 --crf 25 --b-adapt 0 --bframes 4 --no-scenecut -o")
        .arg(&stream)
        .arg(video)
        .succeeds();
    clip.frames = peers::ffmpeg(&stream).into_iter().map(|picture| vec![picture]).collect();
    let encode = |disable: &[Method], crf: f32| {
        Coded::new(&clip, |settings| {
            settings.rate = RateControl::Crf(crf);
            settings.tune = Tune::Psnr;
            settings.disable = disable.to_vec();
        })
    };
    let coded = encode(&[], 18.0);
    let anchors = Vec::from_iter((1..31).filter(|&frame| coded.reports(0)[frame].kind != PictureKind::B));
    assert!(!anchors.is_empty() && anchors.iter().all(|frame| frame % 5 == 0), "{anchors:?}");
    let curve = |disable: &[Method]| {
        [14.0, 19.0, 24.0]
            .map(|crf| encode(disable, crf))
            .map(|coded| RatePoint { bytes: coded.stream().len() as u64, psnr: mean(&coded.psnrs(0)) })
    };
    let change = rate_delta(&curve(&[Method::Cadence]), &curve(&[])).unwrap();
    assert!(change < -2.0, "{change}");
}

#[test]
fn irregular_pyramids_conform_and_their_losses_are_detected() {
    let (mut random, mut ranked) = (fastrand::Rng::with_seed(5), 0);
    for case in 0..24 {
        let (views, is_tight) = (1 + case % 4, case % 8 < 2 && case >= 8);
        let mut clip = Clip::new(case as u64, if is_tight { Size::new(160, 144) } else { Size::new(48, 32) }, views, 1);
        clip.frames = vec![clip.frames[0].clone(); 50];
        // Noise stands for the detail that only the earlier anchors and references have kept.
        for frame in &mut clip.frames {
            let noise = [0, 0, 0, 0, 0, 1, 3][random.usize(..7)];
            frame.iter_mut().for_each(|picture| add_noise(picture, noise, &mut random));
        }
        let coded = Coded::new(&clip, |settings| {
            settings.preset = [Preset::Fast, Preset::Medium, Preset::Slow][case % 3];
            settings.format = if case >= 18 { StreamFormat::Avc } else { StreamFormat::Mvc };
            if is_tight {
                settings.level = "1".parse().ok();
                settings.video.frame_rate = FrameRate::new(1, 1).unwrap();
            }
        });
        coded.assert_we_decode_it();
        if needs::tools(&["ffmpeg", "altc264"]) {
            coded.assert_peers_decode_it();
        }
        let stream = coded.stream();
        ranked += stream.windows(11).filter(|bytes| bytes == b"\x4f\xa5polyview\x03").count();

        let lost =
            Channel::new(0.2, None, case as u64).losses(&LossUnit::all_of(&stream, Packetisation::Picture).unwrap());
        let mut concealed = Vec::new();
        let mut settings = on_threads(1);
        settings.concealment = Some(Default::default());
        decode_with(Decoder::new(settings), &LossUnit::remove(&stream, &lost), 499, |frame| {
            concealed.push(frame.concealed)
        })
        .unwrap();
        let is_lost = |frame: usize, view: usize| lost.iter().any(|unit| (unit.frame, unit.view) == (frame, view));
        let expected = (0..50).map(|frame| Vec::from_iter((0..views).map(|view| is_lost(frame, view))));
        assert_eq!(concealed, Vec::from_iter(expected), "case {case}");
    }
    assert!(ranked > 24, "only {ranked} windows have split ranks");
}
