//! A fast H.264/MVC encoder and decoder for stereo and multi-camera video.
//!
//! Video is 8-bit 4:2:0 and progressive. A program can do everything with video that the `polyview` command does:
//!
//! | To | Use |
//! |---|---|
//! | read any input, and seek in it | [`Reader`], [`Rig`], [`StreamInfo`] |
//! | write Matroska, MP4 or a raw stream, with audio | [`Writer`] |
//! | write Y4M, raw YUV or images | [`Exporter`] |
//! | render new views | [`Synthesiser`] |
//! | estimate depth | [`DepthEstimator`], [`DepthFolder`] |
//! | do Wyner-Ziv (distributed) coding for low-power cameras | [`wyner_ziv`] |
//! | encode and decode in memory | [`Encoder`], [`Decoder`] |
//!
//! The features `gpu` and `cli` are on by default. A program can do without either.
//!
//! # Files
//!
//! ```no_run
//! use polyview::{Reader, Writer, WriterSettings};
//!
//! let reader = Reader::open("disc.m2ts")?;
//! let mut writer = Writer::create("movie.mkv", WriterSettings::like(&reader))?;
//! for frame in reader {
//!     writer.write_frame(frame?)?;
//! }
//! println!("{}", writer.finish()?);
//! # Ok::<(), polyview::Error>(())
//! ```
//!
//! # Memory
//!
//! Push the views of each frame into an [`Encoder`] and pull [`Packet`]s; push their bytes into a [`Decoder`] and
//! pull [`Frame`]s.
//!
//! ```
//! use polyview::{Decoder, DecoderSettings, Encoder, EncoderSettings};
//! use polyview::{FrameRate, Picture, Plane, Psnr, Size, VideoFormat};
//!
//! let size = Size::new(128, 64);
//! let gradient = |shift: usize| Picture::from_luma(Plane::from_fn(size, |x, y| (x + shift + y) as u8));
//!
//! let mut encoder = Encoder::new(EncoderSettings::new(VideoFormat::new(size, FrameRate::default()), 2))?;
//! let mut stream = Vec::new();
//! for time in 0..10 {
//!     encoder.push(&[gradient(time), gradient(time + 8)])?;
//!     while let Some(packet) = encoder.pull() {
//!         stream.extend(packet.data);
//!     }
//! }
//! encoder.finish();
//! while let Some(packet) = encoder.pull() {
//!     stream.extend(packet.data);
//! }
//!
//! let mut decoder = Decoder::new(DecoderSettings::default());
//! decoder.push(&stream);
//! decoder.finish();
//! let mut time = 0;
//! while let Some(frame) = decoder.pull()? {
//!     let right = frame.views[1].as_ref().ok_or("the stream has two views")?;
//!     assert!(Psnr::between(right, &gradient(time + 8)).is_some_and(|psnr| psnr.y > 35.0));
//!     time += 1;
//! }
//! assert_eq!(time, 10);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod conformance;
mod container;
mod cpu;
mod decoder;
mod demo;
mod depth;
mod distributed;
mod encoder;
mod error;
mod ffv1;
mod file;
mod formats;
mod geometry;
mod h264;
mod kernels;
mod picture;
mod profile;
mod reader;
mod rgb;
mod rig;
mod source;
mod tools;
mod warning;
mod words;
mod writer;

pub use container::Container;
pub use decoder::{Concealment, DecodeError, DecodeWarning, Decoder, DecoderSettings, Frame, StreamInfo, ViewInfo};
pub use depth::DepthImage;
pub use encoder::{
    BlockMode, BlockReport, EncodeError, Encoder, EncoderSettings, Entropy, GridOrder, Method, Packet, PictureKind,
    PictureReport, Preset, RateControl, RateLimit, Search, Signalled, StreamFormat, Summary, Tune, Tuning, Weighting,
};
pub use error::{Error, ErrorKind};
pub use file::OutputFile;
pub use geometry::{Calibration, Camera, DepthRange, DepthScale, Distortion, GeometryError};
pub use h264::level::Level;
pub use kernels::{Backend, BackendError};
pub use picture::{
    ChromaSiting, ColourDescription, ContentLight, FrameRate, LightLevels, MasteringDisplay, Picture, Plane, Psnr,
    SampleFormat, Size, VideoFormat,
};
pub use reader::{Correction, Pairing, Reader, ReaderSettings};
pub use rig::{Rig, RigView};
pub use source::Packing;
pub use tools::{DepthEstimator, DepthFolder, DepthMaps, Machine, Synthesiser, Viewpoint, process, wyner_ziv};
pub use warning::{Warning, Warnings};
pub use writer::{
    DepthError, ExportSettings, Exporter, KernelStatistics, KernelTimes, Layout, Sound, Statistics, ViewStatistics,
    Writer, WriterSettings,
};

/// Internals for the tests, the benchmarks and the commands that measure and check. They may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::cpu::Cpu;
    pub use crate::decoder::{Alignment, Channel, Inspector, LossUnit, Packetisation};
    pub use crate::demo::{RenderedView, Scene, Workload, WorkloadResult};
    pub use crate::encoder::{EncodeTimes, as_coded, encoder_on, needs_depth_maps};
    pub use crate::geometry::{
        Features, Homographies, Transfer, between, find_homography, map_point, projected_disparity,
    };
    pub use crate::kernels::thread_pool;
    pub use crate::picture::{
        Arrangement, Axis, Packer, RatePoint, Seconds, on_black, padded_depth, psnr_delta, rate_delta, ssim,
    };
    pub use crate::tools::command;
    pub use crate::writer::require_folder;

    /// The kernels, and the planes and vectors that they work on.
    pub mod kernels {
        pub use crate::kernels::*;
        pub use crate::picture::{Layout, Mv, PaddedPlane};
    }

    /// Checking a stream against its profile, its level, the VBV (HRD) and the decoded picture buffer.
    pub mod conformance {
        pub use crate::conformance::*;
    }

    /// Profiling of the CPU work that remains when a GPU runs the kernels.
    pub mod profile {
        pub use crate::profile::*;
    }

    /// The Wyner-Ziv (distributed) codec.
    pub mod wyner_ziv {
        pub use crate::distributed::*;
    }

    /// File input and output.
    pub mod io {
        pub use crate::container::{Lookup, Select, Stream, System, copy_continuous, split_views};
        pub use crate::file::text::decode as decode_text;
        pub use crate::file::{Bytes, Temporary, expand_patterns, has_extension, is_pipe};
        pub use crate::rig::import::{CalibratedCamera, CalibrationFiles, CameraSet, ImportSettings, Lens};
        pub use crate::rig::{DepthSamples, RigDepth};
        pub use crate::source::{
            Clock, JpegViews, SourceInfo, SourceOptions, Stereo, VideoSource, depth_beside, depth_file,
            depth_images_beside, probe, probe_bytes,
        };
        pub use crate::writer::{Author, RIG_FILE, VideoFiles};
    }
}
