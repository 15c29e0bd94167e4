//! The joint decoder of the three views. It reads one frame ahead, because side information needs the next keyframe.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rayon::ThreadPool;

use super::side::{self, Neighbour};
use super::{DecodingParameters, Error, FrameCoder, Header, Record, Request, SideMethod, VIEWS, WynerZivDecoder};
use crate::decoder::{Decoder, DecoderSettings};
use crate::geometry::{Features, Matrix3, find_homography};
use crate::kernels::{Backend, Kernels};
use crate::picture::{Picture, VideoFormat};
use crate::warning::Warnings;

/// Where the receiver gets its records: live cameras or a file.
pub trait Source: Send {
    /// The coding parameters that all cameras share.
    fn header(&self) -> Header;

    /// Returns the next frame of `view`, or [`Record::End`]. The receiver asks the views in turn.
    fn next(&mut self, view: usize) -> Result<Record, Error>;

    /// Requests more data for the latest Wyner-Ziv frame of `view`.
    fn ask(&mut self, view: usize, request: Request) -> Result<Vec<u8>, Error>;
}

/// One decoded picture, with the data that it took.
pub struct Decoded {
    /// The decoded picture.
    pub picture: Picture,
    /// The format of the clip.
    pub format: VideoFormat,
    /// The data that had to be sent for the picture.
    pub sent: Record,
    /// The side information and statistics of a Wyner-Ziv frame; `None` for a keyframe.
    pub side_info: Option<SideInfoReport>,
}

/// The side information and decoding statistics of a Wyner-Ziv frame.
pub struct SideInfoReport {
    /// The side information.
    pub picture: Picture,
    /// The time spent generating the side information.
    pub side_info_time: Duration,
    /// The time spent on turbo decoding and reconstruction.
    pub correction_time: Duration,
    /// The number of requests made.
    pub requests: u64,
    /// The number of turbo iterations run.
    pub iterations: u64,
}

/// A received record, with its decoded picture if it is a keyframe.
type Received = (Record, Option<Picture>);

/// Decodes three views together.
pub struct Receiver<S> {
    source: Mutex<S>,
    header: Header,
    parameters: DecodingParameters,
    kernels: Arc<dyn Kernels>,
    pool: ThreadPool,
    warnings: Warnings,
    format: Option<VideoFormat>,
    /// The views of the previous, current and next frames. An entry is empty beyond the ends of the clip.
    window: [Vec<Received>; 3],
    frames_received: u64,
    /// The homography from each view that has Wyner-Ziv frames to each of its neighbours.
    homographies: [[Option<Matrix3>; VIEWS]; VIEWS],
    decoders: [Option<WynerZivDecoder>; VIEWS],
}

impl<S: Source> Receiver<S> {
    /// Creates a receiver that generates side information with `kernels` and runs turbo decoding on `pool`. It adds
    /// its warnings to `warnings`.
    pub fn new(
        source: S,
        parameters: DecodingParameters,
        kernels: Arc<dyn Kernels>,
        pool: ThreadPool,
        warnings: Warnings,
    ) -> Self {
        let (header, source) = (source.header(), Mutex::new(source));
        let (window, homographies, decoders) = Default::default();
        Self {
            source,
            header,
            parameters,
            kernels,
            pool,
            warnings,
            format: None,
            window,
            frames_received: 0,
            homographies,
            decoders,
        }
    }

    /// Decodes the views of the next frame, from left to right. Returns `None` after the last frame.
    pub fn next_views(&mut self) -> Result<Option<Vec<Decoded>>, Error> {
        if self.frames_received == 0 {
            self.window[2] = self.receive()?;
            self.estimate_homographies()?;
        }
        let Some(format) = self.format.filter(|_| !self.window[2].is_empty()) else { return Ok(None) };
        self.window.rotate_left(1);
        self.window[2] = self.receive()?;
        (0..VIEWS).map(|view| self.decode(view, format)).collect::<Result<_, _>>().map(Some)
    }

    fn receive(&mut self) -> Result<Vec<Received>, Error> {
        let mut views = Vec::new();
        for view in 0..VIEWS {
            let record = self.source.get_mut().unwrap_or_else(PoisonError::into_inner).next(view)?;
            let picture = match &record {
                Record::Key(stream) => Some(self.decode_keyframe(stream)?),
                Record::Parity(_) if !self.header.structure.is_keyframe(view, self.frames_received) => None,
                Record::End => continue,
                _ => return Err(Error::Damaged("a record is out of place")),
            };
            views.push((record, picture));
        }
        self.frames_received += 1;
        if matches!(views.len(), 0 | VIEWS) { Ok(views) } else { Err(Error::Mismatch("their number of frames")) }
    }

    fn decode_keyframe(&mut self, stream: &[u8]) -> Result<Picture, Error> {
        const EMPTY: Error = Error::Damaged("a keyframe holds no picture");
        let mut decoder = Decoder::new(DecoderSettings { backend: Backend::Simd, ..DecoderSettings::default() });
        decoder.push(stream);
        decoder.finish();
        let frame = decoder.pull()?.ok_or(EMPTY)?;
        let format = self.format.get_or_insert(frame.format);
        if (format.size, format.frame_rate) != (frame.format.size, frame.format.frame_rate) {
            return Err(Error::Mismatch("size or frame rate"));
        }
        frame.views.into_iter().next().flatten().ok_or(EMPTY)
    }

    /// Estimates the homographies between views, once, from the first frame.
    fn estimate_homographies(&mut self) -> Result<(), Error> {
        let pictures = Vec::from_iter(self.window[2].iter().flat_map(|received| &received.1));
        if pictures.is_empty() {
            return Err(Error::Damaged("the clip has no frames"));
        }
        let method = self.parameters.method;
        let needs_features = !matches!(method, SideMethod::Mcti | SideMethod::Mvme);
        let features =
            Vec::from_iter(pictures.iter().filter(|_| needs_features).map(|picture| Features::of(picture.luma())));
        for (view, other) in [(1, 0), (1, 2), (0, 1), (2, 1)] {
            if method == SideMethod::Mvme {
                self.homographies[view][other] = Some(side::IDENTITY);
            } else if needs_features && (view == 1 || !self.header.structure.is_keyframe(view, 2)) {
                self.homographies[view][other] = find_homography(&features[view], &features[other]);
                if self.homographies[view][other].is_none() {
                    self.warnings.add(format_args!(
                        "view {other} shares too little with view {view} to give it side information; \
                         a view with no usable neighbour uses MCTI"
                    ));
                }
            }
        }
        Ok(())
    }

    fn decode(&mut self, view: usize, format: VideoFormat) -> Result<Decoded, Error> {
        let key = |time: usize, view: usize| self.window[time].get(view).and_then(|received| received.1.as_ref());
        let (Record::Parity(parity), None) = &self.window[1][view] else {
            let (sent, picture) = self.window[1][view].clone();
            return Ok(Decoded {
                picture: picture.expect("a keyframe has its picture"),
                format,
                sent,
                side_info: None,
            });
        };
        let (Some(before), Some(after)) = (key(0, view), key(2, view)) else {
            return Err(Error::Damaged("a Wyner-Ziv frame does not lie between keyframes"));
        };
        let neighbour = |other: usize| {
            let around = key(0, other).zip(key(2, other)).map(<[_; 2]>::from);
            Some(Neighbour { homography: self.homographies[view][other]?, now: key(1, other)?, around })
        };
        let start = Instant::now();
        let neighbours = Vec::from_iter((0..VIEWS).filter_map(neighbour));
        let side = side::generate(&*self.kernels, self.parameters, [before, after], &neighbours);
        let side_info_time = start.elapsed();

        let decoder = self.decoders[view].get_or_insert_with(|| {
            WynerZivDecoder::new(
                FrameCoder::new(format.size, self.header.qp, self.kernels.cpu()),
                self.parameters.order,
            )
        });
        let ask = |request| self.source.lock().unwrap_or_else(PoisonError::into_inner).ask(view, request);
        let corrected = self.pool.install(|| decoder.correct(&side, parity, &ask))?;
        let (requests, iterations, correction_time) =
            (corrected.requests, corrected.iterations, start.elapsed() - side_info_time);
        let side_info =
            Some(SideInfoReport { picture: side.estimate, side_info_time, correction_time, requests, iterations });
        Ok(Decoded { picture: corrected.picture, format, sent: Record::Parity(corrected.sent), side_info })
    }
}
