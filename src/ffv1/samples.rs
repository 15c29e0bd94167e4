//! The prediction and the contexts of a slice's samples (3.1 to 3.5).

use super::range_coder::{Context, INITIAL};

/// The lengths of the steps of each of the five quantisation tables, which cover the differences 0 to 127. A depth camera's
/// values are often equal to their neighbours, and otherwise jump.
pub const QUANTISATION_STEPS: [&[u8]; 5] = [&[1, 4, 10, 113], &[1, 4, 10, 113], &[1, 4, 10, 113], &[1, 127], &[1, 127]];

/// Each table's share of the context for the low byte of a difference, and the number of contexts.
static QUANTISATION: ([[i16; 256]; 5], usize) = {
    let (mut tables, mut scale, mut input) = ([[0; 256]; 5], 1, 0);
    while input < 5 {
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
    // The two rows above, as signed numbers (3.3.1). Each has a column of border at its right.
    let [mut above, mut two_above] = [0; 2].map(|_| vec![0i16; width + 1]);
    for row in rows.chunks_exact_mut(width) {
        let (mut left, mut far_left, mut top_left) = (i32::from(above[0]), 0, i32::from(two_above[0]));
        for ((value, tops), far_top) in row.iter_mut().zip(above.windows(2)).zip(&mut two_above) {
            let (top, top_right) = (i32::from(tops[0]), i32::from(tops[1]));
            let share = |table: usize, difference: i32| tables[table][difference as usize & 255];
            let context = share(1, top_left - top)
                + share(2, top - top_right)
                + share(4, i32::from(*far_top) - top)
                + share(3, far_left - left)
                + share(0, left - top_left);
            let prediction = (left + top - top_left).max(left.min(top)).min(left.max(top)) as u16;
            let sign = if context < 0 { -1 } else { 1 };
            *value =
                code(Sample { context: &mut contexts[usize::from(context.unsigned_abs())], prediction, sign }, *value);
            *far_top = value.cast_signed();
            far_left = left;
            left = value.cast_signed().into();
            top_left = top;
        }
        two_above[width] = two_above[width - 1];
        std::mem::swap(&mut above, &mut two_above);
    }
}
