//! Keeps the second eye's error near the first's, where equal QPs do not: one camera may be noisier, or blurred.

/// The difference in decibels that is left alone, and that from which the views are taken to show different things.
const ALIKE: f32 = 0.5;
const UNRELATED: f32 = 8.0;
/// The change of QP for each further decibel, and the most.
const QPS_A_DECIBEL: f32 = 8.0;
const MOST_CHANGE: f32 = 4.0;
/// So many rows are taken to have been alike before the first, since single rows differ by chance.
const TRUSTED_ROWS: f32 = 1.5;

/// The change of QP for the second eye's next row, from the squared errors of both in the `rows` so far.
pub fn evening_change(first: u64, second: u64, rows: usize) -> f32 {
    let trusted = TRUSTED_ROWS * first.min(second) as f32 / rows.max(1) as f32 + 1.0;
    let worse = 10.0 * libm::log10f((second as f32 + trusted) / (first as f32 + trusted));
    let change = QPS_A_DECIBEL * (worse.abs() - ALIKE);
    -change.min(MOST_CHANGE).min(UNRELATED - worse.abs()).max(0.0).copysign(worse)
}
