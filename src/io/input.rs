//! The videos of a rig, read in step.

use std::path::Path;

use super::packing::half;
use super::video::{RawHints, Target, Video};
use super::{FileError, Packing, Problem, Reading, Rig};
use crate::h264::syntax::ViewId;
use crate::picture::{ColourDescription, Picture, Size, VideoFormat};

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
    videos: Vec<Video>,
    /// Empty until they are read, like `packed`.
    pictures: Vec<Picture>,
    packed: Picture,
    format: VideoFormat,
    range: FrameRange,
    reading: Reading,
    /// Instants read, those passed over included.
    position: u64,
}

impl MultiViewInput {
    /// Opens the video of every view and checks that they agree.
    pub fn open(rig: &Rig, range: FrameRange) -> Result<Self, FileError> {
        let (mut videos, reading) = (open_all(rig)?, rig.reading.clone());
        let format_of = |video: &Video| {
            let mut format = video.description().format;
            let unstated = rig.frame_rate.filter(|_| !video.description().states_rate);
            format.frame_rate = reading.frame_rate.or(unstated).unwrap_or(format.frame_rate);
            format.colour = reading.colour.or(format.colour);
            format.full_range |= reading.full_range;
            format
        };
        let (first, mut format) = (&videos[0], format_of(&videos[0]));
        if let Some(size) = rig.size.filter(|&size| size != format.size) {
            return Err(first.mismatch(format!("is {}, but the rig or --size says {size}", format.size)));
        }
        format.colour = videos.iter().find_map(|video| format_of(video).colour);
        for video in &videos {
            let mut properties = describe(&format_of(video)).into_iter().zip(describe(&format));
            if let Some((Some(own), Some(wanted))) = properties.find(|(own, wanted)| own.is_some() && own != wanted) {
                let other = first.path().display();
                return Err(video.mismatch(format!("has {own}, but {other} has {wanted}; all views must agree")));
            }
        }
        announce_conversions(&videos);
        if let Some(packing) = reading.packing {
            if videos.len() > 1 || rig.views[0].camera.is_some() {
                return Err(first.mismatch("must be the only input, without a camera, to be read as --packed".into()));
            }
            format = packing.view_format(format).map_err(|why| first.mismatch(why))?;
        }
        videos.iter_mut().enumerate().try_for_each(|(view, video)| video.pass_offset(reading.offset(view)))?;
        let (packed, views) = (Picture::new(Size::new(0, 0)), reading.packing.map_or(videos.len(), |_| 2));
        Ok(Self { videos, pictures: vec![packed.clone(); views], packed, format, range, reading, position: 0 })
    }

    /// What all views share.
    pub fn format(&self) -> VideoFormat {
        self.format
    }

    /// The number of views.
    pub fn views(&self) -> usize {
        self.pictures.len()
    }

    /// How many instants there will be in all, if that can be told; good for showing progress.
    pub fn length_hint(&self) -> Option<u64> {
        let each = if self.reading.packing == Some(Packing::Frames) { 2 } else { 1 };
        let in_files = self.videos.iter().filter_map(|video| video.description().length);
        in_files.map(|frames| (frames / each).saturating_sub(self.range.seek)).chain(self.range.limit).min()
    }

    /// The next instant's views, in buffers that the next call overwrites; `None` after the last. A clip without any
    /// frame in the range is an error.
    pub fn next_instant(&mut self) -> Result<Option<&[Picture]>, FileError> {
        let FrameRange { seek, limit } = self.range;
        while limit.is_none_or(|limit| self.position < seek.saturating_add(limit)) {
            let wanted = self.position >= seek;
            if let Some(ended) = self.advance(wanted)? {
                let ended = &self.videos[ended];
                return match self.position {
                    0 => Err(ended.mismatch("has no frames".into())),
                    frames if frames <= seek => {
                        Err(ended.mismatch(format!("has {frames} frames, so --seek {seek} leaves none")))
                    }
                    _ => Ok(None),
                };
            }
            self.position += 1;
            if wanted {
                return Ok(Some(&self.pictures));
            }
        }
        Ok(None)
    }

    /// Reads a frame of every view, or passes over it. If the clip ends here, returns the video that ends it.
    fn advance(&mut self, wanted: bool) -> Result<Option<usize>, FileError> {
        let shortest = self.reading.shortest;
        let read = |video: &mut Video, picture: &mut Picture| match video.next_frame(if wanted {
            Target::Picture(picture)
        } else {
            Target::Nothing
        }) {
            Err(error @ FileError { problem: Problem::CutOff { .. }, .. }) if shortest => {
                tracing::warn!("{error}; the frames before it are taken");
                Ok(false)
            }
            outcome => outcome,
        };
        let order = if self.reading.right_first { [1, 0] } else { [0, 1] };
        match self.reading.packing {
            None => {
                let pairs = self.videos.iter_mut().zip(&mut self.pictures);
                let going = pairs.map(|(video, picture)| read(video, picture)).collect::<Result<Vec<_>, _>>()?;
                let [ended, longer] = [false, true].map(|fate| going.iter().position(|&going| going == fate));
                match ended.zip(longer) {
                    Some((short, long)) if !shortest => Err(self.unequal(short, long)),
                    _ => Ok(ended),
                }
            }
            Some(Packing::Frames) => {
                let video = &mut self.videos[0];
                if !read(video, &mut self.pictures[order[0]])? {
                    return Ok(Some(0));
                }
                let whole = read(video, &mut self.pictures[order[1]])?;
                if !whole && !shortest {
                    let frames = 2 * self.position + 1;
                    let advice = "pass --shortest to leave it out";
                    return Err(video.mismatch(format!("has {frames} frames, so the last has no partner; {advice}")));
                }
                Ok((!whole).then_some(0))
            }
            Some(_) => {
                let going = read(&mut self.videos[0], &mut self.packed)?;
                if going && wanted {
                    self.pictures = order.map(|eye| half(&self.packed, self.format.size, eye)).into();
                }
                Ok((!going).then_some(0))
            }
        }
    }

    fn unequal(&self, short: usize, long: usize) -> FileError {
        let (frames, long) = (self.position, self.videos[long].path().display());
        self.videos[short].mismatch(format!(
            "ends after {frames} frames, but {long} goes on\n  \
             pass --shortest to take the first {frames}, or --offset if the cameras did not start together"
        ))
    }
}

fn open_all(rig: &Rig) -> Result<Vec<Video>, FileError> {
    /// A few videos are opened side by side: one program may feed several named pipes, in any order.
    const TOGETHER: usize = 16;
    let refuse = |why: String| Err(FileError::new("the rig".as_ref(), Problem::Unsupported(why)));
    if !(1..=ViewId::COUNT).contains(&rig.views.len()) {
        return refuse(format!("has {} views, but must have 1 to {}", rig.views.len(), ViewId::COUNT));
    }
    if rig.views.iter().filter(|view| view.video == Path::new("-")).count() > 1 {
        return refuse("names standard input for more than one view; use named pipes, or --packed".into());
    }
    let (hints, mut videos) =
        (RawHints { size: rig.size, samples: rig.reading.samples, name_first: false }, Vec::new());
    for views in rig.views.chunks(TOGETHER) {
        std::thread::scope(|scope| {
            let threads: Vec<_> =
                views.iter().map(|view| scope.spawn(move || Video::open(&view.video, hints))).collect();
            threads.into_iter().try_for_each(|thread| {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).map(|video| videos.push(video))
            })
        })?;
    }
    Ok(videos)
}

/// Says each kind of conversion once, however many views need it.
fn announce_conversions(videos: &[Video]) {
    let mut said = Vec::new();
    for video in videos {
        if let Some(conversion) = video.description().conversion.as_ref().filter(|own| !said.contains(own)) {
            tracing::warn!("{}: {conversion}", video.path().display());
            said.push(conversion);
        }
    }
}

/// The properties in which views must agree, in words; `None` for one that is not known.
fn describe(format: &VideoFormat) -> [Option<String>; 4] {
    let matrix = |colour: ColourDescription| match colour.matrix {
        1 => Some("the colour matrix of BT.709".into()),
        2 => None,
        5 | 6 => Some("the colour matrix of BT.601".into()),
        other => Some(format!("colour matrix {other}")),
    };
    [
        Some(format!("a size of {}", format.size)),
        Some(format!("a frame rate of {}", format.frame_rate)),
        Some(format!("{}-range samples", if format.full_range { "full" } else { "limited" })),
        format.colour.and_then(matrix),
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
            ([("", "abc"), ("", "AB")], 1, "pass --shortest to take the first 2"),
            ([("", "ab"), ("", "AB")], 2, "--seek 2 leaves none"),
            ([("", ""), ("", "")], 0, "has no frames"),
        ] {
            let message = read(views, seek, None).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
