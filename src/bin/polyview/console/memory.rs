//! Running out of memory. Rust would abort, which tells the user nothing and leaves the temporary files.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::fmt::{self, Display};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use polyview::{EncoderSettings, process};

use crate::failure::Failure;

const MEGABYTE: usize = 1_000_000;
/// Smaller blocks add up to little, and counting them would have all threads contend for the counter.
const LEAST_COUNTED: usize = 16 << 10;
/// The encoder's peak at `medium` for each luma sample of an instant, and what each thread adds (docs/performance.md).
const ENCODER_BYTES: usize = 130;
const THREAD_BYTES: usize = 7;

/// Bytes in the blocks that are counted.
static HELD: AtomicUsize = AtomicUsize::new(0);
/// What the command needs in all, and what lowers it. It is worded beforehand, while there is memory to do so.
static NEED: OnceLock<String> = OnceLock::new();

/// The system's allocator, but a refusal ends the process in good order.
pub struct Allocator;

// SAFETY: every call goes to `System` unchanged, and nothing unwinds.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: our caller keeps the same contract.
        granted(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: likewise.
        granted(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: likewise.
        let block = granted(unsafe { System.realloc(block, layout, bytes) }, bytes);
        released(layout.size());
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        released(layout.size());
        // SAFETY: likewise.
        unsafe { System.dealloc(block, layout) }
    }
}

fn granted(block: *mut u8, bytes: usize) -> *mut u8 {
    if block.is_null() {
        let (held, asked) = (HELD.load(Ordering::Relaxed) / MEGABYTE, bytes.div_ceil(MEGABYTE));
        give_up(format_args!("out of memory: {held} MB were in use, and {asked} MB more were refused"));
    }
    if bytes >= LEAST_COUNTED {
        HELD.fetch_add(bytes, Ordering::Relaxed);
    }
    block
}

fn released(bytes: usize) {
    if bytes >= LEAST_COUNTED {
        HELD.fetch_sub(bytes, Ordering::Relaxed);
    }
}

/// Has the messages give the need of an encode with `settings`.
pub fn expect_encode(settings: &EncoderSettings) {
    let threads = settings.threads.or_else(|| std::thread::available_parallelism().ok().map(usize::from)).unwrap_or(1);
    let samples = settings.video.size.area().saturating_mul(settings.views);
    let megabytes =
        (samples.saturating_mul(ENCODER_BYTES + THREAD_BYTES * threads) / MEGABYTE).max(1).next_multiple_of(100);
    _ = NEED.set(format!(
        "this encode needs roughly {megabytes} MB, in proportion to the number and the size of its views; \
         --preset fast and fewer --threads save a little"
    ));
}

fn advice() -> &'static str {
    NEED.get().map_or("fewer --threads, and fewer or smaller views, need less", String::as_str)
}

/// The failure of a thread that did not start.
pub fn no_threads(error: impl Display) -> Failure {
    Failure::new(format!("out of memory or threads: {error}")).with_note(advice())
}

/// `failure`, with advice if it is for lack of threads.
pub fn explain(failure: Failure) -> Failure {
    if failure.lacks_threads() { no_threads(failure) } else { failure }
}

/// The standard library panics if it cannot start a thread, or give it a stack for signals. That too ends in good order.
pub fn catch_failed_threads() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let is_shortage =
            |text: &&str| text.starts_with("failed to spawn thread") || text.contains("alternative stack");
        match panic.payload_as_str().filter(is_shortage) {
            Some(text) => give_up(format_args!("out of memory or threads: {text}")),
            None => usual(panic),
        }
    }));
}

/// Says why, removes the temporary files and exits. Only removing a folder allocates.
fn give_up(why: fmt::Arguments<'_>) -> ! {
    /// Longer than the first thread to fail takes to end the process, unless it waits for a lock of this one's.
    const PATIENCE: Duration = Duration::from_secs(10);
    static ANY_HAS_FAILED: AtomicBool = AtomicBool::new(false);
    thread_local!(static THIS_HAS_FAILED: Cell<bool> = const { Cell::new(false) });
    if !THIS_HAS_FAILED.replace(true) {
        if ANY_HAS_FAILED.swap(true, Ordering::SeqCst) {
            std::thread::sleep(PATIENCE);
        } else {
            tell!("error: {why}\n  {}", advice());
        }
        process::remove_outputs();
    }
    signal_hook::low_level::exit(1)
}
