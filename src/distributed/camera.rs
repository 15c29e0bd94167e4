//! The sending side.

use std::time::{Duration, Instant};

use super::bands::{BANDS, Quantiser, Row, SIGN, block_count};
use super::record::{CodedPlane, Parity, Record, planes_of};
use super::turbo::{Code, checksum};
use super::{Error, Header};
use crate::cpu::Cpu;
use crate::encoder::{Encoder, EncoderSettings, RateControl, Tune};
use crate::kernels::Backend;
use crate::picture::{Picture, Size, VideoFormat};

/// How far below the QP of [`RateControl::Qp`] the encoder puts an IDR picture.
const IDR_OFFSET: u8 = 3;

/// Codes one view, knowing nothing of the others.
pub struct Camera {
    header: Header,
    view: usize,
    settings: EncoderSettings,
    /// Made when first needed, by when the encoder has vouched for the size.
    coder: Option<FrameCoder>,
    frame: u64,
}

impl Camera {
    /// The camera at `view`, from the left.
    pub fn new(header: Header, view: usize, format: VideoFormat) -> Self {
        let mut settings = EncoderSettings::new(format, 1);
        (settings.keyint, settings.rate) = (1, RateControl::Qp(header.qp + IDR_OFFSET));
        (settings.tune, settings.backend, settings.threads) = (Tune::Psnr, Backend::Simd, Some(1));
        Self { header, view, settings, coder: None, frame: 0 }
    }

    /// Codes the next picture, and tells how long the coding itself took one thread.
    pub fn code(&mut self, picture: &Picture, is_last: bool) -> Result<(Record, Duration), Error> {
        let is_key = is_last || self.header.structure.is_key(self.view, self.frame);
        self.frame += 1;
        if is_key {
            // An encoder that lived on would hold pictures back for its look-ahead.
            let mut encoder = Encoder::new(self.settings.clone())?;
            encoder.push(std::slice::from_ref(picture))?;
            encoder.finish();
            let packet = encoder.pull().expect("a finished encoder gives a packet for each instant");
            return Ok((Record::Key(packet.data), packet.pictures[0].work));
        }
        let coder = self.coder.get_or_insert_with(|| FrameCoder::new(picture.size(), self.header.qp, Cpu::detect()));
        let start = Instant::now();
        Ok((Record::Parity(coder.encode(picture)), start.elapsed()))
    }
}

/// What both ends know about the Wyner-Ziv frames of a clip.
pub struct FrameCoder {
    pub(super) quantiser: Quantiser,
    pub(super) code: Code,
    pub(super) cpu: Cpu,
}

impl FrameCoder {
    /// For pictures of `size` between key frames at `qp`.
    pub fn new(size: Size, qp: u8, cpu: Cpu) -> Self {
        Self { quantiser: Quantiser::new(qp), code: Code::new(block_count(size)), cpu }
    }

    /// All that a receiver could ask about `picture`.
    pub fn encode(&self, picture: &Picture) -> Parity {
        self.cpu.compiled(
            #[inline(always)]
            || {
                let mut rows = self.quantiser.indices(self.cpu, picture);
                rows.resize(self.code.length(), [0; BANDS]);
                let mut used: Row = [0; BANDS];
                for row in &rows {
                    used.iter_mut().zip(row).for_each(|(used, index)| *used |= index);
                }
                let bits = used.map(|used| (u16::BITS - (used & !(1 << SIGN)).leading_zeros()) as u8);
                let mut parity = self.code.parity(&rows);
                transpose(&mut rows);
                transpose(&mut parity);
                let plane = |(band, bit)| {
                    let plain = extract(&rows, band, bit);
                    Some(CodedPlane { crc: checksum(&plain), parity: extract(&parity, band, bit), plain: Some(plain) })
                };
                Parity { bits, planes: planes_of(bits).map(plane).collect() }
            },
        )
    }
}

/// Turns each run of 16 rows so that its row b holds bit b of them all, for all bands at once.
#[inline(always)]
fn transpose(rows: &mut [Row]) {
    #[inline(always)]
    fn swap<const SPAN: usize>(square: &mut [Row; 16], mask: u16) {
        for pair in 0..8 {
            let upper = pair / SPAN * 2 * SPAN + pair % SPAN;
            let (mut a, mut b) = (square[upper], square[upper + SPAN]);
            for (a, b) in a.iter_mut().zip(&mut b) {
                let differing = (*a >> SPAN ^ *b) & mask;
                (*a, *b) = (*a ^ differing << SPAN, *b ^ differing);
            }
            (square[upper], square[upper + SPAN]) = (a, b);
        }
    }
    for square in rows.as_chunks_mut().0 {
        swap::<8>(square, 0x00ff);
        swap::<4>(square, 0x0f0f);
        swap::<2>(square, 0x3333);
        swap::<1>(square, 0x5555);
    }
}

fn extract(transposed: &[Row], band: usize, bit: u8) -> Vec<u8> {
    let word = |square: &[Row; 16]| square[usize::from(bit)][band].to_le_bytes();
    Vec::from_iter(transposed.as_chunks().0.iter().map(word)).into_flattened()
}
