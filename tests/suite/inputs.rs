//! Every input format gives the same frames as plain 8-bit 4:2:0 Y4M.

use image::{DynamicImage, RgbImage};
use polyview::{Packing, Picture, Plane, Psnr, Reader, ReaderSettings, Size};

use crate::support::needs;
use crate::support::peers::read_y4m;
use crate::support::workshop::Workshop;

const SIZE: Size = Size::new(48, 32);
const CLEAN: &str = "cam0.y4m cam1.y4m";

/// Reads the frames of one input, without encoding them.
fn frames(shop: &Workshop, name: &str) -> Vec<Picture> {
    Reader::open(shop.at(name)).unwrap().map(|frame| frame.unwrap().views.remove(0).unwrap()).collect()
}

/// The planes of `picture`, with chroma repeated `factor_x` and `factor_y`, and samples widened to `bits`.
fn stored(picture: &Picture, (factor_x, factor_y): (usize, usize), bits: u32) -> Vec<u8> {
    let [luma, cb, cr] = picture.planes();
    let size = Size::new(cb.size().width * factor_x, cb.size().height * factor_y);
    let [cb, cr] = [cb, cr].map(|plane| Plane::from_fn(size, |x, y| plane.row(y / factor_y)[x / factor_x]));
    let samples = [luma.samples(), cb.samples(), cr.samples()].concat();
    if bits == 8 {
        samples
    } else {
        samples.iter().flat_map(|&sample| (u16::from(sample) << (bits - 8)).to_le_bytes()).collect()
    }
}

fn y4m(header: &str, frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let frames = frames.into_iter().flat_map(|frame| [b"FRAME Ip XNOTE=1\n".to_vec(), frame].concat());
    format!("YUV4MPEG2 {header}\n").bytes().chain(frames).collect()
}

#[test]
fn y4m_and_raw_yuv_of_every_kind_equal_plain_y4m() {
    let shop = Workshop::new(SIZE, 3);
    let (clean, right) = (shop.result(CLEAN).0, shop.clip.view(1));
    let long = format!("X{}", "x".repeat(20_000));
    for (tags, raw, chroma, bits) in [
        ("", "right_48x32.YUV", (1, 1), 8),
        ("C420mpeg2", "right_48x32_25fps.yuv", (1, 1), 8),
        ("C420paldv", "r.yuv --size 48x32", (1, 1), 8),
        (&long[..], "r_1x1.yuv --size 48x32", (1, 1), 8),
        ("C420p10", "r_48x32_10bit.yuv", (1, 1), 10),
        ("C422", "r_48x32.yuv --pixel-format yuv422p", (1, 2), 8),
        ("XYSCSS=444", "r_48x32_yuv444p.yuv", (2, 2), 8),
        ("C444p16", "r_48x32_yuv444p16le.yuv", (2, 2), 16),
    ] {
        let planes = Vec::from_iter(right.iter().map(|picture| stored(picture, chroma, bits)));
        shop.write(raw.split(' ').next().unwrap(), planes.concat());
        shop.write("right", y4m(&format!("W48 H32 {tags}"), planes));
        for form in ["right", raw] {
            let (found, notices) = shop.result(&format!("cam0.y4m {form}"));
            assert!(found == clean, "{form} {tags:.20}");
            assert_eq!(notices.contains("converted to 8-bit 4:2:0"), (chroma, bits) != ((1, 1), 8), "{notices}");
        }
    }
    assert!(shop.encode("r.yuv -o x.264").fails_with(1).contains("--size"));
    assert!(shop.encode("r.yuv --size 48x30 -o x.264").fails_with(1).contains("not a whole number of 48x30"));
}

#[cfg(unix)]
#[test]
fn pipes_equal_files() {
    let shop = Workshop::new(SIZE, 3);
    let clean = shop.result(CLEAN).0;
    shop.write("raw", shop.clip.view(1).iter().flat_map(|picture| stored(picture, (1, 1), 8)).collect::<Vec<_>>());
    for line in [
        "cat cam1.y4m | $POLYVIEW encode cam0.y4m -",
        "cat raw | $POLYVIEW encode cam0.y4m - --size 48x32",
        // The writer opens both pipes before it writes to either, and the second one first.
        "mkfifo a b; (cat cam1.y4m >&4; cat cam0.y4m >&3) 4>b 3>a & $POLYVIEW encode a b",
    ] {
        shop.shell(&format!("{line} --qp 20 --backend simd -o - > piped.264")).succeeds();
        assert!(shop.decoded("piped.264") == clean, "{line}");
    }
    assert!(shop.encode("- - -o x.264").fails_with(1).contains("more than one view"));
}

#[test]
fn packed_stereo_equals_separate_views() {
    let shop = Workshop::new(SIZE, 3);
    let (clean, swapped) = (shop.result(CLEAN).0, shop.result("cam1.y4m cam0.y4m").0);
    assert!(shop.result("cam0.y4m cam1.y4m --swap-eyes").0 == swapped);
    let joined = |in_rows: bool| {
        shop.clip.frames.iter().map(move |views| {
            let planes = views[0].planes().iter().zip(views[1].planes());
            let rows = planes.flat_map(|(left, right)| {
                let step = if in_rows { left.size().width } else { left.size().area() };
                left.samples().chunks(step).zip(right.samples().chunks(step))
            });
            rows.flat_map(|(left, right)| [left, right].concat()).collect()
        })
    };
    shop.write("sbs", y4m("W96 H32", joined(true)));
    shop.write("tab", y4m("W48 H64", joined(false)));
    shop.write("frames", y4m("W48 H32 F50:1", shop.clip.frames.iter().flatten().map(|view| stored(view, (1, 1), 8))));
    for (layout, aspect) in
        [("sbs", "0:0"), ("half-sbs", "2:1"), ("tab", "0:0"), ("half-tab", "1:2"), ("frames", "0:0")]
    {
        let call = format!("{} --packed {layout}", layout.trim_start_matches("half-"));
        assert!(shop.result(&call).0 == clean, "{layout}");
        assert!(shop.read("decoded/view1.y4m").starts_with(format!("YUV4MPEG2 W48 H32 F25:1 Ip A{aspect}").as_bytes()));
        assert!(shop.result(&format!("{call} --swap-eyes --seek 1")).0 == shop.result("cam1.y4m cam0.y4m --seek 1").0);
    }
    assert!(shop.encode("cam0.y4m --packed frames -o x.264").fails_with(1).contains("no partner"));
    assert_eq!(shop.result("cam0.y4m --packed frames --shortest").0[1].len(), 1);

    shop.write("odd", y4m("W6 H1", [vec![1, 2, 3, 4, 5, 6, 10, 20, 40, 0, 0, 0]]));
    let mut settings = ReaderSettings::default();
    settings.packed = Some(Packing::Sbs);
    let frame = Reader::open_with(shop.at("odd"), &settings).unwrap().read().unwrap().unwrap();
    assert_eq!(stored(frame.views[1].as_ref().unwrap(), (1, 1), 8), [4, 5, 6, 30, 40, 0, 0]);
}

#[test]
fn a_pattern_that_no_shell_has_expanded_names_a_view_for_each_video() {
    let shop = Workshop::new(SIZE, 3);
    let clean = shop.result(CLEAN).0;
    shop.write("take9.y4m", shop.read("cam0.y4m"));
    shop.write("take10.y4m", shop.read("cam1.y4m"));
    for call in ["cam?.y4m", "take*.y4m", "cam0.y4m *10.y4m"] {
        assert!(shop.result(call).0 == clean, "{call}");
    }
    assert!(shop.encode("reel*.y4m -o x.264").fails_with(1).contains("reel*.y4m: matches no file"));
    assert!(shop.encode("take*.y4m -o x.264 --stats take10.y4m").fails_with(1).contains("is also an input"));
}

#[test]
fn shortest_and_offsets_synchronise_the_views() {
    let shop = Workshop::new(SIZE, 5);
    shop.write("late.y4m", y4m("W48 H32", shop.clip.view(1)[2..].iter().map(|picture| stored(picture, (1, 1), 8))));
    let message = shop.encode("cam0.y4m late.y4m -o x.264").fails_with(1);
    assert!(message.contains("late.y4m: ends after 3 frames") && message.contains("--shortest"), "{message}");
    assert_eq!(shop.result("cam0.y4m late.y4m --shortest").0[0].len(), 3);
    let clean = shop.result("cam0.y4m cam1.y4m --seek 2").0;
    shop.write("rig.toml", "[[view]]\nvideo = 'cam0.y4m'\noffset = 2\n[[view]]\nvideo = 'late.y4m'");
    for call in ["cam0.y4m late.y4m --offset 2,0", "late.y4m cam0.y4m --offset 0,2 --swap-eyes", "rig.toml"] {
        assert!(shop.result(call).0 == clean, "{call}");
    }
    assert!(shop.encode("rig.toml --offset 9,0 -o x.264").fails_with(1).contains("no frames after an offset of 9"));
}

#[test]
fn images_come_in_natural_order_with_the_colours_of_bt709() {
    let (shop, size) = (Workshop::new(SIZE, 1), Size::new(17, 9));
    // White, red, green and blue, as in the colour bars of ITU-R BT.2111.
    let colours = [
        ([255; 3], [235, 128, 128]),
        ([255, 0, 0], [63, 102, 240]),
        ([0, 255, 0], [173, 42, 26]),
        ([0, 0, 255], [32, 240, 118]),
    ];
    let flat = |[y, cb, cr]: [u8; 3]| {
        Picture::from_planes([
            Plane::filled(size, y),
            Plane::filled(size.chroma(), cb),
            Plane::filled(size.chroma(), cr),
        ])
        .unwrap()
    };
    let expected = colours.map(|(_, samples)| flat(samples));
    for (number, (rgb, _)) in (8..).zip(colours) {
        let image = DynamicImage::from(RgbImage::from_pixel(17, 9, rgb.into()));
        for (name, image) in [
            (format!("plain [1]/é {number}.PNG"), image.clone()),
            (format!("deep/{number:04}.png"), image.to_rgba16().into()),
            (format!("grey/{number}.png"), image.to_luma8().into()),
            (format!("jpeg/{number}.jpg"), image),
        ] {
            shop.write(&name, "");
            image.save(shop.at(&name)).unwrap();
        }
    }
    shop.write("deep/._0008.png", "a resource fork");
    for form in ["plain [1]", "plain [1]/*.png", "plain [1]/é %d.png", "deep", "deep/%04d.png", "deep/*.png"] {
        assert!(frames(&shop, form) == expected, "{form}");
    }
    assert!(frames(&shop, "grey/8.png") == expected[..1]);
    assert!(frames(&shop, "jpeg").iter().zip(&expected).all(|(a, b)| Psnr::between(a, b).unwrap().weighted() > 45.0));
    let (views, notices) = shop.result("deep jpeg");
    assert_eq!((views[1].len(), views[1][0].size()), (4, size));
    assert!(notices.contains("alpha is left out"), "{notices}");

    RgbImage::new(4, 4).save(shop.at("grey/10.png")).unwrap();
    shop.write("jpeg/9.jpg", shop.read("jpeg/9.jpg").split_last_chunk::<4>().unwrap().0);
    for (call, cause) in [
        ("grey -o x.264", "10.png: has a size of 4x4"),
        ("jpeg -o x.264", "9.jpg: is a JPEG image that is cut off"),
        ("none*.png -o x.264", "matches no file"),
        ("deep -o x.264 --stats deep/0009.png", "is also an input"),
    ] {
        let message = shop.encode(call).fails_with(1);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn depth_may_be_images_or_raw() {
    let shop = Workshop::new(SIZE, 1);
    let map = shop.clip.frames[0][1].luma();
    let grey = DynamicImage::from(image::GrayImage::from_raw(48, 32, map.samples().to_vec()).unwrap());
    grey.to_rgb8().save(shop.at("rgb.png")).unwrap();
    grey.to_luma16().save(shop.at("deep.png")).unwrap();
    shop.write("depth_gray.yuv", map.samples());
    let streams = ["cam1.y4m", "rgb.png", "deep.png", "depth_gray.yuv"].map(|depth| {
        let camera = "k = [[9, 0, 9], [0, 9, 9], [0, 0, 1]]\nr = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\nt = [0, 0, 0]";
        shop.write(
            "rig.toml",
            format!("[[view]]\nvideo = 'cam0.y4m'\ndepth = '{depth}'\nz_near = 1\nz_far = 9\n{camera}"),
        );
        shop.encode("rig.toml -o out.264").succeeds();
        shop.read("out.depth.264")
    });
    assert!(streams.iter().all(|stream| *stream == streams[0]));
}

#[test]
fn containers_come_through_ffmpeg_with_their_colour() {
    if !needs::tools(&["ffmpeg", "ffprobe"]) {
        return;
    }
    let shop = Workshop::new(SIZE, 8);
    let ffmpeg = |words: &str| shop.run("ffmpeg", "-v error -i cam1.y4m").words(words).succeeds();
    ffmpeg("-c:v libx264 -qp 0 -colorspace bt470bg -color_primaries bt470bg -color_trc bt709 -vf setsar=4/3 a.mp4");
    ffmpeg("-c:v ffv1 b.mkv -c:v png c.mov -c:v ffv1 -vf setfield=tff -field_order tt interlaced.mkv");
    std::fs::rename(shop.at("b.mkv"), shop.at("-pipe:$(é).MKV")).unwrap();
    assert!(frames(&shop, "a.mp4") == shop.clip.view(1));
    assert!(shop.result("-- cam0.y4m -pipe:$(é).MKV").0 == shop.result(CLEAN).0);
    ffmpeg("pictures%d.png");
    let (from_ffmpeg, from_us) = (frames(&shop, "c.mov"), frames(&shop, "pictures%d.png"));
    assert!(from_ffmpeg.iter().zip(&from_us).all(|(a, b)| Psnr::between(a, b).unwrap().weighted() > 48.0));

    shop.write("full.y4m", y4m("W48 H32 A16:11 C420paldv XCOLORRANGE=FULL", [vec![9; 48 * 48]]));
    for (call, expected) in [
        ("a.mp4", "4:3,tv,bt470bg,bt709,bt470bg,"),
        ("full.y4m --colour bt2020", "16:11,pc,bt2020nc,bt2020-10,bt2020,topleft"),
        ("pictures%d.png", "N/A,tv,bt709,iec61966-2-1,bt709,center"),
    ] {
        shop.encode(call).words("-o out.264").succeeds();
        let keys = "stream=sample_aspect_ratio,color_range,color_space,color_transfer,color_primaries,chroma_location";
        let found = shop.run("ffprobe", "-v error -of csv=p=0 out.264 -show_entries").arg(keys).succeeds();
        assert!(found.replace("unknown", "tv").starts_with(expected), "{call}: {found}");
    }

    let whole = shop.read("-pipe:$(é).MKV");
    shop.write("cut.mkv", &whole[..whole.len() / 2]);
    shop.write("text.mp4", "no video at all");
    for (input, cause) in [
        ("cut.mkv", "ffmpeg cannot read it"),
        ("text.mp4", "ffmpeg cannot read it"),
        ("interlaced.mkv", "is interlaced"),
    ] {
        let message = shop.encode(input).words("-o x.264").fails_with(1);
        assert!(message.contains(&format!("{input}: {cause}")), "{message}");
    }
    let output = shop.encode("text.mp4 -o x.264").into_command().env("PATH", shop.at("")).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("install it"));
}

#[cfg(target_os = "linux")]
#[test]
fn input_past_the_limits_is_refused_in_little_memory() {
    let shop = Workshop::new(SIZE, 1);
    shop.write("wide.y4m", "YUV4MPEG2 W16896 H16\nFRAME\n");
    shop.write("long.y4m", format!("YUV4MPEG2 W16 H16 X{}\n", "x".repeat(1 << 16)));
    shop.write("empty.y4m", "YUV4MPEG2 W8192 H4352 C444p16\nFRAME\n");
    shop.write("a_99999x99999.yuv", "raw");
    shop.write("many.toml", "[[view]]\nvideo = 'empty.y4m'\n".repeat(1025));
    shop.write("big.toml", "#".repeat(5 << 20));
    let mut jpeg = Vec::new();
    RgbImage::new(8, 8).write_with_encoder(image::codecs::jpeg::JpegEncoder::new(&mut jpeg)).unwrap();
    let size = jpeg.windows(2).position(|marker| marker == [0xff, 0xc0]).unwrap() + 5;
    jpeg[size..size + 4].copy_from_slice(&[0x3f, 0, 0x3f, 0]);
    shop.write("huge.jpg", jpeg);
    for (input, cause) in [
        ("wide.y4m", "larger than H.264 allows"),
        ("a_99999x99999.yuv", "larger than H.264 allows"),
        ("huge.jpg", "larger than H.264 allows"),
        ("long.y4m", "longer than 65536 bytes"),
        ("empty.y4m", "ends inside frame 1"),
        ("many.toml", "has 1025 views"),
        ("big.toml", "larger than the 4194304 bytes"),
    ] {
        let line = format!("ulimit -d 65536; $POLYVIEW encode {input} --backend simd --threads 1 -o x.264");
        let message = shop.shell(&line).fails_with(1);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn the_published_images_import() {
    let (Some(pictures), Some(art)) = (needs::data("pictures"), needs::data("art/cam1.y4m")) else { return };
    let shop = Workshop::new(SIZE, 1);
    let at = |name: &str| pictures.join(name).to_string_lossy().into_owned();
    for (name, count, size) in
        [("street/image_02", 2, "1242x375"), ("art/disp1.png", 1, "695x555"), ("lego-17x17", 289, "")]
    {
        let found = frames(&shop, &at(name));
        assert!(found.len() == count && found[0].size().to_string().starts_with(size), "{name}: {}", found[0].size());
    }
    shop.encode("-o art.264").args([at("art/view1.png"), at("art/view5.png")]).succeeds();
    let (decoded, clean) = (&shop.decoded("art.264")[0][0], &read_y4m(&art)[0]);
    assert_eq!(decoded.size(), Size::new(695, 555));
    // The Y4M version is cropped, and has BT.601's matrix.
    let cropped = Plane::from_fn(clean.size(), |x, y| decoded.luma().row(y)[x]);
    assert!(Psnr::of_planes(&cropped, clean.luma()).unwrap() > 30.0);
}
