//! Frames are paired by timestamp, and a clip keeps its duration.

use polyview::Size;

use crate::support::needs;
use crate::support::studio::{counter, numbers, seconds};
use crate::support::workshop::Workshop;

const KEEP_TIMES: &str = "-fps_mode passthrough -enc_time_base 1/90000 -video_track_timescale 90000 -qp 4";

fn shop() -> Option<Workshop> {
    needs::tools(&["ffmpeg", "ffprobe", "mkvmerge"]).then(|| Workshop::new(Size::new(32, 32), 1))
}

/// Encodes with the options in `words`. Returns the frame numbers that each view shows, and the warnings.
fn shown(shop: &Workshop, words: &str) -> (Vec<Vec<usize>>, String) {
    let (views, notices) = shop.result(words);
    (views.iter().map(|view| numbers(view)).collect(), notices)
}

/// Returns the numbers 0 to 39, with each of `lost` replaced by the frame before it.
fn with_gaps(lost: std::ops::Range<usize>) -> Vec<usize> {
    (0..40)
        .map(|frame| if lost.contains(&frame) { lost.start.checked_sub(1).unwrap_or(lost.end) } else { frame })
        .collect()
}

#[test]
fn dropped_frames_are_repeated_and_named() {
    let Some(shop) = shop() else { return };
    for (name, lost) in
        [("l.mp4", "5,8"), ("r.mkv", "30,33"), ("r.ts", "30,33"), ("r.flv", "30,33"), ("late.mkv", "0,2")]
    {
        let filter = format!("select='not(between(n,{lost}))'");
        shop.ffmpeg(&format!("{} -vf {filter} -c:v libx264 {KEEP_TIMES} {name}", counter("20", 2.0)));
    }
    for right in ["r.mkv", "r.ts", "r.flv"] {
        let (views, notices) = shown(&shop, &format!("l.mp4 {right}"));
        assert_eq!(views, [with_gaps(5..9), with_gaps(30..34)], "{right}");
        assert!(
            notices.contains("l.mp4: is missing 4 frames")
                && notices.contains("(5 to 8)")
                && notices.contains("(30 to 33)"),
            "{notices}"
        );
    }
    assert_eq!(numbers(&shop.decoded("l.mp4")[0]), with_gaps(5..9));
    assert_eq!(shown(&shop, "l.mp4 r.mkv --seek 7 --frames 3").0, [[4, 4, 9], [7, 8, 9]]);
    assert_eq!(shown(&shop, "l.mp4 r.mkv --sync order").0[0][4..6], [4, 9]);
    shop.ffmpeg(&format!("{} -frames:v 36 -c:v libx264 {KEEP_TIMES} steady.mkv", counter("20", 2.0)));
    assert!(shop.encode("l.mp4 steady.mkv -o x.264").fails_with(1).contains("--sync order"));
    shop.write("cut.mkv", &shop.read("r.mkv")[..shop.read("r.mkv").len() - 300]);
    assert!(shop.encode("cut.mkv -o x.264").ends_with(0).1.contains("cut.mkv: is cut off"));
    assert!(shop.encode("r.mkv cut.mkv -o x.264").fails_with(1).contains("--shortest"));
    assert_eq!(shown(&shop, "cut.mkv --shortest").0[0][..9], with_gaps(30..34)[..9]);

    let (views, notices) = shown(&shop, "l.mp4 late.mkv");
    assert_eq!(views, [with_gaps(5..9), with_gaps(0..3)]);
    assert!(notices.contains("late.mkv: starts at frame 3") && notices.contains("--offset"), "{notices}");
    assert_eq!(shown(&shop, "r.mkv late.mkv --offset 3,0 --frames 2").0, [[3, 4], [3, 4]]);
}

#[test]
fn numbered_images_are_paired_by_their_numbers() {
    let Some(shop) = shop() else { return };
    for (folder, lost) in [("l", 6), ("r", 31), ("same", 6)] {
        shop.write(&format!("{folder}/.keep"), "");
        shop.ffmpeg(&format!("{} -start_number 0 {folder}/%03d.png", counter("20", 2.0)));
        std::fs::remove_file(shop.at(&format!("{folder}/{lost:03}.png"))).unwrap();
    }
    assert_eq!(shown(&shop, "l r/%03d.png").0, [with_gaps(6..7), with_gaps(31..32)]);
    let (views, notices) = shown(&shop, "l same");
    assert!(views[0].len() == 39 && notices.contains("--sync time keeps them"), "{notices}");
    assert_eq!(shown(&shop, "l same --sync time").0, [with_gaps(6..7), with_gaps(6..7)]);
    let (_, notices) = shop.encode("-o x.264 l/000.png l/001.png r/000.png r/001.png").ends_with(0);
    assert!(notices.contains("quote the patterns"), "{notices}");
}

#[test]
fn a_variable_frame_rate_keeps_every_frame_and_the_length() {
    let Some(shop) = shop() else { return };
    let time = "settb=1/90000,setpts='if(lt(N,120),N/24,5+(N-120)/30)/TB'";
    shop.ffmpeg(&format!("{},{time} {KEEP_TIMES} v.mp4", counter("30", 10.0)));
    shop.ffmpeg("-i v.mp4 -c copy v.mkv");
    for name in ["v.mp4", "v.mkv"] {
        shop.encode(&format!("{name} -o out.mkv")).succeeds();
        assert!((seconds(&shop.probe("-show_format out.mkv")["format"]["duration"]) - 11.0).abs() < 0.04);
        for video in ["out.mkv", name] {
            let mut shown = numbers(&shop.decoded(video)[0]);
            assert!(
                shown.len() == 330 && shop.read("decoded/view0.y4m").starts_with(b"YUV4MPEG2 W32 H32 F30:1 "),
                "{video}"
            );
            shown.dedup();
            assert_eq!(shown, Vec::from_iter((0..300).map(|frame| frame % 50)));
        }
    }
}

#[test]
fn frame_rates_that_differ_only_in_notation_are_equal() {
    let Some(shop) = shop() else { return };
    for (rate, name) in
        [("23.976", "a.y4m"), ("24000/1001", "b.y4m"), ("60000/1001", "c.mp4"), ("10", "slow.y4m"), ("20", "fast.y4m")]
    {
        shop.ffmpeg(&format!("{} {name}", counter(rate, 1.0)));
    }
    shop.ffmpeg("-i c.mp4 -c copy c.mkv");
    for (inputs, rate) in
        [("a.y4m b.y4m", "24000/1001"), ("c.mkv c.mp4", "60000/1001"), ("slow.y4m fast.y4m --sync time", "20/1")]
    {
        let (_, notices) = shop.encode("-o x.264").words(inputs).ends_with(0);
        assert!(
            shop.polyview("info x.264").succeeds().contains(rate) && notices.is_empty() == (rate != "20/1"),
            "{notices}"
        );
    }
    assert_eq!(numbers(&shop.decoded("x.264")[0]), Vec::from_iter((0..20).map(|frame| frame / 2)));
    let refusal = shop.encode("slow.y4m fast.y4m -o x.264").fails_with(1);
    assert!(refusal.contains("--sync time") && refusal.contains("--fps"), "{refusal}");

    shop.run("mkvmerge", "-q -o timed.mkv --default-duration 0:15fps x.264").succeeds();
    assert!(
        shop.decoded("timed.mkv")[1].len() == 20
            && shop.read("decoded/view0.y4m").starts_with(b"YUV4MPEG2 W32 H32 F15:1 ")
    );
    assert!(shop.polyview("info timed.mkv").succeeds().contains("15/1 fps"));
}

#[test]
fn recordings_that_are_joined_lose_no_frame() {
    let Some(shop) = shop() else { return };
    let clip = format!("{} -f lavfi -i sine=d=0.5:r=48000 -c:v libx264 -qp 4 -c:a ac3", counter("20", 1.0));
    shop.ffmpeg(&format!("{clip} one.ts"));
    shop.ffmpeg(&format!("{clip} -output_ts_offset 100 later.ts"));
    shop.write("all.ts", ["one.ts", "one.ts", "later.ts"].map(|name| shop.read(name)).concat());
    let thrice = Vec::from_iter((0..60).map(|frame| frame % 20));
    assert_eq!(numbers(&shop.decoded("all.ts")[0]), thrice);
    for words in ["all.ts", "all.ts --sync order"] {
        shop.encode(&format!("{words} -o out.mkv")).succeeds();
        assert_eq!(numbers(&shop.decoded("out.mkv")[0]), thrice);
        assert_eq!(shop.audio_packets("out.mkv"), shop.audio_packets("all.ts"));
        let packets = shop.probe("-select_streams a -show_packets out.mkv")["packets"].as_array().unwrap().clone();
        let starts =
            packets.iter().step_by(packets.len() / 3).map(|packet| (100.0 * seconds(&packet["pts_time"])).round());
        assert_eq!(Vec::from_iter(starts), [0.0, 100.0, 200.0], "{words}");
    }
}

#[test]
fn a_last_frame_that_is_held_keeps_its_length() {
    let Some(shop) = shop() else { return };
    shop.ffmpeg(&format!("{} -final_delay 300 held.gif", counter("10", 1.0)));
    shop.ffmpeg(&format!("{} -bf 0 -qp 4 flat.264", counter("10", 0.5)));
    shop.write("times.txt", "# timestamp format v2\n0\n100\n200\n300\n400\n1000\n");
    shop.run("mkvmerge", "-q -o held.mkv --timestamps 0:times.txt flat.264").succeeds();
    assert_eq!(shown(&shop, "held.gif").0[0].len(), 39);
    assert_eq!(shown(&shop, "held.mkv").0, [[0, 1, 2, 3, 4, 4, 4, 4, 4, 4]]);
    assert_eq!(shop.decoded("held.mkv")[0].len(), 10);
}
