//! The H.264/MVC encoder, in stages. Each folder imports only from those below it in this table, and a picture passes
//! through them from the bottom up:
//!
//! | Folder | Decides or holds |
//! |---|---|
//! | `pipeline` | scheduling: what runs when, and on which thread |
//! | `code` | the coding of one picture: its rows, slices and report |
//! | `decide` | mode decision for one macroblock: its modes, motion vectors and coefficient levels |
//! | `plan` | reference lists, prediction weights, motion search jobs, and the modes worth trying |
//! | `rate` | rate control and VBV: QPs, and the bits that a picture may take |
//! | `lookahead` | scenecuts, mini-GOPs, macroblock costs and MB-tree |
//! | `frame` | the data that the stages pass on: source pictures, reconstructions, quantiser tables |
//! | `structure` | the prediction structure, the level, parameter sets and headers |
//! | `config` | the settings and the presets |
//!
//! The look-ahead and the dispatcher each have a thread that mostly waits. Kernels and macroblock rows share one thread
//! pool.
//!
//! Throughout the encoder, a *frame* is one time step of all views, and a *picture* is one view's image. An *anchor* is
//! the last frame of a mini-GOP; it predicts only from earlier anchors and from other views.

mod code;
mod config;
mod decide;
mod frame;
mod lookahead;
mod pipeline;
mod plan;
mod rate;
mod structure;

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

pub use code::{BlockMode, BlockReport, PictureKind, PictureReport};
use config::{Effort, WarningSink};
pub use config::{
    EncodeError, EncoderSettings, Entropy, GridOrder, Method, Preset, RateControl, RateLimit, Search, StreamFormat,
    Tune, Tuning, Weighting, as_coded,
};
pub(crate) use frame::FrameProperties;
use frame::{FrameClock, InputConverter, Source, heavy_noise};
pub use pipeline::{Backlog, CallLimits, History, Journal, Packet, Signalled, Step, max_pictures_in_progress};
#[cfg(test)]
pub use pipeline::{BandRecord, Row};
use pipeline::{Content, DepthCoder, InputJobs, Pipeline, Resources, Wait};
pub(crate) use rate::Pass;
pub use rate::Summary;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::decoder::PictureHints;
use crate::h264::syntax::SeiMessage;
use crate::kernels::{self, Backend, BackendError, Kernels, Pending, Usage, catch_panic};
use crate::picture::{Picture, Plane, Seconds};
use crate::warning::Warnings;

/// Encodes synchronised views into one H.264 stream, and their depth maps into a second stream.
///
/// [`push`](Self::push) the views of each frame and [`pull`](Self::pull) whatever packets are ready; at the end call
/// [`finish`](Self::finish), pull the rest and [`check`](Self::check) that it is complete. The look-ahead adds
/// a latency of about 32 frames.
pub struct Encoder {
    resources: Resources,
    warnings: Warnings,
    converter: InputConverter,
    clock: FrameClock,
    views: Pipeline,
    depth: Option<DepthCoder>,
    /// The jobs that prepare input pictures. This field is dropped after the pipelines, which may be waiting for them.
    input: InputJobs,
    /// The settings and pass for restarting the streams, kept until the first frame has been seen.
    restart_settings: Option<(EncoderSettings, Pass)>,
    /// The input positions of the views whose depth maps are needed.
    with_depth: Vec<usize>,
    /// Whether depth maps guide the disparity search.
    is_guided_by_depth: bool,
    /// The frames that wait for their decoded depth maps.
    waiting: VecDeque<WaitingFrame>,
    /// The number of the first frame in `waiting`.
    first_waiting: u64,
    finished: bool,
}

/// A frame that has been pushed, and not yet passed to the main pipeline.
struct WaitingFrame {
    sources: Vec<Pending<Source>>,
    /// The nominal periods since the previous frame.
    interval: f64,
    sei: Vec<SeiMessage>,
    hints: Vec<Option<PictureHints>>,
}

impl Encoder {
    /// Checks `settings`, and starts the threads and the backend.
    pub fn new(settings: EncoderSettings) -> Result<Self, EncodeError> {
        Self::for_pass(&settings, Pass::Only, Warnings::default())
    }

    /// Creates an encoder for the first pass of a two-pass encode. The rate must be a [`RateControl::Bitrate`].
    ///
    /// The first pass is fast, and its packets should be discarded. Its result is the [`summary`](Self::summary).
    pub fn first_pass(settings: EncoderSettings) -> Result<Self, EncodeError> {
        Self::for_pass(&settings, Pass::First, Warnings::default())
    }

    /// Creates an encoder for the second pass, which meets the bit rate at constant quality when it is given the clip
    /// that `summary` describes. The settings should be those of the first pass, though the bit rate may differ.
    pub fn second_pass(settings: EncoderSettings, summary: &Summary) -> Result<Self, EncodeError> {
        Self::for_pass(&settings, Pass::Second(summary.clone()), Warnings::default())
    }

    /// Creates an encoder for `pass` that adds its warnings to `warnings`. Both passes may share one list.
    pub(crate) fn for_pass(settings: &EncoderSettings, pass: Pass, warnings: Warnings) -> Result<Self, EncodeError> {
        let open = |pool| {
            let per_frame = (settings.views * settings.video.size.in_macroblocks().area()) as u64;
            kernels::open_for(
                settings.backend,
                pool,
                settings.expected_frames.map(|frames| frames.saturating_mul(per_frame)),
                &warnings,
            )
        };
        start(settings, pass, open, Journal::default(), warnings.clone())
    }

    /// The encoder's warnings, such as a VBV underflow or a GPU that has failed. A first pass warns only about its
    /// backend.
    pub fn warnings(&self) -> Warnings {
        self.warnings.clone()
    }

    /// Returns the statistics of a [first pass](Self::first_pass), after waiting until every frame is coded. Returns
    /// `None` for any other encoder, before [`finish`](Self::finish), and if [`check`](Self::check) returns an error.
    pub fn summary(&mut self) -> Option<Summary> {
        self.finished.then(|| self.views.summary())?
    }

    /// The backend that runs the kernels. It is never [`Backend::Auto`].
    pub fn backend(&self) -> Backend {
        self.resources.kernels.backend()
    }

    /// The profile and level of the main stream, and whether the packets pulled so far have kept to that level.
    pub fn signalled(&self) -> Signalled {
        self.views.signalled()
    }

    /// Takes the views of the next frame, left to right. Blocks while too many pictures are waiting to be coded.
    ///
    /// With [`view_sizes`](EncoderSettings::view_sizes), a view and its depth map may have their own size or be padded
    /// to the size of the video.
    pub fn push(&mut self, views: &[Picture]) -> Result<(), EncodeError> {
        self.push_with_depth(views, &[])
    }

    /// Like [`push`](Self::push), with a depth map for each view that has a depth range, in the order of the views. The
    /// maps are ignored if the settings have no use for them.
    pub fn push_with_depth(&mut self, views: &[Picture], depth: &[Plane]) -> Result<(), EncodeError> {
        self.push_views(views.iter().map(Cow::Borrowed).collect(), depth, FrameProperties::default())
    }

    /// Like [`push_with_depth`](Self::push_with_depth), for variable-rate video. `time` is the frame's presentation
    /// time, counted from the first frame, and must increase.
    ///
    /// The frame rate in the settings should be the highest sustained one. The bit rate and the VBV count the time that
    /// really passes, but at most a second for one frame.
    pub fn push_at(&mut self, views: &[Picture], depth: &[Plane], time: Duration) -> Result<(), EncodeError> {
        let properties = FrameProperties { time: Some(Seconds(time.as_secs_f64())), ..Default::default() };
        self.push_views(views.iter().map(Cow::Borrowed).collect(), depth, properties)
    }

    /// Like [`push_with_depth`](Self::push_with_depth), with the frame's `properties`. Owned views need not be copied
    /// on the caller's thread.
    pub(crate) fn push_views(
        &mut self,
        views: Vec<Cow<'_, Picture>>,
        depth: &[Plane],
        properties: FrameProperties,
    ) -> Result<(), EncodeError> {
        if self.finished {
            return Err(EncodeError::Finished);
        }
        self.check()?;
        // Some kernels are called, and waited for, on this thread.
        match catch_panic(|| self.accept_frame(views, depth, properties)) {
            Ok(result) => result?,
            Err(message) => self.views.fail(message),
        }
        self.check()
    }

    fn accept_frame(
        &mut self,
        views: Vec<Cow<'_, Picture>>,
        depth: &[Plane],
        properties: FrameProperties,
    ) -> Result<(), EncodeError> {
        let views = self.converter.pictures(views)?;
        let depth = self.converter.maps(depth, &self.with_depth)?;
        let interval = self.clock.advance(properties.time)?;
        self.adapt_to_first_frame(&views);
        self.views.wait_for_room();
        let guides = depth.iter().filter(|_| self.is_guided_by_depth).map(|map| Arc::new(Plane::clone(map)));
        let guides = Vec::from_iter(guides);
        let start = |(position, view): (usize, Cow<'_, Picture>)| {
            let guide = self.with_depth.binary_search(&position).ok().and_then(|index| guides.get(index).cloned());
            self.input.start(view.into_owned(), guide, self.views.aq_tables.clone())
        };
        let sources = views.into_iter().enumerate().map(start).collect();
        let hints = self.converter.hints(properties.hints);
        self.waiting.push_back(WaitingFrame { sources, interval, sei: properties.sei, hints });
        self.depth.iter_mut().for_each(|coder| coder.push(&depth, &guides, &*self.resources.kernels));
        self.forward_ready_frames();
        Ok(())
    }

    /// Ends the clip and flushes the encoder, so that the frames in the look-ahead are coded too.
    pub fn finish(&mut self) {
        self.finished = true;
        self.depth.iter_mut().for_each(DepthCoder::finish);
        self.forward_ready_frames();
        self.views.finish();
    }

    /// Returns the next packet. Before [`finish`](Self::finish) this never blocks, and `None` means that no packet is
    /// ready yet; afterwards it waits, and `None` means that the stream is complete, unless
    /// [`check`](Self::check) returns an error.
    pub fn pull(&mut self) -> Option<Packet> {
        Some(self.views.pull(self.pull_mode())?.without_margins(&self.views.sequence))
    }

    /// Like [`pull`](Self::pull), for the depth stream. Depth packets hold the views that have depth, and their coding
    /// order is independent of the main stream's.
    pub fn pull_depth(&mut self) -> Option<Packet> {
        let wait = self.pull_mode();
        self.depth.as_mut()?.pull(wait)
    }

    /// Returns [`EncodeError::Internal`] if one of the encoder's threads has panicked. Call this after the last
    /// [`pull`](Self::pull): a failed encoder gives the packets that were complete, and then `None`.
    pub fn check(&self) -> Result<(), EncodeError> {
        self.views.check()?;
        self.depth.as_ref().map_or(Ok(()), DepthCoder::check)
    }

    /// Pulling blocks only once the clip has ended.
    fn pull_mode(&self) -> Wait {
        if self.finished { Wait::Block } else { Wait::Poll }
    }

    /// On the first frame, restarts the streams if the physical order of the cameras differs from the order of `views`, if
    /// the views share nothing, or if heavy noise may need a higher level.
    fn adapt_to_first_frame(&mut self, views: &[Cow<'_, Picture>]) {
        let Some((mut settings, pass)) = self.restart_settings.take() else { return };
        let looks_at_cameras = Effort::new(&settings).uses(Method::Selective) && settings.grid.is_none();
        let layout = looks_at_cameras.then(|| lookahead::find_camera_layout(views, &*self.resources.kernels));
        let lookahead::CameraLayout { order, are_unrelated, compared } = layout.unwrap_or_default();
        // Each view of a simulcast can be decoded alone. Methods that the user has named may need the other views.
        let is_simulcast = are_unrelated && settings.enable.is_empty();
        settings.disable.extend(is_simulcast.then_some(Method::InterView));
        settings.camera_order = order;
        settings.noise = views.iter().filter_map(|view| heavy_noise(view.luma())).reduce(f32::max);
        // The restart can fail, because a requested level may have no room for the new order.
        if (is_simulcast || settings.camera_order.is_some() || settings.noise.is_some())
            && let Ok((main, depth)) = start_streams(&settings, &pass, &self.resources)
        {
            if let Some(order) = &settings.camera_order {
                tracing::info!("the cameras seem to stand in the order {order:?}; inter-view prediction follows it");
            }
            self.views = main;
            self.depth = depth;
        }
        self.views.add_compared(compared);
    }

    /// Sends to the main pipeline every waiting frame whose decoded depth is available or not needed.
    fn forward_ready_frames(&mut self) {
        while !self.waiting.is_empty() {
            let decoded = self.depth.as_mut().map_or(Some(Vec::new()), |coder| coder.take_decoded(self.first_waiting));
            let Some((decoded, frame)) = decoded.and_then(|decoded| Some((decoded, self.waiting.pop_front()?))) else {
                return;
            };
            let decoded = Vec::from_iter(self.with_depth.iter().copied().zip(decoded));
            self.first_waiting += 1;
            let sources = Pending::deferred(move || {
                let mut sources = Vec::from_iter(frame.sources.into_iter().map(Pending::wait));
                decoded.into_iter().for_each(|(view, map)| sources[view].decoded_depth = Some(map));
                sources.iter_mut().zip(frame.hints).for_each(|(source, hints)| source.hints = hints);
                sources
            });
            self.views.push(sources, frame.interval, frame.sei);
        }
    }
}

/// Creates an encoder whose kernels are started by `open`, which is given the encoder's thread pool.
pub fn encoder_on(
    settings: &EncoderSettings,
    open: impl FnOnce(Arc<ThreadPool>) -> Result<Arc<dyn Kernels>, BackendError>,
) -> Result<Encoder, EncodeError> {
    encoder_with_journal(settings, open, Journal::default())
}

/// Like [`encoder_on`], and records the work on the main stream in `journal`.
pub fn encoder_with_journal(
    settings: &EncoderSettings,
    open: impl FnOnce(Arc<ThreadPool>) -> Result<Arc<dyn Kernels>, BackendError>,
    journal: Journal,
) -> Result<Encoder, EncodeError> {
    start(settings, Pass::Only, open, journal, Warnings::default())
}

fn start(
    settings: &EncoderSettings,
    pass: Pass,
    open: impl FnOnce(Arc<ThreadPool>) -> Result<Arc<dyn Kernels>, BackendError>,
    journal: Journal,
    warnings: Warnings,
) -> Result<Encoder, EncodeError> {
    settings.check()?;
    let sink = if matches!(pass, Pass::First) { WarningSink::DISCARD } else { WarningSink::new(&warnings) };
    if settings.format.is_packed() && settings.calibrations.iter().any(Option::is_some) {
        sink.add(format_args!("`format={}` holds neither cameras nor depth, so both are left out", settings.format));
    }
    if settings.format.is_packed() && !settings.view_sizes.is_empty() {
        sink.add(format_args!("`format={}` needs eyes of equal size, so the smaller eye is padded", settings.format));
    }
    let (converter, settings) = (InputConverter::new(settings), &as_coded(settings));
    let effort = Effort::new(settings);
    warn_of_unused_methods(settings, &effort, &sink);
    let threads = settings.threads.or_else(|| std::thread::available_parallelism().ok().map(usize::from));
    let pool = ThreadPoolBuilder::new()
        .num_threads(threads.unwrap_or(1))
        .thread_name(|index| format!("worker {index}"))
        // Without a handler, a panic that a job has not caught aborts the process. Its broken promise reports it.
        .panic_handler(drop)
        .build();
    let pool = Arc::new(pool.map_err(|error| EncodeError::Threads(error.to_string()))?);
    let kernels = open(Arc::clone(&pool))?;
    let resources = Resources { pool, kernels, journal, warnings: sink };
    let (views, depth) = start_streams(settings, &pass, &resources)?;
    Ok(Encoder {
        input: InputJobs::new(&resources),
        resources,
        warnings,
        converter,
        clock: FrameClock::new(settings.video.frame_rate),
        views,
        depth,
        restart_settings: Some((settings.clone(), pass)),
        with_depth: if needs_depth_maps(settings) { settings.views_with_depth() } else { Vec::new() },
        is_guided_by_depth: effort.is_guided_by_depth(),
        waiting: VecDeque::new(),
        first_waiting: 0,
        finished: false,
    })
}

fn warn_of_unused_methods(settings: &EncoderSettings, effort: &Effort, warnings: &WarningSink) {
    for method in settings.enable.iter().filter(|&&method| !effort.uses(method)) {
        let requirement = match method {
            Method::EvenEyes => "two views of one size",
            Method::Selective => "`enable=inter-view` without `enable=vsp`",
            Method::Homogeneity => "a wider search than `search=pyramid`",
            _ => "`enable=propagation` and no `qp=`",
        };
        warnings.add(format_args!("`enable={method}` has no effect, because it needs {requirement}"));
    }
}

fn start_streams(
    settings: &EncoderSettings,
    pass: &Pass,
    resources: &Resources,
) -> Result<(Pipeline, Option<DepthCoder>), EncodeError> {
    let views = Pipeline::new(settings, Content::Views, pass, resources)?;
    Ok((views, settings.depth_qp.map(|qp| DepthCoder::new(settings, qp, resources)).transpose()?))
}

/// Whether an encoder with `settings` codes depth maps or is guided by them.
pub fn needs_depth_maps(settings: &EncoderSettings) -> bool {
    settings.depth_qp.is_some() || Effort::new(settings).is_guided_by_depth()
}

/// The processing time of an encode so far, beyond what its packets report.
#[derive(Clone, Debug)]
pub struct EncodeTimes {
    /// The calls and times of the kernels.
    pub kernels: Usage,
    /// The total coding time of all macroblock rows in the packets pulled.
    pub rows: Duration,
    /// The time of the longest chain of macroblock rows that had to be coded one after another.
    pub critical_path: Duration,
}

impl EncodeTimes {
    /// Reads the totals of `encoder` so far.
    pub fn of(encoder: &Encoder) -> Self {
        Self {
            kernels: encoder.resources.kernels.usage(),
            rows: encoder.views.row_time,
            critical_path: encoder.views.critical_path,
        }
    }
}
