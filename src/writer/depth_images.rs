//! Codes the depth images of each view into an FFV1 track.

use std::collections::{BTreeMap, VecDeque};

use crate::container::{CodedFrame, DepthImageTrack};
use crate::depth::DepthImage;
use crate::error::Error;
use crate::ffv1;
use crate::formats::frame_message::{DepthEntry, ImageEntry};
use crate::geometry::DepthScale;
use crate::picture::{FrameRate, Seconds};

/// The least time between two packets of a track, unless frames are nearer. Matroska's rounding cannot confuse them.
const MIN_SPACING: Seconds = Seconds(0.003);
/// Two equal images whose times differ by less are the same one. It is above the rounding of a frame's time.
const SAME_TIME: Seconds = Seconds(0.000_02);
/// The longest time between an image and its frame.
const MAX_DELAY: Seconds = Seconds(100.0);
/// The resolution of Matroska's timestamps, unless the frame rate needs a finer one.
const TICK: Seconds = Seconds(0.001);
/// The most depth images that a view may have in one frame.
const MAX_IMAGES: usize = 1024;
/// The number of images for which a track remembers where they are stored.
const REMEMBERED_IMAGES: usize = 4;

/// Turns depth images into packets.
pub struct DepthImageCoder {
    /// The largest error that a value may get, in the units of depth.
    max_error: f64,
    threads: usize,
    period: Seconds,
    /// The time of the last frame that was accepted.
    last_time: Option<Seconds>,
    /// The track of each view that has images. The first frame fixes them.
    tracks: Option<BTreeMap<usize, Track>>,
}

#[derive(Clone)]
struct Track {
    layout: DepthImageTrack,
    latest: VecDeque<StoredImage>,
}

/// An image that is in a track.
#[derive(Clone)]
struct StoredImage {
    image: DepthImage,
    taken: Seconds,
    /// The timestamp of its packet.
    stored: Seconds,
    checksum: u32,
}

/// The coded depth images of one frame.
pub struct CodedImages {
    /// The entries of the frame message.
    pub entries: Vec<(u16, DepthEntry)>,
    /// The new packets of each track.
    pub packets: Vec<Vec<CodedFrame>>,
    time: Seconds,
    /// The tracks' state once the frame has been accepted.
    tracks: BTreeMap<usize, Track>,
}

impl DepthImageCoder {
    pub fn new(max_error: f64, threads: Option<usize>, rate: FrameRate) -> Self {
        let threads = threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        Self { max_error, threads, period: Seconds::of_frames(1, rate), last_time: None, tracks: None }
    }

    /// Codes each view's `images` of a frame that is shown at `time`. An image that an earlier frame had too is stored once.
    pub fn code(&self, images: &[Vec<DepthImage>], time: Seconds) -> Result<CodedImages, Error> {
        let present = || images.iter().enumerate().filter_map(|(view, images)| Some((view, images.first()?, images)));
        let start = |(view, first, _): (usize, &DepthImage, _)| {
            (view, Track { layout: DepthImageTrack { view, size: first.size() }, latest: VecDeque::new() })
        };
        let tracks = self.tracks.clone().unwrap_or_else(|| present().map(start).collect());
        let mut coded = CodedImages { entries: Vec::new(), packets: vec![Vec::new(); tracks.len()], time, tracks };
        let shortest = TICK.min(self.period * 0.5) - Seconds::EPSILON;
        if !coded.tracks.is_empty() && self.last_time.is_some_and(|last| time - last < shortest) {
            return Err(Error::usage("frames with depth images are less than 1 ms apart; give `fps=` to match"));
        }
        for (view, first, images) in present() {
            let found = coded.tracks.iter_mut().zip(&mut coded.packets).find(|((own, _), _)| **own == view);
            let Some(((_, track), packets)) = found else {
                return Err(Error::mismatch(format!("view {view} has a depth image, but had none in the first frame")));
            };
            let size = track.layout.size;
            let is_alike = |own: &DepthImage| (own.size(), own.scale, own.camera) == (size, first.scale, first.camera);
            if images.len() > MAX_IMAGES || !images.iter().all(is_alike) {
                let rule =
                    format!("must all be {size}, and be at most {MAX_IMAGES} with one scale and camera in a frame");
                return Err(Error::mismatch(format!("the depth images of view {view} {rule}")));
            }
            let stored =
                images.iter().map(|image| self.store(image, time, track, packets)).collect::<Result<_, _>>()?;
            let entry = DepthEntry {
                size,
                scale: first.scale,
                camera: first.camera,
                has_own_clock: first.delay.is_some(),
                images: stored,
            };
            coded.entries.push((view as u16, entry));
        }
        Ok(coded)
    }

    /// Notes that the frame of `coded` is part of the video, and returns each track with its packets.
    pub fn accept(&mut self, coded: CodedImages) -> Vec<(DepthImageTrack, Vec<CodedFrame>)> {
        self.last_time = Some(coded.time);
        self.tracks.insert(coded.tracks).values().map(|track| track.layout).zip(coded.packets).collect()
    }

    /// Adds `image` to `packets` unless `track` has it already, and returns its entry for the frame at `time`.
    fn store(
        &self,
        image: &DepthImage,
        time: Seconds,
        track: &mut Track,
        packets: &mut Vec<CodedFrame>,
    ) -> Result<ImageEntry, Error> {
        let delay = Seconds(image.delay.unwrap_or(0.0));
        if !(-MAX_DELAY.0..=MAX_DELAY.0).contains(&delay.0) {
            return Err(Error::usage(format!("a depth image must be taken within {} s of its frame", MAX_DELAY.0)));
        }
        let is_same =
            |own: &&StoredImage| (own.taken - time - delay).0.abs() < SAME_TIME.0 && own.image.has_same_values(image);
        let (stored, checksum) = match track.latest.iter().filter(|_| image.delay.is_some()).find(is_same) {
            Some(known) => (known.stored, known.checksum),
            None => {
                // An MP4 track starts with the video, so the first image does too.
                let earliest = track.latest.back().map(|last| last.stored + MIN_SPACING.min(self.period));
                let (stored, data) =
                    (earliest.map_or(time, |earliest| earliest.max(time + delay)), self.encode(image)?);
                let checksum = ffv1::checksum(&data);
                packets.push(CodedFrame { data, is_key: true, time: stored, duration: self.period, is_held: false });
                track.latest.push_back(StoredImage { image: image.clone(), taken: time + delay, stored, checksum });
                track.latest.drain(..track.latest.len().saturating_sub(REMEMBERED_IMAGES));
                (stored, checksum)
            }
        };
        let [taken, stored] = [delay, stored - time].map(|time| (time.0 * 1e9).round() as i64);
        Ok(ImageEntry { taken, stored, checksum })
    }

    fn encode(&self, image: &DepthImage) -> Result<Vec<u8>, Error> {
        let tolerance = match image.scale {
            _ if self.max_error == 0.0 => 0,
            DepthScale::Linear { unit } if unit <= self.max_error * 1.000_001 => (self.max_error / unit + 1e-6) as u16,
            _ => {
                return Err(Error::usage(
                    "`depth_error=` needs depth with a `depth_unit` in metres that is no larger than the error",
                ));
            }
        };
        Ok(match (tolerance, image.as_coded()) {
            (0, Some(frame)) => frame.to_vec(),
            (0, None) => ffv1::encode(&image.values(), image.size(), self.threads, |value, _| value),
            _ => ffv1::encode(&image.values(), image.size(), self.threads, |value, prediction| {
                approximate(value, prediction, tolerance)
            }),
        })
    }
}

/// A value within `tolerance` of `value` that is cheap to code after `prediction`. A hole stays as it is, and nothing else
/// becomes one.
#[inline(always)]
fn approximate(value: u16, prediction: u16, tolerance: u16) -> u16 {
    let is_hole = |value: i32| !(1..u16::MAX.into()).contains(&value);
    // The low bits of a multiple of a power of two cost almost nothing.
    let shift = (2 * u32::from(tolerance)).ilog2();
    let rounded = (i32::from(value) - i32::from(prediction) + (1 << shift >> 1)) >> shift << shift;
    let near = i32::from(prediction) + if value.abs_diff(prediction) <= tolerance { 0 } else { rounded };
    if is_hole(value.into()) || is_hole(near) { value } else { near as u16 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_approximation_keeps_its_bound_and_the_holes() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut near_an_end = || random.u16(..300).wrapping_sub(150);
        for tolerance in (1..40).chain([1000, u16::MAX]) {
            for _ in 0..2000 {
                let (value, is_hole) = (near_an_end(), |value: u16| value == 0 || value == u16::MAX);
                let stored = approximate(value, near_an_end(), tolerance);
                assert!(
                    stored.abs_diff(value) <= tolerance && (stored == value || !is_hole(value) && !is_hole(stored))
                );
            }
        }
    }
}
