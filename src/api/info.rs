//! What a file's headers say.

use std::path::Path;

use super::Error;
use crate::decoder::{Inspector, StreamInfo};
use crate::io::{Select, Stream, blame_stream};

impl StreamInfo {
    /// Reads all headers of the H.264 or MVC stream at `path`, raw or in a container, and decodes no picture.
    /// `dependent` holds the second view, if `path` has only the base view.
    pub fn read(path: impl AsRef<Path>, dependent: Option<&Path>) -> Result<Self, Error> {
        let (mut stream, mut inspector) = (Stream::open(path.as_ref(), Select::Views)?, Inspector::default());
        stream.require_h264()?;
        if let Some(dependent) = dependent {
            stream = stream.with_dependent(dependent)?;
        }
        stream.require_both_views().unwrap_or_else(|error| tracing::warn!("{error}"));
        let rate = stream.rate()?;
        while let Some(block) = stream.read()? {
            inspector.push(&block.data).map_err(|error| blame_stream(&stream, error))?;
        }
        let (mut info, warnings) = inspector.finish().map_err(|error| blame_stream(&stream, error))?;
        warnings.iter().for_each(|warning| tracing::warn!("{}: {warning}", stream.path().display()));
        info.fps = rate.unwrap_or(info.fps);
        Ok(info)
    }
}

/// Whether `path` is a file of H.264 with one view, to which a dependent view in another file could belong.
pub fn is_base_view(path: impl AsRef<Path>) -> bool {
    let path = path.as_ref();
    path.is_file() && Stream::open(path, Select::Views).is_ok_and(|stream| stream.is_base_alone())
}
