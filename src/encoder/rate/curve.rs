//! Bits as a function of the base QP.

use std::iter::Sum;
use std::ops::{Add, Mul, RangeInclusive};

/// The base QPs that rate control may choose from.
pub const QP_RANGE: RangeInclusive<f32> = 0.0..=80.0;
/// A curve is straight between QPs that are this far apart.
const SPACING: usize = 2;
const KNOTS: usize = 41;
/// How closely a QP is searched for; well below the eighth that it is rounded to.
const QP_PRECISION: f32 = 0.05;

/// The size of a picture, or of many.
#[derive(Clone, Copy, Debug)]
pub struct Curve([f64; KNOTS]);

impl Curve {
    pub const ZERO: Self = Self([0.0; KNOTS]);

    /// From the `bits` at whole QPs.
    pub fn from_fn(bits: impl Fn(usize) -> f64) -> Self {
        Self(std::array::from_fn(|knot| bits(SPACING * knot)))
    }

    pub fn at(&self, qp: f32) -> f64 {
        let place = f64::from(qp.clamp(*QP_RANGE.start(), *QP_RANGE.end())) / SPACING as f64;
        let knot = (place as usize).min(KNOTS - 2);
        self.0[knot] + (self.0[knot + 1] - self.0[knot]) * (place - knot as f64)
    }
}

impl Add for Curve {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(std::array::from_fn(|knot| self.0[knot] + other.0[knot]))
    }
}

impl Mul<f64> for Curve {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self(self.0.map(|bits| bits * factor))
    }
}

impl Sum for Curve {
    fn sum<I: Iterator<Item = Self>>(curves: I) -> Self {
        curves.fold(Self::ZERO, Add::add)
    }
}

/// The lowest QP for which `is_enough` holds, given that it then holds for all higher ones.
pub fn lowest_qp(is_enough: impl Fn(f32) -> bool) -> f32 {
    let (mut low, mut high) = QP_RANGE.into_inner();
    while high - low > QP_PRECISION {
        let middle = low.midpoint(high);
        *if is_enough(middle) { &mut high } else { &mut low } = middle;
    }
    high
}

/// The lowest QP at which the `debt` is no more than `allowed`. If none will do, pictures are not frozen for the sake of a
/// small part of the `tolerance`.
pub fn lowest_qp_within(debt: impl Fn(f32) -> f64, allowed: f64, tolerance: f64) -> f32 {
    let allowed = allowed.max(debt(*QP_RANGE.end()) + tolerance / 8.0);
    lowest_qp(|qp| debt(qp) <= allowed)
}

/// The QP at which the last bits of a clip leave no `debt`. It keeps within `ease` of the QP so far, if there is one,
/// unless the debt or the surplus would then pass `tolerance`.
pub fn closing_qp(debt: impl Fn(f32) -> f64, so_far: Option<f32>, ease: f32, tolerance: f64) -> f32 {
    let [highest, exact, lowest] =
        [-tolerance, 0.0, tolerance].map(|allowed| lowest_qp_within(&debt, allowed, tolerance));
    so_far.map_or(exact, |qp| exact.clamp(qp - ease, qp + ease).max(lowest).min(highest))
}
