//! The depth maps of a rig's view: which map goes with which frame, and their conversion to 8-bit inverse depth.

use super::clock::{Span, share_a_clock};
use super::input::{Input, Lookup, ShouldStop};
use super::open::InputViews;
use crate::error::Error;
use crate::file::{is_pipe, split_track};
use crate::geometry::{Camera, DepthRange};
use crate::picture::{Plane, Seconds, Size, Transform};
use crate::rig::{DepthSamples, RigDepth};
use crate::source::{Clock, IndexCost, SourceOptions, probe};
use crate::warning::Warnings;
use crate::words::counted;

/// Gives the depth map that goes with each frame of one view.
pub struct DepthInput {
    input: Input,
    pairing: Pairing,
    conversion: Conversion,
    /// The crop and the orientation that bring a map in line with the displayed view.
    transform: Transform,
    /// The number and the time of the current map, when pairing by time.
    current: Option<(u64, Seconds)>,
    /// The number and the time of the map after that, once it has been looked up.
    next: Option<Option<Seconds>>,
    /// The last map that was read, with its number.
    kept: Option<(u64, Plane)>,
    /// Whether a value of 0 means that nothing was measured.
    has_holes: bool,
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
        let Some(camera) = &views.entry.camera else {
            return refuse(format!(
                "is depth for view {}, which has no camera: give it `k`, `r` and `t`",
                views.views.start
            ));
        };
        let displayed = info.transform.size(info.stored_size);
        let size = if views.is_calibrated_upright { displayed } else { info.stored_size };
        let (pixel_format, warnings) = (options.pixel_format, options.warnings.clone());
        let mut options = SourceOptions {
            size: Some(size),
            pixel_format,
            is_depth: true,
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
        let transform = match () {
            () if own.is_transformed && !own.transform.is_identity() => Transform::default(),
            () if !own.transform.is_identity() => own.transform,
            () if own.format.size == size && !views.is_calibrated_upright => info.transform,
            () => Transform::default(),
        };
        if transform.size(own.format.size) != displayed {
            return refuse(format!("has a size of {}, but {name} has {size}", own.format.size));
        }
        // World Z is converted with the camera that describes the maps as they are read.
        let is_turned = transform.is_identity() && !views.is_calibrated_upright && !info.transform.is_identity();
        let camera = if is_turned { camera.mapped(info.transform.pixel_map(size)) } else { *camera };
        let (conversion, pairing) = (Conversion::new(depth, camera, own.bits), pairing(view, &mut input)?);
        if matches!(pairing, Pairing::Order) {
            input.skip_start(view.offset())?;
        }
        let has_holes = matches!(depth.samples, DepthSamples::Metric { .. });
        Ok(Self {
            input,
            pairing,
            conversion,
            transform,
            current: None,
            next: None,
            kept: None,
            has_holes,
            warnings: options.warnings,
        })
    }

    /// The map for frame `number` of `view`, which has `time` on its file's clock.
    pub fn map(
        &mut self,
        view: &Input,
        number: u64,
        time: Seconds,
        should_stop: ShouldStop<'_>,
    ) -> Result<Plane, Error> {
        let Pairing::Time { .. } = self.pairing else { return self.read(view, number, should_stop) };
        let (before, cost) = (self.current.map(|current| current.0), self.input.info().timing.index_cost);
        let lookup = if self.input.is_pipe || cost == IndexCost::Stream { Lookup::Reading } else { Lookup::Index };
        let number = self.nearest(view, time, lookup)?;
        if before.is_some_and(|before| number == before + 2) {
            let message = format!("has maps at times when {} has no frame; they are left out", view.name().display());
            self.warnings.about(self.input.name(), message);
        }
        self.read(view, number, should_stop)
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
                let (last, period) =
                    (self.nearest(view, time, lookup)?, Seconds::of_frames(1, view.info().format.frame_rate));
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

    /// The number of the map that is nearest to the view's `time`. Of two that are equally near, it is the earlier.
    fn nearest(&mut self, view: &Input, time: Seconds, lookup: Lookup) -> Result<u64, Error> {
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
                Some(next) if next - time + Seconds::EPSILON < time - own => self.current = Some((number + 1, next)),
                None if time - own > period * 2.5 && self.input.hold().is_none() => return Err(self.too_short(view)),
                _ => return Ok(number),
            }
            self.next = None;
        }
    }

    fn read(&mut self, view: &Input, number: u64, should_stop: ShouldStop<'_>) -> Result<Plane, Error> {
        if let Some((_, map)) = self.kept.as_ref().filter(|kept| kept.0 == number) {
            return Ok(map.clone());
        }
        let values = self.input.fetch(number, should_stop, |source| source.read_values())?;
        let (values, size) = (values.ok_or_else(|| self.too_short(view))?, self.input.info().format.size);
        if values.len() != size.area() {
            return Err(Error::mismatch(format!("changes its size at frame {number}")).in_file(self.input.name()));
        }
        if self.has_holes && values.contains(&0) {
            let loss = "holes become the far plane, and all depth is kept as 8 bits between z_near and z_far";
            self.warnings.about(self.input.name(), format!("has zeros where nothing was measured; {loss}"));
        }
        let map = self.transform.plane(self.conversion.apply(&values, size));
        Ok(self.kept.insert((number, map)).1.clone())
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
    if are_equally_long || !has_gaps {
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

/// How the values in a file become 8-bit inverse depth.
enum Conversion {
    /// The sample for each value.
    Direct(Vec<u8>),
    /// The world's Z for each value. The depth that this means depends on the pixel.
    World { heights: Vec<f64>, camera: Box<Camera>, range: DepthRange },
}

impl Conversion {
    fn new(depth: &RigDepth, camera: Camera, bits: u32) -> Self {
        let (largest, range) = ((1u32 << bits.min(16)) - 1, depth.range);
        let values = 0..=largest;
        match depth.samples {
            DepthSamples::Inverse => {
                Self::Direct(values.map(|value| ((value * 255 + largest / 2) / largest) as u8).collect())
            }
            // Depth cameras write 0 where they measured nothing, which is most often far away.
            DepthSamples::Metric { unit } => Self::Direct(
                values.map(|value| if value == 0 { 0 } else { range.sample(f64::from(value) * unit) }).collect(),
            ),
            DepthSamples::World { span } => {
                let (near, far) = (span.near().recip(), span.far().recip());
                let heights = values.map(|value| (f64::from(value) / f64::from(largest) * (near - far) + far).recip());
                Self::World { heights: heights.collect(), camera: Box::new(camera), range }
            }
        }
    }

    fn apply(&self, values: &[u16], size: Size) -> Plane {
        fn look_up<T: Copy>(table: &[T], value: u16) -> T {
            table[usize::from(value).min(table.len() - 1)]
        }
        match self {
            Self::Direct(samples) => Plane::from_fn(size, |x, y| look_up(samples, values[y * size.width + x])),
            Self::World { heights, camera, range } => {
                let depth = camera.depth_of_world_z();
                Plane::from_fn(size, |x, y| range.sample(depth(x, y, look_up(heights, values[y * size.width + x]))))
            }
        }
    }
}
