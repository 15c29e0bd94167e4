//! Aims at an average bit rate in one pass, without knowing how long the clip is.

use std::collections::VecDeque;

use super::model::{Load, Model, QP_RANGE, lowest_qp};

/// The seconds beyond the horizon over which a surplus or a debt is spread.
const PATIENCE: f64 = 4.0;
/// How far the total at the horizon may be off, as a part of its target. The clip may end just beyond it.
const TOLERANCE: f64 = 0.015;
/// Until a clip is this many seconds long it may be off by more, so that a costly start is paid for slowly.
const SETTLING_TIME: f64 = 8.0;
/// By how much more: this part of the bits that are due until then.
const EARLY_TOLERANCE: f64 = 0.25;

/// The account of bits.
pub struct Average {
    bits_an_instant: f64,
    frame_rate: f64,
    spent: f64,
    instants: usize,
}

impl Average {
    pub fn new(bits_a_second: f64, frame_rate: f64) -> Self {
        Self { bits_an_instant: bits_a_second / frame_rate, frame_rate, spent: 0.0, instants: 0 }
    }

    /// Books one instant.
    pub fn spend(&mut self, bits: f64) {
        self.spent += bits;
        self.instants += 1;
    }

    /// The steadiest base QP that meets the rate, given the expected sizes of the `pending` instants and the loads
    /// of the `horizon`, with which the clip may be `ending`.
    pub fn qp(
        &self,
        model: &Model,
        pending: impl Iterator<Item = f64>,
        horizon: &VecDeque<Vec<Load>>,
        ending: bool,
    ) -> f32 {
        let (spent, instants) =
            pending.fold((self.spent, self.instants + horizon.len()), |(bits, count), size| (bits + size, count + 1));
        let target = self.bits_an_instant * instants as f64;
        let debt = |qp: f32| spent + horizon.iter().map(|loads| model.total(loads, qp)).sum::<f64>() - target;
        let with_debt = |allowed: f64| lowest_qp(QP_RANGE.0, |qp| debt(qp) <= allowed);
        if ending {
            return with_debt(0.0);
        }
        // Beyond the horizon the clip is taken to go on as within it.
        let ordinary: Vec<&Vec<Load>> = horizon.iter().filter(|loads| !loads[0].idr).collect();
        let surplus_an_instant = |qp: f32| {
            ordinary.iter().map(|loads| self.bits_an_instant - model.total(loads, qp)).sum::<f64>()
                / ordinary.len().max(1) as f64
        };
        let steady = lowest_qp(QP_RANGE.0, |qp| debt(qp) <= PATIENCE * self.frame_rate * surplus_an_instant(qp));
        let early = self.bits_an_instant * (SETTLING_TIME * self.frame_rate - instants as f64) * EARLY_TOLERANCE;
        let slack = early.max(TOLERANCE * target);
        steady.max(with_debt(slack)).min(with_debt(-slack))
    }
}
