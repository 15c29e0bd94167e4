//! Wyner-Ziv coding of three views: cameras that do almost no work, and a receiver that does the rest.
//!
//! A [`Camera`] answers a [`Receiver`] over TCP. A [`Recorder`] stands for all three, and keeps in a file all that a
//! receiver might ask for. This is not H.264, though its key frames are.
//!
//! ```
//! use polyview::wyner_ziv::{CameraSettings, Receiver, ReceiverSettings, Recorder};
//! use polyview::{FrameRate, OutputFile, Picture, Plane, Size, VideoFormat};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("all.pvwz");
//! let format = VideoFormat::new(Size::new(64, 48), FrameRate::default());
//! let film = |shift: usize| Picture::from_luma(Plane::from_fn(format.size, |x, y| (x + shift + y) as u8));
//!
//! let mut recorder = Recorder::new(OutputFile::create(&path, &[])?, format, CameraSettings::default())?;
//! for time in 0..3 {
//!     recorder.write(vec![film(time), film(time + 4), film(time + 8)])?;
//! }
//! assert_eq!(recorder.finish()?.wz_frames, 1);
//!
//! let mut receiver = Receiver::open(&path, ReceiverSettings::default())?;
//! while let Some(frame) = receiver.read()? {
//!     assert_eq!(frame.views.len(), 3);
//! }
//! assert_eq!(receiver.finish()?.frames, 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod camera;
mod error;
mod receiver;
mod statistics;

pub use camera::{Camera, CameraSettings, CameraStatistics, Recorder};
pub use receiver::{Receiver, ReceiverSettings};
pub use statistics::{Statistics, ViewStatistics};

pub use crate::distributed::{MAX_QP, PlaneOrder, SideMethod, Structure, VIEWS, Weights};
