//! The files that `decode` and similar commands write, the files that they refuse to replace, and what a failure leaves
//! behind.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use polyview::{ColourDescription, Picture, Psnr, Size};
use polyview::{Reader, Rig};

use crate::support::peers::read_y4m;
use crate::support::workshop::Workshop;

const SIZE: Size = Size::new(48, 32);

/// Lists every file below `folder`, including hidden ones.
fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = glob::glob(folder.join("**/*").to_str().unwrap()).unwrap().flatten();
    paths.filter(|path| path.is_file()).filter_map(|path| Some((path.clone(), fs::read(path).ok()?))).collect()
}

fn hidden_files(shop: &Workshop) -> usize {
    contents(&shop.at("")).keys().filter(|path| path.to_string_lossy().contains("polyview-")).count()
}

/// Creates a workshop with the demo's rig in `scene`, and its stream in `s.mkv`.
fn with_scene() -> Workshop {
    let shop = Workshop::new(SIZE, 3);
    shop.polyview("demo --size 48x32 --frames 3 -o scene").succeeds();
    shop.encode("scene/rig.toml --colour bt709 -o s.mkv").succeeds();
    shop
}

#[test]
fn no_command_replaces_another_rig() {
    let shop = with_scene();
    shop.polyview("wz encode scene/rig.toml -o all.pvwz").succeeds();
    let writers = [
        "decode s.mkv -o",
        "encode cam0.y4m cam1.y4m -o x.264 --recon",
        "depth cam0.y4m cam1.y4m --frames 1 -o",
        "synth s.mkv --views 2 -o",
        "wz decode all.pvwz -o",
        "demo --size 48x32 --frames 1 -o",
    ];
    let call = |writer: &str, folder: &str| {
        shop.polyview(writer).arg(folder).words(if writer.starts_with("demo") { "" } else { "--backend simd" })
    };
    let refuses = |writer: &str, folder: &str| {
        let before = contents(&shop.at(""));
        assert!(call(writer, folder).fails_with(1).contains("holds another rig"), "{writer} {folder}");
        assert!(contents(&shop.at("")) == before, "{writer} {folder}");
    };
    for name in ["named/view0.y4m", "named/cam0.y4m", "above/in/view0.y4m", "above/in/cam0.y4m", "imported/view0.y4m"] {
        shop.write(name, shop.read("cam0.y4m"));
    }
    shop.write("named/take.toml", "[[view]]\nvideo = 'view0.y4m'\n[[view]]\nvideo = 'cam0.y4m'");
    shop.write("above/rig.toml", "[[view]]\nvideo = 'in/view0.y4m'\n[[view]]\nvideo = 'in/cam0.y4m'");
    shop.polyview("rig --video imported/view0.y4m -o imported/rig.toml").succeeds();
    for (index, writer) in writers.into_iter().enumerate() {
        ["named", "above/in", "imported"].into_iter().for_each(|folder| refuses(writer, folder));
        if !writer.starts_with("demo") {
            refuses(writer, "scene");
        }
        let own = format!("own{index}");
        call(writer, &own).succeeds();
        call(writer, &own).succeeds();
        // A rig without the first line, which says what wrote it, may be the user's own.
        let rig = format!("{own}/rig.toml");
        let Ok(text) = fs::read_to_string(shop.at(&rig)) else { continue };
        let lines = text.lines().skip(1).filter(|line| !line.starts_with("colour"));
        let unsigned = (Vec::from_iter(lines).join("\n") + "\n").replace("version = 2", "version = 1");
        shop.write(&rig, &unsigned);
        refuses(writer, &own);
        shop.write(&rig, text + "# mine now\n");
        refuses(writer, &own);
    }
    shop.encode("cam0.y4m cam1.y4m -o pair.264").succeeds();
    shop.decoded("pair.264");
    call("depth decoded/view0.y4m decoded/view1.y4m -o", "decoded").succeeds();
}

#[test]
fn colour_survives_a_decoded_rig() {
    let shop = Workshop::new(SIZE, 1);
    shop.encode("cam0.y4m -o plain.264").succeeds();
    shop.decoded("plain.264");
    assert!(fs::read_to_string(shop.at("decoded/rig.toml")).unwrap().contains("version = 1"));
    shop.encode("cam0.y4m --colour bt2020 -o tagged.264").succeeds();
    shop.decoded("tagged.264");
    shop.encode("decoded/rig.toml -o again.264").succeeds();
    shop.decoded("again.264");
    let colour = Reader::open(shop.at("decoded/rig.toml")).unwrap().format().colour;
    assert_eq!(colour, Some(ColourDescription { primaries: 9, transfer: 14, matrix: 9 }));
}

#[test]
fn the_output_name_chooses_the_format() {
    let shop = with_scene();
    let views = shop.decoded("s.mkv");
    let decode = |name: &str| shop.polyview("decode s.mkv -o").words(name);
    decode("raw%v.yuv").succeeds();
    let planes = views[2].iter().flat_map(Picture::planes);
    assert!(shop.read("raw2.yuv").iter().eq(planes.flat_map(|plane| plane.samples())));
    for extension in ["png", "jpg", "tif", "bmp", "webp", "ppm"] {
        decode(&format!("{extension}/%v/%03d.{extension}")).succeeds();
        let mut image = Reader::open(shop.at(&format!("{extension}/1/002.{extension}"))).unwrap();
        let picture = image.read().unwrap().unwrap().views.remove(0).unwrap();
        assert!(Psnr::between(&picture, &views[1][2]).unwrap().weighted() > 35.0, "{extension}");
    }
    assert!(shop.read("ppm/0/000.ppm").starts_with(b"P6"));
    decode("frame%d.png").succeeds();
    assert_eq!(image::image_dimensions(shop.at("frame2.png")).unwrap(), (3 * 48, 32));
    let synth = |words: &str| shop.polyview("synth s.mkv --backend simd").words(words);
    synth("--at 0.5 --frames 1 -o z.png").succeeds();
    synth("--views 2 --seek 2 -o s%v-%d.png").succeeds();
    assert!(["z.png", "s1-2.png"].iter().all(|name| image::open(shop.at(name)).is_ok()));

    let before = contents(&shop.at(""));
    for (call, code, cause) in [
        (decode("out.mp4"), 2, "`polyview encode` writes .mkv or .mp4: as MVC, or side by side with --format sbs"),
        (decode("out.264"), 2, "polyview encode"),
        (decode("out.gif"), 2, ".png"),
        (decode("%v.y4m --layout tab"), 2, "%v"),
        (decode("z.png"), 1, "--frames 1"),
        (synth("--at 0.5 -o z.png"), 1, "--frames 1"),
        (synth("--at 0.5 -o z.mkv"), 2, "polyview encode"),
        (synth("--views 2 -o z.y4m"), 2, "%v"),
        (shop.polyview("depth cam0.y4m cam1.y4m -o d.png"), 2, "a folder"),
    ] {
        assert!(call.fails_with(code).contains(cause), "{cause}");
    }
    assert!(contents(&shop.at("")) == before && !shop.at("out.mp4").exists());
    fs::create_dir(shop.at("take.mp4")).unwrap();
    decode("take.mp4").succeeds();
}

#[cfg(unix)]
#[test]
fn a_long_image_sequence_keeps_few_files_open() {
    let shop = Workshop::new(Size::new(16, 16), 100);
    shop.encode("cam0.y4m -o s.264").succeeds();
    shop.shell("ulimit -n 32; $POLYVIEW decode s.264 --backend simd -o f/%d.bmp").succeeds();
    assert_eq!(contents(&shop.at("f")).len(), 100);
}

#[test]
fn a_decode_that_fails_late_keeps_the_frames_so_far() {
    let shop = Workshop::new(SIZE, 12);
    shop.encode("cam0.y4m cam1.y4m --keyint 4 -o s.264").succeeds();
    let (whole, stream) = (shop.decoded("s.264"), shop.read("s.264"));
    // The next piece has pictures that need more than the limit.
    shop.write("large.y4m", [b"YUV4MPEG2 W1024 H1024\nFRAME\n".to_vec(), vec![9; 3 << 19]].concat());
    shop.encode("large.y4m -o large.264").succeeds();
    shop.write("bad.264", [stream, shop.read("large.264")].concat());
    let before = contents(&shop.at("decoded"));
    let message = shop.polyview("decode bad.264 --memory-limit 1 -o decoded").fails_with(1);
    assert!(message.contains("view1.partial.y4m") && message.contains("rig.partial.toml"), "{message}");
    assert!(before.iter().all(|(path, bytes)| fs::read(path).unwrap() == *bytes));
    let kept = read_y4m(Rig::load(shop.at("decoded/rig.partial.toml")).unwrap().views()[1].video());
    assert!(kept.len() >= 4 && whole[1].starts_with(&kept));
    assert!(message.contains(&format!("the {} frames", kept.len())), "{message}");
    shop.polyview("decode bad.264 --memory-limit 1 -o out.y4m").fails_with(1);
    assert!(shop.at("out.partial.y4m").exists() && !shop.at("out.y4m").exists() && hidden_files(&shop) == 0);
    shop.polyview("decode s.264 -o decoded").succeeds();
}

#[cfg(unix)]
#[test]
fn a_signal_leaves_no_temporary_file() {
    use std::io::Write;
    use std::os::unix::process::ExitStatusExt;
    use std::process::Stdio;

    let shop = Workshop::new(SIZE, 40);
    shop.encode("cam0.y4m --keyint 2 -o s.264").succeeds();
    shop.write("out/view0.y4m", "old");
    for (call, fed, written, (name, signal)) in [
        ("decode - --backend simd -o out", shop.read("s.264").repeat(200), "view0.partial.y4m", ("INT", 2)),
        ("wz encode - cam1.y4m cam1.y4m -o out/all.pvwz", shop.read("cam0.y4m"), "all.partial.pvwz", ("TERM", 15)),
        ("demo --frames 1000", Vec::new(), "polyview-", ("INT", 2)),
    ] {
        let mut command = shop.polyview(call).into_command();
        let mut child = command.env("TMPDIR", shop.at("")).stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
        let mut pipe = child.stdin.take().unwrap();
        pipe.write_all(&fed).unwrap();
        let mut looks = (0..6000).map(|_| std::thread::sleep(std::time::Duration::from_millis(10)));
        let is_written = |path: &PathBuf| path.to_string_lossy().contains(written);
        assert!(looks.any(|()| contents(&shop.at("")).keys().any(is_written)), "{call} writes nothing");
        shop.shell(&format!("kill -{name} {}", child.id())).succeeds();
        // Ctrl-C also ends the program that pipes into the command.
        drop(pipe);
        assert_eq!(child.wait().unwrap().signal(), Some(signal), "{call}");
        assert!(hidden_files(&shop) == 0 && shop.read("out/view0.y4m") == b"old", "{call}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn running_out_of_memory_is_an_error_with_an_estimate_of_the_memory_needed() {
    let shop = Workshop::new(SIZE, 1);
    let line = "ulimit -v 1000000; $POLYVIEW encode - --size 3840x2160 --backend simd --threads 2 -o x.264 < /dev/zero";
    let message = shop.shell(line).fails_with(1);
    assert!(message.contains("out of memory") && message.contains("needs roughly 1400 MB"), "{message}");
    let message = shop.shell("ulimit -v 500000; $POLYVIEW depth cam0.y4m cam1.y4m --threads 1000 -o d").fails_with(1);
    assert!(message.contains("out of memory") && message.contains("fewer --threads"), "{message}");
    assert!(hidden_files(&shop) == 0 && !shop.at("x.264").exists());
}

#[test]
fn cargo_install_finds_one_package() {
    // Cargo looks for manifests in every folder that is not hidden, and refuses to choose between two with binaries.
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..Default::default() };
    let manifests = glob::glob_with(concat!(env!("CARGO_MANIFEST_DIR"), "/*/Cargo.toml"), options).unwrap();
    let has_binary = |manifest: &PathBuf| {
        let is_named = std::fs::read_to_string(manifest).unwrap().contains("[[bin]]");
        is_named || ["src/main.rs", "src/bin"].iter().any(|path| manifest.with_file_name(path).exists())
    };
    assert_eq!(Vec::from_iter(manifests.flatten().filter(has_binary)), [] as [PathBuf; 0]);
}
