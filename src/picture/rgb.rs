//! Conversion between pictures and RGB.

use super::{ChromaSiting, Picture, Size, VideoFormat};
use crate::error::Error;

/// The shares of red and blue in luma (H.273, table 4).
fn luma_weights(format: &VideoFormat) -> Result<(f64, f64), Error> {
    Ok(match format.matrix() {
        1 => (0.2126, 0.0722),
        4 => (0.30, 0.11),
        5 | 6 => (0.299, 0.114),
        7 => (0.212, 0.087),
        9 => (0.2627, 0.0593),
        other => return Err(Error::unsupported(format!("colour matrix {other} cannot be converted to or from RGB"))),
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

impl Picture {
    /// The picture that shows `pixels`: rows of red, green and blue bytes, at the size of `format`.
    ///
    /// The matrix and the range are those of `format`, as in [`to_rgb`](Self::to_rgb). Chroma is the mean of four
    /// pixels, which puts it at [`ChromaSiting::Centre`].
    ///
    /// ```
    /// use polyview::{ColourDescription, FrameRate, Picture, Size, VideoFormat};
    ///
    /// let mut format = VideoFormat::new(Size::new(2, 2), FrameRate::default());
    /// format.colour = Some(ColourDescription::SRGB);
    /// let grey = Picture::from_rgb(&[128; 12], &format)?;
    /// assert_eq!(grey.luma().samples(), [126; 4]);
    /// assert_eq!(grey.to_rgb(&format)?, [128; 12]);
    /// # Ok::<(), polyview::Error>(())
    /// ```
    pub fn from_rgb(pixels: &[u8], format: &VideoFormat) -> Result<Self, Error> {
        let (size, bytes) = (format.size, pixels.len());
        if bytes == 0 || size.width.saturating_mul(size.height).saturating_mul(3) != bytes {
            return Err(Error::usage(format!("{bytes} bytes are not an RGB image of {size}")));
        }
        from_rgb(pixels.as_chunks().0, u8::MAX, format)
    }

    /// Like [`from_rgb`](Self::from_rgb), for 16 bits. There must be a pixel for each luma sample.
    pub(crate) fn from_rgb16(pixels: &[u16], format: &VideoFormat) -> Result<Self, Error> {
        from_rgb(pixels.as_chunks().0, u16::MAX, format)
    }

    /// Rows of red, green and blue bytes, by the matrix, the range and the chroma siting of `format`. Where that states
    /// no matrix, it is BT.709's for HD and BT.601's below, as in players. HDR is not tone-mapped.
    pub fn to_rgb(&self, format: &VideoFormat) -> Result<Vec<u8>, Error> {
        if self.size().area() == 0 { Ok(Vec::new()) } else { to_rgb(self, format) }
    }
}

fn to_rgb(picture: &Picture, format: &VideoFormat) -> Result<Vec<u8>, Error> {
    let ((red_weight, blue_weight), Size { width, height }) = (luma_weights(format)?, picture.size());
    let (red_weight, blue_weight) = (red_weight as f32, blue_weight as f32);
    let (black, luma_gain, chroma_gain) =
        if format.full_range { (0.0, 1.0, 1.0) } else { (16.0, 255.0 / 219.0, 255.0 / 224.0) };
    let columns = chroma_taps(width, format.chroma_siting != ChromaSiting::Centre);
    let rows = chroma_taps(height, format.chroma_siting == ChromaSiting::TopLeft);
    let mix = |a: f32, b: f32, share: f32| a + (b - a) * share;
    let ([luma, cb, cr], mut image) = (picture.planes(), vec![[0; 3]; width * height]);
    for ((y, pixels), (above, below, down)) in image.chunks_mut(width).enumerate().zip(rows) {
        let [cb, cr] = [cb, cr].map(|plane| {
            let pairs = plane.row(above).iter().zip(plane.row(below));
            Vec::from_iter(pairs.map(|(&a, &b)| (mix(a.into(), b.into(), down) - 128.0) * chroma_gain))
        });
        for ((pixel, &sample), &(left, right, across)) in pixels.iter_mut().zip(luma.row(y)).zip(&columns) {
            let grey = (f32::from(sample) - black) * luma_gain;
            let red = grey + 2.0 * (1.0 - red_weight) * mix(cr[left], cr[right], across);
            let blue = grey + 2.0 * (1.0 - blue_weight) * mix(cb[left], cb[right], across);
            let green = (grey - red_weight * red - blue_weight * blue) / (1.0 - red_weight - blue_weight);
            *pixel = [red, green, blue].map(|value| (value + 0.5) as u8);
        }
    }
    Ok(image.into_flattened())
}

/// Converts RGB whose largest value is `white`. It works in 16 bits, so that an image gives the same samples at either
/// bit depth.
fn from_rgb<T: Copy + Into<i64>>(pixels: &[[T; 3]], white: T, format: &VideoFormat) -> Result<Picture, Error> {
    const PRECISION: u32 = 32;
    let (red, blue) = luma_weights(format)?;
    let green = 1.0 - red - blue;
    let (black, luma, chroma) = if format.full_range { (0, 255.0, 127.5) } else { (16, 219.0, 112.0) };
    let matrix = [
        [luma * red, luma * green, luma * blue],
        [-chroma * red / (1.0 - blue), -chroma * green / (1.0 - blue), chroma],
        [chroma, -chroma * green / (1.0 - red), -chroma * blue / (1.0 - red)],
    ];
    let mut picture = Picture::new(format.size);
    let widening = i64::from(u16::MAX) / white.into();
    let weight = |factor: f64| (factor * (1i64 << PRECISION) as f64 / f64::from(u16::MAX)).round() as i64 * widening;
    let [to_luma, to_cb, to_cr] = matrix.map(|row| row.map(weight));
    let apply = |row: [i64; 3], rgb: [i64; 3], shift: u32| {
        (row[0] * rgb[0] + row[1] * rgb[1] + row[2] * rgb[2] + (1 << (shift - 1))) >> shift
    };
    let (Size { width, height }, across) = (picture.size(), picture.size().chroma().width);
    let [luma, cb, cr] = picture.samples_mut();
    for (sample, pixel) in luma.iter_mut().zip(pixels) {
        *sample = (black + apply(to_luma, pixel.map(Into::into), PRECISION)) as u8;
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
    Ok(picture)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::{ColourDescription, FrameRate, Plane};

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
            let [red, green, blue] = to_rgb(&Picture::from_planes(planes).unwrap(), &format).unwrap().as_chunks().0[1];
            assert!(red >= 254 && green <= 1 && blue <= 1, "matrix {matrix}: {red} {green} {blue}");
        }
    }

    #[test]
    fn chroma_is_taken_from_where_it_lies() {
        assert_eq!(chroma_taps(3, true), [(0, 1, 0.0), (0, 1, 0.5), (1, 1, 0.0)]);
        assert_eq!(chroma_taps(4, false), [(0, 1, 0.0), (0, 1, 0.25), (0, 1, 0.75), (1, 1, 0.25)]);
    }
}
