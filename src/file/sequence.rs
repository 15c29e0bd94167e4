//! Which images a folder or a pattern names, and in what order.

use std::cmp::Ordering;
use std::path::{Path, PathBuf};

use super::{Bytes, Numbered, has_extension, is_windows_device};
use crate::error::Error;

/// The extensions of images. A folder gives the first kind that it has: a renderer puts EXR depth beside its PNG frames.
const KINDS: [&[&str]; 8] = [
    &["png", "jpg", "jpeg"],
    &["mpo"],
    &["jps"],
    &["tif", "tiff"],
    &["bmp"],
    &["webp"],
    &["ppm", "pgm", "pbm", "pnm", "pam"],
    &["exr"],
];

/// Which of [`KINDS`] a file is called like.
fn kind(path: &Path) -> Option<usize> {
    KINDS.iter().position(|extensions| has_extension(path, extensions))
}

/// The images of a folder, a glob or a pattern like `%04d`, in natural order; `None` if `path` is none of these.
pub fn list(path: &Path) -> Result<Option<Vec<PathBuf>>, Error> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let folder = path.parent().unwrap_or(Path::new(""));
    let mut files = if is_windows_device(path) {
        return Ok(None);
    } else if path.is_dir() {
        let mut files = entries(path, |name| kind(name.as_ref()).is_some())?;
        let first_kind = files.iter().filter_map(|file| kind(file)).min();
        files.retain(|file| kind(file) == first_kind);
        files
    } else if path.exists() {
        return Ok(None);
    } else if let Some(pattern) = Numbered::parse(&name) {
        entries(folder, |name| pattern.number(name).is_some())?
    } else if path.to_string_lossy().contains(['*', '?']) || name.contains('[') {
        matches(path)?.into_iter().filter(|file| file.is_file()).collect()
    } else {
        return Ok(None);
    };
    if files.is_empty() {
        let what = if path.is_dir() { "is a folder without images" } else { "matches no file" };
        return Err(Error::mismatch(what));
    }
    files.sort_by(|a, b| natural_order(&a.to_string_lossy(), &b.to_string_lossy()));
    Ok(Some(files))
}

/// If `path` is a folder with images of another type than `first`, the first image that it gave: one of those others.
pub fn left_out(path: &Path, first: &Path) -> Option<PathBuf> {
    let is_other = |name: &str| kind(name.as_ref()).is_some_and(|other| Some(other) != kind(first));
    entries(path, is_other).ok()?.into_iter().min()
}

/// Whether `bytes` start like an image.
pub fn is_image(bytes: &mut Bytes) -> bool {
    /// Enough of a file's start to tell every type of image.
    const SIGNATURE_BYTES: usize = 12;
    bytes
        .peek(SIGNATURE_BYTES)
        .is_ok_and(|start| image::guess_format(&start).is_ok_and(|format| format.reading_enabled()))
}

/// Whether `path` is a file that is named like an image, or starts like one.
pub(super) fn is_image_file(path: &Path) -> bool {
    path.is_file() && (kind(path).is_some() || Bytes::open(path).is_ok_and(|mut bytes| is_image(&mut bytes)))
}

/// Splits a name into its numbers and what lies between them.
pub fn runs(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    name.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
}

/// The files in `folder` whose names are `wanted`. Hidden files are left out, since macOS puts a `._` twin beside each image.
fn entries(folder: &Path, wanted: impl Fn(&str) -> bool) -> Result<Vec<PathBuf>, Error> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(Path::new(".").join(folder))? {
        let name = entry?.file_name();
        let text = name.to_string_lossy();
        files.extend((!text.starts_with('.') && wanted(&text)).then(|| folder.join(&name)));
    }
    Ok(files)
}

/// The files and folders that the glob `path` matches, but for hidden ones, in natural order.
pub fn matches(path: &Path) -> Result<Vec<PathBuf>, Error> {
    // A folder that exists is meant literally, whatever brackets its name has.
    let folder = path.ancestors().find(|folder| folder.is_dir()).unwrap_or(Path::new(""));
    let escaped = PathBuf::from(glob::Pattern::escape(&folder.to_string_lossy()));
    let pattern = escaped.join(path.strip_prefix(folder).unwrap_or(path));
    let options = glob::MatchOptions { case_sensitive: false, ..glob::MatchOptions::new() };
    let matches = glob::glob_with(&pattern.to_string_lossy(), options)
        .map_err(|error| Error::malformed(format!("is not a valid pattern: {}", error.msg)))?;
    let mut files = matches.collect::<Result<Vec<_>, _>>().map_err(std::io::Error::from)?;
    files.retain(|file| !file.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b"."));
    files.sort_by(|a, b| natural_order(&a.to_string_lossy(), &b.to_string_lossy()));
    Ok(files)
}

/// The order in which `frame9` comes before `Frame10`.
pub fn natural_order(a: &str, b: &str) -> Ordering {
    fn keys(text: &str) -> impl Iterator<Item = (usize, Vec<u8>)> {
        runs(text.as_bytes()).map(|run| {
            let significant = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            if run[0].is_ascii_digit() {
                (significant.len(), significant.to_vec())
            } else {
                (usize::MAX, run.to_ascii_lowercase())
            }
        })
    }
    keys(a).cmp(keys(b)).then_with(|| a.cmp(b))
}
