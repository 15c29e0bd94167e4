//! Boxes: a size, a name and the content, again and again.

use mp4_atom::{Atom, Encode};

use crate::container::access_unit::big_endian;
use crate::container::demuxer::cut_off;
use crate::error::Error;
use crate::file::Bytes;

/// The largest index: some days of video.
const MAX_INDEX_BYTES: u64 = 256 << 20;

pub type Name = [u8; 4];

/// Whether a file that starts like this is MP4 or MOV.
pub fn is_start(start: &[u8]) -> bool {
    matches!(start.get(4..8), Some(b"ftyp" | b"moov" | b"mdat" | b"wide" | b"free" | b"skip" | b"styp"))
}

pub fn malformed(why: impl std::fmt::Display) -> Error {
    Error::malformed(format!("is damaged MP4: {why}"))
}

/// The name of the box that `bytes` start with, the length of its header, and that of its content unless it runs to
/// the end.
fn header(bytes: &[u8]) -> Option<(Name, usize, Option<u64>)> {
    let name = bytes.get(4..8)?.try_into().ok()?;
    let (length, size) = match big_endian(&bytes[..4]) {
        0 => return Some((name, 8, None)),
        1 => (16, big_endian(bytes.get(8..16)?)),
        size => (8, size),
    };
    Some((name, length, Some(size.checked_sub(length as u64)?)))
}

/// Goes to the next top-level box called `wanted`, and returns its position and content.
pub fn find_in_file(source: &mut Bytes, wanted: &Name) -> Result<Option<(u64, Vec<u8>)>, Error> {
    loop {
        let position = source.position();
        let Some((name, length, size)) = header(&source.peek(16)?) else { return Ok(None) };
        source.skip(length)?;
        let size = size.or(source.remaining()).unwrap_or(u64::MAX);
        if name == *b"mdat" && !source.is_file() {
            return Err(Error::unsupported("is MP4 with its index at the end, which a pipe cannot deliver"));
        } else if name != *wanted {
            let end = source.position().saturating_add(size);
            source.go_to(end)?;
            if source.position() < end && name.iter().all(u8::is_ascii_alphanumeric) {
                return Err(cut_off("its MP4 data"));
            }
        } else if size > MAX_INDEX_BYTES {
            return Err(Error::unsupported(format!(
                "has an MP4 index of {size} bytes; the limit is {MAX_INDEX_BYTES}"
            )));
        } else {
            let content = Some(source.up_to(size)?).filter(|content| content.len() as u64 == size);
            return content.map(|content| Some((position, content))).ok_or_else(|| cut_off("its MP4 index"));
        }
    }
}

/// The content of a box that holds others.
#[derive(Clone, Copy, Default)]
pub struct Boxes<'a>(pub &'a [u8]);

impl<'a> Boxes<'a> {
    /// The name and content of each child, up to the first that is damaged.
    pub fn children(self) -> impl Iterator<Item = (Name, &'a [u8])> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let (name, length, size) = header(rest)?;
            rest = &rest[length..];
            Some((name, rest.split_off(..size.map_or(Some(rest.len()), |size| size.try_into().ok())?)?))
        })
    }

    pub fn all(self, wanted: &Name) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.0 == *wanted).map(|child| Self(child.1))
    }

    pub fn bytes(self, name: &Name) -> Option<&'a [u8]> {
        Some(self.all(name).next()?.0)
    }

    /// The box at the end of `path`; empty if there is none.
    pub fn within(self, path: &[&Name]) -> Self {
        path.iter().fold(self, |outer, name| Self(outer.bytes(name).unwrap_or_default()))
    }

    /// The child that is a `T`, if there is one.
    pub fn optional<T: Atom>(self) -> Result<Option<T>, Error> {
        self.bytes(&T::KIND.into()).map(|content| Self(content).parse()).transpose()
    }

    pub fn required<T: Atom>(self) -> Result<T, Error> {
        self.optional()?.ok_or_else(|| malformed(format_args!("a `{}` box is missing", T::KIND)))
    }

    pub fn parse<T: Atom>(mut self) -> Result<T, Error> {
        T::decode_body(&mut self.0).map_err(|error| malformed(format_args!("in a `{}` box: {error}", T::KIND)))
    }

    /// The content with the children of the box at the end of `path` passed through `change`.
    pub fn rewritten(self, path: &[&Name], change: &dyn Fn(Self) -> Vec<u8>) -> Vec<u8> {
        let Some((&first, rest)) = path.split_first() else { return change(self) };
        let child = |(name, content)| match name == *first {
            true => wrap(&name, &[Self(content).rewritten(rest, change)]),
            false => wrap(&name, &[content]),
        };
        self.children().flat_map(child).collect()
    }

    /// The content without the children called `names`.
    pub fn without(self, names: &[&Name]) -> Vec<u8> {
        self.children()
            .filter(|(name, _)| !names.contains(&name))
            .flat_map(|(name, content)| wrap(&name, &[content]))
            .collect()
    }
}

/// A box whose content is `parts`.
pub fn wrap(name: &Name, parts: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let content = || parts.iter().flat_map(AsRef::as_ref).copied();
    (8 + content().count() as u32).to_be_bytes().into_iter().chain(*name).chain(content()).collect()
}

pub fn encode(atom: &impl Atom) -> Vec<u8> {
    let mut bytes = Vec::new();
    atom.encode(&mut bytes).expect("our boxes are within their fields' ranges");
    bytes
}
