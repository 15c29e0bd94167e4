//! Reconstructed pictures, which other threads use as references while their later rows are still being coded.

use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::decisions::{Decisions, ModeClass};
use super::source::Source;
use crate::cpu::Cpu;
use crate::h264::deblock::UNSETTLED_ROWS;
use crate::kernels::{Reconstructed, propagate_panic};
use crate::picture::{PlaneMut, PlanePool, PlaneRef, PlaneWriter, Size};

/// The number of luma rows at the bottom of the last coded macroblock row that cannot be referenced yet: deblocking has
/// still to change some, and interpolation needs three more.
pub(super) const PENDING_ROWS: usize = 8;

/// The shared, read-only side of a reconstructed picture. It exists from the moment that the picture is scheduled, and
/// its planes are allocated when coding starts.
pub struct Reconstruction {
    samples: OnceLock<Arc<Reconstructed>>,
    /// The number of macroblock rows that are coded and published.
    rows: AtomicUsize,
    /// For each macroblock: `colZeroFlag` of its 4x4 blocks (8.4.1.2.2) in the low 16 bits, and its mode class above
    /// them.
    mb_info: Vec<AtomicU32>,
    /// The mode decisions, or `None` once it is certain that there will be none.
    decisions: OnceLock<Option<Decisions>>,
    /// The time, in nanoseconds, at which each row would be finished with unlimited threads.
    ideal_times: Vec<AtomicU64>,
    /// The cumulative squared luma error up to the end of each macroblock row.
    errors: Vec<AtomicU64>,
    pool: Arc<PlanePool>,
}

impl Reconstruction {
    /// Creates a picture of size `macroblocks` with no rows coded.
    pub fn new(macroblocks: Size, pool: Arc<PlanePool>) -> Self {
        let mb_info = (0..macroblocks.area()).map(|_| AtomicU32::new(0)).collect();
        let [ideal_times, errors] = [(); 2].map(|()| (0..macroblocks.height).map(|_| AtomicU64::new(0)).collect());
        Self {
            samples: OnceLock::new(),
            rows: AtomicUsize::new(0),
            mb_info,
            decisions: OnceLock::new(),
            ideal_times,
            errors,
            pool,
        }
    }

    /// Makes a finished reference picture of `size` macroblocks by copying `source`, without coding it.
    pub fn of_source(cpu: Cpu, size: Size, source: &Source, pool: Arc<PlanePool>) -> Arc<Self> {
        let shared = Arc::new(Self::new(size, pool));
        let mut writer = ReconstructionWriter::new(Arc::clone(&shared), size);
        for (mut to, from) in writer.planes_mut().into_iter().zip(source.planes()) {
            let Size { width, height } = from.layout.size;
            (0..height).for_each(|y| to.at(0, 0).row(y, width).copy_from_slice(from.at(0, 0).row(y, width)));
        }
        (0..size.height).for_each(|y| writer.pad_row(y));
        writer.interpolate_row(cpu, size.height - 1);
        writer.publish_row(size.height - 1, Duration::ZERO);
        shared
    }

    /// The reconstructed samples. At least one row must have been published.
    pub fn samples(&self) -> &Arc<Reconstructed> {
        self.samples.get().expect("rows are only published after the planes")
    }

    /// The picture's mode decisions. Blocks until the picture is coded, and unwinds if its job ends without recording
    /// them.
    pub fn decisions(&self) -> &Decisions {
        self.decisions.wait().as_ref().unwrap_or_else(|| propagate_panic("a picture has no mode decisions"))
    }

    /// Stores `decisions` for the planners of later pictures.
    pub fn set_decisions(&self, decisions: Decisions) {
        self.decisions.get_or_init(|| Some(decisions));
    }

    /// Wakes the threads that wait for decisions, if the picture's job has ended without any.
    pub fn close_decisions(&self) {
        self.decisions.get_or_init(|| None);
    }

    /// The mode class of macroblock `index`, whose row must have been published.
    #[inline]
    pub fn mode_class(&self, index: usize) -> ModeClass {
        ModeClass::ALL[(self.mb_info[index].load(Ordering::Relaxed) >> 16) as usize % ModeClass::ALL.len()]
    }

    /// Whether the first `count` macroblock rows have been published.
    pub fn has_rows(&self, count: usize) -> bool {
        self.rows.load(Ordering::Acquire) >= count
    }

    /// `colZeroFlag` of each 4x4 block of macroblock `index`, one bit each. The row must have been published.
    #[inline]
    pub fn col_zero(&self, index: usize) -> u16 {
        self.mb_info[index].load(Ordering::Relaxed) as u16
    }

    /// The squared luma error of the first `count` macroblock rows, which must have been published.
    pub fn error(&self, count: usize) -> u64 {
        count.checked_sub(1).map_or(0, |last| self.errors[last].load(Ordering::Relaxed))
    }

    /// The time of the longest chain of work that leads up to the first `count` rows, which must have been published.
    pub fn critical_path(&self, count: usize) -> Duration {
        Duration::from_nanos(count.checked_sub(1).map_or(0, |last| self.ideal_times[last].load(Ordering::Relaxed)))
    }
}

/// The writing side of a [`Reconstruction`], owned by the picture's coder.
pub struct ReconstructionWriter {
    planes: [PlaneWriter; 3],
    /// The shared side. It is declared last, so that the writers are dropped before the planes return to the pool.
    shared: Arc<Reconstruction>,
}

impl ReconstructionWriter {
    /// Allocates the planes of `shared`.
    pub fn new(shared: Arc<Reconstruction>, macroblocks: Size) -> Self {
        let (samples, planes) = Reconstructed::new(macroblocks, Arc::clone(&shared.pool));
        shared.samples.get_or_init(|| Arc::new(samples));
        Self { planes, shared }
    }

    /// Y, Cb and Cr as written so far.
    #[inline]
    pub fn planes(&self) -> [PlaneRef<'_>; 3] {
        self.planes.each_ref().map(PlaneWriter::view)
    }

    /// The rows of Y, Cb and Cr that are not published yet.
    #[inline]
    pub fn planes_mut(&mut self) -> [PlaneMut<'_>; 3] {
        self.planes.each_mut().map(PlaneWriter::unfinished)
    }

    /// Records the `col_zero` flags and the `mode_class` of macroblock `index`.
    #[inline]
    pub fn set_mb_info(&self, index: usize, col_zero: u16, mode_class: ModeClass) {
        self.shared.mb_info[index].store((mode_class as u32) << 16 | u32::from(col_zero), Ordering::Relaxed);
    }

    /// Records the cumulative squared luma `error` up to the end of macroblock row `y`.
    pub fn set_row_error(&self, y: usize, error: u64) {
        self.shared.errors[y].store(error, Ordering::Relaxed);
    }

    /// The sample rows of `plane` that become final when macroblock row `y` is deblocked.
    pub fn final_rows(&self, plane: usize, y: usize) -> std::ops::Range<usize> {
        let side = if plane == 0 { 16 } else { 8 };
        let height = self.planes[plane].view().layout.size.height;
        let end = |rows: usize| {
            if side * rows == height { height } else { (side * rows).saturating_sub(UNSETTLED_ROWS[plane]) }
        };
        end(y)..end(y + 1)
    }

    /// Extends the edges of the samples that deblocking macroblock row `y` has made final, for use as a reference.
    pub fn pad_row(&mut self, y: usize) {
        for plane in 0..3 {
            let rows = self.final_rows(plane, y);
            self.planes[plane].unfinished().extend_edges(rows.clone());
            self.planes[plane].publish(rows.end);
        }
    }

    /// Computes the half-sample planes as far as the padded macroblock row `y` allows.
    pub fn interpolate_row(&self, cpu: Cpu, y: usize) {
        let (bottom, height) = (16 * (y + 1), self.planes[0].view().layout.size.height);
        self.shared.samples().interpolate(cpu, if bottom == height { height } else { bottom - PENDING_ROWS } as isize);
    }

    /// Makes macroblock row `y` available to other pictures. `critical_path` is the longest chain of work that led to
    /// it.
    pub fn publish_row(&self, y: usize, critical_path: Duration) {
        self.shared.ideal_times[y].store(critical_path.as_nanos() as u64, Ordering::Relaxed);
        self.shared.rows.store(y + 1, Ordering::Release);
    }
}
