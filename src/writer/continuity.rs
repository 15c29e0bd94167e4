//! A file states its colours, cameras and depth ranges once. Frames that come with others must not pass in silence.

use std::path::Path;

use crate::decoder::Frame;
use crate::encoder::EncoderSettings;
use crate::error::Error;
use crate::geometry::{Calibration, Camera};
use crate::picture::ColourDescription;

/// What a frame says of how its samples came about.
#[derive(PartialEq)]
struct Tags {
    colour: Option<ColourDescription>,
    full_range: bool,
    cameras: Vec<Camera>,
}

/// Holds each frame against the first.
#[derive(Default)]
pub struct Continuity {
    first: Option<Tags>,
    has_warned: bool,
}

impl Continuity {
    /// Fails if the file at `path` `needs_depth` and would misread that of `frame`. Warns once if other tags change.
    pub fn check(
        &mut self,
        frame: &Frame,
        settings: &EncoderSettings,
        needs_depth: bool,
        path: &Path,
    ) -> Result<(), Error> {
        let range = |known: &Option<Calibration>| known.as_ref()?.depth_range;
        let differs = |(own, stated)| range(own).zip(range(stated)).is_some_and(|(own, stated)| own != stated);
        if let Some(view) =
            frame.calibrations.iter().zip(&settings.calibrations).position(differs).filter(|_| needs_depth)
        {
            return Err(Error::mismatch(format!("view {view} has another depth range than the file")).in_file(path));
        }
        let cameras = frame.calibrations.iter().flatten().map(|known| known.camera).collect();
        let tags = Tags { colour: frame.format.colour, full_range: frame.format.full_range, cameras };
        match &self.first {
            None => self.first = Some(tags),
            Some(first) if *first != tags && !std::mem::replace(&mut self.has_warned, true) => {
                tracing::warn!(
                    "{}: the cameras or the colour tags change; the file keeps those of the first frame",
                    path.display()
                );
            }
            Some(_) => {}
        }
        Ok(())
    }
}
