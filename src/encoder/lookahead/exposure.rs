//! Brightness compensation, which lets the look-ahead match two views although one is much darker, and follow a fade.

use crate::encoder::frame::Source;
use crate::kernels::{Brightness, Estimate};

/// The ratio of two views' mean luma up to which nothing is compensated: it may come from their content, and does not
/// hinder matching.
const TOLERATED_RATIO: f32 = 1.2;
/// The range of compensated gains, in 64ths. Beyond it a view is taken to be black rather than dark.
const GAINS: std::ops::RangeInclusive<f32> = 32.0..=127.0;
/// The change in mean luma, in sample values, from which a fade is looked for.
const MIN_FADE: f32 = 1.0;
/// The luma values that fades tend towards: black and white.
const FADE_ENDS: [f32; 2] = [16.0, 235.0];
/// The largest change in contrast across one mini-GOP. Prediction weights lie between 0.5 and 2, and a weight above 1
/// magnifies the reference's errors.
const MAX_FADE_GAIN: f32 = 1.5;
/// The largest fraction of the thumbnails' squared difference that a fade may leave unexplained. Motion leaves more.
const MAX_UNEXPLAINED: f32 = 0.5;

/// The gain that gives `picture` the brightness of `reference`, which is another view.
pub fn between_views(picture: &Source, reference: &Source) -> Brightness {
    let ratio = reference.means[0] / picture.means[0].max(1.0);
    match ratio.max(1.0 / ratio) > TOLERATED_RATIO && GAINS.contains(&(64.0 * ratio)) {
        true => Brightness { gain: (64.0 * ratio).round() as i16, offset: 0 },
        false => Brightness::SAME,
    }
}

/// The gain and offset that give `picture` the brightness of `reference`, if the view fades between the two.
pub fn between_frames(picture: &Source, reference: &Source) -> Brightness {
    fade_gain(picture, reference).map_or(Brightness::SAME, |gain| {
        let gain = (64.0 * gain).round().clamp(*GAINS.start(), *GAINS.end());
        let offset = (reference.means[0] - picture.means[0] * gain / 64.0).round().clamp(-128.0, 127.0);
        Brightness { gain: gain as i16, offset: offset as i16 }
    })
}

/// Whether the view fades too far between two pictures for one to predict the other well.
pub fn is_steep_fade(picture: &Source, reference: &Source) -> bool {
    fade_gain(picture, reference).is_some_and(|gain| gain.max(1.0 / gain) > MAX_FADE_GAIN)
}

/// The contrast of `reference` as a multiple of that of `picture`, if a fade explains how they differ.
fn fade_gain(picture: &Source, reference: &Source) -> Option<f32> {
    let (own_mean, other_mean) = (picture.means[0], reference.means[0]);
    if (own_mean - other_mean).abs() < MIN_FADE {
        return None;
    }
    let error = |gain: f32, offset: f32| {
        let pairs = picture.thumbnail.iter().zip(&reference.thumbnail);
        pairs.map(|(own, other)| (gain * own + offset - other).powi(2)).sum::<f32>()
    };
    let gains = FADE_ENDS.map(|end| (other_mean - end).abs().max(1.0) / (own_mean - end).abs().max(1.0));
    let errors = gains.map(|gain| error(gain, other_mean - gain * own_mean));
    let best = usize::from(errors[1] < errors[0]);
    (errors[best] < MAX_UNEXPLAINED * error(1.0, 0.0)).then_some(gains[best])
}

/// Rescales the costs of `estimate` to the picture's own brightness. They were found with these `gains`, one for each
/// reference, and with bi-prediction from `pair`.
pub fn undo(gains: &[i16], pair: Option<[usize; 2]>, estimate: &mut Estimate) {
    for (matches, &gain) in estimate.fields.iter_mut().zip(gains).filter(|&(_, &gain)| gain != 64) {
        matches.iter_mut().for_each(|found| found.distortion = 64 * found.distortion / gain as u32);
    }
    if let Some(sum) = pair.map(|[first, second]| gains[first] + gains[second]).filter(|&sum| sum != 128) {
        estimate.pair.iter_mut().for_each(|cost| *cost = 128 * *cost / sum as u32);
    }
}
