//! Depth of more than 8 bits, which is kept exactly.

use std::fs;

use fastrand::Rng;
use image::{ImageBuffer, Luma};
use polyview::{DepthScale, Reader, Size};

use crate::support::needs;
use crate::support::workshop::Workshop;

const SIZE: Size = Size::new(64, 48);
const FRAMES: usize = 40;
const CAMERA: &str = "k = [[60, 0, 31.5], [0, 60, 23.5], [0, 0, 1]]";

/// A slope in millimetres with noise and with both kinds of hole.
fn depth(seed: u64, size: Size) -> Vec<u16> {
    let mut random = Rng::with_seed(seed);
    let value = |at: usize| match random.u8(..40) {
        0 => 0,
        1 => u16::MAX,
        _ => 900 + 20 * (at % size.width) as u16 + random.u16(..9),
    };
    (0..size.area()).map(value).collect()
}

fn save(workshop: &Workshop, name: &str, size: Size, values: Vec<u16>) {
    fs::create_dir_all(workshop.at(name).parent().unwrap()).unwrap();
    ImageBuffer::<Luma<u16>, _>::from_raw(size.width as u32, size.height as u32, values)
        .unwrap()
        .save(workshop.at(name))
        .unwrap();
}

/// Two views with depth images, of which the second has `second_size`. The first view's entry in the rig ends in `keys`.
fn rig(second_size: Size, keys: &str) -> Workshop {
    let workshop = Workshop::new(SIZE, FRAMES);
    for frame in 0..FRAMES {
        save(&workshop, &format!("d0/{frame:03}.png"), SIZE, depth(frame as u64, SIZE));
        save(&workshop, &format!("d1/{frame:03}.png"), second_size, depth(100 + frame as u64, second_size));
    }
    let view = |view: usize| {
        let pose = format!("r = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\nt = [-0.0{view}, 0, 0]");
        format!("[[view]]\nvideo = 'cam{view}.y4m'\ndepth = 'd{view}'\n{CAMERA}\n{pose}\n")
    };
    workshop.write("rig.toml", format!("{}{keys}\n{}depth_unit = 0.001\n", view(0), view(1)));
    workshop
}

/// The values of every depth image of `view`, without the repeats of those that serve several frames.
fn stored(workshop: &Workshop, name: &str, view: usize) -> Vec<Vec<u16>> {
    let images = Reader::open(workshop.at(name)).unwrap().flat_map(|frame| frame.unwrap().depth_images.remove(view));
    let mut values = Vec::from_iter(images.map(|image| image.values().into_owned()));
    values.dedup();
    values
}

fn originals(first_seed: u64, size: Size) -> Vec<Vec<u16>> {
    (first_seed..).take(FRAMES).map(|seed| depth(seed, size)).collect()
}

#[test]
fn every_value_comes_back_from_every_container_and_through_decode() {
    let small = Size::new(33, 17);
    let workshop = rig(small, "");
    for (name, options) in
        [("a.mkv", ""), ("b.mp4", ""), ("c.264", ""), ("d.mp4", "--format avc"), ("e.mkv", "--bitrate 200 --two-pass")]
    {
        workshop.polyview(&format!("encode rig.toml --keyint 12 -o {name} {options}")).succeeds();
        let (_, messages) = workshop.encode(&format!("{name} -o again.mkv")).ends_with(0);
        assert!(!messages.contains("depth"), "{messages}");
        workshop.polyview(&format!("decode {name} -o out")).succeeds();
        for file in [name, "again.mkv", "out/rig.toml"] {
            assert!(stored(&workshop, file, 0) == originals(0, SIZE), "{name} {file}");
            assert!(stored(&workshop, file, 1) == originals(100, small), "{name} {file}");
        }
        let mut reader = Reader::open(workshop.at(name)).unwrap();
        for number in [37, 2, 25, 24, 0, 39, 13] {
            reader.seek(number);
            let frame = reader.read().unwrap().unwrap();
            let image = frame.depth_image(1).unwrap();
            assert!(*image.values() == depth(100 + number, small), "{name} {number}");
            assert_eq!(image.scale, DepthScale::Linear { unit: 0.001 });
        }
    }
    assert_eq!(image::open(workshop.at("out/depth0/000007.png")).unwrap().into_luma16().into_raw(), depth(7, SIZE));
    fs::rename(workshop.at("c.depth.mkv"), workshop.at("moved.mkv")).unwrap();
    workshop.encode("c.264 --depth moved.mkv -o found.mkv").succeeds();
    assert!(stored(&workshop, "found.mkv", 0) == originals(0, SIZE));
    assert!(workshop.polyview("decode c.264 -o colour").ends_with(0).1.contains("c.depth.mkv is missing"));
    assert!(workshop.encode("rig.toml -o -").fails_with(2).contains("--container mkv"));
}

#[test]
fn ffmpeg_reads_and_remuxes_the_tracks() {
    if !needs::tools(&["ffmpeg"]) {
        return;
    }
    for size in [Size::new(1, 1), Size::new(333, 257)] {
        let workshop = rig(size, "");
        for (output, input, track) in [("a.mkv", "a.mkv", 2), ("a.mp4", "a.mp4", 2), ("a.264", "a.depth.mkv", 1)] {
            workshop.encode(&format!("rig.toml -o {output}")).succeeds();
            let command = format!("-v warning -y -i {input} -map 0:v:{track} -f rawvideo -pix_fmt gray16le depth.raw");
            let (_, messages) = workshop.run("ffmpeg", &command).ends_with(0);
            assert!(!messages.contains("ffv1"), "{messages}");
            let expected = Vec::from_iter(originals(100, size).into_iter().flatten().flat_map(u16::to_le_bytes));
            assert!(workshop.read("depth.raw") == expected, "{output} {size}");
        }
        workshop.encode("rig.toml --format avc -o b.mp4").succeeds();
        for input in ["a.mkv", "b.mp4"] {
            workshop.run("ffmpeg", &format!("-v error -y -i {input} -map 0 -c copy remuxed.mkv")).succeeds();
            assert!(stored(&workshop, "remuxed.mkv", 0) == originals(0, SIZE), "{input} {size}");
            assert!(stored(&workshop, "remuxed.mkv", 1) == stored(&workshop, "rig.toml", 1), "{input} {size}");
        }
    }
}

#[test]
fn a_bounded_error_saves_bytes_and_moves_no_hole() {
    let workshop = rig(SIZE, "depth_unit = 0.001");
    workshop.encode("rig.toml -o exact.264").succeeds();
    workshop.encode("rig.toml --depth-error 8 -o near.264").succeeds();
    assert!(10 * workshop.read("near.depth.mkv").len() < 8 * workshop.read("exact.depth.mkv").len());
    let is_hole = |value: u16| value == 0 || value == u16::MAX;
    for (found, original) in stored(&workshop, "near.264", 0).concat().into_iter().zip(originals(0, SIZE).concat()) {
        assert!(found.abs_diff(original) <= 8 && (found == original || !is_hole(found) && !is_hole(original)));
    }
    assert!(rig(SIZE, "").encode("rig.toml --depth-error 8 -o a.mkv").fails_with(2).contains("depth_unit"));
}

#[test]
fn eight_bits_are_measured_and_nonsense_is_refused() {
    let workshop = rig(SIZE, "depth_unit = 0.001");
    assert!(workshop.encode("rig.toml --depth-qp 10 -o a.mkv --stats a.json").succeeds().contains("depth error: mean"));
    let statistics: serde_json::Value = serde_json::from_slice(&workshop.read("a.json")).unwrap();
    let figure = |key: &str| statistics["depth_error"][key].as_f64().unwrap();
    assert!((1.0..30.0).contains(&figure("mean_mm")) && (0.04..0.06).contains(&figure("hole_share")), "{statistics}");
    assert!(stored(&workshop, "a.mkv", 0).is_empty());
    for (keys, cause) in
        [("depth_unit = 1000\nz_near = 0.5\nz_far = 4", "100% outside"), ("z_near = 0.5\nz_far = 4", "depth_unit")]
    {
        assert!(rig(SIZE, keys).encode("rig.toml --depth-qp 10 -o a.mkv").fails_with(1).contains(cause), "{keys}");
    }
}

#[test]
fn synthesis_and_its_prediction_work_without_a_range() {
    let workshop = rig(Size::new(32, 24), "depth_unit = 0.001");
    workshop.encode("rig.toml --enable vsp,geometric -o a.mkv").succeeds();
    assert!(stored(&workshop, "a.mkv", 0) == originals(0, SIZE));
    workshop.encode("rig.toml -o b.mkv").succeeds();
    for input in ["a.mkv", "b.mkv", "rig.toml"] {
        workshop.polyview(&format!("synth {input} --at 0 --frames 1 -o seen.y4m")).succeeds();
        let seen = crate::support::peers::read_y4m(&workshop.at("seen.y4m"));
        assert!(polyview::Psnr::between(&seen[0], &workshop.clip.frames[0][0]).unwrap().y > 20.0, "{input}");
    }
}

#[test]
fn a_depth_camera_keeps_its_own_clock() {
    let workshop = Workshop::new(SIZE, 1);
    let name = |folder: &str, microseconds: u64| {
        format!("{folder}/{}.{:06}.png", 1_305_031_102 + microseconds / 1_000_000, microseconds % 1_000_000)
    };
    (0..12).for_each(|frame| save(&workshop, &name("rgb", 200_000 + 100_000 * frame), SIZE, depth(0, SIZE)));
    let times = Vec::from_iter((0..FRAMES as u64).map(|image| name("d", 11_000 + 34_000 * image)));
    times.iter().zip(originals(0, SIZE)).for_each(|(name, values)| save(&workshop, name, SIZE, values));
    workshop.write("rig.toml", "[[view]]\nvideo = 'rgb'\ndepth = 'd'\ndepth_unit = 0.0002\n");
    for output in ["a.mkv", "a.mp4", "a.264"] {
        workshop.encode(&format!("rig.toml -o {output}")).succeeds();
        assert!(stored(&workshop, output, 0) == originals(0, SIZE), "{output}");
        workshop.polyview(&format!("decode {output} -o out")).succeeds();
        workshop.encode(&format!("{output} --fps 30 -o faster.mkv")).succeeds();
        assert!(stored(&workshop, "faster.mkv", 0) == originals(0, SIZE), "{output}");
        assert!(times.iter().all(|name| workshop.at(&name.replace("d/", "out/depth0/")).exists()), "{output}");
        for input in [output, "out/rig.toml"] {
            let frame = Reader::open(workshop.at(input)).unwrap().nth(5).unwrap().unwrap();
            let image = frame.depth_image(0).unwrap();
            assert!(*image.values() == depth(20, SIZE) && (image.delay.unwrap() + 0.009).abs() < 1e-5, "{input}");
        }
    }
}

#[test]
fn a_pgm_gives_its_values_as_they_are_stored() {
    let workshop = Workshop::new(SIZE, 1);
    let values = Vec::from_iter((0..SIZE.area() as u16).map(|at| 3 * at));
    workshop.write(
        "d.pgm",
        Vec::from_iter(b"P5 64 48 10000\n".iter().copied().chain(values.iter().flat_map(|value| value.to_be_bytes()))),
    );
    workshop.write("rig.toml", "[[view]]\nvideo = 'cam0.y4m'\ndepth = 'd.pgm'\ndepth_unit = 0.001\n");
    assert!(stored(&workshop, "rig.toml", 0) == [values]);
}

#[test]
fn a_damaged_image_is_reported_and_spares_the_others() {
    let workshop = rig(SIZE, "");
    workshop.encode("rig.toml -o a.264").succeeds();
    let mut bytes = workshop.read("a.depth.mkv");
    let middle = bytes.len() / 2;
    bytes[middle] ^= 0x55;
    workshop.write("a.depth.mkv", bytes);
    assert!(workshop.polyview("decode a.264 -o out").ends_with(0).1.contains("depth images are lost or damaged"));
    workshop.polyview("decode a.264 --strict -o strict").fails_with(1);
    let pairs =
        [(0, 0), (1, 100)].map(|(view, seed)| stored(&workshop, "a.264", view).into_iter().zip(originals(seed, SIZE)));
    assert_eq!(pairs.into_iter().flatten().filter(|(found, original)| found != original).count(), 1);
}

#[test]
fn version_1_of_the_frame_message_and_its_track_are_read() {
    let mut reader = Reader::open(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples/frame-1.mkv")).unwrap();
    assert_eq!(reader.names(), [Some("front".into())]);
    let frame = reader.nth(1).unwrap().unwrap();
    let (image, camera) = (frame.depth_image(0).unwrap(), frame.calibrations[0].unwrap().camera);
    assert!(image.values().iter().copied().eq((0..8 * 6).map(|at| 1001 + 700 * at)));
    assert_eq!((image.scale, image.camera.unwrap().t()[0]), (DepthScale::Linear { unit: 0.001 }, 0.025));
    assert_eq!((camera.centre(), camera.distortion().coefficients()[0]), ([4_649_776.224_819, 0.0, 1.0], -0.3));
}
