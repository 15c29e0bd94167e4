//! Decoded pictures, which other threads read while they are written, and the pool that recycles their memory.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};

use crate::h264::macroblock::Macroblock;
use crate::picture::{GrowingPlane, Layout, PaddedPlane, PlaneWriter, Size};

/// The luma padding in samples. A block wholly outside the picture predicts the same wherever it is, so it is clamped
/// to the edge, and the padding needs room for only one block and its filter taps.
const BORDER: usize = 24;

/// A number that identifies a picture within a stream. It counts up in decoding order, and wraps round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PictureId(pub u32);

/// A picture that is decoded or being decoded.
pub struct StoredPicture {
    pub id: PictureId,
    pub size_in_mbs: Size,
    pub planes: [Arc<GrowingPlane>; 3],
    /// The macroblocks of each row, once it is finished.
    pub rows: Vec<OnceLock<Vec<Macroblock>>>,
    /// For each slice, the pictures in its two lists. Set before any row.
    pub slice_references: OnceLock<Vec<[Vec<Option<PictureId>>; 2]>>,
    /// For each entry of `slice_references`, how much earlier it is displayed, in units of
    /// [`DisplayPosition::frame_order`](super::views::DisplayPosition::frame_order); 0 for inter-view references.
    pub slice_ref_distances: OnceLock<Vec<[Vec<i32>; 2]>>,
    /// The bytes that the picture takes in the stream. Set before any row.
    pub coded_bytes: OnceLock<u64>,
    /// Whether any macroblock is concealed. Set before the first row that has one is published.
    pub concealed: AtomicBool,
    /// The picture's damaged slices. Set once all slices have been decoded.
    pub damage: OnceLock<Vec<Damage>>,
    pub progress: Progress,
}

/// A slice whose data has turned out to be wrong.
#[derive(Clone, Copy, Debug)]
pub struct Damage {
    /// The byte offset of the slice's NAL unit in the stream.
    pub offset: u64,
    /// The address of the first untrusted macroblock: the first of the slice or the first of a row.
    pub trusted_end: usize,
}

impl StoredPicture {
    pub fn is_concealed(&self) -> bool {
        self.concealed.load(Ordering::Relaxed)
    }
}

/// Write access to a [`StoredPicture`]. Dropping it wakes all threads that wait for rows, finished or not.
pub struct PictureWriter {
    pub planes: [PlaneWriter; 3],
    /// Memory for rows of macroblocks.
    pub spare_rows: Vec<Vec<Macroblock>>,
    pub picture: Arc<StoredPicture>,
}

impl Drop for PictureWriter {
    fn drop(&mut self) {
        self.picture.progress.close();
    }
}

/// The number of finished macroblock rows, not counting the samples that deblocking the next row will change.
#[derive(Default)]
pub struct Progress {
    rows: AtomicUsize,
    waiting: Mutex<Waiting>,
    advanced: Condvar,
}

#[derive(Default)]
struct Waiting {
    /// The fewest rows that any thread waits for. Waking costs a system call, so it is put off until that row.
    for_rows: Option<usize>,
    writer: WriterState,
}

/// Whether a picture's writer may still publish rows.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum WriterState {
    #[default]
    Open,
    Closed,
}

impl Progress {
    #[inline]
    pub fn rows(&self) -> usize {
        self.rows.load(Ordering::Acquire)
    }

    /// Waits until `rows` rows are finished. Returns false if the writer was dropped first.
    #[inline]
    pub fn wait(&self, rows: usize) -> bool {
        self.rows() >= rows || self.sleep(rows)
    }

    #[cold]
    fn sleep(&self, rows: usize) -> bool {
        // Wait for a few extra rows, because waking for every row would spend the time on context switches.
        const EXTRA_ROWS: usize = 2;
        let mut waiting = self.waiting.lock().unwrap_or_else(PoisonError::into_inner);
        while self.rows() < rows && waiting.writer == WriterState::Open {
            waiting.for_rows = Some(waiting.for_rows.unwrap_or(usize::MAX).min(rows + EXTRA_ROWS));
            waiting = self.advanced.wait(waiting).unwrap_or_else(PoisonError::into_inner);
        }
        self.rows() >= rows
    }

    pub fn advance(&self, rows: usize) {
        self.rows.store(rows, Ordering::Release);
        self.wake(rows, WriterState::Open);
    }

    fn close(&self) {
        self.wake(usize::MAX, WriterState::Closed);
    }

    fn wake(&self, rows: usize, writer: WriterState) {
        let mut waiting = self.waiting.lock().unwrap_or_else(PoisonError::into_inner);
        waiting.writer = writer;
        let is_awaited = waiting.for_rows.take_if(|wanted| *wanted <= rows).is_some();
        drop(waiting);
        if is_awaited {
            self.advanced.notify_all();
        }
    }
}

pub fn layouts(size_in_mbs: Size) -> [Layout; 3] {
    let size = Size::new(16 * size_in_mbs.width, 16 * size_in_mbs.height);
    let chroma = Layout::new(size.chroma(), BORDER / 2);
    [Layout::new(size, BORDER), chroma, chroma]
}

/// The memory that one picture takes, in bytes.
pub fn memory_size(size_in_mbs: Size) -> usize {
    layouts(size_in_mbs).iter().map(Layout::bytes).sum::<usize>() + size_in_mbs.area() * size_of::<Macroblock>()
}

/// All allocated pictures. A picture that nothing else holds gives its memory to the next one.
#[derive(Default)]
pub struct Pool {
    pictures: Vec<Arc<StoredPicture>>,
    next_id: u32,
}

fn is_free(picture: &Arc<StoredPicture>) -> bool {
    Arc::strong_count(picture) == 1
}

impl Pool {
    /// The bytes of the pictures that are in use.
    pub fn used(&self) -> usize {
        self.pictures.iter().filter(|picture| !is_free(picture)).map(|picture| memory_size(picture.size_in_mbs)).sum()
    }

    /// Returns a new picture with no finished rows, reusing memory if possible.
    pub fn take(&mut self, size_in_mbs: Size) -> PictureWriter {
        self.pictures.retain(|picture| picture.size_in_mbs == size_in_mbs || !is_free(picture));
        let fits = |picture: &Arc<StoredPicture>| picture.size_in_mbs == size_in_mbs && is_free(picture);
        // The most recent picture is the likeliest to be in the cache.
        let old = self.pictures.iter().rposition(fits).and_then(|index| Arc::into_inner(self.pictures.remove(index)));
        let (old_planes, spare_rows) = match old {
            Some(old) => {
                (old.planes.map(Arc::into_inner), old.rows.into_iter().filter_map(OnceLock::into_inner).collect())
            }
            None => Default::default(),
        };
        let mut old_planes = old_planes.into_iter();
        let planes = layouts(size_in_mbs).map(|layout| {
            PlaneWriter::new(
                old_planes.next().flatten().map_or_else(|| PaddedPlane::new(layout), GrowingPlane::into_plane),
            )
        });
        self.next_id = self.next_id.wrapping_add(1);
        let picture = Arc::new(StoredPicture {
            id: PictureId(self.next_id),
            size_in_mbs,
            planes: planes.each_ref().map(PlaneWriter::reader),
            rows: vec![OnceLock::new(); size_in_mbs.height],
            slice_references: OnceLock::new(),
            slice_ref_distances: OnceLock::new(),
            coded_bytes: OnceLock::new(),
            concealed: AtomicBool::new(false),
            damage: OnceLock::new(),
            progress: Progress::default(),
        });
        self.pictures.push(Arc::clone(&picture));
        PictureWriter { planes, spare_rows, picture }
    }
}
