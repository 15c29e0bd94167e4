//! Reading text files, and the names in them.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::error::Error;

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

/// Decodes UTF-8, or UTF-16 that starts with a byte-order mark. All line endings become `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, Error> {
    let (text, _, is_invalid) = encoding_rs::UTF_8.decode(bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    match text.lines().position(|line| line.contains('\0') || is_invalid && line.contains(char::REPLACEMENT_CHARACTER))
    {
        Some(index) => Err(Error::malformed(format!("line {} is not UTF-8 text; save the file as UTF-8", index + 1))),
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
