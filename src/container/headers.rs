//! What the headers at the start of a stream say: enough to choose a decoder, to tell time, and to describe a track.

use super::access_unit::{is_dependent, messages, nal_type, nal_units};
use super::configuration::{avc_record, mvc_record};
use crate::error::Error;
use crate::formats::rig_sei::RigSei;
use crate::h264::syntax::{BitReader, FramePacking, NalType, Sps, SubsetSps, unescape};
use crate::picture::{FrameRate, LightLevels, VideoFormat};

/// The first headers of a stream.
#[derive(Clone, Debug, Default)]
pub struct Headers {
    sps: Option<Sps>,
    subset: Option<SubsetSps>,
    /// The rig message, which only polyview's streams have.
    pub rig: Option<RigSei>,
    pub packing: Option<FramePacking>,
    pub light: LightLevels,
}

impl Headers {
    /// Takes from `stream` what is not known yet.
    pub(super) fn read(&mut self, stream: &[u8]) {
        for unit in nal_units(stream) {
            match nal_type(unit) {
                NalType::SPS if self.sps.is_none() => {
                    self.sps = Sps::parse(&mut BitReader::new(&unescape(&unit[1..]))).ok();
                }
                NalType::SUBSET_SPS if self.subset.is_none() => {
                    self.subset = SubsetSps::parse(&mut BitReader::new(&unescape(&unit[1..]))).ok();
                }
                _ => {}
            }
        }
        for message in messages(stream) {
            self.rig = self.rig.take().or_else(|| RigSei::parse(&message)?.ok());
            self.packing = self.packing.or_else(|| FramePacking::parse(&message));
            self.light.read_sei(&message);
        }
    }

    /// The format of a coded picture, once there is an SPS.
    pub fn format(&self) -> Option<VideoFormat> {
        self.sps.as_ref().map(Sps::format)
    }

    /// Whether the stream itself says which range its samples have.
    pub fn states_range(&self) -> bool {
        self.sps.as_ref().and_then(|sps| sps.vui.as_ref()).is_some_and(|vui| vui.video_signal.is_some())
    }

    /// Whether the stream has luma alone.
    pub fn is_monochrome(&self) -> bool {
        self.sps.as_ref().is_some_and(|sps| sps.chroma_format_idc == 0)
    }

    /// The rate of coded frames, if the stream states one.
    pub fn frame_rate(&self) -> Option<FrameRate> {
        self.sps.as_ref()?.vui.as_ref()?.timing?;
        Some(self.format()?.frame_rate)
    }

    /// Whether there are views that only an MVC decoder sees.
    pub fn is_mvc(&self) -> bool {
        self.subset.is_some()
    }

    pub fn views(&self) -> usize {
        let coded = self.subset.as_ref().map(|subset| subset.views.len());
        coded.or(self.rig.as_ref().map(|rig| rig.positions.len())).unwrap_or(1)
    }

    /// The place of the base view among the views as the decoder gives them.
    pub fn base_view(&self) -> usize {
        let views = self.subset.as_ref().map_or(&[][..], |subset| &subset.views);
        let by_id = || views.iter().filter(|view| view.view_id < views[0].view_id).count();
        self.rig.as_ref().map_or_else(by_id, |rig| rig.positions[0].into())
    }

    /// The number of pictures that make one frame. It is above 1 where the views are alternate pictures.
    pub fn pictures_per_frame(&self) -> u32 {
        self.rig.as_ref().filter(|rig| rig.alternate_frames).map_or(1, |rig| rig.positions.len() as u32)
    }
}

/// What a writer learns from the first packet of one of our streams.
pub(super) struct TrackLayout {
    pub headers: Headers,
    pub format: VideoFormat,
    pub avc_record: Vec<u8>,
    pub mvc_record: Option<Vec<u8>>,
}

impl TrackLayout {
    pub fn of(packet: &[u8]) -> Result<Self, Error> {
        let mut headers = Headers::default();
        headers.read(packet);
        let of_type = |wanted: NalType| Vec::from_iter(nal_units(packet).filter(|unit| nal_type(unit) == wanted));
        let (sps, subset, pps) = (of_type(NalType::SPS), of_type(NalType::SUBSET_SPS), of_type(NalType::PPS));
        let base_pps = Vec::from_iter(pps.iter().copied().filter(|unit| !is_dependent(unit)));
        let Some((format, avc_record)) = headers.format().zip(avc_record(&sps, &base_pps)) else {
            return Err(Error::malformed("its stream does not start with parameter sets"));
        };
        let mvc_record = mvc_record(&[sps, subset].concat(), &pps).filter(|_| headers.is_mvc());
        Ok(Self { headers, format, avc_record, mvc_record })
    }
}
