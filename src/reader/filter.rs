//! Turns stored frames into the views that the user sees: it crops and rotates them, takes packed stereo apart, and
//! scales. Depth maps and cameras go through the same steps as the pictures.

use super::ReaderSettings;
use crate::decoder::{Frame, PictureHints};
use crate::depth::DepthImage;
use crate::error::Error;
use crate::geometry::{Calibration, Camera};
use crate::picture::{Picture, Plane, Size, Transform, VideoFormat, sample_aspect};
use crate::source::{Packing, SourceInfo, Stereo};
use crate::warning::Warnings;

/// Aspect ratios that differ by less than this fraction count as the same.
const ASPECT_TOLERANCE: f64 = 0.01;

/// The steps for the frames of one input.
#[derive(Clone, Copy)]
pub struct Filter {
    /// The crop and the orientation that the source has left to do.
    transform: Transform,
    pub stereo: Option<Stereo>,
    /// The size and the sample aspect ratio to scale each view to.
    scaled: Option<(Size, Option<(u16, u16)>)>,
}

impl Filter {
    /// The filter for a source. With `is_one_camera`, stereo tags are ignored.
    pub fn new(
        info: &SourceInfo,
        settings: &ReaderSettings,
        is_one_camera: bool,
        warnings: &Warnings,
    ) -> Result<Self, Error> {
        if info.track.is_tilted {
            warnings.about(&info.name, "its rotation is not a multiple of 90 degrees, and is ignored");
        }
        let transform = if info.is_transformed { Transform::default() } else { info.transform };
        let mut filter = Self { transform, stereo: stereo(info, settings, is_one_camera, warnings)?, scaled: None };
        let first = filter.format(info.format)?;
        filter.scaled = settings.scale.map(|size| {
            let (width, height) = first.sample_aspect.unwrap_or((1, 1));
            let (width, height) = (usize::from(width) * first.size.width, usize::from(height) * first.size.height);
            let aspect = sample_aspect((width * size.height) as u64, (height * size.width) as u64);
            let is_kept = aspect.is_some_and(|(x, y)| is_near(f64::from(x) / f64::from(y), first.pixel_aspect()));
            (size, if is_kept { first.sample_aspect } else { aspect })
        });
        Ok(filter)
    }

    /// The format of the views that frames in the `stored` format give.
    pub fn format(&self, stored: VideoFormat) -> Result<VideoFormat, Error> {
        let unscaled = self.unscaled_format(stored)?;
        Ok(self
            .scaled
            .map_or(unscaled, |(size, sample_aspect)| VideoFormat { sample_aspect, ..unscaled.resized(size) }))
    }

    fn unscaled_format(&self, stored: VideoFormat) -> Result<VideoFormat, Error> {
        let displayed = self.transform.format(stored);
        self.stereo.map_or(Ok(displayed), |stereo| stereo.packing.view_format(displayed))
    }

    /// The size of each view that the source's first frame gives.
    pub fn sizes(&self, info: &SourceInfo) -> Result<Vec<Size>, Error> {
        let size = |&size: &Size| Ok(self.format(VideoFormat { size, ..info.format })?.size);
        let sizes = info.sizes.iter().map(size).collect::<Result<Vec<_>, Error>>()?;
        Ok(sizes.repeat(if self.stereo.is_some() { 2 } else { 1 }))
    }

    /// Filters a frame. If the eyes are alternate frames, it stays one view.
    pub fn frame(&self, mut frame: Frame, info: &SourceInfo) -> Result<Frame, Error> {
        let (stored, format) = (frame.format, self.format(frame.format)?);
        let unscaled = self.unscaled_format(stored)?;
        for (view, known) in frame.calibrations.iter_mut().enumerate() {
            let (size, before) =
                (info.sizes.get(view).copied().unwrap_or(stored.size), known.map(|known| known.camera));
            *known = known.map(|known| self.calibration(known, info, size));
            let cameras = before.zip(known.map(|known| known.camera));
            for image in &mut frame.depth_images[view] {
                *image = self.depth_image(image.clone(), size, self.transform, cameras)?;
            }
        }
        frame.views.iter_mut().for_each(|view| *view = view.take().map(|picture| self.transform.picture(picture)));
        frame
            .depths
            .iter_mut()
            .for_each(|map| *map = map.take().map(|map| self.scale_depth(self.transform.plane(map), info)));
        for hints in &mut frame.hints {
            *hints = hints.take().map(|hints| self.hints(hints, stored.size));
        }
        if let Some(Stereo { right_first, .. }) = self.stereo.filter(|stereo| stereo.packing != Packing::Frames) {
            let (whole, size) = (frame.views[0].take(), unscaled.size);
            let (whole_size, hints) = (self.transform.size(stored.size), frame.hints[0].take());
            let corners = [right_first, !right_first]
                .map(usize::from)
                .map(|index| (index * (whole_size.width - size.width), index * (whole_size.height - size.height)));
            frame.append(Frame { captions: Vec::new(), ..frame.clone() });
            frame.views = corners.map(|(left, top)| Some(whole.as_ref()?.crop(left, top, size))).into();
            frame.hints = corners.map(|(left, top)| Some(hints.clone()?.cropped(left, top))).into();
        }
        if self.scaled.is_some() {
            let scale = |picture: Picture| {
                let size = fitted(picture.size(), unscaled.pixel_aspect(), &format);
                picture.scaled(size, &format)
            };
            frame.views.iter_mut().for_each(|view| *view = view.take().map(scale));
        }
        Ok(Frame { format, ..frame })
    }

    /// What remains of the `hints` of a picture that is stored at `size`, before its eyes are taken apart.
    fn hints(&self, hints: PictureHints, size: Size) -> PictureHints {
        let is_upright = Transform { crop: [0; 4], ..self.transform }.is_identity();
        let ([left, top], _) = self.transform.window(size);
        if is_upright && self.scaled.is_none() { hints.cropped(left, top) } else { hints.frame_type_only() }
    }

    /// Scales a depth map that has been cropped and rotated like its view.
    pub fn scale_depth(&self, map: Plane, info: &SourceInfo) -> Plane {
        match self.fit(map.size(), info) {
            Some((inner, outer)) => map.scaled_nearest(inner, outer),
            None => map,
        }
    }

    /// Adapts a depth image of a picture that has `size` before its `transform` and the scaling. `cameras` are the picture's
    /// own before and after those. An image is never resampled: if it cannot simply be cropped and turned, it gets a camera.
    pub fn depth_image(
        &self,
        mut image: DepthImage,
        size: Size,
        transform: Transform,
        cameras: Option<(Camera, Camera)>,
    ) -> Result<DepthImage, Error> {
        if image.camera.is_none() && image.size() == size && (self.scaled.is_none() || cameras.is_none()) {
            return Ok(image.transformed(transform));
        }
        match cameras {
            Some((before, after)) if before != after => {
                let own = image.camera.unwrap_or_else(|| before.turned_from(&before).scaled(size, image.size()));
                image.camera = Some(own.mounted_on(&before.turned_from(&after)));
            }
            None if !transform.is_identity() => {
                return Err(Error::mismatch("is cropped or rotated, so depth of another size needs its camera's `k`"));
            }
            _ => {}
        }
        Ok(image)
    }

    /// If views are scaled: the size that a displayed view of `size` gets, and the size of the frame around it.
    fn fit(&self, size: Size, info: &SourceInfo) -> Option<(Size, Size)> {
        let (unscaled, format) = (self.unscaled_format(info.format).ok()?, self.format(info.format).ok()?);
        // ffmpeg may have scaled the pictures already, and then they fill the frame.
        let inner = if info.stored_size == info.format.size || info.is_transformed {
            fitted(size, unscaled.pixel_aspect(), &format)
        } else {
            format.size
        };
        self.scaled.map(|(outer, _)| (inner, outer))
    }

    /// Adapts a calibration for a view that is stored at `size`.
    pub fn calibration(&self, known: Calibration, info: &SourceInfo, size: Size) -> Calibration {
        let mut camera = known.camera;
        if !info.transform.is_identity() {
            camera = camera.mapped(info.transform.pixel_map(size));
        }
        self.scale_calibration(Calibration::new(camera, known.depth_range), info, info.transform.size(size))
    }

    /// Adapts a calibration for a view that is displayed at `size` to the scaling alone.
    pub fn scale_calibration(&self, known: Calibration, info: &SourceInfo, size: Size) -> Calibration {
        let Some((inner, outer)) = self.fit(size, info) else { return known };
        let axis = |from: usize, to: usize, whole: usize| {
            let factor = to as f64 / from as f64;
            (factor, (factor - 1.0) / 2.0 + ((whole - to) / 2) as f64)
        };
        let (x, y) = (axis(size.width, inner.width, outer.width), axis(size.height, inner.height, outer.height));
        Calibration::new(known.camera.mapped([[x.0, 0.0, x.1], [0.0, y.0, y.1]]), known.depth_range)
    }
}

fn is_near(a: f64, b: f64) -> bool {
    (a / b - 1.0).abs() < ASPECT_TOLERANCE
}

/// The largest size within `format` at which a picture of `size` and `pixel_aspect` keeps its shape. Any border is a
/// whole number of chroma samples wide.
fn fitted(size: Size, pixel_aspect: f64, format: &VideoFormat) -> Size {
    let shape = |size: Size, pixel_aspect: f64| pixel_aspect * size.width as f64 / size.height as f64;
    let (ratio, Size { width, height }) =
        (shape(size, pixel_aspect) / shape(format.size, format.pixel_aspect()), format.size);
    let shrunk =
        |side: usize, factor: f64| side - (4 * (side as f64 * (1.0 - factor) / 4.0).round() as usize).min(side - 1);
    match ratio {
        _ if is_near(ratio, 1.0) => format.size,
        ..1.0 => Size::new(shrunk(width, ratio), height),
        _ => Size::new(width, shrunk(height, ratio.recip())),
    }
}

/// How the frames of a source are taken apart, by its tags and the settings.
fn stereo(
    info: &SourceInfo,
    settings: &ReaderSettings,
    is_one_camera: bool,
    warnings: &Warnings,
) -> Result<Option<Stereo>, Error> {
    let (views, warn) = (info.sizes.len(), |message: &str| warnings.about(&info.name, message));
    let is_tagged_right_first = info.stereo.is_some_and(|stereo| stereo.right_first);
    Ok(match (settings.packed, info.stereo) {
        (None, None) if info.track.has_other_stereo => {
            warn("is tagged as two eyes in rows, columns or colours, and is taken as one picture");
            None
        }
        (Some(Packing::Whole), _) | (None, None) => None,
        // The decoder separates the alternate frames of polyview's own streams.
        (Some(Packing::Frames), _) if views == 2 && info.is_frame_alternate => None,
        (Some(_), _) if views > 1 => {
            return Err(Error::mismatch(format!("holds {views} views already, so `packed=` cannot apply to it")));
        }
        (Some(packing), _) => {
            Some(Stereo { right_first: is_tagged_right_first || settings.swap_eyes, ..Stereo::new(packing) })
        }
        (None, Some(_)) if is_one_camera => {
            warn("is tagged as two eyes, but is taken as one camera, since it is not the only input");
            None
        }
        (None, Some(stereo @ Stereo { packing, alternative, .. })) => {
            if let Some(other) = alternative {
                warn(&format!(
                    "is tagged as two eyes, and is read as {packing} because of its shape; `packed={other}` or none overrides that"
                ));
            }
            Some(Stereo { right_first: is_tagged_right_first != settings.swap_eyes, ..stereo })
        }
    })
}
