//! `polyview check`

use std::io::{Write, stdout};
use std::path::{Path, PathBuf};

use polyview::internal::conformance::{Checker, Delivery, Rules};
use polyview::internal::io::Track;

use crate::failure::{Failure, Outcome};
use crate::stream::input::Pieces;

/// Check any H.264 or MVC stream against its profile, its level and its buffers
#[derive(clap::Args)]
#[command(after_help = "Examples:
  polyview check stereo.mkv
  polyview check base.264 --dependent right.mvc --bluray --json")]
pub struct Arguments {
    /// A raw stream (Annex B), a Matroska file, or - for standard input
    input: PathBuf,
    /// The second view, if INPUT holds only the base view
    #[arg(long, value_name = "FILE.mvc")]
    dependent: Option<PathBuf>,
    /// Also check the published constraints of 3D Blu-ray
    #[arg(long)]
    bluray: bool,
    /// Fail also on the few rules that ITU-T's own conformance streams break
    #[arg(long)]
    strict: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { input, dependent, bluray, strict, json }: Arguments) -> Outcome {
    if input == Path::new("-") && dependent.as_ref() == Some(&input) {
        return Err(Failure::usage("only one of the two streams can come from standard input"));
    }
    let paths: Vec<&PathBuf> = [&input].into_iter().chain(&dependent).collect();
    let mut files = paths.iter().map(|path| Pieces::open(path, Track::Views)).collect::<Outcome<Vec<_>>>()?;
    let delivery = match &files[..] {
        [_, _] => Delivery::Pair,
        [file] if file.is_matroska() => Delivery::Container,
        _ => Delivery::ByteStream,
    };
    let mut checker = Checker::new(if bluray { Rules::Bluray } else { Rules::Standard }, delivery);
    while let Some(part) = checker.wants() {
        match files[part as usize].read()? {
            Some(piece) => checker.push(piece),
            None => checker.end(),
        }
    }
    let report = checker.finish();
    let name = paths.iter().map(|path| path.display().to_string()).collect::<Vec<_>>().join(" with ");
    match json {
        true => writeln!(stdout(), "{}", serde_json::to_string_pretty(&report)?)?,
        false => write!(stdout(), "{name}: {report}")?,
    }
    if let Some(cause) = report.unreadable() {
        return Err(Failure::new(format!("{name}: {cause}")));
    }
    if let Some(file) = files.iter().find(|file| file.is_cut_off) {
        return Err(Failure::new(format!("{} is cut off", file.path.display())));
    }
    match report.breaches.iter().filter(|breach| strict || !breach.tolerated).count() {
        0 => Ok(()),
        1 => Err(Failure::new(format!("{name} breaks 1 rule"))),
        count => Err(Failure::new(format!("{name} breaks {count} rules"))),
    }
}
