//! The warps. Source positions are interpolated bilinearly within the mesh, and the plane is sampled bilinearly or
//! bicubically at a 32nd of a sample. Twin: `shaders/remap.wgsl`.

use super::Primitives;
use crate::kernels::RemapTask;
use crate::kernels::remap::CELL;
use crate::picture::{Plane, Size};

#[inline(always)]
pub fn remap(_: impl Primitives, task: &RemapTask) -> Plane {
    let (size @ Size { width, height }, samples) = (task.plane.size(), task.plane.samples());
    let last = [width, height].map(|side| 32 * (side as i32 - 1));
    let mut warped = Plane::filled(size, 0);
    for y in 0..height {
        let (upper, dy) = (&task.mesh.positions[y / CELL * task.mesh.nodes.width..], (y % CELL) as i32);
        let lower = &upper[task.mesh.nodes.width..];
        for (cell, out) in warped.row_mut(y).chunks_mut(CELL).enumerate() {
            let mut positions = [[0; CELL]; 2];
            for axis in 0..2 {
                let left = mix(upper[cell][axis], lower[cell][axis], dy, 8);
                let right = mix(upper[cell + 1][axis], lower[cell + 1][axis], dy, 8);
                for (dx, position) in positions[axis].iter_mut().enumerate() {
                    *position = (mix(left, right, dx as i32, 8).wrapping_add(256) >> 9).max(0).min(last[axis]);
                }
            }
            for ((out, u), v) in out.iter_mut().zip(positions[0]).zip(positions[1]) {
                if task.is_bicubic {
                    *out = bicubic(samples, size, u, v);
                    continue;
                }
                let corner = (v >> 5) as usize * width + (u >> 5) as usize;
                let (right, below) = (usize::from(u & 31 != 0), usize::from(v & 31 != 0) * width);
                let top = mix(samples[corner].into(), samples[corner + right].into(), u & 31, 32);
                let bottom = mix(samples[corner + below].into(), samples[corner + below + right].into(), u & 31, 32);
                *out = ((mix(top, bottom, v & 31, 32) + 512) >> 10) as u8;
            }
        }
    }
    warped
}

/// The four Catmull-Rom weights at each 32nd of a sample. They add up to 256.
const CUBIC_WEIGHTS: [[i32; 4]; 32] = {
    let (mut table, mut t) = ([[0; 4]; 32], 0);
    while t < 32 {
        let first = (-t * (32 - t) * (32 - t) + 128) >> 8;
        let third = (t * (1024 + t * (128 - 3 * t)) + 128) >> 8;
        let last = (-t * t * (32 - t) + 128) >> 8;
        table[t as usize] = [first, 256 - first - third - last, third, last];
        t += 1;
    }
    table
};

/// Samples a plane of `size` at (`u`, `v`), in 32nds of a sample.
#[inline(always)]
fn bicubic(samples: &[u8], Size { width, height }: Size, u: i32, v: i32) -> u8 {
    let (x, y) = ((u >> 5) as usize, (v >> 5) as usize);
    let [across, down] = [CUBIC_WEIGHTS[u as usize & 31], CUBIC_WEIGHTS[v as usize & 31]];
    let mut columns = [0; 4];
    for (tap, weight) in down.into_iter().enumerate() {
        let row = &samples[(y + tap).saturating_sub(1).min(height - 1) * width..][..width];
        let taps = match row.get(x.wrapping_sub(1)..).and_then(<[u8]>::first_chunk::<4>) {
            Some(&inner) => inner,
            None => std::array::from_fn(|tap| row[(x + tap).saturating_sub(1).min(width - 1)]),
        };
        columns = std::array::from_fn(|tap| columns[tap] + weight * i32::from(taps[tap]));
    }
    let sum: i32 = columns.into_iter().zip(across).map(|(column, weight)| column * weight).sum();
    ((sum + (1 << 15)) >> 16).clamp(0, 255) as u8
}

/// Interpolates linearly at `part` / `whole` of the way from `a` to `b`. The result is scaled by `whole`.
#[inline(always)]
fn mix(a: i32, b: i32, part: i32, whole: i32) -> i32 {
    a.wrapping_mul(whole - part).wrapping_add(b.wrapping_mul(part))
}
