//! `polyview compare --loss`: one encode, decoded with every concealment method after seeded losses.

use std::fmt;
use std::process::Command;
use std::time::Instant;

use polyview::internal::io::{Temporary, depth_beside};
use polyview::internal::{Alignment, Parcel};
use polyview::{Backend, Concealment, Decoder, DecoderSettings, Frame, Picture, Plane, Psnr};
use serde::Serialize;

use super::ours::PACKED;
use super::{stopwatch, tuned_for_psnr};
use crate::failure::{Failure, Outcome};
use crate::instruments::Pattern;
use crate::options::{InputOptions, one_of, share};

/// What to sweep.
#[derive(clap::Args)]
#[command(next_help_heading = "Loss sweep")]
pub struct LossOptions {
    /// Compare concealment methods at these loss rates instead, on the stream of one setting
    #[arg(long, value_name = "P,P", value_delimiter = ',', value_parser = share)]
    #[arg(conflicts_with_all = ["crf", "qp", "view", "measure", "metric", "runs", "report"])]
    pub loss: Vec<f64>,
    /// Average over the seeds of `lose` from 1 to this
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..))]
    seeds: u64,
    /// The methods [default: all]
    #[arg(long, value_name = "M,M", value_delimiter = ',', value_parser = one_of(Concealment::ALL), requires = "loss")]
    conceal: Vec<Concealment>,
    /// As for decode
    #[arg(long, value_name = "A", default_value = "0.5", value_parser = share)]
    alpha: f64,
    #[command(flatten)]
    pattern: Pattern,
}

#[derive(Default)]
struct Mean(f64, u32);

impl Mean {
    fn add(&mut self, value: f64) {
        *self = Self(self.0 + value, self.1 + 1);
    }

    fn get(&self) -> Option<f64> {
        (self.1 > 0).then(|| self.0 / f64::from(self.1))
    }
}

/// One method at one rate. PSNR is of luma, against the input.
#[derive(Serialize)]
struct Row {
    rate: f64,
    method: String,
    concealed_psnr: Option<f64>,
    psnr: Option<f64>,
    inter_view_inconsistency: Option<f64>,
    temporal_inconsistency: Option<f64>,
    /// On one thread, over that without loss.
    time_ratio: f64,
}

#[derive(Serialize)]
pub struct Report {
    version: u32,
    seeds: u64,
    lossless_psnr: Option<f64>,
    rows: Vec<Row>,
}

/// A picture's neighbour in time or among the views, and how the two are aligned without loss.
struct Link {
    frame: usize,
    view: usize,
    alignment: Alignment,
}

/// What decoded frames are held against, by frame and view.
struct Truth {
    originals: Vec<Vec<Picture>>,
    links: Vec<Vec<Vec<Link>>>,
}

#[derive(Default)]
struct Tally {
    concealed: Mean,
    all: Mean,
    across: Mean,
    in_time: Mean,
    seconds: f64,
}

fn luma(frames: &[Frame], frame: usize, view: usize) -> Option<&Plane> {
    Some(frames.get(frame)?.views.get(view)?.as_ref()?.luma())
}

impl Truth {
    fn new(originals: Vec<Vec<Picture>>, whole: &[Frame]) -> Self {
        let links = |frame: usize, view: usize| {
            let (earlier, left) = (frame.wrapping_sub(1), view.wrapping_sub(1));
            let own = luma(whole, frame, view);
            let link = |(frame, view)| {
                let (own, other) =
                    own.zip(luma(whole, frame, view)).filter(|(own, other)| own.size() == other.size())?;
                Some(Link { frame, view, alignment: Alignment::new(own, other) })
            };
            [(earlier, view), (frame + 1, view), (frame, left), (frame, view + 1)]
                .into_iter()
                .filter_map(link)
                .collect()
        };
        let of_frame =
            |(frame, views): (usize, &Vec<Picture>)| (0..views.len()).map(|view| links(frame, view)).collect();
        Self { links: originals.iter().enumerate().map(of_frame).collect(), originals }
    }

    /// `None` if a picture is lacking.
    fn score(&self, frames: &[Frame], tally: &mut Tally) -> Option<()> {
        for (frame, originals) in self.originals.iter().enumerate() {
            for (view, original) in originals.iter().enumerate() {
                let own = luma(frames, frame, view)?;
                let psnr = Psnr::of_planes(own, original.luma())?;
                tally.all.add(psnr);
                if frames[frame].concealed[view] {
                    tally.concealed.add(psnr);
                    for link in &self.links[frame][view] {
                        let mean = if link.view == view { &mut tally.in_time } else { &mut tally.across };
                        mean.add(link.alignment.difference(own, luma(frames, link.frame, link.view)?));
                    }
                }
            }
        }
        Some(())
    }
}

/// The frames of the views' stream and any depth stream, and the seconds that they took.
fn decode(streams: &[Vec<u8>], method: Concealment, alpha: f64) -> Outcome<(Vec<Frame>, f64)> {
    let mut settings = DecoderSettings::default();
    (settings.threads, settings.backend, settings.depth) = (Some(1), Backend::Simd, streams.len() > 1);
    (settings.concealment, settings.inter_view_weight) = (Some(method), alpha as f32);
    let (start, mut decoder) = (Instant::now(), Decoder::new(settings));
    decoder.push(&streams[0]);
    decoder.finish();
    streams[1..].iter().for_each(|depth| decoder.push_depth(depth));
    decoder.finish_depth();
    let frames = std::iter::from_fn(|| decoder.pull().transpose()).collect::<Result<_, _>>()?;
    Ok((frames, start.elapsed().as_secs_f64()))
}

fn encode(input: &InputOptions, setting: &str) -> Outcome<Vec<Vec<u8>>> {
    let folder = Temporary::folder()?;
    let (stream, mut command) = (folder.path().join("out.264"), Command::new(std::env::current_exe()?));
    command.arg("encode").args(tuned_for_psnr(setting)).arg("-o").arg(&stream).args(input.words());
    stopwatch::run("polyview encode", command.arg("--").args(&input.inputs))?;
    let paths = [stream.clone(), depth_beside(&stream)];
    Ok(paths.iter().filter(|path| path.exists()).map(std::fs::read).collect::<Result<_, _>>()?)
}

pub fn sweep(input: &InputOptions, settings: &[String], options: &LossOptions) -> Outcome<Report> {
    let &LossOptions { ref loss, seeds, ref conceal, alpha, ref pattern } = options;
    let [setting] = settings else { return Err(Failure::usage("--loss takes one --setting")) };
    let methods = if conceal.is_empty() { Concealment::ALL } else { conceal };
    let streams = encode(input, setting)?;
    let parcels = streams.iter().map(|stream| Parcel::all_of(stream, pattern.slices)).collect::<Result<Vec<_>, _>>()?;
    let mut originals = Vec::new();
    for frame in input.open()? {
        originals.push(Vec::from_iter(frame?.views.into_iter().flatten()));
    }
    let whole = decode(&streams, methods[0], alpha)?.0;
    if whole.iter().zip(&originals).any(|(frame, views)| frame.views.len() != views.len()) {
        return Err(Failure::usage(PACKED));
    }
    let truth = Truth::new(originals, &whole);
    let run = |streams: &[Vec<u8>], method: Concealment, tally: &mut Tally| -> Outcome {
        let (frames, seconds) = decode(streams, method, alpha)?;
        tally.seconds += seconds;
        truth.score(&frames, tally).ok_or_else(|| Failure::new(format!("{method} leaves pictures out")))
    };

    let mut report = Report { version: 1, seeds, lossless_psnr: None, rows: Vec::new() };
    let bar = indicatif::ProgressBar::new(loss.len() as u64 * seeds);
    for &rate in loss {
        let (mut whole, mut tallies) = (Tally::default(), Vec::from_iter(methods.iter().map(|_| Tally::default())));
        for seed in 1..=seeds {
            let mut channel = pattern.channel(rate, seed)?;
            let send = |(stream, parcels): (&Vec<u8>, &Vec<Parcel>)| Parcel::remove(stream, &channel.losses(parcels));
            let lossy: Vec<Vec<u8>> = streams.iter().zip(&parcels).map(send).collect();
            run(&streams, methods[0], &mut whole)?;
            methods.iter().zip(&mut tallies).try_for_each(|(&method, tally)| run(&lossy, method, tally))?;
            bar.inc(1);
        }
        report.lossless_psnr = whole.all.get();
        report.rows.extend(methods.iter().zip(tallies).map(|(method, tally)| Row {
            rate,
            method: method.to_string(),
            concealed_psnr: tally.concealed.get(),
            psnr: tally.all.get(),
            inter_view_inconsistency: tally.across.get(),
            temporal_inconsistency: tally.in_time.get(),
            time_ratio: tally.seconds / whole.seconds,
        }));
    }
    bar.finish_and_clear();
    Ok(report)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cell = |figure: Option<f64>| super::cell(figure, |figure| format!("{figure:.2}"));
        writeln!(f, "  loss  method      concealed dB   all dB      IVI       TI     time")?;
        for row in &self.rows {
            let figures = [row.concealed_psnr, row.psnr, row.inter_view_inconsistency, row.temporal_inconsistency];
            let ([concealed, all, across, in_time], Row { method, time_ratio, .. }) = (figures.map(cell), row);
            let rate = 100.0 * row.rate;
            writeln!(
                f,
                "{rate:>5.1}%  {method:<10} {concealed:>13} {all:>8} {across:>8} {in_time:>8} {time_ratio:>7.2}x"
            )?;
        }
        writeln!(f, "Without loss: {} dB. Luma, over {} seeds.", cell(self.lossless_psnr), self.seeds)
    }
}
