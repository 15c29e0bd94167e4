//! The depth maps of a rig, read in step with its videos.

use std::path::{Path, PathBuf};

use super::video::{RawHints, Target, Video};
use super::{DepthSamples, FileError, FrameRange, Problem, Rig, RigDepth};
use crate::geometry::{Camera, DepthRange};
use crate::picture::{Plane, Size};

/// Yields the 8-bit depth maps of one instant at a time, for the views that have any, in the rig's order.
pub struct DepthInput {
    views: Vec<DepthReader>,
    planes: Vec<Plane>,
    range: FrameRange,
    shortest: bool,
    /// Frames read from each file, those passed over included.
    position: u64,
}

struct DepthReader {
    reader: Video,
    meaning: Meaning,
    video: PathBuf,
    values: Vec<u16>,
}

impl DepthInput {
    /// Opens every depth file of a rig whose videos have the size `size` and are read over `range`.
    pub fn open(rig: &Rig, size: Size, range: FrameRange) -> Result<Self, FileError> {
        let mut views = Vec::new();
        for (index, view) in rig.views.iter().enumerate() {
            let Some(depth) = &view.depth else { continue };
            let Some(camera) = &view.camera else {
                let message = format!("is depth for view {index}, which has no camera: give it `k`, `r` and `t`");
                return Err(mismatch(&depth.video, message));
            };
            // Raw depth is stored as its name says, or else like the texture.
            let hints = RawHints { size: Some(size), samples: rig.reading.samples, name_first: true };
            let mut reader = Video::open(&depth.video, hints)?;
            let (own, video) = (reader.description().format.size, view.video.display());
            if own != size {
                return Err(mismatch(&depth.video, format!("has a size of {own}, but {video} has {size}")));
            }
            reader.pass_offset(rig.reading.offset(index))?;
            let meaning = Meaning::new(depth, camera, reader.description().bits);
            views.push(DepthReader { reader, meaning, video: view.video.clone(), values: Vec::new() });
        }
        let planes = vec![Plane::filled(Size::new(0, 0), 0); views.len()];
        Ok(Self { planes, views, range, shortest: rig.reading.shortest, position: 0 })
    }

    /// The depth maps that go with the instant that the videos have just given; none if the rig has none.
    pub fn next_instant(&mut self) -> Result<&[Plane], FileError> {
        loop {
            for view in &mut self.views {
                let wanted = self.position >= self.range.seek;
                if !view.reader.next_frame(if wanted { Target::Values(&mut view.values) } else { Target::Nothing })? {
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
            *plane = view.meaning.apply(&view.values, view.reader.description().format.size);
        }
        Ok(&self.planes)
    }

    /// To be called once the videos have ended: checks that the depth does too, unless the range cut both short.
    pub fn finish(mut self) -> Result<(), FileError> {
        if self.shortest || self.range.limit.is_some_and(|limit| self.position >= self.range.seek.saturating_add(limit))
        {
            return Ok(());
        }
        for view in &mut self.views {
            if view.reader.next_frame(Target::Nothing)? {
                let message = format!("goes on after the {} frames of {}", self.position, view.video.display());
                return Err(mismatch(view.reader.path(), message));
            }
        }
        Ok(())
    }
}

/// How the values in a file become 8-bit inverse depth.
enum Meaning {
    /// The sample for each value.
    Direct(Vec<u8>),
    /// The world's Z for each value, from which the camera's depends on the place in the picture.
    World { heights: Vec<f64>, camera: Box<Camera>, range: DepthRange },
}

impl Meaning {
    fn new(depth: &RigDepth, camera: &Camera, bits: u32) -> Self {
        let (largest, range) = ((1u32 << bits) - 1, depth.range);
        let values = 0..=largest;
        match depth.samples {
            DepthSamples::Inverse => {
                Self::Direct(values.map(|value| ((value * 255 + largest / 2) / largest) as u8).collect())
            }
            // Depth cameras write 0 where they measured nothing, which is most often the distance.
            DepthSamples::Metric { unit } => Self::Direct(
                values.map(|value| if value == 0 { 0 } else { range.sample(f64::from(value) * unit) }).collect(),
            ),
            DepthSamples::World { span } => {
                let (near, far) = (span.near().recip(), span.far().recip());
                let heights = values.map(|value| (f64::from(value) / f64::from(largest) * (near - far) + far).recip());
                Self::World { heights: heights.collect(), camera: Box::new(*camera), range }
            }
        }
    }

    fn apply(&self, values: &[u16], size: Size) -> Plane {
        fn look_up<T: Copy>(table: &[T], value: u16) -> T {
            table[usize::from(value).min(table.len() - 1)]
        }
        match self {
            Self::Direct(samples) => Plane::from_fn(size, |x, y| look_up(samples, values[y * size.width + x])),
            Self::World { heights, camera, range } => {
                let depth = depth_of_world_z(camera);
                Plane::from_fn(size, |x, y| range.sample(depth(x, y, look_up(heights, values[y * size.width + x]))))
            }
        }
    }
}

/// For a column, a row and a Z in the world, the depth at which that ray of `camera` gets there.
pub(super) fn depth_of_world_z(camera: &Camera) -> impl Fn(usize, usize, f64) -> f64 {
    let start = camera.centre()[2];
    let [corner, right, down] =
        [[0.0, 0.0, 1.0], [1.0, 0.0, 1.0], [0.0, 1.0, 1.0]].map(|at| camera.unproject(at)[2] - start);
    move |x, y, z| (z - start) / (corner + x as f64 * (right - corner) + y as f64 * (down - corner))
}

fn mismatch(path: &Path, message: String) -> FileError {
    FileError::new(path, Problem::Mismatch(message))
}
