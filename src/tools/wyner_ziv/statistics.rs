//! What a receiver has asked for, and what it got for that.

use std::fmt;

use serde::Serialize;

use crate::distributed::{Decoded, VIEWS};
use crate::picture::{Picture, Psnr};
use crate::words::counted;

/// What a clip came to. It prints as the table of `polyview wz decode`, and serialises as its `--stats`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Statistics {
    /// The size of the file of what was sent.
    pub bytes: u64,
    /// Instants decoded.
    pub frames: u64,
    /// From left to right.
    pub views: [ViewStatistics; VIEWS],
}

/// One view. PSNRs are means over pictures, and `None` without the original.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct ViewStatistics {
    /// All that its camera has sent.
    pub bytes: u64,
    /// (6·Y + U + V) / 8, in decibels.
    pub psnr: Option<f64>,
    /// Pictures coded as H.264.
    pub key_frames: u64,
    /// Of those alone.
    pub key_psnr: Option<f64>,
    /// Pictures coded as parity.
    pub wz_frames: u64,
    /// Of those alone.
    pub wz_bytes: u64,
    /// Of those alone.
    pub wz_psnr: Option<f64>,
    /// Of the receiver's guesses at their luma, before any parity.
    pub side_info_psnr_y: Option<f64>,
    /// Times that more parity was asked for.
    pub requests: u64,
    /// Of the turbo decoder.
    pub iterations: u64,
    /// The time spent on guessing.
    pub side_info_seconds: f64,
    /// The time spent on correcting the guesses.
    pub correction_seconds: f64,
}

impl ViewStatistics {
    pub(super) fn add(&mut self, decoded: &Decoded, bytes: u64, original: Option<&Picture>) {
        let measure = |picture: &Picture| Psnr::between(picture, original?);
        let include = |mean: &mut Option<f64>, value: Option<f64>, count: u64| {
            *mean = value.map(|value| mean.map_or(value, |mean| mean + (value - mean) / count as f64));
        };
        let psnr = measure(&decoded.picture).map(Psnr::weighted);
        self.bytes += bytes;
        include(&mut self.psnr, psnr, self.key_frames + self.wz_frames + 1);
        let Some(side_info) = &decoded.side_info else {
            self.key_frames += 1;
            return include(&mut self.key_psnr, psnr, self.key_frames);
        };
        self.wz_frames += 1;
        self.wz_bytes += bytes;
        include(&mut self.wz_psnr, psnr, self.wz_frames);
        include(&mut self.side_info_psnr_y, measure(&side_info.picture).map(|psnr| psnr.y), self.wz_frames);
        self.requests += side_info.requests;
        self.iterations += side_info.iterations;
        self.side_info_seconds += side_info.side_info_time.as_secs_f64();
        self.correction_seconds += side_info.correction_time.as_secs_f64();
    }
}

impl fmt::Display for Statistics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "view  key frames      bytes  WZ frames      bytes   PSNR")?;
        for (view, ViewStatistics { bytes, psnr, key_frames, wz_frames, wz_bytes, .. }) in self.views.iter().enumerate()
        {
            let psnr = psnr.map_or("-".into(), |psnr| format!("{psnr:.2}"));
            writeln!(
                f,
                "{view:>4} {key_frames:>11} {:>10} {wz_frames:>10} {wz_bytes:>10} {psnr:>6}",
                bytes - wz_bytes
            )?;
        }
        writeln!(f, "{}, {} bytes sent", counted(self.frames, "frame"), self.bytes)
    }
}
