//! Distributed coding of three views: cameras that search nothing, and a receiver that guesses their frames and asks
//! for just enough turbo parity to correct the guess. docs/wyner-ziv.md has the whole picture.

mod bands;
mod camera;
mod correct;
mod file;
mod live;
mod noise;
mod receiver;
mod record;
mod side;
mod turbo;

use std::io;
use std::net::SocketAddr;

pub use bands::Quantiser;
pub use camera::{Camera, FrameCoder};
pub use correct::{Corrected, Corrector};
pub use file::{FileSource, file_start};
pub use live::{LiveSource, serve};
pub use receiver::{Decoded, Guess, Receiver, Source};
pub use record::{Header, Parity, Record, Request};
pub use side::SideInformation;

use crate::decoder::DecodeError;
use crate::encoder::EncodeError;
use crate::words::named;

/// Left, centre and right.
pub const VIEWS: usize = 3;
/// The largest QP that the encoder gives a key frame.
pub const MAX_QP: u8 = 48;

named! {
    /// Which frames are key frames. The first and the last of each view always are.
    Structure {
        /// All of the side views and every other frame of the centre.
        Centre = "5:1",
        /// Every other frame of each view, the centre taking turns with the sides.
        Alternating = "1:1",
    }
}

impl Structure {
    fn is_key(self, view: usize, frame: u64) -> bool {
        match view {
            1 => frame.is_multiple_of(2),
            _ => self == Self::Centre || frame == 0 || !frame.is_multiple_of(2),
        }
    }
}

named! {
    /// How the receiver guesses a frame.
    SideMethod {
        /// Motion-compensated interpolation between the view's own key frames.
        Mcti = "mcti",
        /// That, fused sample by sample with the warped side views.
        FHomo = "f-homo",
        /// Motion borrowed from the side views along eight paths.
        Mvme = "mvme",
        /// The same, from side views warped by a homography.
        HMvme = "h-mvme",
        /// Four such paths, weighted, and only where something moves.
        Compete = "compete",
    }
}

named! {
    /// How COMPETE weighs its paths.
    Weights {
        /// By the reciprocal of each match's SAD.
        Fidelity = "fidelity",
        /// For the least squared error against the side views.
        Lmmse = "lmmse",
    }
}

named! {
    /// The order in which the bit planes of a band are asked for.
    PlaneOrder {
        /// Magnitudes from the top bit down, then signs.
        MsbFirst = "msb-first",
        /// AC magnitudes from the lowest bit up, with signs taken from the guess.
        Paper = "paper",
    }
}

/// The receiver's choices. They decide what it asks for, so a file of what was sent records them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Recipe {
    /// How frames are guessed.
    pub method: SideMethod,
    /// How COMPETE weighs.
    pub weights: Weights,
    /// How planes follow each other.
    pub order: PlaneOrder,
}

impl Default for Recipe {
    fn default() -> Self {
        Self { method: SideMethod::Compete, weights: Weights::Lmmse, order: PlaneOrder::MsbFirst }
    }
}

/// Why coding cannot go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The data breaks the format.
    #[error("damaged: {0}")]
    Damaged(&'static str),
    /// The data does not start as ours does.
    #[error("not Wyner-Ziv data of polyview")]
    Foreign,
    /// The data is from a later release.
    #[error("version {0} of the Wyner-Ziv format is not supported")]
    Version(u8),
    /// The cameras do not belong together.
    #[error("the cameras differ in {0}")]
    Mismatch(&'static str),
    /// The data stops before its end mark.
    #[error("it ends before the clip does")]
    CutShort,
    /// The other end has closed the connection, or has died.
    #[error("the connection was lost before the end of the clip; it may have stopped or crashed")]
    Disconnected,
    /// The other end has gone quiet.
    #[error("no answer in time")]
    TimedOut,
    /// Something went wrong with the camera at an address.
    #[error("the camera at {0}: {1}")]
    Camera(SocketAddr, Box<Error>),
    /// Two cameras claim one place.
    #[error("the cameras must be views 0, 1 and 2, one of each")]
    Views,
    /// Reading or writing failed.
    #[error(transparent)]
    Io(io::Error),
    /// A key frame cannot be made.
    #[error(transparent)]
    Encode(#[from] EncodeError),
    /// A key frame cannot be read.
    #[error("in a key frame: {0}")]
    Decode(#[from] DecodeError),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::CutShort,
            io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => Self::TimedOut,
            _ => Self::Io(error),
        }
    }
}
