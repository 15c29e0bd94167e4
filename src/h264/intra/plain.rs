//! Directional prediction, one sample at a time.

use super::Available;
use super::directional::{Edge, THREE, TWO, gather, tap};
use crate::picture::Window;

pub fn prepare<const SIZE: usize>(around: Window<'_>, available: Available, taps: &mut [u8; 112]) {
    gather::<SIZE>(around, available, taps, |taps| {
        for i in 0..=3 * SIZE + 1 {
            let [before, here, after] = [i.saturating_sub(1), i, i + 1].map(|i| u16::from(taps[i]));
            taps[TWO + i] = ((here + after + 1) >> 1) as u8;
            taps[THREE + i] = ((before + 2 * here + after + 2) >> 2) as u8;
        }
    });
}

pub fn predict<const SIZE: usize>(edge: &Edge<SIZE>, mode: usize, out: &mut [u8]) {
    for (index, sample) in out[..SIZE * SIZE].iter_mut().enumerate() {
        *sample = edge.taps[tap(SIZE, mode, index % SIZE, index / SIZE)];
    }
}

pub fn predict_all<const SIZE: usize>(edge: &Edge<SIZE>, out: &mut [u8]) {
    (0..9).for_each(|mode| predict(edge, mode, &mut out[mode * SIZE * SIZE..]));
}
