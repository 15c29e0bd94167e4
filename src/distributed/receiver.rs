//! The receiving side: instant by instant, one ahead, since a guess needs the key frame that follows.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rayon::ThreadPool;

use super::side::{self, Neighbour};
use super::{Corrector, Error, FrameCoder, Header, Recipe, Record, Request, SideMethod, VIEWS};
use crate::decoder::{Decoder, DecoderSettings};
use crate::geometry::{Features, Matrix3, find_homography};
use crate::kernels::{Backend, Kernels};
use crate::picture::{Picture, VideoFormat};

/// The cameras, or a file of theirs.
pub trait Source: Send {
    /// What they agree on.
    fn header(&self) -> Header;

    /// The next frame of `view`, or [`Record::End`]. Views are asked in turn.
    fn next(&mut self, view: usize) -> Result<Record, Error>;

    /// More of the latest Wyner-Ziv frame of `view`.
    fn ask(&mut self, view: usize, request: Request) -> Result<Vec<u8>, Error>;
}

/// One view at one instant.
pub struct Decoded {
    /// What it looks like.
    pub picture: Picture,
    /// The format of the clip.
    pub format: VideoFormat,
    /// What had to be sent for it.
    pub sent: Record,
    /// `None` for a key frame.
    pub guess: Option<Guess>,
}

/// How a Wyner-Ziv frame came about.
pub struct Guess {
    /// The side information.
    pub picture: Picture,
    /// The time taken to make it.
    pub guessing: Duration,
    /// The time taken to correct it.
    pub correcting: Duration,
    /// Requests made.
    pub requests: u64,
    /// Turbo iterations run.
    pub iterations: u64,
}

/// A frame as it came, with its picture if it is a key frame.
type Arrival = (Record, Option<Picture>);

/// Decodes three views together.
pub struct Receiver<S> {
    source: Mutex<S>,
    header: Header,
    recipe: Recipe,
    kernels: Arc<dyn Kernels>,
    pool: ThreadPool,
    format: Option<VideoFormat>,
    /// The instants before, at and after the one that is due; empty beyond the clip.
    window: [Vec<Arrival>; 3],
    arrived: u64,
    /// From each view that has Wyner-Ziv frames to each of its neighbours.
    homographies: [[Option<Matrix3>; VIEWS]; VIEWS],
    correctors: [Option<Corrector>; VIEWS],
}

impl<S: Source> Receiver<S> {
    /// Guesses with `kernels`, and corrects on `pool`.
    pub fn new(source: S, recipe: Recipe, kernels: Arc<dyn Kernels>, pool: ThreadPool) -> Self {
        let (header, source) = (source.header(), Mutex::new(source));
        let (window, homographies, correctors) = Default::default();
        Self { source, header, recipe, kernels, pool, format: None, window, arrived: 0, homographies, correctors }
    }

    /// The views of the next instant, from left to right; `None` after the last.
    pub fn next_instant(&mut self) -> Result<Option<Vec<Decoded>>, Error> {
        if self.arrived == 0 {
            self.window[2] = self.receive()?;
            self.align()?;
        }
        let Some(format) = self.format.filter(|_| !self.window[2].is_empty()) else { return Ok(None) };
        self.window.rotate_left(1);
        self.window[2] = self.receive()?;
        (0..VIEWS).map(|view| self.decode(view, format)).collect::<Result<_, _>>().map(Some)
    }

    fn receive(&mut self) -> Result<Vec<Arrival>, Error> {
        let mut instant = Vec::new();
        for view in 0..VIEWS {
            let record = self.source.get_mut().unwrap_or_else(PoisonError::into_inner).next(view)?;
            let picture = match &record {
                Record::Key(stream) => Some(self.decode_key(stream)?),
                Record::Parity(_) if !self.header.structure.is_key(view, self.arrived) => None,
                Record::End => continue,
                _ => return Err(Error::Damaged("a record is out of place")),
            };
            instant.push((record, picture));
        }
        self.arrived += 1;
        if matches!(instant.len(), 0 | VIEWS) { Ok(instant) } else { Err(Error::Mismatch("their number of frames")) }
    }

    fn decode_key(&mut self, stream: &[u8]) -> Result<Picture, Error> {
        const EMPTY: Error = Error::Damaged("a key frame holds no picture");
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

    /// Finds the homographies, once, from the first instant.
    fn align(&mut self) -> Result<(), Error> {
        let pictures = Vec::from_iter(self.window[2].iter().flat_map(|arrival| &arrival.1));
        if pictures.is_empty() {
            return Err(Error::Damaged("the clip has no frames"));
        }
        let method = self.recipe.method;
        let needs_features = !matches!(method, SideMethod::Mcti | SideMethod::Mvme);
        let features =
            Vec::from_iter(pictures.iter().filter(|_| needs_features).map(|picture| Features::of(picture.luma())));
        for (view, other) in [(1, 0), (1, 2), (0, 1), (2, 1)] {
            if method == SideMethod::Mvme {
                self.homographies[view][other] = Some(side::IDENTITY);
            } else if needs_features && (view == 1 || !self.header.structure.is_key(view, 2)) {
                self.homographies[view][other] = find_homography(&features[view], &features[other]);
                if self.homographies[view][other].is_none() {
                    tracing::warn!(
                        "view {other} shares too little with view {view} to help it; a view without help uses MCTI"
                    );
                }
            }
        }
        Ok(())
    }

    fn decode(&mut self, view: usize, format: VideoFormat) -> Result<Decoded, Error> {
        let key = |time: usize, view: usize| self.window[time].get(view).and_then(|arrival| arrival.1.as_ref());
        let (Record::Parity(at_hand), None) = &self.window[1][view] else {
            let (sent, picture) = self.window[1][view].clone();
            return Ok(Decoded { picture: picture.expect("a key frame has its picture"), format, sent, guess: None });
        };
        let (Some(before), Some(after)) = (key(0, view), key(2, view)) else {
            return Err(Error::Damaged("a Wyner-Ziv frame does not lie between key frames"));
        };
        let neighbour = |other: usize| {
            let around = key(0, other).zip(key(2, other)).map(<[_; 2]>::from);
            Some(Neighbour { homography: self.homographies[view][other]?, now: key(1, other)?, around })
        };
        let start = Instant::now();
        let neighbours = Vec::from_iter((0..VIEWS).filter_map(neighbour));
        let side = side::guess(&*self.kernels, self.recipe, [before, after], &neighbours);
        let guessing = start.elapsed();

        let corrector = self.correctors[view].get_or_insert_with(|| {
            Corrector::new(FrameCoder::new(format.size, self.header.qp, self.kernels.cpu()), self.recipe.order)
        });
        let ask = |request| self.source.lock().unwrap_or_else(PoisonError::into_inner).ask(view, request);
        let corrected = self.pool.install(|| corrector.correct(&side, at_hand, &ask))?;
        let (requests, iterations, correcting) = (corrected.requests, corrected.iterations, start.elapsed() - guessing);
        let guess = Some(Guess { picture: side.guess, guessing, correcting, requests, iterations });
        Ok(Decoded { picture: corrected.picture, format, sent: Record::Parity(corrected.sent), guess })
    }
}
