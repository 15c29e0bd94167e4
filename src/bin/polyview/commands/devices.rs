//! `polyview devices`: lists the CPU and the GPUs, and can time a trial encode on them.

use std::io::{Write, stdout};

use polyview::internal::kernels::{Adapter, KernelUsage};
use polyview::{Encoder, EncoderSettings, FrameRate, Preset, Size, VideoFormat};

use crate::failure::Outcome;
use crate::instruments::{describe_cpu, rendered_clip, time_encode};
use crate::options::{scene_size, thread_count};

/// The number of frames that are rendered for a trial encode. They are looped forwards and backwards.
const RENDERED_FRAMES: u16 = 9;

/// List the CPU and the GPUs, and say which `--backend auto` uses
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  polyview devices\n  polyview devices --size 3840x2160 --frames 50")]
pub struct Arguments {
    /// Run a trial encode of a rendered stereo scene of this size, and show the GPU's share [default: 1920x1080]
    #[arg(long, value_name = "WxH", value_parser = scene_size)]
    size: Option<Size>,
    /// Run the trial encode with this many frames [default: 250]
    #[arg(long, value_name = "N")]
    frames: Option<u64>,
    /// Run the trial encode with this many threads, or 0 for all cores [default: 0]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(..=1024))]
    threads: Option<u16>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let mut out = stdout().lock();
    writeln!(out, "CPU: {}", describe_cpu())?;
    let adapters = Adapter::all();
    for adapter in &adapters {
        let (number, clock) = (adapter.number(), if adapter.has_timestamps() { "with" } else { "without" });
        writeln!(out, "GPU {number}: {adapter}, driver {}, {clock} timestamp queries", adapter.driver())?;
    }
    let hardware =
        adapters.iter().find(|adapter| !adapter.is_software() && adapter.is_trusted(&polyview::Warnings::default()));
    let (chosen, has_software) = (Adapter::chosen(), adapters.iter().all(Adapter::is_software));
    let verdict = match (&chosen, hardware) {
        (Some(chosen), _) if chosen.is_trusted(&polyview::Warnings::default()) => {
            format!("--backend auto uses {chosen}, since --adapter names it.")
        }
        (None, Some(best)) => format!("--backend auto uses {best} for the work that it finishes sooner than the CPU."),
        _ if adapters.is_empty() => "No graphics adapter was found, so --backend auto uses the CPU.".into(),
        (None, _) if has_software => "--backend auto uses the CPU, which is faster than a software adapter.".into(),
        _ => "--backend auto uses the CPU, because the GPU's driver has crashed.".into(),
    };
    writeln!(out, "{verdict}")?;
    let wants_trial = arguments.size.is_some() || arguments.frames.is_some() || arguments.threads.is_some();
    if wants_trial && (chosen.is_some() || hardware.is_some()) {
        arguments.measure(&mut out)?;
    }
    Ok(())
}

impl Arguments {
    /// Encodes with `auto`, and prints its speed and the share of each kernel that ran on the GPU.
    fn measure(&self, out: &mut impl Write) -> Outcome {
        let (size, frames) = (self.size.unwrap_or(Size::new(1920, 1080)), self.frames.unwrap_or(250).max(1));
        let clip = rendered_clip(size, RENDERED_FRAMES);
        let mut settings = EncoderSettings::new(VideoFormat::new(size, FrameRate::default()), clip[0].len());
        settings.expected_frames = Some(frames);
        settings.threads = thread_count(self.threads);
        for preset in [Preset::Fast, Preset::Medium, Preset::Slow, Preset::Offload] {
            settings.preset = preset;
            let run =
                time_encode(Encoder::new(settings.clone()).map_err(polyview::Error::from)?, &clip, frames as usize)?;
            let share = |(name, kernel): (_, &KernelUsage)| format!("{name} {:.0}%", 100.0 * kernel.gpu_share());
            let shares = Vec::from_iter(run.usage.kernels.iter().map(share)).join(", ");
            let speed = frames as f64 / run.wall.as_secs_f64();
            writeln!(out, "  {:<8} {speed:>7.1} fps; on the GPU: {shares}", preset.name())?;
        }
        Ok(())
    }
}
