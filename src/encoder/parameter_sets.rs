//! Profile, level and the parameter sets.

use super::rate::Buffer;
use super::settings::{EncoderSettings, Entropy, RateControl};
use super::structure::Structure;
use crate::h264::level::{Demand, Level};
use crate::h264::syntax::{
    BitWriter, BitstreamRestriction, LevelValue, NalHeader, NalType, OperationPoint, OperationPointVui, PocType, Pps,
    Sps, SubsetSps, ViewDependency, profile,
};
use crate::h264::synthesis;
use crate::picture::FrameRate;

/// The parameter sets. The base view uses ids 0, and all other views of MVC share ids 1, as tsMuxer expects.
pub struct ParameterSets {
    /// The level of the whole stream.
    pub level: Level,
    /// The level of the base view alone.
    pub base_level: Level,
    sps: Sps,
    /// Present if the stream is MVC.
    pub subset: Option<SubsetSps>,
    pps: [Pps; 2],
}

/// The lowest levels for the base view and for the whole stream, where there are any.
pub fn levels(settings: &EncoderSettings, structure: &Structure) -> [Option<Level>; 2] {
    let (need, views) = (structure.need(), structure.views.len());
    let bit_rate = match (settings.limit, settings.rate) {
        (Some(limit), _) => limit.kilobits_per_second,
        (None, RateControl::Bitrate(average)) => average,
        _ => 0,
    };
    let base = Demand {
        size_in_mbs: settings.video.size.in_macroblocks(),
        frame_rate: settings.video.frame_rate.per_second()
            * if structure.alternate_frames { views as f64 } else { 1.0 },
        views: 1,
        reference_frames: need.references,
        dpb_frames: need.references,
        bit_rate: 1000 * u64::from(bit_rate),
        cpb_size: 1000 * u64::from(settings.limit.map_or(0, |limit| limit.buffer_kilobits)),
    };
    // Beyond each view's own references, a decoder holds the pictures that only other views predict from.
    let across =
        (0..views).map(|view| structure.views[..view].iter().filter(|other| other.last_user >= view).count()).max();
    let all =
        Demand { views, dpb_frames: structure.temporal_views * need.references + across.unwrap_or(0) + 1, ..base };
    [Level::lowest(&base), Level::lowest(if structure.alternate_frames || views == 1 { &base } else { &all })]
}

impl ParameterSets {
    /// The sets for `structure` at the `levels` that it needs.
    pub fn new(
        settings: &EncoderSettings,
        structure: &Structure,
        [base_level, level]: [Level; 2],
        buffer: Option<&Buffer>,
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
        sps.vui.get_or_insert_default().nal_hrd = buffer.map(Buffer::hrd);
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
            let timed = sps.vui.clone().filter(|vui| vui.nal_hrd.is_some());
            let target_views = ids(&Vec::from_iter(0..views));
            let vuis = Vec::from_iter(timed.map(|vui| OperationPointVui { temporal_id: 0, target_views, vui }));
            SubsetSps { sps, views: (0..views).map(dependency).collect(), levels, vuis }
        });
        let pps = [0, 1].map(|id| Pps {
            id,
            sps_id: id,
            cabac: settings.entropy == Entropy::Cabac,
            num_ref_idx_default_active: [1 + id; 2],
            weighted_pred: true,
            weighted_bipred_idc: 1,
            pic_init_qp: init_qp as i8,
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

    /// Appends them all, for a sequence with `chroma_qp_offset` that may use the `synthesis` extension.
    pub fn write(&self, chroma_qp_offset: i8, synthesis: bool, stream: &mut Vec<u8>) {
        let mut write = |nal_type: NalType, body: &dyn Fn(&mut BitWriter)| {
            let mut writer = BitWriter::default();
            body(&mut writer);
            NalHeader::new(3, nal_type).write(&writer.finish(), stream);
        };
        write(NalType::SPS, &|writer| self.sps.write(writer));
        self.subset.iter().for_each(|subset| {
            write(if synthesis { synthesis::SUBSET_SPS } else { NalType::SUBSET_SPS }, &|writer| subset.write(writer))
        });
        for pps in &self.pps[..=self.subset.iter().len()] {
            write(NalType::PPS, &|writer| {
                Pps { chroma_qp_index_offset: [chroma_qp_offset; 2], ..pps.clone() }.write(writer)
            });
        }
    }
}
