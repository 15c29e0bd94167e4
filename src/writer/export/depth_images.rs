//! Writes the depth images of each view as 16-bit PNG files in a folder of its own.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use image::codecs::png::PngEncoder;
use image::{ExtendedColorType, ImageEncoder};

use crate::decoder::Frame;
use crate::depth::DepthImage;
use crate::error::Error;
use crate::file::{OutputFile, sequence};
use crate::geometry::{DepthRange, DepthScale};
use crate::rig::{DepthSamples, RigDepth};

/// What is added to times that count from the first frame, since a depth camera may have started before it.
const HEAD_START: Duration = Duration::from_secs(1000);
/// The number of a view's latest images among which a repeat is looked for.
const REMEMBERED_IMAGES: usize = 64;
/// Two equal images whose times differ by less are the same one.
const SAME_TIME: Duration = Duration::from_micros(20);

/// The images that have been written to `depth0/`, `depth1/` and so on.
#[derive(Default)]
pub struct DepthImageFiles {
    pub files: Vec<OutputFile>,
    /// The number of each view's images, and the latest of them.
    views: BTreeMap<usize, (u64, VecDeque<Written>)>,
}

/// An image, and the time by which it is named if it has one.
type Written = (Option<Duration>, DepthImage);

/// The folder of a view's depth images.
fn folder_of(view: usize) -> PathBuf {
    format!("depth{view}").into()
}

/// The time of `view` in `frame` on the clock by which its depth images are named.
fn frame_time(view: usize, frame: &Frame) -> Option<Duration> {
    let captured = frame.capture_times.get(view).copied().flatten().filter(|_| frame.has_camera_clock);
    captured.or(frame.time.map(|time| time + HEAD_START))
}

/// The rig's entry for the depth images of `view`, if its first `frame` has any.
pub fn rig_entry(view: usize, frame: &Frame) -> Option<RigDepth> {
    let (image, known) = (frame.depth_image(view)?, frame.calibrations.get(view).copied().flatten());
    let range = known.and_then(|known| known.depth_range);
    let (samples, range) = match image.scale {
        DepthScale::Linear { unit } => (DepthSamples::Metric { unit }, range),
        DepthScale::Inverse { range, largest } => (DepthSamples::Inverse, Some(over_16_bits(range, largest))),
        DepthScale::WorldZ { range: span, largest } => {
            (DepthSamples::World { span: over_16_bits(span, largest) }, range)
        }
    };
    let start = image.delay.and(frame_time(view, frame)).map(|time| time.as_secs_f64());
    Some(RigDepth { video: folder_of(view), range, samples, camera: image.camera, start })
}

/// The range with which a 16-bit file gives each value the depth that it has in `range` with this `largest` value.
fn over_16_bits(range: DepthRange, largest: u16) -> DepthRange {
    let span = (range.near().recip() - range.far().recip()) * f64::from(u16::MAX) / f64::from(largest);
    let extended = DepthRange::new((span + range.far().recip()).recip(), range.far());
    extended.ok().filter(|_| largest < u16::MAX).unwrap_or(range)
}

impl DepthImageFiles {
    /// Writes the images of `view` in `frame`, apart from any that an earlier frame had too. Images with times of their own
    /// are named by them. Others are numbered, and a frame that lacks one gets an image of holes.
    pub fn write(&mut self, root: &Path, inputs: &[PathBuf], view: usize, frame: &Frame) -> Result<(), Error> {
        let (folder, time) = (root.join(folder_of(view)), frame_time(view, frame));
        let images = frame.depth_images.get(view).map_or(&[][..], Vec::as_slice);
        let last = self.views.get(&view).and_then(|(_, latest)| latest.back());
        let blank = last.filter(|(time, _)| images.is_empty() && time.is_none()).map(|(_, last)| last.blank());
        for image in images.iter().chain(&blank) {
            let (count, latest) = self.views.entry(view).or_default();
            let taken = time.zip(image.delay).and_then(|(time, delay)| {
                let shift = Duration::try_from_secs_f64(delay.abs()).ok()?;
                Some(if delay < 0.0 { time.saturating_sub(shift) } else { time.saturating_add(shift) })
            });
            let is_near =
                |own: Option<Duration>| own.zip(taken).is_some_and(|(own, taken)| own.abs_diff(taken) < SAME_TIME);
            if latest.iter().any(|(own, other)| is_near(*own) && other.has_same_values(image)) {
                continue;
            } else if latest.back().is_some_and(|(_, last)| last.scale != image.scale || last.camera != image.camera) {
                return Err(Error::mismatch("the scale or the camera of the depth changes, which a rig cannot state")
                    .in_file(folder));
            }
            // Names must rise even where the video's speed has been changed.
            let earliest = latest.back().and_then(|(last, _)| *last).map(|last| last + SAME_TIME);
            let taken = taken.map(|taken| taken.max(earliest.unwrap_or_default()));
            let microseconds = taken.map(|taken| (taken.as_nanos() + 500) / 1000);
            let name = microseconds
                .map_or(format!("{count:06}.png"), |time| format!("{}.{:06}.png", time / 1_000_000, time % 1_000_000));
            *count += 1;
            latest.push_back((taken, image.clone()));
            latest.drain(..latest.len().saturating_sub(REMEMBERED_IMAGES));
            fs::create_dir_all(&folder).map_err(|error| Error::at(&folder, error))?;
            let mut file = OutputFile::create(folder.join(name), inputs)?;
            file.append(&png(image).map_err(|error| error.in_file(file.path()))?)?;
            file.close()?;
            self.files.push(file);
        }
        Ok(())
    }

    /// An older image in one of the folders that the new ones will not replace.
    pub fn stale_image(&self, root: &Path) -> Option<PathBuf> {
        let written = BTreeSet::from_iter(self.files.iter().flat_map(|file| [Some(file.path()), file.partial_path()]));
        let listed = self.views.keys().filter_map(|&view| sequence::list(&root.join(folder_of(view))).ok()?);
        listed.flatten().find(|image| !written.contains(&Some(image.as_path())))
    }
}

fn png(image: &DepthImage) -> Result<Vec<u8>, Error> {
    let (mut bytes, [width, height]) = (Vec::new(), [image.size().width, image.size().height].map(|side| side as u32));
    let written = PngEncoder::new(&mut bytes).write_image(
        bytemuck::cast_slice(&image.values()),
        width,
        height,
        ExtendedColorType::L16,
    );
    written.map(|()| bytes).map_err(Error::unsupported)
}
