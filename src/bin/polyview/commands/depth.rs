//! `polyview depth`
//!
//! A depth file has one scale throughout, which is not known before the last frame. So disparities wait in a temporary
//! file, and become depth in a second pass.

mod rectified;
mod scale;
mod steady;

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use polyview::internal::io::{FileError, FrameRange, RigFiles, VideoFiles};
use polyview::internal::kernels::{DisparityTask, Kernels};
use polyview::{Picture, Plane};

use crate::console::progress;
use crate::failure::{Failure, Outcome};
use crate::options::{InputOptions, MachineOptions, OpenInput};
use scale::{Sample, Scale};
use steady::Steady;

/// Estimate depth maps from two or more rectified views
#[derive(clap::Args)]
#[command(after_help = "Example:
  polyview depth left.y4m right.y4m -o deep && polyview synth deep/rig.toml -o middle.y4m --at 0.5")]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// A folder for depth0.y4m, depth1.y4m ... and rig.toml
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    #[command(flatten)]
    machine: MachineOptions,
}

/// How many disparities of a view the scale is judged by, roughly.
const SAMPLES: usize = 1 << 16;

pub fn run(arguments: Arguments) -> Outcome {
    let (mut input, folder) = (arguments.input.open()?, &arguments.output);
    let partners = partners(&input)?;
    let (format, kernels) = (input.views.format(), arguments.machine.kernels()?);
    let mut rig = RigFiles::create(folder, &input.files)?;
    let originals = originals(&input);
    let mut copies = originals.is_none().then(|| VideoFiles::create(folder, "view", &input.files)).transpose()?;
    let in_folder = |error: io::Error| FileError::new(folder, error);
    let mut spool = Spool(tempfile::tempfile_in(folder).map_err(in_folder)?);

    let (bar, mut frames) = (progress::frames(input.views.length_hint()), 0);
    let mut steadies: Vec<Steady> = partners.iter().map(|_| Steady::default()).collect();
    while let Some(pictures) = input.views.next_instant()? {
        let lumas: Vec<_> = pictures.iter().map(|picture| Arc::new(picture.luma().clone())).collect();
        if frames == 0 {
            bar.suspend(|| rectified::check(&*kernels, &input.rig, &lumas, &partners));
        }
        for values in estimate(&*kernels, &lumas, &partners, &mut steadies) {
            spool.append(&values).map_err(in_folder)?;
        }
        let copy = |copies: &mut VideoFiles| {
            let mut numbered = pictures.iter().enumerate();
            numbered.try_for_each(|(view, picture): (_, &Picture)| copies.write(view, &format, picture))
        };
        copies.as_mut().map(copy).transpose()?;
        frames += 1;
        bar.inc(1);
    }

    let (mut values, mut samples) = (vec![0; format.size.area()], vec![Vec::new(); partners.len()]);
    let maps = || (0..frames).flat_map(|_| 0..partners.len());
    let (mut random, width) = (fastrand::Rng::with_seed(0), format.size.width);
    spool.0.rewind().map_err(in_folder)?;
    for view in maps() {
        spool.read(&mut values).map_err(in_folder)?;
        let picked = (0..SAMPLES.div_ceil(frames)).map(|_| random.u32(..values.len() as u32) as usize);
        samples[view].extend(picked.map(|index| Sample {
            x: index % width,
            y: index / width,
            quarters: values[index],
        }));
    }
    let scale = Scale::new(&input.rig, format.size, &partners, &samples)?;
    spool.0.rewind().map_err(in_folder)?;
    for view in maps() {
        spool.read(&mut values).map_err(in_folder)?;
        let depth =
            Plane::from_fn(format.size, |x, y| scale.depth(view, Sample { x, y, quarters: values[y * width + x] }));
        rig.write(view, &format, Some(&scale.calibration(view)), Some(&depth))?;
    }

    originals.into_iter().flatten().enumerate().for_each(|(view, video)| rig.name_video(view, video));
    copies.map(VideoFiles::commit).transpose()?;
    rig.commit(input.rig.grid)?;
    bar.finish_and_clear();
    Ok(writeln!(io::stdout(), "{}: {} views with depth, {scale}", folder.join("rig.toml").display(), partners.len())?)
}

/// The view that each is matched against: the next in its row, or for the last the one before.
fn partners(input: &OpenInput) -> Outcome<Vec<usize>> {
    let (rig, count) = (&input.rig, input.rig.views.len());
    let columns = rig.grid.map_or(count, |grid| grid.columns);
    if columns < 2 || rig.grid.is_some_and(|grid| grid.columns.checked_mul(grid.rows) != Some(count)) {
        return Err(Failure::usage("depth needs two or more views side by side, in whole rows"));
    }
    let without = rig.views.iter().position(|view| view.camera.is_none());
    if let Some(view) = without.filter(|_| columns < count || rig.views.iter().any(|view| view.camera.is_some())) {
        let rule = "give cameras for all views, or for none of a single row";
        return Err(Failure::new(format!("{}: view {view} has no camera; {rule}", input.files[0].display())));
    }
    Ok((0..count).map(|view| if (view + 1) % columns == 0 { view - 1 } else { view + 1 }).collect())
}

/// The input videos, if the new rig can name them as they are.
fn originals(OpenInput { rig, range, .. }: &OpenInput) -> Option<Vec<PathBuf>> {
    let is_whole = *range == FrameRange::default() && rig.size.is_none() && rig.frame_rate.is_none();
    let lasting =
        |path: &Path| path.canonicalize().ok().filter(|path| is_whole && path.is_file() && path.to_str().is_some());
    rig.views.iter().map(|view| lasting(&view.video)).collect()
}

/// The steadied disparities of each view.
fn estimate(kernels: &dyn Kernels, lumas: &[Arc<Plane>], partners: &[usize], steadies: &mut [Steady]) -> Vec<Vec<i16>> {
    let task = |(picture, &partner): (&Arc<Plane>, &usize)| DisparityTask {
        picture: picture.clone(),
        target: lumas[partner].clone(),
    };
    let tasks: Vec<_> = lumas.iter().zip(partners).map(task).collect();
    let maps = tasks.chunks(4).flat_map(|batch| kernels.disparity(batch.to_vec()).wait());
    maps.zip(lumas).zip(steadies).map(|((map, luma), steady)| steady.follow(luma, &map.values)).collect()
}

struct Spool(File);

impl Spool {
    fn append(&mut self, values: &[i16]) -> io::Result<()> {
        self.0.write_all(bytemuck::cast_slice(values))
    }

    fn read(&mut self, values: &mut [i16]) -> io::Result<()> {
        self.0.read_exact(bytemuck::cast_slice_mut(values))
    }
}
