//! Chooses the level, and the richest prediction structure that it has room for.

use super::prediction::Structure;
use crate::encoder::config::{Effort, EncodeError, EncoderSettings, RateControl};
use crate::h264::level::{Demand, Level, MAX_MACROBLOCK_BITS};

/// The most pictures that stereo asks a decoder to hold, at any size. JM stops at a stated need above half the level's
/// limit, which is at most 16; and where none is stated, edge264 fills all 16 and stalls on any older reference.
const STEREO_FRAMES: usize = 8;

/// The levels that a stream signals.
#[derive(Clone, Copy, Debug)]
pub struct Levels {
    /// That of the base view alone.
    pub base: Level,
    /// That of all views together.
    pub whole: Level,
    /// False if no level covers the stream, which then claims the highest.
    pub is_met: bool,
}

/// The bits of a macroblock, in the mean over a clip and in an intra picture.
#[derive(Clone, Copy, Default)]
struct Appetite {
    mean: f64,
    intra: f64,
    /// Not of a macroblock but of a view: its share of the parameter sets and messages that open the stream.
    headers: f64,
}

impl Appetite {
    /// What noisy, detailed footage takes. The level is signalled before any picture is coded, so it must be guessed.
    fn at_worst(settings: &EncoderSettings) -> Self {
        /// Up to this typical QP an intra macroblock can be as long as it may. Its size then halves in so many steps.
        const SATURATED_QP: f64 = 9.0;
        const QPS_AN_OCTAVE: f64 = 8.0;
        /// How far one pass may stray above its average for a second, and how many mean pictures an intra one takes.
        const BURST: f64 = 2.0;
        const INTRA_SHARE: f64 = 16.0;
        let (longest, headers) = (f64::from(MAX_MACROBLOCK_BITS), 8.0 * 128.0);
        if let RateControl::Bitrate(kilobits) = settings.rate {
            let mean = 1000.0 * f64::from(kilobits) / macroblock_rate(settings);
            return Self { mean: BURST * mean, intra: (INTRA_SHARE * mean).min(longest), headers };
        }
        let octaves = (f64::from(settings.typical_qp()) - SATURATED_QP).max(0.0) / QPS_AN_OCTAVE;
        let intra = longest * libm::exp2(-octaves);
        Self { mean: intra / 2.0, intra, headers }
    }

    /// What even clean footage takes.
    fn at_best(settings: &EncoderSettings) -> Self {
        let worst = Self::at_worst(settings);
        Self { mean: worst.mean / 12.0, intra: worst.intra / 2.0, ..worst }
    }
}

fn macroblock_rate(settings: &EncoderSettings) -> f64 {
    (settings.views * settings.video.size.in_macroblocks().area()) as f64 * settings.video.frame_rate.per_second()
}

/// What the base view alone, and the whole stream, ask of a decoder. Without a `structure`, its room is left out.
fn demands(settings: &EncoderSettings, structure: Option<&Structure>, appetite: Appetite) -> [Demand; 2] {
    let size_in_mbs = settings.video.size.in_macroblocks();
    let need = structure.map(|structure| structure.need(settings.limit.is_some())).unwrap_or_default();
    let frames_an_instant = if settings.has_alternate_frames() { settings.views } else { 1 };
    let frame_rate = settings.video.frame_rate.per_second() * frames_an_instant as f64;
    let demand = |views: usize, dpb_frames: usize| {
        let expected = (appetite.mean * (views * size_in_mbs.area()) as f64 * frame_rate) as u64;
        let (bit_rate, cpb_size) = match (settings.limit, settings.rate) {
            (Some(limit), _) => (1000 * u64::from(limit.kilobits_per_second), 1000 * u64::from(limit.buffer_kilobits)),
            (None, RateControl::Bitrate(average)) => (expected.max(1000 * u64::from(average)), 0),
            (None, _) => (expected, 0),
        };
        let intra_bytes = (views as f64 * (appetite.intra * size_in_mbs.area() as f64 + appetite.headers) / 8.0) as u64;
        let reference_frames = need.references;
        Demand { size_in_mbs, frame_rate, views, reference_frames, dpb_frames, bit_rate, cpb_size, intra_bytes }
    };
    [demand(1, need.base_frames), demand(settings.views / frames_an_instant, need.all_frames)]
}

/// The lowest level that meets all of `demands`.
fn lowest(demands: &[Demand]) -> Option<Level> {
    Level::all().find(|level| demands.iter().all(|demand| level.shortfall(demand).is_none()))
}

/// The structure and the levels for `settings`.
pub fn choose(settings: &EncoderSettings, effort: &Effort) -> Result<(Structure, Levels), EncodeError> {
    let of = |structure: Option<&Structure>| demands(settings, structure, Appetite::default());
    // Stereo and single views are for players, so they give up references rather than rise above the players' level.
    let size_level = lowest(&of(None)).map(|level| level.max(Level::PLAYERS));
    let ceiling = settings.level.or(size_level.filter(|_| settings.is_for_players())).unwrap_or(Level::HIGHEST);
    let has_room = |structure: &Structure| {
        let [base, all] = of(Some(structure));
        ceiling.has_room_for(&base) && ceiling.has_room_for(&all) && (all.views != 2 || all.dpb_frames <= STEREO_FRAMES)
    };
    let structure = Structure::new(settings, effort, has_room);
    let needed = of(Some(&structure));

    if let Some(level) = settings.level {
        let Some(shortfall) = needed.iter().find_map(|demand| level.shortfall(demand)) else {
            return Ok((structure, Levels { base: level, whole: level, is_met: true }));
        };
        let advice = lowest(&needed).map_or("no level does".into(), |enough| format!("level {enough} does"));
        return Err(EncodeError::Settings(format!("level {level} does not allow {shortfall}; {advice}")));
    }
    let Some(least) = lowest(&needed) else {
        tracing::warn!("no level of H.264 covers so many views or frames a second; the stream claims the highest");
        let base = lowest(&needed[..1]).unwrap_or(Level::HIGHEST);
        return Ok((structure, Levels { base, whole: Level::HIGHEST, is_met: false }));
    };
    // Up to the players' level there is no harm in room for the worst case. Beyond it, there must be a sure need.
    let [best, worst] =
        [Appetite::at_best, Appetite::at_worst].map(|appetite| demands(settings, Some(&structure), appetite(settings)));
    let for_views = |count: usize| {
        let usual = lowest(&needed[..count]).unwrap_or(least).max(Level::PLAYERS);
        let ample = lowest(&worst[..count]).unwrap_or(Level::HIGHEST);
        if lowest(&best[..count]).is_some_and(|level| level <= usual) { ample.min(usual) } else { ample }
    };
    // Stereo High has one level for both views (H.10.1.2).
    let (base, whole) = (for_views(if settings.is_for_players() { 2 } else { 1 }), for_views(2));
    Ok((structure, Levels { base, whole: whole.max(base), is_met: true }))
}
