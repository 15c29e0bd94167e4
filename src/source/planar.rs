//! Uncompressed planar video, with or without the `FRAME` lines of Y4M.

use std::io::{BufRead, Read};

use super::{IndexCost, SourceInfo, VideoSource};
use crate::decoder::Frame;
use crate::error::Error;
use crate::file::Bytes;
use crate::picture::{Picture, Plane, SampleFormat, Seconds};

/// The longest line that is read in Y4M.
pub const MAX_LINE_BYTES: u64 = 1 << 16;
/// The line before each frame of Y4M, if it has no tags.
const FRAME_LINE: &[u8] = b"FRAME\n";

/// What comes before each frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    /// Nothing, as in raw YUV.
    Bare,
    /// A line that starts with `FRAME`.
    Y4m,
}

/// Reads frames whose planes lie back to back.
pub struct PlanarSource {
    pub(super) info: SourceInfo,
    bytes: Bytes,
    stored: SampleFormat,
    framing: Framing,
    /// The number of the next frame.
    position: u64,
    /// Whether the next frame's line has been read, so that its planes come next.
    is_at_planes: bool,
    /// The position in the file of the first frame.
    start: u64,
    /// The position of each frame, in a Y4M file whose frame lines differ in length. Otherwise it is empty.
    offsets: Vec<u64>,
    /// Why a file has no more than its `length` frames, if it does not end cleanly.
    failure: Option<Error>,
}

impl PlanarSource {
    /// Starts at the first frame in `bytes`. The frames of a file are counted at once.
    pub fn new(info: SourceInfo, bytes: Bytes, stored: SampleFormat, framing: Framing) -> Result<Self, Error> {
        let (start, remaining, offsets) = (bytes.position(), bytes.remaining(), Vec::new());
        let mut source =
            Self { info, bytes, stored, framing, position: 0, is_at_planes: false, start, offsets, failure: None };
        let Some(remaining) = remaining else { return Ok(source) };
        let mut length = remaining / source.stride();
        if remaining % source.stride() != 0 || !source.has_plain_line(length.saturating_sub(1))? {
            source.failure = source.list_frames().err();
            length = source.offsets.len() as u64;
        }
        source.info.timing.length = Some(length);
        source.info.timing.index_cost = IndexCost::Free;
        source.seek(0)?;
        Ok(source)
    }

    fn frame_bytes(&self) -> usize {
        self.stored.frame_bytes(self.info.format.size)
    }

    /// The distance between two frames whose lines have no tags.
    fn stride(&self) -> u64 {
        (self.frame_bytes() + if self.framing == Framing::Y4m { FRAME_LINE.len() } else { 0 }) as u64
    }

    /// Whether frame `number` starts where it would if no line had tags.
    fn has_plain_line(&mut self, number: u64) -> Result<bool, Error> {
        self.bytes.go_to(self.start + number * self.stride())?;
        Ok(self.framing == Framing::Bare || self.bytes.peek(FRAME_LINE.len())? == FRAME_LINE)
    }

    fn list_frames(&mut self) -> Result<(), Error> {
        self.bytes.go_to(self.start)?;
        loop {
            let offset = self.bytes.position();
            if !self.skip()? {
                return Ok(());
            }
            self.offsets.push(offset);
        }
    }

    /// Reads what comes before the next frame's planes. Returns false if there is no further frame.
    fn start_frame(&mut self) -> Result<bool, Error> {
        if self.is_at_planes || self.bytes.fill_buf()?.is_empty() {
            return Ok(self.is_at_planes);
        }
        if self.framing == Framing::Y4m {
            let mut line = Vec::new();
            (&mut self.bytes).take(MAX_LINE_BYTES).read_until(b'\n', &mut line)?;
            match line.strip_prefix(b"FRAME") {
                Some([b'\n'] | [b' ', .., b'\n']) => {}
                _ if FRAME_LINE.starts_with(&line) => return Err(self.cut_off(0)),
                _ => {
                    return Err(Error::malformed(format!(
                        "frame {} does not start with a FRAME line",
                        self.position + 1
                    )));
                }
            }
        }
        self.is_at_planes = true;
        Ok(true)
    }

    /// Ends a frame of which `found` bytes were there.
    fn end_frame(&mut self, found: usize) -> Result<(), Error> {
        if found < self.frame_bytes() {
            return Err(self.cut_off(found));
        }
        self.position += 1;
        self.is_at_planes = false;
        Ok(())
    }

    fn cut_off(&self, found: usize) -> Error {
        Error::truncated(format!("ends inside frame {} ({found} of {} bytes)", self.position + 1, self.frame_bytes()))
    }

    /// Reads the next frame into buffers of these `lengths`.
    fn read_parts<const N: usize>(&mut self, lengths: [usize; N]) -> Result<Option<[Vec<u8>; N]>, Error> {
        if !self.start_frame()? {
            return Ok(None);
        }
        let mut parts = lengths.map(|length| vec![0; length]);
        let found = parts.iter_mut().map(|part| self.bytes.fill(part)).sum::<Result<_, _>>()?;
        self.end_frame(found).map(|()| Some(parts))
    }

    fn read_picture(&mut self) -> Result<Option<Picture>, Error> {
        let sizes = self.info.format.size.planes();
        if self.stored == SampleFormat::NATIVE {
            let Some([y, cb, cr]) = self.read_parts(sizes.map(|size| size.area()))? else { return Ok(None) };
            let planes = [(sizes[0], y), (sizes[1], cb), (sizes[2], cr)];
            return Ok(Picture::from_planes(
                planes.map(|(size, samples)| Plane::from_samples(size, samples).expect("it fits")),
            ));
        }
        let Some([bytes]) = self.read_parts([self.frame_bytes()])? else { return Ok(None) };
        let mut picture = Picture::new(sizes[0]);
        self.stored.convert(&self.stored.widen(&bytes), self.info.format.full_range, &mut picture);
        Ok(Some(picture))
    }
}

impl VideoSource for PlanarSource {
    fn info(&self) -> &SourceInfo {
        &self.info
    }

    fn next_time(&mut self) -> Result<Option<Seconds>, Error> {
        Ok(self.start_frame()?.then(|| Seconds::of_frames(self.position, self.info.format.frame_rate)))
    }

    fn read(&mut self) -> Result<Option<Frame>, Error> {
        Ok(self.read_picture()?.map(|picture| Frame::new(self.info.format, vec![picture])))
    }

    fn read_values(&mut self) -> Result<Option<Vec<u16>>, Error> {
        let first = self.info.format.size.area() * self.stored.sample_bytes();
        Ok(self.read_parts([first, self.frame_bytes() - first])?.map(|[bytes, _]| self.stored.widen(&bytes)))
    }

    fn skip(&mut self) -> Result<bool, Error> {
        if !self.start_frame()? {
            return Ok(false);
        }
        let found = self.bytes.skip(self.frame_bytes())?;
        self.end_frame(found).map(|()| true)
    }

    fn time_of(&mut self, number: u64) -> Result<Option<Seconds>, Error> {
        if self.info.timing.length.is_some_and(|length| number >= length) {
            return self.failure.clone().map_or(Ok(None), Err);
        }
        Ok(Some(Seconds::of_frames(number, self.info.format.frame_rate)))
    }

    fn seek(&mut self, number: u64) -> Result<u64, Error> {
        let Some(length) = self.info.timing.length else { return Ok(self.position) };
        self.position = number.min(length.saturating_sub(1));
        self.is_at_planes = false;
        let regular = self.start + self.position * self.stride();
        self.bytes.go_to(self.offsets.get(self.position as usize).copied().unwrap_or(regular))?;
        Ok(self.position)
    }
}
