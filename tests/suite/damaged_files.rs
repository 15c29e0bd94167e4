//! A damaged container gives as many frames as it had, or says what is wrong.

use polyview::{Reader, Size};

use crate::support::needs;
use crate::support::workshop::Workshop;

#[test]
fn zeroed_sectors_change_neither_the_number_of_frames_nor_their_times() {
    let shop = Workshop::new(Size::new(128, 96), 75);
    for name in ["in.mp4", "in.mkv"] {
        shop.polyview(&format!("encode cam0.y4m cam1.y4m --qp 8 --keyint 25 --preset fast --backend simd -o {name}"))
            .succeeds();
        let (intact, bad) = (shop.read(name), name.replace("in", "bad"));
        for (percent, length) in [11, 23, 37, 49, 61, 73, 87].into_iter().flat_map(|at| [(at, 2048), (at, 32768)]) {
            let mut damaged = intact.clone();
            damaged[intact.len() * percent / 100..][..length].fill(0);
            shop.write(&bad, damaged);
            let (mut reader, what) = (Reader::open(shop.at(&bad)).unwrap(), format!("{name}: {length} at {percent}%"));
            assert_eq!(reader.length().unwrap(), 75, "{what}");
            let frames = Vec::from_iter(reader.by_ref().map(|frame| frame.expect(&what)));
            let times = Vec::from_iter(frames.iter().map(|frame| (frame.time.unwrap().as_secs_f64() * 1e3).round()));
            assert_eq!(times, Vec::from_iter((0..75).map(|frame| f64::from(40 * frame))), "{what}");
            assert!(frames.iter().any(|frame| frame.concealed.contains(&true)), "{what}");
            assert!(!reader.warnings().take().is_empty(), "{what}");
        }
    }
}

#[test]
fn a_disc_stream_is_read_without_its_first_sector() {
    let Some(disc) = needs::data("films/disc.m2ts") else { return };
    let (shop, mut bytes) = (Workshop::new(Size::new(16, 16), 1), std::fs::read(disc).unwrap());
    bytes[..2048].fill(0);
    shop.write("head.m2ts", bytes);
    let info = shop.polyview("info head.m2ts").succeeds();
    assert!(info.starts_with("MVC, "), "{info}");
}

#[test]
fn a_fragmented_mp4_that_is_cut_off_in_its_audio_is_reported() {
    if !needs::tools(&["ffmpeg", "ffprobe"]) {
        return;
    }
    let shop = Workshop::new(Size::new(32, 32), 50);
    shop.ffmpeg("-i cam0.y4m -f lavfi -i anoisesrc=d=2 -g 10 -movflags frag_keyframe+empty_moov whole.mp4");
    let packets = shop.probe("-select_streams a -show_packets whole.mp4");
    let at: usize = packets["packets"][40]["pos"].as_str().unwrap().parse().unwrap();
    shop.write("cut.mp4", &shop.read("whole.mp4")[..at + 5]);
    assert!(shop.polyview("decode cut.mp4 -o x.y4m").ends_with(0).1.contains("cut off"));
    assert!(shop.polyview("decode cut.mp4 --strict -o y.y4m").fails_with(1).contains("cut off"));
}

#[test]
fn info_passes_over_a_bad_slice_header_and_other_formats_are_named() {
    let shop = Workshop::new(Size::new(32, 32), 20);
    shop.encode("cam0.y4m cam1.y4m -o good.264").succeeds();
    let mut stream = shop.read("good.264");
    let slice =
        (0..stream.len()).filter(|&at| matches!(stream[at..], [0, 0, 1, header, ..] if header & 31 == 1)).nth(5);
    stream[slice.unwrap() + 4..][..3].copy_from_slice(&[0x80, 0x01, 0x01]);
    shop.write("bad.264", stream);
    let (info, warnings) = shop.polyview("info bad.264").ends_with(0);
    assert!(info.contains("20 frames") && warnings.contains("damaged"), "{info}{warnings}");

    shop.write("a.avi", b"RIFF\0\x10\0\0AVI LIST\0\0\0\0hdrl");
    assert!(shop.polyview("info a.avi").fails_with(1).contains("is AVI"));
    shop.write("a.heic", b"\0\0\0\x18ftypheic\0\0\0\0mif1heic\0\0\0\x08meta");
    assert!(shop.encode("a.heic -o x.mkv").fails_with(1).contains("HEIC"));
}
