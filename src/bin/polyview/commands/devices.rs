//! `polyview devices`

use std::fmt::Display;
use std::io::{Write, stdout};

use polyview::internal::kernels::Adapter;
use polyview::internal::prospect;
use polyview::{EncoderSettings, FrameRate, Preset, Size, VideoFormat};

use crate::console::counted;
use crate::failure::Outcome;
use crate::instruments::describe_cpu;
use crate::options::scene_size;

/// List the processors that the kernels can run on, and say which `--backend auto` takes
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  polyview devices\n  polyview devices --size 3840x2160 --frames 50")]
pub struct Arguments {
    /// The size of the stereo video to judge for
    #[arg(long, value_name = "WxH", default_value = "1920x1080", value_parser = scene_size)]
    size: Size,
    /// Its length [default: long]
    #[arg(long, value_name = "N")]
    frames: Option<u64>,
    /// The threads that encode it [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let mut out = stdout().lock();
    writeln!(out, "CPU: {}", describe_cpu())?;
    let adapters = Adapter::all();
    for (adapter, number) in adapters.iter().zip(1..) {
        let clock = if adapter.has_timestamps() { "with" } else { "without" };
        writeln!(out, "GPU {number}: {adapter}, driver {}, {clock} timestamp queries", adapter.driver())?;
    }
    let verdict = match (Adapter::chosen(), Adapter::hardware().first()) {
        (Some(chosen), _) => format!("--backend auto uses {chosen}, since --adapter names it."),
        (None, Some(best)) => arguments.verdict(best, best.is_discrete()),
        _ if adapters.is_empty() => "No graphics adapter was found, so --backend auto uses the CPU.".into(),
        _ => "--backend auto uses the CPU, which is faster than a software adapter.".into(),
    };
    Ok(writeln!(out, "{verdict}")?)
}

impl Arguments {
    /// For each preset, whether `adapter` is taken and why.
    fn verdict(&self, adapter: impl Display, is_discrete: bool) -> String {
        let threads = self.threads.map_or_else(rayon::current_num_threads, usize::from);
        let mut settings = EncoderSettings::new(VideoFormat::new(self.size, FrameRate::default()), 2);
        settings.expected_frames = self.frames;
        let mut text = format!(
            "For {} stereo on {}, --backend auto weighs {adapter} against the CPU:",
            self.size,
            counted(threads, "thread")
        );
        for &preset in Preset::ALL {
            settings.preset = preset;
            let prospect = prospect(&settings, threads);
            let (taken, gain) = (if prospect.pays(is_discrete) { "GPU" } else { "CPU" }, prospect.gain(is_discrete));
            text += &format!(
                "\n  {:<11} uses the {taken}: with the GPU it would run {gain:.2} times as fast",
                preset.name()
            );
        }
        text + "\nThese figures are modelled. `polyview bench` measures them, and --backend or --adapter overrides them."
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_verdict_gives_each_preset_its_reason() {
        let text =
            Arguments { size: Size::new(1920, 1080), frames: Some(3), threads: Some(2) }.verdict("RX 6600", true);
        assert!(
            text.contains("weighs RX 6600") && text.contains("offload     uses the GPU: with the GPU it would run"),
            "{text}"
        );
        let text = Arguments { size: Size::new(64, 64), frames: Some(3), threads: Some(2) }.verdict("UHD 630", false);
        assert_eq!(text.matches("uses the CPU: with the GPU it would run 0.").count(), Preset::ALL.len(), "{text}");
    }
}
