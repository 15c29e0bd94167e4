//! Encodes a picture as an image file.

use std::io::Cursor;

use image::codecs::jpeg::JpegEncoder;
use image::codecs::pnm::{PnmEncoder, PnmSubtype, SampleEncoding};
use image::{ImageFormat, RgbImage};

use crate::error::Error;
use crate::picture::{Picture, VideoFormat};

/// The JPEG quality, which is high enough to add no visible artefacts to the video's own.
const JPEG_QUALITY: u8 = 95;

/// Encodes `picture` as an 8-bit RGB image file of this `kind`.
pub(super) fn image_file(picture: &Picture, format: &VideoFormat, kind: ImageFormat) -> Result<Vec<u8>, Error> {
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
