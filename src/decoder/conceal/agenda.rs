//! The access units that outlines have announced and that have not come yet.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::decoder::stream::Announcement;
use crate::decoder::views::Views;
use crate::h264::outline::{Outline, Retention};

/// A picture, by its instant since the IDR picture and its view's place in coding order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Name {
    pub instant: i64,
    pub view: usize,
}

/// An announced instant.
#[derive(Default)]
struct Step {
    instant: i64,
    /// The instants that it predicts from.
    sources: Vec<i64>,
    /// Those that later ones predict from.
    kept: Vec<i64>,
}

/// An announced access unit.
#[derive(Clone)]
pub struct Entry {
    step: Arc<Step>,
    /// The view of an alternate frame; 0 otherwise.
    turn: usize,
}

impl Entry {
    /// Its picture with this VOIdx.
    pub fn name(&self, view_order: usize) -> Name {
        Name { instant: self.step.instant, view: self.turn + view_order }
    }

    pub fn is_idr(&self) -> bool {
        self.name(0) == Name::default()
    }
}

/// What is announced of one coded video sequence.
pub struct Agenda {
    pub announcement: Announcement,
    retention: Retention,
    /// The latest key instants, latest first.
    keys: Vec<i64>,
    /// In decoding order.
    pub entries: VecDeque<Entry>,
}

impl Agenda {
    /// Starts with the IDR picture.
    pub fn new(announcement: Announcement, retention: Retention) -> Self {
        let mut agenda = Self { announcement, retention, keys: vec![0], entries: VecDeque::new() };
        agenda.add(Step { kept: vec![0], ..Step::default() });
        agenda
    }

    pub fn views(&self) -> &Arc<Views> {
        &self.announcement.views
    }

    pub fn extend(&mut self, outline: &Outline) {
        if self.keys[0] != i64::from(outline.start) {
            self.keys = vec![outline.start.into()];
        }
        for key in outline.key_instants() {
            let mut steps = vec![Step { instant: key, sources: self.keys.clone(), kept: Vec::new() }];
            let mut spans = vec![(self.keys.clone(), vec![key])];
            while let Some((past, future)) = spans.pop() {
                let instant = (past[0] + future[0]) / 2;
                if instant > past[0] {
                    let sides = [&past, &future].map(|side| side.iter().take(self.retention.b_references));
                    let sources = sides.into_iter().flatten().copied().collect();
                    steps.push(Step { instant, sources, kept: Vec::new() });
                    spans.push(([&[instant], &past[..]].concat(), future.clone()));
                    spans.push((past, [&[instant], &future[..]].concat()));
                }
            }
            self.keys.insert(0, key);
            self.keys.truncate(self.retention.key_references);
            let mut steps = VecDeque::from(steps);
            while let Some(step) = steps.pop_front() {
                let kept = steps.iter().flat_map(|later| &later.sources).chain(&self.keys).copied().collect();
                self.add(Step { kept, ..step });
            }
        }
    }

    fn add(&mut self, step: Step) {
        let (step, turns) = (Arc::new(step), if self.views().alternate() { self.views().count() } else { 1 });
        self.entries.extend((0..turns).map(|turn| Entry { step: Arc::clone(&step), turn }));
    }

    /// The picture order count of `entry`.
    pub fn poc(&self, entry: &Entry) -> i64 {
        self.views().poc(entry.step.instant, entry.turn)
    }

    /// Whether anything after the picture of `entry` with `view_order` predicts from `picture` in the same buffer.
    pub fn is_needed_after(&self, picture: Name, entry: &Entry, view_order: usize) -> bool {
        let (Name { instant, view }, Step { sources, kept, .. }) = (entry.name(view_order), &*entry.step);
        let in_time = kept.contains(&picture.instant) || picture.view > view && sources.contains(&picture.instant);
        let has_user = self.retention.last_users.get(picture.view).is_some_and(|&user| user > view);
        in_time && picture.view < self.retention.temporal_views || picture.instant == instant && has_user
    }

    pub fn is_reference(&self, entry: &Entry, view_order: usize) -> bool {
        entry.is_idr() || self.is_needed_after(entry.name(view_order), entry, view_order)
    }
}
