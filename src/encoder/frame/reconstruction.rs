//! Reconstructed pictures, which others predict from while they are still being written.

use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::decisions::{Decisions, Outcome};
use super::source::Source;
use crate::cpu::Cpu;
use crate::h264::deblock::UNSETTLED_ROWS;
use crate::kernels::Reconstructed;
use crate::picture::{PlaneMut, PlanePool, PlaneRef, PlaneWriter, Size};

/// The luma rows at the bottom of the last coded macroblock row that cannot be predicted from yet: deblocking has
/// still to change some, and interpolation needs three more.
pub(super) const PENDING_ROWS: usize = 8;

/// The readers' side of a picture. It exists from the moment that the picture is scheduled, and gets its memory
/// when coding starts.
pub struct Reconstruction {
    samples: OnceLock<Arc<Reconstructed>>,
    /// Macroblock rows that are coded and published.
    rows: AtomicUsize,
    /// For each macroblock: its still blocks, for spatial direct prediction, and above them its outcome.
    notes: Vec<AtomicU32>,
    decisions: OnceLock<Decisions>,
    /// When each row would be done, in nanoseconds, if there were threads without number.
    ideal_times: Vec<AtomicU64>,
    /// The squared error of luma up to the end of each row.
    errors: Vec<AtomicU64>,
    pool: Arc<PlanePool>,
}

impl Reconstruction {
    /// A picture of `macroblocks` with no row done.
    pub fn new(macroblocks: Size, pool: Arc<PlanePool>) -> Self {
        let notes = (0..macroblocks.area()).map(|_| AtomicU32::new(0)).collect();
        let [ideal_times, errors] = [(); 2].map(|()| (0..macroblocks.height).map(|_| AtomicU64::new(0)).collect());
        Self {
            samples: OnceLock::new(),
            rows: AtomicUsize::new(0),
            notes,
            decisions: OnceLock::new(),
            ideal_times,
            errors,
            pool,
        }
    }

    /// A picture of `size` macroblocks that is not coded but given, ready to be predicted from.
    pub fn of_source(cpu: Cpu, size: Size, source: &Source, pool: Arc<PlanePool>) -> Arc<Self> {
        let shared = Arc::new(Self::new(size, pool));
        let mut canvas = Canvas::new(Arc::clone(&shared), size);
        for (mut to, from) in canvas.planes_mut().into_iter().zip(source.planes()) {
            let Size { width, height } = from.layout.size;
            (0..height).for_each(|y| to.at(0, 0).row(y, width).copy_from_slice(from.at(0, 0).row(y, width)));
        }
        (0..size.height).for_each(|y| canvas.pad_row(y));
        canvas.interpolate_row(cpu, size.height - 1);
        canvas.publish_row(size.height - 1, Duration::ZERO);
        shared
    }

    /// Its samples, of which a row must be done.
    pub fn samples(&self) -> &Arc<Reconstructed> {
        self.samples.get().expect("rows are only published after the planes")
    }

    /// Its decisions. Blocks until the picture is coded, and for ever if its job was given none to fill in.
    pub fn decisions(&self) -> &Decisions {
        self.decisions.wait()
    }

    /// Leaves `decisions` for the planners of later pictures.
    pub fn keep_decisions(&self, decisions: Decisions) {
        self.decisions.get_or_init(|| decisions);
    }

    /// How macroblock `index`, whose row must be done, is coded.
    #[inline]
    pub fn outcome(&self, index: usize) -> Outcome {
        Outcome::ALL[(self.notes[index].load(Ordering::Relaxed) >> 16) as usize % Outcome::ALL.len()]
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

    /// The squared error of luma in the first `count` rows, which must be done.
    pub fn error(&self, count: usize) -> u64 {
        count.checked_sub(1).map_or(0, |last| self.errors[last].load(Ordering::Relaxed))
    }

    /// The length of the longest chain of work that leads up to the first `count` rows, which must be done.
    pub fn critical_path(&self, count: usize) -> Duration {
        Duration::from_nanos(count.checked_sub(1).map_or(0, |last| self.ideal_times[last].load(Ordering::Relaxed)))
    }
}

/// The writer's side of a picture.
pub struct Canvas {
    planes: [PlaneWriter; 3],
    /// Declared last, so that the writers are gone when the planes go back to the pool.
    shared: Arc<Reconstruction>,
}

impl Canvas {
    /// Gives `shared` its memory.
    pub fn new(shared: Arc<Reconstruction>, macroblocks: Size) -> Self {
        let (samples, planes) = Reconstructed::new(macroblocks, Arc::clone(&shared.pool));
        shared.samples.get_or_init(|| Arc::new(samples));
        Self { planes, shared }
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

    /// Notes which blocks of macroblock `index` stand still, and its `outcome`.
    #[inline]
    pub fn note(&self, index: usize, still: u16, outcome: Outcome) {
        self.shared.notes[index].store((outcome as u32) << 16 | u32::from(still), Ordering::Relaxed);
    }

    /// Notes the squared `error` of luma up to the end of row `y`.
    pub fn note_error(&self, y: usize, error: u64) {
        self.shared.errors[y].store(error, Ordering::Relaxed);
    }

    /// The rows of `plane` that deblocking macroblock row `y` has made final.
    pub fn settled_rows(&self, plane: usize, y: usize) -> std::ops::Range<usize> {
        let (side, height) = (if plane == 0 { 16 } else { 8 }, self.planes[plane].view().layout.size.height);
        let end = |rows: usize| {
            if side * rows == height { height } else { (side * rows).saturating_sub(UNSETTLED_ROWS[plane]) }
        };
        end(y)..end(y + 1)
    }

    /// Pads what deblocking macroblock row `y` has made final, for others to predict from.
    pub fn pad_row(&mut self, y: usize) {
        for plane in 0..3 {
            let rows = self.settled_rows(plane, y);
            self.planes[plane].unfinished().extend_edges(rows.clone());
            self.planes[plane].publish(rows.end);
        }
    }

    /// Makes the half samples that the padded macroblock row `y` allows.
    pub fn interpolate_row(&self, cpu: Cpu, y: usize) {
        let (bottom, height) = (16 * (y + 1), self.planes[0].view().layout.size.height);
        self.shared.samples().interpolate(cpu, if bottom == height { height } else { bottom - PENDING_ROWS } as isize);
    }

    /// Lets other pictures use macroblock row `y`, at the end of a chain of work as long as `critical_path`.
    pub fn publish_row(&self, y: usize, critical_path: Duration) {
        self.shared.ideal_times[y].store(critical_path.as_nanos() as u64, Ordering::Relaxed);
        self.shared.rows.store(y + 1, Ordering::Release);
    }
}
