//! The filters that bring ffmpeg's frames into a form that Y4M can carry.

use serde_json::Value;

use super::tags;
use crate::picture::{ColourDescription, Size};
use crate::source::SourceOptions;

/// ffmpeg picks the format in this list that loses least, so that the conversion is ours, as it is for Y4M.
const PLANAR: &str = "format=yuv420p|yuvj420p|yuv422p|yuvj422p|yuv444p|yuvj444p|gray|gray10le|gray12le|gray16le\
    |yuv420p10le|yuv422p10le|yuv444p10le|yuv420p12le|yuv422p12le|yuv444p12le|yuv420p16le|yuv422p16le|yuv444p16le";
/// The name of the filter that fails when the frame size changes.
pub const SIZE_GUARD: &str = "crop@same_size";

/// The filters for a track that ffprobe has `described`, and whose first frame has `size`.
///
/// When the size changes, ffmpeg would scale to the first size without a word. So the frames are either scaled to
/// `scale` on purpose, or pass a filter that fails for any other size.
pub fn chain(described: &Value, size: Option<Size>, scale: Option<Size>, options: &SourceOptions) -> String {
    let resize = match (size, scale) {
        (Some(first), Some(Size { width, height })) => {
            let aspect = tags::pixel_aspect(described) * first.width as f64 / first.height as f64;
            let pixel_aspect = aspect * height as f64 / width as f64;
            format!(
                "scale=w='min({width},round({width}*dar/{aspect}))':h='min({height},round({height}*{aspect}/dar))',\
                 pad=ceil({width}/2)*2:ceil({height}/2)*2:-1:-1,crop={width}:{height}:exact=1,setsar={pixel_aspect}:max=1000,"
            )
        }
        (Some(Size { width, height }), None) => {
            format!("{SIZE_GUARD}=w='if(eq(iw,{width})*eq(ih,{height}),iw,-1)':exact=1,")
        }
        (None, _) => String::new(),
    };
    if !tags::is_rgb(described) {
        return resize + PLANAR;
    }
    let matrix = match rgb_matrix(options) {
        5 | 6 => "bt601",
        9 => "bt2020",
        _ => "bt709",
    };
    let range = if options.full_range { "pc" } else { "tv" };
    // swscale ignores the matrix when it converts some Bayer patterns straight to YUV.
    format!(
        "format=gbrp|gbrp16le|rgb24|rgb48le,{resize}scale=out_color_matrix={matrix}:out_range={range},format=yuv444p"
    )
}

/// The code of the matrix with which RGB is converted.
pub fn rgb_matrix(options: &SourceOptions) -> u8 {
    options
        .colour
        .map(|colour| colour.matrix)
        .filter(|code| matches!(code, 5 | 6 | 9))
        .unwrap_or(ColourDescription::BT709.matrix)
}
