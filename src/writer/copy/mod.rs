//! Carrying sound, subtitles and chapters from the inputs to the output.
//!
//! ffmpeg copies the tracks into a file of the output's kind, which has no video. Our writers then merge that with the
//! views, so they need to know no codec but H.264.

mod donor;
mod remux;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use serde_json::Value;

use donor::Probed;
use remux::{Load, Remux};

use crate::container::{Chapter, Container, Extras};
use crate::error::Error;
use crate::file::ffmpeg::{self, time};
use crate::file::{OutputFile, interruption};
use crate::picture::Seconds;
pub use crate::reader::TrackSource as Donor;

const TEXT_SUBTITLES: [&str; 6] = ["subrip", "ass", "ssa", "mov_text", "webvtt", "text"];

/// Where the sound comes from.
#[derive(Clone, Debug, Default)]
pub enum Sound {
    /// The first input that has any.
    #[default]
    Inputs,
    /// A file that starts with the clip, and how much of the clip is passed over.
    File(PathBuf, Seconds),
    /// Nowhere.
    Silence,
}

/// What goes from the inputs to one output.
pub struct Carriage {
    donors: Vec<Probed>,
    loads: Vec<Load>,
    container: Container,
    /// For how long there is sound before the first picture.
    lead: Seconds,
}

impl Carriage {
    /// Chooses the tracks for an `output` of the kind `container`, and warns of those that it cannot have.
    pub fn plan(donors: Vec<Donor>, sound: &Sound, container: Container, output: &Path) -> Result<Self, Error> {
        let mut carriage = Self { donors: Vec::new(), loads: Vec::new(), container, lead: Seconds::ZERO };
        if let Sound::File(path, passed) = sound {
            carriage.donors.push(Probed::of_sound(path, *passed)?);
        }
        let has_ffmpeg = !donors.is_empty() && ffmpeg::is_installed();
        for donor in donors {
            match donor.obstacle.or((!has_ffmpeg).then_some("ffmpeg is not installed")) {
                Some(why) => tracing::warn!(
                    "{}: any audio, subtitles and chapters in it are left out, since {why}",
                    donor.path.display()
                ),
                None => carriage.donors.push(Probed::new(donor)?),
            }
        }
        let kinds = ["audio", "subtitle", "attachment", "data"];
        for kind in kinds.into_iter().filter(|&kind| kind != "audio" || !matches!(sound, Sound::Silence)) {
            let Some(donor) = carriage.donors.iter().position(|probed| probed.streams(kind).next().is_some()) else {
                continue;
            };
            carriage.loads.extend(carriage.donors[donor].streams(kind).map(|stream| Load {
                donor,
                stream,
                codec: "copy",
            }));
        }
        carriage.leave_out_what_has_no_place(output);
        let early = |load: &Load| {
            let (Probed { donor, .. }, stream) = (&carriage.donors[load.donor], carriage.stream(load));
            Some(donor.start - time(&stream["start_time"])?.max(Seconds::ZERO))
                .filter(|_| !donor.starts_late && stream["codec_type"] == "audio")
        };
        carriage.lead = carriage.loads.iter().filter_map(early).fold(Seconds::ZERO, Seconds::max);
        Ok(carriage)
    }

    fn stream(&self, load: &Load) -> &Value {
        self.donors[load.donor].stream(load.stream)
    }

    fn leave_out_what_has_no_place(&mut self, output: &Path) {
        let has_place = |load: &Load| match self.stream(load)["codec_type"].as_str() {
            Some("audio" | "subtitle") => self.container != Container::Raw,
            kind => kind == Some("attachment") && self.container == Container::Matroska,
        };
        let (kept, lost): (Vec<Load>, _) = self.loads.iter().copied().partition(has_place);
        // MP4 keeps the names of its chapters in a data track.
        let is_chapters = |load: &&Load| self.stream(load)["codec_tag_string"] == "text";
        let mut lost = Vec::from_iter(
            lost.iter().filter(|load| !is_chapters(load)).map(|load| self.donors[load.donor].describe(load.stream)),
        );
        lost.extend((self.container == Container::Raw && !self.chapters().is_empty()).then(|| "chapters".into()));
        lost.extend(
            self.donors
                .iter()
                .find(|probed| probed.has_cover())
                .map(|probed| format!("the cover of {}", probed.donor.path.display())),
        );
        self.loads = kept;
        self.warn_of_loss(output, &lost);
    }

    fn warn_of_loss(&self, output: &Path, lost: &[String]) {
        if !lost.is_empty() {
            tracing::warn!("{}: as {}, it leaves out: {}", output.display(), self.container.noun(), lost.join("; "));
        }
    }

    fn chapters(&self) -> Vec<Chapter> {
        self.donors.iter().map(Probed::chapters).find(|chapters| !chapters.is_empty()).unwrap_or_default()
    }

    /// Prepares all that goes into `output`, for a film of `length` or to the tracks' own end.
    pub fn load(&mut self, output: &OutputFile, length: Option<Seconds>) -> Result<Extras, Error> {
        let mut tracks = self.copy(&self.loads, output, length);
        for remedy in [Self::find_codecs, Self::leave_out_subtitles] {
            if tracks.is_err() && !interruption().load(Ordering::Relaxed) {
                remedy(self, output);
                tracks = self.copy(&self.loads, output, length);
            }
        }
        let blame = |error: Error| {
            let why = format!("its audio cannot be copied; --no-audio leaves it out\n  {error}");
            Error::at(&self.donors[self.loads[0].donor].donor.path, Error::malformed(why))
        };
        let tag = |find: fn(&Probed) -> Option<&str>| self.donors.iter().find_map(find).map(String::from);
        Ok(Extras {
            tracks: tracks.map_err(blame)?,
            lead: self.lead,
            starts_late: self.remux(&self.loads, length).starts_late(),
            chapters: self.chapters(),
            title: tag(Probed::title),
            language: tag(|probed| probed.language(probed.streams("video").next()?)),
            ..Extras::default()
        })
    }

    /// Tries each track alone. One that the output cannot hold as it is gets another form that loses nothing, or is left out.
    fn find_codecs(&mut self, output: &OutputFile) {
        let (mut kept, mut lost) = (Vec::new(), Vec::new());
        for load in &self.loads {
            let forms = ["copy"].into_iter().chain(self.lossless_form(load)).map(|codec| Load { codec, ..*load });
            let name = self.donors[load.donor].describe(load.stream);
            let is_attachment = self.stream(load)["codec_type"] == "attachment";
            let passes = |form: &Load| {
                Remux { is_trial: true, ..self.remux(std::slice::from_ref(form), None) }.run(output).is_ok()
            };
            match forms.into_iter().find(|form| is_attachment || passes(form)) {
                Some(form) if form.codec == "copy" => kept.push(form),
                Some(form) => {
                    tracing::warn!(
                        "{}: {} cannot hold {name} as it is, so it is stored as {}",
                        output.path().display(),
                        self.container.noun(),
                        form.codec
                    );
                    kept.push(form);
                }
                None => lost.push(name),
            }
        }
        self.loads = kept;
        self.warn_of_loss(output.path(), &lost);
    }

    /// For a track that fails only later on.
    fn leave_out_subtitles(&mut self, output: &OutputFile) {
        let (kept, lost): (Vec<Load>, _) =
            self.loads.iter().partition(|load| self.stream(load)["codec_type"] == "audio");
        self.warn_of_loss(
            output.path(),
            &Vec::from_iter(lost.iter().map(|load| self.donors[load.donor].describe(load.stream))),
        );
        self.loads = kept;
    }

    /// A codec that the output holds, and that keeps every sample of uncompressed sound or every word of subtitles.
    fn lossless_form(&self, load: &Load) -> Option<&'static str> {
        let (stream, is_mp4) = (self.stream(load), self.container == Container::Mp4);
        let (codec, samples) = (stream["codec_name"].as_str()?, stream["sample_fmt"].as_str().unwrap_or_default());
        let has_24_bits = samples == "s32" && stream["bits_per_raw_sample"] != "32";
        match codec {
            _ if TEXT_SUBTITLES.contains(&codec) => Some(if is_mp4 { "mov_text" } else { "srt" }),
            _ if !codec.starts_with("pcm_") || samples != "s16" && !has_24_bits => None,
            _ if is_mp4 => Some("alac"),
            _ => Some(if has_24_bits { "pcm_s24le" } else { "pcm_s16le" }),
        }
    }

    /// `None` if there is nothing to play: fonts alone are of no use.
    fn copy(&self, loads: &[Load], output: &OutputFile, length: Option<Seconds>) -> Result<Option<File>, Error> {
        let has_packets = loads.iter().any(|load| self.stream(load)["codec_type"] != "attachment");
        has_packets.then(|| self.remux(loads, length).run(output)).transpose()
    }

    fn remux<'a>(&'a self, loads: &'a [Load], length: Option<Seconds>) -> Remux<'a> {
        Remux { donors: &self.donors, loads, container: self.container, lead: self.lead, length, is_trial: false }
    }
}
