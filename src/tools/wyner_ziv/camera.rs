//! The sending side.

use std::fmt;
use std::net::TcpListener;
use std::time::Duration;

use serde::Serialize;

use crate::distributed::{self, Header, MAX_QP, Record, Structure, VIEWS, file_start};
use crate::encoder::{EncodeError, EncoderSettings};
use crate::error::Error;
use crate::file::OutputFile;
use crate::picture::{Picture, Size, VideoFormat};

/// A longer wait could not be added to the clock on every system.
pub(super) const LONGEST_PATIENCE: Duration = Duration::from_secs(u32::MAX as u64);

/// What all three cameras must agree on.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct CameraSettings {
    /// The QP of key frames, up to [`MAX_QP`], to which the others are matched. Default: 28.
    pub qp: u8,
    /// Which frames are key frames. Default: 5:1.
    pub structure: Structure,
}

impl Default for CameraSettings {
    fn default() -> Self {
        Self { qp: 28, structure: Structure::Centre }
    }
}

/// One of the three cameras. It knows nothing of the others.
///
/// ```no_run
/// use std::net::TcpListener;
/// use std::time::Duration;
///
/// use polyview::Reader;
/// use polyview::wyner_ziv::{Camera, CameraSettings};
///
/// let reader = Reader::open("centre.y4m")?;
/// let camera = Camera::new(1, reader.format(), CameraSettings::default())?;
/// let pictures = reader.map(|frame| Ok(frame?.views.remove(0).expect("Y4M has one view")));
/// camera.serve::<polyview::Error>(TcpListener::bind("127.0.0.1:7001")?, Duration::from_secs(60), pictures)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Camera {
    inner: distributed::Camera,
    header: Header,
    view: usize,
    size: Size,
}

impl Camera {
    /// The camera at `view`: 0 is left, 1 the centre and 2 right.
    pub fn new(view: usize, format: VideoFormat, settings: CameraSettings) -> Result<Self, Error> {
        let CameraSettings { qp, structure } = settings;
        if view >= VIEWS {
            return Err(Error::usage(format!("view is {view}, but must be 0 to {}", VIEWS - 1)));
        } else if qp > MAX_QP {
            return Err(Error::usage(format!("qp is {qp}, but must be 0 to {MAX_QP}")));
        }
        EncoderSettings::new(format, 1).check()?;
        let header = Header { qp, structure };
        Ok(Self {
            inner: distributed::Camera::new(header, view, format, Default::default()),
            header,
            view,
            size: format.size,
        })
    }

    /// Serves `pictures` to the first receiver that connects, unencrypted, and returns when it has them all. They are
    /// taken one ahead. It waits up to `patience` for the receiver, and for each of its messages.
    ///
    /// The error is the caller's own, so that `pictures` can tell of a capture that has failed.
    pub fn serve<E: From<Error>>(
        mut self,
        listener: TcpListener,
        patience: Duration,
        pictures: impl IntoIterator<Item = Result<Picture, E>>,
    ) -> Result<(), E> {
        let (mut pictures, hello) = (pictures.into_iter(), (self.header, self.view as u8));
        let mut ahead = pictures.next().transpose()?;
        let next_record = || {
            let Some(picture) = ahead.take() else { return Ok(Record::End) };
            self.check(&picture)?;
            ahead = pictures.next().transpose()?;
            Ok(self.inner.code(&picture, ahead.is_none()).map_err(Error::from)?.0)
        };
        distributed::serve(listener, hello, patience.min(LONGEST_PATIENCE), next_record, |error| {
            let error = Error::from(error);
            Error::new(error.kind(), format!("the receiver: {error}")).into()
        })
    }

    fn check(&self, picture: &Picture) -> Result<(), Error> {
        let (view, found, expected) = (self.view, picture.size(), self.size);
        if found == expected { Ok(()) } else { Err(EncodeError::PictureSize { view, found, expected }.into()) }
    }
}

/// What the cameras have done. Times are one thread's, in coding alone.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct CameraStatistics {
    /// Pictures coded as H.264.
    pub key_frames: u64,
    /// The time that they took.
    pub key_seconds: f64,
    /// Pictures coded as parity.
    pub wz_frames: u64,
    /// The time that they took.
    pub wz_seconds: f64,
}

/// Three cameras that write to a `.pvwz` file all the parity that a receiver might ask for.
pub struct Recorder {
    file: OutputFile,
    cameras: Vec<Camera>,
    /// An instant waits for the next, since the last must be all key frames.
    waiting: Option<Vec<Picture>>,
    statistics: CameraStatistics,
    /// After it, the file is not whole records.
    failure: Option<Error>,
}

impl Recorder {
    /// Starts `file` for three views of `format`.
    pub fn new(mut file: OutputFile, format: VideoFormat, settings: CameraSettings) -> Result<Self, Error> {
        let cameras: Vec<_> = (0..VIEWS).map(|view| Camera::new(view, format, settings)).collect::<Result<_, _>>()?;
        file.append(&file_start(cameras[0].header, None))?;
        Ok(Self { file, cameras, waiting: None, statistics: CameraStatistics::default(), failure: None })
    }

    /// Takes the three views of the next instant, from left to right.
    pub fn write(&mut self, views: Vec<Picture>) -> Result<(), Error> {
        self.failure.clone().map_or(Ok(()), Err)?;
        if views.len() != VIEWS {
            return Err(EncodeError::ViewCount { found: views.len(), expected: VIEWS }.into());
        }
        self.cameras.iter().zip(&views).try_for_each(|(camera, picture)| camera.check(picture))?;
        let Some(previous) = self.waiting.replace(views) else { return Ok(()) };
        self.code(&previous, false).inspect_err(|error| self.failure = Some(error.clone()))
    }

    /// Ends the clip, and gives the file its name.
    pub fn finish(mut self) -> Result<CameraStatistics, Error> {
        self.failure.take().map_or(Ok(()), Err)?;
        let empty = Error::usage("no frame was given; nothing is written").in_file(self.file.path());
        let last = self.waiting.take().ok_or(empty)?;
        self.code(&last, true)?;
        self.file.append(&Record::End.to_bytes())?;
        self.file.commit().map(|()| self.statistics)
    }

    fn code(&mut self, views: &[Picture], is_last: bool) -> Result<(), Error> {
        for (camera, picture) in self.cameras.iter_mut().zip(views) {
            let ((record, time), all) = (camera.inner.code(picture, is_last)?, &mut self.statistics);
            let (frames, seconds) = match record {
                Record::Key(_) => (&mut all.key_frames, &mut all.key_seconds),
                _ => (&mut all.wz_frames, &mut all.wz_seconds),
            };
            *frames += 1;
            *seconds += time.as_secs_f64();
            self.file.append(&record.to_bytes())?;
        }
        Ok(())
    }
}

impl fmt::Debug for Camera {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Camera").field("view", &self.view).field("size", &self.size).finish()
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").field("file", &self.file).field("statistics", &self.statistics).finish()
    }
}
