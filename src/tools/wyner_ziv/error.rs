//! Converts the errors of the Wyner-Ziv codec.

use std::io;

use crate::decoder::DecodeError;
use crate::distributed::Error as CodecError;
use crate::encoder::EncodeError;
use crate::error::{Error, ErrorKind};

#[doc(hidden)]
impl From<CodecError> for Error {
    fn from(error: CodecError) -> Self {
        match error {
            CodecError::Io(error) => error.into(),
            error => Self::new(kind(&error), error),
        }
    }
}

fn kind(error: &CodecError) -> ErrorKind {
    match error {
        CodecError::Encode(EncodeError::Internal(_)) | CodecError::Decode(DecodeError::Internal(_)) => {
            ErrorKind::Internal
        }
        CodecError::Damaged(_) | CodecError::Foreign | CodecError::CutShort | CodecError::Decode(_) => {
            ErrorKind::Malformed
        }
        CodecError::Version(_) => ErrorKind::Unsupported,
        CodecError::Encode(EncodeError::Threads(_)) => ErrorKind::Threads,
        CodecError::Mismatch(_) | CodecError::Views | CodecError::Encode(_) => ErrorKind::Mismatch,
        CodecError::Disconnected => ErrorKind::Io(io::ErrorKind::ConnectionAborted),
        CodecError::TimedOut => ErrorKind::Io(io::ErrorKind::TimedOut),
        CodecError::Io(error) => ErrorKind::Io(error.kind()),
        CodecError::Camera(_, error) => kind(error),
    }
}
