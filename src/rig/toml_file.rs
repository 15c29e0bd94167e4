//! rig.toml: the videos of a camera rig, with what is known of their cameras and depth.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::camera_file::CameraText;
use super::{DepthSamples, Rig, RigDepth, RigView};
use crate::error::Error;
use crate::file::{OutputFile, text};
use crate::geometry::{DepthRange, Matrix3, Vector3};
use crate::picture::{ColourDescription, ContentLight, LightLevels, MasteringDisplay};
use crate::words::counted;

/// The version of a file that names none. It is written where it serves, so that older releases can read the file.
const FIRST_VERSION: u64 = 1;
/// The version that adds colour and light.
const COLOUR_VERSION: u64 = 2;
/// The newest version, which adds lenses, names, poses, and depth without a range or with a camera of its own.
const LENS_VERSION: u64 = 3;
/// Ample for the 1024 views that MVC allows.
pub const MAX_BYTES: u64 = 4 << 20;

const BACKSLASH_ADVICE: &str = "write a Windows path with forward slashes, or in single quotes";

/// How a rig that `polyview depth` wrote starts.
const DEPTH_SIGNATURE: &str = "# Written by polyview depth ";

impl Rig {
    /// Reads a rig file. The paths in it are taken relative to its folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let read = || Self::parse(&text::read(path, MAX_BYTES)?, path.parent().unwrap_or(Path::new("")));
        Ok(Self { path: Some(path.to_owned()), ..read().map_err(|error| error.in_file(path))? })
    }

    /// Writes a rig file. Videos in or below its folder get relative paths, and others absolute ones.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let (path, mut rig) = (path.as_ref(), self.clone());
        let absolute = |path: &Path| std::path::absolute(path).map_err(|error| Error::at(path, error));
        let folder = absolute(path)?.parent().map(Path::to_owned).unwrap_or_default();
        for view in &mut rig.views {
            for video in view.paths_mut() {
                let own = absolute(video)?;
                *video = own.strip_prefix(&folder).unwrap_or(&own).to_owned();
                if video.to_str().is_none() {
                    return Err(Error::usage("a rig file cannot hold a name that is not Unicode").in_file(own));
                }
            }
        }
        let text = rig.to_toml();
        Self::parse(&text, &folder).map_err(|error| error.into_usage().in_file(path))?;
        OutputFile::save(path, &self.files(), text.as_bytes())
    }

    /// Reads the text of a rig file that lies in `folder`.
    #[doc(hidden)]
    pub fn parse(text: &str, folder: &Path) -> Result<Self, Error> {
        // The version is read alone first, since a newer file may well have keys that we would refuse.
        let version =
            toml::from_str::<Versioned>(text).map_err(malformed)?.version.map_or(FIRST_VERSION, |version| version.0);
        if !(FIRST_VERSION..=LENS_VERSION).contains(&version) {
            return Err(Error::unsupported(format!(
                "is a rig of version {version}; this program reads {FIRST_VERSION} to {LENS_VERSION}"
            )));
        }
        let rig = toml::from_str::<RigText>(text).map_err(malformed)?.check(folder).map_err(Error::malformed)?;
        Ok(Self { describes_displayed_pictures: text.starts_with(DEPTH_SIGNATURE), ..rig })
    }

    /// The text of a rig file, with the paths as they are.
    #[doc(hidden)]
    pub fn to_toml(&self) -> String {
        let Self { colour, light, .. } = *self;
        let has_colour = colour.is_some() || light != LightLevels::default();
        let view = Vec::from_iter(self.views.iter().map(ViewText::from));
        let version = match () {
            () if view.iter().any(ViewText::is_of_lens_version) => LENS_VERSION,
            () if has_colour => COLOUR_VERSION,
            () => FIRST_VERSION,
        };
        let text = RigText {
            version: Some(Whole(version)),
            colour: colour.map(|colour| [colour.primaries, colour.transfer, colour.matrix].map(Whole::of)),
            content_light: light.content.map(|peaks| [peaks.brightest_sample, peaks.brightest_frame].map(Whole::of)),
            mastering_display: light.mastering.map(DisplayText::from),
            grid: self.grid.map(|(columns, rows)| [columns, rows].map(|count| Whole(count as u64))),
            size: self.size.map(|size| size.to_string()),
            fps: self.frame_rate.map(|rate| toml::Value::String(rate.to_string())),
            pixel_format: self.pixel_format.map(|samples| samples.to_string()),
            view,
        };
        toml::to_string(&text).expect("strings, numbers and arrays all have a TOML form")
    }
}

/// serde words an unknown key as "unknown field `wrong`, expected one of `right`, ...".
fn malformed(error: toml::de::Error) -> Error {
    let mut quoted = error.message().strip_prefix("unknown field ").unwrap_or_default().split('`').skip(1).step_by(2);
    let hint = quoted.next().and_then(|wrong| {
        let right = text::nearest(
            wrong,
            quoted.chain(["grid", "size", "fps", "pixel_format", "colour", "content_light", "mastering_display"]),
        )?;
        Some(match right == wrong {
            true => format!("\n  `{right}` belongs above the first [[view]]"),
            false => format!("\n  did you mean `{right}`?"),
        })
    });
    // The message quotes the line at fault.
    let message = error.to_string();
    let hint = hint.or_else(|| message.contains('\\').then(|| format!("\n  {BACKSLASH_ADVICE}")));
    Error::malformed(message.trim_end().to_owned() + &hint.unwrap_or_default())
}

/// The path of a video that a rig file in `folder` names. TOML reads the `\n` of `"takes\new"` as a line break.
fn video_path(folder: &Path, name: &str) -> Result<PathBuf, String> {
    match name.contains(char::is_control) {
        true => Err(format!("{name:?} holds a control character; {BACKSLASH_ADVICE}")),
        false => Ok(text::resolve(folder, name)),
    }
}

/// A count, which may be written as `3` or `3.0`.
#[derive(Clone, Copy, Deserialize, Serialize)]
#[serde(try_from = "f64")]
struct Whole(u64);

impl TryFrom<f64> for Whole {
    type Error = String;

    fn try_from(number: f64) -> Result<Self, String> {
        let is_whole = number.fract() == 0.0 && (0.0..=f64::from(u32::MAX)).contains(&number);
        if is_whole {
            Ok(Self(number as u64))
        } else {
            Err(format!("{number} is not a whole number from 0 to {}", u32::MAX))
        }
    }
}

impl Whole {
    fn of(number: impl Into<u64>) -> Self {
        Self(number.into())
    }

    /// The values of `key`, each of which must fit a `T`.
    fn narrowed<T: TryFrom<u64> + Default + Copy, const N: usize>(
        values: [Self; N],
        key: &str,
    ) -> Result<[T; N], String> {
        let mut narrowed = [T::default(); N];
        for (own, Self(value)) in narrowed.iter_mut().zip(values) {
            *own = value
                .try_into()
                .map_err(|_| format!("`{key}` holds {value}, which is above {}", (1u64 << (8 * size_of::<T>())) - 1))?;
        }
        Ok(narrowed)
    }
}

/// A [`MasteringDisplay`], in its units.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct DisplayText {
    green: [Whole; 2],
    blue: [Whole; 2],
    red: [Whole; 2],
    white: [Whole; 2],
    /// The highest and the lowest.
    luminance: [Whole; 2],
}

impl DisplayText {
    fn check(self) -> Result<MasteringDisplay, String> {
        let point = |values| Whole::narrowed(values, "mastering_display");
        let [brightest, darkest] = Whole::narrowed(self.luminance, "luminance")?;
        let primaries = [point(self.green)?, point(self.blue)?, point(self.red)?];
        Ok(MasteringDisplay { primaries, white: point(self.white)?, brightest, darkest })
    }
}

impl From<MasteringDisplay> for DisplayText {
    fn from(MasteringDisplay { primaries: [green, blue, red], white, brightest, darkest }: MasteringDisplay) -> Self {
        let [green, blue, red, white] = [green, blue, red, white].map(|point| point.map(Whole::of));
        Self { green, blue, red, white, luminance: [brightest, darkest].map(Whole::of) }
    }
}

#[derive(Deserialize)]
struct Versioned {
    version: Option<Whole>,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct RigText {
    version: Option<Whole>,
    grid: Option<[Whole; 2]>,
    size: Option<String>,
    fps: Option<toml::Value>,
    pixel_format: Option<String>,
    colour: Option<[Whole; 3]>,
    content_light: Option<[Whole; 2]>,
    mastering_display: Option<DisplayText>,
    #[serde(default)]
    view: Vec<ViewText>,
}

impl RigText {
    fn check(self, folder: &Path) -> Result<Rig, String> {
        let count = self.view.len();
        if count == 0 {
            return Err("has no [[view]]".into());
        }
        let grid = self.grid.map(|[columns, rows]| (columns.0 as usize, rows.0 as usize));
        if let Some((columns, rows)) = grid.filter(|&(columns, rows)| columns.checked_mul(rows) != Some(count)) {
            return Err(format!("a grid of {columns} by {rows} does not fit its {}", counted(count, "view")));
        }
        let frame_rate = self.fps.map(|fps| fps.as_str().map_or_else(|| fps.to_string().parse(), str::parse));
        let view = |(index, view): (usize, ViewText)| view.check(folder).map_err(|why| format!("view {index}: {why}"));
        let pixel_format = self.pixel_format.map(|name| name.parse()).transpose()?;
        let colour = self.colour.map(|codes| Whole::narrowed(codes, "colour")).transpose()?;
        let colour = colour.map(|[primaries, transfer, matrix]| ColourDescription { primaries, transfer, matrix });
        let peaks = self.content_light.map(|peaks| Whole::narrowed(peaks, "content_light")).transpose()?;
        let light = LightLevels {
            mastering: self.mastering_display.map(DisplayText::check).transpose()?,
            content: peaks
                .map(|[brightest_sample, brightest_frame]| ContentLight { brightest_sample, brightest_frame }),
        };
        Ok(Rig {
            grid,
            pixel_format,
            colour,
            light,
            size: self.size.map(|size| size.parse()).transpose()?,
            frame_rate: frame_rate.transpose()?,
            views: self.view.into_iter().enumerate().map(view).collect::<Result<_, _>>()?,
            ..Rig::default()
        })
    }
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct ViewText {
    name: Option<String>,
    video: String,
    offset: Option<Whole>,
    depth: Option<String>,
    depth_unit: Option<f64>,
    depth_start: Option<f64>,
    world_z: Option<[f64; 2]>,
    z_near: Option<f64>,
    z_far: Option<f64>,
    k: Option<Matrix3>,
    r: Option<Matrix3>,
    t: Option<Vector3>,
    distortion: Option<Vec<f64>>,
    fisheye: Option<Vec<f64>>,
    poses: Option<String>,
    depth_camera: Option<CameraText>,
}

impl ViewText {
    fn check(self, folder: &Path) -> Result<RigView, Box<dyn std::error::Error>> {
        let Self { k, r, t, distortion, fisheye, .. } = self;
        let samples = match (self.depth_unit, self.world_z) {
            (None, None) => DepthSamples::Inverse,
            (None, Some([near, far])) => DepthSamples::World { span: DepthRange::new(near, far)? },
            (Some(_), Some(_)) => return Err("`depth_unit` and `world_z` cannot go together".into()),
            (Some(unit), None) if unit > 0.0 && unit.is_finite() => DepthSamples::Metric { unit },
            (Some(unit), None) => return Err(format!("`depth_unit` ({unit}) must be above 0").into()),
        };
        let range = match (&self.depth, self.z_near, self.z_far) {
            (Some(_), Some(near), Some(far)) => Some(DepthRange::new(near, far)?),
            (Some(_), None, None) if self.world_z.is_none() => None,
            (Some(_), ..) => return Err("`depth` needs both `z_near` and `z_far`".into()),
            (None, ..) => None,
        };
        let camera = CameraText { k, r, t, distortion, fisheye }.check()?;
        let depth_camera =
            self.depth_camera.map_or(Ok(None), CameraText::check).map_err(|why| format!("`depth_camera`: {why}"))?;
        if camera.is_none() && (self.poses.is_some() || depth_camera.is_some()) {
            return Err("`poses` and `depth_camera` need the view's own `k`".into());
        } else if self.depth_start.is_some_and(|start| !start.is_finite()) {
            return Err("`depth_start` must be a finite number".into());
        }
        let path = |name: Option<String>| name.map(|name| video_path(folder, &name)).transpose();
        let depth = |video: PathBuf| RigDepth { video, range, samples, camera: depth_camera, start: self.depth_start };
        Ok(RigView {
            name: self.name,
            video: video_path(folder, &self.video)?,
            depth: path(self.depth)?.map(depth),
            camera,
            poses: path(self.poses)?,
            offset: self.offset.map_or(0, |offset| offset.0),
        })
    }

    /// Whether the view has anything that is new in [`LENS_VERSION`].
    fn is_of_lens_version(&self) -> bool {
        let has_lens = self.distortion.is_some() || self.fisheye.is_some();
        let has_exact_depth =
            self.depth.is_some() && self.z_near.is_none() || self.depth_camera.is_some() || self.depth_start.is_some();
        has_lens || has_exact_depth || self.name.is_some() || self.poses.is_some()
    }
}

impl From<&RigView> for ViewText {
    fn from(view: &RigView) -> Self {
        let (depth, range) = (view.depth.as_ref(), view.depth().map(|(_, range)| range));
        let CameraText { k, r, t, distortion, fisheye } = view.camera.map(CameraText::from).unwrap_or_default();
        Self {
            name: view.name.clone(),
            video: view.video.display().to_string(),
            depth: depth.map(|depth| depth.video.display().to_string()),
            offset: (view.offset > 0).then_some(Whole(view.offset)),
            depth_unit: view.depth_unit(),
            depth_start: depth.and_then(|depth| depth.start),
            world_z: depth.and_then(|depth| match depth.samples {
                DepthSamples::World { span } => Some([span.near(), span.far()]),
                _ => None,
            }),
            z_near: range.map(DepthRange::near),
            z_far: range.map(DepthRange::far),
            k,
            r,
            t,
            distortion,
            fisheye,
            poses: view.poses.as_ref().map(|poses| poses.display().to_string()),
            depth_camera: depth.and_then(|depth| depth.camera).map(CameraText::from),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Distortion;
    use crate::picture::{FrameRate, Size};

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
        assert_eq!(rig.grid, Some((2, 1)));
        assert_eq!((rig.size, rig.frame_rate), (Some(Size::new(1024, 768)), FrameRate::new(25, 2)));
        assert_eq!(rig.files(), ["set/left.y4m", "set/right.y4m", "set/depth.y4m"].map(PathBuf::from));
        assert_eq!(rig.views[0].camera.unwrap().t(), [-5.0, 0.0, 0.0]);
        assert_eq!(rig.views[0].depth.as_ref().unwrap().range.unwrap().far(), 112.5);
        assert_eq!(Rig::parse(&rig.to_toml(), Path::new("")).unwrap(), rig);
        assert!(rig.to_toml().starts_with("version = 1\n"));
    }

    #[test]
    fn version_2_is_read_and_written() {
        let text = include_str!("../../tests/samples/rig-2.toml");
        let rig = Rig::parse(text, Path::new("")).unwrap();
        assert_eq!(rig.colour, Some(ColourDescription { primaries: 9, transfer: 16, matrix: 9 }));
        let (display, peaks) = rig.light.mastering.zip(rig.light.content).unwrap();
        assert_eq!((display.primaries[2], display.darkest, peaks.brightest_frame), ([34000, 16000], 50, 400));
        assert_eq!(rig.to_toml(), text);
    }

    #[test]
    fn version_3_is_read_and_written() {
        let text = include_str!("../../tests/samples/rig-3.toml");
        let rig = Rig::parse(text, Path::new("")).unwrap();
        let ([first, second], depth) = ([0, 1].map(|view| &rig.views[view]), rig.views[0].depth.as_ref().unwrap());
        assert_eq!((first.name(), first.poses.as_deref()), (Some("front"), Some(Path::new("poses.txt"))));
        assert_eq!((depth.range, depth.start, depth.camera.unwrap().t()[0]), (None, Some(1.5), 0.025));
        assert_eq!(first.camera.unwrap().distortion().coefficients()[..2], [-0.3, 0.1]);
        assert_eq!(second.camera.unwrap().distortion(), Distortion::Fisheye([0.02, -0.01, 0.0, 0.0]));
        assert_eq!(rig.to_toml(), text);
    }

    #[test]
    fn mistakes_are_named() {
        for (right, wrong, cause) in [
            ("version = 1", "version = 4\nlens = 3", "version 4"),
            ("version = 1", "colour = [1, 1, 256]", "`colour` holds 256, which is above 255"),
            ("[2, 1]", "[2, 2]", "does not fit its 2 views"),
            ("1024x768", "big", "`big` is not a size"),
            ("z_near", "z_naer", "line 9"),
            ("z_near", "z_naer", "did you mean `z_near`?"),
            ("video = \"right", "Vido = \"right", "did you mean `video`?"),
            ("z_near = 4", "fps = 4", "`fps` belongs above"),
            ("[2, 1]", "[2.5, 1]", "2.5 is not a whole number"),
            ("z_far = 112.5", "", "view 0: `depth` needs"),
            ("z_far = 112.5", "z_far = 3", "below z_far (3)"),
            ("t = [-5, 0, 0]", "", "all of `k`, `r` and `t`"),
            ("[0, 1, 0]", "[0, 2, 0]", "not a rotation"),
            ("right.y4m", r"takes\right.y4m", "in single quotes"),
            ("right.y4m", r"takes\cam.y4m", "in single quotes"),
            (VERSION_1, "", "no [[view]]"),
        ] {
            let message = Rig::parse(&VERSION_1.replace(right, wrong), Path::new("")).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
