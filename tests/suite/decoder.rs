//! The decoder on x264's streams, and on truncated or damaged streams.

use std::fs;
use std::path::{Path, PathBuf};

use polyview::internal::Inspector;
use polyview::{DecodeError, DecodeWarning, Decoder, Picture, Plane, Size};
use tempfile::tempdir;

use crate::support::clip::Clip;
use crate::support::decoding::{decode_with, on_threads};
use crate::support::{Run, needs, peers, polyview};

type Outcome = Result<Vec<DecodeWarning>, DecodeError>;

/// Returns the pictures of each view, and the decoder's warnings or error.
fn decode(stream: &[u8], threads: usize) -> (Vec<Vec<Picture>>, Outcome) {
    let mut settings = on_threads(threads);
    settings.memory_limit = 64 << 20;
    let mut views: Vec<Vec<Picture>> = Vec::new();
    let outcome = decode_with(Decoder::new(settings), stream, 997, |frame| {
        views.resize(views.len().max(frame.views.len()), Vec::new());
        views.iter_mut().zip(frame.views).for_each(|(view, picture)| view.extend(picture));
    });
    (views, outcome)
}

/// Encodes the first view of `clip` with ffmpeg's libx264.
fn x264(clip: &Clip, folder: &Path, options: &str) -> PathBuf {
    let stream = folder.join("x264.264");
    let call = Run::new("ffmpeg").words("-v error -y -i").arg(&clip.write(folder)[0]);
    call.words("-c:v libx264 -threads 1").words(options).arg(&stream).succeeds();
    stream
}

fn generated(name: &str) -> Option<PathBuf> {
    needs::data(&format!("conformance/generated/{name}.264"))
}

#[test]
fn monochrome_pcm_and_other_rare_tools_decode_as_in_ffmpeg() {
    if !needs::tools(&["ffmpeg"]) {
        return;
    }
    let (folder, size, mut random) = (tempdir().unwrap(), Size::new(100, 68), fastrand::Rng::with_seed(1));
    let mut clip = Clip::new(1, size, 1, 9);
    // At a low QP, noise is cheapest as I_PCM.
    clip.frames[4][0] = Picture::from_luma(Plane::from_fn(size, |x, _| if x < 50 { random.u8(..) } else { 90 }));
    for options in [
        "-pix_fmt gray -x264-params qp=2:psy=0",
        "-pix_fmt gray -x264-params qp=2:psy=0:cabac=0",
        "-x264-params qp=1:psy=0",
        "-x264-params qp=1:psy=0:cabac=0:cqm=jvt",
        "-preset placebo -x264-params crf=35:slices=3:deblock=4,-3:chroma-qp-offset=5:direct=temporal:constrained-intra=1",
        "-x264-params fake-interlaced=1:open-gop=1:keyint=4:aud=1",
    ] {
        let stream = x264(&clip, folder.path(), options);
        let (views, outcome) = decode(&fs::read(&stream).unwrap(), 2);
        assert_eq!(outcome, Ok(vec![]), "{options}");
        peers::assert_same(&views[0], &peers::ffmpeg(&stream), options);
    }
}

#[test]
fn unsupported_features_are_named() {
    if !needs::tools(&["ffmpeg"]) {
        return;
    }
    let (folder, clip) = (tempdir().unwrap(), Clip::new(2, Size::new(32, 32), 1, 2));
    for (options, feature) in [
        ("-x264-params interlaced=1", "interlaced"),
        ("-pix_fmt yuv422p", "4:2:2"),
        ("-pix_fmt yuv444p -x264-params cqm=jvt", "4:4:4"),
        ("-pix_fmt yuv420p10le", "bit depth"),
        ("-qp 0", "lossless"),
    ] {
        let (_, outcome) = decode(&fs::read(x264(&clip, folder.path(), options)).unwrap(), 1);
        assert!(matches!(&outcome, Err(DecodeError::Unsupported(name)) if name.contains(feature)), "{outcome:?}");
    }
}

/// The index of each NAL unit's first byte.
fn nal_starts(stream: &[u8]) -> Vec<usize> {
    (3..stream.len()).filter(|&at| stream[at - 3..at] == [0, 0, 1]).collect()
}

fn is_slice(first_byte: u8) -> bool {
    matches!(first_byte & 31, 1 | 5 | 20)
}

#[test]
fn a_truncated_stream_gives_every_complete_picture_and_a_warning() {
    let mut random = fastrand::Rng::with_seed(3);
    // Both streams have one slice per picture.
    for path in ["jm_stereo", "jm_cavlc"].into_iter().filter_map(generated) {
        let stream = fs::read(path).unwrap();
        let (intact, starts) = (decode(&stream, 1).0, nal_starts(&stream));
        let slices = starts.windows(2).filter(|unit| is_slice(stream[unit[0]]));
        for (before, unit) in slices.enumerate().skip(1) {
            for cut in [unit[0] + 2, random.usize(unit[0] + 1..unit[1] - 4), unit[1] - 5] {
                let (views, outcome) = decode(&stream[..cut], 2);
                assert!(outcome.unwrap().contains(&DecodeWarning::CutOff), "cut at {cut}");
                assert_eq!(views.iter().map(Vec::len).sum::<usize>(), before, "cut at {cut}");
                assert!(
                    views.iter().zip(&intact).all(|(view, intact)| view.iter().all(|found| intact.contains(found)))
                );
            }
        }
    }
}

#[test]
fn a_stream_entered_at_an_open_gop_is_exact_from_there_on() {
    if !needs::tools(&["ffmpeg"]) {
        return;
    }
    let (folder, clip) = (tempdir().unwrap(), Clip::new(4, Size::new(64, 48), 1, 20));
    let stream = fs::read(x264(&clip, folder.path(), "-x264-params open-gop=1:keyint=8:b-adapt=0:scenecut=0")).unwrap();
    let (intact, _) = decode(&stream, 1);
    let first_slice = nal_starts(&stream).into_iter().find(|&at| is_slice(stream[at])).unwrap();
    let (views, outcome) = decode(&stream[first_slice + 9..], 2);
    assert_eq!(outcome, Ok(vec![DecodeWarning::LateStart]));
    peers::assert_same(&views[0], &intact[0][8..], "from the second I picture");
}

fn mutate(stream: &mut Vec<u8>, random: &mut fastrand::Rng) {
    let starts = nal_starts(stream);
    let unit = random.usize(..starts.len() - 1);
    let (start, end) = (starts[unit], starts[unit + 1]);
    // Headers are a small share of the bytes, but hold most of the ways to go wrong.
    let reach = if random.bool() { end.min(start + 12) } else { end };
    let at = random.usize(start..reach);
    match random.u8(..8) {
        0 => drop(stream.drain(start..end)),
        1 => {
            let (copy, place) = (stream[start..end].to_vec(), starts[random.usize(..starts.len())]);
            stream.splice(place..place, copy);
        }
        2 => stream[at..end.min(at + 4)].fill([0, 255][random.usize(..2)]),
        _ => stream[at] ^= 1 << random.u8(..8),
    }
}

#[test]
fn damaged_streams_end_cleanly_and_alike_on_any_number_of_threads() {
    let names = ["jm_cavlc", "jm_slices", "jm_scaling", "jm_wp_explicit", "jm_opengop", "jmvc_3view", "x264_weighted"];
    let (mut random, mut outcomes) = (fastrand::Rng::with_seed(5), [0; 2]);
    for path in names.into_iter().filter_map(generated) {
        let original = fs::read(&path).unwrap();
        for round in 0..40 {
            let mut stream = original.clone();
            (0..random.u8(1..4)).for_each(|_| mutate(&mut stream, &mut random));
            let decoded = decode(&stream, 1);
            let threaded = decode(&stream, 3);
            assert!(decoded == threaded, "round {round} of {}: {:?}, {:?}", path.display(), decoded.1, threaded.1);
            let mut inspector = Inspector::default();
            let described = inspector.push(&stream).and_then(|()| inspector.finish());
            assert!(described.is_ok() || decoded.1 != Ok(vec![]), "round {round} of {}", path.display());
            outcomes[usize::from(decoded.1.is_ok())] += 1;
        }
        assert!(outcomes[0] > 0 && outcomes[1] > 0, "some damage is noticed and some is harmless: {outcomes:?}");
    }
}

#[test]
fn the_command_writes_views_layouts_and_pipes() {
    let Some(stream) = generated("jmvc_3view") else { return };
    let (folder, (views, _)) = (tempdir().unwrap(), decode(&fs::read(&stream).unwrap(), 1));
    let call = |options: &str| polyview().arg("decode").arg(&stream).words(options).arg("-o");

    call("--views 1,2").arg(folder.path()).succeeds();
    assert!(!folder.path().join("view0.y4m").exists());
    peers::assert_same(&peers::read_y4m(&folder.path().join("view2.y4m")), &views[2], "view 2");
    assert!(fs::read_to_string(folder.path().join("rig.toml")).unwrap().contains("view1.y4m"));

    let file = folder.path().join("3d.y4m");
    call("--views 2,0").arg(&file).succeeds();
    let side_by_side = peers::read_y4m(&file);
    assert_eq!(side_by_side[3].luma().row(40), [views[2][3].luma().row(40), views[0][3].luma().row(40)].concat());

    call("--layout frames").arg(folder.path()).succeeds();
    assert_eq!(peers::read_y4m(&folder.path().join("frames.y4m"))[4], views[1][1]);

    let (size, piped) = (views[0][0].size(), call("--layout tab").arg("-").succeeds());
    assert!(piped.starts_with(&format!("YUV4MPEG2 W{} H{} ", size.width, 3 * size.height)));
    assert_eq!(piped.matches("FRAME\n").count(), views[0].len());

    assert!(call("--views 3").arg(&file).fails_with(2).contains("there is no view 3"));
    assert!(call("--memory-limit 0").arg(&file).fails_with(1).contains("--memory-limit"));
    std::fs::write(folder.path().join("text.264"), "no video").unwrap();
    let refusal = polyview().arg("decode").arg(folder.path().join("text.264")).arg("-o").arg(&file).fails_with(1);
    assert!(refusal.contains("text.264: corrupt: this is not a raw H.264 stream"), "{refusal}");
    peers::assert_same(&peers::read_y4m(&file), &side_by_side, "the output before the failures");
}

#[test]
fn a_change_of_size_starts_a_new_file() {
    if !needs::tools(&["ffmpeg"]) {
        return;
    }
    let (folder, sizes) = (tempdir().unwrap(), [Size::new(32, 32), Size::new(48, 20)]);
    let parts = sizes.map(|size| fs::read(x264(&Clip::new(6, size, 1, 3), folder.path(), "")).unwrap());
    let joined = folder.path().join("joined.264");
    fs::write(&joined, parts.concat()).unwrap();
    polyview().arg("decode").arg(&joined).arg("-o").arg(folder.path()).succeeds();
    for (name, part) in ["view0.y4m", "view0.part2.y4m"].into_iter().zip(parts) {
        peers::assert_same(&peers::read_y4m(&folder.path().join(name)), &decode(&part, 1).0[0], name);
    }
    assert!(polyview().arg("decode").arg(&joined).words("-o -").fails_with(1).contains("the size changes to 48x20"));
}

#[test]
fn info_lists_inter_view_references_and_accounts_for_every_byte() {
    let Some(stream) = generated("jmvc_3view") else { return };
    assert!(polyview().arg("info").arg(&stream).succeeds().contains("Multiview High"));
    let info: serde_json::Value = polyview().words("info --json").arg(&stream).succeeds().parse().unwrap();
    let views = info["views"].as_array().unwrap();
    let sources: Vec<String> = views.iter().map(|view| view["predicts_from"].to_string()).collect();
    assert_eq!(sources, ["[]", "[0,2]", "[0]"]);
    let bytes: u64 = views.iter().map(|view| view["bytes"].as_u64().unwrap()).sum();
    assert_eq!((bytes, info["bytes"].as_u64()), (stream.metadata().unwrap().len(), Some(bytes)));
}
