//! The access units that GOP structure messages have announced and that have not arrived yet.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::decoder::stream::SequenceStart;
use crate::decoder::views::Views;
use crate::formats::gop_structure::{GopFrame, GopPlanner, GopStructureMessage, MarkingRules, PictureId};

/// The number of contradicting slice headers in one look-ahead window at which the decoder stops trusting the GOP
/// structure message. The message can be damaged just as a slice header can.
const MAX_CONTRADICTIONS: u8 = 3;

/// An announced access unit.
#[derive(Clone)]
pub struct ExpectedAccessUnit {
    /// The frame's place in the GOP structure, with frames counted from the IDR picture.
    pub gop_frame: Arc<GopFrame>,
    /// In a frame-alternate stream, the access unit's view in coding order; otherwise 0.
    alternate_view: usize,
}

impl ExpectedAccessUnit {
    /// Identifies the access unit's picture whose view order index (VOIdx) is `view_order`.
    pub fn picture(&self, view_order: usize) -> PictureId {
        PictureId { frame: self.gop_frame.frame, view: self.alternate_view + view_order }
    }

    pub fn is_idr(&self) -> bool {
        self.gop_frame.idr && self.alternate_view == 0
    }
}

/// The queue of announced access units of one coded video sequence.
pub struct ExpectedAccessUnits {
    pub sequence_start: SequenceStart,
    pub marking_rules: MarkingRules,
    gop_planner: GopPlanner,
    /// The access units that are still to arrive, in decoding order.
    pub entries: VecDeque<ExpectedAccessUnit>,
    /// Counts down with each contradicting slice header. At 0 the GOP structure messages are taken to be wrong or
    /// incomplete.
    trust: u8,
}

impl ExpectedAccessUnits {
    /// Creates a queue that holds only the IDR picture.
    pub fn new(sequence_start: SequenceStart, marking_rules: MarkingRules) -> Self {
        let mut gop_planner = GopPlanner::new(marking_rules.mini_gop);
        let idr = gop_planner.restart(0);
        let mut expected =
            Self { sequence_start, marking_rules, gop_planner, entries: VecDeque::new(), trust: MAX_CONTRADICTIONS };
        expected.add(idr);
        expected
    }

    pub fn views(&self) -> &Arc<Views> {
        &self.sequence_start.views
    }

    /// Appends the mini-GOPs that a GOP structure message announces.
    pub fn extend(&mut self, message: &GopStructureMessage) {
        // After a lost message, only the last anchor is known.
        if self.gop_planner.end() != u64::from(message.start) {
            self.gop_planner.restart(message.start.into());
            self.trust = 0;
        } else if self.is_trusted() {
            self.trust = MAX_CONTRADICTIONS;
        }
        for anchor in message.anchor_frames() {
            let length = (anchor - self.gop_planner.end()) as usize;
            self.gop_planner
                .next_mini_gop(length, &message.ranks())
                .into_iter()
                .for_each(|gop_frame| self.add(gop_frame));
        }
    }

    /// Whether every picture since the IDR picture has been announced, so that the coming headers are known exactly.
    pub fn is_trusted(&self) -> bool {
        self.trust > 0
    }

    /// Discards the queue, because a picture has arrived that is not in it.
    pub fn reset(&mut self) {
        self.entries.clear();
        self.trust = 0;
    }

    /// Records that a slice header contradicts the GOP structure messages, and returns whether they are still trusted.
    pub fn overrules_header(&mut self) -> bool {
        self.trust = self.trust.saturating_sub(1);
        self.is_trusted()
    }

    fn add(&mut self, gop_frame: GopFrame) {
        let (gop_frame, access_units) =
            (Arc::new(gop_frame), if self.views().is_frame_alternate() { self.views().count() } else { 1 });
        self.entries.extend(
            (0..access_units)
                .map(|alternate_view| ExpectedAccessUnit { gop_frame: Arc::clone(&gop_frame), alternate_view }),
        );
    }

    /// The picture order count of `entry`.
    pub fn poc(&self, entry: &ExpectedAccessUnit) -> i64 {
        self.views().poc(entry.gop_frame.frame as i64, entry.alternate_view)
    }

    pub fn is_reference(&self, entry: &ExpectedAccessUnit, view_order: usize) -> bool {
        entry.is_idr() || self.marking_rules.is_reference(&entry.gop_frame, entry.picture(view_order).view)
    }
}
