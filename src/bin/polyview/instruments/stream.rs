//! Reading a coded stream as it is, without a clock.

use std::path::Path;

use polyview::Picture;
use polyview::internal::io::{FileError, Playback, Select, Stream};

use crate::failure::Outcome;

/// Opens H.264, and refuses any other video by its name.
pub fn open_stream(path: &Path, select: Select) -> Result<Stream, FileError> {
    let stream = Stream::open(path, select)?;
    stream.require_h264().map(|()| stream)
}

/// Shows `look` every picture of the file `stream`: instant by instant in display order, and view by view.
pub fn each_picture(stream: &Path, mut look: impl FnMut(&Picture) -> Outcome) -> Outcome {
    let mut playback = Playback::open(stream)?;
    while let Some(frame) = playback.next_frame()? {
        frame.views.iter().flatten().try_for_each(&mut look)?;
    }
    Ok(())
}
