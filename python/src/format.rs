//! Converts video formats and camera calibrations to and from plain Python values, which can be pickled.

use polyview::{
    Calibration, Camera, ChromaSiting, ColourDescription, ContentLight, DepthRange, Distortion, MasteringDisplay, Size,
    VideoFormat,
};
use pyo3::prelude::*;

use crate::errors::value_error;

const SITINGS: [(&str, ChromaSiting); 3] =
    [("left", ChromaSiting::Left), ("centre", ChromaSiting::Centre), ("top-left", ChromaSiting::TopLeft)];
const COLOURS: [(&str, ColourDescription); 4] = [
    ("bt601", ColourDescription::BT601),
    ("bt709", ColourDescription::BT709),
    ("bt2020", ColourDescription::BT2020),
    ("srgb", ColourDescription::SRGB),
];

type Point = (u16, u16);
type Matrix = [[f64; 3]; 3];

/// The fields of `polyview.Format`, as a dictionary.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub struct Format {
    width: usize,
    height: usize,
    fps: String,
    colour: Option<(u8, u8, u8)>,
    full_range: bool,
    chroma_siting: String,
    sample_aspect: Option<(u16, u16)>,
    mastering_display: Option<(Point, Point, Point, Point, u32, u32)>,
    content_light: Option<(u16, u16)>,
}

impl From<VideoFormat> for Format {
    fn from(format: VideoFormat) -> Self {
        let display = |MasteringDisplay { primaries: [green, blue, red], white, brightest, darkest }| {
            (green.into(), blue.into(), red.into(), white.into(), brightest, darkest)
        };
        let siting = SITINGS.iter().find(|siting| siting.1 == format.chroma_siting);
        Self {
            width: format.size.width,
            height: format.size.height,
            fps: format.frame_rate.to_string(),
            colour: format.colour.map(|colour| (colour.primaries, colour.transfer, colour.matrix)),
            full_range: format.full_range,
            chroma_siting: siting.expect("every siting has a name").0.into(),
            sample_aspect: format.sample_aspect,
            mastering_display: format.light.mastering.map(display),
            content_light: format.light.content.map(|light| (light.brightest_sample, light.brightest_frame)),
        }
    }
}

impl TryFrom<Format> for VideoFormat {
    type Error = PyErr;

    fn try_from(plain: Format) -> PyResult<Self> {
        let mut format = Self::new(Size::new(plain.width, plain.height), plain.fps.parse().map_err(value_error)?);
        format.colour =
            plain.colour.map(|(primaries, transfer, matrix)| ColourDescription { primaries, transfer, matrix });
        format.full_range = plain.full_range;
        format.sample_aspect = plain.sample_aspect;
        format.chroma_siting = choose(&SITINGS, &plain.chroma_siting).map_err(value_error)?;
        format.light.mastering = plain.mastering_display.map(|(green, blue, red, white, brightest, darkest)| {
            MasteringDisplay { primaries: [green, blue, red].map(Into::into), white: white.into(), brightest, darkest }
        });
        format.light.content = plain
            .content_light
            .map(|(brightest_sample, brightest_frame)| ContentLight { brightest_sample, brightest_frame });
        Ok(format)
    }
}

/// Returns the H.273 code points (primaries, transfer, matrix) of the colour space called `name`.
#[pyfunction]
pub fn colour(name: &str) -> PyResult<(u8, u8, u8)> {
    let colour = choose(&COLOURS, name).map_err(|why| value_error(format!("colour: {why}")))?;
    Ok((colour.primaries, colour.transfer, colour.matrix))
}

/// Looks up `name` among `choices`.
fn choose<T: Copy>(choices: &[(&str, T)], name: &str) -> Result<T, String> {
    let names = || Vec::from_iter(choices.iter().map(|choice| choice.0)).join(", ");
    let found = choices.iter().find(|choice| choice.0 == name);
    found.map(|choice| choice.1).ok_or_else(|| format!("`{name}` is none of {}", names()))
}

/// A camera's `k`, `r` and `t`, the ends of its depth range if it has one, its distortion coefficients, and whether they are
/// those of a fisheye.
#[derive(FromPyObject, IntoPyObject)]
pub struct PlainCalibration(Matrix, Matrix, [f64; 3], Option<(f64, f64)>, Vec<f64>, bool);

impl From<Calibration> for PlainCalibration {
    fn from(Calibration { camera, depth_range, .. }: Calibration) -> Self {
        let (range, lens) = (depth_range.map(|range| (range.near(), range.far())), camera.distortion());
        Self(
            camera.k(),
            camera.r(),
            camera.t(),
            range,
            lens.coefficients().into(),
            matches!(lens, Distortion::Fisheye(_)),
        )
    }
}

impl TryFrom<PlainCalibration> for Calibration {
    type Error = PyErr;

    fn try_from(PlainCalibration(k, r, t, range, coefficients, is_fisheye): PlainCalibration) -> PyResult<Self> {
        let lens =
            if is_fisheye { Distortion::fisheye } else { Distortion::rational }(&coefficients).map_err(value_error)?;
        Ok(Self::new(
            Camera::new(k, r, t).map_err(value_error)?.with_distortion(lens),
            range.map(depth_range).transpose()?,
        ))
    }
}

pub fn depth_range((near, far): (f64, f64)) -> PyResult<DepthRange> {
    DepthRange::new(near, far).map_err(value_error)
}
