//! Reading a coded stream, for the commands that take one.

use std::fs::File;
use std::io::{ErrorKind, Read, stdin};
use std::path::{Path, PathBuf};

use polyview::internal::io::FileError;
use polyview::{DecodeError, DecodeWarning};

use crate::failure::{Failure, Outcome};

/// A file, or standard input for `-`, that is read piece by piece.
pub struct Pieces {
    pub path: PathBuf,
    source: Box<dyn Read>,
    buffer: Vec<u8>,
}

impl Pieces {
    pub fn open(path: &Path) -> Outcome<Self> {
        let source: Box<dyn Read> = match path == Path::new("-") {
            true => Box::new(stdin()),
            false => Box::new(File::open(path).map_err(|error| FileError::new(path, error))?),
        };
        Ok(Self { path: path.to_owned(), source, buffer: vec![0; 1 << 18] })
    }

    /// The next piece; `None` at the end.
    pub fn read(&mut self) -> Outcome<Option<&[u8]>> {
        loop {
            match self.source.read(&mut self.buffer) {
                Ok(length) => return Ok((length > 0).then(|| &self.buffer[..length])),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(FileError::new(&self.path, error).into()),
            }
        }
    }
}

/// Hands all pieces of the file at `path` to `consume`.
pub fn read_pieces(path: &Path, mut consume: impl FnMut(&[u8]) -> Outcome) -> Outcome {
    let mut pieces = Pieces::open(path)?;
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
    warnings.iter().for_each(|warning| eprintln!("warning: {}: {warning}", path.display()));
}
