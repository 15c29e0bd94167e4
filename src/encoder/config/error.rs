//! The encoder's error type.

use crate::kernels::BackendError;
use crate::picture::Size;

/// The reason why an [`Encoder`](crate::Encoder) could not be created, rejected its input, or failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// A setting is out of range or contradicts another.
    #[error("{0}")]
    Settings(String),
    /// The requested backend is not available.
    #[error(transparent)]
    Backend(#[from] BackendError),
    /// The operating system would not start the threads.
    #[error("cannot start the encoder's threads: {0}")]
    Threads(String),
    /// A frame came with too few or too many views.
    #[error("{found} views were pushed, but the encoder was set up for {expected}")]
    ViewCount {
        /// The number of views that were pushed.
        found: usize,
        /// The number of views in the settings.
        expected: usize,
    },
    /// A picture has the wrong size.
    #[error("view {view} is {found}, but the encoder was set up for {expected}")]
    PictureSize {
        /// The view's position among the inputs, from 0.
        view: usize,
        /// The size of the picture that was pushed.
        found: Size,
        /// The size in the settings.
        expected: Size,
    },
    /// A frame came with too few or too many depth maps.
    #[error("{found} depth maps were pushed, but {expected} views have depth")]
    DepthCount {
        /// The number of depth maps that were pushed.
        found: usize,
        /// The number of views with a depth range.
        expected: usize,
    },
    /// A depth map has the wrong size.
    #[error("the depth of view {view} is {found}, but the view is {expected}")]
    DepthSize {
        /// The view's position among the inputs, from 0.
        view: usize,
        /// The map's size.
        found: Size,
        /// The size in the settings.
        expected: Size,
    },
    /// A frame's time is not later than the previous frame's.
    #[error("the time of frame {frame} is not after that of the previous frame")]
    Timestamp {
        /// The frame's number, from 0.
        frame: u64,
    },
    /// One of the encoder's threads has panicked with this message. It is a bug in polyview, and ends the encode.
    #[error("internal error in the encoder: {0}")]
    Internal(String),
    /// Pictures were pushed after [`finish`](crate::Encoder::finish).
    #[error("pictures were pushed after `finish`")]
    Finished,
}

impl From<EncodeError> for crate::error::Error {
    fn from(error: EncodeError) -> Self {
        use crate::error::ErrorKind;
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
