//! Rendering what a camera would have seen from another place.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::Machine;
use crate::decoder::Frame;
use crate::error::Error;
use crate::geometry::{Calibration, Camera, between};
use crate::kernels::{Kernels, SynthesisSource, SynthesisTask};
use crate::picture::{Picture, on_black, padded_depth};

/// Views rendered at once, so that a long sweep is never in memory all together.
const BATCH: usize = 8;

/// Where a new view is seen from.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "a viewpoint is `Copy`, so its camera cannot be boxed")]
pub enum Viewpoint {
    /// A position in view numbers: 0.5 is midway between the first two cameras. It is rendered from the nearest view
    /// with depth on either side.
    At(f64),
    /// Any camera. It is rendered from the two nearest views with depth.
    Camera(Camera),
}

impl Viewpoint {
    /// `count` viewpoints, evenly spaced from the first of so many `views` to the last.
    pub fn sweep(views: usize, count: usize) -> Vec<Self> {
        let (last, steps) = (views.saturating_sub(1) as f64, count.saturating_sub(1).max(1) as f64);
        (0..count).map(|step| Self::At(last * step as f64 / steps)).collect()
    }
}

/// Renders new views from a frame's pictures, depth maps and cameras, as `polyview synth` does.
///
/// ```no_run
/// use polyview::{Machine, Reader, Synthesiser, Viewpoint};
///
/// let synthesiser = Synthesiser::new(Machine::default())?;
/// for frame in Reader::open("rig.toml")? {
///     let middle = synthesiser.render(&frame?, Viewpoint::At(0.5))?;
///     println!("{}", middle.size());
/// }
/// # Ok::<(), polyview::Error>(())
/// ```
pub struct Synthesiser {
    kernels: Arc<dyn Kernels>,
    allowed: Option<Vec<usize>>,
}

/// A view that can be rendered from: its number, and its camera.
type Candidate = (usize, Camera);

impl Synthesiser {
    /// Starts the threads and the backend.
    pub fn new(machine: Machine) -> Result<Self, Error> {
        Ok(Self { kernels: machine.kernels(&crate::warning::Warnings::default())?, allowed: None })
    }

    /// From now on it renders only from these `views`, each of which must have depth.
    pub fn render_only_from(&mut self, views: &[usize]) {
        self.allowed = Some(views.to_vec());
    }

    /// What `frame` looks like from `viewpoint`, at the size of its format.
    pub fn render(&self, frame: &Frame, viewpoint: Viewpoint) -> Result<Picture, Error> {
        let (_, picture) = self.render_each(frame, &[viewpoint])?.next().expect("a picture for each viewpoint");
        Ok(picture)
    }

    /// The same for several `viewpoints`, each with its camera. They are rendered a few at a time, as they are taken.
    pub fn render_each(
        &self,
        frame: &Frame,
        viewpoints: &[Viewpoint],
    ) -> Result<impl Iterator<Item = (Camera, Picture)> + use<>, Error> {
        let frame = &*with_depth_maps(frame);
        let (candidates, mut sources, mut tasks) = (self.candidates(frame)?, BTreeMap::new(), Vec::new());
        for &viewpoint in viewpoints {
            let (target, views) = match viewpoint {
                Viewpoint::At(at) => (camera_at(frame, at)?, on_either_side(&candidates, at)),
                Viewpoint::Camera(camera) if camera != camera.pinhole() => {
                    return Err(Error::usage("a virtual camera cannot have lens distortion"));
                }
                Viewpoint::Camera(camera) => (camera, nearest(&candidates, &camera)),
            };
            let source = |view: usize| sources.entry(view).or_insert_with(|| source(frame, view)).clone();
            tasks.push(SynthesisTask { sources: views.into_iter().filter_map(source).collect(), target });
        }
        let (kernels, batches) = (Arc::clone(&self.kernels), Vec::from_iter(tasks.chunks(BATCH).map(<[_]>::to_vec)));
        Ok(batches.into_iter().flat_map(move |batch| {
            Vec::from_iter(batch.iter().map(|task| task.target)).into_iter().zip(kernels.synthesise(batch).wait())
        }))
    }

    /// The views to render from, at least one.
    fn candidates(&self, frame: &Frame) -> Result<Vec<Candidate>, Error> {
        let whole = frame.format.size;
        let mut all = Vec::new();
        for (view, ((picture, map), known)) in
            frame.views.iter().zip(&frame.depths).zip(&frame.calibrations).enumerate()
        {
            let (Some(picture), Some(map), Some(known)) = (picture, map, known) else { continue };
            let (size, map_size) = (picture.size(), map.size());
            if size.area() == 0 || size != map_size || size.covering(whole) != whole {
                let sizes = format!("view {view} is {size}, its depth {map_size}, and the format {whole}");
                return Err(Error::mismatch(sizes));
            }
            if known.camera != known.camera.pinhole() {
                return Err(Error::mismatch(format!(
                    "view {view} has lens distortion; read it with `Correction::Undistort`"
                )));
            }
            all.extend(known.depth_range.map(|_| (view, known.camera)));
        }
        if let Some(view) = self.allowed.iter().flatten().find(|&&view| all.iter().all(|own| own.0 != view)) {
            return Err(Error::usage(format!("there is no view {view} with depth, which --from names")));
        }
        all.retain(|(view, _)| self.allowed.as_ref().is_none_or(|allowed| allowed.contains(view)));
        if all.is_empty() {
            return Err(Error::mismatch("there is no view with depth and a camera; `polyview depth` estimates both"));
        }
        Ok(all)
    }
}

/// `frame` with an 8-bit map for each view that has only a depth image, whose own depths give the map's range.
fn with_depth_maps(frame: &Frame) -> Cow<'_, Frame> {
    let mut converted = Cow::Borrowed(frame);
    for (view, (known, _)) in
        frame.calibrations.iter().zip(&frame.depths).enumerate().filter(|(_, (_, map))| map.is_none())
    {
        let Some((known, image)) = known.zip(frame.depth_image(view)) else { continue };
        let range = known.depth_range.unwrap_or_else(|| image.range(&known.camera, 1.01));
        converted.to_mut().calibrations[view] = Some(Calibration::new(known.camera, Some(range)));
        converted.to_mut().convert_depth_images();
    }
    converted
}

/// Pads a smaller view to the size of the format, since synthesis works on pictures of one size.
fn source(frame: &Frame, view: usize) -> Option<SynthesisSource> {
    let (known, map) = (frame.calibrations[view]?, frame.depths[view].as_ref()?);
    Some(SynthesisSource {
        texture: Arc::new(on_black(frame.views[view].as_ref()?, &frame.format).into_owned()),
        depth: Arc::new(padded_depth(map, map.size(), frame.format.size).into_owned()),
        camera: known.camera,
        depth_range: known.depth_range?,
    })
}

fn on_either_side(candidates: &[Candidate], at: f64) -> Vec<usize> {
    let views = || candidates.iter().map(|&(view, _)| view);
    let around = [views().rfind(|&view| view as f64 <= at), views().find(|&view| view as f64 >= at)];
    let mut around = Vec::from_iter(around.into_iter().flatten());
    around.dedup();
    around
}

fn nearest(candidates: &[Candidate], target: &Camera) -> Vec<usize> {
    let mut nearest = candidates.to_vec();
    nearest.sort_by(|a, b| a.1.distance_to(target).total_cmp(&b.1.distance_to(target)));
    nearest.truncate(if nearest[0].1 == *target { 1 } else { 2 });
    nearest.into_iter().map(|(view, _)| view).collect()
}

fn camera_at(frame: &Frame, at: f64) -> Result<Camera, Error> {
    let last = (frame.views.len() - 1) as f64;
    if !(0.0..=last).contains(&at) {
        return Err(Error::usage(format!(
            "--at {at} is not between 0 and {last}; use --camera for any other position"
        )));
    }
    let camera = |view: f64| {
        let known = frame.calibrations.get(view as usize).copied().flatten();
        known.map(|known| known.camera).ok_or_else(|| Error::mismatch(format!("view {view} has no camera")))
    };
    between(&camera(at.floor())?, &camera(at.ceil())?, at.fract())
        .map_err(|_| Error::mismatch(format!("the cameras on either side of {at} face in opposite directions")))
}

impl fmt::Debug for Synthesiser {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Synthesiser").field("backend", &self.kernels.backend()).finish()
    }
}
