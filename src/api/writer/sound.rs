//! What goes into a file beside its pictures.

use std::path::{Path, PathBuf};

use crate::api::{Error, Reader};
use crate::io::{self, Carriage, Container, Donor, Extras, OutputFile, Sphere};
use crate::picture::{FrameRate, Seconds};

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
    /// The frames of the input before the clip.
    passed: u64,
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
        let ((donors, sphere), settings) = (reader.extras(), reader.settings());
        let (rate, position) = (reader.format().frame_rate, reader.next_number());
        let left = |frames: u64| frames.saturating_sub(position);
        Self {
            audio: Audio::OfInput,
            donors: donors.iter().map(|donor| donor.clone().later_by(Seconds::of_frames(position, rate))).collect(),
            sphere: sphere.cloned(),
            rate: Some(rate),
            passed: settings.seek.saturating_add(position),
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
    ) -> Result<(Carriage, Extras), Error> {
        let sound = match &self.audio {
            Audio::OfInput => io::Sound::Inputs,
            Audio::File(path) => io::Sound::File(path.clone(), Seconds::of_frames(self.passed, rate)),
            Audio::None => io::Sound::Silence,
        };
        let keeps_speed = self.rate.is_none_or(|own| io::is_same_rate(own, rate));
        let donors =
            self.donors.iter().cloned().map(|donor| if keeps_speed { donor } else { donor.at_another_speed() });
        let mut carriage = Carriage::plan(donors.collect(), &sound, container, file.path())?;
        let extras = carriage.load(file, self.limit.map(|frames| Seconds::of_frames(frames, rate)))?;
        Ok((carriage, Extras { sphere: self.sphere.clone(), ..extras }))
    }
}
