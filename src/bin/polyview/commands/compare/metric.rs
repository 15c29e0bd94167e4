//! Measures streams by SSIM, XPSNR and VMAF.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use polyview::internal::io::{Temporary, VideoFiles};
use polyview::internal::ssim;
use polyview::{Psnr, Reader, VideoFormat};
use serde::Serialize;

use super::stopwatch::output_of;
use crate::failure::{Failure, Outcome};
use crate::instruments::each_picture;
use crate::options::InputOptions;

/// A measure of quality.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Metric {
    /// (6·Y + U + V) / 8
    Psnr,
    /// Structural similarity of luma
    Ssim,
    /// Extended PSNR of luma, through ffmpeg 7.1 or later
    Xpsnr,
    /// VMAF 0.6.1, through an ffmpeg with libvmaf
    Vmaf,
    /// VMAF without its reward for sharpening (no enhancement gain)
    VmafNeg,
}

/// The score by each metric, in dB.
pub type Scores = BTreeMap<Metric, f64>;

/// The ffmpeg filter that computes a metric.
struct Filter {
    name: &'static str,
    /// The filter graph. Input 0 is the original, and input 1 the decoded video.
    graph: &'static str,
    /// The text that precedes the score in ffmpeg's log.
    label: &'static str,
}

impl Metric {
    pub fn name(self) -> &'static str {
        ["PSNR", "SSIM", "XPSNR", "VMAF", "VMAF-NEG"][self as usize]
    }

    fn filter(self) -> Option<Filter> {
        let vmaf = |graph| Some(Filter { name: "libvmaf", graph, label: "VMAF score:" });
        match self {
            Self::Psnr | Self::Ssim => None,
            Self::Xpsnr => Some(Filter { name: "xpsnr", graph: "[0][1]xpsnr", label: "XPSNR  y:" }),
            Self::Vmaf => vmaf("[1][0]libvmaf"),
            Self::VmafNeg => vmaf("[1][0]libvmaf=model=version=vmaf_v0.6.1neg"),
        }
    }

    /// Converts a score to dB. For SSIM and VMAF, it is the distance from the perfect score that is converted.
    fn decibels(self, score: f64) -> f64 {
        let decibels = match self {
            Self::Psnr | Self::Xpsnr => score,
            Self::Ssim => -10.0 * (1.0 - score).log10(),
            Self::Vmaf | Self::VmafNeg => -10.0 * (1.0 - score / 100.0).log10(),
        };
        decibels.min(Psnr::CEILING)
    }
}

/// How the views are distributed over the streams of one encode.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StreamLayout {
    /// Each measured view has a stream of its own.
    OnePerView,
    /// One stream holds all views in turn.
    Interleaved,
}

/// Measures decoded streams against the input.
pub struct Scorer {
    /// The requested metrics except PSNR, which is measured with each encode.
    metrics: Vec<Metric>,
    ffmpeg: PathBuf,
    format: VideoFormat,
    views: usize,
    /// The view to measure, or `None` for all.
    view: Option<usize>,
    folder: Temporary,
}

impl Scorer {
    /// Fails early if ffmpeg lacks a filter. Unless PSNR is the only metric, it writes a Y4M copy of the input.
    pub fn new(metrics: &[Metric], input: &InputOptions, view: Option<usize>) -> Outcome<Self> {
        let ffmpeg = polyview::process::chosen_ffmpeg().unwrap_or(Path::new("ffmpeg"));
        let metrics = Vec::from_iter(metrics.iter().copied().filter(|&metric| metric != Metric::Psnr));
        for Filter { name, .. } in metrics.iter().filter_map(|metric| metric.filter()) {
            let [filters, _] = run_ffmpeg(ffmpeg, Command::new(ffmpeg).arg("-filters"))?;
            if !filters.split_whitespace().any(|word| word == name) {
                let ffmpeg = ffmpeg.display();
                return Err(Failure::new(format!("{ffmpeg} has no {name} filter; name one that has with --ffmpeg")));
            }
        }
        let (folder, mut input) = (Temporary::folder()?, input.open()?);
        let (format, mut files) = (input.format(), VideoFiles::create(folder.path(), "original", &[])?);
        while !metrics.is_empty()
            && let Some(frame) = input.read()?
        {
            frame
                .views
                .iter()
                .flatten()
                .enumerate()
                .try_for_each(|(view, picture)| files.write(view, &format, picture))?;
        }
        files.commit()?;
        Ok(Self { metrics, ffmpeg: ffmpeg.into(), format, views: input.views(), view, folder })
    }

    /// Whether encoders are to be tuned for PSNR.
    pub fn wants_only_psnr(&self) -> bool {
        self.metrics.is_empty()
    }

    /// Decodes `streams`, and returns the mean score of the measured views by each metric.
    pub fn score(&self, streams: &[PathBuf], layout: StreamLayout) -> Outcome<Scores> {
        if self.metrics.is_empty() {
            return Ok(Scores::new());
        }
        let views = self.view.map_or(0..self.views, |view| view..view + 1);
        let mut files = VideoFiles::create(self.folder.path(), "decoded", &[])?;
        for (stream, first) in streams.iter().zip(views.clone()) {
            let mut turns = if layout == StreamLayout::Interleaved { 0..self.views } else { first..first + 1 }.cycle();
            each_picture(stream, |picture| Ok(files.write(turns.next().unwrap_or(first), &self.format, picture)?))?;
        }
        files.commit()?;
        let mean = |&metric: &Metric| {
            let sum: f64 = views.clone().map(|view| self.measure(metric, view)).sum::<Outcome<_>>()?;
            Ok((metric, metric.decibels(sum / views.len() as f64)))
        };
        self.metrics.iter().map(mean).collect()
    }

    fn measure(&self, metric: Metric, view: usize) -> Outcome<f64> {
        let videos = ["original", "decoded"].map(|name| self.folder.path().join(format!("{name}{view}.y4m")));
        let Some(Filter { graph, label, .. }) = metric.filter() else { return mean_ssim(&videos) };
        let mut command = Command::new(&self.ffmpeg);
        videos.iter().for_each(|video| _ = command.arg("-i").arg(video));
        let [_, log] = run_ffmpeg(&self.ffmpeg, command.args(["-nostats", "-lavfi", graph, "-f", "null", "-"]))?;
        let score = log.rsplit_once(label).and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
        score.ok_or_else(|| Failure::new(format!("{} gave no {} score", self.ffmpeg.display(), metric.name())))
    }
}

/// Runs an ffmpeg `command`, and returns its standard output and its log.
fn run_ffmpeg(ffmpeg: &Path, command: &mut Command) -> Outcome<[String; 2]> {
    let output = output_of(ffmpeg.display(), command.arg("-hide_banner"))?;
    Ok([output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
}

fn mean_ssim([original, decoded]: &[PathBuf; 2]) -> Outcome<f64> {
    let mut scores = Vec::new();
    for (a, b) in Reader::open(original)?.zip(Reader::open(decoded)?) {
        for (a, b) in a?.views.iter().flatten().zip(b?.views.iter().flatten()) {
            scores.push(ssim(a.luma(), b.luma()).ok_or_else(|| Failure::new("SSIM needs pictures of at least 8x8"))?);
        }
    }
    Ok(scores.iter().sum::<f64>() / scores.len() as f64)
}
