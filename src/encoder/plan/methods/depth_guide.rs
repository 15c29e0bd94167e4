//! Disparities projected from a picture's depth map, for `geometric` and `ivms`.

use std::sync::atomic::Ordering;

use crate::encoder::lookahead::{AnalysedReference, ReferenceKind};
use crate::encoder::plan::context::Context;
use crate::geometry::Homographies;
use crate::h264::macroblock::Block;
use crate::picture::{Mv, Plane};

/// A picture's depth and cameras, for the references that they have been found to predict.
pub struct DepthGuide<'a> {
    /// The mean depth of each 8x8 block.
    means: &'a Plane,
    /// For each reference: the homographies into it, if it is an inter-view reference that depth predicts.
    homographies: Vec<Option<Homographies>>,
}

impl<'a> DepthGuide<'a> {
    /// Returns `None` if the picture has no depth, or if warping by it predicts every other view worse than not
    /// warping.
    pub fn new(context: Context<'a>) -> Option<Self> {
        let Context { cameras, structure, picture, .. } = context;
        let own = cameras.calibrations[picture.id.view]?;
        let table = |reference: &AnalysedReference| {
            let other =
                cameras.calibrations[reference.id.view].filter(|_| reference.kind == ReferenceKind::InterView)?;
            Some(Homographies::new(&own.camera, own.depth_range?, &other.camera))
        };
        let mut guide =
            Self { means: picture.depth_means.as_ref()?, homographies: picture.references.iter().map(table).collect() };
        for (reference_index, reference) in context.references(ReferenceKind::InterView) {
            if guide.homographies[reference_index].is_some()
                && cameras.are_validated
                && !guide.helps(context, reference_index)
            {
                guide.homographies[reference_index] = None;
                if !cameras.has_warned.swap(true, Ordering::Relaxed) {
                    let [own, other] = [picture.id, reference.id].map(|id| structure.views[id.view].position);
                    cameras.warnings.add(format_args!(
                        "warping view {own} by its cameras and depth predicts view {other} worse than no warp does, \
                         so the search ignores them"
                    ));
                }
            }
        }
        guide.homographies.iter().any(Option::is_some).then_some(guide)
    }

    /// Whether depth gives disparities into the reference with `reference_index`.
    pub fn covers(&self, reference_index: u16) -> bool {
        self.homographies[usize::from(reference_index)].is_some()
    }

    /// The mean depth of `block` in the macroblock in column `x` and row `y`.
    pub fn mean(&self, (x, y): (usize, usize), block: Block) -> u8 {
        let first = block;
        let last = Block::new(block.x + block.width - 1, block.y + block.height - 1, 1, 1);
        let at = |column: Block, row: Block| {
            u32::from(self.means.row(2 * y + usize::from(row.y / 2))[2 * x + usize::from(column.x / 2)])
        };
        ((at(first, first) + at(first, last) + at(last, first) + at(last, last) + 2) / 4) as u8
    }

    /// The disparity, by its mean depth, of the centre of `block` in the macroblock at `place`, into the reference with
    /// `reference_index`.
    pub fn disparity(&self, reference_index: usize, place: (usize, usize), block: Block) -> Option<Mv> {
        let middle = |macroblock: usize, start: u8, length: u8| {
            (16 * macroblock) as f64 + f64::from(4 * start + 2 * length) - 0.5
        };
        let position = [middle(place.0, block.x, block.width), middle(place.1, block.y, block.height)];
        Some(self.homographies[reference_index].as_ref()?.disparity(position, self.mean(place, block)))
    }

    /// Whether warping by depth predicts a sample of 8x8 blocks from the reference at least as well as zero disparity
    /// does, and keeps more than a quarter of them inside the picture.
    fn helps(&self, context: Context<'_>, reference_index: usize) -> bool {
        let (size, current) = (context.macroblocks, context.picture.source.planes()[0]);
        let reference = context.picture.references[reference_index].source.planes()[0];
        let (mut warped, mut unwarped, mut outside, mut count) = (0, 0, 0, 0);
        for place in
            (0..size.area()).step_by((size.area() / 256) | 1).map(|index| (index % size.width, index / size.width))
        {
            let (x, y) = (16 * place.0 as isize, 16 * place.1 as isize);
            let sad = |to_x: isize, to_y: isize| -> u32 {
                let (own, other) = (current.at(x, y), reference.at(to_x, to_y));
                (0..8)
                    .flat_map(|row| own.row(row, 8).iter().zip(other.row(row, 8)))
                    .map(|(&a, &b)| u32::from(a.abs_diff(b)))
                    .sum()
            };
            let mv = self.disparity(reference_index, place, Block::BLOCKS_8X8[0]).unwrap_or_default();
            let to_x = x + ((isize::from(mv.x) + 2) >> 2);
            let to_y = y + ((isize::from(mv.y) + 2) >> 2);
            count += 1;
            if (0..16 * size.width as isize).contains(&to_x) && (0..16 * size.height as isize).contains(&to_y) {
                warped += sad(to_x, to_y);
                unwarped += sad(x, y);
            } else {
                outside += 1;
            }
        }
        warped <= unwarped && 4 * outside < 3 * count
    }
}
