//! The timestamps of PES packets (2.4.3.6), and a clock for them that neither wraps nor jumps.

use crate::container::access_unit::big_endian;
use crate::picture::Seconds;

/// A time or a duration in units of 1/90,000 second.
pub type Ticks = u64;
/// A PTS or DTS as it is coded.
pub type Timestamp = [u8; 5];

const TICKS_PER_SECOND: f64 = 90_000.0;
/// Timestamps have 33 bits, and wrap around at this value.
const WRAP_TICKS: Ticks = 1 << 33;
/// The time after which timestamps wrap around.
pub const WRAP: Seconds = seconds(WRAP_TICKS);
/// A clock that goes back, or this far ahead, has been restarted, as where recordings are joined.
const MAX_STEP: Ticks = 900_000;

pub const fn seconds(ticks: Ticks) -> Seconds {
    Seconds(ticks as f64 / TICKS_PER_SECOND)
}

/// How far `later` is ahead of `earlier`, on a clock that wraps.
fn ahead(later: Ticks, earlier: Ticks) -> Ticks {
    later.wrapping_sub(earlier) % WRAP_TICKS
}

/// Whether a picture that is `decoded` at one time may be `shown` at the other. If not, one of the two is corrupt.
pub fn is_plausible_delay(shown: Ticks, decoded: Ticks) -> bool {
    ahead(shown, decoded) <= MAX_STEP
}

/// The length of the header that `pes` starts with, and its PTS and DTS as far as it has them. It reads the headers of
/// MPEG-1 too.
pub fn header(pes: &mut [u8]) -> Option<(usize, &mut [Timestamp])> {
    let (start, count, length) = match *pes {
        // A pack header, a system header, a stream map, padding and the second private stream have no such header.
        [0, 0, 1, ..=0xbc | 0xbe | 0xbf, ..] => return None,
        [0, 0, 1, _, _, _, 0x80..=0xbf, flags, length, ..] => {
            (9, (flags.leading_ones() as usize).min(2), 9 + usize::from(length))
        }
        [0, 0, 1, _, _, _, ref rest @ ..] => {
            let stuffing = rest.iter().position(|&byte| byte != 0xff)?;
            let start = stuffing + if rest[stuffing] >> 6 == 1 { 2 } else { 0 };
            let count = usize::from(rest.get(start)? >> 4 & 3).saturating_sub(1);
            (6 + start, count, 6 + start + (5 * count).max(1))
        }
        _ => return None,
    };
    Some((length, pes.get_mut(start..)?.as_chunks_mut().0.get_mut(..count)?))
}

pub fn read(timestamp: &Timestamp) -> Ticks {
    let bits = big_endian(timestamp);
    (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7fff) << 15 | bits >> 1 & 0x7fff
}

/// Sets the time in `timestamp`, and keeps its marker bits.
pub fn write(timestamp: &mut Timestamp, time: Ticks) {
    let number = (time >> 30 & 7) << 33 | (time >> 15 & 0x7fff) << 17 | (time & 0x7fff) << 1;
    let bits = big_endian(timestamp) & 0xf1_0001_0001 | number;
    timestamp.copy_from_slice(&bits.to_be_bytes()[3..]);
}

/// Follows the decoding times of a video.
#[derive(Clone, Copy)]
pub struct Clock {
    /// The last decoding time as it was sent.
    sent: Ticks,
    /// The last decoding time as it would be without wraps and jumps.
    pub now: Ticks,
    /// The duration of one picture, as last measured.
    period: Ticks,
    /// How far past `sent` the other tracks have run without a jump.
    others_ahead: Ticks,
}

impl Clock {
    pub fn new(sent: Ticks) -> Self {
        Self { sent, now: sent, period: 3600, others_ahead: 0 }
    }

    /// Takes the next decoding time, which comes `pictures` after the last. Returns false if it is a jump; the pictures
    /// are then taken to last as long as the ones before. A pause through which the audio runs on is not a jump.
    pub fn advance(&mut self, sent: Ticks, pictures: u64) -> bool {
        let step = Some(ahead(sent, self.sent)).filter(|&step| step <= self.others_ahead + MAX_STEP);
        self.period = step.filter(|step| (1..=MAX_STEP).contains(step)).map_or(self.period, |step| step / pictures);
        self.now += step.unwrap_or(self.period * pictures);
        self.sent = sent;
        self.others_ahead = 0;
        step.is_some()
    }

    /// Takes a time that was sent for another track.
    pub fn follow_other_track(&mut self, sent: Ticks) {
        let distance = ahead(sent, self.sent);
        if distance <= self.others_ahead + MAX_STEP {
            self.others_ahead = self.others_ahead.max(distance);
        }
    }

    /// The presentation time that was `sent` with the last decoding time, without wraps and jumps.
    pub fn presentation_time(&self, sent: Ticks) -> Option<Ticks> {
        is_plausible_delay(sent, self.sent).then(|| self.now + ahead(sent, self.sent))
    }

    /// How far a time is from the last as they were sent, in either direction.
    pub fn distance(&self, sent: Ticks) -> Ticks {
        ahead(sent, self.sent).saturating_sub(self.others_ahead).min(ahead(self.sent, sent))
    }

    /// Moves any time of the same recording as the last decoding time was moved.
    pub fn moved(&self, sent: Ticks) -> Ticks {
        (sent + ahead(self.now, self.sent)) % WRAP_TICKS
    }
}
