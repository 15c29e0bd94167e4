//! Writes uncompressed video as Y4M, raw YUV or images.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use image::ImageFormat;

use super::image::image_file;
use super::name::{Form, VideoName};
use crate::error::Error;
use crate::file::{OutputFile, is_pipe, sequence};
use crate::picture::{ChromaSiting, Picture, Size, VideoFormat};
use crate::warning::Warnings;
use crate::words::counted;

/// Writes the views of a video as their [`VideoName`] asks. Each file is created with its first picture.
pub struct VideoSink {
    pub name: VideoName,
    inputs: Vec<PathBuf>,
    warnings: Warnings,
    /// The open file of each view.
    open: BTreeMap<usize, Part>,
    /// The images, and the files that a change of size has ended.
    closed: Vec<OutputFile>,
    /// The views that have images.
    image_views: BTreeSet<usize>,
}

/// A file of frames that have one size.
struct Part {
    file: OutputFile,
    size: Size,
    /// 1 for the first file of its view, and one more after each change of size.
    number: usize,
}

impl VideoSink {
    /// Creates a sink none of whose files may be one of `inputs`.
    pub fn new(name: VideoName, inputs: &[PathBuf], warnings: &Warnings) -> Self {
        let (inputs, warnings) = (inputs.to_vec(), warnings.clone());
        Self { name, inputs, warnings, open: BTreeMap::new(), closed: Vec::new(), image_views: BTreeSet::new() }
    }

    /// Appends frame `number` of `view`, at the size of `picture`. A file has the `format` of its first frame.
    pub fn write(&mut self, view: usize, number: u64, format: &VideoFormat, picture: &Picture) -> Result<(), Error> {
        if let Form::Images(kind) = self.name.form {
            self.image_views.insert(view);
            return self.write_image(&self.name.path(view, number), kind, format, picture);
        }
        if self.open.get(&view).is_none_or(|part| part.size != picture.size()) {
            self.start_part(view, &VideoFormat { size: picture.size(), ..*format })?;
        }
        let file = &mut self.open.get_mut(&view).expect("it was just opened").file;
        file.append(if self.name.form == Form::Y4m { b"FRAME\n" } else { b"" })?;
        picture.planes().iter().try_for_each(|plane| file.append(plane.samples()))?;
        file.checkpoint()
    }

    /// Whether `view` is still in its first file, which it leaves when its size changes.
    pub fn is_in_first_part(&self, view: usize) -> bool {
        self.open.get(&view).is_some_and(|part| part.number == 1)
    }

    /// Warns of older images that fit the name's pattern, and that the new ones will not replace.
    pub fn warn_of_stale_images(&self) {
        let written = BTreeSet::from_iter(self.closed.iter().map(OutputFile::path));
        let patterns = self.image_views.iter().filter(|_| self.name.is_numbered()).map(|&view| self.name.of_view(view));
        for pattern in patterns {
            let mut stale = sequence::list(&pattern).ok().flatten().unwrap_or_default();
            stale.retain(|image| !written.contains(image.as_path()));
            if let Some((first, last)) = stale.first().zip(stale.last()) {
                let (count, first, last) =
                    (counted(stale.len() as u64, "older image"), first.display(), last.display());
                let names = if stale.len() == 1 { first.to_string() } else { format!("{first} to {last}") };
                self.warnings
                    .about(&pattern, format!("also matches {count}, which this video does not replace: {names}"));
            }
        }
    }

    /// All files that have been written, to be committed or kept.
    pub fn into_files(mut self) -> Vec<OutputFile> {
        self.closed.extend(self.open.into_values().map(|part| part.file));
        self.closed
    }

    fn write_image(
        &mut self,
        path: &Path,
        kind: ImageFormat,
        format: &VideoFormat,
        picture: &Picture,
    ) -> Result<(), Error> {
        if !self.name.is_numbered() && self.closed.iter().any(|file| file.path() == path) {
            let advice = "choose one with `seek=` and `frames=1`, or number them with a name like frame%04d.png";
            return Err(Error::mismatch("can hold one frame, and there are more").with_note(advice).in_file(path));
        }
        if self.closed.is_empty() && format.hdr_curve().is_some() {
            self.warnings.about(path, "the video is HDR, and is not tone-mapped, so the images will look flat");
        }
        let bytes = image_file(picture, format, kind).map_err(|error| Error::at(path, error))?;
        let mut file = self.create(path)?;
        file.append(&bytes)?;
        file.close().map(|()| self.closed.push(file))
    }

    fn start_part(&mut self, view: usize, format: &VideoFormat) -> Result<(), Error> {
        let (mut path, mut number) = (self.name.path(view, 0), 1);
        if let Some(mut previous) = self.open.remove(&view) {
            let change = format!("the size changes to {}", format.size);
            let Some(extension) = path.extension().filter(|_| !is_pipe(&path)) else {
                return Err(
                    Error::mismatch(format!("{change}, which one video cannot do; write to a folder")).in_file(path)
                );
            };
            number = previous.number + 1;
            path = path.with_extension(format!("part{number}.{}", extension.display()));
            self.warnings.about(previous.file.path(), format!("{change}; continuing in {}", path.display()));
            previous.file.close()?;
            self.closed.push(previous.file);
        }
        let mut file = self.create(&path)?;
        if self.name.form == Form::Y4m {
            file.append(y4m_header(format).as_bytes())?;
        }
        self.open.insert(view, Part { file, size: format.size, number });
        Ok(())
    }

    fn create(&self, path: &Path) -> Result<OutputFile, Error> {
        if let Some(folder) = path.parent().filter(|_| self.name.is_set()) {
            fs::create_dir_all(folder).map_err(|error| Error::at(folder, error))?;
        }
        OutputFile::create(path, &self.inputs)
    }
}

fn y4m_header(format: &VideoFormat) -> String {
    let Size { width, height } = format.size;
    let (frames, seconds) = (format.frame_rate.numerator(), format.frame_rate.denominator());
    let (across, down) = format.sample_aspect.unwrap_or((0, 0));
    let siting = match format.chroma_siting {
        ChromaSiting::Left => "mpeg2",
        ChromaSiting::Centre => "jpeg",
        ChromaSiting::TopLeft => "paldv",
    };
    let range = if format.full_range { " XCOLORRANGE=FULL" } else { "" };
    format!("YUV4MPEG2 W{width} H{height} F{frames}:{seconds} Ip A{across}:{down} C420{siting}{range}\n")
}

/// Numbered Y4M files in a folder without a rig, such as `cam0.y4m` and `cam1.y4m`.
pub struct VideoFiles {
    stem: &'static str,
    sink: VideoSink,
}

impl VideoFiles {
    /// Prepares files named `stem` and a number in `folder`. None may be one of `inputs`.
    pub fn create(folder: &Path, stem: &'static str, inputs: &[PathBuf]) -> Result<Self, Error> {
        fs::create_dir_all(folder).map_err(|error| Error::at(folder, error))?;
        let name = VideoName::in_folder(folder, format!("{stem}%v.y4m"));
        Ok(Self { stem, sink: VideoSink::new(name, inputs, &Warnings::default()) })
    }

    /// The name of file `index`, without the folder.
    pub fn name(&self, index: usize) -> PathBuf {
        format!("{}{index}.y4m", self.stem).into()
    }

    /// Appends `picture` to file `index`.
    pub fn write(&mut self, index: usize, format: &VideoFormat, picture: &Picture) -> Result<(), Error> {
        self.sink.write(index, 0, format, picture)
    }

    /// Gives all files their final names.
    pub fn commit(self) -> Result<(), Error> {
        OutputFile::commit_all(self.sink.into_files())
    }
}
