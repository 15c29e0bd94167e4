//! Reads a coded stream frame by frame, ignoring its timestamps.

use std::path::Path;

use polyview::internal::io::{Select, Stream};
use polyview::{Error, Packing, Pairing, Picture, Reader, ReaderSettings, Warnings};

use crate::failure::Outcome;

/// Opens an H.264 stream. The error for any other video names its codec.
pub fn open_stream(path: &Path, select: Select) -> Result<Stream, Error> {
    let stream = Stream::open(path, select, &Warnings::default())?;
    stream.require_h264().map(|()| stream)
}

/// Calls `visit` for every picture of the file `stream`: frame by frame in display order, and view by view.
pub fn each_picture(stream: &Path, mut visit: impl FnMut(&Picture) -> Outcome) -> Outcome {
    let mut settings = ReaderSettings::default();
    settings.sync = Some(Pairing::Order);
    settings.packed = Some(Packing::Whole);
    let mut reader = Reader::open_with(stream, &settings)?;
    reader.ignore_depth();
    reader.try_for_each(|frame| frame?.views.iter().flatten().try_for_each(&mut visit))
}
