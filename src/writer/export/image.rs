//! Encodes a picture as an image file.

use std::io::Cursor;

use image::codecs::jpeg::JpegEncoder;
use image::codecs::pnm::{PnmEncoder, PnmSubtype, SampleEncoding};
use image::{ImageFormat, RgbImage};

use crate::error::Error;
use crate::picture::{Picture, VideoFormat};

/// High enough that a JPEG picture adds no visible damage to the video's own.
const JPEG_QUALITY: u8 = 95;

/// The bytes of a file of this `kind`, in 8-bit RGB.
pub(super) fn picture_file(picture: &Picture, format: &VideoFormat, kind: ImageFormat) -> Result<Vec<u8>, Error> {
    let [width, height] = [picture.size().width, picture.size().height].map(|side| side as u32);
    let image = RgbImage::from_raw(width, height, picture.to_rgb(format)?).expect("there are three bytes a pixel");
    let mut file = Cursor::new(Vec::new());
    let written = match kind {
        ImageFormat::Jpeg => image.write_with_encoder(JpegEncoder::new_with_quality(&mut file, JPEG_QUALITY)),
        ImageFormat::Pnm => image
            .write_with_encoder(PnmEncoder::new(&mut file).with_subtype(PnmSubtype::Pixmap(SampleEncoding::Binary))),
        _ => image.write_to(&mut file, kind),
    };
    written.map(|()| file.into_inner()).map_err(Error::unsupported)
}
