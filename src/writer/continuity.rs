//! A file states its colours, cameras and depth ranges once. These checks find frames that come with others.

use crate::decoder::Frame;
use crate::encoder::EncoderSettings;
use crate::error::Error;
use crate::geometry::{Calibration, Camera};
use crate::picture::ColourDescription;

/// Compares the tags of each frame with those of the first.
#[derive(Default)]
pub struct Continuity(Option<Tags>);

#[derive(Clone, PartialEq)]
struct Tags {
    colour: Option<ColourDescription>,
    full_range: bool,
    cameras: Vec<Camera>,
}

impl Continuity {
    /// Whether `frame` has other cameras or colour tags than the first frame that was checked.
    pub fn differs_from_first(&mut self, frame: &Frame) -> bool {
        let cameras = frame.calibrations.iter().flatten().map(|known| known.camera).collect();
        let tags = Tags { colour: frame.format.colour, full_range: frame.format.full_range, cameras };
        *self.0.get_or_insert_with(|| tags.clone()) != tags
    }
}

/// Fails if the depth maps of `frame` would be misread with the depth ranges in `settings`.
pub fn check_depth_ranges(frame: &Frame, settings: &EncoderSettings) -> Result<(), Error> {
    let range = |known: &Option<Calibration>| known.as_ref()?.depth_range;
    let differs = |(own, stated)| range(own).zip(range(stated)).is_some_and(|(own, stated)| own != stated);
    let view = frame.calibrations.iter().zip(&settings.calibrations).position(differs);
    view.map_or(Ok(()), |view| Err(Error::mismatch(format!("view {view} has another depth range than the file"))))
}
