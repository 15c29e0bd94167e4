//! Stereo photographs: MPO (CIPA DC-007), which strings JPEG files together, and JPS, which packs one.

use std::path::Path;

use super::jpeg::application_data;
use crate::error::Error;
use crate::file::has_extension;
use crate::source::{Packing, Stereo};

/// The pictures in a JPEG file that are views.
pub struct JpegViews<'a> {
    /// One JPEG file, or the left and the right one.
    pub pictures: Vec<&'a [u8]>,
    /// How they hold two views, once they are set side by side.
    pub stereo: Option<Stereo>,
}

impl<'a> JpegViews<'a> {
    /// Goes by the content of `file`, and by its `name` where that leaves a doubt.
    pub fn find(name: &Path, file: &'a [u8]) -> Result<Self, Error> {
        let pictures = mpo_views(file, has_extension(name, &["mpo"]))?;
        match pictures.len() {
            ..=1 => Ok(Self { pictures: vec![file], stereo: jps_layout(file, has_extension(name, &["jps"]))? }),
            2 => Ok(Self { pictures, stereo: Some(Stereo::new(Packing::Sbs)) }),
            views => Err(Error::unsupported(format!(
                "is an MPO file of {views} viewpoints, and only a pair is read; split it into a JPEG file for each view"
            ))),
        }
    }
}

/// Reads VRex's stereoscopic descriptor.
fn jps_layout(file: &[u8], is_named_jps: bool) -> Result<Option<Stereo>, Error> {
    const STEREOSCOPIC: u8 = 1;
    const SIDE_BY_SIDE: u8 = 2;
    const OVER_UNDER: u8 = 3;
    const HALF_HEIGHT: u8 = 1;
    const HALF_WIDTH: u8 = 2;
    const LEFT_FIRST: u8 = 4;
    let Some((_, &[_, _, _separation, flags, layout, kind, ..])) = application_data(file, 3, b"_JPSJPS_") else {
        return Ok(is_named_jps.then_some(Stereo { right_first: true, ..Stereo::new(Packing::Sbs) }));
    };
    let packing = match layout {
        _ if kind != STEREOSCOPIC => return Ok(None),
        SIDE_BY_SIDE if flags & HALF_WIDTH != 0 => Packing::HalfSbs,
        SIDE_BY_SIDE => Packing::Sbs,
        OVER_UNDER if flags & HALF_HEIGHT != 0 => Packing::HalfTab,
        OVER_UNDER => Packing::Tab,
        _ => {
            let why = "is a JPS image whose views are neither side by side nor one above the other";
            return Err(Error::unsupported(why));
        }
    };
    Ok(Some(Stereo { right_first: flags & LEFT_FIRST == 0, ..Stereo::new(packing) }))
}

/// The views that the MP index lists, left to right. Many a plain photograph has an index too, for a preview or a gain
/// map, or one that an editor has left behind; so under another name only a whole stereo pair counts.
fn mpo_views(file: &[u8], is_named_mpo: bool) -> Result<Vec<&[u8]>, Error> {
    /// Type codes (table 4).
    const DISPARITY: u32 = 0x02_0002;
    const OTHER_VIEWS: [u32; 4] = [0, 0x02_0001, 0x02_0003, 0x03_0000];
    let Some(extensions) = Extensions::find(file) else { return Ok(Vec::new()) };
    let entries = extensions.entries().unwrap_or_default();
    let of_types = |types: &[u32]| Vec::from_iter(entries.iter().filter(|entry| types.contains(&entry.type_code)));
    let mut views = of_types(&[DISPARITY]);
    if views.len() < 2 && is_named_mpo {
        views = of_types(&[&OTHER_VIEWS[..], &[DISPARITY]].concat());
    }
    // Cameras misstate lengths, and a JPEG picture marks its own end.
    let pictures = views.iter().map(|entry| file.get(entry.start..).filter(|rest| rest.starts_with(b"\xff\xd8")));
    match pictures.collect::<Option<Vec<_>>>() {
        Some(mut pictures) if !entries.is_empty() => {
            let viewpoint = |picture: &&[u8]| Extensions::find(picture)?.viewpoint();
            if pictures.len() == 2 && pictures.iter().all(|picture| viewpoint(picture).is_some()) {
                pictures.sort_by_key(viewpoint);
            }
            Ok(pictures)
        }
        _ if is_named_mpo => Err(Error::malformed("is an MPO file that is cut off, or whose index is damaged")),
        _ => Ok(Vec::new()),
    }
}

/// One picture in the MP index.
struct Entry {
    type_code: u32,
    /// In bytes from the start of the file.
    start: usize,
}

/// The MP extensions of one picture (5.2), which are laid out like a TIFF file.
struct Extensions<'a> {
    bytes: &'a [u8],
    /// Where `bytes` lie in the file. Offsets count from here.
    origin: usize,
}

impl<'a> Extensions<'a> {
    const FIELD_BYTES: usize = 12;

    fn find(picture: &'a [u8]) -> Option<Self> {
        application_data(picture, 2, b"MPF\0").map(|(origin, bytes)| Self { bytes, origin })
    }

    fn number(&self, at: usize, bytes: usize) -> Option<usize> {
        let digits = self.bytes.get(at..)?.get(..bytes)?.iter();
        let append = |number: usize, &digit: &u8| number << 8 | usize::from(digit);
        Some(if self.bytes.starts_with(b"MM") { digits.fold(0, append) } else { digits.rfold(0, append) })
    }

    /// The count and the value of the field `tag`. The first picture has two directories, and the others have one.
    fn field(&self, tag: usize) -> Option<(usize, usize)> {
        let mut directory = self.number(4, 4)?;
        for _ in 0..2 {
            let end = self.number(directory, 2)? * Self::FIELD_BYTES + directory + 2;
            let mut fields = (directory + 2..end).step_by(Self::FIELD_BYTES);
            if let Some(at) = fields.find(|&at| self.number(at, 2) == Some(tag)) {
                return self.number(at + 4, 4).zip(self.number(at + 8, 4));
            }
            directory = self.number(end, 4).filter(|&next| next != 0)?;
        }
        None
    }

    fn entries(&self) -> Option<Vec<Entry>> {
        const MP_ENTRY: usize = 0xb002;
        const ENTRY_BYTES: usize = 16;
        let (bytes, first) = self.field(MP_ENTRY)?;
        let entry = |at: usize| {
            let (type_code, offset) = (self.number(at, 4)? as u32 & 0xff_ffff, self.number(at + 8, 4)?);
            Some(Entry { type_code, start: if offset == 0 { 0 } else { self.origin.checked_add(offset)? } })
        };
        (first..first.checked_add(bytes)?).step_by(ENTRY_BYTES).map(entry).collect()
    }

    /// The picture's place among the viewpoints, from 1 at the left.
    fn viewpoint(&self) -> Option<usize> {
        const MP_INDIVIDUAL_NUM: usize = 0xb101;
        self.field(MP_INDIVIDUAL_NUM).map(|(_, number)| number)
    }
}
