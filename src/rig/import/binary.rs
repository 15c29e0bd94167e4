//! Calibrations in binary files, which are transcribed to text for their readers.

use std::io::{self, BufRead, Read};
use std::path::Path;

use super::{Kind, colmap, llff};
use crate::error::{Error, ErrorKind};
use crate::file::has_extension;

/// Far more than a rig can hold, and than COLMAP is given.
const MAX_RECORDS: u64 = 100_000;
/// The longest name of a COLMAP image.
const MAX_NAME_BYTES: u64 = 1024;

/// The kind and the text of `file`; `None` if `name` is not that of a binary calibration. COLMAP's have no signature.
pub fn transcribe(name: &Path, file: impl BufRead) -> Result<Option<(Kind, String)>, Error> {
    let (mut fields, stem) = (Fields(file), name.file_stem().unwrap_or_default().to_string_lossy().to_lowercase());
    let (kind, text) = if has_extension(name, &["npy"]) {
        (Kind::Llff, fields.numpy_rows())
    } else if !has_extension(name, &["bin"]) {
        return Ok(None);
    } else if stem.contains("cameras") {
        (Kind::ColmapCameras, fields.records(Fields::colmap_camera))
    } else if stem.contains("images") {
        (Kind::ColmapImages, fields.records(Fields::colmap_image))
    } else {
        return Err(Error::unsupported("is binary, but neither COLMAP's cameras.bin nor its images.bin"));
    };
    match text {
        Err(error) if error.kind() == ErrorKind::Io(io::ErrorKind::UnexpectedEof) => {
            Err(Error::malformed("is cut off"))
        }
        text => Ok(Some((kind, text?))),
    }
}

/// A file of little-endian fields.
struct Fields<R>(R);

impl<R: BufRead> Fields<R> {
    fn bytes<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.0.read_exact(&mut bytes).map(|()| bytes)
    }

    fn u32(&mut self) -> io::Result<u32> {
        self.bytes().map(u32::from_le_bytes)
    }

    fn u64(&mut self) -> io::Result<u64> {
        self.bytes().map(u64::from_le_bytes)
    }

    /// `count` doubles, with spaces between them.
    fn doubles(&mut self, count: usize) -> io::Result<String> {
        let words = (0..count).map(|_| self.bytes().map(|bytes| format!("{:e}", f64::from_le_bytes(bytes))));
        Ok(words.collect::<io::Result<Vec<_>>>()?.join(" "))
    }

    /// A count, and a line for each of that many records.
    fn records(&mut self, record: fn(&mut Self) -> Result<String, Error>) -> Result<String, Error> {
        (0..within_limit(self.u64()?)?).map(|_| record(self)).collect()
    }

    fn colmap_camera(&mut self) -> Result<String, Error> {
        let (id, model, width, height) = (self.u32()?, self.u32()?, self.u64()?, self.u64()?);
        let Some(&(name, parameters, _)) = colmap::MODELS.get(model as usize) else {
            let advice = "run colmap model_converter --output_type TXT";
            return Err(Error::unsupported(format!("camera {id} has model {model}, which is unknown; {advice}")));
        };
        Ok(format!("{id} {name} {width} {height} {}\n", self.doubles(parameters)?))
    }

    fn colmap_image(&mut self) -> Result<String, Error> {
        /// Two coordinates and the id of a point in space.
        const FEATURE_BYTES: u64 = 24;
        let (id, pose, camera, mut name) = (self.u32()?, self.doubles(7)?, self.u32()?, Vec::new());
        (&mut self.0).take(MAX_NAME_BYTES).read_until(0, &mut name)?;
        let feature_bytes = self.u64()?.saturating_mul(FEATURE_BYTES);
        let name = name.strip_suffix(&[0]).and_then(|name| str::from_utf8(name).ok());
        let Some(name) = name.filter(|name| !name.contains(char::is_control)) else {
            return Err(Error::malformed(format!("image {id} has no readable name")));
        };
        if io::copy(&mut (&mut self.0).take(feature_bytes), &mut io::sink())? < feature_bytes {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        Ok(format!("{id} {pose} {camera} {name}\n\n"))
    }

    /// NumPy's .npy: a header that is a Python dictionary, and the values.
    fn numpy_rows(&mut self) -> Result<String, Error> {
        let header_bytes = match self.bytes()? {
            [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _] => u16::from_le_bytes(self.bytes()?).into(),
            [0x93, b'N', b'U', b'M', b'P', b'Y', _, _] => self.u32()?.min(u16::MAX.into()),
            _ => return Err(Error::malformed("is not a NumPy array")),
        };
        let mut header = vec![0; header_bytes as usize];
        self.0.read_exact(&mut header)?;
        let header = String::from_utf8_lossy(&header).replace(' ', "");
        let shape = header.split_once("'shape':(").and_then(|(_, rest)| rest.split_once(')')?.0.split_once(','));
        let rows =
            shape.filter(|(_, columns)| columns.parse() == Ok(llff::COLUMNS)).and_then(|(rows, _)| rows.parse().ok());
        let is_double = header.contains("'<f8'");
        let Some(rows) = rows.filter(|_| is_double || header.contains("'<f4'")) else {
            let why = format!("is not LLFF's poses_bounds.npy, which has {} floats for each camera", llff::COLUMNS);
            return Err(Error::unsupported(why));
        };
        let rows = within_limit(rows)? as usize;
        let value = |_| match is_double {
            true => self.bytes().map(f64::from_le_bytes),
            false => self.bytes().map(|bytes| f32::from_le_bytes(bytes).into()),
        };
        let values = (0..rows * llff::COLUMNS).map(value).collect::<io::Result<Vec<f64>>>()?;
        let (down, across) = if header.contains("'fortran_order':True") { (1, rows) } else { (llff::COLUMNS, 1) };
        let word = |row: usize, column: usize| format!("{:e} ", values[row * down + column * across]);
        Ok((0..rows).map(|row| (0..llff::COLUMNS).map(|column| word(row, column)).collect::<String>() + "\n").collect())
    }
}

fn within_limit(count: u64) -> Result<u64, Error> {
    let refusal = || Error::unsupported(format!("claims {count} cameras or images; at most {MAX_RECORDS} are read"));
    Some(count).filter(|&count| count <= MAX_RECORDS).ok_or_else(refusal)
}
