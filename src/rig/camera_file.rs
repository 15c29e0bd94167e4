//! A camera in TOML: in a file of its own, or in a rig.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::file::text;
use crate::geometry::{Camera, Distortion, Matrix3, Vector3};

const MAX_BYTES: u64 = 1 << 16;

/// The keys of a camera.
#[derive(Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CameraText {
    pub k: Option<Matrix3>,
    pub r: Option<Matrix3>,
    pub t: Option<Vector3>,
    pub distortion: Option<Vec<f64>>,
    pub fisheye: Option<Vec<f64>>,
}

impl CameraText {
    /// The camera, unless no key is given.
    pub fn check(self) -> Result<Option<Camera>, Box<dyn std::error::Error>> {
        let distortion = match (&self.distortion, &self.fisheye) {
            (Some(_), Some(_)) => return Err("`distortion` and `fisheye` cannot go together".into()),
            (_, Some(fisheye)) => Distortion::fisheye(fisheye)?,
            (rational, None) => Distortion::rational(rational.as_deref().unwrap_or_default())?,
        };
        let camera = match (self.k, self.r, self.t) {
            (Some(k), Some(r), Some(t)) => Camera::new(k, r, t)?,
            (Some(k), None, None) => Camera::new(k, Camera::UNTURNED, [0.0; 3])?,
            (None, None, None) if distortion == Distortion::None => return Ok(None),
            _ => return Err("a camera needs all of `k`, `r` and `t`, or `k` alone".into()),
        };
        Ok(Some(camera.with_distortion(distortion)))
    }
}

impl From<Camera> for CameraText {
    fn from(camera: Camera) -> Self {
        let text = Self { k: Some(camera.k()), r: Some(camera.r()), t: Some(camera.t()), ..Self::default() };
        match camera.distortion() {
            Distortion::None => text,
            // OpenCV's usual model has five coefficients.
            Distortion::Rational([usual @ .., 0.0, 0.0, 0.0]) => Self { distortion: Some(usual.into()), ..text },
            Distortion::Rational(all) => Self { distortion: Some(all.into()), ..text },
            Distortion::Fisheye(all) => Self { fisheye: Some(all.into()), ..text },
        }
    }
}

impl Camera {
    /// Reads a TOML file with the keys `k`, `r` and `t`, and perhaps `distortion` or `fisheye`, which mean what they do in a
    /// rig.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let read = || {
            let text = text::read(path.as_ref(), MAX_BYTES)?;
            let keys: CameraText =
                toml::from_str(&text).map_err(|error| Error::malformed(error.to_string().trim_end()))?;
            keys.check().map_err(Error::malformed)?.ok_or_else(|| Error::malformed("has no `k`"))
        };
        read().map_err(|error| error.in_file(&path))
    }
}
