//! The Video element of a track, read and written: size, stereo, colour and projection.

use super::ebml::{Master, element, float, master, number};
use super::id;
use crate::container::headers::TrackLayout;
use crate::container::sphere::KINDS;
use crate::container::{Extras, Sphere, TrackInfo};
use crate::h264::syntax::{FramePacking, PackingLayout};
use crate::picture::{ColourDescription, ContentLight, LightLevels, MasteringDisplay, Size, Transform, VideoFormat};

/// The StereoMode of each packing, by its layout and whether the right eye comes first.
const STEREO_MODES: [(u64, PackingLayout, bool); 4] = [
    (1, PackingLayout::SideBySide, false),
    (11, PackingLayout::SideBySide, true),
    (3, PackingLayout::TopBottom, false),
    (2, PackingLayout::TopBottom, true),
];
/// The StereoMode of both eyes in one block with the left one first; with the right one first it is the next.
const BOTH_EYES: u64 = 13;
/// The value of Range for samples that span 0 to 255.
const FULL_RANGE: u64 = 2;
/// The units of H.264's mastering display in 1, for each of [`id::MASTERING`].
const MASTERING_UNITS: [f64; 10] = [5e4, 5e4, 5e4, 5e4, 5e4, 5e4, 5e4, 5e4, 1e4, 1e4];

pub fn read(video: Master<'_>) -> TrackInfo {
    let (mode, colour) = (video.number(id::STEREO_MODE).unwrap_or(0), video.master(id::COLOUR));
    let side = |id: u32| video.number(id).and_then(|side| u32::try_from(side).ok()).filter(|&side| side > 0);
    let size = |width: u32, height: u32| Some(Size::new(side(width)? as usize, side(height)? as usize));
    let code =
        |id: u32| colour.number(id).and_then(|code| code.try_into().ok()).unwrap_or(ColourDescription::UNSPECIFIED);
    let [primaries, transfer, matrix] =
        [id::PRIMARIES, id::TRANSFER_CHARACTERISTICS, id::MATRIX_COEFFICIENTS].map(code);
    let projection = video.master(id::PROJECTION);
    let sphere = read_sphere(projection);
    let [yaw, pitch, roll] =
        id::PROJECTION_POSE.map(|id| projection.float(id).filter(|_| sphere.is_none()).unwrap_or(0.0));
    let orientation = Transform::of_angle(roll, yaw.abs() == 180.0).filter(|_| pitch == 0.0 && yaw % 180.0 == 0.0);
    let crop = id::PIXEL_CROP.map(|id| side(id).map_or(0, |pixels| pixels as usize));
    TrackInfo {
        packing: STEREO_MODES
            .iter()
            .find(|known| known.0 == mode)
            .map(|&(_, layout, right_first)| FramePacking { layout, right_first }),
        has_other_stereo: (1..BOTH_EYES).contains(&mode) && STEREO_MODES.iter().all(|known| known.0 != mode),
        base_eye: (0..2).find(|&eye| mode == BOTH_EYES + eye as u64),
        size: size(id::PIXEL_WIDTH, id::PIXEL_HEIGHT),
        display_size: size(id::DISPLAY_WIDTH, id::DISPLAY_HEIGHT),
        colour: ColourDescription { primaries, transfer, matrix }.stated(),
        light: read_light(colour),
        transform: Transform { crop, ..orientation.unwrap_or_default() },
        is_tilted: orientation.is_none(),
        full_range: colour.number(id::RANGE) == Some(FULL_RANGE),
        sphere,
        ..TrackInfo::default()
    }
}

fn read_light(colour: Master<'_>) -> LightLevels {
    let field = |index: usize| {
        let value = colour.master(id::MASTERING_METADATA).float(id::MASTERING[index])?;
        Some((value * MASTERING_UNITS[index]).round() as u32)
    };
    let point = |index: usize| Some([field(2 * index)? as u16, field(2 * index + 1)? as u16]);
    let mastering = || {
        let primaries = [point(0)?, point(1)?, point(2)?];
        Some(MasteringDisplay { primaries, white: point(3)?, brightest: field(8)?, darkest: field(9)? })
    };
    let level = |id: u32| u16::try_from(colour.number(id)?).ok();
    let content = level(id::MAX_CLL)
        .map(|brightest_sample| ContentLight { brightest_sample, brightest_frame: level(id::MAX_FALL).unwrap_or(0) });
    LightLevels { mastering: mastering(), content }
}

fn read_sphere(projection: Master<'_>) -> Option<Sphere> {
    let kind = (0..KINDS.len()).find(|&kind| projection.number(id::PROJECTION_TYPE) == Some(kind as u64 + 1))?;
    let private =
        projection.bytes(id::PROJECTION_PRIVATE).map_or_else(|| Sphere::equirectangular([0.0; 4]).private, Vec::from);
    Some(Sphere {
        kind,
        private,
        pose: id::PROJECTION_POSE.map(|id| projection.float(id).unwrap_or(0.0)),
        fallback: None,
    })
}

/// The fields of a Video element that say that frames are progressive and have `size`.
pub fn progressive(Size { width, height }: Size) -> Vec<Vec<u8>> {
    const PROGRESSIVE: u64 = 2;
    vec![
        number(id::FLAG_INTERLACED, PROGRESSIVE),
        number(id::PIXEL_WIDTH, width as u64),
        number(id::PIXEL_HEIGHT, height as u64),
    ]
}

/// The Video element of a track. `extras` gives the projection, and is empty for a depth track.
pub fn write(TrackLayout { headers, format, .. }: &TrackLayout, extras: &Extras) -> Vec<u8> {
    const UNKNOWN_UNIT: u64 = 4;
    let Size { width, height } = format.size;
    let mut video = progressive(format.size);
    let (across, down) = format.sample_aspect.unwrap_or((1, 1));
    let stretch = |side: usize, by: u16, over: u16| {
        (side * usize::from(by.max(over)) + usize::from(over / 2)) / usize::from(over)
    };
    let mut display = Size::new(stretch(width, across, down), stretch(height, down, across));
    let packing = headers.packing.filter(|_| headers.views() == 1);
    if let Some(&(mode, layout, _)) =
        STEREO_MODES.iter().find(|&&(_, layout, right_first)| packing == Some(FramePacking { layout, right_first }))
    {
        if headers.rig.as_ref().is_some_and(|rig| rig.squeezed) {
            // A squeezed eye is displayed at the size of the whole frame, which ffmpeg would double. Given no unit, it
            // takes the shape from the stream, as it does in MP4.
            video.push(number(id::DISPLAY_UNIT, UNKNOWN_UNIT));
        } else {
            // The display size is that of one eye.
            *if layout == PackingLayout::SideBySide { &mut display.width } else { &mut display.height } /= 2;
        }
        video.push(number(id::STEREO_MODE, mode));
    }
    if display != format.size {
        video.extend([
            number(id::DISPLAY_WIDTH, display.width as u64),
            number(id::DISPLAY_HEIGHT, display.height as u64),
        ]);
    }
    if headers.is_mvc() && headers.views() == 2 {
        video.push(number(id::STEREO_MODE, BOTH_EYES + headers.base_view() as u64));
    }
    let colour = colour_fields(format, headers.light);
    video.extend((!colour.is_empty()).then(|| master(id::COLOUR, &colour)));
    video.extend(extras.sphere.as_ref().map(Sphere::plainest).map(|Sphere { kind, private, pose, .. }| {
        let mut fields = vec![number(id::PROJECTION_TYPE, *kind as u64 + 1), element(id::PROJECTION_PRIVATE, private)];
        fields.extend(id::PROJECTION_POSE.into_iter().zip(pose).map(|(id, &angle)| float(id, angle)));
        master(id::PROJECTION, &fields)
    }));
    master(id::VIDEO, &video)
}

fn colour_fields(format: &VideoFormat, light: LightLevels) -> Vec<Vec<u8>> {
    let mut fields = Vec::new();
    if let Some(ColourDescription { primaries, transfer, matrix }) = format.colour {
        let range = 1 + u8::from(format.full_range);
        let codes = [
            (id::MATRIX_COEFFICIENTS, matrix),
            (id::RANGE, range),
            (id::TRANSFER_CHARACTERISTICS, transfer),
            (id::PRIMARIES, primaries),
        ];
        fields.extend(codes.map(|(id, code)| number(id, code.into())));
    }
    if let Some(ContentLight { brightest_sample, brightest_frame }) = light.content {
        fields.extend([number(id::MAX_CLL, brightest_sample.into()), number(id::MAX_FALL, brightest_frame.into())]);
    }
    if let Some(MasteringDisplay { primaries, white, brightest, darkest }) = light.mastering {
        let values = primaries.into_iter().flatten().chain(white).map(u32::from).chain([brightest, darkest]);
        let field =
            |(index, value): (usize, u32)| float(id::MASTERING[index], f64::from(value) / MASTERING_UNITS[index]);
        fields.push(master(id::MASTERING_METADATA, &Vec::from_iter(values.enumerate().map(field))));
    }
    fields
}
