//! `polyview compare`: encodes a CRF or QP sweep with each setting, and reports BD-rate and speed.

mod loss;
mod metric;
mod page;
mod peer;
mod polyview_encoder;
mod stopwatch;
mod table;
mod y4m_copy;

use std::collections::BTreeMap;
use std::fmt;
use std::io::{Write, stdout};
use std::path::PathBuf;

use polyview::OutputFile;
use polyview::internal::{RatePoint, psnr_delta, rate_delta};
use serde::Serialize;

use crate::console::progress::Progress;
use crate::failure::{Failure, Outcome};
use crate::options::InputOptions;
use metric::{Metric, Scorer, Scores};
use stopwatch::Times;
use y4m_copy::Y4mCopy;

/// Compare settings by BD-rate and speed, over a sweep of CRFs or QPs
#[derive(clap::Args)]
#[command(
    after_help = "A setting is a string of encode options, or `x264` or `x265` (each view alone) or `x264-interleaved` \
(the views as alternate frames) followed by that program's options. While PSNR is the only metric, a setting \
without a --tune of its own gets --tune psnr.

Examples:
  polyview compare rig.toml -s 'x264 --preset medium' -s '--preset medium'
  polyview compare rig.toml --metric ssim,vmaf-neg -s x264 -s '--tune visual' -s '--tune ssim'
  polyview compare rig.toml --qp 22,27,32,37 --view 1 -s '--search full' -s '--search diamond'
  polyview compare rig.toml -s '--qp 28 --depth-qp 20' --loss 5%,10%,20%"
)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// A setting to try; the first is the anchor that the others are measured against
    #[arg(short, long, value_name = "OPTIONS", required = true, allow_hyphen_values = true, help_heading = None)]
    setting: Vec<String>,
    /// The CRFs to sweep
    #[arg(long, value_name = "N,N", value_delimiter = ',', default_value = "22,27,32,37")]
    crf: Vec<f32>,
    /// Sweep fixed QPs instead
    #[arg(long, value_name = "N,N", value_delimiter = ',', conflicts_with = "crf")]
    qp: Vec<u8>,
    /// What to measure quality by; the first gives the main BD-rate
    #[arg(long, value_name = "M,M", value_enum, value_delimiter = ',', default_value = "psnr")]
    metric: Vec<Metric>,
    /// Count only this view's bytes, PSNR, search points and CPU time; the first is 0
    #[arg(long, value_name = "N")]
    view: Option<usize>,
    /// Which stream to measure. Depth is encoded only if it is measured or a setting needs it
    #[arg(long, value_enum, default_value_t = Measure::Views)]
    measure: Measure,
    /// Run every encode this many times, and keep the fastest
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..))]
    runs: u8,
    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,
    /// Also write an HTML report with charts
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    loss: loss::LossOptions,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Measure {
    /// The views' bytes and PSNR
    Views,
    /// The depth stream's bytes, luma PSNR, search points and CPU time
    Depth,
    /// The bytes of both streams, and the views' PSNR
    Both,
}

/// One CRF or QP of the sweep, as an option that both polyview and x264 accept.
#[derive(Clone, Copy)]
struct Quality {
    option: &'static str,
    value: f32,
}

impl Quality {
    fn arguments(self) -> [String; 2] {
        [format!("--{}", self.option), self.value.to_string()]
    }
}

/// An encoder with its options and input. Each encode is a child process, timed from reading Y4M to writing the stream.
trait EncoderUnderTest {
    fn encode(&self, quality: Quality, scorer: &Scorer) -> Outcome<Point>;
}

/// The results of one encode: a point on a rate-distortion curve.
#[derive(Serialize)]
struct Point {
    quality: f32,
    bytes: u64,
    /// The mean over all pictures of (6·Y + U + V) / 8.
    psnr: f64,
    /// The scores by the metrics other than PSNR, in dB.
    #[serde(flatten)]
    scores: Scores,
    #[serde(flatten)]
    times: Times,
    #[serde(flatten)]
    effort: Option<SearchEffort>,
}

impl Point {
    fn decibels(&self, metric: Metric) -> f64 {
        self.scores.get(&metric).copied().unwrap_or(self.psnr)
    }
}

/// The motion estimation statistics that polyview reports for an encode.
#[derive(Clone, Copy, Serialize)]
struct SearchEffort {
    search_points: u64,
    disparity_points: u64,
    searched_blocks: u64,
    skip_share: f64,
}

/// The rate-distortion curve of one setting, and its results relative to the anchor.
#[derive(Serialize)]
struct Curve {
    setting: String,
    points: Vec<Point>,
    /// The BD-rate by the first metric.
    bd_rate_percent: Option<f64>,
    /// The BD-rate by each metric.
    bd_rates_percent: BTreeMap<Metric, Option<f64>>,
    bd_psnr: Option<f64>,
    time_ratio: Option<f64>,
    cpu_time_ratio: Option<f64>,
    search_points_ratio: Option<f64>,
    disparity_points_ratio: Option<f64>,
    searched_blocks_ratio: Option<f64>,
}

impl Curve {
    fn name(&self) -> &str {
        if self.setting.trim().is_empty() { "(defaults)" } else { &self.setting }
    }

    fn new(setting: &str, points: Vec<Point>, anchor: Option<&Self>, metrics: &[Metric]) -> Self {
        let anchor = anchor.map_or(&points, |anchor| &anchor.points);
        let rates = |points: &[Point], metric: Metric| -> Vec<RatePoint> {
            points.iter().map(|point| RatePoint { bytes: point.bytes, psnr: point.decibels(metric) }).collect()
        };
        let bd_rate = |metric: Metric| rate_delta(&rates(anchor, metric), &rates(&points, metric));
        let ratio = |figure: fn(&Point) -> Option<f64>| {
            let total = |points: &[Point]| points.iter().map(figure).sum::<Option<f64>>();
            Some(total(&points)? / total(anchor)?).filter(|ratio| ratio.is_finite())
        };
        Self {
            setting: setting.to_owned(),
            bd_rate_percent: bd_rate(metrics[0]),
            bd_rates_percent: metrics.iter().map(|&metric| (metric, bd_rate(metric))).collect(),
            bd_psnr: psnr_delta(&rates(anchor, Metric::Psnr), &rates(&points, Metric::Psnr)),
            time_ratio: ratio(|point| Some(point.times.seconds)),
            cpu_time_ratio: ratio(|point| point.times.cpu_seconds),
            search_points_ratio: ratio(|point| Some(point.effort?.search_points as f64)),
            disparity_points_ratio: ratio(|point| Some(point.effort?.disparity_points as f64)),
            searched_blocks_ratio: ratio(|point| Some(point.effort?.searched_blocks as f64)),
            points,
        }
    }
}

#[derive(Serialize)]
struct Report {
    version: u32,
    /// The option that was swept: `crf` or `qp`.
    sweep: &'static str,
    view: Option<usize>,
    metrics: Vec<Metric>,
    settings: Vec<Curve>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let Arguments { input, setting: settings, view, .. } = &arguments;
    let (option, values) = match arguments.qp.is_empty() {
        true => ("crf", arguments.crf.clone()),
        false => ("qp", arguments.qp.iter().map(|&qp| f32::from(qp)).collect()),
    };
    if settings.len() < 2 && arguments.loss.loss.is_empty() {
        return Err(Failure::usage("there is nothing to compare with; give --setting at least twice"));
    }
    if let Some(value) = values.iter().find(|value| !(0.0..=51.0).contains(*value)) {
        return Err(Failure::usage(format!("--{option} is {value}, but must be 0 to 51")));
    }
    input.refuse_pipes("compare reads its input many times")?;
    if !arguments.loss.loss.is_empty() {
        return print(&loss::sweep(input, settings, &arguments.loss)?, arguments.json);
    }
    let (views, files) = input.open().map(|open| (open.views(), open.files().to_vec()))?;
    let page = arguments.report.as_deref().map(|path| OutputFile::create(path, &files)).transpose()?;
    if let Some(view) = view.filter(|&view| view >= views) {
        return Err(Failure::usage(format!("--view is {view}, but must be 0 to {}", views - 1)));
    }
    if arguments.measure == Measure::Depth && arguments.metric != [Metric::Psnr] {
        return Err(Failure::usage("depth is measured by PSNR alone; leave out --metric"));
    }
    let names = Vec::from_iter(input.inputs.iter().map(|path| path.to_string_lossy()));
    let has_peer = settings.iter().any(|setting| setting.trim_start().starts_with("x26"));
    let y4m_input = (has_peer && !files.iter().all(|file| Y4mCopy::is_uncompressed(file)))
        .then(|| Y4mCopy::copy(input))
        .transpose()?;
    let input = y4m_input.as_ref().map_or(input, Y4mCopy::input);
    let scorer = Scorer::new(&arguments.metric, input, *view)?;
    let prepare = |setting: &String| -> Outcome<Box<dyn EncoderUnderTest + '_>> {
        let words = if scorer.wants_only_psnr() { tuned_for_psnr(setting) } else { split_setting(setting) };
        Ok(match words.first().map(String::as_str) {
            Some(program @ ("x264" | "x265")) => {
                Box::new(peer::Peer::each_view_alone(program, &words[1..], input, *view)?)
            }
            Some("x264-interleaved") => Box::new(peer::Peer::interleaved(&words[1..], input, *view)?),
            _ => Box::new(polyview_encoder::PolyviewEncoder::new(setting, words, input, *view, arguments.measure)?),
        })
    };
    let encoders = settings.iter().map(prepare).collect::<Outcome<Vec<_>>>()?;

    // The settings take turns, so that a machine that slows down does so for all of them.
    let mut sweeps: Vec<Vec<Point>> = settings.iter().map(|_| Vec::new()).collect();
    let bar = Progress::runs((values.len() * settings.len() * usize::from(arguments.runs)) as u64);
    for (index, &value) in values.iter().enumerate() {
        for _ in 0..arguments.runs {
            for (encoder, points) in encoders.iter().zip(&mut sweeps) {
                let point = encoder.encode(Quality { option, value }, &scorer)?;
                match points.get_mut(index) {
                    Some(kept) if point.times.seconds < kept.times.seconds => *kept = point,
                    Some(_) => {}
                    None => points.push(point),
                }
                bar.advance();
            }
        }
    }
    bar.finish();

    let metrics = arguments.metric.clone();
    let mut report = Report { version: 1, sweep: option, view: *view, metrics, settings: Vec::new() };
    for (setting, points) in settings.iter().zip(sweeps) {
        report.settings.push(Curve::new(setting, points, report.settings.first(), &report.metrics));
    }
    if let Some(mut page) = page {
        page.append(&report.page(&names.join(", ")))?;
        page.commit()?;
    }
    print(&report, arguments.json)
}

fn split_setting(setting: &str) -> Vec<String> {
    setting.split_whitespace().map(str::to_owned).collect()
}

/// Splits `setting` into arguments, and adds `--tune=psnr` unless it has a tune. x264 accepts the same option.
fn tuned_for_psnr(setting: &str) -> Vec<String> {
    let mut words = split_setting(setting);
    words.extend((!words.iter().any(|word| word.starts_with("--tune"))).then(|| "--tune=psnr".into()));
    words
}

fn print(report: &(impl Serialize + fmt::Display), json: bool) -> Outcome {
    let text = if json { serde_json::to_string_pretty(report)? + "\n" } else { report.to_string() };
    Ok(stdout().write_all(text.as_bytes())?)
}

fn cell(figure: Option<f64>, show: fn(f64) -> String) -> String {
    figure.map_or("-".into(), show)
}
