//! Who predicts whom: across views, through time, and what a decoder must hold for that.

mod timeline;
mod views;

pub use timeline::{Timeline, Unit, midpoint};
pub use views::ViewOrder;

use super::preset::Effort;
use super::settings::{EncoderSettings, GridOrder, Method, StreamFormat};

/// The longest group that is chosen from the content.
const LONGEST_ADAPTIVE_GROUP: usize = 16;
/// The most frames that a plain stream's decoder holds.
const MAX_DPB_FRAMES: usize = 16;

/// One view at one instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PictureId {
    /// The instant, counted from the start of the clip.
    pub instant: u64,
    /// The view's place in coding order.
    pub view: usize,
}

/// The prediction structure of a whole stream.
#[derive(Clone, Debug)]
pub struct Structure {
    /// Across views.
    pub views: ViewOrder,
    /// Whether the views are frames of one plain sequence, and so share one buffer of references.
    pub alternate_frames: bool,
    /// Whether such frames come out in coding order, the array being too large for a decoder to sort.
    shown_in_coding_order: bool,
    /// The most instants in a group.
    pub gop: usize,
    /// Whether groups may be shorter where the content suggests it.
    pub adaptive: bool,
    /// Earlier key pictures that a key picture predicts from.
    pub key_references: usize,
    /// Pictures on each side that a B picture predicts from.
    pub b_references: usize,
    /// How many views, from the first coded, predict through time. The others only predict across views.
    pub temporal_views: usize,
    /// What had to be given up of the settings, in words for the user.
    pub concessions: Vec<String>,
}

/// What a structure asks of a decoder's buffer: of each view's for MVC, and of the only one for alternate frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BufferNeed {
    /// Pictures marked as references at once.
    pub references: usize,
    /// Pictures that precede another in decoding order and follow it in output order.
    pub reordered: usize,
}

impl Structure {
    /// The structure that `settings` ask for, cut down until `fits` accepts it or nothing is left to give up.
    pub fn new(settings: &EncoderSettings, effort: &Effort, fits: impl Fn(&Self) -> bool) -> Self {
        let alternate_frames = settings.format == StreamFormat::Avc && settings.views > 1;
        let large_array = alternate_frames && settings.grid.is_some() && settings.views > MAX_DPB_FRAMES;
        // D frames are defined on P pictures, so they bring their own order.
        let usual = if effort.uses(Method::DFrames) { GridOrder::CentreOut } else { GridOrder::Hierarchical };
        let views = match (settings.grid, settings.tuning.grid_order.unwrap_or(usual)) {
            (None, _) => ViewOrder::line(settings.views),
            (Some((columns, rows)), GridOrder::CentreOut) => ViewOrder::centre_out(columns, rows),
            (Some((columns, rows)), GridOrder::Hierarchical) => ViewOrder::hierarchical(columns, rows, large_array),
        };
        let wanted = Self {
            views: if effort.uses(Method::InterView) { views } else { views.separate() },
            alternate_frames,
            shown_in_coding_order: large_array,
            gop: settings.gop.unwrap_or(LONGEST_ADAPTIVE_GROUP).min(settings.keyint.max(2) - 1),
            adaptive: settings.gop.is_none(),
            key_references: effort.key_references,
            b_references: effort.b_references,
            temporal_views: if settings.keyint == 1 { 0 } else { settings.views },
            concessions: Vec::new(),
        };
        let mut fitting = wanted.clone();
        while (fitting.need().references > MAX_DPB_FRAMES || !fits(&fitting))
            && let Some(smaller) = fitting.reduced()
        {
            fitting = smaller;
        }
        let (gop, temporal_views, reason) =
            (fitting.gop, fitting.temporal_views, "to fit the decoder's reference buffer");
        let concessions = [
            (gop < wanted.gop).then(|| format!("groups are shortened from {} to {gop} frames {reason}", wanted.gop)),
            (temporal_views < wanted.temporal_views)
                .then(|| format!("only {temporal_views} views predict through time {reason}")),
        ];
        fitting.concessions = concessions.into_iter().flatten().collect();
        fitting
    }

    /// The next smaller structure, giving up first what is worth least.
    fn reduced(&self) -> Option<Self> {
        let mut smaller = self.clone();
        match self {
            Self { b_references: 2.., .. } => smaller.b_references -= 1,
            Self { key_references: 2.., .. } => smaller.key_references -= 1,
            Self { gop: 2.., .. } => smaller.gop = self.gop.next_power_of_two() / 2,
            Self { temporal_views: 1.., alternate_frames: true, .. } => {
                smaller.temporal_views = (self.temporal_views - 1).min(MAX_DPB_FRAMES)
            }
            _ => return None,
        }
        Some(smaller)
    }

    /// The place of `view` in the output order of an instant's alternate frames.
    pub fn slot(&self, view: usize) -> usize {
        if self.shown_in_coding_order { view } else { self.views[view].position }
    }

    /// The instants that the look-ahead takes together: whole groups, as many as fit the longest adaptive one.
    pub fn window_length(&self) -> usize {
        (LONGEST_ADAPTIVE_GROUP / self.gop).max(1) * self.gop
    }

    /// The start of a stream's timeline.
    pub fn timeline(&self) -> Timeline {
        Timeline::new(self.key_references, self.b_references)
    }

    /// The pictures that `view` predicts from in `unit`: earlier ones, later ones, and those of other views.
    pub fn references(&self, unit: &Unit, view: usize) -> [Vec<PictureId>; 3] {
        let in_time = |instants: &[u64]| {
            instants.iter().filter(|_| view < self.temporal_views).map(|&instant| PictureId { instant, view }).collect()
        };
        let across = self.views[view].references.iter().map(|&view| PictureId { instant: unit.instant, view });
        [in_time(&unit.past), in_time(&unit.future), across.collect()]
    }

    /// Whether any picture that is coded after `view` of `unit` predicts from `picture` through its own buffer.
    pub fn is_needed_after(&self, picture: PictureId, unit: &Unit, view: usize) -> bool {
        let in_time = unit.keep.contains(&picture.instant)
            || (picture.view > view && unit.past.iter().chain(&unit.future).any(|&instant| instant == picture.instant));
        let across =
            self.alternate_frames && picture.instant == unit.instant && self.views[picture.view].last_user > view;
        (in_time && picture.view < self.temporal_views) || across
    }

    /// Whether `view` of `unit` is marked as a reference. IDR pictures must be.
    pub fn is_reference(&self, unit: &Unit, view: usize) -> bool {
        (unit.idr && (view == 0 || !self.alternate_frames))
            || self.is_needed_after(PictureId { instant: unit.instant, view }, unit, view)
    }

    /// Plays through enough groups of every length to meet the worst case.
    pub fn need(&self) -> BufferNeed {
        let mut timeline = self.timeline();
        let mut units = vec![timeline.restart(0)];
        for length in std::iter::repeat_n(self.gop, self.key_references).chain(1..=self.gop) {
            units.extend(timeline.group(length));
        }
        let views = if self.alternate_frames { self.views.len() } else { 1 };
        let output_order = |picture: &PictureId| (picture.instant, self.slot(picture.view));
        let (mut need, mut held, mut coded) = (BufferNeed { references: 1, reordered: 0 }, Vec::new(), Vec::new());
        for unit in &units {
            coded.retain(|picture: &PictureId| picture.instant + self.gop as u64 > unit.instant);
            for view in 0..views {
                let current = PictureId { instant: unit.instant, view };
                let ahead = coded.iter().filter(|other| output_order(other) > output_order(&current));
                need.reordered = need.reordered.max(ahead.clone().count());
                // Pictures that wait for output take room too, though nothing predicts from them any more.
                let waiting = ahead.filter(|other| !held.contains(*other)).count();
                if self.is_reference(unit, view) {
                    held.retain(|&picture| self.is_needed_after(picture, unit, view));
                    held.push(current);
                }
                need.references = need.references.max(held.len() + waiting);
                coded.push(current);
            }
            if need.references > MAX_DPB_FRAMES {
                break;
            }
        }
        need
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::{Size, VideoFormat};

    fn alternate_frames(views: usize) -> Structure {
        let mut settings = EncoderSettings::new(VideoFormat::new(Size::new(64, 64), Default::default()), views);
        settings.format = StreamFormat::Avc;
        Structure::new(&settings, &Effort::new(&settings), |_| true)
    }

    #[test]
    fn groups_shrink_only_as_far_as_sixteen_references_demand() {
        assert_eq!([2, 3, 4, 5, 8, 15].map(|views| alternate_frames(views).gop), [16, 16, 8, 4, 2, 1]);
        let crowded = alternate_frames(40);
        assert!((13..16).contains(&crowded.temporal_views), "{crowded:?}");
    }
}
