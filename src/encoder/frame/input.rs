//! Converts the caller's views to the pictures that are coded: checks their sizes, and pads them to one size or packs
//! them into one picture.

use std::borrow::Cow;

use crate::decoder::PictureHints;
use crate::encoder::config::{Effort, EncodeError, EncoderSettings, Method};
use crate::picture::{Packer, Picture, Plane, Size, VideoFormat, padded_depth, padded_for_coding};

/// Checks and converts the pictures and depth maps of each input frame.
pub struct InputConverter {
    video: VideoFormat,
    /// The unpadded size of each view.
    sizes: Vec<Size>,
    packer: Option<Packer>,
    uses_hints: bool,
}

impl InputConverter {
    /// Creates the converter for the caller's `settings`, which must have been checked.
    pub fn new(settings: &EncoderSettings) -> Self {
        let sizes = (0..settings.views).map(|view| settings.size_of(view)).collect();
        Self {
            video: settings.video,
            sizes,
            packer: settings.packer(),
            uses_hints: Effort::new(settings).uses(Method::Hints),
        }
    }

    /// Checks `views`, and returns the padded or packed pictures to code.
    pub fn pictures<'a>(&self, views: Vec<Cow<'a, Picture>>) -> Result<Vec<Cow<'a, Picture>>, EncodeError> {
        if views.len() != self.sizes.len() {
            return Err(EncodeError::ViewCount { found: views.len(), expected: self.sizes.len() });
        }
        for (view, found) in views.iter().map(|view| view.size()).enumerate() {
            self.check(view, found).map_err(|expected| EncodeError::PictureSize { view, found, expected })?;
        }
        let padded = |(view, &own): (Cow<'a, Picture>, &Size)| match padded_for_coding(&view, own, &self.video) {
            Cow::Owned(padded) => Cow::Owned(padded),
            Cow::Borrowed(_) => view,
        };
        Ok(match &self.packer {
            Some(packer) => vec![Cow::Owned(packer.pack(&views))],
            None => views.into_iter().zip(&self.sizes).map(padded).collect(),
        })
    }

    /// The `hints` that apply to the pictures that are coded.
    pub fn hints(&self, hints: Vec<Option<PictureHints>>) -> Vec<Option<PictureHints>> {
        let adapt = |hints: PictureHints| if self.packer.is_some() { hints.frame_type_only() } else { hints };
        hints.into_iter().filter(|_| self.uses_hints).map(|hints| hints.map(adapt)).collect()
    }

    /// Checks and pads the depth `maps` of the views at `positions`. If `positions` is empty, the maps are ignored.
    pub fn maps<'a>(&self, maps: &'a [Plane], positions: &[usize]) -> Result<Vec<Cow<'a, Plane>>, EncodeError> {
        if !positions.is_empty() && maps.len() != positions.len() {
            return Err(EncodeError::DepthCount { found: maps.len(), expected: positions.len() });
        }
        let padded = |(map, &view): (&'a Plane, &usize)| {
            let found = map.size();
            self.check(view, found).map_err(|expected| EncodeError::DepthSize { view, found, expected })?;
            Ok(padded_depth(map, self.sizes[view], self.video.size))
        };
        maps.iter().zip(positions).map(padded).collect()
    }

    /// Accepts a view at its own size or already padded. The error is the view's own size.
    fn check(&self, view: usize, found: Size) -> Result<(), Size> {
        if found == self.sizes[view] || found == self.video.size { Ok(()) } else { Err(self.sizes[view]) }
    }
}
