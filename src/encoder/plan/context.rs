//! What planners may look at.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::encoder::config::Effort;
use crate::encoder::frame::{Decisions, Reconstruction};
use crate::encoder::lookahead::{Analysis, Link, Side};
use crate::encoder::structure::{PictureId, Structure};
use crate::geometry::Calibration;
use crate::picture::{Mv, Size};

/// The calibrations that methods go by.
pub struct Cameras {
    /// As the stream carries them, by the views' places in coding order.
    pub calibrations: Vec<Option<Calibration>>,
    /// Whether they are tested against the pictures. Depth maps are too flat to tell.
    pub are_tested: bool,
    /// Whether the user has been warned that they do not fit.
    pub are_doubted: AtomicBool,
}

/// A picture that is to be planned, and its surroundings.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    /// Who predicts whom.
    pub structure: &'a Structure,
    /// How hard to try.
    pub effort: &'a Effort,
    /// The size of the picture.
    pub macroblocks: Size,
    /// Where the views stand.
    pub cameras: &'a Cameras,
    /// The picture.
    pub picture: &'a Analysis,
    /// The first view that it predicts from, at the same instant.
    pub neighbour: Option<&'a Analysis>,
    /// The QP that its offsets are relative to.
    pub base_qp: f32,
    /// The pictures that are scheduled and still in use.
    pub scheduled: &'a HashMap<PictureId, Arc<Reconstruction>>,
}

impl<'a> Context<'a> {
    /// The decisions of a picture, once it is coded. This blocks, and so is not for the pool's threads.
    pub(super) fn coded(&self, id: PictureId) -> Option<&'a Decisions> {
        self.scheduled.get(&id).map(|picture| picture.decisions())
    }

    /// The links on one side, with their indices.
    pub(super) fn links(&self, side: Side) -> impl DoubleEndedIterator<Item = (usize, &'a Link)> + use<'a> {
        self.picture.links.iter().enumerate().filter(move |(_, link)| link.side == side)
    }

    /// The macroblock that holds the middle of macroblock `index` displaced by `mv`, or the nearest there is.
    #[inline]
    pub(super) fn displaced(&self, index: usize, mv: Mv) -> usize {
        self.displaced_from((index % self.macroblocks.width, index / self.macroblocks.width), mv)
    }

    /// The same for the macroblock in column `x` and row `y`.
    #[inline]
    pub(super) fn displaced_from(&self, (x, y): (usize, usize), mv: Mv) -> usize {
        let size = self.macroblocks;
        let along = |place: usize, part: i16, count: usize| {
            place.saturating_add_signed((isize::from(part) + 32) >> 6).min(count - 1)
        };
        along(y, mv.y, size.height) * size.width + along(x, mv.x, size.width)
    }
}
