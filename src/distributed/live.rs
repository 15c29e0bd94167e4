//! The feedback channel over TCP. A camera speaks only when asked and keeps one frame, so nothing piles up.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::record::LONGEST;
use super::{Error, Header, Record, Request, Source, VIEWS};

const LONGEST_REQUEST: usize = 16;
/// The pause between tries at making a connection.
const PAUSE: Duration = Duration::from_millis(20);

/// A connection on which each message has `patience` in all, however slowly its bytes trickle.
struct Link {
    stream: TcpStream,
    patience: Duration,
    deadline: Instant,
}

impl Link {
    /// Repeats `attempt` while it fails with `not_yet`.
    fn open(
        patience: Duration,
        not_yet: io::ErrorKind,
        attempt: impl Fn() -> io::Result<TcpStream>,
    ) -> Result<Self, Error> {
        let deadline = Instant::now() + patience;
        let stream = loop {
            match attempt() {
                Err(error) if error.kind() == not_yet && Instant::now() < deadline => sleep(PAUSE),
                outcome => break outcome?,
            }
        };
        stream.set_nonblocking(false)?;
        stream.set_nodelay(true)?;
        Ok(Self { stream, patience, deadline })
    }

    /// Starts the clock for one message.
    fn timed(&mut self) -> &mut Self {
        self.deadline = Instant::now() + self.patience;
        self
    }

    fn time_left(&self) -> io::Result<Option<Duration>> {
        let left = self.deadline.saturating_duration_since(Instant::now());
        if left.is_zero() { Err(io::ErrorKind::TimedOut.into()) } else { Ok(Some(left)) }
    }

    fn call(&mut self, question: &Record) -> Result<Record, Error> {
        self.timed().write_all(&question.to_bytes())?;
        Record::read(self, LONGEST)
    }
}

impl Read for Link {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.set_read_timeout(self.time_left()?)?;
        self.stream.read(buffer)
    }
}

impl Write for Link {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.set_write_timeout(self.time_left()?)?;
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

/// Serves the first receiver that connects, until `next_frame` gives [`Record::End`]. `blame` wraps the link's errors.
pub fn serve<E>(
    listener: TcpListener,
    (header, view): (Header, u8),
    patience: Duration,
    mut next_frame: impl FnMut() -> Result<Record, E>,
    blame: impl Fn(Error) -> E,
) -> Result<(), E> {
    let blame = |error| blame(of_link(error));
    let greet = move || {
        listener.set_nonblocking(true)?;
        let mut link = Link::open(patience, io::ErrorKind::WouldBlock, || Ok(listener.accept()?.0))?;
        link.timed().write_all(&Record::Hello(header, view).to_first_bytes())?;
        Ok(link)
    };
    let (mut link, mut latest) = (greet().map_err(blame)?, None);
    loop {
        let reply = match Record::read(link.timed(), LONGEST_REQUEST).map_err(blame)? {
            Record::Next => match next_frame()? {
                Record::Parity(parity) => Some(Record::Parity(latest.insert(parity).summary())),
                other => Some(other),
            },
            Record::Request(request) => {
                latest.as_ref().and_then(|parity| parity.answer(request)).map(|bytes| Record::Answer(bytes.to_vec()))
            }
            _ => None,
        };
        let reply = reply.ok_or_else(|| blame(Error::Damaged("a request has no answer")))?;
        link.timed().write_all(&reply.to_bytes()).map_err(|error| blame(error.into()))?;
        if reply == Record::End {
            return Ok(());
        }
    }
}

/// Three cameras.
pub struct LiveSource {
    header: Header,
    /// From left to right.
    cameras: Vec<(SocketAddr, Link)>,
}

impl LiveSource {
    /// Connects to the cameras, in any order, waiting up to `patience` for each to start.
    pub fn connect(addresses: [SocketAddr; VIEWS], patience: Duration) -> Result<Self, Error> {
        let greet = |address: SocketAddr| {
            let connect = || TcpStream::connect_timeout(&address, patience);
            let mut link = Link::open(patience, io::ErrorKind::ConnectionRefused, connect)?;
            let Record::Hello(header, view) = Record::read_first(link.timed())? else { return Err(Error::Foreign) };
            Ok((view, header, (address, link)))
        };
        let greeted = addresses.into_iter().map(|address| greet(address).map_err(|error| blame(address, error)));
        let mut cameras = greeted.collect::<Result<Vec<_>, _>>()?;
        cameras.sort_by_key(|camera| camera.0);
        let header = cameras[0].1;
        if !cameras.iter().map(|camera| camera.0).eq(0..VIEWS as u8) {
            return Err(Error::Views);
        }
        if cameras.iter().any(|camera| camera.1 != header) {
            return Err(Error::Mismatch("QP or structure"));
        }
        Ok(Self { header, cameras: cameras.into_iter().map(|camera| camera.2).collect() })
    }
}

fn blame(address: SocketAddr, error: Error) -> Error {
    Error::Camera(address, Box::new(of_link(error)))
}

/// What `error` means on a connection, where data that stops is no short clip.
fn of_link(error: Error) -> Error {
    use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset};
    match error {
        Error::CutShort => Error::Disconnected,
        Error::Io(error) if matches!(error.kind(), BrokenPipe | ConnectionAborted | ConnectionReset) => {
            Error::Disconnected
        }
        other => other,
    }
}

impl Source for LiveSource {
    fn header(&self) -> Header {
        self.header
    }

    fn next(&mut self, view: usize) -> Result<Record, Error> {
        let (address, link) = &mut self.cameras[view];
        link.call(&Record::Next).map_err(|error| blame(*address, error))
    }

    fn ask(&mut self, view: usize, request: Request) -> Result<Vec<u8>, Error> {
        let (address, link) = &mut self.cameras[view];
        match link.call(&Record::Request(request)) {
            Ok(Record::Answer(bytes)) => Ok(bytes),
            other => Err(blame(*address, other.err().unwrap_or(Error::Damaged("a request is not answered")))),
        }
    }
}
