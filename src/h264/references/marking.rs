//! Decoded reference picture marking (8.2.5).

use super::{Current, Reference, Role, ViewReferences};
use crate::h264::syntax::{Marking, Mmco};

impl<P> ViewReferences<P> {
    /// Applies the picture's marking commands and keeps it, if it is a reference picture.
    ///
    /// Commands that name no picture are ignored: a stream may be entered after the pictures that they mean.
    pub fn finish_picture(&mut self, current: &Current, marking: &Marking, picture: P) {
        if !current.is_reference {
            return;
        }
        let role = if marking.long_term_reference { Role::LongTerm { index: 0 } } else { current.role_at(0) };
        let mut frame = Reference { picture: Some(picture), poc: current.poc, role };
        self.previous_frame_num = Some(current.frame_num);
        for &operation in marking.operations.iter().flatten() {
            match operation {
                Mmco::ForgetShortTerm { difference } => self.forget(current.role_at(difference)),
                Mmco::ForgetLongTerm { index } => self.forget(Role::LongTerm { index }),
                Mmco::MakeLongTerm { difference, index } => {
                    self.forget(Role::LongTerm { index });
                    if let Some(old) = self.frames.iter_mut().find(|old| old.role == current.role_at(difference)) {
                        old.role = Role::LongTerm { index };
                    }
                }
                Mmco::LimitLongTerm { count } => {
                    self.frames.retain(|old| !matches!(old.role, Role::LongTerm { index } if index >= count));
                }
                Mmco::ForgetAll => {
                    self.frames.clear();
                    (frame.poc, frame.role, self.previous_frame_num) = (0, Role::ShortTerm { frame_num: 0 }, Some(0));
                }
                Mmco::CurrentLongTerm { index } => frame.role = Role::LongTerm { index },
            }
        }
        self.store(current, frame);
    }

    /// The commands that make the current picture forget the short-term pictures for which `unwanted` holds.
    pub fn forgetting(&self, current: &Current, unwanted: impl Fn(&P) -> bool) -> Vec<Mmco> {
        let command = |frame: &Reference<Option<P>>| match (frame.role, &frame.picture) {
            (Role::ShortTerm { frame_num }, Some(picture)) if unwanted(picture) => {
                Some(Mmco::ForgetShortTerm { difference: current.age(frame_num) })
            }
            _ => None,
        };
        self.frames.iter().filter_map(command).collect()
    }

    fn forget(&mut self, role: Role) {
        self.frames.retain(|frame| frame.role != role);
    }

    /// Makes room by the sliding window (8.2.5.3), which also bounds a stream whose commands leave too little.
    pub(super) fn store(&mut self, current: &Current, frame: Reference<Option<P>>) {
        self.forget(frame.role);
        while self.frames.len() >= current.max_num_ref_frames {
            let oldest = self.frames.iter().position(|frame| matches!(frame.role, Role::ShortTerm { .. }));
            self.frames.remove(oldest.unwrap_or(0));
        }
        self.frames.push(frame);
    }
}
