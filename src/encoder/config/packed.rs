//! Frame packing: the side-by-side and top-and-bottom formats, which put two views in one picture. All later stages
//! treat such a stream as having one view.

use super::settings::{EncoderSettings, Method, StreamFormat};
use crate::picture::{Arrangement, Axis, Packer};

/// The methods that need neither another view nor depth.
const SINGLE_VIEW_METHODS: [Method; 4] =
    [Method::Propagation, Method::Weights, Method::SceneCut, Method::TemporalFilter];

impl StreamFormat {
    /// Whether both views share one picture.
    pub fn is_packed(self) -> bool {
        self.arrangement().is_some()
    }

    pub(in crate::encoder) fn arrangement(self) -> Option<Arrangement> {
        let (axis, squeezed) = match self {
            Self::Mvc | Self::Avc => return None,
            Self::Sbs => (Axis::Horizontal, false),
            Self::HalfSbs => (Axis::Horizontal, true),
            Self::Tab => (Axis::Vertical, false),
            Self::HalfTab => (Axis::Vertical, true),
        };
        Some(Arrangement { axis, squeezed })
    }
}

impl EncoderSettings {
    /// The packer that joins the two views, or `None` if the format is not packed.
    pub(in crate::encoder) fn packer(&self) -> Option<Packer> {
        Some(Packer::new(self.format.arrangement()?, self.video, self.views))
    }
}

/// Returns `settings` as they apply to the coded pictures: packed views become one view without cameras, and
/// `view_sizes` is empty unless the sizes differ.
pub fn as_coded(settings: &EncoderSettings) -> EncoderSettings {
    let mut coded = settings.clone();
    if let Some(packer) = settings.packer() {
        coded.video = packer.format();
        coded.views = 1;
        coded.grid = None;
        coded.calibrations.clear();
        coded.names.clear();
    }
    if settings.format.is_packed() || settings.view_sizes.iter().all(|&size| size == settings.video.size) {
        coded.view_sizes.clear();
    }
    coded
}

/// Explains why the views cannot be packed. Returns `None` if they can, or if the format is not packed.
pub fn incompatibility(settings: &EncoderSettings) -> Option<String> {
    let format = Some(settings.format).filter(|format| format.is_packed())?;
    let views = settings.views;
    let problem = if views == 1 {
        "needs two views, but there is one; give both eyes, or set `packed=` if this video holds both".into()
    } else if views != 2 {
        format!("needs two views, but there are {views}; give two of them, or use `format=mvc` or `format=avc`")
    } else if settings.depth_qp.is_some() {
        "has no depth stream; leave `depth_qp=` out, or use `format=mvc` or `format=avc`".into()
    } else {
        let method = settings.enable.iter().find(|method| !SINGLE_VIEW_METHODS.contains(method))?;
        format!("codes both eyes as one picture, so `enable={method}` cannot be used")
    };
    Some(format!("`format={format}` {problem}"))
}
