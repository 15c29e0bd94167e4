//! What each tuning counts as distortion.

use super::settings::Tune;

/// How errors are weighed against each other.
#[derive(Clone, Copy, Debug)]
pub struct Taste {
    /// How errors hide in texture, if they do.
    pub masking: Option<Masking>,
    /// How often the error of lost contrast counts again.
    pub texture: f32,
    /// The power of its heirs' weight that a block is quantised by. Below 1, pictures differ less in quality.
    pub foresight: f32,
    /// The most that a squared error in chroma counts, one in luma being 1.
    pub most_chroma_weight: f32,
    /// What is added to a CRF, so that its quality is about that of x264 with the same tuning.
    pub crf_offset: f32,
}

/// An error in an 8x8 block counts in proportion to (variance + `floor`) ^ −`power`.
#[derive(Clone, Copy, Debug)]
pub struct Masking {
    /// From 0 to 1.
    pub power: f32,
    /// In squared levels.
    pub floor: f32,
    /// How often an error in flat black counts again.
    pub darkness: f32,
}

impl Taste {
    pub(super) fn of(tune: Tune) -> Self {
        match tune {
            Tune::Psnr => {
                Self { masking: None, texture: 0.0, foresight: 1.0, most_chroma_weight: 3.5, crf_offset: 0.0 }
            }
            // The metrics would rather have a floor of 16, but then a sky shows steps.
            Tune::Visual => Self {
                masking: Some(Masking { power: 0.37, floor: 2.5, darkness: 1.0 }),
                texture: 0.35,
                foresight: 0.7,
                most_chroma_weight: 1.0,
                crf_offset: -2.3,
            },
            // SSIM divides a block's squared error by twice its variance plus (0.03 · 255)². The full power overrates
            // flat blocks, whose noise is not coded at any weight.
            Tune::Ssim => Self {
                masking: Some(Masking { power: 0.75, floor: 29.0, darkness: 0.0 }),
                texture: 0.0,
                foresight: 0.8,
                most_chroma_weight: 1.0,
                crf_offset: -2.8,
            },
        }
    }
}
