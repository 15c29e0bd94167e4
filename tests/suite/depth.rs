//! Video plus depth: `synth`, `depth`, the depth stream and synthesis prediction.

use std::fs;
use std::path::{Path, PathBuf};

use polyview::internal::Scene;
use polyview::{Picture, Plane, Rig, Size};
use tempfile::TempDir;

use crate::support::clip::export_scene;
use crate::support::peers::read_y4m;
use crate::support::{Run, needs, polyview};

const SIZE: Size = Size::new(101, 67);

/// A folder in which commands run: a word that starts with `@` names a file in it.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Creates a folder with a `rig.toml` and the videos of three converging cameras with depth.
    fn with_rig(frames: usize) -> Self {
        let folder = Self::new();
        export_scene(folder.0.path(), SIZE, 3, frames);
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn run(&self, words: &str) -> Run {
        polyview().args(words.split(' ').map(|word| word.strip_prefix('@').map_or(word.into(), |name| self.path(name))))
    }

    fn video(&self, name: &str) -> Vec<Picture> {
        read_y4m(&self.path(name))
    }

    fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    fn write_grey(&self, name: &str, size: Size, kind: &str, samples: &[u8]) {
        self.write(
            name,
            [format!("YUV4MPEG2 W{} H{} C{kind}\nFRAME\n", size.width, size.height).as_bytes(), samples].concat(),
        );
    }
}

const VIDEOS: [&str; 6] = ["view0.y4m", "view1.y4m", "view2.y4m", "depth0.y4m", "depth1.y4m", "depth2.y4m"];

fn luma_psnr(found: &[Picture], truth: &[Picture]) -> f64 {
    assert_eq!(found.len(), truth.len());
    let pairs = found.iter().zip(truth).flat_map(|(a, b)| a.luma().samples().iter().zip(b.luma().samples()));
    let error: f64 = pairs.map(|(&a, &b)| f64::from(a.abs_diff(b)).powi(2)).sum();
    10.0 * (255.0 * 255.0 * (truth.len() * truth[0].size().area()) as f64 / error).log10()
}

#[test]
fn every_way_of_placing_the_camera_gives_the_same_view() {
    let folder = Folder::with_rig(2);
    folder.run("synth @rig.toml -o @at.y4m --at 1 --from 0,2").succeeds();
    let (synthesised, truth) = (folder.video("at.y4m"), folder.video("view1.y4m"));
    assert!(luma_psnr(&synthesised, &truth) > luma_psnr(&folder.video("view0.y4m"), &truth) + 4.0);
    folder.run("synth @rig.toml -o @sweep --views 5 --from 0,2").succeeds();
    assert_eq!(folder.video("sweep/view2.y4m"), synthesised);
    assert_eq!(folder.video("sweep/view4.y4m"), folder.video("view2.y4m"));
    let camera = Scene::new(SIZE, 3).camera(1);
    folder.write("camera.toml", format!("k = {:?}\nr = {:?}\nt = {:?}", camera.k(), camera.r(), camera.t()));
    folder.run("synth @rig.toml -o @posed.y4m --camera @camera.toml --from 0,2").succeeds();
    assert_eq!(folder.video("posed.y4m"), synthesised);
    assert!(folder.run("synth @rig.toml -o @no.y4m --at 2.5").fails_with(2).contains("between 0 and 2"));
}

#[test]
fn sixteen_bit_and_metric_depth_is_converted_and_mismatched_depth_is_rejected() {
    let folder = Folder::with_rig(1);
    let (rig, depth) = (String::from_utf8(folder.bytes("rig.toml")).unwrap(), folder.video("depth0.y4m").remove(0));
    let synth = || folder.run("synth @rig.toml -o @out.y4m --at 0.5");
    synth().succeeds();
    let (expected, range) = (folder.bytes("out.y4m"), Scene::new(SIZE, 3).depth_range());
    let unit = range.far() / 65000.0;
    for metric in [false, true] {
        let value =
            |sample: u8| if metric { (range.depth(sample) / unit).round() as u16 } else { 257 * u16::from(sample) };
        let samples: Vec<u8> = depth.luma().samples().iter().flat_map(|&sample| value(sample).to_le_bytes()).collect();
        folder.write_grey("depth0.y4m", SIZE, "mono16", &samples);
        let key = if metric { format!("depth_unit = {unit}\nz_near") } else { "z_near".into() };
        folder.write("rig.toml", rig.replacen("z_near", &key, 1));
        synth().succeeds();
        assert!(folder.bytes("out.y4m") == expected, "metric: {metric}");
    }
    let whole = folder.bytes("depth1.y4m");
    let header = whole.iter().position(|&byte| byte == b'\n').unwrap() + 1;
    for (bytes, cause) in [
        (b"YUV4MPEG2 W2 H2\n".to_vec(), "depth1.y4m: has a size of 2x2"),
        (whole[..header].to_vec(), "depth1.y4m: ends after 0 frames"),
        ([&whole[..], &whole[header..]].concat(), "depth1.y4m: goes on after"),
    ] {
        folder.write("depth1.y4m", bytes);
        let message = synth().fails_with(1);
        assert!(message.contains(cause) && folder.bytes("out.y4m") == expected, "{message}");
    }
    folder.write("rig.toml", "[[view]]\nvideo = 'view0.y4m'\ndepth = 'depth2.y4m'\nz_near = 1\nz_far = 2");
    assert!(synth().fails_with(1).contains("has no camera"));
}

#[test]
fn streams_with_depth_decode_as_reconstructed_even_when_joined() {
    let folder = Folder::with_rig(7);
    for options in ["--enable vsp --gop 4 --keyint 5", "--enable vsp --entropy cavlc", "--format avc"] {
        folder.run(&format!("encode @rig.toml -o @a.264 --qp 34 --backend simd --recon @recon {options}")).succeeds();
        folder.write("b.264", folder.bytes("a.264").repeat(2));
        folder.write("b.depth.264", folder.bytes("a.depth.264").repeat(2));
        folder.run("decode @b.264 -o @out --backend reference").succeeds();
        for name in VIDEOS {
            let once = folder.video(&format!("recon/{name}"));
            assert!(folder.video(&format!("out/{name}")) == [&once[..], &once].concat(), "{name}, {options}");
        }
        assert_eq!(folder.bytes("out/rig.toml"), folder.bytes("recon/rig.toml"));
    }
    folder.run("synth @a.264 -o @direct.y4m --at 0.3").succeeds();
    folder.run("synth @recon/rig.toml -o @indirect.y4m --at 0.3").succeeds();
    assert!(folder.video("direct.y4m") == folder.video("indirect.y4m"));
}

/// Copies the samples of version 1 of synthesis prediction and of the rig SEI's geometry. These files must never
/// change.
fn stored_sample() -> Folder {
    let (folder, samples) = (Folder::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples"));
    for (stored, name) in [("vsp-1.264", "s.264"), ("vsp-1.depth.264", "s.depth.264"), ("vsp-1.md5", "md5")] {
        fs::copy(samples.join(stored), folder.path(name)).unwrap();
    }
    folder
}

#[test]
fn version_1_of_synthesis_prediction_keeps_its_pictures_on_every_backend() {
    let folder = stored_sample();
    for backend in ["simd", "reference"].into_iter().chain(needs::adapter().map(|_| "gpu")) {
        folder.run(&format!("decode @s.264 -o @out --backend {backend}")).succeeds();
        let digest = md5::compute(VIDEOS.map(|name| folder.bytes(&format!("out/{name}"))).concat());
        assert_eq!(format!("{digest:x}\n").as_bytes(), folder.bytes("md5"), "{backend}");
    }
    if needs::tools(&["ffmpeg"]) {
        Run::new("ffmpeg")
            .words("-v error -f h264 -i")
            .arg(folder.path("s.264"))
            .arg(folder.path("base.y4m"))
            .succeeds();
        assert!(folder.video("base.y4m") == folder.video("out/view0.y4m"));
    }
}

#[test]
fn synthesis_prediction_needs_its_depth_and_its_version() {
    let folder = stored_sample();
    fs::remove_file(folder.path("s.depth.264")).unwrap();
    assert!(folder.run("decode @s.264 -o @out").fails_with(1).contains("s.depth.264, or name it with --depth"));
    folder.run("decode @s.264 -o @out --views 0").succeeds();
    assert!(folder.run("decode @s.264 -o @out --depth @md5").fails_with(1).contains("md5: bad depth stream"));
    let (mut stream, field) = (folder.bytes("s.264"), b"\x07\0\0\x03\0\x02\0\x01");
    let start = stream.windows(field.len()).position(|bytes| bytes == field).unwrap();
    stream[start + field.len() - 1] = 2;
    folder.write("s.264", stream);
    assert!(folder.run("decode @s.264 -o @out").fails_with(1).contains("unsupported: synthesis prediction"));
}

#[test]
fn depth_is_found_with_either_sign_and_unrectified_views_are_reported() {
    let (folder, size) = (Folder::new(), Size::new(160, 96));
    let scene = Scene::new(Size::new(200, 120), 1).render_view(0, 0).picture;
    // The lower half of the picture is nearer, by two pixels of disparity for each step of the camera.
    let rendered = |step: usize, drop: usize| {
        Plane::from_fn(size, |x, y| scene.luma().row(y + drop)[x + step * if y < 48 { 2 } else { 4 }])
    };
    for (name, step, drop) in [("left.y4m", 0, 0), ("middle.y4m", 1, 0), ("right.y4m", 2, 0), ("low.y4m", 0, 4)] {
        folder.write_grey(name, size, "mono", rendered(step, drop).samples());
    }
    for pair in ["@left.y4m @right.y4m", "@right.y4m @left.y4m"] {
        assert!(!folder.run(&format!("depth {pair} -o @deep")).ends_with(0).1.contains("rectified"));
        let depth = folder.video("deep/depth0.y4m").remove(0);
        assert!(depth.luma().row(72)[80] > depth.luma().row(24)[80].saturating_add(64), "{pair}");
        folder.run("synth @deep/rig.toml -o @made.y4m --at 0.5").succeeds();
        assert!(luma_psnr(&folder.video("made.y4m"), &folder.video("middle.y4m")) > 33.0, "{pair}");
    }
    assert!(folder.run("depth @left.y4m @low.y4m -o @deep").ends_with(0).1.contains("are not rectified"));
    assert!(folder.run("depth @left.y4m -o @deep").fails_with(2).contains("two or more views"));
}

#[test]
fn art_and_studio_reach_the_documented_quality() {
    let (Some(art), Some(studio)) = (needs::data("art"), needs::data("studio")) else { return };
    let folder = Folder::new();
    let quality = |rig: PathBuf, place: &str, truth: PathBuf| {
        folder.run(&format!("synth -o @made.y4m {place}")).arg(rig).succeeds();
        luma_psnr(&folder.video("made.y4m"), &read_y4m(&truth))
    };
    assert!(quality(art.join("rig.toml"), "--at 0.5", art.join("cam3.y4m")) > 35.0);
    assert!(quality(studio.join("rig.toml"), "--at 1 --from 0,2", studio.join("cam1.y4m")) > 38.5);

    folder.run("depth -o @deep").arg(art.join("rig.toml")).succeeds();
    assert!(quality(folder.path("deep/rig.toml"), "--at 0.5", art.join("cam3.y4m")) > 30.0);
    let range = Rig::load(&folder.path("deep/rig.toml")).unwrap().views()[0].depth().unwrap().1;
    for (found, truth) in [("deep/depth0.y4m", "depth1.y4m"), ("deep/depth1.y4m", "depth5.y4m")] {
        let (found, truth) = (folder.video(found).remove(0), read_y4m(&art.join(truth)).remove(0));
        let pairs = found.luma().samples().iter().zip(truth.luma().samples());
        let wrong =
            pairs.filter(|&(&found, &truth)| (1275.0 / range.depth(found) - f64::from(truth) / 2.0).abs() > 2.0);
        let share = wrong.count() as f64 / found.size().area() as f64;
        println!("{:.1}% are more than 2 pixels off", 100.0 * share);
        assert!(share < 0.17);
    }
}

#[test]
fn decode_conceals_just_what_lose_drops_from_views_and_depth() {
    let folder = Folder::with_rig(10);
    let sorted = |lines: Vec<&str>| lines.into_iter().map(str::to_owned).collect::<std::collections::BTreeSet<_>>();
    for (name, options) in [("a.264", "--format mvc"), ("b.mkv", "--format avc"), ("c.264", "--enable vsp")] {
        folder.run(&format!("encode @rig.toml -o @{name} --backend simd {options}")).succeeds();
        let dropped = folder.run(&format!("lose @{name} -o @lossy.264 --rate 25% --seed 3")).succeeds();
        assert!(dropped.contains("view ") && dropped.contains("depth "));
        for method in polyview::Concealment::ALL {
            let log =
                folder.run(&format!("decode @lossy.264 -o @out --backend simd --conceal {method}")).ends_with(0).1;
            let concealed = log.lines().filter_map(|line| line.strip_prefix("concealed ")).collect();
            assert_eq!(sorted(concealed), sorted(dropped.lines().collect()), "{options}, {method}");
            assert!(VIDEOS.iter().all(|video| folder.video(&format!("out/{video}")).len() == 10));
        }
        assert!(folder.run("decode @lossy.264 -o @out --backend simd --strict").fails_with(1).contains("is lost"));
    }
    assert!(folder.run("lose @a.264 -o @lossy.264 --rate 1.5").fails_with(2).contains("0 to 1"));
    assert!(folder.run("compare @rig.toml -s --qp=28 --loss 0.2 --seeds 2").succeeds().contains("20.0%  imvs"));
}
