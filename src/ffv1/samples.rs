//! The prediction and the contexts of a slice's samples (3.1 to 3.5).

use super::range_coder::{Context, INITIAL};

/// The lengths of the steps of each of the five quantisation tables, which cover the differences 0 to 127. The last two
/// are for neighbours that are two samples away. They have one step, since more contexts cost more to learn than they save.
pub const QUANTISATION_STEPS: [&[u8]; 5] = [FINE_STEPS, FINE_STEPS, &[1, 10, 117], &[128], &[128]];
const FINE_STEPS: &[u8] = &[1, 3, 4, 6, 10, 20, 84];

/// Each table's share of the context for the low byte of a difference, and the number of contexts.
static QUANTISATION: ([[i16; 256]; 3], usize) = {
    let (mut tables, mut scale, mut input) = ([[0; 256]; 3], 1, 0);
    while input < 3 {
        let steps = QUANTISATION_STEPS[input];
        let (mut difference, mut step, mut end) = (1, 0, steps[0] as usize);
        while difference <= 128 {
            if difference == end && difference < 128 {
                step += 1;
                end += steps[step] as usize;
            }
            tables[input][difference] = scale * step as i16;
            tables[input][256 - difference] = -scale * step as i16;
            difference += 1;
        }
        scale *= 2 * steps.len() as i16 - 1;
        input += 1;
    }
    (tables, (scale as usize).div_ceil(2))
};

/// One sample that is to be coded.
pub struct Sample<'a> {
    pub context: &'a mut Context,
    /// The median prediction.
    pub prediction: u16,
    /// -1 if the difference from the prediction is coded with its sign flipped, and otherwise 1.
    pub sign: i32,
}

/// Passes each sample of `rows` to `code` in raster order, with its value so far, and stores the value that is returned.
#[inline(always)]
pub fn code_rows(rows: &mut [u16], width: usize, mut code: impl FnMut(Sample<'_>, u16) -> u16) {
    let (tables, count) = &QUANTISATION;
    let mut contexts = vec![INITIAL; *count];
    // The row above, as signed numbers (3.3.1), with a column of border at its right. The left border of each row is the
    // first sample of the row above it.
    let (mut above, mut current, mut left_border) = (vec![0i16; width + 1], vec![0i16; width + 1], 0);
    for row in rows.chunks_exact_mut(width) {
        let mut left = i32::from(above[0]);
        let mut top_left = std::mem::replace(&mut left_border, left);
        for ((value, tops), own) in row.iter_mut().zip(above.windows(2)).zip(&mut current) {
            let (top, top_right) = (i32::from(tops[0]), i32::from(tops[1]));
            let share = |table: usize, difference: i32| tables[table][difference as usize & 255];
            let context = share(1, top_left - top) + share(2, top - top_right) + share(0, left - top_left);
            let prediction = (left + top - top_left).max(left.min(top)).min(left.max(top)) as u16;
            let sign = if context < 0 { -1 } else { 1 };
            *value =
                code(Sample { context: &mut contexts[usize::from(context.unsigned_abs())], prediction, sign }, *value);
            *own = value.cast_signed();
            left = value.cast_signed().into();
            top_left = top;
        }
        current[width] = current[width - 1];
        std::mem::swap(&mut above, &mut current);
    }
}
