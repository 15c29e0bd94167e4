//! Each picture's NAL header and slice header.

use super::Setup;
use super::lookahead::{Analysis, Side};
use super::plan::Plan;
use super::preamble::{Occasion, PreambleWriter};
use super::rate::Allowance;
use super::settings::Method;
use super::structure::{PictureId, Structure, Unit};
use super::weights::{WEIGHT_PRECISION, Weights};
use crate::h264::coded::SliceSyntax;
use crate::h264::references::ViewReferences;
use crate::h264::syntax::{
    MvcHeader, NalHeader, NalType, PocType, PredWeightTable, ReferenceWeights, SliceHeader, SliceType, Weight,
};
use crate::h264::{inter, synthesis};

/// What a picture's slices have in common.
pub struct PictureHeader {
    /// Parameter sets and SEI that go before the first slice.
    pub preamble: Vec<u8>,
    /// The prefix NAL unit that goes before each slice of the base view, in a stream of three or more.
    pub prefix: Option<NalHeader>,
    /// Whether every NAL unit has a four-byte start code, so that parting the views or muxing changes no size.
    pub long_start_codes: bool,
    /// The header of each slice's NAL unit.
    pub nal: NalHeader,
    /// The slice header but for `first_mb` and `qp`.
    pub slice: SliceHeader,
    /// What the macroblock layer needs of it.
    pub syntax: SliceSyntax,
}

/// Numbers the pictures, and keeps a decoder's books to learn which commands give the wanted lists.
pub struct HeaderWriter {
    /// A buffer of references and the next `frame_num`: for each view of MVC, or one for all alternate frames.
    buffers: Vec<(ViewReferences<PictureId>, u32)>,
    sequence_start: u64,
    sequences: u64,
    preambles: PreambleWriter,
}

impl HeaderWriter {
    /// Starts a stream.
    pub fn new(structure: &Structure) -> Self {
        let count = if structure.alternate_frames { 1 } else { structure.views.len() };
        Self {
            buffers: vec![Default::default(); count],
            sequence_start: 0,
            sequences: 0,
            preambles: PreambleWriter::default(),
        }
    }

    /// The header of `picture` in `unit`, with the lists and weights of `plan`. Call it in coding order.
    pub fn next(
        &mut self,
        setup: &Setup,
        unit: &Unit,
        picture: &Analysis,
        plan: &Plan,
        allowance: &Allowance,
    ) -> PictureHeader {
        let (view, links) = (picture.id.view, &picture.links);
        // The decoder appends a synthesised picture by itself.
        let lists = plan
            .lists
            .each_ref()
            .map(|list| Vec::from_iter(list.iter().copied().filter(|&link| links[link].side != Side::Synthesised)));
        let synthesis = lists != plan.lists;
        let (structure, (sps, pps)) = (&setup.structure, setup.sets.of_view(view));
        if unit.idr && view == 0 {
            (self.sequence_start, self.sequences) = (unit.instant, self.sequences + 1);
        }
        let (mut frames, mut first) = (unit.instant - self.sequence_start, 0);
        if structure.alternate_frames {
            (frames, first) =
                (frames * structure.views.len() as u64 + structure.slot(view) as u64, structure.slot(0) as u64);
        }
        let occasion = Occasion {
            sequence_start: self.sequence_start,
            frames,
            chroma_qp_offset: allowance.chroma.qp_offset,
            fullness: &allowance.fullness,
        };
        let preamble = self.preambles.write(setup, unit, view, &occasion);
        let (prefix, nal) = nal_headers(setup, unit, view, synthesis);
        let (buffer, frame_num) = &mut self.buffers[if structure.alternate_frames { 0 } else { view }];
        *frame_num = if nal.is_idr() { 0 } else { *frame_num };
        let PocType::Lsb { log2_max_lsb } = sps.poc_type else { unreachable!("the encoder writes POC type 0") };
        let slice_type =
            [SliceType::I, SliceType::P, SliceType::B][plan.lists.iter().filter(|list| !list.is_empty()).count()];
        let entries = |list: &Vec<usize>| list.iter().map(|&link| reference_weights(plan.weights[link])).collect();
        let denominator = |plane: usize| {
            if plan.weights.iter().any(|weights| weights[plane].is_some()) { WEIGHT_PRECISION } else { 0 }
        };
        let mut slice = SliceHeader {
            slice_type,
            same_type_throughout: setup.bluray.is_some(),
            pps_id: pps.id,
            frame_num: *frame_num,
            // Only a stream's first has 0, so that it differs from the last of a stream that it is appended to.
            idr_pic_id: if self.sequences == 1 { 0 } else { 1 + (self.sequences % 2) as u16 },
            pic_order_cnt_lsb: (frames.wrapping_sub(first).wrapping_mul(2) % (1 << log2_max_lsb)) as u32,
            direct_spatial_mv_pred: true,
            num_ref_idx_active: lists.each_ref().map(|list| list.len() as u8),
            weights: (slice_type != SliceType::I).then(|| PredWeightTable {
                luma_log2_denom: denominator(0),
                chroma_log2_denom: denominator(1),
                lists: lists.each_ref().map(entries),
            }),
            ..SliceHeader::default()
        };

        let current = buffer.start_picture(sps, &nal, &slice);
        let declared = structure.views[view].inter_view_lists().map(|list| {
            let others = list.into_iter().filter(|_| !structure.alternate_frames);
            others.map(|view| Some(PictureId { instant: unit.instant, view })).collect::<Vec<_>>()
        });
        let wanted = lists.each_ref().map(|list| list.iter().map(|&link| links[link].id).collect::<Vec<_>>());
        slice.modifications = buffer
            .modifications(&current, slice_type, [&declared[0], &declared[1]], [&wanted[0], &wanted[1]])
            .expect("the buffer holds every picture that is still needed");
        slice.marking = structure.retention.marking(buffer, sps, &current, (unit, view));
        if nal.nal_ref_idc != 0 {
            *frame_num = (*frame_num + 1) % sps.max_frame_num();
        }
        buffer.finish_picture(&current, &slice.marking, PictureId { instant: unit.instant, view });
        let syntax =
            SliceSyntax { slice_type, references: plan.lists.each_ref().map(|list| list.len() as u8), synthesis };
        PictureHeader { preamble, prefix, long_start_codes: !setup.buffers.is_empty(), nal, slice, syntax }
    }
}

/// The prefix NAL unit, if there is one, and the slices' own header.
fn nal_headers(setup: &Setup, unit: &Unit, view: usize, synthesis: bool) -> (Option<NalHeader>, NalHeader) {
    let structure = &setup.structure;
    let nal_ref_idc = if structure.retention.is_reference(unit, view) { 3 - unit.level.min(2) } else { 0 };
    let plain = NalHeader::new(nal_ref_idc, if unit.idr && view == 0 { NalType::IDR_SLICE } else { NalType::SLICE });
    let mvc = Some(MvcHeader {
        non_idr: !unit.idr,
        priority_id: if synthesis { synthesis::PRIORITY_WITH_SYNTHESIS } else { 0 },
        view_id: structure.views.id(view),
        temporal_id: 0,
        anchor_pic: unit.idr,
        inter_view: structure.views[view].last_user > 0,
    });
    let extension = |nal_type: NalType| NalHeader { nal_ref_idc, nal_type, mvc };
    match (setup.sets.subset.is_some(), setup.effort.uses(Method::Vsp), view) {
        (false, ..) | (_, true, 0) => (None, plain),
        // JMVC needs them, but mkvmerge starts a frame at each and tsMuxer misplaces them. H.7.4.1.1 infers their fields.
        (_, false, 0) => ((structure.views.len() > 2).then(|| extension(NalType::PREFIX)), plain),
        (_, false, _) => (None, extension(NalType::SLICE_EXTENSION)),
        (_, true, _) => (None, extension(synthesis::SLICE_EXTENSION)),
    }
}

fn reference_weights([luma, cb, cr]: Weights) -> ReferenceWeights {
    let syntax = |weight: inter::Weight| Weight { weight: weight.scale, offset: weight.offset };
    ReferenceWeights { luma: luma.map(syntax), chroma: cb.zip(cr).map(|(cb, cr)| [syntax(cb), syntax(cr)]) }
}
