//! Which pictures a folder or a pattern names, and in what order.

use std::cmp::Ordering;
use std::path::{Path, PathBuf};

use crate::io::{Problem, has_extension, is_windows_device};

/// The pictures of a folder, a glob or a pattern like `%04d`, in natural order; `None` if `path` is none of these.
pub fn list(path: &Path) -> Result<Option<Vec<PathBuf>>, Problem> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let folder = path.parent().unwrap_or(Path::new(""));
    let mut files = if is_windows_device(path) {
        return Ok(None);
    } else if path.is_dir() {
        entries(path, |name| has_extension(name.as_ref(), &["png", "jpg", "jpeg"]))?
    } else if path.exists() {
        return Ok(None);
    } else if let Some(pattern) = Numbered::parse(&name) {
        pattern.without_gaps(entries(folder, |name| pattern.number(name).is_some())?)?
    } else if path.to_string_lossy().contains(['*', '?']) || name.contains('[') {
        matches(path)?.into_iter().filter(|file| file.is_file()).collect()
    } else {
        return Ok(None);
    };
    if files.is_empty() {
        let what = if path.is_dir() { "is a folder without PNG or JPEG pictures" } else { "matches no file" };
        return Err(Problem::Mismatch(what.into()));
    }
    files.sort_by(|a, b| natural_order(&a.to_string_lossy(), &b.to_string_lossy()));
    Ok(Some(files))
}

/// Hidden files are left out, since macOS puts a `._` twin beside each picture.
fn entries(folder: &Path, wanted: impl Fn(&str) -> bool) -> Result<Vec<PathBuf>, Problem> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(Path::new(".").join(folder))? {
        let name = entry?.file_name();
        let text = name.to_string_lossy();
        files.extend((!text.starts_with('.') && wanted(&text)).then(|| folder.join(&name)));
    }
    Ok(files)
}

/// The files and folders that the glob `path` matches, but for hidden ones, in natural order.
pub fn matches(path: &Path) -> Result<Vec<PathBuf>, Problem> {
    // A folder that exists is meant literally, whatever brackets its name has.
    let folder = path.ancestors().find(|folder| folder.is_dir()).unwrap_or(Path::new(""));
    let escaped = PathBuf::from(glob::Pattern::escape(&folder.to_string_lossy()));
    let pattern = escaped.join(path.strip_prefix(folder).unwrap_or(path));
    let options = glob::MatchOptions { case_sensitive: false, ..glob::MatchOptions::new() };
    let matches = glob::glob_with(&pattern.to_string_lossy(), options)
        .map_err(|error| Problem::Malformed(format!("is not a valid pattern: {}", error.msg)))?;
    let mut files = matches.collect::<Result<Vec<_>, _>>().map_err(std::io::Error::from)?;
    files.retain(|file| !file.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b"."));
    files.sort_by(|a, b| natural_order(&a.to_string_lossy(), &b.to_string_lossy()));
    Ok(files)
}

/// A name with `%d` or `%04d` in it.
struct Numbered<'a> {
    before: &'a str,
    digits: usize,
    after: &'a str,
}

impl<'a> Numbered<'a> {
    fn parse(name: &'a str) -> Option<Self> {
        let (before, rest) = name.rsplit_once('%')?;
        let (digits, after) = rest.split_once('d')?;
        let digits = if digits.is_empty() { 0 } else { digits.parse::<u8>().ok()?.into() };
        Some(Self { before, digits, after })
    }

    fn number(&self, name: &str) -> Option<u64> {
        let rest = name.strip_prefix(self.before)?;
        let (text, after) = rest.split_at_checked(rest.len().checked_sub(self.after.len())?)?;
        let number: u64 = text.parse().ok()?;
        (after.eq_ignore_ascii_case(self.after) && format!("{number:0width$}", width = self.digits) == text)
            .then_some(number)
    }

    /// A missing picture would put one view out of step with the others.
    fn without_gaps(&self, files: Vec<PathBuf>) -> Result<Vec<PathBuf>, Problem> {
        let mut numbers: Vec<u64> = files.iter().filter_map(|file| self.number(file.file_name()?.to_str()?)).collect();
        numbers.sort_unstable();
        match numbers.windows(2).find(|pair| pair[1] - pair[0] > 1) {
            Some(pair) => Err(Problem::Mismatch(format!(
                "picture {} is missing; to take the pictures that there are, name them with * instead",
                pair[0] + 1
            ))),
            None => Ok(files),
        }
    }
}

/// The order in which `frame9` comes before `Frame10`.
pub fn natural_order(a: &str, b: &str) -> Ordering {
    fn runs(text: &str) -> impl Iterator<Item = (usize, Vec<u8>)> {
        text.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(|run| {
            let significant = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            if run[0].is_ascii_digit() {
                (significant.len(), significant.to_vec())
            } else {
                (usize::MAX, run.to_ascii_lowercase())
            }
        })
    }
    runs(a).cmp(runs(b)).then_with(|| a.cmp(b))
}
