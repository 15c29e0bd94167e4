//! `polyview encode`: encodes the views in one or two passes, and writes the stream and any statistics and reports.

use std::io::{Write, stderr, stdout};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use clap::Args;
use polyview::internal::command::{as_coded, discard_recon, is_cut_short, side_file};
use polyview::{Backend, Container, Correction, Method, OutputFile, Reader, Statistics, Writer, WriterSettings};

use crate::console::trace::Trace;
use crate::console::{counted, interrupt, is_quiet, memory, print_warnings};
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
    /// Undistort and rectify the views first, as `polyview rectify` does
    #[arg(long, help_heading = "Input")]
    rectify: bool,
    #[command(flatten)]
    encoder: EncoderOptions,
    /// Let exact depth be wrong by up to this many millimetres, to save bytes; holes stay as they are
    #[arg(long, value_name = "MM", conflicts_with_all = ["depth_qp", "no_depth"], help_heading = "Encoding")]
    depth_error: Option<f64>,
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
        settings.decoder.hints = !arguments.encoder.disable.contains(&Method::Hints);
        settings.constant_rate = container == Container::Raw || arguments.encoder.bluray;
        settings.correction = arguments.rectify.then_some(Correction::Rectify);
    })?;
    input.ignore_converted_depth();
    let EncoderOptions { depth_qp, no_depth, ref enable, .. } = arguments.encoder;
    if depth_qp.is_some() || [Method::Vsp, Method::Geometric, Method::Ivms].iter().any(|method| enable.contains(method))
    {
        input.find_depth_ranges()?;
    }
    if arguments.depth_error.is_some() && !(0..input.views()).any(|view| input.has_depth_images(view)) {
        return Err(Failure::usage(
            "--depth-error needs depth of more than 8 bits; --depth-qp sets the quality of other depth",
        ));
    }

    let mut settings = WriterSettings::new(arguments.encoder.settings(&input));
    // View synthesis prediction needs the 8-bit stream in any case, so its QP is no request to give up the exact depth.
    settings.exact_depth = !no_depth && (depth_qp.is_none() || enable.contains(&Method::Vsp));
    settings.depth_error = arguments.depth_error.unwrap_or(0.0) / 1000.0;
    settings.container = Some(container);
    settings.sound = arguments.stream.audio_source(&input);
    settings.inputs = input.files().to_vec();
    settings.recon = arguments.recon.clone();
    settings.dependent = arguments.stream.dependent.clone().filter(|_| to_read.is_none());
    settings.dependent.as_deref().map(|path| refuse_possible_input(path, &input)).transpose()?;
    settings.two_pass = arguments.two_pass;
    let has_report = arguments.report.is_some();
    settings.encoder.block_maps = has_report;
    settings.encoder.reconstruct = has_report;
    let encoder_settings = settings.encoder.clone();
    memory::expect_encode(&encoder_settings);
    interrupt::stop_gracefully();
    let mut writer = Writer::create(&arguments.stream.output, settings)?;
    let warnings = writer.warnings();
    print_warnings(&warnings);
    if !writer.needs_depth() && !arguments.two_pass {
        input.ignore_depth();
    }
    input.check_lengths()?;
    let mut create = |path: &Option<PathBuf>| path.as_ref().map(|path| side_file(&mut writer, path)).transpose();
    let (stats_file, report_file) = (create(&arguments.stats)?, create(&arguments.report)?);
    let trace = trace.zip(create(&arguments.trace)?).map(|(trace, file)| trace.write_to(file)).transpose()?;

    if arguments.two_pass {
        first_pass(&mut writer, &mut input)?;
        input.seek(0);
        writer.second_pass()?;
    }
    let log = Arc::new(Mutex::new(EncodeLog::new(as_coded(&encoder_settings).video)));
    let report_log = has_report.then(|| Arc::clone(&log));
    let title = if arguments.two_pass { "pass 2 " } else { "" };
    let end = encode_pass(&mut writer, &mut input, title, move |packet| {
        report_log.iter().flat_map(|log| log.lock()).for_each(|mut log| log.add(packet));
    });
    let is_interrupted = match end {
        Ok(PassEnd::Interrupted { frames: 0 }) => {
            return Err(Failure::new("interrupted before the first frame; nothing is written"));
        }
        Ok(end) => end != PassEnd::Complete,
        Err(failure) => return Err(failure.with_kept("the frames", writer.keep_partial())),
    };
    if is_interrupted {
        discard_recon(&mut writer);
    }
    let (mut statistics, videos) = writer.complete(is_interrupted || is_cut_short(&input))?;
    statistics.interrupted = is_interrupted;
    print_warnings(&warnings);

    let fill = |mut file: OutputFile, bytes: Outcome<Vec<u8>>| Outcome::Ok(file.append(&bytes?).map(|()| file)?);
    let json = || Ok((serde_json::to_string_pretty(&statistics)? + "\n").into_bytes());
    let page = || {
        let log = log.lock().map_err(Failure::new)?;
        log.page(&arguments.stream.output, input.rig(), &encoder_settings, &statistics)
    };
    let side_files = [
        report_file.map(|file| fill(file, page())),
        trace.and_then(|trace| trace.finish().inspect_err(|why| tracing::warn!("{why}")).ok()).map(Ok),
        stats_file.map(|file| fill(file, json())),
    ];
    commit(videos, side_files.into_iter().flatten().collect(), &statistics)?;
    arguments.encoder.bitrate.inspect(|&wanted| warn_of_missed_bitrate(wanted.into(), statistics.kilobits_per_second));
    if let Some(advice) = arguments.encoder.advice(statistics.backend == Backend::Gpu.name()) {
        inform!("{advice}");
    }
    Ok(())
}

/// Fails if the file that `--dependent` would write exists, and could have been meant as the second view of `input`.
fn refuse_possible_input(dependent: &Path, input: &Reader) -> Outcome {
    if input.rig().views().len() > 1 || !dependent.is_file() {
        return Ok(());
    }
    let why =
        "exists, and --dependent would replace it rather than read it, because the input is not a base view alone";
    Err(Failure::usage(format!("{}: {why}", dependent.display())).with_note("remove it first, or choose another name"))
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

/// Gives the files their final names, the main video last, and prints the summary. An interrupted encode keeps its partial
/// names if it would replace a file. A side file that has failed is reported, but does not cost the `videos`.
fn commit(videos: Vec<OutputFile>, side_files: Vec<Outcome<OutputFile>>, statistics: &Statistics) -> Outcome {
    let all = || videos.iter().chain(side_files.iter().flatten());
    let uses_stdout = all().any(OutputFile::is_standard_output);
    let stays_partial = statistics.interrupted && all().any(OutputFile::replaces);
    let main = &videos[videos.len() - 1];
    let name = main.partial_path().filter(|_| stays_partial).unwrap_or(main.path()).to_owned();
    let close = |files: Vec<OutputFile>| match stays_partial {
        true => Ok(_ = OutputFile::keep_all(files)),
        false => OutputFile::commit_all(files),
    };
    let side_outcomes = Vec::from_iter(side_files.into_iter().map(|file| Outcome::Ok(close(vec![file?])?)));
    close(videos)?;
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
    side_outcomes
        .into_iter()
        .collect::<Outcome>()
        .map_err(|why| why.with_note(format!("{} is complete", name.display())))
}
