//! Repairs false matches along horizontal edges, such as the shadows on a road, which match at any disparity.

use crate::geometry::DepthRange;
use crate::picture::Plane;

/// How many times as far as its neighbours a doubtful pixel must be to count as a false match. Occluded background is
/// doubtful too, but seldom that far behind.
const MIN_DEPTH_RATIO: f64 = 4.0;

/// Moves each doubtful pixel of a depth `map` that lies far behind the nearest trusted pixels above and below it to the farther
/// of those. Pixels with none above them may be sky, and stay. `confidence` is 0 for doubtful pixels.
pub fn repair_far_outliers(map: &mut Plane, range: DepthRange, confidence: &Plane) {
    let depths: [f64; 256] = std::array::from_fn(|sample| range.depth(sample as u8));
    let size = map.size();
    let (mut limits, mut nearest) = (Plane::filled(size, 0), vec![0; size.width]);
    let follow = |nearest: &mut [u8], map: &Plane, y: usize| {
        let trusted =
            nearest.iter_mut().zip(map.row(y)).zip(confidence.row(y)).filter(|(_, confidence)| **confidence > 0);
        trusted.for_each(|((nearest, &own), _)| *nearest = own);
    };
    for y in 0..size.height {
        follow(&mut nearest, map, y);
        limits.row_mut(y).copy_from_slice(&nearest);
    }
    nearest.fill(u8::MAX);
    for y in (0..size.height).rev() {
        follow(&mut nearest, map, y);
        for ((own, &above), &below) in map.row_mut(y).iter_mut().zip(limits.row(y)).zip(&nearest) {
            if depths[usize::from(*own)] > MIN_DEPTH_RATIO * depths[usize::from(above.min(below))] {
                *own = above.min(below);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::Size;

    #[test]
    fn only_doubtful_pixels_far_behind_trusted_ones_come_nearer() {
        let column = |values: [u8; 8]| Plane::from_fn(Size::new(1, 8), |_, y| values[y]);
        let mut map = column([1, 90, 2, 60, 100, 3, 120, 4]);
        repair_far_outliers(&mut map, DepthRange::new(1.0, 500.0).unwrap(), &column([0, 255, 0, 0, 255, 255, 255, 0]));
        assert_eq!(map.samples(), [1, 90, 90, 60, 100, 3, 120, 120]);
    }
}
