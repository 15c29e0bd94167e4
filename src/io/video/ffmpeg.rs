//! Every other kind of video, through an installed ffmpeg that pipes us Y4M.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use super::{Bytes, Description, FileError, Frames, Opened, Problem, Target, Y4mReader};
use crate::h264::syntax::NalType;
use crate::io::access_unit::{nal_type, nal_units};
use crate::picture::{ChromaSiting, ColourDescription, FrameRate};

/// ffmpeg picks the one that loses least, so that the conversion is ours, as it is for Y4M.
const PLANAR: &str = "format=yuv420p|yuvj420p|yuv422p|yuvj422p|yuv444p|yuvj444p|gray|gray10le|gray12le|gray16le\
    |yuv420p10le|yuv422p10le|yuv444p10le|yuv420p12le|yuv422p12le|yuv444p12le|yuv420p16le|yuv422p16le|yuv444p16le";
/// ffmpeg's names for the code points of H.273, by their number.
const PRIMARIES: &str = "- bt709 - - bt470m bt470bg smpte170m smpte240m film bt2020 smpte428 smpte431 smpte432";
const TRANSFERS: &str = "- bt709 - - bt470m bt470bg smpte170m smpte240m linear log100 log316 iec61966-2-4 bt1361e \
    iec61966-2-1 bt2020-10 bt2020-12 smpte2084 smpte428 arib-std-b67";
const MATRICES: &str = "- bt709 - - fcc bt470bg smpte170m smpte240m ycgco bt2020nc bt2020c";
const UNSPECIFIED: u8 = 2;

struct Ffmpeg {
    process: Process,
    reader: Y4mReader,
}

struct Process {
    child: Child,
    /// A file, since a pipe that nobody reads would stop ffmpeg once it is full.
    log: File,
}

/// Starts decoding the file at `path`, which `bytes` has open.
pub fn open(path: &Path, mut bytes: Bytes) -> Result<Opened, Problem> {
    let start = bytes.peek(1 << 12)?;
    let is_annex_b = start.starts_with(&[0, 0, 0, 1]) || start.starts_with(&[0, 0, 1, 0x67]);
    if is_annex_b && nal_units(&start).any(|unit| nal_type(unit) == NalType::SUBSET_SPS) {
        return Err(several_views());
    }
    let stream = probe(path)?;
    let text = |key: &str| stream[key].as_str().unwrap_or_default();
    match stream["tags"]["stereo_mode"].as_str() {
        Some("block_lr" | "block_rl") => return Err(several_views()),
        _ if start.windows(4).any(|window| window == b"mvcC") => return Err(several_views()),
        _ => {}
    }
    let is_rgb = ["rgb", "bgr", "gbr", "pal8"].iter().any(|kind| text("pix_fmt").contains(kind));
    let filter = if is_rgb { "scale=out_color_matrix=bt709:out_range=tv,format=yuv444p" } else { PLANAR };

    let log = tempfile::tempfile()?;
    let mut command = call("ffmpeg", path);
    command.args(["-nostdin", "-xerror", "-map", "0:V:0", "-fps_mode", "passthrough", "-vf", filter]);
    command.args(["-strict", "-1", "-f", "yuv4mpegpipe", "-"]).stdout(Stdio::piped()).stderr(log.try_clone()?);
    let mut process = Process { child: command.spawn().map_err(|error| not_started("ffmpeg", error))?, log };
    let output = process.child.stdout.take().expect("it was asked for");
    let mut bytes = Bytes::pipe(|| Ok(output))?;
    if bytes.peek(1)?.is_empty() {
        return Err(process.finish().err().unwrap_or(Problem::Malformed("has no frames".into())));
    }
    let reader = Y4mReader::start(path, bytes)?;
    let description = completed(reader.description().clone(), &stream, is_rgb, path);
    Ok((description, Box::new(Ffmpeg { process, reader })))
}

fn several_views() -> Problem {
    let why = "holds MVC, of which ffmpeg would give one view; run `polyview decode` on it, and encode the rig.toml";
    Problem::Unsupported(why.into())
}

/// No shell is involved, and the `file:` keeps a name from being taken for an option or an address.
fn call(program: &str, path: &Path) -> Command {
    let mut input = OsString::from("file:");
    input.push(path);
    let mut command = Command::new(program);
    command.args(["-v", "error", "-protocol_whitelist", "file", "-i"]).arg(input).stdin(Stdio::null());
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

fn not_started(program: &str, error: io::Error) -> Problem {
    Problem::Unsupported(match error.kind() {
        io::ErrorKind::NotFound => format!(
            "is not Y4M, raw YUV, PNG or JPEG, so it needs ffmpeg, and `{program}` is not on the PATH\n  \
             install it (apt install ffmpeg, brew install ffmpeg, winget install ffmpeg), or convert the video to Y4M"
        ),
        _ => format!("needs {program}, which did not start: {error}"),
    })
}

/// What ffprobe says of the first video stream.
fn probe(path: &Path) -> Result<Value, Problem> {
    let output = call("ffprobe", path).args(["-select_streams", "V", "-show_streams", "-of", "json"]).output();
    let output = output.map_err(|error| not_started("ffprobe", error))?;
    if !output.status.success() {
        return Err(refusal(&output.stderr));
    }
    let answer: Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
    let streams = answer["streams"].as_array().map_or(&[][..], Vec::as_slice);
    if streams.len() > 1 {
        tracing::warn!("{}: has {} video streams; only the first is read", path.display(), streams.len());
    }
    streams.first().cloned().ok_or_else(|| Problem::Malformed("holds no video".into()))
}

fn refusal(log: &[u8]) -> Problem {
    let log = String::from_utf8_lossy(log);
    let lines: Vec<&str> = log.lines().take(4).collect();
    Problem::Malformed(format!("ffmpeg cannot read it:\n  {}", lines.join("\n  ")))
}

/// Adds what Y4M cannot carry.
fn completed(mut description: Description, stream: &Value, is_rgb: bool, path: &Path) -> Description {
    let text = |key: &str| stream[key].as_str().unwrap_or_default();
    let code =
        |names: &str, key: &str| names.split(' ').position(|name| name == text(key)).map_or(UNSPECIFIED, |at| at as u8);
    let (primaries, transfer) = (code(PRIMARIES, "color_primaries"), code(TRANSFERS, "color_transfer"));
    let matrix = if is_rgb { 1 } else { code(MATRICES, "color_space") };
    let format = &mut description.format;
    format.colour = ([primaries, transfer, matrix] != [UNSPECIFIED; 3]).then_some(ColourDescription {
        primaries,
        transfer,
        matrix,
    });
    match text("chroma_location") {
        "left" if text("pix_fmt").contains("420") => format.chroma_siting = ChromaSiting::Left,
        "topleft" if text("pix_fmt").contains("420") => format.chroma_siting = ChromaSiting::TopLeft,
        _ => {}
    }
    let (nominal, mean) = (format.frame_rate, text("avg_frame_rate").parse::<FrameRate>());
    if let Some(mean) = mean.ok().filter(|mean| (mean.per_second() / nominal.per_second() - 1.0).abs() > 0.02) {
        let (path, mean) = (path.display(), mean.per_second());
        tracing::warn!("{path}: its frame rate varies, around {mean:.2}; every frame is kept, at {nominal} or --fps");
    }
    description.length = text("nb_frames").parse().ok();
    description
}

impl Process {
    /// Waits for an ffmpeg that has closed its output. It ends a cut-off file with a complaint, but with success.
    fn finish(&mut self) -> Result<(), Problem> {
        let (status, mut log) = (self.child.wait()?, Vec::new());
        self.log.rewind()?;
        (&self.log).take(1 << 16).read_to_end(&mut log)?;
        if status.success() && !String::from_utf8_lossy(&log).contains("ended prematurely") {
            String::from_utf8_lossy(&log).lines().take(4).for_each(|line| tracing::warn!("ffmpeg: {line}"));
            return Ok(());
        }
        Err(refusal(if log.is_empty() { b"it was stopped" } else { &log }))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Either fails only if it has ended already.
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

impl Frames for Ffmpeg {
    fn next(&mut self, target: Target<'_>) -> Result<bool, FileError> {
        let read = self.reader.next(target);
        if matches!(read, Ok(false) | Err(FileError { problem: Problem::CutOff { .. }, .. })) {
            self.process.finish().map_err(|problem| FileError::new(self.reader.path(), problem))?;
        }
        read
    }
}
