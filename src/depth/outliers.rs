//! Repairs false matches along horizontal edges, such as the shadows on a road, which match at any disparity.

use crate::picture::Plane;

/// Moves each doubtful pixel of a depth `map` that is farther than the nearest trusted pixels above and below it to the farther
/// of those. Pixels with none above them may be sky, and stay. `confidence` is 0 for doubtful pixels.
pub fn repair_far_outliers(map: &mut Plane, confidence: &Plane) {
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
            *own = above.min(below).max(*own);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::Size;

    #[test]
    fn only_doubtful_pixels_below_a_trusted_one_come_nearer() {
        let column = |values: [u8; 8]| Plane::from_fn(Size::new(1, 8), |_, y| values[y]);
        let mut map = column([1, 90, 2, 200, 100, 3, 120, 4]);
        repair_far_outliers(&mut map, &column([0, 255, 0, 0, 255, 255, 255, 0]));
        assert_eq!(map.samples(), [1, 90, 90, 200, 100, 3, 120, 120]);
    }
}
