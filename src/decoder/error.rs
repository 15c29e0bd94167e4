//! The decoder's errors and warnings.

use crate::error::{Error, ErrorKind};
use crate::h264::syntax::SyntaxError;
use crate::kernels::BackendError;

/// Why a stream cannot be decoded further.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The stream may be valid, but it uses the unsupported feature named here.
    #[error("unsupported: {0}")]
    Unsupported(String),
    /// The stream violates the standard, or parts of it are missing.
    #[error("corrupt: {0}")]
    Corrupt(String),
    /// The stream needs more than the decoder's limits allow.
    #[error("over a limit: {0}")]
    Limit(String),
    /// The settings ask for a view that the stream does not have.
    #[error("there is no view {view}: the stream has {count}, numbered from 0")]
    NoSuchView {
        /// The index of the requested view.
        view: usize,
        /// The number of views in the stream.
        count: usize,
    },
    /// The requested views cannot be decoded without a depth stream, and none was given.
    #[error("its depth stream is needed, and is missing")]
    NoDepth,
    /// The depth stream cannot be decoded, or does not match the views.
    #[error("bad depth stream: {0}")]
    Depth(String),
    /// The backend for view synthesis cannot be used.
    #[error(transparent)]
    Backend(#[from] BackendError),
    /// Decoding a picture has panicked with this message. It is a bug in polyview.
    #[error("internal error in the decoder: {0}")]
    Internal(String),
}

impl From<DecodeError> for Error {
    fn from(error: DecodeError) -> Self {
        let kind = match error {
            DecodeError::Unsupported(_) => ErrorKind::Unsupported,
            DecodeError::Limit(_) => ErrorKind::Limit,
            DecodeError::Corrupt(_) | DecodeError::Depth(_) => ErrorKind::Malformed,
            DecodeError::NoSuchView { .. } => ErrorKind::Usage,
            DecodeError::NoDepth => ErrorKind::Mismatch,
            DecodeError::Backend(_) => ErrorKind::Backend,
            DecodeError::Internal(_) => ErrorKind::Internal,
        };
        Self::new(kind, error)
    }
}

/// Something that the decoder skipped or concealed. Unless it has concealed something, its output is bit-exact.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeWarning {
    /// The stream ends inside a picture or a header.
    #[error("the stream is cut off; its last, incomplete picture is dropped")]
    CutOff,
    /// The stream starts with pictures whose references precede it.
    #[error("the stream starts in the middle; pictures whose references are missing are dropped")]
    LateStart,
    /// A frame lacks this view.
    #[error("view {0} is missing from some frames")]
    MissingView(usize),
    /// The depth stream lacks frames that the views have.
    #[error("the depth stream lacks some frames")]
    MissingDepth,
    /// Pictures or slices were lost or damaged; see [`Frame::concealed`](super::Frame::concealed).
    #[error(
        "pictures or slices are lost or damaged, and were concealed; pictures that reference them may show artefacts"
    )]
    Concealed,
    /// Invalid NAL units or headers were treated as lost.
    #[error("damaged headers were skipped")]
    Damaged,
    /// The stream has scalable (SVC, Annex G) layers, which are ignored.
    #[error("the stream has scalable (SVC) layers; only its base layer is decoded")]
    ScalableLayers,
}

/// The warnings so far, each once.
#[derive(Default)]
pub struct Warnings(pub Vec<DecodeWarning>);

impl Warnings {
    /// Adds a warning unless it is already there. Warnings from header parsing sort first, so that the order does not
    /// depend on how far the thread count lets the parser read ahead.
    pub fn add(&mut self, warning: DecodeWarning) {
        use DecodeWarning::{Damaged, LateStart, ScalableLayers};
        if !self.0.contains(&warning) {
            self.0.push(warning);
            self.0.sort_by_key(|warning| !matches!(warning, Damaged | LateStart | ScalableLayers));
        }
    }
}

/// Why decoding ended before a clean end of the stream.
#[derive(Clone, Debug)]
pub enum Stop {
    /// The stream is truncated, which is only a warning.
    CutOff,
    Error(DecodeError),
}

impl Stop {
    /// Attributes `error` to the NAL unit at byte `offset`. `last` says that the NAL unit ends the stream.
    pub fn at(offset: u64, last: bool, error: SyntaxError) -> Self {
        match error {
            SyntaxError::Truncated if last => Self::CutOff,
            SyntaxError::Unsupported(feature) => DecodeError::Unsupported(feature.into()).into(),
            _ => DecodeError::Corrupt(format!("{error} (NAL unit at byte {offset})")).into(),
        }
    }

    /// The error for `what` needing more than `limit` bytes.
    pub fn out_of_memory(what: &str, limit: usize) -> Self {
        DecodeError::Limit(format!("{what} would exceed the memory limit of {} MiB", limit >> 20)).into()
    }
}

impl From<DecodeError> for Stop {
    fn from(error: DecodeError) -> Self {
        Self::Error(error)
    }
}
