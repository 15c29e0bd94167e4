//! Prediction from a padded reference. Whoever tries many vectors has its half samples interpolated beforehand.

use super::{QUARTER_SAMPLE_SOURCES, Weight};
use crate::cpu::Cpu;
use crate::picture::{Layout, Mv, PlaneRef, Window, WindowMut};

/// The explicit weights of a reference for Y, Cb and Cr. All of a slice have one denominator.
pub type Weights = [Option<Weight>; 3];

/// A reference picture, or as much of it as exists so far.
pub struct Interpolated<'a> {
    /// For each quarter-sample position, the two planes to average, each shifted to its sample.
    luma: [[&'a [u8]; 2]; 16],
    has_half_samples: bool,
    luma_layout: Layout,
    chroma: [PlaneRef<'a>; 2],
    /// What prediction from it is weighted with.
    pub weights: Weights,
}

/// What each list contributes to a block, if anything: a reference and a vector.
pub type Sources<'a> = [Option<(&'a Interpolated<'a>, Mv)>; 2];

/// A block of the current picture, in luma samples.
#[derive(Clone, Copy)]
pub struct Patch {
    /// Its top left corner.
    pub position: (isize, isize),
    /// 4, 8 or 16.
    pub width: usize,
    /// 4, 8 or 16.
    pub height: usize,
}

impl<'a> Interpolated<'a> {
    /// How far beyond the picture the half samples must exist.
    pub const MARGIN: isize = 24;
    /// A block this far beyond an edge lies wholly in repeated samples, so going further changes nothing.
    pub const FARTHEST: isize = 20;

    /// From Y, Cb and Cr, and any half samples to the right, below and diagonal, which are laid out like Y.
    pub fn new([whole, cb, cr]: [PlaneRef<'a>; 3], half_samples: Option<[PlaneRef<'a>; 3]>, weights: Weights) -> Self {
        let [right, below, diagonal] = half_samples.unwrap_or([whole; 3]);
        let luma = QUARTER_SAMPLE_SOURCES.map(|pair| {
            pair.map(|(x, y)| {
                let (x, y) = (usize::from(x), usize::from(y));
                &[whole, right, below, diagonal][x % 2 + 2 * (y % 2)].data[x / 2 + y / 2 * whole.layout.stride..]
            })
        });
        Self { luma, has_half_samples: half_samples.is_some(), luma_layout: whole.layout, chroma: [cb, cr], weights }
    }

    /// Fetches ahead for the macroblocks to the right of the one at `position`, supposing that they move by `mv` too.
    #[inline(always)]
    pub fn prefetch(&self, position: (isize, isize), mv: Mv) {
        let (x, y, step) =
            (position.0 + isize::from(mv.x >> 2), position.1 + isize::from(mv.y >> 2), position.0 as usize / 16);
        // The filters read three rows further down, and chroma one. The rows above came with the macroblocks above.
        let (positions, y) = if self.has_half_samples { (&[0, 2, 8, 10][..], y) } else { (&[0][..], y + 3) };
        for &position in positions {
            PlaneRef { data: self.luma[position][0], layout: self.luma_layout }.prefetch_ahead((x, y), 16, step);
        }
        self.chroma.iter().for_each(|plane| plane.prefetch_ahead((x / 2, y / 2), 8, step));
    }

    /// The whole sample at or before `position` displaced by `mv`.
    #[inline(always)]
    fn corner(&self, position: (isize, isize), mv: Mv) -> (isize, isize) {
        let size = self.luma_layout.size;
        let x = (position.0 + isize::from(mv.x >> 2)).max(-Self::FARTHEST).min(size.width as isize + 3);
        (x, (position.1 + isize::from(mv.y >> 2)).max(-Self::FARTHEST).min(size.height as isize + 3))
    }

    /// The two blocks whose mean is the luma at `position` displaced by `mv`. It needs the half samples.
    #[inline(always)]
    pub fn luma(&self, position: (isize, isize), mv: Mv) -> [Window<'a>; 2] {
        let ((x, y), stride) = (self.corner(position, mv), self.luma_layout.stride);
        let ([a, b], at) = (self.luma[(mv.y as usize & 3) * 4 + (mv.x as usize & 3)], self.luma_layout.offset(x, y));
        [Window::new(&a[at..], stride), Window::new(&b[at..], stride)]
    }

    /// Writes the unweighted luma of `patch` displaced by `mv`.
    #[inline(always)]
    fn fetch_luma(&self, cpu: Cpu, Patch { position, width, height }: Patch, mv: Mv, out: WindowMut<'_>) {
        if self.has_half_samples {
            return super::mean(cpu, self.luma(position, mv), out, width, height);
        }
        let (x, y) = self.corner(position, mv);
        let source = PlaneRef { data: self.luma[0][0], layout: self.luma_layout }.at(x - 2, y - 2);
        super::luma(cpu, source, (mv.x as u8 & 3, mv.y as u8 & 3), out, width, height);
    }

    /// Writes the unweighted Cb and Cr of `patch` displaced by `mv`.
    #[inline(always)]
    fn fetch_chroma(&self, cpu: Cpu, Patch { position, width, height }: Patch, mv: Mv, out: [WindowMut<'_>; 2]) {
        let size = self.chroma[0].layout.size;
        let x = (position.0 / 2 + isize::from(mv.x >> 3)).max(-Self::FARTHEST / 2).min(size.width as isize);
        let y = (position.1 / 2 + isize::from(mv.y >> 3)).max(-Self::FARTHEST / 2).min(size.height as isize);
        let sources = [self.chroma[0].at(x, y), self.chroma[1].at(x, y)];
        super::chroma(cpu, sources, (mv.x as u8 & 7, mv.y as u8 & 7), out, width / 2, height / 2);
    }
}

impl Patch {
    /// Predicts its luma. `spare` is as large as `out`, and holds the second half of bi-prediction on the way.
    #[inline(always)]
    pub fn predict_luma(self, cpu: Cpu, sources: Sources<'_>, mut out: WindowMut<'_>, mut spare: WindowMut<'_>) {
        let Self { width, height, .. } = self;
        match sources {
            [Some((a, mv_a)), Some((b, mv_b))] => {
                a.fetch_luma(cpu, self, mv_a, out.at(0, 0));
                b.fetch_luma(cpu, self, mv_b, spare.at(0, 0));
                blend(cpu, out, spare.as_window(), [a.weights[0], b.weights[0]], (width, height));
            }
            [Some((only, mv)), None] | [None, Some((only, mv))] => {
                only.fetch_luma(cpu, self, mv, out.at(0, 0));
                only.weights[0].inspect(|&weight| super::weight(cpu, out, weight, width, height));
            }
            [None, None] => {}
        }
    }

    /// The same for Cb and Cr.
    #[inline(always)]
    pub fn predict_chroma(self, cpu: Cpu, sources: Sources<'_>, out: [WindowMut<'_>; 2], spare: [WindowMut<'_>; 2]) {
        let (size, [mut cb, mut cr], [mut spare_cb, mut spare_cr]) = ((self.width / 2, self.height / 2), out, spare);
        match sources {
            [Some((a, mv_a)), Some((b, mv_b))] => {
                a.fetch_chroma(cpu, self, mv_a, [cb.at(0, 0), cr.at(0, 0)]);
                b.fetch_chroma(cpu, self, mv_b, [spare_cb.at(0, 0), spare_cr.at(0, 0)]);
                blend(cpu, cb, spare_cb.as_window(), [a.weights[1], b.weights[1]], size);
                blend(cpu, cr, spare_cr.as_window(), [a.weights[2], b.weights[2]], size);
            }
            [Some((only, mv)), None] | [None, Some((only, mv))] => {
                only.fetch_chroma(cpu, self, mv, [cb.at(0, 0), cr.at(0, 0)]);
                only.weights[1].inspect(|&weight| super::weight(cpu, cb, weight, size.0, size.1));
                only.weights[2].inspect(|&weight| super::weight(cpu, cr, weight, size.0, size.1));
            }
            [None, None] => {}
        }
    }
}

/// Makes one plane's bi-prediction in `first`.
#[inline(always)]
fn blend(cpu: Cpu, first: WindowMut<'_>, second: Window<'_>, weights: [Option<Weight>; 2], size: (usize, usize)) {
    match weights[0].or(weights[1]) {
        None => super::average(cpu, first, second, size.0, size.1),
        Some(Weight { log2_denominator, .. }) => {
            let weights = weights.map(|weight| weight.unwrap_or(Weight::unity(log2_denominator)));
            super::weight_both(cpu, first, second, weights, size.0, size.1);
        }
    }
}
