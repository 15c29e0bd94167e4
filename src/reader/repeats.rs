//! Counts the frames that pairing has repeated or dropped, for the warnings at the end of the input.

use super::input::Input;
use super::sync::FrameSync;
use crate::picture::{FrameRate, Seconds};
use crate::warning::Warnings;
use crate::words::counted;

/// How many runs of repeated frames a warning names.
const NAMED_RUNS: usize = 5;

/// What has been repeated or dropped in the frames that were read.
#[derive(Default)]
pub struct Repeats {
    /// For each input, the number of repeats, and the first and last step of the first few runs of them.
    inputs: Vec<(u64, Vec<[u64; 2]>)>,
    dropped: u64,
    has_closed_gaps: bool,
}

impl Repeats {
    /// Counts the current step of `sync`.
    pub fn add(&mut self, sync: &FrameSync) {
        let step = sync.steps - 1;
        self.inputs.resize_with(sync.cursors.len(), Default::default);
        for ((count, runs), _) in self.inputs.iter_mut().zip(&sync.cursors).filter(|(_, cursor)| !cursor.is_new) {
            *count += 1;
            match runs.last_mut() {
                Some([_, last]) if *last + 1 == step => *last = step,
                _ => runs.push([step; 2]),
            }
            runs.truncate(NAMED_RUNS + 1);
        }
        self.dropped += sync.dropped;
        self.has_closed_gaps |= sync.closed > Seconds::ZERO;
    }

    /// Warns of all that has been counted, and starts again. The steps have come at `rate`.
    pub fn report(&mut self, inputs: &[Input], rate: FrameRate, warnings: &Warnings) {
        let Self { inputs: counts, dropped, has_closed_gaps } = std::mem::take(self);
        for (input, (count, runs)) in inputs.iter().zip(counts).filter(|(_, (count, _))| *count > 0) {
            let name = |&[first, last]: &[u64; 2]| {
                if first == last { first.to_string() } else { format!("{first} to {last}") }
            };
            let named = Vec::from_iter(runs.iter().take(NAMED_RUNS).map(name)).join(", ");
            let (others, count) = (if runs.len() > NAMED_RUNS { " and others" } else { "" }, counted(count, "frame"));
            warnings.about(
                input.name(),
                format!("is missing {count} at {rate} fps ({named}{others}); the previous frame is repeated"),
            );
        }
        if dropped > 0 {
            let advice = "to keep every frame, write Matroska or MP4 without `fps=`, or pass `sync=order`";
            let message =
                format!("runs faster than {rate} fps; dropped {} to stay in sync; {advice}", counted(dropped, "frame"));
            warnings.about(inputs[0].name(), message);
        }
        if has_closed_gaps {
            warnings.about(inputs[0].name(), "its timestamps jump far ahead; the pieces are joined");
        }
    }
}
