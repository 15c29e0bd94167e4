//! Decodes one picture: its slices in raster order, each macroblock parsed and then reconstructed in place.

mod damage;
mod direct;
mod entropy;
mod inter;
mod intra;
mod macroblock;
pub mod parse_only;
mod residual;
mod row_writer;
mod scales;
mod slice;
mod slice_data;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::conceal::ConcealmentContext;
use super::error::{DecodeError, Stop};
use super::store::{Damage, PictureId, PictureWriter, StoredPicture};
use super::stream::{CodedPicture, CodedSlice};
use super::synthesis::Synthesis;
use crate::cpu::Cpu;
use crate::h264::deblock::SliceFilter;
use crate::h264::references::{CurrentPicture, Reference, Role, ViewReferences};
use crate::h264::syntax::{ScalingLists, SyntaxError};
use damage::{is_damaged, trusted_end};
use residual::Residual;
use row_writer::RowWriter;
use scales::Scales;
use slice::Slice;

/// A reference picture, or `None` for one that was dropped at the start of the stream.
pub type Handle = Option<Arc<StoredPicture>>;

/// A reference picture list, with `None` for each entry that is missing or unusable.
type List = Vec<Option<Reference<Arc<StoredPicture>>>>;

const MISSING_REFERENCE: SyntaxError = SyntaxError::Invalid("a macroblock predicts from a picture that is missing");

/// The scratch memory that a decoding thread reuses from picture to picture.
pub struct Workspace {
    cpu: Cpu,
    residual: Residual,
    scales: Option<Scales>,
}

impl Workspace {
    pub fn new(cpu: Cpu) -> Box<Self> {
        Box::new(Self { cpu, residual: Residual::EMPTY, scales: None })
    }
}

/// Everything that a thread needs to decode one picture.
pub struct Job {
    pub coded: CodedPicture,
    pub current: CurrentPicture,
    /// The view's references before this picture is marked.
    pub references: ViewReferences<Handle>,
    /// The inter-view references of each list.
    pub other_views: [Vec<Option<Handle>>; 2],
    pub synthesis: Option<Box<Synthesis>>,
    /// The means to conceal missing macroblocks. With `None`, a missing macroblock is an error.
    pub concealment_context: Option<ConcealmentContext>,
    /// The picture order count step; see [`Views::period`](super::views::Views::period).
    pub period: i32,
    pub writer: PictureWriter,
}

impl Job {
    pub fn run(mut self, workspace: &mut Workspace) -> Result<(), Stop> {
        // Baseline streams may send slices in any order.
        self.coded.slices.sort_by_key(|slice| slice.header.first_mb);
        let synthesised = self.synthesis.take().and_then(|synthesis| synthesis.run());
        let (sps, slices) = (self.coded.sps(), &self.coded.slices);
        let lists: Vec<[List; 2]> = slices.iter().map(|slice| self.lists(slice, &synthesised)).collect();
        let id = |entry: &Option<Reference<Arc<StoredPicture>>>| entry.as_ref().map(|entry| entry.picture.id);
        let ids = || lists.iter().map(|lists| lists.each_ref().map(|list| list.iter().map(id).collect())).collect();
        let filters = filters(slices, self.writer.picture.slice_references.get_or_init(ids));

        let distance = |entry: &Option<Reference<Arc<StoredPicture>>>| {
            let distance = entry.as_ref().map_or(0, |entry| self.current.poc.saturating_sub(entry.poc));
            if distance % self.period == 0 { distance / self.period } else { 0 }
        };
        let distances = lists.iter().map(|lists| lists.each_ref().map(|list| list.iter().map(distance).collect()));
        self.writer.picture.slice_ref_distances.get_or_init(|| distances.collect());
        self.writer.picture.coded_bytes.get_or_init(|| self.coded.bytes);

        let (picture, mut damage) = (Arc::clone(&self.writer.picture), Vec::new());
        let mut row_writer = RowWriter::new(workspace.cpu, self.writer, filters);
        // If a slice is damaged, missing macroblocks are put down to the damage and not to truncation.
        let is_at_end = !self.coded.is_announced && slices.iter().any(|slice| slice.last);
        let mut is_cut_off = is_at_end && slices.iter().all(|slice| slice.trusted_end.is_none());
        let (cpu, may_conceal, mut replacement) = (workspace.cpu, self.concealment_context.is_some(), None);
        let mut conceal = |row_writer: &mut RowWriter, end: usize, near: &CodedSlice, is_cut_off: bool| {
            if let Some(concealment_context) = self.concealment_context.take().filter(|_| !is_cut_off) {
                replacement = Some(concealment_context.conceal(cpu, sps.size_in_mbs));
            }
            replacement.as_ref().map(|picture| row_writer.conceal(picture, end)).ok_or_else(|| {
                match self.coded.is_lost {
                    _ if is_cut_off => Stop::CutOff,
                    true => DecodeError::Corrupt("a picture is lost".into()).into(),
                    false => near.error_at(SyntaxError::Invalid("a picture lacks some of its macroblocks")),
                }
            })
        };
        for (number, (coded, lists)) in (0..).zip(slices.iter().zip(&lists)).filter(|_| !self.coded.is_lost) {
            let start = coded.header.first_mb as usize;
            match start.cmp(&row_writer.address()) {
                // The previous slice has overrun this one. If that slice is damaged, the re-decode reaches this one.
                std::cmp::Ordering::Less if may_conceal => {
                    picture.concealed.store(true, Ordering::Relaxed);
                    continue;
                }
                std::cmp::Ordering::Less => return Err(coded.error_at(SyntaxError::Invalid("two slices overlap"))),
                std::cmp::Ordering::Greater => conceal(&mut row_writer, start, coded, is_cut_off)?,
                std::cmp::Ordering::Equal => {}
            }
            let scaling = ScalingLists::new(sps.scaling_matrix.as_ref(), coded.pps.scaling_matrix.as_ref());
            workspace.scales.take_if(|scales| scales.lists != scaling);
            let scales = workspace.scales.get_or_insert_with(|| Scales::new(scaling));
            let (header, pps) = (&coded.header, &*coded.pps);
            let synthesised = coded.has_synthesis.then_some(header.num_ref_idx_active[0]);
            let slice = Slice {
                cpu: workspace.cpu,
                synthesised,
                number,
                sps,
                pps,
                header,
                lists,
                poc: self.current.poc,
                scales,
            };
            // A slice that failed may have left coefficients behind.
            workspace.residual = Residual::EMPTY;
            let outcome = slice.decode(coded, &mut row_writer, &mut workspace.residual);
            if let Err(error) = outcome
                && let stop = coded.error_at(error)
                && (!may_conceal || matches!(stop, Stop::CutOff))
            {
                return Err(stop);
            }
            // An error may have come with the last macroblock of a row.
            row_writer.advance();
            let next =
                slices.get(number as usize + 1).map_or(sps.size_in_mbs.area(), |next| next.header.first_mb as usize);
            if may_conceal && is_damaged(outcome, row_writer.address(), next) {
                let trusted_end = trusted_end(start..row_writer.address().min(next), sps.size_in_mbs.width);
                damage.push(Damage { offset: coded.offset, trusted_end });
                picture.concealed.store(true, Ordering::Relaxed);
                is_cut_off = false;
            }
        }
        picture.damage.get_or_init(|| damage);
        let (end, last) = (sps.size_in_mbs.area(), &slices[slices.len() - 1]);
        if row_writer.is_full() { Ok(()) } else { conceal(&mut row_writer, end, last, is_cut_off) }
    }

    /// Builds the reference lists of `slice` (8.2.4), with any synthesised picture at the end of list 0.
    fn lists(&self, slice: &CodedSlice, synthesised: &Handle) -> [List; 2] {
        let usable = |entry: Option<Reference<Handle>>| {
            let Reference { picture, poc, role } = entry?;
            let picture = picture.filter(|picture| picture.size_in_mbs == self.writer.picture.size_in_mbs)?;
            Some(Reference { picture, poc, role })
        };
        let lists = self.references.lists(&self.current, &slice.header, [&self.other_views[0], &self.other_views[1]]);
        let mut lists: [List; 2] = lists.map(|list| list.into_iter().map(usable).collect());
        if slice.has_synthesis {
            // A long-term picture is never scaled or weighted by its distance in time.
            let (poc, role) = (self.current.poc, Role::LongTerm { index: u32::MAX });
            lists[0].resize(slice.header.num_ref_idx_active[0].into(), None);
            lists[0].push(synthesised.clone().map(|picture| Reference { picture, poc, role }));
        }
        lists
    }
}

/// Builds each slice's deblocking parameters. The reference pictures get small numbers, which suffices because there
/// are at most 16 of this view and 31 of other views.
fn filters(slices: &[CodedSlice], references: &[[Vec<Option<PictureId>>; 2]]) -> Vec<SliceFilter> {
    let mut seen = Vec::new();
    let mut number = |id: &Option<PictureId>| {
        seen.iter().position(|other| other == id).unwrap_or_else(|| {
            seen.push(*id);
            seen.len() - 1
        }) as u8
    };
    let filter = |(slice, lists): (&CodedSlice, &[Vec<Option<PictureId>>; 2])| {
        let numbers: [Vec<u8>; 2] = lists.each_ref().map(|list| list.iter().map(&mut number).collect());
        SliceFilter::new(slice.header.deblocking, slice.pps.chroma_qp_index_offset, [&numbers[0], &numbers[1]])
    };
    slices.iter().zip(references).map(filter).collect()
}
