//! Builds the SPS, the subset SPS and the PPS (7.3.2.1, H.7.3.2.1.4, 7.3.2.2).

use super::hrd::CpbParameters;
use super::levels::Levels;
use super::prediction::{DpbModel, DpbRequirement, Structure};
use super::views::ViewOrder;
use crate::encoder::config::{EncoderSettings, Entropy, Method};
use crate::formats::synthesis;
use crate::h264::level::Level;
use crate::h264::syntax::{
    BitWriter, BitstreamRestriction, Deblocking, LevelValue, NalHeader, NalType, OperationPoint, OperationPointVui,
    PocType, Pps, Sps, SubsetSps, ViewDependency, ViewId, Vui, profile,
};
use crate::picture::FrameRate;

/// `constraint_set4_flag`, which in the High profile signals that there are no field pictures.
const PROGRESSIVE: u8 = 0x08;

/// The parameter sets. The base view uses ids 0, and all other views of MVC share ids 1, as tsMuxer expects.
#[derive(Clone)]
pub struct ParameterSets {
    sps: Sps,
    /// The subset SPS, present if the stream is MVC.
    pub subset: Option<SubsetSps>,
    subset_type: NalType,
    pps: [Pps; 2],
    /// The reorder delay: the number of frames by which output lags behind decoding.
    pub output_delay: usize,
}

impl ParameterSets {
    /// Builds the parameter sets for `structure` at `levels`. The first of `buffers` is the VBV buffer of the whole
    /// stream, and the last is the base view's.
    pub fn new(
        settings: &EncoderSettings,
        structure: &Structure,
        levels: Levels,
        buffers: &[CpbParameters],
        deblocking: Deblocking,
    ) -> Self {
        let model = if buffers.is_empty() { DpbModel::OutputOrder } else { DpbModel::OutputTiming };
        let need = structure.dpb_requirement(model);
        let views = structure.views.len();
        let pictures_per_frame = if structure.alternate_frames { views } else { 1 };
        let mut video = settings.video;
        let rate = video.frame_rate.numerator().checked_mul(pictures_per_frame as u32);
        video.frame_rate =
            rate.and_then(|rate| FrameRate::new(rate, video.frame_rate.denominator())).unwrap_or(video.frame_rate);
        // `frame_num` must distinguish all pictures from the oldest reference to the newest, and POC twice that span.
        let span = (structure.marking_rules.mini_gop.anchor_references + 2) * structure.gop * pictures_per_frame
            + need.references;
        let bits = span.next_power_of_two().ilog2() as u8;
        let plain = Sps {
            level_idc: levels.base.idc,
            log2_max_frame_num: bits.clamp(4, 16),
            poc_type: PocType::Lsb { log2_max_lsb: (bits + 2).clamp(4, 16) },
            max_num_ref_frames: need.references as u8,
            ..Sps::for_format(&video)
        };
        let timed = |buffer: Option<&CpbParameters>| Vui {
            nal_hrd: buffer.map(CpbParameters::hrd),
            vcl_hrd: buffer.filter(|_| settings.bluray).map(CpbParameters::hrd),
            pic_struct_present: settings.bluray,
            ..Vui::for_format(&video)
        };
        let subset = (views > 1 && !structure.alternate_frames).then(|| {
            let vui = buffers.first().map(|buffer| timed(Some(buffer)));
            let mut subset = subset_sps(&plain, &structure.views, levels.all_views, need, vui);
            // H.7.4.2.1.1 reserves timing here. But tsMuxer, lacking it, runs the second view's file at 25 frames a
            // second.
            subset.sps.vui.iter_mut().for_each(|vui| _ = vui.timing.take_if(|_| !settings.separate_dependent));
            subset
        });
        let sps = Sps {
            // Multiview High requires this flag of its base view (H.10.1.1).
            constraint_flags: if subset.is_some() && views > 2 { PROGRESSIVE } else { 0 },
            vui: Some(Vui {
                restriction: Some(restriction(need.reordered, need.base_frames)),
                ..timed(buffers.last())
            }),
            ..plain
        };
        let pps = [0, 1].map(|id| Pps {
            id,
            sps_id: id,
            cabac: settings.entropy == Entropy::Cabac,
            num_ref_idx_default_active: [1 + id; 2],
            weighted_pred: true,
            weighted_bipred_idc: 1,
            pic_init_qp: settings.typical_qp() as i8,
            deblocking_filter_control_present: deblocking != Deblocking::default(),
            transform_8x8_mode: true,
            ..Pps::default()
        });
        let subset_type =
            if settings.enable.contains(&Method::Vsp) { synthesis::SUBSET_SPS } else { NalType::SUBSET_SPS };
        Self { sps, subset, subset_type, pps, output_delay: need.reordered }
    }

    /// Returns these parameter sets with `fixed_frame_rate_flag` cleared. Their length does not change.
    pub fn with_variable_rate(&self) -> Self {
        let mut sets = self.clone();
        let of_subset = sets
            .subset
            .iter_mut()
            .flat_map(|subset| subset.sps.vui.iter_mut().chain(subset.vuis.iter_mut().map(|point| &mut point.vui)));
        for timing in sets.sps.vui.iter_mut().chain(of_subset).flat_map(|vui| &mut vui.timing) {
            timing.fixed_frame_rate = false;
        }
        sets
    }

    /// The number of SPS and PPS pairs: one for the base view, and in MVC one more for all other views.
    pub fn layers(&self) -> usize {
        1 + self.subset.iter().len()
    }

    /// The SPS and PPS of the view with coding-order index `view`.
    pub fn of_view(&self, view: usize) -> (&Sps, &Pps) {
        match &self.subset {
            Some(subset) if view > 0 => (&subset.sps, &self.pps[1]),
            _ => (&self.sps, &self.pps[0]),
        }
    }

    /// Appends the SPS and PPS of `layer` to `stream`, for a coded video sequence with `chroma_qp_offset`.
    pub fn write(&self, layer: usize, chroma_qp_offset: i8, stream: &mut Vec<u8>) {
        let mut write = |nal_type: NalType, body: &dyn Fn(&mut BitWriter)| {
            let mut writer = BitWriter::default();
            body(&mut writer);
            NalHeader::new(3, nal_type).write(&writer.finish(), stream);
        };
        match self.subset.as_ref().filter(|_| layer > 0) {
            Some(subset) => write(self.subset_type, &|writer| subset.write(writer)),
            None => write(NalType::SPS, &|writer| self.sps.write(writer)),
        }
        let pps = Pps { chroma_qp_index_offset: [chroma_qp_offset; 2], ..self.pps[layer].clone() };
        write(NalType::PPS, &|writer| pps.write(writer));
    }
}

fn restriction(reordered: usize, frames: usize) -> BitstreamRestriction {
    BitstreamRestriction {
        max_num_reorder_frames: reordered as u32,
        max_dec_frame_buffering: frames as u32,
        ..BitstreamRestriction::default()
    }
}

/// The subset SPS that accompanies the base view's SPS `plain`. `timed` holds the HRD parameters of all views together.
fn subset_sps(plain: &Sps, order: &ViewOrder, level: Level, need: DpbRequirement, timed: Option<Vui>) -> SubsetSps {
    let views = order.len();
    // These counts are for all views together (C.2), and edge264 shows frames out of order if they are one view's.
    let limit = level.max_dpb_frames(plain.size_in_mbs, views);
    let frames = need.all_frames.min(limit);
    // JM reads the counts as one view's, and stops above half the limit. If omitted, they are inferred to be the limit.
    let stated = (views > 2 || frames <= limit / 2).then(|| restriction((views * need.reordered).min(frames), frames));
    let vui = plain.vui.clone().map(|vui| Vui { restriction: stated, ..vui });
    let profile_idc = if views == 2 { profile::STEREO_HIGH } else { profile::MULTIVIEW_HIGH };
    let sps = Sps { profile_idc, level_idc: level.idc, id: 1, vui, ..plain.clone() };

    let ids = |views: &[usize]| views.iter().map(|&view| order.id(view)).collect::<Vec<_>>();
    let dependency = |view: usize| {
        let references = order[view].inter_view_lists().map(|list| ids(&list));
        ViewDependency { view_id: order.id(view), anchor_refs: references.clone(), non_anchor_refs: references }
    };
    // A level must also be signalled for each view alone (H.7.4.2.1.4).
    let every_view = ids(&Vec::from_iter(0..views));
    let point = |target_views, count: usize| OperationPoint { temporal_id: 0, target_views, num_views: count as u16 };
    let alone = (0..views).map(|view| point(ids(&[view]), order.views_to_decode(view)));
    let points = Vec::from_iter(alone.chain([point(every_view.clone(), views)]));
    let with_level = |points: &[_]| LevelValue { level_idc: level.idc, operation_points: points.to_vec() };
    SubsetSps {
        sps,
        views: (0..views).map(dependency).collect(),
        levels: points.chunks(ViewId::COUNT).map(with_level).collect(),
        vuis: Vec::from_iter(timed.map(|vui| OperationPointVui { temporal_id: 0, target_views: every_view, vui })),
    }
}
