//! `polyview bench`: times each kernel and whole encodes on each backend, and checks that the results are equal.

mod host;
mod output;
mod report;

use std::env::consts::{ARCH, OS};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use host::{HostReport, ProjectionOptions};
use output::Output;
use polyview::internal::kernels::{self, Adapter, Kernel, Kernels};
use polyview::internal::{Workload, encoder_on, thread_pool};
use polyview::{
    Backend, Encoder, EncoderSettings, FrameRate, Packing, Picture, Preset, Reader, ReaderSettings, Rig, Size,
    VideoFormat,
};
use report::Report;

use crate::failure::{Failure, Outcome};
use crate::instruments::{GpuVerification, Run, describe_cpu, rendered_clip, time_encode, verdict};
use crate::options::{Seek, explained, one_of, scene_size, thread_count};

/// The number of `verify` rounds that are run for an HTML report.
const ROUNDS: u16 = 2;
/// How long each kernel is run repeatedly. The fastest run is kept.
const KERNEL_TIME: Duration = Duration::from_millis(200);

/// Time each kernel and a whole encode on each backend
#[derive(clap::Args)]
#[command(after_help = "Examples:
  polyview bench
  polyview bench --backend simd,gpu --preset fast,medium,slow --json
  polyview bench left.mp4 right.mp4 --frames 65 --loop 1000 --backend simd,gpu --stats bench.json
  polyview bench left.mp4 right.mp4 --frames 65 --backend simd --gpu-ms 6")]
pub struct Arguments {
    /// Footage to encode, as for `encode`; it is held in memory [default: a rendered stereo scene]
    #[arg(value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// How both eyes are packed into a single input
    #[arg(long, value_name = "LAYOUT", value_parser = explained!(Packing), requires = "inputs")]
    packed: Option<Packing>,
    /// Where to start in the footage: a number of frames to skip, or a time such as 90s or 1:30.5
    #[arg(long, value_name = "FRAMES|TIME", default_value_t, requires = "inputs")]
    seek: Seek,
    /// The backends to time; the first is the baseline [default: simd, reference, and gpu if there is a hardware GPU]
    #[arg(long, value_name = "B,B", value_delimiter = ',')]
    backend: Vec<Backend>,
    /// Frame size of the rendered scene, on which the single kernels are timed
    #[arg(long, value_name = "WxH", default_value = "1920x1080", value_parser = scene_size)]
    size: Size,
    /// Frames in the whole encode; 0 times the kernels only
    #[arg(long, value_name = "N", default_value_t = 17, value_parser = clap::value_parser!(u16).range(..=250))]
    frames: u16,
    /// Loop the frames forwards and backwards until the encode has this many; this takes no more memory
    #[arg(long = "loop", value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    looped_frames: Option<u32>,
    /// The presets for the whole encode [default: medium, and offload on a hardware GPU]
    #[arg(long, value_name = "P,P", value_delimiter = ',', value_parser = one_of(Preset::ALL))]
    preset: Vec<Preset>,
    /// Number of threads, or 0 for all cores [default: 0]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(..=512))]
    threads: Option<u16>,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    /// Also write an HTML report with charts, the adapter's limits and the results of `verify`
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Also write the JSON to a file. Like the report, it is saved after every result
    #[arg(long, value_name = "FILE.json")]
    stats: Option<PathBuf>,
    #[command(flatten)]
    projection: ProjectionOptions,
}

/// The clip to encode, held in memory.
struct Footage {
    /// The default encoder settings for the clip.
    settings: EncoderSettings,
    clip: Vec<Vec<Picture>>,
    /// The input files, which the report must not overwrite.
    files: Vec<PathBuf>,
}

impl Arguments {
    fn footage(&self) -> Outcome<Footage> {
        if self.inputs.is_empty() {
            let settings = EncoderSettings::new(VideoFormat::new(self.size, FrameRate::default()), 2);
            return Ok(Footage { settings, clip: rendered_clip(self.size, self.frames), files: Vec::new() });
        }
        let mut reading = ReaderSettings::default();
        self.seek.apply_to(&mut reading);
        reading.packed = self.packed;
        let mut reader = Reader::open_rig(&Rig::from_inputs(&self.inputs)?, &reading)?;
        reader.require_one_size()?;
        reader.ignore_depth();
        let mut settings = EncoderSettings::new(reader.format(), reader.views());
        settings.grid = reader.grid();
        let files = reader.files().to_vec();
        let frames = reader.take(self.frames.into()).map(|frame| Ok(frame?.views.into_iter().flatten().collect()));
        Ok(Footage { settings, clip: frames.collect::<Outcome<_>>()?, files })
    }
}

pub fn run(arguments: Arguments) -> Outcome {
    if arguments.frames == 0 && arguments.looped_frames.is_some() {
        return Err(Failure::usage("--loop needs frames to play, but --frames is 0"));
    }
    if arguments.frames == 0 && arguments.projection.is_wanted() {
        return Err(Failure::usage("a projection needs frames to encode, but --frames is 0"));
    }
    let Footage { mut settings, clip, files } = arguments.footage()?;
    let mut backends = arguments.backend;
    if backends.is_empty() {
        backends = vec![Backend::Simd, Backend::Reference];
        backends.extend(Some(kernels::settle(Backend::Auto)).filter(|&backend| backend == Backend::Gpu));
    }
    // `auto` would let the CPU answer the first calls, which are those that warm up.
    backends.iter_mut().for_each(|backend| *backend = kernels::settle(*backend));
    settings.threads = thread_count(arguments.threads);
    let pool = Arc::new(thread_pool(settings.threads)?);
    let adapter = backends.contains(&Backend::Gpu).then(Adapter::best).flatten();
    let details = [("polyview", env!("CARGO_PKG_VERSION").into()), ("system", format!("{OS} on {ARCH}"))];
    let report = Report {
        version: 1,
        size: arguments.size.to_string(),
        encoded_size: settings.video.size.to_string(),
        cpu: describe_cpu(),
        threads: pool.current_num_threads(),
        adapter: adapter.as_ref().map(Adapter::to_string),
        software_adapter: adapter.as_ref().is_some_and(Adapter::is_software),
        details: details.into_iter().chain(adapter.iter().flat_map(Adapter::details)).collect(),
        host: HostReport::new(arguments.projection.assumptions()),
        ..Report::default()
    };
    let mut output =
        Output { report, is_json: arguments.json, page: arguments.report, stats: arguments.stats, inputs: files };
    output.start()?;

    let to_verify = adapter.as_ref().filter(|_| output.page.is_some());
    let failure = to_verify.map(|adapter| verify(adapter, &mut output)).transpose()?.flatten();
    if failure.is_some() {
        // The report matters most for a GPU that fails, and timing that GPU might crash.
        backends.retain(|&backend| backend != Backend::Gpu);
        backends.extend(backends.is_empty().then_some(Backend::Simd));
    }
    let opened = backends.iter().map(|&backend| kernels::open(backend, pool.clone(), &Default::default()));
    let opened = opened.collect::<Result<Vec<_>, _>>()?;
    for workload in Workload::all(arguments.size, &*opened[0]) {
        output.measure(workload.name, 1, &opened, |kernels| Ok(time_kernel(&workload, &**kernels)))?;
    }
    let mut presets = arguments.preset;
    if presets.is_empty() {
        presets.push(Preset::Medium);
        presets.extend(adapter.iter().filter(|adapter| !adapter.is_software()).map(|_| Preset::Offload));
    }
    let frames = arguments.looped_frames.map_or(clip.len(), |frames| frames as usize);
    for &preset in presets.iter().filter(|_| !clip.is_empty()) {
        settings.preset = preset;
        let encode = |kernels: &_| time_encode(encoder_for(&settings, kernels)?, &clip, frames);
        output.measure(&format!("encode {preset}"), settings.views * frames, &opened, encode)?;
        if arguments.projection.is_wanted() {
            output.report.host.add(&settings, &clip)?;
            output.save()?;
        }
    }
    output.finish()?;
    match output.report.rows.iter().find(|row| !row.equal) {
        Some(row) => Err(Failure::new(format!("{} on {} differs from {}", row.work, row.backend, opened[0].name()))),
        None => failure.map_or(Ok(()), Err),
    }
}

fn time_kernel(workload: &Workload, kernels: &dyn Kernels) -> Run<impl PartialEq + use<>> {
    let once = || {
        let (before, start) = (kernels.usage(), Instant::now());
        let result = workload.run(kernels);
        let (wall, usage) = (start.elapsed(), kernels.usage().since(&before));
        Run { result, backend: kernels.backend(), wall, usage, rows: Duration::ZERO }
    };
    // The first run warms the caches and leaves the pictures on the GPU.
    let start = Instant::now();
    once();
    let mut best = once();
    while start.elapsed() < KERNEL_TIME {
        best = std::cmp::min_by_key(best, once(), |run| run.wall);
    }
    best
}

/// Creates an encoder on the backend of `opened`. A GPU is reused with its shaders compiled, since start-up would not
/// matter in a longer clip. A CPU backend is opened anew, because it must share the encoder's threads.
fn encoder_for(settings: &EncoderSettings, opened: &Arc<dyn Kernels>) -> Outcome<Encoder> {
    let mut settings = settings.clone();
    settings.backend = opened.backend();
    match settings.backend {
        Backend::Gpu => encoder_on(&settings, |_| Ok(Arc::clone(opened))).map_err(Failure::usage),
        _ => Ok(Encoder::new(settings).map_err(polyview::Error::from)?),
    }
}

/// Verifies each kernel on `adapter`, adds the results to `output`, and returns the first failure.
fn verify(adapter: &Adapter, output: &mut Output) -> Outcome<Option<Failure>> {
    let (start, mut failure) = (Instant::now(), None);
    for kernel in Kernel::ALL {
        tracing::info!("verifying {kernel}");
        let check = GpuVerification { adapter, seed: 0, rounds: ROUNDS, timeout: None }.check(kernel)?;
        failure = failure.or(check.mismatch.as_ref().map(|why| Failure::new(format!("on the GPU, {kernel}: {why}"))));
        output.report.checks.push([check.kernel.clone(), verdict(&check)]);
        output.report.details.insert("time to compile and verify", format!("{:.2?}", start.elapsed()));
        output.save()?;
    }
    Ok(failure)
}
