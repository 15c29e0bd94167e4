//! A target bitrate never wrecks a picture: the worst frame is about as good as at constant quality.

use fastrand::Rng;
use polyview::{EncoderSettings, Picture, Plane, Preset, Psnr, RateControl, Size};

use crate::support::clip::Clip;
use crate::support::coded::Coded;
use crate::support::montage::add_noise;
use crate::support::{Run, needs, peers};

const SIZE: Size = Size::new(160, 96);
/// The PSNR, in decibels, above which frames count as equally good.
const TRANSPARENT: f64 = 45.0;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Scene {
    Pan,
    Still,
    Fade,
    Noise,
    /// Black, white and saturated squares that pan.
    Saturated,
}

const SCENES: [Scene; 5] = [Scene::Pan, Scene::Still, Scene::Fade, Scene::Noise, Scene::Saturated];

fn scene(kind: Scene, views: usize, random: &mut Rng) -> Vec<Vec<Picture>> {
    let (length, wide) = (random.usize(20..60), Size::new(SIZE.width + 160, SIZE.height));
    let squares = Vec::from_iter((0..3 * 64 * 16).map(|_| 255 * random.u8(..2)));
    let backdrop = Clip::new(random.u64(..), wide, 1, 1).frames.remove(0).remove(0);
    let mut picture = |frame: usize, view: usize| {
        let shift = 4 * view + if kind == Scene::Still { 0 } else { 2 * frame };
        let planes = [(0, SIZE, 1, 16), (1, SIZE.chroma(), 2, 128), (2, SIZE.chroma(), 2, 128)];
        let planes = planes.map(|(plane, size, scale, black)| {
            Plane::from_fn(size, |x, y| {
                let x = x + shift / scale;
                let value = usize::from(backdrop.planes()[plane].row(y)[x]);
                match kind {
                    Scene::Saturated => squares[(16 * plane + y / 6) * 64 + x / 6],
                    Scene::Fade => ((value * (length - frame) + black * frame) / length) as u8,
                    _ => value as u8,
                }
            })
        });
        let mut picture = Picture::from_planes(planes).unwrap();
        add_noise(&mut picture, if kind == Scene::Noise { 20 } else { 0 }, random);
        picture
    };
    (0..length).map(|frame| (0..views).map(|view| picture(frame, view)).collect()).collect()
}

fn worst(coded: &Coded) -> f64 {
    (0..coded.settings.views).flat_map(|view| coded.psnrs(view)).fold(TRANSPARENT, f64::min)
}

/// The worst frame of x264, which codes each view alone with an equal share of `kilobits` a second.
fn worst_of_x264(clip: &Clip, kilobits: u32) -> f64 {
    let folder = tempfile::tempdir().unwrap();
    let (videos, stream) = (clip.write(folder.path()), folder.path().join("out.264"));
    let psnrs = videos.iter().enumerate().flat_map(|(view, video)| {
        let words = format!("--quiet --threads 1 --bitrate {} -o", kilobits.div_ceil(videos.len() as u32));
        Run::new("x264").words(&words).arg(&stream).arg(video).succeeds();
        let pictures = peers::ffmpeg(&stream).into_iter().zip(clip.view(view));
        pictures.map(|(decoded, original)| Psnr::of_planes(decoded.luma(), original.luma()).unwrap())
    });
    psnrs.fold(TRANSPARENT, f64::min)
}

fn at(rate: RateControl) -> impl Fn(&mut EncoderSettings) + Copy {
    move |settings| {
        settings.rate = rate;
        settings.preset = Preset::Fast;
    }
}

#[test]
fn more_bits_never_lower_the_worst_frame_and_it_is_near_that_of_a_crf_or_of_x264() {
    if !needs::tools(&["x264", "ffmpeg"]) {
        return;
    }
    let mut faults = Vec::new();
    for seed in 0..10 {
        let (mut random, views) = (Rng::with_seed(seed as u64), 1 + seed % 3);
        let mut kinds = vec![SCENES[seed % SCENES.len()]];
        kinds.extend((0..random.usize(..3)).map(|_| SCENES[random.usize(..SCENES.len())]));
        let frames = kinds.iter().flat_map(|&kind| scene(kind, views, &mut random)).collect();
        let clip = Clip { frames, ..Clip::new(0, SIZE, views, 0) };
        let steady = [51.0, 42.0, 33.0, 24.0, 15.0, 3.0].map(|crf| Coded::new(&clip, at(RateControl::Crf(crf))));
        let points = steady.each_ref().map(|coded| (coded.kilobits_per_second().ln(), worst(coded)));
        let worst_of_crf = |kilobits: f64| {
            let above = points.partition_point(|point| point.0 < kilobits.ln()).clamp(1, points.len() - 1);
            let (low, high) = (points[above - 1], points[above]);
            low.1 + (high.1 - low.1) * ((kilobits.ln() - low.0) / (high.0 - low.0)).clamp(0.0, 1.0)
        };
        let mut at_half_the_rate = [0.0; 2];
        for kilobits in [1, 2, 4].map(|factor| factor * steady[2].kilobits_per_second().ceil() as u32) {
            let (rate, of_x264) = (at(RateControl::Bitrate(kilobits)), worst_of_x264(&clip, kilobits));
            for (index, coded) in [Coded::new(&clip, rate), Coded::twice(&clip, rate)].iter().enumerate() {
                let (own, before) = (worst(coded), at_half_the_rate[index]);
                let of_crf = worst_of_crf(coded.kilobits_per_second());
                if own < before - 1.0 || own < of_crf.min(of_x264) - 3.0 {
                    let case = format!("seed {seed}, {kinds:?}, {kilobits} kbit/s, {} passes", index + 1);
                    faults.push(format!(
                        "{case}: {own:.1} dB; half the rate {before:.1}, CRF {of_crf:.1}, x264 {of_x264:.1}"
                    ));
                }
                at_half_the_rate[index] = own;
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
