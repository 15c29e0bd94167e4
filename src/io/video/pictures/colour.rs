//! From a picture's RGB to a video's samples.

use image::DynamicImage;

use crate::io::Problem;
use crate::io::sink::luma_weights;
use crate::picture::{Picture, Size, VideoFormat};

/// How R, G and B of 0 to 1 become Y, Cb and Cr.
#[derive(Clone, Copy)]
struct Conversion {
    matrix: [[f64; 3]; 3],
    black: i64,
}

impl Conversion {
    /// That of [`ColourDescription::SRGB`](crate::picture::ColourDescription::SRGB), in limited range.
    const OF_PICTURES: Self = Self::new((0.2126, 0.0722), false);

    /// For these shares of red and blue in luma.
    const fn new((red, blue): (f64, f64), full_range: bool) -> Self {
        let green = 1.0 - red - blue;
        let (black, luma, chroma) = if full_range { (0, 255.0, 127.5) } else { (16, 219.0, 112.0) };
        let matrix = [
            [luma * red, luma * green, luma * blue],
            [-chroma * red / (1.0 - blue), -chroma * green / (1.0 - blue), chroma],
            [chroma, -chroma * green / (1.0 - red), -chroma * blue / (1.0 - red)],
        ];
        Self { matrix, black }
    }
}

/// The picture in `format` that shows `pixels`, of which there is one for each of its luma samples.
pub fn from_rgb(pixels: &[[u8; 3]], format: &VideoFormat) -> Result<Picture, Problem> {
    let mut picture = Picture::new(format.size);
    convert(pixels, u8::MAX, Conversion::new(luma_weights(format)?, format.full_range), &mut picture);
    Ok(picture)
}

/// Bits in one channel of a picture whose samples are floating-point.
pub const FLOAT_BITS: u32 = 32;

/// Bits in one channel of `kind`.
pub fn bits(kind: image::ColorType) -> u32 {
    u32::from(kind.bits_per_pixel()) / u32::from(kind.channel_count())
}

/// Fills `picture`, which has the size of `image`. Floating-point samples are linear light.
pub fn to_picture(image: DynamicImage, picture: &mut Picture) {
    match bits(image.color()) {
        8 => convert(image.into_rgb8().as_chunks().0, u8::MAX, Conversion::OF_PICTURES, picture),
        FLOAT_BITS => {
            let coded = Vec::from_iter(image.into_rgb32f().iter().map(|&light| srgb_curve(light)));
            convert(coded.as_chunks().0, u16::MAX, Conversion::OF_PICTURES, picture);
        }
        _ => convert(image.into_rgb16().as_chunks().0, u16::MAX, Conversion::OF_PICTURES, picture),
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

/// Works on 16 bits whatever the picture has, so that a picture gives the same samples at either depth.
fn convert<T: Copy + Into<i64>>(pixels: &[[T; 3]], white: T, conversion: Conversion, picture: &mut Picture) {
    const PRECISION: u32 = 32;
    let widening = i64::from(u16::MAX) / white.into();
    let weight = |factor: f64| (factor * (1i64 << PRECISION) as f64 / f64::from(u16::MAX)).round() as i64 * widening;
    let [to_luma, to_cb, to_cr] = conversion.matrix.map(|row| row.map(weight));
    let apply = |row: [i64; 3], rgb: [i64; 3], shift: u32| {
        (row[0] * rgb[0] + row[1] * rgb[1] + row[2] * rgb[2] + (1 << (shift - 1))) >> shift
    };
    let (Size { width, height }, across) = (picture.size(), picture.size().chroma().width);
    let [luma, cb, cr] = picture.samples_mut();
    for (sample, pixel) in luma.iter_mut().zip(pixels) {
        *sample = (conversion.black + apply(to_luma, pixel.map(Into::into), PRECISION)) as u8;
    }
    for (y, (cb, cr)) in cb.chunks_mut(across).zip(cr.chunks_mut(across)).enumerate() {
        let [above, below] = [2 * y, (2 * y + 1).min(height - 1)].map(|y| &pixels[y * width..][..width]);
        for (x, (cb, cr)) in cb.iter_mut().zip(cr).enumerate() {
            let (left, right) = (2 * x, (2 * x + 1).min(width - 1));
            let block = [above[left], above[right], below[left], below[right]];
            let sum = [0, 1, 2].map(|colour| block.iter().map(|pixel| pixel[colour].into()).sum());
            [*cb, *cr] = [to_cb, to_cr].map(|row| (128 + apply(row, sum, PRECISION + 2)).min(255) as u8);
        }
    }
}
