//! Every rule fires on a stream that is right but for that, and the streams that are spoilt pass unspoilt.

mod buffers;
mod disc;
mod headers;
mod levels;
mod pictures;
mod script;

use super::{Checker, Delivery, Rule, Rules, check, check_pair};
use script::Script;

const PICTURES: &str = "I0 P2 b1 P4 b3 I6 b5 P7 I0 P1";

fn plain() -> Script {
    Script::of(PICTURES)
}

fn stereo() -> Script {
    plain().with_second_view()
}

fn timed() -> Script {
    plain().with_hrd(100)
}

fn timed_stereo() -> Script {
    stereo().with_hrd(100)
}

fn disc() -> Script {
    Script::disc_of("I0 P4 B2 b1 b3 I6 b5 P7")
}

/// A rule, words of its clause or message, a right stream, and how to make it wrong.
type Case = (Rule, &'static str, fn() -> Script, fn(&mut Script));

const CASES: [&[Case]; 5] = [headers::CASES, levels::CASES, pictures::CASES, buffers::CASES, disc::CASES];

#[track_caller]
fn assert_passes(script: &Script) {
    let report = script.report();
    assert!(report.passes(), "{report}");
}

#[test]
fn each_fault_is_found() {
    let mut missed = String::new();
    for &(rule, words, make, spoil) in CASES.into_iter().flatten() {
        let mut script = make();
        let before = script.report();
        spoil(&mut script);
        let after = script.report();
        let is_found =
            |breach: &super::Breach| breach.rule == rule && (breach.clause == words || breach.message.contains(words));
        if !before.passes() || !after.breaches.iter().any(is_found) {
            missed += &format!("{rule}, {words:?}\nbefore: {before}after: {after}\n");
        }
    }
    assert!(missed.is_empty(), "{missed}");
}

#[test]
fn every_rule_has_a_case_and_is_in_the_manual() {
    for &rule in Rule::ALL {
        assert!(CASES.into_iter().flatten().any(|case| case.0 == rule), "{rule} has no case");
        assert!(
            include_str!("../../../docs/checking.md").contains(&format!("`{rule}`")),
            "{rule} is not in the manual"
        );
    }
}

#[test]
fn a_breach_has_its_first_picture_and_its_count() {
    let mut script = plain();
    for unit in [3, 7] {
        script.frame(unit, 0).slices = 2;
        script.units[unit].nals = |nals| nals.reverse();
    }
    let report = script.report();
    let found: Vec<_> = report.breaches.iter().map(|breach| (breach.clause, breach.picture, breach.count)).collect();
    assert_eq!((found, report.pictures), (vec![("A.2.4", 3, 2)], 10));
}

#[test]
fn pieces_may_be_cut_anywhere() {
    let mut script = timed_stereo();
    script.units[3].filler[1] = 20_000;
    let (stream, mut checker) = (script.bytes(), Checker::new(Rules::Standard, Delivery::ByteStream));
    stream.chunks(1).for_each(|piece| checker.push(piece));
    checker.end();
    assert_eq!(checker.finish().to_string(), script.report().to_string());
}

#[test]
fn a_pair_is_checked_as_the_stream_it_makes() {
    let (script, mut parts) = (disc(), [Vec::new(), Vec::new()]);
    for nals in script.units.iter().map(|unit| script.nals(unit)) {
        let (base, dependent) = nals.split_at(nals.iter().position(|nal| nal[4] == 24).unwrap());
        parts[0].push(base.concat());
        parts[1].push(dependent.concat());
    }
    let [base, dependent] = parts.each_ref().map(|part| [part.concat(), script::nal(0, 10, &[])].concat());
    assert_eq!(check_pair(&base, &dependent, Rules::Bluray).to_string(), script.report().to_string());
    let cause =
        |base: &[u8], dependent: &[u8]| check_pair(base, dependent, Rules::Standard).unreadable().unwrap().to_owned();
    assert!(cause(&base, &parts[1][..5].concat()).contains("fewer pictures"));
    assert!(cause(&parts[0][..5].concat(), &dependent).contains("more pictures"));
    assert!(cause(&base, &base).contains("slices of a base view"));
    assert!(cause(&script.bytes(), &dependent).contains("slices of a dependent view"));
    assert!(cause(&base, b"text").contains("the dependent view is not"));
}

#[test]
fn damage_never_panics() {
    let streams: Vec<Vec<u8>> = [timed_stereo(), pictures::fields()].iter().map(Script::bytes).collect();
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..4000 {
        let mut stream = streams[round % 2].clone();
        for _ in 0..random.usize(1..6) {
            let at = random.usize(..stream.len());
            match random.u8(..8) {
                0 => _ = stream.drain(at..stream.len().min(at + random.usize(..40))),
                1 => stream[at] = random.u8(..),
                _ => stream[at] ^= 1 << random.u8(..8),
            }
        }
        check(&stream, Rules::Bluray);
    }
}
