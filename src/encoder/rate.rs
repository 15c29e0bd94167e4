//! Rate control: the QP of each macroblock.

use super::Setup;
use super::decide::FineQp;
use super::lookahead::Analysis;
use super::settings::{Method, RateControl};
use super::structure::Unit;

/// Chooses QPs.
pub struct RateController {
    /// The QP of a block from which nothing is predicted if importance is `propagated`, else that of a P picture.
    base_qp: f32,
    propagated: bool,
}

impl RateController {
    /// The controller for `rate`.
    pub fn new(setup: &Setup, rate: RateControl) -> Self {
        let propagated = setup.effort.uses(Method::Propagation) && !matches!(rate, RateControl::Qp(_));
        let base_qp = match rate {
            RateControl::Qp(qp) => f32::from(qp),
            // A picture that is shown for longer deserves more bits.
            RateControl::Crf(crf) => {
                let brevity = libm::log2(setup.video.frame_rate.per_second().clamp(1.0, 100.0) / 25.0) as f32;
                crf + 2.4 * brevity + if propagated { tune!("crfoff", 6.0) } else { 1.0 }
            }
        };
        Self { base_qp, propagated }
    }

    /// The base QP, if QPs follow the look-ahead's propagation.
    pub fn propagation_base(&self) -> Option<f32> {
        self.propagated.then_some(self.base_qp)
    }

    /// The QP of each macroblock of `picture` in `unit`.
    pub fn qps(&self, setup: &Setup, unit: &Unit, picture: &Analysis) -> Vec<FineQp> {
        if self.propagated {
            return picture.qp_offsets.iter().map(|offset| FineQp::new((self.base_qp + offset).min(51.0))).collect();
        }
        vec![FineQp::new((self.base_qp + cascade(setup, unit, picture)).round().min(51.0)); setup.macroblocks.area()]
    }
}

/// A picture's QP relative to a P picture's, by how much is likely to be predicted from it.
fn cascade(setup: &Setup, unit: &Unit, picture: &Analysis) -> f32 {
    let in_time = match unit.level {
        _ if unit.idr => -3.0,
        0 => 0.0,
        level => tune!("c0", 2.0) + tune!("c1", 1.0) * f32::from(level),
    };
    let view = &setup.structure.views[picture.id.view];
    in_time + tune!("cv", 1.0) * view.references.len() as f32
}
