//! The GOP structure message: polyview's SEI that announces the next pictures, so that a decoder knows exactly which it
//! has lost.
//!
//! It is user_data_unregistered( ) under [`UUID`], and holds LEB128 numbers: the version, `start`, a mask of the
//! anchors, two masks of split ranks and, at the start of a sequence, the [`MarkingRules`]. The coding order and reference marking that
//! follow from those are part of the format.

mod marking;
mod planner;
mod ranks;

pub use marking::{MarkingRules, PictureId};
pub use planner::{GopFrame, GopPlanner, MiniGopRules};
pub use ranks::SplitRanks;

use crate::h264::syntax::{SeiMessage, UserData};

const UUID: [u8; 16] = *b"\x3a\xd8\x61\xb4\x0c\x97\x4f\xa5polyview";
const VERSION: u64 = 3;
/// The last version without split ranks. It is written whenever there are none, since it is shorter.
const VERSION_WITHOUT_RANKS: u64 = 2;
/// The most frames that one message covers, not counting an IDR picture.
const MAX_SPAN: u32 = 32;
/// The reorder delay at which even the longest mini-GOP is a full B-pyramid, as all are in version 1.
const FULL_PYRAMID_DELAY: u64 = MAX_SPAN.ilog2() as u64;

/// A GOP structure message: the mini-GOPs of one look-ahead window.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GopStructureMessage {
    /// The frame number of the anchor before the first mini-GOP, counted from the IDR picture.
    pub start: u32,
    /// The number of frames that the mask has room for.
    pub span: u32,
    /// The mask of anchors: bit n is set if a mini-GOP ends n + 1 frames after `start`.
    pub anchor_mask: u32,
    /// The masks of the [`SplitRanks`] of the frames after `start`.
    pub rank_masks: [u32; 2],
    /// The reference marking rules. They are present if `start` is 0, in which case the IDR picture is announced too.
    pub marking_rules: Option<MarkingRules>,
}

impl GopStructureMessage {
    pub fn write(&self) -> SeiMessage {
        let has_ranks = !self.ranks().is_empty();
        let version = if has_ranks { VERSION } else { VERSION_WITHOUT_RANKS };
        let mut numbers = vec![version, self.start.into(), u64::from(self.anchor_mask) | 1 << self.span];
        numbers.extend(self.rank_masks.map(u64::from).into_iter().filter(|_| has_ranks));
        if let Some(MarkingRules { mini_gop, anchors_unmark, temporal_views, last_users }) = &self.marking_rules {
            let MiniGopRules { anchor_references, b_references, reorder_delay, dpb_frames } = *mini_gop;
            let rules =
                [anchor_references, b_references, reorder_delay, dpb_frames.unwrap_or(0), usize::from(*anchors_unmark)];
            numbers.extend(rules.iter().chain([temporal_views]).chain(last_users).map(|&number| number as u64));
        }
        let mut data = Vec::new();
        for mut number in numbers {
            while number > 127 {
                data.push(number as u8 | 128);
                number >>= 7;
            }
            data.push(number as u8);
        }
        UserData { uuid: UUID, data }.write()
    }

    /// Parses the message. Returns `None` for another SEI message, a damaged one or a later version, since decoding can
    /// do without it.
    pub fn parse(message: &SeiMessage) -> Option<Self> {
        let user = UserData::parse(message).filter(|user| user.uuid == UUID)?;
        let number = |bytes: &[u8]| bytes.iter().rfold(0, |number, &byte| number << 7 | u64::from(byte & 127));
        let numbers: Vec<u64> = user.data.split_inclusive(|&byte| byte < 128).map(number).collect();
        let &[version @ 1..=VERSION, start, mask, ref rest @ ..] = &numbers[..] else { return None };
        let span = mask.checked_ilog2().filter(|&span| span <= MAX_SPAN)?;
        let (rank_masks, rest) = if version == VERSION { rest.split_first_chunk()? } else { (&[0; 2], rest) };
        let rank_masks = [rank_masks[0].try_into().ok()?, rank_masks[1].try_into().ok()?];
        let marking_rules = match (start, version) {
            (1.., _) => None,
            (0, 1) => Some(parse_marking_rules(&[rest.get(..2)?, &[FULL_PYRAMID_DELAY, 0, 0], &rest[2..]].concat())?),
            (0, _) => Some(parse_marking_rules(rest)?),
        };
        Some(Self {
            start: start.try_into().ok()?,
            span,
            anchor_mask: (mask ^ 1 << span) as u32,
            rank_masks,
            marking_rules,
        })
    }

    /// The split ranks of the announced frames.
    pub fn ranks(&self) -> SplitRanks {
        SplitRanks { start: self.start.into(), masks: self.rank_masks }
    }

    /// The frame numbers of the announced anchors, in ascending order.
    pub fn anchor_frames(&self) -> impl Iterator<Item = u64> {
        (0..self.span)
            .filter(|bit| self.anchor_mask >> bit & 1 != 0)
            .map(|bit| u64::from(self.start) + u64::from(bit) + 1)
    }
}

fn parse_marking_rules(numbers: &[u64]) -> Option<MarkingRules> {
    let &[
        anchors @ 1..=16,
        sides @ 1..=16,
        reorder_delay @ ..=FULL_PYRAMID_DELAY,
        dpb_frames @ ..=16,
        unmark @ ..=1,
        views,
        ref users @ ..,
    ] = numbers
    else {
        return None;
    };
    let [anchor_references, b_references, reorder_delay, dpb_frames] =
        [anchors, sides, reorder_delay, dpb_frames].map(|number| number as usize);
    (dpb_frames == 0 || dpb_frames > reorder_delay && reorder_delay > 0).then(|| MarkingRules {
        mini_gop: MiniGopRules {
            anchor_references,
            b_references,
            reorder_delay,
            dpb_frames: (dpb_frames > 0).then_some(dpb_frames),
        },
        anchors_unmark: unmark == 1,
        temporal_views: views as usize,
        last_users: users.iter().map(|&view| view as usize).collect(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn example(reorder_delay: usize, dpb_frames: Option<usize>) -> GopStructureMessage {
        let mini_gop = MiniGopRules { anchor_references: 2, b_references: 1, reorder_delay, dpb_frames };
        let marking_rules = MarkingRules { mini_gop, anchors_unmark: false, temporal_views: 2, last_users: vec![1, 0] };
        GopStructureMessage {
            start: 0,
            span: 16,
            anchor_mask: 0x8008,
            rank_masks: [0; 2],
            marking_rules: Some(marking_rules),
        }
    }

    #[test]
    fn version_1_is_read_as_a_full_b_pyramid() {
        let message = UserData { uuid: UUID, data: b"\x01\0\x88\x80\x06\x02\x01\x02\x01\0".into() }.write();
        assert_eq!(GopStructureMessage::parse(&message), Some(example(5, None)));
    }

    #[test]
    fn version_2_keeps_its_bytes() {
        let structure = example(3, Some(4));
        let mut message = structure.write();
        assert_eq!(&message.payload[..16], b"\x3a\xd8\x61\xb4\x0c\x97\x4f\xa5polyview");
        assert_eq!(&message.payload[16..], b"\x02\0\x88\x80\x06\x02\x01\x03\x04\0\x02\x01\0");
        assert_eq!(structure.anchor_frames().collect::<Vec<_>>(), [4, 16]);
        assert_eq!(GopStructureMessage::parse(&message), Some(structure));
        message.payload[16] = 4;
        assert_eq!(GopStructureMessage::parse(&message), None);
    }

    #[test]
    fn version_3_keeps_its_bytes_and_its_coding_order() {
        let structure = GopStructureMessage { anchor_mask: 0x1000, rank_masks: [0x114, 0x10], ..example(3, None) };
        let message = structure.write();
        assert_eq!(&message.payload[16..], b"\x03\0\x80\xa0\x04\x94\x02\x10\x02\x01\x03\0\0\x02\x01\0");
        assert_eq!(GopStructureMessage::parse(&message).as_ref(), Some(&structure));
        let mut planner = GopPlanner::new(structure.marking_rules.as_ref().unwrap().mini_gop);
        planner.restart(0);
        let order = Vec::from_iter(planner.next_mini_gop(13, &structure.ranks()).iter().map(|frame| frame.frame));
        assert_eq!(order, [13, 5, 3, 1, 2, 4, 9, 7, 6, 8, 11, 10, 12]);
    }
}
