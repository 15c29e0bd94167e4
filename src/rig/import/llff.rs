//! LLFF's poses_bounds.npy, which NeRF and Neural 3D Video use too.

use std::path::Path;

use super::{CalibratedCamera, CameraSet, intrinsics, lines, numbers, size, translation};
use crate::file::sequence;

/// A 3x5 matrix row by row, and the nearest and the farthest depth of the scene.
pub const COLUMNS: usize = 17;

/// `text` has a line for each camera, and comes from a file in `folder`.
pub fn parse(text: &str, folder: &Path) -> Result<CameraSet, String> {
    let videos = videos(folder, lines(text).count());
    let camera = |(index, (line, text)): (usize, (usize, &str))| {
        let values = numbers(text, line)?;
        // The camera's axes and its place in the world, and then the lens.
        let [down, right, back, centre, [height, width, focal]] =
            [0, 1, 2, 3, 4].map(|column| [0, 1, 2].map(|row| values[5 * row + column]));
        let r = [right, down, back.map(|part| -part)];
        let k = intrinsics([focal; 2], [width, height].map(|side| (side - 1.0) / 2.0));
        let video = videos.get(index).cloned();
        let stem = video.as_ref().and_then(|video| Path::new(video).file_stem()?.to_str());
        let camera = CalibratedCamera::new(stem.unwrap_or(&index.to_string()), k, r, translation(&r, centre))?;
        Ok(CalibratedCamera { size: Some(size(width, height)), video, ..camera })
    };
    Ok(CameraSet::new("LLFF", lines(text).enumerate().map(camera).collect::<Result<_, String>>()?))
}

/// The file names no pictures. Its rows go with the sorted files beside it, whose numbers may have gaps.
fn videos(folder: &Path, count: usize) -> Vec<String> {
    let mut sets =
        ["images/*", "*.mp4"].into_iter().filter_map(|pattern| sequence::matches(&folder.join(pattern)).ok());
    let mut files = sets.find(|files| files.len() == count).unwrap_or_default();
    files.sort();
    files.iter().map(|file| file.strip_prefix(folder).unwrap_or(file).display().to_string()).collect()
}
