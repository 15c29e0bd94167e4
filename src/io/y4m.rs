//! YUV4MPEG2: a line of tags, then frames of raw planes that each follow a line starting with `FRAME`.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use super::{FileError, Problem};
use crate::picture::{ChromaSiting, FrameRate, Picture, Size, VideoFormat};

const MAGIC: &str = "YUV4MPEG2";
const FRAME: &[u8] = b"FRAME";
/// The longest line of tags that we read.
const MAX_LINE: u64 = 4096;
/// The longest side that any level of H.264 allows: sqrt(8 · MaxFS) macroblocks.
const MAX_SIDE: usize = 1055 * 16;
/// The most samples that any level allows: MaxFS macroblocks.
const MAX_AREA: usize = 139_264 * 256;

/// What the first line says.
struct Header {
    format: VideoFormat,
    states_rate: bool,
    mono: bool,
    /// Bits in a sample. Beyond 8, each takes two bytes, the low one first.
    bits: u32,
}

impl Header {
    fn parse(line: &[u8]) -> Result<Self, Problem> {
        let Some(tags) = line.strip_prefix(MAGIC.as_bytes()) else {
            let found = if line.is_empty() { "is empty" } else { "is not a Y4M video" };
            return Err(Problem::Malformed(format!("{found}: it should start with {MAGIC}")));
        };
        if !tags.ends_with(b"\n") {
            return Err(Problem::Malformed(format!("the Y4M header is cut off or longer than {MAX_LINE} bytes")));
        }
        let format = VideoFormat::new(Size::new(0, 0), FrameRate::default());
        let mut header = Self { format, states_rate: false, mono: false, bits: 8 };
        String::from_utf8_lossy(tags).split_ascii_whitespace().try_for_each(|tag| header.take(tag))?;
        let size = header.format.size;
        if size.width == 0 || size.height == 0 {
            return Err(Problem::Malformed("the Y4M header gives no width or no height".into()));
        }
        if size.width.max(size.height) > MAX_SIDE || size.area() > MAX_AREA {
            let limit = format!("at most {MAX_SIDE} samples a side and {MAX_AREA} in all");
            return Err(Problem::Unsupported(format!("{size} is larger than H.264 allows: {limit}")));
        }
        Ok(header)
    }

    fn take(&mut self, tag: &str) -> Result<(), Problem> {
        let bad = || Problem::Malformed(format!("the Y4M header has a bad tag `{}`", tag.escape_debug()));
        let format = &mut self.format;
        match tag.split_at_checked(1).ok_or_else(bad)? {
            ("W", width) => format.size.width = width.parse().map_err(|_| bad())?,
            ("H", height) => format.size.height = height.parse().map_err(|_| bad())?,
            ("F", "0:0") | ("I", "p" | "?") => {}
            ("F", rate) => (format.frame_rate, self.states_rate) = (rate.parse().map_err(|_| bad())?, true),
            ("I", "t" | "b" | "m") => {
                return Err(Problem::Unsupported("is interlaced; deinterlace it first (ffmpeg -vf bwdif)".into()));
            }
            ("I", _) => return Err(bad()),
            ("A", ratio) => {
                let sides = ratio.split_once(':').and_then(|(x, y)| Some((x.parse().ok()?, y.parse().ok()?)));
                format.sample_aspect = Some(sides.ok_or_else(bad)?).filter(|&(x, y)| x != 0 && y != 0);
            }
            ("C", "420" | "420jpeg") => format.chroma_siting = ChromaSiting::Centre,
            ("C", "420mpeg2") => format.chroma_siting = ChromaSiting::Left,
            ("C", "420paldv") => format.chroma_siting = ChromaSiting::TopLeft,
            ("C", "mono") => self.mono = true,
            ("C", other) => {
                let bits = other.strip_prefix("mono").or(other.strip_prefix("420p")).and_then(|bits| bits.parse().ok());
                self.bits = bits.filter(|bits| (9..=16).contains(bits)).ok_or_else(|| unsupported_samples(other))?;
                self.mono = other.starts_with("mono");
            }
            ("X", "COLORRANGE=FULL") => format.full_range = true,
            // The format tells readers to pass over tags that they do not know.
            _ => {}
        }
        Ok(())
    }
}

fn unsupported_samples(kind: &str) -> Problem {
    let advice = "convert it to 8-bit 4:2:0 (ffmpeg -pix_fmt yuv420p)";
    Problem::Unsupported(format!("has samples of type {}; {advice}", kind.escape_debug()))
}

/// Reads 8-bit 4:2:0 or grey Y4M from a file or a pipe.
pub struct Y4mReader {
    path: PathBuf,
    source: Box<dyn BufRead + Send>,
    header: Header,
    frames_read: u64,
    length_hint: Option<u64>,
    line: Vec<u8>,
}

impl Y4mReader {
    /// Opens the file at `path`, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self, FileError> {
        Self::open_deep(path)?.shallow()
    }

    /// Like [`open`](Self::open), for a file that may have up to 16 bits a sample.
    pub(super) fn open_deep(path: &Path) -> Result<Self, FileError> {
        if path == Path::new("-") {
            return Self::start(Path::new("standard input"), io::stdin());
        }
        let file = File::open(path).map_err(|error| FileError::new(path, error))?;
        let bytes = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
        let mut reader = Self::start(path, file)?;
        let (header, frame) = (reader.line.len() as u64, (FRAME.len() + 1 + reader.frame_bytes()) as u64);
        reader.length_hint = bytes.map(|bytes| bytes.saturating_sub(header) / frame);
        Ok(reader)
    }

    /// Reads the header from `source`, which errors will call `path`.
    pub fn new(path: &Path, source: impl Read + Send + 'static) -> Result<Self, FileError> {
        Self::start(path, source)?.shallow()
    }

    fn shallow(self) -> Result<Self, FileError> {
        let kind = format!("{}{}", if self.header.mono { "mono" } else { "420p" }, self.bits());
        if self.bits() == 8 { Ok(self) } else { Err(FileError::new(&self.path, unsupported_samples(&kind))) }
    }

    fn start(path: &Path, source: impl Read + Send + 'static) -> Result<Self, FileError> {
        // Planes are larger than this buffer, so they go straight from the system into the picture.
        let mut source = Box::new(BufReader::with_capacity(512, source));
        let mut line = Vec::new();
        let header = read_line(&mut source, &mut line).and_then(|()| Header::parse(&line));
        let header = header.map_err(|problem| FileError::new(path, problem))?;
        Ok(Self { path: path.to_owned(), source, header, frames_read: 0, length_hint: None, line })
    }

    /// The name under which errors are reported.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What the header says, with 25 frames a second if it gives no rate.
    pub fn format(&self) -> VideoFormat {
        self.header.format
    }

    /// The frame rate, if the header gives one.
    pub fn stated_rate(&self) -> Option<FrameRate> {
        self.header.states_rate.then_some(self.header.format.frame_rate)
    }

    /// The number of frames going by the file's size: unknown for a pipe, and too high if frames carry long tags.
    pub fn length_hint(&self) -> Option<u64> {
        self.length_hint
    }

    /// Reads the next frame into `picture`, reusing its memory. Returns false after the last one.
    pub fn read_into(&mut self, picture: &mut Picture) -> Result<bool, FileError> {
        self.read_frame(picture).map_err(|problem| FileError::new(&self.path, problem))
    }

    /// The bits in a sample.
    pub(super) fn bits(&self) -> u32 {
        self.header.bits
    }

    /// Reads the luma of the next frame, whatever its bits. Returns false after the last one.
    pub(super) fn read_deep(&mut self, luma: &mut Vec<u16>) -> Result<bool, FileError> {
        let mut bytes = vec![0; self.frame_bytes()];
        let read = self.read_planes([&mut bytes[..]]).map_err(|problem| FileError::new(&self.path, problem))?;
        let area = self.header.format.size.area();
        luma.clear();
        if self.bits() == 8 {
            luma.extend(bytes[..area].iter().map(|&byte| u16::from(byte)));
        } else {
            luma.extend(bytes.as_chunks().0[..area].iter().map(|&pair| u16::from_le_bytes(pair)));
        }
        Ok(read)
    }

    /// Reads all remaining frames.
    pub fn read_all(mut self) -> Result<Vec<Picture>, FileError> {
        let mut frames = Vec::new();
        let mut picture = Picture::new(self.format().size);
        while self.read_into(&mut picture)? {
            frames.push(picture.clone());
        }
        Ok(frames)
    }

    fn frame_bytes(&self) -> usize {
        let size = self.header.format.size;
        let samples = size.area() + if self.header.mono { 0 } else { 2 * size.chroma().area() };
        samples * self.bits().div_ceil(8) as usize
    }

    fn read_frame(&mut self, picture: &mut Picture) -> Result<bool, Problem> {
        if picture.size() != self.header.format.size {
            *picture = Picture::new(self.header.format.size);
        }
        let [luma, cb, cr] = picture.samples_mut();
        if self.header.mono {
            cb.fill(128);
            cr.fill(128);
            return self.read_planes([luma]);
        }
        self.read_planes([luma, cb, cr])
    }

    fn read_planes<const N: usize>(&mut self, planes: [&mut [u8]; N]) -> Result<bool, Problem> {
        read_line(&mut self.source, &mut self.line)?;
        let (frame, expected) = (self.frames_read + 1, self.frame_bytes());
        match self.line.strip_prefix(FRAME) {
            _ if self.line.is_empty() => return Ok(false),
            Some([b'\n'] | [b' ', .., b'\n']) => {}
            _ if FRAME.starts_with(&self.line) => return Err(Problem::CutOff { frame, found: 0, expected }),
            _ => return Err(Problem::Malformed(format!("frame {frame} does not start with a FRAME line"))),
        }
        let mut found = 0;
        for plane in planes {
            found += read_up_to(&mut self.source, plane)?;
        }
        if found < expected {
            return Err(Problem::CutOff { frame, found, expected });
        }
        self.frames_read = frame;
        Ok(true)
    }
}

fn read_line(source: &mut impl BufRead, line: &mut Vec<u8>) -> Result<(), Problem> {
    line.clear();
    source.take(MAX_LINE).read_until(b'\n', line)?;
    Ok(())
}

/// Like `read_exact`, but says how far it got.
fn read_up_to(source: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match source.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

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
        writeln!(sink, "{MAGIC} W{width} H{height} F{frames}:{seconds} Ip A{across}:{down} C420{siting}{range}")?;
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

    /// Where the bytes go.
    pub fn sink(&self) -> &W {
        &self.sink
    }

    /// Ends the video.
    pub fn into_sink(self) -> W {
        self.sink
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::Plane;

    fn reader(bytes: &[u8]) -> Result<Y4mReader, FileError> {
        Y4mReader::new(Path::new("a.y4m"), io::Cursor::new(bytes.to_vec()))
    }

    #[test]
    fn what_is_written_is_read_back() {
        let mut format = VideoFormat::new(Size::new(5, 3), "30000/1001".parse().unwrap());
        (format.sample_aspect, format.full_range, format.chroma_siting) = (Some((4, 3)), true, ChromaSiting::Left);
        let mut picture = Picture::from_luma(Plane::from_fn(format.size, |x, y| (x + 5 * y) as u8));
        picture.samples_mut()[2].fill(7);
        let mut writer = Y4mWriter::new(Vec::new(), &format).unwrap();
        writer.write(&picture).unwrap();
        assert!(writer.write(&Picture::new(Size::new(2, 2))).is_err());
        let reader = reader(writer.sink()).unwrap();
        assert_eq!(reader.format(), format);
        assert_eq!(reader.read_all().unwrap(), [picture]);
    }

    #[test]
    fn grey_frames_with_tags_get_neutral_chroma() {
        let reader = reader(b"YUV4MPEG2 W2 H1 Cmono XOTHER=1\nFRAME Ip\nabFRAME\ncd").unwrap();
        assert_eq!(reader.stated_rate(), None);
        let frame = |luma: &[u8]| Picture::from_luma(Plane::from_samples(Size::new(2, 1), luma.to_vec()).unwrap());
        assert_eq!(reader.read_all().unwrap(), [frame(b"ab"), frame(b"cd")]);
    }

    #[test]
    fn bad_files_are_refused_with_the_cause() {
        let long = format!("YUV4MPEG2 W2 H2 X{}\n", "x".repeat(5000));
        for (text, cause) in [
            ("", "is empty"),
            ("RIFF....", "not a Y4M"),
            ("YUV4MPEG2 W2\n", "no height"),
            ("YUV4MPEG2 W-2 H2\n", "`W-2`"),
            ("YUV4MPEG2 W2 H2 F25:0\n", "`F25:0`"),
            ("YUV4MPEG2 W99999999999 H99999999999\n", "larger than"),
            ("YUV4MPEG2 W2 H2 It\n", "interlaced"),
            ("YUV4MPEG2 W2 H2 C444\n", "type 444"),
            (&long, "longer than"),
            ("YUV4MPEG2 W2 H2\nFRAME\n123456FRAME\n12345", "ends inside frame 2 (5 of 6 bytes)"),
            ("YUV4MPEG2 W2 H2\nFRAME\n123456FRA", "ends inside frame 2 (0 of 6 bytes)"),
            ("YUV4MPEG2 W2 H2\nFRAME\n1234567FRAME\n123456", "frame 2 does not start"),
        ] {
            let message = reader(text.as_bytes()).and_then(Y4mReader::read_all).unwrap_err().to_string();
            assert!(message.starts_with("a.y4m: ") && message.contains(cause), "{message}");
        }
    }
}
