//! What follows from the settings and stays the same for a whole stream.

use std::sync::atomic::AtomicBool;

use super::levels::{self, Levels};
use super::parameter_sets::ParameterSets;
use super::preamble::PreambleWriter;
use super::preset::Effort;
use super::rate::Buffer;
use super::settings::{EncoderSettings, Method};
use super::structure::{Structure, Unit};
use super::{EncodeError, bluray};
use crate::cpu::Cpu;
use crate::geometry::Calibration;
use crate::h264::level::Level;
use crate::h264::rig_geometry::RigGeometry;
use crate::h264::rig_sei::RigSei;
use crate::h264::synthesis;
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
    /// What the stream signals.
    pub levels: Levels,
    /// The offset of subtitles, if the stream is for a Blu-ray disc.
    pub bluray: Option<i8>,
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
    /// The decoder's buffers at the start, if the rate is limited: that of all views, and on a disc the base view's.
    pub buffers: Vec<Buffer>,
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
        let settings = &settings.constrained()?;
        let (effort, macroblocks) = (Effort::new(settings), settings.video.size.in_macroblocks());
        if !Level::HIGHEST.holds(macroblocks) {
            return Err(EncodeError::Settings(format!(
                "{} is larger than any level of H.264 allows: 139,264 macroblocks, as in 8192x4352",
                settings.video.size
            )));
        }
        let (structure, levels) = levels::choose(settings, &effort)?;
        let buffer = |limit, views| Buffer::new(limit, views, settings.video.frame_rate, structure.alternate_frames);
        let mut buffers = Vec::from_iter(settings.limit.map(|limit| buffer(limit, settings.views)));
        buffers.extend(settings.limit.filter(|_| settings.bluray).map(|limit| buffer(bluray::base_limit(limit), 1)));
        let sets = ParameterSets::new(settings, &structure, levels, &buffers);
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
        let longest = levels.whole.max_slice_mbs(macroblocks, views);
        let slices = macroblocks.area().div_ceil(longest).max(if settings.bluray { bluray::SLICES } else { 1 });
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
            vector_limit: Mv::new(quarters(levels.base.max_hmv_r()), quarters(levels.base.max_vmv_r)),
            structure,
            levels,
            bluray: settings.bluray.then_some(settings.subtitle_offset),
            sets,
            rig,
            geometry,
            is_depth: false,
            doubts_calibration: AtomicBool::new(false),
            buffers,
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
        /// The bytes of a slice's start code, NAL header and slice header.
        const SLICE: usize = 32;
        8 * (PreambleWriter::longest(self, unit, view) + SLICE * self.macroblocks.area().div_ceil(self.slice_length))
    }
}
