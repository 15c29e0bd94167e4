//! Output files. Each is written under a partial name, and replaces an older file only once it is complete.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{Temporary, is_windows_device, refuse_url};
use crate::error::Error;

/// A file that is written as `out.partial.mkv`, and becomes `out.mkv` at [`commit`](Self::commit). It is removed if it is
/// dropped before that.
///
/// The partial name never replaces a file: if it is taken, `out.partial-2.mkv` is used, and so on. Standard output
/// (`-`), pipes and devices are written directly.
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
pub struct OutputFile {
    path: PathBuf,
    sink: BufWriter<Box<dyn Write + Send>>,
    /// `None` for a pipe or a device.
    partial: Option<Partial>,
    /// The number of bytes written.
    length: u64,
    /// The length at the last checkpoint.
    usable_length: u64,
    has_failed: bool,
}

struct Partial {
    file: Temporary,
    /// The number in the partial name, from 1.
    number: u32,
    /// The final name, with links resolved.
    target: PathBuf,
}

impl OutputFile {
    /// Starts the file at `path`, which must be none of `inputs`.
    pub fn create(path: impl AsRef<Path>, inputs: &[PathBuf]) -> Result<Self, Error> {
        Self::start(path.as_ref(), inputs, 1).map_err(|error| error.in_file(path))
    }

    /// Starts a file that readers find by its name beside this one, and so gets the same number in its partial name.
    pub(crate) fn create_companion(&self, path: &Path, inputs: &[PathBuf]) -> Result<Self, Error> {
        let number = self.partial.as_ref().map_or(1, |partial| partial.number);
        Self::start(path, inputs, number).map_err(|error| error.in_file(path))
    }

    /// Creates, fills and commits a file.
    pub fn save(path: &Path, inputs: &[PathBuf], bytes: &[u8]) -> Result<(), Error> {
        let mut file = Self::create(path, inputs)?;
        file.append(bytes)?;
        file.commit()
    }

    fn start(path: &Path, inputs: &[PathBuf], first_number: u32) -> Result<Self, Error> {
        let output = |sink, partial| {
            let sink = BufWriter::new(sink);
            Self { path: path.to_owned(), sink, partial, length: 0, usable_length: 0, has_failed: false }
        };
        let open = || File::options().write(true).open(path);
        if path == Path::new("-") {
            return Ok(output(Box::new(io::stdout()), None));
        } else if is_windows_device(path) {
            return Ok(output(Box::new(open()?), None));
        }
        refuse_url(path)?;
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            let mut device = open()?;
            // An empty write finds a device that accepts nothing before any work is done.
            _ = device.write(&[])?;
            return Ok(output(Box::new(device), None));
        }
        // Resolving links keeps a link to the output a link, and sees through other names for an input.
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let real =
            |input: &PathBuf| fs::canonicalize(if input == Path::new("-") { Path::new("/dev/stdin") } else { input });
        let is_target = |input: &PathBuf| !is_windows_device(input) && real(input).is_ok_and(|input| input == target);
        if existing.is_some() && inputs.iter().any(is_target) {
            return Err(Error::mismatch("is also an input; choose another name for the output"));
        }
        let target = if path.is_symlink() { target } else { path.to_owned() };
        let (file, partial) = Partial::create(target, first_number)?;
        Ok(output(Box::new(file), Some(partial)))
    }

    /// The name that the file will take.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The name that the file has until it is committed; `None` for a pipe or a device.
    pub fn partial_path(&self) -> Option<&Path> {
        Some(self.partial.as_ref()?.file.path())
    }

    /// Whether the file is standard output, under any name.
    pub fn is_standard_output(&self) -> bool {
        ["-", "/dev/stdout"].iter().any(|name| self.path == Path::new(name))
    }

    /// Whether committing the file would replace an older one.
    pub fn replaces(&self) -> bool {
        self.partial.as_ref().is_some_and(|partial| partial.target.exists())
    }

    /// A folder with room for the file's temporary data: its own, unless it is a pipe.
    pub(crate) fn folder(&self) -> PathBuf {
        self.partial_path().and_then(Path::parent).map_or_else(std::env::temp_dir, |own| Path::new(".").join(own))
    }

    /// Creates a hidden temporary file in [`folder`](Self::folder).
    pub(crate) fn scratch(&self) -> io::Result<Temporary> {
        Temporary::hidden_in(&self.folder())
    }

    /// Writes `bytes`. An error names the file.
    pub fn append(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.write_all(bytes).map_err(|error| Error::at(&self.path, error))
    }

    /// Declares that the bytes so far are usable alone. They then survive a signal, a crash or a later write error.
    pub(crate) fn checkpoint(&mut self) -> Result<(), Error> {
        self.flush().map_err(|error| Error::at(&self.path, error))?;
        self.partial.iter().for_each(|partial| partial.file.unlist());
        self.usable_length = self.length;
        Ok(())
    }

    /// Overwrites bytes that were appended earlier. It does nothing to a pipe.
    pub(crate) fn amend(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        self.checkpoint()?;
        let amend = |path: &Path| {
            let mut file = File::options().write(true).open(path)?;
            file.seek(SeekFrom::Start(offset))?;
            file.write_all(bytes)
        };
        self.partial_path().map_or(Ok(()), amend).map_err(|error| Error::at(&self.path, error))
    }

    /// Replaces the content with what `write` writes, and closes the file. The old content stays until the new one is
    /// complete, so `write` may read it, and a failure loses nothing. A pipe is simply written to.
    pub(crate) fn rewrite(&mut self, write: impl FnOnce(&mut dyn Write) -> Result<(), Error>) -> Result<(), Error> {
        let Some(old) = &self.partial else { return write(self) };
        let (file, mut new) = Partial::create(old.target.clone(), old.number)?;
        let (mut sink, name) = (BufWriter::new(file), old.file.path().to_owned());
        write(&mut sink)?;
        self.length = sink.stream_position()?;
        drop(sink);
        self.close()?;
        rename(&mut new.file, &name)?;
        self.checkpoint()
    }

    /// Flushes and closes the file, so that any number of them can wait to be committed.
    pub(crate) fn close(&mut self) -> Result<(), Error> {
        let flushed = self.flush().map_err(|error| Error::at(&self.path, error));
        self.sink = BufWriter::with_capacity(0, Box::new(io::sink()));
        flushed
    }

    /// Leaves an incomplete file under its partial name, and returns that. After a write error, the file is cut back to
    /// its last usable length. Returns `None` for a pipe, and for an empty file, which is removed.
    pub fn keep(mut self) -> Option<PathBuf> {
        let length = if self.close().is_ok() && !self.has_failed { self.length } else { self.usable_length };
        let path = self.partial.filter(|_| length > 0)?.file.keep();
        _ = File::options().write(true).open(&path).and_then(|file| file.set_len(length));
        Some(path)
    }

    /// [Keeps](Self::keep) all `files`, and returns the names of those that hold anything.
    pub fn keep_all(files: impl IntoIterator<Item = Self>) -> Vec<PathBuf> {
        files.into_iter().filter_map(Self::keep).collect()
    }

    /// Gives the complete file its final name. If that fails, the error names the file that is kept.
    pub fn commit(self) -> Result<(), Error> {
        Self::commit_all([self])
    }

    /// Commits `files` in order. If one cannot be flushed, none replaces an older file. One that cannot be renamed
    /// does not stop the others.
    pub fn commit_all(files: impl IntoIterator<Item = Self>) -> Result<(), Error> {
        let mut files = Vec::from_iter(files);
        let mut outcome = files.iter_mut().try_for_each(Self::close);
        if outcome.is_ok() {
            files.retain_mut(|Self { path, partial, .. }| {
                let failure = partial.as_mut().and_then(|partial| rename(&mut partial.file, &partial.target).err());
                let failure = failure.map(|error| Error::mismatch(format!("cannot be replaced ({error})")));
                failure.map(|error| outcome = outcome.clone().and(Err(error.in_file(path)))).is_some()
            });
        }
        outcome.map_err(|error| error.with_kept(&Self::keep_all(files)))
    }
}

impl Partial {
    /// Creates a file under the first free partial name for `target`, from `number` on.
    fn create(target: PathBuf, mut number: u32) -> io::Result<(File, Self)> {
        loop {
            match Temporary::file(&partial_name(&target, number)) {
                // Windows refuses the name of a folder with another kind of error.
                Err(_) if partial_name(&target, number).symlink_metadata().is_ok() => number += 1,
                created => {
                    let (handle, file) = created?;
                    // Some file systems have no permissions to keep.
                    _ = fs::metadata(&target).and_then(|older| handle.set_permissions(writable(older.permissions())));
                    return Ok((handle, Self { file, number, target }));
                }
            }
        }
    }
}

/// `permissions`, with the owner's right to write, which amending and truncating need.
fn writable(mut permissions: fs::Permissions) -> fs::Permissions {
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        permissions.set_mode(permissions.mode() | 0o600);
    }
    #[cfg(not(unix))]
    #[expect(clippy::permissions_set_readonly_false, reason = "the lint is about Unix")]
    permissions.set_readonly(false);
    permissions
}

/// A name like `out.partial.264`, `out.partial-2.264` or `out.partial.depth.264`.
fn partial_name(target: &Path, number: u32) -> PathBuf {
    /// File systems allow names of 255 bytes, and the mark and the extension need room.
    const MAX_STEM_BYTES: usize = 220;
    let name = target.file_name().unwrap_or_default().to_string_lossy();
    let (stem, extension) = name.split_at(name.rfind(".depth.").or(name.rfind('.')).unwrap_or(name.len()));
    let suffix = if number > 1 { format!("-{number}") } else { String::new() };
    target.with_file_name(format!("{}.partial{suffix}{extension}", &stem[..stem.floor_char_boundary(MAX_STEM_BYTES)]))
}

/// Renames `file`. Windows cannot replace a file that is open, but a virus scanner soon closes it, so it is retried there.
fn rename(file: &mut Temporary, target: &Path) -> io::Result<()> {
    let mut retries = if cfg!(windows) { 20 } else { 0 };
    loop {
        match file.rename(target) {
            Err(_) if retries > 0 => retries -= 1,
            outcome => return outcome,
        }
        std::thread::sleep(Duration::from_millis(100));
    }
}

impl std::fmt::Debug for OutputFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("OutputFile").field(&self.path).finish()
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.sink.write(bytes);
        self.has_failed |= written.as_ref().is_err_and(|error| error.kind() != io::ErrorKind::Interrupted);
        written.inspect(|&count| self.length += count as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush().inspect_err(|_| self.has_failed = true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holding(path: PathBuf, bytes: &[u8]) -> OutputFile {
        let mut file = OutputFile::create(path, &[]).unwrap();
        file.append(bytes).unwrap();
        file
    }

    #[test]
    fn a_file_that_cannot_be_renamed_is_kept_and_does_not_stop_the_others() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        fs::write(at("b.partial.mkv"), b"earlier").unwrap();
        let files = ["a", "b.mkv", "c"].map(|name| holding(at(name), b"hours of work"));
        fs::create_dir(at("b.mkv")).unwrap();
        let message = OutputFile::commit_all(files).unwrap_err().to_string();
        assert!(message.contains("cannot be replaced") && message.ends_with("b.partial-2.mkv"), "{message}");
        assert!(["a", "b.partial-2.mkv", "c"].iter().all(|name| fs::read(at(name)).unwrap() == b"hours of work"));
        assert_eq!(fs::read(at("b.partial.mkv")).unwrap(), b"earlier");
    }

    #[test]
    fn an_old_file_survives_until_the_new_one_is_complete() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("n".repeat(255));
        OutputFile::save(&path, &[], b"old").unwrap();
        drop(holding(path.clone(), &[0; 100_000]));
        assert_eq!(fs::read(&path).unwrap(), b"old");
        OutputFile::save(&path, &[], b"new").unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_failed_rewrite_leaves_the_old_content() {
        let folder = tempfile::tempdir().unwrap();
        let mut file = holding(folder.path().join("out.mp4"), b"fragments");
        assert!(file.rewrite(|sink| Ok(sink.write_all(b"index")?).and(Err(Error::mismatch("full")))).is_err());
        assert_eq!(fs::read(file.keep().unwrap()).unwrap(), b"fragments");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn inputs_and_folders_are_not_overwritten() {
        let folder = tempfile::tempdir().unwrap();
        let inputs = [folder.path().join("in")];
        fs::write(&inputs[0], b"precious").unwrap();
        fs::create_dir(folder.path().join("sub")).unwrap();
        let refusal = OutputFile::save(&folder.path().join("sub/../in"), &inputs, b"").unwrap_err();
        assert!(refusal.to_string().contains("is also an input"));
        assert!(OutputFile::create(folder.path(), &[]).is_err());
    }
}
