//! Test cases for the depth kernels: block means, view synthesis and dense disparity.

use std::sync::Arc;

use fastrand::Rng;

use super::{Case, Content, Role, same};
use crate::geometry::{Camera, DepthRange};
use crate::kernels::{DisparityTask, Kernels, SynthesisSource, SynthesisTask};
use crate::picture::{Picture, Plane, Size};

type Backends<'a> = [&'a dyn Kernels; 2];

impl Case {
    /// A random size that need not be whole macroblocks, down to a single sample.
    pub(super) fn odd_size(&self, random: &mut Rng) -> Size {
        let Size { width, height } = self.macroblocks;
        let mut side = |macroblocks: usize| 16 * macroblocks.min(11) - random.usize(..16);
        if self.macroblocks.area() == 1 { self.macroblocks } else { Size::new(side(width), side(height)) }
    }

    pub(super) fn compare_depth_means(&self, backends: Backends<'_>) -> Result<(), String> {
        let random = &mut Rng::with_seed(self.seed);
        let planes = [Role::Current, Role::Reference]
            .map(|role| Arc::new(self.content.plane(self.odd_size(random), role, random)));
        let [found, expected] =
            backends.map(|backend| backend.depth_means(planes.to_vec())).map(|pending| pending.wait());
        same("tasks", &[found.len()], &[expected.len()])?;
        found.iter().zip(&expected).try_for_each(|(found, expected)| same("mean", found.samples(), expected.samples()))
    }

    pub(super) fn compare_synthesis(&self, backends: Backends<'_>) -> Result<(), String> {
        let random = &mut Rng::with_seed(self.seed);
        let size = self.odd_size(random);
        // Cameras that are rectified, slightly misaligned, and so far off that the arithmetic wraps.
        let tasks = [(1, 0.0), (2, 0.0), (1, 0.1), (2, 0.1), (2, 30.0)].map(|(count, deviation)| SynthesisTask {
            sources: (0..count).map(|_| self.source(size, deviation, random)).collect(),
            target: camera(size, deviation, random),
        });
        let [found, expected] =
            backends.map(|backend| backend.synthesise(tasks.to_vec())).map(|pending| pending.wait());
        same("tasks", &[found.len()], &[expected.len()])?;
        let [found, expected] = [&found, &expected].map(|pictures| pictures.iter().flat_map(Picture::planes));
        found.zip(expected).try_for_each(|(found, expected)| same("sample", found.samples(), expected.samples()))
    }

    fn source(&self, size: Size, deviation: f64, random: &mut Rng) -> SynthesisSource {
        let planes =
            [size, size.chroma(), size.chroma()].map(|size| self.content.plane(size, Role::random(random), random));
        let depth_content = [self.content, Content::Slopes, Content::Extremes][random.usize(..3)];
        SynthesisSource {
            texture: Arc::new(Picture::from_planes(planes).expect("the sizes make 4:2:0")),
            depth: Arc::new(depth_content.plane(size, Role::random(random), random)),
            camera: camera(size, deviation, random),
            depth_range: DepthRange::new(1.0 + random.f64(), 3.0 + 50.0 * random.f64()).expect("near is below far"),
        }
    }

    pub(super) fn compare_disparity(&self, backends: Backends<'_>) -> Result<(), String> {
        let random = &mut Rng::with_seed(self.seed);
        // A range this wide is matched at half size.
        let (size, content, shifts) = match self.has_max_range {
            true => (Size::new(701, 67), Content::Noise, [160, -160]),
            false => (self.odd_size(random), self.content, [random.isize(-9..9), random.isize(-9..9)]),
        };
        let target = Arc::new(content.plane(size, Role::Reference, random));
        let moved = Arc::new(Plane::from_fn(size, |x, y| {
            let shift = shifts[usize::from(2 * x > size.width)];
            target.row(y)[x.saturating_add_signed(shift).min(size.width - 1)].saturating_add(random.u8(..4))
        }));
        let pictures = [moved, Arc::new(content.plane(size, Role::Current, random))];
        let tasks = pictures.map(|picture| DisparityTask::new(picture, target.clone()));
        let [found, expected] = backends.map(|backend| backend.disparity(tasks.to_vec())).map(|pending| pending.wait());
        same("tasks", &[found.len()], &[expected.len()])?;
        found.iter().zip(&expected).try_for_each(|(found, expected)| {
            same("disparity", &found.values, &expected.values)?;
            same("samples compared", &[found.compared], &[expected.compared])
        })
    }
}

/// A random camera on the x axis, whose position, direction and focal length are off by up to `deviation`.
fn camera(size: Size, deviation: f64, random: &mut Rng) -> Camera {
    let mut any = |max: f64| max * (2.0 * random.f64() - 1.0);
    let (focal, (sin, cos)) = (size.width as f64 * (1.0 + any(deviation).abs()), libm::sincos(any(deviation)));
    let k = [[focal, 0.0, size.width as f64 / 2.0], [0.0, focal, size.height as f64 / 2.0], [0.0, 0.0, 1.0]];
    let r = [[cos, 0.0, sin], [0.0, 1.0, 0.0], [-sin, 0.0, cos]];
    Camera::new(k, r, [any(0.2), any(3.0 * deviation), any(deviation)]).expect("a rotation about the y axis is valid")
}
