//! A picture at full, half, quarter and eighth size.

use std::sync::{Arc, OnceLock};

use crate::picture::{Layout, PaddedPlane, PlaneRef, Size};

/// The least border that a plane needs to be matched.
pub const BORDER: usize = 32;
/// The border of the reduced levels.
const REDUCED_BORDER: usize = 16;
/// How often the picture is halved.
pub(super) const COARSEST: usize = 3;

/// A luma plane and its reductions. Each processor makes its own copy of those when it needs them, so that the CPU
/// can take over from the GPU at any time.
pub struct Pyramid {
    luma: Arc<PaddedPlane>,
    reduced: OnceLock<[PaddedPlane; COARSEST]>,
    #[cfg(feature = "gpu")]
    pub(super) resident: std::sync::Mutex<Option<super::gpu::Resident>>,
}

impl Pyramid {
    pub(super) fn new(luma: Arc<PaddedPlane>) -> Self {
        let Layout { size, border, .. } = luma.layout();
        assert!(
            size.width % 16 == 0 && size.height % 16 == 0 && border >= BORDER && border % 4 == 0,
            "{size} with border {border}"
        );
        Self {
            luma,
            reduced: OnceLock::new(),
            #[cfg(feature = "gpu")]
            resident: Default::default(),
        }
    }

    /// The full-size plane.
    pub fn luma(&self) -> &Arc<PaddedPlane> {
        &self.luma
    }

    /// The size in macroblocks.
    pub fn macroblocks(&self) -> Size {
        self.luma.layout().size.in_macroblocks()
    }

    /// The layout of the plane that has been halved `level` times.
    pub(super) fn layout(&self, level: usize) -> Layout {
        let full = self.luma.layout();
        let size = Size::new(full.size.width >> level, full.size.height >> level);
        if level == 0 { full } else { Layout::new(size, REDUCED_BORDER) }
    }

    /// How many 8x8 blocks cover `level`, across and down.
    pub(super) fn blocks(&self, level: usize) -> Size {
        let size = self.layout(level).size;
        Size::new(size.width.div_ceil(8), size.height.div_ceil(8))
    }

    /// All levels, largest first. `halve` makes one from the one before, if this is the first time that anyone asks.
    pub(super) fn levels(&self, halve: impl Fn(PlaneRef<'_>, Layout) -> PaddedPlane) -> [PlaneRef<'_>; COARSEST + 1] {
        let [half, quarter, eighth] = self.reduced.get_or_init(|| {
            let half = halve(self.luma.view(), self.layout(1));
            let quarter = halve(half.view(), self.layout(2));
            let eighth = halve(quarter.view(), self.layout(3));
            [half, quarter, eighth]
        });
        [&*self.luma, half, quarter, eighth].map(PaddedPlane::view)
    }
}
