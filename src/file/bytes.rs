//! The bytes of a file or a pipe.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use super::is_windows_device;

/// Planes and coded pictures are larger than this, so they go straight from the system to their place.
const HEADER_BUFFER: usize = 512;
/// What a pipe holds on Linux.
const CHUNK: usize = 1 << 16;
/// Chunks read ahead, so that the program at the other end works while we do.
const CHUNKS_AHEAD: usize = 256;

/// The flag that a signal handler sets to end any wait for a pipe.
pub fn interruption() -> &'static AtomicBool {
    static FLAG: AtomicBool = AtomicBool::new(false);
    &FLAG
}

/// Input that can be looked into, and passed over without reading where it is a file.
pub struct Bytes {
    source: Source,
    position: u64,
}

enum Source {
    File { reader: BufReader<Box<dyn Seekable>>, length: u64 },
    Stream { peeked: VecDeque<u8>, reader: Box<dyn BufRead + Send> },
}

trait Seekable: Read + Seek + Send {}

impl<T: Read + Seek + Send> Seekable for T {}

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
        Ok(Self::file(File::open(path)?, metadata.len()))
    }

    /// Reads a source of `length` bytes that stands at its start.
    pub fn file(source: impl Read + Seek + Send + 'static, length: u64) -> Self {
        let reader = BufReader::with_capacity(HEADER_BUFFER, Box::new(source) as Box<dyn Seekable>);
        Self { source: Source::File { reader, length }, position: 0 }
    }

    /// Reads a source that never keeps us waiting.
    pub fn stream(source: impl Read + Send + 'static) -> Self {
        let reader = Box::new(BufReader::with_capacity(HEADER_BUFFER, source));
        Self { source: Source::Stream { peeked: VecDeque::new(), reader }, position: 0 }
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

    /// How many bytes lie before the next.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// The bytes that are left, if this is a file.
    pub fn remaining(&self) -> Option<u64> {
        let Source::File { length, .. } = self.source else { return None };
        Some(length.saturating_sub(self.position))
    }

    /// Whether there is a way back.
    pub fn is_file(&self) -> bool {
        self.remaining().is_some()
    }

    /// The next `count` bytes, or all that are left. Memory grows with the bytes that come, not with `count`.
    pub fn up_to(&mut self, count: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(count.min(self.remaining().unwrap_or(0)) as usize);
        self.take(count).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// The next `count` bytes, or all that are left, without consuming them.
    pub fn peek(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let start = self.up_to(count as u64)?;
        match &mut self.source {
            Source::File { reader, .. } => reader.seek_relative(-(start.len() as i64))?,
            Source::Stream { peeked, .. } => start.iter().rev().for_each(|&byte| peeked.push_front(byte)),
        }
        self.position -= start.len() as u64;
        Ok(start)
    }

    /// Passes over up to `count` bytes, and says how many there were.
    pub fn skip(&mut self, count: usize) -> io::Result<usize> {
        let start = self.position;
        self.go_to(start.saturating_add(count as u64))?;
        Ok(self.position.saturating_sub(start) as usize)
    }

    /// Goes to `position`, or to the end if that comes first. A pipe only goes forward.
    pub fn go_to(&mut self, position: u64) -> io::Result<()> {
        let Source::File { reader, length } = &mut self.source else {
            let no_way_back = || io::Error::other("cannot be read from a pipe, since its parts are out of order");
            let count = position.checked_sub(self.position).ok_or_else(no_way_back)?;
            return io::copy(&mut self.take(count), &mut io::sink()).map(drop);
        };
        let position = position.min(self.position.max(*length));
        reader.seek_relative(position as i64 - self.position as i64)?;
        self.position = position;
        Ok(())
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

impl Source {
    fn current(&mut self) -> &mut dyn BufRead {
        match self {
            Self::File { reader, .. } => reader,
            Self::Stream { peeked, reader } => match peeked.is_empty() {
                true => reader,
                false => peeked,
            },
        }
    }
}

impl Read for Bytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.source.current().read(buffer).inspect(|&count| self.position += count as u64)
    }
}

impl BufRead for Bytes {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.source.current().fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.source.current().consume(count);
        self.position += count as u64;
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
