//! What the look-ahead hands on: each picture with its references, and each macroblock's cost against them.

use std::sync::Arc;
use std::time::Duration;

use super::loops::Detour;
use crate::encoder::frame::Source;
use crate::encoder::structure::{PictureId, Unit};
use crate::kernels::{Disparities, Match};
use crate::picture::{Mv, Plane};

/// Where a reference lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// Earlier in the same view.
    Past,
    /// Later in the same view.
    Future,
    /// In another view.
    Across,
    /// In this view, as synthesised from others.
    Synthesised,
}

/// One reference of a picture.
pub struct Link {
    /// Which picture.
    pub id: PictureId,
    /// Where it lies.
    pub side: Side,
    /// Its source.
    pub source: Arc<Source>,
    /// Each macroblock's match in it, with the cost at half size.
    pub field: Vec<Match>,
    /// Each sample's disparity into it, if a method asks for that.
    pub disparity: Option<Arc<Disparities>>,
    /// The other way to the same picture, if a method asks for that and there is one.
    pub detour: Option<Detour>,
}

impl Link {
    /// Each macroblock's vector.
    pub fn vectors(&self) -> Vec<Mv> {
        self.field.iter().map(|found| found.mv).collect()
    }
}

/// What the look-ahead knows of one picture.
pub struct Analysis {
    /// Which picture.
    pub id: PictureId,
    /// Its samples.
    pub source: Arc<Source>,
    /// Its references.
    pub links: Vec<Link>,
    /// The two links that are likeliest to be used together.
    pub pair: Option<[usize; 2]>,
    /// Each macroblock's cost with both of those.
    pub pair_costs: Vec<u32>,
    /// Each macroblock's cost with intra prediction.
    pub intra_costs: Vec<u32>,
    /// How much finer than the rate control's base each macroblock deserves to be quantised, as a change of QP.
    /// Empty until rate control has run.
    pub qp_offsets: Vec<f32>,
    /// Whether its window is so hard to predict that the kernel which makes proposals must hurry.
    pub is_rough: bool,
    /// The mean depth of each 8x8 block, if a method asks for that.
    pub depth_means: Option<Plane>,
    /// What copying each macroblock from the synthesised view would cost, in bits; empty without one.
    pub synthesis_costs: Vec<f32>,
    /// Samples compared.
    pub compared: u64,
    /// The time spent on this picture alone since the look-ahead.
    pub work: Duration,
}

impl Analysis {
    /// The links into other views.
    pub fn links_across(&self) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(|link| link.side == Side::Across)
    }

    /// Takes away the links into other `views`, and the pair if it has one of them.
    pub fn drop_views(&mut self, views: &[usize]) {
        let pair = self.pair.map(|pair| pair.map(|link| self.links[link].id));
        self.links.retain(|link| !views.contains(&link.id.view));
        let place = |id| self.links.iter().position(|link| link.id == id);
        self.pair = pair.and_then(|[first, second]| Some([place(first)?, place(second)?]));
        if self.pair.is_none() {
            self.pair_costs = Vec::new();
        }
    }

    /// Whether `link` lies beyond another one in time, on the same side.
    #[inline]
    pub fn is_behind_another(&self, link: usize) -> bool {
        let side = self.links[link].side;
        matches!(side, Side::Past | Side::Future) && link > 0 && self.links[link - 1].side == side
    }

    /// The link that predicts macroblock `index` best, and its cost.
    #[inline]
    pub fn best_link(&self, index: usize) -> Option<(usize, u32)> {
        self.best_link_among(self.links.len(), index)
    }

    /// The same among the first `count` links.
    #[inline]
    pub fn best_link_among(&self, count: usize, index: usize) -> Option<(usize, u32)> {
        self.links[..count].iter().map(|link| link.field[index].distortion).enumerate().min_by_key(|&(_, cost)| cost)
    }
}

/// An instant that is ready to be planned.
pub struct AnalysedUnit {
    /// Its place in time.
    pub unit: Unit,
    /// Its views in coding order.
    pub pictures: Vec<Analysis>,
}
