//! What the name of an input or output stands for: a file, a pipe, a pattern, or a track of a file.

use std::path::{Path, PathBuf};

use super::sequence;
use crate::error::Error;

/// Whether `path` ends in one of `extensions`, in either case.
pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|own| extensions.iter().any(|extension| own.eq_ignore_ascii_case(extension)))
}

/// What messages call the input at `path`.
pub fn display_name(path: &Path) -> &Path {
    if path == Path::new("-") { Path::new("standard input") } else { path }
}

/// Splits a name like `take.mkv#1` or `take.mkv#depth` into the file and its track. A file that has the whole name is
/// meant literally.
pub fn split_track(path: &Path) -> (&Path, Option<&str>) {
    let is_track = |&(file, _): &(&str, &str)| !is_pipe(path) && !path.exists() && Path::new(file).is_file();
    let parts = path.to_str().and_then(|name| name.rsplit_once('#')).filter(is_track);
    parts.map_or((path, None), |(file, track)| (Path::new(file), Some(track)))
}

/// Whether `path` is `NUL` or a named pipe on Windows. Those must be opened and never asked about: the first has no
/// metadata, and to ask the second uses up its connection.
pub fn is_windows_device(path: &Path) -> bool {
    cfg!(windows) && path.to_str().is_some_and(names_device)
}

/// Whether `path` is `-`, a pipe or a device: something that is read or written once, and has no place beside it.
pub fn is_pipe(path: &Path) -> bool {
    path == Path::new("-")
        || is_windows_device(path)
        || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Fails if the name of an output is a URL, such as `udp://host:1234`.
pub fn refuse_url(path: &Path) -> Result<(), Error> {
    let is_scheme = |scheme: &str| scheme.len() > 1 && scheme.bytes().all(|letter| letter.is_ascii_alphanumeric());
    if path.to_str().and_then(|name| name.split_once("://")).is_some_and(|(scheme, _)| is_scheme(scheme)) {
        let why = "is a URL, but only files and pipes are written; write to `-`, and pipe that into ffmpeg";
        return Err(Error::usage(why).in_file(path));
    }
    Ok(())
}

fn names_device(name: &str) -> bool {
    let name = name.to_ascii_lowercase().replace('\\', "/");
    name == "nul" || name == "//./nul" || name.starts_with("//./pipe/")
}

/// Replaces each pattern by what it matches, which Windows' shells leave to the program. A pattern of images stays,
/// since it is one video, and so does one that matches nothing, to be reported by its reader.
pub fn expand_patterns(inputs: &[PathBuf]) -> Vec<PathBuf> {
    let expand = |input: &PathBuf| {
        let is_pattern = input.to_string_lossy().contains(['*', '?', '[']) && !is_pipe(input) && !input.exists();
        let matches = is_pattern.then(|| sequence::matches(input).ok()).flatten();
        let is_meant =
            |matches: &Vec<PathBuf>| !matches.is_empty() && !matches.iter().any(|path| sequence::is_image_file(path));
        matches.filter(is_meant).unwrap_or_else(|| vec![input.clone()])
    };
    inputs.iter().flat_map(expand).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn devices_are_told_from_files() {
        assert!(["NUL", "nul", r"\\.\NUL", r"\\.\pipe\left", "//./PIPE/left"].into_iter().all(names_device));
        assert!(!["null.264", r"C:\pipe\left", r"\\server\pipe", r"\\?\C:\left.y4m"].into_iter().any(names_device));
    }
}
