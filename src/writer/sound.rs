//! What goes into a file beside its pictures.

use std::path::{Path, PathBuf};

use super::copy::{self, Carriage, Donor};
use crate::container::{Container, Extras, Sphere, rate};
use crate::error::Error;
use crate::file::OutputFile;
use crate::picture::{FrameRate, Seconds};
use crate::reader::Reader;

/// The sound of a file that is written, with its subtitles, chapters and spherical tags. Tracks are copied as they are,
/// by an installed ffmpeg. The default is nothing.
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
    donors: Vec<Donor>,
    sphere: Option<Sphere>,
    /// That of the reader.
    rate: Option<FrameRate>,
    /// The time of the input before the clip.
    passed: Seconds,
    /// The most frames that the clip has, and about how many.
    limit: Option<u64>,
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
    /// What the files of `reader` have, from the frame on that it gives next.
    pub fn of(reader: &Reader) -> Self {
        let settings = reader.settings();
        let (rate, position) = (reader.format().frame_rate, reader.next_number());
        let left = |frames: u64| frames.saturating_sub(position);
        Self {
            audio: Audio::OfInput,
            donors: reader.track_sources(),
            sphere: reader.sphere().cloned(),
            rate: Some(rate),
            passed: reader.next_time(),
            limit: settings.frames.map(left),
            length_hint: reader.length_hint().map(left),
        }
    }

    /// The same with the sound of the file at `path`, which starts with the first frame of the input. It keeps its own
    /// length, unless the film [ends early](super::Writer::complete).
    #[must_use]
    pub fn with_audio(self, path: impl Into<PathBuf>) -> Self {
        Self { audio: Audio::File(path.into()), ..self }
    }

    /// The same without sound, but with all else.
    #[must_use]
    pub fn without_audio(self) -> Self {
        Self { audio: Audio::None, ..self }
    }

    /// The file that was named for it.
    pub(super) fn audio_file(&self) -> Option<&Path> {
        if let Audio::File(path) = &self.audio { Some(path) } else { None }
    }

    /// Whether a film of so many `frames` ends before its input does.
    pub(super) fn outlasts(&self, frames: u64) -> bool {
        self.limit.is_some_and(|limit| frames >= limit) || self.length_hint.is_some_and(|length| frames < length)
    }

    /// Prepares all that goes into `file`, a film at `rate`.
    pub(super) fn load(
        &self,
        file: &OutputFile,
        container: Container,
        rate: FrameRate,
        _warnings: &crate::warning::Warnings,
    ) -> Result<(Carriage, Extras), Error> {
        let sound = match &self.audio {
            Audio::OfInput => copy::Sound::Inputs,
            Audio::File(path) => copy::Sound::File(path.clone(), self.passed),
            Audio::None => copy::Sound::Silence,
        };
        let keeps_speed = self.rate.is_none_or(|own| rate::is_same(own, rate));
        let donors = self.donors.iter().cloned().map(|donor| {
            if keeps_speed { donor } else { Donor { obstacle: Some("the frame rate changes its speed"), ..donor } }
        });
        let mut carriage = Carriage::plan(donors.collect(), &sound, container, file.path())?;
        let extras = carriage.load(file, self.limit.map(|frames| Seconds::of_frames(frames, rate)))?;
        Ok((carriage, Extras { sphere: self.sphere.clone(), ..extras }))
    }
}
