//! Other programs' calibration files. Each reader brings its format's conventions to those of [`Camera`].

mod anipose;
mod binary;
mod colmap;
mod kitti;
mod llff;
mod miv;
mod msr_vsrs;
mod opencv;
mod order;

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use super::{DepthSamples, RigDepth};
use crate::error::Error;
use crate::file::sequence::natural_order;
use crate::file::{has_extension, text};
use crate::geometry::{Camera, DepthRange, Matrix3, Vector3, dot};
use crate::picture::{FrameRate, Size};
use crate::words::named;

named! {
    /// Which of its two sets of cameras a KITTI or OpenCV file is to give.
    Lens {
        /// The images are as the cameras took them.
        Raw = "raw",
        /// The images have been undistorted and rectified.
        Rectified = "rectified",
    }
}

/// What calibration files may leave open.
#[derive(Clone, Copy, Debug, Default)]
pub struct ImportSettings {
    /// The size of the pictures.
    pub size: Option<Size>,
    /// The nearest and farthest depth, in the file's own convention.
    pub depths: Option<[f64; 2]>,
    /// The kind of pictures.
    pub lens: Option<Lens>,
}

/// One camera of a calibration.
#[derive(Clone, Debug, Default)]
pub struct CalibratedCamera {
    /// What the file calls it.
    pub name: String,
    /// `None` if it is no pinhole camera.
    pub camera: Option<Camera>,
    /// The size for which it was calibrated.
    pub size: Option<Size>,
    /// What the format calls its video.
    pub video: Option<String>,
    /// What the format calls its depth maps.
    pub depth: Option<String>,
    /// What those hold.
    depths: Option<(DepthRange, DepthSamples)>,
    /// What `camera` leaves out.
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
        let caveat = Some(format!("has the projection {projection:.40}, which a rig cannot hold; it gets no camera"));
        Self { name: name.into(), caveat, ..Self::default() }
    }

    fn distorted(mut self, coefficients: &[f64]) -> Self {
        if coefficients.iter().any(|&coefficient| coefficient != 0.0) {
            let first = coefficients[0];
            self.caveat =
                Some(format!("has lens distortion (k1 = {first:.4}), which a rig cannot hold; undistort its images"));
        }
        self
    }

    /// Takes depth maps whose values span `near` to `far` along the camera's axis, or along the world's Z.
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

    /// The last number in its name, without leading zeros: `3` for `param_balloons03`, `3.5` for `cam3.5`.
    pub fn number(&self) -> Option<String> {
        let mut runs = self.name.rsplit(|letter: char| !letter.is_ascii_digit() && letter != '.');
        let stem_only = |run: &str| run.trim_matches('.').parse::<f64>().ok();
        runs.find_map(stem_only).map(|number| number.to_string())
    }

    /// Its entry for the depth maps in `video`, if their range is known.
    pub fn depth_in(&self, video: PathBuf) -> Option<RigDepth> {
        self.depths.map(|(range, samples)| RigDepth { video, range, samples })
    }
}

/// The cameras of a calibration.
#[derive(Clone, Debug, Default)]
pub struct CameraSet {
    /// The format's name.
    pub format: &'static str,
    /// In the file's order.
    pub cameras: Vec<CalibratedCamera>,
    /// The names of those that the file singles out; empty for all.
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Msr,
    Vsrs,
    VsrsSettings,
    Miv,
    ColmapCameras,
    ColmapImages,
    OpenCv,
    Kitti,
    Anipose,
    Llff,
}

impl Kind {
    /// Goes by the content, since the names vary.
    fn of(text: &str) -> Option<Self> {
        let first: Vec<&str> = lines(text).next()?.1.split_whitespace().collect();
        let is_number = |word: &&str| word.parse::<f64>().is_ok();
        Some(match first[..] {
            _ if opencv::is_one(text) => Self::OpenCv,
            [start, ..] if start.starts_with('{') => Self::Miv,
            [start, ..] if start.starts_with('[') => return text.contains("matrix").then_some(Self::Anipose),
            _ if text.contains("P_rect_0") || text.contains("K_00:") || first[0] == "P0:" => Self::Kitti,
            _ if text.contains("LeftCameraName") => Self::VsrsSettings,
            [name] if is_number(&name) => Self::Msr,
            [_] => Self::Vsrs,
            [id, model, _, _, _, ..] if is_number(&id) && !is_number(&model) => Self::ColmapCameras,
            _ if first.len() >= 10 && first[..9].iter().all(is_number) => Self::ColmapImages,
            _ => return None,
        })
    }
}

/// The files of one calibration.
#[derive(Default)]
pub struct CalibrationFiles(Vec<(PathBuf, Kind, String)>);

impl CalibrationFiles {
    /// COLMAP lists every feature point in images.txt.
    const MAX_BYTES: u64 = 16 * super::MAX_BYTES;

    /// Reads files, and the calibration files in folders.
    pub fn load(paths: &[PathBuf]) -> Result<Self, Error> {
        let mut files = Self::default();
        for path in paths {
            if path.is_dir() { files.load_folder(path) } else { files.load_file(path) }?;
        }
        // VSRS's settings name the file with the cameras.
        if let [(path, Kind::VsrsSettings, text)] = &files.0[..]
            && let Some(name) = msr_vsrs::setting(text, "CameraParameterFile")
        {
            let named = text::resolve(path.parent().unwrap_or(Path::new("")), name);
            if named.is_file() {
                files.load_file(&named)?;
            }
        }
        Ok(files)
    }

    fn load_file(&mut self, path: &Path) -> Result<(), Error> {
        let mut load = || {
            let mut file = BufReader::new(File::open(path)?);
            if self.add_binary(path, &mut file)? {
                Ok(())
            } else {
                self.add(path, text::read_from(file, Self::MAX_BYTES)?)
            }
        };
        load().map_err(|error| Error::at(path, error))
    }

    fn load_folder(&mut self, folder: &Path) -> Result<(), Error> {
        let entries = std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> = entries.map_err(|error| Error::at(folder, error))?;
        let stem = |path: &Path| path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
        let has_text = paths.iter().any(|path| stem(path) == "cameras" && has_extension(path, &["txt"]));
        paths.retain(|path| match &stem(path)[..] {
            "cameras" | "images" => has_extension(path, &[if has_text { "txt" } else { "bin" }]),
            "poses_bounds" => has_extension(path, &["npy"]),
            "calibration" | "intrinsics" | "extrinsics" if has_extension(path, &["toml", "json"]) => true,
            name => has_extension(path, &["yml", "yaml", "xml"]) && !name.starts_with('.'),
        });
        if paths.is_empty() {
            let why = "is a folder without COLMAP, OpenCV, Anipose or LLFF files; name the calibration file itself";
            return Err(Error::at(folder, Error::mismatch(why)));
        }
        paths.sort();
        paths.iter().try_for_each(|path| self.load_file(path))
    }

    /// Adds a file's text.
    pub fn add(&mut self, path: &Path, text: String) -> Result<(), Error> {
        let unknown =
            || Error::unsupported("is not an MSR, VSRS, MIV, COLMAP, OpenCV, KITTI, Anipose or LLFF calibration");
        self.0.push((path.to_owned(), Kind::of(&text).ok_or_else(unknown)?, text));
        Ok(())
    }

    /// Adds `file` if its `name` is that of a binary calibration, and returns whether it is.
    pub fn add_binary(&mut self, name: &Path, file: impl BufRead) -> Result<bool, Error> {
        let Some((kind, text)) = binary::transcribe(name, file)? else { return Ok(false) };
        self.0.push((name.to_owned(), kind, text));
        Ok(true)
    }

    /// The files that were read.
    pub fn paths(&self) -> Vec<PathBuf> {
        self.0.iter().map(|file| file.0.clone()).collect()
    }

    /// The cameras that they describe.
    pub fn import(&self, settings: &ImportSettings) -> Result<CameraSet, Error> {
        use Kind::*;
        let mut files = Vec::from_iter(self.0.iter().map(|(path, kind, text)| (*kind, &text[..], path.as_path())));
        files.sort_by_key(|file| file.0 as u8);
        let blame = |index: usize| {
            let path = files.get(index).map_or(Path::new("the calibration"), |file| file.2);
            move |why: String| Error::at(path, Error::malformed(why))
        };
        let mut set = match files[..] {
            [(Msr, text, _)] => msr_vsrs::msr(text, settings),
            [(Vsrs | Msr, text, _), (VsrsSettings, more, _)] => {
                msr_vsrs::vsrs(text, &msr_vsrs::Synthesis::parse(more).map_err(blame(1))?, settings)
            }
            [(Vsrs, text, _)] => msr_vsrs::vsrs(text, &msr_vsrs::Synthesis::default(), settings),
            [(Miv, text, _)] => miv::parse(text),
            [(Anipose, text, _)] => anipose::parse(text),
            [(Llff, text, path)] => llff::parse(text, path.parent().unwrap_or(Path::new(""))),
            [(Kitti, text, _)] => kitti::parse(text, settings),
            [(ColmapCameras, lenses, _), (ColmapImages, images, _)] => {
                Ok(colmap::images(images, &colmap::lenses(lenses).map_err(blame(0))?).map_err(blame(1))?)
            }
            [_, ..] if files.iter().all(|file| file.0 == OpenCv) => {
                let mut values = opencv::Values::default();
                files.iter().enumerate().try_for_each(|(index, file)| values.read(file.1).map_err(blame(index)))?;
                values.cameras(settings)
            }
            [(VsrsSettings, text, _)] => Err(format!(
                "has its cameras in {}, which is not beside it; give that file too",
                msr_vsrs::setting(text, "CameraParameterFile").unwrap_or("another file")
            )),
            [(ColmapCameras | ColmapImages, ..)] => {
                Err("is half a COLMAP model; give its folder, or both its cameras and its images".into())
            }
            _ => Err("does not make one calibration with the other files".into()),
        }
        .map_err(blame(0))?;
        if set.cameras.is_empty() {
            return Err(blame(0)("has no cameras".into()));
        }
        // MSR and VSRS have conventions of their own for the range, and have applied it.
        if let Some(depths) = settings.depths.filter(|_| !matches!(files[0].0, Msr | Vsrs)) {
            let cameras = set.cameras.into_iter().map(|camera| camera.with_depths(depths, None));
            set.cameras = cameras.collect::<Result<_, _>>().map_err(blame(0))?;
        }
        if files[0].0 == ColmapCameras {
            set.cameras.sort_by(|a, b| natural_order(&a.name, &b.name));
        }
        Ok(set)
    }
}

/// The lines that say something, with their numbers.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

fn number(word: &str, line: usize) -> Result<f64, String> {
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
fn matrix(values: &[f64]) -> Matrix3 {
    [0, 1, 2].map(|row| [0, 1, 2].map(|column| values[row * (values.len() / 3) + column]))
}

/// The rotation of a quaternion whose real part comes first.
fn rotation(quaternion: &[f64]) -> Matrix3 {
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

/// The t of a camera that stands at `centre`.
fn translation(r: &Matrix3, centre: Vector3) -> Vector3 {
    r.map(|row| -dot(row, centre))
}

/// The camera of a rectified picture, from its 3x4 projection matrix K·[I|t].
fn rectified(name: &str, projection: &[f64]) -> Result<CalibratedCamera, String> {
    let k = matrix(projection);
    let z = projection[11];
    let y = (projection[7] - k[1][2] * z) / k[1][1];
    CalibratedCamera::new(name, k, Camera::UNTURNED, [(projection[3] - k[0][1] * y - k[0][2] * z) / k[0][0], y, z])
}
