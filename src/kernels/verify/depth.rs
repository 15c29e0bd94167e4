//! Cases for the kernels that deal with depth.

use std::sync::Arc;

use fastrand::Rng;

use super::{Case, Content, same};
use crate::geometry::{Camera, DepthRange};
use crate::kernels::{DisparityTask, Kernels, SynthesisSource, SynthesisTask};
use crate::picture::{Picture, Plane, Size};

type Sides<'a> = [&'a dyn Kernels; 2];

impl Case {
    /// Any size, as these kernels take, down to a single sample.
    pub(super) fn odd_size(&self, random: &mut Rng) -> Size {
        let Size { width, height } = self.macroblocks;
        let mut side = |macroblocks: usize| 16 * macroblocks.min(11) - random.usize(..16);
        if self.macroblocks.area() == 1 { self.macroblocks } else { Size::new(side(width), side(height)) }
    }

    pub(super) fn compare_depth_means(&self, sides: Sides<'_>) -> Result<(), String> {
        let random = &mut Rng::with_seed(self.seed);
        let planes = [true, false].map(|bright| Arc::new(self.content.plane(self.odd_size(random), bright, random)));
        let [found, expected] = sides.map(|side| side.depth_means(planes.to_vec())).map(|pending| pending.wait());
        same("tasks", &[found.len()], &[expected.len()])?;
        found.iter().zip(&expected).try_for_each(|(found, expected)| same("mean", found.samples(), expected.samples()))
    }

    pub(super) fn compare_synthesis(&self, sides: Sides<'_>) -> Result<(), String> {
        let random = &mut Rng::with_seed(self.seed);
        let size = self.odd_size(random);
        // Cameras in a row, a little astray, and so far astray that the arithmetic wraps.
        let tasks = [(1, 0.0), (2, 0.0), (1, 0.1), (2, 0.1), (2, 30.0)].map(|(count, stray)| SynthesisTask {
            sources: (0..count).map(|_| self.source(size, stray, random)).collect(),
            target: camera(size, stray, random),
        });
        let [found, expected] = sides.map(|side| side.synthesise(tasks.to_vec())).map(|pending| pending.wait());
        same("tasks", &[found.len()], &[expected.len()])?;
        let [found, expected] = [&found, &expected].map(|pictures| pictures.iter().flat_map(Picture::planes));
        found.zip(expected).try_for_each(|(found, expected)| same("sample", found.samples(), expected.samples()))
    }

    fn source(&self, size: Size, stray: f64, random: &mut Rng) -> SynthesisSource {
        let planes = [size, size.chroma(), size.chroma()].map(|size| self.content.plane(size, random.bool(), random));
        let relief = [self.content, Content::Slopes, Content::Extremes][random.usize(..3)];
        SynthesisSource {
            texture: Arc::new(Picture::from_planes(planes).expect("the sizes make 4:2:0")),
            depth: Arc::new(relief.plane(size, random.bool(), random)),
            camera: camera(size, stray, random),
            depth_range: DepthRange::new(1.0 + random.f64(), 3.0 + 50.0 * random.f64()).expect("near is below far"),
        }
    }

    pub(super) fn compare_disparity(&self, sides: Sides<'_>) -> Result<(), String> {
        let random = &mut Rng::with_seed(self.seed);
        // So wide a range is matched at half the size.
        let (size, content, shifts) = match self.farthest {
            true => (Size::new(701, 67), Content::Noise, [160, -160]),
            false => (self.odd_size(random), self.content, [random.isize(-9..9), random.isize(-9..9)]),
        };
        let target = Arc::new(content.plane(size, false, random));
        let moved = Arc::new(Plane::from_fn(size, |x, y| {
            let shift = shifts[usize::from(2 * x > size.width)];
            target.row(y)[x.saturating_add_signed(shift).min(size.width - 1)].saturating_add(random.u8(..4))
        }));
        let pictures = [moved, Arc::new(content.plane(size, true, random))];
        let tasks = pictures.map(|picture| DisparityTask { picture, target: target.clone() });
        let [found, expected] = sides.map(|side| side.disparity(tasks.to_vec())).map(|pending| pending.wait());
        same("tasks", &[found.len()], &[expected.len()])?;
        found.iter().zip(&expected).try_for_each(|(found, expected)| {
            same("disparity", &found.values, &expected.values)?;
            same("samples compared", &[found.compared], &[expected.compared])
        })
    }
}

/// A camera somewhere on the x axis, and up to `stray` away from that in place, direction and focal length.
fn camera(size: Size, stray: f64, random: &mut Rng) -> Camera {
    let mut any = |most: f64| most * (2.0 * random.f64() - 1.0);
    let (focal, (sin, cos)) = (size.width as f64 * (1.0 + any(stray).abs()), libm::sincos(any(stray)));
    let k = [[focal, 0.0, size.width as f64 / 2.0], [0.0, focal, size.height as f64 / 2.0], [0.0, 0.0, 1.0]];
    let r = [[cos, 0.0, sin], [0.0, 1.0, 0.0], [-sin, 0.0, cos]];
    Camera::new(k, r, [any(0.2), any(3.0 * stray), any(stray)]).expect("a turn about the y axis is a rotation")
}
