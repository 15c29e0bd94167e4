//! Builds the reference picture for view synthesis prediction; see [`crate::formats::synthesis`].

use std::sync::Arc;

use super::DecoderSettings;
use super::error::DecodeError;
use super::output::DecodedPicture;
use super::store::{PictureWriter, StoredPicture};
use crate::geometry::{Camera, DepthRange};
use crate::kernels::{self, Kernels, SynthesisSource, SynthesisTask};
use crate::picture::{PaddedPlane, Plane, Size};

/// A view to synthesise from, which may still be being decoded.
pub struct Source {
    pub texture: DecodedPicture,
    pub depth: Arc<Plane>,
    pub camera: Camera,
    pub depth_range: DepthRange,
}

/// Everything needed to synthesise one picture.
pub struct Synthesis {
    pub kernels: Arc<dyn Kernels>,
    pub sources: Vec<Source>,
    pub target: Camera,
    pub size: Size,
    pub writer: PictureWriter,
}

impl Synthesis {
    /// Waits for the source views and synthesises the picture. Returns `None` if a source failed to decode.
    pub fn run(mut self) -> Option<Arc<StoredPicture>> {
        let rows = self.writer.picture.size_in_mbs.height;
        let finished = |Source { texture, depth, camera, depth_range }| {
            let texture = texture.picture.progress.wait(rows).then(|| Arc::new(texture.cropped(self.size)))?;
            Some(SynthesisSource { texture, depth, camera, depth_range })
        };
        let sources = self.sources.into_iter().map(finished).collect::<Option<_>>()?;
        let picture = self.kernels.synthesise(vec![SynthesisTask { sources, target: self.target }]).wait().pop()?;
        for (writer, plane) in self.writer.planes.iter_mut().zip(picture.planes()) {
            let mut stored = writer.unfinished();
            let (layout, corner) = (stored.layout, -(stored.layout.border as isize));
            stored.at(corner, corner).data.copy_from_slice(PaddedPlane::from_plane(plane, layout).view().data);
            writer.publish(usize::MAX);
        }
        self.writer.picture.progress.advance(rows);
        Some(Arc::clone(&self.writer.picture))
    }
}

/// Starts the backend, which only streams with synthesis need.
pub fn open_kernels(settings: &DecoderSettings, threads: usize) -> Result<Arc<dyn Kernels>, DecodeError> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.max(1)).build();
    let pool = pool.map_err(|error| DecodeError::Limit(format!("cannot start threads: {error}")))?;
    Ok(kernels::open(settings.backend, Arc::new(pool), &crate::warning::Warnings::default())?)
}
