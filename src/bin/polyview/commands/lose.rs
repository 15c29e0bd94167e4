//! `polyview lose`: simulates packet loss by dropping pictures or slices.

use std::io::{Write, stderr, stdout};
use std::path::{Path, PathBuf};

use polyview::internal::LossUnit;
use polyview::internal::io::{Select, depth_beside, depth_file, depth_images_beside, has_extension};
use polyview::{Error, OutputFile};

use crate::failure::{Failure, Outcome};
use crate::instruments::{LossPattern, open_stream};
use crate::options::fraction;

/// Drop pictures or slices from a stream, as a lossy network would
#[derive(clap::Args)]
#[command(after_help = "Parameter sets and SEI are kept. What is dropped is listed on standard output.

Examples:
  polyview lose rig.264 -o lossy.264 --rate 0.1 --seed 1
  polyview lose rig.264 -o lossy.264 --rate 5% --burst 4 --slices")]
pub struct Arguments {
    /// H.264 or MVC as a raw stream or in a container; - for standard input
    input: PathBuf,
    /// The raw stream to write, or - for standard output. 8-bit depth, if there is any, goes to OUT.depth.264
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Loss rate: 0 to 1, or a percentage like 10%
    #[arg(long, value_name = "P", value_parser = fraction)]
    rate: f64,
    /// Random seed; a given seed always drops the same pictures
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    pattern: LossPattern,
    /// Drop nothing from the depth stream
    #[arg(long)]
    keep_depth: bool,
}

pub fn run(Arguments { input, output, rate, seed, pattern, keep_depth }: Arguments) -> Outcome {
    if has_extension(&output, &["mkv", "mk3d", "mp4"]) {
        return Err(Failure::usage(format!("{}: lose writes a raw stream (.264)", output.display())));
    }
    let (mut channel, is_piped) = (pattern.channel(rate, seed)?, output == Path::new("-"));
    let views = open_stream(&input, Select::Views)?;
    let depth = depth_file(&input, &views).filter(|_| !is_piped);
    let inputs = Vec::from_iter([input.clone()].into_iter().chain(depth.clone()));
    let images = Some(depth_images_beside(&input)).filter(|path| path.is_file() && !is_piped);
    if views.info().tracks.names.iter().any(|name| name.starts_with("depth ")) {
        tracing::warn!("{}: a raw stream has no place for its depth images, so they are left out", input.display());
    }
    let depth = depth.map(|path| open_stream(&path, Select::Depth)).transpose()?;
    let streams = [("view", Some(views), output.clone()), ("depth", depth, depth_beside(&output))];
    let (mut files, mut list) = (Vec::new(), String::new());
    for (kind, pieces, path) in streams {
        let Some(mut pieces) = pieces else { continue };
        let mut stream = Vec::new();
        while let Some(block) = pieces.read()? {
            stream.extend(block.data);
        }
        let loss_units = LossUnit::all_of(&stream, pattern.packetisation())
            .map_err(|error| Error::from(error).in_file(pieces.path()))?;
        let lost = if keep_depth && kind == "depth" { Vec::new() } else { channel.losses(&loss_units) };
        for LossUnit { frame, view, first_macroblock, .. } in &lost {
            let slice = first_macroblock.map_or(String::new(), |first| format!(" slice at macroblock {first}"));
            list += &format!("{kind} {view} frame {frame}{slice}\n");
        }
        let unit = if pattern.slices { "slices" } else { "pictures" };
        inform!("{}: dropped {} of {} {unit}", path.display(), lost.len(), loss_units.len());
        let mut file = OutputFile::create(&path, &inputs)?;
        file.append(&LossUnit::remove(&stream, &lost))?;
        files.push(file);
    }
    if let Some(images) = images {
        let copy = files.push_mut(OutputFile::create(depth_images_beside(&output), std::slice::from_ref(&images))?);
        std::io::copy(&mut std::fs::File::open(&images)?, copy)?;
    }
    OutputFile::commit_all(files)?;
    Ok(if is_piped { stderr().write_all(list.as_bytes()) } else { stdout().write_all(list.as_bytes()) }?)
}
