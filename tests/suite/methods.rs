//! Each fast method saves work, costs few bits, and leaves a stream that other decoders read.

use polyview::internal::Scene;
use polyview::{
    Calibration, Camera, EncoderSettings, FrameRate, GridOrder, Method, Picture, PictureReport, Plane, Preset,
    RateControl, Search, Size, StreamFormat, Tune, VideoFormat, Weighting,
};

use crate::support::clip::Clip;
use crate::support::coded::Coded;
use crate::support::needs;

/// The demo's scene from three cameras, with depth.
pub struct Rendered {
    pub clip: Clip,
    pub depth: Vec<Vec<Plane>>,
    pub calibrations: Vec<Option<Calibration>>,
}

impl Rendered {
    pub fn new(size: Size, frames: usize) -> Self {
        let scene = Scene::new(size, 3);
        let views_at = |frame: usize| {
            (0..3).map(|view| scene.render_view(view, frame)).map(|rendered| (rendered.picture, rendered.depth)).unzip()
        };
        let (frames, depth) = (0..frames).map(views_at).unzip();
        let calibrations =
            (0..3).map(|view| Some(Calibration::new(scene.camera(view), Some(scene.depth_range())))).collect();
        Self { clip: Clip { format: VideoFormat::new(size, FrameRate::default()), frames }, depth, calibrations }
    }

    pub fn encode(&self, methods: &[Method], change: impl FnOnce(&mut EncoderSettings)) -> Coded {
        Coded::with_depth(&self.clip, &self.depth, |settings| {
            settings.preset = Preset::Exhaustive;
            settings.rate = RateControl::Qp(28);
            settings.tune = Tune::Psnr;
            settings.enable = methods.to_vec();
            settings.calibrations = self.calibrations.clone();
            change(settings);
        })
    }
}

fn total(coded: &Coded, figure: fn(&PictureReport) -> u64) -> f64 {
    coded.packets.iter().flat_map(|packet| &packet.pictures).map(figure).sum::<u64>() as f64
}

/// The extra bytes of `coded` as a fraction of those of `baseline`, with each decibel of lost PSNR counted as 0.18.
pub fn penalty(coded: &Coded, baseline: &Coded) -> f64 {
    let psnr = |coded: &Coded| total(coded, |report| (1000.0 * report.psnr.weighted()) as u64) / total(coded, |_| 1000);
    coded.stream().len() as f64 / baseline.stream().len() as f64 - 1.0 + 0.18 * (psnr(baseline) - psnr(coded))
}

fn assert_standard(coded: &Coded) {
    coded.assert_we_decode_it();
    if needs::tools(&["ffmpeg", "altc264"]) {
        coded.assert_peers_decode_it();
    }
}

#[test]
fn depth_narrows_a_full_search() {
    let scene = Rendered::new(Size::new(192, 112), 1);
    let full = |methods: &[Method]| scene.encode(methods, |settings| settings.search = Some(Search::Full));
    let baseline = full(&[]);
    let geometric = full(&[Method::Geometric]);
    let both = full(&[Method::Geometric, Method::Ivms]);
    let points = |coded: &Coded| total(coded, |report| report.disparity_points);
    assert!(points(&both) < points(&geometric) && 5.0 * points(&geometric) < points(&baseline));
    assert!(penalty(&geometric, &baseline) < 0.01 && penalty(&both, &baseline) < 0.03);
    assert_standard(&both);
}

#[test]
fn a_calibration_that_does_not_fit_is_not_used() {
    let mut scene = Rendered::new(Size::new(192, 112), 1);
    let baseline = scene.encode(&[], |_| ()).packets.remove(0);
    for calibration in scene.calibrations.iter_mut().flatten() {
        let camera = calibration.camera;
        calibration.camera = Camera::new(camera.k(), camera.r(), camera.t().map(|part| -3.0 * part)).unwrap();
    }
    let coded = scene.encode(&[Method::Geometric, Method::Ivms], |_| ());
    for view in 1..3 {
        assert_eq!(coded.reports(view)[0].disparity_points, baseline.pictures[view].disparity_points);
        assert_eq!(coded.reports(view)[0].reconstruction, baseline.pictures[view].reconstruction);
    }
}

#[test]
fn pdv_smcc_homogeneity_and_clcmvc_save_search_points() {
    let scene = Rendered::new(Size::new(128, 80), 9);
    let with = |methods: &[Method]| scene.encode(methods, |settings| settings.gop = Some(8));
    let points = |coded: &Coded| coded.reports(1).iter().map(|report| report.search_points).sum::<u64>() as f64;
    let baseline = with(&[]);
    for (method, share) in
        [(Method::Pdv, 0.98), (Method::Smcc, 0.8), (Method::Homogeneity, 0.8), (Method::Clcmvc, 0.25)]
    {
        let coded = with(&[method]);
        assert!(points(&coded) < share * points(&baseline), "{method}: {}", points(&coded) / points(&baseline));
        assert!(penalty(&coded, &baseline) < 0.02, "{method}: {}", penalty(&coded, &baseline));
        assert_standard(&coded);
    }
}

#[test]
fn slow_and_offload_save_work_by_their_methods() {
    let methods = [Method::Pdv, Method::Smcc, Method::Homogeneity];
    for (preset, share) in [(Preset::Slow, 0.45), (Preset::Offload, 0.97)] {
        let Some(clip) = Clip::footage("lego", 17) else { return };
        let without = |methods: &[Method]| {
            Coded::new(&clip, |settings| {
                settings.preset = preset;
                settings.disable = methods.to_vec();
            })
        };
        let (own, bare) = (without(&[]), without(&methods));
        let points = total(&own, |report| report.search_points) / total(&bare, |report| report.search_points);
        assert!(points < share, "{preset}: {points}");
        assert!(penalty(&own, &bare) < 0.01, "{preset}: {}", penalty(&own, &bare));
        assert_standard(&own);
    }
}

#[test]
fn an_explicit_search_pattern_is_not_narrowed() {
    let scene = Rendered::new(Size::new(128, 80), 5);
    let slow = |search: Option<Search>, disable: &[Method]| {
        scene
            .encode(&[], |s| {
                s.preset = Preset::Slow;
                s.search = search;
                s.disable = disable.to_vec();
            })
            .stream()
    };
    let named = slow(Some(Search::TestZone), &[]);
    assert!(named == slow(None, &[Method::Pdv, Method::Smcc, Method::Homogeneity]) && named != slow(None, &[]));
}

#[test]
fn slow_uses_depth_only_if_it_is_coded() {
    let scene = Rendered::new(Size::new(192, 112), 1);
    let slow = |disable: &[Method]| {
        scene.encode(&[], |s| {
            s.preset = Preset::Slow;
            s.depth_qp = Some(24);
            s.disable = disable.to_vec();
        })
    };
    let (guided, baseline) = (slow(&[]), slow(&[Method::Geometric]));
    assert!(guided.stream() != baseline.stream() && penalty(&guided, &baseline) < 0.01);
    assert_standard(&guided);
    Coded::new(&scene.clip, |s| {
        s.preset = Preset::Slow;
        s.calibrations = scene.calibrations.clone();
    })
    .assert_we_decode_it();
}

#[test]
fn clcmvc_gives_the_same_stream_on_any_number_of_threads() {
    let scene = Rendered::new(Size::new(96, 320), 5);
    for preset in [Preset::Medium, Preset::Slow] {
        let on = |threads| {
            scene
                .encode(&[Method::Clcmvc], |s| {
                    s.preset = preset;
                    s.threads = Some(threads);
                })
                .stream()
        };
        let alone = on(1);
        assert!([2, 3, 8].into_iter().all(|threads| on(threads) == alone), "{preset}");
    }
}

#[test]
fn disparity_seeds_are_reset_at_an_idr_picture() {
    let size = Size::new(320, 64);
    let after = |seed: u64| {
        let mut clip = Clip::new(seed, size, 2, 6);
        clip.frames.iter_mut().filter(|_| seed == 1).for_each(|views| views.reverse());
        clip.frames.extend(Clip::new(9, size, 2, 6).frames);
        let coded = Coded::new(&clip, |s| {
            s.preset = Preset::Slow;
            s.rate = RateControl::Qp(28);
            s.keyint = 6;
        });
        Vec::from_iter(coded.reports(1)[6..].iter().map(|report| (report.search_points, report.bytes)))
    };
    assert_eq!(after(1), after(2));
}

#[test]
fn dense_disparity_candidates_are_used() {
    let scene = Rendered::new(Size::new(128, 80), 1);
    let (baseline, dense) = (scene.encode(&[], |_| ()), scene.encode(&[Method::Dense], |_| ()));
    assert_ne!(dense.reconstruction(1), baseline.reconstruction(1));
    assert!(penalty(&dense, &baseline) < 0.01);
    assert_standard(&dense);
}

/// A textured plane seen by an array, whose rows are numbered against the direction of its columns.
fn array(columns: usize, rows: usize, frames: usize) -> Clip {
    let size = Size::new(64, 48);
    let texture = Clip::new(1, Size::new(160, 128), 1, 1).frames.remove(0).remove(0);
    let mut rng = fastrand::Rng::with_seed(1);
    let mut view = |left: usize, top: usize| {
        Picture::from_luma(Plane::from_fn(size, |x, y| {
            texture.luma().row(top + y)[left + x].saturating_add(rng.u8(0..=(x / 8) as u8))
        }))
    };
    let frames = (0..frames).map(|frame| {
        (0..columns * rows).map(|at| view(frame + 3 * (at % columns), 2 * (rows - at / columns))).collect()
    });
    Clip { format: VideoFormat::new(size, FrameRate::default()), frames: frames.collect() }
}

#[test]
fn arrays_decode_in_every_order_and_format() {
    for (columns, rows, frames) in [(5, 3, 1), (2, 2, 7), (3, 3, 4), (6, 5, 2), (17, 17, 1)] {
        let clip = array(columns, rows, frames);
        for (&order, &format) in GridOrder::ALL
            .iter()
            .flat_map(|order| [StreamFormat::Mvc, StreamFormat::Avc].iter().map(move |format| (order, format)))
        {
            let coded = Coded::new(&clip, |s| {
                s.grid = Some((columns, rows));
                s.tuning.grid_order = Some(order);
                s.format = format;
                s.preset = Preset::Fast;
            });
            assert_eq!(
                coded.packets[0].pictures.iter().position(|report| report.references.is_empty()),
                Some(rows / 2 * columns + columns / 2)
            );
            coded.assert_we_decode_it();
            // altc264 takes no more than 16 views, and ffmpeg no more than 16 frames out of order.
            if (columns * rows <= 16 || format == StreamFormat::Avc) && needs::tools(&["ffmpeg", "altc264"]) {
                coded.assert_peers_decode_it();
            }
        }
    }
}

#[test]
fn d_frames_search_fewer_blocks_and_none_fewer_at_threshold_zero() {
    [None, Some(GridOrder::CentreOut)].into_iter().for_each(d_frames_in);
}

fn d_frames_in(order: Option<GridOrder>) {
    let clip = array(5, 3, 1);
    let encode = |change: &dyn Fn(&mut EncoderSettings)| {
        Coded::new(&clip, |settings| {
            settings.grid = Some((5, 3));
            settings.tuning.grid_order = order;
            settings.preset = Preset::Exhaustive;
            settings.rate = RateControl::Qp(30);
            change(settings);
        })
    };
    let p_frames = encode(&|_| ());
    assert!(
        encode(&|s| {
            s.enable = vec![Method::DFrames];
            s.tuning.d_frame_threshold = 0.0;
        })
        .stream()
            == p_frames.stream()
    );
    for &weighting in Weighting::ALL {
        let coded = encode(&|s| {
            s.enable = vec![Method::DFrames];
            s.tuning.d_frame_weighting = weighting;
        });
        assert!(
            total(&coded, |report| report.searched_blocks) < 0.9 * total(&p_frames, |report| report.searched_blocks)
        );
        assert!(penalty(&coded, &p_frames) < 0.01);
        assert_standard(&coded);
    }
}

#[test]
fn synthesis_saves_bits_and_its_cost_prunes_modes() {
    let scene = Rendered::new(Size::new(192, 112), 3);
    let with = |methods: &[Method]| scene.encode(methods, |settings| settings.depth_qp = Some(24));
    let (plain, vsp) = (with(&[]), with(&[Method::Vsp]));
    assert!(penalty(&vsp, &plain) < -0.02, "{}", penalty(&vsp, &plain));
    let modes = |coded: &Coded| coded.reports(1).iter().map(|report| report.modes_tested).sum::<u64>();
    for method in [Method::Bayes, Method::NineNeighbours] {
        let pruned = with(&[Method::Vsp, method]);
        assert!(modes(&pruned) < modes(&vsp), "{method}");
        assert!(penalty(&pruned, &vsp) < 0.01, "{method}");
        pruned.assert_we_decode_it();
    }
}
