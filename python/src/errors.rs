//! The library's errors as exceptions.

use std::fmt::Display;
use std::io;

use polyview::ErrorKind;
use pyo3::exceptions::{PyException, PyValueError};
use pyo3::prelude::*;

pyo3::create_exception!(polyview, Error, PyException, "An input is damaged, unsupported, or does not fit another.");

/// `ValueError` for a wrong call, the fitting `OSError` for a refusal by the system, and else our own.
pub fn exception(error: polyview::Error) -> PyErr {
    match error.kind() {
        ErrorKind::Usage => wrong_value(error),
        ErrorKind::Io(kind) => refusal(kind, error),
        _ => Error::new_err(error.to_string()),
    }
}

/// It has no `filename` or `strerror`, since Python would then print those in place of our message.
fn refusal(kind: io::ErrorKind, error: polyview::Error) -> PyErr {
    let number = error.raw_os_error().filter(|_| cfg!(unix));
    let exception = PyErr::from(io::Error::new(kind, error));
    Python::attach(|py| exception.value(py).setattr("errno", number)).err().unwrap_or(exception)
}

pub fn wrong_value(message: impl Display) -> PyErr {
    PyValueError::new_err(message.to_string())
}
