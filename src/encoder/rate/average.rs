//! Aims at an average bit rate in one pass, without knowing how long the clip is.
//!
//! The QP is the one at which the account would be even some seconds beyond the horizon. Until then the clip is taken to
//! be like its busy parts so far. So black and stills save bits for later, and are not taken for a promise.

use super::account::{Forecast, Prospect};
use super::curve::{Curve, closing_qp, lowest_qp, lowest_qp_within};
use super::guard::OCTAVES_A_QP;
use super::load::Tier;
use crate::encoder::structure::Sequence;

/// The surplus that is kept for hard scenes: this part of the bits that are due, but those of no more than so many seconds.
const RESERVE: (f64, f64) = (0.04, 0.6);
/// Parts of the bits that are due: how far the account may be off in the end, and the debt that it may reach to spare the
/// picture.
const TOLERANCE: f64 = 0.025;
const MOST_DEBT: f64 = 0.043;
/// The surplus beyond which bits are spent even where they show little, by up to so many QP.
const MOST_SURPLUS: (f64, f32) = (0.044, 6.0);
/// The seconds from which on a clip is held to all that, wherever it ends.
const SETTLING_TIME: f64 = 10.0;
/// Until then it may be off by this part of the bits that are due meanwhile, so that a costly start is paid for slowly.
const EARLY_TOLERANCE: f64 = 0.4;
/// The account is to be even so many seconds before that.
const EARLINESS: f64 = 2.0;
/// But it is given at least so many seconds, and this part of those so far.
const PATIENCE: (f64, f64) = (3.0, 0.3);
/// The seconds for which the clip is feared to go on as it is.
const PERSISTENCE: f64 = 1.25;
/// By how much the QP moves at the end for a better total, and by how much it rises there to keep to the tolerance.
const EASE: f32 = 1.0;
const BEARABLE_RISE: f32 = 3.0;

/// The seconds in which the past fades to a third.
const MEMORY: f64 = 60.0;
/// A stretch of so many instants is busy as far as it takes this part of its due.
const STRETCH: usize = 16;
const BUSY: f64 = 0.25;
/// A second of hard footage is added to what has been seen. A macroblock of it takes so many bits at this base QP, but
/// no more than this many times what one of the busy footage takes.
const HARD: (f64, f32) = (40.0, 30.0);
const MOST_HARDNESS: f64 = 3.0;

/// The sizes of so many instants together.
#[derive(Clone, Copy)]
struct Stretch {
    bits: Curve,
    instants: f64,
}

impl Stretch {
    const EMPTY: Self = Self { bits: Curve::ZERO, instants: 0.0 };

    /// With `other` counted so often.
    fn plus(self, other: Self, weight: f64) -> Self {
        Self { bits: self.bits + other.bits * weight, instants: self.instants + other.instants * weight }
    }

    fn mean_at(&self, qp: f32) -> f64 {
        self.bits.at(qp) / self.instants.max(f64::MIN_POSITIVE)
    }
}

/// The account of bits.
pub struct Average {
    bits_an_instant: f64,
    frame_rate: f64,
    /// Whether the account must keep within its bounds, and not only tend to be even.
    is_strict: bool,
    spent: f64,
    instants: usize,
    /// The busy past, and the instants since it was last added to.
    past: Stretch,
    recent: Stretch,
    /// An instant of hard footage.
    hard: Curve,
    /// The last QP before the end came in sight.
    open_qp: Option<f32>,
}

impl Average {
    pub fn new(bits_a_second: f64, sequence: &Sequence, is_strict: bool) -> Self {
        let frame_rate = sequence.video.frame_rate.per_second();
        let macroblocks = (sequence.macroblocks.area() * sequence.structure.views.len()) as f64;
        let bits = |qp: usize| macroblocks * HARD.0 * f64::from(libm::exp2f((HARD.1 - qp as f32) * OCTAVES_A_QP));
        Self {
            bits_an_instant: bits_a_second / frame_rate,
            frame_rate,
            is_strict,
            spent: 0.0,
            instants: 0,
            past: Stretch::EMPTY,
            recent: Stretch::EMPTY,
            hard: Curve::from_fn(bits),
            open_qp: None,
        }
    }

    /// Books one instant, which was coded at `qp`.
    pub fn spend(&mut self, bits: Curve, qp: f32) {
        self.spent += bits.at(qp);
        // The first IDR picture says nothing of how often others come.
        self.recent = self.recent.plus(Stretch { bits, instants: 1.0 }, f64::from(self.instants > 0));
        self.instants += 1;
        if self.recent.instants >= STRETCH as f64 {
            let weight = self.busyness(&self.recent, qp);
            let kept = libm::exp(-weight * self.recent.instants / (MEMORY * self.frame_rate));
            self.past = Stretch::EMPTY.plus(self.past, kept).plus(self.recent, weight);
            self.recent = Stretch::EMPTY;
        }
    }

    fn busyness(&self, stretch: &Stretch, qp: f32) -> f64 {
        (stretch.mean_at(qp) / (BUSY * self.bits_an_instant)).min(1.0).powi(2)
    }

    /// The bits that are due up to the horizon.
    fn due(&self, Forecast { pending, horizon, .. }: &Forecast) -> f64 {
        self.bits_an_instant * (self.instants + pending.len() + horizon.len()) as f64
    }

    pub fn prospect(&self, forecast: &Forecast, qp: f32) -> Prospect {
        let mut sizes = forecast.horizon.iter().map(|(_, bits)| bits.at(qp));
        Prospect {
            pending: forecast.pending.iter().map(|&(_, bits)| bits).sum(),
            next: sizes.next().unwrap_or(0.0),
            end: forecast.ending.then(|| (sizes.sum(), self.due(forecast))),
        }
    }

    /// The steadiest base QP that meets the rate. `last_qp` is the one so far.
    pub fn qp(&mut self, forecast: &Forecast, last_qp: f32) -> f32 {
        let (Forecast { pending, horizon, ending }, due) = (forecast, self.due(forecast));
        let seconds = due / self.bits_an_instant / self.frame_rate;
        let owed = self.spent + pending.iter().map(|&(_, bits)| bits).sum::<f64>() - due;
        let ahead: Curve = horizon.iter().map(|&(_, bits)| bits).sum();
        let debt = |qp: f32| owed + ahead.at(qp);
        if *ending && (self.is_strict || self.open_qp.is_none()) {
            let close = closing_qp(debt, self.open_qp, EASE, TOLERANCE * due);
            let bearable = self.open_qp.map_or(close, |qp| qp + BEARABLE_RISE);
            return close.min(bearable.max(lowest_qp_within(debt, MOST_DEBT * due, TOLERANCE * due)));
        }

        let usual = horizon.iter().filter(|(tier, _)| *tier != Tier::IDR);
        let present = usual.fold(Stretch::EMPTY, |sum, &(_, bits)| sum.plus(Stretch { bits, instants: 1.0 }, 1.0));
        let seen = self.past.plus(present, self.busyness(&present, last_qp));
        let excess = |seconds: f64, bits: f64| seconds * self.frame_rate * (bits - self.bits_an_instant);
        let unsettled = (SETTLING_TIME - seconds).max(0.0);
        let patience = (unsettled - EARLINESS).max(PATIENCE.0).max(PATIENCE.1 * seconds);
        let reserve = (RESERVE.0 * due).min(RESERVE.1 * self.frame_rate * self.bits_an_instant);
        let steady = lowest_qp(|qp| debt(qp) + excess(patience, self.future(&seen, qp)) <= -reserve);
        if !self.is_strict {
            return *self.open_qp.insert(steady);
        }

        let slack = |part: f64| part * due + EARLY_TOLERANCE * unsettled * self.frame_rate * self.bits_an_instant;
        let lowest = lowest_qp(|qp| debt(qp) + excess(PERSISTENCE, present.mean_at(qp)).max(0.0) <= slack(MOST_DEBT));
        let highest = lowest_qp(|qp| debt(qp) <= -slack(MOST_SURPLUS.0));
        *self.open_qp.insert(highest.clamp(steady - MOST_SURPLUS.1, steady).max(lowest))
    }

    /// The bits of an instant to come. What little has been `seen` is believed if it is hard, but not yet if it is easy.
    fn future(&self, seen: &Stretch, qp: f32) -> f64 {
        let (known, mean, hard) = ((seen.instants / STRETCH as f64).min(1.0), seen.mean_at(qp), self.hard.at(qp));
        let feared = known * hard.min(MOST_HARDNESS * mean) + (1.0 - known) * hard;
        mean.max((seen.bits.at(qp) + self.frame_rate * feared) / (seen.instants + self.frame_rate))
    }
}
