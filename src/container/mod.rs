//! Coded video in files: raw streams, Matroska, MP4 and MPEG transport streams.
//!
//! Each container has a demuxer that gives one video track as packets of Annex B, and [`Stream`] is the way to all of
//! them. The muxers add what is special to MVC, and copy other tracks without looking into them.

mod access_unit;
mod annex_b;
mod batch;
mod configuration;
mod demuxer;
mod extras;
mod ffmpeg_input;
mod headers;
mod index;
mod kind;
mod matroska;
mod metadata;
mod mp4;
mod mpeg;
pub mod rate;
mod sphere;
mod stream;
mod timeline;
mod track;

pub use access_unit::{messages, split_views, starts_frame, without_user_data};
pub use batch::{Batch, CodedFrame, DepthImageTrack};
pub use demuxer::Packet;
pub use extras::{Chapter, Extras, Track, depth_track_name};
pub use ffmpeg_input::{Feeder, FfmpegInput};
pub use headers::Headers;
pub use index::{Lookup, Survey};
pub use kind::Container;
pub use matroska::{MatroskaWriter, TRACKS_HEAD_START, apply_edits};
pub use metadata::{Metadata, TrackMetadata};
pub use mp4::{MOVIE_TIMESCALE, Mp4Writer, add_ambisonics};
pub use mpeg::WRAP as TRANSPORT_WRAP;
pub use mpeg::{System, copy_continuous};
pub use sphere::Sphere;
pub use stream::{JOINED, Stream};
pub use timeline::{Edit, Timeline};
pub use track::{Codec, Select, TrackInfo, VideoTracks};
