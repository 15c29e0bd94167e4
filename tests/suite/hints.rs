//! Re-encoding H.264 and MVC with the decisions of their own encoder as candidates.

use polyview::Size;

use crate::support::peers::{self, assert_same, read_y4m};
use crate::support::workshop::Workshop;
use crate::support::{clip::Clip, needs};

#[test]
fn hints_save_bits_and_search_on_a_stream_without_b_frames() {
    let Some(clip) = Clip::footage("street", 9).filter(|_| needs::tools(&["x264"])) else { return };
    let workshop = Workshop::new(Size::new(16, 16), 1);
    clip.write(&workshop.at(""));
    workshop.run("x264", "--quiet --threads 1 --qp 26 --bframes 0 --ref 1 -o phone.mkv cam0.y4m").succeeds();
    let compare = workshop.polyview("compare phone.mkv --crf 16,20,24 --json");
    let report = compare.args(["-s", "--backend simd --disable hints", "-s", "--backend simd"]).succeeds();
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    assert!(report["settings"][1]["bd_rate_percent"].as_f64().unwrap() < -5.0, "{report}");
    let points = |setting: usize| report["settings"][setting]["points"][0]["search_points"].as_f64().unwrap();
    assert!(points(1) < 0.7 * points(0), "{report}");
}

#[test]
fn hints_do_no_harm_far_below_the_rate_of_the_input() {
    let Some(clip) = Clip::footage("street", 17).filter(|_| needs::tools(&["x264"])) else { return };
    let workshop = Workshop::new(Size::new(16, 16), 1);
    clip.write(&workshop.at(""));
    for structure in ["--bframes 0", "--keyint 1"] {
        workshop.run("x264", &format!("--quiet --threads 1 --qp 22 {structure} -o in.mkv cam0.y4m")).succeeds();
        for rate in ["--crf 24", "--bitrate 150k --two-pass", "--crf 14 --maxrate 150k --bufsize 150k"] {
            let [with, without] = ["", "--disable hints"].map(|options| {
                workshop.polyview(&format!("encode in.mkv {rate} -o out.264 --stats out.json {options}")).succeeds();
                let statistics: serde_json::Value = serde_json::from_slice(&workshop.read("out.json")).unwrap();
                (statistics["psnr"].as_f64().unwrap(), workshop.read("out.264").len() as f64)
            });
            assert!(with.0 > without.0 - 0.3 && with.1 < 1.08 * without.1, "{structure} {rate}: {with:?} {without:?}");
        }
    }
}

#[test]
fn hinted_streams_are_exact_in_other_decoders_whatever_is_done_to_the_frames() {
    if !needs::tools(&["x264", "ffmpeg", "altc264"]) {
        return;
    }
    let workshop = Workshop::new(Size::new(128, 96), 40);
    let x264 = "--quiet --threads 1 --crf 28 --partitions all --ref 4 --keyint 25";
    workshop.run("x264", &format!("{x264} --direct temporal -o left.mkv cam0.y4m")).succeeds();
    workshop.run("x264", &format!("{x264} --bframes 2 --b-pyramid none -o right.mkv cam1.y4m")).succeeds();
    workshop.polyview("encode cam0.y4m cam1.y4m --crf 26 -o mvc.mkv").succeeds();
    workshop.polyview("encode cam0.y4m cam1.y4m --crf 26 --format sbs -o sbs.mkv").succeeds();
    let cases = [
        "left.mkv right.mkv",
        "left.mkv right.mkv --offset 0,3 --shortest --preset fast",
        "mvc.mkv --preset offload",
        "mvc.mkv --swap-eyes --preset slow",
        "mvc.mkv --seek 7 --gop 2",
        "mvc.mkv --scale 96x64",
        "sbs.mkv --tune grain",
        "sbs.mkv --maxrate 100 --bufsize 50",
    ];
    for case in cases {
        let encode = |options: &str| {
            workshop.polyview(&format!("encode {case} --crf 22 --backend simd -o out.264 {options}")).succeeds();
            workshop.read("out.264")
        };
        let (without, on_one_thread) = (encode("--disable hints"), encode("--threads 1"));
        _ = std::fs::remove_dir_all(workshop.at("recon"));
        assert!(encode("--threads 4 --recon recon") == on_one_thread, "{case}");
        assert!(on_one_thread != without || case.contains("scale"), "{case}");
        workshop.polyview("check out.264").succeeds();
        let views = [0, 1].map(|view| read_y4m(&workshop.at(&format!("recon/view{view}.y4m"))));
        let decoded = peers::altc264(&workshop.at("out.264"), 2, views[0][0].size());
        decoded.iter().zip(&views).for_each(|(decoded, view)| assert_same(decoded, view, case));
    }
}

#[test]
fn without_hints_a_stream_is_encoded_like_its_decoded_frames() {
    let workshop = Workshop::new(Size::new(64, 48), 12);
    workshop.encode("cam0.y4m cam1.y4m -o first.264").succeeds();
    workshop.decoded("first.264");
    workshop.encode("decoded/view0.y4m decoded/view1.y4m -o plain.264").succeeds();
    workshop.encode("first.264 --disable hints -o again.264").succeeds();
    assert!(workshop.read("plain.264") == workshop.read("again.264"));
}
