//! Writing.

use std::path::PathBuf;

use numpy::{PyReadonlyArray2, PyReadonlyArray3};
use polyview::{Calibration, OutputFile, Picture, RateControl, Size, VideoFormat, WriterSettings};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Planes, to_picture, to_pixels, to_plane};
use crate::errors::{exception, wrong_value};
use crate::format::{Format, Lens};
use crate::guarded::Guarded;
use crate::settings;

/// A view as it is given.
#[derive(FromPyObject)]
pub enum View<'py> {
    Rgb(PyReadonlyArray3<'py, u8>),
    Yuv(Planes<'py>),
}

/// The same, copied.
enum Samples {
    Rgb(Size, Vec<u8>),
    Yuv(Picture),
}

impl View<'_> {
    fn copy(&self) -> PyResult<Samples> {
        match self {
            Self::Rgb(array) => to_pixels(array).map(|(size, pixels)| Samples::Rgb(size, pixels)),
            Self::Yuv(planes) => to_picture(planes).map(Samples::Yuv),
        }
    }
}

impl Samples {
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

#[pyclass(frozen, module = "polyview._native")]
pub struct Writer {
    path: PathBuf,
    settings: WriterSettings,
    rate: Option<RateControl>,
    /// From the first frame on.
    inner: Guarded<Option<(polyview::Writer, VideoFormat)>>,
}

#[pymethods]
impl Writer {
    #[new]
    fn new(py: Python<'_>, path: PathBuf, keywords: &Bound<'_, PyDict>) -> PyResult<Self> {
        let (settings, rate) = settings::for_writer(keywords)?;
        Ok(Self { path, settings, rate, inner: Guarded::new(py, || Ok(None))? })
    }

    /// Starts the file for views of these `sizes`, each a width and a height. The size in `format` is not used, and the
    /// `grid` gives way to a setting.
    fn start(
        &self,
        py: Python<'_>,
        format: Format,
        sizes: Vec<(usize, usize)>,
        lenses: Vec<Option<Lens>>,
        grid: Option<(usize, usize)>,
    ) -> PyResult<()> {
        let calibration = |lens: Option<Lens>| lens.map(Calibration::try_from).transpose();
        let calibrations = lenses.into_iter().map(calibration).collect::<PyResult<Vec<_>>>()?;
        let (format, mut settings) = (format.try_into()?, self.settings.clone());
        let encoder = &mut settings.encoder;
        (encoder.video, encoder.grid) = (format, encoder.grid.or(grid));
        encoder.set_views(
            &Vec::from_iter(sizes.into_iter().map(|(width, height)| Size::new(width, height))),
            &calibrations,
        );
        encoder.depth_qp = encoder.depth_qp.or(encoder.usual_depth_qp(self.rate));
        self.inner.with(py, |inner| {
            *inner = Some((polyview::Writer::create(&self.path, settings).map_err(exception)?, format));
            Ok(())
        })
    }

    fn write(&self, py: Python<'_>, views: Vec<View<'_>>, depth: Vec<PyReadonlyArray2<'_, u8>>) -> PyResult<()> {
        let views = views.iter().map(View::copy).collect::<PyResult<Vec<_>>>()?;
        let depth = depth.iter().map(to_plane).collect::<PyResult<Vec<_>>>()?;
        self.inner.with(py, |inner| {
            let (writer, format) = inner.as_mut().ok_or_else(|| self.no_frames())?;
            let views = views.into_iter().map(|view| view.into_picture(*format)).collect::<PyResult<Vec<_>>>()?;
            writer.write_with_depth(&views, &depth).map_err(exception)
        })
    }

    /// Gives the file its name, and returns the statistics as JSON.
    fn finish(&self, py: Python<'_>) -> PyResult<String> {
        self.inner.close(py, |inner| {
            let (writer, _) = inner.flatten().ok_or_else(|| self.no_frames())?;
            let (statistics, files) = writer.complete(false).map_err(exception)?;
            // Ctrl-C during the last frames must spare an older file too.
            Python::attach(|py| py.check_signals())?;
            OutputFile::commit_all(files).map_err(exception)?;
            serde_json::to_string(&statistics).map_err(wrong_value)
        })
    }

    fn discard(&self, py: Python<'_>) -> PyResult<()> {
        self.inner.close(py, |_| Ok(()))
    }

    fn take_warnings(&self) -> Vec<String> {
        self.inner.take_warnings()
    }
}

impl Writer {
    fn no_frames(&self) -> PyErr {
        wrong_value(format!("{}: no frame was given; nothing is written", self.path.display()))
    }
}
