//! The calls of ffmpeg that copy tracks into a temporary file.

use std::io::{self, Read, Seek};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::source::SourceFile;
use super::track::Track;
use crate::container::{Container, MOVIE_TIMESCALE, TRACKS_HEAD_START};
use crate::error::{Error, ErrorKind};
use crate::file::ffmpeg::{self, argument, printable};
use crate::file::{OutputFile, Temporary, interruption};
use crate::picture::Seconds;

/// The longest that a subtitle which is showing at the first frame may have been showing already.
const LONGEST_SUBTITLE: Seconds = Seconds(30.0);
/// The number of packets that a trial copies.
const TRIAL_PACKETS: &str = "3";
/// What ffmpeg prints if it cannot write its file. Old releases may then exit with 0.
const WRITE_ERRORS: [&str; 4] = ["No space left", "quota exceeded", "File too large", "Error closing file"];

/// How much of the tracks is copied.
#[derive(Clone, Copy)]
pub enum Extent {
    Whole,
    /// As much as a video of this duration needs.
    Until(Seconds),
    /// A few packets, to see whether the container takes them.
    Trial,
}

/// Copies tracks onto the clock of the output.
pub struct Remux<'a> {
    pub sources: &'a [SourceFile],
    pub tracks: &'a [Track],
    pub container: Container,
    /// How long before the first frame the audio starts.
    pub lead: Seconds,
}

impl Remux<'_> {
    /// Whether the video starts in the middle of the tracks.
    pub fn starts_late(&self) -> bool {
        self.tracks.iter().any(|track| self.sources[track.source].starts_late)
    }

    /// Writes the tracks to a temporary file beside `output`.
    pub fn run(&self, extent: Extent, output: &OutputFile) -> Result<Temporary, Error> {
        let is_matroska = self.container == Container::Matroska;
        // Our Matroska muxer makes the exact cut itself.
        let margin = if self.starts_late() && is_matroska { LONGEST_SUBTITLE } else { Seconds::ZERO };
        let is_used = |&source: &usize| self.tracks.iter().any(|track| track.source == source);
        let (used, mut command) = (Vec::from_iter((0..self.sources.len()).filter(is_used)), ffmpeg::call("ffmpeg"));
        let sources = || used.iter().map(|&source| &self.sources[source]);
        for source in sources() {
            if source.starts_late && source.start > LONGEST_SUBTITLE && !source.input.is_piped() {
                command.args(ffmpeg::seek(source.start - LONGEST_SUBTITLE));
            }
            add_input(&mut command, source, self.lead + margin - source.start);
        }
        for (index, Track { source, stream, codec, .. }) in self.tracks.iter().enumerate() {
            let input = used.partition_point(|other| other < source);
            command.args(["-map", &format!("{input}:{stream}"), &format!("-c:{index}"), codec]);
        }
        if self.starts_late() {
            command.args(["-ss", "0"]);
        }
        match extent {
            Extent::Whole => &mut command,
            Extent::Until(duration) => command.args(["-t", &argument(self.lead + margin + duration)]),
            Extent::Trial => command.args(["-frames", TRIAL_PACKETS]),
        };
        if is_matroska {
            add_matroska_output(&mut command, TRACKS_HEAD_START - margin);
        } else {
            // Before release 6.1, ffmpeg writes PCM only into QuickTime files, whose tracks it also reads from MP4.
            let format = if self.tracks.iter().any(|track| track.codec.starts_with("pcm_")) { "mov" } else { "mp4" };
            command.args(["-movie_timescale", &MOVIE_TIMESCALE.to_string(), "-use_editlist", "1", "-f", format]);
        }
        run(command, sources().find(|source| source.input.is_piped()), output)
    }
}

/// Copies one whole track, without its edit list, to a Matroska file whose clock is [`TRACKS_HEAD_START`] ahead.
pub fn extract(source: &SourceFile, track: &Track, output: &OutputFile) -> Result<Temporary, Error> {
    let mut command = ffmpeg::call("ffmpeg");
    if !track.metadata.timeline.edits.is_empty() {
        command.args(["-ignore_editlist", "1"]);
    }
    add_input(&mut command, source, Seconds::ZERO);
    command.args(["-map", &format!("0:{}", track.stream), "-c", track.codec]);
    add_matroska_output(&mut command, TRACKS_HEAD_START);
    run(command, Some(source), output)
}

/// Whether `error` means that ffmpeg would not copy these tracks, and not that it was stopped or could not write.
pub fn is_refusal(error: &Error) -> bool {
    error.kind() == ErrorKind::Malformed
}

fn add_input(command: &mut Command, source: &SourceFile, offset: Seconds) {
    // If the offset is exactly minus the start of an MPEG stream, ffmpeg 5 moves the first copied packet to time 0.
    let offset = if source.input.is_piped() { offset + Seconds::EPSILON } else { offset };
    command.args(source.search_options.split_whitespace()).args(["-itsoffset", &argument(offset)]);
    source.input.add_to(command);
}

fn add_matroska_output(command: &mut Command, offset: Seconds) {
    command.args(["-output_ts_offset", &argument(offset), "-default_mode", "passthrough", "-f", "matroska"]);
}

/// Completes `command` with a temporary file beside `output`, and runs it with `piped` as its standard input.
fn run(mut command: Command, piped: Option<&SourceFile>, output: &OutputFile) -> Result<Temporary, Error> {
    let (target, mut log) = (output.scratch()?, tempfile::tempfile()?);
    command.args("-nostdin -y -copyts -avoid_negative_ts disabled -strict experimental".split(' '));
    command.args(["-map_metadata:g", "-1", "-map_chapters", "-1"]).arg(ffmpeg::file(target.path()));
    command.stdout(Stdio::null()).stderr(log.try_clone()?);
    let mut child = command.spawn().map_err(|error| ffmpeg::not_started("ffmpeg", error))?;
    let mut feeder = piped.map(|source| source.input.feed(&mut child)).transpose()?.unwrap_or_default();
    let (status, mut text) = (wait(&mut child)?, Vec::new());
    log.rewind()?;
    log.take(1 << 20).read_to_end(&mut text)?;
    let text = String::from_utf8_lossy(&text);
    let failure = |cause: String| Err(Error::at(output.path(), io::Error::other(cause)));
    match text.lines().find(|line| WRITE_ERRORS.iter().any(|cause| line.contains(cause))) {
        Some(line) => failure(format!("ffmpeg cannot write the audio and subtitles: {}", printable(line))),
        None if status.success() => feeder.finish().map(|()| target),
        // ffmpeg always says why it refuses, but it exits in silence after a signal that it catches.
        None if status.code().is_none() || text.trim().is_empty() => {
            failure(format!("the ffmpeg that copies the audio and subtitles was stopped ({status})"))
        }
        None => Err(ffmpeg::refusal(&text)),
    }
}

/// Waits for `child`, and ends it on an interruption. A child that starts after the interruption runs on, because it
/// cuts the audio to the frames that have been encoded.
fn wait(child: &mut Child) -> Result<ExitStatus, Error> {
    let is_interrupted = || interruption().load(Ordering::Relaxed);
    let was_interrupted = is_interrupted();
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        if is_interrupted() && !was_interrupted {
            child.kill().and_then(|()| child.wait())?;
            return Err(Error::new(ErrorKind::Interrupted, "interrupted while copying the audio and subtitles"));
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}
