//! Chooses the H.264 level (A.3, H.10.2), and the richest prediction structure that fits the level's DPB.

use super::prediction::{DpbModel, Structure};
use crate::encoder::config::{Effort, EncodeError, EncoderSettings, RateControl};
use crate::h264::level::{Level, MAX_MACROBLOCK_BITS, StreamRequirements};

/// The largest DPB, in pictures, that a stereo stream requires at any picture size. JM stops at a signalled size above
/// half the level's limit, which is at most 16; and where no size is signalled, edge264 fills all 16 and stalls on any
/// older reference.
const MAX_STEREO_DPB_FRAMES: usize = 8;

/// The levels that a stream signals.
#[derive(Clone, Copy, Debug)]
pub struct Levels {
    /// The level of the base view alone.
    pub base: Level,
    /// The level of all views together.
    pub all_views: Level,
    /// Whether the stream fits a level. If it fits none, it signals the highest.
    pub is_met: bool,
}

/// An estimate of a stream's bits, for choosing its level before any picture is coded.
#[derive(Clone, Copy, Default)]
struct BitEstimate {
    /// The bits of a macroblock, averaged over the clip.
    mean: f64,
    /// The bits of a macroblock in an intra picture.
    intra: f64,
    /// Each view's share, in bits, of the parameter sets and SEI messages at the start of the stream.
    headers: f64,
}

impl BitEstimate {
    /// The most that any footage can take, within what a target bitrate pays for.
    fn worst_case(settings: &EncoderSettings) -> Self {
        /// The most bits that the keyframe of a still scene takes, in seconds at the target bitrate.
        const KEYFRAME_SECONDS: f64 = 5.0;
        let longest = f64::from(MAX_MACROBLOCK_BITS);
        let noisy = Self::noisy_footage(settings);
        let RateControl::Bitrate(kilobits) = settings.rate else {
            return Self { mean: longest, intra: longest, ..noisy };
        };
        let macroblocks = (settings.views * settings.video.size.in_macroblocks().area()) as f64;
        let intra = (KEYFRAME_SECONDS * 1000.0 * f64::from(kilobits) / macroblocks).min(longest);
        Self { intra: intra.max(noisy.intra), ..noisy }
    }

    /// The estimate for noisy, detailed footage.
    fn noisy_footage(settings: &EncoderSettings) -> Self {
        /// The typical QP up to which an intra macroblock can reach the maximum size that the standard allows.
        const SATURATED_QP: f64 = 9.0;
        /// The rise in QP that halves a macroblock's size beyond `SATURATED_QP`.
        const QP_PER_HALVING: f64 = 8.0;
        /// The factor by which a one-pass encode may exceed its average bit rate for a second.
        const BURST: f64 = 2.0;
        /// The size of an intra picture, as a multiple of the average picture's.
        const INTRA_SHARE: f64 = 16.0;
        let (longest, headers) = (f64::from(MAX_MACROBLOCK_BITS), 8.0 * 128.0);
        if let RateControl::Bitrate(kilobits) = settings.rate {
            let mean = 1000.0 * f64::from(kilobits) / macroblock_rate(settings);
            return Self { mean: BURST * mean, intra: (INTRA_SHARE * mean).min(longest), headers };
        }
        let octaves = (f64::from(settings.typical_qp()) - SATURATED_QP).max(0.0) / QP_PER_HALVING;
        let intra = longest * libm::exp2(-octaves);
        Self { mean: intra / 2.0, intra, headers }
    }

    /// The estimate for clean footage.
    fn clean_footage(settings: &EncoderSettings) -> Self {
        let noisy = Self::noisy_footage(settings);
        Self { mean: noisy.mean / 12.0, intra: noisy.intra / 2.0, ..noisy }
    }

    /// This estimate, raised to what the heavy noise that has been found takes at constant quality.
    fn with_noise(self, settings: &EncoderSettings) -> Self {
        /// The samples of a macroblock.
        const SAMPLES: f64 = 384.0;
        /// The ratio of the noise's span to its standard deviation, with a margin for anchors' lower QPs.
        const SPAN: f64 = 8.0;
        let Some(noise) = settings.noise.filter(|_| !matches!(settings.rate, RateControl::Bitrate(_))) else {
            return self;
        };
        let step = libm::exp2((f64::from(settings.typical_qp()) - 4.0) / 6.0);
        let bits = (SAMPLES * libm::log2(SPAN * f64::from(noise) / step)).min(MAX_MACROBLOCK_BITS.into());
        Self { mean: self.mean.max(bits), intra: self.intra.max(bits), ..self }
    }
}

fn macroblock_rate(settings: &EncoderSettings) -> f64 {
    (settings.views * settings.video.size.in_macroblocks().area()) as f64 * settings.video.frame_rate.per_second()
}

/// The decoder resources that the base view alone, and all views together, require. Without a `structure`, the DPB
/// requirement is left out.
fn requirements(
    settings: &EncoderSettings,
    structure: Option<&Structure>,
    estimate: BitEstimate,
) -> [StreamRequirements; 2] {
    let size_in_mbs = settings.video.size.in_macroblocks();
    let model = if settings.limit.is_some() { DpbModel::OutputTiming } else { DpbModel::OutputOrder };
    let need = structure.map(|structure| structure.dpb_requirement(model)).unwrap_or_default();
    let pictures_per_frame = if settings.has_alternate_frames() { settings.views } else { 1 };
    let frame_rate = settings.video.frame_rate.per_second() * pictures_per_frame as f64;
    let required = |views: usize, dpb_frames: usize| {
        let expected = (estimate.mean * (views * size_in_mbs.area()) as f64 * frame_rate) as u64;
        let (bit_rate, cpb_size) = match (settings.limit, settings.rate) {
            (Some(limit), _) => (1000 * u64::from(limit.kilobits_per_second), 1000 * u64::from(limit.buffer_kilobits)),
            (None, RateControl::Bitrate(average)) => (expected.max(1000 * u64::from(average)), 0),
            (None, _) => (expected, 0),
        };
        let intra_bytes = (views as f64 * (estimate.intra * size_in_mbs.area() as f64 + estimate.headers) / 8.0) as u64;
        let reference_frames = need.references;
        StreamRequirements {
            size_in_mbs,
            frame_rate,
            views,
            reference_frames,
            dpb_frames,
            bit_rate,
            cpb_size,
            intra_bytes,
        }
    };
    [required(1, need.base_frames), required(settings.views / pictures_per_frame, need.all_frames)]
}

/// The lowest level that meets all of `requirements`.
fn lowest(requirements: &[StreamRequirements]) -> Option<Level> {
    Level::all().find(|level| requirements.iter().all(|required| level.exceeded_limit(required).is_none()))
}

/// Chooses the prediction structure and the levels for `settings`. Fails if a requested level cannot be met.
pub fn choose(settings: &EncoderSettings, effort: &Effort) -> Result<(Structure, Levels), EncodeError> {
    let of = |structure: Option<&Structure>| requirements(settings, structure, BitEstimate::default());
    // Stereo and single views are for hardware players, so they give up references rather than exceed those players'
    // level.
    let size_level = lowest(&of(None)).map(|level| level.max(Level::HARDWARE_PLAYERS));
    let ceiling = settings.level.or(size_level.filter(|_| settings.is_for_players())).unwrap_or(Level::HIGHEST);
    let has_room = |structure: &Structure| {
        let [base, all] = of(Some(structure));
        ceiling.has_room_for(&base)
            && ceiling.has_room_for(&all)
            && (all.views != 2 || all.dpb_frames <= MAX_STEREO_DPB_FRAMES)
    };
    let structure = Structure::new(settings, effort, has_room);
    let needed = of(Some(&structure));

    if let Some(level) = settings.level {
        let Some(exceeded_limit) = needed.iter().find_map(|required| level.exceeded_limit(required)) else {
            return Ok((structure, Levels { base: level, all_views: level, is_met: true }));
        };
        let advice = lowest(&needed).map_or("no level does".into(), |enough| format!("`level={enough}` does"));
        return Err(EncodeError::Settings(format!("`level={level}` does not allow {exceeded_limit}; {advice}")));
    }
    let Some(least) = lowest(&needed) else {
        let base = lowest(&needed[..1]).unwrap_or(Level::HIGHEST);
        return Ok((structure, Levels { base, all_views: Level::HIGHEST, is_met: false }));
    };
    // Up to the hardware players' level, allowing for the worst case does no harm. A higher level is chosen only if
    // even clean footage needs it.
    let [clean, noisy, worst] = [BitEstimate::clean_footage, BitEstimate::noisy_footage, BitEstimate::worst_case]
        .map(|estimate| requirements(settings, Some(&structure), estimate(settings).with_noise(settings)));
    let for_views = |count: usize| {
        let player_level = lowest(&needed[..count]).unwrap_or(least).max(Level::HARDWARE_PLAYERS);
        let level_for = |estimate: &[StreamRequirements; 2]| lowest(&estimate[..count]).unwrap_or(Level::HIGHEST);
        if level_for(&clean) <= player_level { level_for(&worst).min(player_level) } else { level_for(&noisy) }
    };
    // Stereo High has one level for both views (H.10.1.2).
    let base = for_views(if settings.is_for_players() { 2 } else { 1 });
    let all_views = for_views(2);
    Ok((structure, Levels { base, all_views: all_views.max(base), is_met: true }))
}
