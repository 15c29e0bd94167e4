//! The files that `encode` writes, and what becomes of them when something goes wrong.

use std::fs;

use polyview::Size;

use crate::support::needs;
use crate::support::peers::{altc264, assert_same, ffmpeg, read_y4m};
use crate::support::workshop::Workshop;

const SIZE: Size = Size::new(48, 32);

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
fn matroska_has_the_layout_that_players_look_for() {
    if !needs::tools(&["ffmpeg", "ffprobe", "mkvinfo", "mkvmerge", "mkvextract", "altc264"]) {
        return;
    }
    let shop = Workshop::new(SIZE, 20);
    let encode = |more: &str| shop.encode("cam0.y4m cam1.y4m --keyint 8").words(more).succeeds();
    for output in ["-o s.264", "-o s.MKV", "-o avc.264 --format avc", "-o avc.mkv --format avc"] {
        encode(output);
    }
    let views = shop.decoded("s.264");
    assert!(shop.decoded("s.MKV") == views);
    assert!(shop.polyview("info s.MKV").succeeds().contains("48x32, 25/1 fps, 20 frames"));

    let info = shop.run("mkvinfo", "--all --abort-on-warnings s.MKV").succeeds();
    for (line, count) in
        [("Stereo mode: 13", 1), ("(mvcC)", 1), ("Duration: 00:00:00.8", 1), ("Simple block", 20), ("Cue time", 3)]
    {
        assert_eq!(info.matches(line).count(), count, "{line}: {info}");
    }
    let identified: serde_json::Value = serde_json::from_str(&shop.run("mkvmerge", "-J s.MKV").succeeds()).unwrap();
    let private = identified["tracks"][0]["properties"]["codec_private_data"].as_str().unwrap();
    let (before, record) = private.split_once(&hex(b"mvcC")).unwrap();
    assert!(before.ends_with(&format!("{:08x}", 4 + record.len() / 2)), "{private}");
    assert!(record.starts_with("0180") && record[8..].starts_with("bf02"), "Stereo High with two SPSs: {record}");
    assert_eq!(hex(&shop.read("s.MKV")).matches(record).count(), 2);

    // ffmpeg keeps to the timestamps here, so wrong ones would repeat or drop frames.
    shop.run("ffmpeg", "-v fatal -i s.MKV base.y4m").succeeds();
    assert_same(&read_y4m(&shop.at("base.y4m")), &views[0], "the base view");
    shop.run("ffmpeg", "-v fatal -y -ss 0.4 -i s.MKV late.y4m").succeeds();
    assert_same(&read_y4m(&shop.at("late.y4m")), &views[0][10..], "after a seek");
    shop.run("ffmpeg", "-v error -i avc.mkv both.y4m").succeeds();
    assert_same(&read_y4m(&shop.at("both.y4m")), &ffmpeg(&shop.at("avc.264")), "alternate frames");
    assert!(shop.decoded("avc.mkv") == shop.decoded("avc.264"));

    shop.run("mkvextract", "s.MKV tracks 0:back.264").succeeds();
    assert!(altc264(&shop.at("back.264"), 2, SIZE) == views);
    shop.run("mkvmerge", "-o remuxed.mkv --engage no_simpleblocks s.MKV").succeeds();
    assert!(shop.decoded("remuxed.mkv") == views);
    shop.run("ffmpeg", "-v error -i cam0.y4m -f lavfi -i sine -shortest -map 1 -map 0 -c:a flac -live 1 foreign.mkv")
        .succeeds();
    shop.run("ffmpeg", "-v error -i foreign.mkv -fps_mode passthrough foreign.y4m").succeeds();
    assert_same(&shop.decoded("foreign.mkv")[0], &read_y4m(&shop.at("foreign.y4m")), "ffmpeg's file");
}

#[test]
fn matroska_carries_depth_and_survives_a_cut() {
    let shop = Workshop::new(SIZE, 1);
    shop.polyview("demo --size 48x32 --frames 5 -o scene").succeeds();
    shop.encode("scene/rig.toml --enable vsp -o s.mkv --recon recon").succeeds();
    let views = shop.decoded("s.mkv");
    for name in ["view2.y4m", "depth0.y4m", "depth2.y4m", "rig.toml"] {
        assert!(shop.read(&format!("decoded/{name}")) == shop.read(&format!("recon/{name}")), "{name}");
    }
    assert!(views[0].len() == 5 && !shop.at("s.depth.mkv").exists());
    shop.polyview("synth s.mkv --at 0.5 -o between.y4m --backend simd").succeeds();
    assert_eq!(read_y4m(&shop.at("between.y4m")).len(), 5);

    shop.encode("scene/rig.toml --no-depth --gop 1 -o plain.mkv").succeeds();
    shop.write("cut.mkv", shop.read("plain.mkv").split_last_chunk::<40>().unwrap().0);
    assert!(shop.polyview("decode cut.mkv -o cut").ends_with(0).1.contains("cut.mkv: is cut off"));
    assert!(read_y4m(&shop.at("cut/view1.y4m")) == shop.decoded("plain.mkv")[1][..4]);
}

#[test]
fn the_dependent_view_can_go_into_a_file_of_its_own() {
    let shop = Workshop::new(SIZE, 6);
    let encode = |more: &str| shop.encode("cam0.y4m cam1.y4m").words(more);
    encode("-o whole.264").succeeds();
    encode("-o base.264 --dependent right.mvc").succeeds();
    let types =
        |name: &str| Vec::from_iter(shop.read(name).windows(4).filter(|at| at[..3] == [0, 0, 1]).map(|at| at[3] & 31));
    assert_eq!(types("right.mvc"), [15, 8, 20, 20, 20, 20, 20, 20]);
    assert_eq!(types("base.264").len() + types("right.mvc").len(), types("whole.264").len());
    if needs::tools(&["ffmpeg"]) {
        assert_same(&ffmpeg(&shop.at("base.264")), &shop.decoded("whole.264")[0], "the base view");
    }
    for (wrong, cause) in
        [("-o a.mkv --dependent b", "raw stream"), ("-o a --dependent ./a", "two outputs"), ("-o a.avi", ".mkv")]
    {
        assert!(encode(wrong).fails_with(2).contains(cause), "{wrong}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_a_closed_pipe_and_an_input_as_output_are_clean_errors() {
    let shop = Workshop::new(SIZE, 6);
    let encode = |more: &str| shop.encode("cam0.y4m cam1.y4m").words(more);
    shop.write("old.mkv", "old");
    for more in ["-o /dev/full", "-o /dev/full --container mkv", "-o old.mkv --stats /dev/full"] {
        assert!(encode(more).fails_with(1).contains("/dev/full: No space left"), "{more}");
    }
    assert_eq!(shop.read("old.mkv"), b"old");
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = encode("-o -").into_command().stdout(writer).output().unwrap();
    assert!(output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains("Broken pipe"));
    std::os::unix::fs::symlink("cam1.y4m", shop.at("link")).unwrap();
    assert!(encode("-o link").fails_with(1).contains("is also an input"));
    assert!(shop.shell("$POLYVIEW encode - -o link < cam1.y4m").fails_with(1).contains("is also an input"));

    shop.shell("$POLYVIEW encode cam0.y4m cam1.y4m --qp 20 -o - --container mkv | $POLYVIEW decode - -o piped")
        .succeeds();
    assert!(read_y4m(&shop.at("piped/view1.y4m")) == shop.result("cam0.y4m cam1.y4m").0[1]);
}

#[test]
fn a_closed_standard_error_changes_no_exit_code() {
    let shop = Workshop::new(SIZE, 2);
    for (call, code) in [("missing.y4m -o x.264", 1), ("cam0.y4m -o x.264 --keyint 1 -vvv", 0)] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(shop.encode(call).into_command().stderr(writer).output().unwrap().status.code(), Some(code));
    }
}

#[cfg(unix)]
#[test]
fn an_interrupted_encode_leaves_a_playable_file() {
    use std::io::Write;
    use std::process::Stdio;

    let shop = Workshop::new(SIZE, 200);
    for (old, name) in [(false, "out.mkv"), (true, "out.partial.mkv")] {
        let before = old.then(|| shop.read("out.mkv"));
        let mut call = shop.encode("- cam1.y4m -o out.mkv --keyint 4").into_command();
        let mut child = call.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        // The pipe stalls inside the last frame, and stays open.
        let mut pipe = child.stdin.take().unwrap();
        pipe.write_all(shop.read("cam0.y4m").split_last_chunk::<100>().unwrap().0).unwrap();
        let is_growing =
            |entry: fs::DirEntry| entry.file_name() == "out.partial.mkv" && entry.metadata().unwrap().len() > 0;
        let mut looks = (0..6000).map(|_| std::thread::sleep(std::time::Duration::from_millis(10)));
        assert!(looks.any(|()| fs::read_dir(shop.at("")).unwrap().flatten().any(is_growing)), "nothing is written");
        shop.shell(&format!("kill -INT {}", child.id())).succeeds();
        let output = child.wait_with_output().unwrap();
        let (message, frames) = (String::from_utf8_lossy(&output.stderr), shop.decoded(name)[1].len());
        assert_eq!(output.status.code(), Some(1));
        assert!(message.contains(&format!("{name} is playable, and holds the first {frames} frames")), "{message}");
        assert!(before.is_none_or(|before| before == shop.read("out.mkv")));
    }
}

#[cfg(unix)]
#[test]
fn the_documented_parallel_job_joins_into_one_stream() {
    if !needs::tools(&["parallel", "ffmpeg", "altc264"]) {
        return;
    }
    let (shop, page) = (Workshop::new(SIZE, 23), include_str!("../../docs/outputs.md"));
    let recipe =
        page.split("```").find_map(|block| block.strip_prefix("sh\nframes=")).unwrap().split_once('\n').unwrap().1;
    shop.write("rig.toml", "[[view]]\nvideo = 'cam0.y4m'\n[[view]]\nvideo = 'cam1.y4m'");
    shop.shell(&format!("export HOME=$PWD PATH=$(dirname $POLYVIEW):$PATH; frames=23 piece=9\n{recipe}")).succeeds();
    let mut expected = vec![Vec::new(); 2];
    for seek in [0, 9, 18] {
        shop.polyview(&format!("encode rig.toml --seek {seek} --frames 9 -o piece.264")).succeeds();
        expected.iter_mut().zip(shop.decoded("piece.264")).for_each(|(view, frames)| view.extend(frames));
    }
    assert!(expected[0].len() == 23 && shop.decoded("whole.264") == expected);
    assert!(altc264(&shop.at("whole.264"), 2, SIZE) == expected);
    assert_same(&ffmpeg(&shop.at("whole.264")), &expected[0], "the base view");
}

#[cfg(unix)]
#[test]
fn html_reports_are_self_contained_and_escape_file_names() {
    let (shop, name) = (Workshop::new(SIZE, 5), "<script>&\"x.y4m");
    fs::rename(shop.at("cam1.y4m"), shop.at(name)).unwrap();
    shop.encode("-o s.264 --report encode.html cam0.y4m").arg(name).succeeds();
    let compare =
        shop.polyview("compare --qp 25,35 -s --backend=simd -s --preset=fast --report compare.html --swap-eyes");
    compare.args(["cam0.y4m", name]).succeeds();
    shop.polyview("bench --size 32x32 --frames 2 --backend simd --cores 4 --report bench.html").succeeds();
    let escaped = "&lt;script&gt;&amp;&quot;x.y4m";
    let bytes = format!("{} bytes", shop.read("s.264").len());
    for (file, parts) in [
        ("encode.html", [(escaped, 1), (&bytes[..], 1), ("<polyline", 4), ("<img", 12), ("r=12", 10)].as_slice()),
        ("compare.html", &[(escaped, 2), ("<polyline", 4), ("<circle", 8), ("BD-rate", 1)]),
        ("bench.html", &[("<h2>encode medium", 1), ("<table", 4), ("A projection, not a measurement", 1)]),
    ] {
        let page = String::from_utf8(shop.read(file)).unwrap();
        parts.iter().for_each(|&(part, count)| assert_eq!(page.matches(part).count(), count, "{part} in {file}"));
        assert!(
            !["<script", "http:", "https:", "href=", "NaN,", "=NaN"].iter().any(|word| page.contains(word)),
            "{file}"
        );
    }
}

#[test]
fn every_command_has_examples_and_completions() {
    let shop = Workshop::new(SIZE, 1);
    let (help, script) = (shop.polyview("--help").succeeds(), shop.polyview("completions bash").succeeds());
    let lines = help.lines().skip_while(|&line| line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands = Vec::from_iter(
        lines.filter_map(|line| line.strip_prefix("  ")?.split(' ').next()).filter(|name| !["", "help"].contains(name)),
    );
    assert!(commands.contains(&"encode") && script.contains("half-sbs"));
    for command in commands {
        assert!(
            shop.polyview(command).arg("--help").succeeds().contains(&format!("  polyview {command}")),
            "{command}"
        );
        assert!(script.contains(&format!("polyview,{command})")), "{command}");
    }
}
