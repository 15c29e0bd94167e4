//! Raw YUV: planes back to back, and nothing that says what they are.

use std::path::Path;

use super::planar::{Framing, PlanarSource};
use super::{SourceInfo, SourceOptions, check_size};
use crate::error::Error;
use crate::file::Bytes;
use crate::picture::{FrameRate, SampleFormat, Size, VideoFormat};

/// Opens raw YUV. What `options` leave open is taken from a name like `v0_1024x768_30fps_yuv420p10le.yuv`.
pub fn open(path: &Path, bytes: Bytes, options: &SourceOptions) -> Result<PlanarSource, Error> {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let words = || name.rsplit(['_', '-', '.', ' ']);
    let unknown = "is raw YUV of unknown size; pass `size=`, put `size` in the rig, or name it like clip_1024x768.yuv";
    let size = options.size.or_else(|| words().find_map(|word| word.parse::<Size>().ok()));
    let size = size.ok_or_else(|| Error::unsupported(unknown))?;
    check_size(size)?;
    let named = words().find_map(|word| word.parse().ok());
    let named = named.or_else(|| words().find_map(|word| format!("yuv420p{}", word.strip_suffix("bit")?).parse().ok()));
    let stored = named.filter(|_| options.is_depth).or(options.pixel_format).or(named).unwrap_or(SampleFormat::NATIVE);

    let frame = stored.frame_bytes(size) as u64;
    if let Some(length) = bytes.remaining().filter(|length| length % frame != 0) {
        return Err(Error::mismatch(format!(
            "has {length} bytes, which is not a whole number of {size} {stored} frames ({frame} bytes each); \
             check `size=` and `pixel_format=`"
        )));
    }
    let rate = |word: &str| FrameRate::new(word.rsplit(['_', '-', ' ']).next()?.parse().ok()?, 1);
    let rate = name.split_once("fps").and_then(|(before, _)| rate(before));
    let format = VideoFormat { chroma_siting: stored.siting(), ..VideoFormat::new(size, rate.unwrap_or_default()) };
    let mut info = SourceInfo::new(path, format, stored);
    info.timing.rate = rate;
    PlanarSource::new(info, bytes, stored, Framing::Bare)
}
