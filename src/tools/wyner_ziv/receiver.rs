//! The Wyner-Ziv receiver, which decodes a file or live cameras.

use std::fmt;
use std::fs::File;
use std::io::BufReader;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Statistics;
use super::camera::LONGEST_PATIENCE;
use crate::decoder::Frame;
use crate::distributed::{self, Decoded, FileSource, LiveSource, Record, Source, VIEWS, file_start};
use crate::distributed::{DecodingParameters, PlaneOrder, SideMethod, Weights};
use crate::error::Error;
use crate::file::OutputFile;
use crate::kernels::thread_pool;
use crate::picture::{Picture, Size};
use crate::reader::Reader;
use crate::tools::Machine;

/// How to decode. A file that holds only what was sent has its own choices, which are then the defaults.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ReceiverSettings {
    /// How side information is generated. Default: `None`, COMPETE.
    pub side_info: Option<SideMethod>,
    /// How COMPETE weighs its paths. Default: `None`, LMMSE.
    pub weights: Option<Weights>,
    /// The order of a band's bit planes. Default: `None`, the top bit first.
    pub plane_order: Option<PlaneOrder>,
    /// Where the work runs.
    pub machine: Machine,
}

impl ReceiverSettings {
    fn parameters(&self, default: DecodingParameters) -> DecodingParameters {
        DecodingParameters {
            method: self.side_info.unwrap_or(default.method),
            weights: self.weights.unwrap_or(default.weights),
            order: self.plane_order.unwrap_or(default.order),
        }
    }
}

/// Decodes the views of the next frame.
type NextViews = Box<dyn FnMut() -> Result<Option<Vec<Decoded>>, distributed::Error> + Send>;

/// Decodes three views together, and takes from the cameras or their file only the parity that it needs.
pub struct Receiver {
    next_views: NextViews,
    /// The file that is read.
    path: Option<PathBuf>,
    /// The header of a file of the requested data.
    start: Vec<u8>,
    sent: Option<OutputFile>,
    original: Option<Reader>,
    statistics: Statistics,
    /// The error that has left the source in the middle of a frame.
    failure: Option<Error>,
}

impl Receiver {
    /// Opens a file that a [`Recorder`](super::Recorder) has written, or that holds [what was sent](Self::keep_sent).
    pub fn open(path: impl AsRef<Path>, settings: ReceiverSettings) -> Result<Self, Error> {
        let path = path.as_ref();
        let file = File::open(path).map_err(|error| Error::at(path, error))?;
        let source = FileSource::new(BufReader::new(file)).map_err(|error| Error::from(error).in_file(path))?;
        let parameters = settings.parameters(source.parameters.unwrap_or_default());
        if source.parameters.is_some_and(|fixed| fixed != parameters) {
            let why = "holds only the parity that one decoder requested; leave out `side_info=`, `weights=` and `plane_order=`";
            return Err(Error::usage(why).in_file(path));
        }
        Self::new(source, parameters, settings.machine, Some(path.to_owned()))
    }

    /// Connects to three [`Camera`](super::Camera)s, in any order. It waits up to `patience` for each to start, and for
    /// each of their messages.
    pub fn connect(
        cameras: [SocketAddr; VIEWS],
        patience: Duration,
        settings: ReceiverSettings,
    ) -> Result<Self, Error> {
        let source = LiveSource::connect(cameras, patience.min(LONGEST_PATIENCE))?;
        Self::new(source, settings.parameters(DecodingParameters::default()), settings.machine, None)
    }

    fn new(
        source: impl Source + 'static,
        parameters: DecodingParameters,
        machine: Machine,
        path: Option<PathBuf>,
    ) -> Result<Self, Error> {
        let (start, mut statistics) = (file_start(source.header(), Some(parameters)), Statistics::default());
        statistics.bytes = start.len() as u64;
        let mut inner = distributed::Receiver::new(
            source,
            parameters,
            machine.kernels(&crate::warning::Warnings::default())?,
            thread_pool(machine.threads)?,
            Default::default(),
        );
        let next_views = Box::new(move || inner.next_views());
        Ok(Self { next_views, path, start, sent: None, original: None, statistics, failure: None })
    }

    /// Writes to `file` only what is asked for, which decodes alone to the same pictures. It must be called before the
    /// first frame is read.
    pub fn keep_sent(&mut self, mut file: OutputFile) -> Result<(), Error> {
        self.require_start("what is sent")?;
        file.append(&self.start)?;
        self.sent = Some(file);
        Ok(())
    }

    /// Measures PSNR against the frames of `original`, which decoding does not use. It must be called before the first
    /// frame is read.
    pub fn measure_against(&mut self, mut original: Reader) -> Result<(), Error> {
        self.require_start("the original")?;
        original.require_one_size()?;
        original.ignore_depth();
        self.original = Some(original);
        Ok(())
    }

    fn require_start(&self, what: &str) -> Result<(), Error> {
        match self.statistics.frames {
            0 => Ok(()),
            _ => Err(Error::usage(format!("{what} must be named before the first frame is read"))),
        }
    }

    /// The next frame, of three views; `None` after the last. An error is repeated from then on.
    pub fn read(&mut self) -> Result<Option<Frame>, Error> {
        self.failure.clone().map_or(Ok(()), Err)?;
        self.receive().inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn receive(&mut self) -> Result<Option<Frame>, Error> {
        let blame = |error| self.path.iter().fold(Error::from(error), Error::in_file);
        let Some(views) = (self.next_views)().map_err(blame)? else { return Ok(None) };
        let truth = self.next_original(views[0].picture.size())?;
        for (view, decoded) in views.iter().enumerate() {
            let bytes = self.send(&decoded.sent)?;
            self.statistics.views[view].add(decoded, bytes, truth.get(view));
        }
        self.sent.iter_mut().try_for_each(OutputFile::checkpoint)?;
        self.statistics.frames += 1;
        Ok(Some(Frame::new(views[0].format, views.into_iter().map(|decoded| decoded.picture).collect())))
    }

    /// The views of the original's next frame. The list is empty if there is no original.
    fn next_original(&mut self, size: Size) -> Result<Vec<Picture>, Error> {
        let Some(original) = &mut self.original else { return Ok(Vec::new()) };
        let views = Vec::from_iter(original.read()?.into_iter().flat_map(|frame| frame.views).flatten());
        if views.len() != VIEWS || views[0].size() != size {
            return Err(Error::mismatch(format!("`original=` needs {VIEWS} views of {size}, as long as the clip")));
        }
        Ok(views)
    }

    /// Counts the bytes of `record`, and keeps them if that is asked for.
    fn send(&mut self, record: &Record) -> Result<u64, Error> {
        let bytes = record.to_bytes();
        self.sent.iter_mut().try_for_each(|file| file.append(&bytes))?;
        self.statistics.bytes += bytes.len() as u64;
        Ok(bytes.len() as u64)
    }

    /// Reads any frames that are left, and gives the file of the requested data its final name. After an error, that
    /// file is kept under its partial name.
    pub fn finish(mut self) -> Result<Statistics, Error> {
        let read = std::iter::from_fn(|| self.read().transpose()).try_for_each(|frame| frame.map(drop));
        match read.and_then(|()| self.send(&Record::End)) {
            Ok(_) => OutputFile::commit_all(self.sent).map(|()| self.statistics),
            Err(error) => Err(error.with_kept(self.keep_partial().as_slice())),
        }
    }

    /// Stops early. It ends the file of the requested data after the frames so far, and returns its partial name.
    pub fn keep_partial(mut self) -> Option<PathBuf> {
        // A file without its end record still decodes up to its last frame.
        _ = self.send(&Record::End);
        self.sent.filter(|_| self.statistics.frames > 0)?.keep()
    }
}

impl fmt::Debug for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").field("path", &self.path).field("frames", &self.statistics.frames).finish()
    }
}
