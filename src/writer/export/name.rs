//! What the name of an output asks for.

use std::path::{Path, PathBuf};

use image::ImageFormat;

use crate::error::Error;
use crate::file::{Numbered, has_extension, is_pipe, refuse_url};

/// The placeholder for the number of a view.
const VIEW: &str = "%v";
/// The extensions of compressed video.
const COMPRESSED: [&str; 29] = [
    "mp4", "mkv", "mk3d", "264", "h264", "avc", "m4v", "mov", "webm", "avi", "ts", "m2ts", "mts", "ssif", "mvc", "mpg",
    "mpeg", "flv", "wmv", "ogv", "ivf", "265", "h265", "hevc", "mxf", "3gp", "mjpeg", "iso", "vob",
];
/// The extensions of image formats that cannot be written.
const OTHER_IMAGES: [&str; 13] =
    ["gif", "apng", "exr", "pgm", "pbm", "pam", "avif", "heic", "jxl", "tga", "dpx", "mpo", "jps"];

/// How frames are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Y4m,
    /// Raw YUV: the planes back to back.
    Raw,
    Images(ImageFormat),
}

/// The name and the format of uncompressed output.
#[derive(Clone, Debug)]
pub struct VideoName {
    /// The folder, in which a `%` is not a placeholder.
    folder: PathBuf,
    pattern: PathBuf,
    pub(super) form: Form,
}

impl VideoName {
    /// Parses `path`. Returns `None` if it is a folder, or names no format and so may become one. The extension of a
    /// format that cannot be exported is an error.
    pub fn parse(path: &Path) -> Result<Option<Self>, Error> {
        refuse_url(path)?;
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let mut name = Self::in_folder(Path::new(""), path);
        name.form = match &extension[..] {
            _ if path.as_os_str().as_encoded_bytes().ends_with(b"/") || !is_pipe(path) && path.is_dir() => {
                return Ok(None);
            }
            "y4m" => Form::Y4m,
            "yuv" | "raw" | "i420" => Form::Raw,
            _ if is_pipe(path) => Form::Y4m,
            "png" | "jpg" | "jpeg" | "tif" | "tiff" | "bmp" | "webp" | "ppm" => {
                Form::Images(ImageFormat::from_extension(&extension).expect("the crate knows these"))
            }
            _ if has_extension(path, &COMPRESSED) => {
                let advice = "`polyview encode` writes .mkv or .mp4: as MVC, or side by side with `format=sbs`";
                let refusal = Error::usage("names compressed video, but this command writes Y4M, raw YUV or images");
                return Err(refusal.with_note(advice).in_file(path));
            }
            _ if has_extension(path, &OTHER_IMAGES) => return Err(unsupported_extension(path)),
            _ => return Ok(None),
        };
        Ok(Some(name))
    }

    /// Parses a `path` that must not be a folder. A name without an extension gets Y4M.
    pub fn parse_file(path: &Path) -> Result<Self, Error> {
        let bare = || path.extension().is_none().then(|| Self::in_folder(Path::new(""), path));
        Self::parse(path)?.or_else(bare).ok_or_else(|| unsupported_extension(path))
    }

    /// Y4M under a name like `view%v.y4m` in `folder`.
    pub fn in_folder(folder: &Path, pattern: impl Into<PathBuf>) -> Self {
        Self { folder: folder.to_owned(), pattern: pattern.into(), form: Form::Y4m }
    }

    /// Whether each view gets files of its own.
    pub fn is_per_view(&self) -> bool {
        self.pattern.to_str().is_some_and(|pattern| pattern.contains(VIEW))
    }

    /// Whether the name has a placeholder for the frame number.
    pub(super) fn is_numbered(&self) -> bool {
        self.path(0, 0) != self.path(0, 1)
    }

    /// Whether the name stands for several files, whose folders are created.
    pub(super) fn is_set(&self) -> bool {
        self.is_per_view() || self.is_numbered() || !self.folder.as_os_str().is_empty()
    }

    /// The name of `view`, which may still have a placeholder for the frame number.
    pub(super) fn of_view(&self, view: usize) -> PathBuf {
        let filled = self.pattern.to_str().map(|pattern| pattern.replace(VIEW, &view.to_string()));
        self.folder.join(filled.map_or_else(|| self.pattern.clone(), PathBuf::from))
    }

    /// The file that holds frame `number` of `view`.
    pub(super) fn path(&self, view: usize, number: u64) -> PathBuf {
        let path = self.of_view(view);
        let name = path.file_name().filter(|_| matches!(self.form, Form::Images(_)));
        let name = name.and_then(|name| Some(Numbered::parse(name.to_str()?)?.name(number)));
        name.map(|name| path.with_file_name(name)).unwrap_or(path)
    }
}

fn unsupported_extension(path: &Path) -> Error {
    let why = "has an unsupported extension; end it in .y4m, .yuv, .png, .jpg, .tif, .bmp, .webp or .ppm";
    Error::usage(why).in_file(path)
}

/// Fails if `path`, which is to be a folder of videos, is named like one file, such as `out.mp4`.
pub fn require_folder(path: &Path) -> Result<(), Error> {
    refuse_url(path)?;
    if matches!(VideoName::parse(path), Ok(None)) {
        return Ok(());
    }
    let advice = "`polyview encode` encodes the videos in it; end the name with / to use it for a folder";
    Err(Error::usage("names a file, but a folder of Y4M videos is written").with_note(advice).in_file(path))
}
