//! Converts between planes and NumPy arrays, and provides the RGB and depth conversions on arrays.

use numpy::{PyArray1, PyArray2, PyArray3, PyArrayMethods, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use polyview::{Picture, Plane, Size, VideoFormat};
use pyo3::prelude::*;

use crate::errors::{exception, value_error};
use crate::format::{Format, depth_range};

pub type Array<'py> = Bound<'py, PyArray2<u8>>;
/// The Y, U and V planes of a picture.
pub type Planes<'py> = (PyReadonlyArray2<'py, u8>, PyReadonlyArray2<'py, u8>, PyReadonlyArray2<'py, u8>);

/// Moves the pixels of `plane` into a NumPy array, without a copy.
pub fn into_array(py: Python<'_>, plane: Plane) -> PyResult<Array<'_>> {
    let Size { width, height } = plane.size();
    PyArray1::from_vec(py, plane.into_samples()).reshape([height, width])
}

/// Copies `array` into a plane. The GIL is held meanwhile, so that no other thread can change the array.
pub fn to_plane(array: &PyReadonlyArray2<'_, u8>) -> PyResult<Plane> {
    let size = Size::new(array.shape()[1], array.shape()[0]);
    Ok(Plane::from_samples(size, rows(array.is_c_contiguous(), array.as_slice()?)?).expect("an array fills its shape"))
}

pub fn to_picture((y, u, v): &Planes<'_>) -> PyResult<Picture> {
    let planes = [to_plane(y)?, to_plane(u)?, to_plane(v)?];
    Picture::from_planes(planes).ok_or_else(|| value_error("u and v must have half the width and height of y"))
}

pub fn to_pixels(array: &PyReadonlyArray3<'_, u8>) -> PyResult<(Size, Vec<u8>)> {
    Ok((Size::new(array.shape()[1], array.shape()[0]), rows(array.is_c_contiguous(), array.as_slice()?)?))
}

/// Copies the elements of a C-contiguous array. A Fortran-ordered array is also one slice, and is rejected.
pub fn rows<T: Copy>(is_c_contiguous: bool, elements: &[T]) -> PyResult<Vec<T>> {
    if is_c_contiguous { Ok(elements.to_vec()) } else { Err(value_error("the array must be C-contiguous")) }
}

#[pyfunction]
pub fn to_rgb<'py>(py: Python<'py>, planes: Planes<'py>, format: Format) -> PyResult<Bound<'py, PyArray3<u8>>> {
    let (picture, format) = (to_picture(&planes)?, VideoFormat::try_from(format)?);
    let pixels = py.detach(|| picture.to_rgb(&format)).map_err(exception)?;
    PyArray1::from_vec(py, pixels).reshape([picture.size().height, picture.size().width, 3])
}

/// Returns the depth that each 8-bit value of a depth map stands for.
#[pyfunction]
pub fn depth_table(range: (f64, f64)) -> PyResult<Vec<f64>> {
    let range = depth_range(range)?;
    Ok((0..=u8::MAX).map(|sample| range.depth(sample)).collect())
}
