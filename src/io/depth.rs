//! The depth maps of a rig, read in step with its videos.

use std::path::{Path, PathBuf};

use super::{DepthSamples, FileError, FrameRange, Problem, Rig, RigDepth, Y4mReader};
use crate::picture::{Plane, Size};

/// Yields the 8-bit depth maps of one instant at a time, for the views that have any, in the rig's order.
pub struct DepthInput {
    views: Vec<DepthReader>,
    planes: Vec<Plane>,
    range: FrameRange,
    /// Frames read from each file, those passed over included.
    position: u64,
}

struct DepthReader {
    reader: Y4mReader,
    /// The 8-bit inverse depth for each value in the file.
    meanings: Vec<u8>,
    video: PathBuf,
    values: Vec<u16>,
}

impl DepthInput {
    /// Opens every depth file of a rig whose videos have the size `size` and are read over `range`.
    pub fn open(rig: &Rig, size: Size, range: FrameRange) -> Result<Self, FileError> {
        let mut views = Vec::new();
        for (index, view) in rig.views.iter().enumerate() {
            let Some(depth) = &view.depth else { continue };
            if view.camera.is_none() {
                let message = format!("is depth for view {index}, which has no camera: give it `k`, `r` and `t`");
                return Err(mismatch(&depth.video, message));
            }
            let reader = Y4mReader::open_deep(&depth.video)?;
            if reader.format().size != size {
                let (own, video) = (reader.format().size, view.video.display());
                return Err(mismatch(&depth.video, format!("has a size of {own}, but {video} has {size}")));
            }
            let meanings = meanings(depth, reader.bits());
            views.push(DepthReader { reader, meanings, video: view.video.clone(), values: Vec::new() });
        }
        Ok(Self { planes: vec![Plane::filled(size, 0); views.len()], views, range, position: 0 })
    }

    /// The depth maps that go with the instant that the videos have just given; none if the rig has none.
    pub fn next_instant(&mut self) -> Result<&[Plane], FileError> {
        loop {
            for view in &mut self.views {
                if !view.reader.read_deep(&mut view.values)? {
                    let message = format!("ends after {} frames, but {} goes on", self.position, view.video.display());
                    return Err(mismatch(view.reader.path(), message));
                }
            }
            self.position += 1;
            if self.position > self.range.seek || self.views.is_empty() {
                break;
            }
        }
        for (view, plane) in self.views.iter().zip(&mut self.planes) {
            let largest = view.meanings.len() - 1;
            for (sample, &value) in plane.samples_mut().iter_mut().zip(&view.values) {
                *sample = view.meanings[usize::from(value).min(largest)];
            }
        }
        Ok(&self.planes)
    }

    /// To be called once the videos have ended: checks that the depth does too, unless the range cut both short.
    pub fn finish(mut self) -> Result<(), FileError> {
        if self.range.limit.is_some_and(|limit| self.position >= self.range.seek.saturating_add(limit)) {
            return Ok(());
        }
        for view in &mut self.views {
            if view.reader.read_deep(&mut view.values)? {
                let message = format!("goes on after the {} frames of {}", self.position, view.video.display());
                return Err(mismatch(view.reader.path(), message));
            }
        }
        Ok(())
    }
}

fn meanings(depth: &RigDepth, bits: u32) -> Vec<u8> {
    let largest = (1u32 << bits) - 1;
    let meaning = |value: u32| match depth.samples {
        DepthSamples::Inverse => ((value * 255 + largest / 2) / largest) as u8,
        // Depth cameras write 0 where they measured nothing, which is most often the distance.
        DepthSamples::Metric { .. } if value == 0 => 0,
        DepthSamples::Metric { unit } => depth.range.sample(f64::from(value) * unit),
    };
    (0..=largest).map(meaning).collect()
}

fn mismatch(path: &Path, message: String) -> FileError {
    FileError::new(path, Problem::Mismatch(message))
}
