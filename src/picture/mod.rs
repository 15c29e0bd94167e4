//! Planes and pictures: the contiguous ones of the public API, and the padded ones that the codec works on. The module
//! also has pixel formats, RGB conversion, cropping, rotation, scaling, frame packing and
//! the quality metrics (PSNR, SSIM and BD-rate).

mod bjontegaard;
mod downscale;
mod format;
mod growing;
mod light;
mod margins;
mod packing;
mod padded;
mod pixel_format;
mod plane;
mod pool;
mod prefetch;
mod psnr;
mod scale;
mod ssim;
mod time;
mod transform;
mod vector;

pub use bjontegaard::{RatePoint, psnr_delta, rate_delta};
pub use format::{ChromaSiting, ColourDescription, FrameRate, Size, VideoFormat, sample_aspect};
pub use growing::{GrowingPlane, PlaneWriter};
pub use light::{ContentLight, LightLevels, MasteringDisplay};
pub use margins::{on_black, padded_depth, padded_for_coding};
pub use packing::{Arrangement, Axis, Packer};
pub use padded::{Layout, PaddedPlane, PlaneMut, PlaneRef, Window, WindowMut};
pub use pixel_format::SampleFormat;
pub use plane::{Picture, Plane};
pub use pool::PlanePool;
pub use prefetch::RowPrefetch;
pub use psnr::Psnr;
pub use ssim::ssim;
pub use time::Seconds;
pub use transform::{PixelMap, Transform};
pub use vector::Mv;
