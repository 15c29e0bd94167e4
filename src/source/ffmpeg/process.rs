//! An ffmpeg process that is decoding.

use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;

use super::filters::SIZE_GUARD;
use crate::container::{Feeder, FfmpegInput, JOINED};
use crate::error::{Error, ErrorKind};
use crate::file::Bytes;
use crate::file::ffmpeg::{call, not_started, printable, refusal, seek};
use crate::picture::Seconds;
use crate::source::planar::PlanarSource;
use crate::source::{VideoSource, y4m};
use crate::warning::Warnings;

/// Y4M has no timestamps. These filters print each frame's time in microseconds to standard error, followed by a line
/// of [`MARK`].
const PRINT_TIMES: &str = r"settb=AVTB,metadata=delete,metadata=add:polyview:1,metadata=print:file=pipe\\:2:direct=1";
const MARK: &str = "polyview=1";
/// The most bytes of ffmpeg's error messages that are kept.
const MAX_LOG_BYTES: usize = 1 << 16;

/// What ffmpeg is asked to do.
#[derive(Clone)]
pub struct Job {
    /// The name under which errors are reported.
    pub name: PathBuf,
    pub input: FfmpegInput,
    /// The options that go before the input, separated by spaces.
    pub input_options: String,
    /// The filter graph, which names its inputs.
    pub filters: String,
    /// What is added to ffmpeg's times to get those of the track.
    pub offset: Seconds,
    /// How long after the frame before a frame without a time is shown.
    pub period: Seconds,
    /// Whether damage that ffmpeg reports is an error.
    pub is_strict: bool,
    pub warnings: Warnings,
}

pub struct Process {
    running: Running,
    pub frames: PlanarSource,
    times: Receiver<Option<Seconds>>,
    job: Job,
    /// The time of the next frame, once it has been received.
    next_time: Option<Seconds>,
    last_time: Option<Seconds>,
    /// The time from which the clock last moved forward.
    before_jump: Option<Seconds>,
}

struct Running {
    child: Child,
    feeder: Feeder,
    log: Option<JoinHandle<String>>,
    /// How the process has ended.
    outcome: Option<Result<(), Error>>,
}

impl Process {
    /// Decodes from the start, or from the keyframe at the time `from`.
    pub fn start(job: &Job, from: Option<Seconds>) -> Result<Self, Error> {
        let mut command = call("ffmpeg");
        command.args(["-nostdin", "-copyts"]).args(job.input_options.split_whitespace());
        // ffmpeg finds damage wherever recordings of an MPEG stream have been cut or joined.
        command.args((!job.input.is_piped()).then_some("-xerror"));
        command.args(from.into_iter().flat_map(|time| seek(time - job.offset + Seconds::EPSILON)));
        job.input.add_to(&mut command);
        command.args(["-filter_complex", &format!("{},{PRINT_TIMES}", job.filters), "-fps_mode", "passthrough"]);
        // The muxer insists on rising times, even though it writes none.
        command.args(["-bsf:v", "setts=ts=N", "-strict", "-1", "-f", "yuv4mpegpipe", "-"]);
        let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut running = Running {
            child: child.map_err(|error| not_started("ffmpeg", error))?,
            feeder: Feeder::default(),
            log: None,
            outcome: None,
        };
        running.feeder = job.input.feed(&mut running.child)?;
        let (output, errors) = running.child.stdout.take().zip(running.child.stderr.take()).expect("both are piped");
        let (sender, times) = channel();
        running.log = Some(std::thread::Builder::new().spawn(move || split_log(errors, &sender))?);
        let mut bytes = Bytes::pipe(|| Ok(output))?;
        if bytes.peek(1)?.is_empty() {
            return Err(running.finish(job).err().unwrap_or(Error::malformed("has no frames")));
        }
        let frames = y4m::open(&job.name, bytes)?;
        Ok(Self { running, frames, times, job: job.clone(), next_time: None, last_time: None, before_jump: None })
    }

    /// The time of the next frame, or `None` after the last.
    pub fn next_time(&mut self) -> Result<Option<Seconds>, Error> {
        let next = self.frames.next_time();
        if self.next_time.is_some() || self.check(next)?.is_none() {
            return Ok(self.next_time);
        }
        let following = self.last_time.map_or(self.job.offset, |last| last + self.job.period);
        let time = self.times.recv().ok().flatten().map_or(following, |time| time + self.job.offset);
        // After one corrupt timestamp, the clock only returns to where it was.
        let has_returned = self.before_jump.is_some_and(|before| time > before);
        if self.last_time.is_some_and(|last| time + self.job.period < last) && !has_returned {
            self.job.warnings.about(&self.job.name, JOINED);
            self.job.offset = self.job.offset + following - time;
            return Ok(Some(*self.next_time.insert(following)));
        }
        if let Some(last) = self.last_time.filter(|&last| time > last) {
            self.before_jump = Some(last);
        }
        Ok(Some(*self.next_time.insert(self.last_time.map_or(time, |last| last.max(time)))))
    }

    /// Consumes the next frame with `read`.
    pub fn advance<T>(
        &mut self,
        read: impl FnOnce(&mut dyn VideoSource) -> Result<Option<T>, Error>,
    ) -> Result<Option<T>, Error> {
        self.last_time = self.next_time()?.or(self.last_time);
        self.next_time = None;
        let item = read(&mut self.frames);
        self.check(item)
    }

    /// Where the output has ended, replaces that outcome by ffmpeg's own error if it has failed.
    fn check<T>(&mut self, outcome: Result<Option<T>, Error>) -> Result<Option<T>, Error> {
        if outcome.as_ref().map_or_else(Error::is_truncation, Option::is_none) {
            let is_damage = |error: &Error| error.kind() == ErrorKind::Malformed;
            self.running
                .finish(&self.job)
                .map_err(|error| if is_damage(&error) { Error::truncated(error.message()) } else { error })?;
        }
        outcome
    }
}

/// Sends the frames' times to `times`, and returns the other lines of ffmpeg's standard error.
fn split_log(errors: impl Read, times: &Sender<Option<Seconds>>) -> String {
    let mut log = String::new();
    for line in BufReader::new(errors).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line);
        // Another thread's message may have been begun on the same line.
        let (message, printed) = line.rsplit_once("frame:").unwrap_or((&line, ""));
        let message = match Vec::from_iter(printed.split_whitespace())[..] {
            [_, pts, _] if let Some(microseconds) = pts.strip_prefix("pts:") => {
                _ = times.send(microseconds.parse::<i64>().ok().map(|count| Seconds(count as f64 / 1e6)));
                message
            }
            _ => line.trim_end().trim_end_matches(MARK),
        };
        if !message.is_empty() && log.len() < MAX_LOG_BYTES {
            log += &format!("{message}\n");
        }
    }
    log
}

impl Running {
    /// Waits for an ffmpeg that has closed its output. After a truncated file it complains, but reports success.
    fn finish(&mut self, job: &Job) -> Result<(), Error> {
        if self.outcome.is_none() {
            let status = self.child.wait()?;
            let log = self.log.take().and_then(|thread| thread.join().ok()).unwrap_or_default();
            self.outcome = Some(if log.contains(SIZE_GUARD) {
                Err(Error::mismatch("its frame size changes; pass `scale=` with the size that all frames should get"))
            } else if status.success() && !log.contains("ended prematurely") && (log.is_empty() || !job.is_strict) {
                log.lines()
                    .take(4)
                    .for_each(|line| job.warnings.about(&job.name, format!("ffmpeg: {}", printable(line))));
                self.feeder.finish()
            } else {
                Err(refusal(&if log.is_empty() { format!("it has ended with {status}") } else { log }))
            });
        }
        self.outcome.clone().unwrap_or(Ok(()))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // Either call fails only if the process has ended already.
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
