//! The numbers by which the frames of the views and of the depth stream are paired.

use super::views::Views;

/// Numbers instants from the start of the stream, across restarts of the picture order count.
#[derive(Clone, Copy, Default)]
pub struct Timeline {
    /// The number of the instant that last restarted it.
    origin: i64,
    /// One more than the highest number so far.
    end: i64,
}

impl Timeline {
    /// The number of the next access unit in decoding order, whose [place](super::views::Place) is at `instant`.
    pub fn number(&mut self, views: &Views, restarts_order: bool, instant: i64) -> i64 {
        if restarts_order {
            self.origin = self.end;
        }
        let number = self.origin + if views.alternate() { instant } else { instant.div_euclid(2) };
        self.end = self.end.max(number + 1);
        number
    }
}
