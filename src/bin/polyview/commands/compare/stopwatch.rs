//! Running an encoder against the clock.

use std::fmt::Display;
use std::ops::Add;
use std::process::{Command, Output, Stdio};
use std::time::Instant;

use serde::Serialize;

use crate::failure::{Failure, Outcome};

/// How long a process took.
#[derive(Clone, Copy, Serialize)]
pub struct Times {
    /// By the wall clock.
    pub seconds: f64,
    /// User and system time of all threads, to a hundredth. Known only on Linux.
    pub cpu_seconds: Option<f64>,
}

impl Times {
    pub const ZERO: Self = Self { seconds: 0.0, cpu_seconds: Some(0.0) };
}

impl Add for Times {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let cpu_seconds = self.cpu_seconds.zip(other.cpu_seconds).map(|(a, b)| a + b);
        Self { seconds: self.seconds + other.seconds, cpu_seconds }
    }
}

/// Runs `command`, which errors will call `name`, to its end.
pub fn output_of(name: impl Display, command: &mut Command) -> Outcome<Output> {
    let output = command.stdin(Stdio::null()).output();
    let output = output.map_err(|error| Failure::new(format!("cannot run {name}; is it installed? {error}")))?;
    if !output.status.success() {
        let complaint = String::from_utf8_lossy(&output.stderr);
        return Err(Failure::new(format!("{name} failed ({}):\n{}", output.status, complaint.trim_end())));
    }
    Ok(output)
}

/// The same, for its times.
pub fn run(name: &str, command: &mut Command) -> Outcome<Times> {
    let (ticks, start) = (ticks_of_children(), Instant::now());
    output_of(name, command)?;
    let seconds = start.elapsed().as_secs_f64();
    let cpu_seconds = ticks.zip(ticks_of_children()).map(|(before, after)| (after - before) as f64 / 100.0);
    Ok(Times { seconds, cpu_seconds })
}

/// `cutime + cstime` of proc(5): fields 16 and 17, where the name in brackets is field 2.
fn ticks_of_children() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/stat").ok()?;
    status.rsplit_once(')')?.1.split_whitespace().skip(13).take(2).map(|field| field.parse::<u64>().ok()).sum()
}
