//! The depth of a picture's blocks, for the planners that go by it.

use std::sync::atomic::Ordering;

use crate::encoder::lookahead::{Link, Side};
use crate::encoder::plan::context::Context;
use crate::geometry::Homographies;
use crate::h264::macroblock::Block;
use crate::picture::{Mv, Plane};

/// Depth and cameras that have been found to fit the pictures.
pub struct DepthGuide<'a> {
    means: &'a Plane,
    /// By link: the homographies into it, for the links across.
    homographies: Vec<Option<Homographies>>,
}

impl<'a> DepthGuide<'a> {
    /// `None` if the picture has no depth, or if that predicts every other view worse than no warp does.
    pub fn new(context: Context<'a>) -> Option<Self> {
        let Context { cameras, structure, picture, .. } = context;
        let own = cameras.calibrations[picture.id.view]?;
        let table = |link: &Link| {
            let other = cameras.calibrations[link.id.view].filter(|_| link.side == Side::Across)?;
            Some(Homographies::new(&own.camera, own.depth_range?, &other.camera))
        };
        let mut guide =
            Self { means: picture.depth_means.as_ref()?, homographies: picture.links.iter().map(table).collect() };
        for (target, link) in context.links(Side::Across) {
            if guide.homographies[target].is_some() && cameras.are_tested && !guide.helps(context, target) {
                guide.homographies[target] = None;
                if !cameras.are_doubted.swap(true, Ordering::Relaxed) {
                    let [own, other] = [picture.id, link.id].map(|id| structure.views[id.view].position);
                    tracing::warn!(
                        "the cameras and the depth of view {own} predict view {other} worse than no warp does; \
                         searching without them"
                    );
                }
            }
        }
        guide.homographies.iter().any(Option::is_some).then_some(guide)
    }

    /// Whether the guide covers link `target`.
    pub fn covers(&self, target: u16) -> bool {
        self.homographies[usize::from(target)].is_some()
    }

    /// The mean depth of `block` in the macroblock in column `x` and row `y`.
    pub fn mean(&self, (x, y): (usize, usize), block: Block) -> u8 {
        let (first, last) = (block, Block::new(block.x + block.width - 1, block.y + block.height - 1, 1, 1));
        let at = |column: Block, row: Block| {
            u32::from(self.means.row(2 * y + usize::from(row.y / 2))[2 * x + usize::from(column.x / 2)])
        };
        ((at(first, first) + at(first, last) + at(last, first) + at(last, last) + 2) / 4) as u8
    }

    /// Where the middle of that block lies in link `target`, going by its mean depth.
    pub fn disparity(&self, target: usize, place: (usize, usize), block: Block) -> Option<Mv> {
        let middle = |macroblock: usize, start: u8, length: u8| {
            (16 * macroblock) as f64 + f64::from(4 * start + 2 * length) - 0.5
        };
        let position = [middle(place.0, block.x, block.width), middle(place.1, block.y, block.height)];
        Some(self.homographies[target].as_ref()?.disparity(position, self.mean(place, block)))
    }

    /// Compares a sample of 8x8 blocks with link `target`, warped and as it is.
    fn helps(&self, context: Context<'_>, target: usize) -> bool {
        let (size, current) = (context.macroblocks, context.picture.source.planes()[0]);
        let reference = context.picture.links[target].source.planes()[0];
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
            let mv = self.disparity(target, place, Block::QUADRANTS[0]).unwrap_or_default();
            let (to_x, to_y) = (x + ((isize::from(mv.x) + 2) >> 2), y + ((isize::from(mv.y) + 2) >> 2));
            count += 1;
            if (0..16 * size.width as isize).contains(&to_x) && (0..16 * size.height as isize).contains(&to_y) {
                (warped, unwarped) = (warped + sad(to_x, to_y), unwarped + sad(x, y));
            } else {
                outside += 1;
            }
        }
        warped <= unwarped && 4 * outside < 3 * count
    }
}
