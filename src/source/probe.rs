//! Finds out what an input is, and chooses its decoder.
//!
//! There is one rule. polyview's decoder takes all H.264 that it supports, since it is faster and needs no pipe.
//! Everything else that is compressed goes to ffmpeg.

use std::path::Path;

use super::h264::H264Source;
use super::{SourceOptions, VideoSource, ffmpeg, images, raw, y4m};
use crate::container::{Codec, Container, Select, Stream};
use crate::error::{Error, ErrorKind};
use crate::file::{Bytes, display_name, has_extension, is_pipe, sequence, split_track};
use crate::warning::Warnings;

/// The extensions of raw YUV, which has no signature.
const RAW_YUV: [&str; 4] = ["yuv", "raw", "i420", "gray"];

/// Opens a file, one track of a file, a pipe, `-` for standard input, a folder of images, or a pattern of images.
pub fn probe(path: &Path, options: &SourceOptions) -> Result<Box<dyn VideoSource>, Error> {
    let (file, track) = split_track(path);
    let open = || match if track.is_none() { sequence::list(path)? } else { None } {
        Some(files) => images::open_sequence(path, files, options),
        None => probe_bytes(path, Bytes::open(file)?, options),
    };
    open().map_err(|error| error.in_file(display_name(path)))
}

/// Opens the input at `path`, whose content is `bytes`. It goes by the content where that tells, since names mislead.
pub fn probe_bytes(path: &Path, mut bytes: Bytes, options: &SourceOptions) -> Result<Box<dyn VideoSource>, Error> {
    let ((file, track), name) = (split_track(path), display_name(path));
    let (is_file, start) = (bytes.is_file(), bytes.peek(y4m::MAGIC.len())?);
    let source: Box<dyn VideoSource> = if start.is_empty()
        || start == y4m::MAGIC.as_bytes()
        || has_extension(file, &["y4m"])
    {
        Box::new(y4m::open(name, bytes)?)
    } else if has_extension(file, &RAW_YUV) || !is_file && options.size.is_some() {
        Box::new(raw::open(name, bytes, options)?)
    } else if is_file && sequence::is_image(&mut bytes) && !has_extension(file, &["mjpg", "mjpeg"]) {
        images::open_file(file, options)?
    } else if Container::detect(file, &mut bytes)?.is_some() || !is_file && start[0] == 0 {
        return open_compressed(path, bytes, options);
    } else if is_file {
        return ffmpeg::open(path, None, options);
    } else {
        return Err(Error::unsupported("is not a Y4M video; a pipe must carry Y4M, H.264, or raw YUV with `size=`"));
    };
    match (track, &options.dependent) {
        (Some(_), _) => Err(Error::usage("has no tracks to choose from")),
        (_, Some(_)) => Err(Error::usage("is not H.264, so it cannot have a dependent view")),
        _ => Ok(source),
    }
}

/// The track that a source with these `options` reads of the input at `path`.
pub(super) fn selection<'a>(path: &'a Path, options: &SourceOptions) -> Select<'a> {
    split_track(path).1.map_or(if options.is_depth { Select::Depth } else { Select::Views }, Select::Track)
}

fn open_compressed(path: &Path, bytes: Bytes, options: &SourceOptions) -> Result<Box<dyn VideoSource>, Error> {
    let (name, select, is_file) = (display_name(path), selection(path, options), bytes.is_file());
    let stream = match Stream::new(name, bytes, select, &options.warnings) {
        Ok(stream) => stream,
        Err(error) if !is_file || error.kind() == ErrorKind::Usage => return Err(error),
        Err(error) => {
            let source = ffmpeg::open(path, None, options).map_err(|_| error.clone())?;
            options.warnings.about(name, format!("{}; ffmpeg reads it instead, and gives one view", error.message()));
            return Ok(source);
        }
    };
    if stream.info().codec != Codec::H264 && is_file && options.dependent.is_none() {
        return ffmpeg::open(path, Some(stream), options);
    }
    let has_views = stream.headers().views() > 1 || stream.info().has_views_apart || options.dependent.is_some();
    let is_h264 = stream.require_h264().is_ok();
    match H264Source::open(path, stream, options) {
        // ffmpeg also decodes interlaced video, more bits and more chroma, but would lose all views except the first.
        Err(error) if error.kind() == ErrorKind::Unsupported && is_file && is_h264 && !has_views => {
            let stream = Stream::open(path, select, &options.warnings)?;
            ffmpeg::open(path, Some(stream), options)
                .map_err(|cause| error.with_note(format!("it {}", cause.message())))
        }
        source => Ok(Box::new(source?)),
    }
}

/// Whether `path` is a file of H.264 with one view, to which a dependent view in another file could belong.
pub fn is_base_view(path: &Path) -> bool {
    let is_file = !is_pipe(path) && split_track(path).0.is_file();
    is_file && Stream::open(path, Select::Views, &Warnings::default()).is_ok_and(|stream| stream.is_base_view())
}
