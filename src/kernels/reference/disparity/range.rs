//! Automatic estimation of the disparity range, which Daribo et al. leave to the user. Every backend runs this small
//! step on the CPU.

use bytemuck::{Pod, Zeroable};

use super::census;
use crate::kernels::{Disparities, DisparityTask};
use crate::picture::{Plane, Size};

/// The largest width, in samples, at which the range is estimated.
const MAX_ESTIMATION_WIDTH: usize = 384;
/// The most disparities that are matched. The pictures are downscaled until their range fits.
const MAX_COUNT: i32 = 256;
/// The most entries in the cost volume. The pictures are downscaled until it fits.
const MAX_VOLUME: usize = 3 << 24;

/// The matching parameters of a stereo pair.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Stereo {
    /// The full width and height of the pictures.
    pub size: [i32; 2],
    /// The matching size, which is the full size halved `halvings` times.
    pub small: [i32; 2],
    pub halvings: u32,
    /// The lowest disparity to try, in samples of the matching size.
    pub lowest: i32,
    /// The number of disparities to try, a multiple of 16.
    pub count: i32,
    /// How much brighter the picture is than the other view, in luma values.
    pub brightness: i32,
    /// 1 if nearer things have the higher disparity, and -1 otherwise.
    pub nearer: i32,
    /// The path direction or the iteration of a dispatch. Only the shaders use it.
    pub pass_index: i32,
    pub padding: [i32; 2],
}

/// The result of estimating a pair's disparity range.
pub struct DisparityRange {
    pub stereo: Stereo,
    /// The picture and the other view at the matching size.
    pub reduced: [Plane; 2],
    compared: u64,
}

/// An 8x8 block with an unambiguous match.
struct BlockMatch {
    disparity: i32,
    brightness: i32,
}

impl DisparityRange {
    #[inline(always)]
    pub fn new(task: &DisparityTask) -> Self {
        let size = task.picture.size();
        assert_eq!(size, task.target.size(), "a pair has one size");
        let both = |halvings: u32| [&task.picture, &task.target].map(|plane| reduced(plane, halvings));
        let coarse = size.width.div_ceil(MAX_ESTIMATION_WIDTH).next_power_of_two().ilog2();
        let (mut matches, compared) = matches(&both(coarse));
        let [floor, ceiling] = task.limits;
        matches.retain(|own| (floor >> coarse..=-(-ceiling >> coarse)).contains(&own.disparity));
        let brightness = median(matches.iter().map(|matched| matched.brightness));
        // A disparity that hardly any other block shares is a false match.
        let (all, least) = (Vec::from_iter(matches.iter().map(|own| own.disparity)), 2 + matches.len() / 400);
        matches.retain(|own| all.iter().filter(|other| other.abs_diff(own.disparity) <= 1).nth(least).is_some());
        let disparities = || matches.iter().map(|matched| matched.disparity);
        let (low, high) = (disparities().min().unwrap_or(0), disparities().max().unwrap_or(0));
        let margin = 2 + (high - low) / 8;

        let at = |halvings: u32| {
            let (small, lowest) = (halved(size, halvings), ((low - margin) << coarse).max(floor) >> halvings);
            let count = ((((high + margin) << coarse).min(ceiling) >> halvings).max(lowest) - lowest + 16) & !15;
            let lowest = lowest.min((ceiling >> halvings) + 1 - count);
            let [size, small] = [size, small].map(|size| [size.width as i32, size.height as i32]);
            Stereo {
                size,
                small,
                halvings,
                lowest,
                count,
                brightness,
                nearer: nearer(&matches),
                pass_index: 0,
                padding: [0; 2],
            }
        };
        let fits = |own: &Stereo| own.count <= MAX_COUNT && own.volume() <= MAX_VOLUME;
        let stereo = (0..).map(at).find(fits).expect("a small enough picture fits");
        Self { stereo, reduced: both(stereo.halvings), compared }
    }

    /// Builds the kernel's result from `values`, which are relative to the low end of the range.
    #[inline(always)]
    pub fn to_disparities(&self, mut values: Vec<i16>) -> Disparities {
        let Stereo { size: [width, height], lowest, halvings, .. } = self.stereo;
        let low = (4 * lowest) << halvings;
        values.iter_mut().for_each(|value| *value = (i32::from(*value) + low).clamp(-32768, 32767) as i16);
        let compared = self.compared + (self.stereo.volume() + values.len()) as u64;
        Disparities { size: Size::new(width as usize, height as usize), values, compared }
    }
}

impl Stereo {
    /// The number of entries in the cost volume: samples times disparities.
    pub fn volume(&self) -> usize {
        self.small[0] as usize * self.small[1] as usize * self.count as usize
    }
}

/// Returns 1 if nearer objects have the higher disparity, and -1 otherwise.
///
/// Parallel cameras see the far distance at disparity 0, so the prevailing sign decides. If the views were shifted to
/// put some of the scene behind the screen, the ground decides instead: the lower half of a picture is nearly always
/// the nearer.
fn nearer(matches: &[BlockMatch]) -> i32 {
    let count = |sign: i32| matches.iter().filter(|matched| sign * matched.disparity > 1).count();
    let (rising, falling) = (count(1), count(-1));
    let (upper, lower) = matches.split_at(matches.len() / 2);
    let [upper, lower] = [upper, lower].map(|half| median(half.iter().map(|matched| matched.disparity)));
    let is_shifted = 20 * rising.min(falling) >= rising + falling;
    let is_rising = if is_shifted { lower > upper } else { rising > falling };
    if is_rising { 1 } else { -1 }
}

fn median(values: impl Iterator<Item = i32>) -> i32 {
    let mut values = Vec::from_iter(values);
    values.sort_unstable();
    values.get(values.len() / 2).copied().unwrap_or(0)
}

/// Matches 8x8 blocks, from the top, within a third of the width to either side. Returns the unambiguous matches and
/// the number of sample comparisons.
#[inline(always)]
fn matches([picture, target]: &[Plane; 2]) -> (Vec<BlockMatch>, u64) {
    let Size { width, height } = picture.size();
    let (own, other, mut found, mut compared) = (census(picture), census(target), Vec::new(), 0);
    for (x, y) in (0..height / 8).flat_map(|y| (0..width / 8).map(move |x| (8 * x, 8 * y))) {
        let first = x.saturating_sub(width / 3);
        let mut costs = vec![0; (x + width / 3).min(width - 8) + 1 - first];
        for (row, column) in (y..y + 8).flat_map(|row| (0..8).map(move |column| (row * width, column))) {
            let code = own[row + x + column];
            for (cost, other) in costs.iter_mut().zip(&other[row + first + column..]) {
                *cost += (code ^ other).count_ones();
            }
        }
        compared += 64 * costs.len() as u64;
        let best = (0..costs.len()).min_by_key(|&place| costs[place]).unwrap_or(0);
        if (0..costs.len()).all(|place| place.abs_diff(best) <= 1 || 3 * costs[place] > 4 * costs[best]) {
            let sum = |plane: &Plane, x: usize| -> i32 {
                (y..y + 8).flat_map(|y| &plane.row(y)[x..x + 8]).map(|&sample| i32::from(sample)).sum()
            };
            let brightness = (sum(picture, x) - sum(target, first + best) + 32) >> 6;
            found.push(BlockMatch { disparity: (first + best) as i32 - x as i32, brightness });
        }
    }
    (found, compared)
}

fn halved(size: Size, halvings: u32) -> Size {
    Size::new(size.width.div_ceil(1 << halvings), size.height.div_ceil(1 << halvings))
}

#[inline(always)]
fn reduced(plane: &Plane, halvings: u32) -> Plane {
    (0..halvings).fold(plane.clone(), |plane, _| {
        let Size { width, height } = plane.size();
        Plane::from_fn(halved(plane.size(), 1), |x, y| {
            let pair = |row: &[u8]| u16::from(row[2 * x]) + u16::from(row[(2 * x + 1).min(width - 1)]);
            ((pair(plane.row(2 * y)) + pair(plane.row((2 * y + 1).min(height - 1))) + 2) >> 2) as u8
        })
    })
}
