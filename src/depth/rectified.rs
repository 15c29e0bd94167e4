//! Tells the user when matches do not lie in the same row.

use std::sync::Arc;

use polyview::internal::io::Rig;
use polyview::internal::kernels::{BORDER, Brightness, EstimateTask, Kernels, Layout, PaddedPlane, Reach, Target};
use polyview::{Plane, Size};

/// The vertical disparity, in quarter samples, beyond which matching along rows suffers.
const TOLERANCE: u16 = 4;
/// Fewer clear matches than this say nothing.
const FEWEST: usize = 12;

/// Warns of the first view of which most clearly matched macroblocks lie above or below their match.
pub fn check(kernels: &dyn Kernels, rig: &Rig, lumas: &[Arc<Plane>], partners: &[usize]) {
    let blocks = lumas[0].size().in_macroblocks();
    let layout = Layout::new(Size::new(16 * blocks.width, 16 * blocks.height), BORDER);
    let pyramid = |view: usize| kernels.pyramid(Arc::new(PaddedPlane::from_plane(&lumas[view], layout)));
    let reach = Reach { x: (layout.size.width / 3) as u16, y: 48 };
    for (view, &partner) in partners.iter().enumerate().filter(|(view, partner)| view < partner) {
        let targets = vec![(Target { picture: pyramid(partner), brightness: Brightness::SAME }, reach)];
        let task = EstimateTask { current: pyramid(view), targets, pair: None, intra: true, refinements: 2 };
        let estimate = kernels.estimate(vec![task]).wait().remove(0);
        let clear =
            estimate.fields[0].iter().zip(&estimate.intra).filter(|(found, intra)| 2 * found.distortion < **intra);
        let mut rises: Vec<u16> = clear.map(|(found, _)| found.mv.y.unsigned_abs()).collect();
        rises.sort_unstable();
        if rises.len() >= FEWEST && rises[rises.len() / 2] > TOLERANCE {
            let [own, other] = [view, partner].map(|view| rig.views[view].video.display());
            let rows = f64::from(rises[rises.len() / 2]) / 4.0;
            eprintln!(
                "warning: {own} and {other} are not rectified: matches lie {rows} rows apart, so depth will be poor"
            );
            return;
        }
    }
}
