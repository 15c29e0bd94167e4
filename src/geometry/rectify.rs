//! The pinhole cameras to which views are warped to undistort or rectify them.

use super::camera::normalised;
use super::{Camera, Distortion, Matrix3, Vector3, cross, dot};
use crate::picture::Size;

/// How far a camera may stand off the line through the first and the last, as a fraction of that line's length.
const MAX_OFF_LINE: f64 = 0.02;
/// The cosine of the largest angle by which rectification may turn any of a camera's axes.
const MIN_AXIS_COSINE: f64 = 0.8;
/// The largest error, as an angle in radians, in cameras that count as rectified already.
const RECTIFIED_TOLERANCE: f64 = 0.0005;
/// The largest slope of the baseline at which cameras count as rectified. A slope shifts rows only in proportion to the
/// disparity.
const RECTIFIED_BASELINE_SLOPE: f64 = 0.01;
/// The range of the new focal length, as a multiple of the old one.
const ZOOMS: (f64, f64) = (0.4, 4.0);
/// The factor by which the zoom is lowered in each step of its search.
const ZOOM_STEP: f64 = 0.998;
/// The number of points that are tested on each side of a picture.
const BORDER_POINTS: usize = 16;

/// The pinhole camera with the pose of `camera` whose picture of `size` is the widest without blank areas.
pub fn undistorted(camera: &Camera, size: Size) -> Camera {
    if camera.distortion() == Distortion::None {
        *camera
    } else {
        fit(&[*camera], &[size], camera.r()).map_or(camera.pinhole(), |fitted| fitted[0])
    }
}

/// Parallel pinhole cameras in the places of `cameras`, in whose pictures a point has one row and no area is blank.
/// Returns `None` unless the cameras stand side by side and face roughly one way.
pub fn rectified(cameras: &[Camera], sizes: &[Size]) -> Option<Vec<Camera>> {
    let mean_axis = |axis: usize| normalised([0, 1, 2].map(|i| cameras.iter().map(|own| own.r()[axis][i]).sum()));
    let from_first = |own: &Camera| [0, 1, 2].map(|i| own.centre()[i] - cameras[0].centre()[i]);
    let length = |vector: Vector3| dot(vector, vector).sqrt();
    let baseline = cameras.iter().map(from_first).max_by(|a, b| length(*a).total_cmp(&length(*b)))?;
    let right = normalised(baseline.map(|part| part * dot(baseline, mean_axis(0)).signum()));
    let down = normalised(cross(mean_axis(2), right));
    let r = [right, down, cross(right, down)];
    let is_in_row = |own: &Camera| {
        length(cross(from_first(own), right)) <= MAX_OFF_LINE * length(baseline)
            && (0..3).all(|axis| dot(own.r()[axis], r[axis]) >= MIN_AXIS_COSINE)
    };
    let is_rectified = |own: &Camera| {
        let (first, [_, [_, focal, centre], _]) = (&cameras[0], own.k());
        let errors = [focal - first.k()[1][1], centre - first.k()[1][2]].map(|error| error / focal);
        let turns = (0..3).map(|axis| length(cross(own.r()[axis], first.r()[axis])));
        own.distortion() == Distortion::None
            && turns.chain(errors).all(|error| error.abs() < RECTIFIED_TOLERANCE)
            && length(cross(own.r()[0], right)) < RECTIFIED_BASELINE_SLOPE
    };
    match cameras.iter().all(is_rectified) {
        true => Some(cameras.to_vec()),
        false => cameras.iter().all(is_in_row).then(|| fit(cameras, sizes, r))?,
    }
}

/// Pinhole cameras with the rotation `r` that share their focal length and their horizon. Each is centred on what its
/// original sees, with the shortest focal length at which none sees more.
pub(super) fn fit(cameras: &[Camera], sizes: &[Size], r: Matrix3) -> Option<Vec<Camera>> {
    let middle = |size: Size| [size.width, size.height].map(|side| (side as f64 - 1.0) / 2.0);
    let facing = |camera: &Camera, k: Matrix3| Camera::new(k, r, r.map(|row| 0.0 - dot(row, camera.centre()))).ok();
    let direction = |(camera, &size): (&Camera, &Size)| {
        let [x, y] = middle(size);
        Some(camera.relative_to(&facing(camera, Camera::UNTURNED)?).unproject([x, y, 1.0]))
    };
    let directions = cameras.iter().zip(sizes).map(direction).collect::<Option<Vec<_>>>()?;
    let tilt = directions.iter().map(|[_, y, z]| y / z).sum::<f64>() / cameras.len() as f64;
    let [[fx, ..], [_, fy, _], _] = cameras[0].k();
    let at_zoom = |zoom: f64| {
        let target = |((camera, &size), &[x, _, z]): ((&Camera, &Size), &Vector3)| {
            let (fx, fy) = (zoom * fx, zoom * fy);
            let k =
                [[fx, 0.0, middle(size)[0] - fx * x / z], [0.0, fy, middle(sizes[0])[1] - fy * tilt], [0.0, 0.0, 1.0]];
            facing(camera, k).filter(|target| sees_no_more(target, camera, size))
        };
        cameras.iter().zip(sizes).zip(&directions).map(target).collect::<Option<Vec<_>>>()
    };
    let zooms = std::iter::successors(Some(ZOOMS.1), |zoom| Some(zoom * ZOOM_STEP).filter(|&zoom| zoom >= ZOOMS.0));
    zooms.map_while(at_zoom).last()
}

/// Whether the border of the picture of `target` lies within that of `source`, which stands in the same place.
fn sees_no_more(target: &Camera, source: &Camera, size: Size) -> bool {
    let (map, [right, bottom]) = (pixel_map(target, source), [size.width, size.height].map(|side| side as f64 - 1.0));
    let shares = (0..=BORDER_POINTS).map(|point| point as f64 / BORDER_POINTS as f64);
    let border = shares.flat_map(|share| [[share, 0.0], [share, 1.0], [0.0, share], [1.0, share]]);
    let mut seen = border.map(|[x, y]| map([x * right, y * bottom]));
    seen.all(|[x, y]| (-0.5..=right + 0.5).contains(&x) && (-0.5..=bottom + 0.5).contains(&y))
}

/// Maps a pixel of `target` to its position in the picture of `source`, which stands in the same place.
pub fn pixel_map(target: &Camera, source: &Camera) -> impl Fn([f64; 2]) -> [f64; 2] + use<> {
    let (source, target) = (source.turned_from(target), target.turned_from(target));
    move |[x, y]| {
        let [column, row, _] = source.project(target.unproject([x, y, 1.0]));
        [column, row]
    }
}
