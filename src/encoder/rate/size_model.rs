//! The frame size predictor: learns the factor between a picture's complexity and its real size.
//!
//! The factor's logarithm is a term for the whole scene plus a term for the picture's class, and a Kalman filter tracks
//! both. A measurement is trusted in proportion to the picture's complexity, so black and still frames teach nothing. A
//! scenecut discards most of what was learnt.

use super::complexity::{Complexity, FrameClass};
use super::curve::RateCurve;

/// The number of picture classes: each frame class, without and with inter-view references.
const CLASSES: usize = 2 * FrameClass::COUNT;
/// The initial factor of each picture class, as measured on a range of footage.
const PRIORS: [f64; CLASSES] = [1.0, 0.86, 1.0, 0.96, 0.91, 0.77, 0.9, 0.68, 0.77, 0.68, 0.74, 0.7];
/// The typical size of a picture's headers, as a fraction of their upper bound.
const TYPICAL_OVERHEAD: f64 = 0.5;
/// The bits added to both the real and the predicted size before they are compared, which steadies the ratio for tiny
/// pictures.
const BIAS_BITS: f64 = 100.0;
/// The bits added to `BIAS_BITS` for each macroblock.
const BIAS_BITS_PER_MACROBLOCK: f64 = 0.1;
/// The initial variance of the scene's log2 term, and the process noise that each picture adds to it.
const SCENE_VARIANCE: (f64, f64) = (0.2, 0.002);
/// The initial variance of a class's log2 term, and the process noise that each picture adds to it.
const CLASS_VARIANCE: (f64, f64) = (0.15, 0.02);
/// The measurement variance of log2(actual / predicted picture size).
const SIZE_VARIANCE: f64 = 0.1;
/// The extra measurement variance of a picture whose predicted size equals the bias, and so says little about the
/// model.
const TINY_FRAME_VARIANCE: f64 = 3.0;
/// The largest magnitude of a log2 term.
const MAX_TERM: f64 = 2.5;
/// The fraction of a log2 term that is kept across a scenecut.
const SCENECUT_CARRY_OVER: f64 = 0.3;

/// The Kalman estimate of one term of the log2 factor.
#[derive(Clone, Copy)]
struct Term {
    mean: f64,
    variance: f64,
}

impl Term {
    /// Applies the Kalman update for an `error` whose total variance is `variance`, and then adds the process noise.
    fn correct(&mut self, error: f64, variance: f64, (max_variance, drift): (f64, f64)) {
        let gain = self.variance / variance;
        self.mean = (self.mean + gain * error).clamp(-MAX_TERM, MAX_TERM);
        self.variance = (self.variance * (1.0 - gain) + drift).min(max_variance);
    }

    fn after_scenecut(self, (variance, _): (f64, f64)) -> Self {
        Self { mean: SCENECUT_CARRY_OVER * self.mean, variance }
    }
}

/// Predicts picture sizes from their complexity, and is corrected by real sizes.
pub struct SizeModel {
    /// The number of the scene that the terms describe.
    scene: usize,
    common: Term,
    classes: [Term; CLASSES],
}

impl Default for SizeModel {
    fn default() -> Self {
        let unknown = |(variance, _)| Term { mean: 0.0, variance };
        Self { scene: 0, common: unknown(SCENE_VARIANCE), classes: [unknown(CLASS_VARIANCE); CLASSES] }
    }
}

fn model_class(complexity: &Complexity) -> usize {
    2 * complexity.class.index() + usize::from(complexity.is_dependent_view)
}

/// The expected bits of a picture's headers and SEI messages.
fn typical_overhead(complexity: &Complexity) -> f64 {
    TYPICAL_OVERHEAD * (complexity.overhead - complexity.sei_bits) + complexity.sei_bits
}

impl SizeModel {
    fn factor(&self, complexity: &Complexity) -> f64 {
        let log2_factor = self.common.mean + self.classes[model_class(complexity)].mean;
        PRIORS[model_class(complexity)]
            * libm::exp2(if complexity.scene == self.scene { log2_factor } else { SCENECUT_CARRY_OVER * log2_factor })
    }

    /// The predicted bits of a picture at the base `qp`.
    pub fn bits(&self, complexity: &Complexity, qp: f32) -> f64 {
        typical_overhead(complexity) + self.factor(complexity) * complexity.curve.at(qp)
    }

    /// The predicted bits of each of several pictures at the base `qp`.
    pub fn sizes(&self, complexities: &[Complexity], qp: f32) -> Vec<f64> {
        complexities.iter().map(|complexity| self.bits(complexity, qp)).collect()
    }

    /// The predicted total size of several pictures, at every base QP.
    pub fn curve(&self, complexities: &[Complexity]) -> RateCurve {
        let overhead = complexities.iter().map(typical_overhead).sum::<f64>();
        complexities
            .iter()
            .fold(RateCurve::from_fn(|_| overhead), |sum, complexity| sum + complexity.curve * self.factor(complexity))
    }

    /// Updates the model with a picture that took `bits` at the base `qp`, and returns its estimated size at every base
    /// QP.
    pub fn learn(&mut self, complexity: &Complexity, qp: f32, bits: f64) -> RateCurve {
        if std::mem::replace(&mut self.scene, complexity.scene) != complexity.scene {
            self.common = self.common.after_scenecut(SCENE_VARIANCE);
            self.classes = self.classes.map(|term| term.after_scenecut(CLASS_VARIANCE));
        }
        let expected = self.bits(complexity, qp);
        let bias = BIAS_BITS + BIAS_BITS_PER_MACROBLOCK * complexity.macroblocks();
        let ratio = (bits + bias) / (expected + bias);
        let curve = self.curve(std::slice::from_ref(complexity)) * ratio;
        let rest = bits - curve.at(qp);

        let own = &mut self.classes[model_class(complexity)];
        let variance =
            self.common.variance + own.variance + SIZE_VARIANCE + TINY_FRAME_VARIANCE * bias / complexity.curve.at(qp);
        own.correct(libm::log2(ratio), variance, CLASS_VARIANCE);
        self.common.correct(libm::log2(ratio), variance, SCENE_VARIANCE);
        curve + RateCurve::from_fn(|_| rest)
    }
}
