//! What is left of an output when its encode is killed, runs out of room, or loses its input.

use std::fs;

use polyview::{Picture, Reader, Size, Writer, WriterSettings};

use crate::support::needs;
use crate::support::peers::{assert_same, read_y4m};
use crate::support::workshop::Workshop;

const SIZE: Size = Size::new(48, 32);

fn names_with(shop: &Workshop, part: &str) -> Vec<String> {
    let names = fs::read_dir(shop.at("")).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names.filter(|name| name.contains(part)).collect()
}

/// Asserts that polyview and ffmpeg both play `name` as the start of `whole`, and returns the number of frames.
#[track_caller]
fn assert_playable(shop: &Workshop, name: &str, whole: &[Vec<Picture>]) -> usize {
    shop.polyview("decode --strict -o strict").arg(name).succeeds();
    let views = shop.decoded(name);
    assert!(views.len() == 2 && views.iter().zip(whole).all(|(own, whole)| whole.starts_with(own)), "{name}");
    if needs::tools(&["ffmpeg"]) {
        let kind = if name.ends_with(".264") { "-f h264" } else { "" };
        shop.run("ffmpeg", &format!("-v fatal -y {kind} -i {name} -map 0:v:0 base.y4m")).succeeds();
        assert_same(&read_y4m(&shop.at("base.y4m")), &views[0], name);
    }
    views[0].len()
}

#[cfg(unix)]
#[test]
fn a_killed_encode_leaves_a_playable_file() {
    use std::io::Write;
    use std::process::Stdio;

    let shop = Workshop::new(SIZE, 400);
    let whole = shop.result("cam0.y4m cam1.y4m --preset fast --threads 1").0;
    for (extension, signal) in [("mp4", "KILL"), ("mkv", "HUP"), ("264", "KILL")] {
        let (name, partial) = (format!("out.{extension}"), format!("out.partial.{extension}"));
        shop.write(&name, "old");
        let mut call = shop.encode(&format!("- cam1.y4m --preset fast --threads 1 -o {name}")).into_command();
        let mut child = call.stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        // The pipe stalls inside the last frame, and stays open.
        let mut pipe = child.stdin.take().unwrap();
        pipe.write_all(shop.read("cam0.y4m").split_last_chunk::<100>().unwrap().0).unwrap();
        let length = || Reader::open(shop.at(&partial)).and_then(|mut reader| reader.length()).unwrap_or(0);
        let mut looks = (0..3000).map(|_| std::thread::sleep(std::time::Duration::from_millis(20)));
        assert!(looks.any(|()| length() >= 200), "{partial} has {} frames", length());
        // Stopping the process first lets a write that is under way complete.
        shop.shell(&format!("kill -STOP {0}; kill -{signal} {0}; kill -CONT {0}; true", child.id())).succeeds();
        assert!(child.wait().unwrap().code().is_none());
        assert!(assert_playable(&shop, &partial, &whole) >= 200 && shop.read(&name) == b"old");
    }
    assert_eq!(names_with(&shop, "polyview"), [""; 0]);
}

#[cfg(unix)]
#[test]
fn a_full_disk_keeps_the_frames_so_far() {
    let shop = Workshop::new(SIZE, 150);
    let whole = shop.result("cam0.y4m cam1.y4m").0;
    // A limit on the size of files, in blocks of 512 bytes, stands in for the disk.
    let limited =
        |blocks: usize, words: &str| shop.shell(&format!("trap '' XFSZ; ulimit -f {blocks}; $POLYVIEW {words}"));
    let blocks = shop.read("result.264").len() / 512;
    for extension in ["mkv", "mp4", "264"] {
        let (name, partial) = (format!("out.{extension}"), format!("out.partial.{extension}"));
        shop.write(&name, "old");
        let message = limited(blocks * 2 / 3, &format!("encode --qp 20 --backend simd cam0.y4m cam1.y4m -o {name}"))
            .fails_with(1);
        assert!(message.contains("File too large") && message.matches(&partial).count() == 1, "{message}");
        assert!(assert_playable(&shop, &partial, &whole) >= 60 && shop.read(&name) == b"old");
    }
    let message = limited(100, "decode result.264 -o views").fails_with(1);
    assert!(message.contains("view0.partial.y4m") && read_y4m(&shop.at("views/view0.partial.y4m")) == whole[0][..22]);

    if needs::tools(&["ffmpeg"]) {
        // The fragments fit, but the final file with its audio does not.
        let bytes = 512 * blocks;
        shop.run("ffmpeg", &format!("-v error -f lavfi -i anoisesrc -fs {bytes} -c:a alac noise.m4a")).succeeds();
        let call = "encode --qp 20 --backend simd cam0.y4m cam1.y4m --audio noise.m4a -o loud.mp4";
        assert!(limited(blocks * 3 / 2, call).fails_with(1).contains("kept in loud.partial.mp4"));
        assert_eq!(assert_playable(&shop, "loud.partial.mp4", &whole), 150);
        assert_eq!(names_with(&shop, "loud"), ["loud.partial.mp4"]);
    }
}

#[cfg(unix)]
#[test]
fn a_damaged_input_keeps_the_frames_before_it_under_a_name_that_replaces_nothing() {
    const ENCODE: &str = "$POLYVIEW encode --qp 20 --backend simd";
    let shop = Workshop::new(SIZE, 40);
    let mut damaged = shop.read("cam1.y4m");
    let marker = damaged.len() - SIZE.area() * 3 / 2 - "FRAME\n".len();
    damaged[marker] = b'?';
    shop.write("damaged.y4m", damaged);
    let whole = shop.result("cam0.y4m cam1.y4m --frames 39").0;
    for extension in ["mkv", "mp4", "264"] {
        let [name, taken, kept] = ["out", "out.partial", "out.partial-2"].map(|stem| format!("{stem}.{extension}"));
        [&name, &taken].into_iter().for_each(|name| shop.write(name, "old"));
        let message = shop.shell(&format!("cat damaged.y4m | {ENCODE} cam0.y4m - -o {name}")).fails_with(1);
        assert!(message.contains("FRAME line") && message.contains(&kept), "{message}");
        assert_eq!(assert_playable(&shop, &kept, &whole), 39);
        assert!(shop.read(&name) == b"old" && shop.read(&taken) == b"old");
    }
}

#[test]
fn a_file_that_is_being_written_has_depth_for_every_frame() {
    let shop = Workshop::new(SIZE, 1);
    shop.polyview("demo --size 48x32 --frames 9 -o scene").succeeds();
    let open = || Reader::open(shop.at("scene/rig.toml")).unwrap();
    let frames = Vec::from_iter(open().map(Result::unwrap));
    for extension in ["mkv", "mp4", "264"] {
        let mut settings = WriterSettings::like(&open());
        settings.encoder.threads = Some(1);
        let mut writer = Writer::create(shop.at(&format!("out.{extension}")), settings).unwrap();
        let partial = shop.at(&format!("out.partial.{extension}"));
        for mut frame in
            frames.iter().cycle().take_while(|_| partial.metadata().unwrap().len() == 0).take(2000).cloned()
        {
            frame.time = None;
            writer.write_frame(frame).unwrap();
        }
        let read = Vec::from_iter(Reader::open(&partial).unwrap().map(Result::unwrap));
        assert!(!read.is_empty() && read.iter().all(|frame| frame.depths.iter().all(Option::is_some)), "{extension}");
        // Discarding the writer and dropping it both remove the files.
        if extension == "mkv" {
            writer.discard()
        } else {
            drop(writer)
        }
        assert_eq!(names_with(&shop, "out"), [""; 0]);
    }
}

#[test]
fn what_can_be_checked_is_checked_before_encoding() {
    let shop = Workshop::new(SIZE, 12);
    shop.encode("cam0.y4m -o long.mp4").succeeds();
    shop.encode("cam1.y4m --frames 9 -o short.mp4").succeeds();
    shop.encode("cam0.y4m cam1.y4m -o both.264").succeeds();
    shop.write("pair.mvc", "precious");
    for (words, code, cause) in [
        ("long.mp4 short.mp4 -o out.mkv", 1, "short.mp4"),
        ("cam0.y4m -o out.mkv --stats missing/s.json", 1, "missing/s.json"),
        ("both.264 -o out.264 --dependent pair.mvc", 2, "pair.mvc: exists"),
        ("cam0.y4m -o out.iso", 2, "Matroska (.mkv)"),
        ("cam0.y4m -o out.mpg", 2, "Matroska (.mkv)"),
        ("cam0.y4m -o out.flv", 2, "Matroska (.mkv)"),
        ("cam0.y4m -o out.hevc", 2, "Matroska (.mkv)"),
        ("cam0.y4m -o udp://out", 2, "is a URL"),
        ("cam0.y4m -o udp://out --container mkv", 2, "is a URL"),
    ] {
        let message = shop.encode(words).fails_with(code);
        assert!(message.contains(cause) && names_with(&shop, "out").is_empty(), "{words}: {message}");
    }
    assert!(shop.polyview("decode both.264 -o udp://out").fails_with(2).contains("is a URL"));
    assert_eq!(shop.read("pair.mvc"), b"precious");
    shop.encode("both.264 -o out.264 --dependent new.mvc").succeeds();
}

#[test]
fn older_images_that_a_shorter_sequence_leaves_are_named() {
    let shop = Workshop::new(SIZE, 10);
    shop.encode("cam0.y4m -o s.264").succeeds();
    for _ in 0..2 {
        assert_eq!(shop.polyview("decode s.264 -o f/%02d.png").ends_with(0).1, "");
    }
    let warning = shop.polyview("decode s.264 --frames 4 -o f/%02d.png").ends_with(0).1;
    assert!(["6 older images", "04.png to", "09.png"].iter().all(|part| warning.contains(part)), "{warning}");
}

#[test]
fn a_wyner_ziv_decode_that_fails_late_keeps_its_outputs() {
    let shop = Workshop::new(SIZE, 9);
    shop.polyview("wz encode cam0.y4m cam1.y4m cam0.y4m -o all.pvwz").succeeds();
    shop.write("cut.pvwz", shop.read("all.pvwz").split_last_chunk::<50>().unwrap().0);
    let message = shop.polyview("wz decode cut.pvwz -o views --sent sent.pvwz").fails_with(1);
    assert!(message.contains("view2.partial.y4m") && message.contains("sent.partial.pvwz"), "{message}");
    shop.polyview("wz decode sent.partial.pvwz -o again").succeeds();
    let kept = read_y4m(&shop.at("views/view2.partial.y4m"));
    assert!(kept.len() >= 6 && kept == read_y4m(&shop.at("again/view2.y4m")));
}
