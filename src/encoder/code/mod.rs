//! Codes one picture: its rows of macroblocks, its slices, and its report.

mod briefing;
mod job;
mod picture;
mod report;
mod slice;
mod statistics;

pub use job::{Coding, PictureJob};
pub use picture::{CodedPicture, PictureCoder};
pub use report::{BlockMode, BlockReport, PictureKind, PictureReport};
