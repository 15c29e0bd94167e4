//! The call of ffmpeg that copies tracks onto the clock of the film.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::donor::Probed;
use crate::container::{Container, MOVIE_TIMESCALE, TRACKS_HEAD_START};
use crate::error::Error;
use crate::file::ffmpeg::{self, argument};
use crate::file::{OutputFile, interruption};
use crate::picture::Seconds;

/// How long before the film's start a subtitle may have appeared that is still showing.
const LONGEST_SUBTITLE: Seconds = Seconds(30.0);
const TRIAL_PACKETS: &str = "3";

/// A track that is to be carried.
#[derive(Clone, Copy)]
pub struct Load {
    /// Indices into the donors, and into that one's streams.
    pub donor: usize,
    pub stream: usize,
    /// ffmpeg's name for the codec to write.
    pub codec: &'static str,
}

pub struct Remux<'a> {
    pub donors: &'a [Probed],
    pub loads: &'a [Load],
    pub container: Container,
    /// For how long there is sound before the first picture.
    pub lead: Seconds,
    /// That of the film, if the tracks are to end with it.
    pub length: Option<Seconds>,
    /// Whether it is only to show that the output takes the tracks.
    pub is_trial: bool,
}

impl Remux<'_> {
    /// Whether the film starts in the middle of the tracks.
    pub fn starts_late(&self) -> bool {
        self.loads.iter().any(|load| self.donors[load.donor].donor.starts_late)
    }

    /// Writes the tracks to a file without a name, beside `output`.
    pub fn run(&self, output: &OutputFile) -> Result<File, Error> {
        let (target, mut log, mut command) = (output.scratch()?, tempfile::tempfile()?, self.command());
        command.stdout(Stdio::null()).stderr(log.try_clone()?);
        let mut child =
            command.arg(ffmpeg::file(target.path())).spawn().map_err(|error| ffmpeg::not_started("ffmpeg", error))?;
        self.piped().map_or(Ok(()), |donor| self.donors[donor].input.feed(&mut child))?;
        if wait(&mut child)?.success() {
            return Ok(File::open(target.path())?);
        }
        let mut text = Vec::new();
        log.rewind()?;
        log.take(1 << 16).read_to_end(&mut text)?;
        Err(ffmpeg::refusal(&String::from_utf8_lossy(&text)))
    }

    /// The donors that give a track.
    fn inputs(&self) -> impl Iterator<Item = usize> {
        (0..self.donors.len()).filter(|&donor| self.loads.iter().any(|load| load.donor == donor))
    }

    /// The one that reaches ffmpeg through us, so that the jumps of its clock are closed as they are in the video.
    fn piped(&self) -> Option<usize> {
        self.inputs().find(|&donor| self.donors[donor].is_transport_stream())
    }

    fn command(&self) -> Command {
        let is_matroska = self.container == Container::Matroska;
        // The Matroska writer makes the exact cut itself.
        let margin = if self.starts_late() && is_matroska { LONGEST_SUBTITLE } else { Seconds::ZERO };
        let mut command = ffmpeg::call("ffmpeg");
        command.args(["-nostdin", "-y", "-copyts"]);
        let inputs = Vec::from_iter(self.inputs());
        for &input in &inputs {
            let probed @ Probed { donor, .. } = &self.donors[input];
            // A transport stream has no index, and its clock may jump.
            if donor.starts_late && donor.start > LONGEST_SUBTITLE && !probed.is_transport_stream() {
                command.args(ffmpeg::seek(donor.start - LONGEST_SUBTITLE));
            }
            command.args(["-itsoffset", &argument(self.lead + margin - donor.start)]);
            match self.piped() == Some(input) {
                true => probed.input.add_to(&mut command),
                false => _ = command.args(ffmpeg::input(&donor.path)),
            }
        }
        for (index, &Load { donor, stream, codec }) in self.loads.iter().enumerate() {
            let input = inputs.partition_point(|&other| other < donor);
            command.args(["-map", &format!("{input}:{stream}"), &format!("-c:{index}"), codec]);
        }
        command.args(self.starts_late().then_some(["-ss", "0"]).into_iter().flatten());
        command.args(self.length.into_iter().flat_map(|length| ["-t".into(), argument(self.lead + margin + length)]));
        command.args(self.is_trial.then_some(["-frames", TRIAL_PACKETS]).into_iter().flatten());
        command.args("-map_metadata:g -1 -map_chapters -1 -avoid_negative_ts disabled -strict experimental".split(' '));
        match is_matroska {
            true => command.args([
                "-output_ts_offset",
                &argument(TRACKS_HEAD_START - margin),
                "-default_mode",
                "passthrough",
                "-f",
                "matroska",
            ]),
            false => {
                command.args(["-movie_timescale", &MOVIE_TIMESCALE.to_string(), "-use_editlist", "1", "-f", "mp4"])
            }
        };
        command
    }
}

/// An interruption ends `child`, unless that was started after it, to cut the sound to the frames that there are.
fn wait(child: &mut Child) -> io::Result<ExitStatus> {
    let is_interrupted = || interruption().load(Ordering::Relaxed);
    let was_interrupted = is_interrupted();
    loop {
        match child.try_wait()? {
            Some(status) => return Ok(status),
            None if is_interrupted() && !was_interrupted => child.kill()?,
            None => {}
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}
