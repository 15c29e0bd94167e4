//! What Y4M cannot carry, from ffprobe's answer.

use serde_json::Value;

use super::filters::rgb_matrix;
use crate::container::TrackInfo;
use crate::file::ffmpeg::list;
use crate::picture::{
    ChromaSiting, ColourDescription, ContentLight, FrameRate, LightLevels, MasteringDisplay, Size, Transform,
};
use crate::source::{SourceInfo, SourceOptions};

/// ffmpeg's names for the code points of H.273, by their number.
const PRIMARIES: &str = "- bt709 - - bt470m bt470bg smpte170m smpte240m film bt2020 smpte428 smpte431 smpte432";
const TRANSFERS: &str = "- bt709 - - bt470m bt470bg smpte170m smpte240m linear log100 log316 iec61966-2-4 bt1361e \
    iec61966-2-1 bt2020-10 bt2020-12 smpte2084 smpte428 arib-std-b67";
const MATRICES: &str = "- bt709 - - fcc bt470bg smpte170m smpte240m ycgco bt2020nc bt2020c";

/// Whether a track's pixels are not YUV or grey, so that ffmpeg must convert them with a matrix that we name.
pub fn is_rgb(stream: &Value) -> bool {
    let name = stream["pix_fmt"].as_str().unwrap_or_default();
    ["rgb", "bgr", "gbr", "pal8", "xyz", "bayer"].iter().any(|kind| name.contains(kind))
}

/// The size of a track or of a frame.
pub fn size(described: &Value) -> Option<Size> {
    let side = |key: &str| described[key].as_u64().filter(|&side| side > 0).map(|side| side as usize);
    Some(Size::new(side("width")?, side("height")?))
}

/// The frame rate that ffprobe has guessed for a track.
pub fn rate(stream: &Value) -> Option<FrameRate> {
    stream["r_frame_rate"].as_str()?.parse().ok()
}

/// A track's sample aspect ratio, which is 1 if it is not known.
pub fn pixel_aspect(stream: &Value) -> f64 {
    let ratio = stream["sample_aspect_ratio"].as_str().and_then(|ratio| ratio.parse().ok());
    ratio.map_or(1.0, FrameRate::per_second)
}

/// Takes the rotation of a track whose container has no demuxer here.
pub fn read_orientation(track: &mut TrackInfo, stream: &Value) {
    let degrees = list(&stream["side_data_list"]).iter().find_map(|data| data["rotation"].as_f64());
    let orientation = Transform::of_angle(degrees.unwrap_or(0.0), false);
    track.transform = orientation.unwrap_or_default();
    track.is_tilted = orientation.is_none();
}

/// The first HDR metadata among some frames or tracks.
pub fn light<'a>(owners: impl IntoIterator<Item = &'a Value> + Clone) -> LightLevels {
    let side_data = || owners.clone().into_iter().flat_map(|owner| list(&owner["side_data_list"]));
    LightLevels { mastering: side_data().find_map(mastering), content: side_data().find_map(content_light) }
}

/// Adds what ffprobe says of a `stream` and of its first `frame`.
pub fn complete(info: &mut SourceInfo, stream: &Value, frame: &Value, options: &SourceOptions) {
    let text = |key: &str| stream[key].as_str().unwrap_or_default();
    let code = |names: &str, key: &str| {
        names.split(' ').position(|name| name == text(key)).map_or(ColourDescription::UNSPECIFIED, |at| at as u8)
    };
    let (primaries, transfer) = (code(PRIMARIES, "color_primaries"), code(TRANSFERS, "color_transfer"));
    let matrix = if is_rgb(stream) { rgb_matrix(options) } else { code(MATRICES, "color_space") };
    let format = &mut info.format;
    format.colour = ColourDescription { primaries, transfer, matrix }.stated();
    match text("chroma_location") {
        "left" if text("pix_fmt").contains("420") => format.chroma_siting = ChromaSiting::Left,
        "topleft" if text("pix_fmt").contains("420") => format.chroma_siting = ChromaSiting::TopLeft,
        _ => {}
    }
    format.light = light([frame, stream]);
    format.full_range |= is_rgb(stream) && options.full_range;
    info.pixel_format = text("pix_fmt").replace("yuvj", "yuv");
    if is_rgb(stream) {
        info.conversion = Some(format!("is {}, and is converted to 8-bit 4:2:0", info.pixel_format));
    }
}

fn mastering(data: &Value) -> Option<MasteringDisplay> {
    let fraction = |key: &str, units: f64| {
        let (above, below) = data[key].as_str()?.split_once('/')?;
        Some((units * above.parse::<f64>().ok()? / below.parse::<f64>().ok()?).round() as u32)
    };
    let coordinate = |name: &str, axis: char| fraction(&format!("{name}_{axis}"), 50_000.0)?.try_into().ok();
    let point = |name: &str| Some([coordinate(name, 'x')?, coordinate(name, 'y')?]);
    let (brightest, darkest) = (fraction("max_luminance", 10_000.0)?, fraction("min_luminance", 10_000.0)?);
    Some(MasteringDisplay {
        primaries: [point("green")?, point("blue")?, point("red")?],
        white: point("white_point")?,
        brightest,
        darkest,
    })
}

fn content_light(data: &Value) -> Option<ContentLight> {
    let level = |key: &str| data[key].as_u64()?.try_into().ok();
    Some(ContentLight { brightest_sample: level("max_content")?, brightest_frame: level("max_average")? })
}
