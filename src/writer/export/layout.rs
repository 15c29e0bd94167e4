//! Several views in one video, as 3D players and displays take them.

use std::borrow::Cow;

use crate::picture::{Arrangement, Axis, FrameRate, Packer, Picture, Size, VideoFormat, on_black};
use crate::words::named;

named! {
    /// How several views share one uncompressed video.
    Layout {
        /// Side by side.
        Sbs = "sbs",
        /// Side by side, each at half its width.
        HalfSbs = "half-sbs",
        /// Top and bottom.
        Tab = "tab",
        /// Top and bottom, each at half its height.
        HalfTab = "half-tab",
        /// Alternate frames, at a multiple of the frame rate.
        Frames = "frames",
    }
}

impl Layout {
    /// Returns the pictures that show the `views` of one frame, and their format. Smaller views get black margins.
    pub(super) fn pack(
        self,
        views: Vec<Cow<'_, Picture>>,
        mut format: VideoFormat,
    ) -> (Vec<Cow<'_, Picture>>, VideoFormat) {
        format = format.resized(views.iter().map(|view| view.size()).reduce(Size::covering).unwrap_or(format.size));
        let arrangement = match self {
            Self::Sbs | Self::HalfSbs => Arrangement { axis: Axis::Horizontal, squeezed: self == Self::HalfSbs },
            Self::Tab | Self::HalfTab => Arrangement { axis: Axis::Vertical, squeezed: self == Self::HalfTab },
            Self::Frames => return alternate(views, format),
        };
        if views.len() == 1 && !arrangement.squeezed {
            return (views, format);
        }
        let packer = Packer::new(arrangement, format, views.len());
        (vec![Cow::Owned(packer.pack(&views))], packer.format())
    }
}

fn alternate(mut views: Vec<Cow<'_, Picture>>, mut format: VideoFormat) -> (Vec<Cow<'_, Picture>>, VideoFormat) {
    for view in views.iter_mut().filter(|view| view.size() != format.size) {
        *view = Cow::Owned(on_black(view, &format).into_owned());
    }
    let (rate, count) = (format.frame_rate, views.len() as u32);
    let faster = rate.numerator().checked_mul(count).and_then(|frames| FrameRate::new(frames, rate.denominator()));
    format.frame_rate = faster.unwrap_or(rate);
    (views, format)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::Plane;

    fn packed_luma(layout: Layout, rows: [&[u8]; 2]) -> (Vec<Vec<u8>>, VideoFormat) {
        let view = |row: &[u8]| Picture::from_luma(Plane::from_samples(Size::new(row.len(), 1), row.into()).unwrap());
        let (frames, format) =
            layout.pack(rows.map(view).map(Cow::Owned).into(), VideoFormat::new(Size::new(3, 1), FrameRate::default()));
        assert!(frames.iter().all(|frame| frame.size() == format.size));
        (frames.iter().map(|frame| frame.luma().samples().to_vec()).collect(), format)
    }

    #[test]
    fn odd_views_are_packed_in_every_layout() {
        let packed_luma = |layout| packed_luma(layout, [&[0, 80, 160], &[8, 8, 8]]);
        assert_eq!(packed_luma(Layout::Sbs).0, [[0, 80, 160, 160, 8, 8, 8, 8]]);
        assert_eq!(packed_luma(Layout::HalfSbs).0, [[45, 161, 8, 8]]);
        assert_eq!(packed_luma(Layout::Tab).0, [[0, 80, 160, 0, 80, 160, 8, 8, 8, 8, 8, 8]]);
        assert_eq!(packed_luma(Layout::HalfTab).0, [[0, 80, 160, 8, 8, 8]]);
        let (frames, format) = packed_luma(Layout::Frames);
        assert_eq!((frames.len(), format.frame_rate.numerator()), (2, 50));
    }

    #[test]
    fn a_smaller_view_gets_a_black_margin() {
        let packed_luma = |layout| packed_luma(layout, [&[99], &[8, 8]]).0;
        assert_eq!(packed_luma(Layout::Sbs), [[99, 16, 8, 8]]);
        assert_eq!(packed_luma(Layout::Frames), [[99, 16], [8, 8]]);
    }
}
