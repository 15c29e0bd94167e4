//! What a caller can ask a reader about depth, and how it can choose the form in which depth comes.

use super::Reader;
use super::open::InputViews;
use crate::error::Error;

impl Reader {
    /// Whether `view` has exact [depth images](crate::Frame::depth_images). Depth from a pipe may have them although this is false.
    pub fn has_depth_images(&self, view: usize) -> bool {
        let Some(index) = self.described.iter().position(|own| own.views.contains(&view)) else { return false };
        let InputViews { entry, views, .. } = &self.described[index];
        match (&self.depths[index], &entry.depth) {
            (Some(depth), _) => depth.is_exact,
            (None, Some(depth)) => depth.range.is_none() || entry.depth_unit().is_some(),
            (None, None) => self.inputs[index].info().has_depth_images.get(view - views.start) == Some(&true),
        }
    }

    /// Whether any view has 8-bit inverse depth and nothing more exact.
    pub fn has_only_8_bit_depth(&self) -> bool {
        let has_range = |view: usize| self.calibrations[view].is_some_and(|known| known.depth_range.is_some());
        (0..self.views()).any(|view| has_range(view) && !self.has_depth_images(view))
    }

    /// Gives each view that has depth images and a camera, but no depth range, one that holds the depths of the next frame
    /// with room to spare. It can then be coded as 8-bit inverse depth. A pipe is left as it is.
    pub fn find_depth_ranges(&mut self) -> Result<(), Error> {
        /// The factor by which later frames may be nearer or farther.
        const MARGIN: f64 = 1.5;
        let lacks_range = |&view: &usize| {
            self.has_depth_images(view) && self.calibrations[view].is_some_and(|known| known.depth_range.is_none())
        };
        let (views, position) = (Vec::from_iter((0..self.views()).filter(lacks_range)), self.position);
        let Some(frame) = (if views.is_empty() || self.is_pipe { None } else { self.read()? }) else { return Ok(()) };
        self.rewind_to(position);
        for view in views {
            let range = frame
                .depth_image(view)
                .zip(frame.calibrations[view])
                .map(|(image, known)| image.range(&known.camera, MARGIN));
            let described = self
                .described
                .iter_mut()
                .filter(|own| own.views.contains(&view))
                .map(|own| &mut own.calibrations[view - own.views.start]);
            described.chain([&mut self.calibrations[view]]).flatten().for_each(|known| known.depth_range = range);
        }
        Ok(())
    }

    /// Fails if a stream says that it has depth maps, but its depth stream is missing.
    pub fn require_depth(&self) -> Result<(), Error> {
        self.inputs.iter().find_map(|input| input.info().missing_depth.clone()).map_or(Ok(()), Err)
    }

    /// From now on frames come without depth maps, and a rig's depth files are not opened.
    pub fn ignore_depth(&mut self) {
        self.wants_depth = false;
    }

    /// From now on views with [depth images](crate::Frame::depth_images) come without the 8-bit maps that are made from those, so
    /// that an image is decoded only if its values are asked for.
    pub fn ignore_converted_depth(&mut self) {
        self.converts_depth = false;
    }
}
