//! The progress bar.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar on standard error that counts frames, with the time left if their number is known. It shows only on a
/// terminal, and leaves nothing behind.
pub fn frames(total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total), "{prefix}{wide_bar} {pos}/{len} frames, {per_sec:.1}, {eta} left"),
        None => (ProgressBar::no_length(), "{prefix}{spinner} {pos} frames, {per_sec:.1}"),
    };
    let style = ProgressStyle::with_template(template).expect("the templates are well formed");
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}
