//! The one error of everything that deals with files.

use std::fmt::{self, Display};
use std::io;
use std::path::{Path, PathBuf};

use crate::decoder::DecodeError;
use crate::distributed;
use crate::encoder::EncodeError;
use crate::geometry::GeometryError;
use crate::io::{FileError, Problem};
use crate::kernels::BackendError;

/// Why a job cannot be done. It prints as a message for the user, which names the file and the cause.
///
/// Where that message advises an option of the command, such as `--shortest`, the setting has the same name.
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
    /// The input is valid, but of a kind or a size that is not taken.
    Unsupported,
    /// The input needs more memory, or has more of something, than the decoder allows.
    Limit,
    /// Files or views do not go with one another, or with what was asked of them.
    Mismatch,
    /// The backend that was asked for is not to be had.
    Backend,
    /// The operating system would not start threads.
    Threads,
    /// The caller has asked for the work to stop.
    Interrupted,
    /// A worker thread has panicked, which is a bug in polyview.
    Internal,
}

impl Error {
    pub(super) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, path: None, message: message.to_string(), os_error: None }
    }

    pub(super) fn usage(message: impl Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(super) fn mismatch(message: impl Display) -> Self {
        Self::new(ErrorKind::Mismatch, message)
    }

    pub(super) fn io(path: &Path, error: io::Error) -> Self {
        FileError::new(path, error).into()
    }

    /// The same error, as the caller's fault.
    pub(super) fn into_usage(self) -> Self {
        Self { kind: ErrorKind::Usage, ..self }
    }

    /// The kind of fault. Unlike the wording of the message, it is stable.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The file at fault, if there is one.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// The operating system's number for its refusal, as in [`io::Error::raw_os_error`].
    pub fn raw_os_error(&self) -> Option<i32> {
        self.os_error
    }

    /// Blames the file at `path`, unless another is blamed already. A frame does not know which file it is from.
    #[must_use]
    pub fn in_file(mut self, path: impl AsRef<Path>) -> Self {
        self.path.get_or_insert_with(|| path.as_ref().to_owned());
        self
    }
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

#[doc(hidden)]
impl From<FileError> for Error {
    fn from(FileError { path, problem }: FileError) -> Self {
        let kind = match &problem {
            Problem::System(error) => ErrorKind::Io(error.kind()),
            Problem::Malformed(_) | Problem::CutOff { .. } | Problem::Incomplete(_) => ErrorKind::Malformed,
            Problem::Unsupported(_) => ErrorKind::Unsupported,
            Problem::Mismatch(_) | Problem::IsInput => ErrorKind::Mismatch,
            Problem::Decode(error) => kind_of(error),
        };
        let os_error = if let Problem::System(error) = &problem { error.raw_os_error() } else { None };
        Self { os_error, ..Self::new(kind, problem).in_file(path) }
    }
}

fn kind_of(error: &DecodeError) -> ErrorKind {
    match error {
        DecodeError::Unsupported(_) => ErrorKind::Unsupported,
        DecodeError::Limit(_) => ErrorKind::Limit,
        DecodeError::Corrupt(_) | DecodeError::Depth(_) => ErrorKind::Malformed,
        DecodeError::NoSuchView { .. } => ErrorKind::Usage,
        DecodeError::NoDepth => ErrorKind::Mismatch,
        DecodeError::Backend(_) => ErrorKind::Backend,
        DecodeError::Internal(_) => ErrorKind::Internal,
    }
}

impl From<DecodeError> for Error {
    fn from(error: DecodeError) -> Self {
        Self::new(kind_of(&error), error)
    }
}

impl From<EncodeError> for Error {
    fn from(error: EncodeError) -> Self {
        let kind = match error {
            EncodeError::Settings(_) | EncodeError::Finished => ErrorKind::Usage,
            EncodeError::Backend(_) => ErrorKind::Backend,
            EncodeError::Threads(_) => ErrorKind::Threads,
            EncodeError::Internal(_) => ErrorKind::Internal,
            _ => ErrorKind::Mismatch,
        };
        Self::new(kind, error)
    }
}

impl From<BackendError> for Error {
    fn from(error: BackendError) -> Self {
        Self::new(ErrorKind::Backend, error)
    }
}

impl From<GeometryError> for Error {
    fn from(error: GeometryError) -> Self {
        Self::mismatch(error)
    }
}

#[doc(hidden)]
impl From<distributed::Error> for Error {
    fn from(error: distributed::Error) -> Self {
        use distributed::Error as Own;
        fn kind(error: &Own) -> ErrorKind {
            match error {
                Own::Encode(EncodeError::Internal(_)) | Own::Decode(DecodeError::Internal(_)) => ErrorKind::Internal,
                Own::Damaged(_) | Own::Foreign | Own::CutShort | Own::Decode(_) => ErrorKind::Malformed,
                Own::Version(_) => ErrorKind::Unsupported,
                Own::Encode(EncodeError::Threads(_)) => ErrorKind::Threads,
                Own::Mismatch(_) | Own::Views | Own::Encode(_) => ErrorKind::Mismatch,
                Own::Disconnected => ErrorKind::Io(io::ErrorKind::ConnectionAborted),
                Own::TimedOut => ErrorKind::Io(io::ErrorKind::TimedOut),
                Own::Io(error) => ErrorKind::Io(error.kind()),
                Own::Camera(_, error) => kind(error),
            }
        }
        let os_error = if let Own::Io(error) = &error { error.raw_os_error() } else { None };
        Self { os_error, ..Self::new(kind(&error), error) }
    }
}
