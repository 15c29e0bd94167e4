//! One picture file.

use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Seek};
use std::path::Path;

use image::metadata::Orientation;
use image::{ColorType, DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader, imageops};

use super::jpeg;
use super::stereo::JpegViews;
use crate::error::Error;
use crate::file::has_extension;
use crate::picture::{Size, Transform};
use crate::source::{Stereo, check_size};

/// A JPEG file is held whole. This is 7 bytes for each sample of the largest picture, more than noise takes.
const MAX_JPEG_BYTES: u64 = 256 << 20;

/// A picture of which the header has been read.
pub struct Still {
    /// One, or a left and a right view.
    decoders: Vec<Box<dyn ImageDecoder>>,
    orientation: Orientation,
    is_whole: bool,
    pub format: Option<ImageFormat>,
    pub kind: ColorType,
    /// Upright, and with its views side by side.
    pub size: Size,
    pub stereo: Option<Stereo>,
}

impl Still {
    /// `None` for a kind of picture that the `image` crate does not read.
    pub fn open(path: &Path) -> Result<Option<Self>, Error> {
        let reader = ImageReader::open(path)?.with_guessed_format()?;
        let (format, file_bytes) = (reader.format(), path.metadata()?.len());
        let (decoders, stereo, is_whole) = match format {
            Some(ImageFormat::Jpeg) if file_bytes > MAX_JPEG_BYTES => {
                return Err(Error::unsupported(format!("is larger than the {MAX_JPEG_BYTES} bytes of a JPEG file")));
            }
            Some(format @ ImageFormat::Jpeg) => {
                let file = std::fs::read(path)?;
                let JpegViews { pictures, stereo } = JpegViews::find(path, &file)?;
                let start = |picture: &&[u8]| decoder(ImageReader::with_format(Cursor::new(picture.to_vec()), format));
                (pictures.iter().map(start).collect(), stereo, pictures.into_iter().all(jpeg::is_whole))
            }
            _ => (decoder(reader).map(|decoder| vec![decoder]), None, true),
        };
        let mut decoders: Vec<_> = match decoders {
            Err(ImageError::Unsupported(_)) => return Ok(None),
            decoders => decoders.map_err(explain)?,
        };
        let (kind, (width, height)) = (decoders[0].color_type(), decoders[0].dimensions());
        if decoders.iter().any(|view| (view.color_type(), view.dimensions()) != (kind, (width, height))) {
            return Err(Error::unsupported("is an MPO file whose views differ in size or in colours"));
        }
        let orientation = decoders[0].orientation().map_err(explain)?;
        let (width, height) = if orientation.to_exif() <= 4 { (width, height) } else { (height, width) };
        let size = Size::new(width as usize * decoders.len(), height as usize);
        check_size(size)?;
        Ok(Some(Self { decoders, orientation, is_whole, format, kind, size, stereo }))
    }

    /// The orientation that [`decode`](Self::decode) applies.
    pub fn transform(&self) -> Transform {
        Transform::of_exif(self.orientation.to_exif())
    }

    /// Whether the file at `path` is a PNM stream, which has picture after picture.
    pub fn is_stream(&self, path: &Path) -> Result<bool, Error> {
        let is_binary = |start: &[u8]| matches!(start, [b'P', b'5'..=b'7', ..]);
        let (picture_bytes, mut file) = (self.decoders[0].total_bytes(), BufReader::new(File::open(path)?));
        // Beside a tiny picture, a header with comments may be the larger part.
        const HEADER_BYTES: u64 = 1024;
        Ok(is_binary(file.fill_buf()?) && path.metadata()?.len() >= picture_bytes + picture_bytes.max(HEADER_BYTES))
    }

    /// What else the file at `path` holds that might have been meant, in words.
    pub fn left_out(&self, path: &Path) -> Option<&'static str> {
        let file = BufReader::new(File::open(path).ok()?);
        match self.format? {
            ImageFormat::Tiff => tiff::decoder::Decoder::new(file)
                .ok()?
                .more_images()
                .then_some("has several pages, and only the first is read"),
            ImageFormat::OpenExr => {
                let parts = exr::meta::MetaData::read_from_buffered(file, false).ok()?.headers;
                let has_several = parts.len() > 1 || parts.first()?.own_attributes.multi_view_names.is_some();
                has_several.then_some("has several views or parts, and only the first is read")
            }
            _ => (self.stereo.is_none() && has_extension(path, &["mpo", "jps"])).then_some("has one view only"),
        }
    }

    /// The largest value that the file at `path` states, if it is a PNM image. The decoder scales that to all bits.
    pub fn max_value(&self, path: &Path) -> Option<u32> {
        let file = BufReader::new(File::open(path).ok().filter(|_| self.format == Some(ImageFormat::Pnm))?);
        Some(image::codecs::pnm::PnmDecoder::new(file).ok()?.header().maximal_sample())
    }

    pub fn decode(self) -> Result<DynamicImage, Error> {
        if !self.is_whole {
            return Err(Error::malformed("is a JPEG image that is cut off"));
        }
        let mut views = Vec::new();
        for decoder in self.decoders {
            let mut view = DynamicImage::from_decoder(decoder).map_err(explain)?;
            view.apply_orientation(self.orientation);
            views.push(view);
        }
        let [left, right] = &views[..] else { return Ok(views.remove(0)) };
        let mut joined = image::RgbImage::new(2 * left.width(), left.height());
        imageops::replace(&mut joined, &left.to_rgb8(), 0, 0);
        imageops::replace(&mut joined, &right.to_rgb8(), left.width().into(), 0);
        Ok(joined.into())
    }
}

fn decoder(reader: ImageReader<impl BufRead + Seek + 'static>) -> Result<Box<dyn ImageDecoder>, ImageError> {
    Ok(Box::new(reader.into_decoder()?))
}

pub fn explain(error: ImageError) -> Error {
    match error {
        ImageError::Unsupported(_) => Error::unsupported(format!("is an unsupported kind of image ({error})")),
        _ => Error::malformed(format!("is not a complete, valid image ({})", error.to_string().trim_end())),
    }
}
