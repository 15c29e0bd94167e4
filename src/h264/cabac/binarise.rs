//! The macroblock layer as bins (7.3.5 with 9.3.2 and 9.3.3.1), for writing and for counting alike.

use super::context::{self, Category, LevelState};
use super::tables::{LAST_8X8, SIGNIFICANT_8X8};
use super::writer::BinSink;
use crate::h264::coded::{CodedMacroblock, SliceSyntax, descending};
use crate::h264::macroblock::{Block, CodedBlocks, Macroblock, MbKind, Neighbours, Qp, SubShape};
use crate::h264::syntax::SliceType;
use crate::picture::Mv;

/// `mb_skip_flag`, which I slices do not have.
#[inline(always)]
pub fn skip_flag(sink: &mut impl BinSink, slice: SliceSyntax, neighbours: &Neighbours<'_>, mb: &Macroblock) {
    let skip = mb.kind == MbKind::Skip;
    match slice.slice_type {
        SliceType::I => {}
        SliceType::P => sink.decision(context::SKIP_P + neighbours.skip_increment(), skip),
        SliceType::B => sink.decision(context::SKIP_B + neighbours.skip_increment(), skip),
    }
}

/// From `mb_type` to `transform_size_8x8_flag`; for I_PCM, up to the terminating bin. Records the vector differences.
#[inline]
pub fn modes(sink: &mut impl BinSink, slice: SliceSyntax, neighbours: &Neighbours<'_>, coded: &mut CodedMacroblock) {
    if coded.mb.kind.is_intra() {
        intra_modes(sink, slice.slice_type, neighbours, coded);
    } else {
        inter_modes(sink, slice, neighbours, &mut coded.mb);
    }
    let mb = &coded.mb;
    if matches!(mb.kind, MbKind::Intra16x16 | MbKind::Pcm) {
        return;
    }
    for quadrant in 0..4 {
        sink.decision(neighbours.cbp_luma_context(mb.cbp, quadrant), mb.cbp >> quadrant & 1 != 0);
    }
    sink.decision(neighbours.cbp_chroma_context(0), mb.cbp >> 4 != 0);
    if mb.cbp >> 4 != 0 {
        sink.decision(neighbours.cbp_chroma_context(1), mb.cbp >> 5 != 0);
    }
    if mb.cbp & 15 != 0 && !mb.kind.is_intra() && mb.allows_transform_8x8() {
        sink.decision(neighbours.transform_8x8_context(), mb.transform_8x8);
    }
}

/// The types, references and vectors of an inter macroblock. Records the vector differences.
#[inline(always)]
pub fn inter_modes(sink: &mut impl BinSink, slice: SliceSyntax, neighbours: &Neighbours<'_>, mb: &mut Macroblock) {
    inter_type(sink, slice.slice_type, neighbours, mb);
    motion(sink, slice, neighbours, mb);
}

/// [`inter_modes`] of an undivided macroblock that sends `sides`: for each list, if used, a reference and the difference
/// of its vector.
#[inline(always)]
pub fn whole_modes(
    sink: &mut impl BinSink,
    slice: SliceSyntax,
    neighbours: &Neighbours<'_>,
    sides: [Option<(i8, Mv)>; 2],
) {
    // No block of the macroblock itself lies to the left of or above the whole.
    const OWN: &Macroblock = &Macroblock::new(MbKind::Inter16x16, Qp::MAX, 0);
    match slice.slice_type {
        SliceType::B => b_type(sink, neighbours, u8::from(sides[0].is_some()) + 2 * u8::from(sides[1].is_some())),
        _ => inter_type(sink, SliceType::P, neighbours, OWN),
    }
    for (list, side) in sides.into_iter().enumerate() {
        if let Some((ref_idx, _)) = side.filter(|_| slice.references[list] > 1) {
            reference(sink, neighbours.ref_idx_increment(OWN, list, Block::WHOLE), ref_idx);
        }
    }
    for (list, side) in sides.into_iter().enumerate() {
        if let Some((_, mvd)) = side {
            vector(sink, neighbours.mvd_increments(OWN, list, Block::WHOLE), mvd);
        }
    }
}

/// `mb_qp_delta`, given whether the previous macroblock sent one other than zero.
#[inline]
pub fn qp_delta(sink: &mut impl BinSink, delta: i32, previous_changed: bool) {
    let first = context::QP_DELTA + usize::from(previous_changed);
    let code = 2 * delta.unsigned_abs() - u32::from(delta > 0);
    unary(sink, code, [first, context::QP_DELTA + 2, context::QP_DELTA + 3]);
}

/// `value` ones and a zero, in the contexts of the first, the second and all further bins.
#[inline(always)]
fn unary(sink: &mut impl BinSink, value: u32, contexts: [usize; 3]) {
    for bin in 0..value {
        sink.decision(contexts[bin.min(2) as usize], true);
    }
    sink.decision(contexts[value.min(2) as usize], false);
}

/// The low `count` bits of `bins`, the highest first, all in one context.
#[inline(always)]
fn run(sink: &mut impl BinSink, context: usize, bins: u8, count: u8) {
    (0..count).rev().for_each(|bit| sink.decision(context, bins >> bit & 1 != 0));
}

/// `mb_type` in a B slice (table 9-37); 23 is the prefix of the intra types.
#[inline(always)]
fn b_type(sink: &mut impl BinSink, neighbours: &Neighbours<'_>, mb_type: u8) {
    const BASE: usize = context::MB_TYPE_B;
    sink.decision(BASE + neighbours.mb_type_b_increment(), mb_type != 0);
    if mb_type == 0 {
        return;
    }
    sink.decision(BASE + 3, mb_type > 2);
    let (bins, count) = match mb_type {
        ..=2 => return sink.decision(BASE + 5, mb_type == 2),
        3..=10 => (mb_type - 3, 4),
        11 => (0b1110, 4),
        12..=21 => (mb_type + 4, 5),
        22 => (0b1111, 4),
        _ => (0b1101, 4),
    };
    sink.decision(BASE + 4, bins >> (count - 1) != 0);
    run(sink, BASE + 5, bins, count - 1);
}

/// `sub_mb_type` in a B slice (table 9-38).
fn b_sub_type(sink: &mut impl BinSink, sub_type: u8) {
    const BASE: usize = context::SUB_MB_TYPE_B;
    sink.decision(BASE, sub_type != 0);
    if sub_type == 0 {
        return;
    }
    sink.decision(BASE + 1, sub_type > 2);
    if sub_type > 2 {
        sink.decision(BASE + 2, sub_type > 6);
    }
    match sub_type {
        ..=2 => run(sink, BASE + 3, sub_type - 1, 1),
        3..=6 => run(sink, BASE + 3, sub_type - 3, 2),
        7..=10 => run(sink, BASE + 3, sub_type - 7, 3),
        _ => run(sink, BASE + 3, sub_type - 9, 2),
    }
}

/// `sub_mb_type` in a P slice (table 9-38).
fn p_sub_type(sink: &mut impl BinSink, shape: SubShape) {
    sink.decision(context::SUB_MB_TYPE_P, shape == SubShape::Whole);
    if shape != SubShape::Whole {
        sink.decision(context::SUB_MB_TYPE_P + 1, shape != SubShape::Rows);
        if shape != SubShape::Rows {
            sink.decision(context::SUB_MB_TYPE_P + 2, shape == SubShape::Columns);
        }
    }
}

#[inline(always)]
fn inter_type(sink: &mut impl BinSink, slice_type: SliceType, neighbours: &Neighbours<'_>, mb: &Macroblock) {
    let divided = mb.kind == MbKind::Inter8x8;
    if slice_type == SliceType::B {
        b_type(sink, neighbours, mb.b_type());
        if divided {
            (0..4).for_each(|quadrant| b_sub_type(sink, mb.b_sub_type(quadrant)));
        }
    } else {
        let halves = matches!(mb.kind, MbKind::Inter16x8 | MbKind::Inter8x16);
        sink.decision(context::MB_TYPE_P, false);
        sink.decision(context::MB_TYPE_P + 1, halves);
        sink.decision(context::MB_TYPE_P + 2 + usize::from(halves), divided || mb.kind == MbKind::Inter16x8);
        if divided {
            mb.sub_shapes.into_iter().for_each(|shape| p_sub_type(sink, shape));
        }
    }
}

/// `ref_idx_lX` and `mvd_lX` of all partitions.
#[inline(always)]
fn motion(sink: &mut impl BinSink, slice: SliceSyntax, neighbours: &Neighbours<'_>, mb: &mut Macroblock) {
    for list in (0..2).filter(|&list| slice.references[list] > 1) {
        for &block in mb.kind.partitions().iter().filter(|&&block| mb.sends(list, block)) {
            reference(sink, neighbours.ref_idx_increment(mb, list, block), mb.motion.get(list, block).0);
        }
    }
    mb.for_each_mvd(neighbours, slice.slice_type.lists(), |mb, list, block, mvd| {
        vector(sink, neighbours.mvd_increments(mb, list, block), mvd);
    });
}

#[inline(always)]
fn reference(sink: &mut impl BinSink, increment: usize, ref_idx: i8) {
    unary(sink, ref_idx as u32, [context::REF_IDX + increment, context::REF_IDX + 4, context::REF_IDX + 5]);
}

#[inline(always)]
fn vector(sink: &mut impl BinSink, increments: [usize; 2], mvd: Mv) {
    mvd_part(sink, context::MVD[0], increments[0], mvd.x);
    mvd_part(sink, context::MVD[1], increments[1], mvd.y);
}

#[inline(always)]
fn mvd_part(sink: &mut impl BinSink, base: usize, increment: usize, value: i16) {
    const PREFIX: u32 = 9;
    let size = u32::from(value.unsigned_abs());
    sink.decision(base + increment, size != 0);
    if size == 0 {
        return;
    }
    for bin in 1..=size.min(PREFIX - 1) {
        sink.decision(base + 2 + bin.min(4) as usize, bin < size);
    }
    if size >= PREFIX {
        sink.exp_golomb(size - PREFIX, 3);
    }
    sink.bypass((value < 0).into(), 1);
}

/// `mb_type` (table 9-36) and the prediction modes of an intra macroblock.
fn intra_modes(sink: &mut impl BinSink, slice_type: SliceType, neighbours: &Neighbours<'_>, coded: &CodedMacroblock) {
    let mb = &coded.mb;
    let (base, increments) = match slice_type {
        SliceType::I => (context::MB_TYPE_I, [neighbours.mb_type_i_increment(), 3, 4, 5, 6, 7]),
        SliceType::P => {
            sink.decision(context::MB_TYPE_P, true);
            (context::MB_TYPE_P_INTRA, [0, 1, 2, 2, 3, 3])
        }
        SliceType::B => {
            b_type(sink, neighbours, 23);
            (context::MB_TYPE_B_INTRA, [0, 1, 2, 2, 3, 3])
        }
    };
    let [kind, luma, chroma, chroma_ac, mode_high, mode_low] = increments.map(|increment| base + increment);
    sink.decision(kind, mb.kind > MbKind::Intra8x8);
    match mb.kind {
        MbKind::Pcm => return,
        MbKind::Intra16x16 => {
            sink.go_on();
            sink.decision(luma, mb.cbp & 15 != 0);
            sink.decision(chroma, mb.cbp >> 4 != 0);
            if mb.cbp >> 4 != 0 {
                sink.decision(chroma_ac, mb.cbp >> 5 != 0);
            }
            sink.decision(mode_high, coded.luma_mode as u8 & 2 != 0);
            sink.decision(mode_low, coded.luma_mode as u8 & 1 != 0);
        }
        _ => {
            sink.decision(neighbours.transform_8x8_context(), mb.transform_8x8);
            mb.remaining_intra_modes(neighbours).for_each(|remaining| intra_mode(sink, remaining));
        }
    }
    sink.decision(context::CHROMA_MODE + neighbours.chroma_mode_increment(), mb.chroma_mode != 0);
    for bin in 1..=mb.chroma_mode.min(2) {
        sink.decision(context::CHROMA_MODE + 3, bin < mb.chroma_mode);
    }
}

/// One block's prediction mode: `None` for the predicted one, else `rem_intra4x4_pred_mode`.
#[inline(always)]
pub fn intra_mode(sink: &mut impl BinSink, remaining: Option<u8>) {
    sink.decision(context::PREDICTED_INTRA_MODE, remaining.is_none());
    if let Some(mode) = remaining {
        (0..3).for_each(|bit| sink.decision(context::REMAINING_INTRA_MODE, mode >> bit & 1 != 0));
    }
}

/// `residual( )`.
pub fn residual(sink: &mut impl BinSink, neighbours: &Neighbours<'_>, coded: &CodedMacroblock) {
    let mb = &coded.mb;
    let around = neighbours.coded_around(mb.kind.is_intra());
    let flagged = |sink: &mut _, category: Category, bit: usize, (mask, levels): (u64, &[i16])| {
        BinSink::decision(sink, around.context(category, mb.coded, bit), mask != 0);
        if mask != 0 {
            block::<false>(sink, category, mask, levels);
        }
    };
    let whole = mb.kind == MbKind::Intra16x16;
    if whole {
        flagged(sink, Category::LumaDc, CodedBlocks::LUMA_DC, coded.dc.block(0, 0));
    }
    for (quadrant, area) in coded.luma.iter().enumerate().filter(|(quadrant, _)| mb.cbp >> quadrant & 1 != 0) {
        if mb.transform_8x8 {
            block::<true>(sink, Category::Luma8x8, area.mask, &area.levels);
            continue;
        }
        let category = if whole { Category::LumaAc } else { Category::Luma4x4 };
        for index in 0..4 {
            flagged(sink, category, Block::luma_4x4(4 * quadrant + index).raster(), area.block(index, whole.into()));
        }
    }
    for plane in (0..2).filter(|_| mb.cbp >> 4 != 0) {
        flagged(sink, Category::ChromaDc, CodedBlocks::CHROMA_DC + plane, coded.dc.block(1 + plane, 0));
    }
    for index in (0..8).filter(|_| mb.cbp >> 5 != 0) {
        flagged(sink, Category::ChromaAc, CodedBlocks::CHROMA_AC + index, coded.chroma[index / 4].block(index % 4, 1));
    }
}

/// The significance map and the levels of a block that has some.
#[inline(never)]
fn block<const LARGE: bool>(sink: &mut impl BinSink, category: Category, mask: u64, levels: &[i16]) {
    const PREFIX: u32 = 14;
    let (significant, last, level) = (category.significant(), category.last(), category.level());
    let end = mask.ilog2() as usize;
    for index in 0..(end + 1).min(category.coefficients() - 1) {
        let present = mask >> index & 1 != 0;
        sink.decision(significant + if LARGE { SIGNIFICANT_8X8[index].into() } else { index }, present);
        if present {
            sink.decision(last + if LARGE { LAST_8X8[index].into() } else { index }, index == end);
        }
    }
    let mut state = LevelState::default();
    for index in descending(mask) {
        let excess = u32::from(levels[index].unsigned_abs()) - 1;
        sink.decision(level + state.first_bin(), excess > 0);
        if excess > 0 {
            for bin in 1..=excess.min(PREFIX - 1) {
                sink.decision(level + state.other_bins(), bin < excess);
            }
            if excess >= PREFIX {
                sink.exp_golomb(excess - PREFIX, 0);
            }
        }
        sink.bypass((levels[index] < 0).into(), 1);
        state = state.after(excess > 0);
    }
}
