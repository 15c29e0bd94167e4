//! A TOML file that holds one camera.

use std::path::Path;

use serde::Deserialize;

use super::{FileError, Problem, text};
use crate::geometry::{Camera, Matrix3, Vector3};

const MAX_BYTES: u64 = 1 << 16;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CameraText {
    k: Matrix3,
    r: Matrix3,
    t: Vector3,
}

/// Reads the keys `k`, `r` and `t`, which mean what they do in a rig.
pub fn load_camera(path: &Path) -> Result<Camera, FileError> {
    let malformed = |error: &dyn std::error::Error| Problem::Malformed(error.to_string().trim_end().to_owned());
    let read = || {
        let text = text::read(path, MAX_BYTES)?;
        let CameraText { k, r, t } = toml::from_str(&text).map_err(|error| malformed(&error))?;
        Camera::new(k, r, t).map_err(|error| malformed(&error))
    };
    read().map_err(|problem: Problem| FileError::new(path, problem))
}
