//! Frame times on their way into files.

use std::time::Duration;

use polyview::{
    Backend, EncoderSettings, ErrorKind, ExportSettings, Exporter, Frame, FrameRate, Preset, Reader, Size,
    StreamFormat, Writer, WriterSettings,
};

use crate::support::needs;
use crate::support::peers::read_y4m;
use crate::support::workshop::Workshop;

const SIZE: Size = Size::new(48, 32);

fn create_writer(shop: &Workshop, name: &str, change: impl FnOnce(&mut EncoderSettings)) -> Writer {
    let mut settings = EncoderSettings::new(shop.clip.format, 2);
    settings.backend = Backend::Simd;
    settings.preset = Preset::Fast;
    change(&mut settings);
    Writer::create(shop.at(name), WriterSettings::new(settings)).unwrap()
}

fn frame_at(shop: &Workshop, number: usize, milliseconds: u64) -> Frame {
    let mut frame = Frame::new(shop.clip.format, shop.clip.frames[number].clone());
    frame.time = Some(Duration::from_millis(milliseconds));
    frame
}

/// The times of the packets of a video `track` according to ffprobe, in milliseconds and in display order.
fn probed_times(shop: &Workshop, name: &str, track: usize) -> Vec<u64> {
    let words =
        format!("-v fatal -select_streams v:{track} -show_entries packet=pts_time -of default=nk=1:nw=1 {name}");
    let listing = shop.run("ffprobe", &words).succeeds();
    let mut times = Vec::from_iter(listing.lines().map(|line| (line.parse::<f64>().unwrap() * 1e3).round() as u64));
    times.sort_unstable();
    times
}

fn probed_duration(shop: &Workshop, name: &str) -> f64 {
    let words = format!("-v fatal -show_entries format=duration -of default=nk=1:nw=1 {name}");
    shop.run("ffprobe", &words).succeeds().trim().parse().unwrap()
}

fn read_times(shop: &Workshop, name: &str) -> Vec<u64> {
    let time = |frame: Frame| (frame.time.unwrap().as_secs_f64() * 1e3).round() as u64;
    Reader::open(shop.at(name)).unwrap().map(|frame| time(frame.unwrap())).collect()
}

#[test]
fn containers_keep_each_frame_at_its_own_time() {
    if !needs::tools(&["ffprobe", "mkvinfo"]) {
        return;
    }
    let (shop, mut random) = (Workshop::new(SIZE, 90), fastrand::Rng::with_seed(3));
    for pause in [700, 7_200_000] {
        let gap = |number: usize, random: &mut fastrand::Rng| if number == 50 { pause } else { random.u64(20..90) };
        let mut times = vec![0];
        (1..90).for_each(|number| times.push(times[number - 1] + gap(number, &mut random)));
        for (name, format) in [("a.mkv", "mvc"), ("a.mp4", "mvc"), ("b.mkv", "avc"), ("b.mp4", "avc")] {
            let mut writer = create_writer(&shop, name, |settings| settings.format = format.parse().unwrap());
            times
                .iter()
                .enumerate()
                .for_each(|(number, time)| writer.write_frame(frame_at(&shop, number, 5000 + time)).unwrap());
            let (statistics, duration) = (writer.finish().unwrap(), (times[89] + 40) as f64 / 1e3);
            let step = if format == "avc" { 2 } else { 1 };
            assert_eq!(Vec::from_iter(probed_times(&shop, name, 0).into_iter().step_by(step)), times, "{name}");
            assert_eq!(read_times(&shop, name), times, "{name}");
            assert!((probed_duration(&shop, name) - duration).abs() < 2e-3, "{name}");
            assert!((statistics.duration - duration).abs() < 1e-6);
            assert!((statistics.kilobits_per_second * duration * 125.0 / statistics.bytes as f64 - 1.0).abs() < 1e-6);
        }
        shop.run("mkvinfo", "--all --abort-on-warnings a.mkv").succeeds();
    }
}

#[test]
fn the_depth_track_has_the_times_of_the_views() {
    if !needs::tools(&["ffprobe"]) {
        return;
    }
    let shop = Workshop::new(SIZE, 1);
    shop.polyview("demo --size 48x32 --frames 40 -o scene").succeeds();
    let times = Vec::from_iter((0..40).map(|number| 40 * number + number * number));
    for name in ["deep.mkv", "deep.mp4"] {
        let reader = Reader::open(shop.at("scene/rig.toml")).unwrap();
        let mut writer = Writer::create(shop.at(name), WriterSettings::like(&reader)).unwrap();
        for (frame, &time) in reader.zip(&times) {
            let mut frame = frame.unwrap();
            frame.time = Some(Duration::from_millis(time));
            writer.write_frame(frame).unwrap();
        }
        writer.finish().unwrap();
        assert_eq!([0, 1].map(|track| probed_times(&shop, name, track)), [times.clone(), times.clone()], "{name}");
        assert!(Reader::open(shop.at(name)).unwrap().all(|frame| frame.unwrap().depths.iter().all(Option::is_some)));
    }
}

#[test]
fn a_held_last_frame_keeps_its_duration() {
    if !needs::tools(&["ffmpeg", "ffprobe"]) {
        return;
    }
    let shop = Workshop::new(SIZE, 20);
    let hold = "setts=duration='if(eq(N,19),3/TB,DURATION)'";
    shop.run("ffmpeg", "-v error -i cam0.y4m -c:v libx264 -bf 0 plain.mp4").succeeds();
    shop.run("ffmpeg", &format!("-v error -i plain.mp4 -c copy -bsf:v {hold} held.mp4")).succeeds();
    for (input, output) in [("held.mp4", "a.mkv"), ("a.mkv", "b.mp4"), ("b.mp4", "c.mkv")] {
        shop.encode(&format!("{input} -o {output}")).succeeds();
        assert_eq!((probed_times(&shop, output, 0).len(), probed_duration(&shop, output)), (20, 3.76), "{output}");
    }
}

#[test]
fn capture_times_and_repeats_come_back() {
    let (shop, start) = (Workshop::new(SIZE, 5), Duration::new(1_700_000_000, 123_456_789));
    let captured = |number: usize| vec![Some(start + Duration::from_millis(40) * number as u32), Some(start)];
    for name in ["a.mkv", "a.mp4", "a.264"] {
        let mut writer = create_writer(&shop, name, |_| {});
        for number in 0..5 {
            let mut frame = frame_at(&shop, number, 40 * number as u64);
            frame.capture_times = captured(number);
            frame.has_camera_clock = true;
            frame.repeated[1] = number > 0;
            writer.write_frame(frame).unwrap();
        }
        writer.finish().unwrap();
        let frames = Reader::open(shop.at(name)).unwrap().map(Result::unwrap);
        let found = Vec::from_iter(frames.map(|frame| (frame.capture_times, frame.repeated)));
        assert_eq!(found, Vec::from_iter((0..5).map(|number| (captured(number), vec![false, number > 0]))), "{name}");
    }
}

#[test]
fn a_time_that_does_not_increase_is_refused_and_the_writer_goes_on() {
    let shop = Workshop::new(SIZE, 1);
    let mut writer = create_writer(&shop, "a.mkv", |_| {});
    for (time, is_accepted) in [(500, true), (600, true), (600, false), (100, false), (700, true)] {
        let refusal = writer.write_frame(frame_at(&shop, 0, time)).err();
        assert_eq!(refusal.is_none(), is_accepted, "{time}");
        assert!(refusal.is_none_or(|why| why.kind() == ErrorKind::Mismatch && why.to_string().contains("0.600 s")));
    }
    writer.write(&shop.clip.frames[0]).unwrap();
    writer.finish().unwrap();
    assert_eq!(read_times(&shop, "a.mkv"), [0, 100, 200, 240]);
}

#[test]
fn another_frame_rate_changes_the_speed() {
    let shop = Workshop::new(SIZE, 3);
    let mut writer =
        create_writer(&shop, "a.mp4", |settings| settings.video.frame_rate = FrameRate::new(50, 1).unwrap());
    [0, 40, 160].into_iter().for_each(|time| writer.write_frame(frame_at(&shop, 0, time)).unwrap());
    writer.finish().unwrap();
    assert_eq!(read_times(&shop, "a.mp4"), [0, 20, 80]);
}

#[test]
fn outputs_without_timestamps_repeat_frames_to_keep_time() {
    let shop = Workshop::new(SIZE, 4);
    let mut writer = create_writer(&shop, "a.264", |_| {});
    let mut exporter = Exporter::create(shop.at("view%v.y4m"), &ExportSettings::default()).unwrap();
    for (number, time) in [1000, 1040, 1161, 1199].into_iter().enumerate() {
        exporter.write(&frame_at(&shop, number, time)).unwrap();
        writer.write_frame(frame_at(&shop, number, time)).unwrap();
    }
    for warnings in [writer.warnings().take(), exporter.warnings().take()] {
        assert!(matches!(&warnings[..], [warning] if warning.to_string().contains("frames are repeated")));
    }
    exporter.finish().unwrap();
    writer.finish().unwrap();
    assert!(read_y4m(&shop.at("view1.y4m")) == [0, 1, 1, 1, 2, 3].map(|number| shop.clip.frames[number][1].clone()));
    let repeats = Reader::open(shop.at("a.264")).unwrap().map(|frame| frame.unwrap().repeated[0]);
    assert_eq!(Vec::from_iter(repeats), [false, false, true, true, false, false]);
}

#[test]
fn a_packed_video_has_one_shape_and_keeps_its_colour_matrix() {
    if !needs::tools(&["ffmpeg", "ffprobe"]) {
        return;
    }
    let shop = Workshop::new(SIZE, 1);
    shop.run("ffmpeg", "-v error -f lavfi -i color=0x20c040:s=720x480:d=0.04 -pix_fmt yuv420p sd.y4m").succeeds();
    let probe = |name: &str, entry: &str| {
        shop.run("ffprobe", &format!("-v error -show_entries stream={entry} -of default=nk=1:nw=1 {name}")).succeeds()
    };
    for format in [StreamFormat::Sbs, StreamFormat::HalfSbs, StreamFormat::Tab, StreamFormat::HalfTab] {
        for name in ["a.mkv", "a.mp4"] {
            shop.encode(&format!("sd.y4m sd.y4m --preset fast --format {format} -o {name}")).succeeds();
            assert_eq!(probe(name, "sample_aspect_ratio"), "1:1\n", "{format} {name}");
            let is_hd_size = [StreamFormat::Sbs, StreamFormat::Tab].contains(&format);
            assert_eq!(probe(name, "color_space"), if is_hd_size { "smpte170m\n" } else { "unknown\n" }, "{format}");
        }
    }
    shop.encode("sd.y4m sd.y4m --preset fast -o pair.264").succeeds();
    shop.polyview("decode pair.264 -o pair.png").succeeds();
    let pixel = image::open(shop.at("pair.png")).unwrap().into_rgb8().get_pixel(9, 9).0;
    assert!(pixel.iter().zip([0x20, 0xc0, 0x40]).all(|(found, expected)| found.abs_diff(expected) <= 3), "{pixel:?}");
}
