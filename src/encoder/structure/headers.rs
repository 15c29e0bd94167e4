//! Builds each picture's NAL unit header (7.3.1, H.7.3.1.1) and slice header (7.3.3).

use super::preamble::{Preamble, PreambleContext, PreambleWriter};
use super::prediction::Structure;
use super::sequence::Sequence;
use super::timeline::Timeline;
use super::{GopFrame, PictureId};
use crate::formats::synthesis;
use crate::h264::coded::SliceSyntax;
use crate::h264::inter::{self, Weights};
use crate::h264::references::ViewReferences;
use crate::h264::syntax::{
    MvcHeader, NalHeader, NalType, PocType, PredWeightTable, ReferenceWeights, SliceHeader, SliceType, Weight,
};

/// `logWD`, the log2 of the denominator of prediction weights. It is the finest precision at which two scales of up to
/// 2 still add up to no more than bi-prediction allows.
pub const WEIGHT_PRECISION: u8 = 5;

/// The decisions about a picture that its headers must signal.
pub struct PictureChoices<'a> {
    /// The view's index in coding order.
    pub view: usize,
    /// Both reference lists, each entry with its prediction weights.
    pub lists: [Vec<(PictureId, Weights)>; 2],
    /// Whether list 0 ends in a synthesised picture, which `lists` omits because the decoder appends it.
    pub has_synthesis: bool,
    /// The sequence's `chroma_qp_index_offset`.
    pub chroma_qp_offset: i8,
    /// The fullness, in bits, of each of the stream's VBV buffers at the picture's removal time.
    pub fullness: &'a [f64],
    /// The coded NAL units of the caller's SEI messages.
    pub sei: &'a [u8],
}

/// An upper bound on the bits that `view` of `gop_frame` takes apart from its macroblocks and the caller's SEI.
pub fn header_bits(sequence: &Sequence, gop_frame: &GopFrame, view: usize) -> usize {
    /// The bytes of a slice's start code, NAL header and slice header.
    const SLICE: usize = 32;
    8 * (PreambleWriter::max_bytes(sequence, gop_frame, view)
        + SLICE * sequence.macroblocks.area().div_ceil(sequence.slice_length))
}

/// The headers that all slices of a picture share.
pub struct PictureHeader {
    /// The parameter sets and SEI messages that precede the first slice.
    pub preamble: Preamble,
    /// The prefix NAL unit that precedes the base view, in a stream of three or more views with one slice a picture.
    pub prefix: Option<NalHeader>,
    /// Whether every NAL unit has a four-byte start code, so that splitting the views or muxing changes no size.
    pub long_start_codes: bool,
    /// The header of each slice's NAL unit.
    pub nal: NalHeader,
    /// The slice header, except for `first_mb` and `qp`.
    pub slice: SliceHeader,
    /// The parts of the slice header that the macroblock layer depends on.
    pub syntax: SliceSyntax,
    /// Whether list 0 ends in a synthesised picture, which `syntax` counts and `slice` does not.
    pub has_synthesis: bool,
}

/// Numbers the pictures, and models the decoder's DPB to find the list modifications (8.2.4.3) and the marking (8.2.5)
/// that give the wanted reference lists.
pub struct HeaderWriter {
    /// The reference pictures and the next `frame_num`: one entry for each MVC view, or one for all alternate frames.
    dpbs: Vec<(ViewReferences<PictureId>, u32)>,
    /// The frame number of the last IDR picture.
    sequence_start: u64,
    /// The number of coded video sequences started so far.
    sequences: u64,
    preambles: PreambleWriter,
}

impl HeaderWriter {
    /// Starts a stream.
    pub fn new(structure: &Structure) -> Self {
        let count = if structure.alternate_frames { 1 } else { structure.views.len() };
        Self {
            dpbs: vec![Default::default(); count],
            sequence_start: 0,
            sequences: 0,
            preambles: PreambleWriter::default(),
        }
    }

    /// Starts a look-ahead window, whose frames are given in coding order.
    pub fn start_window(&mut self, structure: &Structure, window: &[&GopFrame]) {
        self.preambles.start_window(structure, window, self.sequence_start);
    }

    /// The header of the next picture in coding order, which belongs to `gop_frame`.
    pub fn next(
        &mut self,
        sequence: &Sequence,
        timeline: &Timeline,
        gop_frame: &GopFrame,
        choices: &PictureChoices<'_>,
    ) -> PictureHeader {
        let PictureChoices { view, ref lists, has_synthesis, chroma_qp_offset, fullness, sei } = *choices;
        let (structure, (sps, pps)) = (&sequence.structure, sequence.sets.of_view(view));
        if gop_frame.idr && view == 0 {
            self.sequence_start = gop_frame.frame;
            self.sequences += 1;
        }
        let (mut frames, mut first) = (gop_frame.frame - self.sequence_start, 0);
        if structure.alternate_frames {
            frames = frames * structure.views.len() as u64 + structure.slot(view) as u64;
            first = structure.slot(0) as u64;
        }
        let context =
            PreambleContext { sequence_start: self.sequence_start, frames, chroma_qp_offset, fullness, timeline, sei };
        let preamble = self.preambles.next(sequence, gop_frame, view, &context);
        let (prefix, nal) = nal_headers(sequence, gop_frame, view, has_synthesis);
        let (dpb, frame_num) = &mut self.dpbs[if structure.alternate_frames { 0 } else { view }];
        *frame_num = if nal.is_idr() { 0 } else { *frame_num };
        let PocType::Lsb { log2_max_lsb } = sps.poc_type else { unreachable!("the encoder writes POC type 0") };
        let slice_type =
            [SliceType::I, SliceType::P, SliceType::B][lists.iter().filter(|list| !list.is_empty()).count()];
        let entries =
            |list: &Vec<(PictureId, Weights)>| list.iter().map(|&(_, weights)| reference_weights(weights)).collect();
        let denominator = |plane: usize| {
            if lists.iter().flatten().any(|(_, weights)| weights[plane].is_some()) { WEIGHT_PRECISION } else { 0 }
        };
        let mut slice = SliceHeader {
            slice_type,
            same_type_throughout: sequence.bluray.is_some(),
            pps_id: pps.id,
            frame_num: *frame_num,
            // Only a stream's first IDR picture has 0, so it differs from the last of any stream that it is appended
            // to.
            idr_pic_id: if self.sequences == 1 { 0 } else { 1 + (self.sequences % 2) as u16 },
            pic_order_cnt_lsb: (frames.wrapping_sub(first).wrapping_mul(2) % (1 << log2_max_lsb)) as u32,
            direct_spatial_mv_pred: true,
            num_ref_idx_active: lists.each_ref().map(|list| list.len() as u8),
            weights: (slice_type != SliceType::I).then(|| PredWeightTable {
                luma_log2_denom: denominator(0),
                chroma_log2_denom: denominator(1),
                lists: lists.each_ref().map(entries),
            }),
            deblocking: sequence.deblocking,
            ..SliceHeader::default()
        };

        let current = dpb.start_picture(sps, &nal, &slice);
        let declared = structure.views[view].inter_view_lists().map(|list| {
            let others = list.into_iter().filter(|_| !structure.alternate_frames);
            others.map(|view| Some(PictureId { frame: gop_frame.frame, view })).collect::<Vec<_>>()
        });
        let wanted = lists.each_ref().map(|list| list.iter().map(|&(id, _)| id).collect::<Vec<_>>());
        slice.modifications = dpb
            .modifications(&current, slice_type, [&declared[0], &declared[1]], [&wanted[0], &wanted[1]])
            .expect("the buffer holds every picture that is still needed");
        slice.marking = structure.marking_rules.marking(dpb, sps, &current, (gop_frame, view));
        if nal.nal_ref_idc != 0 {
            *frame_num = (*frame_num + 1) % sps.max_frame_num();
        }
        dpb.finish_picture(&current, &slice.marking, PictureId { frame: gop_frame.frame, view });
        let [first, second] = slice.num_ref_idx_active;
        let syntax = SliceSyntax { slice_type, references: [first + u8::from(has_synthesis), second] };
        PictureHeader {
            preamble,
            prefix,
            long_start_codes: !sequence.buffers.is_empty(),
            nal,
            slice,
            syntax,
            has_synthesis,
        }
    }
}

/// The header of the prefix NAL unit, if there is one, and the NAL unit header of the slices.
fn nal_headers(
    sequence: &Sequence,
    gop_frame: &GopFrame,
    view: usize,
    synthesis: bool,
) -> (Option<NalHeader>, NalHeader) {
    let structure = &sequence.structure;
    let nal_ref_idc =
        if structure.marking_rules.is_reference(gop_frame, view) { 3 - gop_frame.level.min(2) } else { 0 };
    let plain =
        NalHeader::new(nal_ref_idc, if gop_frame.idr && view == 0 { NalType::IDR_SLICE } else { NalType::SLICE });
    let mvc = Some(MvcHeader {
        non_idr: !gop_frame.idr,
        priority_id: if synthesis { synthesis::PRIORITY_WITH_SYNTHESIS } else { 0 },
        view_id: structure.views.id(view),
        temporal_id: 0,
        anchor_pic: gop_frame.idr,
        inter_view: structure.views[view].last_dependent > 0,
    });
    let extension = |nal_type: NalType| NalHeader { nal_ref_idc, nal_type, mvc };
    // JMVC needs prefix NAL units, although H.7.4.1.1 infers their fields. But tsMuxer misplaces them in stereo, and
    // mkvmerge starts a frame at each, even between the slices of one picture.
    let has_prefix = structure.views.len() > 2 && sequence.slice_length >= sequence.macroblocks.area();
    match (sequence.sets.subset.is_some(), sequence.geometry.synthesis.is_some(), view) {
        (false, ..) | (_, true, 0) => (None, plain),
        (_, false, 0) => (has_prefix.then(|| extension(NalType::PREFIX)), plain),
        (_, false, _) => (None, extension(NalType::SLICE_EXTENSION)),
        (_, true, _) => (None, extension(synthesis::SLICE_EXTENSION)),
    }
}

fn reference_weights([luma, cb, cr]: Weights) -> ReferenceWeights {
    let syntax = |weight: inter::Weight| Weight { weight: weight.scale, offset: weight.offset };
    ReferenceWeights { luma: luma.map(syntax), chroma: cb.zip(cr).map(|(cb, cr)| [syntax(cb), syntax(cr)]) }
}
