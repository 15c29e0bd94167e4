//! Planes from and to NumPy arrays, and what is computed on those.

use numpy::{PyArray1, PyArray2, PyArray3, PyArrayMethods, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use polyview::{Picture, Plane, Size, VideoFormat};
use pyo3::prelude::*;

use crate::errors::{exception, wrong_value};
use crate::format::{Format, depth_range};

pub type Array<'py> = Bound<'py, PyArray2<u8>>;
/// Y, U and V.
pub type Planes<'py> = (PyReadonlyArray2<'py, u8>, PyReadonlyArray2<'py, u8>, PyReadonlyArray2<'py, u8>);

/// An array that takes over the samples of `plane`, without a copy.
pub fn into_array(py: Python<'_>, plane: Plane) -> PyResult<Array<'_>> {
    let Size { width, height } = plane.size();
    PyArray1::from_vec(py, plane.into_samples()).reshape([height, width])
}

/// Arrays are copied while the GIL is held, so that no other thread can change them under us.
pub fn to_plane(array: &PyReadonlyArray2<'_, u8>) -> PyResult<Plane> {
    let size = Size::new(array.shape()[1], array.shape()[0]);
    Ok(Plane::from_samples(size, rows(array.is_c_contiguous(), array.as_slice()?)?).expect("an array fills its shape"))
}

pub fn to_picture((y, u, v): &Planes<'_>) -> PyResult<Picture> {
    let planes = [to_plane(y)?, to_plane(u)?, to_plane(v)?];
    Picture::from_planes(planes).ok_or_else(|| wrong_value("u and v must have half the width and height of y"))
}

pub fn to_pixels(array: &PyReadonlyArray3<'_, u8>) -> PyResult<(Size, Vec<u8>)> {
    Ok((Size::new(array.shape()[1], array.shape()[0]), rows(array.is_c_contiguous(), array.as_slice()?)?))
}

/// An array that lies column by column is one slice too.
fn rows<T: Copy>(is_by_rows: bool, elements: &[T]) -> PyResult<Vec<T>> {
    if is_by_rows { Ok(elements.to_vec()) } else { Err(wrong_value("the array must be C-contiguous")) }
}

#[pyfunction]
pub fn to_rgb<'py>(py: Python<'py>, planes: Planes<'py>, format: Format) -> PyResult<Bound<'py, PyArray3<u8>>> {
    let (picture, format) = (to_picture(&planes)?, VideoFormat::try_from(format)?);
    let pixels = py.detach(|| picture.to_rgb(&format)).map_err(exception)?;
    PyArray1::from_vec(py, pixels).reshape([picture.size().height, picture.size().width, 3])
}

/// The depth that each sample stands for.
#[pyfunction]
pub fn depth_table(range: (f64, f64)) -> PyResult<Vec<f64>> {
    let range = depth_range(range)?;
    Ok((0..=u8::MAX).map(|sample| range.depth(sample)).collect())
}

/// The samples for `depths`. As in a rig, a hole becomes the far plane.
#[pyfunction]
pub fn depth_samples<'py>(
    py: Python<'py>,
    depths: PyReadonlyArray2<'py, f64>,
    range: (f64, f64),
) -> PyResult<Array<'py>> {
    let (range, shape) = (depth_range(range)?, [depths.shape()[0], depths.shape()[1]]);
    let depths = rows(depths.is_c_contiguous(), depths.as_slice()?)?;
    let sample = |depth: f64| if depth > 0.0 { range.sample(depth) } else { 0 };
    PyArray1::from_vec(py, py.detach(|| depths.into_iter().map(sample).collect())).reshape(shape)
}
