//! Decoding a stream, and the depth stream that goes with it.

use std::path::{Path, PathBuf};

use super::{Container, FileError, Problem, Select, Stream, is_pipe};
use crate::decoder::{DecodeError, DecodeWarning, Decoder, DecoderSettings, Frame};
use crate::picture::{FrameRate, Seconds};

/// Files that belong with a stream.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Companions {
    /// The dependent view, if the stream is the base view alone.
    pub dependent: Option<PathBuf>,
    /// The depth stream, if it is neither a track of the file nor beside it.
    pub depth: Option<PathBuf>,
}

/// Reads each of the two streams only as the decoder asks for it.
pub struct Playback {
    decoder: Decoder,
    views: Stream,
    depth: Option<Stream>,
    has_jumped: bool,
    has_ended: bool,
    /// Whether damage is an error.
    is_strict: bool,
    failure: Option<FileError>,
}

/// `out.depth.264` for `out.264`.
pub fn depth_beside(stream: &Path) -> PathBuf {
    stream.with_extension("depth").with_added_extension(stream.extension().unwrap_or_default())
}

/// The file that holds the depth of `stream`, which was opened as `path`: itself, or the one beside it.
pub fn depth_file(path: &Path, stream: &Stream) -> Option<PathBuf> {
    let is_raw = stream.facts().container == Container::Raw;
    let own = if is_raw { depth_beside(path) } else { path.to_owned() };
    Some(own).filter(|own| !is_pipe(path) && own.is_file() && (is_raw || stream.facts().has_depth))
}

/// Names the stream that has `error`.
pub fn blame_stream(stream: &Stream, error: DecodeError) -> FileError {
    FileError::new(stream.path(), Problem::Decode(error))
}

impl Playback {
    /// Decodes the views of the file at `path` as they are coded, without depth.
    pub fn open(path: &Path) -> Result<Self, FileError> {
        Self::new(Stream::open(path, Select::Views)?, None, DecoderSettings::default())
    }

    pub(super) fn new(views: Stream, depth: Option<&Path>, mut settings: DecoderSettings) -> Result<Self, FileError> {
        let depth = depth.filter(|_| settings.decodes_from != u64::MAX);
        let depth = depth.map(|path| Stream::open(path, Select::Depth)).transpose()?;
        [&views].into_iter().chain(&depth).try_for_each(Stream::require_h264)?;
        settings.depth = depth.is_some();
        let is_strict = settings.concealment.is_none();
        Ok(Self {
            decoder: Decoder::new(settings),
            is_strict,
            failure: None,
            views,
            depth,
            has_jumped: false,
            has_ended: false,
        })
    }

    /// The file that the depth comes from.
    pub fn depth_path(&self) -> Option<&Path> {
        self.depth.as_ref().map(Stream::path)
    }

    /// Fails if there is no depth stream.
    pub fn require_depth(&self) -> Result<(), FileError> {
        if self.depth.is_some() { Ok(()) } else { Err(self.explain(DecodeError::NoDepth)) }
    }

    /// Before the first frame, moves on to the last entry point that is shown no later than `time`. Returns whether
    /// that is another. The film starts at `start`, and has instants at `rate`.
    pub(super) fn go_to(&mut self, time: Seconds, start: Seconds, rate: FrameRate) -> Result<bool, FileError> {
        let first = self.views.entry_time();
        self.views.go_to(time)?;
        let Some(entry) = self.views.entry_time().filter(|&entry| Some(entry) != first) else { return Ok(false) };
        self.has_jumped = true;
        if let Some(depth) = &mut self.depth {
            // It has entry points of its own, and may be a raw stream, which has no clock.
            let depth_start = depth.entry_time();
            depth.go_to(depth_start.unwrap_or_default() + (entry - start) + Seconds(0.25 / rate.per_second()))?;
            let passed = depth.entry_time().zip(depth_start).map_or(Seconds::ZERO, |(now, start)| now - start);
            self.decoder.start_depth_early((entry - start - passed).in_frames(rate).round() as i64);
        }
        Ok(true)
    }

    /// The next instant; `None` after the last.
    pub fn next_frame(&mut self) -> Result<Option<Frame>, FileError> {
        loop {
            if let Some(frame) =
                self.decoder.pull().map_err(|error| self.failure.take().unwrap_or_else(|| self.explain(error)))?
            {
                return Ok(Some(frame));
            }
            match self.depth.as_mut().filter(|_| self.decoder.needs_depth()) {
                Some(depth) => match depth.read()? {
                    Some(block) => self.decoder.push_depth(&block.data),
                    None => self.decoder.finish_depth(),
                },
                None if self.has_ended => return self.failure.take().map_or(Ok(None), Err),
                None => self.feed(),
            }
        }
    }

    /// Gives the decoder the next block. A failure of the container waits until the pictures before it are out.
    fn feed(&mut self) {
        match self.views.read() {
            Ok(Some(block)) if self.is_strict && block.follows_damage => {
                self.failure = Some(blame_stream(&self.views, DecodeError::Corrupt("pictures are lost".into())));
            }
            Ok(Some(block)) => return self.decoder.push_timed(&block.data, block.time),
            end => self.failure = end.err(),
        }
        if self.views.is_cut_off() || self.failure.is_some() {
            self.decoder.finish_cut_off()
        } else {
            self.decoder.finish()
        }
        self.has_ended = true;
    }

    /// Tells what the decoder has left out or made up so far.
    pub(super) fn report(&self) {
        for warning in
            self.decoder.warnings().iter().filter(|&warning| !self.has_jumped || *warning != DecodeWarning::LateStart)
        {
            tracing::warn!("{}: {warning}", self.views.path().display());
        }
    }

    fn explain(&self, error: DecodeError) -> FileError {
        match (&error, &self.depth) {
            (DecodeError::Limit(what), _) if what.contains("memory") => {
                blame_stream(&self.views, DecodeError::Limit(format!("{what}\n  `decode --memory-limit` allows more")))
            }
            (DecodeError::Depth(_), Some(depth)) => blame_stream(depth, error),
            (DecodeError::NoDepth, _) => {
                let advice =
                    format!("put it at {}, or name it with --depth", depth_beside(self.views.path()).display());
                FileError::new(self.views.path(), Problem::Mismatch(format!("{error}\n  {advice}")))
            }
            _ => blame_stream(&self.views, error),
        }
    }
}
