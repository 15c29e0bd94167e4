//! Reading both eyes from every container, and writing containers as other programs expect them.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

use polyview::internal::io::{Select, Stream};
use polyview::{Picture, Psnr, Size};

use crate::support::needs;
use crate::support::peers::{self, assert_same, read_y4m};
use crate::support::studio::checksum;
use crate::support::workshop::Workshop;

const SIZE: Size = Size::new(128, 72);

/// Creates a workshop with `m.mkv`, which has 40 frames and a keyframe every 8. Also returns its decoded frames.
fn stereo(tools: &[&str]) -> Option<(Workshop, Vec<Vec<Picture>>)> {
    let shop = needs::tools(tools).then(|| Workshop::new(SIZE, 40))?;
    shop.encode("cam0.y4m cam1.y4m --keyint 8 -o m.mkv").succeeds();
    let views = shop.decoded("m.mkv");
    Some((shop, views))
}

fn is_like(found: &[Vec<Picture>], expected: [&Vec<Picture>; 2]) -> bool {
    let is_near = |(a, b): (&Picture, &Picture)| Psnr::between(a, b).is_some_and(|psnr| psnr.y > 32.0);
    found.len() == 2
        && found.iter().zip(expected).all(|(own, other)| own.len() == other.len() && own.iter().zip(other).all(is_near))
}

#[test]
fn discs_and_pairs_match_their_checksums() {
    let Some(list) = needs::data("films/md5.tsv") else { return };
    let (shop, text) = (Workshop::new(SIZE, 1), std::fs::read_to_string(&list).unwrap());
    shop.borrow(&list.with_file_name("pair.mvc"));
    assert_eq!(text.lines().count(), 4);
    for (name, expected) in text.lines().skip(1).map(|line| line.split_once('\t').unwrap()) {
        shop.borrow(&list.with_file_name(name));
        let input = format!("{name} {}", if name == "pair.264" { "--dependent=pair.mvc" } else { "" });
        shop.polyview(&format!("decode {input} -o out")).succeeds();
        let views = [0, 1].map(|view| read_y4m(&shop.at(&format!("out/view{view}.y4m"))));
        assert_eq!(views.each_ref().map(|view| checksum(view)).join(","), expected, "{name}");
        assert!(shop.polyview(&format!("info {input}")).succeeds().starts_with("MVC, "));
        let report = shop.polyview(&format!("check {input}")).into_command().output().unwrap().stdout;
        assert!(String::from_utf8_lossy(&report).contains(&format!("2 views, {} pictures", views[0].len())), "{name}");
        let last = views[0].len() - 2;
        let (again, _) = shop.result(&format!("{input} --preset fast --seek {last}"));
        assert!(is_like(&again, [&views[0][last..].to_vec(), &views[1][last..].to_vec()]), "{name}");
    }
    assert!(shop.polyview("decode pair.mvc -o out").fails_with(1).contains("only a dependent view"));
    assert!(shop.polyview("info disc.m2ts --dependent pair.mvc").fails_with(1).contains("the base view alone"));
}

#[test]
fn mvc_is_read_from_the_containers_of_other_muxers() {
    let Some((shop, views)) = stereo(&["ffmpeg", "mkvmerge"]) else { return };
    shop.encode("cam0.y4m cam1.y4m --keyint 8 -o m.mp4").succeeds();
    shop.encode("cam0.y4m cam1.y4m --keyint 8 -o base.264 --dependent right.mvc").succeeds();
    let copies = ["a.m2ts", "a.ts", "a.mp4", "a.mov", "-movflags frag_keyframe+empty_moov b.mp4"];
    copies.iter().for_each(|output| _ = shop.ffmpeg(&format!("-i m.mkv -c copy {output}")));
    shop.run("mkvmerge", "-q -o zlib.mkv --compression 0:zlib --engage no_simpleblocks --no-cues m.mkv").succeeds();
    for name in ["m.mp4", "a.m2ts", "a.ts", "a.mp4", "a.mov", "b.mp4", "zlib.mkv"] {
        assert!(shop.decoded(name) == views, "{name}");
        assert!(is_like(&shop.result(name).0, [&views[0], &views[1]]), "{name}");
        shop.polyview(&format!("decode {name} --seek 27 --frames 3 -o part")).succeeds();
        assert_same(&read_y4m(&shop.at("part/view1.y4m")), &views[1][27..30], name);
    }
    shop.shell("for f in a.ts m.mp4; do cat $f | $POLYVIEW decode - --seek 27 --views 1 -o $f.y4m || exit 1; done")
        .succeeds();
    assert_same(&read_y4m(&shop.at("a.ts.y4m")), &views[1][27..], "a pipe");
    assert_eq!(shop.read("a.ts.y4m"), shop.read("m.mp4.y4m"));
    assert!(is_like(&shop.result("base.264 --dependent=right.mvc").0, [&views[0], &views[1]]));
    let (alone, notices) = shop.result("base.264");
    assert!(alone.len() == 1 && notices.contains("--dependent"), "{notices}");
    assert!(shop.polyview("decode m.mkv --seek 40 -o x.y4m").fails_with(1).contains("has 40 frames"));
}

#[test]
fn matroska_may_be_laced_stripped_and_in_any_order() {
    let Some((shop, views)) = stereo(&[]) else { return };
    let element = |id: &[u8], content: &[u8]| [id, &(1 << 56 | content.len() as u64).to_be_bytes(), content].concat();
    let mut stream = Stream::open(&shop.at("m.mkv"), Select::Views, &Default::default()).unwrap();
    let frames = Vec::from_iter(std::iter::from_fn(|| stream.read().unwrap()).map(|block| {
        let starts = Vec::from_iter(
            (0..block.data.len()).filter(|&at| block.data[at..].starts_with(&[0, 0, 0, 1])).chain([block.data.len()]),
        );
        let units = starts.windows(2).map(|pair| &block.data[pair[0] + 4..pair[1]]);
        // The first byte of each frame is 0, and is stripped.
        Vec::from_iter(units.flat_map(|unit| [&(unit.len() as u32).to_be_bytes(), unit].concat()).skip(1))
    }));
    let lace = |(index, three): (usize, &[Vec<u8>])| {
        let sizes = three[..three.len() - 1].iter().map(Vec::len);
        let (flags, sizes): (u8, Vec<u8>) = match index % 2 {
            0 => (2, sizes.flat_map(|size| [vec![255; size / 255], vec![(size % 255) as u8]].concat()).collect()),
            _ => {
                let previous = [0x7ff_ffff].into_iter().chain(three.iter().map(Vec::len));
                (
                    6,
                    sizes
                        .zip(previous)
                        .flat_map(|(size, last)| ((1 << 28 | (size + 0x7ff_ffff - last)) as u32).to_be_bytes())
                        .collect(),
                )
            }
        };
        let head = [&[0x81][..], &(120 * index as u16).to_be_bytes(), &[flags, three.len() as u8 - 1]].concat();
        element(&[0xa3], &[head, sizes, three.concat()].concat())
    };
    let cluster = element(
        b"\x1f\x43\xb6\x75",
        &[element(&[0xe7], &[0]), frames.chunks(3).enumerate().flat_map(lace).collect()].concat(),
    );
    let stripping = element(b"\x50\x34", &[element(b"\x42\x54", &[3]), element(b"\x42\x55", &[0])].concat());
    let entry = [
        element(&[0xd7], &[1]),
        element(&[0x83], &[1]),
        element(&[0x86], b"V_MPEG4/ISO/AVC"),
        element(b"\x23\xe3\x83", &40_000_000u32.to_be_bytes()),
        element(b"\x63\xa2", &[1, 100, 0, 30, 0xff, 0xe0, 0]),
        element(b"\x6d\x80", &element(b"\x62\x40", &stripping)),
    ];
    let tracks = element(b"\x16\x54\xae\x6b", &element(&[0xae], &entry.concat()));
    shop.write(
        "odd.mkv",
        [element(b"\x1a\x45\xdf\xa3", &[]), element(b"\x18\x53\x80\x67", &[cluster, tracks].concat())].concat(),
    );
    assert!(shop.decoded("odd.mkv") == views);
}

#[test]
fn damage_to_matroska_costs_no_more_than_its_cluster() {
    let Some((shop, views)) = stereo(&[]) else { return };
    let whole = shop.read("m.mkv");
    let cluster = (0..whole.len()).filter(|&at| whole[at..].starts_with(b"\x1f\x43\xb6\x75")).nth(1).unwrap();
    let block = cluster + whole[cluster..].windows(4).position(|bytes| bytes[0] == 0xa3 && bytes[3] == 0x81).unwrap();
    for (at, flip) in [(block, 0x10), (block + 1, 0x20), (block + 1, 0x40)] {
        let mut bytes = whole.clone();
        bytes[at] ^= flip;
        shop.write("bad.mkv", bytes);
        let (_, notices) = shop.polyview("decode bad.mkv --views 1 -o right.y4m").ends_with(0);
        assert!(notices.contains("bad.mkv: is damaged"), "{notices}");
        assert_same(&read_y4m(&shop.at("right.y4m"))[16..], &views[1][16..], "the later clusters");
        assert!(shop.polyview("decode bad.mkv --strict -o strict.y4m").fails_with(1).contains("corrupt"));
    }
}

#[test]
fn a_container_packet_without_a_picture_counts_as_damage() {
    let Some((shop, _)) = stereo(&["ffmpeg", "ffprobe"]) else { return };
    shop.ffmpeg("-i cam0.y4m -x264-params b-pyramid=0:b-adapt=0 x.mp4");
    let (mut bytes, packets) = (shop.read("x.mp4"), shop.streams("x.mp4", "packet=pos"));
    // Replace a B-frame with filler data.
    bytes[packets[2].parse::<usize>().unwrap() + 4] = 12;
    shop.write("x.mp4", bytes);
    assert_eq!(shop.decoded("x.mp4")[0].len(), 40);
    assert!(shop.polyview("decode x.mp4 --strict -o x.y4m").fails_with(1).contains("holds no picture"));
}

#[test]
fn a_seek_reads_only_the_gop_that_it_needs() {
    let shop = Workshop::new(SIZE, 1);
    shop.polyview("demo -o d --size 96x64 --frames 30").succeeds();
    for name in ["x.mkv", "x.mp4"] {
        // This path does not use ffmpeg.
        shop.with_path(Path::new("none"), &format!("encode d/rig.toml --keyint 6 --backend simd -o {name}")).succeeds();
        shop.with_path(Path::new("none"), &format!("decode {name} -o whole")).succeeds();
        // Corrupt all but the first two frames of the earlier GOPs. --strict would fail if they were decoded.
        let (mut bytes, mut stream) =
            (shop.read(name), Stream::open(&shop.at(name), Select::Views, &Default::default()).unwrap());
        for block in std::iter::from_fn(|| stream.read().unwrap()).take(18).skip(2) {
            let end = &block.data[block.data.len() - 8..];
            let at = bytes.windows(8).position(|window| window == end).unwrap();
            bytes[at..at + 8].fill(0xff);
        }
        shop.write(name, bytes);
        shop.polyview(&format!("decode {name} --strict -o broken")).fails_with(1);
        shop.polyview(&format!("decode {name} --strict --seek 27 --frames 2 -o part")).succeeds();
        for file in ["view0.y4m", "view2.y4m", "depth1.y4m"] {
            assert_same(
                &read_y4m(&shop.at(&format!("part/{file}"))),
                &read_y4m(&shop.at(&format!("whole/{file}")))[27..29],
                file,
            );
        }
    }
}

#[test]
fn every_format_of_ours_keeps_its_rate_and_views_when_it_is_encoded_again() {
    let shop = Workshop::new(SIZE, 4);
    for (format, name) in
        ["mvc", "avc", "half-tab"].into_iter().flat_map(|format| ["x.264", "x.mkv", "x.mp4"].map(|name| (format, name)))
    {
        shop.encode(&format!("cam0.y4m cam1.y4m --fps 30000/1001 --format {format} -o {name}")).succeeds();
        let (views, notices) = shop.result(name);
        assert!(views.len() == 2 && views[1].len() == 4 && notices.is_empty(), "{format} {name}: {notices}");
        assert!(shop.polyview("info result.264").succeeds().contains("30000/1001 fps"), "{format} {name}");
    }
}

#[test]
fn cameras_and_depth_survive_encoding_again() {
    let shop = Workshop::new(SIZE, 1);
    shop.polyview("demo -o d --size 96x64 --frames 3").succeeds();
    for words in ["d/rig.toml -o x.mp4", "x.mp4 -o y.mkv"] {
        shop.encode(words).succeeds();
    }
    for name in ["x.mp4", "y.mkv"] {
        shop.polyview(&format!("decode {name} -o {name}.d")).succeeds();
    }
    assert_eq!(shop.read("x.mp4.d/rig.toml"), shop.read("y.mkv.d/rig.toml"));
    let [first, second] = ["x.mp4.d/depth2.y4m", "y.mkv.d/depth2.y4m"].map(|name| read_y4m(&shop.at(name)));
    assert!(Psnr::between(&first[2], &second[2]).unwrap().y > 35.0);
}

#[test]
fn stereo_tags_are_obeyed() {
    let Some((shop, views)) = stereo(&["ffmpeg", "ffprobe", "mkvmerge", "mkvpropedit"]) else { return };
    let [left, right] = [&views[0], &views[1]];
    let eye = || {
        String::from_utf8_lossy(&shop.read("decoded/view0.y4m")[10..32])
            .split(' ')
            .filter(|tag| tag.starts_with(['W', 'H', 'A']))
            .collect::<String>()
    };
    for (stack, mode, eyes) in [
        ("hstack", 1, [left, right]),
        ("hstack", 11, [right, left]),
        ("vstack", 3, [left, right]),
        ("vstack", 2, [right, left]),
    ] {
        shop.ffmpeg(&format!("-i cam0.y4m -i cam1.y4m -filter_complex {stack},setsar=1 -qp 10 p.mp4"));
        shop.run("mkvmerge", &format!("-q -o t.mkv --stereo-mode 0:{mode} p.mp4")).succeeds();
        assert!(is_like(&shop.result("t.mkv").0, eyes) && eye() == "W128H72A1:1", "{mode}: {}", eye());
        assert!(
            is_like(&shop.decoded("t.mkv"), eyes) && is_like(&shop.result("t.mkv --swap-eyes").0, [eyes[1], eyes[0]]),
            "{mode}"
        );
        assert_eq!(shop.result("t.mkv --packed none").0.len(), 1);
    }
    shop.ffmpeg("-i cam0.y4m -vf setsar=1 p.mp4");
    shop.ffmpeg("-i cam0.y4m -vf setsar=1 -c:v libx264 -x264-params frame-packing=3 sei.ts");
    shop.run("mkvmerge", "-q -o t.mkv --stereo-mode 0:1 p.mp4").succeeds();
    for words in ["t.mkv", "t.mkv --packed half-sbs", "sei.ts"] {
        assert!(shop.result(words).0.len() == 2 && eye() == "W64H72A2:1", "{words}: {}", eye());
    }
    shop.run("mkvpropedit", "-q m.mkv -e track:1 -s stereo-mode=14").succeeds();
    assert!(shop.decoded("m.mkv") == [right.clone(), left.clone()] && is_like(&shop.result("m.mkv").0, [right, left]));
    shop.polyview("decode m.mkv --views 0 -o one.y4m").succeeds();
    assert_same(&read_y4m(&shop.at("one.y4m")), right, "view 0");
}

#[test]
fn other_programs_read_our_files_as_intended() {
    let Some((shop, _)) = stereo(&["ffmpeg", "ffprobe", "mkvinfo", "mediainfo"]) else { return };
    let formats = [
        ("mvc", "128,72", "", "Stereo High"),
        ("half-sbs", "128,72", "side by side", "Side by Side (left eye first)"),
        ("sbs", "256,72", "side by side", "Side by Side (left eye first)"),
        ("half-tab", "128,72", "top and bottom", "Top-Bottom (left eye first)"),
        ("tab", "128,144", "top and bottom", "Top-Bottom (left eye first)"),
    ];
    for (format, size, layout, in_mediainfo) in formats {
        for name in ["x.mkv", "x.mp4"] {
            shop.encode(&format!("m.mkv --format {format} --gop 8 -o {name}")).succeeds();
            let said = shop
                .streams(name, "stream=width,height,avg_frame_rate:stream_side_data=type:format=duration")
                .join(" ");
            assert!(
                said.starts_with(&format!("{size},25/1")) && said.contains(layout) && said.ends_with("1.600000"),
                "{said}"
            );
            let report = shop.run("mediainfo", name).succeeds();
            assert!(
                report.contains("25.000 FPS") && (report.contains(in_mediainfo) || name == "x.mp4" && format != "mvc"),
                "{report}"
            );
            shop.ffmpeg(&format!("-i {name} -fps_mode passthrough theirs.y4m"));
            shop.polyview(&format!("decode {name} --packed none --views 0 -o ours.y4m")).succeeds();
            assert_same(&read_y4m(&shop.at("ours.y4m")), &read_y4m(&shop.at("theirs.y4m")), name);
            assert_eq!(shop.decoded(name).len(), 2);
        }
        let (listing, bytes) = (shop.run("mkvinfo", "x.mkv").succeeds(), shop.read("x.mp4"));
        assert!(
            listing.contains("Stereo mode")
                && listing.contains("Display width: 128") == ["sbs", "tab"].contains(&format),
            "{listing}"
        );
        let at = |name: &[u8; 4]| bytes.windows(4).position(|window| window == name);
        assert!(at(b"moov") < at(b"mdat") && at(b"mvcC").is_some() == (format == "mvc"));
    }
}

#[test]
fn a_large_array_as_alternate_frames_keeps_its_order() {
    let Some((shop, _)) = stereo(&["ffmpeg"]) else { return };
    for name in ["x.mkv", "x.mp4"] {
        shop.encode(&format!(
            "{} --frames 2 --fps 10 --format avc --grid 6x3 -o {name}",
            "cam0.y4m cam1.y4m ".repeat(9)
        ))
        .succeeds();
        shop.ffmpeg(&format!("-xerror -i {name} theirs.y4m"));
        shop.encode(&format!(
            "{} --frames 2 --fps 10 --format avc --grid 6x3 -o x.264",
            "cam0.y4m cam1.y4m ".repeat(9)
        ))
        .succeeds();
        assert_same(&read_y4m(&shop.at("theirs.y4m")), &peers::ffmpeg(&shop.at("x.264")), name);
        assert!(shop.decoded(name) == shop.decoded("x.264"));
    }
}

#[test]
fn views_of_unequal_size_decode_to_their_own_sizes() {
    let Some(folder) = needs::data("footage/mocap").filter(|_| needs::tools(&["ffmpeg", "ffprobe"])) else { return };
    let shop = Workshop::new(SIZE, 1);
    shop.polyview("encode --preset fast --seek 69 --frames 2 -o take.mkv").arg(folder.join("*.mp4")).succeeds();
    shop.polyview("decode take.mkv --seek 1 --frames 1 -o out").succeeds();
    for (view, width) in [1080, 1080, 1088, 1088].into_iter().enumerate() {
        shop.borrow(&folder.join(format!("cam0{}.mp4", view + 1)));
        shop.ffmpeg(&format!("-i cam0{}.mp4 -vf select=eq(n\\,70) -frames:v 1 true.y4m", view + 1));
        let [ours, truth] = [&format!("out/view{view}.y4m"), "true.y4m"].map(|name| read_y4m(&shop.at(name)).remove(0));
        assert!(ours.size() == Size::new(width, 1920) && Psnr::between(&ours, &truth).unwrap().y > 36.0, "view {view}");
    }
    assert_eq!(shop.streams("take.mkv", "stream=codec_name"), ["h264", "aac"]);
}

#[test]
fn mv_hevc_gives_both_eyes_or_names_the_version_that_would() {
    let Some((video, new)) = needs::data("films/spatial.mov").zip(needs::new_ffmpeg()) else { return };
    let shop = Workshop::new(SIZE, 1);
    shop.borrow(&video);
    shop.with_path(&new, "encode spatial.mov --preset fast --frames 1 -o x.mkv").succeeds();
    let eyes = ["left", "right"].map(|eye| {
        let words = format!("-v error -i spatial.mov -map 0:v:vpos:{eye} -frames:v 1 {eye}.y4m");
        shop.run(new.join("ffmpeg").to_str().unwrap(), &words).succeeds();
        read_y4m(&shop.at(&format!("{eye}.y4m")))
    });
    assert!(is_like(&shop.decoded("x.mkv"), [&eyes[0], &eyes[1]]));
    shop.with_path(&new, "decode spatial.mov --frames 1 --views 1 -o one.y4m").succeeds();
    assert!(read_y4m(&shop.at("one.y4m")) == eyes[1] && eyes[0] != eyes[1]);

    if cfg!(unix) {
        shop.write("old/ffmpeg", "#!/bin/sh\necho ffmpeg version 6.1.1; echo libavcodec 60. 31.102\n");
        shop.run("chmod", "+x old/ffmpeg").succeeds();
        let refusal = shop.with_path(&shop.at("old"), "encode spatial.mov -o y.mkv").fails_with(1);
        assert!(refusal.contains("7.1 or later") && refusal.contains("6.1.1"), "{refusal}");
    }
    shop.run(new.join("ffmpeg").to_str().unwrap(), "-v error -i spatial.mov -c copy raw.hevc").succeeds();
    assert!(shop.polyview("info raw.hevc").fails_with(1).contains("its video is MV-HEVC"));
}

#[test]
fn packed_mp4_plays_in_chromium() {
    let Some((shop, _)) = stereo(&["ffmpeg", "ffprobe", "chromium", "timeout"]) else { return };
    shop.ffmpeg("-f lavfi -i sine=d=1.6 sound.m4a");
    shop.encode("m.mkv --format half-sbs --audio sound.m4a -o x.mp4").succeeds();
    let report = "console.log('RESULT', event.type, videoWidth, videoHeight, Math.round(10 * currentTime), \
        getVideoPlaybackQuality().totalVideoFrames, webkitAudioDecodedByteCount > 0)";
    shop.write(
        "page.html",
        format!(r#"<video src="x.mp4" autoplay muted onended="{report}" onerror="{report}"></video>"#),
    );
    let flags = "120 chromium --headless --no-sandbox --disable-gpu --user-data-dir=profile --enable-logging=stderr \
        --disable-background-networking --no-proxy-server";
    let browser = shop.run("timeout", flags).arg("--host-resolver-rules=MAP * ~NOTFOUND").arg(shop.at("page.html"));
    let mut browser = browser.into_command().stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let result = BufReader::new(browser.stderr.take().unwrap())
        .lines()
        .map_while(Result::ok)
        .find(|line| line.contains("RESULT"));
    shop.shell(&format!("kill {}", browser.id())).succeeds();
    browser.wait().unwrap();
    assert!(result.as_ref().is_some_and(|line| line.contains("RESULT ended 128 72 16 40 true")), "{result:?}");
}
