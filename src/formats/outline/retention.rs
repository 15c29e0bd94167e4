//! Which pictures are references and for how long. The encoder writes its slice headers by these rules, and the decoder
//! rebuilds those of lost pictures by them.

use super::{GroupRules, Unit};
use crate::h264::references::{Current, ViewReferences};
use crate::h264::syntax::{Marking, Sps};

/// One view at one instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PictureId {
    /// The instant, counted from the start of the clip.
    pub instant: u64,
    /// The view's place in coding order.
    pub view: usize,
}

/// What decides how long a picture stays a reference.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Retention {
    /// What shapes the groups.
    pub groups: GroupRules,
    /// Whether key pictures forget all that is no longer needed, so that B pictures have less to forget.
    pub keys_forget: bool,
    /// How many views, from the first coded, predict through time. The others only predict across views.
    pub temporal_views: usize,
    /// For each view of alternate frames, the last that predicts from it or is shown before it; both in coding order. Empty for MVC.
    pub last_users: Vec<usize>,
}

impl Retention {
    /// Whether any picture that is coded after `view` of `unit` predicts from `picture` through its own buffer.
    pub fn is_needed_after(&self, picture: PictureId, unit: &Unit, view: usize) -> bool {
        let in_time =
            unit.keep.contains(&picture.instant) || picture.view > view && unit.predicts_from(picture.instant);
        let has_user = self.last_users.get(picture.view).is_some_and(|&user| user > view);
        in_time && picture.view < self.temporal_views || picture.instant == unit.instant && has_user
    }

    /// Whether `picture` must still be marked as a reference after `view` of `unit`.
    pub fn is_marked_after(&self, picture: PictureId, unit: &Unit, view: usize) -> bool {
        unit.pinned.contains(&picture.instant) || self.is_needed_after(picture, unit, view)
    }

    /// Whether `view` of `unit` is a reference picture. IDR pictures must be.
    pub fn is_reference(&self, unit: &Unit, view: usize) -> bool {
        let is_idr = unit.idr && (view == 0 || self.last_users.is_empty());
        is_idr || self.is_marked_after(PictureId { instant: unit.instant, view }, unit, view)
    }

    /// The marking of `current`, which is `view` of `unit` and has been started in `buffer`. The sliding window costs
    /// no bits, so commands are sent only where it does not serve.
    pub fn marking(
        &self,
        buffer: &ViewReferences<PictureId>,
        sps: &Sps,
        current: &Current,
        (unit, view): (&Unit, usize),
    ) -> Marking {
        let stays = |picture: &PictureId| self.is_marked_after(*picture, unit, view);
        let is_full = buffer.pictures().count() >= sps.max_num_ref_frames.into();
        let drops_wrongly = is_full && buffer.pictures().next().is_some_and(stays);
        let leaves_too_much = self.keys_forget && unit.level == 0 && !buffer.pictures().skip(is_full.into()).all(stays);
        let needs_commands = self.is_reference(unit, view) && (drops_wrongly || leaves_too_much);
        let operations = needs_commands.then(|| buffer.forgetting(current, |picture| !stays(picture)));
        Marking { operations, ..Marking::default() }
    }
}
