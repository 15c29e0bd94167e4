//! Reading a coded stream, for the commands that take one.

use std::fs::File;
use std::io::{Cursor, ErrorKind, Read, stdin};
use std::path::{Path, PathBuf};

use polyview::internal::io::{FileError, MATROSKA_MAGIC, MatroskaReader, Problem, Track};
use polyview::{DecodeError, DecodeWarning};

use super::depth_beside;
use crate::failure::{Failure, Outcome};

/// A raw stream or a Matroska track, from a file or from standard input for `-`, that is read piece by piece.
pub struct Pieces {
    pub path: PathBuf,
    /// Whether the container has shown that the file ends too early.
    pub is_cut_off: bool,
    source: Source,
    buffer: Vec<u8>,
}

enum Source {
    Raw(Box<dyn Read>),
    Matroska(MatroskaReader<Box<dyn Read>>),
}

impl Pieces {
    /// A Matroska file without a depth track gives its one video for either `track`.
    pub fn open(path: &Path, track: Track) -> Outcome<Self> {
        let open = || -> Result<Source, Problem> {
            let mut rest: Box<dyn Read> =
                if path == Path::new("-") { Box::new(stdin()) } else { Box::new(File::open(path)?) };
            let mut start = Vec::new();
            (&mut rest).take(12).read_to_end(&mut start)?;
            let whole: Box<dyn Read> = Box::new(Cursor::new(start.clone()).chain(rest));
            match start.get(4..8) {
                _ if start.starts_with(&MATROSKA_MAGIC) => MatroskaReader::open(whole, track).map(Source::Matroska),
                Some(b"ftyp") => {
                    Err(Problem::Unsupported("is MP4 or MOV; rewrite it first: ffmpeg -i IN -c copy OUT.mkv".into()))
                }
                _ => Ok(Source::Raw(whole)),
            }
        };
        let source = open().map_err(|problem| FileError::new(path, problem))?;
        Ok(Self { path: path.to_owned(), is_cut_off: false, source, buffer: vec![0; 1 << 18] })
    }

    pub fn is_matroska(&self) -> bool {
        matches!(self.source, Source::Matroska(_))
    }

    /// For Matroska, whether it has a depth track; `None` for a raw stream.
    pub fn has_depth_track(&self) -> Option<bool> {
        if let Source::Matroska(reader) = &self.source { Some(reader.has_depth()) } else { None }
    }

    /// The file that holds this stream's depth: itself, or the one beside it.
    pub fn depth_file(&self) -> Option<PathBuf> {
        let own = if self.has_depth_track().is_some() { self.path.clone() } else { depth_beside(&self.path) };
        Some(own).filter(|own| self.path != Path::new("-") && own.is_file() && self.has_depth_track() != Some(false))
    }

    /// The next piece; `None` at the end.
    pub fn read(&mut self) -> Outcome<Option<&[u8]>> {
        let problem = match &mut self.source {
            Source::Raw(source) => loop {
                match source.read(&mut self.buffer) {
                    Ok(length) => return Ok((length > 0).then(|| &self.buffer[..length])),
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Err(error) => break error.into(),
                }
            },
            Source::Matroska(reader) => match reader.next_block() {
                Ok(None) => return Ok(None),
                Ok(Some(block)) => {
                    self.buffer = block;
                    return Ok(Some(&self.buffer));
                }
                Err(Problem::System(error)) if error.kind() == ErrorKind::UnexpectedEof => {
                    tell!("warning: {}: {error}", self.path.display());
                    self.is_cut_off = true;
                    return Ok(None);
                }
                Err(problem) => problem,
            },
        };
        Err(FileError::new(&self.path, problem).into())
    }
}

/// Hands all pieces of the file at `path` to `consume`.
pub fn read_pieces(path: &Path, mut consume: impl FnMut(&[u8]) -> Outcome) -> Outcome {
    let mut pieces = Pieces::open(path, Track::Views)?;
    while let Some(piece) = pieces.read()? {
        consume(piece)?;
    }
    Ok(())
}

/// Names the stream that has `error`.
pub fn blame(path: &Path, error: &DecodeError) -> Failure {
    let message = format!("{}: {error}", path.display());
    if matches!(error, DecodeError::NoSuchView { .. }) { Failure::usage(message) } else { Failure::new(message) }
}

pub fn warn(path: &Path, warnings: &[DecodeWarning]) {
    warnings.iter().for_each(|warning| tell!("warning: {}: {warning}", path.display()));
}
