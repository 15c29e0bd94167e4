//! The paper's problem (equations 6 to 8): the field within the range and under a bound on its total variation that
//! least departs from the linearised match and from the first estimate.
//!
//! It is solved by Chambolle and Pock's primal-dual steps, in 64ths of a sample. The dual values are held within the
//! bound's multiplier, which rises while the bound is broken and falls otherwise.

use super::Stereo;
use crate::kernels::DisparityTask;

pub const ITERATIONS: usize = 24;
/// The paper's α, in the units of the squared gradient here, which is four times its own.
const ALPHA: i32 = 64;
/// The weight at which a step goes half way to a sample's own optimum.
const STIFFNESS: i32 = 512;
const FIRST_MULTIPLIER: i32 = 32;
/// More would wear down objects.
const MOST_MULTIPLIER: i32 = 128;
/// Steps up to this size are taken for noise.
const RIPPLE: u32 = 64;

/// The quadratic that one sample contributes.
struct Data {
    /// Where it is least.
    optimum: Vec<i32>,
    /// How much of its distance from there a value keeps in a step, out of 256.
    keep: Vec<i32>,
}

#[inline(always)]
pub fn solve(stereo: &Stereo, task: &DisparityTask, first: &[i16]) -> Vec<i16> {
    let (width, area, data) = (stereo.size[0] as usize, first.len(), linearise(stereo, task, first));
    let highest = (64 * stereo.count) << stereo.halvings;
    let mut field = Vec::from_iter(first.iter().map(|&value| 16 * i32::from(value)));
    let mut ahead = field.clone();
    // A row of zeros comes first, so that every sample has dual values to its left and above it.
    let (mut across, mut down) = (vec![0; width + area], vec![0; width + area]);
    // A fixed share of the whole variation would have to come out of true edges wherever the first estimate is clean.
    let bound = variation(&field, width, u32::MAX).wrapping_sub(variation(&field, width, RIPPLE) / 2);
    let mut multiplier = FIRST_MULTIPLIER;
    for _ in 0..ITERATIONS {
        let ascend = |duals: &mut [i32], own: &[i32], next: &[i32]| {
            for ((dual, &own), &next) in duals.iter_mut().zip(own).zip(next) {
                *dual = (*dual + (next - own) / 2).max(-multiplier).min(multiplier);
            }
        };
        for (duals, row) in across[width..].chunks_exact_mut(width).zip(ahead.chunks_exact(width)) {
            ascend(duals, row, &row[1..]);
        }
        ascend(&mut down[width..], &ahead, &ahead[width..]);

        let (right, left, below, above) =
            (&across[width..][..area], &across[width - 1..][..area], &down[width..][..area], &down[..area]);
        let (values, ahead, optimum, keep) =
            (&mut field[..area], &mut ahead[..area], &data.optimum[..area], &data.keep[..area]);
        for index in 0..area {
            let moved = values[index] + (right[index] - left[index] + below[index] - above[index]) / 4;
            let value = (optimum[index] + (moved - optimum[index]) * keep[index] / 256).max(0).min(highest);
            (ahead[index], values[index]) = (2 * value - values[index], value);
        }
        let change = if variation(&field, width, u32::MAX) > bound { multiplier / 4 } else { -multiplier / 5 };
        multiplier = (multiplier + change).min(MOST_MULTIPLIER);
    }
    field.iter().map(|value| ((value + 8) >> 4).min(32767) as i16).collect()
}

/// The sum of the absolute differences between neighbours that are no more than `most`, in 16ths of a sample. It wraps.
#[inline(always)]
fn variation(field: &[i32], width: usize, most: u32) -> u32 {
    let sum = |own: &[i32], next: &[i32]| {
        let steps = own.iter().zip(next).map(|(own, &next)| own.abs_diff(next));
        steps.fold(0u32, |sum, step| sum.wrapping_add(if step <= most { (step + 2) >> 2 } else { 0 }))
    };
    let mut total = sum(field, &field[width..]);
    for row in field.chunks_exact(width) {
        total = total.wrapping_add(sum(row, &row[1..]));
    }
    total
}

/// Equations 2 and 3, trusted for half a sample to either side and only where the match is plausible.
#[inline(always)]
fn linearise(stereo: &Stereo, task: &DisparityTask, first: &[i16]) -> Data {
    let (width, low) = (stereo.size[0], (4 * stereo.lowest) << stereo.halvings);
    let mut data = Data { optimum: Vec::with_capacity(first.len()), keep: Vec::with_capacity(first.len()) };
    for (y, values) in first.chunks_exact(width as usize).enumerate() {
        let target = task.target.row(y);
        // Four times the target's luma at a position in quarter samples.
        let warped = |at: i32| {
            let [left, right] = [at >> 2, (at >> 2) + 1].map(|x| i32::from(target[x.clamp(0, width - 1) as usize]));
            4 * left + (right - left) * (at & 3)
        };
        for ((x, &value), &luma) in (0..).zip(values).zip(task.picture.row(y)) {
            let at = 4 * x + low + i32::from(value);
            let error = 4 * (i32::from(luma) - stereo.brightness) - warped(at);
            let is_plausible = error.abs() < 64 && (0..4 * width).contains(&at);
            let gradient = if is_plausible { (warped(at + 4) - warped(at - 4)) / 4 } else { 0 };
            let weight = gradient * gradient + ALPHA;
            data.optimum.push(16 * i32::from(value) + (32 * gradient * error / weight).clamp(-32, 32));
            data.keep.push(256 * STIFFNESS / (STIFFNESS + weight));
        }
    }
    data
}
