//! A macroblock and the eight round it.

use crate::encoder::frame::Decisions;
use crate::encoder::lookahead::Side;
use crate::encoder::plan::context::Context;
use crate::picture::Size;

/// The nine of so many `macroblocks` that are centred on the one in column `x` and row `y`. At an edge some repeat.
#[inline]
pub fn nine(macroblocks: Size, (x, y): (usize, usize)) -> [usize; 9] {
    let three = |middle: usize, count: usize| [middle.saturating_sub(1), middle, (middle + 1).min(count - 1)];
    let (columns, rows) = (three(x, macroblocks.width), three(y, macroblocks.height));
    std::array::from_fn(|at| rows[at / 3] * macroblocks.width + columns[at % 3])
}

/// The decisions of the last view that a picture predicts from, if that had a synthesised view to choose. This waits
/// until it is coded.
pub fn previous_view<'a>(context: Context<'a>) -> Option<&'a Decisions> {
    let (_, link) = context.links(Side::Across).max_by_key(|(_, link)| link.id.view)?;
    context.coded(link.id).filter(|record| !record.synthesis_costs.is_empty())
}
