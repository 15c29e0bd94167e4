//! Lenses, names and poses in rigs and streams, rectification, and synchronising cameras by their audio.

use polyview::internal::{Features, Transfer};
use polyview::{Camera, Distortion, Picture, Plane, Psnr, Reader, Rig, RigView, Size};

use crate::support::clip::Clip;
use crate::support::needs;
use crate::support::peers::read_y4m;
use crate::support::workshop::Workshop;

const SIZE: Size = Size::new(320, 240);
const K: [[f64; 3]; 3] = [[300.0, 0.0, 159.5], [0.0, 300.0, 119.5], [0.0, 0.0, 1.0]];

fn cameras(workshop: &Workshop, name: &str, view: usize) -> Vec<Camera> {
    Reader::open(workshop.at(name)).unwrap().map(|frame| frame.unwrap().calibrations[view].unwrap().camera).collect()
}

#[test]
fn names_lenses_and_poses_are_kept_in_full_precision() {
    let workshop = Workshop::new(Size::new(64, 48), 20);
    let line = |frame: usize| {
        format!("{frame} {} 5411932.123456 0.{frame} 0 0.6 0 0.8\n", 464_977.224_819 + frame as f64 / 3.0)
    };
    workshop.write("poses.txt", String::from_iter((0..20).map(line)));
    let fixed = Camera::new(K, Camera::UNTURNED, [-4_649_776.224_819, 1.0 / 3.0, 0.0])
        .unwrap()
        .with_distortion(Distortion::fisheye(&[0.02, -0.001]).unwrap());
    let moving = Camera::new(K, Camera::UNTURNED, [0.0; 3])
        .unwrap()
        .with_distortion(Distortion::rational(&[-0.3, 0.1, 1e-3]).unwrap());
    let views = [
        RigView::new(workshop.at("cam0.y4m")).with_camera(fixed).with_name("Küche \"links\""),
        RigView::new(workshop.at("cam1.y4m")).with_camera(moving).with_poses(workshop.at("poses.txt")),
    ];
    Rig::new(views).save(workshop.at("rig.toml")).unwrap();
    let path = cameras(&workshop, "rig.toml", 1);
    assert!((path[3].centre()[0] - 464_978.224_819).abs() < 1e-8 && path[3].distortion() == moving.distortion());
    workshop.encode("rig.toml --keyint 8 -o a.mp4").succeeds();
    workshop.encode("a.mp4 --format avc -o b.264").succeeds();
    workshop.polyview("decode b.264 -o out").succeeds();
    for name in ["a.mp4", "b.264", "out/rig.toml"] {
        assert_eq!(Reader::open(workshop.at(name)).unwrap().names(), [Some("Küche \"links\"".into()), None], "{name}");
        assert_eq!(cameras(&workshop, name, 0), [fixed; 20], "{name}");
        let found = cameras(&workshop, name, 1);
        assert!(
            found == path || name.ends_with("toml") && found.iter().zip(&path).all(|(a, b)| a.distance_to(b) < 1e-8),
            "{name}"
        );
    }
    workshop.polyview("lose a.mp4 -o lossy.264 --rate 0.2 --seed 1").succeeds();
    for (frame, pose) in Reader::open(workshop.at("lossy.264")).unwrap().map(Result::unwrap).zip(&path) {
        assert!(frame.concealed.contains(&true) || frame.calibrations[1].unwrap().camera == *pose);
    }
    workshop.write("poses.txt", String::from_iter((0..9).map(|_| "1 0 0 0 0 1 0 0 0 0 1 0\n")));
    assert!(workshop.encode("rig.toml -o c.mkv").fails_with(1).contains("has 9 poses"));
}

/// What `camera` sees of a patterned wall at z = 4.
fn wall(camera: &Camera) -> Picture {
    Picture::from_luma(Plane::from_fn(SIZE, |x, y| {
        let (centre, ahead) = (camera.centre(), camera.unproject([x as f64, y as f64, 1.0]));
        let [x, y] =
            [0, 1].map(|axis| centre[axis] + (ahead[axis] - centre[axis]) * (4.0 - centre[2]) / (ahead[2] - centre[2]));
        (128.0 + 40.0 * (9.0 * x + 3.0 * y * y).sin() + 40.0 * (23.0 * y).cos() * (17.0 * x * x).sin().abs().max(0.8))
            as u8
    }))
}

#[test]
fn a_calibrated_rig_is_rectified_to_the_cameras_that_its_new_rig_states() {
    let workshop = Workshop::new(SIZE, 1);
    let (sin, cos) = 0.05f64.sin_cos();
    let turned = [[cos, sin, 0.0], [-sin * cos, cos * cos, sin], [sin * sin, -sin * cos, cos]];
    let lenses = [Distortion::rational(&[-0.25, 0.08, 0.002, -0.001]).unwrap(), Distortion::fisheye(&[0.05]).unwrap()];
    let raw = [(Camera::UNTURNED, 0.0, lenses[0]), (turned, -0.3, lenses[1])]
        .map(|(r, x, lens)| Camera::new(K, r, [x, 0.01, 0.0]).unwrap().with_distortion(lens));
    Clip { format: workshop.clip.format, frames: vec![raw.iter().map(wall).collect()] }.write(&workshop.at(""));
    let view = |view: usize| RigView::new(workshop.at(&format!("cam{view}.y4m"))).with_camera(raw[view]);
    Rig::new([0, 1].map(view)).save(workshop.at("rig.toml")).unwrap();

    workshop.polyview("rectify rig.toml -o flat").succeeds();
    workshop.polyview("encode rig.toml --rectify --qp 4 -o flat.mkv").succeeds();
    for name in ["flat/rig.toml", "flat.mkv"] {
        let frame = Reader::open(workshop.at(name)).unwrap().read().unwrap().unwrap();
        let [left, right] = [0, 1].map(|view| frame.calibrations[view].unwrap().camera);
        assert!((left.project([0.7, -0.9, 3.0])[1] - right.project([0.7, -0.9, 3.0])[1]).abs() < 1e-6, "{name}");
        assert!(Transfer::new(&left, &right).parallax[0] < 0.0 && left.distortion() == Distortion::None);
        for (camera, picture) in [left, right].iter().zip(frame.views.iter().flatten()) {
            assert!(Psnr::between(picture, &wall(camera)).unwrap().y > 36.0, "{name}");
        }
    }
    workshop.polyview("depth rig.toml -o deep").succeeds();
    let frame = Reader::open(workshop.at("deep/rig.toml")).unwrap().read().unwrap().unwrap();
    let (range, map) = (frame.calibrations[0].unwrap().depth_range.unwrap(), frame.depths[0].as_ref().unwrap());
    assert!((range.depth(map.row(120)[170]) - 4.0).abs() < 0.15);
    let confidence = read_y4m(&workshop.at("deep/confidence0.y4m")).remove(0);
    assert_eq!([confidence.luma().row(120)[2], confidence.luma().row(120)[170]], [0, 255]);
}

/// The median vertical disparity of the feature matches between two videos' first frames.
fn vertical_disparity(workshop: &Workshop, names: [&str; 2]) -> f64 {
    let [left, right] = names.map(|name| Features::of(read_y4m(&workshop.at(name))[0].luma()));
    let mut rows = Vec::from_iter(left.matches(&right).iter().map(|[a, b]| (a[1] - b[1]).abs()));
    rows.sort_by(f64::total_cmp);
    rows[rows.len() / 2]
}

#[test]
fn two_cameras_without_a_calibration_are_aligned_by_their_features() {
    let Some(clip) = Clip::footage("street", 1).filter(|_| needs::tools(&["ffmpeg"])) else { return };
    let workshop = Workshop::new(SIZE, 1);
    clip.write(&workshop.at(""));
    workshop.run("ffmpeg", "-v error -i cam1.y4m -vf rotate=1.5*PI/180,scroll=vpos=0.03 rolled.y4m").succeeds();
    assert!(vertical_disparity(&workshop, ["cam0.y4m", "rolled.y4m"]) > 4.0);
    workshop.polyview("rectify cam0.y4m rolled.y4m -o level").succeeds();
    assert!(vertical_disparity(&workshop, ["level/view0.y4m", "level/view1.y4m"]) < 0.5);

    workshop.run("ffmpeg", "-v error -i cam1.y4m -vf vflip,hflip,negate other.y4m").succeeds();
    assert!(workshop.polyview("rectify cam0.y4m other.y4m -o no").fails_with(1).contains("too few features"));
    assert!(workshop.polyview("depth cam0.y4m other.y4m -o no").fails_with(1).contains("share too little"));
}

#[test]
fn cameras_that_share_nothing_are_coded_so_that_each_decodes_alone() {
    let Some(folder) = needs::data("footage/mocap").filter(|_| needs::tools(&["ffmpeg"])) else { return };
    let workshop = Workshop::new(SIZE, 1);
    let encode = |options: &str| {
        let inputs = (1..=4).map(|camera| folder.join(format!("cam0{camera}.mp4")));
        workshop
            .encode(&format!("--frames 2 --preset fast --scale 270x480 -o a.264 {options}"))
            .args(inputs)
            .succeeds();
        workshop.read("a.264")
    };
    assert!(encode("") == encode("--disable inter-view"));
}

#[test]
fn cameras_are_synchronised_by_their_audio_unless_it_differs() {
    if !needs::tools(&["ffmpeg"]) {
        return;
    }
    let workshop = Workshop::new(Size::new(64, 48), 100);
    let rate = workshop.clip.format.frame_rate.per_second();
    for (name, skipped, seed) in [("early", 0, 1), ("late", 17, 1), ("elsewhere", 0, 2)] {
        let start = f64::from(skipped) / rate;
        let audio = format!(
            "anoisesrc=c=pink:seed={seed}:d=5[a];anoisesrc=a=0.1:seed={seed}{skipped}:d=5[b];[a][b]amix,atrim=start={start},asetpts=PTS-STARTPTS"
        );
        let command = format!(
            "-v error -i cam0.y4m -f lavfi -i {audio} -vf trim=start_frame={skipped},setpts=PTS-STARTPTS -qp 0 {name}.mp4"
        );
        workshop.run("ffmpeg", &command).succeeds();
    }
    workshop.polyview("encode late.mp4 early.mp4 --sync audio --qp 10 -o a.mkv").succeeds();
    let views = workshop.decoded("a.mkv");
    assert_eq!(views[0].len(), 83);
    assert!(views.iter().all(|view| Psnr::between(&view[0], &workshop.clip.frames[17][0]).unwrap().y > 40.0));
    assert!(workshop.encode("early.mp4 elsewhere.mp4 --sync audio -o b.mkv").fails_with(1).contains("does not match"));
    assert!(workshop.encode("cam0.y4m early.mp4 --sync audio -o b.mkv").fails_with(1).contains("has no audio"));
}
