//! `polyview check`: checks a stream's conformance, and prints the violations.

use std::io::{Write, stdout};
use std::path::{Path, PathBuf};

use polyview::internal::conformance::{Checker, Delivery, Rules};
use polyview::internal::io::{Select, Stream, is_pipe};
use polyview::{Container, Warnings};

use crate::failure::{Failure, Outcome};
use crate::instruments::open_stream;
use crate::options::StreamOptions;

/// Check any H.264 or MVC stream against its profile, its level, the VBV (HRD) and the decoded picture buffer
#[derive(clap::Args)]
#[command(after_help = "Examples:
  polyview check stereo.mkv
  polyview check base.264 --dependent right.mvc --bluray --json")]
pub struct Arguments {
    #[command(flatten)]
    stream: StreamOptions,
    /// Also check the published constraints of 3D Blu-ray
    #[arg(long)]
    bluray: bool,
    /// Also fail on the few rules that ITU-T's own conformance streams violate
    #[arg(long)]
    strict: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { stream: StreamOptions { input, dependent }, bluray, strict, json }: Arguments) -> Outcome {
    if input == Path::new("-") && dependent.as_ref() == Some(&input) {
        return Err(Failure::usage("only one of the two streams can come from standard input"));
    }
    let paths: Vec<&PathBuf> = [&input].into_iter().chain(&dependent).collect();
    let mut files = vec![open_stream(&input, Select::Views)?];
    if let Some(dependent) = &dependent {
        files.push(Stream::open(dependent, Select::Dependent, &Warnings::default())?);
    } else if files[0].info().has_views_apart && !is_pipe(&input) {
        files =
            vec![open_stream(&input, Select::Base)?, Stream::open(&input, Select::Dependent, &Warnings::default())?];
    }
    let delivery = match &files[..] {
        [_, _] => Delivery::Pair,
        [file] if matches!(file.info().container, Some(Container::Matroska | Container::Mp4)) => Delivery::Container,
        _ => Delivery::ByteStream,
    };
    let mut checker = Checker::new(if bluray { Rules::Bluray } else { Rules::Standard }, delivery);
    while let Some(part) = checker.wants() {
        match files[part as usize].read()? {
            Some(packet) => checker.push(&packet.data),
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
    if let Some(file) = files.iter().find(|file| file.truncation().is_some()) {
        return Err(Failure::new(format!("{} is truncated", file.path().display())));
    }
    match report.violations.iter().filter(|violation| strict || !violation.tolerated).count() {
        0 => Ok(()),
        1 => Err(Failure::new(format!("{name} violates 1 rule"))),
        count => Err(Failure::new(format!("{name} violates {count} rules"))),
    }
}
