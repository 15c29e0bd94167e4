//! Converts keyword arguments to the library's settings. The keywords are named after the command's options.

use std::fmt::Display;
use std::path::PathBuf;
use std::str::FromStr;

use polyview::{
    Correction, EncoderSettings, FrameRate, Method, RateControl, RateLimit, ReaderSettings, Size, Sound, VideoFormat,
    WriterSettings,
};
use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict};

use crate::errors::value_error;

pub fn for_reader(keywords: &Bound<'_, PyDict>) -> PyResult<ReaderSettings> {
    let mut settings = ReaderSettings::default();
    // Python takes only the pixels of a frame.
    settings.decoder.hints = false;
    for_each(keywords, |name, value| {
        match name {
            "views" => settings.decoder.views = value.extract()?,
            "threads" => settings.decoder.threads = value.extract()?,
            "strict" if value.extract()? => settings.decoder.concealment = None,
            "strict" => {}
            "memory_limit" => settings.decoder.memory_limit = value.extract::<usize>()?.saturating_mul(1 << 20),
            "packed" => settings.packed = Some(parse(value)?),
            "sync" => settings.sync = Some(parse(value)?),
            "dependent" => settings.dependent = value.extract()?,
            "depth" if value.is_instance_of::<PyBool>() => {}
            "rectify" => settings.correction = value.extract::<bool>()?.then_some(Correction::Rectify),
            "depth" => settings.depth = value.extract()?,
            "swap_eyes" => settings.swap_eyes = value.extract()?,
            "shortest" => settings.shortest = value.extract()?,
            "offsets" => settings.offsets = value.extract()?,
            "fps" => settings.fps = Some(parse(value)?),
            "constant_rate" => settings.constant_rate = value.extract()?,
            "size" => settings.size = Some(size(value)?),
            "scale" => settings.scale = Some(size(value)?),
            "pixel_format" => settings.pixel_format = Some(parse(value)?),
            _ => return Err(PyTypeError::new_err("there is no such setting")),
        }
        Ok(())
    })?;
    Ok(settings)
}

/// Returns the writer settings, without the format that the first frame will supply.
pub fn for_writer(keywords: &Bound<'_, PyDict>) -> PyResult<WriterSettings> {
    let unknown = VideoFormat::new(Size::new(0, 0), FrameRate::default());
    let mut settings = WriterSettings::new(EncoderSettings::new(unknown, 0));
    let (mut rates, mut maxrate, mut bufsize) = (Vec::new(), None, None);
    for_each(keywords, |name, value| {
        let encoder = &mut settings.encoder;
        match name {
            "crf" => rates.push(RateControl::Crf(value.extract()?)),
            "qp" => rates.push(RateControl::Qp(value.extract()?)),
            "bitrate" => rates.push(RateControl::Bitrate(value.extract()?)),
            "maxrate" => maxrate = value.extract()?,
            "bufsize" => bufsize = value.extract()?,
            "level" => encoder.level = Some(parse(value)?),
            "bluray" => encoder.bluray = value.extract()?,
            "preset" => encoder.preset = parse(value)?,
            "tune" => encoder.tune = parse(value)?,
            "gop" => encoder.gop = value.extract()?,
            "keyint" => encoder.keyint = value.extract()?,
            "format" => encoder.format = parse(value)?,
            "entropy" => encoder.entropy = parse(value)?,
            "search" => encoder.search = Some(parse(value)?),
            "range" => encoder.range = value.extract()?,
            "enable" => encoder.enable = parse_all(value)?,
            "disable" => encoder.disable = parse_all(value)?,
            "depth_qp" => encoder.depth_qp = value.extract()?,
            "depth_error" => settings.depth_error = value.extract::<f64>()? / 1000.0,
            "grid" => encoder.grid = Some(value.extract::<[usize; 2]>()?.into()),
            "grid_order" => encoder.tuning.grid_order = Some(parse(value)?),
            "backend" => encoder.backend = parse(value)?,
            "threads" => encoder.threads = value.extract()?,
            "container" => settings.container = Some(parse(value)?),
            "audio" => settings.sound = Sound::default().with_audio(value.extract::<PathBuf>()?),
            _ => return Err(PyTypeError::new_err("there is no such setting")),
        }
        Ok(())
    })?;
    if rates.len() > 1 {
        return Err(value_error("give only one of crf, qp and bitrate"));
    }
    settings.encoder.rate = rates.first().copied().unwrap_or(settings.encoder.rate);
    settings.encoder.limit = match (maxrate, bufsize) {
        (Some(kilobits_per_second), Some(buffer_kilobits)) => Some(RateLimit { kilobits_per_second, buffer_kilobits }),
        (None, None) => None,
        _ => return Err(value_error("maxrate and bufsize go together")),
    };
    settings.exact_depth = settings.encoder.depth_qp.is_none() || settings.encoder.enable.contains(&Method::Vsp);
    Ok(settings)
}

/// Calls `take` for each keyword that is not `None`, and adds the keyword's name to any error.
fn for_each(
    keywords: &Bound<'_, PyDict>,
    mut take: impl FnMut(&str, &Bound<'_, PyAny>) -> PyResult<()>,
) -> PyResult<()> {
    let py = keywords.py();
    for (name, value) in keywords.iter().filter(|(_, value)| !value.is_none()) {
        take(&name.to_string(), &value).map_err(|error| match () {
            () if error.is_instance_of::<PyOverflowError>(py) => {
                value_error(format!("{name}: {value} is out of range"))
            }
            () if error.is_instance_of::<PyValueError>(py) => value_error(format!("{name}: {}", error.value(py))),
            () => PyTypeError::new_err(format!("{name}: {}", error.value(py))),
        })?;
    }
    Ok(())
}

fn size(value: &Bound<'_, PyAny>) -> PyResult<Size> {
    value.extract().map(|[width, height]: [usize; 2]| Size::new(width, height))
}

fn parse<T: FromStr<Err: Display>>(value: &Bound<'_, PyAny>) -> PyResult<T> {
    value.to_string().parse().map_err(value_error)
}

fn parse_all<T: FromStr<Err: Display>>(values: &Bound<'_, PyAny>) -> PyResult<Vec<T>> {
    values.extract::<Vec<String>>()?.iter().map(|name| name.parse().map_err(value_error)).collect()
}
