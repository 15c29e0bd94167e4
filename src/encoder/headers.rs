//! Everything above the macroblock layer: parameter sets, SEI, and each picture's NAL and slice header.

use super::plan::Plan;
use super::settings::{EncoderSettings, Entropy};
use super::structure::{PictureId, Structure, Unit};
use super::weights::{WEIGHT_PRECISION, Weights};
use super::{Setup, decide};
use crate::h264::inter;
use crate::h264::level::{Demand, Level};
use crate::h264::references::ViewReferences;
use crate::h264::rig_sei::RigSei;
use crate::h264::syntax::{
    BitWriter, BitstreamRestriction, Deblocking, FramePacking, LevelValue, Marking, MvcHeader, NalHeader, NalType,
    OperationPoint, PocType, Pps, PredWeightTable, ReferenceWeights, SliceHeader, SliceType, Sps, SubsetSps,
    ViewDependency, Weight, profile,
};
use crate::picture::{FrameRate, Size};

/// The parameter sets. The base view uses ids 0, and all other views of MVC share ids 1, as tsMuxer expects.
pub struct ParameterSets {
    /// The level of the whole stream.
    pub level: Level,
    /// The level of the base view alone.
    pub base_level: Level,
    sps: Sps,
    subset: Option<SubsetSps>,
    pps: [Pps; 2],
}

/// The lowest levels for the base view and for the whole stream.
pub fn levels(settings: &EncoderSettings, structure: &Structure) -> Option<[Level; 2]> {
    let (need, views) = (structure.need(), structure.views.len());
    let base = Demand {
        size_in_mbs: settings.video.size.in_macroblocks(),
        frame_rate: settings.video.frame_rate.per_second()
            * if structure.alternate_frames { views as f64 } else { 1.0 },
        views: 1,
        reference_frames: need.references,
        dpb_frames: need.references,
        bit_rate: 0,
        cpb_size: 0,
    };
    // Beyond each view's own references, a decoder holds the pictures that only other views predict from.
    let across =
        (0..views).map(|view| structure.views[..view].iter().filter(|other| other.last_user >= view).count()).max();
    let all =
        Demand { views, dpb_frames: structure.temporal_views * need.references + across.unwrap_or(0) + 1, ..base };
    // No level has the speed for some videos. The highest is then the most honest.
    let level = |demand: &Demand| {
        Level::lowest(demand)
            .or_else(|| Level::HIGHEST.meets(&Demand { frame_rate: 0.0, ..*demand }).then_some(Level::HIGHEST))
    };
    Some([level(&base)?, level(if structure.alternate_frames || views == 1 { &base } else { &all })?])
}

impl ParameterSets {
    /// The sets for `structure` at the `levels` that it needs.
    pub fn new(
        settings: &EncoderSettings,
        structure: &Structure,
        [base_level, level]: [Level; 2],
        init_qp: u8,
    ) -> Self {
        let (need, views) = (structure.need(), structure.views.len());
        let frames_an_instant = if structure.alternate_frames { views } else { 1 };
        let mut video = settings.video;
        let rate = video.frame_rate.numerator().checked_mul(frames_an_instant as u32);
        video.frame_rate =
            rate.and_then(|rate| FrameRate::new(rate, video.frame_rate.denominator())).unwrap_or(video.frame_rate);
        // Counters must tell apart all pictures from the oldest reference to the newest, twice over for POC.
        let span = (structure.key_references + 2) * structure.gop * frames_an_instant + need.references;
        let bits = span.next_power_of_two().ilog2() as u8;
        let mut sps = Sps {
            level_idc: base_level.idc,
            log2_max_frame_num: bits.clamp(4, 16),
            poc_type: PocType::Lsb { log2_max_lsb: (bits + 2).clamp(4, 16) },
            max_num_ref_frames: need.references as u8,
            ..Sps::for_format(&video)
        };
        let restrict = |sps: &mut Sps, reordered: usize, frames: usize| {
            sps.vui.get_or_insert_default().restriction = Some(BitstreamRestriction {
                max_num_reorder_frames: reordered.min(frames) as u32,
                max_dec_frame_buffering: frames as u32,
                ..Default::default()
            });
        };
        let frames = (need.references + 1).min(base_level.max_dpb_frames(sps.size_in_mbs, 1));
        restrict(&mut sps, need.reordered, frames);

        let subset = (views > 1 && !structure.alternate_frames).then(|| {
            let profile_idc = if views == 2 { profile::STEREO_HIGH } else { profile::MULTIVIEW_HIGH };
            let mut sps = Sps { profile_idc, level_idc: level.idc, id: 1, ..sps.clone() };
            let limit = level.max_dpb_frames(sps.size_in_mbs, views);
            // JM takes this figure to be one view's, and stops if it is above half the limit.
            restrict(&mut sps, need.reordered, if views == 2 { limit / 2 } else { limit });
            let ids = |views: &[usize]| views.iter().map(|&view| structure.views.id(view)).collect::<Vec<_>>();
            let dependency = |view: usize| {
                let references = structure.views[view].inter_view_lists().map(|list| ids(&list));
                ViewDependency {
                    view_id: structure.views.id(view),
                    anchor_refs: references.clone(),
                    non_anchor_refs: references,
                }
            };
            let all = OperationPoint {
                temporal_id: 0,
                target_views: ids(&Vec::from_iter(0..views)),
                num_views: views as u16,
            };
            let levels = vec![LevelValue { level_idc: level.idc, operation_points: vec![all] }];
            SubsetSps { sps, views: (0..views).map(dependency).collect(), levels }
        });
        let pps = [0, 1].map(|id| Pps {
            id,
            sps_id: id,
            cabac: settings.entropy == Entropy::Cabac,
            num_ref_idx_default_active: [1 + id; 2],
            weighted_pred: true,
            weighted_bipred_idc: 1,
            pic_init_qp: init_qp as i8,
            chroma_qp_index_offset: [decide::chroma_qp_offset(); 2],
            deblocking_filter_control_present: tune!("alpha", 0.0) != 0.0 || tune!("beta", 0.0) != 0.0,
            transform_8x8_mode: true,
            ..Pps::default()
        });
        Self { level, base_level, sps, subset, pps }
    }

    /// The sets that the view coded `view`th uses.
    pub fn of_view(&self, view: usize) -> (&Sps, &Pps) {
        match &self.subset {
            Some(subset) if view > 0 => (&subset.sps, &self.pps[1]),
            _ => (&self.sps, &self.pps[0]),
        }
    }

    fn write(&self, stream: &mut Vec<u8>) {
        let mut write = |nal_type: NalType, body: &dyn Fn(&mut BitWriter)| {
            let mut writer = BitWriter::default();
            body(&mut writer);
            NalHeader::new(3, nal_type).write(&writer.finish(), stream);
        };
        write(NalType::SPS, &|writer| self.sps.write(writer));
        self.subset.iter().for_each(|subset| write(NalType::SUBSET_SPS, &|writer| subset.write(writer)));
        self.pps
            .iter()
            .take(1 + self.subset.iter().len())
            .for_each(|pps| write(NalType::PPS, &|writer| pps.write(writer)));
    }
}

/// What a picture's slices have in common.
pub struct PictureHeader {
    /// Parameter sets and SEI that go before the first slice.
    pub preamble: Vec<u8>,
    /// The prefix NAL unit that goes before each slice of MVC's base view.
    pub prefix: Option<NalHeader>,
    /// The header of each slice's NAL unit.
    pub nal: NalHeader,
    /// The slice header but for `first_mb` and `qp`.
    pub slice: SliceHeader,
}

/// Numbers the pictures, and keeps a decoder's books to learn which commands give the wanted lists.
pub struct HeaderWriter {
    /// A buffer of references and the next `frame_num`: for each view of MVC, or one for all alternate frames.
    buffers: Vec<(ViewReferences<PictureId>, u32)>,
    sequence_start: u64,
    sequences: u64,
}

impl HeaderWriter {
    /// Starts a stream.
    pub fn new(structure: &Structure) -> Self {
        let count = if structure.alternate_frames { 1 } else { structure.views.len() };
        Self { buffers: vec![Default::default(); count], sequence_start: 0, sequences: 0 }
    }

    /// The header of `view` in `unit`, which predicts from `links` as `plan` has it. Call it in coding order.
    pub fn next(&mut self, setup: &Setup, unit: &Unit, view: usize, links: &[PictureId], plan: &Plan) -> PictureHeader {
        let (structure, (sps, pps)) = (&setup.structure, setup.sets.of_view(view));
        if unit.idr && view == 0 {
            (self.sequence_start, self.sequences) = (unit.instant, self.sequences + 1);
        }
        let (prefix, nal) = nal_headers(setup, unit, view);
        let (buffer, frame_num) = &mut self.buffers[if structure.alternate_frames { 0 } else { view }];
        *frame_num = if nal.is_idr() { 0 } else { *frame_num };
        let mut frames = unit.instant - self.sequence_start;
        if structure.alternate_frames {
            frames = frames * structure.views.len() as u64 + structure.views[view].position as u64;
        }
        let PocType::Lsb { log2_max_lsb } = sps.poc_type else { unreachable!("the encoder writes POC type 0") };
        let slice_type =
            [SliceType::I, SliceType::P, SliceType::B][plan.lists.iter().filter(|list| !list.is_empty()).count()];
        let entries = |list: &Vec<usize>| list.iter().map(|&link| reference_weights(plan.weights[link])).collect();
        let denominator = |plane: usize| {
            if plan.weights.iter().any(|weights| weights[plane].is_some()) { WEIGHT_PRECISION } else { 0 }
        };
        let mut slice = SliceHeader {
            slice_type,
            pps_id: pps.id,
            frame_num: *frame_num,
            idr_pic_id: (self.sequences % 2) as u16,
            pic_order_cnt_lsb: (2 * frames % (1 << log2_max_lsb)) as u32,
            direct_spatial_mv_pred: true,
            num_ref_idx_active: plan.lists.each_ref().map(|list| list.len() as u8),
            weights: (slice_type != SliceType::I).then(|| PredWeightTable {
                luma_log2_denom: denominator(0),
                chroma_log2_denom: denominator(1),
                lists: plan.lists.each_ref().map(entries),
            }),
            cabac_init_idc: if slice_type == SliceType::B { tune!("idcb", 0.0) } else { tune!("idcp", 0.0) } as u8,
            deblocking: Deblocking {
                disable_idc: 0,
                alpha_c0_offset_div2: tune!("alpha", 0.0) as i8,
                beta_offset_div2: tune!("beta", 0.0) as i8,
            },
            ..SliceHeader::default()
        };

        let current = buffer.start_picture(sps, &nal, &slice);
        let declared = structure.views[view].inter_view_lists().map(|list| {
            let others = list.into_iter().filter(|_| !structure.alternate_frames);
            others.map(|view| Some(PictureId { instant: unit.instant, view })).collect::<Vec<_>>()
        });
        let wanted = plan.lists.each_ref().map(|list| list.iter().map(|&link| links[link]).collect::<Vec<_>>());
        slice.modifications = buffer
            .modifications(&current, slice_type, [&declared[0], &declared[1]], [&wanted[0], &wanted[1]])
            .expect("the buffer holds every picture that is still needed");
        if nal.nal_ref_idc != 0 {
            // The sliding window costs no bits, so commands are sent only when it would drop the wrong picture.
            let needed = |picture: &PictureId| structure.is_needed_after(*picture, unit, view);
            let full = buffer.pictures().count() >= sps.max_num_ref_frames.into();
            if full && buffer.pictures().next().is_some_and(needed) {
                slice.marking = Marking {
                    operations: Some(buffer.forgetting(&current, |picture| !needed(picture))),
                    ..Marking::default()
                };
            }
            *frame_num = (*frame_num + 1) % sps.max_frame_num();
        }
        buffer.finish_picture(&current, &slice.marking, PictureId { instant: unit.instant, view });
        PictureHeader { preamble: preamble(setup, unit, view), prefix, nal, slice }
    }
}

/// The prefix NAL unit, if there is one, and the slices' own header.
fn nal_headers(setup: &Setup, unit: &Unit, view: usize) -> (Option<NalHeader>, NalHeader) {
    let structure = &setup.structure;
    let nal_ref_idc = if structure.is_reference(unit, view) { 3 - unit.level.min(2) } else { 0 };
    let plain = NalHeader::new(nal_ref_idc, if unit.idr && view == 0 { NalType::IDR_SLICE } else { NalType::SLICE });
    let mvc = Some(MvcHeader {
        non_idr: !unit.idr,
        priority_id: 0,
        view_id: structure.views.id(view),
        temporal_id: 0,
        anchor_pic: unit.idr,
        inter_view: structure.views[view].last_user > 0,
    });
    match (&setup.sets.subset, view) {
        (None, _) => (None, plain),
        (Some(_), 0) => (Some(NalHeader { nal_ref_idc, nal_type: NalType::PREFIX, mvc }), plain),
        (Some(_), _) => (None, NalHeader { nal_ref_idc, nal_type: NalType::SLICE_EXTENSION, mvc }),
    }
}

fn preamble(setup: &Setup, unit: &Unit, view: usize) -> Vec<u8> {
    let (structure, size, mut stream) = (&setup.structure, setup.video.size, Vec::new());
    if unit.idr && view == 0 {
        setup.sets.write(&mut stream);
        let rig = RigSei {
            positions: structure.views.iter().map(|view| view.position as u16).collect(),
            alternate_frames: structure.alternate_frames,
            grid: None,
            true_size: Some(size).filter(|&Size { width, height }| width % 2 == 1 || height % 2 == 1),
        };
        rig.write().write_nal(&mut stream);
    }
    if structure.alternate_frames && structure.views.len() == 2 {
        let packing = FramePacking {
            arrangement_type: FramePacking::ALTERNATE_FRAMES,
            content_interpretation_type: 1,
            current_frame_is_frame0: view == 0,
            self_contained: [true, structure.views[1].references.is_empty()],
            repetition_period: 0,
        };
        packing.write().write_nal(&mut stream);
    }
    stream
}

fn reference_weights([luma, cb, cr]: Weights) -> ReferenceWeights {
    let syntax = |weight: inter::Weight| Weight { weight: weight.scale, offset: weight.offset };
    ReferenceWeights { luma: luma.map(syntax), chroma: cb.zip(cr).map(|(cb, cr)| [syntax(cb), syntax(cr)]) }
}
