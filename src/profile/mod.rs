//! Measures the CPU work that would remain if a GPU ran the kernels, without needing a GPU.
//!
//! An encode's kernel results are recorded, and the encode is repeated with them played back, as if by a GPU that takes
//! no time. The second run is logged row by row, and the log is then simulated for any number of cores and any GPU.

mod projection;
mod replay;

use std::sync::Arc;
use std::time::Duration;

use cpu_time::ProcessTime;
pub use projection::{GpuModel, Machine, Routing};
use replay::{Player, Recorder};

use crate::encoder::{EncodeError, Encoder, EncoderSettings, History, Journal, encoder_with_journal};
use crate::kernels::{self, Backend};
use crate::picture::Picture;
use crate::warning::Warnings;

/// The number of times that each measurement is repeated.
const ROUNDS: usize = 3;

/// The timing profile of one clip at one setting.
pub struct Profile {
    /// The CPU time of an ordinary encode on `simd` with one thread.
    pub whole_time: Duration,
    /// The CPU time of the encode with the kernels' results played back.
    pub host_time: Duration,
    /// Whether the ordinary encode and the playback gave the same stream, as they must.
    pub is_faithful: bool,
    history: History,
    /// The CPU time of each kernel call.
    calls: Vec<Duration>,
}

impl Profile {
    /// Measures the minimum times of several rounds, since other load on a machine only ever slows it down. The process
    /// must be otherwise idle.
    pub fn measure(settings: &EncoderSettings, clip: &[Vec<Picture>]) -> Result<Self, EncodeError> {
        let mut best = Self::measure_once(settings, clip)?;
        for _ in 1..ROUNDS {
            let round = Self::measure_once(settings, clip)?;
            let (whole_time, is_faithful) =
                (best.whole_time.min(round.whole_time), best.is_faithful && round.is_faithful);
            best = Self { whole_time, is_faithful, ..std::cmp::min_by_key(best, round, |round| round.host_time) };
        }
        Ok(best)
    }

    /// Encodes `clip` three times on one thread: while recording, normally, and with playback.
    fn measure_once(settings: &EncoderSettings, clip: &[Vec<Picture>]) -> Result<Self, EncodeError> {
        let settings = &EncoderSettings { threads: Some(1), backend: Backend::Simd, ..settings.clone() };
        let recording = Arc::default();
        let record = |pool| {
            Ok(Arc::new(Recorder::new(kernels::open(Backend::Simd, pool, &Warnings::default())?, &recording)) as _)
        };
        run(encoder_with_journal(settings, record, Journal::default())?, clip)?;
        let (stream, whole_time) = run(Encoder::new(settings.clone())?, clip)?;

        let (player, journal) = (Player::new(&recording), Journal::start());
        let calls = player.call_times();
        let play = |_| Ok(Arc::new(player.with_journal(journal.clone())) as _);
        let (replayed, host_time) = run(encoder_with_journal(settings, play, journal.clone())?, clip)?;
        Ok(Self { whole_time, host_time, is_faithful: replayed == stream, history: journal.finish(), calls })
    }

    /// Projects how long the encode would take on `machine`. The model ignores memory bandwidth, and cores that slow
    /// down when all are busy.
    pub fn project(&self, machine: Machine) -> Duration {
        projection::project(&self.history, &self.calls, machine)
    }
}

/// Encodes `clip`, and returns the stream and the CPU time of all threads.
fn run(mut encoder: Encoder, clip: &[Vec<Picture>]) -> Result<(Vec<u8>, Duration), EncodeError> {
    let start = ProcessTime::now();
    let stream = encode_clip(&mut encoder, clip)?;
    Ok((stream, start.elapsed()))
}

/// Encodes all of `clip` with `encoder`, and returns the stream.
pub fn encode_clip(encoder: &mut Encoder, clip: &[Vec<Picture>]) -> Result<Vec<u8>, EncodeError> {
    let mut stream = Vec::new();
    for views in clip.iter().map(Some).chain([None]) {
        match views {
            Some(views) => encoder.push(views)?,
            None => encoder.finish(),
        }
        std::iter::from_fn(|| encoder.pull()).for_each(|packet| stream.extend(packet.data));
        encoder.check()?;
    }
    Ok(stream)
}
