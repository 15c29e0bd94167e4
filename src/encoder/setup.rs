//! What follows from the settings and stays the same for a whole stream.

use super::EncodeError;
use super::parameter_sets::{ParameterSets, levels};
use super::preset::Effort;
use super::rate::Buffer;
use super::settings::{EncoderSettings, RateControl};
use super::structure::{Structure, Unit};
use crate::cpu::Cpu;
use crate::h264::rig_sei::RigSei;
use crate::picture::{Mv, Size, VideoFormat};

/// Checked settings, worked out.
pub struct Setup {
    /// What the views look like.
    pub video: VideoFormat,
    /// Their size in macroblocks.
    pub macroblocks: Size,
    /// The instruction set.
    pub cpu: Cpu,
    /// How hard to try.
    pub effort: Effort,
    /// Who predicts whom.
    pub structure: Structure,
    /// The parameter sets.
    pub sets: ParameterSets,
    /// What lets our decoder restore the views as they came.
    pub rig: RigSei,
    /// The decoder's buffer at the start, if the rate is limited.
    pub buffer: Option<Buffer>,
    /// The most instants in a sequence.
    pub keyint: usize,
    /// Macroblocks in a slice.
    pub slice_length: usize,
    /// Vectors lie from minus this to just below it.
    pub vector_limit: Mv,
    /// Whether packets carry reconstructions.
    pub reconstruct: bool,
}

impl Setup {
    /// Works out `settings`, which have been checked.
    pub fn new(settings: &EncoderSettings, cpu: Cpu) -> Result<Self, EncodeError> {
        let (effort, macroblocks) = (Effort::new(settings), settings.video.size.in_macroblocks());
        let structure = Structure::new(settings, &effort, |structure| levels(settings, structure).is_some());
        let Some((levels, structure)) =
            structure.and_then(|structure| Some((levels(settings, &structure)?, structure)))
        else {
            return Err(EncodeError::Settings(format!(
                "{} is larger than any level of H.264 allows: 139,264 macroblocks, as in 8192x4352",
                settings.video.size
            )));
        };
        let typical_qp = match settings.rate {
            RateControl::Qp(qp) => qp + 3,
            RateControl::Crf(crf) => crf as u8 + 4,
            RateControl::Bitrate(_) => 30,
        };
        let buffer = settings
            .limit
            .map(|limit| Buffer::new(limit, settings.video.frame_rate.per_second(), structure.alternate_frames));
        let sets = ParameterSets::new(settings, &structure, levels, buffer.as_ref(), typical_qp.min(51));
        let rig = RigSei {
            positions: structure.views.iter().map(|view| view.position as u16).collect(),
            alternate_frames: structure.alternate_frames,
            grid: None,
            true_size: Some(settings.video.size).filter(|size| size.width % 2 == 1 || size.height % 2 == 1),
        };
        let views = if structure.alternate_frames { 1 } else { structure.views.len() };
        let longest = sets.level.max_slice_mbs(macroblocks, views).min(sets.base_level.max_slice_mbs(macroblocks, 1));
        let slices = macroblocks.area().div_ceil(longest);
        // Whole rows if they fit, since a slice that starts within a row has fewer neighbours to predict from.
        let whole_rows = macroblocks.height.div_ceil(slices) * macroblocks.width;
        let quarters = |samples: i32| (4 * samples.min(2048)) as i16;
        Ok(Self {
            video: settings.video,
            macroblocks,
            cpu,
            effort,
            keyint: settings.keyint,
            slice_length: if whole_rows <= longest { whole_rows } else { macroblocks.area().div_ceil(slices) },
            vector_limit: Mv::new(quarters(sets.base_level.max_hmv_r()), quarters(sets.base_level.max_vmv_r)),
            structure,
            sets,
            rig,
            buffer,
            reconstruct: settings.reconstruct,
        })
    }

    /// No fewer bits than all that `view` of `unit` has beside its macroblocks.
    pub fn header_bits(&self, unit: &Unit, view: usize) -> usize {
        const SLICE: usize = 32;
        let mut preamble = Vec::new();
        if unit.idr && view == 0 {
            self.sets.write(-12, &mut preamble);
            self.rig.write().write_nal(&mut preamble);
        }
        let timed = self.buffer.is_some() && (view == 0 || self.structure.alternate_frames);
        let timing = usize::from(timed) * (1 + usize::from(unit.idr)) * (36 + 2 * self.structure.views.len());
        let packing = if self.structure.alternate_frames { 14 } else { 0 };
        8 * (preamble.len() + timing + packing + SLICE * self.macroblocks.area().div_ceil(self.slice_length))
    }
}
