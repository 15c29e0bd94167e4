//! Source pictures: the encoder's padded copies of its input.

use std::sync::Arc;

use super::pixels::Pixels;
use super::quantiser::{QP_PER_LAMBDA_DOUBLING, log2};
use crate::decoder::PictureHints;
use crate::h264::macroblock::Block;
use crate::kernels::{BORDER, Kernels, Pyramid};
use crate::picture::{Layout, PaddedPlane, Picture, Plane, PlaneRef, Size};

/// A picture padded to whole macroblocks, with its luma ready for the kernels.
#[derive(Clone)]
pub struct Source {
    /// The luma plane, with its downscaled levels for the kernels.
    pub pyramid: Arc<Pyramid>,
    /// The original luma, if the temporal filter has replaced it in `pyramid`.
    unfiltered: Option<Arc<Pyramid>>,
    /// The adaptive quantisation weight of squared error in each macroblock. Empty if every weight is 1.
    pub aq_weights: Vec<f32>,
    /// Cb and Cr.
    pub chroma: Arc<[PaddedPlane; 2]>,
    /// The mean of Y, Cb and Cr, from every eighth row.
    pub means: [f32; 3],
    /// The mean luma of each of 8x8 regions of the picture, from a sample of its rows.
    pub thumbnail: [f32; 64],
    /// The mean magnitude of the luma's finest diagonal detail, from a sample of its rows.
    pub sharpness: f32,
    /// How the picture was coded in the input, if that is known.
    pub hints: Option<PictureHints>,
    /// The picture's depth map, if depth guides the search.
    pub depth: Option<Arc<Plane>>,
    /// The picture's depth map as a decoder will reconstruct it, if views are synthesised from it.
    pub decoded_depth: Option<Arc<Plane>>,
    /// The coded NAL units of the caller's SEI messages, if this is the first picture of its frame in coding order.
    pub sei: Vec<u8>,
}

impl Source {
    /// Copies `picture`.
    pub fn new(picture: &Picture, kernels: &dyn Kernels) -> Self {
        Self::new_in(Self::storage(picture.size()), picture, kernels)
    }

    /// Copies the depth `map` as luma, with grey chroma.
    pub fn of_depth(map: &Plane, kernels: &dyn Kernels) -> Self {
        let grey = Plane::filled(map.size().chroma(), 128);
        Self::from_planes(Self::storage(map.size()), [map, &grey, &grey], kernels)
    }

    /// Allocates uninitialised planes for a picture of `size`. Allocators keep freed memory with the thread that
    /// allocated it, so one thread should allocate for all pictures.
    pub fn storage(size: Size) -> [(Vec<u8>, Layout); 3] {
        let Size { width, height } = size.in_macroblocks();
        let layouts = [(16, BORDER), (8, 0), (8, 0)]
            .map(|(side, border)| Layout::new(Size::new(side * width, side * height), border));
        layouts.map(|layout| (Vec::with_capacity(layout.bytes()), layout))
    }

    /// Copies `picture` into `storage`.
    pub fn new_in(storage: [(Vec<u8>, Layout); 3], picture: &Picture, kernels: &dyn Kernels) -> Self {
        Self::from_planes(storage, picture.planes().each_ref(), kernels)
    }

    fn from_planes([y, cb, cr]: [(Vec<u8>, Layout); 3], planes: [&Plane; 3], kernels: &dyn Kernels) -> Self {
        let copy = |(data, layout), plane: usize| PaddedPlane::from_plane_in(data, planes[plane], layout);
        let (luma, chroma) = (copy(y, 0), Arc::new([copy(cb, 1), copy(cr, 2)]));
        let means = planes.map(|plane| {
            let rows = (0..plane.size().height).step_by(8);
            let count = rows.len() * plane.size().width;
            rows.map(|y| u64::from(plane.row(y).iter().map(|&sample| u32::from(sample)).sum::<u32>())).sum::<u64>()
                as f32
                / count as f32
        });
        let pyramid = kernels.pyramid(Arc::new(luma));
        Self {
            pyramid,
            unfiltered: None,
            aq_weights: Vec::new(),
            chroma,
            means,
            thumbnail: thumbnail(planes[0]),
            sharpness: sharpness(planes[0]),
            hints: None,
            depth: None,
            decoded_depth: None,
            sei: Vec::new(),
        }
    }

    /// Returns this picture with the temporally filtered `luma` to be coded in place of its own.
    pub fn filtered(&self, luma: Arc<Pyramid>) -> Self {
        Self { pyramid: luma, unfiltered: Some(Arc::clone(&self.pyramid)), ..self.clone() }
    }

    /// Y, Cb and Cr before temporal filtering.
    pub fn original_planes(&self) -> [PlaneRef<'_>; 3] {
        let [luma, cb, cr] = self.planes();
        [self.unfiltered.as_ref().map_or(luma, |own| own.luma().view()), cb, cr]
    }

    /// The adaptive quantisation weight of squared error in macroblock `index`.
    #[inline]
    pub fn weight(&self, index: usize) -> f32 {
        self.aq_weights.get(index).copied().unwrap_or(1.0)
    }

    /// The QP offset of macroblock `index` from adaptive quantisation alone.
    #[inline]
    pub fn qp_offset(&self, index: usize) -> f32 {
        -QP_PER_LAMBDA_DOUBLING * log2(self.weight(index))
    }

    /// Y, Cb and Cr.
    #[inline]
    pub fn planes(&self) -> [PlaneRef<'_>; 3] {
        [self.pyramid.luma().view(), self.chroma[0].view(), self.chroma[1].view()]
    }

    /// Copies out the macroblock in column `x` and row `y`.
    #[inline(always)]
    pub fn load(&self, x: isize, y: isize, out: &mut Pixels) {
        let [luma, cb, cr] = self.planes();
        let [mut to_luma, mut to_cb, mut to_cr] = out.planes_mut(Block::FULL_16X16);
        luma.prefetch_ahead((16 * x, 16 * y), 16, x as usize);
        [cb, cr].iter().for_each(|plane| plane.prefetch_ahead((8 * x, 8 * y), 8, x as usize));
        to_luma.copy_from::<16>(luma.at(16 * x, 16 * y), 16);
        to_cb.copy_from::<8>(cb.at(8 * x, 8 * y), 8);
        to_cr.copy_from::<8>(cr.at(8 * x, 8 * y), 8);
    }
}

/// The mean of each of 8x8 regions of `luma`, over four rows in each.
fn thumbnail(luma: &Plane) -> [f32; 64] {
    let Size { width, height } = luma.size();
    std::array::from_fn(|region| {
        let columns = width * (region % 8) / 8..(width * (region % 8 + 1)).div_ceil(8);
        let rows = (0..4).map(|row| &luma.row(height * (4 * (region / 8) + row) / 32)[columns.clone()]);
        let sum = rows.map(|row| row.iter().map(|&sample| u32::from(sample)).sum::<u32>()).sum::<u32>();
        sum as f32 / (4 * columns.len()) as f32
    })
}

/// The mean magnitude of the mixed second difference of `luma`, over about 64 pairs of rows.
fn sharpness(luma: &Plane) -> f32 {
    let Size { width, height } = luma.size();
    // An odd step meets every row of the 8x8 transform grid.
    let rows = (1..height).step_by((height / 64) | 1);
    let count = rows.len() * width;
    let row_sum = |y: usize| {
        let (above, row) = (luma.row(y - 1), luma.row(y));
        let vertical = |from: usize| row[from..].iter().zip(&above[from..]).map(|(&a, &b)| i16::from(a) - i16::from(b));
        u64::from(vertical(0).zip(vertical(1)).map(|(a, b)| u32::from((a - b).unsigned_abs())).sum::<u32>())
    };
    rows.map(row_sum).sum::<u64>() as f32 / count.max(1) as f32
}
