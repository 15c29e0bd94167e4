//! Keeps depth from flickering where the picture stands still.

use std::sync::Arc;

use crate::picture::Plane;

/// The side of the squares that are judged still or not.
const SIDE: usize = 4;
/// The mean change in luma that is taken for noise.
const NOISE: u32 = 4;
/// How far a still sample's disparity moves towards each new estimate.
const PACE: f32 = 0.25;

/// One view's past.
#[derive(Default)]
pub struct Steady {
    luma: Option<Arc<Plane>>,
    held: Vec<f32>,
}

impl Steady {
    /// The disparities to use for the view's next picture, given those estimated from it alone.
    pub fn follow(&mut self, luma: &Arc<Plane>, estimate: &[i16]) -> Vec<i16> {
        let size = luma.size();
        let columns = size.width.div_ceil(SIDE);
        let square = |index: usize| index / size.width / SIDE * columns + index % size.width / SIDE;
        let changes = self.luma.replace(luma.clone()).map(|before| {
            let mut changes = vec![0; columns * size.height.div_ceil(SIDE)];
            for (index, (now, &then)) in luma.samples().iter().zip(before.samples()).enumerate() {
                changes[square(index)] += u32::from(now.abs_diff(then));
            }
            changes
        });
        self.held.resize(size.area(), 0.0);
        for (index, (held, &new)) in self.held.iter_mut().zip(estimate).enumerate() {
            let is_still = changes.as_ref().is_some_and(|all| all[square(index)] <= NOISE * (SIDE * SIDE) as u32);
            *held = if is_still { *held + PACE * (f32::from(new) - *held) } else { new.into() };
        }
        self.held.iter().map(|held| held.round() as i16).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::Size;

    #[test]
    fn only_what_moves_takes_a_new_estimate_at_once() {
        let lumas =
            [0, 90].map(|right| Arc::new(Plane::from_fn(Size::new(8, 1), |x, _| if x < 4 { 7 } else { right })));
        let mut steady = Steady::default();
        assert_eq!(steady.follow(&lumas[0], &[40; 8]), [40; 8]);
        assert_eq!(steady.follow(&lumas[1], &[48; 8]), [42, 42, 42, 42, 48, 48, 48, 48]);
    }
}
