//! A texture's value between its samples.

use crate::kernels::reference::Primitives;
use crate::picture::Plane;

/// For each sixteenth of a sample, the weights out of 64 of the samples from 3 before to 4 after: a sinc under a
/// Lanczos window of four lobes.
pub const TAPS: [[i8; 8]; 16] = [
    [0, 0, 0, 64, 0, 0, 0, 0],
    [0, 1, -3, 63, 4, -1, 0, 0],
    [0, 2, -6, 62, 8, -3, 1, 0],
    [-1, 3, -8, 60, 13, -4, 1, 0],
    [-1, 4, -10, 57, 18, -6, 2, 0],
    [-1, 4, -11, 54, 23, -7, 2, 0],
    [-1, 4, -11, 49, 29, -9, 3, 0],
    [-1, 4, -11, 45, 34, -10, 4, -1],
    [-1, 4, -11, 40, 40, -11, 4, -1],
    [-1, 4, -10, 34, 45, -11, 4, -1],
    [0, 3, -9, 29, 49, -11, 4, -1],
    [0, 2, -7, 23, 54, -11, 4, -1],
    [0, 2, -6, 18, 57, -10, 4, -1],
    [0, 1, -4, 13, 60, -8, 3, -1],
    [0, 1, -3, 8, 62, -6, 2, 0],
    [0, 0, -1, 4, 63, -3, 1, 0],
];

/// Luma at a position in sixteenths of a sample. The edges of the plane repeat.
#[inline(always)]
pub fn luma(primitives: impl Primitives, plane: &Plane, x: i32, y: i32) -> i32 {
    let (width, height) = (plane.size().width as i32, plane.size().height as i32);
    let (left, top, phases) = ((x >> 4) - 3, (y >> 4) - 3, [x as usize & 15, y as usize & 15]);
    if left >= 0 && top >= 0 && left + 8 <= width && top + 8 <= height {
        return primitives.interpolate_sharply(plane.samples(), (top * width + left) as usize, width as usize, phases);
    }
    let mut window = [0; 64];
    for (row, y) in window.as_chunks_mut::<8>().0.iter_mut().zip(top..) {
        let samples = plane.row(y.clamp(0, height - 1) as usize);
        *row = std::array::from_fn(|x| samples[(left + x as i32).clamp(0, width - 1) as usize]);
    }
    primitives.interpolate_sharply(&window, 0, 8, phases)
}

/// Filters the 8x8 samples from `start` on, rounding once.
#[inline(always)]
pub fn interpolate_inside(samples: &[u8], start: usize, stride: usize, [across, down]: [usize; 2]) -> i32 {
    let row = |y: usize| -> i32 {
        let samples = &samples[start + y * stride..][..8];
        samples.iter().zip(TAPS[across]).map(|(&sample, tap)| i32::from(sample) * i32::from(tap)).sum()
    };
    let sum: i32 = if down == 0 { 64 * row(3) } else { (0..8).map(|y| row(y) * i32::from(TAPS[down][y])).sum() };
    ((sum + 2048) >> 12).clamp(0, 255)
}

/// Cb and Cr at a position in thirty-seconds of a sample, bilinearly.
#[inline(always)]
pub fn chroma([_, cb, cr]: &[Plane; 3], x: i32, y: i32) -> [i32; 2] {
    let size = cb.size();
    let pair = |at: i32, length: usize| [at >> 5, (at >> 5) + 1].map(|at| at.clamp(0, length as i32 - 1) as usize);
    let ([left, right], [top, bottom]) = (pair(x, size.width), pair(y, size.height));
    let between = |a: i32, b: i32, at: i32| 32 * a + (b - a) * (at & 31);
    let of = |samples: &[u8]| {
        let row = |y: usize| between(samples[y * size.width + left].into(), samples[y * size.width + right].into(), x);
        (between(row(top), row(bottom), y) + 512) >> 10
    };
    [of(cb.samples()), of(cr.samples())]
}
