//! Reconstructed pictures, which others predict from while they are still being written.

use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use super::Setup;
use super::record::Record;
use super::source::Source;
use super::weights::{self, Weights};
use crate::cpu::Cpu;
use crate::h264::deblock::UNSETTLED_ROWS;
use crate::h264::inter::{self, QUARTER_SAMPLE_SOURCES, Weight};
use crate::picture::{GrowingPlane, Layout, Mv, PaddedPlane, PlaneMut, PlaneRef, PlaneWriter, Size, Window};

/// How far half samples are interpolated beyond the picture.
const MARGIN: isize = 24;
/// A block this far beyond an edge lies wholly in repeated samples, so going further changes nothing.
const FARTHEST: isize = 20;
/// The luma rows at the bottom of the last coded macroblock row that cannot be predicted from yet: deblocking has
/// still to change some, and interpolation needs three more.
const PENDING_ROWS: usize = 8;

/// Buffers of pictures that are no longer needed. Fresh memory would cost a page fault every 4 KiB.
#[derive(Default)]
pub struct PlanePool(Mutex<Vec<PaddedPlane>>);

impl PlanePool {
    fn take(&self, layout: Layout) -> PlaneWriter {
        let mut free = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let recycled = free.iter().rposition(|plane| plane.layout() == layout).map(|index| free.remove(index));
        drop(free);
        PlaneWriter::new(recycled.unwrap_or_else(|| PaddedPlane::new(layout)))
    }
}

/// The readers' side of a picture. It exists from the moment that the picture is scheduled, and gets its memory
/// when coding starts.
pub struct Reconstruction {
    /// Y, Cb and Cr, and then the three half-sample planes if anything predicts from the picture.
    planes: OnceLock<Vec<Arc<GrowingPlane>>>,
    /// Macroblock rows that are coded and published.
    rows: AtomicUsize,
    /// For each macroblock: its still blocks, for spatial direct prediction, and above them whether it is skipped.
    notes: Vec<AtomicU32>,
    record: OnceLock<Record>,
    /// When each row would be done, in nanoseconds, if there were threads without number.
    ideal_times: Vec<AtomicU64>,
    pool: Arc<PlanePool>,
}

impl Reconstruction {
    /// A picture of `macroblocks` with no row done.
    pub fn new(macroblocks: Size, pool: Arc<PlanePool>) -> Self {
        let notes = (0..macroblocks.area()).map(|_| AtomicU32::new(0)).collect();
        let ideal_times = (0..macroblocks.height).map(|_| AtomicU64::new(0)).collect();
        Self { planes: OnceLock::new(), rows: AtomicUsize::new(0), notes, record: OnceLock::new(), ideal_times, pool }
    }

    /// A picture that is not coded but given, ready to be predicted from.
    pub fn of_source(setup: &Setup, source: &Source, pool: Arc<PlanePool>) -> Arc<Self> {
        let (size, shared) = (setup.macroblocks, Arc::new(Self::new(setup.macroblocks, pool)));
        let mut canvas = Canvas::new(Arc::clone(&shared), size, true);
        for (mut to, from) in canvas.planes_mut().into_iter().zip(source.planes()) {
            let Size { width, height } = from.layout.size;
            (0..height).for_each(|y| to.at(0, 0).row(y, width).copy_from_slice(from.at(0, 0).row(y, width)));
        }
        (0..size.height).for_each(|y| canvas.prepare_row(setup.cpu, y));
        canvas.publish_row(size.height - 1, Duration::ZERO);
        shared
    }

    /// Its decisions. Blocks until it is coded, which must be with a record.
    pub fn record(&self) -> &Record {
        self.record.wait()
    }

    /// Leaves `record` for the planners of later pictures.
    pub fn keep_record(&self, record: Record) {
        self.record.get_or_init(|| record);
    }

    /// Whether macroblock `index`, whose row must be done, is skipped.
    #[inline]
    pub fn is_skipped(&self, index: usize) -> bool {
        self.notes[index].load(Ordering::Relaxed) >> 16 != 0
    }

    /// Whether the first `count` macroblock rows are done.
    pub fn has_rows(&self, count: usize) -> bool {
        self.rows.load(Ordering::Acquire) >= count
    }

    /// The still blocks of macroblock `index`, whose row must be done.
    #[inline]
    pub fn still(&self, index: usize) -> u16 {
        self.notes[index].load(Ordering::Relaxed) as u16
    }

    /// The length of the longest chain of work that leads up to the first `count` rows, which must be done.
    pub fn critical_path(&self, count: usize) -> Duration {
        Duration::from_nanos(count.checked_sub(1).map_or(0, |last| self.ideal_times[last].load(Ordering::Relaxed)))
    }
}

impl Drop for Reconstruction {
    fn drop(&mut self) {
        let planes = self.planes.take().into_iter().flatten().filter_map(Arc::into_inner).map(GrowingPlane::into_plane);
        self.pool.0.lock().unwrap_or_else(PoisonError::into_inner).extend(planes);
    }
}

/// The writer's side of a picture.
pub struct Canvas {
    planes: [PlaneWriter; 3],
    half_samples: Option<[PlaneWriter; 3]>,
    scratch: Vec<i16>,
    /// Declared last, so that the writers are gone when the planes go back to the pool.
    shared: Arc<Reconstruction>,
}

impl Canvas {
    /// Gives `shared` its memory. Only a picture that `is_predicted_from` is interpolated.
    pub fn new(shared: Arc<Reconstruction>, macroblocks: Size, is_predicted_from: bool) -> Self {
        let layout =
            |side: usize| Layout::new(Size::new(side * macroblocks.width, side * macroblocks.height), 2 * side);
        let planes = [16, 8, 8].map(|side| shared.pool.take(layout(side)));
        let half_samples = is_predicted_from.then(|| [16; 3].map(|side| shared.pool.take(layout(side))));
        shared
            .planes
            .get_or_init(|| planes.iter().chain(half_samples.iter().flatten()).map(PlaneWriter::reader).collect());
        Self { planes, half_samples, scratch: vec![0; layout(16).stride], shared }
    }

    /// Y, Cb and Cr as they stand.
    #[inline]
    pub fn planes(&self) -> [PlaneRef<'_>; 3] {
        self.planes.each_ref().map(PlaneWriter::view)
    }

    /// The rows of Y, Cb and Cr that are not published yet.
    #[inline]
    pub fn planes_mut(&mut self) -> [PlaneMut<'_>; 3] {
        self.planes.each_mut().map(PlaneWriter::unfinished)
    }

    /// Notes which blocks of macroblock `index` stand still, and whether it is skipped.
    #[inline]
    pub fn note(&self, index: usize, still: u16, skipped: bool) {
        self.shared.notes[index].store(u32::from(skipped) << 16 | u32::from(still), Ordering::Relaxed);
    }

    /// The rows of `plane` that deblocking macroblock row `y` has made final.
    pub fn settled_rows(&self, plane: usize, y: usize) -> std::ops::Range<usize> {
        let (side, height) = (if plane == 0 { 16 } else { 8 }, self.planes[plane].view().layout.size.height);
        let end = |rows: usize| {
            if side * rows == height { height } else { (side * rows).saturating_sub(UNSETTLED_ROWS[plane]) }
        };
        end(y)..end(y + 1)
    }

    /// Pads and interpolates what deblocking macroblock row `y` has made final.
    pub fn prepare_row(&mut self, cpu: Cpu, y: usize) {
        if self.half_samples.is_none() {
            return;
        }
        for plane in 0..3 {
            let rows = self.settled_rows(plane, y);
            self.planes[plane].unfinished().extend_edges(rows.clone());
            self.planes[plane].publish(rows.end);
        }
        let (luma, Some(half_samples)) = (self.planes[0].view(), &mut self.half_samples) else { return };
        let Size { width, height } = luma.layout.size;
        let boundary = |rows: usize| match 16 * rows {
            0 => -MARGIN,
            bottom if bottom == height => height as isize + MARGIN,
            bottom => (bottom - PENDING_ROWS) as isize,
        };
        let mut planes = half_samples.each_mut().map(PlaneWriter::unfinished);
        for row in boundary(y)..boundary(y + 1) {
            let out = planes.each_mut().map(|plane| &mut plane.at(-MARGIN, row).data[..width + 2 * MARGIN as usize]);
            inter::half_sample_row(cpu, luma.at(-MARGIN - 2, row - 2), &mut self.scratch, out);
        }
        half_samples.iter_mut().for_each(|plane| plane.publish(boundary(y + 1) as usize));
    }

    /// Lets other pictures use macroblock row `y`, at the end of a chain of work as long as `critical_path`.
    pub fn publish_row(&self, y: usize, critical_path: Duration) {
        self.shared.ideal_times[y].store(critical_path.as_nanos() as u64, Ordering::Relaxed);
        self.shared.rows.store(y + 1, Ordering::Release);
    }
}

/// The macroblock rows of a reference that row `y` needs if its vectors point down by as much as `lowest` quarter
/// samples.
pub fn rows_needed(y: usize, lowest: i16, height: usize) -> usize {
    (y + 1 + (lowest.max(0) as usize / 4 + 1 + PENDING_ROWS).div_ceil(16)).min(height)
}

/// A reference as one row of macroblocks sees it.
pub struct ReferenceView<'a> {
    /// For each quarter-sample position, the two planes to average, each shifted to its sample.
    luma: [[&'a [u8]; 2]; 16],
    luma_layout: Layout,
    chroma: [PlaneRef<'a>; 2],
    /// The least and the greatest vector.
    limits: [Mv; 2],
    /// Its index in each list, or -1.
    pub ref_idx: [i8; 2],
    /// For Y, Cb and Cr.
    pub weights: Weights,
    /// What undoes the luma weight.
    pub inverse_weight: Option<Weight>,
}

impl<'a> ReferenceView<'a> {
    /// `picture` for macroblock row `y`, which may use its first `rows` rows and vectors within ± `level_limit`.
    pub fn new(
        picture: &'a Reconstruction,
        y: usize,
        rows: usize,
        level_limit: Mv,
        ref_idx: [i8; 2],
        weights: Weights,
    ) -> Self {
        let planes = picture.planes.get().expect("rows are only published after the planes");
        let plane = |index: usize| planes[index].finished();
        let luma_layout = plane(0).layout;
        let luma = QUARTER_SAMPLE_SOURCES.map(|pair| {
            pair.map(|(x, y)| {
                let (x, y) = (usize::from(x), usize::from(y));
                &plane([0, 3, 4, 5][x % 2 + 2 * (y % 2)]).data[x / 2 + y / 2 * luma_layout.stride..]
            })
        });
        let mut greatest = level_limit - Mv::new(1, 1);
        if 16 * rows < luma_layout.size.height {
            greatest.y = (4 * (16 * (rows - y - 1) - PENDING_ROWS) - 1).min(greatest.y as usize) as i16;
        }
        let inverse_weight = weights[0].map(weights::inverse).map(|inverse| Weight {
            log2_denominator: 6,
            scale: inverse.gain,
            offset: inverse.offset,
        });
        Self {
            luma,
            luma_layout,
            chroma: [plane(1), plane(2)],
            limits: [-level_limit, greatest],
            ref_idx,
            weights,
            inverse_weight,
        }
    }

    /// Fetches ahead for the macroblocks to the right of the one at `position`, supposing that they move by `mv` too.
    #[inline(always)]
    pub fn prefetch(&self, position: (isize, isize), mv: Mv) {
        let (x, y, step) =
            (position.0 + isize::from(mv.x >> 2), position.1 + isize::from(mv.y >> 2), position.0 as usize / 16);
        for data in [0, 2, 8, 10].map(|half_sample| self.luma[half_sample][0]) {
            PlaneRef { data, layout: self.luma_layout }.prefetch_ahead((x, y), 16, step);
        }
        self.chroma.iter().for_each(|plane| plane.prefetch_ahead((x / 2, y / 2), 8, step));
    }

    /// The nearest vector that may be used.
    #[inline(always)]
    pub fn clamp(&self, mv: Mv) -> Mv {
        let [least, greatest] = self.limits;
        Mv::new(mv.x.max(least.x).min(greatest.x), mv.y.max(least.y).min(greatest.y))
    }

    /// Whether `mv` may be used.
    #[inline(always)]
    pub fn allows(&self, mv: Mv) -> bool {
        self.clamp(mv) == mv
    }

    /// The two blocks whose mean is the luma at `position` displaced by `mv`.
    #[inline(always)]
    pub fn luma(&self, position: (isize, isize), mv: Mv) -> [Window<'a>; 2] {
        let Layout { size, stride, .. } = self.luma_layout;
        let x = (position.0 + isize::from(mv.x >> 2)).max(-FARTHEST).min(size.width as isize + 3);
        let y = (position.1 + isize::from(mv.y >> 2)).max(-FARTHEST).min(size.height as isize + 3);
        let ([a, b], at) = (self.luma[(mv.y as usize & 3) * 4 + (mv.x as usize & 3)], self.luma_layout.offset(x, y));
        [Window::new(&a[at..], stride), Window::new(&b[at..], stride)]
    }

    /// The whole samples of Cb and Cr at the luma `position` displaced by `mv`.
    #[inline(always)]
    pub fn chroma(&self, position: (isize, isize), mv: Mv) -> [Window<'a>; 2] {
        let size = self.chroma[0].layout.size;
        let x = (position.0 / 2 + isize::from(mv.x >> 3)).max(-FARTHEST / 2).min(size.width as isize);
        let y = (position.1 / 2 + isize::from(mv.y >> 3)).max(-FARTHEST / 2).min(size.height as isize);
        [self.chroma[0].at(x, y), self.chroma[1].at(x, y)]
    }
}
