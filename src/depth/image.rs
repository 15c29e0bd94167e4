//! A depth map of up to 16 bits as its camera gave it, and its conversion to the view's 8-bit inverse depth.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use crate::error::Error;
use crate::ffv1;
use crate::geometry::{Camera, DepthRange, DepthScale};
use crate::picture::{Plane, Size, Transform};

/// The longest side of a depth image, in pixels.
const MAX_SIDE: usize = 16_384;

/// A depth map that is kept exactly: with all its bits and holes, at its own size, camera and time.
///
/// ```
/// use polyview::{DepthImage, DepthScale, Size};
///
/// let image = DepthImage::new(Size::new(2, 1), vec![1500, 0], DepthScale::Linear { unit: 0.001 })?;
/// assert_eq!(image.z(None), [1.5, 0.0]);
/// # Ok::<(), polyview::Error>(())
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub struct DepthImage {
    size: Size,
    samples: Samples,
    /// What the values mean.
    pub scale: DepthScale,
    /// The depth camera, whose pose is relative to the view's camera. Without one, the image covers the view's picture.
    pub camera: Option<Camera>,
    /// How many seconds after its frame's time the image was taken, if the depth camera has a clock of its own.
    pub delay: Option<f64>,
}

#[derive(Clone)]
enum Samples {
    Values(Arc<[u16]>),
    /// An FFV1 frame, which is decoded only when its values are asked for.
    Coded(Arc<[u8]>),
}

impl DepthImage {
    /// Makes an image of `size` from its `values` in raster order.
    pub fn new(size: Size, values: impl Into<Arc<[u16]>>, scale: DepthScale) -> Result<Self, Error> {
        let values = values.into();
        Self::check_size(size)?;
        if values.len() != size.area() {
            return Err(Error::usage(format!("{} values are not a depth image of {size}", values.len())));
        }
        Ok(Self { size, samples: Samples::Values(values), scale, camera: None, delay: None })
    }

    /// Wraps an FFV1 `frame` of `size`.
    pub(crate) fn coded(size: Size, frame: Vec<u8>, scale: DepthScale) -> Result<Self, Error> {
        Self::check_size(size)?;
        Ok(Self { size, samples: Samples::Coded(frame.into()), scale, camera: None, delay: None })
    }

    fn check_size(size: Size) -> Result<(), Error> {
        match [size.width, size.height].iter().all(|side| (1..=MAX_SIDE).contains(side)) {
            true => Ok(()),
            false => {
                Err(Error::unsupported(format!("a depth image is {size}, but must have 1 to {MAX_SIDE} pixels a side")))
            }
        }
    }

    /// The image's width and height.
    pub fn size(&self) -> Size {
        self.size
    }

    /// The stored values in raster order. An image from an encoded file is decoded by each call.
    pub fn values(&self) -> Cow<'_, [u16]> {
        match &self.samples {
            Samples::Values(values) => Cow::Borrowed(values),
            Samples::Coded(frame) => Cow::Owned(ffv1::decode(frame, self.size)),
        }
    }

    /// Whether both images have the same values. Two FFV1 frames are compared without being decoded.
    pub(crate) fn has_same_values(&self, other: &Self) -> bool {
        match (&self.samples, &other.samples) {
            (Samples::Coded(own), Samples::Coded(other)) => own == other,
            _ => self.values() == other.values(),
        }
    }

    /// An image like this one that has only holes.
    pub(crate) fn blank(&self) -> Self {
        Self { samples: Samples::Values(vec![0; self.size.area()].into()), ..*self }
    }

    /// The image as an FFV1 frame, if it came as one that is intact.
    pub(crate) fn as_coded(&self) -> Option<&[u8]> {
        let Samples::Coded(frame) = &self.samples else { return None };
        ffv1::is_intact(frame, self.size).then_some(frame)
    }

    /// The image after a crop, a rotation or a flip.
    pub(crate) fn transformed(self, transform: Transform) -> Self {
        if transform.is_identity() {
            return self;
        }
        let values = self.values();
        let bytes = |byte: usize| {
            transform.plane(Plane::from_fn(self.size, |x, y| values[y * self.size.width + x].to_be_bytes()[byte]))
        };
        let [high, low] = [0, 1].map(bytes);
        let values = high.samples().iter().zip(low.samples()).map(|(&high, &low)| u16::from_be_bytes([high, low]));
        Self { size: high.size(), samples: Samples::Values(values.collect()), ..self }
    }

    /// Whether the image is said to be inverse depth, but has the holes and the small numbers of an RGB-D camera.
    pub(crate) fn looks_linear(&self) -> bool {
        /// The value below which inverse depth of 16 bits lies in the farthest eighth of its range. Millimetres mostly do.
        const LOW_VALUE: u16 = 1 << 13;
        let DepthScale::Inverse { largest: u16::MAX, .. } = self.scale else { return false };
        let values = self.values();
        let count = |is_counted: fn(u16) -> bool| values.iter().filter(|&&value| is_counted(value)).count();
        let (holes, low) = (count(|value| value == 0), count(|value| (1..LOW_VALUE).contains(&value)));
        100 * holes > values.len() && 10 * low > 9 * (values.len() - holes)
    }

    /// A range that holds nearly all depths of the image, widened at each end by the factor `margin`.
    pub(crate) fn range(&self, view: &Camera, margin: f64) -> DepthRange {
        let mut z = self.z(Some(view));
        z.retain(|&z| z > 0.0 && z.is_finite());
        z.sort_unstable_by(f32::total_cmp);
        let [near, far] = [z.get(z.len() / 1000), z.last()].map(|end| end.map_or(1.0, |&end| f64::from(end)));
        DepthRange::new(near / margin, far * margin).expect("the margin is above 1")
    }

    /// Each pixel's depth along its camera's axis, or 0 for a hole. Only [`DepthScale::WorldZ`] needs the `view`'s camera.
    pub fn z(&self, view: Option<&Camera>) -> Vec<f32> {
        let z = self.values();
        let z = z.iter().map(|&value| self.scale.z(value));
        match view.filter(|_| matches!(self.scale, DepthScale::WorldZ { .. })) {
            Some(view) => {
                let (depth, width) =
                    (self.camera.map_or(*view, |own| own.mounted_on(view)).depth_of_world_z(), self.size.width);
                z.enumerate().map(|(at, z)| depth(at % width, at / width, z) as f32).collect()
            }
            None => z.map(|z| z as f32).collect(),
        }
    }

    /// The depth of each pixel of the `view`'s picture of `size`, or 0 where the image has none.
    pub fn registered_z(&self, view: &Camera, size: Size) -> Vec<f32> {
        let (z, own_size) = (self.z(Some(view)), self.size);
        let pixels = (0..size.height).flat_map(|y| (0..size.width).map(move |x| (x, y)));
        let nearest = |x: usize, from: usize, to: usize| (2 * x + 1) * to / (2 * from);
        let Some(own) = self.camera else {
            let at = |(x, y)| {
                nearest(y, size.height, own_size.height) * own_size.width + nearest(x, size.width, own_size.width)
            };
            return if size == own_size { z } else { pixels.map(|pixel| z[at(pixel)]).collect() };
        };
        let view = view.turned_from(view);
        if own.t() != [0.0; 3] {
            return splat(&z, own_size, &own, &view, size);
        }
        let look_up = |(x, y): (usize, usize)| {
            let [column, row, depth] = own.project(view.unproject([x as f64, y as f64, 1.0]));
            index_of([column, row], own_size).filter(|_| depth > 0.0).map_or(0.0, |at| z[at] / depth as f32)
        };
        pixels.map(look_up).collect()
    }

    /// The 8-bit inverse depth of the `view`'s picture of `size`. Holes get the far end of `range`.
    pub fn to_inverse(&self, view: &Camera, size: Size, range: DepthRange) -> Plane {
        let sample = |z: f32| if z > 0.0 { range.sample(z.into()) } else { 0 };
        Plane::from_samples(size, self.registered_z(view, size).into_iter().map(sample).collect())
            .expect("there is a depth for each pixel")
    }
}

/// The raster index of the pixel that is nearest to a position, if that is within `size`.
fn index_of([x, y]: [f64; 2], size: Size) -> Option<usize> {
    let along = |at: f64, side: usize| (0.0..side as f64).contains(&(at + 0.5)).then_some((at + 0.5) as usize);
    Some(along(y, size.height)? * size.width + along(x, size.width)?)
}

/// Projects the depths `z` of the camera `from` into the picture of the camera `to`, where the nearest point wins.
fn splat(z: &[f32], own_size: Size, from: &Camera, to: &Camera, size: Size) -> Vec<f32> {
    /// The most pixels that a point covers in each direction.
    const MAX_FOOTPRINT: f64 = 16.0;
    let footprint = (to.k()[1][1] / from.k()[1][1]).abs().ceil().min(MAX_FOOTPRINT) as usize;
    let offsets = Vec::from_iter((0..footprint).map(|step| step as f64 - (footprint - 1) as f64 / 2.0));
    let mut nearest = vec![0.0; size.area()];
    for (at, &z) in z.iter().enumerate().filter(|&(_, &z)| z > 0.0) {
        let point = from.unproject([(at % own_size.width) as f64, (at / own_size.width) as f64, z.into()]);
        let [x, y, depth] = to.project(point);
        let covered = offsets.iter().flat_map(|down| offsets.iter().map(move |right| [x + right, y + down]));
        for at in covered.filter(|_| depth > 0.0).filter_map(|position| index_of(position, size)) {
            if nearest[at] == 0.0 || (depth as f32) < nearest[at] {
                nearest[at] = depth as f32;
            }
        }
    }
    nearest
}

impl fmt::Debug for DepthImage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DepthImage").field("size", &self.size).field("scale", &self.scale).finish_non_exhaustive()
    }
}
