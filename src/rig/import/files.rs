//! Finds the files of a calibration, detects their formats, and hands them to their parsers.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use super::{CameraSet, ImportSettings, anipose, colmap, kitti, lines, llff, miv, msr_vsrs, opencv};
use crate::error::{Error, ErrorKind};
use crate::file::{has_extension, text};

/// The largest text file. COLMAP lists every feature point in images.txt.
const MAX_TEXT_BYTES: u64 = 64 << 20;

/// The content of one file. A format that is parsed in one step with the import keeps its text until then.
enum Content {
    Msr(String),
    Vsrs(String),
    VsrsSettings(String),
    Miv(String),
    Kitti(String),
    Anipose(String),
    ColmapCameras(colmap::Cameras),
    ColmapImages(Vec<colmap::Image>),
    OpenCv(opencv::Values),
    Llff(Vec<llff::Row>),
}

impl Content {
    /// Detects the format of a text file by its content, since the names vary.
    fn of_text(text: String) -> Result<Self, Error> {
        let first = Vec::from_iter(lines(&text).next().unwrap_or_default().1.split_whitespace());
        let is_number = |word: &&str| word.parse::<f64>().is_ok();
        Ok(match first[..] {
            _ if opencv::detect(&text) => Self::OpenCv(opencv::Values::parse(&text).map_err(Error::malformed)?),
            [start, ..] if start.starts_with('{') => Self::Miv(text),
            [start, ..] if start.starts_with('[') && text.contains("matrix") => Self::Anipose(text),
            [start, ..] if text.contains("P_rect_0") || text.contains("K_00:") || start == "P0:" => Self::Kitti(text),
            _ if text.contains("LeftCameraName") => Self::VsrsSettings(text),
            [name] if is_number(&name) => Self::Msr(text),
            [name] if !name.starts_with('[') => Self::Vsrs(text),
            [id, model, _, _, _, ..] if is_number(&id) && !is_number(&model) => {
                Self::ColmapCameras(colmap::text_cameras(&text).map_err(Error::malformed)?)
            }
            _ if first.len() >= 10 && first[..9].iter().all(is_number) => {
                Self::ColmapImages(colmap::text_images(&text).map_err(Error::malformed)?)
            }
            _ => {
                let formats = "MSR, VSRS, MIV, COLMAP, OpenCV, KITTI, Anipose or LLFF";
                return Err(Error::unsupported(format!("is not an {formats} calibration")));
            }
        })
    }

    /// Reads a binary file, whose format is known by its name because COLMAP's have no signature. Returns `None` for
    /// any other name.
    fn of_binary(name: &Path, file: &mut dyn BufRead) -> Result<Option<Self>, Error> {
        Ok(Some(match lower_case_stem(name) {
            _ if has_extension(name, &["npy"]) => Self::Llff(llff::read(file)?),
            _ if !has_extension(name, &["bin"]) => return Ok(None),
            stem if stem.contains("cameras") => Self::ColmapCameras(colmap::binary_cameras(file)?),
            stem if stem.contains("images") => Self::ColmapImages(colmap::binary_images(file)?),
            _ => return Err(Error::unsupported("is binary, but neither COLMAP's cameras.bin nor its images.bin")),
        }))
    }
}

/// The files of one calibration.
#[derive(Default)]
pub struct CalibrationFiles(Vec<(PathBuf, Content)>);

impl CalibrationFiles {
    /// Reads files, and the calibration files in folders.
    pub fn load(paths: &[PathBuf]) -> Result<Self, Error> {
        let mut files = Self::default();
        for path in paths {
            if path.is_dir() { files.load_folder(path) } else { files.load_file(path) }?;
        }
        // VSRS's settings name the file with the cameras.
        if let [(path, Content::VsrsSettings(text))] = &files.0[..]
            && let Some(name) = msr_vsrs::setting(text, "CameraParameterFile")
        {
            let named = text::resolve(path.parent().unwrap_or(Path::new("")), name);
            if named.is_file() {
                files.load_file(&named)?;
            }
        }
        Ok(files)
    }

    fn load_file(&mut self, path: &Path) -> Result<(), Error> {
        let mut load = || {
            let mut file = BufReader::new(File::open(path)?);
            match self.add_binary(path, &mut file)? {
                true => Ok(()),
                false => self.add(path, text::read_from(file, MAX_TEXT_BYTES)?),
            }
        };
        load().map_err(|error| Error::at(path, error))
    }

    fn load_folder(&mut self, folder: &Path) -> Result<(), Error> {
        let entries = std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> = entries.map_err(|error| Error::at(folder, error))?;
        let has_text = paths.iter().any(|path| lower_case_stem(path) == "cameras" && has_extension(path, &["txt"]));
        paths.retain(|path| match &lower_case_stem(path)[..] {
            "cameras" | "images" => has_extension(path, &[if has_text { "txt" } else { "bin" }]),
            "poses_bounds" => has_extension(path, &["npy"]),
            "calibration" | "intrinsics" | "extrinsics" if has_extension(path, &["toml", "json"]) => true,
            name => has_extension(path, &["yml", "yaml", "xml"]) && !name.starts_with('.'),
        });
        if paths.is_empty() {
            let why = "is a folder without COLMAP, OpenCV, Anipose or LLFF files; name the calibration file itself";
            return Err(Error::at(folder, Error::mismatch(why)));
        }
        paths.sort();
        paths.iter().try_for_each(|path| self.load_file(path))
    }

    /// Adds a text file.
    pub fn add(&mut self, path: &Path, text: String) -> Result<(), Error> {
        self.0.push((path.to_owned(), Content::of_text(text)?));
        Ok(())
    }

    /// Adds `file` if its `name` is that of a binary calibration, and returns whether it is.
    pub fn add_binary(&mut self, name: &Path, mut file: impl BufRead) -> Result<bool, Error> {
        let content = Content::of_binary(name, &mut file).map_err(|error| match error.kind() {
            ErrorKind::Io(io::ErrorKind::UnexpectedEof) => Error::malformed("is cut off"),
            _ => error,
        });
        Ok(content?.map(|content| self.0.push((name.to_owned(), content))).is_some())
    }

    /// The files that were read.
    pub fn paths(&self) -> Vec<PathBuf> {
        self.0.iter().map(|file| file.0.clone()).collect()
    }

    /// Returns the cameras that the files describe.
    pub fn import(&self, settings: &ImportSettings) -> Result<CameraSet, Error> {
        use Content::*;
        let mut files = Vec::from_iter(self.0.iter().map(|(path, content)| (content, path.as_path())));
        // Of a pair of files, the one that lists the cameras' poses comes first.
        files.sort_by_key(|file| matches!(file.0, VsrsSettings(_) | ColmapCameras(_)));
        let first = files.first().map_or(Path::new("the calibration"), |file| file.1);
        let blame = |why: String| Error::at(first, Error::malformed(why));
        let opencv = Vec::from_iter(
            files.iter().filter_map(|file| if let OpenCv(values) = file.0 { Some(values) } else { None }),
        );
        let mut set = match files[..] {
            [(Msr(text), _)] => msr_vsrs::msr(text, settings),
            [(Vsrs(text) | Msr(text), _), (VsrsSettings(more), path)] => {
                let synthesis = msr_vsrs::Synthesis::parse(more).map_err(|why| Error::at(path, Error::malformed(why)));
                msr_vsrs::vsrs(text, &synthesis?, settings)
            }
            [(Vsrs(text), _)] => msr_vsrs::vsrs(text, &msr_vsrs::Synthesis::default(), settings),
            [(Miv(text), _)] => miv::parse(text),
            [(Anipose(text), _)] => anipose::parse(text),
            [(Kitti(text), _)] => kitti::parse(text, settings),
            [(Llff(rows), path)] => llff::import(rows, path.parent().unwrap_or(Path::new(""))),
            [(ColmapImages(images), _), (ColmapCameras(cameras), _)] => colmap::import(cameras, images),
            [_, ..] if opencv.len() == files.len() => opencv::Values::merged(&opencv).cameras(settings),
            [(VsrsSettings(text), _)] => Err(format!(
                "has its cameras in {}, which is not beside it; give that file too",
                msr_vsrs::setting(text, "CameraParameterFile").unwrap_or("another file")
            )),
            [(ColmapCameras(_) | ColmapImages(_), _)] => {
                Err("is half a COLMAP model; give its folder, or both its cameras and its images".into())
            }
            _ => Err("does not make one calibration with the other files".into()),
        }
        .map_err(blame)?;
        if set.cameras.is_empty() {
            return Err(blame("has no cameras".into()));
        }
        // MSR and VSRS have conventions of their own for the depth range, and have applied it.
        if let Some(depths) = settings.depths.filter(|_| !matches!(files[0].0, Msr(_) | Vsrs(_))) {
            let cameras = set.cameras.into_iter().map(|camera| camera.with_depths(depths, None));
            set.cameras = cameras.collect::<Result<_, _>>().map_err(blame)?;
        }
        Ok(set)
    }
}

fn lower_case_stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase()
}
