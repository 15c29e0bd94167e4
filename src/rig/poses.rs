//! Files with a camera's pose in each frame. A pose takes camera coordinates to the world's, as trajectory formats have it.

use std::path::{Path, PathBuf};

use super::import::{lines, matrix, number, rotation};
use crate::error::Error;
use crate::file::{sequence, text};
use crate::geometry::Camera;

/// Ample for ten hours at 30 frames a second.
const MAX_BYTES: u64 = 512 << 20;

/// The poses of a moving camera. Each is held as a camera whose K is the identity.
pub struct Poses {
    pub poses: Vec<Camera>,
    /// The time of each pose in seconds, or nothing if the file has no times.
    pub times: Vec<f64>,
}

/// The files that `path` names: itself, or those that match it as a pattern.
pub fn files(path: &Path) -> Vec<PathBuf> {
    let matching = (!path.is_file()).then(|| sequence::matches(path).ok()).flatten();
    matching.filter(|files| !files.is_empty()).unwrap_or_else(|| vec![path.to_owned()])
}

impl Poses {
    /// Reads a file with a line for each frame, or a pattern of files with a matrix each.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let mut poses = Self { poses: Vec::new(), times: Vec::new() };
        for file in files(path) {
            let text = text::read(&file, MAX_BYTES).map_err(|error| error.in_file(&file))?;
            poses.add(&text).map_err(|why| Error::malformed(why).in_file(&file))?;
        }
        match poses.times.len() {
            _ if poses.poses.is_empty() => Err(Error::malformed("has no poses").in_file(path)),
            count if (count > 0 && count < poses.poses.len()) || !poses.times.is_sorted() => {
                Err(Error::malformed("must have rising times for all of its poses, or for none").in_file(path))
            }
            _ => Ok(poses),
        }
    }

    fn add(&mut self, text: &str) -> Result<(), String> {
        let row = |(line, text): (usize, &str)| {
            let words = text.split([' ', '\t', ',']).filter(|word| !word.is_empty());
            Ok((line, words.map(|word| number(word, line)).collect::<Result<Vec<_>, String>>()?))
        };
        let mut rows = lines(text).map(row).collect::<Result<Vec<_>, String>>()?;
        if (3..=4).contains(&rows.len()) && rows.iter().all(|(_, row)| row.len() == 4) {
            rows = vec![(rows[0].0, rows.iter().flat_map(|(_, row)| row).copied().collect())];
        }
        for (line, row) in rows {
            let (r, position) = match row[..] {
                [time, x, y, z, qx, qy, qz, qw] => {
                    self.times.push(time);
                    (rotation(&[qw, qx, qy, qz]), [x, y, z])
                }
                _ if row.len() == 12 || row.len() == 16 => (matrix(&row[..12]), [row[3], row[7], row[11]]),
                _ => {
                    return Err(format!(
                        "line {line}: a pose is a 3x4 or 4x4 matrix, or a time, a position and a quaternion"
                    ));
                }
            };
            let to_world =
                Camera::new(Camera::UNTURNED, r, position).map_err(|error| format!("line {line}: {error}"))?;
            self.poses.push(to_world.with_inverse_pose());
        }
        Ok(())
    }

    /// The pose that is nearest to `time` and the seconds between them, unless none is within a second of it.
    pub fn at(&self, time: f64) -> Option<(Camera, f64)> {
        let after = self.times.partition_point(|&own| own < time);
        let distance = |index: &usize| (self.times[*index] - time).abs();
        let nearest = (after.saturating_sub(1)..self.times.len().min(after + 1))
            .min_by(|a, b| distance(a).total_cmp(&distance(b)));
        nearest.filter(|index| distance(index) <= 1.0).map(|index| (self.poses[index], distance(&index)))
    }

    /// The text of a file with the poses of `cameras`: a 3x4 matrix on each line.
    pub fn to_text(cameras: &[Camera]) -> String {
        let line = |camera: &Camera| {
            let to_world = camera.with_inverse_pose();
            let rows =
                to_world.r().into_iter().zip(to_world.t()).map(|([a, b, c], d)| format!("{a:e} {b:e} {c:e} {d:e}"));
            Vec::from_iter(rows).join(" ") + "\n"
        };
        cameras.iter().map(line).collect()
    }
}
