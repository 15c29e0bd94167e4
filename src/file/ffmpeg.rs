//! Running ffmpeg and ffprobe.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use serde_json::Value;

use crate::error::Error;
use crate::picture::Seconds;

/// The ffmpeg that the user has chosen instead of the one on the `PATH`.
static CHOSEN: OnceLock<PathBuf> = OnceLock::new();

/// Makes the process run `program` as its ffmpeg. Returns false if one has been chosen already.
pub fn choose(program: &Path) -> bool {
    CHOSEN.set(program.to_owned()).is_ok()
}

/// The ffmpeg that was given to [`choose`], if any.
pub fn chosen() -> Option<&'static Path> {
    CHOSEN.get().map(PathBuf::as_path)
}

/// What to run for `program`, which is `ffmpeg` or `ffprobe`.
fn executable(program: &str) -> PathBuf {
    match chosen() {
        Some(ffmpeg) if program == "ffmpeg" => ffmpeg.to_owned(),
        ffmpeg => ffmpeg.and_then(ffprobe_beside).unwrap_or_else(|| program.into()),
    }
}

/// Finds the ffprobe in the folder of `ffmpeg`. For a name such as `ffmpeg-7`, `ffprobe-7` is preferred.
fn ffprobe_beside(ffmpeg: &Path) -> Option<PathBuf> {
    let is_program = |path: &PathBuf| path.is_file() || cfg!(windows) && path.with_added_extension("exe").is_file();
    let located = match ffmpeg.components().count() {
        1 => std::env::split_paths(&std::env::var_os("PATH")?).map(|folder| folder.join(ffmpeg)).find(is_program)?,
        _ => ffmpeg.to_owned(),
    };
    let name = located.file_name()?.to_string_lossy();
    let matching = name.contains("ffmpeg").then(|| name.replace("ffmpeg", "ffprobe"));
    matching.into_iter().chain(["ffprobe".into()]).map(|name| located.with_file_name(name)).find(is_program)
}

/// A call that says nothing but errors. No shell is involved.
pub fn call(program: &str) -> Command {
    let mut command = Command::new(executable(program));
    command.args(["-v", "error"]).stdin(Stdio::null());
    // Ctrl-C is for us alone, so that the frames end where we stop reading.
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    #[cfg(windows)]
    {
        const CREATE_NEW_PROCESS_GROUP: u32 = 0x200;
        std::os::windows::process::CommandExt::creation_flags(&mut command, CREATE_NEW_PROCESS_GROUP);
    }
    command
}

/// The `file:` keeps a name from being taken for an option or an address.
pub fn file(path: &Path) -> OsString {
    let mut name = OsString::from("file:");
    name.push(path);
    name
}

/// The arguments that add an input, which may open nothing but files.
pub fn input(path: &Path) -> [OsString; 4] {
    ["-protocol_whitelist".into(), "file".into(), "-i".into(), file(path)]
}

/// The arguments that have the next input start at the last key frame before `time` on its own clock.
pub fn seek(time: Seconds) -> [String; 5] {
    ["-noaccurate_seek", "-seek_timestamp", "1", "-ss", &argument(time)].map(String::from)
}

pub fn argument(time: Seconds) -> String {
    format!("{:.6}", time.0)
}

/// Whether both programs can be started. A chosen ffmpeg always counts, so that a wrong name becomes an error.
pub fn is_installed() -> bool {
    let starts = |program| call(program).arg("-version").stdout(Stdio::null()).stderr(Stdio::null()).status().is_ok();
    chosen().is_some() || ["ffmpeg", "ffprobe"].into_iter().all(starts)
}

pub fn not_started(program: &str, error: io::Error) -> Error {
    Error::unsupported(match error.kind() {
        _ if program == "ffmpeg" && chosen().is_some() => {
            format!("cannot run {}, which `ffmpeg=` names: {error}", executable(program).display())
        }
        io::ErrorKind::NotFound => format!(
            "needs ffmpeg, and `{program}` is not on the PATH\n  \
             install it (apt install ffmpeg, brew install ffmpeg, winget install ffmpeg), name it with `ffmpeg=`, \
             or convert the video to Y4M"
        ),
        _ => format!("needs {program}, which did not start: {error}"),
    })
}

/// The name of the installed release, and the major and minor version of its libavcodec.
pub fn version() -> Result<(String, [u32; 2]), Error> {
    let output = call("ffmpeg").arg("-version").output().map_err(|error| not_started("ffmpeg", error))?;
    let text = String::from_utf8_lossy(&output.stdout);
    let library = text.lines().find_map(|line| line.strip_prefix("libavcodec")).unwrap_or_default();
    let mut numbers = library.split('.').map(|number| number.trim().parse().unwrap_or(0));
    Ok((printable(text.split_whitespace().nth(2).unwrap_or("unknown")), [(); 2].map(|()| numbers.next().unwrap_or(0))))
}

/// The members of a list in an answer; none if there is no such list.
pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// A time in an answer.
pub fn time(value: &Value) -> Option<Seconds> {
    value.as_str()?.parse().ok().filter(|time: &f64| time.is_finite()).map(Seconds)
}

pub fn refusal(log: &str) -> Error {
    Error::malformed(format!(
        "ffmpeg cannot read it:\n  {}",
        Vec::from_iter(log.lines().take(4).map(printable)).join("\n  ")
    ))
}

/// Text from a file, without what would steer a terminal.
pub fn printable(text: &str) -> String {
    text.chars().take(200).map(|letter| if letter.is_control() { ' ' } else { letter }).collect()
}
