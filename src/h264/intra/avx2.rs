//! Directional prediction as byte shuffles, with the shuffle controls derived from [`tap`] at compile time.

use std::arch::x86_64::*;

use super::Available;
use super::taps::{THREE, TWO, Taps, gather, tap};
use crate::cpu::avx2::{load, store};
use crate::picture::Window;

/// A mode takes its samples from at most two runs of 16 taps: one of blends, and one of means or raw samples.
#[derive(Clone, Copy)]
struct Shuffle {
    starts: [usize; 2],
    controls: [[u8; 64]; 2],
}

const fn shuffles(size: usize) -> [Shuffle; 9] {
    const NOTHING: u8 = 0x80;
    let mut all = [Shuffle { starts: [96; 2], controls: [[NOTHING; 64]; 2] }; 9];
    let mut step = 0;
    // The first round finds where each run starts, the second fills in the controls.
    while step < 2 * 9 * size * size {
        let (round, mode, index) = (step / (9 * size * size), step / (size * size) % 9, step % (size * size));
        let tap = tap(size, mode, index % size, index / size);
        let run = (tap >= THREE) as usize;
        if tap < all[mode].starts[run] {
            all[mode].starts[run] = tap;
        }
        if round == 1 {
            assert!(tap - all[mode].starts[run] < 16);
            all[mode].controls[run][index] = (tap - all[mode].starts[run]) as u8;
        }
        step += 1;
    }
    all
}

static SHUFFLES: [[Shuffle; 9]; 2] = [shuffles(4), shuffles(8)];

#[target_feature(enable = "avx2")]
pub fn prepare<const SIZE: usize>(around: Window<'_>, available: Available, taps: &mut Taps) {
    gather::<SIZE>(around, available, taps, |taps| {
        let here: __m256i = load(taps);
        let before = _mm256_alignr_epi8::<15>(here, _mm256_permute2x128_si256::<0x08>(here, here));
        let after = _mm256_alignr_epi8::<1>(_mm256_permute2x128_si256::<0x81>(here, here), here);
        // Averaging rounds up; the inner average must round down for the two to make (a + 2b + c + 2) >> 2.
        let odd = _mm256_and_si256(_mm256_xor_si256(before, after), _mm256_set1_epi8(1));
        let outer = _mm256_sub_epi8(_mm256_avg_epu8(before, after), odd);
        store(&mut taps[TWO..], _mm256_avg_epu8(here, after));
        store(&mut taps[THREE..], _mm256_avg_epu8(here, outer));
    });
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn predict<const SIZE: usize>(taps: &Taps, mode: usize, out: &mut [u8]) {
    let Shuffle { starts, controls } = &SHUFFLES[SIZE / 8][mode];
    let run = |run: usize| _mm256_broadcastsi128_si256(load(&taps[starts[run]..]));
    let runs = [run(0), run(1)];
    let samples = |at: usize| {
        let from = |run: usize| _mm256_shuffle_epi8(runs[run], load(&controls[run][at..]));
        _mm256_or_si256(from(0), from(1))
    };
    if SIZE == 4 {
        store(out, _mm256_castsi256_si128(samples(0)));
    } else {
        store(out, [samples(0), samples(32)]);
    }
}

#[target_feature(enable = "avx2")]
pub fn predict_all<const SIZE: usize>(taps: &Taps, out: &mut [u8]) {
    let out = &mut out[..9 * SIZE * SIZE];
    for mode in 0..9 {
        predict::<SIZE>(taps, mode, &mut out[mode * SIZE * SIZE..]);
    }
}
