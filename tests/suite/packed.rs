//! Frame-packed stereo, and the HDR metadata that such videos carry.

use polyview::{
    ContentLight, Decoder, EncodeError, Encoder, EncoderSettings, MasteringDisplay, Method, Psnr, RateControl, Size,
    StreamFormat,
};

use crate::support::clip::{Clip, export_scene};
use crate::support::coded::{Coded, settings_for};
use crate::support::decoding::{decode_with, on_threads};
use crate::support::needs;
use crate::support::peers::{altc264, assert_same, ffmpeg, read_y4m};
use crate::support::workshop::Workshop;

#[test]
fn packed_streams_match_ffmpegs_stacking_and_signal_it_in_every_frame() {
    if !needs::tools(&["ffmpeg", "ffprobe", "altc264"]) {
        return;
    }
    let shop = Workshop::new(Size::new(96, 64), 7);
    for (format, filter, tag) in [
        ("sbs", "hstack", "side by side"),
        ("half-sbs", "hstack,scale=96:64:flags=lanczos", "side by side"),
        ("tab", "vstack", "top and bottom"),
        ("half-tab", "vstack,scale=96:64:flags=lanczos", "top and bottom"),
    ] {
        let options = "--keyint 4 --recon recon --report report.html -o packed.264 cam0.y4m cam1.y4m";
        shop.polyview("encode --qp 10 --backend simd --format").arg(format).words(options).succeeds();
        shop.run("ffmpeg", "-v error -y -i cam0.y4m -i cam1.y4m -lavfi").args([filter, "stacked.y4m"]).succeeds();
        let found = ffmpeg(&shop.at("packed.264"));
        let stacked = read_y4m(&shop.at("stacked.y4m"));
        assert_same(&found, &read_y4m(&shop.at("recon/view0.y4m")), format);
        assert_same(&found, &altc264(&shop.at("packed.264"), 1, found[0].size())[0], format);
        for (found, stacked) in found.iter().zip(&stacked) {
            let psnr = Psnr::between(found, stacked).unwrap();
            assert!(psnr.y.min(psnr.u).min(psnr.v) > 38.0, "{format}: {psnr:?}");
        }
        let (_, log) = shop.run("ffmpeg", "-i packed.264 -vf showinfo -f null -").ends_with(0);
        assert_eq!(log.matches(&format!("type - {tag}")).count(), 7, "{log}");
        assert!(log.contains("h264 (High)") && !log.contains("inverted"), "{log}");
    }
}

#[test]
fn eyes_that_are_squeezed_already_are_only_joined() {
    let mut clip = Clip::new(1, Size::new(48, 64), 2, 2);
    clip.format.sample_aspect = Some((2, 1));
    let coded = Coded::new(&clip, |settings| {
        settings.format = StreamFormat::HalfSbs;
        settings.rate = RateControl::Qp(0);
    });
    let mut frames = Vec::new();
    decode_with(Decoder::new(on_threads(1)), &coded.stream(), 999, |frame| frames.push(frame)).unwrap();
    assert_eq!((frames[1].format.size, frames[1].format.sample_aspect), (Size::new(96, 64), Some((1, 1))));
    let [Some(packed)] = &frames[1].views[..] else { panic!("a packed stream has one view") };
    let eyes = clip.frames[1].iter().flat_map(|eye| eye.luma().row(30));
    assert!(packed.luma().row(30).iter().zip(eyes).all(|(found, &given)| found.abs_diff(given) <= 2));
}

#[test]
fn settings_that_cannot_be_packed_are_named_in_the_error() {
    let clip = Clip::new(1, Size::new(32, 32), 2, 1);
    let error_message = |change: fn(&mut EncoderSettings)| {
        let mut settings = settings_for(&clip, change);
        settings.format = StreamFormat::Sbs;
        let Err(EncodeError::Settings(message)) = Encoder::new(settings) else { panic!("it is not refused") };
        message
    };
    assert!(error_message(|settings| settings.views = 1).contains("give both eyes"));
    assert!(error_message(|settings| settings.views = 3).contains("there are 3"));
    assert!(error_message(|settings| settings.depth_qp = Some(30)).contains("has no depth"));
    assert!(error_message(|settings| settings.enable.push(Method::Pdv)).contains("`enable=pdv` cannot"));
    assert!(error_message(|settings| settings.bluray = true).contains("`format=sbs` cannot"));
    assert!(error_message(|settings| settings.video.size = Size::new(8192, 4320)).contains("16384x4320 is larger"));
}

#[test]
fn a_calibrated_pair_with_depth_is_packed_in_two_passes() {
    let shop = Workshop::new(Size::new(16, 16), 1);
    export_scene(&shop.at("rig"), shop.clip.format.size, 2, 1);
    let call = shop.polyview("encode rig/rig.toml --backend simd --format tab --bitrate 200 --two-pass -o packed.264");
    assert_eq!(call.ends_with(0).1.matches("holds neither cameras nor depth").count(), 1);
    assert!(!shop.at("packed.depth.264").exists());
    assert!(shop.polyview("compare rig/rig.toml -s --format=sbs -s --format=mvc").fails_with(2).contains("mvc or avc"));
}

#[test]
fn light_levels_come_with_each_idr_picture_and_end_with_their_stream() {
    let mut clip = Clip::new(1, Size::new(32, 32), 1, 5);
    let plain = Coded::new(&clip, |_| {}).stream();
    let primaries = [[13250, 34500], [7500, 3000], [34000, 16000]];
    clip.format.light.mastering =
        Some(MasteringDisplay { primaries, white: [15635, 16450], brightest: 10_000_000, darkest: 50 });
    clip.format.light.content = Some(ContentLight { brightest_sample: 900, brightest_frame: 400 });
    let coded = Coded::new(&clip, |settings| settings.keyint = 3);
    let later = coded.packets[3..].iter().flat_map(|packet| packet.data.clone()).collect();
    let mut found = Vec::new();
    let joined = [later, plain].concat();
    decode_with(Decoder::new(on_threads(1)), &joined, 999, |frame| found.push(frame.format.light)).unwrap();
    assert_eq!(found, [vec![clip.format.light; 2], vec![Default::default(); 5]].concat());

    if needs::tools(&["ffmpeg"]) {
        let shop = Workshop::new(Size::new(16, 16), 1);
        shop.write("hdr.264", coded.stream());
        let (_, log) = shop.run("ffmpeg", "-f h264 -i hdr.264 -c copy -bsf:v trace_headers -f null -").ends_with(0);
        let values = |name: &str| {
            let lines = log.lines().filter(|line| line.contains(name));
            Vec::from_iter(lines.filter_map(|line| line.rsplit_once("= ")?.1.parse::<u32>().ok()))
        };
        assert_eq!(values("display_primaries_y[2]"), [16000; 2]);
        assert_eq!(values("min_display_mastering_luminance"), [50; 2]);
        assert_eq!(values("max_pic_average_light_level"), [400; 2]);
    }
}
