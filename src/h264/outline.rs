//! polyview's SEI message that announces the next pictures, so that a decoder knows exactly which it has lost.
//!
//! It is user_data_unregistered( ) under [`UUID`], and holds LEB128 numbers: the version, `start`, a mask of the key
//! pictures and, at the start of a sequence, the [`Retention`].

use super::syntax::{SeiMessage, UserData};

const UUID: [u8; 16] = *b"\x3a\xd8\x61\xb4\x0c\x97\x4f\xa5polyview";
const VERSION: u64 = 1;
/// The most instants that one message covers, beside an IDR picture.
const MAX_SPAN: u32 = 32;

/// The groups of one window.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outline {
    /// The instant of the key picture before the first group, counted from the IDR picture.
    pub start: u32,
    /// The instants that there is room for. It alone settles the message's length.
    pub span: u32,
    /// Bit n says that a group ends n + 1 instants after `start`.
    pub keys: u32,
    /// Present if `start` is 0, in which case the IDR picture is announced too.
    pub retention: Option<Retention>,
}

/// What decides how long a picture stays a reference.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Retention {
    /// Earlier key pictures that a key picture predicts from.
    pub key_references: usize,
    /// Pictures on each side that a B picture predicts from.
    pub b_references: usize,
    /// How many views, from the first coded, predict through time.
    pub temporal_views: usize,
    /// For each view of alternate frames, the last that predicts from it; both in coding order.
    pub last_users: Vec<usize>,
}

impl Outline {
    pub fn write(&self) -> SeiMessage {
        let mut numbers = vec![VERSION, self.start.into(), u64::from(self.keys) | 1 << self.span];
        if let Some(Retention { key_references, b_references, temporal_views, last_users }) = &self.retention {
            let all = [key_references, b_references, temporal_views].into_iter().chain(last_users);
            numbers.extend(all.map(|&number| number as u64));
        }
        let mut data = Vec::new();
        for mut number in numbers {
            while number > 127 {
                data.push(number as u8 | 128);
                number >>= 7;
            }
            data.push(number as u8);
        }
        UserData { uuid: UUID, data }.write()
    }

    /// `None` for another message, a damaged one or a later version: decoding can do without.
    pub fn parse(message: &SeiMessage) -> Option<Self> {
        let user = UserData::parse(message).filter(|user| user.uuid == UUID)?;
        let number = |bytes: &[u8]| bytes.iter().rfold(0, |number, &byte| number << 7 | u64::from(byte & 127));
        let numbers: Vec<u64> = user.data.split_inclusive(|&byte| byte < 128).map(number).collect();
        let &[VERSION, start, mask, ref rest @ ..] = &numbers[..] else { return None };
        let span = mask.checked_ilog2().filter(|&span| span <= MAX_SPAN)?;
        let retention = match (start, rest) {
            (1.., _) => None,
            (0, &[keys @ 1..=16, sides @ 1..=16, views, ref users @ ..]) => Some(Retention {
                key_references: keys as usize,
                b_references: sides as usize,
                temporal_views: views as usize,
                last_users: users.iter().map(|&view| view as usize).collect(),
            }),
            _ => return None,
        };
        Some(Self { start: start.try_into().ok()?, span, keys: (mask ^ 1 << span) as u32, retention })
    }

    /// The instants of its key pictures, in order.
    pub fn key_instants(&self) -> impl Iterator<Item = i64> {
        (0..self.span).filter(|bit| self.keys >> bit & 1 != 0).map(|bit| i64::from(self.start) + i64::from(bit) + 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_keeps_its_bytes() {
        let retention = Retention { key_references: 2, b_references: 1, temporal_views: 2, last_users: vec![1, 0] };
        let outline = Outline { start: 0, span: 16, keys: 0x8008, retention: Some(retention) };
        let mut message = outline.write();
        assert_eq!(message.payload, b"\x3a\xd8\x61\xb4\x0c\x97\x4f\xa5polyview\x01\0\x88\x80\x06\x02\x01\x02\x01\0");
        assert_eq!(outline.key_instants().collect::<Vec<_>>(), [4, 16]);
        assert_eq!(Outline::parse(&message), Some(outline));
        message.payload[16] = 2;
        assert_eq!(Outline::parse(&message), None);
    }
}
