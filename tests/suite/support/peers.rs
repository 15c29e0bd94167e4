//! Runs third-party decoders as black boxes.

use std::path::{Path, PathBuf};

use polyview::internal::io::{SourceOptions, probe};
use polyview::{Picture, Size};

use super::Run;

/// The frames that ffmpeg decodes from `stream`: the base view of MVC, or everything of plain H.264.
pub fn ffmpeg(stream: &Path) -> Vec<Picture> {
    let folder = tempfile::tempdir().unwrap();
    let output = folder.path().join("out.y4m");
    let call = Run::new("ffmpeg").words("-v error -threads 1 -f h264 -i").arg(stream);
    call.words("-fps_mode passthrough -strict -1").arg(&output).succeeds();
    read_y4m(&output)
}

/// The frames of each of the `views` views that altc264 decodes from `stream`, in the views' coding order.
pub fn altc264(stream: &Path, views: usize, size: Size) -> Vec<Vec<Picture>> {
    let folder = tempfile::tempdir().unwrap();
    let outputs: Vec<PathBuf> = (0..views).map(|view| folder.path().join(format!("{view}.yuv"))).collect();
    Run::new("altc264").arg("decode").arg(stream).args(&outputs).succeeds();
    outputs.iter().map(|path| split_raw(&std::fs::read(path).unwrap(), size)).collect()
}

/// All frames of a Y4M file.
pub fn read_y4m(path: &Path) -> Vec<Picture> {
    let mut source = probe(path, &SourceOptions::default()).unwrap();
    std::iter::from_fn(|| source.read().unwrap()?.views.remove(0)).collect()
}

/// Asserts that two videos are equal, naming the first sample that is not.
#[track_caller]
pub fn assert_same(found: &[Picture], expected: &[Picture], what: &str) {
    assert_eq!(found.len(), expected.len(), "{what}: the number of frames");
    for (frame, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert_eq!(found.size(), expected.size(), "{what}: the size of frame {frame}");
        for (name, (a, b)) in ["Y", "Cb", "Cr"].iter().zip(found.planes().iter().zip(expected.planes())) {
            if let Some(index) = a.samples().iter().zip(b.samples()).position(|(a, b)| a != b) {
                let (x, y) = (index % a.size().width, index / a.size().width);
                panic!("{what}: frame {frame}, {name} ({x}, {y}) is {}, not {}", a.row(y)[x], b.row(y)[x]);
            }
        }
    }
}

fn split_raw(mut bytes: &[u8], size: Size) -> Vec<Picture> {
    let mut frames = Vec::new();
    while !bytes.is_empty() {
        let mut frame = Picture::new(size);
        for plane in frame.samples_mut() {
            plane.copy_from_slice(bytes.split_off(..plane.len()).expect("a whole number of frames"));
        }
        frames.push(frame);
    }
    frames
}
