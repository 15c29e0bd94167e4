//! Scaling pictures and depth maps to any size.

use image::imageops::{self, FilterType};
use image::{GrayImage, Luma};

use super::{Picture, Plane, Size, VideoFormat};

impl Plane {
    /// Scales a depth map to `inner`, and centres that on the far plane in a map of size `outer`. It takes the nearest
    /// sample, because the mean of two surfaces is neither.
    pub(crate) fn scaled_nearest(self, inner: Size, outer: Size) -> Self {
        self.scaled(inner, outer, FilterType::Nearest, 0)
    }

    /// Scales the plane to `inner`, and centres that in a plane of size `outer` that is filled with `border`.
    fn scaled(self, inner: Size, outer: Size, filter: FilterType, border: u8) -> Self {
        if self.size() == inner && inner == outer {
            return self;
        }
        let [own, inner_sides, outer_sides] =
            [self.size(), inner, outer].map(|size| [size.width as u32, size.height as u32]);
        let image = GrayImage::from_raw(own[0], own[1], self.into_samples()).expect("a plane has all its samples");
        let mut canvas = GrayImage::from_pixel(outer_sides[0], outer_sides[1], Luma([border]));
        let [left, top] = [0, 1].map(|axis| i64::from(outer_sides[axis] - inner_sides[axis]) / 2);
        imageops::replace(&mut canvas, &imageops::resize(&image, inner_sides[0], inner_sides[1], filter), left, top);
        Self::from_samples(outer, canvas.into_raw()).expect("the canvas has that size")
    }
}

impl Picture {
    /// Scales the picture to `size` with a bicubic filter, and centres it on black in a picture of `format`. The filter
    /// needs no transcendental function, so it gives the same bytes on every machine.
    pub(crate) fn scaled(self, size: Size, format: &VideoFormat) -> Self {
        let black = if format.full_range { 0 } else { 16 };
        let [luma, cb, cr] = self.into_planes();
        let [cb, cr] =
            [cb, cr].map(|plane| plane.scaled(size.chroma(), format.size.chroma(), FilterType::CatmullRom, 128));
        let luma = luma.scaled(size, format.size, FilterType::CatmullRom, black);
        Self::from_planes([luma, cb, cr]).expect("the sizes are those of 4:2:0")
    }
}
