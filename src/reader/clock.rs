//! Puts all inputs on one clock: it chooses the frame rate, and where each input starts.

use super::input::{Input, Retiming};
use super::sync::{ConstantRate, Cursor, FrameSync};
use super::{Pairing, ReaderSettings};
use crate::container::rate;
use crate::error::Error;
use crate::file::split_track;
use crate::picture::{FrameRate, Seconds};
use crate::source::{Clock, IndexCost};
use crate::warning::Warnings;

/// At a constant rate, a longer gap is closed. A screen recording may rest for minutes.
const LONGEST_GAP: Seconds = Seconds(600.0);
/// The longest gap that is filled in a file that may have audio, which would be out of step after a closed gap.
const LONGEST_GAP_WITH_AUDIO: Seconds = Seconds(3600.0);

/// The clock that all inputs share.
pub struct CommonClock {
    /// The nominal rate of the steps.
    pub rate: FrameRate,
    /// The pairing before its first step.
    pub start: FrameSync,
    /// Whether a step may show the same frame of an input as the step before.
    pub may_repeat: bool,
    /// Whether the steps come at exactly the nominal rate.
    pub is_constant: bool,
}

/// What the user and the rig say of the timing.
pub struct ClockSettings<'a> {
    pub settings: &'a ReaderSettings,
    /// The rig's frame rate, for inputs that have none.
    pub default_rate: Option<FrameRate>,
    /// Whether offsets say which frames belong together.
    pub has_offsets: bool,
    /// The steps that make one frame: 2 if the eyes are alternate frames, and otherwise 1.
    pub steps_per_frame: u32,
    pub warnings: &'a Warnings,
}

/// Sets the retiming of all `inputs`.
pub fn synchronise(inputs: &mut [Input], clock: &ClockSettings<'_>) -> Result<CommonClock, Error> {
    let ClockSettings { settings, steps_per_frame, .. } = *clock;
    let in_steps = |rate: FrameRate| rate.scaled(steps_per_frame, 1).unwrap_or(rate);
    let (fps, by_time) = (settings.fps.map(in_steps), settings.sync == Some(Pairing::Time));
    let own_rates = Vec::from_iter(
        inputs
            .iter()
            .map(|input| input.info().timing.rate.or(clock.default_rate.map(in_steps).filter(|_| fps.is_none()))),
    );
    let fastest = own_rates.iter().flatten().copied().reduce(faster).or(fps).unwrap_or_default();
    let rate = fps.unwrap_or(fastest);
    if settings.sync.is_none() && fps.is_none() {
        require_one_rate(inputs, &own_rates, fastest)?;
    }
    let ignores_numbers = !by_time && have_same_numbers(inputs, clock.warnings)?;
    let mut cursors = Vec::new();
    for (input, own) in inputs.iter_mut().zip(own_rates) {
        let own = own.filter(|&own| !rate::is_same(own, fastest)).unwrap_or(if own.is_some() { fastest } else { rate });
        // A given frame rate changes the speed, unless the timestamps are to be trusted.
        let played = fps.filter(|_| !by_time).unwrap_or(own);
        let timing = input.info().timing;
        let has_times = matches!(timing.clock, Clock::Names | Clock::Timestamps);
        let stored = if has_times { own } else { input.info().format.frame_rate };
        input.retiming = match () {
            () if settings.sync == Some(Pairing::Order) => Retiming::Order(rate),
            () if timing.clock == Clock::Count || timing.clock == Clock::Numbers && ignores_numbers => {
                Retiming::Order(played)
            }
            () => Retiming::Linear { origin: input.start, factor: stored.per_second() / played.per_second() },
        };
        cursors.push(Cursor::new(Seconds::of_frames(
            1,
            if let Retiming::Order(own) = input.retiming { own } else { played },
        )));
    }
    if !clock.has_offsets {
        set_origins(inputs, by_time, rate, clock.warnings);
    }
    cursors.iter_mut().zip(&*inputs).for_each(|(cursor, input)| cursor.hold = input.hold());

    let is_regular = inputs.iter().all(|input| matches!(input.retiming, Retiming::Order(own) if own == rate));
    // Alternate frames have only their times to say which eye they are.
    let is_converted = settings.constant_rate || fps.is_some() || steps_per_frame > 1;
    let has_audio = inputs.iter().any(|input| input.info().track.has_extras);
    let longest_gap = if has_audio { LONGEST_GAP_WITH_AUDIO } else { LONGEST_GAP };
    let mut start = FrameSync::new(cursors, is_converted.then_some(ConstantRate { rate, longest_gap }));
    start.is_uneven = inputs.iter().all(|input| input.info().timing.clock == Clock::Names);
    let may_repeat = !is_regular && (is_converted || inputs.len() > 1);
    Ok(CommonClock { rate, start, may_repeat, is_constant: is_regular || is_converted })
}

fn faster(a: FrameRate, b: FrameRate) -> FrameRate {
    match rate::is_same(a, b) {
        true => rate::tidier(a, b),
        false => std::cmp::max_by(a, b, |a, b| a.per_second().total_cmp(&b.per_second())),
    }
}

/// Without timestamps, a rate that differs may be true, or only what some program wrote into the header.
fn require_one_rate(inputs: &[Input], own_rates: &[Option<FrameRate>], fastest: FrameRate) -> Result<(), Error> {
    let find = |is_fastest: bool| {
        let rated = inputs.iter().zip(own_rates).filter_map(|(input, own)| Some((input, (*own)?)));
        rated.into_iter().find(|&(_, own)| rate::is_same(own, fastest) == is_fastest)
    };
    let lacks_times = inputs.iter().any(|input| matches!(input.info().timing.clock, Clock::Count | Clock::Numbers));
    let Some(((slow, own), (fast, _))) = find(false).zip(find(true)).filter(|_| lacks_times) else { return Ok(()) };
    let advice =
        "pass `sync=time` if both rates are correct, or `fps=` with the correct one to pair them frame by frame";
    let error = Error::mismatch(format!("has a frame rate of {own}, but {} has {fastest}", fast.name().display()));
    Err(error.with_note(advice).in_file(slow.name()))
}

/// Whether all inputs are images with the same numbers. Numbers that all views lack may have been left out on purpose.
fn have_same_numbers(inputs: &mut [Input], warnings: &Warnings) -> Result<bool, Error> {
    let timing = inputs[0].info().timing;
    let is_alike = |input: &Input| {
        let own = input.info().timing;
        (own.clock, own.length, own.index_cost) == (Clock::Numbers, timing.length, IndexCost::Free)
    };
    if !inputs.iter().all(is_alike) {
        return Ok(false);
    }
    for number in 0..timing.length.unwrap_or(0) {
        let first = inputs[0].source.time_of(number)?;
        if !inputs[1..].iter_mut().all(|input| input.source.time_of(number).is_ok_and(|time| time == first)) {
            return Ok(false);
        }
    }
    if timing.has_gaps {
        warnings.about(inputs[0].name(), "its numbering has gaps, which are ignored; `sync=time` keeps them");
    }
    Ok(true)
}

/// When an input starts and ends, on a clock on which image names of different epochs can be compared.
#[derive(Clone, Copy)]
pub struct Span {
    pub start: Seconds,
    end: Option<Seconds>,
}

impl Span {
    /// The span of `input` from its first frame on, with its times counted from the epoch of `reference`.
    pub fn of(input: &Input, reference: &Input) -> Self {
        let [own, other] = [input, reference].map(|input| input.info().timing.epoch.as_secs() as f64);
        let shift = Seconds(own - other);
        Self { start: input.first_time + shift, end: input.end_hint().map(|end| end + shift) }
    }
}

/// Whether `inputs` whose first frames have different times are on one clock, and not each on its own. They are if
/// they are tracks of one file, if they are named by times that overlap, or if that brings their ends closer together.
pub fn share_a_clock(inputs: &[&Input]) -> bool {
    let spans = Vec::from_iter(inputs.iter().map(|input| Span::of(input, inputs[0])));
    let range = |time: fn(&Span) -> Option<Seconds>| {
        let times = spans.iter().map(time).collect::<Option<Vec<_>>>()?;
        times.iter().copied().reduce(Seconds::min).zip(times.iter().copied().reduce(Seconds::max))
    };
    let (starts, ends, lengths) =
        (range(|span| Some(span.start)), range(|span| span.end), range(|span| Some(span.end? - span.start)));
    if inputs.iter().all(|input| input.info().timing.clock == Clock::Names) {
        return starts.zip(ends).is_some_and(|((_, last_start), (first_end, _))| last_start < first_end);
    }
    let spread =
        |(least, most): (Seconds, Seconds)| (most - least).in_frames(inputs[0].info().format.frame_rate).round();
    let file = |input: &Input| split_track(input.name()).0.to_owned();
    inputs.iter().all(|input| file(input) == file(inputs[0]))
        || ends.zip(lengths).is_some_and(|(ends, lengths)| spread(ends) < spread(lengths))
}

/// Makes the earliest frame of all timed inputs the origin of each, if they share a clock.
fn set_origins(inputs: &mut [Input], by_time: bool, rate: FrameRate, warnings: &Warnings) {
    let timed = Vec::from_iter(inputs.iter().filter(|input| matches!(input.retiming, Retiming::Linear { .. })));
    let starts = Vec::from_iter(timed.iter().map(|input| Span::of(input, timed[0]).start));
    let order = |a: &usize, b: &usize| starts[*a].0.total_cmp(&starts[*b].0);
    let Some((early, late)) = (0..timed.len()).min_by(order).zip((0..timed.len()).max_by(order)) else { return };
    let is_numbered = timed[late].info().timing.clock == Clock::Numbers;
    let frames =
        (starts[late] - starts[early]).in_frames(if is_numbered { FrameRate::default() } else { rate }).round();
    let is_shared = by_time || share_a_clock(&timed);
    if frames > 0.0 {
        let outcome = match is_shared {
            true => ", and its first frame is shown until then; `offsets=` says which frames to pair instead",
            false => " by its timestamps, but their first frames are paired; `sync=time` pairs them by timestamp",
        };
        warnings.about(
            timed[late].name(),
            format!("starts at frame {frames} of {}{outcome}", timed[early].name().display()),
        );
    }
    let mut delays = starts.iter().map(|&start| start - starts[early]);
    for input in inputs.iter_mut().filter(|_| is_shared) {
        if let Retiming::Linear { origin, .. } = &mut input.retiming {
            *origin = input.start - delays.next().unwrap_or_default();
        }
    }
}
