//! Streams that have lost pictures or slices.

use std::collections::BTreeSet;
use std::fs;

use polyview::internal::{Channel, Parcel};
use polyview::{
    Concealment, DecodeError, DecodeWarning, Decoder, Frame, FrameRate, Preset, Psnr, RateControl, Size, StreamFormat,
};

use crate::support::clip::Clip;
use crate::support::coded::Coded;
use crate::support::decoding::{decode_with, on_threads};
use crate::support::needs;

type Outcome = Result<Vec<DecodeWarning>, DecodeError>;

fn decode(stream: &[u8], concealment: Option<Concealment>, threads: usize) -> (Vec<Frame>, Outcome) {
    let (mut settings, mut frames) = (on_threads(threads), Vec::new());
    settings.concealment = concealment;
    let outcome = decode_with(Decoder::new(settings), stream, 499, |frame| frames.push(frame));
    (frames, outcome)
}

/// The frame and view of each concealed picture.
fn concealed(frames: &[Frame]) -> BTreeSet<(usize, usize)> {
    let all = (0..frames.len()).flat_map(|frame| (0..frames[frame].views.len()).map(move |view| (frame, view)));
    all.filter(|&(frame, view)| frames[frame].concealed[view]).collect()
}

fn places(lost: &[Parcel]) -> BTreeSet<(usize, usize)> {
    lost.iter().map(|parcel| (parcel.frame, parcel.view)).collect()
}

#[test]
fn any_loss_leaves_every_frame_in_step_and_spares_what_does_not_depend_on_it() {
    let mut random = fastrand::Rng::with_seed(8);
    for case in 0..30 {
        let (views, length) = (random.usize(1..=4), random.usize(1..45));
        let (size, views) = if case < 24 { (Size::new(47, 32), views) } else { (Size::new(160, 144), views.min(2)) };
        let coded = Coded::new(&Clip::new(case, size, views, length), |settings| {
            settings.format = [StreamFormat::Mvc, StreamFormat::Avc][case as usize % 2];
            settings.gop = [None, Some(1), Some(3), Some(8), Some(16), Some(20)][case as usize / 2 % 6];
            settings.keyint = [1, 7, 25, 250, 250][random.usize(..5)];
            // From here on the buffer has room for four frames a view, so that every picture is a reference.
            if case >= 24 {
                (settings.format, settings.level) = (StreamFormat::Mvc, "1".parse().ok());
                (settings.video.frame_rate, settings.preset) = (FrameRate::new(1, 1).unwrap(), Preset::Slow);
            }
        });
        // Joined to itself, so that losses also fall on either side of a seam.
        let stream = coded.stream().repeat(2);
        let (parcels, (whole, outcome)) = (Parcel::all_of(&stream, false).unwrap(), decode(&stream, None, 1));
        assert_eq!((whole.len(), outcome), (2 * length, Ok(vec![])));
        for (seed, rate) in (0..).zip([0.02, 0.02, 0.05, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0]) {
            let lost = Channel::new(rate, (seed % 2 == 1).then_some(6.0), 100 * case + seed).losses(&parcels);
            let (lossy, what) = (Parcel::remove(&stream, &lost), format!("case {case}, seed {seed}"));
            let method = Concealment::ALL[random.usize(..12).saturating_sub(6)];
            let (frames, outcome) = decode(&lossy, Some(method), 1);
            assert_eq!(outcome, Ok(Vec::from_iter(lost.first().map(|_| DecodeWarning::Concealed))), "{what}");
            assert_eq!((frames.len(), concealed(&frames)), (whole.len(), places(&lost)), "{what}");
            assert!(frames.iter().all(|frame| frame.views.iter().flatten().count() == views), "{what}");
            let threaded = decode(&lossy, Some(method), 3).0;
            assert!(frames.iter().map(|frame| &frame.views).eq(threaded.iter().map(|frame| &frame.views)), "{what}");
            assert_eq!(decode(&lossy, None, 2).1.is_ok(), lost.is_empty(), "{what}");

            let mut tainted = places(&lost);
            for &Parcel { frame, view, .. } in &parcels {
                let (start, report) = (frame / length * length, coded.reports(view)[frame % length]);
                if report.references.iter().any(|&(other, view)| tainted.contains(&(start + other as usize, view))) {
                    tainted.insert((frame, view));
                }
                let is_exact = frames[frame].views[view] == whole[frame].views[view];
                assert!(is_exact || tainted.contains(&(frame, view)), "{what}: frame {frame} of view {view}");
            }
        }
    }
}

/// The samples have 36 frames, of which 0, 16, 32 and 35 are key pictures.
#[test]
fn streams_with_each_version_of_the_outline_survive_any_single_loss() {
    for line in include_str!("../samples/outline.md5").lines() {
        let (sum, name) = line.split_once("  ").unwrap();
        let stream = fs::read(format!("{}/tests/samples/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let (parcels, (whole, _)) = (Parcel::all_of(&stream, false).unwrap(), decode(&stream, None, 1));
        let views = (0..whole[0].views.len()).flat_map(|view| whole.iter().flat_map(move |frame| &frame.views[view]));
        let samples: Vec<u8> =
            views.flat_map(|view| view.planes()).flat_map(|plane| plane.samples()).copied().collect();
        assert_eq!(format!("{:x}", md5::compute(samples)), sum, "{name}");
        for lost in parcels.chunks(1) {
            let (frames, outcome) = decode(&Parcel::remove(&stream, lost), Some(Concealment::Copy), 1);
            assert_eq!((frames.len(), concealed(&frames)), (36, places(lost)), "{name}: {outcome:?}");
            // A lost B picture's commands must be rebuilt, or the sliding window drops a key picture.
            let keys = [0, 16, 32, 35];
            let spared = keys.iter().all(|&key| frames[key].views == whole[key].views);
            assert!(spared || keys.contains(&lost[0].frame), "{name}: {lost:?}");
        }
    }
}

#[test]
fn consistent_beats_the_baselines_on_plain_stereo() {
    let clip = Clip::new(3, Size::new(160, 96), 2, 17);
    let coded = Coded::new(&clip, |settings| (settings.gop, settings.rate) = (Some(4), RateControl::Qp(26)));
    let (stream, mut totals) = (coded.stream(), vec![0.0; Concealment::ALL.len()]);
    let parcels = Parcel::all_of(&stream, false).unwrap();
    for lost in parcels[2..].chunks(1) {
        let Parcel { frame, view, .. } = lost[0];
        for (total, &method) in totals.iter_mut().zip(Concealment::ALL) {
            let made = decode(&Parcel::remove(&stream, lost), Some(method), 1).0.remove(frame).views.remove(view);
            *total += Psnr::between(&made.unwrap(), &clip.instants[frame][view]).unwrap().y / 32.0;
        }
    }
    assert!(totals[1..].iter().all(|&other| totals[0] > other + 0.5) && totals[0] > totals[5] + 3.0, "{totals:?}");
}

#[test]
fn a_cut_inside_a_picture_conceals_nothing() {
    let stream = Coded::new(&Clip::new(5, Size::new(64, 48), 2, 9), |_| {}).packets[0].data.clone();
    let (frames, outcome) = decode(&stream[..stream.len() - 9], Some(Concealment::Consistent), 2);
    assert_eq!((frames.len(), outcome), (1, Ok(vec![DecodeWarning::MissingView(1), DecodeWarning::CutOff])));
}

#[test]
fn headers_alone_cannot_make_frames_without_end() {
    let stream = Coded::new(&Clip::new(5, Size::new(16, 16), 1, 17), |_| {}).stream();
    let headers = Parcel::remove(&stream, &Parcel::all_of(&stream, false).unwrap());
    let (frames, outcome) = decode(&headers.repeat(1000), Some(Concealment::Copy), 1);
    assert!(frames.len() == 1024 && matches!(outcome, Err(DecodeError::Corrupt(_))), "{} {outcome:?}", frames.len());
}

#[test]
fn other_encoders_streams_survive_the_loss_of_a_slice() {
    for name in ["jm_stereo", "jm_slices", "jmvc_3view"] {
        let Some(path) = needs::data(&format!("conformance/generated/{name}.264")) else { return };
        let stream = fs::read(path).unwrap();
        let (parcels, (whole, _)) = (Parcel::all_of(&stream, true).unwrap(), decode(&stream, None, 1));
        let last = parcels.last().unwrap().frame;
        // Nothing shows a loss from the first or last access unit. JMVC also uses temporal layers, and a view may
        // stay out of a new one.
        let shows = |parcel: &Parcel| ![0, last].contains(&parcel.frame) && (name != "jmvc_3view" || parcel.view == 0);
        for lost in parcels.chunks(1).filter(|lost| shows(&lost[0])) {
            let (frames, outcome) = decode(&Parcel::remove(&stream, lost), Some(Concealment::Consistent), 2);
            assert_eq!(outcome, Ok(vec![DecodeWarning::Concealed]), "{name}: {lost:?}");
            assert_eq!((frames.len(), concealed(&frames)), (whole.len(), places(lost)), "{name}");
        }
    }
}

#[test]
fn a_bursty_channel_has_the_rate_and_the_runs_asked_for() {
    let stream = Coded::new(&Clip::new(5, Size::new(16, 16), 1, 20), |_| {}).stream().repeat(1000);
    let parcels = Parcel::all_of(&stream, false).unwrap();
    let turns: std::collections::HashMap<usize, usize> = parcels.iter().map(|parcel| parcel.frame).zip(0..).collect();
    let lost = Channel::new(0.2, Some(4.0), 1).losses(&parcels);
    let runs = lost.chunk_by(|a, b| turns[&a.frame] + 1 == turns[&b.frame]).count();
    assert!((3700..4300).contains(&lost.len()) && (900..1100).contains(&runs), "{} in {runs} runs", lost.len());
}
