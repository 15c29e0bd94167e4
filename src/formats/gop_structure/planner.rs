//! The hierarchical B structure of a mini-GOP: the coding order of its frames and the references of each, which are the
//! same in every view.

use super::SplitRanks;

/// The parameters of a stream's mini-GOP structure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MiniGopRules {
    /// The number of earlier anchors that an anchor references.
    pub anchor_references: usize,
    /// The number of pictures on each side that a B picture references.
    pub b_references: usize,
    /// The reorder delay: the most frames that are coded before a frame and displayed after it. A decoder displays each
    /// frame this many frames late.
    pub reorder_delay: usize,
    /// The DPB size in frames per view, if the DPB has no room to spare. It must exceed `reorder_delay`.
    ///
    /// Only a reference picture can free a frame by MMCO, and only references are bounded by the sliding window. With a
    /// limit, every picture is therefore a reference until it has been displayed, and references beyond the nearest
    /// on each side are dropped if they do not fit.
    pub dpb_frames: Option<usize>,
}

/// One frame's position in the hierarchical B structure.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GopFrame {
    /// The frame number, counted from the start of the clip.
    pub frame: u64,
    /// Whether the frame is an IDR picture, which starts a new sequence.
    pub idr: bool,
    /// The level in the B-pyramid: 0 for anchors, and one more for each split of the mini-GOP.
    pub level: u8,
    /// The [split rank](SplitRanks) of a B-frame, and 0 for an anchor.
    pub rank: u8,
    /// The earlier frames that this frame references, nearest first.
    pub past: Vec<u64>,
    /// The later frames that this frame references, nearest first.
    pub future: Vec<u64>,
    /// The frames, possibly including this one, that frames later in coding order reference.
    pub keep: Vec<u64>,
    /// The frames that stay references regardless if [`MiniGopRules::dpb_frames`] is set: this one, and those not yet
    /// displayed.
    pub pinned: Vec<u64>,
}

impl GopFrame {
    /// Whether this frame references frame number `frame`.
    pub fn predicts_from(&self, frame: u64) -> bool {
        self.past.contains(&frame) || self.future.contains(&frame)
    }
}

/// Generates the structure of consecutive mini-GOPs.
pub struct GopPlanner {
    rules: MiniGopRules,
    /// The frame numbers of the latest anchors, latest first.
    anchors: Vec<u64>,
    /// The frames in the decoder's DPB, earliest first. They are tracked only if the DPB size is limited.
    dpb: Vec<u64>,
}

impl GopPlanner {
    /// Creates a planner without frames. Call [`restart`](Self::restart) before anything else.
    pub fn new(rules: MiniGopRules) -> Self {
        Self { rules, anchors: Vec::new(), dpb: Vec::new() }
    }

    /// The frame number of the last anchor.
    pub fn end(&self) -> u64 {
        self.anchors[0]
    }

    /// Starts a new sequence with an IDR picture at frame number `frame`.
    pub fn restart(&mut self, frame: u64) -> GopFrame {
        self.anchors = vec![frame];
        self.dpb = vec![frame];
        GopFrame { frame, idr: true, keep: vec![frame], ..GopFrame::default() }
    }

    /// Returns the next mini-GOP of `length` frames in coding order: the last frame as its anchor, then the B-pyramid.
    pub fn next_mini_gop(&mut self, length: usize, ranks: &SplitRanks) -> Vec<GopFrame> {
        let past = self.anchors.clone();
        let anchor = past[0] + length as u64;
        self.anchors.insert(0, anchor);
        self.anchors.truncate(self.rules.anchor_references);
        let mut gop_frames = vec![GopFrame { frame: anchor, past: past.clone(), ..GopFrame::default() }];
        self.add_b_frames(&past, &[anchor], ranks, 1, &mut gop_frames);
        if let Some(dpb_frames) = self.rules.dpb_frames {
            self.fit_to_dpb(dpb_frames, &mut gop_frames);
        }

        let mut needed = self.anchors.clone();
        for gop_frame in gop_frames.iter_mut().rev() {
            gop_frame.keep.clone_from(&needed);
            needed.retain(|&frame| frame != gop_frame.frame);
            needed.extend(gop_frame.past.iter().chain(&gop_frame.future));
            needed.sort_unstable();
            needed.dedup();
        }
        gop_frames
    }

    /// Appends the B-frames between `past[0]` and `future[0]`, depth first.
    ///
    /// An interval is split where `ranks` say, unless as many frames wait for display as the delay allows; then it is coded
    /// from left to right. A mini-GOP of 16 with a delay of 3 and no ranks is thus coded as 16 8 4 1 2 3 6 5 7 12 10 9 11 14 13 15,
    /// which differs from a full pyramid in three places.
    fn add_b_frames(
        &self,
        past: &[u64],
        future: &[u64],
        ranks: &SplitRanks,
        level: u8,
        gop_frames: &mut Vec<GopFrame>,
    ) {
        let Some(middle) = ranks.split(past[0], future[0]) else { return };
        let may_wait = future.len() < self.rules.reorder_delay;
        let frame = if may_wait { middle } else { past[0] + 1 };
        let nearest = |frames: &[u64]| frames[..frames.len().min(self.rules.b_references)].to_vec();
        gop_frames.push(GopFrame {
            frame,
            level,
            rank: ranks.of(frame),
            past: nearest(past),
            future: nearest(future),
            ..GopFrame::default()
        });
        self.add_b_frames(past, &[&[frame], future].concat(), ranks, level + 1, gop_frames);
        // The pictures of a left-to-right run are about equally important, so they share a level.
        let is_in_run = !may_wait && future[0] - frame > 2;
        self.add_b_frames(&[&[frame], past].concat(), future, ranks, level + u8::from(!is_in_run), gop_frames);
    }

    /// Simulates a DPB of `dpb_frames` frames, and removes from `gop_frames` the references that it cannot hold.
    fn fit_to_dpb(&mut self, dpb_frames: usize, gop_frames: &mut [GopFrame]) {
        for index in 0..gop_frames.len() {
            let (gop_frame, later) = gop_frames[index..].split_first_mut().expect("the index is in range");
            gop_frame.past.retain(|frame| self.dpb.contains(frame));
            self.dpb.push(gop_frame.frame);
            self.dpb.sort_unstable();
            let shown = self.dpb.len().saturating_sub(self.rules.reorder_delay);
            gop_frame.pinned = [&self.dpb[shown..], &[gop_frame.frame]].concat();
            if self.dpb.len() > dpb_frames {
                let priority = |&place: &usize| {
                    let frame = self.dpb[place];
                    let is_indispensable =
                        frame == gop_frame.frame || later.iter().any(|gop_frame| gop_frame.past[0] == frame);
                    let is_wanted = later.iter().any(|gop_frame| gop_frame.predicts_from(frame));
                    (is_indispensable, self.anchors.contains(&frame), is_wanted)
                };
                let least = (0..shown).min_by_key(priority).expect("the DPB size exceeds the reorder delay");
                self.dpb.remove(least);
            }
        }
        self.anchors.retain(|anchor| self.dpb.contains(anchor));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mini_gop_is_split_depth_first_and_keeps_only_needed_references() {
        let mut gop_planner =
            GopPlanner::new(MiniGopRules { anchor_references: 1, b_references: 1, reorder_delay: 2, dpb_frames: None });
        gop_planner.restart(10);
        let gop_frames = gop_planner.next_mini_gop(5, &SplitRanks::default()).into_iter().map(|gop_frame| {
            (gop_frame.frame, gop_frame.level, [gop_frame.past, gop_frame.future].concat(), gop_frame.keep)
        });
        let expected = [
            (15, 0, vec![10], vec![10, 15]),
            (12, 1, vec![10, 15], vec![10, 12, 15]),
            (11, 2, vec![10, 12], vec![12, 15]),
            (13, 2, vec![12, 15], vec![13, 15]),
            (14, 3, vec![13, 15], vec![15]),
        ];
        assert_eq!(gop_frames.collect::<Vec<_>>(), expected);
    }

    #[test]
    fn sixteen_frames_fit_a_delay_of_three() {
        let mut gop_planner = GopPlanner::new(MiniGopRules {
            anchor_references: 2,
            b_references: 1,
            reorder_delay: 3,
            dpb_frames: Some(4),
        });
        gop_planner.restart(0);
        let order: Vec<u64> =
            gop_planner.next_mini_gop(16, &SplitRanks::default()).iter().map(|gop_frame| gop_frame.frame).collect();
        assert_eq!(order, [16, 8, 4, 1, 2, 3, 6, 5, 7, 12, 10, 9, 11, 14, 13, 15]);
        assert_eq!(gop_planner.next_mini_gop(1, &SplitRanks::default())[0].past, [16], "the older anchor had no room");
        assert_eq!(gop_planner.next_mini_gop(1, &SplitRanks::default())[0].past, [17, 16]);
    }

    #[test]
    fn no_run_of_mini_gops_exceeds_the_delay_or_the_dpb_size() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let reorder_delay = random.usize(1..=5);
            let dpb_frames = reorder_delay + random.usize(1..=3);
            let [anchor_references, b_references] = [random.usize(1..=3), random.usize(1..=2)];
            let mut gop_planner = GopPlanner::new(MiniGopRules {
                anchor_references,
                b_references,
                reorder_delay,
                dpb_frames: Some(dpb_frames),
            });
            let (mut coded, mut marked) = (vec![gop_planner.restart(0).frame], vec![0]);
            for gop_frame in (0..8).flat_map(|index| {
                let masks = [random.u32(..), random.u32(..) & random.u32(..)].map(|mask| mask * (index % 2));
                gop_planner.next_mini_gop(random.usize(1..=32), &SplitRanks { start: gop_planner.end(), masks })
            }) {
                assert!(coded.iter().filter(|&&frame| frame > gop_frame.frame).count() <= reorder_delay);
                assert!(
                    !gop_frame.past.is_empty()
                        && gop_frame.past.iter().chain(&gop_frame.future).all(|at| marked.contains(at))
                );
                coded.push(gop_frame.frame);
                marked.push(gop_frame.frame);
                marked.retain(|frame| gop_frame.keep.contains(frame) || gop_frame.pinned.contains(frame));
                let mut unshown = coded.iter().filter(|&&frame| frame as usize + reorder_delay >= coded.len());
                assert!(marked.len() <= dpb_frames && unshown.all(|frame| marked.contains(frame)), "{gop_frame:?}");
            }
        }
    }
}
