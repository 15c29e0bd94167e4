//! Feeding a clip to a writer, behind a progress bar.

use polyview::{Packet, Reader, Writer, process};

use crate::console::progress;
use crate::failure::Outcome;

/// How a pass has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    Whole,
    Interrupted { frames: u64 },
}

/// Writes all of `input`, or what has been read by an interruption. `observe` is shown each packet, including those
/// that the writer still holds back.
pub fn feed(
    writer: &mut Writer,
    input: &mut Reader,
    title: &'static str,
    mut observe: impl FnMut(&Packet) + Send + 'static,
) -> Outcome<End> {
    if !writer.needs_depth() {
        input.ignore_depth();
    }
    let bar = progress::frames(input.length_hint()).with_prefix(title);
    let counter = bar.clone();
    writer.on_packet(move |packet| {
        counter.inc(1);
        observe(packet);
    });
    let mut frames = 0;
    loop {
        let frame = input.read();
        // Ctrl-C also ends a program that feeds us, perhaps inside a frame.
        if process::is_interrupted() {
            bar.suspend(|| tell!("stopping: the frames read so far are being coded; interrupt again to give up"));
            return Ok(End::Interrupted { frames });
        }
        let Some(frame) = frame? else { return Ok(End::Whole) };
        writer.write_frame(frame)?;
        frames += 1;
    }
}
