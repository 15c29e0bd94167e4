//! The parameters that are constant over a whole stream, as its parameter sets and polyview's SEI messages signal them.

use super::hrd::CpbParameters;
use super::levels;
use super::levels::Levels;
use super::parameter_sets::ParameterSets;
use super::prediction::Structure;
use crate::encoder::config::{Effort, EncodeError, EncoderSettings, Method, bluray};
use crate::formats::rig_geometry::RigGeometry;
use crate::formats::rig_sei::RigSei;
use crate::formats::synthesis;
use crate::geometry::Calibration;
use crate::h264::syntax::{Deblocking, FramePacking, PackingLayout};
use crate::picture::{Axis, Mv, Size, VideoFormat};

/// The parameters that every coded video sequence of a stream has in common.
pub struct Sequence {
    /// The size, frame rate and colour description of the coded pictures.
    pub video: VideoFormat,
    /// The picture size, in macroblocks.
    pub macroblocks: Size,
    /// The prediction structure.
    pub structure: Structure,
    /// The signalled levels.
    pub levels: Levels,
    /// The subtitle offset in pixels, present if the stream is for a Blu-ray disc.
    pub bluray: Option<i8>,
    /// The parameter sets.
    pub sets: ParameterSets,
    /// The rig SEI message, from which polyview's decoder restores the order and sizes of the input views.
    pub rig: RigSei,
    /// The frame packing arrangement, if each picture holds both eyes.
    pub packing: Option<FramePacking>,
    /// The cameras, quantised as the rig message carries them.
    pub geometry: RigGeometry,
    /// The VBV buffers, if the rate is limited: first that of all views, and then on a disc the base view's.
    pub buffers: Vec<CpbParameters>,
    /// The deblocking filter's settings in every slice.
    pub deblocking: Deblocking,
    /// The number of macroblocks in a slice.
    pub slice_length: usize,
    /// The level's motion vector range, in quarter samples: each component lies from minus this to just below it.
    pub vector_limit: Mv,
}

impl Sequence {
    /// Derives the stream's parameters from `settings`, which must have been checked.
    pub fn new(settings: &EncoderSettings, effort: &Effort) -> Result<Self, EncodeError> {
        let settings = &settings.constrained()?;
        let macroblocks = settings.video.size.in_macroblocks();
        let (structure, levels) = levels::choose(settings, effort)?;
        let mut buffers = Vec::from_iter(settings.limit.map(|limit| CpbParameters::new(limit, settings.views)));
        buffers.extend(
            settings.limit.filter(|_| settings.bluray).map(|limit| CpbParameters::new(bluray::base_limit(limit), 1)),
        );
        let offset = effort.tune_parameters.deblocking_offset;
        let deblocking = Deblocking { disable_idc: 0, alpha_c0_offset_div2: offset, beta_offset_div2: offset };
        let sets = ParameterSets::new(settings, &structure, levels, &buffers, deblocking);
        let arrangement = settings.format.arrangement();
        let layout = arrangement.map(|arrangement| match arrangement.axis {
            Axis::Horizontal => PackingLayout::SideBySide,
            Axis::Vertical => PackingLayout::TopBottom,
        });
        let rig = RigSei {
            positions: structure.views.iter().map(|view| view.position as u16).collect(),
            alternate_frames: structure.alternate_frames,
            grid: settings.grid.map(|(columns, rows)| (columns as u16, rows as u16)),
            true_size: Some(settings.video.size).filter(|size| size.width % 2 == 1 || size.height % 2 == 1),
            view_sizes: settings.view_sizes.clone(),
            squeezed: arrangement.is_some_and(|arrangement| arrangement.squeezed),
        };
        let as_coded = settings
            .calibrations
            .iter()
            .map(|calibration| calibration.as_ref().map(Calibration::quantised).transpose());
        let calibrations =
            as_coded.collect::<Result<Vec<_>, _>>().map_err(|error| EncodeError::Settings(error.to_string()))?;
        let has_names = settings.names.iter().any(Option::is_some);
        let geometry = RigGeometry {
            exact: if calibrations == settings.calibrations { Vec::new() } else { settings.calibrations.clone() },
            calibrations,
            names: settings.names.iter().filter(|_| has_names).map(|name| name.clone().unwrap_or_default()).collect(),
            depth_views: settings
                .depth_qp
                .iter()
                .flat_map(|_| settings.views_with_depth())
                .map(|view| view as u16)
                .collect(),
            synthesis: effort.uses(Method::Vsp).then_some(synthesis::VERSION),
        };
        let views = if structure.alternate_frames { 1 } else { structure.views.len() };
        let longest = levels.all_views.max_slice_mbs(macroblocks, views);
        let slices = macroblocks.area().div_ceil(longest).max(if settings.bluray { bluray::SLICES } else { 1 });
        // Whole rows if they fit, since a slice that starts within a row has fewer neighbours to predict from.
        let whole_rows = macroblocks.height.div_ceil(slices) * macroblocks.width;
        let quarters = |samples: i32| (4 * samples.min(2048)) as i16;
        Ok(Self {
            video: settings.video,
            macroblocks,
            slice_length: if whole_rows <= longest { whole_rows } else { macroblocks.area().div_ceil(slices) },
            vector_limit: Mv::new(quarters(levels.base.max_hmv_r()), quarters(levels.base.max_vmv_r)),
            structure,
            levels,
            bluray: settings.bluray.then_some(settings.subtitle_offset),
            sets,
            rig,
            packing: layout.map(|layout| FramePacking { layout, right_first: false }),
            geometry,
            buffers,
            deblocking,
        })
    }

    /// The size of the view at `position` among the inputs, without the padding to the largest view's size.
    pub fn size_of(&self, position: usize) -> Size {
        self.rig.size_of(position, self.video.size)
    }

    /// The unpadded sizes of Y, Cb and Cr of the view with coding-order index `view`.
    pub fn plane_sizes(&self, view: usize) -> [Size; 3] {
        self.size_of(self.structure.views[view].position).planes()
    }

    /// The calibration of the view with coding-order index `view`.
    pub fn calibration(&self, view: usize) -> Option<Calibration> {
        self.geometry.calibration(self.structure.views[view].position)
    }
}
