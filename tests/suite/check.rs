//! `polyview check` on third-party streams, and as a command.

use std::fs;

use polyview::Size;
use polyview::internal::conformance::{Rule, Rules, check};
use polyview::internal::io::split_views;

use crate::support::workshop::Workshop;
use crate::support::{needs, polyview};

/// A stereo stream whose subset SPS states a DPB size for one view, has timing, and signals no level for a single view.
const SMALL_DPB: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples/small-dpb.264");

/// The conformance streams that violate a rule, which is therefore tolerated. docs/checking.md has the figures.
const EXCEPTIONS: [(&str, &[Rule]); 10] = [
    ("NL3_SVA_E", &[Rule::ExtendedFlag]),
    ("SVA_NL1_B", &[Rule::ExtendedFlag]),
    ("cavlc_mot_frm0_full_B", &[Rule::ExtendedFlag, Rule::ZeroByte]),
    ("HPCA_BRCM_C", &[Rule::VectorCount]),
    ("FRExt_MMCO4_Sony_B", &[Rule::VectorCount]),
    ("HCAFR4_HHI_A", &[Rule::Bins]),
    ("MVCDS-4", &[Rule::OperationPoints]),
    ("MVCDS-5", &[Rule::OperationPoints]),
    ("MVCSPS-1", &[Rule::OperationPoints]),
    ("MVCRP_2", &[Rule::OperationPoints]),
];

#[test]
fn the_conformance_streams_pass() {
    for folder in ["conformance/avc", "conformance/mvc"].into_iter().filter_map(needs::data) {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let report = check(&fs::read(&path).unwrap(), Rules::Standard);
            let known = EXCEPTIONS.iter().find(|(name, _)| path.file_stem().unwrap() == *name);
            let found: Vec<Rule> = report.violations.iter().map(|violation| violation.rule).collect();
            assert_eq!(found, known.map_or(&[][..], |(_, rules)| rules), "{}: {report}", path.display());
            if known.is_some() {
                assert!(polyview().arg("check").arg(&path).succeeds().contains("tolerated: "));
                polyview().args(["check", "--strict"]).arg(&path).fails_with(1);
            }
        }
    }
}

#[test]
fn x264_streams_pass_with_a_note_on_what_is_not_parsed() {
    if !needs::tools(&["x264"]) {
        return;
    }
    let shop = Workshop::new(Size::new(96, 64), 30);
    let vbv = "--keyint 12 --vbv-maxrate 200 --vbv-bufsize 100";
    for (options, note) in [
        ("", "at the frame rate"),
        (&format!("{vbv} --nal-hrd cbr --bitrate 200"), "no breach"),
        (&format!("{vbv} --nal-hrd vbr --bluray-compat --open-gop"), "no breach"),
        (&format!("{vbv} --nal-hrd vbr --tff"), "MBAFF"),
        ("--output-csp i444 --cqm jvt", "4:4:4"),
    ] {
        shop.run("x264", "cam0.y4m -o x.264").words(options).succeeds();
        let printed = shop.polyview("check x.264").succeeds();
        assert!(printed.contains("30 pictures") && printed.contains(note), "{options}: {printed}");
    }
}

#[test]
fn violations_are_named_with_clause_picture_and_count() {
    let (printed, errors) = polyview().args(["check", SMALL_DPB]).ends_with(1);
    assert!(printed.contains("breach: subset-vui (H.7.4.2.1.1), first at picture 0, 1 time\n"), "{printed}");
    assert!(errors.contains("small-dpb.264 violates"), "{errors}");

    let (json, _) = polyview().args(["check", SMALL_DPB, "--json", "--bluray"]).ends_with(1);
    let report: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert_eq!((&report["rules"], &report["profile"]), (&"bluray".into(), &"Stereo High".into()));
    assert_eq!((&report["views"], &report["pictures"]), (&2.into(), &17.into()));
    for rule in ["operation-points", "dpb-order", "dpb-timing", "reordering", "disc-format"] {
        let violation =
            report["breaches"].as_array().unwrap().iter().find(|violation| violation["rule"] == rule).expect(rule);
        assert!(
            violation["picture"].is_u64() && violation["count"].as_u64() > Some(0) && violation["clause"].is_string()
        );
    }
}

#[test]
fn every_kind_of_input_gives_the_same_violations() {
    let shop = Workshop::new(Size::new(64, 48), 6);
    for output in ["s.264", "s.mkv"] {
        shop.encode("cam0.y4m cam1.y4m -o").words(output).succeeds();
    }
    for (name, view) in ["base.264", "right.mvc"].into_iter().zip(split_views(&shop.read("s.264"))) {
        shop.write(name, view);
    }
    let outcome = |line: &str| {
        let json = shop.shell(&format!("$POLYVIEW check --json {line} || true")).succeeds();
        let report: serde_json::Value = serde_json::from_str(&json).unwrap();
        ["views", "pictures", "breaches"].map(|key| report[key].clone())
    };
    let whole = outcome("s.264");
    assert_eq!(whole[..2], [2, 6]);
    for line in ["- < s.264", "s.mkv", "base.264 --dependent right.mvc", "base.264 --dependent - < right.mvc"] {
        assert_eq!(outcome(line), whole, "{line}");
    }
}

#[test]
fn bad_input_names_the_file_and_the_cause() {
    let (shop, sample) = (Workshop::new(Size::new(16, 16), 1), fs::read(SMALL_DPB).unwrap());
    shop.write("empty.264", "");
    shop.write("cut.264", &sample[..sample.len() / 3]);
    for (words, cause) in [
        ("empty.264", "empty.264: the stream holds no picture"),
        ("cam0.y4m", "cam0.y4m: is Y4M, but this needs H.264"),
        ("absent.264", "absent.264"),
        ("cut.264", "cut.264 violates"),
        ("cut.264 --dependent cut.264", "cut.264 with cut.264: the dependent view's file holds slices of a base view"),
    ] {
        let errors = shop.polyview("check").words(words).fails_with(1);
        assert!(errors.contains(cause), "{words}: {errors}");
    }
    shop.polyview("check").fails_with(2);
    shop.polyview("check - --dependent -").fails_with(2);
}

#[test]
fn damaged_cabac_never_panics() {
    let (sample, mut random) = (fs::read(SMALL_DPB).unwrap(), fastrand::Rng::with_seed(1));
    for _ in 0..1000 {
        let mut stream = sample.clone();
        (0..3).for_each(|_| stream[random.usize(..sample.len())] ^= 1 << random.u8(..8));
        check(&stream, Rules::Bluray);
    }
}
