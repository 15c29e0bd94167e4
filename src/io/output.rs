//! Outputs that replace what was there only once they are whole.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::TempPath;

use super::{FileError, Problem, Y4mWriter, is_windows_device};
use crate::picture::{Picture, VideoFormat};

/// A file that takes its name at [`commit`](Self::commit). Dropped before that, it leaves no trace.
///
/// Standard output (`-`), pipes and devices cannot be renamed, and are written directly.
pub struct OutputFile {
    path: PathBuf,
    sink: BufWriter<Box<dyn Write + Send>>,
    /// The temporary file and the name that it will take.
    rename: Option<(TempPath, PathBuf)>,
}

impl OutputFile {
    /// Starts the file at `path`, which must be none of `inputs`.
    pub fn create(path: &Path, inputs: &[PathBuf]) -> Result<Self, FileError> {
        Self::start(path, inputs).map_err(|problem| FileError::new(path, problem))
    }

    /// Creates, fills and commits a file.
    pub fn save(path: &Path, inputs: &[PathBuf], bytes: &[u8]) -> Result<(), FileError> {
        let mut file = Self::create(path, inputs)?;
        file.append(bytes)?;
        file.commit()
    }

    /// Writes `bytes`, with an error that names the file.
    pub fn append(&mut self, bytes: &[u8]) -> Result<(), FileError> {
        self.sink.write_all(bytes).map_err(|error| FileError::new(&self.path, error))
    }

    /// Rewrites bytes that were appended earlier. It does nothing to a pipe, which has no way back.
    pub fn amend(&mut self, offset: u64, bytes: &[u8]) -> Result<(), FileError> {
        let Some((temporary, _)) = &self.rename else { return Ok(()) };
        let mut amend = || {
            self.sink.flush()?;
            let mut file = File::options().write(true).open(temporary)?;
            file.seek(SeekFrom::Start(offset))?;
            file.write_all(bytes)
        };
        amend().map_err(|error| FileError::new(&self.path, error))
    }

    /// The name that the file will take.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether it is standard output, under any name.
    pub fn is_standard_output(&self) -> bool {
        ["-", "/dev/stdout"].iter().any(|name| self.path == Path::new(name))
    }

    /// Whether the file would replace an older one.
    pub fn replaces(&self) -> bool {
        self.rename.as_ref().is_some_and(|(_, target)| target.exists())
    }

    /// Has the file take a name like `out.partial.264` instead, so that it does not replace a whole one.
    pub fn mark_partial(&mut self) {
        let Some((_, target)) = &mut self.rename else { return };
        *target = marked(target, "partial");
        self.path.clone_from(target);
    }

    /// Gives the finished file its name.
    pub fn commit(self) -> Result<(), FileError> {
        let Self { path, mut sink, rename } = self;
        sink.flush().map_err(|error| FileError::new(&path, error))?;
        drop(sink);
        let Some((temporary, target)) = rename else { return Ok(()) };
        take_name(temporary, &target).map_err(|problem| FileError::new(&path, problem))
    }

    /// Commits all `files`, since one that is locked is no reason to lose the others. Returns the first error.
    pub fn commit_all(files: impl IntoIterator<Item = Self>) -> Result<(), FileError> {
        let mut errors = files.into_iter().filter_map(|file| file.commit().err());
        let first = errors.next();
        errors.for_each(|error| tracing::warn!("{error}"));
        first.map_or(Ok(()), Err)
    }

    fn start(path: &Path, inputs: &[PathBuf]) -> Result<Self, Problem> {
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
            return Err(Problem::IsInput);
        }
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            return direct();
        }
        let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        // Opened by us, since `tempfile` would make it unreadable to everyone else.
        let create = |path: &Path| File::create_new(path);
        let (file, temporary) = tempfile::Builder::new().prefix(".polyview-").make_in(folder, create)?.into_parts();
        if let Some(metadata) = existing {
            // Some file systems have no permissions to keep.
            let _ = file.set_permissions(metadata.permissions());
        }
        Ok(output(Box::new(file), Some((temporary, target))))
    }
}

/// A name like `out.partial.264` for `out.264`.
fn marked(target: &Path, mark: &str) -> PathBuf {
    let name = target.file_name().unwrap_or_default().to_string_lossy();
    let at = name.rfind(".depth.").or(name.rfind('.')).unwrap_or(name.len());
    target.with_file_name(format!("{}.{mark}{}", &name[..at], &name[at..]))
}

/// Windows replaces no file that is open. A virus scanner soon lets go; a player does not, and then the work is kept under
/// another name.
fn take_name(mut temporary: TempPath, target: &Path) -> Result<(), Problem> {
    let mut retries = if cfg!(windows) { 20 } else { 0 };
    let error = loop {
        let Err(failure) = temporary.persist(target) else { return Ok(()) };
        temporary = failure.path;
        if retries == 0 {
            break failure.error;
        }
        retries -= 1;
        std::thread::sleep(Duration::from_millis(100));
    };
    let marks = (1..100).map(|number| if number == 1 { "new".into() } else { format!("new{number}") });
    let spare = marks.map(|mark| marked(target, &mark)).find(|spare| !spare.exists());
    Err(match spare.filter(|spare| temporary.persist_noclobber(spare).is_ok()) {
        Some(spare) => Problem::Mismatch(format!("cannot be replaced ({error}); the new file is {}", spare.display())),
        None => error.into(),
    })
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.sink.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

/// Numbered Y4M files in a folder, such as `view0.y4m`, `view1.y4m` and so on. Each starts with its first picture.
pub struct VideoFiles {
    folder: PathBuf,
    stem: &'static str,
    inputs: Vec<PathBuf>,
    writers: Vec<Option<Y4mWriter<OutputFile>>>,
}

impl VideoFiles {
    /// Prepares files named `stem` and a number in `folder`, which is created if need be. None may be one of `inputs`.
    pub fn create(folder: &Path, stem: &'static str, inputs: &[PathBuf]) -> Result<Self, FileError> {
        fs::create_dir_all(folder).map_err(|error| FileError::new(folder, error))?;
        Ok(Self { folder: folder.to_owned(), stem, inputs: inputs.to_vec(), writers: Vec::new() })
    }

    /// The name of file `index`, without the folder.
    pub fn name(&self, index: usize) -> PathBuf {
        format!("{}{index}.y4m", self.stem).into()
    }

    /// Appends `picture` to file `index`. The `format` that comes with its first picture makes the header.
    pub fn write(&mut self, index: usize, format: &VideoFormat, picture: &Picture) -> Result<(), FileError> {
        let path = self.folder.join(self.name(index));
        let blame = |error| FileError::new(&path, error);
        if self.writers.len() <= index {
            self.writers.resize_with(index + 1, || None);
        }
        let writer = match &mut self.writers[index] {
            Some(writer) => writer,
            none => none.insert(Y4mWriter::new(OutputFile::create(&path, &self.inputs)?, format).map_err(blame)?),
        };
        writer.write(picture).map_err(blame)
    }

    /// Gives all files their names.
    pub fn commit(self) -> Result<(), FileError> {
        OutputFile::commit_all(self.writers.into_iter().flatten().map(Y4mWriter::into_sink))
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
        assert!(matches!(refusal.problem, Problem::IsInput));
        assert!(OutputFile::create(folder.path(), &[]).is_err());
    }
}
