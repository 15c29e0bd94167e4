//! Conversion between pictures and RGB.

use crate::cpu::Cpu;
use crate::error::Error;
use crate::picture::{ChromaSiting, Picture, Plane, Size, VideoFormat};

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
        let mut pixels = vec![0; 3 * self.size().area()];
        self.write_rgb(format, &mut pixels).map(|()| pixels)
    }

    /// Like [`to_rgb`](Self::to_rgb), into the caller's `pixels`, of which there must be three bytes for each luma sample.
    pub fn write_rgb(&self, format: &VideoFormat, pixels: &mut [u8]) -> Result<(), Error> {
        let (size, bytes, matrix) = (self.size(), pixels.len(), RgbMatrix::new(format)?);
        if bytes != 3 * size.area() {
            return Err(Error::usage(format!("{bytes} bytes are not an RGB image of {size}")));
        }
        let [luma, cb, cr] = self.planes();
        let [mut cb_row, mut cr_row] = [(); 2].map(|()| ChromaRow::new(size, format.chroma_siting));
        Cpu::detect().compiled(
            #[inline(always)]
            || {
                for (y, pixels) in pixels.as_chunks_mut().0.chunks_mut(size.width.max(1)).enumerate() {
                    matrix.convert(luma.row(y), cb_row.upsample(cb, y), cr_row.upsample(cr, y), pixels);
                }
            },
        );
        Ok(())
    }
}

/// Upsamples rows of chroma bilinearly.
struct ChromaRow {
    siting: ChromaSiting,
    /// The vertically interpolated samples times 4, with the first and the last repeated.
    narrow: Vec<i16>,
    /// The result for each pair of pixels.
    wide: Vec<[i16; 2]>,
}

impl ChromaRow {
    fn new(size: Size, siting: ChromaSiting) -> Self {
        Self { siting, narrow: vec![0; size.chroma().width + 2], wide: vec![[0; 2]; size.chroma().width] }
    }

    /// The chroma of each pixel in luma row `y`, less 128, in 256ths.
    #[inline(always)]
    fn upsample(&mut self, plane: &Plane, y: usize) -> &[i16] {
        // The weight, in quarters, of the previous sample for an even position and of the next for an odd one.
        let weights = |is_cosited: bool| if is_cosited { [0, 2] } else { [1, 1] };
        let other =
            if y.is_multiple_of(2) { (y / 2).saturating_sub(1) } else { (y / 2 + 1).min(plane.size().height - 1) };
        let (weight, count) = (weights(self.siting == ChromaSiting::TopLeft)[y % 2], self.wide.len());
        for ((mixed, &near), &far) in self.narrow[1..].iter_mut().zip(plane.row(y / 2)).zip(plane.row(other)) {
            *mixed = (4 - weight) * i16::from(near) + weight * i16::from(far) - 4 * 128;
        }
        self.narrow[0] = self.narrow[1];
        self.narrow[count + 1] = self.narrow[count];
        let [even, odd] = weights(self.siting != ChromaSiting::Centre);
        let neighbours = self.narrow.iter().zip(&self.narrow[1..]).zip(&self.narrow[2..]);
        for (pair, ((&left, &own), &right)) in self.wide.iter_mut().zip(neighbours) {
            *pair = [((4 - even) * own + even * left) << 4, ((4 - odd) * own + odd * right) << 4];
        }
        self.wide.as_flattened()
    }
}

/// The conversion from YCbCr in 16-bit fixed point, whose loop compiles to vector multiplications.
#[derive(Clone, Copy)]
struct RgbMatrix {
    black: i16,
    /// The gain of luma, in units of 2^-14.
    luma: i16,
    /// The gains of Cr in red, of Cb and Cr in green, and of Cb in blue, in units of 2^-13.
    chroma: [i16; 4],
}

impl RgbMatrix {
    fn new(format: &VideoFormat) -> Result<Self, Error> {
        let (red, blue) = luma_weights(format)?;
        let (black, luma, chroma) = if format.full_range { (0, 1.0, 1.0) } else { (16, 255.0 / 219.0, 255.0 / 224.0) };
        let (to_red, to_blue, green) = (2.0 * (1.0 - red), 2.0 * (1.0 - blue), 1.0 - red - blue);
        let gains = [to_red, -to_blue * blue / green, -to_red * red / green, to_blue];
        Ok(Self {
            black,
            luma: (luma * 16384.0_f64).round() as i16,
            chroma: gains.map(|gain| (gain * chroma * 8192.0).round() as i16),
        })
    }

    #[inline(always)]
    fn convert(self, luma: &[u8], cb: &[i16], cr: &[i16], pixels: &mut [[u8; 3]]) {
        let times = |value: i16, gain: i16| ((i32::from(value) * i32::from(gain)) >> 16) as i16;
        let [cr_red, cb_green, cr_green, cb_blue] = self.chroma;
        for (((pixel, &luma), &cb), &cr) in pixels.iter_mut().zip(luma).zip(cb).zip(cr) {
            // The sums are in 32nds. The products round down, so a little more than a half is added.
            let grey = times((i16::from(luma) - self.black) << 7, self.luma) + 17;
            let byte = |sum: i16| ((grey + sum) >> 5).clamp(0, 255) as u8;
            *pixel =
                [byte(times(cr, cr_red)), byte(times(cb, cb_green) + times(cr, cr_green)), byte(times(cb, cb_blue))];
        }
    }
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
    use crate::picture::{ColourDescription, FrameRate};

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
            let [red, green, blue] = Picture::from_planes(planes).unwrap().to_rgb(&format).unwrap().as_chunks().0[1];
            assert!(red >= 254 && green <= 1 && blue <= 1, "matrix {matrix}: {red} {green} {blue}");
        }
    }

    #[test]
    fn chroma_is_taken_from_where_it_lies() {
        let (size, plane) = (Size::new(4, 4), Plane::from_fn(Size::new(2, 2), |x, y| (128 + 16 * x + 64 * y) as u8));
        let row = |siting, y| {
            Vec::from_iter(ChromaRow::new(size, siting).upsample(&plane, y).iter().map(|value| value / 256))
        };
        assert_eq!(row(ChromaSiting::TopLeft, 1), [32, 40, 48, 48]);
        assert_eq!(row(ChromaSiting::Left, 2), [48, 56, 64, 64]);
        assert_eq!(row(ChromaSiting::Centre, 0), [0, 4, 12, 16]);
    }
}
