//! A container's crop, rotation, range and tracks apply alike in every command, and to cameras as well as pictures.

use image::RgbImage;
use polyview::{Picture, Psnr, Reader, Size};

use crate::support::needs;
use crate::support::peers::read_y4m;
use crate::support::workshop::Workshop;

const SIZE: Size = Size::new(96, 64);
const CAMERA: &str = "k = [[90, 0, 40], [0, 90, 30], [0, 0, 1]]\nr = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\nt = [0, 0, 0]";

fn shop() -> Option<Workshop> {
    needs::tools(&["ffmpeg", "ffprobe", "mkvpropedit"]).then(|| Workshop::new(SIZE, 3))
}

/// Asserts that `decode` of `input` gives `expected` as its first view exactly, and `encode` nearly.
#[track_caller]
fn assert_shows(shop: &Workshop, input: &str, expected: &[Picture]) {
    assert!(shop.decoded(input)[0] == expected, "{input}");
    let encoded = shop.result(&format!("{input} --preset fast")).0.remove(0);
    let is_near = |(a, b)| Psnr::between(a, b).is_some_and(|psnr| psnr.y > 30.0);
    assert!(encoded.len() == expected.len() && encoded.iter().zip(expected).all(is_near), "{input}");
}

fn by_ffmpeg(shop: &Workshop, words: &str) -> Vec<Picture> {
    shop.ffmpeg(&format!("{words} -fps_mode passthrough -pix_fmt yuv420p peer.y4m"));
    read_y4m(&shop.at("peer.y4m"))
}

#[test]
fn the_crop_and_the_range_of_matroska_apply() {
    let Some(shop) = shop() else { return };
    shop.encode("cam0.y4m cam1.y4m -o mvc.mkv").succeeds();
    shop.ffmpeg("-i cam0.y4m -c:v libx264 h264.mkv -c:v ffv1 other.mkv");
    for name in ["mvc.mkv", "h264.mkv", "other.mkv"] {
        let expected = by_ffmpeg(&shop, &format!("-i {name} -vf crop=96:40:0:8"));
        let crop = "-s pixel-crop-top=8 -s pixel-crop-bottom=16 -s display-width=96 -s display-height=40";
        shop.run("mkvpropedit", &format!("-q {name} -e track:v1 {crop}")).succeeds();
        assert_shows(&shop, name, &expected);
        assert!(Reader::open(shop.at("result.264")).unwrap().format().sample_aspect.is_none_or(|(x, y)| x == y));
    }
    for name in ["h264.mkv", "other.mkv"] {
        shop.run("mkvpropedit", &format!("-q {name} -e track:v1 -s colour-range=2")).succeeds();
        shop.encode(&format!("{name} -o out.mp4")).succeeds();
        assert_eq!(shop.streams("out.mp4", "stream=color_range"), ["pc"], "{name}");
        assert!(shop.polyview(&format!("decode {name} -o -")).succeeds().contains("XCOLORRANGE=FULL"), "{name}");
    }
}

#[test]
fn the_crop_and_the_rotation_of_real_mp4_files_apply() {
    let (Some(shop), Some(folder)) = (shop(), needs::data("mp4")) else { return };
    shop.borrow(&folder.join("displaymatrix.mp4"));
    assert_shows(&shop, "displaymatrix.mp4", &by_ffmpeg(&shop, "-i displaymatrix.mp4"));
    let canon = Reader::open(folder.join("crop-to-container-dims-canon.mp4")).unwrap().next().unwrap().unwrap();
    assert_eq!(canon.views[0].as_ref().unwrap().size(), Size::new(1920, 1080));
}

/// Asserts that the rig's camera sees, in the frames that are read and in their encode, the white block where it is.
/// The block is at (8, 8) in the picture as it is stored.
#[track_caller]
fn assert_camera_follows(shop: &Workshop, video: &str, options: &str, size: Size) {
    shop.write("rig.toml", format!("[[view]]\nvideo = '{video}'\n{CAMERA}\n"));
    shop.encode(&format!("rig.toml {options} -o out.mkv")).succeeds();
    let frame = Reader::open(shop.at("out.mkv")).unwrap().next().unwrap().unwrap();
    let luma = frame.views[0].as_ref().unwrap().luma();
    assert_eq!(luma.size(), size, "{video}");
    let white =
        (0..size.height).flat_map(|y| (0..size.width).map(move |x| [x, y])).filter(|&[x, y]| luma.row(y)[x] > 128);
    let white = Vec::from_iter(white);
    let centre = [0, 1].map(|axis| white.iter().map(|point| point[axis] as f64).sum::<f64>() / white.len() as f64);
    let [x, y, _] = frame.calibrations[0].unwrap().camera.project([(7.5 - 40.0) / 90.0, (7.5 - 30.0) / 90.0, 1.0]);
    assert!((x - centre[0]).abs() < 0.1 && (y - centre[1]).abs() < 0.1, "{video}: {x}, {y} and {centre:?}");
}

#[test]
fn a_camera_turns_and_shrinks_with_its_picture() {
    let Some(shop) = shop() else { return };
    let image = RgbImage::from_fn(96, 64, |x, y| [if x < 16 && y < 16 { 255 } else { 0 }; 3].into());
    image.save(shop.at("block.jpg")).unwrap();
    let (jpeg, upright) = (shop.read("block.jpg"), Size::new(64, 96));
    for orientation in 1..=8 {
        let exif =
            [b"\xff\xe1\0\x22Exif\0\0MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0", &[orientation][..], &[0; 6]];
        shop.write("turned.jpg", [&jpeg[..2], &exif.concat(), &jpeg[2..]].concat());
        assert_camera_follows(&shop, "turned.jpg", "", if orientation < 5 { SIZE } else { upright });
    }
    assert_camera_follows(&shop, "block.jpg", "--scale 48x32", Size::new(48, 32));
    shop.ffmpeg("-i block.jpg -pix_fmt yuv420p -c:v libx264 h264.mp4 -pix_fmt yuv420p -c:v mpeg4 -q 1 other.mp4");
    for (name, degrees) in [("h264", 90), ("h264", 180), ("other", 270)] {
        shop.ffmpeg(&format!("-i {name}.mp4 -c copy -metadata:s:v rotate={degrees} turned.mp4"));
        assert_camera_follows(&shop, "turned.mp4", "", if degrees == 180 { SIZE } else { upright });
        assert!(shop.decoded("turned.mp4")[0] == by_ffmpeg(&shop, "-i turned.mp4"), "{name} {degrees}");
    }
}

#[test]
fn like_tracks_are_views_and_any_track_can_be_named() {
    let Some(shop) = shop() else { return };
    let both = "-i cam0.y4m -i cam1.y4m -map 0 -map 1";
    shop.ffmpeg(&format!("{both} -c:v libx264 two.mp4"));
    shop.ffmpeg(&format!("{both} -c:v mjpeg -pix_fmt yuv420p -strict -1 two.avi"));
    for name in ["two.mp4", "two.avi"] {
        let expected = [0, 1].map(|track| by_ffmpeg(&shop, &format!("-i {name} -map 0:{track}")));
        assert!(shop.decoded(name) == expected && shop.result(name).0.len() == 2, "{name}");
        assert!(shop.decoded(&format!("{name}#1")) == expected[1..], "{name}");
        assert!(shop.encode(&format!("{name}#2 -o x.264")).fails_with(2).contains("#0"), "{name}");
    }

    let names = "-metadata:s:0 title=COLOR -metadata:s:1 title=IR -metadata:s:2 title=DEPTH";
    shop.ffmpeg(&format!("-i cam0.y4m -f lavfi -i color=s=96x64:d=0.12,format=gray,geq=77 -map 0 -map 0 -map 1 -c:v ffv1 {names} take.mkv"));
    let (views, warnings) = shop.result("take.mkv");
    assert!(views.len() == 1 && warnings.contains("leaves out #1, #2"), "{warnings}");
    for depth in ["take.mkv", "take.mkv#2", "take.mkv#DEPTH"] {
        shop.write(
            "rig.toml",
            format!("[[view]]\nvideo = 'take.mkv'\ndepth = '{depth}'\nz_near = 1\nz_far = 9\n{CAMERA}\n"),
        );
        let frame = Reader::open(shop.at("rig.toml")).unwrap().next().unwrap().unwrap();
        assert!(frame.depths[0].as_ref().unwrap().samples().iter().all(|&value| value == 77), "{depth}");
    }
    shop.write(
        "rig.toml",
        format!("[[view]]\nvideo = 'two.mp4'\ndepth = 'two.mp4'\nz_near = 1\nz_far = 9\n{CAMERA}\n"),
    );
    assert!(shop.encode("rig.toml -o x.264").fails_with(1).contains("name the one with depth"));
}

#[test]
fn a_folder_of_colour_and_depth_images_is_refused_with_their_patterns() {
    let Some(folder) = needs::data("rgbd") else { return };
    let refusal = Workshop::new(SIZE, 1).encode("-o x.264").arg(folder).fails_with(1);
    assert!(refusal.contains("color.") && refusal.contains("depth.") && refusal.contains('*'), "{refusal}");
}

#[test]
fn a_change_of_size_is_an_error_unless_a_size_is_asked_for() {
    let Some(shop) = shop() else { return };
    for codec in ["libx264", "mpeg2video"] {
        shop.ffmpeg(&format!("-i cam0.y4m -bf 0 -vf scale=48:32 -c:v {codec} small.ts"));
        shop.ffmpeg(&format!("-i cam0.y4m -bf 0 -c:v {codec} -output_ts_offset 0.12 large.ts"));
        shop.write("in.ts", [shop.read("small.ts"), shop.read("large.ts")].concat());
        assert!(shop.encode("in.ts -o x.mkv").fails_with(1).contains("--scale"), "{codec}");
        let scaled = shop.result("in.ts --scale 96x64").0.remove(0);
        let last = Psnr::between(scaled.last().unwrap(), &shop.clip.view(0)[2]).unwrap();
        assert!(scaled.iter().all(|picture| picture.size() == SIZE) && last.y > 28.0, "{codec}: {last:?}");
    }
}

#[test]
fn rgb_keeps_its_colours_and_its_range() {
    let Some(shop) = shop() else { return };
    let colour = |input: &str| {
        shop.encode(&format!("{input} --preset fast -o out.mkv")).succeeds();
        shop.polyview("decode out.mkv --frames 1 -o out.png").succeeds();
        image::open(shop.at("out.png")).unwrap().to_rgb8().get_pixel(9, 9).0
    };
    let is_near = |found: [u8; 3], wanted: [u8; 3]| found.iter().zip(wanted).all(|(a, b)| a.abs_diff(b) <= 4);
    for format in ["rgb24", "gbrp", "xyz12le"] {
        shop.ffmpeg(&format!(
            "-f lavfi -i color=0x20c040:s=1280x64:d=0.04,format=rgb24 -pix_fmt {format} -c:v rawvideo in.nut"
        ));
        assert!(is_near(colour("in.nut"), [0x20, 0xc0, 0x40]), "{format}");
    }
    shop.write("bayer.raw", [[0x20, 0xc0].repeat(640), [0xc0, 0x40].repeat(640)].concat().repeat(32));
    shop.ffmpeg("-f rawvideo -pix_fmt bayer_rggb8 -s 1280x64 -i bayer.raw -c copy in.nut");
    assert!(is_near(colour("in.nut"), [0x20, 0xc0, 0x40]));
    for level in [0, 255] {
        RgbImage::from_pixel(32, 32, [level; 3].into()).save(shop.at("flat.png")).unwrap();
        assert!(is_near(colour("flat.png --full-range"), [level; 3]), "{level}");
    }
}

#[test]
fn packed_none_gives_the_pictures_of_a_frame_alternate_stream_as_one_view() {
    let shop = Workshop::new(SIZE, 3);
    shop.encode("cam0.y4m cam1.y4m --format avc -o both.mkv").succeeds();
    let views = shop.result("both.mkv --packed none").0;
    assert_eq!((views.len(), views[0].len()), (1, 6));
}

#[test]
fn closed_captions_stay_with_their_frames() {
    let Some(shop) = shop() else { return };
    shop.ffmpeg("-i cam0.y4m -bf 0 plain.264");
    let (plain, mut captioned, mut frame) = (shop.read("plain.264"), Vec::new(), 0);
    for at in 0..plain.len() {
        if matches!(plain[at..], [0, 0, 1, 0x65 | 0x41, ..]) {
            captioned.extend(
                [b"\0\0\x01\x06\x04\x0e\xb5\0\x31GA94\x03\x41\xff\xfc\xc1", &[0xc2 + frame][..], b"\xff\x80"].concat(),
            );
            frame += 1;
        }
        captioned.push(plain[at]);
    }
    shop.write("in.264", captioned);
    shop.encode("in.264 -o out.mp4").succeeds();
    assert_eq!(shop.run("ffprobe", "-v quiet -show_frames out.mp4").succeeds().matches("A53").count(), 3);
    let packets = shop.probe("-f lavfi -i movie=out.mp4[out0+subcc] -select_streams s -show_packets -show_data");
    let data = packets["packets"].as_array().unwrap().iter().map(|packet| packet["data"].as_str().unwrap());
    assert!(data.zip(["c1 c2", "c1 c3", "c1 c4"]).filter(|(own, bytes)| own.contains(bytes)).count() == 3, "{packets}");
}
