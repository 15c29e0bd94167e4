//! The videos of a rig, read in step.

use super::{FileError, Problem, Rig, Y4mReader};
use crate::picture::{Picture, VideoFormat};

/// The part of a clip to read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FrameRange {
    /// Frames to pass over first.
    pub seek: u64,
    /// The most frames to read after those.
    pub limit: Option<u64>,
}

/// Yields all views of one instant at a time, and insists that they belong together.
pub struct MultiViewInput {
    readers: Vec<Y4mReader>,
    pictures: Vec<Picture>,
    format: VideoFormat,
    range: FrameRange,
    /// Frames read from each view, those passed over included.
    position: u64,
}

impl MultiViewInput {
    /// Opens the video of every view and checks that their headers agree.
    pub fn open(rig: &Rig, range: FrameRange) -> Result<Self, FileError> {
        let readers = rig.views.iter().map(|view| Y4mReader::open(&view.video)).collect::<Result<Vec<_>, _>>()?;
        let format_of = |reader: &Y4mReader| {
            let mut format = reader.format();
            format.frame_rate = reader.stated_rate().or(rig.frame_rate).unwrap_or_default();
            format
        };
        let no_views = || FileError::new("the rig".as_ref(), Problem::Malformed("has no views".into()));
        let first = readers.first().ok_or_else(no_views)?;
        let format = format_of(first);
        if let Some(size) = rig.size.filter(|&size| size != format.size) {
            return Err(mismatch(first, format!("is {}, but the rig says {size}", format.size)));
        }
        for reader in &readers {
            let mut properties = describe(&format_of(reader)).into_iter().zip(describe(&format));
            if let Some((own, wanted)) = properties.find(|(own, wanted)| own != wanted) {
                let other = first.path().display();
                return Err(mismatch(reader, format!("has {own}, but {other} has {wanted}; all views must agree")));
            }
        }
        let pictures = vec![Picture::new(format.size); readers.len()];
        Ok(Self { readers, pictures, format, range, position: 0 })
    }

    /// What all views share.
    pub fn format(&self) -> VideoFormat {
        self.format
    }

    /// The number of views.
    pub fn views(&self) -> usize {
        self.readers.len()
    }

    /// How many instants there will be in all, if that can be told; good for showing progress.
    pub fn length_hint(&self) -> Option<u64> {
        let in_files = self.readers.iter().filter_map(Y4mReader::length_hint);
        in_files.map(|frames| frames.saturating_sub(self.range.seek)).chain(self.range.limit).min()
    }

    /// The next instant's views, in buffers that the next call overwrites; `None` after the last. A clip without any
    /// frame in the range is an error.
    pub fn next_instant(&mut self) -> Result<Option<&[Picture]>, FileError> {
        let FrameRange { seek, limit } = self.range;
        while limit.is_none_or(|limit| self.position < seek.saturating_add(limit)) {
            if !self.advance()? {
                return match self.position {
                    0 => Err(mismatch(&self.readers[0], "has no frames".into())),
                    frames if frames <= seek => {
                        Err(mismatch(&self.readers[0], format!("has {frames} frames, so --seek {seek} leaves none")))
                    }
                    _ => Ok(None),
                };
            }
            if self.position > seek {
                return Ok(Some(&self.pictures));
            }
        }
        Ok(None)
    }

    /// Reads a frame of every view. Returns false if they all end here.
    fn advance(&mut self) -> Result<bool, FileError> {
        let (mut ended, mut going) = (None, None);
        for (reader, picture) in self.readers.iter_mut().zip(&mut self.pictures) {
            let fate = if reader.read_into(picture)? { &mut going } else { &mut ended };
            fate.get_or_insert(&*reader);
        }
        if let (Some(short), Some(long)) = (ended, going) {
            let mut message = format!("ends after {} frames, but {} goes on", self.position, long.path().display());
            if self.position > self.range.seek {
                message += &format!("; pass --frames {} to take what all views have", self.position - self.range.seek);
            }
            return Err(mismatch(short, message));
        }
        self.position += u64::from(going.is_some());
        Ok(going.is_some())
    }
}

fn mismatch(reader: &Y4mReader, message: String) -> FileError {
    FileError::new(reader.path(), Problem::Mismatch(message))
}

/// The properties in which views must agree, in words.
fn describe(format: &VideoFormat) -> [String; 3] {
    [
        format!("a size of {}", format.size),
        format!("a frame rate of {}", format.frame_rate),
        format!("{}-range samples", if format.full_range { "full" } else { "limited" }),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads one-sample grey videos, each given as its tags and its samples, and returns the instants as text.
    fn read(views: [(&str, &str); 2], seek: u64, limit: Option<u64>) -> Result<Vec<String>, FileError> {
        let folder = tempfile::tempdir().unwrap();
        let paths = ["left.y4m", "right.y4m"].map(|name| folder.path().join(name));
        for (path, (tags, samples)) in paths.iter().zip(views) {
            let frames: String = samples.chars().map(|sample| format!("FRAME\n{sample}")).collect();
            std::fs::write(path, format!("YUV4MPEG2 W1 H1 Cmono {tags}\n{frames}")).unwrap();
        }
        let mut input = MultiViewInput::open(&Rig::from_inputs(&paths)?, FrameRange { seek, limit })?;
        let mut instants = Vec::new();
        while let Some(views) = input.next_instant()? {
            instants.push(views.iter().map(|view| char::from(view.luma().samples()[0])).collect());
        }
        assert_eq!(input.length_hint(), Some(instants.len() as u64));
        Ok(instants)
    }

    #[test]
    fn seek_and_limit_choose_the_instants() {
        assert_eq!(read([("", "abc"), ("F50:2", "ABC")], 0, None).unwrap(), ["aA", "bB", "cC"]);
        assert_eq!(read([("", "abc"), ("", "ABC")], 2, Some(9)).unwrap(), ["cC"]);
        assert_eq!(read([("", "abcd"), ("", "ABC")], 1, Some(2)).unwrap(), ["bB", "cC"]);
    }

    #[test]
    fn views_that_do_not_belong_together_are_refused() {
        for (views, seek, cause) in [
            ([("", "ab"), ("W2", "")], 0, "right.y4m: has a size of 2x1, but"),
            ([("", "ab"), ("F30:1", "AB")], 0, "right.y4m: has a frame rate of 30/1, but"),
            ([("", "ab"), ("XCOLORRANGE=FULL", "AB")], 0, "right.y4m: has full-range samples, but"),
            ([("", "ab"), ("", "ABC")], 0, "left.y4m: ends after 2 frames"),
            ([("", "abc"), ("", "AB")], 1, "pass --frames 1"),
            ([("", "ab"), ("", "AB")], 2, "--seek 2 leaves none"),
            ([("", ""), ("", "")], 0, "has no frames"),
        ] {
            let message = read(views, seek, None).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
