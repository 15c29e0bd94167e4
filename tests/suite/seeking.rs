//! A `Reader` gives the same frames in any order, knows its length, and seeks without decoding from the start.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use polyview::{ErrorKind, Frame, Picture, Plane, Reader, ReaderSettings, Size};

use crate::support::needs;
use crate::support::workshop::Workshop;

const FRAMES: usize = 70;
const KEYINT: usize = 12;

fn shop() -> Workshop {
    Workshop::new(Size::new(64, 48), FRAMES)
}

fn samples(frame: Frame) -> (Vec<Option<Picture>>, Vec<Option<Plane>>) {
    (frame.views, frame.depths)
}

/// Asserts that seeks give what reading in order does, and returns the length.
#[track_caller]
fn assert_seeks(path: &Path, settings: &ReaderSettings) -> usize {
    let open = || Reader::open_with(path, settings).unwrap();
    let frames = Vec::from_iter(open().map(|frame| samples(frame.unwrap())));
    let (name, count) = (path.display(), frames.len());
    assert_eq!(open().length().unwrap(), count as u64, "{name}");
    let (mut reader, mut numbers) = (open(), Vec::from_iter(0..count + 2));
    fastrand::Rng::with_seed(1).shuffle(&mut numbers);
    for number in numbers.into_iter().take(25).chain([count + 500, 0, count - 1, count, 0]) {
        reader.seek(number as u64);
        let found = reader.read().unwrap_or_else(|error| panic!("frame {number}: {error}")).map(samples);
        assert!(found.as_ref() == frames.get(number), "{name}: frame {number} of {count}");
    }
    count
}

#[test]
fn our_own_files_seek_to_every_frame() {
    let (shop, whole) = (shop(), ReaderSettings::default());
    let formats = ["a.264", "a.mkv", "a.mp4", "b.264 --format avc", "b.mkv --format avc", "c.mp4 --format sbs"];
    for output in formats {
        shop.encode(&format!("cam0.y4m cam1.y4m --keyint {KEYINT} -o {output}")).succeeds();
        assert_eq!(assert_seeks(&shop.at(output.split(' ').next().unwrap()), &whole), FRAMES, "{output}");
    }
    assert_eq!(assert_seeks(&shop.at("cam0.y4m"), &whole), FRAMES);

    let mut part = ReaderSettings::default();
    part.seek = 15;
    part.frames = Some(40);
    for name in ["a.264", "a.mkv", "cam0.y4m"] {
        assert_eq!(assert_seeks(&shop.at(name), &part), 40);
        let all = Vec::from_iter(Reader::open(shop.at(name)).unwrap().map(|frame| frame.unwrap().views));
        assert!(Reader::open(shop.at(name)).unwrap().nth(50).unwrap().unwrap().views == all[50], "{name}");
        let first = Reader::open_with(shop.at(name), &part).unwrap().next();
        assert!(first.unwrap().unwrap().views == all[15], "{name}");

        let mut beyond = ReaderSettings::default();
        beyond.seek = FRAMES as u64;
        let error = Reader::open_with(shop.at(name), &beyond).and_then(|mut reader| reader.length()).unwrap_err();
        assert!(error.to_string().contains("has 70 frames, so `seek=70` leaves none"), "{error}");
    }
}

#[test]
fn depth_stays_with_its_frame() {
    let shop = Workshop::new(Size::new(64, 48), 1);
    shop.polyview("demo -o demo --size 64x48 --frames 40").succeeds();
    for output in ["d.264", "d.mkv", "d.mp4", "v.264 --enable vsp", "v.mkv --enable vsp"] {
        shop.encode(&format!("demo/rig.toml --keyint {KEYINT} -o {output}")).succeeds();
    }
    for name in ["demo/rig.toml", "d.264", "d.mkv", "d.mp4", "v.264", "v.mkv"] {
        let first = Reader::open(shop.at(name)).unwrap().next().unwrap().unwrap();
        assert_eq!(first.depths.iter().flatten().count(), 3, "{name}");
        assert_eq!(assert_seeks(&shop.at(name), &ReaderSettings::default()), 40);
    }
}

#[test]
fn lost_and_truncated_frames_are_numbered_as_in_sequential_reading() {
    let shop = shop();
    shop.encode(&format!("cam0.y4m cam1.y4m --keyint {KEYINT} -o whole.264")).succeeds();
    shop.polyview("lose whole.264 -o lossy.264 --rate 0.1 --seed 3").succeeds();
    let lossy = Reader::open(shop.at("lossy.264")).unwrap();
    assert!(lossy.map(Result::unwrap).any(|frame| frame.concealed.contains(&true)));
    assert_eq!(assert_seeks(&shop.at("lossy.264"), &ReaderSettings::default()), FRAMES);

    for kind in ["264", "mkv", "mp4"] {
        shop.encode(&format!("cam0.y4m cam1.y4m --keyint {KEYINT} -o whole.{kind}")).succeeds();
        let (bytes, name) = (shop.read(&format!("whole.{kind}")), format!("cut.{kind}"));
        shop.write(&name, &bytes[..bytes.len() * 2 / 3]);
        let outcomes = Vec::from_iter(Reader::open(shop.at(&name)).unwrap());
        let length = Reader::open(shop.at(&name)).unwrap().length();
        match outcomes.last().unwrap() {
            Ok(_) => assert_eq!(assert_seeks(&shop.at(&name), &ReaderSettings::default()), outcomes.len()),
            Err(error) => assert_eq!(length.unwrap_err().to_string(), error.to_string()),
        }
    }
}

#[test]
fn files_of_other_encoders_seek_to_every_frame() {
    if !needs::tools(&["ffmpeg"]) {
        return;
    }
    let shop = shop();
    let codings = [
        ("closed.ts", "-c:v libx264"),
        ("open.264", "-c:v libx264 -x264-params open-gop=1"),
        ("open.mkv", "-c:v libx264 -x264-params open-gop=1"),
        ("open.mp4", "-c:v libx264 -x264-params open-gop=1"),
        ("open.ts", "-c:v libx264 -x264-params open-gop=1"),
        ("refresh.mkv", "-c:v libx264 -x264-params intra-refresh=1"),
        ("refresh.mp4", "-c:v libx264 -x264-params intra-refresh=1"),
        ("gaps.mkv", "-c:v libx264 -vf select=lt(n\\,20)+gt(n\\,26) -fps_mode vfr"),
        ("deep.mp4", "-c:v libx264 -pix_fmt yuv444p10le"),
        ("other.mkv", "-c:v mpeg4"),
    ];
    for (name, coding) in codings {
        shop.ffmpeg(&format!("-i cam0.y4m -g {KEYINT} {coding} {name}"));
        let mut settings = ReaderSettings::default();
        assert_eq!(
            assert_seeks(&shop.at(name), &settings),
            if name == "gaps.mkv" { FRAMES - 7 } else { FRAMES },
            "{name}"
        );
        settings.constant_rate = true;
        assert_eq!(assert_seeks(&shop.at(name), &settings), FRAMES, "{name}");
    }
}

#[test]
fn a_seek_decodes_only_from_the_previous_keyframe() {
    let shop = shop();
    for name in ["a.mkv", "a.mp4"] {
        shop.encode(&format!("cam0.y4m cam1.y4m --keyint {KEYINT} -o {name}")).succeeds();
        let (mut reader, passed) = (Reader::open(shop.at(name)).unwrap(), Arc::new(AtomicUsize::new(0)));
        let counter = Arc::clone(&passed);
        reader.stop_when(move || counter.fetch_add(1, Ordering::Relaxed) == usize::MAX);
        let mut cost = |number| {
            reader.seek(number);
            assert!(reader.read().unwrap().is_some());
            passed.swap(0, Ordering::Relaxed)
        };
        assert!((1..KEYINT).contains(&cost(64)), "{name}");
        assert!((1..KEYINT).contains(&cost(40)), "{name}");
        assert_eq!([cost(41), cost(44)], [0, 2], "{name}");
    }
}

#[test]
fn an_interrupted_seek_can_be_retried() {
    let shop = shop();
    shop.encode("cam0.y4m cam1.y4m -o a.264").succeeds();
    let (mut reader, mut calls) = (Reader::open(shop.at("a.264")).unwrap(), 0);
    reader.stop_when(move || {
        calls += 1;
        calls == 5
    });
    reader.seek(60);
    assert_eq!(reader.read().unwrap_err().kind(), ErrorKind::Interrupted);
    let expected = Reader::open(shop.at("a.264")).unwrap().nth(60).unwrap().unwrap();
    assert!(reader.read().unwrap().unwrap().views == expected.views);
}
