//! Reads a [`StreamInfo`] from a file.

use std::path::Path;

use super::Timing;
use crate::container::{Container, Select, Stream};
use crate::decoder::{Inspector, StreamInfo};
use crate::error::Error;
use crate::warning::Warnings;

impl StreamInfo {
    /// Reads all headers of the H.264 or MVC stream at `path`, raw or in a container, and decodes no picture.
    /// `dependent` holds the second view, if `path` has only the base view.
    pub fn read(path: impl AsRef<Path>, dependent: Option<&Path>) -> Result<Self, Error> {
        let (warnings, mut inspector) = (Warnings::default(), Inspector::default());
        let mut stream = Stream::open(path.as_ref(), Select::Views, &warnings)?;
        stream.require_h264()?;
        if let Some(dependent) = dependent {
            stream = stream.with_dependent(dependent)?;
        }
        stream.check_for_missing_views();
        let pictures_per_frame = stream.headers().pictures_per_frame();
        let rate = Timing::of_stream(&mut stream, pictures_per_frame)?.rate;
        while let Some(packet) = stream.read()? {
            inspector.push(&packet.data).map_err(|error| Error::at(stream.path(), error))?;
        }
        let (info, decoder_warnings) = inspector.finish().map_err(|error| Error::at(stream.path(), error))?;
        decoder_warnings.iter().for_each(|warning| warnings.about(stream.path(), warning));
        let fps = rate.filter(|_| stream.info().container != Some(Container::Raw)).unwrap_or(info.fps);
        let depth_tracks =
            stream.info().tracks.names.iter().filter(|name| name.split(' ').next() == Some("depth")).cloned().collect();
        Ok(Self { fps, depth_tracks, warnings: warnings.take(), ..info })
    }
}
