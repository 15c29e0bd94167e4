//! Files that appear whole or not at all.

use std::fmt;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::Error;
use crate::io;

/// A file that takes its name only at [`commit`](Self::commit). Dropped before that, it leaves no trace, and an older
/// file of that name is unharmed.
///
/// Standard output (`-`), pipes and devices cannot be renamed, and are written directly.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("notes.txt");
/// let mut file = polyview::OutputFile::create(&path, &[])?;
/// file.append(b"take 3")?;
/// assert!(!path.exists());
/// file.commit()?;
/// assert!(path.exists());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct OutputFile(pub(super) io::OutputFile);

impl OutputFile {
    /// Starts the file at `path`, which must be none of `inputs` under any name.
    pub fn create(path: impl AsRef<Path>, inputs: &[PathBuf]) -> Result<Self, Error> {
        Ok(Self(io::OutputFile::create(path.as_ref(), inputs)?))
    }

    /// Adds `bytes` at the end.
    pub fn append(&mut self, bytes: &[u8]) -> Result<(), Error> {
        Ok(self.0.append(bytes)?)
    }

    /// The name that it will take.
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// Whether it is standard output, under any name.
    pub fn is_standard_output(&self) -> bool {
        self.0.is_standard_output()
    }

    /// Whether it would replace an older file.
    pub fn replaces(&self) -> bool {
        self.0.replaces()
    }

    /// Has it take a name like `out.partial.mkv` instead, so that it does not replace a whole one.
    pub fn mark_partial(&mut self) {
        self.0.mark_partial();
    }

    /// Gives it its name.
    pub fn commit(self) -> Result<(), Error> {
        Ok(self.0.commit()?)
    }

    /// Gives all `files` their names, in their order. A full disk shows before any has its name; after that, one that
    /// cannot take its name does not cost the others theirs.
    pub fn commit_all(files: impl IntoIterator<Item = Self>) -> Result<(), Error> {
        let mut files = Vec::from_iter(files.into_iter().map(|file| file.0));
        files.iter_mut().try_for_each(|file| file.flush().map_err(|error| Error::io(file.path(), error)))?;
        Ok(io::OutputFile::commit_all(files)?)
    }
}

impl fmt::Debug for OutputFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OutputFile").field(&self.path()).finish()
    }
}
