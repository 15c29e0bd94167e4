//! From decoding order to display order (C.4.5.3), and from stored pictures to the caller's.

use std::collections::VecDeque;
use std::sync::Arc;

use super::depth_map::{DepthMap, DepthMaps};
use super::error::{DecodeWarning, Warnings};
use super::store::StoredPicture;
use super::views::{Place, Views};
use crate::geometry::Calibration;
use crate::h264::syntax::Crop;
use crate::picture::{Picture, Plane, Seconds, Size, VideoFormat};

/// The views of one instant.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Frame {
    /// The format of every view. It may change from one frame to the next. If the views differ in size, each picture
    /// and depth map has its own, and this has the largest width and height.
    pub format: VideoFormat,
    /// One entry for each view of the stream: in the order of the encoder's inputs if that was polyview, and by
    /// ascending `view_id` otherwise. `None` for a view that was not asked for, or that the stream lacks here.
    pub views: Vec<Option<Picture>>,
    /// Columns and rows, if the views are a camera array listed row by row.
    pub grid: Option<(usize, usize)>,
    /// For each of `views`, its camera and depth range, if the encoder was told them.
    pub calibrations: Vec<Option<Calibration>>,
    /// For each of `views`, its depth map, if [a depth stream](super::DecoderSettings::depth) holds one.
    pub depths: Vec<Option<Plane>>,
    /// For each of `views`, whether all or part of it was lost or damaged, and has been made up.
    pub concealed: Vec<bool>,
    /// The same for each of `depths`.
    pub concealed_depths: Vec<bool>,
    /// When it is shown, if a container has said so.
    pub(crate) time: Option<Seconds>,
    /// If neither it nor any later frame predicts from an earlier one, the byte at which its slices start.
    pub(crate) entry: Option<u64>,
}

impl Frame {
    /// A frame of these `views`, without cameras or depth.
    pub fn new(format: VideoFormat, views: Vec<Picture>) -> Self {
        let empty = Self::empty(format, views.len());
        Self { views: views.into_iter().map(Some).collect(), ..empty }
    }

    /// A frame that has room for `views` views, and none of them.
    pub(crate) fn empty(format: VideoFormat, views: usize) -> Self {
        let (calibrations, depths) = (vec![None; views], vec![None; views]);
        let (concealed, concealed_depths) = (vec![false; views], vec![false; views]);
        Self {
            format,
            views: vec![None; views],
            grid: None,
            calibrations,
            depths,
            concealed,
            concealed_depths,
            time: None,
            entry: None,
        }
    }

    pub(crate) fn reverse_views(&mut self) {
        self.views.reverse();
        self.calibrations.reverse();
        self.depths.reverse();
        self.concealed.reverse();
        self.concealed_depths.reverse();
    }

    /// The frame with each view and depth map at its own size.
    pub(super) fn without_margins(mut self, views: &Views) -> Self {
        for (view, (picture, map)) in self.views.iter_mut().zip(&mut self.depths).enumerate() {
            let size = views.size_of(view, self.format.size);
            *picture = picture.take().map(|picture| picture.into_corner(size));
            *map = map.take().map(|map| map.into_corner(size));
        }
        self
    }
}

#[derive(Clone)]
pub struct DecodedPicture {
    pub picture: Arc<StoredPicture>,
    pub place: Place,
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
pub struct Decoded {
    pub pictures: Vec<DecodedPicture>,
    pub format: VideoFormat,
    pub views: Arc<Views>,
    pub reorder_depth: usize,
    pub restarts_order: bool,
    pub time: Option<Seconds>,
    /// See [`Frame::entry`].
    pub entry: Option<u64>,
    /// Whether only its headers were read, so that its pictures have no samples.
    pub is_skimmed: bool,
    /// Its place on a [timeline](super::timeline::Timeline).
    pub number: i64,
}

impl Decoded {
    fn order(&self) -> (i64, usize) {
        let place = self.pictures[0].place;
        (place.instant, place.slot)
    }

    /// Whether `next` is another alternate frame of the same instant.
    fn goes_on_with(&self, next: &Self) -> bool {
        let last = self.pictures.last().expect("empty access units are not kept").place;
        let (instant, slot) = next.order();
        Arc::ptr_eq(&self.views, &next.views)
            && self.format == next.format
            && instant == last.instant
            && slot > last.slot
    }
}

pub struct Output {
    wanted: Option<Vec<usize>>,
    /// In display order; a later access unit may yet come before them.
    waiting: VecDeque<Decoded>,
    /// Alternate frames that are due, but are not a whole instant yet.
    partial: Option<Decoded>,
    due: VecDeque<Decoded>,
}

impl Output {
    pub fn new(wanted: Option<Vec<usize>>) -> Self {
        Self { wanted, waiting: VecDeque::new(), partial: None, due: VecDeque::new() }
    }

    pub fn add(&mut self, unit: Decoded) {
        if unit.restarts_order {
            self.flush();
        }
        let depth = unit.reorder_depth;
        if !unit.pictures.is_empty() {
            self.waiting.insert(self.waiting.partition_point(|other| other.order() <= unit.order()), unit);
        }
        self.release_all_but(depth);
    }

    /// Makes all pictures due, and tells whether there are any.
    pub fn flush(&mut self) -> bool {
        self.release_all_but(0);
        self.due.extend(self.partial.take());
        !self.due.is_empty()
    }

    fn release_all_but(&mut self, kept: usize) {
        while self.waiting.len() > kept
            && let Some(mut unit) = self.waiting.pop_front()
        {
            // Some muxers stamp pictures in decoding order. The times are then right, but not each for its own picture.
            for later in self.waiting.iter_mut().filter(|later| later.time.is_some()) {
                if later.time < unit.time {
                    std::mem::swap(&mut later.time, &mut unit.time);
                }
            }
            if let Some(mut start) = self.partial.take_if(|start| start.goes_on_with(&unit)) {
                start.time = start.time.into_iter().chain(unit.time).reduce(Seconds::min);
                start.pictures.append(&mut unit.pictures);
                unit = start;
            }
            self.due.extend(self.partial.take());
            if unit.views.alternate() && unit.pictures.len() < unit.views.count() {
                self.partial = Some(unit);
            } else {
                self.due.push_back(unit);
            }
        }
    }

    /// What [`next_frame`](Self::next_frame) will give.
    pub fn peek(&self) -> Option<&Decoded> {
        self.due.front()
    }

    /// `depths` has an entry for each view, unless the frame has no depth.
    pub fn next_frame(&mut self, mut depths: DepthMaps, warnings: &mut Warnings) -> Option<Frame> {
        let Decoded { pictures, format, views, time, entry, is_skimmed, .. } = self.due.pop_front()?;
        let is_wanted = |view: &usize| !is_skimmed && self.wanted.as_ref().is_none_or(|wanted| wanted.contains(view));
        let grid = views.rig.as_ref().and_then(|rig| rig.grid).map(|(columns, rows)| (columns.into(), rows.into()));
        let calibrations = (0..views.count()).map(|view| views.geometry.calibration(view)).collect();
        depths.resize(views.count(), None);
        let own = |(view, map): (usize, Option<DepthMap>)| {
            let map = map.filter(|_| is_wanted(&view));
            (map.as_ref().is_some_and(|map| map.picture.is_concealed()), map.map(|map| Arc::unwrap_or_clone(map.plane)))
        };
        let (concealed_depths, depths): (Vec<bool>, _) = depths.into_iter().enumerate().map(own).unzip();
        if concealed_depths.contains(&true) || pictures.iter().any(|decoded| decoded.picture.is_concealed()) {
            warnings.add(DecodeWarning::Concealed);
        }
        let mut frame =
            Frame { grid, calibrations, depths, concealed_depths, time, entry, ..Frame::empty(format, views.count()) };
        for decoded in pictures.iter().filter(|decoded| is_wanted(&decoded.place.view)) {
            frame.views[decoded.place.view] = Some(decoded.cropped(format.size));
            frame.concealed[decoded.place.view] = decoded.picture.is_concealed();
        }
        for view in (0..views.count()).filter(|view| frame.views[*view].is_none() && is_wanted(view)) {
            warnings.add(DecodeWarning::MissingView(view));
        }
        Some(frame)
    }
}
