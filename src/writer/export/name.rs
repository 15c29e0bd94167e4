//! What the name of an output asks for.

use std::path::{Path, PathBuf};

use image::ImageFormat;

use crate::error::Error;
use crate::file::{Numbered, has_extension, is_pipe};

/// Stands for the number of a view.
const VIEW: &str = "%v";
/// Names of coded video that `encode` writes, and of other kinds.
const ENCODED: [&str; 8] = ["mp4", "mkv", "mk3d", "264", "h264", "avc", "m4v", "mov"];
const OTHER_CODED: [&str; 19] = [
    "webm", "avi", "ts", "m2ts", "mts", "ssif", "mvc", "mpg", "mpeg", "flv", "wmv", "ogv", "ivf", "265", "h265",
    "hevc", "mxf", "3gp", "mjpeg",
];
const OTHER_PICTURES: [&str; 13] =
    ["gif", "apng", "exr", "pgm", "pbm", "pam", "avif", "heic", "jxl", "tga", "dpx", "mpo", "jps"];

/// How frames are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Y4m,
    /// Planes back to back.
    Raw,
    Pictures(ImageFormat),
}

/// Where uncoded video goes, and in what form.
#[derive(Clone, Debug)]
pub struct VideoName {
    /// Meant literally, unlike `pattern`.
    folder: PathBuf,
    pattern: PathBuf,
    pub(super) form: Form,
}

impl VideoName {
    /// What `path` asks for; `None` if it is a folder, or names no format and so may become one. A name that promises a
    /// format which we do not write here is an error.
    pub fn parse(path: &Path) -> Result<Option<Self>, Error> {
        let refuse = |why: String| Err(Error::at(path, Error::unsupported(why)));
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let mut name = Self::y4m(path);
        name.form = match &extension[..] {
            _ if path.as_os_str().as_encoded_bytes().ends_with(b"/") || !is_pipe(path) && path.is_dir() => {
                return Ok(None);
            }
            "y4m" => Form::Y4m,
            "yuv" | "raw" | "i420" => Form::Raw,
            _ if is_pipe(path) => Form::Y4m,
            "png" | "jpg" | "jpeg" | "tif" | "tiff" | "bmp" | "webp" | "ppm" => {
                Form::Pictures(ImageFormat::from_extension(&extension).expect("the crate knows these"))
            }
            _ if has_extension(path, &ENCODED) || has_extension(path, &OTHER_CODED) => {
                let container = if has_extension(path, &["mkv", "mk3d"]) { "mkv" } else { "mp4" };
                return refuse(format!(
                    "names compressed video, but this command writes Y4M, raw YUV or images\n  \
                     to encode it, run `polyview encode IN --format sbs -o out.{container}`; leave out --format for MVC"
                ));
            }
            _ if has_extension(path, &OTHER_PICTURES) => {
                return refuse(
                    "has an unsupported extension; end it in .y4m, .yuv, .png, .jpg, .tif, .bmp, .webp or .ppm".into(),
                );
            }
            _ => return Ok(None),
        };
        Ok(Some(name))
    }

    /// Y4M at `path`, whatever its extension.
    pub fn y4m(path: &Path) -> Self {
        Self::in_folder(Path::new(""), path)
    }

    /// Y4M under a name like `view%v.y4m` in `folder`.
    pub fn in_folder(folder: &Path, pattern: impl Into<PathBuf>) -> Self {
        Self { folder: folder.to_owned(), pattern: pattern.into(), form: Form::Y4m }
    }

    /// Whether each view gets files of its own.
    pub fn is_per_view(&self) -> bool {
        self.pattern.to_str().is_some_and(|pattern| pattern.contains(VIEW))
    }

    /// Whether each frame is a picture file.
    pub fn is_pictures(&self) -> bool {
        matches!(self.form, Form::Pictures(_))
    }

    pub(super) fn is_numbered(&self) -> bool {
        self.path(0, 0) != self.path(0, 1)
    }

    /// Whether it stands for several files, whose folders are created.
    pub(super) fn is_set(&self) -> bool {
        self.is_per_view() || self.is_numbered() || !self.folder.as_os_str().is_empty()
    }

    /// The file that holds frame `number` of `view`.
    pub(super) fn path(&self, view: usize, number: u64) -> PathBuf {
        let of_view = |pattern: &str| pattern.replace(VIEW, &view.to_string()).into();
        let mut path: PathBuf = self.pattern.to_str().map_or_else(|| self.pattern.clone(), of_view);
        let numbered = path.file_name().filter(|_| self.is_pictures()).and_then(|name| Numbered::parse(name.to_str()?));
        if let Some(name) = numbered.map(|numbered| numbered.name(number)) {
            path.set_file_name(name);
        }
        self.folder.join(path)
    }
}
