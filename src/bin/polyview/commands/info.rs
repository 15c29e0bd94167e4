//! `polyview info`: summarises a stream from its headers.

use std::io::{self, Write, stdout};

use polyview::StreamInfo;

use crate::console::counted;
use crate::failure::Outcome;
use crate::options::StreamOptions;

/// Describe a stream: profile, level, views, inter-view references and sizes
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  polyview info stereo.mkv\n  polyview info stereo.264 --json")]
pub struct Arguments {
    #[command(flatten)]
    stream: StreamOptions,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { stream: StreamOptions { input, dependent }, json }: Arguments) -> Outcome {
    let info = StreamInfo::read(input, dependent.as_deref())?;
    info.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    if json {
        writeln!(stdout(), "{}", serde_json::to_string_pretty(&info)?)?;
    } else {
        print(&info, &mut stdout().lock())?;
    }
    Ok(())
}

fn print(info: &StreamInfo, out: &mut impl Write) -> io::Result<()> {
    let StreamInfo { profile, level, width, height, fps, frames, bytes, .. } = info;
    let level = level.map_or_else(|| "unspecified".into(), |level| level.to_string());
    let (format, entropy) = (info.format.to_uppercase(), info.entropy.to_uppercase());
    writeln!(out, "{format}, {profile} profile, level {level}, {entropy}")?;
    writeln!(out, "{width}x{height}, {fps} fps, {}, {bytes} bytes", counted(frames, "frame"))?;
    if let Some((columns, rows)) = info.grid {
        writeln!(out, "a camera array of {} and {}", counted(columns, "column"), counted(rows, "row"))?;
    }
    if info.views.iter().any(|view| (view.width, view.height) != (*width, *height)) {
        let sizes = Vec::from_iter(info.views.iter().map(|view| format!("{}x{}", view.width, view.height)));
        writeln!(out, "views of {}", sizes.join(", "))?;
    }
    if !info.depth_tracks.is_empty() {
        let names = Vec::from_iter(info.depth_tracks.iter().map(|name| name.escape_debug().to_string()));
        writeln!(out, "further tracks, whose bytes are not counted: {}", names.join(", "))?;
    }
    writeln!(out, "\nview  view_id  coded      I      P      B        bytes  share  predicts from")?;
    for (index, view) in info.views.iter().enumerate() {
        let id = view.view_id.map_or_else(|| "-".into(), |id| id.to_string());
        let sources: Vec<String> = view.predicts_from.iter().map(usize::to_string).collect();
        let sources = if sources.is_empty() { "-".into() } else { sources.join(", ") };
        let share = 100.0 * view.bytes as f64 / *bytes as f64;
        let pictures = format!("{:6} {:6} {:6}", view.i_pictures, view.p_pictures, view.b_pictures);
        writeln!(
            out,
            "{index:4} {id:>8} {:6} {pictures} {:12} {share:5.1}%  {sources}",
            view.coding_order, view.bytes
        )?;
    }
    Ok(())
}
