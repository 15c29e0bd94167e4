//! Other programs' calibration files. Each parser converts its format's conventions to those of [`Camera`].

mod anipose;
mod colmap;
mod files;
mod kitti;
mod llff;
mod miv;
mod msr_vsrs;
mod opencv;
mod order;

use std::fmt::Display;
use std::path::PathBuf;

pub use files::CalibrationFiles;

use super::{DepthSamples, RigDepth};
use crate::geometry::{Camera, DepthRange, Distortion, Matrix3, Vector3, dot};
use crate::picture::{FrameRate, Size};
use crate::words::named;

/// The most cameras or images that are read from a binary file. It is far more than a rig can hold.
const MAX_RECORDS: u64 = 100_000;

named! {
    /// Which of the two sets of cameras in a KITTI or OpenCV file is imported.
    Lens {
        /// The images are as the cameras took them.
        Raw = "raw",
        /// The images have been undistorted and rectified.
        Rectified = "rectified",
    }
}

/// Settings for what a calibration file does not state.
#[derive(Clone, Copy, Debug, Default)]
pub struct ImportSettings {
    /// The size of the images.
    pub size: Option<Size>,
    /// The nearest and farthest depth, in the file's own convention.
    pub depths: Option<[f64; 2]>,
    /// Whether the images are raw or rectified.
    pub lens: Option<Lens>,
}

/// One camera of a calibration.
#[derive(Clone, Debug, Default)]
pub struct CalibratedCamera {
    /// The camera's name in the file.
    pub name: String,
    /// The camera, or `None` if the projection is of another kind.
    pub camera: Option<Camera>,
    /// The image size for which the camera was calibrated.
    pub size: Option<Size>,
    /// The name of the camera's video, if the format gives or implies one.
    pub video: Option<String>,
    /// The name of the camera's depth maps, if the format gives or implies one.
    pub depth: Option<String>,
    /// The range of the depth maps, and what their values mean.
    depths: Option<(DepthRange, DepthSamples)>,
    /// A warning about what `camera` cannot represent.
    pub caveat: Option<String>,
}

impl CalibratedCamera {
    fn new(name: &str, k: Matrix3, r: Matrix3, t: Vector3) -> Result<Self, String> {
        // Adding 0 turns -0 into 0, which reads better in a rig file.
        let plain = |row: Vector3| row.map(|value| value + 0.0);
        let camera =
            Camera::new(k.map(plain), r.map(plain), plain(t)).map_err(|error| format!("camera {name}: {error}"))?;
        Ok(Self { name: name.into(), camera: Some(camera), ..Self::default() })
    }

    fn without_pinhole(name: &str, projection: &str) -> Self {
        Self::without_camera(name, &format!("has the projection {projection:.40}, which a rig cannot hold"))
    }

    fn without_camera(name: &str, reason: &str) -> Self {
        Self { name: name.into(), caveat: Some(format!("{reason}; it gets no camera")), ..Self::default() }
    }

    /// Gives the camera a lens with `distortion`, or a warning if a rig cannot hold that.
    fn with_lens(self, distortion: Result<Distortion, impl Display>) -> Self {
        match distortion {
            Ok(distortion) => Self { camera: self.camera.map(|camera| camera.with_distortion(distortion)), ..self },
            Err(why) => Self::without_camera(&self.name, &format!("has a lens that a rig cannot hold ({why})")),
        }
    }

    /// Gives the camera a lens with the `coefficients` of OpenCV's rational model.
    fn distorted(self, coefficients: &[f64]) -> Self {
        self.with_lens(Distortion::rational(coefficients))
    }

    /// Sets the range of the depth maps: along the camera's axis, or along the world's Z for images of size `world`.
    fn with_depths(mut self, [near, far]: [f64; 2], world: Option<Size>) -> Result<Self, String> {
        let blame = |error| format!("camera {}: {error}", self.name);
        let span = DepthRange::new(near, far).map_err(blame)?;
        self.depths = Some(match world.zip(self.camera) {
            Some((size, camera)) if camera.r()[2] != [0.0, 0.0, 1.0] || camera.t()[2] != 0.0 => {
                let depth = camera.depth_of_world_z();
                let corners = |z| {
                    [(0, 0), (size.width, 0), (0, size.height), (size.width, size.height)].map(|(x, y)| depth(x, y, z))
                };
                let (near, far) =
                    (corners(near).into_iter().fold(f64::MAX, f64::min), corners(far).into_iter().fold(0.0, f64::max));
                (DepthRange::new(near, far).map_err(blame)?, DepthSamples::World { span })
            }
            _ => (span, DepthSamples::Inverse),
        });
        Ok(self)
    }

    /// Returns the camera for a scaled copy of its images that has `size`. It is `None` if the aspect ratio differs by
    /// more than rounding explains, because the images may then have been cropped.
    pub fn scaled_to(&self, size: Size) -> Option<Camera> {
        /// Each side may have been rounded to an even number of pixels.
        const ROUNDING_PIXELS: f64 = 2.0;
        let [from, to] = [self.size?, size].map(|size| [size.width as f64, size.height as f64]);
        let [x, y] = [0, 1].map(|axis| to[axis] / from[axis]);
        let is_uniform = (x - y).abs() * from[0].min(from[1]) <= ROUNDING_PIXELS;
        is_uniform.then_some(self.camera?.scaled(self.size?, size))
    }

    /// The last number in the camera's name, without leading zeros: `3` for `param_balloons03`, `3.5` for `cam3.5`.
    pub fn number(&self) -> Option<String> {
        let mut runs = self.name.rsplit(|letter: char| !letter.is_ascii_digit() && letter != '.');
        let stem_only = |run: &str| run.trim_matches('.').parse::<f64>().ok();
        runs.find_map(stem_only).map(|number| number.to_string())
    }

    /// The rig's entry for this camera's depth maps in `video`, if their range is known.
    pub fn depth_in(&self, video: PathBuf) -> Option<RigDepth> {
        self.depths.map(|(range, samples)| RigDepth::new(video, Some(range), samples))
    }
}

/// The cameras of a calibration.
#[derive(Clone, Debug, Default)]
pub struct CameraSet {
    /// The format's name.
    pub format: &'static str,
    /// The cameras, in the file's order.
    pub cameras: Vec<CalibratedCamera>,
    /// The names of the cameras to use by default. If it is empty, all are used.
    pub chosen: Vec<String>,
    /// The frame rate, if the file gives one.
    pub frame_rate: Option<FrameRate>,
}

impl CameraSet {
    fn new(format: &'static str, cameras: Vec<CalibratedCamera>) -> Self {
        Self { format, cameras, ..Self::default() }
    }

    /// The camera with this name or number.
    pub fn find(&self, name: &str) -> Result<&CalibratedCamera, String> {
        let number = name.parse::<f64>().ok().map(|number| number.to_string());
        let by_number = || self.cameras.iter().find(|camera| number.is_some() && camera.number() == number);
        self.cameras.iter().find(|camera| camera.name == name).or_else(by_number).ok_or_else(|| {
            let names = Vec::from_iter(self.cameras.iter().take(32).map(|camera| &camera.name[..]));
            format!("there is no camera `{name}`; the calibration has {}", names.join(", "))
        })
    }
}

/// The lines that are neither blank nor comments, with their line numbers.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

pub(super) fn number(word: &str, line: usize) -> Result<f64, String> {
    let advice = if word.contains(',') { "; write decimals with a point" } else { "" };
    let wrong = || format!("line {line}: `{word:.40}` is not a number{advice}");
    word.parse().ok().filter(|number: &f64| number.is_finite()).ok_or_else(wrong)
}

fn numbers(text: &str, line: usize) -> Result<Vec<f64>, String> {
    text.split_whitespace().map(|word| number(word, line)).collect()
}

fn size(width: f64, height: f64) -> Size {
    Size::new(width as u32 as usize, height as u32 as usize)
}

fn intrinsics([fx, fy]: [f64; 2], [cx, cy]: [f64; 2]) -> Matrix3 {
    [[fx, 0.0, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]]
}

/// The first three columns of a matrix with three rows.
pub(super) fn matrix(values: &[f64]) -> Matrix3 {
    [0, 1, 2].map(|row| [0, 1, 2].map(|column| values[row * (values.len() / 3) + column]))
}

/// The rotation of a quaternion whose real part comes first.
pub(super) fn rotation(quaternion: &[f64]) -> Matrix3 {
    let length = quaternion.iter().map(|part| part * part).sum::<f64>().sqrt();
    let [w, x, y, z] = [0, 1, 2, 3].map(|part| quaternion[part] / length);
    [
        [1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z), 2.0 * (x * z + w * y)],
        [2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - w * x)],
        [2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)],
    ]
}

/// The rotation about `vector` by its length in radians.
fn rodrigues(vector: Vector3) -> Matrix3 {
    let angle = dot(vector, vector).sqrt();
    let [x, y, z] = vector.map(|part| if angle == 0.0 { 0.0 } else { part * libm::sin(angle / 2.0) / angle });
    rotation(&[libm::cos(angle / 2.0), x, y, z])
}

/// The translation vector of a camera whose optical centre is at `centre`.
fn translation(r: &Matrix3, centre: Vector3) -> Vector3 {
    r.map(|row| -dot(row, centre))
}

/// The camera of a rectified image, from its 3x4 projection matrix K·[I|t].
fn rectified(name: &str, projection: &[f64]) -> Result<CalibratedCamera, String> {
    let k = matrix(projection);
    let z = projection[11];
    let y = (projection[7] - k[1][2] * z) / k[1][1];
    CalibratedCamera::new(name, k, Camera::UNTURNED, [(projection[3] - k[0][1] * y - k[0][2] * z) / k[0][0], y, z])
}
