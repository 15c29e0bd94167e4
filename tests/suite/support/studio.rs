//! Makes videos with ffmpeg whose frames show their numbers, and inspects outputs with ffprobe.

use std::path::Path;

use polyview::Picture;
use serde_json::Value;

use super::Run;
use super::workshop::Workshop;

/// Flat frames whose luma is 20 and four times their number, modulo 50. Filters may follow after a comma.
pub fn counter(rate: &str, seconds: f64) -> String {
    format!("-f lavfi -i color=s=32x32:r={rate}:d={seconds},geq=lum=20+4*mod(N\\,50):cb=128:cr=128")
}

/// The number of each frame of a [`counter`].
pub fn numbers(view: &[Picture]) -> Vec<usize> {
    view.iter().map(|picture| usize::from(picture.luma().samples()[0].saturating_sub(18)) / 4).collect()
}

pub fn seconds(value: &Value) -> f64 {
    value.as_str().and_then(|text| text.parse().ok()).unwrap_or_else(|| panic!("{value} is no time"))
}

/// The MD5 of the samples of `view`.
pub fn checksum(view: &[Picture]) -> String {
    let mut context = md5::Context::new();
    view.iter().flat_map(Picture::planes).for_each(|plane| context.consume(plane.samples()));
    format!("{:x}", context.finalize())
}

/// Gives every track of an MP4 file the edit list `edits`: the start and the duration of each part, in milliseconds.
pub fn with_edits(file: &[u8], edits: &[[i64; 2]]) -> Vec<u8> {
    let number = |bytes: &[u8]| u32::from_be_bytes(bytes[..4].try_into().unwrap());
    let find = |bytes: &[u8], name: &[u8]| bytes.windows(4).position(|window| window == name).unwrap();
    let boxed = |name: &[u8], content: &[u8]| [&(content.len() as u32 + 8).to_be_bytes(), name, content].concat();
    let rewrite = |mut boxes: &[u8], wanted: &[u8], change: &dyn Fn(&[u8]) -> Vec<u8>| {
        let mut result = Vec::new();
        while !boxes.is_empty() {
            let own = boxes.split_off(..number(boxes) as usize).unwrap();
            result.extend(if &own[4..8] == wanted { boxed(wanted, &change(&own[8..])) } else { own.to_vec() });
        }
        result
    };
    let edit_track = |track: &[u8]| {
        let (scale, delay) = (number(&track[find(track, b"mdhd") + 16..]), number(&track[find(track, b"elst") + 16..]));
        let entry = |&[start, duration]: &[i64; 2]| {
            [duration as u32, delay + (start * i64::from(scale) / 1000) as u32, 1 << 16]
        };
        let words = [0, edits.len() as u32].into_iter().chain(edits.iter().flat_map(entry));
        let list = boxed(b"elst", &Vec::from_iter(words.flat_map(u32::to_be_bytes)));
        rewrite(track, b"edts", &|_| list.clone())
    };
    // ffmpeg puts the index last, so no sample moves.
    rewrite(file, b"moov", &|movie| rewrite(movie, b"trak", &edit_track))
}

impl Workshop {
    #[track_caller]
    pub fn ffmpeg(&self, words: &str) -> String {
        self.run("ffmpeg", "-v error -y").words(words).succeeds()
    }

    /// Makes `file` known by its own name here.
    pub fn borrow(&self, file: &Path) {
        std::fs::copy(file, self.at(&file.file_name().unwrap().to_string_lossy())).unwrap();
    }

    #[track_caller]
    pub fn probe(&self, words: &str) -> Value {
        serde_json::from_str(&self.run("ffprobe", "-v quiet -of json").words(words).succeeds()).unwrap()
    }

    /// The entries of a file's streams, as one line each.
    #[track_caller]
    pub fn streams(&self, file: &str, entries: &str) -> Vec<String> {
        let text = self.run("ffprobe", &format!("-v quiet -of csv=p=0 -show_entries {entries} {file}")).succeeds();
        text.lines().filter(|line| !line.is_empty()).map(|line| line.trim_end_matches(',').into()).collect()
    }

    /// The time of each frame that ffmpeg decodes from the first video track, in seconds.
    #[track_caller]
    pub fn frame_times(&self, file: &str) -> Vec<f64> {
        let answer = self.probe(&format!("-select_streams v:0 -show_entries frame=best_effort_timestamp_time {file}"));
        answer["frames"].as_array().unwrap().iter().map(|frame| seconds(&frame["best_effort_timestamp_time"])).collect()
    }

    /// Returns the checksum of each audio packet.
    #[track_caller]
    pub fn audio_packets(&self, file: &str) -> Vec<String> {
        let answer = self.probe(&format!("-select_streams a -show_packets -show_data_hash md5 {file}"));
        let packets =
            Vec::from_iter(answer["packets"].as_array().unwrap().iter().map(|packet| packet["data_hash"].to_string()));
        assert!(!packets.is_empty(), "{file} has no audio");
        packets
    }

    /// Starts a `polyview` command line with `folder` as its whole `PATH`.
    pub fn with_path(&self, folder: &Path, words: &str) -> Run {
        self.run("env", "").arg(format!("PATH={}", folder.display())).arg(env!("CARGO_BIN_EXE_polyview")).words(words)
    }
}
