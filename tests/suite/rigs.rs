//! Rig and calibration files. The samples describe one pair of cameras, each in its format's conventions.

use std::fs;
use std::path::{Path, PathBuf};

use polyview::{Rig, Size};

use crate::support::parsers::{NEXT_FILE, parse_as_anything};
use crate::support::workshop::Workshop;
use crate::support::{needs, polyview};

const SIZE: Size = Size::new(64, 48);

fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples").join(name)
}

fn text(name: &str) -> String {
    fs::read_to_string(sample(name)).unwrap()
}

/// The size of raw YUV that `rig` states.
fn raw_size(rig: &Rig) -> Option<Size> {
    rig.to_toml().lines().find_map(|line| line.strip_prefix("size = ")?.trim_matches('"').parse().ok())
}

/// Runs `polyview rig` in `folder`, and returns the rig that it prints and its warnings.
fn import(folder: &Path, words: &str) -> (Rig, String) {
    let (text, warnings) = polyview().inside(folder).arg("rig").words(words).ends_with(0);
    (Rig::parse(&text, Path::new("")).unwrap(), warnings)
}

#[track_caller]
fn assert_near(found: [f64; 3], expected: [f64; 3], what: &str) {
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-5), "{what}: {found:?}");
}

#[test]
fn every_format_gives_the_same_cameras() {
    for (call, is_distorted, second_video) in [
        ("msr.txt --size 64x48", false, "cam1.y4m"),
        ("vsrs.txt", false, "cam1.y4m"),
        ("vsrs.cfg", false, "right.yuv"),
        ("miv.json", false, "v1_texture_64x48_yuv420p10le.yuv"),
        ("colmap", true, "colmap/view 10.png"),
        ("opencv --video {}.mp4", true, "2.mp4"),
        ("opencv.xml --video l.mp4 r.mp4", false, "r.mp4"),
        ("opencv-vector.xml", false, "cam2.y4m"),
        ("opencv.json", false, "cam2.y4m"),
        ("colmap-binary", true, "colmap-binary/view 10.png"),
        ("anipose.toml", true, "right.mp4"),
        ("poses_bounds.npy", false, "cam1.y4m"),
        ("kitti.txt --size 64x48", true, "image_01/data"),
    ] {
        let (rig, warnings) = import(&sample(""), call);
        let seen =
            Vec::from_iter(rig.views().iter().map(|view| view.camera().unwrap().pinhole().project([0.0, 2.0, 10.0])));
        assert_near(seen[0], [32.0, 44.0, 10.0], call);
        assert_near(seen[1], [32.0 + 200.0 / 11.0, 24.0 + 100.0 / 11.0, 11.0], call);
        assert_eq!((seen.len(), rig.views()[1].video().to_owned().as_path()), (2, Path::new(second_video)));
        let has_k1 = |view: &polyview::RigView| {
            view.camera()
                .unwrap()
                .distortion()
                .coefficients()
                .first()
                .is_some_and(|&k1| k1 == 0.125 || call == "colmap-binary")
        };
        assert_eq!(rig.views().iter().any(has_k1), is_distorted, "{call}: {warnings}");
        assert!(rig.views().iter().all(|view| view.name().is_some()), "{call}");
    }
    // The division model sees at 0.3 focal lengths what a pinhole would see at 0.3 / (1 + 0.125 · 0.3²).
    let divided = import(&sample(""), "colmap-binary").0.views()[1].camera().unwrap();
    assert!((divided.project(divided.pinhole().unproject([32.0 + 30.0 / 1.01125, 24.0, 1.0]))[0] - 62.0).abs() < 0.01);
    assert_near(import(&sample(""), "kitti.txt").0.views()[1].camera().unwrap().t(), [-5.0, 0.0, 1.0], "rectified");
    assert_eq!(raw_size(&import(&sample(""), "anipose.toml").0), None, "the cameras differ in size");
    assert!(import(&sample(""), "msr.txt --cameras 1,0").1.contains("not left to right"));
    for (call, code, cause) in [
        ("colmap/images.txt", 1, "half a COLMAP model"),
        ("opencv/intrinsics.yml", 1, "has no `R`"),
        ("msr.txt miv.json", 1, "does not make one calibration"),
        ("rig.toml", 1, "is not an MSR"),
        ("msr.txt --cameras 0,7", 2, "no camera `7`"),
        ("msr.txt --depth d{}.png", 2, "--z-near"),
        ("msr.txt --video a b c", 2, "3 files for 2 cameras"),
        ("--video a b c --grid 2x2", 2, "does not fit"),
    ] {
        let message = polyview().inside(sample("")).arg("rig").words(call).fails_with(code);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn files_mean_the_same_however_they_are_saved() {
    let shop = Workshop::new(SIZE, 1);
    let savings: [fn(&str) -> Vec<u8>; 5] = [
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.replace("= [2, 1]", "= [2.0, 1e0]").replace("[100,", "[100.0,").into(),
        |text| text.replace("takes/", "takes\\\\").replace('é', "\\u00e9").replace('\n', " \r").into(),
    ];
    let read = |name: &str, bytes: &[u8]| {
        shop.write(&name.to_uppercase(), bytes);
        match name {
            "rig.toml" => Rig::from_inputs(&[shop.at("RIG.TOML")]).unwrap(),
            _ => import(&shop.at(""), &name.to_uppercase()).0,
        }
    };
    for name in ["rig.toml", "msr.txt", "miv.json", "opencv.xml", "kitti.txt"] {
        let clean = read(name, text(name).as_bytes());
        savings.iter().for_each(|save| assert_eq!(read(name, &save(&text(name))), clean, "{name}"));
    }
}

#[test]
fn a_file_that_would_need_a_guess_is_refused_with_advice() {
    let (shop, rig) = (Workshop::new(SIZE, 1), "[[view]]\nvideo = 'cam0.y4m'");
    for (bytes, advice) in [
        (b"[[view]]\nvideo = 'caf\xe9.y4m'".to_vec(), "line 2 is not UTF-8 text; save the file as UTF-8"),
        (rig.encode_utf16().flat_map(u16::to_le_bytes).collect(), "save the file as UTF-8"),
        (format!("\u{feff}{rig}").chars().flat_map(|letter| u32::from(letter).to_le_bytes()).collect(), "as UTF-8"),
        (b"[[view]]\nvideo = \"takes\\new.y4m\"".to_vec(), "forward slashes, or in single quotes"),
        (b"[[view]]\nvideo = \"C:\\Users\\a.y4m\"".to_vec(), "forward slashes, or in single quotes"),
    ] {
        shop.write("rig.toml", bytes);
        let message = Rig::load(shop.at("rig.toml")).unwrap_err().to_string();
        assert!(message.contains(advice), "{message}");
    }
    // Releases on Windows wrote their paths in single quotes.
    shop.write("rig.toml", "version = 1\n\n[[view]]\nvideo = 'takes\\new.y4m'\n");
    assert_eq!(Rig::load(shop.at("rig.toml")).unwrap().files(), [shop.at("takes/new.y4m")]);
}

#[test]
fn cameras_are_scaled_with_downsized_images() {
    let shop = Workshop::new(Size::new(32, 24), 1);
    shop.write("images.txt", "1 1 0 0 0 0 0 0 1 cam0.y4m\n\n2 1 0 0 0 -1 0 0 2 cam1.y4m\n\n");
    shop.write("cameras.txt", "1 PINHOLE 64 48 60 60 32 24\n2 PINHOLE 129 97 129 97 64.5 48.5\n");
    let (rig, warnings) = import(&shop.at(""), "cameras.txt images.txt");
    for (view, [fx, fy]) in rig.views().iter().zip([[30.0, 30.0], [32.0, 24.0]]) {
        let k = view.camera().unwrap().k();
        assert_near(k[0], [fx, 0.0, 15.5], "x");
        assert_near(k[1], [0.0, fy, 11.5], "y");
    }
    assert!(warnings.contains("images of 64x48, but the videos are 32x24; `k` is scaled"), "{warnings}");

    shop.write("cameras.txt", "1 PINHOLE 64 24 60 60 32 12\n2 PINHOLE 32 24 30 30 16 12\n");
    let (rig, warnings) = import(&shop.at(""), "cameras.txt images.txt");
    assert_near(rig.views()[0].camera().unwrap().k()[0], [60.0, 0.0, 31.5], "cropped");
    assert!(warnings.contains("`k` is not adjusted"), "{warnings}");
}

#[test]
fn deeply_nested_files_are_refused() {
    let shop = Workshop::new(SIZE, 1);
    shop.write("deep.xml", format!("<opencv_storage>{}", "<a>".repeat(200_000)));
    shop.write("deep.json", format!("{{\"K1\": {}", "[".repeat(200_000)));
    shop.write("deep.npy", [&b"\x93NUMPY\x01\x00\x80\x00"[..], &[b'('; 128]].concat());
    shop.write("long.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff{}");
    for name in ["deep.xml", "deep.json", "deep.npy", "long.npy"] {
        assert!(shop.polyview("rig").arg(name).fails_with(1).contains(name));
    }
}

#[test]
fn png_colour_chunks_become_colour_tags() {
    let shop = Workshop::new(SIZE, 1);
    let save = |name: &str, chunks: &[(&[u8; 4], &[u8])]| {
        let mut writer = png::Encoder::new(fs::File::create(shop.at(name)).unwrap(), 16, 16).write_header().unwrap();
        chunks.iter().for_each(|(name, data)| writer.write_chunk(png::chunk::ChunkType(**name), data).unwrap());
        writer.write_image_data(&[128; 256]).unwrap();
    };
    let [linear, usual] = [100_000u32, 45_455].map(u32::to_be_bytes);
    for (chunks, expected) in [
        (&[(b"cICP", &[9, 16, 0, 1][..]), (b"gAMA", &linear)][..], [9, 16, 9]),
        (&[(b"cICP", &[12, 13, 0, 1])], [12, 13, 1]),
        (&[(b"gAMA", &linear)], [1, 8, 1]),
        (&[(b"gAMA", &linear), (b"sRGB", &[0])], [1, 13, 1]),
        (&[(b"gAMA", &usual)], [1, 13, 1]),
    ] {
        save("in.png", chunks);
        shop.encode("in.png -o out.mkv").succeeds();
        let colour = polyview::Reader::open(shop.at("out.mkv")).unwrap().format().colour.unwrap();
        assert_eq!([colour.primaries, colour.transfer, colour.matrix], expected);
    }
    save("f0.png", &[]);
    save("f1.png", &[(b"cICP", &[9, 16, 0, 1])]);
    assert!(shop.encode("f%d.png -o mixed.mkv").fails_with(1).contains("f1.png: differs from the first image"));
}

#[test]
fn llff_poses_go_with_the_sorted_videos_beside_them() {
    let shop = Workshop::new(SIZE, 1);
    let poses = fs::read(sample("poses_bounds.npy")).unwrap();
    shop.write("take/poses_bounds.npy", &poses);
    ["take/cam00.mp4", "take/cam02.mp4"].iter().for_each(|name| shop.write(name, ""));
    assert_eq!(import(&shop.at(""), "take").0.views()[1].video().to_owned(), Path::new("take/cam02.mp4"));
    shop.write("cut.npy", &poses[..poses.len() - 1]);
    assert!(shop.polyview("rig cut.npy").fails_with(1).contains("cut.npy: is cut off"));
}

/// The PSNR of each warp that `rig check` prints.
fn warps(shop: &Workshop, rig: &str) -> Vec<f64> {
    let table = shop.polyview("rig check").arg(rig).succeeds();
    table.lines().skip(3).map(|line| line.split_whitespace().nth(2).unwrap().parse().unwrap()).collect()
}

#[test]
fn check_tells_a_right_rig_from_a_wrong_one() {
    let shop = Workshop::new(SIZE, 1);
    shop.polyview("demo --size 192x128 --frames 1 -o scene").succeeds();
    let found = warps(&shop, "scene/rig.toml");
    assert!(found.len() == 4 && found.iter().all(|&psnr| psnr > 28.0), "{found:?}");
    let rig = String::from_utf8(shop.read("scene/rig.toml")).unwrap();
    shop.write("scene/wrong.toml", rig.replace("cam0", "other").replace("cam2", "cam0").replace("other", "cam2"));
    assert!(shop.polyview("rig check scene/wrong.toml").fails_with(1).contains("worse"));

    // The rig is written beside the videos' folder, and finds them from there.
    shop.polyview("rig --video cam0.y4m cam1.y4m --grid 1x2 -o scene/plain.toml").succeeds();
    assert_eq!(Rig::load(shop.at("scene/plain.toml")).unwrap().views()[1].video(), shop.at("scene/../cam1.y4m"));
    assert!(shop.polyview("rig check scene/plain.toml").succeeds().contains("polyview depth"));
}

#[test]
fn the_published_calibrations_import() {
    let Some(cameras) = needs::data("cameras") else { return };
    for (call, views, warning) in [
        ("calibParams-ballet.txt", 8, ""),
        ("colmap", 12, ""),
        ("colmap-binary", 12, ""),
        ("anipose.toml", 4, "lens distortion"),
        ("kitti-calib_cam_to_cam.txt", 2, ""),
        ("kitti-calib_cam_to_cam.txt --lens raw", 2, "lens distortion"),
        ("opencv", 2, "lens distortion"),
        ("miv-A.json", 15, "Equirectangular"),
        ("miv-L.json", 10, ""),
    ] {
        let (rig, warnings) = import(&cameras, call);
        let is_reported = match warning {
            "lens distortion" => rig.to_toml().matches("\ndistortion = ").count() == views,
            _ => warnings.contains(warning),
        };
        assert!(rig.views().len() == views && is_reported, "{call}: {warnings}");
    }
    assert_eq!(import(&cameras, "miv-D.json").0.grid(), Some((4, 4)));
    for (name, chosen) in [("balloons", "1,3"), ("poznanstreet", "5,3")] {
        let rig =
            import(&cameras, &format!("cam_param_{name}.txt vsrs_{name}.cfg --cameras {chosen} --depth depth{{}}.y4m"))
                .0;
        let converted = Rig::load(cameras.join(format!("../{name}/rig.toml"))).unwrap();
        let geometry =
            |rig: Rig| Vec::from_iter(rig.views().into_iter().map(|view| (view.camera(), view.depth().unwrap().1)));
        assert_eq!(geometry(rig), geometry(converted));
    }

    let (shop, folder) = (Workshop::new(SIZE, 1), cameras.join("../pictures/breakdancers"));
    let call = polyview().inside(folder).words("rig calibParams-cam0-cam1-transcribed.txt --z-near 44 --z-far 120");
    call.words("--video color-cam{}-*.jpg --depth depth-cam{}-f%03d.png -o").arg(shop.at("rig.toml")).succeeds();
    let found = warps(&shop, "rig.toml");
    assert!(found.len() == 2 && found.iter().all(|&psnr| psnr > 32.0), "{found:?}");
}

#[test]
fn damaged_files_end_in_a_result_or_an_error() {
    let singles = "deep.y4m stereo.mkv films/stereo.mp4 films/fragments.mp4 films/stereo.m2ts \
        rig.toml msr.txt vsrs.txt miv.json opencv.xml kitti.txt opencv.json rig-2.toml \
        anipose.toml poses_bounds.npy colmap-binary/cameras.bin colmap-binary/images.bin"
        .split(' ');
    let pairs = [
        ["colmap/cameras.txt", "colmap/images.txt"],
        ["opencv/intrinsics.yml", "opencv/extrinsics.yml"],
        ["vsrs.txt", "vsrs.cfg"],
    ];
    let pairs = pairs.map(|pair| pair.map(text).join(&NEXT_FILE.to_string()).into_bytes());
    let words: [&[u8]; 9] = [b"0", b"-", b"1e308", b"nan", b"99999999999999999999", b"\n", b"\\", b"\xc3\xa9", b"\xff"];
    let mut random = fastrand::Rng::with_seed(7);
    for seed in singles.map(|name| fs::read(sample(name)).unwrap()).chain(pairs) {
        assert!(parse_as_anything(&seed), "{}", String::from_utf8_lossy(&seed));
        let mut damaged = || {
            let mut bytes = seed.clone();
            for _ in 0..random.usize(1..4) {
                let start = random.usize(..=bytes.len());
                let (end, byte) = ((start + random.usize(..6)).min(bytes.len()), [random.u8(..)]);
                bytes.splice(
                    start..end,
                    [&byte, &[][..], words[random.usize(..words.len())]][random.usize(..3)].to_vec(),
                );
            }
            bytes
        };
        let refused = (0..1500).filter(|_| !parse_as_anything(&damaged())).count();
        assert!((100..1500).contains(&refused), "{refused} of {}", String::from_utf8_lossy(&seed));
    }
}
