//! What a container adds to the format of its video, and how its tags say that two eyes are packed.

use super::{Packing, Stereo};
use crate::container::{Container, Headers, TrackInfo};
use crate::h264::syntax::{FramePacking, PackingLayout};
use crate::picture::{Size, Transform, VideoFormat, sample_aspect};

/// Tags do not say whether the eyes are squeezed. Side by side, they are whole in a frame wider than this.
const WIDEST_VIDEO: f64 = 2.5;
/// One above the other, the eyes are whole in a frame that is narrower than this.
const NARROWEST_VIDEO: f64 = 1.25;
/// The fraction by which a rounded display size may differ from the shape that it stands for.
const ROUNDING: f64 = 0.01;

/// The size of a frame after the container's crop, and the size at which it is displayed.
fn sizes(track: &TrackInfo) -> Option<[Size; 2]> {
    let cropped = Transform { transposes: false, ..track.transform }.size(track.size?);
    Some([cropped, track.display_size.unwrap_or(cropped)]).filter(|_| cropped.area() > 0)
}

/// The sample aspect ratio that the container gives the whole frame.
fn stretch(track: &TrackInfo) -> Option<f64> {
    let [own, shown] = sizes(track)?.map(|size| size.width as f64 / size.height as f64);
    Some(shown / own)
}

fn is_near(a: f64, b: f64) -> bool {
    (a / b - 1.0).abs() < ROUNDING
}

/// Matroska's display size is meant to be that of one eye. Where it plainly is, the eyes are whole.
fn shows_one_whole_eye(track: &TrackInfo) -> bool {
    let one_eye = |packing: FramePacking| if packing.layout == PackingLayout::SideBySide { 0.5 } else { 2.0 };
    track.container == Some(Container::Matroska)
        && track.packing.zip(stretch(track)).is_some_and(|(packing, own)| is_near(own, one_eye(packing)))
}

/// Adds to the `format` of a stored frame what only the container and the stream's first `headers` say.
pub fn complete(format: &mut VideoFormat, track: &TrackInfo, headers: &Headers) {
    format.colour = format.colour.or(track.colour);
    format.light = format.light.or(headers.light).or(track.light);
    format.full_range |= track.full_range && !headers.states_range();
    let Some((stretch, [own, shown])) = stretch(track).zip(sizes(track)) else { return };
    let is_matroska_stereo = track.container == Some(Container::Matroska) && track.packing.is_some();
    let is_cropped = track.transform.crop != [0; 4] && track.display_size.is_some();
    if track.packing.or(headers.packing).is_some() && headers.rig.is_some() {
        // Our stream knows better than a muxer that has had to guess.
    } else if is_matroska_stereo && (shows_one_whole_eye(track) || is_near(stretch, 1.0)) {
        // ffmpeg has made the display size into the sample aspect ratio of one eye.
        format.sample_aspect = headers.format().map_or(Some((1, 1)), |coded| coded.sample_aspect);
    } else if is_matroska_stereo || (is_cropped || !is_near(stretch, 1.0)) && !is_near(stretch, format.pixel_aspect()) {
        format.sample_aspect =
            sample_aspect(shown.width as u64 * own.height as u64, shown.height as u64 * own.width as u64);
    }
}

/// The container's crop and orientation for frames that decode to `size`.
pub fn transform(track: &TrackInfo, size: Size) -> Transform {
    let mut transform = track.transform;
    // Some cameras code whole macroblocks, and give the true size only in the container.
    if let Some(stated) = track.size.filter(|stated| stated.area() > 0 && stated.to_whole_macroblocks() == size) {
        transform.crop[2] += size.width - stated.width;
        transform.crop[3] += size.height - stated.height;
    }
    transform
}

/// How the tags say that frames of `format` hold two eyes.
pub fn stereo(track: &TrackInfo, headers: &Headers, format: &VideoFormat) -> Option<Stereo> {
    let FramePacking { layout, right_first } = track.packing.or(headers.packing).filter(|_| headers.views() == 1)?;
    let shape = format.pixel_aspect() * format.size.width as f64 / format.size.height as f64;
    let (looks_whole, [whole, squeezed]) = match layout {
        PackingLayout::SideBySide => (shape >= WIDEST_VIDEO, [Packing::Sbs, Packing::HalfSbs]),
        PackingLayout::TopBottom => (shape < NARROWEST_VIDEO, [Packing::Tab, Packing::HalfTab]),
        PackingLayout::Frames => return Some(Stereo { right_first, ..Stereo::new(Packing::Frames) }),
    };
    let is_whole = headers.rig.as_ref().map(|rig| !rig.squeezed);
    let is_whole = is_whole.or((shows_one_whole_eye(track) || track.sphere.is_some()).then_some(true));
    let [packing, other] = if is_whole.unwrap_or(looks_whole) { [whole, squeezed] } else { [squeezed, whole] };
    Some(Stereo { packing, right_first, alternative: is_whole.is_none().then_some(other) })
}
