//! Stream copy of audio, subtitles and chapters from the inputs to the output.
//!
//! ffmpeg copies the tracks into a file of the output's container that has no video. Our muxers then merge that file
//! with the views, so they need to know no codec but H.264.

mod remux;
mod source;
mod track;

use std::fs::File;
use std::slice;

use remux::{Extent, Remux, is_refusal};
pub use source::SourceFile;
use track::{COPY, Track, lossless_codec};

use crate::container::{Chapter, Container, Extras, Metadata, TRACKS_HEAD_START, add_ambisonics, apply_edits};
use crate::error::Error;
use crate::file::ffmpeg::time;
use crate::file::{OutputFile, Temporary};
use crate::picture::Seconds;
use crate::reader::TrackSource;
use crate::warning::Warnings;

/// Where the audio is taken from.
pub enum AudioSource {
    /// The first input that has any.
    Inputs,
    /// A file that gives nothing else.
    File(SourceFile),
    None,
}

/// The tracks, chapters and tags that go from the inputs to one output.
pub struct StreamCopy {
    /// The inputs, and after them the files that give only tracks.
    sources: Vec<SourceFile>,
    /// The number of inputs among the sources.
    inputs: usize,
    /// What our own demuxers read from each input and audio file.
    metadata: Vec<Metadata>,
    tracks: Vec<Track>,
    /// The files of tracks that have been extracted in advance.
    extracted: Vec<Temporary>,
    container: Container,
    warnings: Warnings,
}

impl StreamCopy {
    /// Chooses the tracks for `output`, and warns of those that `container` cannot hold.
    pub fn plan(
        mut sources: Vec<SourceFile>,
        audio: AudioSource,
        output: &OutputFile,
        container: Container,
        warnings: &Warnings,
    ) -> Result<Self, Error> {
        let inputs = sources.len();
        let audio_sources = match audio {
            AudioSource::Inputs => 0..inputs,
            AudioSource::None => 0..0,
            AudioSource::File(file) => {
                sources.push(file);
                inputs..inputs + 1
            }
        };
        let metadata = sources.iter().map(|source| Metadata::read(source.path())).collect();
        let (tracks, extracted, warnings) = (Vec::new(), Vec::new(), warnings.clone());
        let mut copy = Self { sources, inputs, metadata, tracks, extracted, container, warnings };
        copy.add_tracks("audio", audio_sources);
        ["subtitle", "attachment", "data"].into_iter().for_each(|kind| copy.add_tracks(kind, 0..inputs));
        copy.leave_out_unsupported(output);
        copy.extract_where_needed(output)?;
        Ok(copy)
    }

    /// Adds the tracks of one `kind` from the first of the `sources` that has any.
    fn add_tracks(&mut self, kind: &'static str, mut sources: impl Iterator<Item = usize>) {
        let Some(source) = sources.find(|&source| self.sources[source].streams(kind).next().is_some()) else { return };
        let file = &self.sources[source];
        for (number, stream) in file.streams(kind).enumerate() {
            let (name, metadata) = (file.describe(stream), self.metadata[source].track(kind, number));
            // QuickTime keeps the titles of its chapters in a data track.
            let is_chapters = kind == "data" && file.stream(stream)["codec_tag_string"] == "text";
            if file.is_empty_audio(stream) {
                self.warnings.add(format!("{name} is left out, since it has no packets in the first minutes"));
            } else if !is_chapters {
                self.tracks.push(Track { source, stream, kind, name, codec: COPY, metadata });
            }
        }
    }

    fn leave_out_unsupported(&mut self, output: &OutputFile) {
        let container = self.container;
        let is_unsupported = |track: &mut Track| match track.kind {
            "audio" | "subtitle" => container == Container::Raw,
            kind => kind != "attachment" || container != Container::Matroska,
        };
        let mut lost = Vec::from_iter(self.tracks.extract_if(.., is_unsupported).map(|track| track.name));
        let covers = self.sources[..self.inputs].iter().filter(|source| source.has_cover());
        lost.extend(covers.map(|source| format!("the cover of {}", source.path().display())));
        let ambisonic = self.tracks.iter().filter(|track| !track.metadata.ambisonics.is_empty());
        if container != Container::Mp4 {
            lost.extend(ambisonic.map(|track| format!("the tag that marks {} as ambisonic", track.name)));
        }
        match self.chapters() {
            Some(_) if container == Container::Raw => lost.push("chapters".into()),
            Some((input, _)) if self.metadata[input].has_ordered_chapters() && !self.keeps_editions(input) => {
                let path = self.sources[input].path().display();
                self.warnings.about(
                    output.path(),
                    format!("the playing order that the chapters of {path} set is left out; only untrimmed Matroska keeps it"),
                );
            }
            _ => {}
        }
        self.warn_of_loss(output, &lost);
    }

    fn warn_of_loss(&self, output: &OutputFile, lost: &[String]) {
        if !lost.is_empty() {
            let message = format!("as {}, it leaves out: {}", self.container.noun(), lost.join("; "));
            self.warnings.about(output.path(), message);
        }
    }

    /// Gives a file of its own to each track that ffmpeg cannot take from its source: a track with cuts in its edit
    /// list, which ffmpeg does not apply to copied packets, or a track of a second file that would need its standard input.
    fn extract_where_needed(&mut self, output: &OutputFile) -> Result<(), Error> {
        let piped = self.tracks.iter().map(|track| track.source).find(|&source| self.sources[source].input.is_piped());
        for track in std::mem::take(&mut self.tracks) {
            let source = &self.sources[track.source];
            let timeline = &track.metadata.timeline;
            // Recent releases of ffmpeg keep a skipped start in Matroska, as a long codec delay.
            let has_cuts = timeline.has_cuts() || self.container == Container::Matroska && timeline.skips_start();
            if !has_cuts && (!source.input.is_piped() || piped == Some(track.source)) {
                self.tracks.push(track);
                continue;
            }
            let extract = |track: &Track| remux::extract(source, track, output);
            let Some((_, mut file)) = self.try_codecs(&track, Container::Matroska, output, extract)? else { continue };
            if has_cuts {
                let whole = std::mem::replace(&mut file, output.scratch()?);
                apply_edits(whole.path(), timeline, file.path()).map_err(|error| error.in_file(output.path()))?;
            }
            let (start, starts_late) = (source.start + TRACKS_HEAD_START, source.starts_late);
            let extracted = TrackSource { path: file.path().into(), start, starts_late, ..TrackSource::default() };
            self.tracks.push(Track { source: self.sources.len(), stream: 0, ..track });
            self.sources.push(SourceFile::open(&extracted)?);
            self.extracted.push(file);
        }
        Ok(())
    }

    /// Calls `copy` with the track as it is, and if ffmpeg refuses that, with a lossless codec that `container` holds.
    /// If ffmpeg refuses both, it warns that the track is left out and returns `None`.
    fn try_codecs(
        &self,
        track: &Track,
        container: Container,
        output: &OutputFile,
        copy: impl Fn(&Track) -> Result<Temporary, Error>,
    ) -> Result<Option<(Track, Temporary)>, Error> {
        let stream = self.sources[track.source].stream(track.stream);
        for codec in [COPY].into_iter().chain(lossless_codec(stream, container)) {
            let track = Track { codec, ..track.clone() };
            match copy(&track) {
                Err(error) if is_refusal(&error) => {}
                file => return Ok(Some((track, file?))),
            }
        }
        self.warn_of_loss(output, slice::from_ref(&track.name));
        Ok(None)
    }

    /// The chapters of the first input that has any, and the index of that input.
    fn chapters(&self) -> Option<(usize, Vec<Chapter>)> {
        self.sources[..self.inputs].iter().map(SourceFile::chapters).enumerate().find(|found| !found.1.is_empty())
    }

    /// Whether the Matroska chapters of an input can be copied whole, with their editions, nesting and flags.
    fn keeps_editions(&self, input: usize) -> bool {
        self.container == Container::Matroska && !self.sources[input].starts_late
    }

    /// Copies the tracks for a video of `duration`, or to their own end, and returns them with the chapters and tags.
    pub fn run(&mut self, output: &OutputFile, duration: Option<Seconds>) -> Result<Extras, Error> {
        let extent = duration.map_or(Extent::Whole, Extent::Until);
        let mut tracks = self.copy(extent, output);
        for remedy in [Self::convert_tracks, Self::leave_out_subtitles] {
            if tracks.as_ref().is_err_and(is_refusal) {
                remedy(self, output)?;
                tracks = self.copy(extent, output);
            }
        }
        let tracks = tracks.map_err(|error| match self.tracks.first().filter(|_| is_refusal(&error)) {
            Some(Track { name, .. }) => {
                Error::malformed(format!("{name} cannot be copied; `no_audio=true` leaves it out")).with_note(error)
            }
            None => error,
        })?;
        let (inputs, remux) = (&self.sources[..self.inputs], self.remux(&self.tracks));
        let (editions, chapters) = self.chapters().map_or_else(Default::default, |(input, chapters)| {
            let editions = self.metadata[input].editions.clone();
            (self.keeps_editions(input).then_some((editions, remux.lead - inputs[input].start)), chapters)
        });
        // A track's name would be misleading for the output if that combines several videos.
        let has_one_video = inputs.len() == 1 && inputs[0].videos().count() == 1;
        Ok(Extras {
            tracks,
            copied_duration: duration,
            track_metadata: self.tracks.iter().map(|track| track.metadata.clone()).collect(),
            video_metadata: if has_one_video { self.metadata[0].track("video", 0) } else { Default::default() },
            lead: remux.lead,
            starts_late: remux.starts_late(),
            chapters,
            editions,
            title: inputs.iter().find_map(SourceFile::title),
            tags: inputs.iter().map(SourceFile::tags).find(|tags| !tags.is_empty()).unwrap_or_default(),
            language: inputs.iter().find_map(|source| source.language(source.videos().next()?)).map(String::from),
            sphere: None,
        })
    }

    /// Tries each track alone, and converts or leaves out those that the container cannot hold.
    fn convert_tracks(&mut self, output: &OutputFile) -> Result<(), Error> {
        for track in std::mem::take(&mut self.tracks) {
            let trial = |track: &Track| self.remux(slice::from_ref(track)).run(Extent::Trial, output);
            if track.kind == "attachment" {
                self.tracks.push(track);
            } else if let Some((track, _)) = self.try_codecs(&track, self.container, output, trial)? {
                let (Track { name, codec, .. }, noun) = (&track, self.container.noun());
                if *codec != COPY && self.sources[track.source].stream(track.stream)["codec_name"] != *codec {
                    let message = format!("{noun} cannot hold {name} as it is, so it is stored as {codec}");
                    self.warnings.about(output.path(), message);
                }
                self.tracks.push(track);
            }
        }
        Ok(())
    }

    /// Keeps only the audio, for subtitles that pass the trial and fail later on.
    fn leave_out_subtitles(&mut self, output: &OutputFile) -> Result<(), Error> {
        let lost = Vec::from_iter(self.tracks.extract_if(.., |track| track.kind != "audio").map(|track| track.name));
        self.warn_of_loss(output, &lost);
        Ok(())
    }

    /// Returns the file of tracks, or `None` if there is nothing to play. Fonts alone are of no use.
    fn copy(&self, extent: Extent, output: &OutputFile) -> Result<Option<File>, Error> {
        if self.tracks.iter().all(|track| track.kind == "attachment") {
            return Ok(None);
        }
        let file = self.remux(&self.tracks).run(extent, output)?;
        if self.container == Container::Mp4 {
            add_ambisonics(file.path(), &Vec::from_iter(self.tracks.iter().map(|track| &track.metadata)))?;
        }
        Ok(Some(File::open(file.path())?))
    }

    fn remux<'a>(&'a self, tracks: &'a [Track]) -> Remux<'a> {
        let lead = |track: &Track| {
            let source = &self.sources[track.source];
            let first = time(&source.stream(track.stream)["start_time"])?.max(Seconds::ZERO);
            (track.kind == "audio" && !source.starts_late).then(|| source.start - first)
        };
        let lead = tracks.iter().filter_map(lead).fold(Seconds::ZERO, Seconds::max);
        Remux { sources: &self.sources, tracks, container: self.container, lead }
    }
}
