//! `polyview encode`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::Args;
use polyview::internal::io::{MultiViewInput, OutputFile, VideoFiles};
use polyview::{EncoderSettings, Packet, VideoFormat};

use crate::failure::Outcome;
use crate::options::{EncoderOptions, InputOptions, start_encoder};
use crate::progress;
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

pub fn run(arguments: Arguments) -> Outcome {
    let mut input = arguments.input.open()?;
    let mut settings = arguments.encoder.settings(input.views.format(), input.views.views());
    settings.reconstruct = arguments.recon.is_some();
    let mut stream = OutputFile::create(&arguments.output, &input.files)?;
    let stats_file = arguments.stats.as_deref().map(|path| OutputFile::create(path, &input.files)).transpose()?;
    let mut recon =
        arguments.recon.as_deref().map(|folder| Recon::create(folder, &input.files, settings.video)).transpose()?;

    let statistics = encode(settings, &mut input.views, |packet| {
        stream.append(&packet.data)?;
        recon.as_mut().map_or(Ok(()), |recon| recon.add(packet))
    })?;

    recon.map(|recon| recon.files.commit()).transpose()?;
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

/// Encodes all of `input` behind a progress bar, and hands each packet to `take`.
pub fn encode(
    settings: EncoderSettings,
    input: &mut MultiViewInput,
    mut take: impl FnMut(Packet) -> Outcome,
) -> Outcome<Statistics> {
    let started = Instant::now();
    let mut encoder = start_encoder(settings)?;
    let (bar, mut statistics) = (progress::frames(input.length_hint()), Statistics::default());
    let mut ended = false;
    while !ended {
        match input.next_instant()? {
            Some(views) => encoder.push(views)?,
            None => {
                encoder.finish();
                ended = true;
            }
        }
        while let Some(packet) = encoder.pull() {
            statistics.add(&packet);
            bar.inc(1);
            take(packet)?;
        }
    }
    statistics.close(&encoder, started.elapsed());
    Ok(statistics)
}

/// Writes reconstructions, which come in decoding order, in display order.
struct Recon {
    files: VideoFiles,
    format: VideoFormat,
    early: BTreeMap<u64, Packet>,
    next: u64,
}

impl Recon {
    fn create(folder: &Path, inputs: &[PathBuf], format: VideoFormat) -> Outcome<Self> {
        Ok(Self { files: VideoFiles::create(folder, "view", inputs)?, format, early: BTreeMap::new(), next: 0 })
    }

    fn add(&mut self, packet: Packet) -> Outcome {
        self.early.insert(packet.frame, packet);
        while let Some(packet) = self.early.remove(&self.next) {
            for (view, picture) in
                packet.pictures.iter().filter_map(|report| report.reconstruction.as_ref()).enumerate()
            {
                self.files.write(view, &self.format, picture)?;
            }
            self.next += 1;
        }
        Ok(())
    }
}
