//! EBML (RFC 8794): an id, a size and the content, again and again.

use std::io::{self, BufRead};

use crate::container::access_unit::big_endian;
use crate::container::demuxer;
use crate::error::Error;

pub fn malformed(why: &str) -> Error {
    Error::malformed(format!("is damaged Matroska: {why}"))
}

pub fn cut_off() -> Error {
    demuxer::cut_off("a Matroska element")
}

/// The id and size of the next element, if there is one. A size of `None` is unknown.
pub fn header(source: &mut impl BufRead) -> Result<Option<(u32, Option<u64>)>, Error> {
    if source.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let id = u32::try_from(marked(source)?.0).map_err(|_| malformed("an element's id is too long"))?;
    let (value, marker) = marked(source)?;
    Ok(Some((id, Some(value - marker).filter(|&size| size != marker - 1))))
}

/// An integer whose first set bit tells its length, with that bit and the bit's own value.
pub fn marked(source: &mut impl BufRead) -> Result<(u64, u64), Error> {
    let (first, mut bytes) = (*source.fill_buf()?.first().ok_or_else(cut_off)?, [0; 8]);
    let bytes = bytes.get_mut(..=first.leading_zeros() as usize).ok_or_else(|| malformed("a number is too long"))?;
    let is_short = |error: &io::Error| error.kind() == io::ErrorKind::UnexpectedEof;
    source.read_exact(bytes).map_err(|error| if is_short(&error) { cut_off() } else { error.into() })?;
    Ok((big_endian(bytes), 1 << (7 * bytes.len())))
}

/// The content of a master element.
#[derive(Clone, Copy, Default)]
pub struct Master<'a>(pub &'a [u8]);

impl<'a> Master<'a> {
    /// The id and content of each child, up to the first that is damaged.
    pub fn children(self) -> impl Iterator<Item = (u32, &'a [u8])> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let (id, size) = header(&mut rest).ok()??;
            Some((id, rest.split_off(..usize::try_from(size?).ok()?)?))
        })
    }

    pub fn all(self, wanted: u32) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.0 == wanted).map(|child| Self(child.1))
    }

    /// Empty if there is none.
    pub fn master(self, id: u32) -> Self {
        self.all(id).next().unwrap_or_default()
    }

    pub fn bytes(self, id: u32) -> Option<&'a [u8]> {
        Some(self.all(id).next()?.0)
    }

    /// Without the zeros that may pad it.
    pub fn text(self, id: u32) -> &'a [u8] {
        self.master(id).0.split(|&byte| byte == 0).next().unwrap_or_default()
    }

    pub fn number(self, id: u32) -> Option<u64> {
        self.bytes(id).map(big_endian)
    }

    pub fn float(self, id: u32) -> Option<f64> {
        let bytes = self.bytes(id)?;
        let single = || Some(f32::from_be_bytes(bytes.try_into().ok()?).into());
        bytes.try_into().ok().map(f64::from_be_bytes).or_else(single).filter(|value| value.is_finite())
    }
}

/// A size, or a track's number in a block.
pub fn variable(value: u64) -> Vec<u8> {
    // A size of all ones is reserved.
    let width = ((value + 1).ilog2() / 7 + 1) as usize;
    (1 << (7 * width) | value).to_be_bytes()[8 - width..].to_vec()
}

pub fn element(id: u32, content: &[u8]) -> Vec<u8> {
    [&id.to_be_bytes()[id.leading_zeros() as usize / 8..], &variable(content.len() as u64), content].concat()
}

pub fn number(id: u32, value: u64) -> Vec<u8> {
    element(id, &value.to_be_bytes()[(value | 1).leading_zeros() as usize / 8..])
}

pub fn float(id: u32, value: f64) -> Vec<u8> {
    element(id, &value.to_be_bytes())
}

pub fn master(id: u32, children: &[Vec<u8>]) -> Vec<u8> {
    element(id, &children.concat())
}
