//! A synthesis task's geometry in 32-bit integers, which is all that the backends see of it.

use bytemuck::{Pod, Zeroable};

use super::{SynthesisSource, SynthesisTask};
use crate::geometry::{Camera, Transfer, dot};
use crate::picture::Size;

/// Inverse depth, on a scale that all views of a task share. Zero stands for no surface at all.
pub type Nearness = u16;

/// The nearness of the nearest depth that a source can hold. A target that stands closer sees higher ones.
const NEAREST: f64 = 8192.0;
/// One, in the results of a [`Linear`].
pub const ONE: i32 = 1 << 18;

/// A linear function of column, row, nearness and 1. Its factors have 8 fractional bits more than its result, and
/// its arithmetic wraps.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Linear {
    pub whole: [i32; 4],
    pub fraction: [i32; 4],
}

impl Linear {
    fn new(factors: [f64; 4]) -> Self {
        let fixed = factors.map(|factor| libm::round(factor * f64::from(ONE) * 256.0) as i64);
        Self { whole: fixed.map(|fixed| (fixed >> 8) as i32), fraction: fixed.map(|fixed| (fixed & 255) as i32) }
    }

    #[inline(always)]
    pub fn at(&self, x: i32, y: i32, nearness: i32) -> i32 {
        let sum = |[a, b, c, d]: [i32; 4]| {
            a.wrapping_mul(x).wrapping_add(b.wrapping_mul(y).wrapping_add(d)).wrapping_add(c.wrapping_mul(nearness))
        };
        sum(self.whole).wrapping_add(sum(self.fraction) >> 8)
    }
}

/// A [`Transfer`]: the three homogeneous coordinates of a sample in the other view.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Warp {
    pub x: Linear,
    pub y: Linear,
    pub w: Linear,
}

impl Warp {
    /// `unit` is the inverse depth of nearness 1.
    fn new(from: &Camera, to: &Camera, unit: f64) -> Self {
        let Transfer { at_infinity, parallax } = Transfer::new(from, to);
        let [x, y, w] = [0, 1, 2].map(|i| {
            let [across, down, constant] = at_infinity[i];
            Linear::new([across, down, parallax[i] * unit, constant])
        });
        Self { x, y, w }
    }
}

/// How one source relates to the target.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct SourceGeometry {
    pub forward: Warp,
    pub backward: Warp,
    /// The nearness of depth sample 0, times 256.
    pub farthest: i32,
    /// What each step of a depth sample adds to that.
    pub step: i32,
    /// The source's share of 64 where both sources see a surface.
    pub weight: i32,
    /// Neighbours whose nearness differs by more than this belong to different surfaces.
    pub tolerance: i32,
    /// One sample across or down, whichever is nearer to the direction of the parallax.
    pub along: [i32; 2],
    pub padding: [i32; 2],
}

impl SourceGeometry {
    /// The geometry of each source of `task`.
    pub fn of(task: &SynthesisTask) -> Vec<Self> {
        assert!(matches!(task.sources.len(), 1 | 2), "synthesis takes one or two sources");
        let size = task.sources[0].texture.size();
        assert!(task.sources.iter().all(|source| source.texture.size() == size && source.depth.size() == size));
        let near = task.sources.iter().map(|source| source.depth_range.near()).fold(f64::INFINITY, f64::min);
        let mut all: Vec<Self> =
            task.sources.iter().map(|source| Self::new(source, &task.target, size, 1.0 / (near * NEAREST))).collect();
        if let [first, second] = &task.sources[..] {
            let [to_first, to_second] = [first, second].map(|source| source.camera.distance_to(&task.target));
            let share = if to_first + to_second > 0.0 { to_second / (to_first + to_second) } else { 0.5 };
            all[0].weight = (64.0 * share + 0.5) as i32;
            all[1].weight = 64 - all[0].weight;
        }
        all
    }

    fn new(source: &SynthesisSource, target: &Camera, size: Size, unit: f64) -> Self {
        let [farthest, nearest] = [source.depth_range.far(), source.depth_range.near()].map(|z| 256.0 / (z * unit));
        let step = (nearest - farthest) / 255.0;
        // How many samples the middle of the picture moves for each unit of nearness.
        let [x, y, w] = Transfer::new(&source.camera, target).parallax;
        let motion = [x - w * size.width as f64 / 2.0, y - w * size.height as f64 / 2.0, 0.0];
        let speed = dot(motion, motion).sqrt() * unit;
        Self {
            forward: Warp::new(&source.camera, target, unit),
            backward: Warp::new(target, &source.camera, unit),
            farthest: (farthest + 0.5) as i32,
            step: (step + 0.5) as i32,
            weight: 64,
            along: if motion[0].abs() >= motion[1].abs() { [1, 0] } else { [0, 1] },
            padding: [0; 2],
            tolerance: (1.5 / speed).max(3.0 * step / 256.0).min(f64::from(Nearness::MAX)) as i32,
        }
    }
}
