//! Audio, subtitles, chapters and tags are copied from the input to the output.

use polyview::Size;

use crate::support::needs;
use crate::support::studio::{counter, seconds};
use crate::support::workshop::Workshop;

const SUBTITLES: &str = "1\n00:00:00,500 --> 00:00:02,500\nfirst\n\n2\n00:00:03,000 --> 00:00:03,500\nsecond\n\n\
    3\n00:00:05,000 --> 00:00:05,500\nthird\n";
const CHAPTERS: &str = ";FFMETADATA1\ntitle=$(a) <film>\n[CHAPTER]\nTIMEBASE=1/1\nSTART=0\nEND=1\ntitle=one\n\
    [CHAPTER]\nTIMEBASE=1/1\nSTART=1\nEND=3\ntitle=two\n[CHAPTER]\nTIMEBASE=1/1\nSTART=3\nEND=5\ntitle=drei ü\n\
    [CHAPTER]\nTIMEBASE=1/1\nSTART=5\nEND=6\ntitle=four\n";

/// Creates `silent.mp4`, and `film.mkv` with two audio tracks, subtitles and chapters. Both last six seconds at 10 fps.
fn shop() -> Option<Workshop> {
    let shop = needs::tools(&["ffmpeg", "ffprobe"]).then(|| Workshop::new(Size::new(32, 32), 1))?;
    shop.write("words.srt", SUBTITLES);
    shop.write("chapters.txt", CHAPTERS);
    shop.ffmpeg(&format!("{} silent.mp4", counter("10", 6.0)));
    shop.ffmpeg(
        "-i silent.mp4 -f lavfi -i anoisesrc=d=6:seed=1 -i words.srt -i chapters.txt -map 0 -map 1 -map 1 -map 2 -map_metadata 3 \
         -c:v copy -c:s srt -c:a:0 ac3 -c:a:1 aac -metadata:s:0 language=fin -metadata:s:1 language=deu -metadata:s:2 language=jpn \
         -metadata:s:3 language=fra film.mkv",
    );
    Some(shop)
}

/// The times of the packets of `streams`, in tenths of a second after the first picture.
fn tenths(shop: &Workshop, file: &str, streams: &str) -> Vec<i64> {
    let start = seconds(&shop.probe(&format!("-show_streams {file}"))["streams"][0]["start_time"]);
    let answer = shop.probe(&format!("-select_streams {streams} -show_packets {file}"));
    // MP4 ends each subtitle with an empty one.
    let packets = answer["packets"].as_array().unwrap().iter().filter(|packet| packet["size"] != "2");
    packets.map(|packet| (10.0 * (seconds(&packet["pts_time"]) - start)).round() as i64).collect()
}

#[test]
fn every_track_is_copied_from_the_first_input_that_has_it() {
    let Some(shop) = shop() else { return };
    for (output, subtitles) in [("out.mkv", "subrip"), ("out.mp4", "mov_text")] {
        shop.encode(&format!("silent.mp4 film.mkv -o {output}")).succeeds();
        let expected = ["h264,fin", "ac3,deu", "aac,jpn", &format!("{subtitles},fra")];
        assert_eq!(shop.streams(output, "stream=codec_name:stream_tags=language:stream_side_data="), expected);
        let [mut ours, mut theirs] = [output, "film.mkv"].map(|file| shop.audio_packets(file));
        ours.sort();
        theirs.sort();
        assert_eq!(ours, theirs);
        assert_eq!(tenths(&shop, output, "s"), [5, 30, 50]);
        assert_eq!(shop.streams(output, "chapter_tags=title"), ["one", "two", "drei ü", "four"]);
        assert_eq!(shop.probe(&format!("-show_format {output}"))["format"]["tags"]["title"], "$(a) <film>");
    }
    let (_, notices) = shop.encode("out.mp4 -o again.mkv").ends_with(0);
    assert!(notices.contains("stored as srt") && tenths(&shop, "again.mkv", "s") == [5, 30, 50], "{notices}");
    shop.shell("$POLYVIEW encode film.mkv --container mkv -o - | cat > piped.mkv").succeeds();
    assert!(
        shop.audio_packets("piped.mkv").len() == shop.audio_packets("film.mkv").len()
            && shop.streams("piped.mkv", "chapter=id").len() == 4
    );

    let (_, notices) = shop.encode("film.mkv -o out.264").ends_with(0);
    assert!(
        ["audio track 1 (ac3, deu)", "subtitle track 3", "chapters"].iter().all(|lost| notices.contains(lost)),
        "{notices}"
    );
    let (_, notices) = shop.encode("film.mkv --fps 25 -o fast.mkv").ends_with(0);
    assert!(
        notices.contains("--fps changes its speed") && shop.streams("fast.mkv", "stream=codec_name") == ["h264"],
        "{notices}"
    );
}

#[test]
fn tracks_follow_seek_and_frames() {
    let Some(shop) = shop() else { return };
    shop.ffmpeg("-i silent.mp4 -frames:v 40 short.y4m");
    for (output, subtitles) in [("out.mkv", &[0, 10][..]), ("out.mp4", &[10])] {
        for words in ["film.mkv --frames 20", "film.mkv short.y4m --shortest"] {
            shop.encode(&format!("{words} --seek 20 -o {output}")).succeeds();
            let audio = tenths(&shop, output, "a:0");
            assert_eq!((audio[0], audio[audio.len() - 1]), (0, 20), "{words} {output}");
            assert_eq!(tenths(&shop, output, "s"), subtitles);
            assert_eq!(shop.streams(output, "chapter_tags=title"), ["two", "drei ü"]);
        }
        shop.encode(&format!("film.mkv --seek 25 --frames 7 -o {output}")).succeeds();
        assert_eq!(shop.streams(output, "format=duration"), ["0.700000"]);
    }
}

#[test]
fn audio_hidden_by_an_edit_list_does_not_delay_the_video() {
    let Some(shop) = shop() else { return };
    shop.ffmpeg("-i silent.mp4 -f lavfi -i sine=d=6 -c:v copy whole.mp4");
    shop.ffmpeg("-ss 4 -i whole.mp4 -c copy cut.mp4");
    for (input, length) in [("whole.mp4", 6.0), ("cut.mp4", 2.0)] {
        shop.encode(&format!("{input} -o out.mkv")).succeeds();
        let answer = shop.probe("-show_streams -show_format out.mkv");
        assert_eq!(seconds(&answer["streams"][0]["start_time"]), 0.0);
        assert!((seconds(&answer["format"]["duration"]) - length).abs() < 0.05, "{answer}");
    }
}

#[test]
fn the_audio_can_be_replaced_or_left_out() {
    let Some(shop) = shop() else { return };
    shop.ffmpeg("-f lavfi -i anoisesrc=d=6:seed=2 -c:a pcm_s24le other.wav");
    let samples = |file: &str| shop.ffmpeg(&format!("-i {file} -map 0:a -c:a pcm_s24le -f md5 -"));
    for output in ["out.mkv", "out.mp4"] {
        shop.encode(&format!("film.mkv --audio other.wav -o {output}")).succeeds();
        assert_eq!(shop.streams(output, "stream=codec_type:stream_side_data="), ["video", "audio", "subtitle"]);
        assert_eq!(samples(output), samples("other.wav"));
    }
    shop.encode("film.mkv --no-audio -o out.mkv").succeeds();
    assert_eq!(shop.streams("out.mkv", "stream=codec_type"), ["video", "subtitle"]);
    assert!(shop.encode("film.mkv --audio silent.mp4 -o x.mkv").fails_with(1).contains("silent.mp4: has no audio"));
    assert!(shop.encode("film.mkv --audio other.wav -o x.264").fails_with(2).contains("--audio"));

    shop.ffmpeg("-i silent.mp4 -i other.wav -c:v copy -c:a pcm_bluray disc.m2ts");
    shop.encode("disc.m2ts -o out.mkv").succeeds();
    assert_eq!(samples("out.mkv"), samples("disc.m2ts"));
}

#[test]
fn a_flash_and_a_click_are_in_sync_after_ten_minutes() {
    let Some(shop) = shop() else { return };
    let click = "-f lavfi -i aevalsrc='gte(t,598)*lt(t,598.2)*sin(3000*t)':s=8000:d=600";
    let flash = "geq=lum='16+200*gte(T,598)*lt(T,598.3)':cb=128:cr=128";
    let clips = [
        ("r=24000/1001:d=600", "steady.mkv", "out.mp4", 24.0),
        ("r=15:d=520,settb=1/90000,setpts='if(lt(N,2400),N/10,240+(N-2400)/15)/TB'", "varying.mp4", "out.mkv", 15.0),
        ("r=15:d=600.4,settb=1/90000,setpts='if(lt(N,900),N/15,60+(N-900)/15.01)/TB'", "drifting.mkv", "out.mkv", 15.0),
    ];
    for (frames, input, output, rate) in clips {
        let video = "-preset ultrafast -fps_mode passthrough -enc_time_base:v 1/90000";
        shop.ffmpeg(&format!("-f lavfi -i color=s=16x16:{frames},{flash} {click} {video} -c:a aac {input}"));
        shop.polyview(&format!("encode {input} --preset fast --backend simd -o {output}")).succeeds();
        let flash_after_click = |file: &str| {
            let log = shop
                .run("ffmpeg", &format!("-copyts -i {file} -vf blackdetect -af silencedetect=-20dB -f null -"))
                .ends_with(0)
                .1;
            let first =
                |key: &str| log.split(key).nth(1).unwrap().split_whitespace().next().unwrap().parse::<f64>().unwrap();
            assert!(first("black_end:") > 597.0);
            first("black_end:") - first("silence_end:")
        };
        // In the input too, the flash waits for a frame.
        let slip = (flash_after_click(output) - flash_after_click(input)) * rate;
        assert!(slip.abs() < 0.7, "{input}: {slip} frames");
        assert_eq!(shop.audio_packets(output), shop.audio_packets(input));
    }
}

#[test]
fn hdr_and_spherical_tags_are_copied() {
    let Some((shop, plaza)) = shop().zip(needs::data("footage/plaza.mp4")) else { return };
    let light = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50):max-cll=900,300";
    let colour = "-pix_fmt yuv420p10le -color_primaries bt2020 -color_trc smpte2084 -colorspace bt2020nc";
    shop.ffmpeg(&format!("-i silent.mp4 -t 1 -s 64x64 {colour} -c:v libx265 -x265-params log-level=0:{light} hdr.mp4"));
    let light = light.replace("master-", "mastering-").replace("max-cll", "cll");
    shop.ffmpeg(&format!("-i hdr.mp4 {colour} -c:v libx264 -x264-params {light} hdr.ts"));
    for (input, output) in
        [("hdr.ts", "a.mkv"), ("hdr.mp4", "a.mkv"), ("a.mkv", "b.mp4"), ("decoded/rig.toml", "c.mkv")]
    {
        let (_, notices) = shop.encode(&format!("{input} -o {output}")).ends_with(0);
        assert_eq!(notices.contains("stays HDR (PQ), but in 8 bits"), input.starts_with("hdr"), "{notices}");
        let said = shop.probe(&format!("-show_streams {output}")).to_string();
        let expected = ["smpte2084", "bt2020nc", "\"max_content\":900", "\"max_average\":300", "Mastering display"];
        assert!(expected.iter().all(|tag| said.contains(tag)), "{said}");
        shop.decoded(output);
    }
    assert!(
        shop.encode("silent.mp4 hdr.mp4 -o x.mkv")
            .fails_with(1)
            .contains("hdr.mp4: has HDR (PQ), but silent.mp4 has standard")
    );

    shop.borrow(&plaza);
    for (input, output) in
        [("plaza.mp4", "a.mkv"), ("a.mkv --format tab", "b.mp4"), ("plaza.mp4 --format sbs", "c.mp4")]
    {
        let (_, notices) = shop.encode(&format!("{input} --preset fast --frames 2 -o {output}")).ends_with(0);
        assert_eq!(notices.contains("data track 2 (camm)"), input.starts_with("plaza"), "{notices}");
        assert!(shop.probe(&format!("-show_streams {output}")).to_string().contains("equirectangular"), "{output}");
        assert!(shop.decoded(output).iter().map(|view| view[0].size()).eq([Size::new(1072, 752); 2]));
    }
    let mesh = |file: &str| shop.read(file).windows(200).find(|bytes| bytes.starts_with(b"mshp")).unwrap().to_vec();
    assert_eq!(mesh("c.mp4"), mesh("plaza.mp4"));
}

#[test]
fn a_killed_ffmpeg_is_an_error_with_its_cause() {
    let Some(shop) = shop().filter(|_| cfg!(unix)) else { return };
    for (end, cause) in [
        ("kill -9 $$", "the ffmpeg that copies the audio and subtitles was stopped (signal: 9"),
        ("exit 255", "was stopped (exit status: 255)"),
        ("echo Error writing trailer: No space left on device >&2; exit 0", "No space left on device"),
    ] {
        // The stand-in fails in every copy, or only in the trials that follow MP4's refusal of the subtitles.
        for (option, output) in [("-map_chapters", "out.mkv"), ("-frames", "out.mp4")] {
            shop.write("stand-in", format!("#!/bin/sh\ncase \"$*\" in *{option}*) {end};; esac\nexec ffmpeg \"$@\"\n"));
            shop.run("chmod", "+x stand-in").succeeds();
            let message = shop.encode(&format!("film.mkv --ffmpeg ./stand-in -o {output}")).fails_with(1);
            assert!(message.contains(cause) && !message.contains("leaves out"), "{message}");
            assert!(!shop.at(output).exists());
        }
    }
}

#[test]
fn audio_from_a_named_pipe_is_refused() {
    let Some(shop) = shop().filter(|_| cfg!(unix)) else { return };
    shop.run("mkfifo", "pipe.wav").succeeds();
    let message = shop.encode("silent.mp4 --audio pipe.wav -o out.mkv").fails_with(2);
    assert!(message.contains("pipe.wav: is a pipe, but --audio needs a file"), "{message}");
}
