//! Opening all videos of a rig.

use std::path::Path;

use super::{Reel, ReelOptions};
use crate::decoder::DecoderSettings;
use crate::h264::syntax::ViewId;
use crate::io::{FileError, Problem, RawHints, Rig};

/// A reel for each video of `rig`, in its order.
pub fn open_all(rig: &Rig, decoder: &DecoderSettings) -> Result<Vec<Reel>, FileError> {
    /// A few videos are opened side by side: one program may feed several named pipes, in any order.
    const TOGETHER: usize = 16;
    let refuse = |why: String| Err(FileError::new("the rig".as_ref(), Problem::Unsupported(why)));
    if !(1..=ViewId::COUNT).contains(&rig.views.len()) {
        return refuse(format!("has {} views, but must have 1 to {}", rig.views.len(), ViewId::COUNT));
    }
    if rig.views.iter().filter(|view| view.video == Path::new("-")).count() > 1 {
        return refuse("names standard input for more than one view; use named pipes, or --packed".into());
    }
    let (reading, mut reels) = (&rig.reading, Vec::new());
    let options = &ReelOptions {
        hints: RawHints { size: rig.size, samples: reading.samples, name_first: false },
        companions: reading.companions.clone(),
        packing: reading.packing,
        swaps_eyes: reading.right_first,
        is_one_camera: rig.views.len() > 1 || rig.views[0].camera.is_some(),
        decoder: DecoderSettings { views: None, ..decoder.clone() },
        is_decoding: false,
    };
    // Warnings go where the caller's do.
    let log = &tracing::dispatcher::get_default(Clone::clone);
    let open = |path: &Path| tracing::dispatcher::with_default(log, || Reel::open(path, options.clone()));
    for views in rig.views.chunks(TOGETHER) {
        std::thread::scope(|scope| {
            let threads = Vec::from_iter(views.iter().map(|view| scope.spawn(move || open(&view.video))));
            threads.into_iter().try_for_each(|thread| {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).map(|reel| reels.push(reel))
            })
        })?;
    }
    Ok(reels)
}
