//! The capture time SEI message: when each view of a frame was captured, and which views are repeats.
//!
//! It is user_data_unregistered( ) under [`UUID`]: a version byte, a byte that is 1 if the times are on the cameras' own
//! clock, and for each view in input order a byte that is 1 for a repeat and a signed, big-endian 64-bit count of
//! nanoseconds. Times that are not on the cameras' clock count from the frame's presentation time.

use crate::h264::syntax::{SeiMessage, UserData};

const UUID: [u8; 16] = *b"\x5c\x1d\xa8\x73\xe2\x96\x47\x3bpolyview";
const VERSION: u8 = 1;

/// The capture time SEI message of one frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CaptureTimes {
    /// Whether the times are on the cameras' own clock, and not relative to the frame's presentation time.
    pub is_absolute: bool,
    /// One entry for each view, in input order.
    pub views: Vec<CaptureTime>,
}

/// When one view's picture was captured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CaptureTime {
    pub nanoseconds: i64,
    /// Whether the picture stands in for one that the camera did not deliver.
    pub is_repeat: bool,
}

impl CaptureTimes {
    /// Parses the message. Returns `None` for any other SEI message, and for a later version.
    pub fn parse(message: &SeiMessage) -> Option<Self> {
        let data = UserData::parse(message).filter(|user| user.uuid == UUID)?.data;
        let [VERSION, clock, views @ ..] = &data[..] else { return None };
        let view = |&[flag, ref time @ ..]: &[u8; 9]| CaptureTime {
            nanoseconds: i64::from_be_bytes(*time),
            is_repeat: flag == 1,
        };
        Some(Self { is_absolute: *clock == 1, views: views.as_chunks().0.iter().map(view).collect() })
    }

    pub fn write(&self) -> SeiMessage {
        let mut data = vec![VERSION, self.is_absolute.into()];
        for view in &self.views {
            data.push(view.is_repeat.into());
            data.extend(view.nanoseconds.to_be_bytes());
        }
        UserData { uuid: UUID, data }.write()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &[u8] =
        b"\x5c\x1d\xa8\x73\xe2\x96\x47\x3bpolyview\x01\0\0\0\0\0\0\0\x0f\x42\x40\x01\xff\xff\xff\xff\xff\xff\xff\xfe";

    #[test]
    fn version_1_keeps_its_bytes() {
        let views =
            [(1_000_000, false), (-2, true)].map(|(nanoseconds, is_repeat)| CaptureTime { nanoseconds, is_repeat });
        let times = CaptureTimes { is_absolute: false, views: views.into() };
        assert_eq!(times.write().payload, VERSION_1);
        assert_eq!(CaptureTimes::parse(&SeiMessage { payload_type: 5, payload: VERSION_1.into() }), Some(times));
    }
}
