//! The choice of audio, subtitles, chapters and tags for an output.

use std::path::{Path, PathBuf};

use super::copy::{AudioSource, SourceFile, StreamCopy};
use crate::container::{Container, Extras, Sphere, rate};
use crate::error::Error;
use crate::file::{OutputFile, ffmpeg, is_pipe};
use crate::picture::{FrameRate, Seconds};
use crate::reader::{Reader, TrackSource};
use crate::warning::Warnings;

/// How much more is copied than twice the nominal duration of a trimmed clip, in case its video has gaps.
const SPARE_DURATION: Seconds = Seconds(60.0);

/// The audio, subtitles, chapters and tags of a file that is written. An installed ffmpeg copies the tracks without
/// re-encoding them. The default has none of these.
///
/// ```no_run
/// use polyview::{Reader, Sound, WriterSettings};
///
/// let reader = Reader::open("take.mkv")?;
/// let mut settings = WriterSettings::like(&reader);
/// settings.sound = Sound::of(&reader).with_audio("mix.flac");
/// # Ok::<(), polyview::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Sound {
    audio: Audio,
    sources: Vec<TrackSource>,
    sphere: Option<Sphere>,
    /// The reader's frame rate.
    rate: Option<FrameRate>,
    /// How much of the input comes before the clip.
    skipped: Seconds,
    /// The most frames that the clip may have.
    limit: Option<u64>,
    /// About how many frames the clip has.
    length_hint: Option<u64>,
}

#[derive(Clone, Debug, Default)]
enum Audio {
    #[default]
    OfInput,
    File(PathBuf),
    None,
}

impl Sound {
    /// The tracks, chapters and tags of the inputs of `reader`, starting at its next frame.
    pub fn of(reader: &Reader) -> Self {
        let settings = reader.settings();
        let (rate, position) = (reader.format().frame_rate, reader.next_number());
        let left = |frames: u64| frames.saturating_sub(position);
        Self {
            audio: Audio::OfInput,
            sources: reader.track_sources(),
            sphere: reader.sphere().cloned(),
            rate: Some(rate),
            skipped: reader.next_time(),
            limit: settings.frames.map(left),
            length_hint: reader.length_hint().map(left),
        }
    }

    /// Takes the audio from the file at `path`, which starts with the first frame of the input. If the file is itself an
    /// input, its offset applies. The audio keeps its own length, unless the video ends before its input does.
    #[must_use]
    pub fn with_audio(self, path: impl Into<PathBuf>) -> Self {
        Self { audio: Audio::File(path.into()), ..self }
    }

    /// Leaves out the audio, and keeps everything else.
    #[must_use]
    pub fn without_audio(self) -> Self {
        Self { audio: Audio::None, ..self }
    }

    /// The file that was named for the audio.
    pub(super) fn audio_file(&self) -> Option<&Path> {
        if let Audio::File(path) = &self.audio { Some(path) } else { None }
    }

    /// Whether a video with this many `frames` ends before its input does.
    pub(super) fn outlasts(&self, frames: u64) -> bool {
        self.limit.is_some_and(|limit| frames >= limit) || self.length_hint.is_some_and(|length| frames < length)
    }

    /// Copies the tracks for `file`, whose video has the nominal frame `rate`.
    pub(super) fn load(
        &self,
        file: &OutputFile,
        container: Container,
        rate: FrameRate,
        warnings: &Warnings,
    ) -> Result<(StreamCopy, Extras), Error> {
        let audio = match &self.audio {
            Audio::OfInput => AudioSource::Inputs,
            Audio::File(path) => AudioSource::File(self.open_audio(path)?),
            Audio::None => AudioSource::None,
        };
        let obstacle = match self.rate {
            Some(own) if !rate::is_same(own, rate) => Some("the frame rate changes its speed"),
            _ => (!self.sources.is_empty() && !ffmpeg::is_installed()).then_some("ffmpeg is not installed"),
        };
        let mut sources = Vec::new();
        for source in &self.sources {
            match source.obstacle.or(obstacle) {
                Some(why) => warnings
                    .about(&source.path, format!("any audio, subtitles and chapters in it are left out, since {why}")),
                None => sources.push(SourceFile::open(source)?),
            }
        }
        // The muxer makes the exact cut. This bound only saves copying all of a long input for a short clip.
        let limit = self.limit.filter(|_| !self.sources.iter().any(|source| source.has_gaps));
        let bound = limit.map(|frames| Seconds::of_frames(frames, rate) * 2.0 + SPARE_DURATION);
        let mut copy = StreamCopy::plan(sources, audio, file, container, warnings)?;
        let extras = copy.run(file, bound)?;
        Ok((copy, Extras { sphere: self.sphere.clone(), ..extras }))
    }

    /// Opens the audio file. If it is also an input, it is on that input's clock, with its offset.
    fn open_audio(&self, path: &Path) -> Result<SourceFile, Error> {
        if is_pipe(path) {
            return Err(Error::usage("is a pipe, but `audio=` needs a file; save the audio first").in_file(path));
        }
        let real_path = path.canonicalize().map_err(|error| Error::at(path, error))?;
        let is_same = |source: &&TrackSource| source.path.canonicalize().is_ok_and(|own| own == real_path);
        let file = match self.sources.iter().filter(|source| source.obstacle.is_none()).find(is_same) {
            Some(source) => SourceFile::open(source)?,
            None => SourceFile::open_audio(path, self.skipped)?,
        };
        let has_audio = file.streams("audio").next().is_some();
        if has_audio { Ok(file) } else { Err(Error::mismatch("has no audio").in_file(path)) }
    }
}
