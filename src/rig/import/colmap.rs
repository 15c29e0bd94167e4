//! COLMAP's sparse model, as text or binary: the intrinsics in `cameras`, and the pose of each image in `images`.

use std::collections::BTreeMap;
use std::io::{self, BufRead, Read};

use self::Projection::{OneFocal, Other, TwoFocals};
use super::{CalibratedCamera, CameraSet, MAX_RECORDS, intrinsics, lines, number, numbers, rotation, size};
use crate::error::Error;
use crate::file::sequence::natural_order;
use crate::geometry::Distortion;
use crate::picture::Size;

/// The longest name of an image in images.bin.
const MAX_NAME_BYTES: u64 = 1024;
/// The size of a feature point in images.bin: two coordinates and the id of a 3D point.
const FEATURE_BYTES: u64 = 24;

/// How the parameters of a camera model start. The principal point follows, and then the distortion.
enum Projection {
    OneFocal,
    TwoFocals,
    /// The model cannot be expressed in either of OpenCV's.
    Other,
}

/// Each model's name and number of parameters, by its id in cameras.bin.
const MODELS: [(&str, usize, Projection); 18] = [
    ("SIMPLE_PINHOLE", 3, OneFocal),
    ("PINHOLE", 4, TwoFocals),
    ("SIMPLE_RADIAL", 4, OneFocal),
    ("RADIAL", 5, OneFocal),
    ("OPENCV", 8, TwoFocals),
    ("OPENCV_FISHEYE", 8, TwoFocals),
    ("FULL_OPENCV", 12, TwoFocals),
    ("FOV", 5, TwoFocals),
    ("SIMPLE_RADIAL_FISHEYE", 4, OneFocal),
    ("RADIAL_FISHEYE", 5, OneFocal),
    ("THIN_PRISM_FISHEYE", 12, Other),
    ("RAD_TAN_THIN_PRISM_FISHEYE", 16, Other),
    ("SIMPLE_DIVISION", 4, OneFocal),
    ("DIVISION", 5, TwoFocals),
    ("SIMPLE_FISHEYE", 3, OneFocal),
    ("FISHEYE", 4, TwoFocals),
    ("EUCM", 6, Other),
    ("EQUIRECTANGULAR", 2, Other),
];

/// The records of the `cameras` file, by their ids.
pub type Cameras = BTreeMap<String, Intrinsics>;

/// A record of the `cameras` file.
pub struct Intrinsics {
    model: String,
    size: Size,
    parameters: Vec<f64>,
}

/// A record of the `images` file.
pub struct Image {
    name: String,
    camera_id: String,
    /// The rotation as a quaternion, and then the translation.
    pose: Vec<f64>,
}

/// Makes a camera of each image, in the order of their names.
pub fn import(cameras: &Cameras, images: &[Image]) -> Result<CameraSet, String> {
    let camera = |Image { name, camera_id, pose }: &Image| {
        let Intrinsics { model, size, parameters } =
            cameras.get(camera_id).ok_or_else(|| format!("image {name}: the model has no camera {camera_id:.40}"))?;
        let with = |focal: [f64; 2], cx: f64, cy: f64, parameters: &[f64]| {
            let corner = [(cx, size.width), (cy, size.height)].map(|(centre, side)| centre.max(side as f64 - centre));
            let (gain, lens) =
                lens(model, parameters, focal[0], libm::hypot(corner[0] / focal[0], corner[1] / focal[1]));
            // COLMAP has the centre of the first pixel at 0.5.
            let k = intrinsics(focal.map(|focal| gain * focal), [cx - 0.5, cy - 0.5]);
            CalibratedCamera::new(name, k, rotation(&pose[..4]), [pose[4], pose[5], pose[6]])
                .map(|camera| camera.with_lens(lens))
        };
        let camera = match (MODELS.iter().find(|known| known.0 == model), &parameters[..]) {
            (Some((_, _, OneFocal)), &[f, cx, cy, ref rest @ ..]) => with([f, f], cx, cy, rest)?,
            (Some((_, _, TwoFocals)), &[fx, fy, cx, cy, ref rest @ ..]) => with([fx, fy], cx, cy, rest)?,
            (Some((_, _, OneFocal | TwoFocals)), _) => {
                return Err(format!("camera {camera_id:.40} has too few parameters for {model}"));
            }
            _ => CalibratedCamera::without_pinhole(name, model),
        };
        Ok(CalibratedCamera { size: Some(*size), video: Some(name.clone()), ..camera })
    };
    let mut cameras = images.iter().map(camera).collect::<Result<Vec<_>, _>>()?;
    cameras.sort_by(|a, b| natural_order(&a.name, &b.name));
    Ok(CameraSet::new("COLMAP", cameras))
}

/// A factor for the focal length and the distortion that express the distortion `parameters` of `model` in OpenCV's terms.
/// The image's farthest corner is `max_radius` times `focal` pixels from the principal point.
fn lens(model: &str, parameters: &[f64], focal: f64, max_radius: f64) -> (f64, Result<Distortion, String>) {
    /// The largest error, in pixels, with which the rational model may stand in for another.
    const TOLERANCE: f64 = 0.1;
    let fit = |gain: f64, undistort: &dyn Fn(f64) -> f64| {
        let fitted =
            Distortion::fit(|seen| undistort(gain * seen), max_radius / gain, TOLERANCE / (gain * focal.abs()));
        (gain, fitted.ok_or_else(|| format!("OpenCV's model does not fit its {model} distortion")))
    };
    match (model, parameters) {
        ("FOV", &[angle]) if angle != 0.0 => {
            let span = 2.0 * libm::tan(angle / 2.0);
            fit(span / angle, &|seen| libm::tan(seen * angle) / span)
        }
        ("SIMPLE_DIVISION" | "DIVISION", &[k]) => fit(1.0, &|seen| seen / (1.0 + k * seen * seen)),
        _ if model.ends_with("FISHEYE") => (1.0, Distortion::fisheye(parameters).map_err(|error| error.to_string())),
        _ => (1.0, Distortion::rational(parameters).map_err(|error| error.to_string())),
    }
}

/// The first `N` words of a line, and the rest of it.
fn fields<const N: usize>(mut text: &str) -> Option<([&str; N], &str)> {
    let mut words = [""; N];
    for word in &mut words {
        (*word, text) = text.trim_start().split_once(char::is_whitespace)?;
    }
    Some((words, text.trim()))
}

/// Parses cameras.txt.
pub fn text_cameras(text: &str) -> Result<Cameras, String> {
    let camera = |(line, text)| {
        let short = || format!("line {line}: a camera needs an id, a model, a size and the model's parameters");
        let ([id, model, width, height], rest) = fields(text).ok_or_else(short)?;
        let size = size(number(width, line)?, number(height, line)?);
        Ok((id.into(), Intrinsics { model: model.into(), size, parameters: numbers(rest, line)? }))
    };
    lines(text).map(camera).collect()
}

/// Parses images.txt.
pub fn text_images(text: &str) -> Result<Vec<Image>, String> {
    let (mut images, mut points_line) = (Vec::new(), 0);
    for (line, text) in lines(text) {
        // The line after a pose lists its feature points, unless a tool has dropped it.
        if line == points_line && text.split_whitespace().all(|word| word.parse::<f64>().is_ok()) {
            continue;
        }
        points_line = line + 1;
        let short = || format!("line {line}: an image needs an id, a quaternion, a translation, a camera and a name");
        let ([_, pose @ .., camera_id], name) = fields::<9>(text).ok_or_else(short)?;
        let pose = pose.iter().map(|word| number(word, line)).collect::<Result<_, _>>()?;
        images.push(Image { name: name.into(), camera_id: camera_id.into(), pose });
    }
    Ok(images)
}

/// Reads cameras.bin.
pub fn binary_cameras(file: &mut dyn BufRead) -> Result<Cameras, Error> {
    let camera = |file: &mut dyn BufRead| {
        let (id, model) = (u32::from_le_bytes(bytes(file)?), u32::from_le_bytes(bytes(file)?));
        let (width, height) = (u64::from_le_bytes(bytes(file)?), u64::from_le_bytes(bytes(file)?));
        let Some(&(name, count, _)) = MODELS.get(model as usize) else {
            let advice = "run colmap model_converter --output_type TXT";
            return Err(Error::unsupported(format!("camera {id} has model {model}, which is unknown; {advice}")));
        };
        let size = size(width as f64, height as f64);
        Ok((id.to_string(), Intrinsics { model: name.into(), size, parameters: doubles(file, count)? }))
    };
    (0..record_count(file)?).map(|_| camera(file)).collect()
}

/// Reads images.bin.
pub fn binary_images(file: &mut dyn BufRead) -> Result<Vec<Image>, Error> {
    let image = |file: &mut dyn BufRead| {
        let (id, pose) = (u32::from_le_bytes(bytes(file)?), doubles(file, 7)?);
        let (camera_id, mut name) = (u32::from_le_bytes(bytes(file)?).to_string(), Vec::new());
        file.take(MAX_NAME_BYTES).read_until(0, &mut name)?;
        let feature_bytes = u64::from_le_bytes(bytes(file)?).saturating_mul(FEATURE_BYTES);
        let name = name.strip_suffix(&[0]).and_then(|name| str::from_utf8(name).ok());
        let Some(name) = name.filter(|name| !name.is_empty() && !name.contains(char::is_control)) else {
            return Err(Error::malformed(format!("image {id} has no readable name")));
        };
        if io::copy(&mut file.take(feature_bytes), &mut io::sink())? < feature_bytes {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        Ok(Image { name: name.into(), camera_id, pose })
    };
    (0..record_count(file)?).map(|_| image(file)).collect()
}

fn record_count(file: &mut dyn BufRead) -> Result<u64, Error> {
    match u64::from_le_bytes(bytes(file)?) {
        count @ ..=MAX_RECORDS => Ok(count),
        count => Err(Error::unsupported(format!("claims {count} cameras or images; at most {MAX_RECORDS} are read"))),
    }
}

fn bytes<const N: usize>(file: &mut dyn BufRead) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    file.read_exact(&mut bytes).map(|()| bytes)
}

fn doubles(file: &mut dyn BufRead, count: usize) -> io::Result<Vec<f64>> {
    (0..count).map(|_| bytes(file).map(f64::from_le_bytes)).collect()
}
