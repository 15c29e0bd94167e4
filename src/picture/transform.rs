//! Cropping, rotation and mirroring, as a container or an EXIF tag asks for them.

use super::{Picture, Plane, Size, VideoFormat};

/// An affine map of pixel coordinates: the two top rows of its 3x3 matrix. The first pixel's centre is at (0, 0).
pub type PixelMap = [[f64; 3]; 2];

/// How a stored picture becomes the one that is displayed. The steps apply in the order of the fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Transform {
    /// The pixels to remove at the left, top, right and bottom.
    pub crop: [usize; 4],
    /// Whether rows become columns.
    pub transposes: bool,
    /// Whether left and right change places.
    pub flips_horizontally: bool,
    /// Whether top and bottom change places.
    pub flips_vertically: bool,
}

impl Transform {
    /// The orientation of a display matrix that takes (x, y) to (a·x + c·y, b·x + d·y). Returns `None` unless it turns
    /// the picture by a multiple of 90 degrees.
    pub fn of_matrix([a, b, c, d]: [f64; 4]) -> Option<Self> {
        /// The tangent of about one degree.
        const TOLERANCE: f64 = 0.02;
        let transposes = b.abs() > a.abs();
        let [x, y, x_shear, y_shear] = if transposes { [c, b, a, d] } else { [a, d, c, b] };
        let is_upright = x_shear.abs() <= TOLERANCE * x.abs() && y_shear.abs() <= TOLERANCE * y.abs();
        is_upright.then_some(Self { crop: [0; 4], transposes, flips_horizontally: x < 0.0, flips_vertically: y < 0.0 })
    }

    /// The orientation that mirrors the picture if `is_mirrored`, and then turns it anticlockwise by `degrees`.
    pub fn of_angle(degrees: f64, is_mirrored: bool) -> Option<Self> {
        let (sin, cos) = libm::sincos(degrees.to_radians());
        let sign = if is_mirrored { -1.0 } else { 1.0 };
        Self::of_matrix([sign * cos, -sign * sin, sin, cos])
    }

    /// The orientation of an EXIF tag, whose value is 1 to 8.
    pub fn of_exif(value: u8) -> Self {
        Self {
            crop: [0; 4],
            transposes: value >= 5,
            flips_horizontally: matches!(value, 2 | 3 | 6 | 7),
            flips_vertically: matches!(value, 3 | 4 | 7 | 8),
        }
    }

    /// Whether pictures stay as they are.
    pub fn is_identity(&self) -> bool {
        *self == Self::default()
    }

    /// The left and top of the part that is kept of a picture of `size`, and its size. A crop that would leave nothing
    /// is ignored.
    pub fn window(&self, size: Size) -> ([usize; 2], Size) {
        let [left, top, right, bottom] = self.crop;
        let kept = Size::new(size.width.saturating_sub(left + right), size.height.saturating_sub(top + bottom));
        if kept.area() == 0 { ([0, 0], size) } else { ([left, top], kept) }
    }

    /// The displayed size of a picture that is stored at `size`.
    pub fn size(&self, size: Size) -> Size {
        let (_, kept) = self.window(size);
        if self.transposes { Size::new(kept.height, kept.width) } else { kept }
    }

    /// The displayed format of pictures that are stored in `format`.
    pub fn format(&self, format: VideoFormat) -> VideoFormat {
        let sample_aspect = format.sample_aspect.map(|(x, y)| if self.transposes { (y, x) } else { (x, y) });
        VideoFormat { sample_aspect, ..format.resized(self.size(format.size)) }
    }

    /// Where the pixels of a picture that is stored at `size` are displayed.
    pub fn pixel_map(&self, size: Size) -> PixelMap {
        let ([left, top], _) = self.window(size);
        let mut rows = [[1.0, 0.0, -(left as f64)], [0.0, 1.0, -(top as f64)]];
        if self.transposes {
            rows.reverse();
        }
        let Size { width, height } = self.size(size);
        let flip = |[x, y, shift]: [f64; 3], side: usize| [-x, -y, side as f64 - 1.0 - shift];
        [
            if self.flips_horizontally { flip(rows[0], width) } else { rows[0] },
            if self.flips_vertically { flip(rows[1], height) } else { rows[1] },
        ]
    }

    /// Applies the transform to a picture.
    pub fn picture(&self, picture: Picture) -> Picture {
        let ([left, top], kept) = self.window(picture.size());
        let picture = if kept == picture.size() { picture } else { picture.crop(left, top, kept) };
        let orientation = Self { crop: [0; 4], ..*self };
        Picture::from_planes(picture.into_planes().map(|plane| orientation.plane(plane))).expect("4:2:0 is symmetric")
    }

    /// Applies the transform to a plane of luma or depth.
    pub fn plane(&self, plane: Plane) -> Plane {
        if self.is_identity() {
            return plane;
        }
        let (stored, size) = (plane.size(), self.size(plane.size()));
        let ([left, top], _) = self.window(stored);
        Plane::from_fn(size, |x, y| {
            let x = if self.flips_horizontally { size.width - 1 - x } else { x };
            let y = if self.flips_vertically { size.height - 1 - y } else { y };
            let (x, y) = if self.transposes { (y, x) } else { (x, y) };
            plane.samples()[(top + y) * stored.width + left + x]
        })
    }
}

impl Picture {
    /// Copies the part of the picture that has `size` and starts at column `left` and row `top`.
    pub(crate) fn crop(&self, left: usize, top: usize, size: Size) -> Self {
        let planes = [(0, size, 1), (1, size.chroma(), 2), (2, size.chroma(), 2)].map(|(index, size, step)| {
            let (source, mut plane) = (&self.planes()[index], Plane::filled(size, 0));
            let row = |y: usize| &source.row(y.min(source.size().height - 1))[left / step..];
            for y in 0..size.height {
                let (near, far) = (row(top / step + y), row(top.div_ceil(step) + y));
                if (left | top).is_multiple_of(step) {
                    plane.row_mut(y).copy_from_slice(&near[..size.width]);
                    continue;
                }
                // A part that starts on an odd pixel has its chroma between two samples of the whole picture.
                for (x, sample) in plane.row_mut(y).iter_mut().enumerate() {
                    *sample = near[x].midpoint(far[(x + left % step).min(far.len() - 1)]);
                }
            }
            plane
        });
        Self::from_planes(planes).expect("the sizes are those of 4:2:0")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pixel_map_says_where_each_pixel_goes() {
        let stored = Plane::from_fn(Size::new(7, 5), |x, y| (10 * y + x) as u8);
        for exif in 1..=8 {
            let transform = Transform { crop: [2, 1, 1, 0], ..Transform::of_exif(exif) };
            let shown = transform.plane(stored.clone());
            let [x, y] = transform.pixel_map(stored.size()).map(|[a, b, c]| (3.0 * a + 2.0 * b + c) as usize);
            assert_eq!(shown.row(y)[x], 23, "EXIF {exif}");
        }
    }

    #[test]
    fn matrices_and_angles_agree_with_exif() {
        assert_eq!(Transform::of_matrix([0.0, 2.0, -1.0, 0.0]), Some(Transform::of_exif(6)));
        assert_eq!(Transform::of_angle(90.0, false), Some(Transform::of_exif(8)));
        assert_eq!(Transform::of_angle(180.0, true), Some(Transform::of_exif(4)));
        assert_eq!(Transform::of_angle(30.0, false), None);
    }
}
