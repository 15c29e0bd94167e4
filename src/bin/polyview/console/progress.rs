//! The progress bar.

use std::fmt::Write;

use indicatif::{ProgressBar, ProgressFinish, ProgressState, ProgressStyle};

use super::counted;

/// A bar on standard error that counts frames, with the time left if their number is known. It shows only on a
/// terminal, and leaves nothing behind.
pub fn frames(total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total), "{prefix}{wide_bar} {pos}/{len} frames, {rate}, {eta} left"),
        None => (ProgressBar::no_length(), "{prefix}{spinner} {frames}, {rate}"),
    };
    let style = ProgressStyle::with_template(template)
        .expect("the templates are well formed")
        .with_key("frames", |state: &ProgressState, out: &mut dyn Write| {
            _ = out.write_str(&counted(state.pos(), "frame"))
        })
        .with_key("rate", |state: &ProgressState, out: &mut dyn Write| _ = write!(out, "{:.1} fps", state.per_sec()));
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}
