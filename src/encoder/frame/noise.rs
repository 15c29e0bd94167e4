//! Measures noise that fills a picture, such as a television's snow, for the choice of level.

use crate::picture::Plane;

/// The standard deviation, in sample values, below which noise cannot be told from the fine detail of ordinary footage.
const MIN_NOISE: f32 = 8.0;
/// The median magnitude of the mixed second difference of Gaussian noise, as a multiple of its standard deviation.
const MEDIAN_PER_DEVIATION: f32 = 1.35;

/// The standard deviation of the noise in `luma`, if most of it is far noisier than a camera's picture.
pub fn heavy_noise(luma: &Plane) -> Option<f32> {
    let height = luma.size().height;
    let mut differences = Vec::new();
    for y in (1..height).step_by((height / 16) | 1) {
        let pairs = luma.row(y - 1).windows(2).zip(luma.row(y).windows(2));
        let step = |pair: &[u8]| i16::from(pair[0]) - i16::from(pair[1]);
        differences.extend(pairs.map(|(above, below)| step(above).abs_diff(step(below))));
    }
    differences.sort_unstable();
    let deviation = f32::from(*differences.get(differences.len() / 2)?) / MEDIAN_PER_DEVIATION;
    (deviation >= MIN_NOISE).then_some(deviation)
}
