//! The reduced levels of several pictures in one buffer, so that one dispatch can match any of them against any other.
//!
//! Halving costs little beside matching, so an atlas is made for the tasks at hand and not kept.

use std::collections::HashMap;

use super::batch::{Batch, Binding};
use super::shader::{self, Halving, Matching, Plane};
use crate::kernels::pyramid::COARSEST;
use crate::kernels::{Brightness, Pyramid};
use crate::picture::Layout;

/// Valid until the batch is given the next.
pub struct Atlas {
    /// Where each picture's first reduced level starts.
    starts: HashMap<*const Pyramid, usize>,
    pub binding: Binding,
}

/// The bytes of the reduced levels before `level`.
fn bytes_before(picture: &Pyramid, level: usize) -> usize {
    (1..level).map(|larger| picture.layout(larger).bytes()).sum()
}

impl Atlas {
    /// What `picture` takes of an atlas.
    pub fn bytes_of(picture: &Pyramid) -> usize {
        bytes_before(picture, COARSEST + 1)
    }

    /// Records the halving of `pictures`, of which there is at least one. They may repeat.
    pub fn new<'a>(batch: &mut Batch<'_>, pictures: impl Iterator<Item = &'a Pyramid>) -> Self {
        let (mut starts, mut distinct, mut bytes) = (HashMap::new(), Vec::new(), 0);
        for picture in pictures {
            starts.entry(std::ptr::from_ref(picture)).or_insert_with(|| {
                let start = bytes;
                bytes += Self::bytes_of(picture);
                distinct.push(picture);
                start
            });
        }
        let (atlas, writable) = (Self { starts, binding: batch.atlas(bytes, true) }, batch.atlas(bytes, false));
        // Each luma has a buffer of its own, and so a dispatch of its own.
        distinct.chunks(1).for_each(|picture| atlas.halve(batch, picture, 1, &writable));
        (2..=COARSEST).for_each(|level| atlas.halve(batch, &distinct, level, &writable));
        atlas
    }

    /// What `matching.wgsl` needs to know of two of the pictures, at a reduced `level`.
    pub fn matching(&self, current: &Pyramid, other: &Pyramid, brightness: Brightness, level: usize) -> Matching {
        Matching::new([current, other].map(|picture| self.plane(picture, level)), brightness, current.blocks(level))
    }

    /// A level in the atlas or, at full size, in the picture's own buffer.
    fn plane(&self, picture: &Pyramid, level: usize) -> Plane {
        let start = self.starts[&std::ptr::from_ref(picture)] + bytes_before(picture, level);
        Plane::at(if level == 0 { 0 } else { start }, picture.layout(level))
    }

    fn halve(&self, batch: &mut Batch<'_>, pictures: &[&Pyramid], level: usize, writable: &Binding) {
        let (mut halvings, [mut across, mut down], mut work) = (Vec::new(), [0, 0], 0);
        for picture in pictures {
            let [large, small] = [level - 1, level].map(|level| self.plane(picture, level));
            halvings.push(Halving { large, small, is_full_size: (level == 1).into(), padding: 0 });
            let Layout { size, border, .. } = picture.layout(level);
            across = across.max((size.width + 2 * border).div_ceil(32));
            down = down.max((size.height + 2 * border).div_ceil(8));
            work += 4 * size.area() as u64;
        }
        let bindings = [batch.input(&halvings), batch.picture(pictures[0]), writable.clone()];
        batch.dispatch_layers(shader::HALVE, &bindings, [across, down, pictures.len()], work);
    }
}
