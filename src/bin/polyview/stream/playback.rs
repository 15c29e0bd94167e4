//! Decoding a stream, and the depth stream beside it, for a command that wants its pictures.

use std::path::{Path, PathBuf};

use polyview::internal::io::Track;
use polyview::{DecodeError, Decoder, DecoderSettings, Frame, Picture};

use super::depth_beside;
use super::input::{Pieces, blame};
use crate::failure::{Failure, Outcome};

/// Reads each of the two streams only as the decoder asks for it.
pub struct Playback {
    pub decoder: Decoder,
    views: Pieces,
    depth: Option<Pieces>,
    has_ended: bool,
}

impl Playback {
    /// Opens `stream`, and `depth` or else its depth track or the depth stream beside it, if there is one.
    pub fn open(stream: &Path, depth: Option<&Path>, settings: DecoderSettings) -> Outcome<Self> {
        let views = Pieces::open(stream, Track::Views)?;
        let own = views.depth_file();
        let own = own.as_deref();
        if depth.or(own).is_none() && views.has_depth_track() == Some(true) {
            tell!("warning: {}: the depth track is left out, since it cannot be read from a pipe", stream.display());
        }
        Self::start(views, depth.or(own), settings)
    }

    fn start(views: Pieces, depth: Option<&Path>, mut settings: DecoderSettings) -> Outcome<Self> {
        settings.depth = depth.is_some();
        let depth = depth.map(|path| Pieces::open(path, Track::Depth)).transpose()?;
        Ok(Self { decoder: Decoder::new(settings), views, depth, has_ended: false })
    }

    /// The streams, which no output may replace.
    pub fn files(&self) -> Vec<PathBuf> {
        [Some(&self.views), self.depth.as_ref()].into_iter().flatten().map(|pieces| pieces.path.clone()).collect()
    }

    /// Fails if there is no depth stream.
    pub fn require_depth(&self) -> Outcome {
        if self.depth.is_some() { Ok(()) } else { Err(self.explain(&DecodeError::NoDepth)) }
    }

    pub fn next_frame(&mut self) -> Outcome<Option<Frame>> {
        loop {
            if let Some(frame) = self.decoder.pull().map_err(|error| self.explain(&error))? {
                return Ok(Some(frame));
            }
            match self.depth.as_mut().filter(|_| self.decoder.needs_depth()) {
                Some(depth) => match depth.read()? {
                    Some(piece) => self.decoder.push_depth(piece),
                    None => self.decoder.finish_depth(),
                },
                None if self.has_ended => return Ok(None),
                None => match self.views.read()? {
                    Some(piece) => self.decoder.push(piece),
                    None => {
                        if self.views.is_cut_off {
                            self.decoder.finish_cut_off()
                        } else {
                            self.decoder.finish()
                        }
                        self.has_ended = true;
                    }
                },
            }
        }
    }

    fn explain(&self, error: &DecodeError) -> Failure {
        let stream = &self.views.path;
        match (error, &self.depth) {
            (DecodeError::Limit(what), _) if what.contains("memory") => {
                blame(stream, &DecodeError::Limit(format!("{what}\n  pass a higher --memory-limit to allow it")))
            }
            (DecodeError::Depth(_), Some(depth)) => blame(&depth.path, error),
            (DecodeError::NoDepth, _) => {
                let (stream, beside) = (stream.display(), depth_beside(stream));
                Failure::new(format!("{stream}: {error}\n  put it at {}, or name it with --depth", beside.display()))
            }
            _ => blame(stream, error),
        }
    }
}

/// Shows `look` every picture of the file `stream`: instant by instant in display order, and view by view.
pub fn each_picture(stream: &Path, mut look: impl FnMut(&Picture) -> Outcome) -> Outcome {
    let mut playback = Playback::start(Pieces::open(stream, Track::Views)?, None, DecoderSettings::default())?;
    while let Some(frame) = playback.next_frame()? {
        frame.views.iter().flatten().try_for_each(&mut look)?;
    }
    Ok(())
}
