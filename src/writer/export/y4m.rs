//! Writes Y4M.

use std::io::{self, Write};

use crate::picture::{ChromaSiting, Picture, Size, VideoFormat};

/// Writes 8-bit 4:2:0 Y4M.
pub struct Y4mWriter<W> {
    sink: W,
    size: Size,
}

impl<W: Write> Y4mWriter<W> {
    /// Writes the header.
    pub fn new(mut sink: W, format: &VideoFormat) -> io::Result<Self> {
        let Size { width, height } = format.size;
        let (frames, seconds) = (format.frame_rate.numerator(), format.frame_rate.denominator());
        let (across, down) = format.sample_aspect.unwrap_or((0, 0));
        let siting = match format.chroma_siting {
            ChromaSiting::Left => "mpeg2",
            ChromaSiting::Centre => "jpeg",
            ChromaSiting::TopLeft => "paldv",
        };
        let range = if format.full_range { " XCOLORRANGE=FULL" } else { "" };
        writeln!(sink, "YUV4MPEG2 W{width} H{height} F{frames}:{seconds} Ip A{across}:{down} C420{siting}{range}")?;
        Ok(Self { sink, size: format.size })
    }

    /// Writes a frame, which must have the header's size.
    pub fn write(&mut self, picture: &Picture) -> io::Result<()> {
        if picture.size() != self.size {
            let message = format!("Y4M cannot change size from {} to {}", self.size, picture.size());
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        self.sink.write_all(b"FRAME\n")?;
        picture.planes().iter().try_for_each(|plane| self.sink.write_all(plane.samples()))
    }

    /// Ends the video.
    pub fn into_sink(self) -> W {
        self.sink
    }
}
