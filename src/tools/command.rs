//! What only the `polyview` command needs of the library.

use crate::encoder::EncoderSettings;
use crate::reader::Reader;
pub use crate::source::is_base_view;
use crate::writer::Writer;

/// Whether the frames of `reader` have ended before a file did, because of the settings `frames` or `shortest`.
pub fn is_cut_short(reader: &Reader) -> bool {
    reader.is_cut_short()
}

/// Makes `writer` leave its reconstruction out after all, as for a clip that was interrupted.
pub fn discard_recon(writer: &mut Writer) {
    writer.discard_recon();
}

/// The name of a discrete GPU of this machine, unless `settings` already have the preset `offload`, which would give that
/// GPU most of the work. The search loads the graphics drivers, which can take a second.
pub fn gpu_for_offload(settings: &EncoderSettings) -> Option<String> {
    let is_offload = settings.preset == crate::encoder::Preset::Offload;
    #[cfg(feature = "gpu")]
    let find =
        || crate::kernels::Adapter::hardware().into_iter().find(|gpu| gpu.is_discrete()).map(|gpu| gpu.to_string());
    #[cfg(not(feature = "gpu"))]
    let find = || None;
    if is_offload { None } else { find() }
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
