//! rig.toml: the videos of a camera rig, with what is known of their cameras and depth.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{FileError, Problem};
use crate::geometry::{Camera, DepthRange, Matrix3, Vector3};
use crate::picture::{FrameRate, Size};

/// The newest version of the format, and the one meant by a file that names none.
const VERSION: u32 = 1;
/// Ample for the 1024 views that MVC allows.
const MAX_BYTES: u64 = 4 << 20;

/// A set of synchronised videos.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rig {
    /// The shape of a 2-D array, whose views are listed row by row.
    pub grid: Option<Grid>,
    /// The picture size, for inputs that carry none.
    pub size: Option<Size>,
    /// The frame rate, for inputs that carry none.
    pub frame_rate: Option<FrameRate>,
    /// The views, left to right.
    pub views: Vec<RigView>,
}

/// The shape of a 2-D camera array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    /// Cameras in a row.
    pub columns: usize,
    /// Rows.
    pub rows: usize,
}

/// One camera of a [`Rig`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RigView {
    /// What it filmed.
    pub video: PathBuf,
    /// Its depth maps.
    pub depth: Option<RigDepth>,
    /// Its calibration.
    pub camera: Option<Camera>,
}

/// A view's depth maps.
#[derive(Clone, Debug, PartialEq)]
pub struct RigDepth {
    /// A video whose luma is the depth.
    pub video: PathBuf,
    /// What its samples mean.
    pub range: DepthRange,
    /// How the file holds them.
    pub samples: DepthSamples,
}

/// What the values in a file of depth maps are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DepthSamples {
    /// Inverse depth, from `z_far` at 0 to `z_near` at the largest value that the file's bits can hold.
    Inverse,
    /// Depth itself.
    Metric {
        /// The depth of the value 1.
        unit: f64,
    },
}

impl Rig {
    /// The rig that a command line names: one `.toml` file, or one video a view.
    pub fn from_inputs(inputs: &[PathBuf]) -> Result<Self, FileError> {
        let is_rig = |path: &&PathBuf| path.extension().is_some_and(|end| end.eq_ignore_ascii_case("toml"));
        match inputs.iter().find(is_rig) {
            Some(path) if inputs.len() == 1 => Self::load(path),
            Some(path) => Err(FileError::new(path, Problem::Mismatch("a rig file must be the only input".into()))),
            None => {
                let view = |video: &PathBuf| RigView { video: video.clone(), ..RigView::default() };
                Ok(Self { views: inputs.iter().map(view).collect(), ..Self::default() })
            }
        }
    }

    /// Reads a rig file. The paths in it are taken relative to its folder.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        let read = || {
            let mut text = String::new();
            if File::open(path)?.take(MAX_BYTES + 1).read_to_string(&mut text)? as u64 > MAX_BYTES {
                return Err(Problem::Unsupported(format!("is larger than the {MAX_BYTES} bytes a rig file may have")));
            }
            Self::parse(&text, path.parent().unwrap_or(Path::new("")))
        };
        read().map_err(|problem| FileError::new(path, problem))
    }

    /// Reads the text of a rig file that lies in `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self, Problem> {
        let malformed = |error: toml::de::Error| Problem::Malformed(error.to_string().trim_end().to_owned());
        // The version is read alone first, since a newer file may well have keys that we would refuse.
        let version = toml::from_str::<Versioned>(text).map_err(malformed)?.version.unwrap_or(VERSION);
        if version != VERSION {
            return Err(Problem::Unsupported(format!("is a rig of version {version}; this program reads {VERSION}")));
        }
        toml::from_str::<RigText>(text).map_err(malformed)?.check(folder).map_err(Problem::Malformed)
    }

    /// The text of a rig file, with the paths as they are.
    pub fn to_toml(&self) -> String {
        let text = RigText {
            version: Some(VERSION),
            grid: self.grid.map(|grid| [grid.columns, grid.rows]),
            size: self.size.map(|size| size.to_string()),
            fps: self.frame_rate.map(|rate| toml::Value::String(rate.to_string())),
            view: self.views.iter().map(ViewText::from).collect(),
        };
        toml::to_string(&text).expect("strings, numbers and arrays all have a TOML form")
    }

    /// Every file that the rig names.
    pub fn files(&self) -> Vec<PathBuf> {
        let depths = self.views.iter().filter_map(|view| Some(view.depth.as_ref()?.video.clone()));
        self.views.iter().map(|view| view.video.clone()).chain(depths).collect()
    }
}

#[derive(Deserialize)]
struct Versioned {
    version: Option<u32>,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct RigText {
    version: Option<u32>,
    grid: Option<[usize; 2]>,
    size: Option<String>,
    fps: Option<toml::Value>,
    #[serde(default)]
    view: Vec<ViewText>,
}

impl RigText {
    fn check(self, folder: &Path) -> Result<Rig, String> {
        let count = self.view.len();
        if count == 0 {
            return Err("has no [[view]]".into());
        }
        let grid = self.grid.map(|[columns, rows]| Grid { columns, rows });
        if let Some(Grid { columns, rows }) = grid.filter(|grid| grid.columns.checked_mul(grid.rows) != Some(count)) {
            return Err(format!("a grid of {columns} by {rows} does not fit its {count} views"));
        }
        let frame_rate = self.fps.map(|fps| fps.as_str().map_or_else(|| fps.to_string().parse(), str::parse));
        let view = |(index, view): (usize, ViewText)| view.check(folder).map_err(|why| format!("view {index}: {why}"));
        Ok(Rig {
            grid,
            size: self.size.map(|size| size.parse()).transpose()?,
            frame_rate: frame_rate.transpose()?,
            views: self.view.into_iter().enumerate().map(view).collect::<Result<_, _>>()?,
        })
    }
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct ViewText {
    video: String,
    depth: Option<String>,
    depth_unit: Option<f64>,
    z_near: Option<f64>,
    z_far: Option<f64>,
    k: Option<Matrix3>,
    r: Option<Matrix3>,
    t: Option<Vector3>,
}

impl ViewText {
    fn check(self, folder: &Path) -> Result<RigView, Box<dyn std::error::Error>> {
        let samples = match self.depth_unit {
            None => DepthSamples::Inverse,
            Some(unit) if unit > 0.0 && unit.is_finite() => DepthSamples::Metric { unit },
            Some(unit) => return Err(format!("`depth_unit` ({unit}) must be above 0").into()),
        };
        let depth = match (self.depth, self.z_near, self.z_far) {
            (Some(video), Some(near), Some(far)) => {
                Some(RigDepth { video: folder.join(video), range: DepthRange::new(near, far)?, samples })
            }
            (Some(_), ..) => return Err("`depth` needs both `z_near` and `z_far`".into()),
            (None, ..) => None,
        };
        let camera = match (self.k, self.r, self.t) {
            (Some(k), Some(r), Some(t)) => Some(Camera::new(k, r, t)?),
            (None, None, None) => None,
            _ => return Err("a camera needs all of `k`, `r` and `t`".into()),
        };
        Ok(RigView { video: folder.join(self.video), depth, camera })
    }
}

impl From<&RigView> for ViewText {
    fn from(view: &RigView) -> Self {
        let (depth, camera) = (view.depth.as_ref(), view.camera.as_ref());
        Self {
            video: view.video.display().to_string(),
            depth: depth.map(|depth| depth.video.display().to_string()),
            depth_unit: depth.and_then(|depth| match depth.samples {
                DepthSamples::Inverse => None,
                DepthSamples::Metric { unit } => Some(unit),
            }),
            z_near: depth.map(|depth| depth.range.near()),
            z_far: depth.map(|depth| depth.range.far()),
            k: camera.map(Camera::k),
            r: camera.map(Camera::r),
            t: camera.map(Camera::t),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = r#"
        version = 1
        grid = [2, 1]
        size = "1024x768"
        fps = 12.5
        [[view]]
        video = "left.y4m"
        depth = "depth.y4m"
        z_near = 4
        z_far = 112.5
        k = [[2241.5, 0, 701.5], [0, 2241.5, 514.5], [0, 0, 1]]
        r = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
        t = [-5, 0, 0]
        [[view]]
        video = "right.y4m"
    "#;

    #[test]
    fn version_1_is_read_and_written() {
        let rig = Rig::parse(VERSION_1, Path::new("set")).unwrap();
        assert_eq!(rig.grid, Some(Grid { columns: 2, rows: 1 }));
        assert_eq!((rig.size, rig.frame_rate), (Some(Size::new(1024, 768)), FrameRate::new(25, 2)));
        assert_eq!(rig.files(), ["set/left.y4m", "set/right.y4m", "set/depth.y4m"].map(PathBuf::from));
        assert_eq!(rig.views[0].camera.unwrap().t(), [-5.0, 0.0, 0.0]);
        assert_eq!(rig.views[0].depth.as_ref().unwrap().range.far(), 112.5);
        assert_eq!(Rig::parse(&rig.to_toml(), Path::new("")).unwrap(), rig);
    }

    #[test]
    fn mistakes_are_named() {
        for (right, wrong, cause) in [
            ("version = 1", "version = 2\nlens = 3", "version 2"),
            ("[2, 1]", "[2, 2]", "does not fit its 2 views"),
            ("1024x768", "big", "`big` is not a size"),
            ("z_near", "z_naer", "line 9"),
            ("z_far = 112.5", "", "view 0: `depth` needs"),
            ("z_far = 112.5", "z_far = 3", "below z_far (3)"),
            ("t = [-5, 0, 0]", "", "all of `k`, `r` and `t`"),
            ("[0, 1, 0]", "[0, 2, 0]", "not a rotation"),
            (VERSION_1, "", "no [[view]]"),
        ] {
            let message = Rig::parse(&VERSION_1.replace(right, wrong), Path::new("")).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
