//! Lets the look-ahead see that two cameras show the same although one is much darker.

use crate::encoder::frame::Source;
use crate::kernels::{Brightness, Match};

/// The ratio of two views' mean luma up to which it may be due to what they show, and hinders no match.
const TOLERATED_RATIO: f32 = 1.2;
/// The least and the greatest gain, in 64ths. A view beyond these is black, not dark.
const GAINS: std::ops::RangeInclusive<f32> = 32.0..=127.0;

/// What gives `picture` the brightness of `target`.
pub fn between(picture: &Source, target: &Source) -> Brightness {
    let ratio = target.means[0] / picture.means[0].max(1.0);
    match ratio.max(1.0 / ratio) > TOLERATED_RATIO && GAINS.contains(&(64.0 * ratio)) {
        true => Brightness { gain: (64.0 * ratio).round() as i16, offset: 0 },
        false => Brightness::SAME,
    }
}

/// Takes the costs in a `field` that was matched with `brightness` back to the picture's own.
pub fn undo(brightness: Brightness, field: &mut [Match]) {
    if brightness != Brightness::SAME {
        field.iter_mut().for_each(|found| found.distortion = 64 * found.distortion / brightness.gain as u32);
    }
}
