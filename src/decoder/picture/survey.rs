//! Parses the macroblocks of a picture and derives their vectors, without making samples: what `conformance` needs.

use std::sync::Arc;

use super::List;
use super::direct::Direct;
use super::entropy::{Cabac, Cavlc, Entropy, Metered};
use super::macroblock::{IntraPrediction, Layer, MacroblockParser};
use super::residual::Residual;
use super::scales::Scales;
use super::slice::Slice;
use crate::cpu::Cpu;
use crate::decoder::store::{Pool, StoredPicture, footprint};
use crate::h264::macroblock::{Macroblock, Neighbours, Qp};
use crate::h264::references::Reference;
use crate::h264::syntax::{BitReader, Pps, ScalingLists, SliceHeader, Sps, SyntaxError};

/// The error for a macroblock whose reference is not in its list.
pub const MISSING_REFERENCE: SyntaxError = super::MISSING_REFERENCE;

/// The motion of a picture, for the direct prediction of later ones.
pub type Surveyed = Arc<StoredPicture>;

/// A slice of a progressive 8-bit picture in 4:2:0 or grey.
pub struct SliceData<'a> {
    pub header: &'a SliceHeader,
    pub pps: &'a Pps,
    /// At the start of slice_data( ).
    pub reader: BitReader<'a>,
    /// Of pictures of this one's size.
    pub lists: [List; 2],
}

/// A macroblock as it was parsed.
pub struct Parsed<'a> {
    pub mb: &'a Macroblock,
    /// Its column and row.
    pub position: (usize, usize),
    /// Of its macroblock_layer( ), as A.3.1 n) counts them.
    pub bits: usize,
    /// Empty unless it is I_PCM.
    pub samples: &'a [u8],
}

/// What is known of a picture only at its end.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    /// BinCountsInNALunits; 0 with CAVLC.
    pub bins: u64,
    /// Whether a `level_prefix` is above 15.
    pub has_long_level_prefix: bool,
}

#[derive(Default)]
pub struct Survey {
    pool: Pool,
}

impl Survey {
    /// The bytes that the pictures in use would take with one more of this sequence.
    pub fn memory_needed(&self, sps: &Sps) -> usize {
        self.pool.used().saturating_add(footprint(sps.size_in_mbs))
    }

    /// Hands each macroblock to `visit`. The slices must be in raster order.
    pub fn picture(
        &mut self,
        sps: &Sps,
        poc: i32,
        slices: &[SliceData<'_>],
        mut visit: impl FnMut(Parsed<'_>),
    ) -> Result<(Surveyed, Totals), SyntaxError> {
        const LACKING: SyntaxError = SyntaxError::Invalid("a picture lacks some of its macroblocks");
        let writer = self.pool.take(sps.size_in_mbs);
        let picture = &*writer.picture;
        let id = |entry: &Option<Reference<Surveyed>>| entry.as_ref().map(|entry| entry.picture.id);
        let ids = |slice: &SliceData<'_>| slice.lists.each_ref().map(|list| list.iter().map(id).collect());
        picture.slice_references.get_or_init(|| slices.iter().map(ids).collect());

        // No level is kept, so any scales will do.
        let scales = &Scales::new(ScalingLists::new(sps.scaling_matrix.as_ref(), None));
        let mut walk = Walk { picture, row: Vec::new(), y: 0, totals: Totals::default() };
        for (number, SliceData { header, pps, reader, lists }) in (0..).zip(slices) {
            match (header.first_mb as usize).cmp(&(walk.y * sps.size_in_mbs.width + walk.row.len())) {
                std::cmp::Ordering::Less => return Err(SyntaxError::Invalid("two slices overlap")),
                std::cmp::Ordering::Greater => return Err(LACKING),
                std::cmp::Ordering::Equal => {}
            }
            let slice = Slice { cpu: Cpu::PLAIN, number, sps, pps, header, lists, synthesised: None, poc, scales };
            let (mut reader, mut residual) = (reader.clone(), Residual::EMPTY);
            match pps.cabac {
                true => walk.slice(&slice, Cabac::new(&slice, reader.aligned_rest()), &mut residual, &mut visit)?,
                false => walk.slice(&slice, Cavlc::new(&slice, reader), &mut residual, &mut visit)?,
            }
        }
        if walk.y == picture.rows.len() { Ok((Arc::clone(&writer.picture), walk.totals)) } else { Err(LACKING) }
    }
}

/// The way through a picture.
struct Walk<'p> {
    picture: &'p StoredPicture,
    /// The macroblocks so far of row `y`.
    row: Vec<Macroblock>,
    y: usize,
    totals: Totals,
}

impl Walk<'_> {
    fn slice<'a>(
        &mut self,
        slice: &'a Slice<'a>,
        entropy: impl Entropy<'a>,
        residual: &'a mut Residual,
        visit: &mut impl FnMut(Parsed<'_>),
    ) -> Result<(), SyntaxError> {
        let (entropy, qp) = (Metered::new(slice, entropy), Qp::clamped(slice.header.qp.into()));
        let mut parser = MacroblockParser { slice, entropy, qp, residual, direct: Direct::new(slice) };
        let (rows, width) = (&self.picture.rows, self.picture.size_in_mbs.width);
        loop {
            let (x, y, mut mb) = (self.row.len(), self.y, Macroblock::default());
            let row = rows.get(y).ok_or(SyntaxError::Invalid("a slice runs past the end of its picture"))?;
            let above = rows.get(y.wrapping_sub(1)).and_then(|row| row.get()).map_or(&[][..], Vec::as_slice);
            parser.direct.start_row(y)?;
            let layer = parser.parse(x, &Neighbours::new(above, &self.row, x, slice.number), &mut mb);
            parser.entropy.check()?;
            let samples = if let Layer::Intra(IntraPrediction::Samples(samples)) = layer? { samples } else { &[] };
            visit(Parsed { mb: &mb, position: (x, y), bits: parser.entropy.macroblock_bits(), samples });
            self.row.push(mb);
            if self.row.len() == width {
                row.get_or_init(|| std::mem::replace(&mut self.row, Vec::with_capacity(width)));
                self.y += 1;
                self.picture.progress.advance(self.y);
            }
            if parser.entropy.end_of_slice() {
                self.totals.bins += if slice.pps.cabac { parser.entropy.bins } else { 0 };
                self.totals.has_long_level_prefix |= parser.entropy.has_long_level_prefix;
                return parser.entropy.check();
            }
        }
    }
}
