//! Writes one slice, and keeps the probabilities that mode decision prices its choices with.

use super::Setup;
use super::decide::{Candidate, CoderState, Rates};
use super::headers::PictureHeader;
use crate::h264::cabac::binarise;
use crate::h264::cabac::tables::initial_contexts;
use crate::h264::cabac::writer::{BinSink, CabacWriter};
use crate::h264::coded::SliceSyntax;
use crate::h264::macroblock::{MbKind, Neighbours, Qp};
use crate::h264::syntax::{BitWriter, SliceHeader, SliceType};

/// A slice in the making.
pub struct SliceWriter {
    syntax: SliceSyntax,
    cabac: CabacWriter,
    rates: Rates,
    /// The count of bins at which `rates` were last read.
    rates_read_at: u64,
    number: u32,
    macroblocks: u64,
    previous_qp: Qp,
    qp_changed: bool,
}

impl SliceWriter {
    /// Starts the picture's slice `number` at macroblock `first_mb`.
    pub fn new(setup: &Setup, view: usize, header: &PictureHeader, number: u32, first_mb: usize, qp: Qp) -> Self {
        let (slice, (sps, pps)) = (&header.slice, setup.sets.of_view(view));
        let mut bits = BitWriter::default();
        SliceHeader { first_mb: first_mb as u32, qp: qp.get(), ..slice.clone() }.write(
            &mut bits,
            &header.nal,
            sps,
            pps,
        );
        bits.align(true);
        let contexts = initial_contexts((slice.slice_type != SliceType::I).then_some(slice.cabac_init_idc), qp.get());
        Self {
            syntax: SliceSyntax { slice_type: slice.slice_type, references: slice.num_ref_idx_active },
            rates: Rates::new(&contexts),
            cabac: CabacWriter::new(contexts, bits.into_bytes()),
            rates_read_at: 0,
            number,
            macroblocks: 0,
            previous_qp: qp,
            qp_changed: false,
        }
    }

    /// What the next macroblock's decision needs to know.
    #[inline]
    pub fn state(&self) -> CoderState<'_> {
        let Self { number: slice, previous_qp, qp_changed, .. } = *self;
        CoderState { contexts: self.cabac.contexts(), rates: &self.rates, slice, previous_qp, qp_changed }
    }

    /// The slice's number within its picture.
    pub fn number(&self) -> u32 {
        self.number
    }

    /// The bits so far.
    pub fn position(&self) -> usize {
        self.cabac.position()
    }

    /// Appends a macroblock.
    pub fn write(&mut self, neighbours: &Neighbours<'_>, Candidate { coded, pixels, .. }: &mut Candidate) {
        let cabac = &mut self.cabac;
        if self.macroblocks > 0 {
            cabac.go_on();
        }
        self.macroblocks += 1;
        binarise::skip_flag(cabac, self.syntax.slice_type, neighbours, coded.mb.kind == MbKind::Skip);
        if coded.mb.kind != MbKind::Skip {
            binarise::modes(cabac, self.syntax, neighbours, coded);
        }
        if coded.mb.kind == MbKind::Pcm {
            cabac.pcm(bytemuck::bytes_of(pixels));
        }
        if !coded.mb.has_residual() {
            self.qp_changed = false;
            return;
        }
        let delta = coded.mb.qp.delta_from(self.previous_qp);
        binarise::qp_delta(cabac, delta, self.qp_changed);
        binarise::residual(cabac, neighbours, coded);
        (self.previous_qp, self.qp_changed) = (coded.mb.qp, delta != 0);
        if cabac.bins() > self.rates_read_at + tune!("refresh", 1000.0) as u64 {
            self.rates.refresh(cabac.contexts());
            self.rates_read_at = cabac.bins();
        }
    }

    /// Ends the slice and appends its NAL units to `stream`.
    pub fn finish(self, header: &PictureHeader, stream: &mut Vec<u8>) {
        let bins = self.cabac.bins() + 1;
        let mut rbsp = self.cabac.finish();
        // 7.4.2.10 bounds the bins a byte, beyond 96 a macroblock. Each cabac_zero_word adds three bytes once escaped.
        let least_bytes = (3 * bins.saturating_sub(96 * self.macroblocks)).div_ceil(32) as usize;
        rbsp.resize(rbsp.len() + 2 * least_bytes.saturating_sub(rbsp.len()).div_ceil(3), 0);
        for (nal, rbsp) in header.prefix.iter().map(|prefix| (prefix, &[][..])).chain([(&header.nal, &rbsp[..])]) {
            let start = stream.len();
            nal.write(rbsp, stream);
            // Only the first NAL unit of an access unit needs the long start code (B.1.2).
            if start > 0 || nal.nal_type == crate::h264::syntax::NalType::SLICE_EXTENSION {
                stream.remove(start);
            }
        }
    }
}
