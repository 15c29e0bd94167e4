//! Scores streams by metrics that are closer to the eye than PSNR.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use polyview::internal::io::{Playback, Temporary, VideoFiles, Y4mReader};
use polyview::internal::ssim;
use polyview::{Picture, Psnr, VideoFormat};
use serde::Serialize;

use super::stopwatch::output_of;
use crate::failure::{Failure, Outcome};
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
    /// The same without a reward for sharpening
    VmafNeg,
}

/// Decibels by each metric.
pub type Scores = BTreeMap<Metric, f64>;

/// How ffmpeg measures.
struct Filter {
    name: &'static str,
    /// The first input is the original.
    graph: &'static str,
    /// What stands before the result in its log.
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

    /// A scale with a top is given as the distance from that.
    fn decibels(self, score: f64) -> f64 {
        let decibels = match self {
            Self::Psnr | Self::Xpsnr => score,
            Self::Ssim => -10.0 * (1.0 - score).log10(),
            Self::Vmaf | Self::VmafNeg => -10.0 * (1.0 - score / 100.0).log10(),
        };
        decibels.min(Psnr::CEILING)
    }
}

/// Holds streams against the input.
pub struct Judge {
    /// All that were asked for but PSNR, which the contenders know themselves.
    metrics: Vec<Metric>,
    ffmpeg: PathBuf,
    format: VideoFormat,
    views: usize,
    /// The only view that counts, if there is one.
    view: Option<usize>,
    folder: Temporary,
}

impl Judge {
    /// Fails now if `ffmpeg` lacks a metric. Unless PSNR is the only one, it writes out the input.
    pub fn new(metrics: &[Metric], ffmpeg: &Path, input: &InputOptions, view: Option<usize>) -> Outcome<Self> {
        let metrics = Vec::from_iter(metrics.iter().copied().filter(|&metric| metric != Metric::Psnr));
        for Filter { name, .. } in metrics.iter().filter_map(|metric| metric.filter()) {
            let [filters, _] = call(ffmpeg, Command::new(ffmpeg).arg("-filters"))?;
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

    /// The scores of `streams`: one for each view that counts, or one whose pictures take turns among all views.
    pub fn score(&self, streams: &[PathBuf], has_all_views: bool) -> Outcome<Scores> {
        if self.metrics.is_empty() {
            return Ok(Scores::new());
        }
        let views = self.view.map_or(0..self.views, |view| view..view + 1);
        let mut files = VideoFiles::create(self.folder.path(), "decoded", &[])?;
        for (stream, first) in streams.iter().zip(views.clone()) {
            let mut turns = if has_all_views { 0..self.views } else { first..first + 1 }.cycle();
            let mut playback = Playback::open(stream)?;
            while let Some(frame) = playback.next_frame()? {
                let mut pictures = frame.views.iter().flatten().zip(&mut turns);
                pictures.try_for_each(|(picture, view)| files.write(view, &self.format, picture))?;
            }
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
        let [_, log] = call(&self.ffmpeg, command.args(["-nostats", "-lavfi", graph, "-f", "null", "-"]))?;
        let score = log.rsplit_once(label).and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
        score.ok_or_else(|| Failure::new(format!("{} gave no {} score", self.ffmpeg.display(), metric.name())))
    }
}

/// The standard output and the log of a `command` of `ffmpeg`.
fn call(ffmpeg: &Path, command: &mut Command) -> Outcome<[String; 2]> {
    let output = output_of(ffmpeg.display(), command.arg("-hide_banner"))?;
    Ok([output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
}

fn mean_ssim([original, decoded]: &[PathBuf; 2]) -> Outcome<f64> {
    let mut readers = [Y4mReader::open(original)?, Y4mReader::open(decoded)?];
    let ([mut a, mut b], mut scores) = (readers.each_ref().map(|video| Picture::new(video.format().size)), Vec::new());
    while readers[0].read_into(&mut a)? && readers[1].read_into(&mut b)? {
        scores.push(ssim(a.luma(), b.luma()).ok_or_else(|| Failure::new("SSIM needs pictures of at least 8x8"))?);
    }
    Ok(scores.iter().sum::<f64>() / scores.len() as f64)
}
