//! Writes the depth images of each view as 16-bit PNG files in a folder of its own.

use std::collections::BTreeMap;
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
/// Two images whose times differ by less are the same one.
const SAME_TIME: Duration = Duration::from_micros(20);

/// The images that have been written to `depth0/`, `depth1/` and so on.
#[derive(Default)]
pub struct DepthImageFiles {
    pub files: Vec<OutputFile>,
    /// For each view: the number of its images, and the time of the last if that is its name.
    views: BTreeMap<usize, (u64, Option<Duration>)>,
}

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
    /// Writes the images of `view` in `frame`, apart from any that the previous frame had too. Images with times of their
    /// own are named by them, and others by number.
    pub fn write(&mut self, root: &Path, inputs: &[PathBuf], view: usize, frame: &Frame) -> Result<(), Error> {
        let (folder, time) = (root.join(folder_of(view)), frame_time(view, frame));
        for image in frame.depth_images.get(view).into_iter().flatten() {
            let (count, last) = self.views.entry(view).or_default();
            let taken = time.zip(image.delay).and_then(|(time, delay)| {
                let shift = Duration::try_from_secs_f64(delay.abs()).ok()?;
                Some(if delay < 0.0 { time.saturating_sub(shift) } else { time.saturating_add(shift) })
            });
            if taken.zip(*last).is_some_and(|(taken, last)| taken < last + SAME_TIME) {
                continue;
            }
            let microseconds = taken.map(|taken| (taken.as_nanos() + 500) / 1000);
            let name = microseconds
                .map_or(format!("{count:06}.png"), |time| format!("{}.{:06}.png", time / 1_000_000, time % 1_000_000));
            *count += 1;
            *last = taken;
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
        let written = std::collections::BTreeSet::from_iter(
            self.files.iter().flat_map(|file| [Some(file.path()), file.partial_path()]),
        );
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
