//! A TOML file that holds one camera.

use std::path::Path;

use serde::Deserialize;

use crate::error::Error;
use crate::file::text;
use crate::geometry::{Camera, Matrix3, Vector3};

const MAX_BYTES: u64 = 1 << 16;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CameraText {
    k: Matrix3,
    r: Matrix3,
    t: Vector3,
}

impl Camera {
    /// Reads a TOML file with the keys `k`, `r` and `t`, which mean what they do in a rig.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let read = || {
            let text = text::read(path.as_ref(), MAX_BYTES)?;
            let CameraText { k, r, t } =
                toml::from_str(&text).map_err(|error| Error::malformed(error.to_string().trim_end()))?;
            Self::new(k, r, t).map_err(Error::malformed)
        };
        read().map_err(|error| error.in_file(&path))
    }
}
