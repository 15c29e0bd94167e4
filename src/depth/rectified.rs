//! Checks from the pictures whether the views are rectified, so that matching points lie in the same row.

use std::sync::Arc;

use crate::geometry::{Features, aligned};
use crate::kernels::{BORDER, Brightness, EstimateTask, Kernels, SearchRange, SearchReference, SearchStart};
use crate::picture::{Layout, PaddedPlane, Plane, Size};

/// The vertical disparity, in quarter pixels, beyond which matching along rows suffers.
const MAX_VERTICAL_DISPARITY: u16 = 4;
/// The fewest reliable matches from which a conclusion is drawn.
const MIN_MATCHES: usize = 12;

/// A view that is not rectified with its partner.
pub struct Misalignment {
    /// The index of the view.
    pub view: usize,
    /// The median vertical disparity, in pixels.
    pub rows: f64,
}

/// Finds the first view that has plenty of features, as has its partner, but no two cameras in a row could explain their
/// matches.
pub fn unrelated_view(lumas: &[Arc<Plane>], partners: &[usize]) -> Option<usize> {
    /// The fewest features from which a conclusion is drawn.
    const MIN_FEATURES: usize = 200;
    (0..partners.len()).filter(|&view| view < partners[view]).find(|&view| {
        let pair = [view, partners[view]].map(|view| Features::of(&lumas[view]));
        pair.iter().all(|own| own.count() >= MIN_FEATURES) && aligned(&[pair], lumas[view].size()).is_none()
    })
}

/// Finds the first view whose reliably matched macroblocks have a median vertical disparity above the tolerance.
pub fn misalignment(kernels: &dyn Kernels, lumas: &[Arc<Plane>], partners: &[usize]) -> Option<Misalignment> {
    let blocks = lumas[0].size().in_macroblocks();
    let layout = Layout::new(Size::new(16 * blocks.width, 16 * blocks.height), BORDER);
    let pyramid = |view: usize| kernels.pyramid(Arc::new(PaddedPlane::from_plane(&lumas[view], layout)));
    let range = SearchRange { x: (layout.size.width / 3) as u16, y: 48 };
    for (view, &partner) in partners.iter().enumerate().filter(|(view, partner)| view < partner) {
        let references = vec![(
            SearchReference { picture: pyramid(partner), brightness: Brightness::SAME },
            SearchStart::Scan(range),
        )];
        let task = EstimateTask { current: pyramid(view), references, pair: None, intra: true, refinements: 2 };
        let estimate = kernels.estimate(vec![task]).wait().remove(0);
        let reliable =
            estimate.fields[0].iter().zip(&estimate.intra).filter(|(found, intra)| 2 * found.distortion < **intra);
        let mut vertical_disparities: Vec<u16> = reliable.map(|(found, _)| found.mv.y.unsigned_abs()).collect();
        vertical_disparities.sort_unstable();
        if vertical_disparities.len() >= MIN_MATCHES
            && vertical_disparities[vertical_disparities.len() / 2] > MAX_VERTICAL_DISPARITY
        {
            return Some(Misalignment {
                view,
                rows: f64::from(vertical_disparities[vertical_disparities.len() / 2]) / 4.0,
            });
        }
    }
    None
}
