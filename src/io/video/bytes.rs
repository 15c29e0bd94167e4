//! The bytes of a file or a pipe.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use crate::io::is_windows_device;

/// What a pipe holds on Linux.
const CHUNK: usize = 1 << 16;
/// Chunks read ahead, so that the program at the other end works while we do.
const CHUNKS_AHEAD: usize = 256;

/// The flag that a signal handler sets to end any wait for a pipe.
pub fn interruption() -> &'static Arc<AtomicBool> {
    static FLAG: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
    &FLAG
}

/// What messages call `path`.
pub fn name(path: &Path) -> &Path {
    if path == Path::new("-") { Path::new("standard input") } else { path }
}

/// Input that can be looked into, and passed over without reading where it is a file.
pub enum Bytes {
    File { reader: BufReader<File>, remaining: u64 },
    Stream { peeked: VecDeque<u8>, reader: Box<dyn BufRead + Send> },
}

impl Bytes {
    /// Opens the file at `path`, or standard input for `-`.
    pub fn open(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") {
            return Self::pipe(|| Ok(io::stdin()));
        }
        let metadata = (!is_windows_device(path)).then(|| path.metadata()).transpose()?;
        let Some(metadata) = metadata.filter(|metadata| metadata.is_file()) else {
            // Opening a named pipe waits for its writer.
            let path = path.to_owned();
            return Self::pipe(move || File::open(path));
        };
        // Planes are larger than this buffer, so they go straight from the system into the picture.
        Ok(Self::File { reader: BufReader::with_capacity(512, File::open(path)?), remaining: metadata.len() })
    }

    /// Reads a source that never keeps us waiting.
    pub fn stream(source: impl Read + Send + 'static) -> Self {
        Self::Stream { peeked: VecDeque::new(), reader: Box::new(BufReader::with_capacity(512, source)) }
    }

    /// Opens and reads a source on a thread of its own.
    pub fn pipe<R: Read>(open: impl FnOnce() -> io::Result<R> + Send + 'static) -> io::Result<Self> {
        let (sender, chunks) = sync_channel(CHUNKS_AHEAD);
        std::thread::Builder::new().spawn(move || {
            let forward = || {
                let (mut source, mut buffer) = (open()?, vec![0; CHUNK]);
                loop {
                    match source.read(&mut buffer) {
                        Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                        Err(error) => return Err(error),
                        Ok(length) if length > 0 && sender.send(Ok(buffer[..length].to_vec())).is_ok() => {}
                        Ok(_) => return Ok(()),
                    }
                }
            };
            forward().or_else(|error| sender.send(Err(error)))
        })?;
        Ok(Self::stream(Pipe { chunks, current: VecDeque::new() }))
    }

    /// The bytes that are left, if this is a file.
    pub fn remaining(&self) -> Option<u64> {
        if let Self::File { remaining, .. } = self { Some(*remaining) } else { None }
    }

    /// The next `count` bytes, or all that are left, without consuming them.
    pub fn peek(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let mut start = Vec::new();
        self.take(count as u64).read_to_end(&mut start)?;
        match self {
            Self::File { reader, remaining } => {
                reader.seek_relative(-(start.len() as i64))?;
                *remaining += start.len() as u64;
            }
            Self::Stream { peeked, .. } => start.iter().rev().for_each(|&byte| peeked.push_front(byte)),
        }
        Ok(start)
    }

    /// Passes over up to `count` bytes, and says how many there were.
    pub fn skip(&mut self, count: usize) -> io::Result<usize> {
        let Self::File { reader, remaining } = self else {
            return Ok(io::copy(&mut self.take(count as u64), &mut io::sink())? as usize);
        };
        let count = (count as u64).min(*remaining);
        reader.seek_relative(count as i64)?;
        *remaining -= count;
        Ok(count as usize)
    }

    /// Like `read_exact`, but says how far it got.
    pub fn fill(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            match self.read(&mut buffer[filled..])? {
                0 => break,
                count => filled += count,
            }
        }
        Ok(filled)
    }
}

impl Read for Bytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::File { reader, remaining } => {
                reader.read(buffer).inspect(|&count| *remaining = remaining.saturating_sub(count as u64))
            }
            Self::Stream { peeked, reader } if peeked.is_empty() => reader.read(buffer),
            Self::Stream { peeked, .. } => peeked.read(buffer),
        }
    }
}

impl BufRead for Bytes {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        match self {
            Self::File { reader, .. } => reader.fill_buf(),
            Self::Stream { peeked, reader } => match peeked.is_empty() {
                true => reader.fill_buf(),
                false => peeked.fill_buf(),
            },
        }
    }

    fn consume(&mut self, count: usize) {
        match self {
            Self::File { reader, remaining } => {
                reader.consume(count);
                *remaining = remaining.saturating_sub(count as u64);
            }
            Self::Stream { peeked, reader } if peeked.is_empty() => reader.consume(count),
            Self::Stream { peeked, .. } => peeked.consume(count),
        }
    }
}

struct Pipe {
    chunks: Receiver<io::Result<Vec<u8>>>,
    current: VecDeque<u8>,
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.is_empty() {
            match self.chunks.recv_timeout(Duration::from_millis(100)) {
                Ok(chunk) => self.current = chunk?.into(),
                Err(RecvTimeoutError::Disconnected) => break,
                Err(_) if interruption().load(Ordering::Relaxed) => return Err(io::Error::other("interrupted")),
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
        self.current.read(buffer)
    }
}
