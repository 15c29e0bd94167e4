//! `polyview bench`

mod host;

use std::fmt;
use std::io::{Write, stdout};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use host::{Assumptions, HostReport};
use polyview::internal::io::{FrameRange, MultiViewInput, OutputFile, Packing, Rig};
use polyview::internal::kernels::{self, Adapter, Kernels, Usage};
use polyview::internal::profile::encode_clip;
use polyview::internal::{Expense, Scene, Workload};
use polyview::{Backend, EncoderSettings, FrameRate, Picture, Preset, Size, VideoFormat};
use serde::Serialize;

use crate::console::processor::describe_cpu;
use crate::encoding::start_encoder;
use crate::failure::{Failure, Outcome};
use crate::options::{one_of, scene_size};
use crate::report::{Page, bars};

const VIEWS: usize = 2;
/// A kernel is run again until this much time is spent, and its quickest run is kept.
const KERNEL_TIME: Duration = Duration::from_millis(200);

/// Time each kernel and a whole encode on each backend, and measure what a GPU would leave for the host
#[derive(clap::Args)]
#[command(after_help = "Examples:
  polyview bench
  polyview bench --backend simd,gpu --preset fast,medium,slow --json
  polyview bench left.mp4 right.mp4 --frames 65 --backend simd --gpu-ms 6")]
pub struct Arguments {
    /// Footage to encode, as for `encode`; it is held in memory [default: a rendered stereo scene]
    #[arg(value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The one input holds both eyes, arranged like this
    #[arg(long, value_name = "LAYOUT", requires = "inputs")]
    packed: Option<Packing>,
    /// Frames of the footage to pass over first
    #[arg(long, value_name = "N", default_value_t = 0, requires = "inputs")]
    seek: u64,
    /// The backends; the first is the one to beat [default: simd, reference, and gpu if there is a hardware GPU]
    #[arg(long, value_name = "B,B", value_delimiter = ',')]
    backend: Vec<Backend>,
    /// The size of the rendered pictures, on which the single kernels are timed
    #[arg(long, value_name = "WxH", default_value = "1920x1080", value_parser = scene_size)]
    size: Size,
    /// Frames in the whole encode; 0 times the kernels only
    #[arg(long, value_name = "N", default_value_t = 17, value_parser = clap::value_parser!(u16).range(..=250))]
    frames: u16,
    /// The presets for the whole encode
    #[arg(long, value_name = "P,P", value_delimiter = ',', default_value = "medium", value_parser = one_of(Preset::ALL))]
    preset: Vec<Preset>,
    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=512))]
    threads: Option<u16>,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    /// Also write a page with charts
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    assumptions: Assumptions,
}

#[derive(Serialize)]
struct Report {
    version: u32,
    /// Of the rendered pictures that the single kernels are timed on.
    size: String,
    encoded_size: String,
    cpu: String,
    threads: usize,
    adapter: Option<String>,
    /// If so, its times say nothing about a GPU.
    software_adapter: bool,
    rows: Vec<Row>,
    host: HostReport,
}

/// One piece of work on one backend. Every figure is for one picture.
#[derive(Serialize)]
struct Row {
    work: String,
    backend: &'static str,
    /// Whether the result is the first backend's.
    equal: bool,
    wall_ms: f64,
    /// The first backend's wall time divided by this one's.
    speed: f64,
    /// In the kernels, summed over threads.
    kernel_cpu_ms: f64,
    /// In coding rows of macroblocks, summed over threads; only for a whole encode.
    rows_cpu_ms: f64,
    upload_ms: f64,
    gpu_ms: f64,
    readback_ms: f64,
    bytes_up: f64,
    bytes_down: f64,
    dispatches: f64,
    host_waits: f64,
}

/// A timed run and what it gave.
struct Run<T> {
    result: T,
    backend: Backend,
    wall: Duration,
    usage: Usage,
    rows: Duration,
}

/// What is encoded.
struct Footage {
    /// The defaults for it.
    settings: EncoderSettings,
    clip: Vec<Vec<Picture>>,
    /// Where it comes from, which the report must not replace.
    files: Vec<PathBuf>,
}

impl Arguments {
    fn footage(&self) -> Outcome<Footage> {
        if self.inputs.is_empty() {
            let scene = Scene::new(self.size, VIEWS);
            let instant = |frame: u16| (0..VIEWS).map(|view| scene.shoot(view, frame.into()).picture).collect();
            let settings = EncoderSettings::new(VideoFormat::new(self.size, FrameRate::default()), VIEWS);
            return Ok(Footage { settings, clip: (0..self.frames).map(instant).collect(), files: Vec::new() });
        }
        let mut rig = Rig::from_inputs(&self.inputs)?;
        if self.packed.is_some() && rig.views.len() != 1 {
            return Err(Failure::usage(format!("--packed takes one video, not {}", rig.views.len())));
        }
        rig.reading.packing = self.packed;
        let mut views =
            MultiViewInput::open(&rig, FrameRange { seek: self.seek, limit: Some(self.frames.max(1).into()) })?;
        let mut settings = EncoderSettings::new(views.format(), views.views());
        settings.grid = rig.grid.map(|grid| (grid.columns, grid.rows));
        let instants = std::iter::from_fn(|| views.next_instant().map(|views| views.map(<[_]>::to_vec)).transpose());
        let clip = instants.take(self.frames.into()).collect::<Result<_, _>>()?;
        Ok(Footage { settings, clip, files: [self.inputs.clone(), rig.files()].concat() })
    }
}

pub fn run(arguments: Arguments) -> Outcome {
    let Footage { mut settings, clip, files } = arguments.footage()?;
    let (size, mut backends) = (settings.video.size, arguments.backend);
    let page = arguments.report.as_deref().map(|path| OutputFile::create(path, &files)).transpose()?;
    if backends.is_empty() {
        backends = vec![Backend::Simd, Backend::Reference];
        backends.extend(Adapter::hardware().first().map(|_| Backend::Gpu));
    }
    let threads = arguments.threads.map(usize::from);
    let pool = Arc::new(rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build()?);
    let opened = backends.iter().map(|&backend| kernels::open(backend, pool.clone())).collect::<Result<Vec<_>, _>>()?;
    let uses_gpu = opened.iter().any(|kernels| kernels.backend() == Backend::Gpu);
    let adapter = uses_gpu.then(|| Adapter::all().into_iter().next()).flatten();
    let mut report = Report {
        version: 1,
        size: arguments.size.to_string(),
        encoded_size: size.to_string(),
        cpu: describe_cpu(),
        threads: pool.current_num_threads(),
        adapter: adapter.as_ref().map(Adapter::to_string),
        software_adapter: adapter.is_some_and(|adapter| adapter.is_software()),
        rows: Vec::new(),
        host: HostReport::new(arguments.assumptions),
    };

    for workload in Workload::all(arguments.size, &*opened[0]) {
        tracing::info!("timing {}", workload.name);
        let runs: Vec<_> = opened.iter().map(|kernels| time_kernel(&workload, &**kernels)).collect();
        report.add(workload.name, &runs, 1);
    }
    for &preset in arguments.preset.iter().filter(|_| !clip.is_empty()) {
        tracing::info!("timing an encode at {preset}");
        (settings.preset, settings.threads) = (preset, threads);
        let time = |&backend: &Backend| {
            settings.backend = backend;
            time_encode(settings.clone(), &clip)
        };
        let runs = backends.iter().map(time).collect::<Outcome<Vec<_>>>()?;
        report.add(&format!("encode {preset}"), &runs, settings.views * clip.len());
        report.host.add(&settings, &clip)?;
    }

    if let Some(mut page) = page {
        page.append(&report.page())?;
        page.commit()?;
    }
    let text = if arguments.json { serde_json::to_string_pretty(&report)? + "\n" } else { report.to_string() };
    stdout().write_all(text.as_bytes())?;
    match report.rows.iter().find(|row| !row.equal) {
        Some(row) => Err(Failure::new(format!("{} on {} differs from {}", row.work, row.backend, opened[0].name()))),
        None => Ok(()),
    }
}

fn time_kernel(workload: &Workload, kernels: &dyn Kernels) -> Run<impl PartialEq + use<>> {
    let once = || {
        let (before, start) = (kernels.usage(), Instant::now());
        let result = workload.run(kernels);
        let (wall, usage) = (start.elapsed(), kernels.usage().since(before));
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

/// The clock starts once the backend is open, since a longer clip would not notice that.
fn time_encode(settings: EncoderSettings, clip: &[Vec<Picture>]) -> Outcome<Run<Vec<u8>>> {
    let mut encoder = start_encoder(settings)?;
    let start = Instant::now();
    let stream = encode_clip(&mut encoder, clip)?;
    let Expense { kernels: usage, rows, .. } = Expense::of(&encoder);
    Ok(Run { result: stream, backend: encoder.backend(), wall: start.elapsed(), usage, rows })
}

impl Report {
    fn machine(&self) -> [String; 2] {
        let caveat = if self.software_adapter { "; its times say nothing about a real GPU" } else { "" };
        let adapter = self.adapter.as_deref().unwrap_or("not used");
        [format!("CPU: {}; using {}", self.cpu, self.threads), format!("GPU: {adapter}{caveat}")]
    }

    fn caption(&self) -> String {
        let Self { size, encoded_size, .. } = self;
        format!("In ms for one picture: of {size} against two others in a kernel, and of {encoded_size} in an encode.")
    }

    fn page(&self) -> Vec<u8> {
        let mut page = Page::new("polyview bench");
        page.paragraph(self.caption());
        self.machine().iter().for_each(|line| page.paragraph(line));
        let name = |row: &Row| {
            let is_software = self.software_adapter && row.backend == Backend::Gpu.name();
            format!("{}{}", row.backend, if is_software { " (software adapter)" } else { "" })
        };
        for rows in self.rows.chunk_by(|a, b| a.work == b.work) {
            page.heading(&rows[0].work);
            page.figure(bars("ms", &Vec::from_iter(rows.iter().map(|row| (name(row), row.wall_ms)))));
        }
        page.heading("All times, in ms");
        let cells = |row: &Row| {
            let times = [row.wall_ms, row.kernel_cpu_ms, row.upload_ms, row.gpu_ms, row.readback_ms];
            let [wall, cpu, upload, compute, readback] = times.map(|time| format!("{time:.2}"));
            [
                row.work.clone(),
                name(row),
                if row.equal { "yes" } else { "NO" }.into(),
                wall,
                cpu,
                upload,
                compute,
                readback,
            ]
        };
        let head = ["work", "backend", "equal", "wall", "kernel CPU", "upload", "compute", "readback"];
        page.table(head, self.rows.iter().map(cells));
        self.host.add_to(&mut page);
        page.finish()
    }

    fn add<T: PartialEq>(&mut self, work: &str, runs: &[Run<T>], pictures: usize) {
        let each = |total: u64| total as f64 / pictures as f64;
        let ms = |total: Duration| 1000.0 * total.as_secs_f64() / pictures as f64;
        self.rows.extend(runs.iter().map(|Run { result, backend, wall, usage, rows }| Row {
            work: work.to_owned(),
            backend: backend.name(),
            equal: *result == runs[0].result,
            wall_ms: ms(*wall),
            speed: runs[0].wall.div_duration_f64(*wall),
            kernel_cpu_ms: ms(usage.cpu_time),
            rows_cpu_ms: ms(*rows),
            upload_ms: ms(usage.upload_time),
            gpu_ms: ms(usage.gpu_time),
            readback_ms: ms(usage.readback_time),
            bytes_up: each(usage.bytes_up),
            bytes_down: each(usage.bytes_down),
            dispatches: each(usage.dispatches),
            host_waits: each(usage.waits),
        }));
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.machine().iter().try_for_each(|line| writeln!(f, "{line}"))?;
        writeln!(f, "\n{}", self.caption())?;
        writeln!(f, "work               backend    equal      wall    speed  kernel CPU  rows CPU")?;
        for Row { work, backend, equal, wall_ms, speed, kernel_cpu_ms, rows_cpu_ms, .. } in &self.rows {
            let equal = if *equal { "yes" } else { "NO" };
            let rows = if *rows_cpu_ms > 0.0 { format!("{rows_cpu_ms:.2}") } else { "-".into() };
            writeln!(
                f,
                "{work:<18} {backend:<10} {equal:<5} {wall_ms:>9.2} {speed:>7.3}x {kernel_cpu_ms:>11.2} {rows:>9}"
            )?;
        }
        if self.adapter.is_some() {
            writeln!(f, "\non the GPU           upload   compute  readback   bytes up  bytes down  dispatches  waits")?;
        }
        for row in self.rows.iter().filter(|row| row.host_waits > 0.0) {
            let Row { work, upload_ms, gpu_ms, readback_ms, bytes_up, bytes_down, dispatches, host_waits, .. } = row;
            write!(f, "{work:<18} {upload_ms:>8.2} {gpu_ms:>9.2} {readback_ms:>9.2} ")?;
            writeln!(f, "{bytes_up:>10.0} {bytes_down:>11.0} {dispatches:>11.1} {host_waits:>6.2}")?;
        }
        self.host.fmt(f)
    }
}
