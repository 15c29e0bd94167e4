//! Pictures that might stand in for a lost one (thesis 5.3.3), and the motion and disparity that they are made with.

use std::cell::OnceCell;

use super::field::{Field, Planes, combined, corners, displaced, mix};
use super::matching::{Patch, correspondence, global_disparity, refined, sad, search, tight, whole_samples};
use super::surroundings::{Depth, Neighbour, Surroundings};
use crate::cpu::Cpu;
use crate::decoder::store::StoredPicture;
use crate::geometry::{Transfer, dot};
use crate::h264::macroblock::Block;
use crate::picture::{Mv, Picture, Size};

/// For each block, its vectors into the temporal neighbours.
pub type Motion = Field<[Mv; 2]>;

/// A picture made by motion compensation.
pub struct Compensated {
    pub picture: Picture,
    /// What each temporal neighbour shows along that motion.
    pub sources: Vec<Picture>,
}

/// A neighbouring view.
pub struct Side<'a> {
    neighbour: &'a Neighbour,
    now: Planes<'a>,
    /// At the instants of the scene's temporal neighbours; possibly empty.
    temporal: Vec<Planes<'a>>,
    global: OnceCell<Mv>,
}

/// A neighbouring view as the lost one would see it.
pub struct Warped<'a> {
    side: &'a Side<'a>,
    disparity: Field<Mv>,
    pub picture: Picture,
}

/// The surroundings of a lost picture, finished.
pub struct Scene<'a> {
    pub cpu: Cpu,
    pub size: Size,
    temporal: Vec<(Planes<'a>, &'a StoredPicture, i32)>,
    sides: Vec<Side<'a>>,
    depth: Option<&'a Depth>,
    synthesised: Option<Planes<'a>>,
    is_draft: bool,
    /// The span of one instant.
    instant: u32,
}

fn scaled(mv: Mv, numerator: i32, denominator: i32) -> Mv {
    let scale = |part: i16| {
        let twice = 2 * i32::from(part) * numerator / denominator;
        ((twice + twice.signum()) / 2).clamp(-8192, 8191) as i16
    };
    Mv::new(scale(mv.x), scale(mv.y))
}

impl Warped<'_> {
    /// Whether it was itself predicted from a stand-in for the lost picture.
    pub fn is_draft(&self) -> bool {
        self.side.neighbour.is_draft
    }
}

impl<'a> Scene<'a> {
    pub fn new(cpu: Cpu, size_in_mbs: Size, around: &'a Surroundings, synthesised: Option<&'a StoredPicture>) -> Self {
        let finished = |picture: &'a StoredPicture| {
            let is_whole = picture.size_in_mbs == size_in_mbs && picture.progress.wait(size_in_mbs.height);
            is_whole.then(|| picture.planes.each_ref().map(|plane| plane.finished()))
        };
        let temporal = around.temporal.iter().map(|own| Some((finished(&own.picture)?, &*own.picture, own.span)));
        let temporal: Vec<_> = temporal.collect::<Option<_>>().unwrap_or_default();
        let side = |neighbour: &'a Neighbour| {
            let others = neighbour.temporal.iter().take(temporal.len()).map(|picture| finished(picture));
            let temporal = others.collect::<Option<_>>().unwrap_or_default();
            Some(Side { neighbour, now: finished(&neighbour.picture)?, temporal, global: OnceCell::new() })
        };
        let sides = around.neighbours.iter().filter_map(side).collect();
        let size = Size::new(16 * size_in_mbs.width, 16 * size_in_mbs.height);
        Self {
            cpu,
            size,
            temporal,
            sides,
            depth: around.depth.as_ref(),
            synthesised: synthesised.and_then(finished),
            is_draft: around.is_draft,
            instant: around.instant,
        }
    }

    pub fn has_depth(&self) -> bool {
        self.depth.is_some()
    }

    pub fn has_time(&self) -> bool {
        !self.temporal.is_empty()
    }

    /// Which temporal neighbour is nearer.
    fn nearest(&self) -> Option<usize> {
        (0..self.temporal.len()).min_by_key(|&index| self.temporal[index].2.abs())
    }

    /// The nearest frame of the view; failing that the nearest view, or grey.
    pub fn copy(&self) -> Picture {
        let planes = self.nearest().map(|index| &self.temporal[index].0).or(self.sides.first().map(|side| &side.now));
        planes.map_or_else(|| Picture::new(self.size), |planes| self.whole(planes))
    }

    fn whole(&self, planes: &Planes<'_>) -> Picture {
        displaced(self.cpu, planes, &Field::from_fn(self.size, 16, |_, _| Mv::ZERO))
    }

    /// VSC.
    pub fn synthesised(&self) -> Option<Picture> {
        self.synthesised.as_ref().map(|planes| self.whole(planes))
    }

    /// The motion that `picture` was coded with at a sample, scaled to our temporal neighbours. Its spans count `pace`
    /// for each unit of ours.
    fn coded_motion(&self, picture: &StoredPicture, pace: i32, x: isize, y: isize) -> Option<[Mv; 2]> {
        let inside = |at: isize, side: usize| at.clamp(0, side as isize - 1) as usize;
        let (x, y) = (inside(x, self.size.width), inside(y, self.size.height));
        let mb = picture.rows.get(y / 16)?.get()?.get(x / 16)?;
        let spans = picture.slice_spans.get()?.get(mb.slice as usize)?;
        let coded = [0, 1].map(|list| {
            let (index, mv) = mb.motion.get(list, Block::new(x as u8 / 4 % 4, y as u8 / 4 % 4, 1, 1));
            spans[list].get(usize::try_from(index).ok()?).filter(|&&span| span != 0).map(|&span| (mv, span))
        });
        let towards = |index: usize| {
            let wanted = self.temporal.get(index).or(self.temporal.first())?.2 * pace;
            let (mv, span) = coded.into_iter().flatten().min_by_key(|(_, span)| span.abs_diff(wanted))?;
            Some(if span == wanted { mv } else { scaled(mv, wanted, span) })
        };
        Some([towards(0)?, towards(1)?])
    }

    /// For each 8x8 block, the motion of `picture` at `shift` from it. Blocks without any repeat the one before.
    fn borrowed_motion(&self, picture: &StoredPicture, pace: i32, shift: impl Fn(isize, isize) -> Mv) -> Motion {
        let mut last = [Mv::ZERO; 2];
        Field::from_fn(self.size, 8, |x, y| {
            let (x, y) = (x as isize + 4, y as isize + 4);
            let (Mv { x: dx, y: dy }, before) = (shift(x, y), if x < 8 { [Mv::ZERO; 2] } else { last });
            last = self.coded_motion(picture, pace, x + isize::from(dx / 4), y + isize::from(dy / 4)).unwrap_or(before);
            last
        })
    }

    /// The motion of DMS.
    pub fn depth_motion(&self) -> Option<Motion> {
        let depth = self.depth.filter(|_| self.has_time())?;
        Some(self.borrowed_motion(&depth.picture, depth.pace, |_, _| Mv::ZERO))
    }

    fn global_disparity(&self, side: &Side<'_>) -> Mv {
        *side.global.get_or_init(|| match self.nearest().filter(|_| !side.temporal.is_empty()) {
            Some(index) => global_disparity(&self.temporal[index].0[0], &side.temporal[index][0]),
            None => Mv::ZERO,
        })
    }

    /// The motion of IMVS, from each side.
    pub fn shared_motions(&self) -> impl Iterator<Item = Motion> {
        self.sides.iter().filter(|_| self.has_time()).map(|side| {
            let shift = self.global_disparity(side);
            self.borrowed_motion(&side.neighbour.picture, 1, |_, _| shift)
        })
    }

    /// The motion of IMVS with each block's own disparity in place of the global one.
    pub fn shared_motion(&self, view: &Warped<'_>) -> Motion {
        self.borrowed_motion(&view.side.neighbour.picture, 1, |x, y| view.disparity.at(x, y))
    }

    /// The weight, of 64, of the second temporal neighbour.
    fn later_weight(&self) -> u8 {
        match self.temporal[..] {
            [(_, _, past), (_, _, future)] => (64 * past / (past - future)) as u8,
            _ => 0,
        }
    }

    fn compensate_from<'p>(&self, planes: impl Iterator<Item = &'p Planes<'p>>, motion: &Motion) -> Compensated {
        let source = |(index, planes)| displaced(self.cpu, planes, &motion.map(|both: [Mv; 2]| both[index]));
        let (sources, weight): (Vec<Picture>, _) = (planes.enumerate().map(source).collect(), self.later_weight());
        let mixed = |picture, later| combined(self.cpu, picture, later, move |a, b| mix(a, b, weight));
        Compensated { picture: sources[1..].iter().fold(sources[0].clone(), mixed), sources }
    }

    /// There must be a temporal neighbour.
    pub fn compensate(&self, motion: &Motion) -> Compensated {
        self.compensate_from(self.temporal.iter().map(|(planes, ..)| planes), motion)
    }

    /// The neighbouring views, as far as depth or the frames around tell their disparity.
    pub fn warped(&self) -> Vec<Warped<'_>> {
        let warp = |side| {
            let &Side { neighbour, ref now, ref temporal, .. } = side;
            let disparity = match (self.depth.zip(neighbour.transfer), self.nearest()) {
                (Some((depth, transfer)), _) => self.projected(depth, &transfer),
                (None, Some(index)) if !temporal.is_empty() => {
                    let (own, other) = (&self.temporal[index].0[0], &temporal[index][0]);
                    correspondence(own, other, self.global_disparity(side))
                }
                _ => return None,
            };
            Some(Warped { side, picture: displaced(self.cpu, now, &disparity), disparity })
        };
        self.sides.iter().filter_map(warp).collect()
    }

    /// Each 4x4 block's disparity, by equations 2.5 and 2.6.
    fn projected(&self, Depth { map, range, .. }: &Depth, transfer: &Transfer) -> Field<Mv> {
        let homographies: Vec<_> = (0..=255).map(|sample| transfer.homography(range.depth(sample))).collect();
        let exact = Field::from_fn(self.size, 4, |x, y| {
            let sample = map.row((y + 2).min(map.size().height - 1))[(x + 2).min(map.size().width - 1)];
            let centre = [x as f64 + 1.5, y as f64 + 1.5, 1.0];
            let there = homographies[usize::from(sample)].map(|row| dot(row, centre));
            let quarters = |axis: usize| {
                let exact = 4.0 * (there[axis] / there[2] - centre[axis]);
                (exact + 0.5f64.copysign(exact)) as i16
            };
            Mv::new(quarters(0), quarters(1))
        });
        // Blocks that nearly agree share a vector, and are then interpolated together.
        Field::from_fn(self.size, 4, |x, y| {
            let [own, corner] = [!0, !7].map(|mask| exact.at((x & mask) as isize, (y & mask) as isize));
            if (own - corner).length() <= 3 { corner } else { own }
        })
    }

    /// The steady motion of each macroblock along which the temporal neighbours agree, with each other and with what
    /// happens in `view`. `hints` are tried first.
    pub fn estimated_motion(&self, view: Option<&Warped<'_>>, hints: &[Motion]) -> Motion {
        let (cpu, spans) = (self.cpu, [0, self.temporal.len() - 1].map(|index| self.temporal[index].2));
        // The longer vector is the one that is searched, so that the other is no coarser.
        let far = usize::from(spans[1].abs() > spans[0].abs());
        let both = move |mv: Mv| spans.map(|span| if span == spans[far] { mv } else { scaled(mv, span, spans[far]) });
        let (near, view) = (self.nearest().unwrap_or(0), view.filter(|view| !view.side.temporal.is_empty()));
        let carried = |x: isize, y: isize| {
            self.temporal.iter().filter_map(move |(_, picture, _)| self.coded_motion(picture, 1, x, y))
        };
        if view.is_none() && self.temporal.len() < 2 {
            return self.borrowed_motion(self.temporal[0].1, 1, |_, _| Mv::ZERO);
        }
        let patches = |x: usize, y: usize| {
            let own =
                (self.temporal.len() > 1).then(|| [0, 1].map(|index| Patch { luma: &self.temporal[index].0[0], x, y }));
            let seen = view.map(|Warped { side, disparity, .. }| {
                let shift = whole_samples(disparity.at(x as isize + 8, y as isize + 8));
                (Patch { luma: &side.now[0], x, y }.near(shift), Patch { luma: &side.temporal[near][0], x, y }, shift)
            });
            (own, seen)
        };
        let mut found = search(self.size, |x, y| {
            let (middle, centre, (own, seen)) = (x as isize + 8, y as isize + 8, patches(x, y));
            let guesses = hints.iter().map(move |hint| hint.at(middle, centre)).chain(carried(middle, centre));
            let cost = move |mv: Mv| {
                let pair = both(mv);
                // The other view shows this very instant, so it counts double.
                let in_time = own.map_or(0, |[past, future]| sad(past.near(pair[0]), future.near(pair[1])));
                in_time + seen.map_or(0, |(now, then, shift)| sad(now, then.near(shift + pair[near]))) * 2
            };
            (guesses.map(move |pair| pair[far]).chain([Mv::ZERO]), cost)
        });
        for ((x, y), mv) in corners(self.size, 16).zip(&mut found.values).filter(|_| !self.is_draft) {
            *mv = match patches(x, y) {
                (Some(own), None) => refined(*mv, |mv| {
                    let [past, future] = [0, 1].map(|index| own[index].exactly(cpu, both(mv)[index]));
                    sad(tight(&past), tight(&future))
                }),
                (_, Some((now, then, shift))) => {
                    refined(*mv, |mv| sad(now, tight(&then.exactly(cpu, shift + both(mv)[near]))))
                }
                _ => *mv,
            };
        }
        found.map(both)
    }

    /// How many instants away the nearest temporal neighbour is.
    pub fn distance(&self) -> u32 {
        self.nearest().map_or(0, |index| self.temporal[index].2.unsigned_abs().div_ceil(self.instant))
    }

    /// `own`, which was made with `motion`, plus what that motion fails to predict in `view`.
    pub fn corrected(&self, own: &Picture, motion: &Motion, view: &Warped<'_>) -> Option<Picture> {
        view.side.temporal.first()?;
        let there = Field::from_fn(self.size, view.disparity.side.min(motion.side), |x, y| {
            motion.at(x as isize, y as isize).map(|mv| mv + view.disparity.at(x as isize, y as isize))
        });
        let predicted = self.compensate_from(view.side.temporal.iter(), &there).picture;
        let signed = |sample: u8| i16::from(sample);
        let error = combined(self.cpu, predicted, &view.picture, |predicted, seen| {
            signed(seen).wrapping_sub(signed(predicted)).clamp(-128, 127) as u8
        });
        Some(combined(self.cpu, error, own, |error, own| own.saturating_add_signed(error as i8)))
    }
}
