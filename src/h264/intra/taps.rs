//! The values that directional modes predict from, and which of them each sample takes.
//!
//! Lay the neighbours out in one line, from the bottom left over the corner to the top right. Every predicted sample
//! is then one of them, the mean of two, or a [1 2 1] blend of three, so a mode is a table of which.

use super::{Available, sum};
use crate::picture::Window;

/// The line with each end repeated once; the means of samples `i` and `i + 1`; the blends round sample `i`; and room
/// to load a register from any of them.
pub type Taps = [u8; 112];

/// The mode that predicts the mean.
pub const DC: usize = 2;

/// Where the three versions of the line start in the [`Taps`].
pub const RAW: usize = 0;
pub const TWO: usize = 32;
pub const THREE: usize = 64;
/// Where the mean is kept: past the end of the raw line.
pub const MEAN: usize = 31;

/// Which of the [`Taps`] predicts the sample at (`x`, `y`) of a block of `size` in `mode`.
pub const fn tap(size: usize, mode: usize, x: usize, y: usize) -> usize {
    const fn two_or_three(zone: usize) -> usize {
        if zone.is_multiple_of(2) { TWO } else { THREE }
    }
    let corner = size + 1;
    match mode {
        0 => RAW + corner + 1 + x,
        1 => RAW + corner - 1 - y,
        DC => MEAN,
        3 => THREE + corner + 2 + x + y,
        4 => THREE + corner + x - y,
        5 if 2 * x < y => THREE + corner + 1 + 2 * x - y,
        5 => two_or_three(y) + corner + x - y / 2,
        6 if 2 * y < x => THREE + corner - 1 + x - 2 * y,
        6 => two_or_three(x) + corner - 1 + x % 2 + x / 2 - y,
        7 => two_or_three(y) + corner + 1 + y % 2 + x + y / 2,
        _ if x + 2 * y > 2 * size - 3 => TWO,
        _ => two_or_three(x) + corner - 2 - y - x / 2,
    }
}

/// Fills `taps` but for the work of `smooth`, which derives the means and the blends from the raw line.
#[inline(always)]
pub fn gather<const SIZE: usize>(
    around: Window<'_>,
    available: Available,
    taps: &mut Taps,
    smooth: impl Fn(&mut Taps),
) {
    let (corner, last) = (SIZE + 1, 3 * SIZE + 1);
    let top = around.row(0, 1 + 2 * SIZE);
    taps[corner..=last].copy_from_slice(top);
    if !available.top_right {
        taps[corner + 1 + SIZE..=last].fill(top[SIZE]);
    }
    (1..=SIZE).for_each(|y| taps[corner - y] = around.get(0, y));
    (taps[0], taps[last + 1]) = (taps[1], taps[last]);
    smooth(taps);
    if SIZE == 8 {
        // 8.3.2.2.1: the 8x8 modes start from the blended line. A missing corner is replaced, for each side, by
        // that side's first sample. The corner itself is used only when both sides exist.
        if !available.top_left {
            let blend = |near: u8, far: u8| ((3 * u32::from(near) + u32::from(far) + 2) >> 2) as u8;
            taps[THREE + corner + 1] = blend(taps[corner + 1], taps[corner + 2]);
            taps[THREE + corner - 1] = blend(taps[corner - 1], taps[corner - 2]);
        }
        taps.copy_within(THREE..THREE + 32, RAW);
        (taps[0], taps[last + 1]) = (taps[1], taps[last]);
        smooth(taps);
    }
    taps[MEAN] = available.mean(sum(&taps[1..corner]), sum(&taps[corner + 1..][..SIZE]), SIZE as u32);
}
