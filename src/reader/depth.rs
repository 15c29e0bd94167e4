//! The depth maps of a rig's view: which maps go with which frame, and what their values mean.

use super::clock::{Span, share_a_clock};
use super::input::{Input, Lookup, ShouldStop};
use super::open::InputViews;
use crate::decoder::Frame;
use crate::depth::DepthImage;
use crate::error::Error;
use crate::file::{is_pipe, split_track};
use crate::geometry::{Camera, DepthScale};
use crate::picture::{Plane, Seconds, Size, Transform};
use crate::rig::{DepthSamples, RigDepth};
use crate::source::{Clock, IndexCost, SourceOptions, probe};
use crate::warning::Warnings;
use crate::words::counted;

/// Gives the depth maps that go with each frame of one view.
pub struct DepthInput {
    input: Input,
    pairing: Pairing,
    scale: DepthScale,
    /// The rig's entry for the maps.
    entry: RigDepth,
    /// Whether the maps are given as exact images. Otherwise they have 8 bits, and are given as inverse depth.
    pub is_exact: bool,
    /// The crop and the orientation that bring a map in line with the displayed view.
    transform: Transform,
    /// The size and the camera of the view before `transform`.
    view: (Size, Option<Camera>),
    /// The number and the time of the current map, when pairing by time.
    current: Option<(u64, Seconds)>,
    /// The number and the time of the map after that, once it has been looked up.
    next: Option<Option<Seconds>>,
    /// The last map that was read, with its number.
    kept: Option<(u64, DepthImage)>,
    /// The numbers of the last frame that was served and of its last map.
    served: Option<(u64, u64)>,
    warnings: Warnings,
}

/// How a view's frames find their maps.
#[derive(Clone, Copy)]
enum Pairing {
    /// Each frame has the map of its own number.
    Order,
    /// Each frame has the nearest map. A frame at `view_origin` is simultaneous with a map at `origin`, and the maps'
    /// clock runs `factor` times as fast.
    Time { view_origin: Seconds, origin: Seconds, factor: f64 },
}

impl DepthInput {
    /// Opens the `depth` of `view`, which is described by `views`.
    pub fn open(depth: &RigDepth, view: &Input, views: &InputViews, options: &SourceOptions) -> Result<Self, Error> {
        let refuse = |why: String| Err(Error::mismatch(why).in_file(&depth.video));
        let (info, name) = (view.info(), view.name().display());
        if views.entry.camera.is_none() && depth.range.is_some() {
            return refuse(format!(
                "is depth for view {}, which has no camera: give it `k`, `r` and `t`",
                views.views.start
            ));
        }
        let displayed = info.transform.size(info.stored_size);
        let size = if views.is_calibrated_upright { displayed } else { info.stored_size };
        let (pixel_format, warnings) = (options.pixel_format, options.warnings.clone());
        let mut options = SourceOptions {
            size: Some(size),
            pixel_format,
            is_depth: true,
            keeps_values: depth.range.is_none() || matches!(depth.samples, DepthSamples::Metric { .. }),
            warnings,
            decoder: options.decoder.clone(),
            ..SourceOptions::default()
        };
        options.decoder.views = None;
        let mut input = Input::new(probe(&depth.video, &options)?, is_pipe(&depth.video))?;
        let (own, tracks) = (input.info(), &input.info().track.tracks);
        if tracks.names.len() > 1 && split_track(&depth.video).1.is_none() && !tracks.is_depth(tracks.chosen) {
            return refuse(format!(
                "has the video tracks {tracks}; name the one with depth, as in '{}#1'",
                depth.video.display()
            ));
        } else if own.sizes.len() > 1 {
            return refuse("must be a video of one view".into());
        }
        let largest = ((1u32 << own.bits.min(16)) - 1) as u16;
        let scale = match (depth.samples, depth.range) {
            (DepthSamples::Metric { unit }, _) => DepthScale::Linear { unit },
            (DepthSamples::World { span }, _) => DepthScale::WorldZ { range: span, largest },
            (DepthSamples::Inverse, Some(range)) => DepthScale::Inverse { range, largest },
            (DepthSamples::Inverse, None) if own.bits > 8 => DepthScale::Linear { unit: 1.0 },
            (DepthSamples::Inverse, None) => {
                return refuse("has 8 bits, so it needs both `z_near` and `z_far`, or a `depth_unit`".into());
            }
        };
        let is_exact = own.bits > 8 || matches!(scale, DepthScale::Linear { .. }) || depth.camera.is_some();
        let is_as_stored =
            own.format.size == size || is_exact && (own.format.size != displayed || depth.camera.is_some());
        let transform = match () {
            () if own.is_transformed && !own.transform.is_identity() => Transform::default(),
            () if !own.transform.is_identity() => own.transform,
            () if is_as_stored && !views.is_calibrated_upright => info.transform,
            () => Transform::default(),
        };
        if !is_exact && transform.size(own.format.size) != displayed {
            return refuse(format!("has a size of {}, but {name} has {size}", own.format.size));
        }
        let is_turned = transform.is_identity() && !views.is_calibrated_upright && !info.transform.is_identity();
        let camera = views
            .entry
            .camera
            .map(|camera| if is_turned { camera.mapped(info.transform.pixel_map(size)) } else { camera });
        let pairing = match depth.start {
            Some(start) => {
                let origin = Seconds(start) - own.timing.epoch.into();
                Pairing::Time { view_origin: view.first_time, origin, factor: 1.0 }
            }
            None => pairing(view, &mut input)?,
        };
        if matches!(pairing, Pairing::Order) {
            input.skip_start(view.offset())?;
        }
        Ok(Self {
            input,
            pairing,
            scale,
            entry: depth.clone(),
            is_exact,
            transform,
            view: (if is_turned { displayed } else { size }, camera),
            current: None,
            next: None,
            kept: None,
            served: None,
            warnings: options.warnings,
        })
    }

    /// Gives `frame` its depth. It is frame `number` of `view`, and has `time` on its file's clock.
    pub fn attach(
        &mut self,
        frame: &mut Frame,
        (view, views): (&Input, &InputViews),
        number: u64,
        time: Seconds,
        should_stop: ShouldStop<'_>,
    ) -> Result<(), Error> {
        let (images, (size, camera)) = (self.images(view, number, time, should_stop)?, self.view);
        if self.is_exact {
            let cameras = camera.zip(views.calibrations[0].map(|known| known.camera));
            let adapt = |image| views.filter.depth_image(image, size, self.transform, cameras);
            frame.depth_images[0] = images.into_iter().map(adapt).collect::<Result<_, _>>()?;
        } else if let (Some(image), Some(camera), Some(range)) = (images.last(), camera, self.entry.range) {
            let map = match image.scale {
                DepthScale::WorldZ { .. } => image.to_inverse(&camera, image.size(), range),
                _ => Plane::from_samples(image.size(), image.values().iter().map(|&value| value as u8).collect())
                    .expect("the image's own size"),
            };
            frame.depths[0] = Some(views.filter.scale_depth(self.transform.plane(map), view.info()));
        }
        Ok(())
    }

    /// The maps of a frame. When frames are read in order, exact images include all since those of the previous frame.
    fn images(
        &mut self,
        view: &Input,
        number: u64,
        time: Seconds,
        should_stop: ShouldStop<'_>,
    ) -> Result<Vec<DepthImage>, Error> {
        let Pairing::Time { factor, .. } = self.pairing else { return Ok(vec![self.read(view, number, should_stop)?]) };
        let (before, cost) = (self.current.map(|current| current.0), self.input.info().timing.index_cost);
        let lookup = if self.input.is_pipe || cost == IndexCost::Stream { Lookup::Reading } else { Lookup::Index };
        let first_wanted = match self.served.filter(|&(frame, _)| frame + 1 == number) {
            _ if !self.is_exact => u64::MAX,
            Some((_, map)) => map + 1,
            None if number + view.offset() == 0 => 0,
            None => u64::MAX,
        };
        if first_wanted == 0 && !self.input.is_pipe {
            self.current = None;
        }
        let mut images = Vec::new();
        let (mut last, taken) = self.nearest(view, time, lookup, first_wanted, &mut images)?;
        if !self.is_exact && before.is_some_and(|before| last == before + 2) {
            let message = format!("has maps at times when {} has no frame; they are left out", view.name().display());
            self.warnings.about(self.input.name(), message);
        }
        images.push((taken, self.read(view, last, should_stop)?));
        if self.is_exact && view.length_hint() == Some(number + 1) {
            // The last frame also takes the maps that `check_end` lets follow it.
            let (nearest, limit) = (last, self.own_time(time + Seconds::of_frames(2, view.info().format.frame_rate)));
            while let Some(taken) =
                self.input.file_time(last + 1, lookup)?.filter(|&own| last == nearest || own < limit)
            {
                last += 1;
                images.push((taken, self.read(view, last, should_stop)?));
                self.current = Some((last, taken));
                self.next = None;
            }
        }
        self.served = Some((number, last));
        let timed = |(taken, mut image): (Seconds, DepthImage)| {
            image.delay = Some((taken - self.own_time(time)).0 / factor);
            image
        };
        Ok(images.into_iter().map(timed).collect())
    }

    /// Fails unless the maps end with the last frame of `view`, which has this `number` and `time`.
    pub fn check_end(&mut self, view: &Input, number: u64, time: Seconds) -> Result<(), Error> {
        let is_indexed = !self.input.is_pipe && self.input.info().timing.index_cost != IndexCost::Stream;
        let lookup = if is_indexed { Lookup::Index } else { Lookup::Reading };
        let goes_on = match self.pairing {
            Pairing::Order if is_indexed && self.input.file_time(number, lookup)?.is_none() => {
                return Err(self.too_short(view));
            }
            Pairing::Order => self.input.file_time(number + 1, lookup)?.is_some(),
            Pairing::Time { .. } => {
                let (last, period) = (
                    self.nearest(view, time, lookup, u64::MAX, &mut Vec::new())?.0,
                    Seconds::of_frames(1, view.info().format.frame_rate),
                );
                // Cameras do not stop at the same moment, so one more frame period is allowed.
                let limit = self.own_time(time + period * 2.0);
                self.input.file_time(last + 2, lookup)?.is_some_and(|later| later > limit - Seconds::EPSILON)
            }
        };
        let message = format!("goes on after the {} of {}", counted(number + 1, "frame"), view.name().display());
        if goes_on { Err(Error::mismatch(message).in_file(self.input.name())) } else { Ok(()) }
    }

    /// What it takes to look up the time of a map.
    pub fn index_cost(&self) -> IndexCost {
        if self.input.is_pipe { IndexCost::Stream } else { self.input.info().timing.index_cost }
    }

    /// Converts a time of the view to the maps' clock.
    fn own_time(&self, time: Seconds) -> Seconds {
        let Pairing::Time { view_origin, origin, factor } = self.pairing else { return time };
        origin + (time - view_origin) * factor
    }

    /// The number and the time of the map that is nearest to the view's `time`. Of two that are equally near, it is the
    /// earlier. The maps on the way there are added to `passed`, from number `first_wanted` on.
    fn nearest(
        &mut self,
        view: &Input,
        time: Seconds,
        lookup: Lookup,
        first_wanted: u64,
        passed: &mut Vec<(Seconds, DepthImage)>,
    ) -> Result<(u64, Seconds), Error> {
        let (time, period) = (self.own_time(time), Seconds::of_frames(1, self.input.info().format.frame_rate));
        let is_past = |&(number, own): &(u64, Seconds)| number > 0 && own - time > period * 0.5 && !self.input.is_pipe;
        if self.current.is_none_or(|current| is_past(&current)) {
            self.current = self.input.file_time(0, lookup)?.map(|first| (0, first));
            self.next = None;
        }
        loop {
            let Some((number, own)) = self.current else { return Err(self.too_short(view)) };
            if self.next.is_none() {
                // Looking at the next map's time by reading passes this map, which may be the one that is wanted.
                if lookup == Lookup::Reading {
                    self.read(view, number, &mut || false)?;
                }
                self.next = Some(self.input.file_time(number + 1, lookup)?);
            }
            match self.next.flatten() {
                Some(next) if next - time + Seconds::EPSILON < time - own => {
                    if number >= first_wanted {
                        passed.push((own, self.read(view, number, &mut || false)?));
                    }
                    self.current = Some((number + 1, next));
                }
                None if time - own > period * 2.5 && self.input.hold().is_none() => return Err(self.too_short(view)),
                _ => return Ok((number, own)),
            }
            self.next = None;
        }
    }

    fn read(&mut self, view: &Input, number: u64, should_stop: ShouldStop<'_>) -> Result<DepthImage, Error> {
        if let Some((_, map)) = self.kept.as_ref().filter(|kept| kept.0 == number) {
            return Ok(map.clone());
        }
        let values = self.input.fetch(number, should_stop, |source| source.read_values())?;
        let (values, size) = (values.ok_or_else(|| self.too_short(view))?, self.input.info().format.size);
        if values.len() != size.area() {
            return Err(Error::mismatch(format!("changes its size at frame {number}")).in_file(self.input.name()));
        }
        let mut image = DepthImage::new(size, values, self.scale).map_err(|error| error.in_file(self.input.name()))?;
        image.camera = self.entry.camera;
        if self.kept.is_none() && image.looks_linear() {
            let doubt =
                "looks like millimetres with holes, but is taken as inverse depth; `depth_unit = 0.001` says otherwise";
            self.warnings.about(self.input.name(), doubt);
        }
        Ok(self.kept.insert((number, image)).1.clone())
    }

    fn too_short(&self, view: &Input) -> Error {
        let when =
            self.input.length_hint().map_or("early".into(), |length| format!("after {}", counted(length, "frame")));
        Error::mismatch(format!("ends {when}, but {} goes on", view.name().display())).in_file(self.input.name())
    }
}

/// Maps are paired by time where both sides have clocks of one kind. Otherwise they are paired in order, unless one side
/// has gaps and the counts differ.
fn pairing(view: &Input, depth: &mut Input) -> Result<Pairing, Error> {
    let ([own, theirs], [own_rate, their_rate]) =
        ([&*depth, view].map(|input| input.info().timing), [&*depth, view].map(|input| input.info().format.frame_rate));
    let lengths = depth.length_hint().zip(view.length_hint().map(|length| length + view.offset()));
    let (are_equally_long, has_gaps) = (lengths.is_none_or(|(a, b)| a == b), own.has_gaps || theirs.has_gaps);
    let is_same_file = split_track(depth.name()).0 == split_track(view.name()).0;
    let has_same_rate = (own_rate.per_second() / their_rate.per_second() - 1.0).abs() < 0.01;
    let is_comparable = own.clock == theirs.clock && own.clock != Clock::Count;
    if is_comparable && (is_same_file || own.clock == Clock::Names || has_gaps && has_same_rate || !are_equally_long) {
        let delay = Span::of(depth, view).start - view.first_time;
        let origin = depth.first_time
            - if share_a_clock(&[view, depth]) || own.clock == Clock::Numbers && has_gaps {
                delay
            } else {
                Seconds::ZERO
            };
        let is_aligned = origin == depth.first_time && !has_gaps && has_same_rate && own.clock != Clock::Names;
        return Ok(if is_aligned && !is_same_file {
            Pairing::Order
        } else {
            Pairing::Time { view_origin: view.first_time, origin, factor: 1.0 }
        });
    }
    let has_own_rate = own.clock == Clock::Names && theirs.clock != Clock::Count;
    if are_equally_long || !has_gaps && !has_own_rate {
        return Ok(Pairing::Order);
    }
    let has_times = |clock: Clock| matches!(clock, Clock::Names | Clock::Timestamps);
    let factor = if has_times(own.clock) && has_times(theirs.clock) {
        1.0
    } else {
        their_rate.per_second() / own_rate.per_second()
    };
    Ok(Pairing::Time { view_origin: view.first_time, origin: depth.first_time, factor })
}
