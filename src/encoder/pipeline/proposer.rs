//! Batches the bands whose references are ready into calls of the propose kernel.

use std::sync::Arc;

use crate::encoder::code::PictureJob;
use crate::encoder::plan::Band;
use crate::kernels::{Backend, tuned};

/// One band of one picture, queued for the propose kernel.
pub struct Request {
    /// The picture that the band belongs to.
    pub job: Arc<PictureJob>,
    /// The band's index in the picture.
    number: usize,
    /// The band's number in the stream.
    pub serial: usize,
}

impl Request {
    /// The band that is requested.
    pub fn band(&self) -> &Band {
        &self.job.plan.bands[self.number]
    }
}

/// The number and size of propose calls that keep a backend busy. They affect speed, and never the stream.
#[derive(Clone, Copy, Debug)]
pub struct CallLimits {
    /// The most calls that may run at once.
    pub calls: usize,
    /// The number of macroblocks from which a call takes no further band.
    pub macroblocks: usize,
    /// The factor on the number of pictures that may be unfinished.
    pub backlog_factor: usize,
}

impl CallLimits {
    /// The limits for `backend`. A GPU needs few large calls: one runs while the next is sent and others come back.
    /// Pictures wait for those round trips, so more of them are needed to keep both sides busy. A CPU needs one band
    /// for each of its `threads`, which the host can then use at once.
    pub fn of(backend: Backend, threads: usize) -> Self {
        match backend {
            Backend::Gpu => Self {
                calls: tuned("calls", 3),
                macroblocks: tuned("call_macroblocks", 1 << 14),
                backlog_factor: tuned("backlog", 2),
            },
            _ => Self { calls: threads, macroblocks: 1, backlog_factor: 1 },
        }
    }
}

/// The queue of bands that have not been submitted to the propose kernel.
#[derive(Default)]
pub struct Proposer {
    /// The queued bands, in coding order.
    waiting: Vec<Request>,
    requests: usize,
    calls: usize,
}

impl Proposer {
    /// Adds the bands of `job`.
    pub fn add(&mut self, job: &Arc<PictureJob>) {
        for number in 0..job.plan.bands.len() {
            self.waiting.push(Request { job: Arc::clone(job), number, serial: self.requests });
            self.requests += 1;
        }
    }

    /// Takes the oldest bands that are ready, if `limits` allow another call. The call counts as running until
    /// [`Self::end_call`].
    pub fn start_call(&mut self, limits: CallLimits) -> Option<Vec<Request>> {
        if self.calls >= limits.calls {
            return None;
        }
        let mut macroblocks = 0;
        let joins = |request: &mut Request| {
            let (job, band) = (&request.job, request.band());
            let joins = macroblocks < limits.macroblocks && job.has_references_for(band.rows.start);
            macroblocks += if joins { job.macroblocks_of(band) } else { 0 };
            joins
        };
        let call = Some(Vec::from_iter(self.waiting.extract_if(.., joins))).filter(|call| !call.is_empty());
        self.calls += usize::from(call.is_some());
        call
    }

    /// Drops the queued bands.
    pub fn clear(&mut self) {
        self.waiting.clear();
    }

    /// Records that a call has returned.
    pub fn end_call(&mut self) {
        self.calls -= 1;
    }
}
