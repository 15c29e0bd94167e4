//! MP4 and MOV (ISO/IEC 14496-12), with MVC as 14496-15 has it.
//!
//! `mp4-atom` reads and writes the tables. The tree around them is walked here, since what we do not know must be
//! passed over when reading, and copied as it is when writing.

mod boxes;
mod entry;
mod metadata;
mod read;
mod samples;
mod track;
mod video;
mod write;

pub(super) use boxes::is_start;
pub use metadata::add_ambisonics;
pub(super) use metadata::read_metadata;
pub(super) use read::open;
pub use track::MOVIE_TIMESCALE;
pub use write::Mp4Writer;
