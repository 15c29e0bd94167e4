//! Parses the byte stream into access units (7.4.1.2, H.7.4.1.2).

mod coded;
mod parameter_sets;
mod resilience;
mod splitter;

use std::collections::VecDeque;
use std::sync::Arc;

pub use coded::{AccessUnit, CodedPicture, CodedSlice};
pub use parameter_sets::ActiveSps;
pub use splitter::Splitter;

use super::error::{DecodeError, DecodeWarning, Stop, Warnings};
use super::views::{SequenceSei, Views};
use crate::formats::capture_times::CaptureTimes;
use crate::formats::frame_message::FrameMessage;
use crate::formats::gop_structure::GopStructureMessage;
use crate::formats::rig_geometry::RigGeometry;
use crate::formats::rig_sei::RigSei;
use crate::formats::synthesis;
use crate::h264::syntax::{
    BitReader, MvcHeader, NalHeader, NalType, RecoveryPoint, SeiMessage, SliceHeader, SliceType, SyntaxError, unescape,
};
use parameter_sets::ParameterSets;
use resilience::Resilience;
use splitter::NalUnit;

/// The most closed caption and capture time messages that are kept for one picture.
const MAX_FRAME_MESSAGES: usize = 16;

/// One result of the parser.
pub enum Item {
    AccessUnit(AccessUnit),
    /// A GOP structure message. It has parameter sets if it starts a sequence and they have been received.
    GopStructure(GopStructureMessage, Option<SequenceStart>),
}

/// The views and parameter sets needed to build a placeholder for any picture of a sequence.
pub struct SequenceStart {
    pub views: Arc<Views>,
    /// The SPS of the base view, and the subset SPS of the other views.
    pub sequences: [ActiveSps; 2],
}

/// Parses everything but slice data.
pub struct Parser {
    splitter: Splitter,
    assembler: Assembler,
    /// Set when no more access units will be assembled: to the reason for stopping, or to `None` at a clean end.
    end: Option<Option<Stop>>,
    /// Whether the caller knows that the stream is truncated.
    is_cut_off: bool,
}

impl Parser {
    pub fn new(memory_limit: usize) -> Self {
        let assembler = Assembler { memory_limit, ..Assembler::default() };
        Self { splitter: Splitter::default(), assembler, end: None, is_cut_off: false }
    }

    /// Sets whether damaged NAL units are skipped as if they were lost. By default they are errors.
    pub fn tolerating(mut self, damage: bool) -> Self {
        self.assembler.resilience = Resilience::new(damage);
        self
    }

    /// Records damage that a later stage found in an item, or returns it as an error if it is not tolerated.
    pub fn skip_damage(&mut self, fault: Stop, warnings: &mut Warnings) -> Result<(), Stop> {
        self.assembler.resilience.skip_damage(fault, warnings)
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.splitter.push(bytes);
    }

    pub fn finish(&mut self) {
        self.splitter.finish();
    }

    pub fn finish_cut_off(&mut self) {
        self.is_cut_off = true;
        self.finish();
    }

    pub fn is_finished(&self) -> bool {
        self.splitter.is_finished()
    }

    /// Why the last access unit may be incomplete.
    pub fn cause_of_end(&self) -> Stop {
        self.end.clone().flatten().unwrap_or(Stop::CutOff)
    }

    /// Returns the next item, or `None` if more input is needed or the stream has ended. An error is repeated.
    pub fn next(&mut self, warnings: &mut Warnings) -> Option<Result<Item, Stop>> {
        loop {
            if let Some(unit) = self.assembler.complete.pop_front() {
                return Some(Ok(unit));
            }
            if let Some(end) = &self.end {
                return end.clone().map(Err);
            }
            let limit = self.assembler.memory_limit;
            if let Some(unit) = self.splitter.next() {
                if let Err(stop) = self.assembler.add(&unit, warnings) {
                    self.end_with(Some(stop));
                }
            } else if self.splitter.is_finished() {
                self.end_with(self.is_cut_off.then_some(Stop::CutOff));
            } else if self.splitter.unfinished_length() > limit {
                self.end_with(Some(Stop::out_of_memory("a NAL unit", limit)));
            } else {
                return None;
            }
        }
    }

    fn end_with(&mut self, stop: Option<Stop>) {
        let assembler = &mut self.assembler;
        if let Some(picture) = assembler.pictures.last_mut() {
            picture.slices.last_mut().expect("a picture has a slice").last = true;
        }
        assembler.close_access_unit();
        let corrupt = |message: &str| Some(DecodeError::Corrupt(message.into()).into());
        self.end = Some(match stop {
            _ if assembler.has_started => stop,
            _ if self.splitter.starts_with_junk() => corrupt("this is not a raw H.264 stream (Annex B)"),
            Some(Stop::Error(_)) => stop,
            _ => assembler
                .resilience
                .first_fault()
                .or(corrupt("the stream holds no picture that decoding can start from")),
        });
    }
}

/// Collects NAL units into access units.
#[derive(Default)]
struct Assembler {
    memory_limit: usize,
    resilience: Resilience,
    parameter_sets: ParameterSets,
    /// The header of a prefix NAL unit that came just before.
    prefix: Option<MvcHeader>,
    /// What SEI messages have said about the next access unit.
    next_sei: SequenceSei,
    at_recovery_point: bool,
    /// The closed captions, capture times and frame message for the next picture.
    frame_messages: Vec<SeiMessage>,
    /// What SEI messages have said about the current coded video sequence.
    sei: SequenceSei,
    views: Option<Arc<Views>>,
    /// Whether a picture has arrived from which decoding can start.
    has_started: bool,
    /// Whether a GOP structure message has started a sequence whose first picture has not arrived.
    is_announced: bool,
    /// The pictures of the access unit being assembled.
    pictures: Vec<CodedPicture>,
    /// The approximate memory that `pictures` takes, in bytes.
    memory_size: usize,
    /// Bytes of the stream since the last slice.
    bytes: u64,
    complete: VecDeque<Item>,
}

impl Assembler {
    fn add(&mut self, unit: &NalUnit<'_>, warnings: &mut Warnings) -> Result<(), Stop> {
        let Err(fault) = self.read(unit, warnings) else { return Ok(()) };
        let sets = &self.parameter_sets;
        let is_damage = sets.are_present() && self.resilience.is_damage(unit.bytes, &fault, sets.allow_other_tools());
        if is_damage { self.resilience.skip_damage(fault, warnings) } else { Err(fault) }
    }

    fn read(&mut self, unit: &NalUnit<'_>, warnings: &mut Warnings) -> Result<(), Stop> {
        let error_at = |error: SyntaxError| Stop::at(unit.offset, unit.last, error);
        // The standard leaves this NAL unit type unspecified, so it is polyview's only if the rig SEI says so.
        let is_extended = self.sei.rig.as_ref().is_some_and(|(_, geometry)| geometry.synthesis.is_some());
        if !is_extended && unit.bytes.first().is_some_and(|first| NalType(first & 31) == synthesis::SLICE_EXTENSION) {
            return Ok(());
        }
        let (nal, payload) = synthesis::parse_nal_header(unit.bytes).map_err(error_at)?;
        let prefix = self.prefix.take();
        self.bytes += unit.span;
        match nal.nal_type {
            NalType::SLICE_EXTENSION | synthesis::SLICE_EXTENSION if nal.mvc.is_none() => {
                warnings.add(DecodeWarning::ScalableLayers)
            }
            NalType::SLICE | NalType::IDR_SLICE | NalType::SLICE_EXTENSION | synthesis::SLICE_EXTENSION => {
                match self.parse_slice(unit, nal, prefix, unescape(payload)).map_err(error_at)? {
                    Some(picture) if picture.header().redundant_pic_cnt > 0 => {}
                    Some(picture) if self.has_started || self.can_start_from(&picture) => self.add_slice(picture)?,
                    _ => {
                        self.frame_messages.clear();
                        warnings.add(DecodeWarning::LateStart);
                    }
                }
            }
            NalType::PARTITION_A => return Err(error_at(SyntaxError::Unsupported("data partitioning"))),
            NalType::SEI => self.add_sei(unit, &unescape(payload), warnings).map_err(error_at)?,
            NalType::SPS => {
                self.parameter_sets.add_sps(BitReader::new(&unescape(payload)), error_at)?;
                self.resilience.note_sps(unit.bytes);
            }
            NalType::SUBSET_SPS => {
                self.parameter_sets.add_subset_sps(BitReader::new(&unescape(payload))).map_err(error_at)?;
            }
            // This NAL unit precedes the rig SEI, so it may be another encoder's. If it is polyview's and damaged, its
            // slices will fail.
            synthesis::SUBSET_SPS => _ = self.parameter_sets.add_subset_sps(BitReader::new(&unescape(payload))),
            NalType::PPS => self.parameter_sets.add_pps(BitReader::new(&unescape(payload))).map_err(error_at)?,
            NalType::PREFIX => self.prefix = nal.mvc,
            NalType::ACCESS_UNIT_DELIMITER | NalType::END_OF_SEQUENCE | NalType::END_OF_STREAM => {
                self.close_access_unit();
            }
            _ => {}
        }
        Ok(())
    }

    fn add_sei(&mut self, unit: &NalUnit<'_>, rbsp: &[u8], warnings: &mut Warnings) -> Result<(), SyntaxError> {
        for message in SeiMessage::parse_all(rbsp) {
            self.at_recovery_point |= RecoveryPoint::parse(&message).is_some();
            self.next_sei.light.read_sei(&message);
            let is_for_frame =
                message.is_captions() || CaptureTimes::parse(&message).is_some() || FrameMessage::is_one(&message);
            if is_for_frame && self.frame_messages.len() < MAX_FRAME_MESSAGES {
                self.frame_messages.push(message.clone());
            }
            GopStructureMessage::parse(&message)
                .into_iter()
                .for_each(|structure| self.add_gop_structure(structure, warnings));
            let Some(rig) = RigSei::parse(&message).transpose()? else { continue };
            let geometry = RigGeometry::parse(&message, rig.positions.len())?;
            if geometry.synthesis.is_some_and(|version| version != synthesis::VERSION) {
                return Err(SyntaxError::Unsupported("synthesis prediction from a later version of polyview"));
            }
            self.next_sei.rig = Some((rig, geometry));
            self.resilience.note_rig(unit.bytes);
        }
        Ok(())
    }

    fn add_gop_structure(&mut self, structure: GopStructureMessage, warnings: &mut Warnings) {
        self.close_access_unit();
        // A sequence's first GOP structure message follows a rig SEI. If that is damaged, reuse the previous one.
        if structure.marking_rules.is_some() && self.next_sei.rig.is_none() {
            self.next_sei.rig.clone_from(&self.sei.rig);
            warnings.add(DecodeWarning::Damaged);
        }
        let sequence_start = structure.marking_rules.as_ref().and_then(|_| self.announce());
        self.complete.push_back(Item::GopStructure(structure, sequence_start));
    }

    /// Starts a sequence from polyview's encoder, in which the base view uses PPS 0 and the other views use PPS 1.
    fn announce(&mut self) -> Option<SequenceStart> {
        let sets = |id: u8| Some(self.parameter_sets.activate(id, id == 0).ok()??.0);
        let (base, (rig, _)) = (sets(0)?, self.next_sei.rig.as_ref()?);
        let fits = |other: &ActiveSps| {
            let is_listed = other.subset().is_some_and(|subset| subset.views.len() == rig.positions.len());
            is_listed && !rig.alternate_frames && other.sps().size_in_mbs == base.sps().size_in_mbs
        };
        let other = sets(1).filter(fits).unwrap_or_else(|| base.clone());
        self.sei = std::mem::take(&mut self.next_sei);
        let views = Arc::new(Views::new(other.subset().cloned(), self.sei.clone()));
        self.views = Some(Arc::clone(&views));
        self.has_started = true;
        self.is_announced = true;
        Some(SequenceStart { views, sequences: [base, other] })
    }

    fn can_start_from(&self, picture: &CodedPicture) -> bool {
        let header = picture.header();
        let is_entry = header.slice_type == SliceType::I || self.at_recovery_point;
        picture.view_order == 0 && (picture.nal.is_idr() || is_entry && header.first_mb == 0)
    }

    /// Parses a slice header into a one-slice picture. Returns `None` if the slice precedes the first parameter sets.
    fn parse_slice(
        &self,
        unit: &NalUnit<'_>,
        nal: NalHeader,
        prefix: Option<MvcHeader>,
        rbsp: Vec<u8>,
    ) -> Result<Option<CodedPicture>, SyntaxError> {
        let mut reader = BitReader::new(&rbsp);
        let pps_id = SliceHeader::peek_pps_id(reader.clone())?;
        let Some((sequence, pps)) = self.parameter_sets.activate(pps_id, nal.mvc.is_none())? else {
            let missing = SyntaxError::Invalid("a slice refers to an SPS or PPS that is missing");
            return if self.has_started { Err(missing) } else { Ok(None) };
        };
        let header = SliceHeader::parse(&mut reader, &nal, sequence.sps(), &pps)?;
        // The constraints of 7.4.1 and 7.4.3. A false IDR picture would flush all references.
        let is_predicted = nal.mvc.is_none() && header.slice_type != SliceType::I;
        if nal.is_idr() && (nal.nal_ref_idc == 0 || header.frame_num != 0 || is_predicted) {
            return Err(SyntaxError::Invalid("an IDR slice has an invalid nal_ref_idc, frame_num or slice_type"));
        }
        let mvc = nal.mvc.or(prefix).unwrap_or(MvcHeader { inter_view: true, ..MvcHeader::default() });
        let view_order = match sequence.subset() {
            None => 0,
            Some(subset) => (subset.views.iter().position(|view| view.view_id == mvc.view_id))
                .filter(|&order| order > 0)
                .ok_or(SyntaxError::Invalid("a slice belongs to a view that its subset SPS does not list"))?,
        };
        let has_synthesis = nal.nal_type == synthesis::SLICE_EXTENSION
            && mvc.priority_id == synthesis::PRIORITY_WITH_SYNTHESIS
            && header.slice_type != SliceType::I;
        if has_synthesis && header.num_ref_idx_active[0] >= 16 {
            return Err(SyntaxError::Invalid("list 0 has no room for the synthesised picture"));
        }
        let data_start = reader.position();
        let slices = vec![CodedSlice {
            header,
            has_synthesis,
            pps,
            rbsp,
            data_start,
            offset: unit.offset,
            last: false,
            trusted_end: None,
        }];
        Ok(Some(CodedPicture {
            nal,
            mvc,
            view_order,
            sequence,
            slices,
            bytes: self.bytes,
            is_lost: false,
            is_announced: false,
            frame_messages: Vec::new(),
        }))
    }

    fn add_slice(&mut self, mut new: CodedPicture) -> Result<(), Stop> {
        let continues = self.pictures.last().is_some_and(|open| open.continues_with(&new));
        let is_over = |open: &CodedPicture| open.view_order >= new.view_order || !open.is_simultaneous_with(&new);
        if !continues && self.pictures.last().is_none_or(is_over) {
            self.close_access_unit();
            let sei = std::mem::take(&mut self.next_sei);
            // In polyview's IDR access units, a later slice with a damaged header looks like the start of a new one.
            let is_stray =
                (new.view_order, new.header().first_mb) != (0, 0) && self.sei.rig.is_some() && sei.rig.is_none();
            if !std::mem::take(&mut self.is_announced) && (new.nal.is_idr() && !is_stray || !self.has_started) {
                self.sei = sei;
                self.views = None;
            }
        }
        self.has_started = true;
        self.bytes = 0;
        let slice = &new.slices[0];
        self.memory_size += slice.memory_size();
        if self.memory_size > self.memory_limit {
            return Err(Stop::out_of_memory("the slices of one frame", self.memory_limit));
        }
        if self.pictures.last().is_some_and(|open| !open.agrees_with(&new)) {
            return Err(slice.error_at(SyntaxError::Invalid("the slices of one frame differ in picture size or views")));
        }
        self.resilience.note_slice();
        match self.pictures.last_mut() {
            Some(open) if continues => {
                open.slices.append(&mut new.slices);
                open.bytes += new.bytes;
            }
            _ => self.pictures.push(CodedPicture { frame_messages: std::mem::take(&mut self.frame_messages), ..new }),
        }
        Ok(())
    }

    fn close_access_unit(&mut self) {
        let pictures = std::mem::take(&mut self.pictures);
        let Some(last) = pictures.last() else { return };
        let subset = last.sequence.subset();
        let known = self.views.take().filter(|views| subset.is_none_or(|subset| views.match_subset(subset)));
        let views = known.unwrap_or_else(|| Arc::new(Views::new(subset.cloned(), self.sei.clone())));
        self.views = Some(Arc::clone(&views));
        self.memory_size = 0;
        self.complete.push_back(Item::AccessUnit(AccessUnit { pictures, views }));
    }
}
