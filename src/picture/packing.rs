//! Frame packing: several views side by side or top and bottom in one picture, for 3D televisions and headsets.

use std::borrow::{Borrow, Cow};

use super::downscale::{Phase, halve_row, halve_rows};
use super::margins::{extend_row, on_black};
use super::{ChromaSiting, Picture, Plane, Size, VideoFormat};

/// The widest sample aspect ratio of ordinary anamorphic video, as in 1280x1080. A wider one marks a view that is
/// already at half resolution.
const WIDEST_UNSQUEEZED: (u32, u32) = (3, 2);

/// The direction in which views follow one another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    /// Side by side.
    Horizontal,
    /// Top and bottom.
    Vertical,
}

impl Axis {
    /// Reorders a (horizontal, vertical) pair to (along this axis, along the other). It is its own inverse.
    fn first<T>(self, (x, y): (T, T)) -> (T, T) {
        if self == Self::Horizontal { (x, y) } else { (y, x) }
    }

    fn length(self, size: Size) -> usize {
        self.first((size.width, size.height)).0
    }

    fn with_length(self, size: Size, length: usize) -> Size {
        let (width, height) = self.first((length, self.first((size.width, size.height)).1));
        Size::new(width, height)
    }
}

/// The layout of views in a packed picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrangement {
    /// The direction in which the views are lined up.
    pub axis: Axis,
    /// Whether each view is at half resolution along the axis, for the display to stretch.
    pub squeezed: bool,
}

/// Packs views of one format.
#[derive(Clone, Copy, Debug)]
pub struct Packer {
    axis: Axis,
    view: VideoFormat,
    downscales: bool,
    packed: VideoFormat,
}

impl Packer {
    /// A packer for `count` views, at least one, of the format `view`. Views whose sample aspect shows that they are
    /// squeezed already are not halved again.
    pub fn new(Arrangement { axis, squeezed }: Arrangement, view: VideoFormat, count: usize) -> Self {
        let (along, other) = axis.first(view.sample_aspect.unwrap_or((1, 1)));
        let already_squeezed = u32::from(along) * WIDEST_UNSQUEEZED.1 > u32::from(other) * WIDEST_UNSQUEEZED.0;
        let (downscales, mut packed) = (squeezed && !already_squeezed, view);
        if squeezed && already_squeezed {
            // The packed aspect ratio is that of a display which stretches the views (D.2.26, note 2).
            let halved =
                other.checked_mul(2).filter(|_| along % 2 == 1).map_or((along / 2, other), |other| (along, other));
            packed.sample_aspect = Some(axis.first(halved));
        }
        // An odd side is made even by repeating its edge, so that chroma stays aligned.
        let length = count * axis.length(view.size).next_multiple_of(if count > 1 || downscales { 2 } else { 1 });
        let packed = packed.resized(axis.with_length(view.size, if downscales { length / 2 } else { length }));
        Self { axis, view, downscales, packed }
    }

    /// The format of the packed pictures.
    pub fn format(&self) -> VideoFormat {
        self.packed
    }

    /// Packs `views` into one picture. A view that is smaller than the format is padded with black at its right and
    /// bottom.
    pub fn pack(&self, views: &[impl Borrow<Picture>]) -> Picture {
        let views: Vec<Cow<'_, Picture>> = views.iter().map(|view| on_black(view.borrow(), &self.view)).collect();
        let chroma_phase = match (self.view.chroma_siting, self.axis) {
            (ChromaSiting::TopLeft, _) | (ChromaSiting::Left, Axis::Horizontal) => Phase::Cosited,
            _ => Phase::Centred,
        };
        // The length of each view along the axis, before any downscaling.
        let pitch = self.axis.length(self.view.size).next_multiple_of(2);
        let planes = [0, 1, 2].map(|index| {
            let planes = views.iter().map(|view| &view.planes()[index]);
            match index {
                0 => self.join(planes, self.packed.size, pitch, Phase::Centred),
                _ => self.join(planes, self.packed.size.chroma(), pitch / 2, chroma_phase),
            }
        });
        Picture::from_planes(planes).expect("the sizes are those of 4:2:0")
    }

    /// Packs one plane of each view into a plane of `size`. The filter never reads across the boundary between views.
    fn join<'a>(&self, views: impl Iterator<Item = &'a Plane>, size: Size, pitch: usize, phase: Phase) -> Plane {
        let (mut joined, mut scratch) = (Plane::filled(size, 0), Default::default());
        let step = if self.downscales { 2 } else { 1 };
        for (index, view) in views.enumerate() {
            let [start, end] = [index, index + 1].map(|edge| (edge * pitch).div_ceil(step).min(self.axis.length(size)));
            // With an odd pitch, every other view of halved chroma starts between two samples.
            let skipped = step * start - index * pitch;
            if self.axis == Axis::Horizontal {
                for y in 0..size.height {
                    let (row, out) = (view.row(y), &mut joined.row_mut(y)[start..end]);
                    match self.downscales {
                        true => halve_row(row, skipped, phase, out, &mut scratch),
                        false => extend_row(row, out),
                    }
                }
            } else {
                for y in 0..end - start {
                    let out = joined.row_mut(start + y);
                    match self.downscales {
                        true => halve_rows(view, 2 * y + skipped, phase, out),
                        false => out.copy_from_slice(view.row(y.min(view.size().height - 1))),
                    }
                }
            }
        }
        joined
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::FrameRate;

    const ALL: [Arrangement; 4] = [
        Arrangement { axis: Axis::Horizontal, squeezed: false },
        Arrangement { axis: Axis::Horizontal, squeezed: true },
        Arrangement { axis: Axis::Vertical, squeezed: false },
        Arrangement { axis: Axis::Vertical, squeezed: true },
    ];

    fn format(width: usize, height: usize, sample_aspect: Option<(u16, u16)>) -> VideoFormat {
        VideoFormat { sample_aspect, ..VideoFormat::new(Size::new(width, height), FrameRate::default()) }
    }

    fn picture(size: Size, sample: impl Fn(usize, usize) -> u8) -> Picture {
        Picture::from_planes([size, size.chroma(), size.chroma()].map(|size| Plane::from_fn(size, &sample))).unwrap()
    }

    #[test]
    fn eyes_keep_their_shape_and_are_squeezed_only_once() {
        let (square, wide, tall) = (Some((1, 1)), Some((2, 1)), Some((1, 2)));
        let packed = |view| ALL.map(|arrangement| Packer::new(arrangement, view, 2).format());
        let hd = format(1920, 1080, square);
        assert_eq!(packed(hd), [format(3840, 1080, square), hd, format(1920, 2160, square), hd]);
        let narrow = format(960, 1080, wide);
        assert_eq!(packed(narrow), [format(1920, 1080, wide), hd, format(960, 2160, wide), narrow]);
        let low = format(1920, 540, tall);
        assert_eq!(packed(low), [format(3840, 540, tall), low, format(1920, 1080, tall), hd]);
        let anamorphic = format(1440, 1080, Some((4, 3)));
        assert_eq!([anamorphic, format(720, 1080, Some((8, 3)))].map(|view| packed(view)[1]), [anamorphic; 2]);
    }

    #[test]
    fn no_view_leaks_into_the_next_at_any_size() {
        for (arrangement, side, count) in ALL
            .into_iter()
            .flat_map(|arrangement| (1..=9).flat_map(move |side| (1..=4).map(move |count| (arrangement, side, count))))
        {
            let view = format(side, side, None);
            let views = Vec::from_iter((1..=count).map(|index| picture(view.size, |_, _| 50 * index as u8)));
            let packed = Packer::new(arrangement, view, count).pack(&views);
            assert!(packed.planes().iter().flat_map(Plane::samples).all(|&sample| sample > 0 && sample % 50 == 0));
            let share = |index| packed.luma().samples().iter().filter(|&&sample| sample == 50 * index as u8).count();
            assert!((1..=count).all(|index| count * share(index) == packed.size().area()), "{arrangement:?} {side}");
        }
    }

    #[test]
    fn halving_keeps_each_sample_where_its_siting_says() {
        let sitings = [(ChromaSiting::Centre, [2, 2]), (ChromaSiting::Left, [1, 2]), (ChromaSiting::TopLeft, [1, 1])];
        for (chroma_siting, quarters) in sitings {
            for (arrangement, quarters) in [ALL[1], ALL[3]].into_iter().zip(quarters) {
                // A ramp of 4 a sample tells each position in quarters. Chroma is 27 samples long, which is odd.
                let (view, axis) = (VideoFormat { chroma_siting, ..format(54, 54, None) }, arrangement.axis);
                let ramp = picture(view.size, |x, y| 4 * axis.first((x, y)).0 as u8);
                let packed = Packer::new(arrangement, view, 2).pack(&[ramp.clone(), ramp]);
                let at = |plane: usize, place: usize| {
                    let (x, y) = axis.first((place, 0));
                    packed.planes()[plane].row(y)[x]
                };
                assert_eq!([at(0, 5), at(0, 27 + 5)], [4 * 10 + 2; 2]);
                assert_eq!([at(1, 5), at(1, 14 + 5)], [4 * 10 + quarters, 4 * 11 + quarters]);
            }
        }
    }

    #[test]
    fn halving_keeps_coarse_detail_and_removes_what_would_alias() {
        let amplitude = |cycles_a_sample: f64| {
            let view = format(400, 2, None);
            let wave = |x: usize, _| (128.5 + 100.0 * (std::f64::consts::TAU * cycles_a_sample * x as f64).sin()) as u8;
            let packed = Packer::new(ALL[1], view, 1).pack(&[picture(view.size, wave)]);
            packed.luma().row(0)[10..190].iter().map(|sample| sample.abs_diff(128)).max().unwrap()
        };
        assert!(amplitude(0.151) >= 95 && amplitude(0.351) <= 6);
    }
}
