//! The arithmetic encoder (9.3.4), and its twin that only adds up what the bins would cost.

use super::tables::{Contexts, RANGE_TAB_LPS, TRANS_IDX_LPS, TRANS_IDX_MPS};

/// Takes bins.
pub trait BinSink {
    /// A bin coded with the context variable `context`.
    fn decision(&mut self, context: usize, bin: bool);

    /// The low `count` bits of `bins`, at most 16, the highest first, each with even odds.
    fn bypass(&mut self, bins: u32, count: u32);

    /// The 0 bin that says that this is no I_PCM macroblock, or not the end of the slice.
    fn go_on(&mut self);

    /// The Exp-Golomb suffix of order `order` (9.3.2.3).
    #[inline]
    fn exp_golomb(&mut self, value: u32, order: u32) {
        let code = value + (1 << order);
        let length = code.ilog2();
        self.bypass((2 << (length - order)) - 2, length - order + 1);
        self.bypass(code - (1 << length), length);
    }
}

/// The next value of a context variable, by its value and the bin.
const NEXT: [[u8; 2]; 128] = {
    let mut next = [[0; 2]; 128];
    let mut value = 0;
    while value < 128 {
        let (state, likely) = (value >> 1, value & 1);
        next[value][likely] = TRANS_IDX_MPS[state] << 1 | likely as u8;
        next[value][1 - likely] = TRANS_IDX_LPS[state] << 1 | (likely as u8 ^ (state == 0) as u8);
        value += 1;
    }
    next
};

/// The bits that a bin takes, by the context variable's value xor the bin.
const COST: [f32; 128] = {
    // The less probable symbol's probability falls from 0.5 by this factor a state, to 0.01875 in state 63.
    const DECAY: f64 = 0.949_217_148_77;
    const BITS_A_STATE: f64 = 0.075_189_930_07;
    let mut cost = [0.0; 128];
    let (mut state, mut probability) = (0, 0.5);
    while state < 64 {
        // -ln(1 - p) = p + p²/2 + p³/3 + ...
        let (mut nats, mut power, mut term) = (0.0, probability, 1.0);
        while term < 32.0 {
            (nats, power, term) = (nats + power / term, power * probability, term + 1.0);
        }
        cost[2 * state] = (nats * std::f64::consts::LOG2_E) as f32;
        cost[2 * state + 1] = (1.0 + BITS_A_STATE * state as f64) as f32;
        (state, probability) = (state + 1, probability * DECAY);
    }
    cost
};

/// The bits that `bin` takes with the context variable `context` as it stands.
#[inline(always)]
pub fn bin_cost(contexts: &Contexts, context: usize, bin: bool) -> f32 {
    COST[usize::from((contexts[context & 511] ^ u8::from(bin)) & 127)]
}

/// Adds up the cost of bins without adapting the contexts, which changes little within one macroblock.
pub struct BinCounter<'a> {
    /// The probabilities.
    pub contexts: &'a Contexts,
    /// The sum.
    pub bits: f32,
}

impl BinSink for BinCounter<'_> {
    #[inline(always)]
    fn decision(&mut self, context: usize, bin: bool) {
        self.bits += bin_cost(self.contexts, context, bin);
    }

    #[inline(always)]
    fn bypass(&mut self, _: u32, count: u32) {
        self.bits += count as f32;
    }

    #[inline(always)]
    fn go_on(&mut self) {}
}

/// Writes the slice data of one slice.
pub struct CabacWriter {
    contexts: Contexts,
    /// codILow in the low nine bits, above them `pending` bits that are not in `bytes` yet, and above those a carry.
    low: u64,
    range: u32,
    pending: u32,
    bins: u64,
    bytes: Vec<u8>,
}

/// A [`CabacWriter`] as it was.
pub struct Checkpoint {
    /// Without its bytes.
    state: CabacWriter,
    length: usize,
    /// The place and the value of the last byte below 255, which is as far back as a carry can reach.
    carry_stop: Option<(usize, u8)>,
}

impl CabacWriter {
    /// Continues after the byte-aligned slice header in `bytes`.
    pub fn new(contexts: Contexts, bytes: Vec<u8>) -> Self {
        Self { contexts, low: 0, range: 510, pending: 0, bins: 0, bytes }
    }

    /// The context variables as they stand.
    #[inline(always)]
    pub fn contexts(&self) -> &Contexts {
        &self.contexts
    }

    /// The bins so far.
    pub fn bins(&self) -> u64 {
        self.bins
    }

    /// The bits so far, header included.
    pub fn position(&self) -> usize {
        8 * self.bytes.len() + self.pending as usize
    }

    /// Notes the state, to come back to.
    #[inline]
    pub fn checkpoint(&self) -> Checkpoint {
        let carry_stop = self.bytes.iter().copied().enumerate().rfind(|&(_, byte)| byte < 255);
        Checkpoint { state: Self { bytes: Vec::new(), ..*self }, length: self.bytes.len(), carry_stop }
    }

    /// The bits since `checkpoint`, which are as many as a decoder reads.
    #[inline]
    pub fn bits_since(&self, checkpoint: &Checkpoint) -> usize {
        self.position() - 8 * checkpoint.length - checkpoint.state.pending as usize
    }

    /// Takes back all bins since `checkpoint`.
    #[cold]
    pub fn roll_back(&mut self, checkpoint: Checkpoint) {
        let mut bytes = std::mem::take(&mut self.bytes);
        bytes.truncate(checkpoint.carry_stop.map_or(0, |(at, _)| at));
        bytes.extend(checkpoint.carry_stop.map(|(_, byte)| byte));
        bytes.resize(checkpoint.length, 255);
        *self = Self { bytes, ..checkpoint.state };
    }

    /// Writes the terminating bin of I_PCM's `mb_type`, then `samples`, and starts the engine again (9.3.1.2).
    pub fn pcm(&mut self, samples: &[u8]) {
        self.terminate();
        self.bins += 1;
        self.bytes.extend_from_slice(samples);
        (self.low, self.range) = (0, 510);
    }

    /// Writes the last `end_of_slice_flag` and gives the RBSP.
    pub fn finish(mut self) -> Vec<u8> {
        self.terminate();
        self.bytes
    }

    /// 9.3.4.5. The last bit written is 1, and doubles as `rbsp_stop_one_bit`.
    fn terminate(&mut self) {
        self.low = ((self.low + u64::from(self.range - 2)) | 1) << 9;
        self.pending += 9;
        let padding = self.pending.wrapping_neg() % 8;
        self.low <<= padding;
        self.pending += padding;
        while self.pending > 0 {
            self.emit(1);
        }
    }

    /// Moves the oldest `count` bytes out of `low`.
    #[inline(always)]
    fn emit(&mut self, count: usize) {
        self.pending -= 8 * count as u32;
        let oldest = self.low >> (9 + self.pending);
        self.low -= oldest << (9 + self.pending);
        if oldest >> (8 * count) != 0 {
            for byte in self.bytes.iter_mut().rev() {
                *byte = byte.wrapping_add(1);
                if *byte != 0 {
                    break;
                }
            }
        }
        self.bytes.extend_from_slice(&oldest.to_be_bytes()[8 - count..]);
    }

    #[inline(never)]
    fn emit_word(&mut self) {
        self.emit(4);
    }

    #[inline(always)]
    fn grew_by(&mut self, bits: u32) {
        self.pending += bits;
        if self.pending >= 32 {
            self.emit_word();
        }
    }

    #[inline(always)]
    fn renormalise(&mut self, low: u64, range: u32) {
        /// How far a range must be shifted to reach 256, by its bits 3 to 8. It is never below 6.
        const SHIFT: [u8; 64] = {
            let (mut shift, mut index) = ([6; 64], 1);
            while index < 64 {
                shift[index] = 5 - index.ilog2() as u8;
                index += 1;
            }
            shift
        };
        let shift = u32::from(SHIFT[range as usize >> 3 & 63]);
        (self.low, self.range) = (low << shift, range << shift);
        self.bins += 1;
        self.grew_by(shift);
    }
}

impl BinSink for CabacWriter {
    #[inline(always)]
    fn decision(&mut self, context: usize, bin: bool) {
        let value = usize::from(self.contexts[context & 511] & 127);
        self.contexts[context & 511] = NEXT[value][usize::from(bin)];
        let unlikely_range = u32::from(RANGE_TAB_LPS[value >> 1][self.range as usize >> 6 & 3]);
        let likely_range = self.range - unlikely_range;
        let unlikely = (value & 1 != 0) != bin;
        let skipped = std::hint::select_unpredictable(unlikely, likely_range, 0);
        let range = std::hint::select_unpredictable(unlikely, unlikely_range, likely_range);
        self.renormalise(self.low + u64::from(skipped), range);
    }

    #[inline(always)]
    fn bypass(&mut self, bins: u32, count: u32) {
        self.low = (self.low << count) + u64::from(bins * self.range);
        self.bins += u64::from(count);
        self.grew_by(count);
    }

    #[inline(always)]
    fn go_on(&mut self) {
        self.renormalise(self.low, self.range - 2);
    }
}
