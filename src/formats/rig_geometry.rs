//! The fields of the [rig SEI message](super::rig_sei) that describe cameras, depth and view synthesis prediction.

use super::camera_record::{self, take};
use super::rig_fields::{Fields, MALFORMED, numbers};
use crate::geometry::{Calibration, Decimal, Decimals, DepthRange};
use crate::h264::syntax::{SeiMessage, SyntaxError, ViewId};

/// The tag of the calibrations. Each view has 24 bits of flags, then a 32-bit [`Decimal`] for each number that differs
/// from the last one sent, or at first from 0. Flag n, counted from the lowest bit, says that number n follows.
const CALIBRATIONS: u8 = 5;
const HAS_CAMERA: u32 = 1 << 23;
const HAS_DEPTH_RANGE: u32 = 1 << 22;
/// The tag of the views that have depth: one 16-bit number each.
const DEPTH_VIEWS: u8 = 6;
/// The tag of the 16-bit version of view synthesis prediction.
const SYNTHESIS: u8 = 7;
/// The tag of the calibrations in full precision. Each view that has one gets a [camera record](camera_record) whose base
/// is the previous one, and then two doubles for its depth range if it has that.
const EXACT_CALIBRATIONS: u8 = 10;
/// The tag of the views' names, each in UTF-8 and followed by a zero byte.
const NAMES: u8 = 11;

/// The optional geometry in the rig SEI message.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RigGeometry {
    /// Each view's calibration in input order, already [quantised](Calibration::quantised); or empty.
    pub calibrations: Vec<Option<Calibration>>,
    /// The calibrations as the encoder was given them, or empty if quantising changes none. The codec never uses them.
    pub exact: Vec<Option<Calibration>>,
    /// Each view's name in input order, which may be empty; or no names at all.
    pub names: Vec<String>,
    /// The input indices of the views that the depth stream holds, in ascending order. Each has a depth range.
    pub depth_views: Vec<u16>,
    /// The version of synthesis prediction, if the stream uses it.
    pub synthesis: Option<u16>,
}

impl RigGeometry {
    /// Parses the geometry from the SEI message of a rig with `views` views.
    pub fn parse(message: &SeiMessage, views: usize) -> Result<Self, SyntaxError> {
        let mut geometry = Self::default();
        for (tag, value) in Fields::parse(message).ok_or(MALFORMED)??.0 {
            match (tag, &numbers(&value)[..]) {
                (CALIBRATIONS, _) => geometry.calibrations = parse_calibrations(&value).ok_or(MALFORMED)?,
                (EXACT_CALIBRATIONS, _) => {
                    geometry.exact = parse_exact(&value, &geometry.calibrations).ok_or(MALFORMED)?
                }
                (NAMES, _) => {
                    geometry.names =
                        String::from_utf8_lossy(&value).split_terminator('\0').take(views).map(Into::into).collect();
                }
                (DEPTH_VIEWS, views) => geometry.depth_views = views.to_vec(),
                (SYNTHESIS, &[version]) => geometry.synthesis = Some(version),
                (SYNTHESIS, _) => return Err(MALFORMED),
                _ => {}
            }
        }
        let has_range = |&view: &u16| geometry.calibration(view.into()).is_some_and(|own| own.depth_range.is_some());
        let is_valid = [0, views].contains(&geometry.calibrations.len())
            && geometry.depth_views.is_sorted_by(|a, b| a < b)
            && geometry.depth_views.iter().all(has_range);
        if is_valid { Ok(geometry) } else { Err(MALFORMED) }
    }

    /// The calibration of the view whose input index is `position`.
    pub fn calibration(&self, position: usize) -> Option<Calibration> {
        *self.calibrations.get(position)?
    }

    /// Like [`calibration`](Self::calibration), with the lens and in full precision.
    pub fn exact_calibration(&self, position: usize) -> Option<Calibration> {
        self.exact.get(position).copied().unwrap_or_else(|| self.calibration(position))
    }

    pub(super) fn write(&self, fields: &mut Fields) {
        if !self.calibrations.is_empty() {
            fields.0.push((CALIBRATIONS, write_calibrations(&self.calibrations)));
        }
        if !self.depth_views.is_empty() {
            fields.push(DEPTH_VIEWS, &self.depth_views);
        }
        if let Some(version) = self.synthesis {
            fields.push(SYNTHESIS, &[version]);
        }
        if !self.exact.is_empty() {
            fields.0.push((EXACT_CALIBRATIONS, write_exact(&self.exact)));
        }
        if !self.names.is_empty() {
            fields.0.push((NAMES, self.names.iter().flat_map(|name| name.bytes().chain([0])).collect()));
        }
    }
}

fn parse_calibrations(mut bytes: &[u8]) -> Option<Vec<Option<Calibration>>> {
    let (mut calibrations, mut numbers) = (Vec::new(), Decimals::default());
    while !bytes.is_empty() && calibrations.len() <= ViewId::COUNT {
        let &[high, middle, low] = bytes.split_off(..3)? else { return None };
        let flags = u32::from_be_bytes([0, high, middle, low]);
        for (_, number) in numbers.iter_mut().enumerate().filter(|(index, _)| flags >> index & 1 == 1) {
            *number = Decimal(i32::from_be_bytes(bytes.split_off(..4)?.try_into().ok()?));
        }
        let calibration = || Calibration::from_decimals(&numbers, flags & HAS_DEPTH_RANGE != 0);
        calibrations.push((flags & HAS_CAMERA != 0).then(calibration).transpose().ok()?);
    }
    Some(calibrations)
}

fn write_calibrations(calibrations: &[Option<Calibration>]) -> Vec<u8> {
    let (mut bytes, mut sent) = (Vec::new(), Decimals::default());
    for calibration in calibrations {
        let numbers = calibration.map_or(sent, |calibration| calibration.decimals());
        let changed = || (0..numbers.len()).filter(|&index| numbers[index] != sent[index]);
        let has = calibration.map_or(0, |known| HAS_CAMERA | known.depth_range.map_or(0, |_| HAS_DEPTH_RANGE));
        bytes.extend(&changed().fold(has, |flags, index| flags | 1 << index).to_be_bytes()[1..]);
        bytes.extend(changed().flat_map(|index| numbers[index].0.to_be_bytes()));
        sent = numbers;
    }
    bytes
}

/// Parses the exact form of the `quantised` calibrations.
fn parse_exact(mut bytes: &[u8], quantised: &[Option<Calibration>]) -> Option<Vec<Option<Calibration>>> {
    let (mut exact, mut base) = (quantised.to_vec(), None);
    for known in exact.iter_mut().flatten() {
        known.camera = camera_record::parse(&mut bytes, base.as_ref())?;
        base = Some(known.camera);
        if let Some(range) = &mut known.depth_range {
            let [near, far] = [take(&mut bytes)?, take(&mut bytes)?].map(f64::from_be_bytes);
            *range = DepthRange::new(near, far).ok()?;
        }
    }
    Some(exact)
}

fn write_exact(calibrations: &[Option<Calibration>]) -> Vec<u8> {
    let (mut bytes, mut base) = (Vec::new(), None);
    for known in calibrations.iter().flatten() {
        camera_record::write(&known.camera, base.replace(&known.camera), &mut bytes);
        bytes.extend(known.depth_range.iter().flat_map(|range| [range.near(), range.far()]).flat_map(f64::to_be_bytes));
    }
    bytes
}
