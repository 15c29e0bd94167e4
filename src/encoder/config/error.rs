//! Why encoding fails.

use crate::kernels::BackendError;
use crate::picture::Size;

/// Why an [`Encoder`](crate::Encoder) could not be made, or refused its input.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// A setting is out of range or contradicts another.
    #[error("{0}")]
    Settings(String),
    /// The backend that was asked for is not to be had.
    #[error(transparent)]
    Backend(#[from] BackendError),
    /// The operating system would not start the threads.
    #[error("cannot start the encoder's threads: {0}")]
    Threads(String),
    /// An instant came with too few or too many pictures.
    #[error("{found} views were pushed, but the encoder was set up for {expected}")]
    ViewCount {
        /// The number given.
        found: usize,
        /// The number in the settings.
        expected: usize,
    },
    /// A picture has the wrong size.
    #[error("view {view} is {found}, but the encoder was set up for {expected}")]
    PictureSize {
        /// Its place among the views.
        view: usize,
        /// Its size.
        found: Size,
        /// The size in the settings.
        expected: Size,
    },
    /// An instant came with too few or too many depth maps.
    #[error("{found} depth maps were pushed, but {expected} views have depth")]
    DepthCount {
        /// The number given.
        found: usize,
        /// The number of views with a depth range.
        expected: usize,
    },
    /// A depth map has the wrong size.
    #[error("the depth of view {view} is {found}, but the view is {expected}")]
    DepthSize {
        /// The view's place among the others.
        view: usize,
        /// The map's size.
        found: Size,
        /// The size in the settings.
        expected: Size,
    },
    /// Pictures were pushed after the end.
    #[error("pictures were pushed after `finish`")]
    Finished,
}
