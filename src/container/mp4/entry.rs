//! The sample entry of a video track, read and written: codec, size, stereo, colour and projection.

use super::boxes::{Boxes, Name, malformed, wrap};
use crate::container::access_unit::big_endian;
use crate::container::configuration::{Configuration, MVCC};
use crate::container::extras::PROGRAM;
use crate::container::headers::TrackLayout;
use crate::container::sphere::{KINDS, XML_UUID};
use crate::container::{Codec, Extras, Sphere, TrackInfo};
use crate::error::Error;
use crate::ffv1;
use crate::h264::syntax::{FramePacking, PackingLayout};
use crate::picture::{ColourDescription, ContentLight, LightLevels, MasteringDisplay, Size, Transform};

/// The fields of a VisualSampleEntry, which its boxes follow.
const FIELDS: usize = 78;
/// Where its width and height lie among them.
const SIZE_AT: usize = 24;
/// A full box's version 0 and no flags.
pub const VERSION_0: [u8; 4] = [0; 4];
/// The `stereo_mode` of an `st3d` box for each packing, by its layout and whether the right eye comes first.
const STEREO_MODES: [(u8, PackingLayout, bool); 3] =
    [(1, PackingLayout::TopBottom, false), (2, PackingLayout::SideBySide, false), (4, PackingLayout::SideBySide, true)];
/// An angle of 1 degree in 16.16 fixed point.
const DEGREE: f64 = 65_536.0;

/// The names and contents of the sample entries of `trak`.
pub fn all(trak: Boxes<'_>) -> impl Iterator<Item = (Name, &[u8])> {
    Boxes(trak.within(&[b"mdia", b"minf", b"stbl", b"stsd"]).0.get(8..).unwrap_or_default()).children()
}

/// Whether an entry is that of a track with dependent views alone.
pub fn is_dependent(name: &Name) -> bool {
    name.starts_with(b"mvc")
}

pub fn codec((name, entry): (Name, &[u8])) -> Result<(Codec, Configuration), Error> {
    let boxes = Boxes(entry.get(FIELDS..).unwrap_or_default());
    Ok(match &name {
        b"encv" => return Err(Error::unsupported("its video is encrypted")),
        _ if name.starts_with(b"avc") || is_dependent(&name) => {
            let configuration = match (boxes.bytes(b"avcC"), boxes.bytes(&MVCC)) {
                (Some(record), mvc) => Configuration::parse(record, mvc),
                (None, mvc) => mvc.and_then(|record| Configuration::parse(record, None)),
            };
            (Codec::H264, configuration.ok_or_else(|| malformed("its H.264 track has no configuration record"))?)
        }
        b"FFV1" => (Codec::Ffv1(boxes.bytes(b"glbl").unwrap_or_default().into()), Configuration::default()),
        _ if let Some(record) = boxes.bytes(b"hvcC") => {
            let codec = if boxes.bytes(b"lhvC").is_some() { Codec::MvHevc } else { Codec::Hevc };
            (codec, Configuration::of_hevc(record).unwrap_or_default())
        }
        _ => (Codec::named(&name), Configuration::default()),
    })
}

/// What `entry` says of the video of `trak`.
pub fn read(trak: Boxes<'_>, entry: &[u8]) -> TrackInfo {
    let boxes = Boxes(entry.get(FIELDS..).unwrap_or_default());
    let xml = trak
        .all(b"uuid")
        .find_map(|uuid| uuid.0.strip_prefix(&XML_UUID))
        .map(String::from_utf8_lossy)
        .unwrap_or_default();
    let xml_mode = [(">top-bottom<", 1), (">left-right<", 2)].into_iter().find(|(text, _)| xml.contains(text));
    let mode = boxes.bytes(b"st3d").and_then(|st3d| st3d.get(4).copied()).or(xml_mode.map(|(_, mode)| mode));
    // Apple's spatial video says how it is packed in a box of its own.
    let packed = boxes.within(&[b"vexu", b"pack", b"pkin"]).0.get(4..8);
    let mode = mode
        .or([(b"over", 1), (b"side", 2)].into_iter().find(|(name, _)| packed == Some(&name[..])).map(|(_, mode)| mode));
    let pair =
        |bytes: &[u8], width: usize| Some([big_endian(bytes.get(..width)?), big_endian(bytes.get(width..2 * width)?)]);
    let size = entry.get(SIZE_AT..).and_then(|fields| pair(fields, 2));
    let [across, down] = boxes.bytes(b"pasp").and_then(|pasp| pair(pasp, 4)).unwrap_or_default();
    let size = size.map(|[width, height]| Size::new(width as usize, height as usize));
    let transform = Transform {
        crop: size.zip(boxes.bytes(b"clap")).and_then(read_crop).unwrap_or_default(),
        ..Transform::default()
    };
    let stretched = |size: Size| Size::new(size.width * across as usize, size.height * down as usize);
    let display_size = size.map(|size| stretched(transform.size(size))).filter(|size| size.width.min(size.height) > 0);
    let full_range = boxes.all(b"colr").any(|colr| colr.0.starts_with(b"nclx") && colr.0.get(10) >= Some(&0x80));
    let colour = boxes.all(b"colr").find_map(|colr| match *colr.0 {
        [b'n', b'c', b'l', _, 0, primaries, 0, transfer, 0, matrix, ..] => {
            Some(ColourDescription { primaries, transfer, matrix })
        }
        _ => None,
    });
    let (sphere, plain) = (read_sphere(boxes.within(&[b"sv3d", b"proj"])), Sphere::from_xml(&xml));
    TrackInfo {
        packing: STEREO_MODES
            .iter()
            .find(|known| Some(known.0) == mode)
            .map(|&(_, layout, right_first)| FramePacking { layout, right_first }),
        size,
        display_size,
        transform,
        full_range,
        colour: colour.and_then(ColourDescription::stated),
        light: LightLevels {
            mastering: boxes.bytes(b"mdcv").and_then(MasteringDisplay::from_bytes),
            content: boxes.bytes(b"clli").and_then(ContentLight::from_bytes),
        },
        sphere: match sphere {
            Some(mesh) if KINDS[mesh.kind] == *b"mshp" => Some(Sphere { fallback: plain.map(Box::new), ..mesh }),
            sphere => sphere.or(plain),
        },
        ..TrackInfo::default()
    }
}

/// The crop at the left, top, right and bottom that a clean aperture box gives for frames of `size` (12.1.4).
fn read_crop((size, clap): (Size, &[u8])) -> Option<[usize; 4]> {
    let fields = clap.as_chunks::<4>().0.first_chunk::<8>()?.map(|field| f64::from(i32::from_be_bytes(field)));
    let [width, height, right, down] = [0, 2, 4, 6].map(|at| fields[at] / fields[at + 1]);
    let margins = |whole: usize, kept: f64, offset: f64| {
        let before = ((whole as f64 - kept) / 2.0 + offset).floor();
        let after = whole as f64 - kept.round() - before;
        (kept >= 1.0 && before >= 0.0 && after >= 0.0).then_some([before as usize, after as usize])
    };
    let ([left, right], [top, bottom]) = (margins(size.width, width, right)?, margins(size.height, height, down)?);
    Some([left, top, right, bottom])
}

fn read_sphere(proj: Boxes<'_>) -> Option<Sphere> {
    let (kind, private) = KINDS.iter().enumerate().find_map(|(kind, name)| Some((kind, proj.bytes(name)?.to_vec())))?;
    let angles = proj.bytes(b"prhd")?.get(4..)?.as_chunks::<4>().0.first_chunk()?;
    Some(Sphere {
        kind,
        private,
        pose: angles.map(|angle| f64::from(i32::from_be_bytes(angle)) / DEGREE),
        fallback: None,
    })
}

/// The fields of a sample entry for frames of `size`.
fn fields(size: Size) -> Vec<u8> {
    /// 72 dots an inch both ways, a reserved word, and one frame a sample.
    const RESOLUTION: [u8; 14] = [0, 72, 0, 0, 0, 72, 0, 0, 0, 0, 0, 0, 0, 1];
    let mut fields = vec![0; SIZE_AT];
    // The first data reference: this file.
    fields[7] = 1;
    fields.extend([size.width, size.height].into_iter().flat_map(|side| (side as u16).to_be_bytes()));
    fields.extend(RESOLUTION);
    fields.resize(FIELDS - 4, 0);
    // Colour without alpha, and no colour table.
    fields.extend([0, 24, 0xff, 0xff]);
    fields
}

fn stsd(entry: &[u8]) -> Vec<u8> {
    wrap(b"stsd", &[&VERSION_0[..], &1u32.to_be_bytes(), entry])
}

/// The `stsd` box of a track of depth images.
pub fn write_ffv1(size: Size) -> Vec<u8> {
    stsd(&wrap(b"FFV1", &[fields(size), wrap(b"glbl", &[ffv1::configuration(size)])]))
}

/// The `stsd` box of an H.264 track, and what else its `trak` box must hold. A depth track has no `extras`.
pub fn write(TrackLayout { headers, format, avc_record, mvc_record }: &TrackLayout, extras: &Extras) -> [Vec<u8>; 2] {
    let mut parts = vec![fields(format.size), wrap(b"avcC", &[avc_record])];
    parts.extend(mvc_record.as_ref().map(|record| wrap(&MVCC, &[record])));
    let packing = headers.packing.filter(|_| headers.views() == 1);
    let mode =
        STEREO_MODES.iter().find(|&&(_, layout, right_first)| packing == Some(FramePacking { layout, right_first }));
    parts.extend(mode.map(|&(mode, ..)| wrap(b"st3d", &[&VERSION_0[..], &[mode]])));
    parts.extend(extras.sphere.as_ref().map(|Sphere { kind, private, pose, .. }| {
        let [yaw, pitch, roll] = pose.map(|angle| ((angle * DEGREE).round() as i32).to_be_bytes());
        let proj = wrap(b"proj", &[wrap(b"prhd", &[VERSION_0, yaw, pitch, roll]), wrap(&KINDS[*kind], &[private])]);
        wrap(b"sv3d", &[wrap(b"svhd", &[&VERSION_0[..], PROGRAM.as_bytes(), &[0]]), proj])
    }));
    parts.extend(format.colour.map(|ColourDescription { primaries, transfer, matrix }| {
        wrap(b"colr", &[&b"nclx"[..], &[0, primaries, 0, transfer, 0, matrix, u8::from(format.full_range) << 7]])
    }));
    parts.extend(headers.light.mastering.map(|mastering| wrap(b"mdcv", &[mastering.to_bytes()])));
    parts.extend(headers.light.content.map(|content| wrap(b"clli", &[content.to_bytes()])));
    parts.extend(
        format
            .sample_aspect
            .map(|(across, down)| wrap(b"pasp", &[across, down].map(|side| u32::from(side).to_be_bytes()))),
    );
    let xml = extras
        .sphere
        .as_ref()
        .and_then(|sphere| sphere.plainest().xml(format.size, packing.map(|packing| packing.layout)));
    [stsd(&wrap(b"avc1", &parts)), xml.map_or(Vec::new(), |xml| wrap(b"uuid", &[&XML_UUID[..], xml.as_bytes()]))]
}
