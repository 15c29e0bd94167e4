//! The native writer behind `polyview.Writer`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use numpy::{PyReadonlyArray2, PyReadonlyArray3};
use polyview::{Calibration, Frame, OutputFile, Picture, Size, VideoFormat, WriterSettings};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Planes, to_picture, to_pixels, to_plane};
use crate::depth::DepthImage;
use crate::errors::{exception, value_error};
use crate::format::{Format, PlainCalibration};
use crate::guarded::Guarded;
use crate::settings;

/// A view that borrows the caller's arrays.
#[derive(FromPyObject)]
pub enum View<'py> {
    Rgb(PyReadonlyArray3<'py, u8>),
    Yuv(Planes<'py>),
}

/// A view that has been copied out of the caller's arrays.
enum OwnedView {
    Rgb(Size, Vec<u8>),
    Yuv(Picture),
}

impl View<'_> {
    fn copy(&self) -> PyResult<OwnedView> {
        match self {
            Self::Rgb(array) => to_pixels(array).map(|(size, pixels)| OwnedView::Rgb(size, pixels)),
            Self::Yuv(planes) => to_picture(planes).map(OwnedView::Yuv),
        }
    }
}

impl OwnedView {
    fn into_picture(self, mut format: VideoFormat) -> PyResult<Picture> {
        match self {
            Self::Rgb(size, pixels) => {
                format.size = size;
                Picture::from_rgb(&pixels, &format).map_err(exception)
            }
            Self::Yuv(picture) => Ok(picture),
        }
    }
}

/// The times of a frame, in nanoseconds.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Times {
    time: u64,
    capture_times: Vec<u64>,
    has_camera_clock: bool,
    repeated: Vec<bool>,
}

#[pyclass(frozen, module = "polyview._native")]
pub struct Writer {
    path: PathBuf,
    settings: WriterSettings,
    /// The library's writer and the last frame, whose pictures stand in for missing views. They are created at the start.
    inner: Guarded<Option<(polyview::Writer, Frame)>>,
}

/// The size, the calibration and the name of a view.
type ViewSettings = ((usize, usize), Option<PlainCalibration>, Option<String>);
/// One view of a frame: its picture, its 8-bit depth, its depth images and its camera.
type Input<'py> =
    (Option<View<'py>>, Option<PyReadonlyArray2<'py, u8>>, Vec<PyRef<'py, DepthImage>>, Option<PlainCalibration>);

#[pymethods]
impl Writer {
    #[new]
    fn new(py: Python<'_>, path: PathBuf, keywords: &Bound<'_, PyDict>) -> PyResult<Self> {
        Ok(Self { path, settings: settings::for_writer(keywords)?, inner: Guarded::new(py, || Ok(None))? })
    }

    /// Creates the file for `views`, each a width and a height, a calibration and a name. The size in `format` is ignored,
    /// and a `grid` keyword overrides the `grid` given here.
    fn start(
        &self,
        py: Python<'_>,
        format: Format,
        views: Vec<ViewSettings>,
        grid: Option<(usize, usize)>,
        has_8_bit_depth: bool,
    ) -> PyResult<()> {
        let (sizes, calibrations, names): (Vec<_>, Vec<_>, _) = views.into_iter().collect();
        let calibrations = calibrations.into_iter().map(calibration).collect::<PyResult<Vec<_>>>()?;
        let (format, mut settings) = (format.try_into()?, self.settings.clone());
        let encoder = &mut settings.encoder;
        encoder.video = format;
        encoder.grid = encoder.grid.or(grid);
        encoder.set_views(
            &Vec::from_iter(sizes.into_iter().map(|(width, height)| Size::new(width, height))),
            &calibrations,
        );
        encoder.names = names;
        settings.keeps_depth = has_8_bit_depth;
        self.inner.with(py, |inner| {
            let writer = polyview::Writer::create(&self.path, settings).map_err(exception)?;
            self.inner.watch(writer.warnings());
            *inner = Some((writer, Frame::new(format, Vec::new())));
            Ok(())
        })
    }

    fn write(&self, py: Python<'_>, inputs: Vec<Input<'_>>, times: Option<Times>) -> PyResult<()> {
        let copy = |(view, map, images, known): Input<'_>| {
            let (view, map) = (view.as_ref().map(View::copy).transpose()?, map.as_ref().map(to_plane).transpose()?);
            Ok((view, map, Vec::from_iter(images.iter().map(|image| image.0.clone())), calibration(known)?))
        };
        let (views, depths, images, calibrations): (Vec<_>, _, _, _) =
            inputs.into_iter().map(copy).collect::<PyResult<_>>()?;
        self.inner.with(py, |inner| {
            let (writer, last) = inner.as_mut().ok_or_else(|| self.no_frames())?;
            let missing = Vec::from_iter((0..views.len()).filter(|&view| views[view].is_none()));
            let picture = |view: Option<OwnedView>| view.map(|view| view.into_picture(last.format)).transpose();
            let mut frame = Frame::new(last.format, vec![Picture::new(Size::new(0, 0)); views.len()]);
            frame.views = views.into_iter().map(picture).collect::<PyResult<_>>()?;
            frame.depths = depths;
            frame.depth_images = images;
            frame.calibrations = calibrations;
            if let Some(Times { time, capture_times, has_camera_clock, repeated }) = times {
                frame.time = Some(Duration::from_nanos(time));
                frame.capture_times = capture_times.into_iter().map(Duration::from_nanos).map(Some).collect();
                frame.has_camera_clock = has_camera_clock;
                frame.repeated = repeated;
            }
            for view in missing.into_iter().filter(|&view| view < last.views.len()) {
                frame.views[view].clone_from(&last.views[view]);
                frame.depths[view] = frame.depths[view].take().or_else(|| last.depths[view].clone());
                frame.calibrations[view] = last.calibrations[view];
                frame.repeated[view] = true;
            }
            writer.write_frame(frame.clone()).map_err(exception)?;
            *last = frame;
            Ok(())
        })
    }

    /// Flushes the encoder, renames the file to its final name, and returns the statistics as JSON.
    fn finish(&self, py: Python<'_>) -> PyResult<String> {
        self.inner.close(py, |inner| {
            let (writer, _) = inner.flatten().ok_or_else(|| self.no_frames())?;
            let (statistics, files) = writer.complete(false).map_err(exception)?;
            // Ctrl-C during the last frames must also leave an existing file untouched.
            if let Err(interruption) = Python::attach(|py| py.check_signals()) {
                if let Some(kept) = OutputFile::keep_all(files).pop() {
                    let note = format!("the work so far is kept in {}", kept.display());
                    // Python 3.10 has no notes.
                    Python::attach(|py| _ = interruption.value(py).call_method1("add_note", (note,)));
                }
                return Err(interruption);
            }
            OutputFile::commit_all(files).map_err(exception)?;
            serde_json::to_string(&statistics).map_err(value_error)
        })
    }

    /// Flushes the encoder, and returns the partial name under which the file is kept, if it holds any frame.
    fn keep_partial(&self, py: Python<'_>) -> PyResult<Option<OsString>> {
        self.inner.close(py, |inner| {
            let kept = inner.flatten().map_or(Ok(Vec::new()), |(writer, _)| writer.keep_partial());
            Ok(kept.map_err(exception)?.into_iter().next().map(PathBuf::into_os_string))
        })
    }

    fn discard(&self, py: Python<'_>) -> PyResult<()> {
        self.inner.close(py, |inner| {
            inner.flatten().into_iter().for_each(|(writer, _)| writer.discard());
            Ok(())
        })
    }

    fn take_warnings(&self) -> Vec<String> {
        self.inner.take_warnings()
    }
}

impl Writer {
    fn no_frames(&self) -> PyErr {
        value_error(format!("{}: no frame was given; nothing is written", self.path.display()))
    }
}

fn calibration(plain: Option<PlainCalibration>) -> PyResult<Option<Calibration>> {
    plain.map(Calibration::try_from).transpose()
}
