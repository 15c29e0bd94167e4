//! `even-eyes`: keeps the second eye's PSNR near the first's where equal QPs do not, as when one camera is noisier or
//! blurred.

/// The PSNR difference, in decibels, that is left uncorrected.
const DEAD_BAND_DB: f32 = 0.5;
/// The PSNR difference, in decibels, from which the views are assumed to show different things and are left alone.
const UNRELATED_DB: f32 = 8.0;
/// The QP offset for each decibel beyond `DEAD_BAND_DB`.
const QP_PER_DB: f32 = 8.0;
/// The largest QP offset in either direction.
const MAX_QP_OFFSET: f32 = 4.0;
/// The number of rows with equal error that are assumed before the first row, since single rows differ by chance.
const PRIOR_ROWS: f32 = 1.5;

/// The QP offset for the second eye's next row, from the squared errors of the `first` and `second` eye in the `rows`
/// so far. `gain` is the second eye's brightness as a multiple of the first's.
pub fn eye_balance_qp_offset(first: u64, second: u64, rows: usize, gain: f32) -> f32 {
    let prior = PRIOR_ROWS * first.min(second) as f32 / rows.max(1) as f32 + 1.0;
    let difference_db = 10.0 * libm::log10f((second as f32 + prior) / (first as f32 + prior));
    // A brighter eye has larger errors, which show no more than the darker eye's do.
    let exposure_db = Some(20.0 * libm::log10f(gain)).filter(|db| db.abs() > DEAD_BAND_DB).unwrap_or(0.0);
    let difference_db = difference_db - difference_db.clamp(exposure_db.min(0.0), exposure_db.max(0.0));
    let change = QP_PER_DB * (difference_db.abs() - DEAD_BAND_DB);
    -change.min(MAX_QP_OFFSET).min(UNRELATED_DB - difference_db.abs()).max(0.0).copysign(difference_db)
}
