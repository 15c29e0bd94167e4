//! Hints: how a decoded picture was coded, kept so that an encoder can try the same decisions.

use std::fmt;
use std::sync::Arc;

use super::output::DecodedPicture;
use crate::h264::macroblock::{Block, Macroblock, Qp};
use crate::picture::{Mv, Size};

/// How one macroblock was predicted.
#[derive(Clone, Copy)]
pub struct MacroblockHint {
    pub qp: Qp,
    /// Whether the macroblock has coefficients. If not, its QP is only that of an earlier one.
    pub has_residual: bool,
    /// By list and 8x8 block: how much lower the reference's [display order](PictureHints::display_order) is than this
    /// picture's. It is 0 for another view, and [`UNUSED`](Self::UNUSED) where the list is not used.
    distances: [[i8; 4]; 2],
    /// By list and 8x8 block: the vector of the block's top left corner.
    mv: [[Mv; 4]; 2],
}

impl MacroblockHint {
    /// The distance in a list that a block does not use.
    const UNUSED: i8 = i8::MIN;

    /// Summarises `mb`, whose slice has references at these `distances`.
    fn new(mb: &Macroblock, distances: Option<&[Vec<i32>; 2]>) -> Self {
        let distance = |list: usize, ref_idx: i8| {
            let distance = distances?[list].get(usize::try_from(ref_idx).ok()?)?;
            Some((*distance).clamp(-127, 127) as i8)
        };
        Self {
            qp: mb.qp,
            has_residual: mb.cbp != 0,
            distances: [0, 1]
                .map(|list| mb.motion.ref_idx[list].map(|ref_idx| distance(list, ref_idx).unwrap_or(Self::UNUSED))),
            mv: mb.motion.mv.each_ref().map(|mv| Block::BLOCKS_8X8.map(|block| mv[block.raster()])),
        }
    }

    /// Whether every 8x8 block is predicted from another picture.
    #[inline]
    pub fn is_inter(&self) -> bool {
        self.distances[0].iter().zip(self.distances[1]).all(|(&first, second)| first.max(second) != Self::UNUSED)
    }

    /// The list, the reference's distance and the vector of each prediction of the 8x8 block `index`.
    #[inline]
    pub fn predictions(&self, index: usize) -> impl Iterator<Item = (usize, i8, Mv)> {
        let all = (0..2).map(move |list| (list, self.distances[list][index], self.mv[list][index]));
        all.filter(|&(_, distance, _)| distance != Self::UNUSED)
    }
}

/// How one picture was coded.
#[derive(Clone)]
pub struct PictureHints {
    /// The picture's place in display order since the last IDR picture. Frames may be more than 1 apart.
    pub display_order: i64,
    /// The picture's place in decoding order, which wraps round.
    pub decoding_order: u32,
    /// Whether the picture predicts from a later one.
    pub is_b_frame: bool,
    /// Whether the picture predicts from no other.
    pub is_intra: bool,
    /// The mean number of bits that a macroblock takes.
    pub macroblock_bits: f32,
    /// The mean QP of the macroblocks.
    pub mean_qp: f32,
    /// The macroblocks, unless the picture has been scaled, turned or moved off their grid.
    grid: Option<Grid>,
}

/// The macroblocks of a coded picture, seen from the corner of a rectangle within it.
#[derive(Clone)]
struct Grid {
    macroblocks: Arc<[MacroblockHint]>,
    /// The number of macroblocks in a row of the coded picture.
    width: usize,
    /// The column and row of the macroblock at the rectangle's top left corner.
    corner: (usize, usize),
}

impl PictureHints {
    /// The hints of a picture that is completely decoded.
    pub(super) fn new(DecodedPicture { picture, display_pos, crop }: &DecodedPicture) -> Option<Self> {
        let distances = picture.slice_ref_distances.get()?;
        let mut macroblocks = Vec::with_capacity(picture.size_in_mbs.area());
        for row in &picture.rows {
            macroblocks.extend(row.get()?.iter().map(|mb| MacroblockHint::new(mb, distances.get(mb.slice as usize))));
        }
        let hints = Self {
            display_order: display_pos.frame_order,
            decoding_order: picture.id.0,
            is_b_frame: distances.iter().flatten().flatten().any(|&distance| distance < 0),
            is_intra: distances.iter().flatten().all(Vec::is_empty),
            macroblock_bits: 8.0 * *picture.coded_bytes.get()? as f32 / macroblocks.len() as f32,
            mean_qp: macroblocks.iter().map(|mb| u32::from(mb.qp.get())).sum::<u32>() as f32 / macroblocks.len() as f32,
            grid: Some(Grid { macroblocks: macroblocks.into(), width: picture.size_in_mbs.width, corner: (0, 0) }),
        };
        Some(hints.cropped(crop.left, crop.top))
    }

    /// The hints of the picture without its first `left` columns and `top` rows of pixels.
    pub fn cropped(mut self, left: usize, top: usize) -> Self {
        self.grid.take_if(|_| !left.is_multiple_of(16) || !top.is_multiple_of(16));
        if let Some(Grid { corner, .. }) = &mut self.grid {
            *corner = (corner.0 + left / 16, corner.1 + top / 16);
        }
        self
    }

    /// The hints that remain true when the picture is scaled or turned.
    pub fn frame_type_only(self) -> Self {
        Self { grid: None, ..self }
    }

    /// Whether there are hints for single macroblocks.
    pub fn has_macroblocks(&self) -> bool {
        self.grid.is_some()
    }

    /// The hints of macroblock row `y`, if they are known for all of a picture that is `size` macroblocks large.
    pub fn row(&self, y: usize, size: Size) -> Option<&[MacroblockHint]> {
        let Grid { macroblocks, width, corner } = self.grid.as_ref()?;
        macroblocks.chunks(*width).nth(corner.1 + y)?.get(corner.0..corner.0 + size.width)
    }
}

impl fmt::Debug for PictureHints {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PictureHints").field("display_order", &self.display_order).finish_non_exhaustive()
    }
}
