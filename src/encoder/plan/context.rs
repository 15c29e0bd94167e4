//! What planners may look at.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::encoder::config::Effort;
use crate::encoder::frame::{Decisions, Reconstruction};
use crate::encoder::lookahead::{Analysis, Link, Side};
use crate::encoder::structure::{PictureId, Structure};
use crate::geometry::Calibration;
use crate::picture::Size;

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
    /// All views of its instant.
    pub instant: &'a [Analysis],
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
}
