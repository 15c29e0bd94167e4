//! Undistorts and rectifies the views of each frame, and changes their cameras and depth to match.

use std::sync::Arc;

use super::Reader;
use crate::decoder::Frame;
use crate::depth::DepthImage;
use crate::error::Error;
use crate::geometry::{Calibration, Camera, DepthScale, Features, aligned, dot, pixel_map, rectified, undistorted};
use crate::kernels::{self, Kernels, Mesh, RemapTask};
use crate::picture::{ChromaSiting, Picture, Plane, Size};
use crate::words::named;

/// The number of frames, spread over the clip, whose features align two uncalibrated cameras.
const SAMPLED_FRAMES: u64 = 3;

named! {
    /// How far a [`Reader`] corrects the views' geometry.
    Correction {
        /// Removes lens distortion.
        Undistort = "undistort",
        /// Also makes cameras that stand in a row parallel, so that a point has one row in all views.
        RectifyCalibrated = "calibrated",
        /// Also aligns two cameras that have no calibration, from feature matches.
        Rectify = "rectify",
    }
}

/// Warps the views that need it.
pub struct Rectifier {
    kernels: Arc<dyn Kernels>,
    warps: Vec<Option<Warp>>,
}

/// The warp of one view.
struct Warp {
    size: Size,
    /// The original camera, relative to the new one.
    source: Camera,
    /// The new camera, relative to the original one.
    target: Camera,
    /// The meshes of luma and of chroma.
    meshes: [Arc<Mesh>; 2],
}

impl Warp {
    fn new(source: &Camera, target: &Camera, size: Size, siting: ChromaSiting) -> Self {
        let map = pixel_map(target, source);
        // The position of the first chroma sample among the luma samples.
        let site = [siting == ChromaSiting::Centre, siting != ChromaSiting::TopLeft]
            .map(|is_between| 0.5 * f64::from(is_between));
        let of_chroma = |position: [f64; 2]| {
            let luma = map([0, 1].map(|axis| 2.0 * position[axis] + site[axis]));
            [0, 1].map(|axis| (luma[axis] - site[axis]) / 2.0)
        };
        let meshes = [Mesh::new(size, &map), Mesh::new(size.chroma(), of_chroma)].map(Arc::new);
        Self { size, source: source.turned_from(target), target: target.turned_from(source), meshes }
    }

    /// The camera that a depth image has relative to the new view. Its values stay as they are.
    fn depth_camera(&self, image: &DepthImage) -> Camera {
        image.camera.map_or_else(|| self.source.scaled(self.size, image.size()), |own| own.mounted_on(&self.source))
    }
}

impl Rectifier {
    pub fn frame(&self, mut frame: Frame) -> Result<Frame, Error> {
        let mut pending = Vec::new();
        for (view, warp) in self.warps.iter().enumerate().filter_map(|(view, warp)| Some((view, warp.as_ref()?))) {
            let Some(picture) = frame.views.get_mut(view).and_then(Option::take) else { continue };
            if picture.size() != warp.size {
                return Err(Error::mismatch(format!("view {view} changes its size, so it cannot be rectified")));
            }
            let task =
                |(plane, mesh): (Plane, usize)| RemapTask::bicubic(Arc::new(plane), Arc::clone(&warp.meshes[mesh]));
            pending
                .push((view, self.kernels.remap(picture.into_planes().into_iter().zip([0, 1, 1]).map(task).collect())));
            frame.depth_images[view].iter_mut().for_each(|image| image.camera = Some(warp.depth_camera(image)));
            let Some(known) = &mut frame.calibrations[view] else { continue };
            known.camera = warp.target.mounted_on(&known.camera);
            if let Some((map, range)) = frame.depths[view].as_mut().zip(known.depth_range) {
                let values = Vec::from_iter(map.samples().iter().copied().map(u16::from));
                let mut image =
                    DepthImage::new(map.size(), values, DepthScale::Inverse { range, largest: u8::MAX.into() })?;
                image.camera = Some(warp.source);
                *map = image.to_inverse(&known.camera, warp.size, range);
            }
        }
        for (view, planes) in pending {
            frame.views[view] = planes.wait().try_into().ok().and_then(Picture::from_planes);
        }
        Ok(frame)
    }
}

impl Reader {
    /// Starts to apply `correction` to the frames, unless no view needs it.
    pub(super) fn start_correcting(&mut self, correction: Correction) -> Result<(), Error> {
        let known = Vec::from_iter(self.calibrations.iter().map(|known| known.map(|known| known.camera)));
        let is_calibrated = known.iter().any(Option::is_some);
        let first_row = known[..self.grid().map_or(known.len(), |(columns, _)| columns.min(known.len()))]
            .iter()
            .copied()
            .collect::<Option<Vec<_>>>();
        self.must_be_rigid = correction != Correction::Undistort
            && first_row.is_some_and(|row| row.len() > 1 && rectified(&row, &self.sizes).is_some());
        let pairs = match correction {
            Correction::Rectify if !is_calibrated => self.align()?,
            _ => {
                known.iter().zip(self.targets(&known, correction)).map(|(source, target)| source.zip(target)).collect()
            }
        };
        let warp = |(pair, &size): (Option<(Camera, Camera)>, &Size)| {
            let (source, target) = pair.filter(|(source, target)| source != target)?;
            Some(Warp::new(&source, &target, size, self.format.chroma_siting))
        };
        let warps = Vec::from_iter(pairs.into_iter().zip(&self.sizes).map(warp));
        if warps.iter().all(Option::is_none) {
            return Ok(());
        }
        for (known, warp) in self.calibrations.iter_mut().zip(&warps) {
            known.iter_mut().zip(warp).for_each(|(known, warp)| known.camera = warp.target.mounted_on(&known.camera));
        }
        let decoder = &self.settings.decoder;
        let kernels = kernels::open(decoder.backend, Arc::new(kernels::thread_pool(decoder.threads)?), &self.warnings)?;
        self.rectifier = Some(Rectifier { kernels, warps });
        Ok(())
    }

    /// Fails if cameras that have been rectified together stand otherwise in frame `number` than in the first.
    pub(super) fn check_rigid(&self, frame: &Frame, number: u64) -> Result<(), Error> {
        /// The largest turn in radians, and the largest movement as a fraction of the baseline.
        const TOLERANCE: (f64, f64) = (0.002, 0.02);
        let relative =
            |all: &[Option<Calibration>], view: usize| Some((*all.get(view)?)?.camera.relative_to(&all[0]?.camera));
        let has_moved = |&view: &usize| {
            relative(&frame.calibrations, view).zip(relative(&self.calibrations, view)).is_some_and(|(now, first)| {
                let has_turned = now
                    .r()
                    .as_flattened()
                    .iter()
                    .zip(first.r().as_flattened())
                    .any(|(a, b)| (a - b).abs() > TOLERANCE.0);
                has_turned || now.distance_to(&first) > TOLERANCE.1 * dot(first.t(), first.t()).sqrt()
            })
        };
        (1..self.views()).filter(|_| self.must_be_rigid).find(has_moved).map_or(Ok(()), |view| {
            let why = format!("has moved against the first camera by frame {number}, so the two cannot be rectified");
            Err(Error::mismatch(why).in_file(self.path_of(view)))
        })
    }

    /// The corrected camera of each view that has one. The rows of an array are rectified one by one.
    fn targets(&self, known: &[Option<Camera>], correction: Correction) -> Vec<Option<Camera>> {
        let columns = self.grid().map_or(known.len(), |(columns, _)| columns);
        let correct_row = |(row, sizes): (&[Option<Camera>], &[Size])| {
            let is_wanted = correction != Correction::Undistort && columns > 1;
            let all = row.iter().copied().collect::<Option<Vec<_>>>().filter(|_| is_wanted);
            let targets = all.and_then(|cameras| rectified(&cameras, sizes));
            if targets.is_none() && is_wanted && correction == Correction::Rectify {
                self.warnings.add(
                    "not all cameras are known to stand in a row and face one way, so the views are only undistorted",
                );
            }
            let target = |(view, camera): (usize, &Option<Camera>)| {
                camera.map(|camera| targets.as_ref().map_or_else(|| undistorted(&camera, sizes[view]), |all| all[view]))
            };
            Vec::from_iter(row.iter().enumerate().map(target))
        };
        known.chunks(columns).zip(self.sizes.chunks(columns)).flat_map(correct_row).collect()
    }

    /// Finds nominal and aligned cameras for two views without a calibration.
    fn align(&mut self) -> Result<Vec<Option<(Camera, Camera)>>, Error> {
        if self.views() != 2 || self.sizes[0] != self.sizes[1] || self.is_pipe {
            let rule = "without a calibration, only two views of one size can be rectified, and not from a pipe";
            return Err(Error::mismatch(rule).in_file(self.path_of(0)));
        }
        let length = self.length_hint().unwrap_or(1);
        let mut numbers = Vec::from_iter((0..SAMPLED_FRAMES).map(|step| step * length / SAMPLED_FRAMES));
        numbers.dedup();
        let mut features = Vec::new();
        for number in numbers {
            self.seek(number);
            if let Some([Some(left), Some(right)]) = self.read()?.as_ref().map(|frame| &frame.views[..]) {
                features.push([left, right].map(|view| Features::of(view.luma())));
            }
        }
        self.rewind_to(0);
        let refusal = || {
            let other = self.path_of(1).display();
            Error::mismatch(format!("shares too few features with {other} to be aligned with it; give a calibration"))
                .in_file(self.path_of(0))
        };
        let [sources, targets] = aligned(&features, self.sizes[0]).ok_or_else(refusal)?;
        Ok(sources.into_iter().zip(targets).map(Some).collect())
    }
}
