//! YUV4MPEG2: a line of tags, then frames of raw planes that each follow a line starting with `FRAME`.

use std::io::{BufRead, Read};
use std::path::Path;

use super::planar::{Framing, MAX_LINE_BYTES, PlanarSource};
use super::{SourceInfo, check_size};
use crate::error::Error;
use crate::file::Bytes;
use crate::picture::{ChromaSiting, FrameRate, SampleFormat, Size, VideoFormat, sample_aspect};

/// How a Y4M file starts.
pub const MAGIC: &str = "YUV4MPEG2";

/// What the first line says.
struct Header {
    format: VideoFormat,
    rate: Option<FrameRate>,
    samples: SampleFormat,
}

impl Header {
    fn parse(line: &[u8]) -> Result<Self, Error> {
        let Some(tags) = line.strip_prefix(MAGIC.as_bytes()) else {
            return Err(Error::malformed(match line {
                [] => "is empty".into(),
                _ => format!("is not a Y4M video: it should start with {MAGIC}"),
            }));
        };
        if !tags.ends_with(b"\n") {
            return Err(Error::malformed(format!("the Y4M header is cut off or longer than {MAX_LINE_BYTES} bytes")));
        }
        let format = VideoFormat::new(Size::new(0, 0), FrameRate::default());
        let mut header = Self { format, rate: None, samples: SampleFormat::NATIVE };
        let tags = String::from_utf8_lossy(tags);
        // Before there was a C tag, mjpegtools wrote this one.
        if let Some(kind) = tags.split_ascii_whitespace().find_map(|tag| tag.strip_prefix("XYSCSS="))
            && !tags.contains(" C")
        {
            header.take_samples(&kind.to_ascii_lowercase())?;
        }
        tags.split_ascii_whitespace().try_for_each(|tag| header.take(tag))?;
        if header.format.size.width == 0 || header.format.size.height == 0 {
            return Err(Error::malformed("the Y4M header gives no width or no height"));
        }
        check_size(header.format.size)?;
        header.format.frame_rate = header.rate.unwrap_or_default();
        Ok(header)
    }

    fn take(&mut self, tag: &str) -> Result<(), Error> {
        let bad = || Error::malformed(format!("the Y4M header has a bad tag `{:.40}`", tag.escape_debug().to_string()));
        let format = &mut self.format;
        match tag.split_at_checked(1).ok_or_else(bad)? {
            ("W", width) => format.size.width = width.parse().map_err(|_| bad())?,
            ("H", height) => format.size.height = height.parse().map_err(|_| bad())?,
            ("F", "0:0") | ("I", "p" | "?") => {}
            ("F", rate) => self.rate = Some(rate.parse().map_err(|_| bad())?),
            ("I", "t" | "b" | "m") => {
                return Err(Error::unsupported("is interlaced; deinterlace it first (ffmpeg -vf bwdif)"));
            }
            ("I", _) => return Err(bad()),
            ("A", ratio) => {
                let sides = ratio.split_once(':').and_then(|(x, y)| Some((x.parse().ok()?, y.parse().ok()?)));
                let (across, down) = sides.ok_or_else(bad)?;
                format.sample_aspect = sample_aspect(across, down);
            }
            ("C", kind) => self.take_samples(kind)?,
            ("X", "COLORRANGE=FULL") => format.full_range = true,
            // The format tells readers to pass over tags that they do not know.
            _ => {}
        }
        Ok(())
    }

    fn take_samples(&mut self, kind: &str) -> Result<(), Error> {
        (self.samples, self.format.chroma_siting) = match kind {
            "420jpeg" => (SampleFormat::NATIVE, ChromaSiting::Centre),
            "420mpeg2" => (SampleFormat::NATIVE, ChromaSiting::Left),
            "420paldv" => (SampleFormat::NATIVE, ChromaSiting::TopLeft),
            _ => SampleFormat::from_y4m(kind).map(|samples| (samples, samples.siting())).ok_or_else(|| {
                let advice = "convert it to 8-bit 4:2:0 (ffmpeg -pix_fmt yuv420p)";
                Error::unsupported(format!(
                    "has the unsupported pixel format {:.40}; {advice}",
                    kind.escape_debug().to_string()
                ))
            })?,
        };
        Ok(())
    }
}

/// Reads the header of the Y4M video in `bytes`, which errors will call `name`.
pub(super) fn open(name: &Path, mut bytes: Bytes) -> Result<PlanarSource, Error> {
    let mut line = Vec::new();
    (&mut bytes).take(MAX_LINE_BYTES).read_until(b'\n', &mut line)?;
    let Header { format, rate, samples } = Header::parse(&line)?;
    let mut info = SourceInfo::new(name, format, samples);
    info.timing.rate = rate;
    PlanarSource::new(info, bytes, samples, Framing::Y4m)
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;
    use crate::picture::{Picture, Plane};
    use crate::source::VideoSource;

    fn source(text: &str) -> Result<PlanarSource, Error> {
        open(Path::new("a.y4m"), Bytes::file(Cursor::new(text.as_bytes().to_vec()), text.len() as u64))
    }

    fn read_all(mut source: PlanarSource) -> Result<Vec<Picture>, Error> {
        std::iter::from_fn(|| source.read().transpose()).map(|frame| Ok(frame?.views.remove(0).unwrap())).collect()
    }

    #[test]
    fn the_header_gives_the_format() {
        let format = source("YUV4MPEG2 W5 H3 F30000:1001 Ip A4:3 C420mpeg2 XCOLORRANGE=FULL\n").unwrap().info().format;
        let plain = VideoFormat::new(Size::new(5, 3), "30000/1001".parse().unwrap());
        assert_eq!(
            format,
            VideoFormat { sample_aspect: Some((4, 3)), full_range: true, chroma_siting: ChromaSiting::Left, ..plain }
        );
    }

    #[test]
    fn grey_frames_with_tags_get_neutral_chroma_and_can_be_sought() {
        let mut source = source("YUV4MPEG2 W2 H1 Cmono XOTHER=1\nFRAME Ip\nabFRAME\ncd").unwrap();
        assert_eq!((source.info().timing.rate, source.info().timing.length), (None, Some(2)));
        let frame = |luma: &[u8]| Picture::from_luma(Plane::from_samples(Size::new(2, 1), luma.to_vec()).unwrap());
        assert_eq!(source.seek(1).unwrap(), 1);
        assert_eq!(source.read_values().unwrap().unwrap(), b"cd".map(u16::from));
        source.seek(0).unwrap();
        assert_eq!(read_all(source).unwrap(), [frame(b"ab"), frame(b"cd")]);
    }

    #[test]
    fn bad_files_are_refused_with_the_cause() {
        let long = format!("YUV4MPEG2 W2 H2 X{}\n", "x".repeat(70_000));
        for (text, cause) in [
            ("", "is empty"),
            ("RIFF....", "not a Y4M"),
            ("YUV4MPEG2 W2\n", "no height"),
            ("YUV4MPEG2 W-2 H2\n", "`W-2`"),
            ("YUV4MPEG2 W2 H2 F25:0\n", "`F25:0`"),
            ("YUV4MPEG2 W99999999999 H99999999999\n", "larger than"),
            ("YUV4MPEG2 W2 H2 It\n", "interlaced"),
            ("YUV4MPEG2 W2 H2 C410\n", "pixel format 410"),
            (&long, "longer than"),
            ("YUV4MPEG2 W2 H2\nFRAME\n123456FRAME\n12345", "ends inside frame 2 (5 of 6 bytes)"),
            ("YUV4MPEG2 W2 H2\nFRAME\n123456FRA", "ends inside frame 2 (0 of 6 bytes)"),
            ("YUV4MPEG2 W2 H2\nFRAME\n1234567FRAME\n123456", "frame 2 does not start"),
        ] {
            let message = source(text).and_then(read_all).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
