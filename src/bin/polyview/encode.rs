//! `polyview encode`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::Args;
use polyview::internal::io::{DepthInput, OutputFile};
use polyview::{EncoderSettings, Method, Packet};

use crate::failure::Outcome;
use crate::options::{EncoderOptions, InputOptions, OpenInput, start_encoder};
use crate::progress;
use crate::recon::Recon;
use crate::statistics::Statistics;

/// Encode one or more synchronised views into one H.264 stream
#[derive(Args)]
#[command(after_help = "Examples:
  polyview encode left.y4m right.y4m -o stereo.264
  polyview encode rig.toml -o rig.264 --preset slow --crf 20 --stats rig.json")]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// The stream to write
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Also write the views as a decoder will see them, to DIR/view0.y4m and so on
    #[arg(long, value_name = "DIR")]
    recon: Option<PathBuf>,
    /// Also write statistics as JSON
    #[arg(long, value_name = "FILE.json")]
    stats: Option<PathBuf>,
    #[command(flatten)]
    encoder: EncoderOptions,
}

/// Which stream a packet belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Track {
    Views,
    Depth,
}

pub fn run(arguments: Arguments) -> Outcome {
    let mut input = arguments.input.open()?;
    let mut settings = arguments.encoder.settings(&input);
    settings.reconstruct = arguments.recon.is_some();
    let create = |path: &Path| OutputFile::create(path, &input.files);
    let mut stream = create(&arguments.output)?;
    let depth_path = settings.depth_qp.and_then(|_| depth_path(&arguments.output));
    let mut depth_stream = depth_path.as_deref().map(create).transpose()?;
    let stats_file = arguments.stats.as_deref().map(create).transpose()?;
    let mut recon =
        arguments.recon.as_deref().map(|folder| Recon::create(folder, &input.files, &settings)).transpose()?;

    let statistics = encode(settings, &mut input, |track, mut packet| {
        let file = if track == Track::Views { Some(&mut stream) } else { depth_stream.as_mut() };
        file.map(|file| file.append(&packet.data)).transpose()?;
        recon.as_mut().map_or(Ok(()), |recon| recon.add(track, &mut packet))
    })?;

    recon.map(Recon::commit).transpose()?;
    depth_stream.map(OutputFile::commit).transpose()?;
    stream.commit()?;
    if let Some(mut file) = stats_file {
        file.append((serde_json::to_string_pretty(&statistics)? + "\n").as_bytes())?;
        file.commit()?;
    }
    match arguments.output == Path::new("-") {
        true => eprintln!("{statistics}"),
        false => println!("{statistics}"),
    }
    Ok(())
}

/// `out.depth.264` for `out.264`. A pipe or a device has no place beside it.
fn depth_path(output: &Path) -> Option<PathBuf> {
    if output == Path::new("-") || output.metadata().is_ok_and(|found| !found.is_file()) {
        tracing::warn!(
            "the depth stream is not kept, since {} is no ordinary file; --no-depth saves its time",
            output.display()
        );
        return None;
    }
    Some(output.with_extension("depth").with_added_extension(output.extension().unwrap_or_default()))
}

/// Encodes all of `input` behind a progress bar, and hands each packet to `take`.
pub fn encode(
    settings: EncoderSettings,
    input: &mut OpenInput,
    mut take: impl FnMut(Track, Packet) -> Outcome,
) -> Outcome<Statistics> {
    let started = Instant::now();
    let needs_depth = settings.depth_qp.is_some()
        || settings.enable.iter().any(|method| matches!(method, Method::Geometric | Method::Ivms));
    let mut depth = needs_depth.then(|| DepthInput::open(&input.rig, settings.video.size, input.range)).transpose()?;
    let mut encoder = start_encoder(settings)?;
    let (bar, mut statistics) = (progress::frames(input.views.length_hint()), Statistics::default());
    let mut ended = false;
    while !ended {
        match input.views.next_instant()? {
            Some(views) => {
                encoder.push_with_depth(views, depth.as_mut().map_or(Ok(&[][..]), DepthInput::next_instant)?)?
            }
            None => {
                depth.take().map(DepthInput::finish).transpose()?;
                encoder.finish();
                ended = true;
            }
        }
        while let Some(packet) = encoder.pull_depth() {
            statistics.add_depth(&packet);
            take(Track::Depth, packet)?;
        }
        while let Some(packet) = encoder.pull() {
            statistics.add(&packet);
            bar.inc(1);
            take(Track::Views, packet)?;
        }
    }
    statistics.close(&encoder, started.elapsed());
    Ok(statistics)
}
