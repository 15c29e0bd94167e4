//! Side information generation: the receiver's estimate of a Wyner-Ziv frame, from the view's own keyframes and those
//! of the neighbouring views.

mod blend;
mod field;
mod multiview;
mod weights;

use std::sync::Arc;

use super::{DecodingParameters, SideMethod};
use crate::geometry::{Matrix3, map_point};
use crate::kernels::{Kernels, Pyramid, RemapTask, SearchRange};
use crate::picture::{Mv, Picture, Plane};
use blend::{Path, blend, sum_over};
use field::BlockGrid;

/// The homography of a neighbouring view that is used without warping.
pub const IDENTITY: Matrix3 = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
const MOTION_RANGE: SearchRange = SearchRange { x: 48, y: 48 };
/// The factor on the cost of the zero vector. It is below 1 because keyframes differ by quantisation noise even where
/// nothing moves.
const ZERO_MV_BIAS: f32 = 0.9;
/// The relative cost added for each quarter sample of motion. It trades large true motion against distant chance
/// matches.
const LENGTH_PENALTY: f32 = 0.002;

/// The receiver's estimate of a Wyner-Ziv frame.
pub struct SideInformation {
    /// The estimated picture.
    pub estimate: Picture,
    /// The motion-compensated residual: 128 plus half the difference between the predictions from the previous and next
    /// keyframes.
    pub spread: Picture,
}

/// A view next to the one being estimated.
pub struct Neighbour<'a> {
    /// The homography from positions in the estimated view to positions in this view.
    pub homography: Matrix3,
    /// This view's keyframe at the time of the estimated frame.
    pub now: &'a Picture,
    /// This view's previous and next keyframes, which do not exist in the 1:1 structure.
    pub around: Option<[&'a Picture; 2]>,
}

impl Neighbour<'_> {
    /// Whether `position` in the estimated view is visible in this view. The rest is the paper's outlier area.
    fn sees(&self, position: [f64; 2]) -> bool {
        let ([x, y], size) = (map_point(&self.homography, position), self.now.size());
        (0.0..size.width as f64).contains(&x) && (0.0..size.height as f64).contains(&y)
    }

    /// Warps the first `planes` planes of one of this view's pictures to the estimated view.
    fn warp(&self, kernels: &dyn Kernels, picture: &Picture, planes: usize) -> Picture {
        if self.homography == IDENTITY {
            return picture.clone();
        }
        let [[a, b, c], [d, e, f], [g, h, i]] = self.homography;
        let halved = [[a, b, c / 2.0], [d, e, f / 2.0], [2.0 * g, 2.0 * h, i]];
        let tasks = picture.planes().iter().zip([self.homography, halved, halved]).take(planes);
        let tasks = tasks.map(|(plane, homography)| RemapTask::perspective(Arc::new(plane.clone()), &homography));
        let mut warped = Picture::new(picture.size());
        for (out, plane) in warped.samples_mut().into_iter().zip(kernels.remap(tasks.collect()).wait()) {
            out.copy_from_slice(plane.samples());
        }
        warped
    }
}

/// A view's two keyframes and the motion between them, from which every method starts.
struct KeyframePair<'a> {
    kernels: &'a dyn Kernels,
    blocks: BlockGrid,
    keys: [&'a Picture; 2],
    pyramids: [Arc<Pyramid>; 2],
    /// For each block of the frame in between, the linear motion through it from the previous keyframe to the next.
    motion: Vec<Mv>,
}

impl<'a> KeyframePair<'a> {
    fn new(kernels: &'a dyn Kernels, keys: [&'a Picture; 2]) -> Self {
        let blocks = BlockGrid::of(keys[0].size());
        let pyramids = keys.map(|key| blocks.prepare(kernels, key.luma()));
        let fields = [[0, 1], [1, 0]]
            .map(|direction| blocks.search(kernels, direction.map(|key| &pyramids[key]), MOTION_RANGE, blocks.all()));
        let [forward, backward] = fields.map(|wait| wait());
        let mut key_pair = Self { kernels, blocks, keys, pyramids, motion: Vec::new() };
        // Each vector was found for a block of a keyframe, and becomes a candidate for the block that it passes
        // through.
        let mut candidates = vec![Vec::new(); blocks.0.area()];
        for block in blocks.all() {
            for (mv, sign) in [(forward[block].mv, 1), (backward[block].mv, -1)] {
                candidates[blocks.moved(block, Mv::new(mv.x / 2, mv.y / 2))].push(Mv::new(sign * mv.x, sign * mv.y));
            }
        }
        let first = Vec::from_iter(
            candidates.into_iter().enumerate().map(|(block, candidates)| key_pair.best(block, candidates)),
        );
        let around =
            |block: usize| Vec::from_iter((0..9).map(|at| first[blocks.beside(block, at % 3 - 1, at / 3 - 1)]));
        key_pair.motion = blocks.all().map(|block| key_pair.best(block, around(block))).collect();
        key_pair
    }

    /// Picks, from the `candidates` and the zero vector, the motion whose two ends match best.
    fn best(&self, block: usize, mut candidates: Vec<Mv>) -> Mv {
        candidates.push(Mv::ZERO);
        candidates.sort_unstable_by_key(|mv| (mv.length(), mv.x, mv.y));
        candidates.dedup();
        if candidates.len() == 1 {
            return Mv::ZERO;
        }
        let cost = |mv: Mv| {
            self.mismatch(block, mv)
                * if mv == Mv::ZERO { ZERO_MV_BIAS } else { 1.0 + mv.length() as f32 * LENGTH_PENALTY }
        };
        candidates
            .into_iter()
            .map(|mv| (cost(mv), mv))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(Mv::ZERO, |best| best.1)
    }

    /// The SAD between the patches at the two ends of `mv`.
    fn mismatch(&self, block: usize, mv: Mv) -> f32 {
        let [before, after] = Path::pair(mv, 1.0).map(|path| self.patch(block, &path));
        sum_over(&before, &after, |a, b| (a - b).abs())
    }

    fn patch(&self, block: usize, path: &Path) -> blend::Patch {
        path.fetch(self.keys[path.source].luma(), self.blocks.place(block))
    }

    /// The two MCTI paths of each block.
    fn mcti_paths(&self) -> Vec<Vec<Path>> {
        self.motion.iter().map(|&mv| Path::pair(mv, 0.5).into()).collect()
    }

    fn interpolate(&self, planes: usize) -> SideInformation {
        blend(self.blocks, &self.keys, &self.mcti_paths(), planes)
    }

    /// F-HOMO: each luma sample comes from MCTI or from the mean of the warped neighbours, whichever is nearer to both
    /// keyframes.
    fn fuse(&self, neighbours: &[Neighbour<'_>]) -> SideInformation {
        let mut side = self.interpolate(3);
        let warped = Vec::from_iter(neighbours.iter().map(|neighbour| neighbour.warp(self.kernels, neighbour.now, 1)));
        let fused = Plane::from_fn(side.estimate.size(), |x, y| {
            let at = |picture: &Picture| usize::from(picture.luma().row(y)[x]);
            let seen = neighbours.iter().zip(&warped).filter(|(neighbour, _)| neighbour.sees([x as f64, y as f64]));
            let (sum, count) = seen.fold((0, 0), |(sum, count), (_, picture)| (sum + at(picture), count + 1));
            let distance = |value: usize| value.abs_diff(at(self.keys[0])) + value.abs_diff(at(self.keys[1]));
            let inter_view = (sum + count / 2).checked_div(count);
            inter_view
                .filter(|&inter_view| distance(inter_view) < distance(at(&side.estimate)))
                .unwrap_or(at(&side.estimate)) as u8
        });
        side.estimate.samples_mut()[0].copy_from_slice(fused.samples());
        side
    }
}

/// Generates the side information for the frame midway between `keys`.
pub fn generate(
    kernels: &dyn Kernels,
    parameters: DecodingParameters,
    keys: [&Picture; 2],
    neighbours: &[Neighbour<'_>],
) -> SideInformation {
    let key_pair = KeyframePair::new(kernels, keys);
    let paths = match parameters.method {
        _ if neighbours.is_empty() => key_pair.mcti_paths(),
        SideMethod::Mcti => key_pair.mcti_paths(),
        SideMethod::FHomo => return key_pair.fuse(neighbours),
        _ if neighbours.iter().any(|neighbour| neighbour.around.is_none()) => {
            return key_pair.with_disparity(neighbours);
        }
        SideMethod::Mvme | SideMethod::HMvme => key_pair.mvme(neighbours),
        SideMethod::Compete => key_pair.compete(neighbours, parameters.weights),
    };
    blend(key_pair.blocks, &keys, &paths, 3)
}
