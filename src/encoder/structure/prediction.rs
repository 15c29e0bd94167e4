//! The prediction structure: inter-view references, hierarchical-B mini-GOPs, and the DPB size that they require.

use super::views::{ColumnPrediction, ViewOrder};
use crate::encoder::config::{Effort, EncoderSettings, GridOrder, Method, bluray};
use crate::formats::gop_structure::{GopFrame, GopPlanner, MarkingRules, MiniGopRules, PictureId, SplitRanks};

/// The longest mini-GOP, in frames, that adaptive B-frame placement chooses.
const MAX_ADAPTIVE_MINI_GOP: usize = 16;
/// The largest DPB of a single-view stream, in frames.
const MAX_DPB_FRAMES: usize = 16;
/// The largest reorder delay, in frames, that players and muxers handle. tsMuxer's timestamps go wrong beyond it.
const MAX_PLAYER_REORDER_DELAY: usize = 3;

/// The prediction structure of a whole stream.
#[derive(Clone, Debug)]
pub struct Structure {
    /// The views in coding order, with their inter-view references.
    pub views: ViewOrder,
    /// Whether the views are interleaved as the frames of one single-view sequence, and so share one DPB.
    pub alternate_frames: bool,
    /// Whether alternate frames are output in coding order, because the array is too large for a decoder to reorder.
    shown_in_coding_order: bool,
    /// The longest mini-GOP, in frames.
    pub gop: usize,
    /// The most frames from one IDR picture to the next.
    pub keyint: usize,
    /// Whether the look-ahead may choose shorter mini-GOPs to suit the content.
    pub adaptive: bool,
    /// Whether list 1 must start with a picture of the same view: edge264 derives `colZeroFlag` wrongly otherwise.
    pub own_view_heads_list_1: bool,
    /// Whether an anchor may be bi-predicted from an earlier picture and another view.
    pub bi_predicted_anchors: bool,
    /// Whether B-frames use inter-view prediction, as anchors do.
    inter_view_in_b_frames: bool,
    /// The rules for temporal references and for how long they are kept.
    pub marking_rules: MarkingRules,
    /// Warnings for the user about settings that were reduced to fit the DPB.
    pub warnings: Vec<String>,
}

/// The conformance model by which the size of the decoded picture buffer is counted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DpbModel {
    /// Each picture is output at a signalled time (C.2).
    OutputTiming,
    /// Pictures only have to be output in the right order (C.4).
    OutputOrder,
}

/// The room that a prediction structure requires in the decoded picture buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DpbRequirement {
    /// The most pictures marked as references at once: in each MVC view, or in all alternate frames together.
    pub references: usize,
    /// The most access units that precede another in decoding order and follow it in output order.
    pub reordered: usize,
    /// The DPB size, in pictures, of a decoder of the base view.
    pub base_frames: usize,
    /// The DPB size, in pictures, of a decoder of all views.
    pub all_frames: usize,
}

impl Structure {
    /// The structure that `settings` ask for, reduced until `fits` accepts it or it cannot be reduced further.
    pub fn new(settings: &EncoderSettings, effort: &Effort, fits: impl Fn(&Self) -> bool) -> Self {
        let wanted = Self::wanted(settings, effort);
        let mut fitting = wanted.clone();
        while !fits(&fitting)
            && let Some(smaller) = fitting.reduced()
        {
            fitting = smaller;
        }
        let gop = fitting.gop;
        let temporal_views = fitting.marking_rules.temporal_views;
        let reason = "to fit the decoder's reference buffer";
        let warnings = [
            (gop < wanted.gop).then(|| format!("mini-GOPs are shortened from {} to {gop} frames {reason}", wanted.gop)),
            (temporal_views < wanted.marking_rules.temporal_views)
                .then(|| format!("only {temporal_views} views use temporal prediction {reason}")),
        ];
        fitting.warnings = warnings.into_iter().flatten().collect();
        fitting
    }

    fn wanted(settings: &EncoderSettings, effort: &Effort) -> Self {
        let alternate_frames = settings.has_alternate_frames();
        let large_array = alternate_frames && settings.grid.is_some() && settings.views > MAX_DPB_FRAMES;
        let column_prediction = if large_array { ColumnPrediction::CentreOnly } else { ColumnPrediction::AllViews };
        let views = match (settings.grid, settings.tuning.grid_order.unwrap_or(GridOrder::Hierarchical)) {
            (None, _) => {
                settings.camera_order.as_deref().map_or_else(|| ViewOrder::line(settings.views), ViewOrder::along)
            }
            (Some((columns, rows)), GridOrder::CentreOut) => ViewOrder::centre_out(columns, rows),
            (Some((columns, rows)), GridOrder::Hierarchical) => {
                ViewOrder::hierarchical(columns, rows, column_prediction)
            }
        };
        let views = if effort.uses(Method::InterView) { views } else { views.separate() };
        let longest = if settings.bluray { bluray::MAX_MINI_GOP } else { MAX_ADAPTIVE_MINI_GOP };
        let gop = settings.gop.unwrap_or(longest).min(settings.keyint.max(2) - 1);
        let for_players = settings.is_for_players();
        let reorder_delay = (gop.ilog2() as usize).min(if for_players { MAX_PLAYER_REORDER_DELAY } else { usize::MAX });
        // On a disc only the middle B-frame may be a reference. The DPB then has no room for a second anchor.
        let (anchor_references, b_references) =
            if settings.bluray { (1, 1) } else { (effort.anchor_references, effort.b_references) };
        // An alternate frame also stays a reference until the views that are shown before it are coded, because
        // non-reference pictures must come in output order (7.4.1.2.2).
        let last_dependent = |view: usize| {
            let overtakes = |&later: &usize| !large_array && views[later].position < views[view].position;
            (view + 1..views.len()).rfind(overtakes).unwrap_or(0).max(views[view].last_dependent)
        };
        let marking_rules = MarkingRules {
            mini_gop: MiniGopRules { anchor_references, b_references, reorder_delay, dpb_frames: None },
            // A player that skips B-frames would miss their reference marking commands.
            anchors_unmark: settings.bluray,
            temporal_views: if settings.keyint == 1 { 0 } else { settings.views },
            last_users: (0..views.len()).filter(|_| alternate_frames).map(last_dependent).collect(),
        };
        Self {
            views,
            alternate_frames,
            shown_in_coding_order: large_array,
            gop,
            keyint: settings.keyint,
            adaptive: settings.gop.is_none(),
            own_view_heads_list_1: for_players,
            bi_predicted_anchors: !for_players && settings.gop.is_none_or(|_| gop > 1),
            inter_view_in_b_frames: !settings.bluray,
            marking_rules,
            warnings: Vec::new(),
        }
    }

    /// The next smaller structure, which gives up what saves the fewest bits. Returns `None` if there is none.
    fn reduced(&self) -> Option<Self> {
        let mut smaller = self.clone();
        let rules = &mut smaller.marking_rules.mini_gop;
        let temporal_views = &mut smaller.marking_rules.temporal_views;
        let can_cap_dpb = !self.alternate_frames && rules.reorder_delay > 0;
        match *rules {
            MiniGopRules { dpb_frames: None, .. } if can_cap_dpb => {
                rules.dpb_frames =
                    Some(self.dpb_requirement(DpbModel::OutputOrder).references.max(rules.reorder_delay + 1))
            }
            MiniGopRules { dpb_frames: Some(frames), reorder_delay, .. } if frames > reorder_delay + 1 => {
                rules.dpb_frames = Some(frames - 1)
            }
            MiniGopRules { dpb_frames: None, b_references: 2.., .. } => rules.b_references -= 1,
            MiniGopRules { dpb_frames: None, anchor_references: 2.., .. } => rules.anchor_references -= 1,
            // A mini-GOP may be twice as long as a full B-pyramid allows before its runs of B-frames cost many bits.
            MiniGopRules { reorder_delay: reorder_delay @ 2.., .. }
                if can_cap_dpb && self.gop <= 1 << reorder_delay =>
            {
                rules.reorder_delay = reorder_delay - 1;
                rules.dpb_frames = rules.dpb_frames.map(|_| reorder_delay);
            }
            _ if self.gop > 1 => {
                smaller.gop = self.gop.next_power_of_two() / 2;
                rules.reorder_delay = rules.reorder_delay.min(smaller.gop.ilog2() as usize);
                rules.dpb_frames.take_if(|_| rules.reorder_delay == 0);
            }
            _ if self.alternate_frames && *temporal_views > 0 => {
                *temporal_views = (*temporal_views - 1).min(MAX_DPB_FRAMES)
            }
            _ => return None,
        }
        Some(smaller)
    }

    /// The index of `view` in the output order of one time step's alternate frames.
    pub fn slot(&self, view: usize) -> usize {
        if self.shown_in_coding_order { view } else { self.views[view].position }
    }

    /// The length of a look-ahead window, in frames: as many whole mini-GOPs as fit the longest adaptive one, and at
    /// least one.
    pub fn window_length(&self) -> usize {
        (MAX_ADAPTIVE_MINI_GOP / self.gop).max(1) * self.gop
    }

    /// Whether the frames between the anchors `start` and `end` may be one B-pyramid with these `ranks`.
    pub fn allows_pyramid(&self, ranks: &SplitRanks, start: u64, end: u64) -> bool {
        let MiniGopRules { b_references, reorder_delay, dpb_frames, .. } = self.marking_rules.mini_gop;
        // A pyramid that is deeper than the delay has left-to-right runs. The DPB is sized for pyramids without ranks,
        // so it has room for those runs only if they have some too, or if references are fitted to it.
        let has_runs = self.gop >= 2 << reorder_delay && !self.alternate_frames;
        let has_room = dpb_frames.is_some() || has_runs && b_references == 1;
        // A run ignores ranks, which costs more than a longer mini-GOP saves.
        let keeps_ranks = || ranks.depth(start, end, 1) < reorder_delay;
        ranks.is_empty() || ranks.depth(start, end, 0) <= reorder_delay || has_room && keeps_ranks()
    }

    /// A GOP planner for the start of a stream.
    pub fn gop_planner(&self) -> GopPlanner {
        GopPlanner::new(self.marking_rules.mini_gop)
    }

    /// The references of `view` in `gop_frame`: past, future and inter-view.
    pub fn references(&self, gop_frame: &GopFrame, view: usize) -> [Vec<PictureId>; 3] {
        let temporal = |frames: &[u64]| {
            let frames = frames.iter().filter(|_| view < self.marking_rules.temporal_views);
            frames.map(|&frame| PictureId { frame, view }).collect()
        };
        let inter_view = self.views[view].references.iter().filter(|_| self.has_inter_view_prediction(gop_frame));
        let inter_view = inter_view.map(|&view| PictureId { frame: gop_frame.frame, view });
        [temporal(&gop_frame.past), temporal(&gop_frame.future), inter_view.collect()]
    }

    fn has_inter_view_prediction(&self, gop_frame: &GopFrame) -> bool {
        self.inter_view_in_b_frames || gop_frame.level == 0
    }

    /// Whether any picture predicts from `view` of `gop_frame`.
    pub fn is_predicted_from(&self, gop_frame: &GopFrame, view: usize) -> bool {
        self.marking_rules.is_needed_after(PictureId { frame: gop_frame.frame, view }, gop_frame, view)
            || self.views[view].last_dependent > 0 && self.has_inter_view_prediction(gop_frame)
    }

    /// The DPB size that this structure requires under `model`.
    pub fn dpb_requirement(&self, model: DpbModel) -> DpbRequirement {
        let MarkingRules { mini_gop, temporal_views, .. } = self.marking_rules;
        let (views, pictures_per_frame) =
            if self.alternate_frames { (1, self.views.len()) } else { (self.views.len(), 1) };
        if let Some(frames) = mini_gop.dpb_frames {
            let (references, reordered) = (frames, mini_gop.reorder_delay);
            return DpbRequirement { references, reordered, base_frames: frames, all_frames: views * frames };
        }
        let (references, reordered) = self.simulate_dpb();
        // With output timing, `reordered` pictures wait for output at every moment. The latest anchors are among them
        // and are references anyway; the others may need room of their own.
        let anchors = if temporal_views == self.views.len() { pictures_per_frame } else { 0 };
        let waiting = if model == DpbModel::OutputTiming { reordered.saturating_sub(anchors) } else { 0 };
        // A picture that only other views predict from is held until the last of them is decoded (C.2.4.2). Without
        // prefix NAL units, the base view always counts as one.
        let held_for =
            |view: usize| self.views[..view].iter().filter(|other| other.last_dependent >= view).count().max(1);
        let inter_view = (1..views).map(held_for).max().filter(|_| self.gop > 1).unwrap_or(0);
        let base_frames = references + waiting;
        DpbRequirement {
            references,
            reordered,
            base_frames,
            all_frames: views * references + inter_view.max(views * waiting),
        }
    }

    /// Returns the most references held at once and the deepest reordering, by simulating enough mini-GOPs of every
    /// length to meet the worst case.
    fn simulate_dpb(&self) -> (usize, usize) {
        let mut gop_planner = self.gop_planner();
        let mut gop_frames = vec![gop_planner.restart(0)];
        for length in std::iter::repeat_n(self.gop, self.marking_rules.mini_gop.anchor_references).chain(1..=self.gop) {
            gop_frames.extend(gop_planner.next_mini_gop(length, &SplitRanks::default()));
        }
        let views = if self.alternate_frames { self.views.len() } else { 1 };
        let output_order = |picture: &PictureId| (picture.frame, self.slot(picture.view));
        let mut references = 1;
        let mut reordered = 0;
        let mut held = Vec::new();
        let mut coded = Vec::new();
        for gop_frame in &gop_frames {
            coded.retain(|picture: &PictureId| picture.frame + self.gop as u64 > gop_frame.frame);
            for view in 0..views {
                let current = PictureId { frame: gop_frame.frame, view };
                let ahead = coded.iter().filter(|other| output_order(other) > output_order(&current));
                reordered = reordered.max(ahead.clone().count());
                // Pictures that wait for output take room too, though nothing predicts from them any more.
                let waiting = ahead.filter(|other| !held.contains(*other)).count();
                if self.marking_rules.is_reference(gop_frame, view) {
                    held.retain(|&picture| self.marking_rules.is_marked_after(picture, gop_frame, view));
                    held.push(current);
                }
                references = references.max(held.len() + waiting);
                coded.push(current);
            }
            if references > MAX_DPB_FRAMES {
                break;
            }
        }
        (references, reordered)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoder::config::StreamFormat;
    use crate::picture::{Size, VideoFormat};

    fn alternate_frames(views: usize) -> Structure {
        let mut settings = EncoderSettings::new(VideoFormat::new(Size::new(64, 64), Default::default()), views);
        settings.format = StreamFormat::Avc;
        Structure::new(&settings, &Effort::new(&settings), |structure| {
            structure.dpb_requirement(DpbModel::OutputOrder).base_frames <= MAX_DPB_FRAMES
        })
    }

    #[test]
    fn mini_gops_shrink_only_as_far_as_a_dpb_of_16_requires() {
        assert_eq!([2, 3, 4, 5, 8, 15].map(|views| alternate_frames(views).gop), [16, 16, 8, 4, 2, 1]);
        let crowded = alternate_frames(40);
        assert!((13..16).contains(&crowded.marking_rules.temporal_views), "{crowded:?}");
    }
}
