//! A fast H.264/MVC encoder and decoder for stereo and multi-camera video.

mod cpu;
mod decoder;
mod demo;
mod encoder;
mod geometry;
mod h264;
mod io;
mod kernels;
mod picture;

pub use decoder::{DecodeError, DecodeWarning, Decoder, DecoderSettings, Frame};
pub use encoder::{
    BlockMode, BlockReport, EncodeError, Encoder, EncoderSettings, Entropy, GridOrder, Method, Packet, PictureKind,
    PictureReport, Preset, RateControl, RateLimit, Search, StreamFormat, Tuning, Weighting,
};
pub use geometry::{Calibration, Camera, DepthRange, GeometryError};
pub use kernels::{Backend, BackendError};
pub use picture::{ChromaSiting, ColourDescription, FrameRate, Picture, Plane, Psnr, Size, VideoFormat};

/// What the `polyview` command, the tests and the benchmarks need beyond the API. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::cpu::Cpu;
    pub use crate::decoder::{Inspector, StreamInfo, ViewInfo, plain_decoder};
    pub use crate::demo::{Answer, Scene, Shot, Workload};
    pub use crate::encoder::Expense;

    pub use crate::geometry::{Homographies, Transfer, between, projected_disparity};

    /// The kernels, and the planes and vectors that they work on.
    pub mod kernels {
        pub use crate::kernels::*;
        pub use crate::picture::{Layout, Mv, PaddedPlane};
    }

    /// Files.
    pub mod io {
        pub use crate::io::*;
    }
}
