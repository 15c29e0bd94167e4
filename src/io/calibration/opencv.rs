//! A stereo pair as OpenCV's FileStorage writes it, in YAML or XML. Its YAML is not YAML enough for other parsers.

use std::collections::BTreeMap;

use super::{CalibratedCamera, CameraSet, ImportSettings, Lens, matrix, number, rectified};
use crate::geometry::Camera;

/// The numbers under each top-level key, with the key in lower case.
#[derive(Default)]
pub struct Values(BTreeMap<String, Vec<f64>>);

impl Values {
    pub fn read(&mut self, text: &str) -> Result<(), String> {
        let is_xml = text.trim_start().starts_with('<');
        let (mut key, mut inside) = (String::new(), false);
        for (line, text) in (1..).zip(text.lines()) {
            // Both forms come down to names, an opening, numbers and a closing.
            let text = match is_xml {
                true => text.replace("<data>", " [ ").replace("</", " ] </").replace('>', "> "),
                false => text.split('#').next().unwrap_or_default().replace('[', " [ ").replace(']', " ] "),
            };
            for word in text.split([' ', '\t', ',']).filter(|word| !word.is_empty()) {
                let name = if is_xml {
                    word.strip_prefix('<').map(|tag| tag.trim_end_matches('>'))
                } else {
                    word.strip_suffix(':')
                };
                match (word, name) {
                    ("[", _) => {
                        inside = true;
                        self.0.insert(key.clone(), Vec::new());
                    }
                    ("]", _) => inside = false,
                    (_, Some("rows" | "cols" | "dt" | "data")) => {}
                    (_, Some(name)) if !name.starts_with('/') => (key, inside) = (name.to_lowercase(), false),
                    _ if inside && is_ours(&key) => self.0.entry(key.clone()).or_default().push(number(word, line)?),
                    _ => {}
                }
            }
        }
        if inside { Err(format!("is cut off inside `{key:.40}`")) } else { Ok(()) }
    }

    /// The values under one of `names`, of which the first is the usual one.
    fn get(&self, names: &[&str], side: &str) -> Option<&[f64]> {
        names.iter().find_map(|name| self.0.get(&format!("{name}{side}").to_lowercase())).map(Vec::as_slice)
    }

    fn needed(&self, names: &[&str], side: &str, count: usize) -> Result<&[f64], String> {
        let key = format!("{}{side}", names[0]);
        let values = self
            .get(names, side)
            .ok_or(format!("has no `{key}`; give the files of intrinsics and extrinsics together"))?;
        if values.len() == count {
            Ok(values)
        } else {
            Err(format!("`{key}` has {} numbers, not {count}", values.len()))
        }
    }

    pub fn cameras(&self, settings: &ImportSettings) -> Result<CameraSet, String> {
        let camera = |side: &str| {
            if settings.lens == Some(Lens::Rectified) {
                return rectified(side, self.needed(&["P"], side, 12)?);
            }
            let (r, t) = match side {
                "1" => (Camera::UNTURNED, &[0.0; 3][..]),
                _ => (matrix(self.needed(&["R"], "", 9)?), self.needed(&["T"], "", 3)?),
            };
            let camera =
                CalibratedCamera::new(side, matrix(self.needed(&INTRINSICS, side, 9)?), r, [t[0], t[1], t[2]])?;
            let mut camera = camera.distorted(self.get(&DISTORTION, side).unwrap_or_default());
            camera.caveat = camera.caveat.map(|caveat| caveat + ", and pass --lens rectified");
            Ok(camera)
        };
        Ok(CameraSet::new("OpenCV", vec![camera("1")?, camera("2")?]))
    }
}

const INTRINSICS: [&str; 4] = ["K", "M", "cameraMatrix", "camera_matrix_"];
const DISTORTION: [&str; 4] = ["D", "distCoeffs", "dist_coeffs_", "distortion_coefficients_"];

/// Other keys may hold lists of anything.
fn is_ours(key: &str) -> bool {
    let name = key.trim_end_matches(['1', '2']);
    INTRINSICS.iter().chain(&DISTORTION).chain(&["R", "T", "P"]).any(|ours| ours.eq_ignore_ascii_case(name))
}
