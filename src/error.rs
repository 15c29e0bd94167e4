//! The one error type of everything that deals with files.

use std::fmt::{self, Display};
use std::io;
use std::path::{Path, PathBuf};

/// Why a job cannot be done. It prints as a message for the user, which names the file and the cause.
///
/// A message names a setting as `` `fps=` ``, or with a value as `` `shortest=true` ``.
///
/// ```
/// use polyview::{ErrorKind, Reader};
///
/// let error = Reader::open("nowhere.mkv").unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Io(std::io::ErrorKind::NotFound));
/// assert!(error.to_string().starts_with("nowhere.mkv: "));
/// ```
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    path: Option<PathBuf>,
    message: String,
    os_error: Option<i32>,
    is_truncation: bool,
}

/// What kind of thing has gone wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The call was wrong: a setting is out of range, or contradicts another or the input.
    Usage,
    /// The operating system refused, or a connection failed.
    Io(io::ErrorKind),
    /// The input breaks its format's rules, or ends too early.
    Malformed,
    /// The input is valid, but its kind or its size is not supported.
    Unsupported,
    /// The input needs more memory, or has more of something, than the decoder allows.
    Limit,
    /// Files or views do not go with one another, or with what was asked of them.
    Mismatch,
    /// The backend that was asked for is not available.
    Backend,
    /// The operating system would not start threads.
    Threads,
    /// The caller has asked for the work to stop.
    Interrupted,
    /// A worker thread has panicked, which is a bug in polyview.
    Internal,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, path: None, message: message.to_string(), os_error: None, is_truncation: false }
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn malformed(message: impl Display) -> Self {
        Self::new(ErrorKind::Malformed, message)
    }

    pub(crate) fn unsupported(message: impl Display) -> Self {
        Self::new(ErrorKind::Unsupported, message)
    }

    pub(crate) fn mismatch(message: impl Display) -> Self {
        Self::new(ErrorKind::Mismatch, message)
    }

    /// The error for an input that ends too early. What comes before that end is intact.
    pub(crate) fn truncated(message: impl Display) -> Self {
        Self { is_truncation: true, ..Self::malformed(message) }
    }

    /// The error for the file at `path`, because of `cause`.
    pub(crate) fn at(path: impl AsRef<Path>, cause: impl Into<Self>) -> Self {
        cause.into().in_file(path)
    }

    /// Changes the kind to [`ErrorKind::Usage`].
    pub(crate) fn into_usage(self) -> Self {
        Self { kind: ErrorKind::Usage, ..self }
    }

    /// Adds a line to the message.
    pub(crate) fn with_note(self, note: impl Display) -> Self {
        Self { message: format!("{}\n  {note}", self.message), ..self }
    }

    /// Adds a line that names the `files` in which the work so far is kept, if there are any.
    pub(crate) fn with_kept(self, files: &[PathBuf]) -> Self {
        if files.is_empty() {
            self
        } else {
            self.with_note(format!("the work so far is kept in {}", list_files(files)))
        }
    }

    /// Whether the error was made by [`truncated`](Self::truncated).
    pub(crate) fn is_truncation(&self) -> bool {
        self.is_truncation
    }

    /// The message without the file's name.
    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    /// The kind of fault. Unlike the wording of the message, it is stable.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The file at fault, if there is one.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// The operating system's error number, as in [`io::Error::raw_os_error`].
    pub fn raw_os_error(&self) -> Option<i32> {
        self.os_error
    }

    /// Names the file at `path` as the one at fault, unless the error already names a file.
    #[must_use]
    pub fn in_file(mut self, path: impl AsRef<Path>) -> Self {
        self.path.get_or_insert_with(|| path.as_ref().to_owned());
        self
    }
}

/// Lists the names of `files` for a message, or the first few of them.
pub fn list_files(files: &[PathBuf]) -> String {
    const MAX_LISTED: usize = 8;
    let mut names = Vec::from_iter(files.iter().take(MAX_LISTED).map(|file| file.display().to_string()));
    names.extend((files.len() > MAX_LISTED).then(|| format!("and {} more", files.len() - MAX_LISTED)));
    names.join(", ")
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.path {
            Some(path) => write!(f, "{}: {}", path.display(), self.message),
            None => f.write_str(&self.message),
        }
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self { os_error: error.raw_os_error(), ..Self::new(ErrorKind::Io(error.kind()), error) }
    }
}
