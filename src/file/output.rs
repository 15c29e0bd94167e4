//! Outputs that replace what was there only once they are whole.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{Temporary, is_windows_device};
use crate::error::Error;

/// A file that takes its name at [`commit`](Self::commit). Dropped before that, it leaves no trace.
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
pub struct OutputFile {
    path: PathBuf,
    sink: BufWriter<Box<dyn Write + Send>>,
    /// The temporary file and the name that it will take.
    rename: Option<(Temporary, PathBuf)>,
}

impl OutputFile {
    /// Starts the file at `path`, which must be none of `inputs`.
    pub fn create(path: impl AsRef<Path>, inputs: &[PathBuf]) -> Result<Self, Error> {
        Self::start(path.as_ref(), inputs).map_err(|error| error.in_file(path))
    }

    /// Creates, fills and commits a file.
    #[doc(hidden)]
    pub fn save(path: &Path, inputs: &[PathBuf], bytes: &[u8]) -> Result<(), Error> {
        let mut file = Self::create(path, inputs)?;
        file.append(bytes)?;
        file.commit()
    }

    /// Writes `bytes`, with an error that names the file.
    pub fn append(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.sink.write_all(bytes).map_err(|error| Error::at(&self.path, error))
    }

    /// Rewrites bytes that were appended earlier. It does nothing to a pipe, which has no way back.
    pub(crate) fn amend(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        let Some((temporary, _)) = &self.rename else { return Ok(()) };
        let mut amend = || {
            self.sink.flush()?;
            let mut file = File::options().write(true).open(temporary.path())?;
            file.seek(SeekFrom::Start(offset))?;
            file.write_all(bytes)
        };
        amend().map_err(|error| Error::at(&self.path, error))
    }

    /// Where there is room for what goes into the file: beside it, unless it is a pipe.
    pub(crate) fn folder(&self) -> PathBuf {
        self.rename
            .as_ref()
            .and_then(|(temporary, _)| temporary.path().parent())
            .map_or_else(std::env::temp_dir, Path::to_owned)
    }

    /// A hidden file in that folder, which goes when it is dropped.
    pub(crate) fn scratch(&self) -> io::Result<Temporary> {
        Ok(Temporary::file_in(&self.folder())?.1)
    }

    /// The name that the file will take.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether it is standard output, under any name.
    pub fn is_standard_output(&self) -> bool {
        ["-", "/dev/stdout"].iter().any(|name| self.path == Path::new(name))
    }

    /// Whether it waits under a temporary name, unlike a pipe or a device.
    pub(crate) fn is_renamed(&self) -> bool {
        self.rename.is_some()
    }

    /// Whether the file would replace an older one.
    pub fn replaces(&self) -> bool {
        self.rename.as_ref().is_some_and(|(_, target)| target.exists())
    }

    /// Has the file take a name like `out.partial.264` instead, so that it does not replace a whole one.
    pub fn mark_partial(&mut self) {
        let Some((_, target)) = &mut self.rename else { return };
        *target = partial_name(target);
        self.path.clone_from(target);
    }

    /// Writes out what is pending and lets go of the file, so that any number can wait for their names.
    pub(crate) fn close(&mut self) -> Result<(), Error> {
        self.sink.flush().map_err(|error| Error::at(&self.path, error))?;
        self.sink = BufWriter::with_capacity(0, Box::new(io::sink()));
        Ok(())
    }

    /// Gives the finished file its name.
    pub fn commit(self) -> Result<(), Error> {
        let Self { path, mut sink, rename } = self;
        sink.flush().map_err(|error| Error::at(&path, error))?;
        drop(sink);
        let Some((temporary, target)) = rename else { return Ok(()) };
        take_name(&temporary, &target).map_err(|error| Error::at(&path, error))
    }

    /// Commits all `files`, since one that is locked is no reason to lose the others. Returns the first error.
    pub fn commit_all(files: impl IntoIterator<Item = Self>) -> Result<(), Error> {
        let mut files = Vec::from_iter(files);
        files.iter_mut().try_for_each(|file| file.flush().map_err(|error| Error::at(&file.path, error)))?;
        let mut errors = files.into_iter().filter_map(|file| file.commit().err());
        let first = errors.next();
        errors.for_each(|error| tracing::warn!("{error}"));
        first.map_or(Ok(()), Err)
    }

    fn start(path: &Path, inputs: &[PathBuf]) -> Result<Self, Error> {
        let output = |sink, rename| Self { path: path.to_owned(), sink: BufWriter::new(sink), rename };
        if path == Path::new("-") {
            return Ok(output(Box::new(io::stdout()), None));
        }
        let direct = || Ok(output(Box::new(File::options().write(true).open(path)?), None));
        if is_windows_device(path) {
            return direct();
        }
        // Following links keeps a link to the output a link, and sees through other names for an input.
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let real =
            |input: &PathBuf| fs::canonicalize(if input == Path::new("-") { Path::new("/dev/stdin") } else { input });
        let is_target = |input: &PathBuf| !is_windows_device(input) && real(input).is_ok_and(|input| input == target);
        if target.is_file() && inputs.iter().any(is_target) {
            return Err(Error::mismatch("is also an input; choose another name for the output"));
        }
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            return direct();
        }
        let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let (file, temporary) = Temporary::file_in(folder)?;
        if let Some(metadata) = existing {
            // Some file systems have no permissions to keep.
            let _ = file.set_permissions(metadata.permissions());
        }
        Ok(output(Box::new(file), Some((temporary, target))))
    }
}

/// A name like `out.partial.264` for `out.264`.
pub fn partial_name(whole: &Path) -> PathBuf {
    marked(whole, "partial")
}

fn marked(target: &Path, mark: &str) -> PathBuf {
    let name = target.file_name().unwrap_or_default().to_string_lossy();
    let at = name.rfind(".depth.").or(name.rfind('.')).unwrap_or(name.len());
    target.with_file_name(format!("{}.{mark}{}", &name[..at], &name[at..]))
}

/// Windows replaces no file that is open. A virus scanner soon lets go; a player does not, and then the work is kept under
/// another name.
fn take_name(temporary: &Temporary, target: &Path) -> Result<(), Error> {
    let mut retries = if cfg!(windows) { 20 } else { 0 };
    let error = loop {
        let Err(error) = temporary.rename(target) else { return Ok(()) };
        if retries == 0 {
            break error;
        }
        retries -= 1;
        std::thread::sleep(Duration::from_millis(100));
    };
    let marks = (1..100).map(|number| if number == 1 { "new".into() } else { format!("new{number}") });
    let spare = marks.map(|mark| marked(target, &mark)).find(|spare| spare.symlink_metadata().is_err());
    Err(match spare.filter(|spare| temporary.rename(spare).is_ok()) {
        Some(spare) => Error::mismatch(format!("cannot be replaced ({error}); the new file is {}", spare.display())),
        None => error.into(),
    })
}

impl std::fmt::Debug for OutputFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("OutputFile").field(&self.path).finish()
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.sink.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_file_that_cannot_take_its_name_does_not_cost_the_others_theirs() {
        let folder = tempfile::tempdir().unwrap();
        let files = ["a", "b", "c"].map(|name| OutputFile::create(&folder.path().join(name), &[]).unwrap());
        fs::create_dir(folder.path().join("b")).unwrap();
        assert!(OutputFile::commit_all(files).unwrap_err().to_string().ends_with("b.new"));
        assert!(["a", "b.new", "c"].iter().all(|name| folder.path().join(name).is_file()));
    }

    #[test]
    fn an_old_file_survives_until_the_new_one_is_whole() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        OutputFile::save(&path, &[], b"old").unwrap();
        let mut abandoned = OutputFile::create(&path, &[]).unwrap();
        abandoned.append(&[0; 100_000]).unwrap();
        drop(abandoned);
        assert_eq!(fs::read(&path).unwrap(), b"old");
        OutputFile::save(&path, &[], b"new").unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_file_whose_name_cannot_be_had_is_kept_under_another() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        fs::write(at("out.new.mkv"), b"earlier").unwrap();
        let mut file = OutputFile::create(&at("out.mkv"), &[]).unwrap();
        file.append(b"hours of work").unwrap();
        fs::create_dir(at("out.mkv")).unwrap();
        let message = file.commit().unwrap_err().to_string();
        assert!(message.contains("cannot be replaced") && message.ends_with("out.new2.mkv"), "{message}");
        assert_eq!(fs::read(at("out.new2.mkv")).unwrap(), b"hours of work");
        assert_eq!(fs::read(at("out.new.mkv")).unwrap(), b"earlier");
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
