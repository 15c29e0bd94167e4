//! Reading a coded stream, for the commands that take one.

use std::fs::File;
use std::io::{ErrorKind, Read, stdin};
use std::path::Path;

use polyview::internal::io::FileError;
use polyview::{DecodeError, DecodeWarning};

use crate::failure::{Failure, Outcome};

/// Hands the file at `path`, or standard input for `-`, to `consume` piece by piece.
pub fn read_pieces(path: &Path, mut consume: impl FnMut(&[u8]) -> Outcome) -> Outcome {
    let blame = |error| FileError::new(path, error);
    let mut source: Box<dyn Read> =
        if path == Path::new("-") { Box::new(stdin()) } else { Box::new(File::open(path).map_err(blame)?) };
    let mut buffer = vec![0; 1 << 18];
    loop {
        match source.read(&mut buffer) {
            Ok(0) => return Ok(()),
            Ok(length) => consume(&buffer[..length])?,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(blame(error).into()),
        }
    }
}

/// Names the stream that has `error`.
pub fn blame(path: &Path, error: &DecodeError) -> Failure {
    let message = format!("{}: {error}", path.display());
    if matches!(error, DecodeError::NoSuchView { .. }) { Failure::usage(message) } else { Failure::new(message) }
}

pub fn warn(path: &Path, warnings: &[DecodeWarning]) {
    warnings.iter().for_each(|warning| eprintln!("warning: {}: {warning}", path.display()));
}
