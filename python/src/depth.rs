//! The native image behind `polyview.DepthImage`.

use numpy::{PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray2, PyUntypedArrayMethods};
use polyview::{Calibration, Camera, DepthScale, Size};
use pyo3::prelude::*;

use crate::arrays::{Array, into_array, rows};
use crate::errors::{exception, value_error};
use crate::format::{PlainCalibration, depth_range};

/// A [`DepthScale`] as plain values: a unit, or whether it is the world's Z, a range and the largest value.
#[derive(FromPyObject, IntoPyObject)]
pub enum Scale {
    Linear(f64),
    Inverse(bool, (f64, f64), u16),
}

#[pyclass(frozen, module = "polyview._native")]
pub struct DepthImage(pub polyview::DepthImage);

fn camera(plain: Option<PlainCalibration>) -> PyResult<Option<Camera>> {
    plain.map(|plain| Ok(Calibration::try_from(plain)?.camera)).transpose()
}

#[pymethods]
impl DepthImage {
    #[new]
    fn new(
        values: PyReadonlyArray2<'_, u16>,
        scale: Scale,
        own: Option<PlainCalibration>,
        delay: Option<f64>,
    ) -> PyResult<Self> {
        let scale = match scale {
            Scale::Linear(unit) if unit > 0.0 && unit.is_finite() => DepthScale::Linear { unit },
            Scale::Linear(unit) => {
                return Err(value_error(format!("the unit of depth is {unit}, but must be above 0")));
            }
            Scale::Inverse(false, range, largest) => DepthScale::Inverse { range: depth_range(range)?, largest },
            Scale::Inverse(true, range, largest) => DepthScale::WorldZ { range: depth_range(range)?, largest },
        };
        let size = Size::new(values.shape()[1], values.shape()[0]);
        let mut image = polyview::DepthImage::new(size, rows(values.is_c_contiguous(), values.as_slice()?)?, scale)
            .map_err(exception)?;
        image.camera = camera(own)?;
        image.delay = delay;
        Ok(Self(image))
    }

    /// Returns the arguments that follow the values in the constructor.
    fn properties(&self) -> (Scale, Option<PlainCalibration>, Option<f64>) {
        let scale = match self.0.scale {
            DepthScale::Linear { unit } => Scale::Linear(unit),
            DepthScale::Inverse { range, largest } => Scale::Inverse(false, (range.near(), range.far()), largest),
            DepthScale::WorldZ { range, largest } => Scale::Inverse(true, (range.near(), range.far()), largest),
            _ => unreachable!("the bindings are built with the library"),
        };
        (scale, self.0.camera.map(|camera| Calibration::new(camera, None).into()), self.0.delay)
    }

    fn values<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<u16>>> {
        PyArray1::from_vec(py, py.detach(|| self.0.values().into_owned()))
            .reshape([self.0.size().height, self.0.size().width])
    }

    /// Returns the depths at the image's own size, or registered to a `view` of this `shape`.
    fn z<'py>(
        &self,
        py: Python<'py>,
        view: Option<PlainCalibration>,
        shape: Option<[usize; 2]>,
    ) -> PyResult<Bound<'py, PyArray2<f32>>> {
        let (view, Size { width, height }) = (camera(view)?, self.0.size());
        let (z, shape) = py.detach(|| match view.zip(shape) {
            Some((view, shape)) => (self.0.registered_z(&view, Size::new(shape[1], shape[0])), shape),
            None => (self.0.z(view.as_ref()), [height, width]),
        });
        PyArray1::from_vec(py, z).reshape(shape)
    }

    /// Returns the 8-bit inverse depth of a `view` of this `shape`.
    fn inverse<'py>(&self, py: Python<'py>, view: PlainCalibration, shape: [usize; 2]) -> PyResult<Array<'py>> {
        let Calibration { camera, depth_range, .. } = view.try_into()?;
        let range = depth_range.ok_or_else(|| value_error("the view has no depth range"))?;
        into_array(py, py.detach(|| self.0.to_inverse(&camera, Size::new(shape[1], shape[0]), range)))
    }
}
