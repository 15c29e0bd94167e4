//! The colour space of an image, and its conversion to a picture or to depth values.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use image::DynamicImage;

use crate::error::Error;
use crate::picture::{ColourDescription, Picture, VideoFormat};

/// Bits in one channel of a floating-point image.
pub const FLOAT_BITS: u32 = 32;

/// Bits in one channel of `kind`.
pub fn bits(kind: image::ColorType) -> u32 {
    u32::from(kind.bits_per_pixel()) / u32::from(kind.channel_count())
}

/// The colour space that the `cICP` chunk of a PNG file states, or else its `gAMA` chunk. `None` stands for sRGB.
pub fn of_png(path: &Path) -> Option<ColourDescription> {
    /// The exponents that H.273 has a transfer code for: linear light, and the gamma 2.8 of BT.470 B/G. A gamma of 2.2
    /// is how older programs write sRGB.
    const TRANSFERS: [(f32, u8); 2] = [(1.0, 8), (1.0 / 2.8, 5)];
    let reader = png::Decoder::new(BufReader::new(File::open(path).ok()?)).read_info().ok()?;
    let (info, bt2020) = (reader.info(), ColourDescription::BT2020);
    if let Some(codes) = info.coding_independent_code_points {
        // The file holds RGB, so the matrix is ours to choose.
        let matrix = if codes.color_primaries == bt2020.primaries { bt2020 } else { ColourDescription::SRGB }.matrix;
        return Some(ColourDescription { primaries: codes.color_primaries, transfer: codes.transfer_function, matrix });
    }
    // An `sRGB` chunk or an ICC profile overrides `gAMA`.
    let gamma = info.gama_chunk.filter(|_| info.srgb.is_none() && info.icc_profile.is_none())?.into_value();
    let &(_, transfer) = TRANSFERS.iter().find(|known| (known.0 - gamma).abs() < 0.01)?;
    Some(ColourDescription { transfer, ..ColourDescription::SRGB })
}

/// Converts `image` to a picture in `format`, which has its size. Floating-point pixels are linear light.
pub fn to_picture(image: DynamicImage, format: &VideoFormat) -> Result<Picture, Error> {
    match bits(image.color()) {
        8 => Picture::from_rgb(&image.into_rgb8(), format),
        FLOAT_BITS => Picture::from_rgb16(&Vec::from_iter(image.into_rgb32f().iter().copied().map(srgb_curve)), format),
        _ => Picture::from_rgb16(&image.into_rgb16(), format),
    }
}

/// The first channel of an image of 8 or 16 bits. If it was stored with a `max_value`, it is scaled back to that.
pub fn first_channel(image: DynamicImage, max_value: Option<u32>) -> Vec<u16> {
    let full = (1u32 << bits(image.color()).min(16)) - 1;
    let mut values: Vec<u16> = match image {
        DynamicImage::ImageLuma16(grey) => grey.into_raw(),
        _ if full == 255 => image.into_rgb8().pixels().map(|rgb| rgb[0].into()).collect(),
        _ => image.into_rgb16().pixels().map(|rgb| rgb[0]).collect(),
    };
    if let Some(max_value) = max_value.filter(|&max_value| max_value < full) {
        values.iter_mut().for_each(|value| *value = ((u32::from(*value) * max_value + full / 2) / full) as u16);
    }
    values
}

/// Applies the sRGB transfer curve, to 16 bits. The cast clips what lies beyond black and white, and makes NaN black.
fn srgb_curve(light: f32) -> u16 {
    let coded = if light <= 0.003_130_8 { 12.92 * light } else { 1.055 * libm::powf(light, 1.0 / 2.4) - 0.055 };
    (coded * f32::from(u16::MAX) + 0.5) as u16
}
