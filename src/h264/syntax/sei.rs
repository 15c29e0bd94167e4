//! Supplemental enhancement information (7.3.2.3, D.1).

use super::{BitReader, BitSink, BitWriter, Marking, NalHeader, NalType, Parity, Sps, SyntaxError, ViewId, Vui};
use crate::picture::{ContentLight, LightLevels, MasteringDisplay};

/// sei_message( ): a payload and its type.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SeiMessage {
    pub payload_type: usize,
    pub payload: Vec<u8>,
}

/// What the message in an mvc_scalable_nesting( ) applies to. Views are in ascending order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Nesting {
    AllViews,
    Views(Vec<ViewId>),
    OperationPoint { views: Vec<ViewId>, temporal_id: u8 },
}

impl Nesting {
    /// Whether the nesting applies to the operation point with these target views, in any order, and this
    /// `temporal_id`.
    pub fn names(&self, targets: &[ViewId], highest_temporal_id: u8) -> bool {
        let Self::OperationPoint { views, temporal_id } = self else { return false };
        let is_alike = *temporal_id == highest_temporal_id && views.len() == targets.len();
        is_alike && targets.iter().all(|view| views.binary_search(view).is_ok())
    }
}

impl SeiMessage {
    /// The `payloadType` of mvc_scalable_nesting( ).
    pub const NESTING: usize = 37;

    /// The messages of an SEI RBSP, up to the first that does not fit in it.
    pub fn parse_all(mut rbsp: &[u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let mut number = || {
                let full = rbsp.iter().position(|&byte| byte != 255)?;
                let value = 255 * full + usize::from(rbsp[full]);
                rbsp = &rbsp[full + 1..];
                Some(value)
            };
            let (payload_type, size) = (number()?, number()?);
            Some(Self { payload_type, payload: rbsp.split_off(..size)?.to_vec() })
        })
    }

    /// Appends a NAL unit that holds this message alone, as some muxers need.
    pub fn write_nal(&self, stream: &mut Vec<u8>) {
        let mut writer = BitWriter::default();
        self.write_into(&mut writer);
        NalHeader::new(0, NalType::SEI).write(&writer.finish(), stream);
    }

    /// This message in an mvc_scalable_nesting( ), which makes it apply to the operation point of `views`.
    pub fn nested(&self, views: &[ViewId]) -> Self {
        Self::from_bits(Self::NESTING, |writer| {
            writer.flag(true); // operation_point_flag
            writer.ue(views.len() as u32 - 1);
            views.iter().for_each(|view| writer.bits(view.0.into(), 10));
            writer.bits(0, 3); // sei_op_temporal_id
            writer.align_with_zeros();
            self.write_into(writer);
        })
    }

    /// This message in an mvc_scalable_nesting( ), which makes it apply to every view component of the access unit.
    pub fn nested_for_all_views(&self) -> Self {
        Self::from_bits(Self::NESTING, |writer| {
            writer.flag(false); // operation_point_flag
            writer.flag(true); // all_view_components_in_au_flag
            writer.align_with_zeros();
            self.write_into(writer);
        })
    }

    /// The message inside an mvc_scalable_nesting( ).
    pub fn unnested(&self) -> Option<(Nesting, Self)> {
        let views = |reader: &mut BitReader<'_>| {
            let last: u16 = reader.ue_max("num_view_components_minus1", ViewId::COUNT as u32 - 1)?;
            let mut views: Vec<ViewId> = (0..=last).map(|_| ViewId(reader.bits(10) as u16)).collect();
            views.sort_unstable();
            Ok(views)
        };
        self.read(Self::NESTING, |reader| {
            let nesting = match reader.flag() {
                true => Nesting::OperationPoint { views: views(reader)?, temporal_id: reader.bits(3) as u8 },
                false if reader.flag() => Nesting::AllViews,
                false => Nesting::Views(views(reader)?),
            };
            Ok((nesting, Self::parse_all(reader.aligned_rest()).next().ok_or(SyntaxError::Truncated)?))
        })
    }

    /// Whether this is user_data_registered_itu_t_t35( ) with the closed captions of ATSC A/53.
    pub fn is_captions(&self) -> bool {
        self.payload_type == 4 && self.payload.starts_with(b"\xb5\0\x31GA94\x03")
    }

    /// The size of the message in an RBSP, in bytes.
    pub fn coded_length(&self) -> usize {
        self.payload_type / 255 + self.payload.len() / 255 + 2 + self.payload.len()
    }

    fn write_into(&self, writer: &mut BitWriter) {
        for number in [self.payload_type, self.payload.len()] {
            (0..number / 255).for_each(|_| writer.byte(255));
            writer.byte((number % 255) as u8);
        }
        self.payload.iter().for_each(|&byte| writer.byte(byte));
    }

    pub(super) fn from_bits(payload_type: usize, write: impl FnOnce(&mut BitWriter)) -> Self {
        let mut writer = BitWriter::default();
        write(&mut writer);
        let payload = if writer.position().is_multiple_of(8) { writer.into_bytes() } else { writer.finish() };
        Self { payload_type, payload }
    }

    /// Parses the payload with `read`. Returns `None` if the message has another type, or is invalid or too short.
    pub(super) fn read<T>(
        &self,
        payload_type: usize,
        read: impl FnOnce(&mut BitReader<'_>) -> Result<T, SyntaxError>,
    ) -> Option<T> {
        let mut reader = BitReader::new(&self.payload);
        let value = (self.payload_type == payload_type).then(|| read(&mut reader).ok())??;
        (reader.position() <= 8 * self.payload.len()).then_some(value)
    }
}

/// buffering_period( ).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BufferingPeriod {
    pub sps_id: u8,
    /// `initial_cpb_removal_delay` and its offset for each schedule of the NAL HRD, then of the VCL HRD.
    pub delays: Vec<[u32; 2]>,
}

impl BufferingPeriod {
    pub const TYPE: usize = 0;

    fn lengths(vui: &Vui) -> impl Iterator<Item = u32> {
        vui.hrds().flat_map(|hrd| hrd.schedules.iter().map(|_| hrd.initial_cpb_removal_delay_length))
    }

    pub fn parse(message: &SeiMessage, vui: &Vui) -> Option<Self> {
        message.read(Self::TYPE, |reader| {
            let sps_id = reader.ue_max("seq_parameter_set_id", 31)?;
            Ok(Self { sps_id, delays: Self::lengths(vui).map(|bits| [reader.bits(bits), reader.bits(bits)]).collect() })
        })
    }

    pub fn write(&self, vui: &Vui) -> SeiMessage {
        SeiMessage::from_bits(Self::TYPE, |writer| {
            writer.ue(self.sps_id);
            for (pair, length) in self.delays.iter().zip(Self::lengths(vui)) {
                pair.iter().for_each(|&delay| writer.bits(delay, length));
            }
        })
    }
}

/// pic_timing( ), without clock timestamps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PictureTiming {
    pub cpb_removal_delay: u32,
    pub dpb_output_delay: u32,
    /// 0 to 8 (table D-1); 0 is a progressive frame.
    pub pic_struct: u8,
}

impl PictureTiming {
    pub const TYPE: usize = 1;
    const NUM_CLOCK_TS: [u32; 9] = [1, 1, 1, 2, 2, 3, 3, 2, 3];

    pub fn parse(message: &SeiMessage, vui: &Vui) -> Option<Self> {
        message.read(Self::TYPE, |reader| {
            let hrd = vui.hrds().next();
            Ok(Self {
                cpb_removal_delay: hrd.map_or(0, |hrd| reader.bits(hrd.cpb_removal_delay_length)),
                dpb_output_delay: hrd.map_or(0, |hrd| reader.bits(hrd.dpb_output_delay_length)),
                pic_struct: if vui.pic_struct_present { reader.bits(4) as u8 } else { 0 },
            })
        })
    }

    pub fn write(&self, vui: &Vui) -> SeiMessage {
        SeiMessage::from_bits(Self::TYPE, |writer| {
            if let Some(hrd) = vui.hrds().next() {
                writer.bits(self.cpb_removal_delay, hrd.cpb_removal_delay_length);
                writer.bits(self.dpb_output_delay, hrd.dpb_output_delay_length);
            }
            if vui.pic_struct_present {
                writer.bits(self.pic_struct.into(), 4);
                writer.bits(0, Self::NUM_CLOCK_TS[usize::from(self.pic_struct)]); // clock_timestamp_flag
            }
        })
    }
}

/// user_data_unregistered( ).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UserData {
    pub uuid: [u8; 16],
    pub data: Vec<u8>,
}

impl UserData {
    const TYPE: usize = 5;

    pub fn parse(message: &SeiMessage) -> Option<Self> {
        let (&uuid, data) = message.payload.split_first_chunk().filter(|_| message.payload_type == Self::TYPE)?;
        Some(Self { uuid, data: data.to_vec() })
    }

    pub fn write(&self) -> SeiMessage {
        SeiMessage { payload_type: Self::TYPE, payload: [&self.uuid[..], &self.data].concat() }
    }
}

/// recovery_point( ).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RecoveryPoint {
    pub recovery_frame_cnt: u16,
    pub exact_match: bool,
    pub broken_link: bool,
}

impl RecoveryPoint {
    pub const TYPE: usize = 6;

    pub fn parse(message: &SeiMessage) -> Option<Self> {
        message.read(Self::TYPE, |reader| {
            let recovery_frame_cnt = reader.ue_max("recovery_frame_cnt", 65535)?;
            Ok(Self { recovery_frame_cnt, exact_match: reader.flag(), broken_link: reader.flag() })
        })
    }

    #[cfg(test)]
    pub fn write(&self) -> SeiMessage {
        SeiMessage::from_bits(Self::TYPE, |writer| {
            writer.ue(self.recovery_frame_cnt);
            writer.flag(self.exact_match);
            writer.flag(self.broken_link);
            writer.bits(0, 2); // changing_slice_group_idc
        })
    }
}

/// dec_ref_pic_marking_repetition( ).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MarkingRepetition {
    pub idr: bool,
    pub frame_num: u32,
    pub field: Option<Parity>,
    pub marking: Marking,
}

impl MarkingRepetition {
    const TYPE: usize = 7;

    pub fn parse(message: &SeiMessage, sps: &Sps) -> Option<Self> {
        message.read(Self::TYPE, |reader| {
            let (idr, frame_num) = (reader.flag(), reader.ue());
            let parity = |reader: &mut BitReader<'_>| if reader.flag() { Parity::Bottom } else { Parity::Top };
            let field = if sps.frame_mbs_only { None } else { reader.optional(parity) };
            Ok(Self { idr, frame_num, field, marking: Marking::parse(reader, idr)? })
        })
    }

    #[cfg(test)]
    pub fn write(&self, sps: &Sps) -> SeiMessage {
        SeiMessage::from_bits(Self::TYPE, |writer| {
            writer.flag(self.idr);
            writer.ue(self.frame_num);
            if !sps.frame_mbs_only {
                writer.optional(self.field, |parity, writer| writer.flag(parity == Parity::Bottom));
            }
            self.marking.write(writer, self.idr);
        })
    }
}

/// mastering_display_colour_volume( ) and content_light_level_info( ).
impl LightLevels {
    const MASTERING_DISPLAY: usize = 137;
    const CONTENT_LIGHT: usize = 144;

    /// Updates the metadata from `message`, if it is a mastering display or content light level message.
    pub(crate) fn read_sei(&mut self, message: &SeiMessage) {
        match message.payload_type {
            Self::MASTERING_DISPLAY => self.mastering = MasteringDisplay::from_bytes(&message.payload),
            Self::CONTENT_LIGHT => self.content = ContentLight::from_bytes(&message.payload),
            _ => {}
        }
    }

    /// A message for each part that is known.
    pub(crate) fn write_sei(self) -> impl Iterator<Item = SeiMessage> {
        let payloads = [
            (Self::MASTERING_DISPLAY, self.mastering.map(MasteringDisplay::to_bytes)),
            (Self::CONTENT_LIGHT, self.content.map(ContentLight::to_bytes)),
        ];
        payloads.into_iter().filter_map(|(payload_type, payload)| Some(SeiMessage { payload_type, payload: payload? }))
    }
}
