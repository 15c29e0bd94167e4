//! Every frame keeps its own time from input to output, whatever the container's timestamps, edits and gaps.

use std::time::Duration;

use polyview::{Frame, Reader, ReaderSettings, Size};

use crate::support::needs;
use crate::support::peers::read_y4m;
use crate::support::studio::{counter, numbers, with_edits};
use crate::support::workshop::Workshop;

/// A frame's time in milliseconds, and the number that each of its views shows.
type Shown = (i64, Vec<usize>);

fn shop() -> Option<Workshop> {
    needs::tools(&["ffmpeg", "ffprobe"]).then(|| Workshop::new(Size::new(32, 32), 1))
}

fn milliseconds(time: Duration) -> i64 {
    (time.as_secs_f64() * 1e3).round() as i64
}

fn shown(frame: Frame) -> Shown {
    (milliseconds(frame.time.unwrap()), numbers(&Vec::from_iter(frame.views.into_iter().flatten())))
}

/// Reads all frames, and asserts that the length and seeks to random frames agree with them.
#[track_caller]
fn read(shop: &Workshop, name: &str) -> Vec<Shown> {
    let open = || Reader::open(shop.at(name)).unwrap();
    let (frames, mut reader) = (Vec::from_iter(open().map(|frame| shown(frame.unwrap()))), open());
    let (count, mut random) = (frames.len(), fastrand::Rng::with_seed(3));
    assert_eq!(open().length().unwrap(), count as u64, "{name}");
    for number in std::iter::repeat_with(|| random.usize(..count)).take(20).chain([count - 1, count, 0]) {
        reader.seek(number as u64);
        assert_eq!(reader.read().unwrap().map(shown).as_ref(), frames.get(number), "{name}: frame {number}");
    }
    frames
}

/// The frames that ffmpeg decodes from the first video track, with their times counted from the first.
fn by_ffmpeg(shop: &Workshop, name: &str) -> Vec<(i64, usize)> {
    shop.ffmpeg(&format!("-i {name} -map 0:v:0 -fps_mode passthrough -enc_time_base 1/1000 -f yuv4mpegpipe peer.y4m"));
    let (times, numbers) = (shop.frame_times(name), numbers(&read_y4m(&shop.at("peer.y4m"))));
    assert_eq!(times.len(), numbers.len(), "{name}");
    times.iter().map(|time| ((time - times[0]) * 1e3).round() as i64).zip(numbers).collect()
}

fn first_view(frames: &[Shown]) -> Vec<(i64, usize)> {
    frames.iter().map(|(time, views)| (*time, views[0])).collect()
}

/// A file of random timing, with the frames that it must give.
struct RandomVideo {
    name: String,
    frames: Vec<Shown>,
    has_edits: bool,
}

impl RandomVideo {
    fn new(shop: &Workshop, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let kind = ["mp4", "mkv", "ts", "mp4"][seed as usize % 4];
        let (count, tracks, jitter) = (random.usize(20..50), random.usize(1..=2), random.i64(0..2) * 12);
        let mut interval = || match random.u8(..12) {
            0 => 40 * random.i64(2..30),
            1 if jitter > 0 => random.i64(3..10),
            _ => 40 + random.i64(-jitter..=jitter),
        };
        let times = Vec::from_iter(std::iter::successors(Some(0), |time| Some(time + interval())).take(count));
        let table = Vec::from_iter(times.iter().enumerate().map(|(frame, time)| format!("eq(N,{frame})*{time}")));
        let (b_frames, keyint, is_open) = (random.u8(0..4), random.u8(4..20), random.u8(0..2));
        let name = format!("{seed}.{kind}");
        shop.ffmpeg(&format!(
            "{},settb=1/1000,setpts='{}' {} -fps_mode passthrough -enc_time_base 1/1000 -c:v libx264 -qp 4 \
             -x264-params bframes={b_frames}:b-adapt=0:keyint={keyint}:open-gop={is_open} {name}",
            counter("25", count as f64 / 25.0),
            table.join("+"),
            "-map 0 ".repeat(tracks),
        ));
        let frame = |number: usize, shift: i64| (times[number] + shift, vec![number; tracks]);
        let has_edits = seed % 4 == 3;
        if !has_edits {
            return Self { name, frames: (0..count).map(|number| frame(number, 0)).collect(), has_edits };
        }
        let (mut frames, mut edits, mut start) = (Vec::new(), Vec::new(), 0);
        for _ in 0..random.u8(1..4) {
            let first = random.usize(..count - 4);
            let end = random.usize(first + 2..count);
            frames.extend((first..end).map(|number| frame(number, start - times[first])));
            edits.push([times[first], times[end] - times[first]]);
            start += times[end] - times[first];
        }
        shop.write(&name, with_edits(&shop.read(&name), &edits));
        Self { name, frames, has_edits }
    }
}

#[test]
fn reading_seeking_decode_encode_and_ffmpeg_agree_on_random_timelines() {
    let Some(shop) = shop() else { return };
    let seeds = std::env::var("POLYVIEW_SEEDS").map_or(16, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let RandomVideo { name, frames, has_edits } = RandomVideo::new(&shop, seed);
        assert_eq!(read(&shop, &name), frames, "{name}");
        // ffmpeg misplaces the parts of some edit lists that have several.
        if !has_edits {
            assert_eq!(by_ffmpeg(&shop, &name), first_view(&frames), "{name}");
        }

        let output = ["out.mkv", "out.mp4"][seed as usize / 4 % 2];
        shop.polyview(&format!("encode {name} --qp 4 --preset fast --backend simd -o {output}")).succeeds();
        assert_eq!(read(&shop, output), frames, "{name} as {output}");
        assert_eq!(by_ffmpeg(&shop, output), first_view(&frames), "{name} as {output}");

        let decode = |words: &str| {
            shop.polyview(&format!("decode {name} --views 0 -o view.y4m {words}")).succeeds();
            numbers(&read_y4m(&shop.at("view.y4m")))
        };
        assert_eq!(decode("--sync order"), Vec::from_iter(frames.iter().map(|frame| frame.1[0])), "{name}");
        let (whole, mut settings) = (decode(""), ReaderSettings::default());
        settings.constant_rate = true;
        let reader = Reader::open_with(shop.at(&name), &settings).unwrap();
        assert_eq!(whole, Vec::from_iter(reader.map(|frame| shown(frame.unwrap()).1[0])), "{name}");
        let middle = whole.len() / 2;
        assert_eq!(decode(&format!("--seek {middle}")), whole[middle..], "{name}");
    }
}

#[test]
fn a_transport_stream_may_change_its_frame_rate_and_its_pid() {
    let Some(shop) = shop() else { return };
    shop.ffmpeg(&format!("{} -c:v libx264 -bf 0 slow.ts", counter("25", 2.0)));
    shop.ffmpeg(&format!("{} -c:v libx264 -bf 0 -output_ts_offset 2 fast.ts", counter("50", 3.0)));
    let moved = "-mpegts_start_pid 512 -tables_version 1 -output_ts_offset 2";
    shop.ffmpeg(&format!("{} -c:v libx264 -bf 0 {moved} moved.ts", counter("50", 3.0)));
    let expected = Vec::from_iter((0..50).map(|frame| 40 * frame).chain((0..150).map(|frame| 2000 + 20 * frame)));
    for second in ["fast.ts", "moved.ts"] {
        shop.write("in.ts", [shop.read("slow.ts"), shop.read(second)].concat());
        shop.encode("in.ts -o out.mkv").succeeds();
        assert_eq!(Vec::from_iter(by_ffmpeg(&shop, "out.mkv").iter().map(|frame| frame.0)), expected, "{second}");
    }
}

#[test]
fn real_edit_lists_and_overlapping_fragments_give_the_frames_that_ffmpeg_gives() {
    let (Some(shop), Some(folder)) = (shop(), needs::data("mp4")) else { return };
    for name in ["frag_overlap", "mov-2elist-elist1-ends-bframe", "mov-3elist", "extradata-reload-multi-stsd"] {
        let name = format!("{name}.mp4");
        shop.borrow(&folder.join(&name));
        let count = shop.frame_times(&name).len();
        assert_eq!(read(&shop, &name).len(), count, "{name}");
        shop.encode(&format!("{name} --scale 64x48 -o out.mkv")).succeeds();
        assert_eq!(shop.frame_times("out.mkv").len(), count, "{name}");
    }
}

#[test]
fn a_jump_of_two_hours_adds_no_frames() {
    let Some(shop) = shop() else { return };
    let jump = "setpts='PTS+gte(N,100)*7200/TB' -fps_mode passthrough";
    shop.ffmpeg(&format!("{},{jump} -c:v libx264 -g 10 -qp 4 jump.mkv", counter("25", 8.0)));
    shop.encode("jump.mkv -o out.mp4").succeeds();
    for name in ["jump.mkv", "out.mp4"] {
        let frames = read(&shop, name);
        assert_eq!((frames.len(), frames[99].0, frames[100].0), (200, 3960, 7_204_000), "{name}");
    }
}

/// Writes frames 0 to 19 of a counter, apart from `lost`, into `folder` under the names that `name` gives.
fn write_images(shop: &Workshop, folder: &str, lost: usize, name: impl Fn(usize) -> String) {
    shop.write(&format!("{folder}/.keep"), "");
    shop.ffmpeg(&format!("{} -start_number 0 {folder}/n%d.png", counter("20", 1.0)));
    for frame in 0..20 {
        let file = shop.at(&format!("{folder}/n{frame}.png"));
        match frame == lost {
            true => std::fs::remove_file(file).unwrap(),
            false => std::fs::rename(&file, file.with_file_name(name(frame) + ".png")).unwrap(),
        }
    }
}

#[test]
fn images_that_are_named_by_time_are_paired_by_it_and_keep_it() {
    let Some(shop) = shop() else { return };
    let captured = |view: u64, frame: usize| {
        Duration::new(1_700_000_000, 0) + Duration::from_micros(50_000 * frame as u64 + 1500 * view)
    };
    let in_seconds: fn(Duration) -> String = |time| format!("{}.{:06}", time.as_secs(), time.subsec_micros());
    for (index, name) in [in_seconds, |time| time.as_nanos().to_string()].into_iter().enumerate() {
        write_images(&shop, &format!("left{index}"), 3, |frame| name(captured(0, frame)));
        write_images(&shop, &format!("right{index}"), 15, |frame| name(captured(1, frame)));
        let (_, warnings) = shop.encode(&format!("left{index} right{index} -o out.mkv")).ends_with(0);
        assert!(warnings.contains("is missing 1 frame at 20"), "{warnings}");
        assert!(shop.polyview("info out.mkv").succeeds().contains("20/1 fps, 20 frames"));
        // The times also survive a second encode, and a container without timestamps.
        shop.encode("out.mkv -o again.264").succeeds();
        for output in ["out.mkv", "again.264"] {
            for (number, frame) in Reader::open(shop.at(output)).unwrap().map(Result::unwrap).enumerate() {
                let repeated = [number == 3, number == 15];
                let sources = repeated.map(|is_repeat| number - usize::from(is_repeat));
                assert_eq!((&frame.repeated[..], frame.has_camera_clock), (&repeated[..], true), "{output}");
                assert_eq!(frame.capture_times, [Some(captured(0, sources[0])), Some(captured(1, sources[1]))]);
                assert_eq!(shown(frame).1, sources, "{output}");
            }
        }
    }
}

/// Writes a rig of one view, and returns the number that each frame's picture and depth map show.
fn with_depth(shop: &Workshop, video: &str, depth: &str) -> Vec<(usize, u8)> {
    let camera = "k = [[32, 0, 16], [0, 32, 16], [0, 0, 1]]\nr = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\nt = [0, 0, 0]";
    shop.write(
        "rig.toml",
        format!("[[view]]\nvideo = '{video}'\ndepth = '{depth}'\nz_near = 1\nz_far = 9\n{camera}\n"),
    );
    let frames = Reader::open(shop.at("rig.toml")).unwrap().map(Result::unwrap);
    frames.map(|frame| (shown(frame.clone()).1[0], frame.depths[0].as_ref().unwrap().samples()[0])).collect()
}

#[test]
fn depth_is_paired_by_number_or_time_despite_gaps_and_a_late_start() {
    let Some(shop) = shop() else { return };
    let names: [fn(usize) -> String; 2] =
        [|frame| format!("{frame:03}"), |frame| format!("1700000000.{:02}", 5 * frame)];
    for (index, name) in names.into_iter().enumerate() {
        let [colour, depth, whole] = ["colour", "depth", "whole"].map(|folder| format!("{folder}{index}"));
        write_images(&shop, &colour, 3, name);
        write_images(&shop, &depth, 15, name);
        write_images(&shop, &whole, 99, name);
        let clean = with_depth(&shop, &whole, &whole);
        let found = with_depth(&shop, &colour, &depth);
        assert_eq!(found.len(), 19);
        for (number, map) in found {
            assert!(map == clean[number].1 || number == 15 && [clean[14].1, clean[16].1].contains(&map), "{number}");
        }
    }
    let tracks = "-filter_complex [0]split[a][b];[b]select=gte(n\\,2)[c] -map [a] -map [c] -fps_mode passthrough";
    shop.ffmpeg(&format!("{} {tracks} -c:v ffv1 take.mkv", counter("20", 1.0)));
    let expected = Vec::from_iter((0..20).map(|number| (number, 20 + 4 * number.max(2) as u8)));
    assert_eq!(with_depth(&shop, "take.mkv#0", "take.mkv#1"), expected);
}

#[cfg(unix)]
#[test]
fn a_pipe_goes_on_after_it_has_refused_to_go_back() {
    let shop = Workshop::new(Size::new(32, 32), 6);
    shop.run("mkfifo", "pipe").succeeds();
    let (pipe, video) = (shop.at("pipe"), shop.read("cam0.y4m"));
    let feeder = std::thread::spawn(move || std::fs::write(pipe, video).unwrap());
    let mut reader = Reader::open(shop.at("pipe")).unwrap();
    let mut read = |number: u64| {
        reader.seek(number);
        reader.read().map(|frame| frame.unwrap().views.remove(0).unwrap())
    };
    assert!(read(2).unwrap() == shop.clip.view(0)[2]);
    assert!(read(1).unwrap_err().to_string().contains("cannot go back"));
    assert!(read(3).unwrap() == shop.clip.view(0)[3] && read(5).unwrap() == shop.clip.view(0)[5]);
    feeder.join().unwrap();
}

#[test]
fn frames_that_share_a_timestamp_are_all_kept_and_shift_no_others() {
    let Some(shop) = shop() else { return };
    let twice = "settb=1/25,setpts='N-eq(mod(N,10),0)*gt(N,0)' -fps_mode passthrough";
    for (name, coding) in [("h264.mkv", "libx264 -bf 0 -g 10 -qp 4"), ("other.mkv", "ffv1")] {
        shop.ffmpeg(&format!("{},{twice} -c:v {coding} {name}", counter("25", 2.0)));
        shop.encode(&format!("{name} -o out.mkv")).succeeds();
        let time = |frame: i64| if frame > 0 && frame % 10 == 0 { 40 * frame - 39 } else { 40 * frame };
        assert_eq!(by_ffmpeg(&shop, "out.mkv"), Vec::from_iter((0..50).map(time).zip(0..)), "{name}");
    }
}

#[test]
fn one_corrupt_timestamp_shifts_no_later_frame() {
    let Some(shop) = shop() else { return };
    for coding in ["libx264 -qp 4", "mpeg2video -q 2 -bf 2"] {
        shop.ffmpeg(&format!("{} -c:v {coding} in.ts", counter("25", 2.0)));
        let mut bytes = shop.read("in.ts");
        let headers = (0..bytes.len()).filter(|&at| matches!(bytes[at..], [0, 0, 1, 0xe0, _, _, _, 0xc0, ..]));
        // This bit of the PTS is worth six minutes.
        let at = Vec::from_iter(headers)[5] + 10;
        bytes[at] ^= 8;
        shop.write("in.ts", bytes);
        shop.encode("in.ts -o out.mkv").succeeds();
        let frames = by_ffmpeg(&shop, "out.mkv");
        assert_eq!(frames.len(), 50, "{coding}");
        assert_eq!(frames[25..], Vec::from_iter((25..50).map(|frame| (40 * frame as i64, frame))), "{coding}");
    }
}

#[test]
fn fragments_whose_clock_restarts_are_joined() {
    let Some(shop) = shop() else { return };
    shop.ffmpeg(&format!(
        "{} -g 10 -qp 4 -movflags frag_keyframe+empty_moov+default_base_moof+skip_trailer a.mp4",
        counter("25", 1.0)
    ));
    let once = shop.read("a.mp4");
    let fragments = once.windows(4).position(|name| name == b"moof").unwrap() - 4;
    shop.write("twice.mp4", [&once, &once[fragments..]].concat());
    assert_eq!(
        first_view(&read(&shop, "twice.mp4")),
        Vec::from_iter((0..50).map(|frame| (40 * frame as i64, frame % 25)))
    );
}
