//! The rig SEI message: polyview's description of how the coded views map to the cameras that were encoded.

use super::rig_fields::{Fields, MALFORMED, numbers};
use super::rig_geometry::RigGeometry;
use crate::h264::syntax::{SeiMessage, SyntaxError, ViewId};
use crate::picture::Size;

/// The tag of the views' input indices: one 16-bit number each.
const POSITIONS: u8 = 1;
/// The tag that marks a frame-alternate stream. It has no value.
const ALTERNATE_FRAMES: u8 = 2;
/// The tag of a camera array's columns and rows, 16 bits each.
const GRID: u8 = 3;
/// The tag of the input's exact width and height, 16 bits each.
const TRUE_SIZE: u8 = 4;
// Tags 5 to 7, 10 and 11 belong to `RigGeometry`.
/// The tag of each view's width and height, 16 bits each.
const VIEW_SIZES: u8 = 8;
/// The tag that marks half-resolution frame packing. It has no value.
const SQUEEZED: u8 = 9;

/// The rig SEI message, which precedes every IDR picture.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RigSei {
    /// The input index of each view, in coding order.
    pub positions: Vec<u16>,
    /// Whether the stream is frame-alternate: plain H.264 in which the views take turns. The views of a frame are then
    /// consecutive in output order, in input order, and the picture order count rises by 2 from each to the next.
    pub alternate_frames: bool,
    /// The columns and rows of a camera array.
    pub grid: Option<(u16, u16)>,
    /// The exact size of the inputs, since 4:2:0 cropping cannot express an odd width or height.
    pub true_size: Option<Size>,
    /// Each view's own size in input order, or empty. A smaller view fills the top left of its coded picture.
    pub view_sizes: Vec<Size>,
    /// Whether the two eyes packed into each picture are at half width or half height.
    pub squeezed: bool,
}

impl RigSei {
    /// Whether a frame-alternate stream outputs its views in coding order. An array of more than 16 views is too large
    /// to reorder.
    pub fn is_shown_in_coding_order(&self) -> bool {
        self.alternate_frames && self.grid.is_some() && self.positions.len() > 16
    }

    /// The size of the view whose input index is `position`, in a stream whose pictures have the size `full_size`.
    pub fn size_of(&self, position: usize, full_size: Size) -> Size {
        self.view_sizes.get(position).copied().filter(|&own| own.covering(full_size) == full_size).unwrap_or(full_size)
    }

    /// Parses the message. Returns `None` for any other SEI message.
    pub fn parse(message: &SeiMessage) -> Option<Result<Self, SyntaxError>> {
        Some(Fields::parse(message)?.and_then(Self::from_fields))
    }

    fn from_fields(fields: Fields) -> Result<Self, SyntaxError> {
        let mut rig = Self::default();
        for (tag, value) in fields.0 {
            let numbers = numbers(&value);
            match (tag, &numbers[..]) {
                (POSITIONS, _) => rig.positions = numbers,
                (ALTERNATE_FRAMES, _) => rig.alternate_frames = true,
                (GRID, &[columns, rows]) => rig.grid = Some((columns, rows)),
                (TRUE_SIZE, &[width, height]) => rig.true_size = Some(size([width, height])),
                (VIEW_SIZES, sides) => rig.view_sizes = sides.as_chunks().0.iter().copied().map(size).collect(),
                (SQUEEZED, _) => rig.squeezed = true,
                (GRID | TRUE_SIZE, _) => return Err(MALFORMED),
                _ => {}
            }
        }
        let mut sorted = rig.positions.clone();
        sorted.sort_unstable();
        let is_permutation = sorted.iter().enumerate().all(|(index, &position)| index == usize::from(position));
        let are_sizes_valid =
            [0, sorted.len()].contains(&rig.view_sizes.len()) && rig.view_sizes.iter().all(|size| size.area() > 0);
        if is_permutation && are_sizes_valid && (1..=ViewId::COUNT).contains(&sorted.len()) {
            Ok(rig)
        } else {
            Err(MALFORMED)
        }
    }

    #[cfg(test)]
    pub fn write(&self) -> SeiMessage {
        self.write_with(&RigGeometry::default())
    }

    /// Writes the message, including the fields of `geometry`.
    pub fn write_with(&self, geometry: &RigGeometry) -> SeiMessage {
        let mut fields = Fields(Vec::new());
        fields.push(POSITIONS, &self.positions);
        if self.alternate_frames {
            fields.push(ALTERNATE_FRAMES, &[]);
        }
        if let Some((columns, rows)) = self.grid {
            fields.push(GRID, &[columns, rows]);
        }
        if let Some(size) = self.true_size {
            fields.push(TRUE_SIZE, &sides(size));
        }
        geometry.write(&mut fields);
        if !self.view_sizes.is_empty() {
            fields.push(VIEW_SIZES, &Vec::from_iter(self.view_sizes.iter().copied().flat_map(sides)));
        }
        if self.squeezed {
            fields.push(SQUEEZED, &[]);
        }
        fields.write()
    }
}

fn size([width, height]: [u16; 2]) -> Size {
    Size::new(width.into(), height.into())
}

fn sides(size: Size) -> [u16; 2] {
    [size.width as u16, size.height as u16]
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &[u8] = b"\x9f\x41\xc7\x2e\x5b\xd3\x4e\x86polyview\x01\
        \x01\0\0\0\x06\0\0\0\x02\0\x01\x02\0\0\0\0\x03\0\0\0\x04\0\x03\0\x01\x04\0\0\0\x04\x02\xb7\x02\x2b";

    fn parse(payload: &[u8]) -> Option<Result<RigSei, SyntaxError>> {
        RigSei::parse(&SeiMessage { payload_type: 5, payload: payload.to_vec() })
    }

    #[test]
    fn version_1_keeps_its_bytes_and_tolerates_new_tags() {
        let true_size = Some(Size::new(695, 555));
        let rig = RigSei {
            positions: vec![0, 2, 1],
            alternate_frames: true,
            grid: Some((3, 1)),
            true_size,
            ..RigSei::default()
        };
        assert_eq!(rig.write().payload, VERSION_1);
        assert_eq!(parse(&[VERSION_1, b"\xc8\0\0\0\x03new"].concat()), Some(Ok(rig)));
    }

    #[test]
    fn view_sizes_must_be_one_per_view_and_non_empty() {
        let through_message = |view_sizes: &[Size]| {
            let rig =
                RigSei { positions: vec![0, 1], view_sizes: view_sizes.into(), squeezed: true, ..RigSei::default() };
            parse(&rig.write().payload) == Some(Ok(rig))
        };
        assert!(through_message(&[Size::new(1080, 1920), Size::new(1088, 1919)]));
        assert!(!through_message(&[Size::new(16, 16)]) && !through_message(&[Size::new(16, 16), Size::new(0, 16)]));
    }

    #[test]
    fn damaged_newer_and_foreign_messages_are_distinguished() {
        let changed = |index: usize| {
            let mut payload = VERSION_1.to_vec();
            payload[index] += 1;
            parse(&payload)
        };
        assert_eq!(changed(0), None);
        assert!(matches!(changed(16), Some(Err(SyntaxError::Unsupported(_)))));
        assert!(matches!(changed(23), Some(Err(SyntaxError::Invalid(_)))));
        assert!(matches!(parse(&VERSION_1[..VERSION_1.len() - 1]), Some(Err(SyntaxError::Invalid(_)))));
    }
}
