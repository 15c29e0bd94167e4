//! Text files as editors and shells save them.

use crate::error::Error;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

/// Reads a text file of at most `limit` bytes.
pub fn read(path: &Path, limit: u64) -> Result<String, Error> {
    read_from(File::open(path)?, limit)
}

/// Reads the rest of an open text file.
pub fn read_from(file: impl Read, limit: u64) -> Result<String, Error> {
    let mut bytes = Vec::new();
    if file.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(Error::unsupported(format!("is larger than the {limit} bytes that such a file may have")));
    }
    decode(&bytes)
}

/// Takes UTF-8, UTF-16 and UTF-32, with or without a byte-order mark, and any line ending.
pub fn decode(bytes: &[u8]) -> Result<String, Error> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        char::decode_utf16(pairs.iter().map(|&pair| unit(pair)))
            .collect::<Result<_, _>>()
            .ok()
            .filter(|_| rest.is_empty())
    };
    let utf32 = |unit: fn([u8; 4]) -> u32| bytes.as_chunks().0.iter().map(|&four| char::from_u32(unit(four))).collect();
    // Without a mark, the zeros in the first character tell, since all our formats start with ASCII.
    let text: Option<String> = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => utf32(u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        _ => Some(String::from_utf8_lossy(bytes).into_owned()),
    };
    let text = text.filter(|text| !text.contains('\0')).ok_or_else(|| Error::malformed("is not a text file"))?;
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n");
    // A legacy code page does no harm in a comment. In a file's name it would be a guess.
    let is_garbled = |line: &str| line.split('#').next().is_some_and(|code| code.contains(char::REPLACEMENT_CHARACTER));
    match text.lines().position(is_garbled) {
        Some(index) => Err(Error::malformed(format!("line {} is not UTF-8; save the file as UTF-8", index + 1))),
        None => Ok(text),
    }
}

/// The path that `name` means in a file that lies in `folder`, whichever system wrote it.
pub fn resolve(folder: &Path, name: &str) -> PathBuf {
    let literal = folder.join(name);
    if literal.exists() { literal } else { folder.join(name.replace('\\', "/")) }
}

/// The name in `known` that `wrong` is most like, if it is close: one of the two starts with the other, or they differ
/// in about one letter in three at most.
pub fn nearest<'a>(wrong: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let wrong = wrong.to_lowercase();
    let likeness = |name: &str| strsim::jaro_winkler(&wrong, &name.to_lowercase());
    let is_close = |name: &&str| {
        let name = name.to_lowercase();
        let is_prefix = wrong.len().min(name.len()) >= 3 && (name.starts_with(&wrong) || wrong.starts_with(&name));
        is_prefix || strsim::damerau_levenshtein(&wrong, &name) <= name.len().div_ceil(3)
    };
    known.into_iter().filter(is_close).max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}
