//! The parameters of each tune: adaptive quantisation, psy-RD, MB-tree strength and chroma weight.

use super::settings::Tune;

/// The parameters that decide how a tune weighs distortion.
#[derive(Clone, Copy, Debug)]
pub struct TuneParameters {
    /// The adaptive quantisation parameters, or `None` to weigh all macroblocks equally.
    pub aq: Option<AdaptiveQuantisation>,
    /// Psy-RD strength: the weight with which lost contrast is added to the distortion. 0 turns psy-RD off.
    pub psy_rd: f32,
    /// The weight with which lost grain is added to the distortion, if psy-RD is on.
    pub psy_grain: f32,
    /// The QP from which no grain is kept, because what is lost there is detail and not grain.
    max_grain_qp: f32,
    /// `slice_alpha_c0_offset_div2` and `slice_beta_offset_div2`. Lower values deblock less.
    pub deblocking_offset: i8,
    /// MB-tree strength, 0 to 1: the exponent on a block's propagated importance. Lower values even out quality between
    /// frames.
    pub mbtree_strength: f32,
    /// The highest weight of a squared chroma error, relative to a squared luma error.
    pub max_chroma_weight: f32,
    /// The offset added to the CRF so that its quality is about that of x264 with the same tune.
    pub crf_offset: f32,
}

/// Variance-based adaptive quantisation: the error in an 8x8 block is weighted in proportion to (variance +
/// `variance_floor`) ^ −`strength`.
#[derive(Clone, Copy, Debug)]
pub struct AdaptiveQuantisation {
    /// The exponent, 0 to 1. Higher values move more bits from textured blocks to flat ones.
    pub strength: f32,
    /// The variance added to every block's, in squared sample values. It bounds the weight of flat blocks.
    pub variance_floor: f32,
    /// The extra weight of an error in flat black, as a multiple of its normal weight.
    pub dark_boost: f32,
}

impl TuneParameters {
    /// How far grain is kept at `qp`, from 0 to 1.
    #[inline]
    pub fn grain_share(&self, qp: f32) -> f32 {
        /// The range of QPs over which the share falls to 0.
        const FALL: f32 = 8.0;
        ((self.max_grain_qp - qp) / FALL).clamp(0.0, 1.0)
    }

    pub(super) fn without_psy_rd(self) -> Self {
        Self { psy_rd: 0.0, ..self }
    }

    pub(super) fn of(tune: Tune) -> Self {
        let psnr = Self {
            aq: None,
            psy_rd: 0.0,
            psy_grain: 0.0,
            max_grain_qp: 0.0,
            deblocking_offset: 0,
            mbtree_strength: 1.0,
            max_chroma_weight: 3.5,
            crf_offset: 0.0,
        };
        // The metrics favour a variance floor of 16, but skies then show banding.
        let aq = AdaptiveQuantisation { strength: 0.37, variance_floor: 2.5, dark_boost: 1.0 };
        let visual = Self {
            aq: Some(aq),
            psy_rd: 0.35,
            psy_grain: 6.0,
            max_grain_qp: 33.0,
            mbtree_strength: 0.7,
            max_chroma_weight: 1.0,
            crf_offset: -2.3,
            ..psnr
        };
        match tune {
            Tune::Psnr => psnr,
            Tune::Visual => visual,
            Tune::Grain => Self {
                aq: Some(AdaptiveQuantisation { strength: 0.2, ..aq }),
                psy_grain: 12.0,
                max_grain_qp: 44.0,
                deblocking_offset: -3,
                ..visual
            },
            // SSIM divides a block's squared error by twice its variance plus (0.03 · 255)². A strength of 1 overrates
            // flat blocks, whose noise is not coded at any weight.
            Tune::Ssim => Self {
                aq: Some(AdaptiveQuantisation { strength: 0.75, variance_floor: 29.0, dark_boost: 0.0 }),
                mbtree_strength: 0.8,
                max_chroma_weight: 1.0,
                crf_offset: -2.8,
                ..psnr
            },
        }
    }
}
