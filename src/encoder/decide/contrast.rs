//! The price of smoothing texture away.
//!
//! A block's squared error is the error in its mean, plus that in its pattern, plus the square of what its contrast has
//! changed by. The eye minds the last far more than the second, since one grain looks much like another.

use super::{Candidate, Site};
use crate::encoder::frame::Texture;
use crate::h264::macroblock::{Block, MbKind};

impl Site<'_> {
    /// The bits that it is worth by which `candidate` falls short of the source's `texture`. It is not reconstructed, so
    /// each of its levels is taken to add the energy of one step.
    #[inline]
    pub(super) fn lost_contrast(&self, texture: &Texture, Candidate { coded, pixels, .. }: &Candidate) -> f32 {
        let mut energies = Texture::of(self.cpu, pixels.luma(Block::WHOLE)).energies;
        // The luma of I_NxN is reconstructed already.
        if coded.mb.kind > MbKind::Intra8x8 && coded.mb.cbp & 15 != 0 {
            for quadrant in (0..4).filter(|quadrant| coded.mb.cbp >> quadrant & 1 != 0) {
                energies[quadrant] += coded.luma[quadrant].mask.count_ones() as f32 * self.large_steps.steps[0].energy;
            }
        }
        let mut lost = [0.0; 4];
        for (quadrant, lost) in lost.iter_mut().enumerate() {
            *lost = (texture.energies[quadrant].sqrt() - energies[quadrant].sqrt()).max(0.0);
        }
        lost.iter().map(|lost| lost * lost).sum::<f32>() * self.effort.taste.texture * self.lambda.per_squared_error
    }
}
