//! Learns by what factor the sizes of pictures differ from their loads.
//!
//! The factor's logarithm is a term for the whole scene plus one for the picture's class, and a Kalman filter follows
//! both. A picture is believed as far as it has a load, so black and stills teach nothing; a cut undoes most of it all.

use super::curve::Curve;
use super::load::{Load, Tier};

/// Each tier, without and with references across views.
const CLASSES: usize = 2 * Tier::COUNT;
/// The factors as measured on a range of footage.
const PRIORS: [f64; CLASSES] = [1.0, 0.86, 1.0, 0.96, 0.91, 0.77, 0.9, 0.68, 0.77, 0.68, 0.74, 0.7];
/// The part of their upper bound that a picture's headers typically take.
const TYPICAL_OVERHEAD: f64 = 0.5;
/// A size is compared with its estimate after both have been given so many more bits, and as many a macroblock.
const DOUBT: (f64, f64) = (100.0, 0.1);
/// The variances, in squared octaves, of the scene's term and of a class's: at first, and what each picture adds.
const SCENE_VARIANCE: (f64, f64) = (0.2, 0.002);
const CLASS_VARIANCE: (f64, f64) = (0.15, 0.02);
/// That of a single picture's size if its load is large, and what it has more if that is no larger than the doubt.
const NOISE: f64 = 0.1;
const SMALL_NOISE: f64 = 3.0;
/// The octaves that a term may reach.
const FARTHEST: f64 = 2.5;
/// The part of a term that outlasts a cut.
const LASTING: f64 = 0.3;

/// An estimate in octaves.
#[derive(Clone, Copy)]
struct Term {
    mean: f64,
    variance: f64,
}

impl Term {
    /// Takes its part of an `error` that has this `variance` in all, and then drifts.
    fn correct(&mut self, error: f64, variance: f64, (most, drift): (f64, f64)) {
        let gain = self.variance / variance;
        self.mean = (self.mean + gain * error).clamp(-FARTHEST, FARTHEST);
        self.variance = (self.variance * (1.0 - gain) + drift).min(most);
    }

    fn after_cut(self, (variance, _): (f64, f64)) -> Self {
        Self { mean: LASTING * self.mean, variance }
    }
}

/// What has been learnt.
pub struct Model {
    /// The scene that the terms are of.
    scene: usize,
    common: Term,
    classes: [Term; CLASSES],
}

impl Default for Model {
    fn default() -> Self {
        let unknown = |(variance, _)| Term { mean: 0.0, variance };
        Self { scene: 0, common: unknown(SCENE_VARIANCE), classes: [unknown(CLASS_VARIANCE); CLASSES] }
    }
}

fn class(load: &Load) -> usize {
    2 * load.tier.index() + usize::from(load.across)
}

impl Model {
    fn factor(&self, load: &Load) -> f64 {
        let octaves = self.common.mean + self.classes[class(load)].mean;
        PRIORS[class(load)] * libm::exp2(if load.scene == self.scene { octaves } else { LASTING * octaves })
    }

    /// The size of a picture at the base `qp`.
    pub fn bits(&self, load: &Load, qp: f32) -> f64 {
        TYPICAL_OVERHEAD * load.overhead + self.factor(load) * load.curve.at(qp)
    }

    /// The size of each of several.
    pub fn sizes(&self, loads: &[Load], qp: f32) -> Vec<f64> {
        loads.iter().map(|load| self.bits(load, qp)).collect()
    }

    /// Their sum at every QP.
    pub fn curve(&self, loads: &[Load]) -> Curve {
        let overhead = TYPICAL_OVERHEAD * loads.iter().map(|load| load.overhead).sum::<f64>();
        loads.iter().fold(Curve::from_fn(|_| overhead), |sum, load| sum + load.curve * self.factor(load))
    }

    /// Takes in the real size of a picture at `qp`, and returns what it would have been at every other.
    pub fn learn(&mut self, load: &Load, qp: f32, bits: f64) -> Curve {
        if std::mem::replace(&mut self.scene, load.scene) != load.scene {
            self.common = self.common.after_cut(SCENE_VARIANCE);
            self.classes = self.classes.map(|term| term.after_cut(CLASS_VARIANCE));
        }
        let (expected, doubt) = (self.bits(load, qp), DOUBT.0 + DOUBT.1 * load.macroblocks());
        let ratio = (bits + doubt) / (expected + doubt);
        let curve = self.curve(std::slice::from_ref(load)) * ratio;
        let rest = bits - curve.at(qp);

        let own = &mut self.classes[class(load)];
        let variance = self.common.variance + own.variance + NOISE + SMALL_NOISE * doubt / load.curve.at(qp);
        own.correct(libm::log2(ratio), variance, CLASS_VARIANCE);
        self.common.correct(libm::log2(ratio), variance, SCENE_VARIANCE);
        curve + Curve::from_fn(|_| rest)
    }
}
