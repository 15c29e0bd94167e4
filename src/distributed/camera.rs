//! The Wyner-Ziv encoder, which runs at each camera: H.264 intra coding for keyframes and turbo parity for the rest.

use std::time::{Duration, Instant};

use super::bands::{BANDS, Quantiser, Row, SIGN, block_count};
use super::record::{CodedPlane, Parity, Record, planes_of};
use super::turbo::{TurboCode, checksum};
use super::{Error, Header};
use crate::cpu::Cpu;
use crate::encoder::{Encoder, EncoderSettings, Pass, RateControl, Tune};
use crate::kernels::Backend;
use crate::picture::{Picture, Size, VideoFormat};
use crate::warning::Warnings;

/// The amount by which the encoder lowers an IDR picture's QP from that of [`RateControl::Qp`].
const IDR_OFFSET: u8 = 3;

/// The encoder of one view, which has no access to the other views.
pub struct Camera {
    header: Header,
    view: usize,
    settings: EncoderSettings,
    warnings: Warnings,
    /// Created on first use, by which time the H.264 encoder has validated the picture size.
    coder: Option<FrameCoder>,
    frame: u64,
}

impl Camera {
    /// Creates the encoder for `view`, counted from the left. It adds its warnings to `warnings`.
    pub fn new(header: Header, view: usize, format: VideoFormat, warnings: Warnings) -> Self {
        let mut settings = EncoderSettings::new(format, 1);
        settings.keyint = 1;
        settings.rate = RateControl::Qp(header.qp + IDR_OFFSET);
        settings.tune = Tune::Psnr;
        settings.backend = Backend::Simd;
        settings.threads = Some(1);
        Self { header, view, settings, warnings, coder: None, frame: 0 }
    }

    /// Encodes the next picture. Returns its record and the time that the coding itself took on one thread.
    pub fn code(&mut self, picture: &Picture, is_last: bool) -> Result<(Record, Duration), Error> {
        let is_keyframe = is_last || self.header.structure.is_keyframe(self.view, self.frame);
        self.frame += 1;
        if is_keyframe {
            // Use a new encoder each time, because a long-lived one would delay pictures for its look-ahead.
            let mut encoder = Encoder::for_pass(&self.settings, Pass::Only, self.warnings.clone())?;
            encoder.push(std::slice::from_ref(picture))?;
            encoder.finish();
            let packet = encoder.pull();
            encoder.check()?;
            let packet = packet.expect("a finished encoder gives a packet for each frame");
            return Ok((Record::Key(packet.data), packet.pictures[0].work));
        }
        let coder = self.coder.get_or_insert_with(|| FrameCoder::new(picture.size(), self.header.qp, Cpu::detect()));
        let start = Instant::now();
        Ok((Record::Parity(coder.encode(picture)), start.elapsed()))
    }
}

/// The quantiser and turbo code of a clip's Wyner-Ziv frames, which the encoder and the decoder share.
pub struct FrameCoder {
    pub(super) quantiser: Quantiser,
    pub(super) code: TurboCode,
    pub(super) cpu: Cpu,
}

impl FrameCoder {
    /// Creates the coder for pictures of `size` whose keyframes are coded at `qp`.
    pub fn new(size: Size, qp: u8, cpu: Cpu) -> Self {
        Self { quantiser: Quantiser::new(qp), code: TurboCode::new(block_count(size)), cpu }
    }

    /// Computes everything that a receiver could request for `picture`: each bit plane, its CRC and its parity.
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

/// Transposes the bits of each run of 16 rows, for all bands at once, so that row b holds bit b of all 16.
#[inline(always)]
fn transpose(rows: &mut [Row]) {
    #[inline(always)]
    fn swap<const SPAN: usize>(square: &mut [Row; 16], mask: u16) {
        for pair in 0..8 {
            let upper = pair / SPAN * 2 * SPAN + pair % SPAN;
            let (mut a, mut b) = (square[upper], square[upper + SPAN]);
            for (a, b) in a.iter_mut().zip(&mut b) {
                let differing = (*a >> SPAN ^ *b) & mask;
                *a ^= differing << SPAN;
                *b ^= differing;
            }
            square[upper] = a;
            square[upper + SPAN] = b;
        }
    }
    for square in rows.as_chunks_mut().0 {
        swap::<8>(square, 0x00ff);
        swap::<4>(square, 0x0f0f);
        swap::<2>(square, 0x3333);
        swap::<1>(square, 0x5555);
    }
}

/// Extracts one bit plane of one band from transposed rows, packed 8 bits to a byte.
fn extract(transposed: &[Row], band: usize, bit: u8) -> Vec<u8> {
    let word = |square: &[Row; 16]| square[usize::from(bit)][band].to_le_bytes();
    Vec::from_iter(transposed.as_chunks().0.iter().map(word)).into_flattened()
}
