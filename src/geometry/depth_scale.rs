//! What the values of a 16-bit depth image mean.

use super::DepthRange;

/// What the values of a [`DepthImage`](crate::DepthImage) mean.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum DepthScale {
    /// Depth itself, as an RGB-D camera writes it. 0 and 65535 are holes, where nothing was measured.
    Linear {
        /// The depth of the value 1.
        unit: f64,
    },
    /// Inverse depth.
    Inverse {
        /// The depths of the `largest` value and of 0.
        range: DepthRange,
        /// The largest value that the source's bits could hold.
        largest: u16,
    },
    /// The inverse of the world's Z rather than of the camera's.
    WorldZ {
        /// The Z of the `largest` value and of 0.
        range: DepthRange,
        /// The largest value that the source's bits could hold.
        largest: u16,
    },
}

impl DepthScale {
    /// The depth or the world's Z that `value` stands for, or 0 for a hole.
    #[inline]
    pub(crate) fn z(self, value: u16) -> f64 {
        match self {
            Self::Linear { unit } => f64::from(if value == u16::MAX { 0 } else { value }) * unit,
            Self::Inverse { range, largest } | Self::WorldZ { range, largest } => {
                let (near, far) = (range.near().recip(), range.far().recip());
                (f64::from(value.min(largest)) / f64::from(largest) * (near - far) + far).recip()
            }
        }
    }
}
