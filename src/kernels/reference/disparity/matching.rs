//! The first estimate: Hirschmüller's semi-global matching of census codes, along rows and columns.

use super::{Stereo, UNKNOWN, census};
use crate::picture::Plane;

/// The cost of a match outside the target: worse than a true one, and better than most false ones.
const OUTSIDE: u16 = 12;
/// What a path pays for a step of one disparity.
const STEP: u16 = 12;
/// What it pays for a jump where the picture is flat. An edge makes that cheaper.
const JUMP: u16 = 48;
/// The most that a difference in luma adds to the cost of a match.
const LUMA_CAP: u16 = 16;
/// Stands beyond both ends of the range.
const BEYOND: u16 = 1 << 14;

/// The least costs of the paths that reach a sample from one direction, for each disparity.
#[derive(Clone)]
struct Path {
    /// With [`BEYOND`] at either end.
    costs: Vec<u16>,
    least: u16,
    luma: u8,
}

impl Path {
    #[inline(always)]
    fn new(count: usize) -> Self {
        Self { costs: [&[BEYOND], &vec![0; count][..], &[BEYOND]].concat(), least: 0, luma: 0 }
    }

    /// Goes on to a sample with `luma` and the matching `costs`, and adds the result to `sums`.
    #[inline(always)]
    fn extend(&mut self, spare: &mut Vec<u16>, luma: u8, costs: &[u16], sums: &mut [u16]) {
        let jump = self.least + STEP + JUMP * 4 / (4 + u16::from(luma.abs_diff(self.luma)));
        let (count, mut least) = (costs.len(), u16::MAX);
        let (old, new, sums) = (&self.costs[..count + 2], &mut spare[1..=count], &mut sums[..count]);
        for index in 0..count {
            let stepped = old[index].min(old[index + 2]).wrapping_add(STEP);
            new[index] = old[index + 1].min(stepped).min(jump).wrapping_sub(self.least).wrapping_add(costs[index]);
            sums[index] = sums[index].wrapping_add(new[index]);
            least = least.min(new[index]);
        }
        std::mem::swap(&mut self.costs, spare);
        (self.least, self.luma) = (least, luma);
    }
}

/// The values at the size for matching; unknown where the target's own best match does not lead back.
#[inline(always)]
pub fn semi_global(stereo: &Stereo, planes: &[Plane; 2]) -> Vec<i16> {
    let (size, count) = (planes[0].size(), stereo.count as usize);
    let codes = [census(&planes[0]), census(&planes[1])];
    let (mut volume, mut costs) = (vec![0; stereo.volume()], vec![0; size.width * count]);
    let (mut spare, mut values) = (Path::new(count).costs, vec![UNKNOWN; size.area()]);
    for downwards in [true, false] {
        let mut columns = vec![Path::new(count); size.width];
        let turned = |index: usize, length: usize| if downwards { index } else { length - 1 - index };
        for y in (0..size.height).map(|y| turned(y, size.height)) {
            row_costs(stereo, planes, &codes, y, &mut costs);
            let (sums, mut row) = (&mut volume[y * costs.len()..][..costs.len()], Path::new(count));
            for x in (0..size.width).map(|x| turned(x, size.width)) {
                let (costs, sums) = (&costs[x * count..][..count], &mut sums[x * count..][..count]);
                row.extend(&mut spare, planes[0].row(y)[x], costs, sums);
                columns[x].extend(&mut spare, planes[0].row(y)[x], costs, sums);
            }
            if !downwards {
                choose(stereo, sums, &mut values[y * size.width..][..size.width]);
            }
        }
    }
    values
}

#[inline(always)]
fn row_costs(stereo: &Stereo, [picture, target]: &[Plane; 2], codes: &[Vec<u32>; 2], y: usize, costs: &mut [u16]) {
    let width = stereo.small[0];
    let [own_codes, other_codes] = [0, 1].map(|side| &codes[side][y * width as usize..][..width as usize]);
    costs.fill(OUTSIDE);
    for (x, costs) in costs.chunks_exact_mut(stereo.count as usize).enumerate() {
        let first = x as i32 + stereo.lowest;
        let (inside, start) = (&mut costs[(-first).clamp(0, stereo.count) as usize..], first.clamp(0, width) as usize);
        let (code, luma) = (own_codes[x], (i32::from(picture.row(y)[x]) - stereo.brightness).clamp(0, 255) as u8);
        for ((cost, other_code), &other) in inside.iter_mut().zip(&other_codes[start..]).zip(&target.row(y)[start..]) {
            *cost = (code ^ other_code).count_ones() as u16 + u16::from(luma.abs_diff(other)).min(LUMA_CAP);
        }
    }
}

/// Takes each sample's cheapest disparity, the lowest of equals, and refines it by the costs on either side.
#[inline(always)]
fn choose(stereo: &Stereo, sums: &[u16], values: &mut [i16]) {
    let count = stereo.count as usize;
    // For each column of the target, counted from `lowest`, its cheapest match with the disparity in the low byte.
    let mut backwards = vec![u32::MAX; values.len() + count];
    for (x, (sums, value)) in sums.chunks_exact(count).zip(values.iter_mut()).enumerate() {
        let mut best = u32::MAX;
        for (index, (backward, &sum)) in backwards[x..x + count].iter_mut().zip(sums).enumerate() {
            let key = u32::from(sum) << 8 | index as u32;
            (best, *backward) = (best.min(key), key.min(*backward));
        }
        *value = best as i16 & 255;
    }
    for (x, (sums, value)) in sums.chunks_exact(count).zip(values).enumerate() {
        let best = *value as usize;
        let is_inside = (0..stereo.small[0]).contains(&((x + best) as i32 + stereo.lowest));
        let [before, own, after] =
            [best.saturating_sub(1), best, (best + 1).min(count - 1)].map(|at| i32::from(sums[at]));
        // Where two lines of opposite slope through the three costs meet.
        let (slope, quarters) = ((before.max(after) - own).max(1), 4 << stereo.halvings);
        let fraction = (quarters * (before - after + slope) + slope) / (2 * slope) - quarters / 2;
        let is_mutual = backwards[x + best] as usize & 255 == best;
        *value =
            if is_inside && is_mutual { (quarters * best as i32 + fraction).clamp(0, 32767) as i16 } else { UNKNOWN };
    }
}
