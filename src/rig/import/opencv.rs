//! A stereo pair as OpenCV's FileStorage writes it, in YAML, XML or JSON. Its YAML is not YAML enough for other parsers.

use std::collections::BTreeMap;

use super::{CalibratedCamera, CameraSet, ImportSettings, Lens, matrix, number, rectified, rodrigues};
use crate::geometry::{Camera, Matrix3};

/// The numbers under each top-level key, with the key in lower case.
#[derive(Default)]
pub struct Values(BTreeMap<String, Vec<f64>>);

impl Values {
    pub fn read(&mut self, text: &str) -> Result<(), String> {
        let (is_xml, is_json) = (text.trim_start().starts_with('<'), text.trim_start().starts_with('{'));
        let (mut key, mut open_lists) = (String::new(), 0usize);
        for (line, text) in (1..).zip(text.lines()) {
            // All forms come down to names, openings, numbers and closings.
            let spaced = |text: &str| text.replace('[', " [ ").replace(']', " ] ");
            let text = match (is_xml, is_json) {
                (true, _) => text.replace("<data>", " [ ").replace("</", " ] </").replace('>', "> "),
                (_, true) => {
                    spaced(&text.replace("\" :", ":").replace('"', "").replace(['{', '}'], " ").replace(':', ": "))
                }
                _ => spaced(text.split('#').next().unwrap_or_default()),
            };
            for word in text.split([' ', '\t', ',']).filter(|word| !word.is_empty()) {
                let name = if is_xml {
                    word.strip_prefix('<').map(|tag| tag.trim_end_matches('>'))
                } else {
                    word.strip_suffix(':')
                };
                let opens = match (word, name) {
                    ("[", _) => true,
                    ("]", _) => {
                        open_lists = open_lists.saturating_sub(1);
                        false
                    }
                    (_, Some("type_id" | "rows" | "cols" | "dt" | "data")) => false,
                    (_, Some(name)) if !name.starts_with('/') => {
                        (key, open_lists) = (name.to_lowercase(), 0);
                        // An XML tag without a type holds a plain vector.
                        word.ends_with('>')
                    }
                    _ if open_lists > 0 && is_ours(&key) => {
                        self.0.entry(key.clone()).or_default().push(number(word, line)?);
                        false
                    }
                    _ => false,
                };
                if opens && open_lists == 0 {
                    self.0.insert(key.clone(), Vec::new());
                }
                open_lists += usize::from(opens);
            }
        }
        if open_lists > 0 { Err(format!("is cut off inside `{key:.40}`")) } else { Ok(()) }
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

    fn rotation(&self) -> Result<Matrix3, String> {
        match self.get(&["R"], "") {
            Some(&[x, y, z]) => Ok(rodrigues([x, y, z])),
            _ => self.needed(&["R"], "", 9).map(matrix),
        }
    }

    pub fn cameras(&self, settings: &ImportSettings) -> Result<CameraSet, String> {
        let camera = |side: &str| {
            if settings.lens == Some(Lens::Rectified) {
                return rectified(side, self.needed(&["P"], side, 12)?);
            }
            let (r, t) = match side {
                "1" => (Camera::UNTURNED, &[0.0; 3][..]),
                _ => (self.rotation()?, self.needed(&["T"], "", 3)?),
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

/// Whether `text` is FileStorage's, or JSON with its keys and plain lists.
pub fn is_one(text: &str) -> bool {
    let start = text.trim_start();
    let is_plain_json = || start.starts_with('{') && !text.contains("\"cameras\"") && text.split('"').any(is_ours);
    text.contains("opencv-matrix") || text.contains("<opencv_storage") || start.starts_with("%YAML") || is_plain_json()
}

/// Other keys may hold lists of anything.
fn is_ours(key: &str) -> bool {
    let name = key.trim_end_matches(['1', '2']);
    INTRINSICS.iter().chain(&DISTORTION).chain(&["R", "T", "P"]).any(|ours| ours.eq_ignore_ascii_case(name))
}
