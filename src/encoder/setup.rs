//! What follows from the settings and stays the same for a whole stream.

use std::sync::atomic::AtomicBool;

use super::EncodeError;
use super::headers::blank_outline;
use super::parameter_sets::{ParameterSets, levels};
use super::preset::Effort;
use super::rate::Buffer;
use super::settings::{EncoderSettings, Method, RateControl};
use super::structure::{Structure, Unit};
use crate::cpu::Cpu;
use crate::geometry::Calibration;
use crate::h264::level::Level;
use crate::h264::rig_geometry::RigGeometry;
use crate::h264::rig_sei::RigSei;
use crate::h264::synthesis;
use crate::picture::{FrameRate, Mv, Size, VideoFormat};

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
    /// The cameras as that message carries them.
    pub geometry: RigGeometry,
    /// Whether the pictures are depth maps, which are too flat to tell whether cameras fit them.
    pub is_depth: bool,
    /// Whether the user has been warned that they do not fit the pictures.
    pub doubts_calibration: AtomicBool,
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
    /// Whether they carry maps of the macroblocks.
    pub block_maps: bool,
}

impl Setup {
    /// Works out `settings`, which have been checked.
    pub fn new(settings: &EncoderSettings, cpu: Cpu) -> Result<Self, EncodeError> {
        let (effort, macroblocks) = (Effort::new(settings), settings.video.size.in_macroblocks());
        if !Level::HIGHEST.holds(macroblocks) {
            return Err(EncodeError::Settings(format!(
                "{} is larger than any level of H.264 allows: 139,264 macroblocks, as in 8192x4352",
                settings.video.size
            )));
        }
        // Fewer references cannot make up for a frame rate that no level has, so only room counts here.
        let mut slowed = settings.clone();
        slowed.video.frame_rate = FrameRate::new(1, 1000).unwrap_or_default();
        let structure = Structure::new(settings, &effort, |structure| !levels(&slowed, structure).contains(&None));
        let levels = levels(settings, &structure);
        if levels.contains(&None) {
            tracing::warn!("no level of H.264 covers so many views or frames a second; the stream claims the highest");
        }
        let levels = levels.map(|level| level.unwrap_or(Level::HIGHEST));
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
            grid: settings.grid.map(|(columns, rows)| (columns as u16, rows as u16)),
            true_size: Some(settings.video.size).filter(|size| size.width % 2 == 1 || size.height % 2 == 1),
        };
        let as_coded = settings
            .calibrations
            .iter()
            .map(|calibration| calibration.as_ref().map(Calibration::quantised).transpose());
        let geometry = RigGeometry {
            calibrations: as_coded
                .collect::<Result<_, _>>()
                .map_err(|error| EncodeError::Settings(error.to_string()))?,
            depth_views: settings
                .depth_qp
                .iter()
                .flat_map(|_| settings.views_with_depth())
                .map(|view| view as u16)
                .collect(),
            synthesis: effort.uses(Method::Vsp).then_some(synthesis::VERSION),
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
            geometry,
            is_depth: false,
            doubts_calibration: AtomicBool::new(false),
            buffer,
            reconstruct: settings.reconstruct,
            block_maps: settings.block_maps,
        })
    }

    /// The true sizes of Y, Cb and Cr.
    pub fn plane_sizes(&self) -> [Size; 3] {
        [self.video.size, self.video.size.chroma(), self.video.size.chroma()]
    }

    /// The calibration of the view that is coded `view`th.
    pub fn calibration(&self, view: usize) -> Option<Calibration> {
        self.geometry.calibration(self.structure.views[view].position)
    }

    /// No fewer bits than all that `view` of `unit` has beside its macroblocks.
    pub fn header_bits(&self, unit: &Unit, view: usize) -> usize {
        const SLICE: usize = 32;
        let mut preamble = Vec::new();
        if unit.idr && view == 0 {
            self.sets.write(-12, false, &mut preamble);
            self.rig.write_with(&self.geometry).write_nal(&mut preamble);
        }
        if unit.level == 0 && view == 0 {
            blank_outline(&self.structure, 0).write().write_nal(&mut preamble);
        }
        let timed = self.buffer.is_some() && (view == 0 || self.structure.alternate_frames);
        let timing = usize::from(timed) * (1 + usize::from(unit.idr)) * (36 + 2 * self.structure.views.len());
        let packing = if self.structure.alternate_frames { 14 } else { 0 };
        8 * (preamble.len() + timing + packing + SLICE * self.macroblocks.area().div_ceil(self.slice_length))
    }
}
