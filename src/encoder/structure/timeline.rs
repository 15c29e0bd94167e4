//! Prediction through time, which is the same in every view.

/// One instant's place in the hierarchy.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Unit {
    /// Counted from the start of the clip.
    pub instant: u64,
    /// Whether it starts a new sequence.
    pub idr: bool,
    /// 0 for key pictures, and one more for each halving of the group.
    pub level: u8,
    /// The earlier instants that it predicts from, nearest first.
    pub past: Vec<u64>,
    /// The later ones, nearest first.
    pub future: Vec<u64>,
    /// The instants, possibly this one too, that later units predict from.
    pub keep: Vec<u64>,
}

/// The instant at which the span between two coded ones is divided, if any lies between them.
pub fn midpoint(start: u64, end: u64) -> Option<u64> {
    (end - start > 1).then_some(start.midpoint(end))
}

/// Lays out groups one after another.
pub struct Timeline {
    key_references: usize,
    b_references: usize,
    /// The latest key instants, latest first.
    keys: Vec<u64>,
}

impl Timeline {
    pub(super) fn new(key_references: usize, b_references: usize) -> Self {
        Self { key_references, b_references, keys: Vec::new() }
    }

    /// An IDR picture at `instant`.
    pub fn restart(&mut self, instant: u64) -> Unit {
        self.keys = vec![instant];
        Unit { instant, idr: true, keep: vec![instant], ..Unit::default() }
    }

    /// The next `length` instants in coding order: the last as a key picture, then the others by repeated halving.
    pub fn group(&mut self, length: usize) -> Vec<Unit> {
        let past = self.keys.clone();
        let key = past[0] + length as u64;
        self.keys.insert(0, key);
        self.keys.truncate(self.key_references);
        let mut units = vec![Unit { instant: key, past: past.clone(), ..Unit::default() }];
        self.halve(&past, &[key], 1, &mut units);

        let mut needed = self.keys.clone();
        for unit in units.iter_mut().rev() {
            unit.keep.clone_from(&needed);
            needed.retain(|&instant| instant != unit.instant);
            needed.extend(unit.past.iter().chain(&unit.future));
            needed.sort_unstable();
            needed.dedup();
        }
        units
    }

    fn halve(&self, past: &[u64], future: &[u64], level: u8, units: &mut Vec<Unit>) {
        let Some(instant) = midpoint(past[0], future[0]) else { return };
        let nearest = |instants: &[u64]| instants[..instants.len().min(self.b_references)].to_vec();
        units.push(Unit { instant, level, past: nearest(past), future: nearest(future), ..Unit::default() });
        self.halve(past, &[&[instant], future].concat(), level + 1, units);
        self.halve(&[&[instant], past].concat(), future, level + 1, units);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_is_halved_depth_first_and_keeps_only_what_is_needed() {
        let mut timeline = Timeline::new(1, 1);
        timeline.restart(10);
        let units = timeline
            .group(5)
            .into_iter()
            .map(|unit| (unit.instant, unit.level, [unit.past, unit.future].concat(), unit.keep));
        let expected = [
            (15, 0, vec![10], vec![10, 15]),
            (12, 1, vec![10, 15], vec![10, 12, 15]),
            (11, 2, vec![10, 12], vec![12, 15]),
            (13, 2, vec![12, 15], vec![13, 15]),
            (14, 3, vec![13, 15], vec![15]),
        ];
        assert_eq!(units.collect::<Vec<_>>(), expected);
    }
}
