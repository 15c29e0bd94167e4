//! Loss detection: finds the pictures that a stream lacks, and inserts a slice header without data for each.
//!
//! polyview's streams announce their pictures in GOP structure messages, so the inserted headers equal the lost ones.
//! In other streams a loss shows only as a gap in `frame_num` (8.2.5.2) or as a missing view, and the headers are
//! guesses.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use super::expected::{ExpectedAccessUnit, ExpectedAccessUnits};
use super::header_check::{Decision, OrderStatus, check_header};
use crate::decoder::error::{DecodeError, Stop, Warnings};
use crate::decoder::stream::{AccessUnit, ActiveSps, CodedPicture, Item, Parser};
use crate::decoder::views::Views;
use crate::formats::gop_structure::PictureId;
use crate::h264::references::ViewReferences;
use crate::h264::syntax::{SliceHeader, SliceType, SyntaxError};

/// The number of placeholder pictures that headers alone can cause, which bounds the output of a corrupt stream.
const MAX_PLACEHOLDERS: usize = 1024;
/// The further placeholder pictures allowed for each picture received.
const PLACEHOLDERS_PER_PICTURE: usize = 32;
/// The most placeholders that one gap in `frame_num` causes.
const MAX_FRAME_NUM_GAP: u32 = 32;
/// The DPB handle of a picture that no GOP structure message announced.
const UNANNOUNCED: PictureId = PictureId { frame: u64::MAX, view: 0 };
const UNEXPECTED_HEADER: SyntaxError = SyntaxError::Invalid("a slice header does not fit the pictures around it");

/// What the NAL unit header of a placeholder picture says about reference marking.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PlaceholderKind {
    Idr,
    Reference,
    NonReference,
}

/// The stage between the parser and the scheduler that inserts placeholders for lost pictures.
#[derive(Default)]
pub struct LossDetector {
    /// Parsed items that wait for the lost access units before them, or for the header check.
    arrived: VecDeque<Item>,
    /// How the stream ends after `arrived`, once the parser has no more items.
    end: Option<Result<(), Stop>>,
    /// Unannounced access units and the placeholders guessed for them, ready for output.
    guessed: VecDeque<AccessUnit>,
    expected: Option<ExpectedAccessUnits>,
    /// The reference marking state of each view, by view order index.
    dpbs: Vec<ViewReferences<PictureId>>,
    /// For each view order index, the last active SPS and the `temporal_id` values seen in this sequence.
    seen: Vec<Option<(ActiveSps, BTreeSet<u8>)>>,
    /// The highest picture order count so far.
    highest_poc: i32,
    /// The last increase of `highest_poc`.
    poc_step: i32,
    /// The number of pictures received.
    received: usize,
    /// The number of placeholder pictures inserted.
    inserted: usize,
}

impl LossDetector {
    /// Returns the next access unit, as [`Parser::next`] does, but with placeholders for lost pictures.
    pub fn next(&mut self, parser: &mut Parser, warnings: &mut Warnings) -> Option<Result<AccessUnit, Stop>> {
        let unit = self.find_next(parser, warnings)?;
        let too_many = DecodeError::Corrupt("far more pictures are missing than were received".into());
        Some(if self.inserted > MAX_PLACEHOLDERS + PLACEHOLDERS_PER_PICTURE * self.received {
            Err(too_many.into())
        } else {
            unit
        })
    }

    fn find_next(&mut self, parser: &mut Parser, warnings: &mut Warnings) -> Option<Result<AccessUnit, Stop>> {
        loop {
            if let Some(unit) = self.guessed.pop_front() {
                return Some(Ok(unit));
            }
            match check_header(&self.arrived, self.end.is_some(), |unit| self.order_status(unit)) {
                Decision::Accept => {
                    if let Some(unit) = self.accept() {
                        return Some(Ok(unit));
                    }
                }
                Decision::Damaged => {
                    if let Err(stop) = self.reject(parser, warnings) {
                        return Some(Err(stop));
                    }
                }
                Decision::Wait => match &self.end {
                    Some(Ok(())) => return self.next_expected(Vec::new()).map(Ok),
                    Some(Err(stop)) => return Some(Err(stop.clone())),
                    None => match parser.next(warnings) {
                        Some(Ok(item)) => self.arrived.push_back(item),
                        Some(Err(stop)) => self.end = Some(Err(stop)),
                        None if parser.is_finished() => self.end = Some(Ok(())),
                        None => return None,
                    },
                },
            }
        }
    }

    /// Processes the oldest arrived item, or returns a lost access unit that was announced before it.
    fn accept(&mut self) -> Option<AccessUnit> {
        let waiting = match self.arrived.pop_front() {
            Some(Item::AccessUnit(unit)) => match self.find_expected(&unit) {
                Some((0, _)) => return self.next_expected(unit.pictures),
                Some(_) => Item::AccessUnit(unit),
                None => {
                    self.expected.take_if(|_| unit.restarts_order());
                    self.expected.iter_mut().for_each(ExpectedAccessUnits::reset);
                    self.guess(unit);
                    return None;
                }
            },
            Some(message) if self.expected.as_ref().is_some_and(|expected| !expected.entries.is_empty()) => message,
            Some(Item::GopStructure(message, sequence_start)) => {
                if let Some(marking_rules) = message.marking_rules.clone() {
                    self.expected =
                        sequence_start.map(|sequence_start| ExpectedAccessUnits::new(sequence_start, marking_rules));
                }
                self.expected.iter_mut().for_each(|expected| expected.extend(&message));
                return None;
            }
            None => return None,
        };
        self.arrived.push_front(waiting);
        self.next_expected(Vec::new())
    }

    /// Drops the oldest arrived access unit as damaged. If no GOP structure message will reveal the loss, a placeholder
    /// replaces it.
    fn reject(&mut self, parser: &mut Parser, warnings: &mut Warnings) -> Result<(), Stop> {
        let Some(Item::AccessUnit(mut unit)) = self.arrived.pop_front() else { return Ok(()) };
        parser.skip_damage(unit.pictures[0].slices[0].error_at(UNEXPECTED_HEADER), warnings)?;
        let first = &unit.pictures[0];
        if matches!(self.order_status(&unit), OrderStatus::AfterGap(_)) && first.header().first_mb == 0 {
            let frame_num = self.dpb(first.view_order).next_frame_num(first.sps());
            unit.pictures[0].is_lost = true;
            unit.pictures[0].slices[0].header.frame_num = frame_num;
            self.guess(unit);
        }
        Ok(())
    }

    /// Compares the headers of `unit` with those expected next.
    fn order_status(&self, unit: &AccessUnit) -> OrderStatus {
        let (first, position) = (&unit.pictures[0], self.find_expected(unit));
        let dpb = self.dpbs.get(first.view_order);
        let is_trusted =
            |expected: &&ExpectedAccessUnits| expected.is_trusted() && Arc::ptr_eq(expected.views(), &unit.views);
        if let Some(expected) = self.expected.as_ref().filter(is_trusted) {
            let continues = (first.view_order, first.header().first_mb) == (0, 0)
                && dpb.is_some_and(|dpb| dpb.next_frame_num(first.sps()) == first.header().frame_num);
            return match position {
                Some((0, _)) => OrderStatus::InOrder,
                Some((index, true)) => OrderStatus::Early(index),
                // The access unit starts a look-ahead window whose GOP structure message is lost.
                None if expected.entries.is_empty() && continues => OrderStatus::Unrelated,
                _ => OrderStatus::Unannounced,
            };
        }
        let dpb = dpb.filter(|_| !first.nal.is_idr() && !first.sps().gaps_in_frame_num_allowed);
        match dpb.map(|dpb| dpb.gap(first.sps(), &first.nal, first.header())) {
            Some(0) => OrderStatus::InOrder,
            Some(gap) if position.is_none() => OrderStatus::AfterGap(gap),
            _ => OrderStatus::Unrelated,
        }
    }

    /// If `unit` was announced, returns how many expected access units precede it and whether its `frame_num` agrees.
    fn find_expected(&self, unit: &AccessUnit) -> Option<(usize, bool)> {
        let expected = self.expected.as_ref().filter(|expected| Arc::ptr_eq(expected.views(), &unit.views))?;
        let first = &unit.pictures[0];
        let (sps, header, order) = (first.sps(), first.header(), first.view_order);
        if expected.sequence_start.sequences[0].sps().size_in_mbs != sps.size_in_mbs {
            return None;
        }
        let mut frame_num = self.dpbs.get(order).map_or(0, |dpb| dpb.next_frame_num(sps));
        let mut found = None;
        for (index, entry) in expected.entries.iter().enumerate() {
            frame_num = if entry.is_idr() { 0 } else { frame_num };
            if entry.is_idr() == first.nal.is_idr() && sps.poc_lsb(expected.poc(entry)) == header.pic_order_cnt_lsb {
                // With short mini-GOPs, `pic_order_cnt_lsb` wraps around within one look-ahead window.
                if frame_num == header.frame_num {
                    return Some((index, true));
                }
                found = found.or(Some((index, false)));
            }
            frame_num = (frame_num + u32::from(expected.is_reference(entry, order))) % sps.max_frame_num();
        }
        found
    }

    /// Builds the next expected access unit from the received `pictures`, with placeholders for the others.
    fn next_expected(&mut self, pictures: Vec<CodedPicture>) -> Option<AccessUnit> {
        let entry = self.expected.as_mut()?.entries.pop_front()?;
        let mut expected = self.expected.take()?;
        let views = Arc::clone(expected.views());
        let mut received = VecDeque::from(pictures);
        let count = views.subset.as_ref().map_or(1, |subset| subset.views.len());
        let picture_for = |order: usize| {
            let announced = self.announced(&expected, &entry, order);
            let picture = received.pop_front_if(|picture| picture.view_order == order);
            // A wrong header would upset the references of all pictures up to the next IDR picture.
            let is_valid = |picture: &CodedPicture| picture.is_marked_like(&announced) || !expected.overrules_header();
            let mut picture = picture.filter(is_valid).unwrap_or(announced);
            // The GOP structure message says that the stream continues, so slices missing at its end are lost, not
            // truncated.
            picture.is_announced = true;
            self.record(&picture, entry.picture(order));
            picture
        };
        let pictures = (0..count).map(picture_for).collect();
        self.expected = Some(expected);
        Some(AccessUnit { pictures, views })
    }

    /// Rebuilds the header that the encoder gave a lost picture.
    fn announced(&mut self, expected: &ExpectedAccessUnits, entry: &ExpectedAccessUnit, order: usize) -> CodedPicture {
        let sequence = &expected.sequence_start.sequences[order.min(1)];
        let (sps, is_reference) = (sequence.sps(), expected.is_reference(entry, order));
        let kind = match (entry.is_idr(), is_reference) {
            (true, _) => PlaceholderKind::Idr,
            (false, true) => PlaceholderKind::Reference,
            (false, false) => PlaceholderKind::NonReference,
        };
        let mut lost = self.placeholder(sequence, order, kind, expected.poc(entry));
        let mut dpb = self.dpb(order).clone();
        let current = dpb.start_picture(sps, &lost.nal, lost.header());
        let position = (&*entry.gop_frame, entry.picture(order).view);
        lost.slices[0].header.marking = expected.marking_rules.marking(&dpb, sps, &current, position);
        lost
    }

    fn placeholder(&mut self, sequence: &ActiveSps, order: usize, kind: PlaceholderKind, poc: i64) -> CodedPicture {
        let (idr, is_reference) = (kind == PlaceholderKind::Idr, kind != PlaceholderKind::NonReference);
        let frame_num = if idr { 0 } else { self.dpb(order).next_frame_num(sequence.sps()) };
        let header = SliceHeader { frame_num, pic_order_cnt_lsb: sequence.sps().poc_lsb(poc), ..Default::default() };
        CodedPicture::lost(sequence.clone(), order, idr, is_reference, header)
    }

    fn dpb(&mut self, order: usize) -> &mut ViewReferences<PictureId> {
        self.dpbs.resize_with(self.dpbs.len().max(order + 1), Default::default);
        &mut self.dpbs[order]
    }

    /// Updates the reference marking state and the counters for a picture that goes to the scheduler.
    fn record(&mut self, picture: &CodedPicture, name: PictureId) {
        let (order, dpb) = (picture.view_order, self.dpb(picture.view_order));
        let current = dpb.start_picture(picture.sps(), &picture.nal, picture.header());
        dpb.finish_picture(&current, &picture.header().marking, name);
        if picture.nal.is_idr() || picture.header().marking.has_mmco5() {
            self.highest_poc = 0;
        } else if current.poc > self.highest_poc {
            self.poc_step = current.poc - self.highest_poc;
            self.highest_poc = current.poc;
        }
        *if picture.is_lost { &mut self.inserted } else { &mut self.received } += 1;
        self.seen.resize(self.seen.len().max(order + 1), None);
        let mut layers = self.seen[order].take().map(|(_, layers)| layers).unwrap_or_default();
        layers.insert(picture.mvc.temporal_id);
        self.seen[order] = Some((picture.sequence.clone(), layers));
    }

    /// Queues the unannounced `unit`, after placeholders for the reference pictures that its `frame_num` shows lost.
    fn guess(&mut self, unit: AccessUnit) {
        let first = &unit.pictures[0];
        let (sps, header) = (first.sps(), first.header());
        let mut gap = self.dpb(first.view_order).gap(sps, &first.nal, header);
        if gap > 0 && !sps.gaps_in_frame_num_allowed {
            // A count that has started again shows that an IDR picture is lost.
            let is_low = (1..=MAX_FRAME_NUM_GAP).contains(&header.frame_num);
            if gap > 1 && header.frame_num == 1 || gap > MAX_FRAME_NUM_GAP && is_low {
                gap = header.frame_num - 1;
                self.guess_unit(&unit, PlaceholderKind::Idr, 0);
            }
            gap = gap.min(MAX_FRAME_NUM_GAP);
            let next = i64::from(self.dpb(first.view_order).clone().start_picture(sps, &first.nal, header).poc);
            for left in (1..=i64::from(gap)).rev() {
                let highest_poc = i64::from(self.highest_poc);
                let poc = match header.slice_type {
                    _ if next < highest_poc => next + 2 * left,
                    SliceType::B => (highest_poc + i64::from(self.poc_step)).max(next + 2),
                    _ => highest_poc + (next - highest_poc) / (left + 1),
                };
                self.guess_unit(&unit, PlaceholderKind::Reference, poc);
            }
        }
        let unit = self.with_absent_views(unit);
        self.seen.truncate(if unit.restarts_order() { 0 } else { usize::MAX });
        self.queue(unit);
    }

    /// Queues a placeholder access unit with the parameter sets and views of `next`.
    fn guess_unit(&mut self, next: &AccessUnit, kind: PlaceholderKind, poc: i64) {
        let first = &next.pictures[0];
        let pictures = vec![self.placeholder(&first.sequence, first.view_order, kind, poc)];
        let unit = self.with_absent_views(AccessUnit { pictures, views: Arc::clone(&next.views) });
        self.queue(unit);
    }

    fn queue(&mut self, unit: AccessUnit) {
        unit.pictures.iter().for_each(|picture| self.record(picture, UNANNOUNCED));
        self.guessed.push_back(unit);
    }

    /// Adds placeholders for the missing views that earlier access units of the same temporal layer had.
    fn with_absent_views(&mut self, AccessUnit { mut pictures, views }: AccessUnit) -> AccessUnit {
        let is_at_end = pictures.iter().flat_map(|picture| &picture.slices).any(|slice| slice.last);
        let (idr, is_reference) = (pictures[0].nal.is_idr(), pictures[0].nal.nal_ref_idc != 0);
        for order in 0..views.subset.as_ref().map_or(0, |subset| subset.views.len()) {
            let Err(index) = pictures.binary_search_by_key(&order, |picture| picture.view_order) else { continue };
            let Some(Some((sequence, layers))) = self.seen.get(order) else { continue };
            let (template, sequence) = (&pictures[0], sequence.clone());
            let is_due = order == 0 || !is_at_end && layers.contains(&template.mvc.temporal_id);
            if is_due && fits(&sequence, template, &views) {
                let frame_num = if idr { 0 } else { self.dpb(order).next_frame_num(sequence.sps()) };
                let header = SliceHeader { frame_num, first_mb: 0, ..template.header().clone() };
                pictures.insert(index, CodedPicture::lost(sequence, order, idr, is_reference, header));
            }
        }
        AccessUnit { pictures, views }
    }
}

/// Whether a picture with the SPS `sequence` can be in the same access unit as `other`.
fn fits(sequence: &ActiveSps, other: &CodedPicture, views: &Views) -> bool {
    sequence.sps().size_in_mbs == other.sps().size_in_mbs && sequence.subset().is_none_or(|own| views.match_subset(own))
}
