//! The order of a group's instants and what each predicts from, which is the same in every view.

/// What shapes the groups of a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GroupRules {
    /// Earlier key pictures that a key picture predicts from.
    pub key_references: usize,
    /// Pictures on each side that a B picture predicts from.
    pub b_references: usize,
    /// The most instants that are coded before one and shown after it. A decoder shows each this many frames late.
    pub delay: usize,
    /// The frames of a view that a decoder holds, if there is no room to spare; more than `delay`.
    ///
    /// Only a reference picture can free a frame by command, and only references are bounded by the sliding window.
    /// So every picture is then a reference until it has been shown, and references beyond the nearest on each side
    /// are given up as far as they do not fit.
    pub capacity: Option<usize>,
}

/// One instant's place in the hierarchy.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Unit {
    /// Counted from the start of the clip.
    pub instant: u64,
    /// Whether it starts a new sequence.
    pub idr: bool,
    /// 0 for key pictures, and one more for each division of the group.
    pub level: u8,
    /// The earlier instants that it predicts from, nearest first.
    pub past: Vec<u64>,
    /// The later ones, nearest first.
    pub future: Vec<u64>,
    /// The instants, possibly this one too, that later units predict from.
    pub keep: Vec<u64>,
    /// With a [`GroupRules::capacity`], the instants that stay references in any case: this one, and those not shown.
    pub pinned: Vec<u64>,
}

impl Unit {
    /// Whether it predicts from `instant`.
    pub fn predicts_from(&self, instant: u64) -> bool {
        self.past.contains(&instant) || self.future.contains(&instant)
    }
}

/// The middle of the span between two coded instants, if any lies between them.
pub fn midpoint(start: u64, end: u64) -> Option<u64> {
    (end - start > 1).then_some(start.midpoint(end))
}

/// Lays out groups one after another.
pub struct Timeline {
    rules: GroupRules,
    /// The latest key instants, latest first.
    keys: Vec<u64>,
    /// With a capacity, the instants that a decoder holds, earliest first.
    held: Vec<u64>,
}

impl Timeline {
    /// A timeline that has yet to [`restart`](Self::restart).
    pub fn new(rules: GroupRules) -> Self {
        Self { rules, keys: Vec::new(), held: Vec::new() }
    }

    /// The last key instant.
    pub fn end(&self) -> u64 {
        self.keys[0]
    }

    /// An IDR picture at `instant`.
    pub fn restart(&mut self, instant: u64) -> Unit {
        (self.keys, self.held) = (vec![instant], vec![instant]);
        Unit { instant, idr: true, keep: vec![instant], ..Unit::default() }
    }

    /// The next `length` instants in coding order: the last as a key picture, then the others by repeated division.
    pub fn group(&mut self, length: usize) -> Vec<Unit> {
        let past = self.keys.clone();
        let key = past[0] + length as u64;
        self.keys.insert(0, key);
        self.keys.truncate(self.rules.key_references);
        let mut units = vec![Unit { instant: key, past: past.clone(), ..Unit::default() }];
        self.divide(&past, &[key], 1, &mut units);
        if let Some(capacity) = self.rules.capacity {
            self.confine(capacity, &mut units);
        }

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

    /// Appends the instants between `past[0]` and `future[0]`, depth first. A span is halved, unless as many instants
    /// wait to be shown as the delay allows; then it is coded from left to right. So a group of 16 with a delay of 3
    /// goes 16 8 4 1 2 3 6 5 7 12 10 9 11 14 13 15, which is plain halving in all but three places.
    fn divide(&self, past: &[u64], future: &[u64], level: u8, units: &mut Vec<Unit>) {
        let Some(middle) = midpoint(past[0], future[0]) else { return };
        let may_wait = future.len() < self.rules.delay;
        let instant = if may_wait { middle } else { past[0] + 1 };
        let nearest = |instants: &[u64]| instants[..instants.len().min(self.rules.b_references)].to_vec();
        units.push(Unit { instant, level, past: nearest(past), future: nearest(future), ..Unit::default() });
        self.divide(past, &[&[instant], future].concat(), level + 1, units);
        // The pictures of a run are about equally important, so they do not sink a level each.
        let is_in_run = !may_wait && middle > instant;
        self.divide(&[&[instant], past].concat(), future, level + u8::from(!is_in_run), units);
    }

    /// Plays `units` through a buffer of `capacity` frames, and takes from them the references that it cannot hold.
    fn confine(&mut self, capacity: usize, units: &mut [Unit]) {
        for index in 0..units.len() {
            let (unit, later) = units[index..].split_first_mut().expect("the index is in range");
            unit.past.retain(|instant| self.held.contains(instant));
            self.held.push(unit.instant);
            self.held.sort_unstable();
            let shown = self.held.len().saturating_sub(self.rules.delay);
            unit.pinned = [&self.held[shown..], &[unit.instant]].concat();
            if self.held.len() > capacity {
                let worth = |&place: &usize| {
                    let instant = self.held[place];
                    let is_indispensable = instant == unit.instant || later.iter().any(|unit| unit.past[0] == instant);
                    let is_wanted = later.iter().any(|unit| unit.predicts_from(instant));
                    (is_indispensable, self.keys.contains(&instant), is_wanted)
                };
                let least = (0..shown).min_by_key(worth).expect("the capacity exceeds the delay");
                self.held.remove(least);
            }
        }
        self.keys.retain(|key| self.held.contains(key));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_is_halved_depth_first_and_keeps_only_what_is_needed() {
        let mut timeline = Timeline::new(GroupRules { key_references: 1, b_references: 1, delay: 2, capacity: None });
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

    #[test]
    fn sixteen_frames_fit_a_delay_of_three() {
        let mut timeline =
            Timeline::new(GroupRules { key_references: 2, b_references: 1, delay: 3, capacity: Some(4) });
        timeline.restart(0);
        let order: Vec<u64> = timeline.group(16).iter().map(|unit| unit.instant).collect();
        assert_eq!(order, [16, 8, 4, 1, 2, 3, 6, 5, 7, 12, 10, 9, 11, 14, 13, 15]);
        assert_eq!(timeline.group(1)[0].past, [16], "the older key picture had no room");
        assert_eq!(timeline.group(1)[0].past, [17, 16]);
    }

    #[test]
    fn no_run_of_groups_exceeds_the_delay_or_the_capacity() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let delay = random.usize(1..=5);
            let capacity = delay + random.usize(1..=3);
            let [key_references, b_references] = [random.usize(1..=3), random.usize(1..=2)];
            let mut timeline =
                Timeline::new(GroupRules { key_references, b_references, delay, capacity: Some(capacity) });
            let (mut coded, mut marked) = (vec![timeline.restart(0).instant], vec![0]);
            for unit in (0..8).flat_map(|_| timeline.group(random.usize(1..=32))) {
                assert!(coded.iter().filter(|&&instant| instant > unit.instant).count() <= delay);
                assert!(!unit.past.is_empty() && unit.past.iter().chain(&unit.future).all(|at| marked.contains(at)));
                coded.push(unit.instant);
                marked.push(unit.instant);
                marked.retain(|instant| unit.keep.contains(instant) || unit.pinned.contains(instant));
                let mut unshown = coded.iter().filter(|&&instant| instant as usize + delay >= coded.len());
                assert!(marked.len() <= capacity && unshown.all(|instant| marked.contains(instant)), "{unit:?}");
            }
        }
    }
}
