//! One operation point on its way through the stream.

use super::cpb::{Arrival, Bucket, HRD_NAMES};
use super::dpb::{Component, Dpb, Exit};
use super::hrd::{Hrd, Messages, Removal};
use super::levels::Level;
use super::limits::{self, Allowance};
use super::output::{Reordering, Shown, Timeline};
use super::point::{Kind, Point, Sizes};
use super::time::{Tick, Time};
use crate::conformance::Rule;
use crate::conformance::pictures::Decoded;
use crate::conformance::report::{Log, require};
use crate::conformance::stream::{AccessUnit, Picture};
use crate::h264::syntax::Vui;

/// All that depends on when access units are removed. It starts afresh when the times lose their thread.
#[derive(Default)]
struct Clocked {
    hrd: Option<Hrd>,
    /// Without an HRD, the removal time of the next access unit at the frame rate.
    next_frame: Time,
    /// The previous access unit's removal, and the least time that the level gives it, in seconds.
    previous: Option<(Removal, f64)>,
    /// For the NAL and the VCL HRD, where the level's own are inferred.
    buckets: [Bucket; 2],
    dpb: Dpb,
    timeline: Timeline,
}

#[derive(Default)]
pub struct Run {
    clocked: Clocked,
    dpb: Dpb,
    reordering: Reordering,
    /// How often order counts have restarted, and how often the parameter sets have changed.
    restarts: u64,
    activations: u64,
    /// MvCnt of the last macroblock.
    last_count: u32,
}

/// An access unit as one point sees it.
struct Share<'a> {
    unit: &'a AccessUnit,
    /// At least one.
    views: Vec<Component<'a>>,
    sizes: Sizes,
    /// For how many ticks it is shown.
    ticks: u64,
}

impl Run {
    /// Goes on from point `old` with the parameters of `new`.
    pub fn continued(mut self, old: &Point, new: &Point, log: &mut Log) -> Self {
        self.activations += 1;
        let has_hrd = |vui: &Vui| vui.hrds().next().is_some();
        if has_hrd(&old.vui) != has_hrd(&new.vui) || self.clocked.hrd.as_ref().is_some_and(|hrd| !hrd.suits(&new.vui)) {
            self.stop_clock(log);
        }
        // C.2.3 infers no_output_of_prior_pics_flag.
        if (old.sps.size_in_mbs, old.dpb_size()) != (new.sps.size_in_mbs, new.dpb_size()) {
            (self.dpb, self.clocked.dpb, self.clocked.timeline) = Default::default();
        }
        self
    }

    pub fn stop_clock(&mut self, log: &mut Log) {
        std::mem::take(&mut self.clocked).timeline.finish(log);
    }

    pub fn add(&mut self, point: &Point, unit: &AccessUnit, decoded: &[Decoded], ticks: u64, log: &mut Log) {
        let is_kept =
            |picture: &Picture| point.decodes(picture.view_order) && unit.temporal_id() <= point.highest_temporal_id();
        let kept = unit.pictures.iter().zip(decoded).filter(|(picture, _)| is_kept(picture));
        let views =
            kept.map(|(picture, decoded)| Component { picture, decoded, is_shown: point.shows(picture.view_order) });
        let share = Share { unit, views: views.collect(), sizes: point.sizes(unit), ticks };
        let tick = point.vui.timing.and_then(Tick::new);
        if !share.views.is_empty() {
            self.check_pictures(point, &share, log);
            self.check_times(point, &share, tick, log);
        }
        self.clocked.next_frame = self.clocked.next_frame + tick.map_or(Time::default(), |tick| tick.times(ticks));
    }

    /// All that needs no clock.
    fn check_pictures(&mut self, point: &Point, Share { unit, views, .. }: &Share<'_>, log: &mut Log) {
        let Component { picture, decoded, .. } = views[0];
        if unit.is_idr() || picture.header().marking.forgets_all() {
            (self.reordering, self.restarts) = (Reordering::default(), self.restarts + 1);
        }
        if unit.is_idr() {
            self.last_count = 0;
        }
        if let Some(level) = point.level {
            for Component { picture, decoded, .. } in views {
                limits::check_slice_size(point, level, picture, log);
                let before = std::mem::replace(&mut self.last_count, decoded.extremes.map_or(0, |own| own.last_count));
                decoded
                    .extremes
                    .iter()
                    .for_each(|extremes| limits::check_macroblocks(point, level, extremes, before, log));
            }
        }
        if let Some(size) = point.dpb_size() {
            self.dpb.add(unit, views, size, Exit::Bumped, log);
        }
        let restriction = point.sps.vui.as_ref().and_then(|vui| vui.restriction);
        if let Some(limits) =
            restriction.filter(|_| !matches!(point.kind, Kind::Signalled { .. }) && !decoded.is_second_field)
        {
            let (waiting, most) =
                (self.reordering.add(decoded.poc, views.len()), limits.max_num_reorder_frames as usize);
            require!(
                log,
                Reordering,
                waiting <= most,
                "{waiting} frames wait for it; max_num_reorder_frames is {most}"
            );
        }
    }

    fn check_times(&mut self, point: &Point, share: &Share<'_>, tick: Option<Tick>, log: &mut Log) {
        let top = &share.views[share.views.len() - 1];
        let messages = Messages::read(point, share.unit, top.picture, top.decoded.counts, log);
        let removal = match (point.vui.hrds().next(), tick) {
            (Some(_), Some(tick)) => self.run_hrd(point, share, tick, &messages, log),
            (None, Some(tick)) if tick.is_fixed_rate() => {
                if !matches!(point.kind, Kind::Signalled { .. }) {
                    log.note("where there is no HRD, access units are taken to leave the CPB at the frame rate");
                }
                Some(Removal { nominal: self.clocked.next_frame, actual: self.clocked.next_frame })
            }
            (Some(_), None) => return log.note("the HRD has no clock tick, so rates and times are not checked"),
            (None, _) => {
                return log.note("without a fixed frame rate or an HRD, rates, MinCR and the CPB are not checked");
            }
        };
        let Some(removal) = removal else {
            self.stop_clock(log);
            return log.note("times are not checked from a missing timing message to the next buffering period");
        };
        let least_interval = point.level.map_or(0.0, |level| limits::least_interval(point, level, top.picture));
        if let Some(level) = point.level {
            self.check_rates(point, level, share, removal, log);
        }
        self.clocked.previous = Some((removal, least_interval));

        let Some((tick, timing)) = tick.zip(messages.timing).filter(|_| self.clocked.hrd.is_some()) else { return };
        let output = removal.actual + tick.times(timing.dpb_output_delay.into());
        if let Some(size) = point.dpb_size() {
            self.clocked.dpb.add(share.unit, &share.views, size, Exit::Timed { removal: removal.actual, output }, log);
        }
        if top.picture.header().marking.no_output_of_prior_pics {
            self.clocked.timeline = Timeline::default();
        }
        let shown = Shown {
            picture: log.picture,
            order: (self.restarts, top.decoded.poc),
            least_interval,
            duration: tick.is_fixed_rate().then(|| tick.times(share.ticks)),
            activation: self.activations,
        };
        self.clocked.timeline.add(shown, removal.actual, output, log);
    }

    /// `None` if the messages that it takes are missing.
    fn run_hrd(
        &mut self,
        point: &Point,
        share: &Share<'_>,
        tick: Tick,
        messages: &Messages,
        log: &mut Log,
    ) -> Option<Removal> {
        let (vui, period, delay) = (&point.vui, messages.period.as_ref(), messages.timing?.cpb_removal_delay);
        if share.unit.is_from_container && vui.nal_hrd.is_some() {
            log.note(
                "a container drops start codes, so the NAL HRD is checked without them, and not at a constant rate",
            );
        }
        if self.clocked.hrd.is_none() && period.is_some() {
            self.clocked.hrd = Some(Hrd::default());
        }
        let bits = vui.hrds().next()?.cpb_removal_delay_length;
        let mut nominal_removal = self.clocked.hrd.as_mut()?.nominal_removal(delay, bits, tick);
        if period.is_some() && self.clocked.previous.is_some_and(|(previous, _)| nominal_removal <= previous.nominal) {
            // As where two streams are joined. Starting afresh keeps one fault from looking like thousands.
            log.breach(
                Rule::PictureTiming,
                format_args!("cpb_removal_delay {delay} is not after the previous removal"),
            );
            self.stop_clock(log);
            nominal_removal = Time::default();
        }
        let (starts_sequence, low_delay) = (share.unit.is_idr(), vui.low_delay_hrd.then_some(tick));
        let arrival = Arrival { bits: 0, nominal_removal, delays: None, starts_sequence, low_delay };
        Some(self.clocked.hrd.get_or_insert_default().add(vui, arrival, period, share.sizes, log))
    }

    fn check_rates(&mut self, point: &Point, level: &Level, share: &Share<'_>, removal: Removal, log: &mut Log) {
        let (name, mut interval) = (level.name, 0.0);
        let allowance = match self.clocked.previous {
            Some((previous, least)) => {
                let (given, least) = (1000.0 * (removal.nominal - previous.actual).seconds(), 1000.0 * least);
                let apart = format_args!("it is decoded {given:.3} ms after the previous picture");
                require!(log, MacroblockRate, given >= least, "{apart}; level {name} needs {least:.3}");
                interval = (removal.actual - previous.actual).seconds();
                Some(Allowance::Interval(interval))
            }
            None => {
                (log.picture == 0).then(|| Allowance::First { lateness: (removal.actual - removal.nominal).seconds() })
            }
        };
        if let Some(allowance) = allowance {
            let pictures: Vec<&Picture> = share.views.iter().map(|view| view.picture).collect();
            limits::check_rates(point, level, &pictures, share.sizes.nal, allowance, log);
        }
        // E.2.2 infers an HRD that is absent. A stream of NAL units without start codes is of Type II as well.
        let hrds = [(&point.vui.nal_hrd, share.sizes.nal), (&point.vui.vcl_hrd, share.sizes.vcl)];
        for (index, buffer) in limits::largest_buffers(point, level).into_iter().enumerate().rev() {
            if let (None, bytes) = hrds[index] {
                let (lacking, kind) = (self.clocked.buckets[index].remove(buffer, interval, bytes), HRD_NAMES[index]);
                require!(
                    log,
                    BitRate,
                    lacking == 0,
                    "{lacking} bits are late in level {name}'s {kind} HRD of {buffer}"
                );
            }
        }
    }
}
