//! LLFF's poses_bounds.npy, which NeRF and Neural 3D Video use too.

use std::io::{self, BufRead, Read};
use std::path::Path;

use npyz::{NpyFile, Order};

use super::{CalibratedCamera, CameraSet, MAX_RECORDS, intrinsics, size, translation};
use crate::error::Error;
use crate::file::sequence;

/// A row holds a 3x5 matrix, and then the nearest and the farthest depth of the scene.
const COLUMNS: usize = 17;
/// Room for the header, which NumPy pads to 128 bytes for such an array.
const HEADER_BYTES: u64 = 1024;

/// The values of one camera.
pub type Row = [f64; COLUMNS];

/// Reads the array.
pub fn read(file: &mut dyn BufRead) -> Result<Vec<Row>, Error> {
    let other_array =
        || Error::unsupported(format!("is not LLFF's poses_bounds.npy, which has {COLUMNS} floats for each camera"));
    let mut start = Vec::new();
    file.take(HEADER_BYTES).read_to_end(&mut start)?;
    if !has_plain_header(&start) {
        return Err(other_array());
    }
    let array = NpyFile::new(start.chain(file)).map_err(|error| match error.kind() {
        io::ErrorKind::InvalidData => Error::malformed("is not a NumPy array"),
        _ => error.into(),
    })?;
    let (rows, order) = match *array.shape() {
        [rows @ ..=MAX_RECORDS, columns] if columns == COLUMNS as u64 => (rows as usize, array.order()),
        _ => return Err(other_array()),
    };
    let values: io::Result<Vec<f64>> = match array.try_data::<f64>() {
        Ok(doubles) => doubles.collect(),
        Err(array) => array.data::<f32>().map_err(|_| other_array())?.map(|value| value.map(f64::from)).collect(),
    };
    let (values, [row_stride, column_stride]) = (values?, if order == Order::C { [COLUMNS, 1] } else { [1, rows] });
    Ok((0..rows).map(|row| std::array::from_fn(|column| values[row * row_stride + column * column_stride])).collect())
}

/// Whether the header is short and has no nested values. `npyz` allocates whatever length a header claims, and takes
/// exponential time over nested brackets.
fn has_plain_header(start: &[u8]) -> bool {
    let header = match *start {
        [_, _, _, _, _, _, 1, _, low, high, ref rest @ ..]
        | [_, _, _, _, _, _, _, _, low, high, 0, 0, ref rest @ ..] => {
            rest.get(..u16::from_le_bytes([low, high]).into())
        }
        _ => None,
    };
    header.is_some_and(|header| header.iter().filter(|byte| b"([{".contains(byte)).count() <= 2)
}

/// Makes a camera of each of the `rows`, which come from a file in `folder`.
pub fn import(rows: &[Row], folder: &Path) -> Result<CameraSet, String> {
    let videos = videos(folder, rows.len());
    let camera = |(index, values): (usize, &Row)| {
        // The matrix's columns are the camera's axes, its position in the world, and its intrinsics.
        let [down, right, back, centre, [height, width, focal]] =
            [0, 1, 2, 3, 4].map(|column| [0, 1, 2].map(|row| values[5 * row + column]));
        let r = [right, down, back.map(|part| -part)];
        let k = intrinsics([focal; 2], [width, height].map(|side| (side - 1.0) / 2.0));
        let video = videos.get(index).cloned();
        let stem = video.as_ref().and_then(|video| Path::new(video).file_stem()?.to_str());
        let camera = CalibratedCamera::new(stem.unwrap_or(&index.to_string()), k, r, translation(&r, centre))?;
        Ok(CalibratedCamera { size: Some(size(width, height)), video, ..camera })
    };
    Ok(CameraSet::new("LLFF", rows.iter().enumerate().map(camera).collect::<Result<_, String>>()?))
}

/// Finds `count` images or videos in `folder`. The array has no names, so its rows belong to the files in sorted order.
fn videos(folder: &Path, count: usize) -> Vec<String> {
    let mut sets =
        ["images/*", "*.mp4"].into_iter().filter_map(|pattern| sequence::matches(&folder.join(pattern)).ok());
    let mut files = sets.find(|files| files.len() == count).unwrap_or_default();
    files.sort();
    files.iter().map(|file| file.strip_prefix(folder).unwrap_or(file).display().to_string()).collect()
}
