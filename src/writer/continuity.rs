//! A file states its colours and depth ranges once, and a rig its lenses too. These checks find frames that have others.

use crate::decoder::Frame;
use crate::encoder::EncoderSettings;
use crate::error::Error;
use crate::geometry::{Calibration, Camera};
use crate::picture::ColourDescription;

/// Compares the tags of each frame with those of the first that was checked.
#[derive(Default)]
pub struct Continuity {
    colour: Option<(Option<ColourDescription>, bool)>,
    intrinsics: Option<Vec<Camera>>,
}

impl Continuity {
    /// Whether `frame` has other colour tags or another range.
    pub fn has_other_colour(&mut self, frame: &Frame) -> bool {
        let own = (frame.format.colour, frame.format.full_range);
        *self.colour.get_or_insert(own) != own
    }

    /// Whether the cameras of `frame` differ in anything but their poses.
    pub fn has_other_intrinsics(&mut self, frame: &Frame) -> bool {
        let own =
            Vec::from_iter(frame.calibrations.iter().flatten().map(|known| known.camera.turned_from(&known.camera)));
        *self.intrinsics.get_or_insert_with(|| own.clone()) != own
    }
}

/// Fails if the depth maps of `frame` would be misread with the depth ranges in `settings`.
pub fn check_depth_ranges(frame: &Frame, settings: &EncoderSettings) -> Result<(), Error> {
    let range = |known: &Option<Calibration>| known.as_ref()?.depth_range;
    let differs = |(own, stated)| range(own).zip(range(stated)).is_some_and(|(own, stated)| own != stated);
    let view = frame.calibrations.iter().zip(&settings.calibrations).position(differs);
    view.map_or(Ok(()), |view| Err(Error::mismatch(format!("view {view} has another depth range than the file"))))
}
