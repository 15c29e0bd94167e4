//! PNG and JPEG pictures as the frames of a video.

use std::path::{Path, PathBuf};

use image::metadata::Orientation;
use image::{ColorType, DynamicImage, ImageDecoder, ImageError, ImageReader, Limits};

use super::{Description, FileError, Frames, Opened, Problem, SampleFormat, Target, check_size, resize};
use crate::picture::{ColourDescription, Picture, Size};

/// What pictures are taken to be, and the matrix that we apply: BT.709's primaries and matrix, and the sRGB curve.
const SRGB: ColourDescription = ColourDescription { primaries: 1, transfer: 13, matrix: 1 };
/// BT.709's Y, Cb and Cr in limited range, from R, G and B of 0 to 1.
const MATRIX: [[f64; 3]; 3] = {
    let (red, blue) = (0.2126, 0.0722);
    let green = 1.0 - red - blue;
    [
        [219.0 * red, 219.0 * green, 219.0 * blue],
        [-112.0 * red / (1.0 - blue), -112.0 * green / (1.0 - blue), 112.0],
        [112.0, -112.0 * green / (1.0 - red), -112.0 * blue / (1.0 - red)],
    ]
};

struct Pictures {
    files: std::vec::IntoIter<PathBuf>,
    size: Size,
    bits: u32,
}

/// Whether a file that starts like this is a PNG or a JPEG.
pub fn is_picture(start: &[u8]) -> bool {
    start.starts_with(b"\x89PNG") || start.starts_with(b"\xff\xd8\xff")
}

/// Takes the format from the first of `files`, of which there must be one.
pub fn open(files: Vec<PathBuf>) -> Result<Opened, FileError> {
    let (decoder, _, size) = start(&files[0]).map_err(|problem| FileError::new(&files[0], problem))?;
    let (kind, mut description) = (decoder.color_type(), Description::new(size, SampleFormat::NATIVE));
    (description.format.colour, description.length, description.bits) =
        (Some(SRGB), Some(files.len() as u64), bits(kind));
    description.conversion = match (kind.has_alpha(), description.bits > 8) {
        (true, true) => Some("has 16 bits and alpha; it is converted to 8 bits, and alpha is left out".into()),
        (true, false) => Some("has alpha, which is left out".into()),
        (false, true) => Some("has 16 bits, and is converted to 8".into()),
        (false, false) => None,
    };
    let pictures = Pictures { files: files.into_iter(), size, bits: description.bits };
    Ok((description, Box::new(pictures)))
}

fn bits(kind: ColorType) -> u32 {
    u32::from(kind.bits_per_pixel()) / u32::from(kind.channel_count())
}

/// Reads a picture's header. The size is the one that it has once it is upright.
fn start(path: &Path) -> Result<(impl ImageDecoder + use<>, Orientation, Size), Problem> {
    let mut reader = ImageReader::open(path)?.with_guessed_format()?;
    reader.limits(Limits::default());
    let mut decoder = reader.into_decoder().map_err(explain)?;
    let ((width, height), orientation) = (decoder.dimensions(), decoder.orientation().map_err(explain)?);
    let size = match orientation.to_exif() {
        ..=4 => Size::new(width as usize, height as usize),
        _ => Size::new(height as usize, width as usize),
    };
    check_size(size)?;
    Ok((decoder, orientation, size))
}

fn explain(error: ImageError) -> Problem {
    match error {
        ImageError::Unsupported(_) => Problem::Unsupported(format!("only PNG and JPEG pictures are read ({error})")),
        _ => Problem::Malformed(format!("is not a whole, valid picture ({})", error.to_string().trim_end())),
    }
}

/// The JPEG decoder fills in what a cut-off file lacks, so we look for the marker that ends the last scan.
fn check_whole(path: &Path) -> Result<(), Problem> {
    if !matches!(ImageReader::open(path)?.with_guessed_format()?.format(), Some(image::ImageFormat::Jpeg)) {
        return Ok(());
    }
    let bytes = std::fs::read(path)?;
    let (mut at, mut scanning) = (2, false);
    while let Some(&[first, marker, ref rest @ ..]) = bytes.get(at..) {
        at += match (first, marker, rest) {
            (0xff, 0xd9, _) if scanning => return Ok(()),
            (0xff, 0xc0..=0xcf | 0xda..=0xfe, &[high, low, ..]) => 2 + usize::from(u16::from_be_bytes([high, low])),
            _ => 1,
        };
        scanning |= (first, marker) == (0xff, 0xda);
    }
    Err(Problem::Malformed("is a JPEG picture that is cut off".into()))
}

impl Pictures {
    fn read(&self, path: &Path, target: Target<'_>) -> Result<(), Problem> {
        if matches!(target, Target::Nothing) {
            return Ok(());
        }
        let (decoder, orientation, size) = start(path)?;
        if size != self.size {
            return Err(Problem::Mismatch(format!("has a size of {size}, but the first picture has {}", self.size)));
        }
        check_whole(path)?;
        let depth = bits(decoder.color_type());
        let mut image = DynamicImage::from_decoder(decoder).map_err(explain)?;
        image.apply_orientation(orientation);
        match target {
            Target::Picture(picture) => {
                resize(picture, size);
                match depth {
                    8 => convert(image.into_rgb8().as_chunks().0, u8::MAX, picture),
                    _ => convert(image.into_rgb16().as_chunks().0, u16::MAX, picture),
                }
            }
            Target::Values(_) if depth != self.bits => {
                return Err(Problem::Mismatch(format!("has {depth} bits, but the first picture has {}", self.bits)));
            }
            Target::Values(values) if depth == 8 => {
                *values = image.into_rgb8().pixels().map(|rgb| rgb[0].into()).collect()
            }
            Target::Values(values) => *values = image.into_rgb16().pixels().map(|rgb| rgb[0]).collect(),
            Target::Nothing => {}
        }
        Ok(())
    }
}

impl Frames for Pictures {
    fn next(&mut self, target: Target<'_>) -> Result<bool, FileError> {
        let Some(path) = self.files.next() else { return Ok(false) };
        self.read(&path, target).map(|()| true).map_err(|problem| FileError::new(&path, problem))
    }
}

/// Works on 16 bits whatever the picture has, so that a picture gives the same samples at either depth.
fn convert<T: Copy + Into<i64>>(pixels: &[[T; 3]], white: T, picture: &mut Picture) {
    const PRECISION: u32 = 32;
    let widening = i64::from(u16::MAX) / white.into();
    let weight = |factor: f64| (factor * (1i64 << PRECISION) as f64 / f64::from(u16::MAX)).round() as i64 * widening;
    let [to_luma, to_cb, to_cr] = MATRIX.map(|row| row.map(weight));
    let apply = |row: [i64; 3], rgb: [i64; 3], shift: u32| {
        (row[0] * rgb[0] + row[1] * rgb[1] + row[2] * rgb[2] + (1 << (shift - 1))) >> shift
    };
    let (Size { width, height }, across) = (picture.size(), picture.size().chroma().width);
    let [luma, cb, cr] = picture.samples_mut();
    for (sample, pixel) in luma.iter_mut().zip(pixels) {
        *sample = (16 + apply(to_luma, pixel.map(Into::into), PRECISION)) as u8;
    }
    for (y, (cb, cr)) in cb.chunks_mut(across).zip(cr.chunks_mut(across)).enumerate() {
        let [above, below] = [2 * y, (2 * y + 1).min(height - 1)].map(|y| &pixels[y * width..][..width]);
        for (x, (cb, cr)) in cb.iter_mut().zip(cr).enumerate() {
            let (left, right) = (2 * x, (2 * x + 1).min(width - 1));
            let block = [above[left], above[right], below[left], below[right]];
            let sum = [0, 1, 2].map(|colour| block.iter().map(|pixel| pixel[colour].into()).sum());
            [*cb, *cr] = [to_cb, to_cr].map(|row| (128 + apply(row, sum, PRECISION + 2)) as u8);
        }
    }
}
