//! What only the `polyview` command needs of the library.

use std::path::{Path, PathBuf};

pub use crate::encoder::as_coded;
use crate::error::Error;
pub use crate::error::list_files;
use crate::file::OutputFile;
use crate::picture::{SampleFormat, Size};
use crate::reader::Reader;
use crate::rig::{Rig, RigDepth, RigView};
pub use crate::source::is_base_view;
use crate::warning::Warnings;
use crate::writer::{Author, Exporter, Writer};

/// Whether the frames of `reader` have ended before a file did, because of the settings `frames` or `shortest`.
pub fn is_cut_short(reader: &Reader) -> bool {
    reader.is_cut_short()
}

/// Starts a further output of an encode, which must be neither an input nor another output of `writer`.
pub fn side_file(writer: &mut Writer, path: &Path) -> Result<OutputFile, Error> {
    writer.side_file(path)
}

/// Creates `folder`, and an exporter of views, depth maps and a rig that `author` signs.
pub fn rig_exporter(folder: &Path, author: Author, inputs: &[PathBuf]) -> Result<Exporter, Error> {
    Exporter::for_rig(folder, author, inputs, Warnings::default())
}

/// Creates `folder`, and an exporter of `view0.y4m`, `view1.y4m` and so on without a rig.
pub fn views_exporter(folder: &Path, inputs: &[PathBuf]) -> Result<Exporter, Error> {
    let mut exporter = rig_exporter(folder, Author::Decode, inputs)?;
    exporter.rig = None;
    Ok(exporter)
}

/// Makes `writer` leave its reconstruction out after all, as for a clip that was interrupted.
pub fn discard_recon(writer: &mut Writer) {
    writer.discard_recon();
}

/// Lets work end without waiting for a graphics driver that is still compiling shaders. The program must then ask
/// [`has_left_compiler`] before it exits.
pub fn allow_leaving_compiler() {
    #[cfg(feature = "gpu")]
    crate::kernels::allow_leaving_compiler();
}

/// Whether a thread may still be in a driver's compiler. If so, the process must end by `_exit`, since the driver's
/// exit handlers would pull the ground from under that thread.
pub fn has_left_compiler() -> bool {
    #[cfg(feature = "gpu")]
    return crate::kernels::has_left_compiler();
    #[cfg(not(feature = "gpu"))]
    false
}

/// A view of an imported rig, whose depth maps may be of any kind.
pub fn with_any_depth(view: RigView, depth: Option<RigDepth>) -> RigView {
    RigView { depth, ..view }
}

/// A rig that states what is known of its raw YUV videos, which may be the size or the pixel format alone.
pub fn with_raw_hints(rig: Rig, size: Option<Size>, pixel_format: Option<SampleFormat>) -> Rig {
    Rig { size, pixel_format, ..rig }
}

/// Says whether the frames of `reader` come with their depth maps. A first pass has no use for them, but the second may.
pub fn set_wants_depth(reader: &mut Reader, wants_depth: bool) {
    reader.set_wants_depth(wants_depth);
}
