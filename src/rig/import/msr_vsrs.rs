//! Microsoft Research's calibParams and the camera files of MPEG's VSRS. Both give, for each camera, a name, K, two
//! distortion coefficients and a 3x4 matrix; they differ in what those mean.

use super::{CalibratedCamera, CameraSet, ImportSettings, lines, matrix, number, size, translation};
use crate::geometry::{Matrix3, Vector3};
use crate::picture::Size;

/// The image size of the Breakdancers and Ballet sequences.
const MSR_SIZE: Size = Size::new(1024, 768);

struct Record<'a> {
    name: &'a str,
    k: Matrix3,
    distortion: Vec<f64>,
    r: Matrix3,
    last_column: Vector3,
}

fn records(text: &str) -> Result<Vec<Record<'_>>, String> {
    let words = lines(text).flat_map(|(line, text)| text.split_whitespace().map(move |word| (line, word)));
    let (words, mut records) = (Vec::from_iter(words), Vec::new());
    let mut rest = &words[..];
    while let Some(&(line, name)) = rest.split_off_first() {
        let values =
            rest.split_off(..23).ok_or_else(|| format!("line {line}: camera {name:.40} has fewer than 23 numbers"))?;
        let values = values.iter().map(|&(line, word)| number(word, line)).collect::<Result<Vec<_>, _>>()?;
        // Some files add a fourth row to the matrix.
        if rest.iter().take(4).map(|word| word.1.parse().ok()).eq([0.0, 0.0, 0.0, 1.0].map(Some)) {
            rest = &rest[4..];
        }
        let (k, distortion, pose) = (matrix(&values[..9]), values[9..11].to_vec(), &values[11..]);
        records.push(Record { name, k, distortion, r: matrix(pose), last_column: [pose[3], pose[7], pose[11]] });
    }
    Ok(records)
}

/// Parses MSR's cameras: x = K[R|t]X with rows counted from the bottom, and depth along the world's Z. Mirroring y in
/// the image, the camera and the world alike keeps R a rotation.
pub fn msr(text: &str, settings: &ImportSettings) -> Result<CameraSet, String> {
    const MIRROR: Vector3 = [1.0, -1.0, 1.0];
    let size = settings.size.unwrap_or(MSR_SIZE);
    let camera = |Record { name, mut k, distortion, r, last_column }| {
        k[0][1] = -k[0][1];
        k[1][2] = (size.height - 1) as f64 - k[1][2];
        let r = [0, 1, 2].map(|i| [0, 1, 2].map(|j| MIRROR[i] * r[i][j] * MIRROR[j]));
        let camera = CalibratedCamera::new(name, k, r, [0, 1, 2].map(|i| MIRROR[i] * last_column[i]))?;
        let camera = CalibratedCamera { size: Some(size), ..camera.distorted(&distortion) };
        settings.depths.into_iter().try_fold(camera, |camera, depths| camera.with_depths(depths, Some(size)))
    };
    Ok(CameraSet::new("MSR", records(text)?.into_iter().map(camera).collect::<Result<_, _>>()?))
}

/// The image size, the depth ranges and the file names from VSRS's configuration file.
#[derive(Default)]
pub struct Synthesis<'a> {
    size: Option<Size>,
    from_origin: bool,
    sides: Vec<Side<'a>>,
}

struct Side<'a> {
    camera: &'a str,
    depths: [f64; 2],
    video: Option<&'a str>,
    depth: Option<&'a str>,
}

fn entry<'a>(text: &'a str, key: &str) -> Option<(usize, &'a str)> {
    lines(text).find_map(|(line, text)| {
        let (own, value) = text.split('#').next()?.split_once(char::is_whitespace)?;
        (own == key).then_some((line, value.trim()))
    })
}

/// A value in VSRS's configuration file.
pub fn setting<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    entry(text, key).map(|(_, value)| value)
}

impl<'a> Synthesis<'a> {
    pub fn parse(text: &'a str) -> Result<Self, String> {
        let needed = |key: &str| entry(text, key).ok_or_else(|| format!("has no {key}"));
        let value = |key: &str| needed(key).and_then(|(line, value)| number(value, line));
        // Folders are dropped, because they exist only on the machine that the file comes from.
        let file = |key: &str| setting(text, key).and_then(|path| path.rsplit(['\\', '/']).next());
        let side = |side: &str| -> Result<Side<'a>, String> {
            Ok(Side {
                camera: needed(&format!("{side}CameraName"))?.1,
                depths: [value(&format!("{side}NearestDepthValue"))?, value(&format!("{side}FarthestDepthValue"))?],
                video: file(&format!("{side}ViewImageName")),
                depth: file(&format!("{side}DepthMapName")),
            })
        };
        let size = Some(size(value("SourceWidth")?, value("SourceHeight")?));
        Ok(Self { size, from_origin: value("DepthType")? == 1.0, sides: vec![side("Left")?, side("Right")?] })
    }
}

/// Parses VSRS's cameras, whose last column is the camera's position. A negative depth range means that the cameras look
/// down −Z. All world axes are then negated, which changes no image.
pub fn vsrs(text: &str, synthesis: &Synthesis<'_>, settings: &ImportSettings) -> Result<CameraSet, String> {
    let camera = |Record { name, k, distortion, r, last_column }| {
        let side = synthesis.sides.iter().find(|side| side.camera == name);
        let depths = settings.depths.or(side.or(synthesis.sides.first()).map(|side| side.depths));
        let sign = depths.map_or(1.0, |[near, _]| near.signum());
        let camera = CalibratedCamera {
            size: synthesis.size,
            video: side.and_then(|side| side.video).map(str::to_owned),
            depth: side.and_then(|side| side.depth).map(str::to_owned),
            ..CalibratedCamera::new(name, k, r, translation(&r, last_column.map(|value| sign * value)))?
        };
        let world = synthesis.size.filter(|_| synthesis.from_origin);
        let with = |camera: CalibratedCamera, depths: [f64; 2]| camera.with_depths(depths.map(|z| sign * z), world);
        depths.into_iter().try_fold(camera.distorted(&distortion), with)
    };
    let cameras = records(text)?.into_iter().map(camera).collect::<Result<_, _>>()?;
    let chosen = synthesis.sides.iter().map(|side| side.camera.to_owned()).collect();
    Ok(CameraSet { chosen, ..CameraSet::new("VSRS", cameras) })
}
