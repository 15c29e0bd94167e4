//! Uncoded video on its way out: Y4M, raw YUV or pictures.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use image::ImageFormat;

use super::image::picture_file;
use super::name::{Form, VideoName};
use super::y4m::Y4mWriter;
use crate::error::Error;
use crate::file::{OutputFile, is_pipe};
use crate::picture::{Picture, Size, VideoFormat};

/// Writes the views of a video as their [`VideoName`] asks. Each file starts with its first picture.
pub struct VideoSink {
    name: VideoName,
    inputs: Vec<PathBuf>,
    /// By view.
    open: BTreeMap<usize, Part>,
    /// Pictures, and the parts before a change of size.
    closed: Vec<OutputFile>,
}

/// A file of frames that have one size.
struct Part {
    path: PathBuf,
    writer: Writer,
    size: Size,
    /// 1 for the first file of its view, and one more after each change of size.
    number: usize,
}

enum Writer {
    Y4m(Y4mWriter<OutputFile>),
    Raw(OutputFile),
}

impl Writer {
    fn into_file(self) -> OutputFile {
        match self {
            Self::Y4m(writer) => writer.into_sink(),
            Self::Raw(file) => file,
        }
    }
}

impl VideoSink {
    /// None of its files may be one of `inputs`.
    pub fn new(name: VideoName, inputs: &[PathBuf]) -> Self {
        Self { name, inputs: inputs.to_vec(), open: BTreeMap::new(), closed: Vec::new() }
    }

    /// Appends frame `number` of `view`, at the size of `picture`. The rest of a file's `format` is its first frame's.
    pub fn write(&mut self, view: usize, number: u64, format: &VideoFormat, picture: &Picture) -> Result<(), Error> {
        if let Form::Pictures(kind) = self.name.form {
            return self.write_picture(&self.name.path(view, number), kind, format, picture);
        }
        if self.open.get(&view).is_none_or(|part| part.size != picture.size()) {
            self.start_part(view, &VideoFormat { size: picture.size(), ..*format })?;
        }
        let Part { path, writer, .. } = self.open.get_mut(&view).expect("it was just opened");
        match writer {
            Writer::Y4m(writer) => writer.write(picture).map_err(|error| Error::at(path, error)),
            Writer::Raw(file) => picture.planes().iter().try_for_each(|plane| file.append(plane.samples())),
        }
    }

    /// Whether `view` is still in its first file, which it leaves when its size changes.
    pub fn is_in_first_part(&self, view: usize) -> bool {
        self.open.get(&view).is_some_and(|part| part.number == 1)
    }

    /// All that has been written, to be committed. A full disk shows here, before any file takes its name.
    pub fn into_files(mut self) -> Result<Vec<OutputFile>, Error> {
        self.closed.extend(self.open.into_values().map(|part| part.writer.into_file()));
        self.closed.iter_mut().try_for_each(OutputFile::close)?;
        Ok(self.closed)
    }

    fn write_picture(
        &mut self,
        path: &Path,
        kind: ImageFormat,
        format: &VideoFormat,
        picture: &Picture,
    ) -> Result<(), Error> {
        if !self.name.is_numbered() && self.closed.iter().any(|file| file.path() == path) {
            let why = "can hold one frame, and there are more\n  \
                       choose one with --seek N --frames 1, or number them with a name like frame%04d.png";
            return Err(Error::at(path, Error::mismatch(why)));
        }
        if self.closed.is_empty() && format.hdr_curve().is_some() {
            tracing::warn!(
                "{}: the video is HDR, and is not tone-mapped, so the images will look flat",
                path.display()
            );
        }
        let bytes = picture_file(picture, format, kind).map_err(|error| Error::at(path, error))?;
        let mut file = self.create(path)?;
        file.append(&bytes)?;
        file.close()?;
        self.closed.push(file);
        Ok(())
    }

    fn start_part(&mut self, view: usize, format: &VideoFormat) -> Result<(), Error> {
        let (mut path, mut number) = (self.name.path(view, 0), 1);
        if let Some(previous) = self.open.remove(&view) {
            let change = format!("the size changes to {}", format.size);
            let Some(extension) = path.extension().filter(|_| !is_pipe(&path)) else {
                let why = format!("{change}, which one video cannot do; write to a folder");
                return Err(Error::at(&path, Error::mismatch(why)));
            };
            number = previous.number + 1;
            path = path.with_extension(format!("part{number}.{}", extension.display()));
            tracing::warn!("{}: {change}; continuing in {}", previous.path.display(), path.display());
            let mut file = previous.writer.into_file();
            file.close()?;
            self.closed.push(file);
        }
        let file = self.create(&path)?;
        let writer = match self.name.form {
            Form::Raw => Writer::Raw(file),
            _ => Writer::Y4m(Y4mWriter::new(file, format).map_err(|error| Error::at(&path, error))?),
        };
        self.open.insert(view, Part { path, writer, size: format.size, number });
        Ok(())
    }

    fn create(&self, path: &Path) -> Result<OutputFile, Error> {
        if let Some(folder) = path.parent().filter(|_| self.name.is_set()) {
            fs::create_dir_all(folder).map_err(|error| Error::at(folder, error))?;
        }
        OutputFile::create(path, &self.inputs)
    }
}

/// Numbered Y4M files in a folder, such as `view0.y4m`, `view1.y4m` and so on.
pub struct VideoFiles {
    stem: &'static str,
    sink: VideoSink,
}

impl VideoFiles {
    /// Prepares files named `stem` and a number in `folder`, which is created if need be. None may be one of `inputs`.
    pub fn create(folder: &Path, stem: &'static str, inputs: &[PathBuf]) -> Result<Self, Error> {
        fs::create_dir_all(folder).map_err(|error| Error::at(folder, error))?;
        Ok(Self { stem, sink: VideoSink::new(VideoName::in_folder(folder, format!("{stem}%v.y4m")), inputs) })
    }

    /// The name of file `index`, without the folder.
    pub fn name(&self, index: usize) -> PathBuf {
        format!("{}{index}.y4m", self.stem).into()
    }

    /// Appends `picture` to file `index`.
    pub fn write(&mut self, index: usize, format: &VideoFormat, picture: &Picture) -> Result<(), Error> {
        self.sink.write(index, 0, format, picture)
    }

    /// All that has been written, to be committed.
    pub fn into_files(self) -> Result<Vec<OutputFile>, Error> {
        self.sink.into_files()
    }

    /// Gives all files their names.
    pub fn commit(self) -> Result<(), Error> {
        OutputFile::commit_all(self.into_files()?)
    }
}
