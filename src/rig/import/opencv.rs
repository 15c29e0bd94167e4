//! A stereo pair as OpenCV's FileStorage writes it, in YAML, XML or JSON.

use std::collections::BTreeMap;

use serde_json::Value;

use super::{CalibratedCamera, CameraSet, ImportSettings, Lens, matrix, number, rectified, rodrigues};
use crate::geometry::{Camera, Matrix3};

/// The names that programs give to a camera's intrinsic matrix and to its distortion. The camera's number follows.
const INTRINSICS: [&str; 4] = ["K", "M", "cameraMatrix", "camera_matrix_"];
const DISTORTION: [&str; 4] = ["D", "distCoeffs", "dist_coeffs_", "distortion_coefficients_"];

/// The numbers under each key that describes a camera, with the key in lower case.
#[derive(Default)]
pub struct Values(BTreeMap<String, Vec<f64>>);

impl Values {
    /// Parses a file in any of the three forms.
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut values = Self::default();
        match text.trim_start().chars().next() {
            Some('<') => values.add_xml(text.trim_start())?,
            Some('{') => values.add_json(&serde_json::from_str(text).map_err(|error| error.to_string())?)?,
            _ => values.add_yaml(text)?,
        }
        Ok(values)
    }

    /// Combines the values of several files.
    pub fn merged(files: &[&Self]) -> Self {
        Self(files.iter().flat_map(|file| file.0.clone()).collect())
    }

    fn add_xml(&mut self, text: &str) -> Result<(), String> {
        let document = roxmltree::Document::parse(text).map_err(|error| format!("is not valid XML: {error}"))?;
        for element in document.descendants().filter(|node| is_camera_key(node.tag_name().name())) {
            let name = element.tag_name().name();
            let data = element.children().find(|child| child.has_tag_name("data")).unwrap_or(element);
            let words = data.children().filter(|node| node.is_text()).filter_map(|node| node.text());
            let numbers = words.flat_map(str::split_whitespace).map(|word| word.parse().ok());
            self.0.insert(name.to_lowercase(), numbers.collect::<Option<_>>().ok_or_else(|| not_numbers(name))?);
        }
        Ok(())
    }

    fn add_json(&mut self, object: &Value) -> Result<(), String> {
        fn flatten(value: &Value) -> Option<Vec<f64>> {
            match value {
                Value::Array(items) => Some(items.iter().map(flatten).collect::<Option<Vec<_>>>()?.concat()),
                _ => Some(vec![value.as_f64()?]),
            }
        }
        for (name, value) in object.as_object().into_iter().flatten() {
            if is_camera_key(name) {
                let numbers = flatten(value.get("data").unwrap_or(value)).ok_or_else(|| not_numbers(name))?;
                self.0.insert(name.to_lowercase(), numbers);
            } else {
                self.add_json(value)?;
            }
        }
        Ok(())
    }

    /// Takes the numbers in brackets after each key. YAML parsers refuse FileStorage's dialect, such as `%YAML:1.0`.
    fn add_yaml(&mut self, text: &str) -> Result<(), String> {
        let (mut key, mut open_lists) = (String::new(), 0usize);
        for (line, text) in (1..).zip(text.lines()) {
            let text = text.split('#').next().unwrap_or_default().replace('[', " [ ").replace(']', " ] ");
            for word in text.split([' ', '\t', ',']).filter(|word| !word.is_empty()) {
                match (word, word.strip_suffix(':')) {
                    ("[", _) if open_lists == 0 => {
                        self.0.insert(key.clone(), Vec::new());
                        open_lists = 1;
                    }
                    ("[", _) => open_lists += 1,
                    ("]", _) => open_lists = open_lists.saturating_sub(1),
                    (_, Some("rows" | "cols" | "dt" | "data")) => {}
                    (_, Some(name)) => {
                        key = name.to_lowercase();
                        open_lists = 0;
                    }
                    _ if open_lists > 0 && is_camera_key(&key) => {
                        self.0.entry(key.clone()).or_default().push(number(word, line)?);
                    }
                    _ => {}
                }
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
            let coefficients = self.get(&DISTORTION, side).unwrap_or_default();
            // `cv::fisheye` writes four coefficients, and `cv::calibrateCamera` almost always five or more.
            let doubt =
                "has four distortion coefficients; if they are from cv::fisheye, move them to the key `fisheye`";
            let caveat = (coefficients.len() == 4 && coefficients != [0.0; 4]).then(|| doubt.into());
            Ok(CalibratedCamera { caveat, ..camera }.distorted(coefficients))
        };
        Ok(CameraSet::new("OpenCV", vec![camera("1")?, camera("2")?]))
    }
}

fn not_numbers(key: &str) -> String {
    format!("`{key:.40}` holds something other than numbers")
}

/// Whether `text` is FileStorage's, or JSON with its keys and plain lists.
pub fn detect(text: &str) -> bool {
    let start = text.trim_start();
    let is_plain_json =
        || start.starts_with('{') && !text.contains("\"cameras\"") && text.split('"').any(is_camera_key);
    text.contains("opencv-matrix") || text.contains("<opencv_storage") || start.starts_with("%YAML") || is_plain_json()
}

/// Whether `key` names a part of a camera. The values of other keys are ignored.
fn is_camera_key(key: &str) -> bool {
    let name = key.trim_end_matches(['1', '2']);
    INTRINSICS.iter().chain(&DISTORTION).chain(&["R", "T", "P"]).any(|ours| ours.eq_ignore_ascii_case(name))
}
