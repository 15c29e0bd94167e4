//! `polyview rectify`: undistorts and rectifies the views, and writes them with a rig file.

use std::io::{Write, stdout};
use std::path::PathBuf;

use polyview::Correction;
use polyview::internal::command::rig_exporter;
use polyview::internal::io::{Author, RIG_FILE};

use crate::console::progress::Progress;
use crate::console::{counted, is_quiet, print_warnings};
use crate::failure::Outcome;
use crate::options::{InputOptions, MachineOptions};

/// Remove lens distortion and align the views' rows
#[derive(clap::Args)]
#[command(
    after_help = "A rig's calibration is used if there is one. Otherwise two cameras are aligned from feature matches.

Examples:
  polyview rectify rig.toml -o rectified
  polyview rectify left.mp4 right.mp4 --sync audio -o aligned"
)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// A folder for view0.y4m, view1.y4m ... and rig.toml
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    #[command(flatten)]
    machine: MachineOptions,
}

pub fn run(Arguments { input, output, machine }: Arguments) -> Outcome {
    let mut reader = input.open_to_encode(|settings| {
        settings.constant_rate = true;
        settings.correction = Some(Correction::Rectify);
        settings.decoder = machine.decoder();
    })?;
    reader.ignore_converted_depth();
    let mut exporter = rig_exporter(&output, Author::Rectify, reader.files())?;
    let (bar, warnings) = (Progress::frames(reader.length_hint()), exporter.warnings());
    while let Some(frame) = reader.read()? {
        exporter.write(&frame)?;
        bar.advance();
    }
    exporter.finish()?;
    bar.finish();
    [reader.warnings(), warnings].iter().for_each(print_warnings);
    if !is_quiet() {
        writeln!(stdout(), "{}: {}", output.join(RIG_FILE).display(), counted(reader.views(), "view"))?;
    }
    Ok(())
}
