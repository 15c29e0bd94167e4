//! Runs one encoding pass: reads frames on a thread of their own, passes them to a writer, and shows progress.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;

use polyview::internal::command::set_wants_depth;
use polyview::{Error, Frame, Packet, Reader, Writer, process};

use crate::console::progress::Progress;
use crate::console::{memory, print_warnings};
use crate::failure::Outcome;

/// The number of frames that may be queued between the input thread and the writer.
const FRAMES_AHEAD: usize = 1;

/// How an encoding pass ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PassEnd {
    Complete,
    Interrupted { frames: u64 },
}

/// Encodes all of `input`, or the frames that were read before an interruption. `observe` is called for each packet,
/// including the packets that the writer is still holding back. `title` goes before the progress count.
pub fn encode_pass(
    writer: &mut Writer,
    input: &mut Reader,
    title: &'static str,
    mut observe: impl FnMut(&Packet) + Send + 'static,
) -> Outcome<PassEnd> {
    set_wants_depth(input, writer.needs_depth());
    let warnings = input.warnings();
    let bar = Progress::frames(input.length_hint()).with_prefix(title);
    let counter = bar.clone();
    writer.on_packet(move |packet| {
        counter.advance();
        observe(packet);
    });
    let (sender, frames) = sync_channel(FRAMES_AHEAD);
    let log = tracing::dispatcher::get_default(Clone::clone);
    let end = thread::scope(|scope| {
        let read = || tracing::dispatcher::with_default(&log, || read_ahead(input, sender));
        let reader =
            thread::Builder::new().name("input".into()).spawn_scoped(scope, read).map_err(memory::no_threads)?;
        let mut count = 0;
        for frame in frames {
            // After a failure, the reader must not go on waiting for a pipe.
            writer.write_frame(frame).inspect_err(|_| _ = process::interrupt())?;
            count += 1;
            print_warnings(&warnings);
            print_warnings(&writer.warnings());
        }
        let is_complete = reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        Outcome::Ok(if is_complete { PassEnd::Complete } else { PassEnd::Interrupted { frames: count } })
    })?;
    print_warnings(&warnings);
    if end != PassEnd::Complete {
        bar.suspend(|| inform!("stopping: the frames read so far are being encoded; interrupt again to abort"));
    }
    Ok(end)
}

/// Sends the frames of `input` to `frames`. Returns whether it reached the end of the input.
fn read_ahead(input: &mut Reader, frames: SyncSender<Frame>) -> Result<bool, Error> {
    loop {
        let frame = input.read();
        // Ctrl-C also stops a program that pipes into this one, perhaps in the middle of a frame.
        if process::is_interrupted() {
            return Ok(false);
        }
        let Some(frame) = frame? else { return Ok(true) };
        if frames.send(frame).is_err() {
            return Ok(false);
        }
    }
}
