//! Animated PNG and WebP.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, sync_channel};

use image::codecs::png::PngDecoder;
use image::codecs::webp::WebPDecoder;
use image::{AnimationDecoder, Delay, DynamicImage, Frame, ImageFormat, ImageResult, Limits};

use super::colour;
use super::still::explain;
use crate::decoder;
use crate::error::Error;
use crate::picture::{FrameRate, Seconds};
use crate::source::{Clock, IndexCost, SourceInfo, Timing, VideoSource};

/// WebP counts whole milliseconds, so at an even rate its delays differ by one.
const ROUNDING_SECONDS: f64 = 0.001_001;
/// What browsers make of a delay of 0.
const UNSTATED_DELAY_MS: u32 = 100;

struct Animation {
    info: SourceInfo,
    path: PathBuf,
    format: Option<ImageFormat>,
    /// The frames come from a thread of their own, since the decoder cannot be sent between threads.
    frames: Receiver<ImageResult<Frame>>,
    /// When each frame starts, in seconds. It is empty at a constant rate.
    times: Vec<f64>,
    position: u64,
}

/// The frames of the file at `path`; `None` if it is not animated.
pub fn frames(path: &Path, format: Option<ImageFormat>) -> ImageResult<Option<image::Frames<'static>>> {
    let file = || File::open(path).map(BufReader::new);
    Ok(match format {
        Some(ImageFormat::Png) => {
            let decoder = PngDecoder::with_limits(file()?, Limits::default())?;
            if decoder.is_apng()? { Some(decoder.apng()?.into_frames()) } else { None }
        }
        Some(ImageFormat::WebP) => {
            Some(WebPDecoder::new(file()?)?).filter(WebPDecoder::has_animation).map(AnimationDecoder::into_frames)
        }
        _ => None,
    })
}

/// Opens an animation whose first image is described by `info`. The rate depends on every frame's delay, so the file
/// is read twice.
pub fn open(path: &Path, format: Option<ImageFormat>, mut info: SourceInfo) -> Result<Box<dyn VideoSource>, Error> {
    let rates = frames(path, format).into_iter().flatten().flatten().map(|frame| Ok(rate_of(frame?.delay())));
    let rates = rates.collect::<ImageResult<Vec<_>>>().map_err(explain)?;
    let (rate, times) = timing(&rates);
    let end = times.last().zip(rates.last()).map(|(&last, &own)| Seconds(last) + Seconds::of_frames(1, own));
    info.format.frame_rate = rate;
    info.timing = Timing {
        clock: if times.is_empty() { Clock::Count } else { Clock::Timestamps },
        rate: Some(rate),
        length: Some(rates.len() as u64),
        end,
        held_from: times.last().copied().map(Seconds).filter(|_| rates.last() != Some(&rate)),
        has_gaps: !times.is_empty(),
        index_cost: IndexCost::Free,
        ..Timing::default()
    };
    Ok(Box::new(Animation { info, path: path.to_owned(), format, frames: start(path, format)?, times, position: 0 }))
}

/// Starts a thread that decodes the animation from its first frame.
fn start(path: &Path, format: Option<ImageFormat>) -> Result<Receiver<ImageResult<Frame>>, Error> {
    let ((sender, receiver), path) = (sync_channel(0), path.to_owned());
    let decode =
        move || frames(&path, format).into_iter().flatten().flatten().try_for_each(|frame| sender.send(frame).ok());
    std::thread::Builder::new().spawn(decode)?;
    Ok(receiver)
}

/// The rate of frames that each last `delay`.
fn rate_of(delay: Delay) -> FrameRate {
    let (milliseconds, divisor) = delay.numer_denom_ms();
    let rate = FrameRate::new(divisor.saturating_mul(1000), milliseconds);
    rate.or(FrameRate::new(1000, UNSTATED_DELAY_MS)).unwrap_or_default()
}

/// One rate for frames of these `rates`, and their times if it is uneven. Then it is the highest, which loses no frame.
fn timing(rates: &[FrameRate]) -> (FrameRate, Vec<f64>) {
    let seconds = |rate: &FrameRate| rate.per_second().recip();
    let by_delay = |a: &&FrameRate, b: &&FrameRate| seconds(a).total_cmp(&seconds(b));
    let (Some(fastest), Some(slowest)) = (rates.iter().min_by(by_delay), rates.iter().max_by(by_delay)) else {
        return Default::default();
    };
    if fastest == slowest {
        (*fastest, Vec::new())
    } else if seconds(slowest) - seconds(fastest) <= ROUNDING_SECONDS {
        let milliseconds = (1000.0 * rates.iter().map(seconds).sum::<f64>()).round() as u32;
        (FrameRate::new((rates.len() as u32).saturating_mul(1000), milliseconds).unwrap_or(*fastest), Vec::new())
    } else {
        let starts = rates.iter().scan(0.0, |now, rate| Some(std::mem::replace(now, *now + seconds(rate))));
        (*fastest, starts.collect())
    }
}

impl Animation {
    fn next_image(&mut self) -> Result<Option<DynamicImage>, Error> {
        let frame = self.frames.recv().ok().transpose().map_err(explain)?;
        self.position += u64::from(frame.is_some());
        Ok(frame.map(|frame| frame.into_buffer().into()))
    }
}

impl VideoSource for Animation {
    fn info(&self) -> &SourceInfo {
        &self.info
    }

    fn next_time(&mut self) -> Result<Option<Seconds>, Error> {
        self.time_of(self.position)
    }

    fn read(&mut self) -> Result<Option<decoder::Frame>, Error> {
        let (format, image) = (self.info.format, self.next_image()?);
        image.map(|image| Ok(decoder::Frame::new(format, vec![colour::to_picture(image, &format)?]))).transpose()
    }

    fn read_values(&mut self) -> Result<Option<Vec<u16>>, Error> {
        Ok(self.next_image()?.map(|image| colour::first_channel(image, None)))
    }

    fn time_of(&mut self, number: u64) -> Result<Option<Seconds>, Error> {
        let counted = Seconds::of_frames(number, self.info.format.frame_rate);
        let time = || self.times.get(number as usize).copied().map_or(counted, Seconds);
        Ok((Some(number) < self.info.timing.length).then(time))
    }

    fn seek(&mut self, number: u64) -> Result<u64, Error> {
        if number < self.position {
            self.frames = start(&self.path, self.format)?;
            self.position = 0;
        }
        Ok(self.position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_give_a_rate_and_uneven_ones_times() {
        let timed = |delays: &[u32]| {
            let (rate, times) =
                timing(&Vec::from_iter(delays.iter().map(|&ms| rate_of(Delay::from_numer_denom_ms(ms, 1)))));
            (rate.to_string(), times)
        };
        assert_eq!(timed(&[0, 100]), ("10/1".into(), vec![]));
        assert_eq!(timed(&[33, 34, 33]), ("30/1".into(), vec![]));
        assert_eq!(timed(&[500, 250, 250]), ("4/1".into(), vec![0.0, 0.5, 0.75]));
    }
}
