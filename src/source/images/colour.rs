//! Converts a decoded image to a picture, or to depth values.

use image::DynamicImage;

use crate::error::Error;
use crate::picture::{Picture, VideoFormat};

/// Bits in one channel of a picture whose samples are floating-point.
pub const FLOAT_BITS: u32 = 32;

/// Bits in one channel of `kind`.
pub fn bits(kind: image::ColorType) -> u32 {
    u32::from(kind.bits_per_pixel()) / u32::from(kind.channel_count())
}

/// Converts `image` to a picture in `format`, which has its size. Floating-point samples are linear light.
pub fn to_picture(image: DynamicImage, format: &VideoFormat) -> Result<Picture, Error> {
    match bits(image.color()) {
        8 => Picture::from_rgb(&image.into_rgb8(), format),
        FLOAT_BITS => Picture::from_rgb16(&Vec::from_iter(image.into_rgb32f().iter().copied().map(srgb_curve)), format),
        _ => Picture::from_rgb16(&image.into_rgb16(), format),
    }
}

/// The first channel of a picture of 8 or 16 bits, as it is stored.
pub fn first_channel(image: DynamicImage) -> Vec<u16> {
    match bits(image.color()) {
        8 => image.into_rgb8().pixels().map(|rgb| rgb[0].into()).collect(),
        _ => image.into_rgb16().pixels().map(|rgb| rgb[0]).collect(),
    }
}

/// IEC 61966-2-1's curve, to 16 bits. The cast clips what lies beyond black and white, and makes NaN black.
fn srgb_curve(light: f32) -> u16 {
    let coded = if light <= 0.003_130_8 { 12.92 * light } else { 1.055 * libm::powf(light, 1.0 / 2.4) - 0.055 };
    (coded * f32::from(u16::MAX) + 0.5) as u16
}
