//! Iterative decoding of one bit plane, and when to stop.

use super::log_map::{LANES, Lanes, RECEIVED, Trellis};
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
use super::vector;
use super::{Code, checksum};
use crate::cpu::{Cpu, dispatch};

mod plain {
    use super::{Lanes, Trellis};

    pub fn pass(trellis: &mut Trellis, beliefs: &mut [Lanes], forward: &mut [[Lanes; 16]]) {
        super::super::log_map::pass::<Lanes>(trellis, beliefs, forward);
    }
}

/// Log-likelihood ratios are ln(P(1) / P(0)) times this.
pub const NAT: i16 = 32;
/// No belief is stronger.
pub const CERTAIN: i16 = 16 * NAT;
/// A bit is confident if its probability is above 0.99.
const CONFIDENT: i16 = 147;
/// One bit in so many may lack confidence.
const DOUBTFUL_SHARE: usize = 1000;
const MOST_ITERATIONS: usize = 24;
/// Iterations go on while each takes away one part in this many of the doubt.
const PROGRESS: u64 = 16;

/// Decodes planes one after the other. Beliefs are kept while parity is added, so a further request costs little.
pub struct TurboDecoder<'a> {
    code: &'a Code,
    cpu: Cpu,
    /// The code's orders, with the stretches of the trellis side by side.
    orders: [Vec<u32>; 2],
    trellises: [Trellis; 2],
    priors: Vec<i16>,
    /// What each decoder has learnt about each bit.
    extrinsics: [Vec<i16>; 2],
    beliefs: Vec<Lanes>,
    forward: Vec<[Lanes; 16]>,
    /// Iterations so far, of all planes.
    pub iterations: u64,
}

impl<'a> TurboDecoder<'a> {
    pub fn new(code: &'a Code, cpu: Cpu) -> Self {
        let (length, steps) = (code.length(), code.length() / LANES);
        let side_by_side =
            |order: &Vec<u32>| (0..length).map(|slot| order[slot % LANES * steps + slot / LANES]).collect();
        Self {
            code,
            cpu,
            orders: code.orders.each_ref().map(side_by_side),
            trellises: [steps; 2].map(Trellis::new),
            priors: Vec::new(),
            extrinsics: [vec![0; length], vec![0; length]],
            beliefs: vec![[0; LANES]; steps],
            forward: vec![[[0; LANES]; 16]; steps],
            iterations: 0,
        }
    }

    /// Starts on a plane with the log-likelihood ratios `priors`.
    pub fn start(&mut self, priors: Vec<i16>) {
        self.priors = priors;
        self.priors.resize(self.code.length(), -CERTAIN);
        self.trellises = [self.beliefs.len(); 2].map(Trellis::new);
        self.extrinsics.iter_mut().for_each(|extrinsic| extrinsic.fill(0));
    }

    /// The plane, if `parity`, which is all that has come so far, settles it.
    pub fn decode(&mut self, parity: &[u8], crc: u32) -> Option<Vec<u8>> {
        if parity.is_empty() {
            return self.judge(crc).ok();
        }
        let steps = self.beliefs.len();
        for (index, &step) in self.code.schedule.iter().enumerate().take(4 * parity.len()) {
            for (encoder, trellis) in self.trellises.iter_mut().enumerate() {
                let is_set = parity[index / 4] >> (index % 4 * 2 + encoder) & 1 != 0;
                trellis.parity[step as usize % steps][step as usize / steps] =
                    if is_set { RECEIVED } else { -RECEIVED };
            }
        }
        let mut least = u64::MAX;
        for _ in 0..MOST_ITERATIONS {
            self.iterations += 1;
            self.pass(0);
            self.pass(1);
            match self.judge(crc) {
                Ok(plane) => return Some(plane),
                Err(doubt) if doubt < least - least / PROGRESS => least = doubt,
                Err(_) => break,
            }
        }
        None
    }

    fn pass(&mut self, own: usize) {
        let (order, other) = (&self.orders[own], &self.extrinsics[1 - own]);
        for (belief, &bit) in self.beliefs.as_flattened_mut().iter_mut().zip(order) {
            *belief = self.priors[bit as usize].wrapping_add(other[bit as usize]);
        }
        dispatch!(self.cpu, pass(&mut self.trellises[own], &mut self.beliefs, &mut self.forward));
        let extrinsic = &mut self.extrinsics[own][..];
        for (&belief, &bit) in self.beliefs.as_flattened().iter().zip(order) {
            extrinsic[bit as usize] = belief.clamp(-CERTAIN, CERTAIN);
        }
    }

    /// The plane if it is confident and has the right CRC; otherwise how much confidence is lacking.
    fn judge(&mut self, crc: u32) -> Result<Vec<u8>, u64> {
        let (totals, [first, second]) = (self.beliefs.as_flattened_mut(), &self.extrinsics);
        let (mut doubtful, mut doubt) = (0u32, 0u32);
        for (((total, prior), first), second) in totals.iter_mut().zip(&self.priors).zip(first).zip(second) {
            *total = prior.wrapping_add(*first).wrapping_add(*second);
            let lack = (CONFIDENT as u16).saturating_sub(total.unsigned_abs());
            (doubtful, doubt) = (doubtful.wrapping_add(u32::from(lack > 0)), doubt.wrapping_add(lack.into()));
        }
        let byte = |totals: &[i16]| totals.iter().rev().fold(0, |byte, &total| byte << 1 | u8::from(total > 0));
        let is_confident = doubtful as usize <= totals.len() / DOUBTFUL_SHARE;
        let plane = is_confident.then(|| Vec::from_iter(totals.chunks_exact(8).map(byte)));
        plane.filter(|plane| checksum(plane) == crc).ok_or(doubt.into())
    }
}
