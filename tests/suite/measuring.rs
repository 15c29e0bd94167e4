//! The commands that measure: `compare`, `bench` and `demo`.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::Stdio;

use polyview::Rig;
use polyview::{Psnr, Size};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::clip::Clip;
use crate::support::workshop::Workshop;
use crate::support::{Run, needs, peers, polyview};

fn stereo() -> (Clip, TempDir, Vec<PathBuf>) {
    let (clip, folder) = (Clip::new(3, Size::new(96, 64), 2, 6), tempfile::tempdir().unwrap());
    let views = clip.write(folder.path());
    (clip, folder, views)
}

fn compare(views: &[PathBuf], settings: &[&str], options: &str) -> Run {
    polyview().arg("compare").args(views).args(settings.iter().flat_map(|setting| ["-s", setting])).words(options)
}

fn json(run: Run) -> Value {
    serde_json::from_str(&run.arg("--json").succeeds()).unwrap()
}

#[test]
fn compare_reports_what_encode_gives_and_sees_what_inter_view_prediction_saves() {
    let (_, folder, views) = stereo();
    let settings = ["--disable inter-view", "", "--disable inter-view --threads 1"];
    let report = json(compare(&views, &settings, "--qp 24,30,36 --seek 1 --frames 4"));
    let [anchor, together, same] = [0, 1, 2].map(|index| &report["settings"][index]);
    assert!(together["bd_rate_percent"].as_f64().unwrap() < -5.0 && together["bd_psnr"].as_f64().unwrap() > 0.0);
    assert_eq!([&same["bd_rate_percent"], &same["search_points_ratio"], &anchor["time_ratio"]], [0.0, 1.0, 1.0]);

    let stream = folder.path().join("out.264");
    polyview().arg("encode").args(&views).words("--qp 30 --tune psnr --seek 1 --frames 4 -o").arg(&stream).succeeds();
    assert_eq!(together["points"][1]["bytes"], stream.metadata().unwrap().len());

    let second = json(compare(&views, &settings[..2], "--qp 24,30,36 --seek 1 --frames 4 --view 1"));
    assert!(second["settings"][1]["bd_rate_percent"].as_f64() < together["bd_rate_percent"].as_f64());
}

#[test]
fn compare_scores_x264_as_ffmpeg_does() {
    if !needs::tools(&["x264", "ffmpeg"]) {
        return;
    }
    let (clip, folder, views) = stereo();
    let report = json(compare(&views, &["x264 --preset fast", "x264-interleaved --preset fast"], "--crf 25,35"));
    let (stream, mut bytes, mut psnr) = (folder.path().join("x264.264"), 0, 0.0);
    for (view, path) in views.iter().enumerate() {
        Run::new("x264").words("--preset fast --tune psnr --crf 25 -o").arg(&stream).arg(path).succeeds();
        bytes += stream.metadata().unwrap().len();
        let pairs = peers::ffmpeg(&stream).into_iter().zip(clip.view(view));
        psnr += pairs.map(|(a, b)| Psnr::between(&a, &b).unwrap().weighted()).sum::<f64>() / 12.0;
    }
    let point = &report["settings"][0]["points"][0];
    assert_eq!(point["bytes"], bytes);
    assert!((point["psnr"].as_f64().unwrap() - psnr).abs() < 1e-9);
    assert!(report["settings"][1]["bd_rate_percent"].as_f64().unwrap() < 0.0);
}

#[test]
fn with_x264_a_compressed_input_is_decoded_once_and_gives_the_bytes_of_encode() {
    if !needs::tools(&["x264", "ffmpeg"]) {
        return;
    }
    let shop = Workshop::new(Size::new(96, 64), 6);
    shop.ffmpeg("-i cam0.y4m -c:v ffv1 -colorspace bt709 film.mkv");
    shop.write("ffmpeg", "#!/bin/sh\necho >>runs; PATH=${PATH#*:} exec ffmpeg \"$@\"\n");
    let sweep = |crfs: &str| {
        let call = format!("compare film.mkv --packed sbs --seek 1 -s x264 -s '' --crf {crfs} --json");
        let report = shop.shell(&format!("chmod +x ffmpeg; : >runs; PATH=$PWD:$PATH $POLYVIEW {call}")).succeeds();
        (serde_json::from_str::<Value>(&report).unwrap(), shop.read("runs").len())
    };
    let ((report, few), (_, more)) = (sweep("25,35"), sweep("20,25,30,35"));
    assert!(few > 0 && more == few, "ffmpeg ran {few} and {more} times");
    shop.polyview("encode film.mkv --packed sbs --seek 1 --crf 25 --tune psnr -o out.264").succeeds();
    assert_eq!(report["settings"][1]["points"][0]["bytes"], shop.read("out.264").len());
    assert!(shop.polyview("compare film.mkv --grid 3x3 -s=--gop=4 -s x264").fails_with(1).contains("a grid of 3x3"));
}

#[test]
fn compare_refuses_a_usage_error_before_it_encodes() {
    let (_, _folder, views) = stereo();
    for (settings, options, cause) in [
        (&[""][..], "", "at least twice"),
        (&["", "--preset quick"], "", "in the setting `--preset quick`"),
        (&["", "--qp 20"], "", "the sweep sets the quality"),
        (&["", ""], "--crf 20,70", "crf is 70"),
        (&["", ""], "--view 2", "must be 0 to 1"),
        (&["x264-interleaved", ""], "--view 1", "leave out --view"),
    ] {
        let message = compare(&views, settings, options).fails_with(2);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn bench_finds_all_backends_equal_and_counts_the_traffic() {
    let Some(adapter) = needs::adapter() else { return };
    let report = json(polyview().words("bench --size 96x64 --frames 3 --backend simd,reference,gpu"));
    assert_eq!(report["software_adapter"], adapter.is_software());
    let rows = report["rows"].as_array().unwrap();
    assert_eq!(rows.iter().filter(|row| row["work"] == "encode medium").count(), 3);
    for row in rows {
        assert_eq!(row["equal"], true, "{row}");
        for counter in ["bytes_up", "bytes_down", "dispatches", "host_waits"] {
            assert_eq!(row[counter].as_f64().unwrap() > 0.0, row["backend"] == "gpu", "{row}");
        }
        for kernel in row["kernels"].as_object().unwrap().values() {
            assert_eq!(kernel["cpu_ms"].as_f64().unwrap() > 0.0, row["backend"] != "gpu", "{row}");
            assert_eq!(kernel["gpu_ms"] != serde_json::json!({}), row["backend"] == "gpu" && adapter.has_timestamps());
        }
    }
}

#[test]
fn bench_replays_the_kernels_on_given_footage_and_labels_its_projection() {
    let (_, _folder, views) = stereo();
    let bench =
        |options: &str| polyview().arg("bench").args(&views).words("--backend simd --size 32x32").words(options);
    let report = json(bench("--preset fast,slow --cores 1,8 --round-trip-ms 1000"));
    assert_eq!((&report["encoded_size"], &report["host"]["presets"][1]["preset"]), (&"96x64".into(), &"slow".into()));
    // Twelve pictures need at least two GPU round trips in sequence.
    let projections = report["host"]["presets"][0]["projections"].as_array().unwrap();
    assert_eq!(Vec::from_iter(projections.iter().map(|row| row["cores"].as_u64().unwrap())), [1, 8]);
    assert!(projections.iter().all(|row| (0.1..6.0).contains(&row["with_gpu"].as_f64().unwrap())), "{report}");
    // These presets have no propose kernel, so the round trip slows them only if the look-ahead is on the GPU.
    assert!(projections.iter().all(|row| row["with_propose_on_gpu"] == row["without_gpu"]), "{report}");
    assert!(bench("--frames 2 --gpu-ms 3").succeeds().contains("A projection, not a measurement"));
    assert!(!bench("--frames 2").succeeds().contains("projection"));
    assert!(bench("--report").arg(&views[0]).fails_with(1).contains("is also an input"));
    assert!(bench("--json --stats -").fails_with(2).contains("two outputs"));
    assert!(bench("--packed sbs").fails_with(2).contains("takes one video"));
}

#[test]
fn bench_prints_and_saves_each_result_before_it_has_the_next() {
    let folder = tempfile::tempdir().unwrap();
    // The encode is looped for so long that it cannot have ended.
    let bench = polyview().words("bench --size 64x64 --frames 3 --loop 4000000000 --backend simd --stats b.json");
    let mut child = bench.inside(folder.path()).into_command().stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let has_printed = lines.any(|line| line.starts_with("homography warp"));
    let is_running = child.try_wait().unwrap().is_none();
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(has_printed && is_running);
    let saved: Value = serde_json::from_slice(&std::fs::read(folder.path().join("b.json")).unwrap()).unwrap();
    assert_eq!(saved["rows"][11]["work"], "dense disparity");
}

#[test]
fn the_demo_saves_bytes_and_leaves_a_rig_with_depth() {
    let folder = tempfile::tempdir().unwrap();
    let text = polyview().words("demo --size 128x96 --frames 5 -o").arg(folder.path()).succeeds();
    assert!(text.contains("all 15 pictures match"), "{text}");
    let saving: f64 = text.split_once("saves ").unwrap().1.split_once('%').unwrap().0.parse().unwrap();
    assert!(saving > 10.0, "{text}");
    let rig = Rig::load(folder.path().join("rig.toml")).unwrap();
    assert!(rig.views().iter().all(|view| view.camera().is_some()));
    assert_eq!(rig.files().iter().map(|path| peers::read_y4m(path).len()).collect::<Vec<_>>(), [5; 6]);
}

#[test]
fn compare_scores_x265_as_a_peer() {
    if !needs::tools(&["x265", "ffmpeg"]) {
        return;
    }
    let workshop = Workshop::new(Size::new(128, 80), 5);
    let compare = workshop.polyview("compare cam0.y4m --crf 25,33 --json");
    let report = compare.args(["-s", "x265", "-s", "--backend simd"]).succeeds();
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    let psnr = |point: usize| report["settings"][0]["points"][point]["psnr"].as_f64().unwrap();
    assert!(psnr(0) > psnr(1) + 2.0 && psnr(1) > 25.0, "{report}");
}
