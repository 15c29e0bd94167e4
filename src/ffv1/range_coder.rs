//! The binary range coder, and the binarisation of integers (3.8.1).

use super::tables::Transitions;

/// The adaptive states of one context's bins.
pub type Context = [u8; 32];
/// The states of a context that has coded nothing.
pub const INITIAL: Context = [128; 32];

const INITIAL_RANGE: u32 = 0xff00;
/// The first state of a context for the exponent, the sign and the mantissa. State 0 says whether the value is 0.
const EXPONENT: usize = 1;
const SIGN: usize = 11;
const MANTISSA: usize = 22;

pub struct RangeEncoder {
    bytes: Vec<u8>,
    /// The 16 bits of the interval's lower end that are not yet in `bytes`, with any carry above them.
    low: u32,
    range: u32,
    transitions: &'static Transitions,
}

impl RangeEncoder {
    pub fn new(transitions: &'static Transitions) -> Self {
        Self { bytes: Vec::new(), low: 0, range: INITIAL_RANGE, transitions }
    }

    #[inline(always)]
    pub fn put_bit(&mut self, state: &mut u8, bit: bool) {
        let of_one = (self.range * u32::from(*state)) >> 8;
        let of_zero = self.range - of_one;
        self.low += if bit { of_zero } else { 0 };
        self.range = if bit { of_one } else { of_zero };
        *state = self.transitions[usize::from(bit)][usize::from(*state)];
        if self.range < 256 {
            self.shift();
        }
    }

    /// Moves the top byte of `low` to the output.
    #[inline(always)]
    fn shift(&mut self) {
        if self.low > 0xffff {
            for byte in self.bytes.iter_mut().rev() {
                *byte = byte.wrapping_add(1);
                if *byte != 0 {
                    break;
                }
            }
        }
        self.bytes.push((self.low >> 8) as u8);
        self.low = (self.low & 0xff) << 8;
        self.range <<= 8;
    }

    /// Codes a value that cannot be negative, and returns its exponent unless it is 0.
    #[inline(always)]
    pub fn put_unsigned(&mut self, context: &mut Context, value: u32) -> Option<usize> {
        self.put_bit(&mut context[0], value == 0);
        let exponent = value.checked_ilog2()? as usize;
        (0..exponent).for_each(|step| self.put_bit(&mut context[EXPONENT + step.min(9)], true));
        self.put_bit(&mut context[EXPONENT + exponent.min(9)], false);
        (0..exponent).rev().for_each(|bit| self.put_bit(&mut context[MANTISSA + bit.min(9)], value >> bit & 1 != 0));
        Some(exponent)
    }

    #[inline(always)]
    pub fn put_signed(&mut self, context: &mut Context, value: i32) {
        if let Some(exponent) = self.put_unsigned(context, value.unsigned_abs()) {
            self.put_bit(&mut context[SIGN + exponent.min(10)], value < 0);
        }
    }

    /// Ends the data in sentinel mode (3.8.1.1.1), so that it decodes whatever byte follows it.
    pub fn finish(mut self) -> Vec<u8> {
        self.put_bit(&mut 129, false);
        self.low += 0xff;
        self.shift();
        self.bytes
    }
}

pub struct RangeDecoder<'a> {
    bytes: std::slice::Iter<'a, u8>,
    low: u32,
    range: u32,
    transitions: &'static Transitions,
}

impl<'a> RangeDecoder<'a> {
    pub fn new(data: &'a [u8], transitions: &'static Transitions) -> Self {
        let mut decoder = Self { bytes: data.iter(), low: 0, range: INITIAL_RANGE, transitions };
        decoder.low = (decoder.next_byte() << 8 | decoder.next_byte()).min(INITIAL_RANGE - 1);
        decoder
    }

    #[inline(always)]
    fn next_byte(&mut self) -> u32 {
        self.bytes.next().map_or(0, |&byte| byte.into())
    }

    #[inline(always)]
    pub fn bit(&mut self, state: &mut u8) -> bool {
        let of_one = (self.range * u32::from(*state)) >> 8;
        let of_zero = self.range - of_one;
        let bit = self.low >= of_zero;
        self.low -= if bit { of_zero } else { 0 };
        self.range = if bit { of_one } else { of_zero };
        *state = self.transitions[usize::from(bit)][usize::from(*state)];
        if self.range < 256 {
            self.low = self.low << 8 | self.next_byte();
            self.range <<= 8;
        }
        bit
    }

    /// Decodes a value that cannot be negative, with its exponent. Returns `None` for 0.
    #[inline(always)]
    pub fn unsigned(&mut self, context: &mut Context) -> Option<(i32, usize)> {
        /// No sample difference has a larger exponent. The limit ends the loop on damaged data.
        const MAX_EXPONENT: usize = 16;
        if self.bit(&mut context[0]) {
            return None;
        }
        let mut exponent = 0;
        while self.bit(&mut context[EXPONENT + exponent.min(9)]) && exponent < MAX_EXPONENT {
            exponent += 1;
        }
        let next_bit = |value: i32, bit: usize| 2 * value + i32::from(self.bit(&mut context[MANTISSA + bit.min(9)]));
        Some(((0..exponent).rev().fold(1, next_bit), exponent))
    }

    #[inline(always)]
    pub fn signed(&mut self, context: &mut Context) -> i32 {
        let Some((value, exponent)) = self.unsigned(context) else { return 0 };
        if self.bit(&mut context[SIGN + exponent.min(10)]) { -value } else { value }
    }
}
