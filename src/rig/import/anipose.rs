//! Anipose's calibration.toml, which SLEAP and Pose2Sim write too: a table for each camera, in OpenCV's conventions.

use serde::Deserialize;

use super::{CalibratedCamera, CameraSet, rodrigues, size};
use crate::file::sequence::natural_order;
use crate::geometry::{Distortion, Matrix3, Vector3};

#[derive(Deserialize)]
struct Table {
    name: Option<String>,
    size: Option<[f64; 2]>,
    matrix: Matrix3,
    #[serde(default)]
    distortions: Vec<f64>,
    rotation: Vector3,
    translation: Vector3,
    #[serde(default)]
    fisheye: bool,
}

pub fn parse(text: &str) -> Result<CameraSet, String> {
    let file: toml::Table = toml::from_str(text).map_err(|error| error.to_string().trim_end().to_owned())?;
    let mut tables = Vec::from_iter(file.into_iter().filter(|(key, value)| value.is_table() && key != "metadata"));
    tables.sort_by(|a, b| natural_order(&a.0, &b.0));
    let camera = |(key, value): (String, toml::Value)| {
        let table = Table::deserialize(value).map_err(|error| format!("[{key:.40}]: {}", error.message()))?;
        let name = table.name.unwrap_or(key);
        let lens = if table.fisheye { Distortion::fisheye } else { Distortion::rational };
        let camera = CalibratedCamera::new(&name, table.matrix, rodrigues(table.rotation), table.translation)?
            .with_lens(lens(&table.distortions));
        let size = table.size.map(|[width, height]| size(width, height));
        Ok(CalibratedCamera { size, video: Some(format!("{name}.mp4")), ..camera })
    };
    Ok(CameraSet::new("Anipose", tables.into_iter().map(camera).collect::<Result<_, String>>()?))
}
