//! The frame SEI message: the cameras that have moved in one frame, and the depth images that belong to it.
//!
//! It is user_data_unregistered( ) under [`UUID`]. docs/formats.md gives its layout.

use super::camera_record::{self, take};
use crate::geometry::{Camera, DepthRange, DepthScale};
use crate::h264::syntax::{SeiMessage, UserData};
use crate::picture::Size;

const UUID: [u8; 16] = *b"\x71\xe4\x0b\x9d\x36\xc8\x4a\x52polyview";
const VERSION: u8 = 1;
/// The first byte of each kind of entry.
const CAMERA: u8 = 1;
const DEPTH: u8 = 2;

/// The frame SEI message. Each entry has the input index of its view.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FrameMessage {
    /// The cameras that differ from those of the rig message.
    pub cameras: Vec<(u16, Camera)>,
    pub depths: Vec<(u16, DepthEntry)>,
}

/// One view's depth images in one frame.
#[derive(Clone, Debug, PartialEq)]
pub struct DepthEntry {
    pub size: Size,
    pub scale: DepthScale,
    /// The depth camera, relative to the view's.
    pub camera: Option<Camera>,
    /// Whether the depth camera has a clock of its own.
    pub has_own_clock: bool,
    pub images: Vec<ImageEntry>,
}

/// Where one depth image is. Times are in nanoseconds after its frame's presentation time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ImageEntry {
    /// When the image was taken.
    pub taken: i64,
    /// The timestamp of its packet, which must not be negative or equal to another's.
    pub stored: i64,
    /// The last four bytes of its packet.
    pub checksum: u32,
}

impl FrameMessage {
    /// Whether `message` is a frame message of any version.
    pub fn is_one(message: &SeiMessage) -> bool {
        UserData::parse(message).is_some_and(|user| user.uuid == UUID)
    }

    /// Parses the message. Returns `None` for any other SEI message, a later version, and a damaged message.
    pub fn parse(message: &SeiMessage) -> Option<Self> {
        let data = UserData::parse(message).filter(|user| user.uuid == UUID)?.data;
        let (bytes, mut parsed) = (&mut data.strip_prefix(&[VERSION])?, Self::default());
        while let Some([kind]) = take(bytes) {
            let view = u16::from_be_bytes(take(bytes)?);
            match kind {
                CAMERA => parsed.cameras.push((view, camera_record::parse(bytes, None)?)),
                DEPTH => parsed.depths.push((view, DepthEntry::parse(bytes)?)),
                _ => return None,
            }
        }
        Some(parsed)
    }

    /// The SEI message, unless it would be empty.
    pub fn write(&self) -> Option<SeiMessage> {
        let mut data = vec![VERSION];
        for (view, camera) in &self.cameras {
            data.extend([&[CAMERA][..], &view.to_be_bytes()].concat());
            camera_record::write(camera, None, &mut data);
        }
        for (view, entry) in &self.depths {
            data.extend([&[DEPTH][..], &view.to_be_bytes()].concat());
            entry.write(&mut data);
        }
        (data.len() > 1).then(|| UserData { uuid: UUID, data }.write())
    }
}

impl DepthEntry {
    fn parse(bytes: &mut &[u8]) -> Option<Self> {
        let [kind, has_camera, has_own_clock] = take(bytes)?;
        let mut number = || take(bytes).map(u16::from_be_bytes);
        let [width, height, largest, count] = [number()?, number()?, number()?, number()?];
        let [first, second] = [take(bytes)?, take(bytes)?].map(f64::from_be_bytes);
        let range = || DepthRange::new(first, second).ok().filter(|_| largest > 0);
        let scale = match kind {
            0 if first > 0.0 && first.is_finite() => DepthScale::Linear { unit: first },
            1 => DepthScale::Inverse { range: range()?, largest },
            2 => DepthScale::WorldZ { range: range()?, largest },
            _ => return None,
        };
        let camera = if has_camera == 1 { Some(camera_record::parse(bytes, None)?) } else { None };
        let image = |_| {
            let [taken, stored] = [take(bytes)?, take(bytes)?].map(i64::from_be_bytes);
            Some(ImageEntry { taken, stored, checksum: u32::from_be_bytes(take(bytes)?) })
        };
        let images = (0..count).map(image).collect::<Option<_>>()?;
        Some(Self {
            size: Size::new(width.into(), height.into()),
            scale,
            camera,
            has_own_clock: has_own_clock == 1,
            images,
        })
    }

    fn write(&self, bytes: &mut Vec<u8>) {
        let (kind, largest, numbers) = match self.scale {
            DepthScale::Linear { unit } => (0, u16::MAX, [unit, 0.0]),
            DepthScale::Inverse { range, largest } => (1, largest, [range.near(), range.far()]),
            DepthScale::WorldZ { range, largest } => (2, largest, [range.near(), range.far()]),
        };
        bytes.extend([kind, self.camera.is_some().into(), self.has_own_clock.into()]);
        let counts = [self.size.width as u16, self.size.height as u16, largest, self.images.len() as u16];
        bytes.extend(counts.into_iter().flat_map(u16::to_be_bytes));
        bytes.extend(numbers.into_iter().flat_map(f64::to_be_bytes));
        self.camera.iter().for_each(|camera| camera_record::write(camera, None, bytes));
        for ImageEntry { taken, stored, checksum } in &self.images {
            bytes.extend([&taken.to_be_bytes()[..], &stored.to_be_bytes(), &checksum.to_be_bytes()].concat());
        }
    }
}
