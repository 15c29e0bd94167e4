//! Decodes the depth stream in step with the texture views.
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

/// The decoder of the depth stream, and the depth frames that wait for their texture.
pub struct DepthStream {
    pub decoder: Box<Decoder>,
    memory_limit: usize,
    /// Depth frames whose texture has not been output yet, by frame number.
    frames: BTreeMap<i64, DepthMaps>,
    /// Frames before this one will not be asked for again.
    first_wanted: i64,
    /// The number of frames by which the depth stream starts before the texture stream.
    pub lead: i64,
    /// Whether the last [`decode_until`](Self::decode_until) ran out of bytes.
    pub is_starved: bool,
}

impl DepthStream {
    pub fn new(settings: &DecoderSettings) -> Self {
        let own = DecoderSettings { views: None, depth: false, hints: false, decodes_from: 0, ..settings.clone() };
        let decoder = Box::new(Decoder::new(own));
        let memory_limit = settings.memory_limit;
        Self { decoder, memory_limit, frames: BTreeMap::new(), first_wanted: 0, lead: 0, is_starved: false }
    }

    /// Decodes up to frame `number` or the end of the stream. Returns false if more input is needed first.
    pub fn decode_until(&mut self, number: i64, texture_warnings: &Warnings) -> Result<bool, DecodeError> {
        self.is_starved = false;
        while self.frames.last_key_value().is_none_or(|(&last, _)| last < number) {
            let pulled = self.decoder.pull_decoded().map_err(|error| match error {
                DecodeError::Internal(_) => error,
                _ => DecodeError::Depth(error.to_string()),
            })?;
            let Some((decoded, frame)) = pulled else {
                self.is_starved = self.decoder.end.is_none();
                return Ok(!self.is_starved);
            };
            if [texture_warnings, &self.decoder.warnings]
                .iter()
                .any(|warnings| warnings.0.contains(&DecodeWarning::LateStart))
            {
                return Err(DecodeError::Depth(
                    "its frames cannot be matched to the video, because one of the streams starts mid-GOP".into(),
                ));
            }
            if (self.frames.len() + 1).saturating_mul(frame.views.len() * frame.format.size.area()) > self.memory_limit
            {
                return Err(DecodeError::Limit("the buffered depth maps exceed the memory limit".into()));
            }
            let (mut pictures, is_alternate) = (frame.views, decoded.views.is_frame_alternate());
            let mut maps = vec![None; pictures.len()];
            for DecodedPicture { picture, display_pos, .. } in decoded.pictures {
                let luma = pictures[display_pos.view].take().map(Picture::into_planes).map(|[luma, ..]| Arc::new(luma));
                maps[display_pos.view] = luma.map(|plane| DepthMap { plane, picture, is_alternate });
            }
            let own = decoded.number.saturating_sub(self.lead);
            self.frames.extend((own >= self.first_wanted).then_some((own, maps)));
        }
        Ok(true)
    }

    /// Returns the depth maps of frame `number`, one entry for each of `views` in input order. Call
    /// [`decode_until`](Self::decode_until) first.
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

    /// Discards the frames before `number`.
    pub fn discard_before(&mut self, number: i64) {
        self.first_wanted = number;
        self.frames = self.frames.split_off(&number);
    }
}
