//! What the paper has its user choose: the range of the disparity. Every backend runs this small step on the CPU.

use bytemuck::{Pod, Zeroable};

use super::census;
use crate::kernels::{Disparities, DisparityTask};
use crate::picture::{Plane, Size};

/// The widest that the pictures are surveyed at.
const SURVEY_WIDTH: usize = 384;
/// The most disparities that are matched, and the most pairs of a sample and a disparity.
const MAX_COUNT: i32 = 256;
const MAX_VOLUME: usize = 3 << 24;

/// What is known of a pair before it is matched.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Stereo {
    pub size: [i32; 2],
    /// The size at which it is matched, which is the full one halved `halvings` times.
    pub small: [i32; 2],
    pub halvings: u32,
    /// The first disparity to try and their number, a multiple of 16, in samples of that size.
    pub lowest: i32,
    pub count: i32,
    /// How much brighter the picture is than the target.
    pub brightness: i32,
    /// 1 if nearer things have the higher disparity, and -1 otherwise.
    pub nearer: i32,
    /// For the shaders: which direction or iteration a dispatch is.
    pub turn: i32,
    pub padding: [i32; 2],
}

pub struct Survey {
    pub stereo: Stereo,
    /// The picture and the target at the size for matching.
    pub reduced: [Plane; 2],
    compared: u64,
}

/// A block that matches in one place only.
struct Landmark {
    disparity: i32,
    brightness: i32,
}

impl Survey {
    #[inline(always)]
    pub fn new(task: &DisparityTask) -> Self {
        let size = task.picture.size();
        assert_eq!(size, task.target.size(), "a pair has one size");
        let both = |halvings: u32| [&task.picture, &task.target].map(|plane| reduced(plane, halvings));
        let coarse = size.width.div_ceil(SURVEY_WIDTH).next_power_of_two().ilog2();
        let (mut landmarks, compared) = landmarks(&both(coarse));
        let brightness = median(landmarks.iter().map(|landmark| landmark.brightness));
        // A disparity that hardly any other block shares is a false match.
        let (all, least) = (Vec::from_iter(landmarks.iter().map(|own| own.disparity)), 2 + landmarks.len() / 400);
        landmarks.retain(|own| all.iter().filter(|other| other.abs_diff(own.disparity) <= 1).nth(least).is_some());
        let disparities = || landmarks.iter().map(|landmark| landmark.disparity);
        let (low, high) = (disparities().min().unwrap_or(0), disparities().max().unwrap_or(0));
        let margin = 2 + (high - low) / 8;

        let at = |halvings: u32| {
            let (small, lowest) = (halved(size, halvings), (low - margin) << coarse >> halvings);
            let count = (((high + margin) << coarse >> halvings) - lowest + 16) & !15;
            let [size, small] = [size, small].map(|size| [size.width as i32, size.height as i32]);
            Stereo {
                size,
                small,
                halvings,
                lowest,
                count,
                brightness,
                nearer: nearer(&landmarks),
                turn: 0,
                padding: [0; 2],
            }
        };
        let fits = |own: &Stereo| own.count <= MAX_COUNT && own.volume() <= MAX_VOLUME;
        let stereo = (0..).map(at).find(fits).expect("a small enough picture fits");
        Self { stereo, reduced: both(stereo.halvings), compared }
    }

    /// The result, given the `values` above the low end of the range.
    #[inline(always)]
    pub fn answer(&self, mut values: Vec<i16>) -> Disparities {
        let Stereo { size: [width, height], lowest, halvings, .. } = self.stereo;
        let low = (4 * lowest) << halvings;
        values.iter_mut().for_each(|value| *value = (i32::from(*value) + low).clamp(-32768, 32767) as i16);
        let compared = self.compared + (self.stereo.volume() + values.len()) as u64;
        Disparities { size: Size::new(width as usize, height as usize), values, compared }
    }
}

impl Stereo {
    /// The pairs of a sample and a disparity that are matched.
    pub fn volume(&self) -> usize {
        self.small[0] as usize * self.small[1] as usize * self.count as usize
    }
}

/// Parallel cameras see the far distance at disparity 0. Where the views were shifted to put some of the scene behind
/// the screen, the ground tells instead: the lower half of a picture is nearly always the nearer.
fn nearer(landmarks: &[Landmark]) -> i32 {
    let count = |sign: i32| landmarks.iter().filter(|landmark| sign * landmark.disparity > 1).count();
    let (rising, falling) = (count(1), count(-1));
    let (upper, lower) = landmarks.split_at(landmarks.len() / 2);
    let [upper, lower] = [upper, lower].map(|half| median(half.iter().map(|landmark| landmark.disparity)));
    let is_shifted = 20 * rising.min(falling) >= rising + falling;
    let is_rising = if is_shifted { lower > upper } else { rising > falling };
    if is_rising { 1 } else { -1 }
}

fn median(values: impl Iterator<Item = i32>) -> i32 {
    let mut values = Vec::from_iter(values);
    values.sort_unstable();
    values.get(values.len() / 2).copied().unwrap_or(0)
}

/// Matches 8x8 blocks, from the top, within a third of the width to either side. Also gives the samples compared.
#[inline(always)]
fn landmarks([picture, target]: &[Plane; 2]) -> (Vec<Landmark>, u64) {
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
            found.push(Landmark { disparity: (first + best) as i32 - x as i32, brightness });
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
