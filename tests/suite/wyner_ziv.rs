//! The Wyner-Ziv codec: its components, its files and its live feedback channel.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Child, Stdio};
use std::sync::Arc;
use std::time::Duration;

use polyview::internal::kernels::{self, Kernels, RemapTask};
use polyview::internal::wyner_ziv::{
    Camera, Error, FileSource, FrameCoder, Header, PlaneOrder, Quantiser, Receiver, Record, SideInformation, Structure,
    WynerZivDecoder, serve,
};
use polyview::internal::{Cpu, Features, find_homography, map_point};
use polyview::{Backend, Picture, Plane, Size};
use serde_json::Value;

use crate::support::clip::Clip;
use crate::support::needs;
use crate::support::workshop::Workshop;

const CAMERAS: &str = "cam0.y4m cam1.y4m cam2.y4m";
const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples/sent-1.pvwz");

fn one_thread() -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap()
}

fn simd() -> Arc<dyn Kernels> {
    kernels::open(Backend::Simd, Arc::new(one_thread()), &Default::default()).unwrap()
}

fn three_cameras(size: Size, frames: usize) -> Workshop {
    let mut shop = Workshop::new(Size::new(16, 16), 1);
    shop.clip = Clip::new(3, size, 3, frames);
    shop.clip.write(&shop.at(""));
    shop
}

fn views(shop: &Workshop, folder: &str) -> [Vec<u8>; 3] {
    [0, 1, 2].map(|view| shop.read(&format!("{folder}/view{view}.y4m")))
}

fn statistics(shop: &Workshop) -> Value {
    serde_json::from_slice(&shop.read("s.json")).unwrap()
}

#[test]
fn decoded_indices_match_the_encoder_for_any_side_information() {
    let mut random = fastrand::Rng::with_seed(1);
    for seed in 0..12 {
        let (size, qp) = (Size::new(random.usize(1..90), random.usize(1..70)), [0, 20, 32, 48][seed % 4]);
        let clip = Clip::new(seed as u64, size, 1, 2).view(0);
        let chequers = Picture::from_luma(Plane::from_fn(size, |x, y| 255 * ((x + y) % 2) as u8));
        let (source, estimate) = [(&clip[0], &clip[0]), (&clip[0], &clip[1]), (&chequers, &clip[0])][seed % 3];
        let parity = FrameCoder::new(size, qp, Cpu::detect()).encode(source);
        assert!(parity == FrameCoder::new(size, qp, Cpu::PLAIN).encode(source));
        let side = SideInformation { estimate: estimate.clone(), spread: Picture::new(size) };
        let [fast, plain] = [Cpu::detect(), Cpu::PLAIN].map(|cpu| {
            let mut decoder = WynerZivDecoder::new(FrameCoder::new(size, qp, cpu), PlaneOrder::MsbFirst);
            decoder.correct(&side, &parity.summary(), &|request| Ok(parity.answer(request).unwrap().into())).unwrap()
        });
        assert!(fast.indices == Quantiser::new(qp).indices(Cpu::PLAIN, source), "{size} at {qp}");
        assert!(fast.sent == plain.sent && fast.picture == plain.picture, "{size} at {qp}");
    }
}

#[test]
fn a_known_homography_is_recovered_within_half_a_pixel() {
    let size = Size::new(320, 240);
    let known = [[0.97, 0.08, 5.5], [-0.06, 1.03, -3.25], [1e-4, -5e-5, 1.0]];
    let luma = |seed| Clip::new(seed, size, 1, 1).frames[0][0].luma().clone();
    // Use blobs of random sizes, because the test clips' textures repeat.
    let mut random = fastrand::Rng::with_seed(2);
    let blobs = [(); 400].map(|()| [320.0, 240.0, 40.0, 160.0].map(|span| span * random.f64()));
    let scene = |[x, y]: [f64; 2]| {
        let blob = |&[u, v, width, height]: &[f64; 4]| {
            (height - 80.0) / (1.0 + ((x - u).powi(2) + (y - v).powi(2)) / (8.0 + width)).powi(2)
        };
        (128.5 + blobs.iter().map(blob).sum::<f64>()) as u8
    };
    let straight = Plane::from_fn(size, |x, y| scene([x as f64, y as f64]));
    let tilted = Plane::from_fn(size, |x, y| scene(map_point(&known, [x as f64, y as f64])));
    let found = find_homography(&Features::of(&tilted), &Features::of(&straight)).unwrap();
    for corner in [[0.0, 0.0], [319.0, 0.0], [0.0, 239.0], [319.0, 239.0]] {
        let [a, b] = [found, known].map(|homography| map_point(&homography, corner));
        assert!((a[0] - b[0]).hypot(a[1] - b[1]) < 0.5, "{a:?} is not {b:?}");
    }
    assert!(find_homography(&Features::of(&luma(1)), &Features::of(&straight)).is_none());

    let task = RemapTask::perspective(Arc::new(straight.clone()), &known);
    let warped = simd().remap(vec![task]).wait().remove(0);
    for (x, y) in (40..200).flat_map(|y| (40..280).map(move |x| (x, y))) {
        let [u, v] = map_point(&known, [x as f64, y as f64]);
        let at = |right: usize, down: usize| f64::from(straight.row(v as usize + down)[u as usize + right]);
        let row = |down| at(0, down) + u.fract() * (at(1, down) - at(0, down));
        let exact = row(0) + v.fract() * (row(1) - row(0));
        assert!((f64::from(warped.row(y)[x]) - exact).abs() < 2.0, "at {x}, {y}");
    }
}

#[test]
fn a_file_of_the_requested_parity_decodes_to_the_same_pictures() {
    let shop = three_cameras(Size::new(161, 95), 6);
    let mut backends = vec!["reference"];
    backends.extend(needs::adapter().map(|_| "gpu"));
    let methods = ["mcti", "f-homo", "mvme", "h-mvme", "compete --weights fidelity", "compete --plane-order paper"];
    for (structure, methods, wz_frames) in [("5:1", &methods[..], [0, 2, 0]), ("1:1", &[], [2, 2, 2])] {
        shop.polyview(&format!("wz encode {CAMERAS} -o all.pvwz --qp 26 --structure {structure}")).succeeds();
        for &method in methods.iter().chain(&["compete"]) {
            let call = shop.polyview("wz decode all.pvwz -o a --sent sent.pvwz --stats s.json --backend simd");
            let (_, notices) = call.words(&format!("--side-info {method} --original {CAMERAS}")).ends_with(0);
            assert!(!notices.contains("too little"), "{notices}");
            let (stats, sent) = (statistics(&shop), shop.read("sent.pvwz"));
            assert!(stats["bytes"] == sent.len() && sent.len() < shop.read("all.pvwz").len() && stats["frames"] == 6);
            assert_eq!([0, 1, 2].map(|view| stats["views"][view]["wz_frames"].clone()), wz_frames);
            assert!(stats["views"][1]["wz_psnr"].as_f64().unwrap() > 32.0, "{method}: {stats}");
            for backend in if method == "compete" { &backends[..] } else { &["simd"] } {
                shop.polyview("wz decode sent.pvwz -o b --sent again.pvwz --threads 1 --backend")
                    .arg(backend)
                    .succeeds();
                assert!(
                    views(&shop, "a") == views(&shop, "b") && shop.read("again.pvwz") == sent,
                    "{method} {backend}"
                );
            }
        }
    }
    assert!(shop.polyview("wz decode sent.pvwz -o b --side-info mcti").fails_with(2).contains("sent.pvwz: holds only"));
    assert!(shop.polyview("wz encode cam0.y4m cam1.y4m -o x.pvwz").fails_with(2).contains("3 views"));
}

#[test]
fn views_that_share_nothing_fall_back_to_mcti() {
    let shop = three_cameras(Size::new(96, 64), 3);
    let grey = Clip { format: shop.clip.format, frames: vec![vec![Picture::new(Size::new(96, 64))]; 3] };
    grey.write(&shop.at("grey"));
    shop.polyview("wz encode grey/cam0.y4m cam1.y4m grey/cam0.y4m -o all.pvwz").succeeds();
    assert!(shop.polyview("wz decode all.pvwz -o a --backend simd").ends_with(0).1.contains("shares too little"));
    shop.polyview("wz decode all.pvwz -o b --backend simd --side-info mcti").succeeds();
    assert!(views(&shop, "a") == views(&shop, "b"));
}

/// Decodes a `.pvwz` file, and returns the MD5 of all its samples.
fn decode(file: &[u8]) -> Result<String, Error> {
    let source = FileSource::new(file)?;
    let (parameters, mut samples) = (source.parameters.unwrap_or_default(), Vec::<u8>::new());
    let mut receiver = Receiver::new(source, parameters, simd(), one_thread(), Default::default());
    while let Some(views) = receiver.next_views()? {
        samples.extend(views.iter().flat_map(|view| view.picture.planes()).flat_map(Plane::samples));
    }
    Ok(format!("{:x}", md5::compute(samples)))
}

#[test]
fn version_1_still_decodes() {
    let expected = fs::read_to_string(SAMPLE.replace(".pvwz", ".md5")).unwrap();
    assert_eq!(decode(&fs::read(SAMPLE).unwrap()).unwrap(), expected.trim());
}

#[test]
fn damage_is_an_error() {
    let (sample, mut random) = (fs::read(SAMPLE).unwrap(), fastrand::Rng::with_seed(4));
    for _ in 0..15 {
        let (mut flipped, at) = (sample.clone(), random.usize(..sample.len()));
        flipped[at] ^= 1 << random.u8(..8);
        assert!(decode(&flipped).is_err() && decode(&sample[..at]).is_err(), "at {at}");
    }
    assert!(matches!(decode(b"PVWZ\x02"), Err(Error::Version(2))));
    assert!(decode(&[&sample[..], b"more"].concat()).is_err());

    // With a recomputed CRC, a change may go undetected, but must not cause a panic.
    let (mut start, mut noticed) = (5, 0);
    while start < sample.len() {
        let end = start + 5 + u32::from_le_bytes(*sample[start + 1..].first_chunk().unwrap()) as usize;
        for _ in 0..if sample[start] == b'W' { 24 } else { 2 } {
            let mut forged = sample.clone();
            forged[random.usize(start..end.min(start + 60))] = random.u8(..);
            let crc = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&forged[start..end]);
            forged[end..end + 4].copy_from_slice(&crc.to_le_bytes());
            noticed += usize::from(decode(&forged).is_err());
        }
        start = end + 4;
    }
    assert!(noticed > 20, "{noticed}");

    let shop = Workshop::new(Size::new(16, 16), 1);
    shop.write("cut.pvwz", &sample[..sample.len() - 1]);
    shop.write("out/view1.y4m", "old");
    assert!(shop.polyview("wz decode cut.pvwz -o out --backend simd").fails_with(1).contains("cut.pvwz: it ends"));
    assert_eq!(shop.read("out/view1.y4m"), b"old");
}

/// Starts a camera process, and returns it with its address. It exits by itself, at the latest after its timeout.
fn start_camera(shop: &Workshop, view: usize) -> (Child, String) {
    let mut call = shop.polyview(&format!("wz serve cam{view}.y4m --view {view} --timeout 30")).into_command();
    let (mut child, mut address) = (call.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap(), String::new());
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut address).unwrap();
    assert!(address.starts_with("127.0.0.1:"), "{address}");
    (child, address)
}

#[test]
fn live_cameras_send_what_a_file_would() {
    let shop = three_cameras(Size::new(96, 64), 5);
    let cameras = [2, 0, 1].map(|view| start_camera(&shop, view));
    let addresses = cameras.iter().map(|camera| camera.1.trim());
    shop.polyview("wz receive -o live --sent live.pvwz --backend simd").args(addresses).succeeds();
    assert!(cameras.map(|mut camera| camera.0.wait().unwrap().success()) == [true; 3]);
    shop.polyview(&format!("wz encode {CAMERAS} -o all.pvwz")).succeeds();
    shop.polyview("wz decode all.pvwz -o filed --sent filed.pvwz --backend simd").succeeds();
    assert!(views(&shop, "live") == views(&shop, "filed") && shop.read("live.pvwz") == shop.read("filed.pvwz"));
}

#[test]
fn a_camera_that_dies_or_hangs_is_named() {
    let shop = three_cameras(Size::new(96, 64), 7);
    shop.write("live/view0.y4m", "old");
    for (pause, cause) in [(0, "the connection was lost"), (4, "no answer in time")] {
        let sides = [0, 2].map(|view| start_camera(&shop, view));
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, header) = (listener.local_addr().unwrap(), Header { qp: 28, structure: Structure::Centre });
        let (mut camera, mut frames) =
            (Camera::new(header, 1, shop.clip.format, Default::default()), shop.clip.view(1).into_iter().take(4));
        let next_frame = move || -> Result<Record, Error> {
            let Some(picture) = frames.next() else {
                std::thread::sleep(Duration::from_secs(pause));
                return Err(Error::CutShort);
            };
            Ok(camera.code(&picture, false)?.0)
        };
        let centre =
            std::thread::spawn(move || serve(listener, (header, 1), Duration::from_secs(30), next_frame, |e| e));
        let call = shop.polyview(&format!("wz receive {} {address} {}", sides[0].1, sides[1].1));
        let message = call.words("-o live --backend simd --timeout 3").fails_with(1);
        assert!(message.contains(&format!("the camera at {address}: {cause}")), "{message}");
        assert!(centre.join().unwrap().is_err());
        assert!(sides.map(|mut camera| camera.0.wait().unwrap().code()) == [Some(1); 2]);
        assert_eq!(shop.read("live/view0.y4m"), b"old");
    }
}
