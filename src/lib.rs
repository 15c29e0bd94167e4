//! A fast H.264/MVC encoder and decoder for stereo and multi-camera video.

mod cpu;
mod geometry;
mod h264;
mod io;
mod picture;

pub use geometry::{Camera, DepthRange, GeometryError};
pub use picture::{ChromaSiting, ColourDescription, FrameRate, Picture, Plane, Psnr, Size, VideoFormat};

/// What the `polyview` command, the tests and the benchmarks need beyond the API. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::cpu::Cpu;

    /// Files.
    pub mod io {
        pub use crate::io::*;
    }
}
