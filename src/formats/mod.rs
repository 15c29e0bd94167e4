//! polyview's additions to an H.264 stream. docs/formats.md defines each format, and users' files depend on them.

mod camera_record;
pub mod capture_times;
pub mod frame_message;
pub mod gop_structure;
mod rig_fields;
pub mod rig_geometry;
pub mod rig_sei;
pub mod synthesis;
