//! Benchmark workloads: one call of each kernel on a picture of the demo scene, as the encoder would make it.

use std::sync::Arc;

use super::Scene;
use crate::geometry::map_point;
use crate::kernels::{
    ANYWHERE, BORDER, BlendTask, Brightness, Disparities, DisparityTask, Estimate, EstimateTask, Kernels, Match,
    MbParameters, Mesh, Neighbour, Partitions, Pattern, Pending, Proposals, ProposeTask, Pyramid, Reconstructed,
    Reference, RemapTask, SearchJob, SearchRange, SearchReference, SearchResult, SearchStart, SearchTask, Strength,
    SynthesisTask,
};
use crate::picture::{Layout, Mv, PaddedPlane, Picture, Plane, Size};

/// One call of one kernel.
pub struct Workload {
    /// The name of the workload in benchmark tables.
    pub name: &'static str,
    call: Call,
}

/// The precision of a search workload's motion vectors.
#[derive(PartialEq)]
enum Precision {
    FullSample,
    QuarterSample,
}

enum Call {
    /// Builds a pyramid. Pyramids are built on demand, so this asks for the intra cost, which is the cheapest request.
    Pyramid(Arc<PaddedPlane>),
    Estimate(EstimateTask),
    Search(SearchTask),
    /// Proposes predictions. The references are rebuilt for each call, so that half-pixel interpolation is timed too.
    Propose(ProposeTask, [Picture; 2]),
    Blend(BlendTask),
    DepthMeans(Arc<Plane>),
    Synthesis(SynthesisTask),
    Disparity(DisparityTask),
    Remap(RemapTask),
}

impl Call {
    /// Returns a call that treats all of `current` as one band of a B-frame, with a temporal reference in list 0 and an
    /// inter-view reference in list 1.
    fn propose(scene: &Scene, current: &Arc<Pyramid>, fields: &[Vec<Match>]) -> Self {
        /// The RD cost scale at QP 28.
        const COST_SCALE: u32 = 12_000;
        let [own, earlier, inter_view] =
            [(1, 2), (1, 0), (0, 2)].map(|(view, frame)| scene.render_view(view, frame).picture);
        let (pictures, blocks) = ([earlier, inter_view], current.macroblocks());
        let layout = Layout::new(Size::new(8 * blocks.width, 8 * blocks.height), 0);
        let reference = |index: usize| Reference {
            picture: completed_reference(&pictures[index]),
            weights: [None; 3],
            seeds: fields[index].iter().map(|found| found.mv).collect(),
            span: [-ANYWHERE, ANYWHERE],
            is_inter_view: index == 1,
        };
        let modes = MbParameters::PARTITIONS | MbParameters::INTRA;
        let task = ProposeTask {
            serial: 0,
            luma: current.clone(),
            chroma: Arc::new([1, 2].map(|plane| PaddedPlane::from_plane(&own.planes()[plane], layout))),
            rows: 0..blocks.height,
            references: (0..2).map(reference).collect(),
            lists: [vec![0], vec![1]],
            mb_parameters: vec![
                MbParameters { cost_scale: COST_SCALE, references: 3, modes, col_zero: 0 };
                blocks.area()
            ],
            vector_limit: Mv::new(8192, 2048),
            chroma_cost_scale: 16,
            is_fast_mode: false,
        };
        Self::Propose(task, pictures)
    }
}

/// Wraps `picture` as a reference picture whose rows are all available.
fn completed_reference(picture: &Picture) -> Arc<Reconstructed> {
    let (reconstructed, writers) = Reconstructed::filled_with(picture.planes().each_ref());
    writers.into_iter().for_each(|mut plane| plane.publish(usize::MAX));
    Arc::new(reconstructed)
}

/// The result of a [`Workload`]. It is identical on every backend.
#[derive(Debug, PartialEq)]
pub enum WorkloadResult {
    /// The result of `estimate`.
    Estimate(Vec<Estimate>),
    /// The result of `search`.
    Search(Vec<SearchResult>),
    /// The result of `propose`.
    Propose(Vec<Proposals>),
    /// The result of `blend`, without the borders.
    Blend(Vec<Plane>),
    /// The result of `depth_means`.
    DepthMeans(Vec<Plane>),
    /// The result of `synthesise`.
    Synthesis(Vec<Picture>),
    /// The result of `disparity`.
    Disparity(Vec<Disparities>),
    /// The result of `remap`.
    Remap(Vec<Plane>),
}

impl Workload {
    /// Returns all workloads for a picture of `size` with two references: an earlier frame and a neighbouring view. The
    /// motion searches start from vectors that `kernels` estimates during this call.
    pub fn all(size: Size, kernels: &dyn Kernels) -> Vec<Self> {
        let (scene, blocks) = (Scene::new(size, 2), size.in_macroblocks());
        let layout = Layout::new(Size::new(16 * blocks.width, 16 * blocks.height), BORDER);
        let luma =
            |(view, frame)| Arc::new(PaddedPlane::from_plane(scene.render_view(view, frame).picture.luma(), layout));
        let [current, earlier, inter_view] = [(1, 2), (1, 0), (0, 2)].map(|id| kernels.pyramid(luma(id)));
        let references = [earlier, inter_view].map(|picture| SearchReference { picture, brightness: Brightness::SAME });
        let starts = [SearchRange { x: 64, y: 32 }, SearchRange { x: 256, y: 16 }].map(SearchStart::Scan);
        let estimate = EstimateTask {
            current: current.clone(),
            references: references.clone().into_iter().zip(starts).collect(),
            pair: Some([0, 1]),
            intra: false,
            refinements: 2,
        };
        let fields = kernels.estimate(vec![estimate.clone()]).wait().remove(0).fields;
        let job = |index: usize, reference: usize, range: u16| {
            let near = |by: isize| fields[reference][index.saturating_add_signed(by).min(blocks.area() - 1)].mv;
            SearchJob {
                mb_x: (index % blocks.width) as u16,
                mb_y: (index / blocks.width) as u16,
                reference: reference as u16,
                partitions: Partitions::ALL,
                centre: near(0),
                range: SearchRange { x: range, y: range },
                seeds: [near(-1), near(1), near(-(blocks.width as isize)), near(blocks.width as isize), Mv::ZERO],
                early_exit_sad: 0,
            }
        };
        let search = |name, pattern, range, precision| {
            let sub_sample = precision == Precision::QuarterSample;
            let jobs = (0..2 * blocks.area()).map(|index| job(index / 2, index % 2, range)).collect();
            let (current, references) = (current.clone(), references.to_vec());
            Self { name, call: Call::Search(SearchTask { current, references, jobs, pattern, lambda: 6, sub_sample }) }
        };
        let neighbour = |(reference, field): (&SearchReference, &Vec<Match>)| Neighbour {
            picture: reference.picture.clone(),
            seeds: field.iter().map(|found| found.mv).collect(),
        };
        let blend = BlendTask {
            current: current.clone(),
            neighbours: references.iter().zip(&fields).map(neighbour).collect(),
            strengths: vec![Strength { tolerance: 160, weight: 48, limit: 12 }; blocks.area()],
        };
        let wider = Scene::new(size, 3);
        let sources = [0, 2].map(|view| wider.source(view, 2));
        let [picture, target] = sources.each_ref().map(|source| Arc::new(source.texture.luma().clone()));
        let synthesis = SynthesisTask { sources: sources.to_vec(), target: wider.camera(1) };
        let tilt = [[1.02, 0.03, -7.3], [-0.02, 0.99, 4.6], [2e-5, -1e-5, 1.0]];
        let perspective = RemapTask::perspective(picture.clone(), &tilt);
        let mesh = Arc::new(Mesh::new(picture.size(), |position| map_point(&tilt, position)));
        let remap = RemapTask::bicubic(picture.clone(), mesh);
        vec![
            Self { name: "pyramid, intra", call: Call::Pyramid(current.luma().clone()) },
            Self { name: "estimate", call: Call::Estimate(estimate) },
            search("search seeded", Pattern::Seeded, 16, Precision::FullSample),
            search("search sub-sample", Pattern::Seeded, 16, Precision::QuarterSample),
            search("search diamond", Pattern::Diamond, 32, Precision::FullSample),
            search("search tz 64", Pattern::TestZone, 64, Precision::FullSample),
            search("search full 16", Pattern::Full, 16, Precision::FullSample),
            Self { name: "propose", call: Call::propose(&scene, &current, &fields) },
            Self { name: "temporal filter", call: Call::Blend(blend) },
            Self { name: "depth means", call: Call::DepthMeans(sources[0].depth.clone()) },
            Self { name: "view synthesis", call: Call::Synthesis(synthesis) },
            Self { name: "dense disparity", call: Call::Disparity(DisparityTask::new(picture, target)) },
            Self { name: "homography warp", call: Call::Remap(perspective) },
            Self { name: "rectification warp", call: Call::Remap(remap) },
        ]
    }

    /// Makes the call and waits for its result.
    pub fn run(&self, kernels: &dyn Kernels) -> WorkloadResult {
        match &self.call {
            Call::Pyramid(luma) => {
                let current = kernels.pyramid(luma.clone());
                let task = EstimateTask { current, references: Vec::new(), pair: None, intra: true, refinements: 0 };
                WorkloadResult::Estimate(kernels.estimate(vec![task]).wait())
            }
            Call::Propose(task, pictures) => {
                let (mut task, (promise, pending)) = (task.clone(), Pending::new());
                task.references
                    .iter_mut()
                    .zip(pictures)
                    .for_each(|(reference, picture)| reference.picture = completed_reference(picture));
                kernels.propose(vec![task], promise);
                WorkloadResult::Propose(pending.wait())
            }
            Call::Blend(task) => {
                let planes = kernels.blend(vec![task.clone()]).wait();
                WorkloadResult::Blend(planes.iter().map(|plane| plane.view().crop(0, 0, plane.layout().size)).collect())
            }
            Call::DepthMeans(depth) => WorkloadResult::DepthMeans(kernels.depth_means(vec![depth.clone()]).wait()),
            Call::Synthesis(task) => WorkloadResult::Synthesis(kernels.synthesise(vec![task.clone()]).wait()),
            Call::Disparity(task) => WorkloadResult::Disparity(kernels.disparity(vec![task.clone()]).wait()),
            Call::Remap(task) => WorkloadResult::Remap(kernels.remap(vec![task.clone()]).wait()),
            Call::Estimate(task) => WorkloadResult::Estimate(kernels.estimate(vec![task.clone()]).wait()),
            Call::Search(task) => WorkloadResult::Search(kernels.search(vec![task.clone()]).wait()),
        }
    }
}
