//! The rate-compatible punctured turbo code: two 16-state recursive encoders (1+D+D³+D⁴)/(1+D³+D⁴), each behind an
//! interleaver of its own. With the first in raster order, a moving object would get no more parity than a wall.

mod decoder;
mod log_map;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[cfg_attr(target_arch = "x86_64", path = "avx2.rs")]
#[cfg_attr(target_arch = "aarch64", path = "neon.rs")]
mod vector;

pub use decoder::{CERTAIN, NAT, TurboDecoder};

use super::bands::{BANDS, Row};
use crate::geometry::SplitMix;

/// The puncturing period.
const PERIOD: usize = 16;

static CRC: crc::Crc<u32, crc::Table<16>> = crc::Crc::<u32, crc::Table<16>>::new(&crc::CRC_24_LTE_A);

/// The check of a bit plane.
pub fn checksum(plane: &[u8]) -> u32 {
    CRC.checksum(plane)
}

/// The code for planes of one length.
pub struct Code {
    /// For each encoder, the bit that it takes at each step.
    orders: [Vec<u32>; 2],
    /// The steps whose two parity bits are sent, in the order of sending. It ends where the plane itself is cheaper.
    schedule: Vec<u32>,
}

impl Code {
    /// The code for `bits` bits and the zeros that fill up the last period.
    pub fn new(bits: usize) -> Self {
        let length = bits.next_multiple_of(PERIOD);
        let orders = [1, 2].map(|seed| {
            let (mut order, mut random) = (Vec::from_iter(0..length as u32), SplitMix(seed));
            (1..length).rev().for_each(|last| order.swap(last, random.below(last + 1)));
            order
        });
        // A sub-block is one place of every period. Any start of it is spread evenly, so it can be sent in pieces.
        let sub_block =
            |place| spread(length / PERIOD).map(move |period| (length - 1 - PERIOD * period - place) as u32);
        Self { orders, schedule: spread(PERIOD).take(PERIOD / 2).flat_map(sub_block).collect() }
    }

    /// The bits of a plane, and of its parity.
    pub fn length(&self) -> usize {
        self.orders[0].len()
    }

    /// The parity of every bit of every band at once, in the order of sending: the code needs only exclusive or.
    #[inline(always)]
    pub fn parity(&self, rows: &[Row]) -> Vec<Row> {
        let mut sent = vec![[0; BANDS]; self.length()];
        // All that ever enters the register, after the four zeros that it starts with.
        let mut register = vec![[0; BANDS]; 4 + self.length()];
        for (encoder, order) in self.orders.iter().enumerate() {
            // A loop of its own, so that its cache misses overlap.
            for (input, &index) in register[4..].iter_mut().zip(order) {
                *input = rows[index as usize];
            }
            for step in 0..self.length() {
                let [fourth, third, _, _, input] = register[step..].first_chunk_mut().expect("a row for each step");
                add(input, third, fourth);
            }
            for (pair, &step) in sent.as_chunks_mut::<2>().0.iter_mut().zip(&self.schedule) {
                let [fourth, third, _, first, mut parity] = *register[step as usize..].first_chunk().expect("as above");
                add(&mut parity, &third, &fourth);
                add(&mut parity, &first, &[0; BANDS]);
                pair[encoder] = parity;
            }
        }
        sent
    }
}

/// Modulo 2.
#[inline(always)]
fn add(sum: &mut Row, a: &Row, b: &Row) {
    for band in 0..BANDS {
        sum[band] ^= a[band] ^ b[band];
    }
}

/// The numbers below `count` in the order of their reversed bits.
fn spread(count: usize) -> impl Iterator<Item = usize> {
    let span = count.next_power_of_two().max(2);
    (0..span).map(move |index| index.reverse_bits() >> (usize::BITS - span.ilog2())).filter(move |&index| index < count)
}
