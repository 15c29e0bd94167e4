//! One constituent decoder: log-MAP in 16-bit integers. The trellis is cut into 16 stretches that run side by side,
//! each starting from what its neighbours ended with in the pass before.

/// One value for each stretch.
pub type Lanes = [i16; LANES];
pub const LANES: usize = 16;

/// ln(1 + e^-d) is taken as (reach - d)² >> shift, which is within 0.05 of it.
pub const CORRECTION_REACH: u16 = 108;
pub const CORRECTION_SHIFT: i32 = 9;

/// Log-probabilities, one in each lane.
pub trait Metric: Copy {
    fn load(lanes: Lanes) -> Self;
    fn store(self) -> Lanes;
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    /// The logarithm of the sum of the probabilities.
    fn either(self, other: Self) -> Self;
}

impl Metric for Lanes {
    fn load(lanes: Lanes) -> Self {
        lanes
    }

    fn store(self) -> Lanes {
        self
    }

    fn plus(self, other: Self) -> Self {
        std::array::from_fn(|lane| self[lane].wrapping_add(other[lane]))
    }

    fn minus(self, other: Self) -> Self {
        std::array::from_fn(|lane| self[lane].wrapping_sub(other[lane]))
    }

    fn either(self, other: Self) -> Self {
        std::array::from_fn(|lane| {
            let nearness = CORRECTION_REACH.saturating_sub(self[lane].wrapping_sub(other[lane]).unsigned_abs());
            self[lane].max(other[lane]).wrapping_add((nearness.wrapping_mul(nearness) >> CORRECTION_SHIFT) as i16)
        })
    }
}

/// The log-likelihood ratio of a received parity bit. Four steps of this and the strongest belief reach any state, so
/// metrics stay within 16 bits.
pub const RECEIVED: i16 = 2048;

/// What one encoder's decoder keeps between passes.
pub struct Trellis {
    /// For each step, ± [`RECEIVED`], or 0 where punctured.
    pub parity: Vec<Lanes>,
    starts: [Lanes; 16],
    ends: [Lanes; 16],
}

impl Trellis {
    pub fn new(steps: usize) -> Self {
        let mut starts = [[0; LANES]; 16];
        starts[1..].iter_mut().for_each(|state| state[0] = -RECEIVED);
        Self { parity: vec![[0; LANES]; steps], starts, ends: [[0; LANES]; 16] }
    }
}

/// An array of the expression for each state, written out so that all indices are constants.
macro_rules! each_state {
    ($state:ident => $value:expr) => { each_state!($state, $value, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15) };
    ($state:ident, $value:expr, $($number:literal)*) => { [$({ let $state: usize = $number; $value }),*] };
}

/// A state is the last four register inputs, the latest lowest. This is what is fed back.
#[inline(always)]
fn feedback(state: usize) -> usize {
    (state >> 2 ^ state >> 3) & 1
}

/// Twice the input plus the parity of the branch from `state` to `next`.
#[inline(always)]
fn label(state: usize, next: usize) -> usize {
    let input = next & 1 ^ feedback(state);
    2 * input + (input ^ state & 1)
}

#[inline(always)]
fn branches<M: Metric>(belief: Lanes, parity: Lanes) -> [M; 4] {
    let (belief, parity) = (M::load(belief), M::load(parity));
    [M::load([0; LANES]), parity, belief, belief.plus(parity)]
}

/// Replaces the log-likelihood ratio of each input bit with what the parity and all other bits say of it.
#[inline(always)]
pub fn pass<M: Metric>(trellis: &mut Trellis, beliefs: &mut [Lanes], forward: &mut [[Lanes; 16]]) {
    let mut alpha = each_state!(state => M::load(trellis.starts[state]));
    for ((&belief, &parity), kept) in beliefs.iter().zip(&trellis.parity).zip(forward.iter_mut()) {
        *kept = each_state!(state => alpha[state].store());
        let gamma = branches::<M>(belief, parity);
        let sums = each_state!(next => {
            let (low, high) = (next >> 1, next >> 1 | 8);
            alpha[low].plus(gamma[label(low, next)]).either(alpha[high].plus(gamma[label(high, next)]))
        });
        alpha = each_state!(state => sums[state].minus(sums[0]));
    }
    let mut beta = each_state!(state => M::load(trellis.ends[state]));
    for ((belief, &parity), kept) in beliefs.iter_mut().zip(&trellis.parity).zip(forward.iter()).rev() {
        let gamma = branches::<M>(*belief, parity);
        let (mut sums, mut totals) = (beta, [gamma[0]; 2]);
        _ = each_state!(state => {
            let (next, before) = (state << 1 & 15 | feedback(state), M::load(kept[state]));
            let zero = beta[next].plus(gamma[label(state, next)]);
            let one = beta[next ^ 1].plus(gamma[label(state, next ^ 1)]);
            sums[state] = zero.either(one);
            let paths = [before.plus(zero), before.plus(one)];
            totals = if state == 0 { paths } else { [totals[0].either(paths[0]), totals[1].either(paths[1])] };
        });
        beta = each_state!(state => sums[state].minus(sums[0]));
        *belief = totals[1].minus(totals[0]).minus(gamma[2]).store();
    }
    for state in 0..16 {
        trellis.starts[state][1..].copy_from_slice(&alpha[state].store()[..LANES - 1]);
        trellis.ends[state][..LANES - 1].copy_from_slice(&beta[state].store()[1..]);
    }
}
