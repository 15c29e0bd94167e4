//! From a video's samples to a picture file.

use std::io::Cursor;

use image::codecs::jpeg::JpegEncoder;
use image::codecs::pnm::{PnmEncoder, PnmSubtype, SampleEncoding};
use image::{ImageFormat, RgbImage};

use crate::io::Problem;
use crate::picture::{ChromaSiting, ColourDescription, Picture, Size, VideoFormat};

/// High enough that a JPEG picture adds no visible damage to the video's own.
const JPEG_QUALITY: u8 = 95;

/// `format` with the matrix that players assume where none is stated: BT.709's for HD, and BT.601's below. Views get it
/// before they are packed, which would make them seem larger.
pub fn with_assumed_matrix(mut format: VideoFormat) -> VideoFormat {
    let is_hd = format.size.width >= 1280 || format.size.height > 576;
    let colour = format.colour.get_or_insert(ColourDescription::UNSTATED);
    if colour.matrix == ColourDescription::UNSPECIFIED {
        colour.matrix = if is_hd { 1 } else { 6 };
    }
    format
}

/// The bytes of a file of this `kind`, in 8-bit RGB.
pub(super) fn picture_file(picture: &Picture, format: &VideoFormat, kind: ImageFormat) -> Result<Vec<u8>, Problem> {
    let (image, mut file) = (to_rgb(picture, format)?, Cursor::new(Vec::new()));
    let written = match kind {
        ImageFormat::Jpeg => image.write_with_encoder(JpegEncoder::new_with_quality(&mut file, JPEG_QUALITY)),
        ImageFormat::Pnm => image
            .write_with_encoder(PnmEncoder::new(&mut file).with_subtype(PnmSubtype::Pixmap(SampleEncoding::Binary))),
        _ => image.write_to(&mut file, kind),
    };
    written.map(|()| file.into_inner()).map_err(|error| Problem::Unsupported(error.to_string()))
}

/// The shares of red and blue in luma (H.273, table 4).
pub(in crate::io) fn luma_weights(format: &VideoFormat) -> Result<(f64, f64), Problem> {
    Ok(match with_assumed_matrix(*format).colour.map_or(ColourDescription::UNSPECIFIED, |colour| colour.matrix) {
        1 => (0.2126, 0.0722),
        4 => (0.30, 0.11),
        5 | 6 => (0.299, 0.114),
        7 => (0.212, 0.087),
        9 => (0.2627, 0.0593),
        other => {
            return Err(Problem::Unsupported(format!(
                "colour matrix {other} is not converted to RGB; write .y4m or .yuv"
            )));
        }
    })
}

/// For each of `count` luma samples, the chroma samples on either side and the share of the second.
fn chroma_taps(count: usize, is_cosited: bool) -> Vec<(usize, usize, f32)> {
    let taps = |index: usize| {
        let place = (index as f32 / 2.0 - if is_cosited { 0.0 } else { 0.25 }).max(0.0);
        (place as usize, (place as usize + 1).min((count - 1) / 2), place.fract())
    };
    (0..count).map(taps).collect()
}

/// `picture` in 8-bit RGB, by the matrix, the range and the chroma siting of `format`.
pub fn to_rgb(picture: &Picture, format: &VideoFormat) -> Result<RgbImage, Problem> {
    let ((red_weight, blue_weight), Size { width, height }) = (luma_weights(format)?, picture.size());
    let (red_weight, blue_weight) = (red_weight as f32, blue_weight as f32);
    let (black, luma_gain, chroma_gain) =
        if format.full_range { (0.0, 1.0, 1.0) } else { (16.0, 255.0 / 219.0, 255.0 / 224.0) };
    let columns = chroma_taps(width, format.chroma_siting != ChromaSiting::Centre);
    let rows = chroma_taps(height, format.chroma_siting == ChromaSiting::TopLeft);
    let mix = |a: f32, b: f32, share: f32| a + (b - a) * share;
    let ([luma, cb, cr], mut image) = (picture.planes(), RgbImage::new(width as u32, height as u32));
    for ((y, pixels), (above, below, down)) in image.rows_mut().enumerate().zip(rows) {
        let [cb, cr] = [cb, cr].map(|plane| {
            let pairs = plane.row(above).iter().zip(plane.row(below));
            Vec::from_iter(pairs.map(|(&a, &b)| (mix(a.into(), b.into(), down) - 128.0) * chroma_gain))
        });
        for ((pixel, &sample), &(left, right, across)) in pixels.zip(luma.row(y)).zip(&columns) {
            let grey = (f32::from(sample) - black) * luma_gain;
            let red = grey + 2.0 * (1.0 - red_weight) * mix(cr[left], cr[right], across);
            let blue = grey + 2.0 * (1.0 - blue_weight) * mix(cb[left], cb[right], across);
            let green = (grey - red_weight * red - blue_weight * blue) / (1.0 - red_weight - blue_weight);
            pixel.0 = [red, green, blue].map(|value| (value + 0.5) as u8);
        }
    }
    Ok(image)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::{FrameRate, Plane};

    #[test]
    fn red_is_red_by_every_matrix_and_range() {
        let (small, hd) = (Size::new(2, 2), Size::new(1280, 2));
        for (size, matrix, full_range, [y, cb, cr]) in [
            (small, 2, false, [81, 90, 240]),
            (hd, 2, false, [63, 102, 240]),
            (small, 1, false, [63, 102, 240]),
            (small, 9, false, [74, 97, 240]),
            (hd, 6, true, [76, 85, 255]),
        ] {
            let colour = Some(ColourDescription { primaries: 1, transfer: 1, matrix });
            let format = VideoFormat { colour, full_range, ..VideoFormat::new(size, FrameRate::default()) };
            let planes =
                [(size, y), (size.chroma(), cb), (size.chroma(), cr)].map(|(size, value)| Plane::filled(size, value));
            let [red, green, blue] = to_rgb(&Picture::from_planes(planes).unwrap(), &format).unwrap()[(1, 1)].0;
            assert!(red >= 254 && green <= 1 && blue <= 1, "matrix {matrix}: {red} {green} {blue}");
        }
    }

    #[test]
    fn chroma_is_taken_from_where_it_lies() {
        assert_eq!(chroma_taps(3, true), [(0, 1, 0.0), (0, 1, 0.5), (1, 1, 0.0)]);
        assert_eq!(chroma_taps(4, false), [(0, 1, 0.0), (0, 1, 0.25), (0, 1, 0.75), (1, 1, 0.25)]);
    }
}
