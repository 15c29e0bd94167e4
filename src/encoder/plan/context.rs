//! The inputs of the planners.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::encoder::config::{Effort, WarningSink};
use crate::encoder::frame::{Decisions, Reconstruction};
use crate::encoder::lookahead::{AnalysedReference, Analysis, ReferenceKind};
use crate::encoder::structure::{PictureId, Structure};
use crate::geometry::Calibration;
use crate::picture::Size;

/// The camera calibrations that depth-guided methods use.
pub struct Cameras {
    /// The calibration of each view as the stream carries it, in coding order.
    pub calibrations: Vec<Option<Calibration>>,
    /// Whether the calibrations are checked against the pictures. Depth maps are too flat for that check.
    pub are_validated: bool,
    /// Whether the user has been warned that the calibrations do not fit the pictures.
    pub has_warned: AtomicBool,
    /// The destination of that warning.
    pub warnings: WarningSink,
}

/// A picture that is to be planned, with everything that its planners may read.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    /// The prediction structure.
    pub structure: &'a Structure,
    /// The analysis parameters.
    pub effort: &'a Effort,
    /// The picture size, in macroblocks.
    pub macroblocks: Size,
    /// The camera calibrations.
    pub cameras: &'a Cameras,
    /// The picture's look-ahead analysis.
    pub picture: &'a Analysis,
    /// The analyses of all views of the same frame, in coding order.
    pub frame: &'a [Analysis],
    /// The analysis of the picture's first inter-view reference.
    pub neighbour: Option<&'a Analysis>,
    /// The base QP, to which the picture's QP offsets are added.
    pub base_qp: f32,
    /// The pictures that are scheduled and still in use.
    pub scheduled: &'a HashMap<PictureId, Arc<Reconstruction>>,
}

impl<'a> Context<'a> {
    /// The mode decisions of picture `id`. This blocks until it is coded, so the pool's threads must not call it.
    pub(super) fn coded(&self, id: PictureId) -> Option<&'a Decisions> {
        self.scheduled.get(&id).map(|picture| picture.decisions())
    }

    /// The picture's references of one `kind`, with their indices.
    pub(super) fn references(
        &self,
        kind: ReferenceKind,
    ) -> impl DoubleEndedIterator<Item = (usize, &'a AnalysedReference)> + use<'a> {
        self.picture.references.iter().enumerate().filter(move |(_, reference)| reference.kind == kind)
    }
}
