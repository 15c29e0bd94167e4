//! Our own encoder as a contender.

use std::process::Command;

use clap::Parser;

use super::{Contender, Point, Quality, stopwatch};
use crate::failure::{Failure, Outcome};
use crate::options::{EncoderOptions, InputOptions};
use crate::statistics::Statistics;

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
}

impl<'a> Ours<'a> {
    /// Checks `options` now, so that a slip does not come out only after the anchor's long first encode.
    pub fn new(options: Vec<String>, input: &'a InputOptions, view: Option<usize>) -> Outcome<Self> {
        let refuse = |why: &str| Failure::usage(format!("in the setting `{}`: {why}", options.join(" ")));
        let Setting { encoder } = Setting::try_parse_from(&options).map_err(|error| {
            refuse(error.to_string().trim_start_matches("error: ").split("\n\n").next().unwrap_or_default().trim_end())
        })?;
        if encoder.crf.is_some() || encoder.qp.is_some() {
            return Err(refuse("the sweep sets the quality; give --crf or --qp to compare itself"));
        }
        Ok(Self { options, input, view })
    }
}

impl Contender for Ours<'_> {
    fn encode(&self, quality: Quality) -> Outcome<Point> {
        let folder = tempfile::tempdir()?;
        let stats = folder.path().join("stats.json");
        let mut command = Command::new(std::env::current_exe()?);
        command.arg("encode").args(&self.options).args(quality.arguments());
        command.arg("-o").arg(folder.path().join("out.264")).arg("--stats").arg(&stats);
        command.arg(format!("--seek={}", self.input.seek)).args(self.input.frames.map(|n| format!("--frames={n}")));
        let mut times = stopwatch::run("polyview encode", command.arg("--").args(&self.input.inputs))?;

        let all: Statistics = serde_json::from_slice(&std::fs::read(stats)?)?;
        let (bytes, psnr, search_points) = match self.view.map(|view| &all.views[view]) {
            Some(view) => {
                times.cpu_seconds = Some(view.work_seconds);
                (view.bytes, view.psnr, view.search_points)
            }
            None => (all.bytes, all.psnr, all.search_points),
        };
        Ok(Point { quality: quality.value, bytes, psnr, times, search_points: Some(search_points) })
    }
}
