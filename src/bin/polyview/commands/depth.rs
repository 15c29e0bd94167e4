//! `polyview depth`: estimates a depth map for each view, and writes them with a rig file.

use std::io::{Write, stdout};
use std::path::PathBuf;

use polyview::{Correction, DepthFolder};

use crate::console::progress::Progress;
use crate::console::{is_quiet, print_warnings};
use crate::failure::Outcome;
use crate::options::{InputOptions, MachineOptions};

/// Estimate depth maps from two or more views that stand side by side
#[derive(clap::Args)]
#[command(after_help = "Example:
  polyview depth left.y4m right.y4m -o deep && polyview synth deep/rig.toml -o middle.y4m --at 0.5")]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// A folder for depth0.y4m ..., confidence0.y4m ... and rig.toml
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    #[command(flatten)]
    machine: MachineOptions,
}

pub fn run(Arguments { input, output, machine }: Arguments) -> Outcome {
    let mut reader = input.open_to_encode(|settings| {
        settings.constant_rate = true;
        settings.correction = Some(Correction::RectifyCalibrated);
        settings.decoder = machine.decoder();
    })?;
    reader.ignore_depth();
    let mut folder = DepthFolder::create(&output, &reader, machine.machine())?;
    let bar = Progress::frames(reader.length_hint());
    while let Some(frame) = reader.read()? {
        folder.push(&frame)?;
        print_warnings(&folder.warnings());
        bar.advance();
    }
    let range = folder.finish()?;
    bar.finish();
    let has_cameras = reader.calibrations().iter().all(Option::is_some);
    let unit = if has_cameras { "in the cameras' units" } else { "times the spacing of nominal cameras" };
    let (rig, range) = (output.join("rig.toml"), format!("from {:.2} to {:.2} {unit}", range.near(), range.far()));
    if !is_quiet() {
        writeln!(stdout(), "{}: {} views with depth, {range}", rig.display(), reader.views())?;
    }
    Ok(())
}
