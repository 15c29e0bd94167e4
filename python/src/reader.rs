//! The native reader behind `polyview.Video`.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use numpy::{PyReadwriteArray4, PyUntypedArrayMethods};
use polyview::{Frame, Rig, process};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Array, into_array};
use crate::depth::DepthImage;
use crate::errors::{exception, value_error};
use crate::format::{Format, PlainCalibration};
use crate::guarded::Guarded;
use crate::settings;

/// How often a long seek checks for Ctrl-C. Each check needs the GIL, and may have to wait for another thread.
const SIGNAL_CHECK_INTERVAL: Duration = Duration::from_millis(50);

type Grid = Option<(usize, usize)>;
/// A frame as plain Python values: its format, its grid, its views and its times.
type Arrays<'py> = (Format, Grid, Vec<Option<View<'py>>>, Times);

/// The times of a frame, in nanoseconds.
#[derive(IntoPyObject)]
pub struct Times {
    time: u128,
    capture_times: Vec<u128>,
    has_camera_clock: bool,
    repeated: Vec<bool>,
}

impl Times {
    fn of(frame: &Frame) -> Self {
        let nanoseconds = |time: &Option<Duration>| time.or(frame.time).unwrap_or_default().as_nanos();
        Self {
            time: nanoseconds(&frame.time),
            capture_times: frame.capture_times.iter().map(nanoseconds).collect(),
            has_camera_clock: frame.has_camera_clock,
            repeated: frame.repeated.clone(),
        }
    }
}

/// The properties of an input that are known once it is open.
#[derive(IntoPyObject)]
pub struct InputInfo {
    format: Format,
    calibrations: Vec<Option<PlainCalibration>>,
    names: Vec<Option<String>>,
    /// The height and the width of each view.
    shapes: Vec<(usize, usize)>,
    grid: Grid,
    is_pipe: bool,
}

/// One view's Y, U and V planes, its depth map and camera if it has them, whether any of it was concealed, its depth
/// images and its name.
#[derive(IntoPyObject)]
pub struct View<'py>(
    Array<'py>,
    Array<'py>,
    Array<'py>,
    Option<Array<'py>>,
    Option<PlainCalibration>,
    bool,
    Vec<DepthImage>,
    Option<String>,
);

#[pyclass(frozen, module = "polyview._native")]
pub struct Reader {
    inner: Guarded<polyview::Reader>,
    /// The exception that a signal handler raised during a seek.
    raised: Arc<Mutex<Option<PyErr>>>,
}

#[pymethods]
impl Reader {
    #[new]
    fn new(py: Python<'_>, paths: Vec<PathBuf>, keywords: &Bound<'_, PyDict>) -> PyResult<Self> {
        let (settings, raised) = (settings::for_reader(keywords)?, Arc::default());
        let ignores_depth =
            keywords.get_item("depth")?.is_some_and(|value| value.extract::<bool>().is_ok_and(|wanted| !wanted));
        let open = || match &paths[..] {
            [path] => polyview::Reader::open_with(path, &settings),
            _ => polyview::Reader::open_rig(&Rig::from_inputs(&paths)?, &settings),
        };
        let inner = Guarded::new(py, || {
            let mut reader = open().map_err(exception)?;
            reader.ignore_converted_depth();
            if ignores_depth {
                reader.ignore_depth();
            }
            reader.stop_when(signal_watcher(Arc::clone(&raised)));
            Ok(reader)
        })?;
        inner.watch(inner.with(py, |reader| Ok(reader.warnings()))?);
        Ok(Self { inner, raised })
    }

    fn info(&self, py: Python<'_>) -> PyResult<InputInfo> {
        self.inner.with(py, |reader| {
            Ok(InputInfo {
                format: reader.format().into(),
                calibrations: reader.calibrations().iter().map(|known| known.map(PlainCalibration::from)).collect(),
                names: reader.names(),
                shapes: reader.sizes().iter().map(|size| (size.height, size.width)).collect(),
                grid: reader.grid(),
                is_pipe: reader.files().iter().any(process::is_pipe),
            })
        })
    }

    fn length(&self, py: Python<'_>) -> PyResult<u64> {
        self.inner.with(py, |reader| reader.length().map_err(|error| self.exception(error)))
    }

    /// Returns the frame with this `number`, or `None` if it is past the end.
    fn read<'py>(&self, py: Python<'py>, number: u64) -> PyResult<Option<Arrays<'py>>> {
        let frame = self.inner.with(py, |reader| {
            reader.seek(number);
            reader.read().map_err(|error| self.exception(error))
        })?;
        let Some(frame) = frame else { return Ok(None) };
        let times = Times::of(&frame);
        Ok(Some((frame.format.into(), frame.grid, views(py, frame)?, times)))
    }

    /// Writes these `views` of frame `number` to `out` as RGB. Returns whether any was concealed, or `None` past the end.
    fn read_rgb(
        &self,
        py: Python<'_>,
        number: u64,
        views: Vec<usize>,
        mut out: PyReadwriteArray4<'_, u8>,
    ) -> PyResult<Option<bool>> {
        let bytes = out.shape()[1..].iter().product::<usize>().max(1);
        let out = out.as_slice_mut()?;
        self.inner.with(py, |reader| {
            reader.seek(number);
            let Some(frame) = reader.read().map_err(|error| self.exception(error))? else { return Ok(None) };
            for (&view, pixels) in views.iter().zip(out.chunks_mut(bytes)) {
                let picture = frame.views.get(view).and_then(Option::as_ref);
                let picture = picture.ok_or_else(|| value_error(format!("frame {number} lacks view {view}")))?;
                picture.write_rgb(&frame.format, pixels).map_err(exception)?;
            }
            Ok(Some(frame.concealed.contains(&true)))
        })
    }

    fn close(&self, py: Python<'_>) -> PyResult<()> {
        // The call that a signal handler has interrupted holds the last reference, and closes it by ending.
        if self.inner.is_interrupted() { Ok(()) } else { self.inner.close(py, |_| Ok(())) }
    }

    fn take_warnings(&self) -> Vec<String> {
        self.inner.take_warnings()
    }
}

impl Reader {
    fn exception(&self, error: polyview::Error) -> PyErr {
        self.raised.lock().ok().and_then(|mut raised| raised.take()).unwrap_or_else(|| exception(error))
    }
}

/// Returns a callback that runs Python's signal handlers periodically. If one raises, the callback stores the exception
/// in `raised` and returns true.
fn signal_watcher(raised: Arc<Mutex<Option<PyErr>>>) -> impl FnMut() -> bool + Send {
    let mut last_check = Instant::now();
    move || {
        if last_check.elapsed() < SIGNAL_CHECK_INTERVAL {
            return false;
        }
        let outcome = Python::try_attach(|py| py.check_signals());
        last_check = Instant::now();
        let Some(Err(error)) = outcome else { return false };
        raised.lock().map(|mut raised| *raised = Some(error)).is_ok()
    }
}

fn views(py: Python<'_>, mut frame: Frame) -> PyResult<Vec<Option<View<'_>>>> {
    let count = frame.views.len();
    let view = |index: usize| {
        let Some(picture) = frame.views[index].take() else { return Ok(None) };
        let [y, u, v] = picture.into_planes().map(|plane| into_array(py, plane));
        let depth = frame.depths[index].take().map(|map| into_array(py, map)).transpose()?;
        let is_concealed = frame.concealed[index] || frame.concealed_depths[index];
        let images = frame.depth_images[index].drain(..).map(DepthImage).collect();
        let calibration = frame.calibrations[index].map(PlainCalibration::from);
        Ok(Some(View(y?, u?, v?, depth, calibration, is_concealed, images, frame.names[index].take())))
    };
    (0..count).map(view).collect()
}
