//! Reorders decoded pictures for display (the bumping process, C.4.5.3), and crops them into the caller's frames.

use std::collections::VecDeque;
use std::sync::Arc;

use super::depth_map::{DepthMap, DepthMaps};
use super::error::{DecodeWarning, Warnings};
use super::store::StoredPicture;
use super::timestamps::FrameOrigin;
use super::views::{DisplayPosition, Views};
use super::{DecoderSettings, Frame, PictureHints};
use crate::geometry::Camera;
use crate::h264::syntax::{Crop, SeiMessage};
use crate::picture::{Picture, Seconds, Size, VideoFormat};

#[derive(Clone)]
pub struct DecodedPicture {
    pub picture: Arc<StoredPicture>,
    pub display_pos: DisplayPosition,
    pub crop: Crop,
}

impl DecodedPicture {
    pub fn cropped(&self, size: Size) -> Picture {
        let (Crop { left, top, .. }, coded) = (self.crop, self.picture.planes[0].finished().layout.size);
        // The size is the base view's, with which this view's own cropping need not agree.
        let (left, top) = (left.min(coded.width - size.width), top.min(coded.height - size.height));
        let [y, cb, cr] = self.picture.planes.each_ref().map(|plane| plane.finished());
        let [cb, cr] = [cb, cr].map(|plane| plane.crop(left / 2, top / 2, size.chroma()));
        Picture::from_planes([y.crop(left, top, size), cb, cr]).expect("chroma of the right size")
    }
}

/// A decoded access unit.
#[derive(Clone)]
pub struct DecodedAccessUnit {
    pub pictures: Vec<DecodedPicture>,
    pub format: VideoFormat,
    pub views: Arc<Views>,
    /// `max_num_reorder_frames`, as signalled or inferred.
    pub reorder_depth: usize,
    pub restarts_order: bool,
    pub origin: FrameOrigin,
    pub captions: Vec<SeiMessage>,
    /// Whether only the headers were parsed, so that the pictures have no samples.
    pub headers_only: bool,
    /// The frame number from a [`FrameCounter`](super::frame_counter::FrameCounter), which pairs it with a depth frame.
    pub number: i64,
}

impl DecodedAccessUnit {
    fn order(&self) -> (i64, usize) {
        let display_pos = self.pictures[0].display_pos;
        (display_pos.frame_order, display_pos.slot)
    }

    /// Whether `next` holds a later view of the same frame of a frame-alternate stream.
    fn is_continued_by(&self, next: &Self) -> bool {
        let last = self.pictures.last().expect("empty access units are not kept").display_pos;
        let (frame_order, slot) = next.order();
        Arc::ptr_eq(&self.views, &next.views)
            && self.format == next.format
            && frame_order == last.frame_order
            && slot > last.slot
    }
}

/// The reorder buffer and the queue of frames that are ready for output.
pub struct Output {
    wanted: Option<Vec<usize>>,
    keeps_hints: bool,
    /// The cameras of the last frame message, which a lost frame takes too.
    moved_cameras: Vec<(u16, Camera)>,
    /// Access units in display order, before which a later access unit may still be inserted.
    waiting: VecDeque<DecodedAccessUnit>,
    /// The views of a frame-alternate stream that are ready but do not yet make a whole frame.
    partial: Option<DecodedAccessUnit>,
    ready: VecDeque<DecodedAccessUnit>,
}

impl Output {
    pub fn new(settings: &DecoderSettings) -> Self {
        Self {
            wanted: settings.views.clone(),
            keeps_hints: settings.hints,
            moved_cameras: Vec::new(),
            waiting: VecDeque::new(),
            partial: None,
            ready: VecDeque::new(),
        }
    }

    pub fn add(&mut self, unit: DecodedAccessUnit) {
        if unit.restarts_order {
            self.flush();
        }
        let depth = unit.reorder_depth;
        if !unit.pictures.is_empty() {
            self.waiting.insert(self.waiting.partition_point(|other| other.order() <= unit.order()), unit);
        }
        self.release_all_but(depth);
    }

    /// Releases all buffered pictures for output, and returns whether any are ready.
    pub fn flush(&mut self) -> bool {
        self.release_all_but(0);
        self.ready.extend(self.partial.take());
        !self.ready.is_empty()
    }

    fn release_all_but(&mut self, kept: usize) {
        while self.waiting.len() > kept
            && let Some(mut unit) = self.waiting.pop_front()
        {
            // Some muxers write timestamps in decoding order. The set of times is then right, but must be sorted.
            for later in self.waiting.iter_mut().filter(|later| later.origin.time.is_some()) {
                if later.origin.time < unit.origin.time {
                    std::mem::swap(&mut later.origin.time, &mut unit.origin.time);
                }
            }
            if let Some(mut start) = self.partial.take_if(|start| start.is_continued_by(&unit)) {
                let origin = &mut start.origin;
                origin.time = origin.time.into_iter().chain(unit.origin.time).reduce(Seconds::min);
                origin.is_placeholder &= unit.origin.is_placeholder;
                origin.capture_times = origin.capture_times.take().or(unit.origin.capture_times);
                origin.message = origin.message.take().or(unit.origin.message);
                start.captions.append(&mut unit.captions);
                start.pictures.append(&mut unit.pictures);
                unit = start;
            }
            self.ready.extend(self.partial.take());
            if unit.views.is_frame_alternate() && unit.pictures.len() < unit.views.count() {
                self.partial = Some(unit);
            } else {
                self.ready.push_back(unit);
            }
        }
    }

    /// The access unit that [`next_frame`](Self::next_frame) will output.
    pub fn peek(&self) -> Option<&DecodedAccessUnit> {
        self.ready.front()
    }

    /// Outputs the next frame. `depths` has an entry for each view, or is empty if the frame has no depth.
    pub fn next_frame(&mut self, mut depths: DepthMaps, warnings: &mut Warnings) -> Option<Frame> {
        let DecodedAccessUnit { pictures, format, views, origin, captions, headers_only, .. } =
            self.ready.pop_front()?;
        let is_wanted = |view: &usize| !headers_only && self.wanted.as_ref().is_none_or(|wanted| wanted.contains(view));
        let grid = views.rig.as_ref().and_then(|rig| rig.grid).map(|(columns, rows)| (columns.into(), rows.into()));
        let calibrations = Vec::from_iter((0..views.count()).map(|view| views.geometry.exact_calibration(view)));
        if origin.message.is_some() || !pictures.iter().any(|decoded| decoded.picture.is_concealed()) {
            self.moved_cameras = origin.message.as_ref().map_or(Vec::new(), |message| message.cameras.clone());
        }
        let name = |view: usize| views.geometry.names.get(view).filter(|name| !name.is_empty()).cloned();
        depths.resize(views.count(), None);
        let own = |(view, map): (usize, Option<DepthMap>)| {
            let map = map.filter(|_| is_wanted(&view));
            (map.as_ref().is_some_and(|map| map.picture.is_concealed()), map.map(|map| Arc::unwrap_or_clone(map.plane)))
        };
        let (concealed_depths, depths): (Vec<bool>, _) = depths.into_iter().enumerate().map(own).unzip();
        if concealed_depths.contains(&true) || pictures.iter().any(|decoded| decoded.picture.is_concealed()) {
            warnings.add(DecodeWarning::Concealed);
        }
        let mut frame = Frame {
            grid,
            calibrations,
            names: (0..views.count()).map(name).collect(),
            depths,
            concealed_depths,
            origin,
            captions,
            ..Frame::empty(format, views.count())
        };
        frame.move_cameras(&self.moved_cameras);
        for decoded in pictures.iter().filter(|decoded| is_wanted(&decoded.display_pos.view)) {
            frame.views[decoded.display_pos.view] = Some(decoded.cropped(format.size));
            frame.hints[decoded.display_pos.view] = self.keeps_hints.then(|| PictureHints::new(decoded)).flatten();
            frame.concealed[decoded.display_pos.view] = decoded.picture.is_concealed();
        }
        for view in (0..views.count()).filter(|view| frame.views[*view].is_none() && is_wanted(view)) {
            warnings.add(DecodeWarning::MissingView(view));
        }
        Some(frame)
    }
}
