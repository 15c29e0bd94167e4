//! `polyview encode` as a user calls it.

use std::fs;

use polyview::{Psnr, Size};

use crate::support::clip::Clip;
use crate::support::peers::read_y4m;
use crate::support::polyview;

const SIZE: Size = Size::new(80, 48);

#[test]
fn recon_decode_and_statistics_agree() {
    let (folder, clip) = (tempfile::tempdir().unwrap(), Clip::new(1, Size::new(81, 47), 3, 12));
    let (inputs, at) = (clip.write(folder.path()), |name: &str| folder.path().join(name));
    let call = polyview().arg("encode").args(&inputs).arg("-o").arg(at("s.264")).arg("--recon").arg(at("recon"));
    let table = call.arg("--stats").arg(at("s.json")).words("--qp 26 --seek 2 --frames 9 --backend simd").succeeds();
    polyview().arg("decode").arg(at("s.264")).arg("-o").arg(at("decoded")).succeeds();

    let stats: serde_json::Value = serde_json::from_slice(&fs::read(at("s.json")).unwrap()).unwrap();
    assert_eq!(stats["bytes"], fs::metadata(at("s.264")).unwrap().len());
    assert_eq!(stats["backend"], "simd");
    for key in ["seconds", "search_points", "searched_blocks", "modes_tested"] {
        assert!(stats[key].as_f64().unwrap() > 0.0, "{key}");
    }
    for view in 0..3 {
        let [recon, decoded] = ["recon", "decoded"].map(|name| at(name).join(format!("view{view}.y4m")));
        assert!(fs::read(&recon).unwrap() == fs::read(decoded).unwrap());
        let psnrs =
            read_y4m(&recon).into_iter().zip(&clip.frames[2..]).map(|(a, b)| Psnr::between(&a, &b[view]).unwrap().y);
        let figures = &stats["views"][view];
        assert!((figures["psnr_y"].as_f64().unwrap() - psnrs.sum::<f64>() / 9.0).abs() < 1e-9);
        assert_eq!(figures["inter_view_share"].as_f64().unwrap() > 0.0, view > 0);
        assert!(table.lines().nth(1 + view).unwrap().contains(&figures["bytes"].to_string()));
    }
}

#[test]
fn a_failed_encode_names_the_cause_and_leaves_the_old_output() {
    let folder = tempfile::tempdir().unwrap();
    let (inputs, output) = (Clip::new(1, SIZE, 2, 40).write(folder.path()), folder.path().join("out.264"));
    fs::write(&output, "old").unwrap();
    let encode = || polyview().arg("encode").args(&inputs).arg("-o").arg(&output);
    for (options, cause) in [
        ("--qp 52", "--qp 52 is out of range: it must be 0 to 51"),
        ("--qp 20 --crf 20", "cannot be used with"),
        ("--gop 0", "--gop 0 is out of range"),
        ("--gop 250", "--keyint sets the keyframe interval"),
        ("--maxrate 100", "--bufsize"),
        ("--bitrate 200 --maxrate 100 --bufsize 100", "--bitrate 200 is out of range"),
        ("--enable weights --disable weights", "--enable weights contradicts --disable weights"),
        ("--preset placebo", "possible values"),
    ] {
        assert!(encode().words(options).fails_with(2).contains(cause), "{options}");
    }
    let whole = fs::read(&inputs[1]).unwrap();
    fs::write(&inputs[1], &whole[..whole.len() - 100]).unwrap();
    let message = encode().fails_with(1);
    assert!(message.contains("cam1.y4m") && message.contains("ends inside frame"), "{message}");
    fs::remove_file(&inputs[1]).unwrap();
    assert!(encode().fails_with(1).contains("cam1.y4m"));
    assert_eq!(fs::read(&output).unwrap(), b"old");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2, "no temporary file is left");
}

#[test]
fn a_shortened_mini_gop_is_announced() {
    let folder = tempfile::tempdir().unwrap();
    let call = polyview()
        .arg("encode")
        .args(Clip::new(1, SIZE, 5, 2).write(folder.path()))
        .arg("-o")
        .arg(folder.path().join("s.264"));
    assert!(call.words("--format avc").ends_with(0).1.contains("mini-GOPs are shortened from 16 to 4 frames"));
}
