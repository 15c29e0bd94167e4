//! Gives a file to ffmpeg or ffprobe with the timestamps that our own demuxers would read from it.
//!
//! The clock of an MPEG transport or program stream restarts wherever recordings have been joined. Such a file reaches
//! ffmpeg through a pipe, as a [continuous copy](super::mpeg::copy_continuous), so that its video and its audio move
//! together.

use std::io;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread::JoinHandle;

use serde_json::Value;

use super::mpeg::{self, System};
use crate::error::{Error, ErrorKind};
use crate::file::{Bytes, ffmpeg};

/// A file as an input of ffmpeg or ffprobe.
#[derive(Clone, Debug)]
pub struct FfmpegInput {
    path: PathBuf,
    /// The kind of MPEG stream, if the file is one.
    system: Option<System>,
}

/// The thread that writes a piped input, if there is one.
#[derive(Default)]
pub struct Feeder(Option<JoinHandle<Result<(), Error>>>);

impl Feeder {
    /// Fails if the file could not be read, which the child takes for its end. The child must have exited.
    pub fn finish(&mut self) -> Result<(), Error> {
        let error = self.0.take().and_then(|thread| thread.join().ok()?.err());
        let is_unreadable =
            |error: &Error| matches!(error.kind(), ErrorKind::Io(kind) if kind != io::ErrorKind::BrokenPipe);
        error.filter(is_unreadable).map_or(Ok(()), Err)
    }
}

impl FfmpegInput {
    /// Looks at the start of the regular file at `path`.
    pub fn new(path: &Path) -> Result<Self, Error> {
        let system = System::detect(path, &mut Bytes::open(path).map_err(|error| Error::at(path, error))?);
        Ok(Self { path: path.to_owned(), system })
    }

    /// The file's path.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether the file goes through standard input, so that ffmpeg cannot seek in it and can take no second one.
    pub fn is_piped(&self) -> bool {
        self.system.is_some()
    }

    /// Adds the input to `command`. The options for it must have been added already.
    pub fn add_to(&self, command: &mut Command) {
        let format: &[&str] = match self.system {
            Some(System::Transport) => &["-f", "mpegts", "-merge_pmt_versions", "1"],
            Some(System::Program) => &["-f", "mpeg"],
            None => {
                command.args(ffmpeg::input(&self.path));
                return;
            }
        };
        command.args(format).args(["-protocol_whitelist", "pipe", "-i", "pipe:0"]).stdin(Stdio::piped());
    }

    /// Starts a thread that writes a piped input to `child`, until the file ends or the child stops reading.
    pub fn feed(&self, child: &mut Child) -> Result<Feeder, Error> {
        let Some((system, pipe)) = self.system.and_then(|system| Some((system, child.stdin.take()?))) else {
            return Ok(Feeder::default());
        };
        let bytes = Bytes::open(&self.path).map_err(|error| Error::at(&self.path, error))?;
        let path = self.path.clone();
        let copy = move || mpeg::copy_continuous(system, bytes, pipe).map_err(|error| error.in_file(path));
        Ok(Feeder(Some(std::thread::Builder::new().spawn(copy)?)))
    }

    /// Runs ffprobe with the space-separated `options`, and returns its JSON output.
    pub fn probe(&self, options: &str) -> Result<Value, Error> {
        let mut command = ffmpeg::call("ffprobe");
        command.args(options.split_whitespace()).args(["-of", "json"]).stdout(Stdio::piped()).stderr(Stdio::piped());
        self.add_to(&mut command);
        let mut child = command.spawn().map_err(|error| ffmpeg::not_started("ffprobe", error).in_file(&self.path))?;
        self.feed(&mut child)?;
        let output = child.wait_with_output()?;
        match output.status.success() {
            true => Ok(serde_json::from_str(&String::from_utf8_lossy(&output.stdout)).unwrap_or_default()),
            false => Err(ffmpeg::refusal(&String::from_utf8_lossy(&output.stderr)).in_file(&self.path)),
        }
    }
}
