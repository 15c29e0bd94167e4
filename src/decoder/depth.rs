//! The depth stream, decoded in step with the views.
//!
//! The two streams may order their pictures differently, so frames are paired by their number in display order.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::depth_map::{DepthMap, DepthMaps};
use super::error::{DecodeError, DecodeWarning, Warnings};
use super::output::DecodedPicture;
use super::views::Views;
use super::{Decoder, DecoderSettings};
use crate::picture::{Picture, Size};

pub struct DepthStream {
    pub decoder: Box<Decoder>,
    memory_limit: usize,
    /// Frames whose views have not been given yet.
    frames: BTreeMap<i64, DepthMaps>,
    /// Frames before this one will not be asked for again.
    first_wanted: i64,
    /// By how many frames it starts before the views.
    pub lead: i64,
    /// Whether the last [`reach`](Self::reach) ran out of bytes.
    pub is_starved: bool,
}

impl DepthStream {
    pub fn new(settings: &DecoderSettings) -> Self {
        let own = DecoderSettings { views: None, depth: false, decodes_from: 0, ..settings.clone() };
        let decoder = Box::new(Decoder::new(own));
        let memory_limit = settings.memory_limit;
        Self { decoder, memory_limit, frames: BTreeMap::new(), first_wanted: 0, lead: 0, is_starved: false }
    }

    /// Decodes up to frame `number` or the end of the stream. False if that takes more bytes.
    pub fn reach(&mut self, number: i64, of_views: &Warnings) -> Result<bool, DecodeError> {
        self.is_starved = false;
        while self.frames.last_key_value().is_none_or(|(&last, _)| last < number) {
            let pulled = self.decoder.pull_decoded().map_err(|error| DecodeError::Depth(error.to_string()))?;
            let Some((decoded, frame)) = pulled else {
                self.is_starved = self.decoder.end.is_none();
                return Ok(!self.is_starved);
            };
            if [of_views, &self.decoder.warnings].iter().any(|warnings| warnings.0.contains(&DecodeWarning::LateStart))
            {
                return Err(DecodeError::Depth(
                    "its frames cannot be placed, since a stream starts in the middle".into(),
                ));
            }
            if (self.frames.len() + 1).saturating_mul(frame.views.len() * frame.format.size.area()) > self.memory_limit
            {
                return Err(DecodeError::Limit(
                    "the depth maps that wait for their views exceed the memory limit".into(),
                ));
            }
            let (mut pictures, is_alternate) = (frame.views, decoded.views.alternate());
            let mut maps = vec![None; pictures.len()];
            for DecodedPicture { picture, place, .. } in decoded.pictures {
                let luma = pictures[place.view].take().map(Picture::into_planes).map(|[luma, ..]| Arc::new(luma));
                maps[place.view] = luma.map(|plane| DepthMap { plane, picture, is_alternate });
            }
            let own = decoded.number.saturating_sub(self.lead);
            self.frames.extend((own >= self.first_wanted).then_some((own, maps)));
        }
        Ok(true)
    }

    /// Frame `number`, which has been [reached](Self::reach), with an entry for each of `views` in input order.
    pub fn maps(&self, number: i64, views: &Views, size: Size) -> Result<DepthMaps, DecodeError> {
        let (mut placed, positions) = (vec![None; views.count()], &views.geometry.depth_views);
        let Some(maps) = self.frames.get(&number) else { return Ok(placed) };
        let found = maps.iter().flatten().next().map_or(size, |map| map.plane.size());
        if (maps.len(), found) != (positions.len(), size) {
            let (own, wanted) = (maps.len(), positions.len());
            return Err(DecodeError::Depth(format!(
                "it has {own} views of {found}, but {wanted} of {size} are needed"
            )));
        }
        positions.iter().zip(maps).for_each(|(&position, map)| placed[usize::from(position)].clone_from(map));
        Ok(placed)
    }

    /// Forgets the frames before `number`.
    pub fn pass(&mut self, number: i64) {
        self.first_wanted = number;
        self.frames = self.frames.split_off(&number);
    }
}
