//! Every image format gives the same frames as PNG.

use std::path::Path;

use image::{DynamicImage, ImageFormat, Rgb32FImage, RgbImage};
use polyview::internal::io::{Clock, SourceInfo, SourceOptions, Stereo, VideoSource, probe};
use polyview::{Error, Packing, Picture, Psnr, Size};

use crate::support::needs;
use crate::support::parsers::parse_as_anything;
use crate::support::workshop::Workshop;

const SIZE: Size = Size::new(48, 32);

fn open(path: &Path) -> Box<dyn VideoSource> {
    probe(path, &SourceOptions::default()).unwrap()
}

fn read(path: &Path) -> Result<(SourceInfo, Vec<Picture>), Error> {
    let (mut source, mut frames) = (probe(path, &SourceOptions::default())?, Vec::new());
    while let Some(frame) = source.read()? {
        frames.extend(frame.views.into_iter().flatten());
    }
    Ok((source.info().clone(), frames))
}

fn save(shop: &Workshop, name: &str, image: &DynamicImage) {
    shop.write(name, "");
    image.save(shop.at(name)).unwrap();
}

fn flat_jpeg(grey: u8) -> Vec<u8> {
    let mut file = std::io::Cursor::new(Vec::new());
    RgbImage::from_pixel(16, 8, [grey; 3].into()).write_to(&mut file, ImageFormat::Jpeg).unwrap();
    file.into_inner()
}

fn with_segment(jpeg: &[u8], marker: u8, content: &[u8]) -> Vec<u8> {
    [&jpeg[..2], &[0xff, marker], &(content.len() as u16 + 2).to_be_bytes(), content, &jpeg[2..]].concat()
}

/// Builds a big-endian MPO file of flat images, each given by its type code and its grey level.
fn mpo(pictures: &[(u32, u8)]) -> Vec<u8> {
    let files = Vec::from_iter(pictures.iter().map(|&(_, grey)| flat_jpeg(grey)));
    let index_bytes = 16 * pictures.len() as u32;
    let mut index = b"MPF\0MM\0*\0\0\0\x08\0\x01\xb0\x02\0\x07".to_vec();
    index.extend([index_bytes, 26, 0].map(u32::to_be_bytes).concat());
    let mut offset = index.len() as u32 + index_bytes - 6;
    for (number, (file, &(type_code, _))) in files.iter().zip(pictures).enumerate() {
        index.extend(
            [type_code, file.len() as u32, if number == 0 { 0 } else { offset }, 0].map(u32::to_be_bytes).concat(),
        );
        offset += file.len() as u32;
    }
    [with_segment(&files[0], 0xe2, &index), files[1..].concat()].concat()
}

#[test]
fn every_lossless_format_equals_png() {
    let shop = Workshop::new(SIZE, 1);
    let colour = DynamicImage::from(RgbImage::from_fn(48, 32, |x, y| [5 * x as u8, 8 * y as u8, 255].into()));
    let (grey, deep) = (DynamicImage::from(colour.to_luma8()), DynamicImage::from(colour.to_luma16()));
    for (image, extensions) in [(&colour, "tif bmp webp ppm"), (&grey, "pgm tiff"), (&deep, "TIF")] {
        save(&shop, "clean.png", image);
        let (clean, frames) = read(&shop.at("clean.png")).unwrap();
        for extension in extensions.split(' ') {
            let folder = format!("{extension}{}", image.color().bits_per_pixel());
            [7, 9].iter().for_each(|number| save(&shop, &format!("{folder}/{number}.{extension}"), image));
            for (form, count) in [("", 2), ("%d.", 2), ("*.", 2), ("7.", 1)] {
                let name = if form.is_empty() { folder.clone() } else { format!("{folder}/{form}{extension}") };
                let (description, found) = read(&shop.at(&name)).unwrap();
                assert!(description.format == clean.format && found == vec![frames[0].clone(); count], "{name}");
                assert_eq!(description.timing.clock == Clock::Numbers, count == 2, "{name}");
            }
        }
    }
}

#[test]
fn exr_is_linear_light_and_is_refused_as_depth() {
    let shop = Workshop::new(SIZE, 1);
    let lights = [-1.0, 0.002, 0.2159, 7.0];
    save(&shop, "f/1.exr", &Rgb32FImage::from_fn(4, 1, |x, _| [lights[x as usize]; 3].into()).into());
    let (description, frames) = read(&shop.at("f")).unwrap();
    assert_eq!(frames[0].luma().samples(), [16, 22, 126, 235]);
    assert!(description.conversion.unwrap().contains("linear light"));
    let as_depth = SourceOptions { is_depth: true, ..SourceOptions::default() };
    let error = probe(&shop.at("f"), &as_depth).and_then(|mut source| source.read_values());
    assert!(error.unwrap_err().to_string().contains("1.exr: has floating-point pixels"));
    save(&shop, "f/1.png", &RgbImage::new(16, 16).into());
    assert!(shop.result("f").1.contains("1.exr left out"));
}

#[test]
fn animations_give_all_their_frames_and_times() {
    if !needs::tools(&["ffmpeg", "ffprobe"]) {
        return;
    }
    let shop = Workshop::new(SIZE, 4);
    let ffmpeg = |words: &str| shop.run("ffmpeg", "-v error -r 20 -i cam1.y4m").words(words).succeeds();
    ffmpeg("%d.png -f apng moving.png -pix_fmt rgb48be deep.apng -lossless 1 -pix_fmt bgra moving.webp %d.tif");
    ffmpeg("-f image2pipe -c:v ppm stream.ppm -vf select=n-1 -fps_mode vfr uneven.apng");
    let clean = read(&shop.at("%d.png")).unwrap().1;
    for (name, rate) in [("moving.png", 20.0), ("moving.webp", 20.0), ("deep.apng", 20.0), ("stream.ppm", 25.0)] {
        let (description, frames) = read(&shop.at(name)).unwrap();
        assert_eq!((frames.len(), description.format.frame_rate.per_second()), (4, rate), "{name}");
        assert!(frames.iter().zip(&clean).all(|(a, b)| Psnr::between(a, b).unwrap().y > 35.0), "{name}");
    }
    assert!(read(&shop.at("%d.tif")).unwrap().1 == shop.clip.view(1));
    let mut uneven = open(&shop.at("uneven.apng"));
    for time in [Some(0), Some(100), Some(150), None] {
        assert_eq!(uneven.next_time().unwrap().map(|seconds| (1000.0 * seconds.0).round() as u32), time);
        assert_eq!(uneven.skip().unwrap(), time.is_some());
    }
    assert!(read(&shop.at("*.png")).unwrap_err().to_string().contains("moving.png: has several frames"));
    let whole = shop.read("moving.png");
    shop.write("cut.png", &whole[..whole.len() * 3 / 4]);
    assert!(read(&shop.at("cut.png")).unwrap_err().to_string().contains("not a complete, valid image"));
}

#[test]
fn mpo_and_jps_are_stereo() {
    const DISPARITY: u32 = 0x02_0002;
    const THUMBNAIL: u32 = 0x01_0001;
    let shop = Workshop::new(SIZE, 1);
    let written = |name: &str, bytes: &[u8]| {
        shop.write(name, bytes);
        read(&shop.at(name))
    };
    let pair = mpo(&[(DISPARITY, 0), (THUMBNAIL, 99), (DISPARITY, 255)]);
    for (name, file) in [("a.mpo", &pair), ("a.jpg", &pair), ("b.MPO", &mpo(&[(0x03_0000, 0), (0, 255)]))] {
        let (description, frames) = written(name, file).unwrap();
        assert_eq!(description.stereo, Some(Stereo::new(Packing::Sbs)));
        assert_eq!(frames[0].luma().row(0), [[16; 16], [235; 16]].concat());
    }
    assert_eq!(written("gain map.jpg", &mpo(&[(0x03_0000, 0), (0, 255)])).unwrap().0.stereo, None);
    for (file, cause) in [
        (&mpo(&[(DISPARITY, 0); 3])[..], "3 viewpoints"),
        (&pair[..pair.len() - 4], "cut off"),
        (&pair[..pair.len() / 2], "cut off"),
    ] {
        assert!(written("bad.mpo", file).unwrap_err().to_string().contains(cause), "{cause}");
    }
    for at in 0..100 {
        for value in [0, 1, 0x7f, 0xff] {
            parse_as_anything(&[&pair[..at], &[value], &pair[at + 1..]].concat());
        }
    }

    let described =
        |flags, layout| with_segment(&flat_jpeg(9), 0xe3, &[b"_JPSJPS_\0\x04\0", &[flags, layout, 1][..]].concat());
    for (file, packing, right_first) in [
        (flat_jpeg(9), Packing::Sbs, true),
        (described(4, 2), Packing::Sbs, false),
        (described(1, 3), Packing::HalfTab, true),
    ] {
        assert_eq!(written("a.jps", &file).unwrap().0.stereo, Some(Stereo { right_first, ..Stereo::new(packing) }));
    }
    assert!(written("anaglyph.jps", &described(0, 4)).is_err());

    let Some(photo) = needs::data("films/photo.mpo") else { return };
    let (description, frames) = read(&photo).unwrap();
    let left = image::load_from_memory(&std::fs::read(photo).unwrap()).unwrap();
    assert!(description.stereo.is_some() && frames[0].size().width == 2 * left.width() as usize);
}
