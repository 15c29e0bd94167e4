//! Error resilience against corrupted bytes.

use std::fs;

use polyview::internal::{LossUnit, Packetisation};
use polyview::{Concealment, DecodeError, DecodeWarning, Decoder, Entropy, Frame, Psnr, Size, StreamFormat};

use crate::support::clip::Clip;
use crate::support::coded::Coded;
use crate::support::decoding::{decode_with, on_threads};
use crate::support::needs;
use crate::support::workshop::Workshop;

type Outcome = Result<Vec<DecodeWarning>, DecodeError>;

const CONCEALING: Option<Concealment> = Some(Concealment::Consistent);

fn decode(stream: &[u8], concealment: Option<Concealment>, threads: usize) -> (Vec<Frame>, Outcome) {
    let (mut settings, mut frames) = (on_threads(threads), Vec::new());
    settings.concealment = concealment;
    let outcome = decode_with(Decoder::new(settings), stream, 499, |frame| frames.push(frame));
    (frames, outcome)
}

/// The index of the first byte of each NAL unit of these `types`.
fn starts(stream: &[u8], types: &[u8]) -> Vec<usize> {
    (3..stream.len()).filter(|&at| stream[at - 3..at] == [0, 0, 1] && types.contains(&(stream[at] & 31))).collect()
}

const SLICES: &[u8] = &[1, 5, 20];

fn flipped(stream: &[u8], at: usize, mask: u8) -> Vec<u8> {
    let mut stream = stream.to_vec();
    stream[at] ^= mask;
    stream
}

fn is_complete(frames: &[Frame], intact: &[Frame]) -> bool {
    let counts = |frames: &[Frame]| Vec::from_iter(frames.iter().map(|frame| frame.views.iter().flatten().count()));
    counts(frames) == counts(intact)
}

fn is_concealed(frames: &[Frame]) -> bool {
    frames.iter().any(|frame| frame.concealed.contains(&true))
}

fn are_identical(frames: &[Frame], others: &[Frame]) -> bool {
    let content = |frame: &Frame| (frame.views.clone(), frame.concealed.clone());
    frames.iter().map(content).eq(others.iter().map(content))
}

/// A stereo stream of two coded video sequences.
fn stereo(format: StreamFormat, entropy: Entropy) -> Vec<u8> {
    let clip = Clip::new(1, Size::new(80, 64), 2, 12);
    Coded::new(&clip, |settings| {
        settings.format = format;
        settings.entropy = entropy;
        settings.keyint = 6;
    })
    .stream()
}

#[test]
fn any_corrupt_slice_byte_keeps_every_frame_on_any_number_of_threads() {
    let mut random = fastrand::Rng::with_seed(1);
    for format in [StreamFormat::Mvc, StreamFormat::Avc] {
        for (entropy, min_detected) in [(Entropy::Cabac, 110), (Entropy::Cavlc, 70)] {
            let stream = stereo(format, entropy);
            let (intact, slices, mut detected) = (decode(&stream, None, 1).0, starts(&stream, SLICES), 0);
            for _ in 0..150 {
                // Spare the last slice, where damage may look like truncation. Half of the changes go to headers.
                let index = random.usize(..slices.len() - 1);
                let is_next = |&at: &usize| stream[at..].starts_with(&[0, 0, 1]);
                let length = (slices[index]..).find(is_next).unwrap() - slices[index];
                let reach = if random.bool() { length } else { length.min(8) };
                let at = slices[index] + random.usize(..reach);
                let mask = if random.bool() { random.u8(1..) } else { 1 << random.u8(..8) };
                let (damaged, what) = (
                    flipped(&stream, at, mask),
                    format!("{format} {entropy}: slice {index}, byte {} ^ {mask:#x}", at - slices[index]),
                );
                let (frames, outcome) = decode(&damaged, CONCEALING, 1);
                assert!(
                    outcome.is_ok() && is_complete(&frames, &intact),
                    "{what}: {} frames, {outcome:?}",
                    frames.len()
                );
                assert!(are_identical(&frames, &decode(&damaged, CONCEALING, 4).0), "{what}");
                assert_eq!(decode(&damaged, None, 1).1.is_err(), is_concealed(&frames), "{what}");
                assert!(index >= 12 || are_identical(&frames[6..], &intact[6..]), "{what}");
                detected += usize::from(is_concealed(&frames));
            }
            assert!(detected >= min_detected, "{format} {entropy}: {detected}");
        }
    }
}

#[test]
fn a_damaged_slice_is_concealed_from_before_the_point_of_detection() {
    let clip = Clip::new(2, Size::new(160, 128), 1, 2);
    let coded = Coded::new(&clip, |settings| {
        settings.gop = Some(1);
        settings.tune = polyview::Tune::Psnr;
    });
    let stream = coded.stream().repeat(2);
    let (intact, slices) = (decode(&stream, None, 1).0, starts(&stream, SLICES));
    // The second IDR picture, which is concealed from the frame before it.
    let lost = decode(
        &LossUnit::remove(&stream, &LossUnit::all_of(&stream, Packetisation::Picture).unwrap()[2..3]),
        CONCEALING,
        1,
    )
    .0;
    let luma = |frames: &[Frame]| frames[2].views[0].as_ref().unwrap().luma().clone();
    let (truth, concealed, mut without_garbage) = (luma(&intact), luma(&lost), 0);
    for at in (slices[2].midpoint(slices[3])..).step_by(7).take(20) {
        let found = luma(&decode(&flipped(&stream, at, 0x55), CONCEALING, 3).0);
        assert_eq!(found.row(0), truth.row(0));
        // Deblocking leaves the last lines before the concealed rows as they are.
        without_garbage += usize::from((0..128).step_by(16).all(|y| {
            let is_like = |other: &polyview::Plane| found.row(y + 8) == other.row(y + 8);
            is_like(&truth) || is_like(&concealed)
        }));
        assert!(Psnr::of_planes(&found, &truth).unwrap() > 15.0);
    }
    assert!(without_garbage >= 14, "{without_garbage}");
}

#[test]
fn no_value_of_a_nal_header_ends_decoding() {
    let stream = stereo(StreamFormat::Mvc, Entropy::Cabac);
    let (intact, all) = (decode(&stream, None, 1).0, starts(&stream, &[1, 5, 6, 7, 8, 15, 20]));
    // The second sequence's parameter sets, SEI, IDR picture and the picture after it.
    for &at in &all[all.len() / 2..][..10] {
        for mask in (1..32).chain([0x20, 0x60, 0x80]) {
            let (frames, outcome) = decode(&flipped(&stream, at, mask), Some(Concealment::Copy), 1);
            assert!(outcome.is_ok() && is_complete(&frames, &intact), "{:#x} ^ {mask:#x}: {outcome:?}", stream[at]);
        }
    }
}

#[test]
fn a_corrupt_repeated_header_falls_back_to_the_previous_copy() {
    let stream = stereo(StreamFormat::Avc, Entropy::Cabac);
    let (intact, sps) = (decode(&stream, None, 1).0, starts(&stream, &[7])[1]);
    let rig = sps + stream[sps..].windows(8).position(|bytes| bytes == b"polyview").unwrap();
    // The changes give chroma_format_idc 2, a later version of the rig SEI, and another UUID.
    for (at, mask) in [(sps + 4, 0x10), (rig + 8, 0x02), (rig, 0x01)] {
        let (frames, outcome) = decode(&flipped(&stream, at, mask), CONCEALING, 1);
        assert!(are_identical(&frames, &intact) && outcome == Ok(vec![DecodeWarning::Damaged]), "{at}: {outcome:?}");
    }
}

#[test]
fn unsupported_features_and_persistent_damage_are_still_errors() {
    let stream = Coded::new(&Clip::new(3, Size::new(48, 48), 1, 1), |_| {}).stream();
    let slice = starts(&stream, SLICES)[0];
    let mut scrambled = stream.clone();
    scrambled[slice + 8..].fill(0x55);
    let (frames, outcome) = decode(&scrambled.repeat(400), CONCEALING, 2);
    assert!(frames.len() == 300 && matches!(outcome, Err(DecodeError::Corrupt(_))), "{} {outcome:?}", frames.len());
    let partitions = [stream.clone(), b"\0\0\x01\x22\x88".repeat(2000), stream.clone()].concat();
    assert_eq!(decode(&partitions, CONCEALING, 1).1, Err(DecodeError::Unsupported("data partitioning".into())));

    if needs::tools(&["ffmpeg"]) {
        let shop = Workshop::new(Size::new(48, 48), 2);
        shop.run("ffmpeg", "-v error -i cam0.y4m -c:v libx264 -pix_fmt yuv422p deep.264").succeeds();
        let (frames, outcome) = decode(&[stream, shop.read("deep.264")].concat(), CONCEALING, 1);
        assert_eq!((frames.len(), outcome), (1, Err(DecodeError::Unsupported("4:2:2 chroma".into()))));
    }
}

#[test]
fn another_encoders_stream_survives_damaged_slices() {
    let mut random = fastrand::Rng::with_seed(2);
    for name in ["jm_slices", "jm_cavlc", "jm_stereo", "x264_weighted"] {
        let Some(path) = needs::data(&format!("conformance/generated/{name}.264")) else { return };
        let stream = fs::read(path).unwrap();
        let (intact, slices) = (decode(&stream, None, 1).0, starts(&stream, SLICES));
        let complete = (0..40).filter(|_| {
            let at = random.usize(slices[0]..slices[slices.len() - 1]);
            let (frames, outcome) = decode(&flipped(&stream, at, random.u8(1..)), CONCEALING, 2);
            outcome.is_ok() && is_complete(&frames, &intact)
        });
        assert!(complete.count() >= 36, "{name}");
    }
}

#[test]
fn decode_lists_concealed_frames_and_fails_with_strict() {
    let (shop, stream) = (Workshop::new(Size::new(16, 16), 1), stereo(StreamFormat::Mvc, Entropy::Cabac));
    shop.write("damaged.264", flipped(&stream, starts(&stream, &[5])[1] + 100, 0xff));
    let (_, log) = shop.polyview("decode damaged.264 -o views").ends_with(0);
    assert!(log.contains("concealed view 0 frame 6"), "{log}");
    assert!(shop.polyview("decode damaged.264 -o strict --strict").fails_with(1).contains("corrupt"));
}
