//! `polyview._native`: bindings for the library's reader and writer, on plain values and contiguous arrays. The public
//! classes, and the validation of their arrays, are in `polyview/`.

mod arrays;
mod depth;
mod errors;
mod format;
mod guarded;
mod reader;
mod settings;
mod writer;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use super::arrays::{depth_table, to_rgb};
    #[pymodule_export]
    use super::depth::DepthImage;
    #[pymodule_export]
    use super::errors::Error;
    #[pymodule_export]
    use super::format::colour;
    #[pymodule_export]
    use super::reader::Reader;
    #[pymodule_export]
    use super::writer::Writer;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
