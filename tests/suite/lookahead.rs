//! Picture-level decisions (scenecut, mini-GOPs, MB-tree, weighted prediction), and misuse of the encoder.

use polyview::{
    EncodeError, Encoder, EncoderSettings, Method, Picture, PictureKind, RateControl, Size, StreamFormat, Tune,
};

use crate::support::clip::Clip;
use crate::support::coded::Coded;
use crate::support::needs;

const SIZE: Size = Size::new(160, 96);

#[test]
fn a_scenecut_gives_a_keyframe_in_all_views() {
    let mut clip = Clip::new(1, SIZE, 2, 11);
    clip.frames.extend(Clip::new(2, SIZE, 2, 9).frames);
    let keyframes = |coded: &Coded| {
        coded.packets.iter().filter(|packet| packet.is_key).map(|packet| packet.frame).collect::<Vec<_>>()
    };
    let coded = Coded::new(&clip, |_| ());
    assert_eq!(keyframes(&coded), [0, 11]);
    assert_eq!(coded.reports(1)[11].references, [(11, 0)]);
    coded.assert_we_decode_it();
    assert_eq!(keyframes(&Coded::new(&clip, |settings| settings.disable = vec![Method::SceneCut])), [0]);
    assert_eq!(keyframes(&Coded::new(&clip, |settings| settings.keyint = 7)), [0, 7, 11, 18]);
}

#[test]
fn mini_gops_have_the_requested_length_and_qps_rise_down_the_hierarchy() {
    let clip = Clip::new(3, SIZE, 1, 11);
    let coded = Coded::new(&clip, |settings| {
        settings.gop = Some(4);
        settings.rate = RateControl::Qp(30);
    });
    assert_eq!(coded.packets.iter().map(|packet| packet.frame).collect::<Vec<_>>(), [0, 4, 2, 1, 3, 8, 6, 5, 7, 10, 9]);
    let qps: Vec<f32> = coded.packets[..4].iter().map(|packet| packet.pictures[0].qp).collect();
    assert!(qps.is_sorted_by(|a, b| a < b) && qps[1] == 30.0, "{qps:?}");
    let p_only = Coded::new(&Clip::new(3, SIZE, 2, 5), |settings| settings.gop = Some(1));
    assert!(p_only.reports(1).iter().all(|report| report.kind == PictureKind::P));
}

#[test]
fn a_still_scene_gets_long_mini_gops_and_mbtree_lowers_the_first_qp() {
    let mut clip = Clip::new(4, SIZE, 2, 1);
    clip.frames = vec![clip.frames[0].clone(); 17];
    let [with, without] = [vec![], vec![Method::Propagation]].map(|disable| {
        Coded::new(&clip, |s| {
            s.tune = Tune::Psnr;
            s.disable = disable;
        })
    });
    assert_eq!(with.packets[1].frame, 16);
    assert!(with.reports(0)[0].qp + 10.0 < with.reports(0)[3].qp, "nothing is predicted from frame 3");
    assert!(with.reports(0)[0].qp < with.reports(1)[0].qp, "more is predicted from the base view");
    assert!(with.reports(0)[0].qp < without.reports(0)[0].qp);
}

#[test]
fn weighted_prediction_compensates_for_a_darker_camera() {
    let mut clip = Clip::new(5, Size::new(320, 192), 3, 3);
    for views in &mut clip.frames {
        let [luma, cb, _] = views[1].samples_mut();
        luma.iter_mut().for_each(|sample| *sample = (u16::from(*sample) * 7 / 8 + 4) as u8);
        cb.iter_mut().for_each(|sample| *sample = sample.saturating_add(5));
    }
    let at_qp = |disable: &[Method]| {
        Coded::new(&clip, |settings| {
            settings.rate = RateControl::Qp(26);
            settings.disable = disable.to_vec();
        })
    };
    let (with, without) = (at_qp(&[]), at_qp(&[Method::Weights]));
    assert!(with.bytes(1) * 10 < without.bytes(1) * 8, "{} against {}", with.bytes(1), without.bytes(1));
    with.assert_we_decode_it();
    if needs::tools(&["ffmpeg", "altc264"]) {
        with.assert_peers_decode_it();
    }
}

#[test]
fn alternate_frames_cost_about_as_much_as_mvc() {
    for views in [2, 3] {
        let clip = Clip::new(6, Size::new(256, 144), views, 18);
        let [mvc, avc] = [StreamFormat::Mvc, StreamFormat::Avc]
            .map(|format| Coded::new(&clip, |s| s.format = format).stream().len() as f64);
        assert!((avc / mvc - 1.0).abs() < 0.03, "{avc} against {mvc}");
    }
}

#[test]
fn misuse_is_an_error() {
    let clip = Clip::new(7, SIZE, 2, 1);
    let mut encoder = Encoder::new(EncoderSettings::new(clip.format, 2)).unwrap();
    assert!(matches!(encoder.push(&clip.frames[0][..1]), Err(EncodeError::ViewCount { found: 1, expected: 2 })));
    let wrong = [Picture::new(SIZE), Picture::new(Size::new(16, 16))];
    assert!(matches!(encoder.push(&wrong), Err(EncodeError::PictureSize { view: 1, .. })));
    encoder.finish();
    assert!(encoder.pull().is_none());
    assert!(matches!(encoder.push(&clip.frames[0]), Err(EncodeError::Finished)));

    let error_message = |change: fn(&mut EncoderSettings)| {
        let mut settings = EncoderSettings::new(clip.format, 2);
        change(&mut settings);
        Encoder::new(settings).err().unwrap().to_string()
    };
    assert_eq!(error_message(|settings| settings.views = 0), "the number of views is 0, but must be 1 to 1024");
    assert!(
        error_message(|settings| settings.rate = RateControl::Crf(f32::NAN)).starts_with("`crf=NaN` is out of range")
    );
    assert!(
        error_message(|settings| settings.video.size = Size::new(16_000, 16_000)).contains("larger than any level")
    );
}
