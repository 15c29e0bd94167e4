//! `polyview encode`: encodes the views in one or two passes, and writes the stream and any statistics and reports.

use std::io::{Write, stderr, stdout};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use clap::Args;
use polyview::internal::command::{discard_recon, is_cut_short};
use polyview::{Backend, Container, OutputFile, Reader, Statistics, Writer, WriterSettings};

use crate::console::trace::Trace;
use crate::console::{counted, interrupt, is_quiet, memory};
use crate::encoding::{PassEnd, encode_pass};
use crate::failure::{Failure, Outcome};
use crate::options::{EncoderOptions, InputOptions, OutputOptions};
use crate::report::EncodeLog;

/// Encode one or more synchronised views into one H.264 stream
#[derive(Args)]
#[command(after_help = "Examples:
  polyview encode left.mp4 right.mp4 -o stereo.mkv
  polyview encode disc.m2ts -o film.mkv
  polyview encode film.mkv --format half-sbs -o headset.mp4
  polyview encode left/ 'right/%04d.png' --fps 24 -o stereo.264 --report stereo.html
  polyview encode rig.toml -o rig.264 --preset slow --crf 20 --stats rig.json")]
pub struct Arguments {
    #[command(flatten)]
    stream: OutputOptions,
    /// Also write the reconstructed views, as a decoder will see them, to DIR/view0.y4m and so on
    #[arg(long, value_name = "DIR")]
    recon: Option<PathBuf>,
    /// Also write statistics as JSON
    #[arg(long, value_name = "FILE.json")]
    stats: Option<PathBuf>,
    /// Also write an HTML report with charts, the prediction structure, and maps of modes and disparity
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Also write a timeline of the threads and the GPU, in Chrome's trace format
    #[arg(long, value_name = "FILE.json")]
    pub trace: Option<PathBuf>,
    #[command(flatten)]
    input: InputOptions,
    /// The depth stream or track, if the only INPUT is a stream [default: its own, or IN.depth.264 beside IN.264]
    #[arg(long, value_name = "FILE", help_heading = "Input")]
    depth: Option<PathBuf>,
    #[command(flatten)]
    encoder: EncoderOptions,
    /// Run both passes of a two-pass encode, to meet --bitrate closely and at constant quality
    #[arg(long, requires = "bitrate", conflicts_with_all = ["crf", "qp"], help_heading = "Encoding")]
    two_pass: bool,
}

/// The fraction by which the bitrate may miss `--bitrate` without a warning.
const RATE_TOLERANCE: f64 = 0.1;

pub fn run(arguments: Arguments, trace: Option<Trace>) -> Outcome {
    if arguments.two_pass {
        arguments.input.refuse_pipes("--two-pass reads its input twice")?;
    }
    let container = arguments.stream.container()?;
    let to_read = arguments.stream.dependent.as_deref().filter(|_| arguments.input.lacks_second_view());
    let mut input = arguments.input.open_to_encode(|settings| {
        settings.dependent = to_read.map(PathBuf::from);
        settings.depth.clone_from(&arguments.depth);
        settings.constant_rate = container == Container::Raw || arguments.encoder.bluray;
    })?;

    let mut settings = WriterSettings::new(arguments.encoder.settings(&input));
    settings.container = Some(container);
    settings.sound = arguments.stream.audio_source(&input);
    settings.inputs = input.files().to_vec();
    settings.recon = arguments.recon.clone();
    settings.dependent = arguments.stream.dependent.clone().filter(|_| to_read.is_none());
    settings.two_pass = arguments.two_pass;
    let has_report = arguments.report.is_some();
    settings.encoder.block_maps = has_report;
    settings.encoder.reconstruct = has_report;
    let encoder_settings = settings.encoder.clone();
    memory::expect_encode(&encoder_settings);
    interrupt::stop_gracefully();
    let mut writer = Writer::create(&arguments.stream.output, settings)?;
    if !writer.needs_depth() && !arguments.two_pass {
        input.ignore_depth();
    }
    input.check_lengths()?;
    let mut side_file = |path: &Option<PathBuf>| path.as_ref().map(|path| writer.side_file(path)).transpose();
    let (mut stats_file, mut report_file) = (side_file(&arguments.stats)?, side_file(&arguments.report)?);
    let trace = trace.zip(side_file(&arguments.trace)?).map(|(trace, file)| trace.write_to(file)).transpose()?;

    if arguments.two_pass {
        first_pass(&mut writer, &mut input)?;
        input.seek(0);
        writer.second_pass()?;
    }
    let log = Arc::new(Mutex::new(EncodeLog::new(writer.coded_format())));
    let report_log = has_report.then(|| Arc::clone(&log));
    let title = if arguments.two_pass { "pass 2 " } else { "" };
    let end = encode_pass(&mut writer, &mut input, title, move |packet| {
        report_log.iter().flat_map(|log| log.lock()).for_each(|mut log| log.add(packet));
    })?;
    match end {
        PassEnd::Complete => {}
        PassEnd::Interrupted { frames: 0 } => {
            return Err(Failure::new("interrupted before the first frame; nothing is written"));
        }
        PassEnd::Interrupted { .. } => discard_recon(&mut writer),
    }
    let (mut statistics, files) = writer.complete(end != PassEnd::Complete || is_cut_short(&input))?;
    statistics.interrupted = end != PassEnd::Complete;

    if let Some(file) = &mut stats_file {
        file.append((serde_json::to_string_pretty(&statistics)? + "\n").as_bytes())?;
    }
    if let Some(file) = &mut report_file {
        let log = log.lock().map_err(Failure::new)?;
        file.append(&log.page(&arguments.stream.output, input.rig(), &encoder_settings, &statistics)?)?;
    }
    // A trace that could not be written is no reason to lose the encode.
    let trace_file = trace.and_then(|trace| trace.finish().inspect_err(|why| tracing::warn!("{why}")).ok());
    commit(report_file.into_iter().chain(trace_file).chain(stats_file).chain(files).collect(), &statistics)?;
    arguments.encoder.bitrate.inspect(|&wanted| warn_of_missed_bitrate(wanted.into(), statistics.kilobits_per_second));
    if let Some(advice) = arguments.encoder.advice(statistics.backend == Backend::Gpu.name()) {
        inform!("{advice}");
    }
    Ok(())
}

fn first_pass(writer: &mut Writer, input: &mut Reader) -> Outcome {
    match encode_pass(writer, input, "pass 1 ", |_| {})? {
        PassEnd::Complete => Ok(()),
        PassEnd::Interrupted { .. } => Err(Failure::new("interrupted in the first pass; nothing is written")),
    }
}

/// Warns if the bitrate `reached` is far from the one `wanted`. Both are in kbit/s.
fn warn_of_missed_bitrate(wanted: f64, reached: f64) {
    let cause = match reached / wanted - 1.0 {
        miss if miss > RATE_TOLERANCE => "the clip, or its end, is too complex for this bitrate",
        miss if miss < -RATE_TOLERANCE => "the clip, or its end, is too simple to use this bitrate",
        _ => return,
    };
    tracing::warn!("the views came to {reached:.1} kbit/s, not the {wanted} of --bitrate: {cause}");
}

/// Renames the temporary `files` to their final names, the main output last, and prints the summary.
fn commit(mut files: Vec<OutputFile>, statistics: &Statistics) -> Outcome {
    if statistics.interrupted && files.iter().any(OutputFile::replaces) {
        files.iter_mut().for_each(OutputFile::mark_partial);
    }
    let (name, uses_stdout) =
        (files[files.len() - 1].path().to_owned(), files.iter().any(OutputFile::is_standard_output));
    OutputFile::commit_all(files)?;
    if !is_quiet() {
        // The files are complete, so a closed pipe is not an error here.
        _ = if uses_stdout { writeln!(stderr(), "{statistics}") } else { writeln!(stdout(), "{statistics}") };
    }
    if statistics.level_exceeded {
        let level = &statistics.level;
        tracing::warn!(
            "the bitrate exceeded the limit of level {level}, so a player may stall; --level {level} enforces it"
        );
    }
    if statistics.interrupted {
        let (name, frames) = (name.display(), counted(statistics.frames, "frame"));
        return Err(Failure::new(format!("interrupted; {name} is playable, and holds the first {frames}")));
    }
    Ok(())
}
