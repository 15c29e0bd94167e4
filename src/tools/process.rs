//! What concerns the whole process: signals, pipes, a sudden end, and the choice of a GPU and of ffmpeg.
//!
//! Only a program's `main` has a use for these. The library installs no handler and changes none of them itself.

use std::path::Path;
use std::sync::atomic::Ordering;

use crate::error::Error;
use crate::file::{self, Temporary, ffmpeg};

/// Whether `path` is `-`, a pipe or a device: something that can be read or written only once.
pub fn is_pipe(path: impl AsRef<Path>) -> bool {
    file::is_pipe(path.as_ref())
}

/// Ends every wait for a pipe or for ffmpeg with an error, from now on. Returns whether it had been called before. A
/// signal handler may call this.
pub fn interrupt() -> bool {
    file::interruption().swap(true, Ordering::SeqCst)
}

/// Whether [`interrupt`] has been called.
pub fn is_interrupted() -> bool {
    file::interruption().load(Ordering::Relaxed)
}

/// Says that the process is about to end: a thread that would give an output its name waits for that instead. A signal
/// handler may call this.
pub fn abandon_outputs() {
    Temporary::abandon_all();
}

/// Like [`abandon_outputs`], and removes the temporary files. It is for a process that will end without unwinding. Videos
/// that already hold frames stay under their partial names.
pub fn remove_outputs() {
    Temporary::remove_all();
    #[cfg(feature = "gpu")]
    crate::kernels::remove_crash_markers();
}

/// Has the process use one GPU: the first that has `name` in its description, or as its number in the list of
/// `polyview devices`. It can be chosen once.
pub fn choose_gpu(name: &str) -> Result<(), Error> {
    #[cfg(feature = "gpu")]
    return crate::kernels::Adapter::choose(name).map_err(Error::usage);
    #[cfg(not(feature = "gpu"))]
    Err(Error::usage(format!("`{name}` cannot be chosen: {}", crate::kernels::BackendError::NotBuilt)))
}

/// Makes the process run `program` instead of the ffmpeg on the `PATH`. The ffprobe beside it is used too, if there is
/// one. It can be chosen once.
pub fn choose_ffmpeg(program: impl AsRef<Path>) -> Result<(), Error> {
    ffmpeg::choose(program.as_ref()).then_some(()).ok_or_else(|| Error::usage("an ffmpeg has been chosen already"))
}

/// The program that was given to [`choose_ffmpeg`], if any.
pub fn chosen_ffmpeg() -> Option<&'static Path> {
    ffmpeg::chosen()
}
