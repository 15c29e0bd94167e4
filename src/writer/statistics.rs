//! The statistics of an encode: the content of the JSON file and of the closing table.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::container::Track;
use crate::encoder::{EncodeTimes, Encoder, Packet, PictureReport};
use crate::kernels::{KernelUsage, Usage};
use crate::picture::Seconds;

/// The statistics of an encode. They print as the table of `polyview encode`, and serialise as its JSON.
///
/// The counts of work are for comparing settings. What they count may change from one release to the next.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Statistics {
    /// The size of the views' stream, without depth, audio or container.
    pub bytes: u64,
    /// The size of the depth stream and of the exact depth images.
    pub depth_bytes: u64,
    /// The part of `depth_bytes` that the exact depth images take.
    pub depth_image_bytes: u64,
    /// What depth images have lost in the 8-bit depth stream, if they are not kept exactly too.
    pub depth_error: Option<DepthError>,
    /// The mean bitrate of the views' stream over its duration.
    pub kilobits_per_second: f64,
    /// The number of frames coded.
    pub frames: u64,
    /// The duration of the video in seconds, by the frames' own times.
    pub duration: f64,
    /// Whether a signal ended the encode before its input did. The caller sets it.
    pub interrupted: bool,
    /// The wall-clock time of the encode.
    pub seconds: f64,
    /// The name of the backend that did the work.
    pub backend: String,
    /// The name of the profile that is signalled.
    pub profile: String,
    /// The level that is signalled, such as `4.1`.
    pub level: String,
    /// Whether the bitrate exceeded the level's limit.
    pub level_exceeded: bool,
    /// The mean over all pictures of the weighted PSNR, (6·Y + U + V) / 8.
    pub psnr: f64,
    /// The pixels compared in all block matching, divided by 256.
    pub search_points: u64,
    /// The part of `search_points` that the full-size disparity search and its refinement account for.
    pub disparity_points: u64,
    /// The number of blocks for which motion estimation ran.
    pub searched_blocks: u64,
    /// The number of modes whose RD cost was computed.
    pub modes_tested: u64,
    /// The time of all rows of macroblocks, divided by that of the longest chain of them.
    pub parallelism: f64,
    /// The kernels' share of the work.
    pub kernels: KernelStatistics,
    /// The statistics of each view, in input order.
    pub views: Vec<ViewStatistics>,
    /// The statistics of each view of the depth stream.
    pub depth_views: Vec<ViewStatistics>,
    #[serde(skip)]
    depth_frames: u64,
}

/// What depth images have lost as 8-bit inverse depth. Their unit of depth is taken to be the metre.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct DepthError {
    /// The mean absolute error of the pixels that are not holes, in millimetres.
    pub mean_mm: f64,
    /// The largest error of those pixels, in millimetres.
    pub max_mm: f64,
    /// The share of those pixels that lie outside the depth range, 0 to 1.
    pub clipped_share: f64,
    /// The share of all pixels that are holes, 0 to 1. They become surfaces at the far end of the range.
    pub hole_share: f64,
}

/// What the kernels cost.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct KernelStatistics {
    /// The kernels' CPU time, summed over threads.
    pub cpu_seconds: f64,
    /// The kernels' GPU time, by the GPU's own clock.
    pub gpu_seconds: f64,
    /// The bytes uploaded to the GPU.
    pub bytes_up: u64,
    /// The bytes read back from the GPU.
    pub bytes_down: u64,
    /// The number of compute dispatches.
    pub dispatches: u64,
    /// The number of times that the host waited for the GPU.
    pub host_waits: u64,
    /// The cost of each kernel that ran, by its name.
    pub by_kernel: BTreeMap<String, KernelTimes>,
}

/// What one kernel cost on each processor.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct KernelTimes {
    /// The share of its tasks that ran on the GPU, 0 to 1.
    pub gpu_share: f64,
    /// The time of the tasks that ran on the CPU, summed over threads.
    pub cpu_seconds: f64,
    /// The GPU's time for each shader, and for `upload`, `copy` and `readback`. It is empty without timestamp queries.
    pub gpu_seconds: BTreeMap<String, f64>,
}

impl KernelStatistics {
    fn new(usage: &Usage) -> Self {
        let times = |kernel: &KernelUsage| KernelTimes {
            gpu_share: kernel.gpu_share(),
            cpu_seconds: kernel.cpu_time.as_secs_f64(),
            gpu_seconds: kernel
                .gpu_times
                .iter()
                .map(|(stage, time)| (stage.name().into(), time.as_secs_f64()))
                .collect(),
        };
        Self {
            cpu_seconds: usage.cpu_time().as_secs_f64(),
            gpu_seconds: usage.gpu_time().as_secs_f64(),
            bytes_up: usage.bytes_up,
            bytes_down: usage.bytes_down,
            dispatches: usage.dispatches,
            host_waits: usage.waits,
            by_kernel: usage.kernels.iter().map(|(&name, kernel)| (name.into(), times(kernel))).collect(),
        }
    }
}

/// The statistics of one view. PSNRs and shares are means over its pictures.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ViewStatistics {
    /// The size of the view's pictures.
    pub bytes: u64,
    /// The weighted PSNR, (6·Y + U + V) / 8, in decibels.
    pub psnr: f64,
    /// The PSNR of luma.
    pub psnr_y: f64,
    /// The PSNR of Cb.
    pub psnr_u: f64,
    /// The PSNR of Cr.
    pub psnr_v: f64,
    /// The part of the area that is predicted from another view, 0 to 1.
    pub inter_view_share: f64,
    /// The part of the macroblocks that are skipped, 0 to 1.
    pub skip_share: f64,
    /// The pixels compared in block matching, divided by 256.
    pub search_points: u64,
    /// The part of `search_points` that the full-size disparity search and its refinement account for.
    pub disparity_points: u64,
    /// The number of blocks for which motion estimation ran.
    pub searched_blocks: u64,
    /// The number of modes whose RD cost was computed.
    pub modes_tested: u64,
    /// The time that one thread would take to search and code the view, without the look-ahead.
    pub work_seconds: f64,
}

impl ViewStatistics {
    /// Adds the view's `count`th picture.
    fn add(&mut self, picture: &PictureReport, count: u64) {
        let means = [
            (&mut self.psnr, picture.psnr.weighted()),
            (&mut self.psnr_y, picture.psnr.y),
            (&mut self.psnr_u, picture.psnr.u),
            (&mut self.psnr_v, picture.psnr.v),
            (&mut self.inter_view_share, picture.inter_view_share),
            (&mut self.skip_share, picture.skip_share),
        ];
        means.into_iter().for_each(|(mean, value)| *mean += (value - *mean) / count as f64);
        self.bytes += picture.bytes as u64;
        self.search_points += picture.search_points;
        self.disparity_points += picture.disparity_points;
        self.searched_blocks += picture.searched_blocks;
        self.modes_tested += picture.modes_tested;
        self.work_seconds += picture.work.as_secs_f64();
    }
}

impl Statistics {
    /// Counts a packet of `track`.
    pub(super) fn add(&mut self, track: Track, packet: &Packet) {
        let (frames, bytes, views) = match track {
            Track::Views => (&mut self.frames, &mut self.bytes, &mut self.views),
            Track::Depth => (&mut self.depth_frames, &mut self.depth_bytes, &mut self.depth_views),
        };
        *frames += 1;
        *bytes += packet.data.len() as u64;
        views.resize_with(packet.pictures.len(), ViewStatistics::default);
        views.iter_mut().zip(&packet.pictures).for_each(|(view, picture)| view.add(picture, *frames));
    }

    /// Counts depth images that take `bytes`.
    pub(super) fn add_depth_images(&mut self, bytes: u64) {
        self.depth_bytes += bytes;
        self.depth_image_bytes += bytes;
    }

    /// Works out the totals for a video of `duration`, once `encoder` has given its last packet after `elapsed`.
    pub(super) fn close(&mut self, encoder: &Encoder, duration: Seconds, elapsed: Duration) {
        let sum = |figure: fn(&ViewStatistics) -> u64| self.views.iter().map(figure).sum::<u64>();
        self.search_points = sum(|view| view.search_points);
        self.disparity_points = sum(|view| view.disparity_points);
        self.searched_blocks = sum(|view| view.searched_blocks);
        self.modes_tested = sum(|view| view.modes_tested);
        self.duration = duration.0;
        self.kilobits_per_second = self.bytes as f64 / 125.0 / duration.0;
        self.psnr = self.views.iter().map(|view| view.psnr).sum::<f64>() / self.views.len() as f64;
        self.seconds = elapsed.as_secs_f64();
        self.backend = encoder.backend().to_string();
        let signalled = encoder.signalled();
        self.profile = signalled.profile.into();
        self.level = signalled.level.to_string();
        self.level_exceeded = signalled.rate_exceeded;
        let EncodeTimes { kernels, rows, critical_path } = EncodeTimes::of(encoder);
        self.parallelism = rows.div_duration_f64(critical_path.max(Duration::from_nanos(1)));
        self.kernels = KernelStatistics::new(&kernels);
    }
}

impl fmt::Display for Statistics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = |bytes: u64| {
            format!("{bytes:>12} {:>9.1}", self.kilobits_per_second * bytes as f64 / self.bytes.max(1) as f64)
        };
        writeln!(f, "view        bytes    kbit/s   PSNR Y       U       V   inter-view")?;
        for (index, view) in self.views.iter().enumerate() {
            let (ViewStatistics { psnr_y, psnr_u, psnr_v, .. }, share) = (view, 100.0 * view.inter_view_share);
            writeln!(f, "{index:>4} {} {psnr_y:>8.2} {psnr_u:>7.2} {psnr_v:>7.2} {share:>11.1}%", size(view.bytes))?;
        }
        if self.depth_image_bytes > 0 {
            writeln!(f, "depth{}            as 16-bit FFV1", size(self.depth_image_bytes))?;
        }
        if self.depth_bytes > self.depth_image_bytes {
            let psnr = self.depth_views.iter().map(|view| view.psnr_y).sum::<f64>() / self.depth_views.len() as f64;
            writeln!(
                f,
                "depth{} {psnr:>8.2}   in a stream of its own",
                size(self.depth_bytes - self.depth_image_bytes)
            )?;
        }
        if let Some(DepthError { mean_mm, max_mm, clipped_share, hole_share }) = self.depth_error {
            let (clipped, holes) = (100.0 * clipped_share, 100.0 * hole_share);
            writeln!(
                f,
                "depth error: mean {mean_mm:.1} mm, largest {max_mm:.0} mm; {clipped:.1}% clipped, {holes:.1}% holes filled"
            )?;
        }
        let Self { frames, seconds, backend, .. } = self;
        let (all, speed) = (size(self.bytes + self.depth_bytes), *frames as f64 / seconds);
        let unit = if *frames == 1 { "frame" } else { "frames" };
        writeln!(f, " all {all}   {frames} {unit} in {seconds:.2} s ({speed:.1} fps) on {backend}")?;
        write!(f, "{} profile, level {}", self.profile, self.level)
    }
}
