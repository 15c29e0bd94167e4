//! Copied tracks stay in step with the video, and keep their channels and metadata. ffmpeg and ffprobe are the judges.

use polyview::Size;

use crate::support::needs;
use crate::support::studio::seconds;
use crate::support::workshop::Workshop;

const OUTPUTS: [&str; 2] = ["out.mkv", "out.mp4"];
const H264: &str = "-c:v libx264 -pix_fmt yuv420p -g 25";

fn shop() -> Option<Workshop> {
    needs::tools(&["ffmpeg", "ffprobe"]).then(|| Workshop::new(Size::new(32, 32), 1))
}

/// ffmpeg's inputs for a clip of `duration` seconds with a flash and a click at second `at`.
fn clip(duration: f64, at: f64) -> String {
    format!(
        "-f lavfi -i color=s=64x64:r=25:d={duration},geq=lum='16+200*between(T,{at},{at}+0.19)':cb=128:cr=128 \
         -f lavfi -i aevalsrc='between(t,{at},{at}+0.2)*sin(3000*t)*0.8':s=48000:d={duration}"
    )
}

/// Asserts that `file` has a flash at each of these `times` and no other, and a click with each flash.
#[track_caller]
fn assert_in_step(shop: &Workshop, file: &str, times: &[f64]) {
    let filters = "-map 0:v:0 -map 0:a:0 -vf blackdetect=d=0.05 -af silencedetect=-20dB:d=0.05";
    let log = shop.run("ffmpeg", &format!("-copyts -i {file} {filters} -f null -")).ends_with(0).1;
    let ends = |key: &str| {
        let number = |rest: &str| rest.split_whitespace().next().unwrap().parse::<f64>().unwrap();
        // The last black and the last silence end with the file.
        Vec::from_iter(log.split(key).skip(1).map(number)).split_last().unwrap().1.to_vec()
    };
    let (flashes, clicks) = (ends("black_end:"), ends("silence_end:"));
    let is_near =
        |a: &[f64], b: &[f64], limit| a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() < limit);
    assert!(is_near(&flashes, times, 0.07) && is_near(&clicks, &flashes, 0.03), "{file}: {flashes:?} {clicks:?}");
}

/// The seconds of audio that `file` decodes to.
fn audio_duration(shop: &Workshop, file: &str) -> f64 {
    shop.ffmpeg(&format!("-i {file} -map 0:a:0 -ac 1 -ar 1000 -f u8 samples"));
    shop.read("samples").len() as f64 / 1000.0
}

fn mp4_box(name: &[u8], content: &[u8]) -> Vec<u8> {
    [&(8 + content.len() as u32).to_be_bytes(), name, content].concat()
}

/// Passes the content of each box at the end of `path` through `change`.
fn rewrite(mut boxes: &[u8], path: &[&str], change: &dyn Fn(&[u8]) -> Vec<u8>) -> Vec<u8> {
    let Some((wanted, path)) = path.split_first() else { return change(boxes) };
    let mut result = Vec::new();
    while let Some(size) = boxes.first_chunk() {
        let whole = boxes.split_off(..u32::from_be_bytes(*size) as usize).unwrap();
        let (name, content) = whole[4..].split_at(4);
        result.extend(if name == wanted.as_bytes() {
            mp4_box(name, &rewrite(content, path, change))
        } else {
            whole.into()
        });
    }
    result
}

/// Gives each track of an MP4 file from ffmpeg these edits: a start in seconds or `None` for a pause, and a duration.
fn with_edits(file: &[u8], edits: &[(Option<f64>, f64)]) -> Vec<u8> {
    rewrite(file, &["moov", "trak"], &|trak| {
        let field = |name: &[u8], offset: usize| {
            let at = trak.windows(4).position(|bytes| bytes == name).unwrap() + offset;
            u32::from_be_bytes(trak[at..at + 4].try_into().unwrap())
        };
        let (timescale, delay) = (f64::from(field(b"mdhd", 16)), field(b"elst", 16));
        let entry = |&(start, duration): &(Option<f64>, f64)| {
            [(duration * 1000.0) as u32, start.map_or(u32::MAX, |start| delay + (start * timescale) as u32), 1 << 16]
        };
        let words = [0, edits.len() as u32].into_iter().chain(edits.iter().flat_map(entry));
        rewrite(trak, &["edts", "elst"], &|_| words.clone().flat_map(u32::to_be_bytes).collect())
    })
}

#[test]
fn audio_from_an_input_follows_its_offset() {
    let Some(shop) = shop() else { return };
    shop.ffmpeg(&format!("{} {H264} -an left.mp4", clip(3.0, 1.0)));
    shop.ffmpeg(&format!("{} {H264} right.mp4", clip(4.44, 2.44)));
    for output in OUTPUTS {
        shop.encode(&format!("left.mp4 right.mp4 --offset 0,36 --audio ./right.mp4 -o {output}")).succeeds();
        assert_in_step(&shop, output, &[1.0]);
    }
}

#[test]
fn every_edit_applies_to_the_audio() {
    let Some(shop) = shop() else { return };
    shop.ffmpeg(&format!("{} {H264} -movie_timescale 1000 whole.mp4", clip(8.0, 6.0)));
    for (edits, options, flashes, duration) in [
        (&[(Some(0.0), 2.0), (Some(5.0), 3.0)][..], "", &[3.0][..], 5.0),
        (&[(Some(0.0), 2.0), (Some(5.0), 3.0)], "--seek 60", &[0.6], 2.6),
        (&[(Some(5.4), 1.0), (Some(1.0), 1.0), (Some(5.0), 2.0)], "", &[0.6, 3.0], 4.0),
        (&[(Some(0.0), 1.0), (None, 2.0), (Some(5.0), 2.0)], "", &[4.0], 3.0),
        (&[(None, 2.0), (Some(5.0), 2.0)], "", &[1.0], 2.0),
    ] {
        shop.write("in.mp4", with_edits(&shop.read("whole.mp4"), edits));
        for output in OUTPUTS {
            shop.encode(&format!("in.mp4 {options} -o {output}")).succeeds();
            assert_in_step(&shop, output, flashes);
            assert!((audio_duration(&shop, output) - duration).abs() < 0.07, "{edits:?} {output}");
        }
    }
}

#[test]
fn every_edit_applies_to_the_subtitles() {
    let Some(shop) = shop() else { return };
    shop.write("words.srt", "1\n00:00:03,000 --> 00:00:04,000\ncut\n\n2\n00:00:06,000 --> 00:00:07,000\nkept\n");
    shop.ffmpeg(&format!("{} -i words.srt {H264} -c:s mov_text -movie_timescale 1000 whole.mp4", clip(8.0, 6.0)));
    shop.write("in.mp4", with_edits(&shop.read("whole.mp4"), &[(Some(0.0), 2.0), (Some(5.0), 3.0)]));
    for output in OUTPUTS {
        shop.encode(&format!("in.mp4 -o {output}")).succeeds();
        let text = shop.ffmpeg(&format!("-i {output} -f srt -"));
        assert!(
            text.contains("00:00:03,000 --> 00:00:04,000") && text.contains("kept") && !text.contains("cut"),
            "{text}"
        );
    }
}

#[test]
fn joined_program_streams_stay_in_step() {
    let Some(shop) = shop() else { return };
    shop.ffmpeg(&format!("{} -c:v mpeg2video -c:a mp2 -f vob a.mpg", clip(4.0, 1.0)));
    shop.ffmpeg(&format!("{} -c:v mpeg2video -c:a mp2 -f vob b.mpg", clip(4.0, 2.0)));
    shop.write("in.mpg", [shop.read("a.mpg"), shop.read("b.mpg")].concat());
    for output in OUTPUTS {
        shop.encode(&format!("in.mpg -o {output}")).succeeds();
        assert_in_step(&shop, output, &[1.0, 6.0]);
    }
}

#[test]
fn audio_runs_on_through_a_pause_in_the_video() {
    let Some(shop) = shop() else { return };
    let video = "color=s=64x64:r=10:d=6,geq=lum='16+200*between(T,4,4.19)':cb=128:cr=128,setpts='PTS+gte(N,30)*660/TB'";
    let audio = "aevalsrc='between(t,664,664.2)*sin(3000*t)':s=8000:d=666";
    shop.ffmpeg(&format!("-f lavfi -i {video} -f lavfi -i {audio} -fps_mode passthrough {H264} -c:a flac in.mkv"));
    for (options, output) in [("", "out.mkv"), ("", "out.mp4"), ("--frames 50", "out.mkv")] {
        shop.encode(&format!("in.mkv {options} -o {output}")).succeeds();
        assert_in_step(&shop, output, &[664.0]);
    }

    // Only about the first 50,000 frames of a Matroska file are searched for gaps before the tracks are copied.
    let video = "color=s=16x16:r=100:d=504,setpts='PTS+gte(N,50300)*600/TB'";
    shop.ffmpeg(&format!(
        "-f lavfi -i {video} -f lavfi -i anullsrc=r=8000:d=1104 -fps_mode passthrough {H264} -c:a flac in.mkv"
    ));
    let (_, warnings) = shop.encode("in.mkv --seek 50250 --frames 100 -o out.mkv").ends_with(0);
    assert!(warnings.contains("its audio and subtitles end after 62 s"), "{warnings}");
}

#[test]
fn only_the_program_of_the_video_is_copied() {
    let Some(shop) = shop() else { return };
    // The other program's clock is an hour behind.
    let inputs = clip(2.0, 1.0).replace("-f lavfi", "-itsoffset 3600 -f lavfi");
    let other = "-f lavfi -i color=s=32x32:d=2 -f lavfi -i sine=d=2";
    let programs = "-map 0 -map 1 -map 2 -map 3 -program st=0:st=1 -program st=2:st=3 -fps_mode passthrough";
    shop.ffmpeg(&format!("{inputs} {other} {programs} {H264} in.ts"));
    for output in OUTPUTS {
        shop.encode(&format!("in.ts -o {output}")).succeeds();
        assert_eq!(shop.streams(output, "stream=codec_type:stream_side_data="), ["video", "audio"]);
        assert_in_step(&shop, output, &[1.0]);
    }
}

#[test]
fn audio_is_followed_to_a_new_pid() {
    let Some(shop) = shop() else { return };
    shop.ffmpeg(&format!("{} {H264} a.ts", clip(2.0, 1.0)));
    shop.ffmpeg(&format!(
        "{} {H264} -mpegts_start_pid 512 -tables_version 1 -output_ts_offset 2.1 b.ts",
        clip(2.0, 1.0)
    ));
    shop.write("in.ts", [shop.read("a.ts"), shop.read("b.ts")].concat());
    shop.encode("in.ts -o out.mkv").succeeds();
    assert_eq!(shop.audio_packets("out.mkv"), [shop.audio_packets("a.ts"), shop.audio_packets("b.ts")].concat());
    assert_in_step(&shop, "out.mkv", &[1.0, 3.02]);
}

#[test]
fn audio_that_starts_late_is_found() {
    let Some(shop) = shop() else { return };
    let late = "-f lavfi -i color=s=32x32:r=5:d=74 -itsoffset 70 -f lavfi -i sine=d=4:r=48000";
    shop.ffmpeg(&format!("{late} {H264} -c:a ac3 in.ts"));
    for output in OUTPUTS {
        shop.encode(&format!("in.ts -o {output}")).succeeds();
        let first = &shop.probe(&format!("-select_streams a -show_packets {output}"))["packets"][0];
        assert!((seconds(&first["pts_time"]) - 70.0).abs() < 0.02, "{first}");
        assert_eq!(shop.audio_packets(output), shop.audio_packets("in.ts"));
    }
}

#[test]
fn uncompressed_audio_keeps_every_sample_and_channel() {
    let Some(shop) = shop() else { return };
    let samples = |file: &str| shop.ffmpeg(&format!("-i {file} -map 0:a -c:a pcm_f64le -f md5 -"));
    for (channels, layout, codec, input) in [
        (8, "7.1", "pcm_bluray", "in.m2ts"),
        (4, "quad", "pcm_s24le", "in.wav"),
        (16, "hexadecagonal", "pcm_s24le", "in.wav"),
        (1, "mono", "pcm_f32le", "in.wav"),
        (2, "stereo", "pcm_s32le", "in.wav"),
    ] {
        let tones = Vec::from_iter((1..=channels).map(|channel| format!("0.5*sin({channel}00*t)"))).join("|");
        shop.ffmpeg(&format!("-f lavfi -i aevalsrc={tones}:c={layout}:s=48000:d=0.5 -c:a {codec} {input}"));
        for output in OUTPUTS {
            shop.encode(&format!("cam0.y4m --audio {input} -o {output}")).succeeds();
            assert_eq!(samples(output), samples(input), "{layout} {output}");
        }
        if (3..=8).contains(&channels) {
            assert_eq!(shop.streams("out.mp4", "stream=channel_layout:stream_side_data="), [layout]);
        }
    }
}

#[test]
fn hdr_metadata_is_found_in_a_clip_that_was_cut() {
    let Some(shop) = shop() else { return };
    let light = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50):max-cll=1000,400";
    let options = format!("log-level=none:keyint=25:repeat-headers=1:colorprim=9:transfer=16:colormatrix=9:{light}");
    shop.ffmpeg(&format!(
        "-f lavfi -i testsrc=s=64x64:d=3 -pix_fmt yuv420p10le -c:v libx265 -x265-params {options} whole.mp4"
    ));
    shop.ffmpeg("-ss 0.5 -i whole.mp4 -c copy cut.mp4");
    shop.ffmpeg("-i whole.mp4 -c copy whole.ts");
    shop.ffmpeg("-i whole.ts -ss 0.4 -copyinkf -c copy cut.ts");
    for input in ["cut.mp4", "cut.ts"] {
        shop.encode(&format!("{input} -o out.mkv")).succeeds();
        let streams = shop.probe("-show_streams out.mkv").to_string();
        assert!(
            streams.contains("\"max_content\":1000") && streams.contains("Mastering display"),
            "{input}: {streams}"
        );
    }
}

#[test]
fn the_tags_of_the_file_are_kept() {
    let Some(shop) = shop() else { return };
    let tags = [
        ("creation_time", "2020-02-29T03:04:05.000000Z"),
        ("location", "+48.8500+002.2900/"),
        ("copyright", "me"),
        ("take", "7"),
    ];
    let options = String::from_iter(tags.map(|(key, value)| format!(" -metadata {key}={value}")));
    shop.ffmpeg(&format!("{} {H264} {options} -movflags use_metadata_tags in.mp4", clip(1.0, 0.5)));
    for (input, output) in [("in.mp4", "a.mp4"), ("a.mp4", "b.mkv"), ("b.mkv", "c.mp4")] {
        shop.encode(&format!("{input} -o {output}")).succeeds();
        let found = shop.probe(&format!("-show_format {output}"))["format"]["tags"].to_string().to_lowercase();
        let has = |(key, value): &(&str, &str)| found.contains(&format!("\"{key}\":\"{value}\"").to_lowercase());
        assert!(tags.iter().all(has), "{output}: {found}");
    }
}

#[test]
fn matroska_keeps_track_names_language_tags_and_ordered_chapters() {
    let Some(shop) = shop().filter(|_| needs::tools(&["mkvmerge", "mkvextract"])) else { return };
    let atom = |start: u32, end: u32, title: &str| {
        format!(
            "<ChapterAtom><ChapterTimeStart>00:00:0{start}</ChapterTimeStart><ChapterTimeEnd>00:00:0{end}</ChapterTimeEnd>\
             <ChapterDisplay><ChapterString>{title}</ChapterString><ChapterLanguage>ger</ChapterLanguage></ChapterDisplay>\
             </ChapterAtom>"
        )
    };
    let edition = format!("<EditionFlagOrdered>1</EditionFlagOrdered>{}{}", atom(3, 5, "first"), atom(0, 1, "second"));
    shop.write(
        "chapters.xml",
        format!("<?xml version='1.0'?><Chapters><EditionEntry>{edition}</EditionEntry></Chapters>"),
    );
    shop.write("words.srt", "1\n00:00:00,500 --> 00:00:01,500\nx\n");
    shop.ffmpeg(&format!("{} {H264} -c:a flac a.mkv", clip(6.0, 4.0)));
    let tracks = "--language 1:es-419 --track-name 1:Latino --track-name 0:Cut a.mkv \
        --language 0:zh-Hant --forced-display-flag 0 words.srt --language 0:zh-Hans words.srt";
    shop.run("mkvmerge", &format!("-q -o in.mkv --chapters chapters.xml {tracks}")).succeeds();
    let described = |file: &str| {
        let answer: serde_json::Value = serde_json::from_str(&shop.run("mkvmerge", "-J").arg(file).succeeds()).unwrap();
        let keys = ["track_name", "language_ietf", "forced_track"];
        let tracks =
            answer["tracks"].as_array().unwrap().iter().map(|track| keys.map(|key| track["properties"][key].clone()));
        (Vec::from_iter(tracks), shop.run("mkvextract", &format!("{file} chapters")).succeeds())
    };
    let (_, warnings) = shop.encode("in.mkv -o out.mkv").ends_with(0);
    assert_eq!(described("out.mkv"), described("in.mkv"));
    assert!(!warnings.contains("playing order"), "{warnings}");
    for words in ["in.mkv -o out.mp4", "in.mkv --seek 10 -o out.mkv"] {
        assert!(shop.encode(words).ends_with(0).1.contains("the playing order that the chapters of in.mkv set"));
    }
}

#[test]
fn ambisonic_audio_keeps_its_tag_in_mp4() {
    let Some(shop) = shop() else { return };
    shop.ffmpeg(&format!("-f lavfi -i color=s=32x32:d=1 -f lavfi -i aevalsrc=sin(999*t)|0|0|0:c=4.0:d=1 {H264} a.mp4"));
    let sa3d = mp4_box(b"SA3D", &[0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 4, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3]);
    let add = |stsd: &[u8]| [&stsd[..8], &rewrite(&stsd[8..], &["mp4a"], &|entry| [entry, &sa3d].concat())].concat();
    shop.write("in.mp4", rewrite(&shop.read("a.mp4"), &["moov", "trak", "mdia", "minf", "stbl", "stsd"], &add));
    shop.encode("in.mp4 -o out.mp4").succeeds();
    assert_eq!(shop.read("out.mp4").windows(sa3d.len()).filter(|bytes| *bytes == sa3d).count(), 1);
    assert_eq!(shop.audio_packets("out.mp4"), shop.audio_packets("in.mp4"));
    assert!(shop.encode("in.mp4 -o out.mkv").ends_with(0).1.contains("as ambisonic"));
}

/// Blu-ray subtitles that show from 0.5 to 2.5 and from 3 to 3.5 seconds.
fn pgs_subtitles() -> Vec<u8> {
    let window = (0x17, vec![1, 0, 0, 8, 0, 8, 0, 8, 0, 2]);
    let palette = (0x14, vec![0, 0, 1, 0xeb, 0x80, 0x80, 0xff]);
    let object = (0x15, vec![0, 0, 0, 0xc0, 0, 0, 14, 0, 8, 0, 2, 0, 0x88, 1, 0, 0, 0, 0x88, 1, 0, 0]);
    let display_set = |(number, ticks): (u8, u32)| {
        let composition = |rest: &[u8]| (0x16, [&[0, 64, 0, 64, 16, 0, number], rest].concat());
        let segments = match number % 2 {
            0 => vec![
                composition(&[0x80, 0, 0, 1, 0, 0, 0, 0, 0, 8, 0, 8]),
                window.clone(),
                palette.clone(),
                object.clone(),
            ],
            _ => vec![composition(&[0; 4]), window.clone()],
        };
        segments.into_iter().chain([(0x80, Vec::new())]).flat_map(move |(kind, content)| {
            [&b"PG"[..], &ticks.to_be_bytes(), &[0, 0, 0, 0, kind, 0, content.len() as u8], &content].concat()
        })
    };
    (0..).zip([45_000, 225_000, 270_000, 315_000]).flat_map(display_set).collect()
}

#[test]
fn a_bitmap_subtitle_that_is_showing_at_the_start_is_kept() {
    let Some(shop) = shop() else { return };
    shop.write("words.sup", pgs_subtitles());
    let tracks = "-copyts -i words.sup -map 0 -map 1 -map 2 -c:a ac3 -c:s copy";
    shop.ffmpeg(&format!("{} {tracks} {H264} in.m2ts", clip(4.0, 3.0)));
    shop.ffmpeg(&format!("{} {H264} -output_ts_offset 100 dub.ts", clip(4.0, 3.0)));
    // With audio from a second transport stream, the subtitles take another route.
    for audio in ["", "--audio dub.ts"] {
        shop.encode(&format!("in.m2ts {audio} --seek 25 -o out.mkv")).succeeds();
        let answer = shop.probe("-select_streams s -show_packets out.mkv");
        let packets = answer["packets"].as_array().unwrap().iter();
        let found =
            packets.map(|packet| format!("{:.1} {}", seconds(&packet["pts_time"]), packet["size"].as_str().unwrap()));
        assert_eq!(Vec::from_iter(found), ["0.0 72", "1.5 30", "2.0 72", "2.5 30"]);
        assert_in_step(&shop, "out.mkv", &[2.0]);
    }
    assert!(shop.encode("in.m2ts -o out.mp4").ends_with(0).1.contains("leaves out: subtitle track 2"));
}
