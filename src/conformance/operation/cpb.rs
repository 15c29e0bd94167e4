//! The coded picture buffer: one schedule of an HRD (C.1, C.3), and the best that any delays could do with a buffer.

use std::collections::VecDeque;
use std::fmt;

use super::time::{Tick, Time};
use crate::conformance::report::{Log, require};
use crate::h264::syntax::Hrd;

/// In the order of the VUI, and of every pair here.
pub const HRD_NAMES: [&str; 2] = ["NAL", "VCL"];
/// The clock of initial delays, in hertz.
const DELAY_CLOCK: u64 = 90_000;
/// Rounding leaves far less than this of a bit, or of a tick of that clock.
const NEGLIGIBLE: f64 = 1e-4;
/// The most access units that are remembered as waiting: minutes of video, which only an overflowing CPB holds.
const MAX_WAITING: usize = 1 << 14;

/// BitRate and CpbSize, in bits a second and in bits. Both are whole numbers.
#[derive(Clone, Copy, PartialEq)]
pub struct Buffer {
    pub rate: f64,
    pub size: f64,
}

impl Buffer {
    /// E-71 and E-72.
    pub fn of(hrd: &Hrd, index: usize) -> Self {
        let schedule = hrd.schedules[index];
        let rate = u64::from(schedule.bit_rate_value) << (6 + hrd.bit_rate_scale);
        Self { rate: rate as f64, size: (u64::from(schedule.cpb_size_value) << (4 + hrd.cpb_size_scale)) as f64 }
    }

    pub fn all_of(hrd: &Hrd) -> impl Iterator<Item = Self> {
        (0..hrd.schedules.len()).map(|index| Self::of(hrd, index))
    }

    pub fn is_within(self, other: Self) -> bool {
        self.rate <= other.rate && self.size <= other.size
    }
}

impl fmt::Display for Buffer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} bit/s and a CPB of {} bits", self.rate, self.size)
    }
}

/// A CPB that starts full and fills whenever it has room. If it runs dry, so does every schedule with its buffer.
#[derive(Clone, Copy, Default)]
pub struct Bucket {
    /// The bits that it lacks of being full.
    room: f64,
}

impl Bucket {
    /// Removes `bytes`, some `seconds` after the last removal, and gives the bits that had not arrived.
    pub fn remove(&mut self, buffer: Buffer, seconds: f64, bytes: u64) -> u64 {
        let room = (self.room - buffer.rate * seconds.max(0.0)).max(0.0) + 8.0 * bytes as f64;
        self.room = room.min(buffer.size);
        (room - buffer.size - NEGLIGIBLE).ceil() as u64
    }
}

/// One test of C.3.
#[derive(Clone, Copy)]
pub struct Schedule {
    /// An index into [`HRD_NAMES`].
    pub hrd: usize,
    /// SchedSelIdx.
    pub index: usize,
    pub buffer: Buffer,
    pub is_cbr: bool,
}

impl fmt::Display for Schedule {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} HRD, schedule {}", HRD_NAMES[self.hrd], self.index)
    }
}

/// An access unit on its way through the CPB.
pub struct Arrival {
    pub bits: u64,
    /// tr,n.
    pub nominal_removal: Time,
    /// `initial_cpb_removal_delay` and its offset, if it starts a buffering period.
    pub delays: Option<[u32; 2]>,
    pub starts_sequence: bool,
    /// The tick, if `low_delay_hrd_flag` lets it be removed late.
    pub low_delay: Option<Tick>,
}

/// The state of one schedule. The first access unit must start a buffering period.
#[derive(Default)]
pub struct Cpb {
    /// taf of the previous access unit.
    final_arrival: Option<Time>,
    /// `initial_cpb_removal_delay` plus its offset.
    delay_sum: u64,
    /// The removal times and bits of the access units that have arrived, and the sum of those bits.
    waiting: VecDeque<(Time, u64)>,
    held: u64,
}

impl Cpb {
    /// Gives the time of removal, tr.
    pub fn add(&mut self, schedule: Schedule, unit: &Arrival, log: &mut Log) -> Time {
        let lead = match unit.delays {
            Some(delays) => self.start_period(schedule, unit, delays, log),
            None => self.delay_sum,
        };
        let earliest = unit.nominal_removal - Time::of(lead, DELAY_CLOCK);
        let start = match self.final_arrival {
            None => earliest,
            Some(previous) if schedule.is_cbr => previous,
            Some(previous) => previous.max(earliest),
        };
        let end = start + Time::of(unit.bits, schedule.buffer.rate as u64);
        self.final_arrival = Some(end);

        let (mut removal, lateness) = (unit.nominal_removal, end - unit.nominal_removal);
        let is_late = end.is_after(removal);
        if let Some(tick) = unit.low_delay.filter(|_| is_late) {
            removal = removal + tick.round_up(lateness);
        } else {
            let (bits, late) = (unit.bits, 1000.0 * lateness.seconds());
            require!(log, CpbUnderflow, !is_late, "{schedule}: the last of {bits} bits arrives {late:.3} ms late");
        }
        let (peak, size) = (self.fill(schedule.buffer.rate, (start, end), (removal, unit.bits)), schedule.buffer.size);
        require!(log, CpbOverflow, peak <= size + NEGLIGIBLE, "{schedule}: {} bits in a CPB of {size}", peak.ceil());
        removal
    }

    /// Checks the delays (D.2.2, C-15, C-16), and gives the first.
    fn start_period(&mut self, schedule: Schedule, unit: &Arrival, [delay, offset]: [u32; 2], log: &mut Log) -> u64 {
        let (Buffer { rate, size }, ticks) = (schedule.buffer, f64::from(delay));
        let most = (DELAY_CLOCK as f64 * size / rate).floor();
        let is_in_range = delay > 0 && ticks <= most;
        require!(
            log,
            BufferingPeriod,
            is_in_range,
            "{schedule}: initial_cpb_removal_delay is {delay}, outside 1 to {most}"
        );
        let sum = u64::from(delay) + u64::from(offset);
        let before = std::mem::replace(&mut self.delay_sum, sum);
        if let Some(previous) = self.final_arrival {
            let is_constant = sum == before || unit.starts_sequence;
            require!(
                log,
                BufferingPeriod,
                is_constant,
                "{schedule}: the delay and its offset sum to {sum}, not {before}"
            );
            let gap = DELAY_CLOCK as f64 * (unit.nominal_removal - previous).seconds();
            let is_true =
                ticks <= (gap - NEGLIGIBLE).ceil() && (!schedule.is_cbr || ticks >= (gap + NEGLIGIBLE).floor());
            let equation = if schedule.is_cbr { "C-16" } else { "C-15" };
            require!(
                log,
                InitialDelay,
                is_true,
                "{schedule}: initial_cpb_removal_delay is {delay}; {equation} has {gap:.1}"
            );
        }
        delay.into()
    }

    /// Lets an access unit arrive from `start` to `end`, and gives the most bits that the CPB holds meanwhile.
    fn fill(&mut self, rate: f64, (start, end): (Time, Time), (removal, bits): (Time, u64)) -> f64 {
        let arrived_by = |time: Time| (rate * (time - start).seconds()).clamp(0.0, bits as f64);
        let mut peak = 0f64;
        // The CPB is fullest just before a removal, or when the last bit has come.
        while let Some(&(time, its_bits)) = self.waiting.front()
            && (time <= end || self.waiting.len() >= MAX_WAITING)
        {
            if time > start {
                peak = peak.max(self.held as f64 + arrived_by(time));
            }
            self.held -= its_bits;
            self.waiting.pop_front();
        }
        peak = peak.max(self.held as f64 + arrived_by(removal));
        self.held += bits;
        self.waiting.push_back((removal, bits));
        peak
    }
}
