//! `polyview rig`: converts camera calibration files into a rig file.

mod check;

use std::io::{Write, stdout};
use std::path::{self, Component, Path, PathBuf};

use polyview::internal::command::{with_any_depth, with_raw_hints};
use polyview::internal::io::{
    Author, CalibratedCamera, CalibrationFiles, CameraSet, ImportSettings, Lens, RigDepth, SourceOptions,
    expand_patterns, is_pipe, probe,
};
use polyview::{Camera, FrameRate, OutputFile, Rig, RigView, SampleFormat, Size};

use crate::console::{counted, is_quiet};
use crate::failure::{Failure, Outcome};
use crate::options::explained;
use crate::spelling::respell;

/// Write a rig.toml from calibration files, or check one
#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
#[command(after_help = "In --video and --depth, {} stands for a camera's number and {name} for its name.

Examples:
  polyview rig calibParams.txt --video 'cam{}/color-*.jpg' --depth 'cam{}/depth-*.png' --z-near 44 --z-far 120 -o rig.toml
  polyview rig calib_cam_to_cam.txt --video image_02/data image_03/data -o rig.toml
  polyview rig --video views/*.jpg --grid 17x17 -o rig.toml
  polyview rig check rig.toml")]
pub struct Arguments {
    #[command(subcommand)]
    action: Option<Action>,
    /// The files or the folder of an MSR, VSRS, MIV, COLMAP, OpenCV, KITTI, Anipose or LLFF calibration
    #[arg(required_unless_present = "video")]
    calibration: Vec<PathBuf>,
    /// The rig file to write, or - for standard output
    #[arg(short, long, value_name = "RIG.toml", default_value = "-")]
    output: PathBuf,
    /// One video for each camera, or one pattern for all [default: as the format names them, or cam{}.y4m]
    #[arg(long, value_name = "VIDEO", num_args = 1..)]
    video: Vec<String>,
    /// One depth video for each camera, or one pattern for all
    #[arg(long, value_name = "VIDEO", num_args = 1.., requires = "calibration")]
    depth: Vec<String>,
    /// The cameras to use, by name or number, in the rig's order [default: all, sorted left to right]
    #[arg(long, value_name = "C,C", value_delimiter = ',', requires = "calibration")]
    cameras: Vec<String>,
    /// The depth of the brightest value in the depth maps, in the calibration's own convention
    #[arg(long, value_name = "Z", requires = "z_far", allow_negative_numbers = true)]
    z_near: Option<f64>,
    /// The depth of the value 0 in the depth maps
    #[arg(long, value_name = "Z", requires = "z_near", allow_negative_numbers = true)]
    z_far: Option<f64>,
    /// Whether the images of a KITTI or OpenCV calibration are rectified [default: rectified for KITTI, raw for OpenCV]
    #[arg(long, value_parser = explained!(Lens))]
    lens: Option<Lens>,
    /// The columns and rows of a camera array whose views are listed row by row
    #[arg(long, value_name = "CxR")]
    grid: Option<Size>,
    /// Frame size of raw YUV
    #[arg(long, value_name = "WxH")]
    size: Option<Size>,
    /// Pixel format of raw YUV, as in ffmpeg's -pix_fmt
    #[arg(long, value_name = "NAME")]
    pixel_format: Option<SampleFormat>,
    /// The frame rate, for videos that carry none
    #[arg(long, value_name = "RATE")]
    fps: Option<FrameRate>,
}

#[derive(clap::Subcommand)]
enum Action {
    Check(check::Arguments),
}

/// A view of the rig that is being written.
#[derive(Clone, Default)]
struct View {
    name: Option<String>,
    video: PathBuf,
    depth: Option<RigDepth>,
    camera: Option<Camera>,
}

/// The rig that is being written.
#[derive(Default)]
struct Draft {
    views: Vec<View>,
    grid: Option<(usize, usize)>,
    size: Option<Size>,
    pixel_format: Option<SampleFormat>,
    frame_rate: Option<FrameRate>,
}

impl Draft {
    fn to_rig(&self) -> Rig {
        let view = |view: &View| {
            let plain = with_any_depth(RigView::new(&view.video), view.depth.clone());
            let named = view.name.iter().fold(plain, RigView::with_name);
            view.camera.into_iter().fold(named, RigView::with_camera)
        };
        let rig = with_raw_hints(Rig::new(self.views.iter().map(view)), self.size, self.pixel_format);
        let rig = self.grid.into_iter().fold(rig, |rig, (columns, rows)| rig.with_grid(columns, rows));
        self.frame_rate.into_iter().fold(rig, Rig::with_frame_rate)
    }
}

pub fn run(mut arguments: Arguments) -> Outcome {
    arguments.calibration = expand_patterns(&arguments.calibration);
    if let Some(Action::Check(arguments)) = arguments.action {
        return check::run(arguments);
    }
    let files = CalibrationFiles::load(&arguments.calibration)?;
    let mut rig = Draft { size: arguments.size, frame_rate: arguments.fps, ..Draft::default() };
    rig.grid = arguments.grid.map(|Size { width, height }| (width, height));
    rig.pixel_format = arguments.pixel_format;
    let mut notes = Vec::new();
    if arguments.calibration.is_empty() {
        rig.views = arguments.video.iter().map(|video| View { video: video.into(), ..View::default() }).collect();
    } else {
        notes = arguments.import(&files, &mut rig)?;
    }
    let count = rig.views.len();
    if let Some(grid) = arguments.grid.filter(|grid| grid.width.checked_mul(grid.height) != Some(count)) {
        return Err(Failure::usage(format!("a grid of {grid} does not fit {}", counted(count, "view"))));
    }
    notes.iter().for_each(|note| inform!("warning: {note}"));
    let missing = Vec::from_iter(rig.to_rig().files().into_iter().filter(|file| !file.exists()));
    if let Some(first) = missing.first() {
        let (first, count) = (first.display(), counted(missing.len(), "file"));
        inform!("warning: the rig lacks {count}, such as {first}; name yours with --video and --depth");
    }

    let (inputs, output) = ([files.paths(), rig.to_rig().files()].concat(), &arguments.output);
    let folder = output.parent().unwrap_or(Path::new(""));
    for view in &mut rig.views {
        for path in view.depth.iter_mut().map(|depth| &mut depth.video).chain([&mut view.video]) {
            *path = relative(path, folder)?;
        }
    }
    let comments: String = notes.iter().map(|note| format!("# {}\n", note.replace(char::is_control, " "))).collect();
    OutputFile::save(output, &inputs, Author::Rig.sign(&(comments + &rig.to_rig().to_toml())).as_bytes())?;
    if output != Path::new("-") && !is_quiet() {
        let cameras = rig.views.iter().filter(|view| view.camera.is_some()).count();
        let depths = rig.views.iter().filter(|view| view.depth.is_some()).count();
        writeln!(
            stdout(),
            "{}: {}, {cameras} with a camera, {depths} with depth",
            output.display(),
            counted(count, "view")
        )?;
    }
    Ok(())
}

impl Arguments {
    /// Fills `rig` with the calibration's cameras, and returns warnings about them.
    fn import(&self, files: &CalibrationFiles, rig: &mut Draft) -> Outcome<Vec<String>> {
        let depths = self.z_near.zip(self.z_far).map(<[f64; 2]>::from);
        let mut settings = ImportSettings { size: self.size, depths, lens: self.lens };
        let beside = files.paths()[0].parent().map(Path::to_owned).unwrap_or_default();
        // MSR and KITTI cameras depend on the size of the images, whose names depend on the cameras.
        let first = self.views(&files.import(&settings)?, &beside)?.swap_remove(0).1;
        let stored_size = self.stored_size(&first.video);
        settings.size = stored_size.or(self.size);
        let set = files.import(&settings)?;
        let mut views = self.views(&set, &beside)?;
        rig.frame_rate = self.fps.or(set.frame_rate);
        let is_shared = |size: &Size| views.iter().all(|view| view.0.size == Some(*size));
        rig.size = self.size.or(views[0].0.size.filter(|size| stored_size.is_none() && is_shared(size)));

        let mut notes = Vec::new();
        for alike in views.chunk_by(|a, b| a.0.caveat == b.0.caveat) {
            let names = Vec::from_iter(alike.iter().map(|view| &view.0.name[..])).join(", ");
            notes.extend(alike[0].0.caveat.as_ref().map(|caveat| format!("camera {names}: {}", respell(caveat))));
        }
        notes.extend(self.scale_cameras(&mut views));
        if set.format == "VSRS" && views[0].0.depth_in(PathBuf::new()).is_none() {
            notes.push(
                "VSRS cameras face either way; positive depth is assumed without the .cfg file or --z-near".into(),
            );
        }
        let cameras: Option<Vec<_>> = views.iter().map(|view| view.1.camera).collect();
        if let Some((order, grid)) =
            cameras.and_then(|cameras| CameraSet::arrangement(&cameras)).filter(|_| self.grid.is_none())
        {
            let names = Vec::from_iter(order.iter().map(|&index| &views[index].0.name[..])).join(",");
            if self.cameras.is_empty() || order.is_sorted() {
                if !order.is_sorted() {
                    inform!("note: the views are sorted left to right: {names}");
                }
                views = order.iter().map(|&index| views[index].clone()).collect();
                rig.grid = grid;
            } else {
                notes.push(format!("--cameras is not left to right; that would be {names}"));
            }
        }
        rig.views = views.into_iter().map(|view| view.1).collect();
        Ok(notes)
    }

    /// The frame size of a video, if it can be opened without being consumed.
    fn stored_size(&self, video: &Path) -> Option<Size> {
        let hints = SourceOptions { size: self.size, pixel_format: self.pixel_format, ..SourceOptions::default() };
        let source = if is_pipe(video) { None } else { probe(video, &hints).ok() };
        hints.warnings.take();
        source.map(|source| source.info().stored_size)
    }

    /// Scales each camera to the size of its video, and returns a warning for each pair of sizes that differ.
    fn scale_cameras(&self, views: &mut [(&CalibratedCamera, View)]) -> Vec<String> {
        let mut notes = Vec::new();
        for (camera, view) in views.iter_mut().filter(|view| view.1.camera.is_some()) {
            let sizes = camera.size.and_then(|own| Some((own, self.stored_size(&view.video).or(self.size)?)));
            let Some((own, found)) = sizes.filter(|(own, found)| own != found) else { continue };
            let scaled = camera.scaled_to(found);
            view.camera = scaled.or(view.camera);
            let outcome =
                if scaled.is_some() { "`k` is scaled to match" } else { "their shape differs, so `k` is not adjusted" };
            let note = format!("the calibration is for images of {own}, but the videos are {found}; {outcome}");
            notes.extend((!notes.contains(&note)).then_some(note));
        }
        notes
    }

    /// Returns the chosen cameras with their files. File names in the calibration are relative to the folder `beside`.
    fn views<'a>(&self, set: &'a CameraSet, beside: &Path) -> Outcome<Vec<(&'a CalibratedCamera, View)>> {
        let lists_all = self.video.len() == set.cameras.len();
        let names = if self.cameras.is_empty() && !lists_all { &set.chosen } else { &self.cameras };
        let cameras: Vec<_> = match names.is_empty() {
            true => set.cameras.iter().collect(),
            false => names.iter().map(|name| set.find(name)).collect::<Result<_, _>>().map_err(Failure::usage)?,
        };
        let named = |option: &str, given: &[String], index: usize| -> Outcome<Option<PathBuf>> {
            let camera = cameras[index];
            let number = camera.number().unwrap_or_else(|| index.to_string());
            match given {
                [] => Ok(None),
                [pattern] if pattern.contains("{}") || pattern.contains("{name}") => {
                    Ok(Some(pattern.replace("{}", &number).replace("{name}", &camera.name).into()))
                }
                _ if given.len() == cameras.len() => Ok(Some(given[index].clone().into())),
                _ => Err(Failure::usage(format!(
                    "{option} names {} for {}; choose cameras with --cameras, or give a pattern with {{}}",
                    counted(given.len(), "file"),
                    counted(cameras.len(), "camera")
                ))),
            }
        };
        let view = |(index, &camera): (usize, &&'a CalibratedCamera)| {
            let usual = || format!("cam{}.y4m", camera.number().unwrap_or_else(|| index.to_string()));
            let video = named("--video", &self.video, index)?;
            let video =
                video.unwrap_or_else(|| beside.join(camera.video.clone().unwrap_or_else(usual).replace('\\', "/")));
            let own_depth = camera.depth.as_ref().map(|name| beside.join(name));
            // A depth file that the calibration names is left out if it is missing while the videos exist.
            let own_depth = own_depth.filter(|depth| depth.exists() || self.video.is_empty() && !video.exists());
            let no_range = || {
                Failure::usage(
                    "--depth needs --z-near and --z-far (MSR's Breakdancers: 44 and 120; Ballet: 42 and 130)",
                )
            };
            let depth = named("--depth", &self.depth, index)?.or(own_depth).filter(|_| camera.camera.is_some());
            let depth = depth.map(|depth| camera.depth_in(depth).ok_or_else(no_range)).transpose()?;
            Ok((camera, View { name: Some(camera.name.clone()), video, depth, camera: camera.camera }))
        };
        cameras.iter().enumerate().map(view).collect()
    }
}

/// Returns `path` as a rig file in `folder` should store it: relative if it is nearby, so that they can move together.
fn relative(path: &Path, folder: &Path) -> Outcome<PathBuf> {
    // Symbolic links are resolved as far as the folders exist, because `..` from a link leads to the target's parent.
    let real = |folder: &Path| -> Outcome<PathBuf> {
        let whole = path::absolute(Path::new(".").join(folder))?;
        let resolve = |part: &Path| Some(part.canonicalize().ok()?.join(whole.strip_prefix(part).ok()?));
        Ok(whole.ancestors().find_map(resolve).unwrap_or_else(|| whole.clone()))
    };
    let whole = match path.parent().zip(path.file_name()) {
        Some((parent, name)) => real(parent)?.join(name),
        None => real(path)?,
    };
    let folder = real(folder)?;
    let shared = whole.components().zip(folder.components()).take_while(|(a, b)| a == b).count();
    let climbs = folder.components().count() - shared;
    if climbs > 0 && (path.is_absolute() || shared == 0) {
        return Ok(whole);
    }
    Ok(std::iter::repeat_n(Component::ParentDir, climbs).chain(whole.components().skip(shared)).collect())
}
