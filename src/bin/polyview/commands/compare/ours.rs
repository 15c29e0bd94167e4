//! Our own encoder as a contender.

use std::process::Command;

use clap::Parser;
use polyview::internal::io::Temporary;
use polyview::{Method, Statistics, ViewStatistics};

use super::{Contender, Effort, Judge, Measure, Point, Quality, stopwatch};
use crate::failure::{Failure, Outcome};
use crate::options::{EncoderOptions, InputOptions};

/// Why the packed formats cannot be compared.
pub const PACKED: &str = "compare measures each view, so the format must be mvc or avc";

/// What a setting may hold.
#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct Setting {
    #[command(flatten)]
    encoder: EncoderOptions,
}

pub struct Ours<'a> {
    options: Vec<String>,
    input: &'a InputOptions,
    view: Option<usize>,
    measure: Measure,
}

impl<'a> Ours<'a> {
    /// Checks the `options` of `setting` now, so that a slip does not come out only after the anchor's long first encode.
    pub fn new(
        setting: &str,
        mut options: Vec<String>,
        input: &'a InputOptions,
        view: Option<usize>,
        measure: Measure,
    ) -> Outcome<Self> {
        let refuse = |why: &str| Failure::usage(format!("in the setting `{setting}`: {why}"));
        let Setting { encoder } = Setting::try_parse_from(&options).map_err(|error| {
            refuse(error.to_string().trim_start_matches("error: ").split("\n\n").next().unwrap_or_default().trim_end())
        })?;
        if encoder.crf.is_some() || encoder.qp.is_some() || encoder.bitrate.is_some() {
            return Err(refuse("the sweep sets the quality; give --crf or --qp to compare itself"));
        }
        if encoder.format.is_packed() {
            return Err(refuse(PACKED));
        }
        let needs_depth =
            measure != Measure::Views || encoder.depth_qp.is_some() || encoder.enable.contains(&Method::Vsp);
        options.extend((!needs_depth && !encoder.no_depth).then(|| "--no-depth".into()));
        Ok(Self { options, input, view, measure })
    }
}

impl Contender for Ours<'_> {
    fn encode(&self, quality: Quality, judge: &Judge) -> Outcome<Point> {
        let folder = Temporary::folder()?;
        let [stream, stats] = ["out.264", "stats.json"].map(|name| folder.path().join(name));
        let mut command = Command::new(std::env::current_exe()?);
        command.arg("encode").args(&self.options).args(quality.arguments());
        command.arg("-o").arg(&stream).arg("--stats").arg(&stats);
        command.args(self.input.words());
        let mut times = stopwatch::run("polyview encode", command.arg("--").args(&self.input.inputs))?;

        let scores = judge.score(&[stream], true)?;
        let all: Statistics = serde_json::from_slice(&std::fs::read(stats)?)?;
        let stream = if self.measure == Measure::Depth { &all.depth_views } else { &all.views };
        let views =
            self.view.map_or(Some(&stream[..]), |view| stream.get(view..=view)).filter(|views| !views.is_empty());
        let views = views.ok_or_else(|| Failure::usage("there is no depth to measure"))?;
        let sum = |figure: fn(&ViewStatistics) -> u64| views.iter().map(figure).sum::<u64>();
        if self.view.is_some() || self.measure == Measure::Depth {
            times.cpu_seconds = Some(views.iter().map(|view| view.work_seconds).sum());
        }
        let psnr = |view: &ViewStatistics| if self.measure == Measure::Depth { view.psnr_y } else { view.psnr };
        Ok(Point {
            quality: quality.value,
            bytes: sum(|view| view.bytes) + if self.measure == Measure::Both { all.depth_bytes } else { 0 },
            psnr: views.iter().map(psnr).sum::<f64>() / views.len() as f64,
            scores,
            times,
            effort: Some(Effort {
                search_points: sum(|view| view.search_points),
                disparity_points: sum(|view| view.disparity_points),
                searched_blocks: sum(|view| view.searched_blocks),
                skip_share: views.iter().map(|view| view.skip_share).sum::<f64>() / views.len() as f64,
            }),
        })
    }
}
