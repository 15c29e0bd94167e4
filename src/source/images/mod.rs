//! Images as the frames of a video.

mod animation;
mod colour;
mod jpeg;
mod names;
mod stereo;
mod still;

use std::path::{Path, PathBuf};

use colour::{FLOAT_BITS, bits};
pub use stereo::JpegViews;
use still::{Still, explain};

use super::{IndexCost, SourceInfo, SourceOptions, Timing, VideoSource, ffmpeg};
use crate::decoder::Frame;
use crate::error::Error;
use crate::file::sequence;
use crate::picture::{ColourDescription, FrameRate, SampleFormat, Seconds, VideoFormat};

/// A sequence of image files.
struct Sequence {
    info: SourceInfo,
    files: Vec<PathBuf>,
    /// The time of each image, or nothing if the names give none.
    times: Vec<Seconds>,
    position: usize,
    options: SourceOptions,
}

/// What one file turns out to be.
enum Content {
    Still(Still),
    Animation(Still),
    /// A variant that is left to ffmpeg, such as TIFF in YCbCr.
    Other,
}

/// Opens one image or an animation.
pub fn open_file(path: &Path, options: &SourceOptions) -> Result<Box<dyn VideoSource>, Error> {
    match Content::of(path)? {
        Content::Still(still) => Ok(Sequence::open(describe(&still, path, options), vec![path.to_owned()], options)),
        Content::Animation(still) => animation::open(path, still.format, describe(&still, path, options)),
        Content::Other => ffmpeg::open(path, None, options),
    }
}

/// Opens the `files` that the folder or pattern `path` names. There must be at least one.
pub fn open_sequence(path: &Path, files: Vec<PathBuf>, options: &SourceOptions) -> Result<Box<dyn VideoSource>, Error> {
    names::require_one_sequence(&files)?;
    if let Some(other) = sequence::left_out(path, &files[0]) {
        let (taken, other) = (files[0].display(), other.display());
        options
            .warnings
            .add(format!("images like {taken} are read, and those like {other} left out; a pattern chooses the type"));
    }
    let first = open_file(&files[0], options).map_err(|error| error.in_file(&files[0]))?;
    let info = SourceInfo { name: path.to_owned(), track: Default::default(), ..first.info().clone() };
    Ok(if files.len() == 1 { first } else { Sequence::open(info, files, options) })
}

impl Content {
    fn of(path: &Path) -> Result<Self, Error> {
        let Some(still) = Still::open(path)? else { return Ok(Self::Other) };
        Ok(match animation::frames(path, still.format).map_err(explain)? {
            Some(_) if bits(still.kind) == 8 => Self::Animation(still),
            None if !still.is_stream(path)? => Self::Still(still),
            _ => Self::Other,
        })
    }
}

fn describe(still: &Still, path: &Path, options: &SourceOptions) -> SourceInfo {
    let stated = || (still.format == Some(image::ImageFormat::Png)).then(|| colour::of_png(path))?;
    let colour = Some(options.colour.or_else(stated).unwrap_or(ColourDescription::SRGB));
    let format =
        VideoFormat { colour, full_range: options.full_range, ..VideoFormat::new(still.size, FrameRate::default()) };
    let bits = bits(still.kind);
    let bit_depth = match bits {
        8 => None,
        FLOAT_BITS => Some("holds linear light, which is clipped at 1 and given the sRGB curve in 8 bits"),
        _ => Some("has 16 bits, and is converted to 8"),
    };
    let alpha = still.kind.has_alpha().then_some("its alpha is left out");
    let losses = Vec::from_iter([still.left_out(path), bit_depth, alpha].into_iter().flatten());
    let transform = still.transform();
    SourceInfo {
        bits,
        stereo: still.stereo,
        // A quarter turn is its own inverse as far as the size goes.
        stored_size: transform.size(still.size),
        transform,
        is_transformed: true,
        conversion: (!losses.is_empty()).then(|| losses.join("; ")),
        ..SourceInfo::new(path, format, SampleFormat::NATIVE)
    }
}

impl Sequence {
    fn open(mut info: SourceInfo, mut files: Vec<PathBuf>, options: &SourceOptions) -> Box<dyn VideoSource> {
        let (timing, times) = names::timing(&mut files);
        info.timing = Timing { index_cost: IndexCost::Free, ..timing };
        info.format.frame_rate = timing.rate.unwrap_or_default();
        Box::new(Self { info, files, times, position: 0, options: options.clone() })
    }

    /// Reads the next image: with `decode` if the `image` crate knows it, and otherwise with `read` through ffmpeg.
    fn read_next<T>(
        &mut self,
        decode: impl FnOnce(Still, &SourceInfo) -> Result<T, Error>,
        read: impl FnOnce(&mut dyn VideoSource) -> Result<Option<T>, Error>,
    ) -> Result<Option<T>, Error> {
        let Some(path) = self.files.get(self.position) else { return Ok(None) };
        let several = || Error::unsupported("has several frames, so it cannot be one of a sequence of images");
        let read = || match Content::of(path)? {
            Content::Still(still) => {
                let info = describe(&still, path, &self.options);
                self.check(&info).and_then(|()| decode(still, &info))
            }
            Content::Animation(_) => Err(several()),
            Content::Other => {
                let mut source = ffmpeg::open(path, None, &self.options)?;
                self.check(source.info())?;
                let item = read(&mut *source)?;
                if source.skip()? { Err(several()) } else { item.ok_or_else(several) }
            }
        };
        let item = read().map_err(|error| error.in_file(path))?;
        self.position += 1;
        Ok(Some(item))
    }

    /// Fails unless an image can follow the first.
    fn check(&self, own: &SourceInfo) -> Result<(), Error> {
        let (first, is_depth) = (&self.info, self.options.is_depth);
        Err(Error::mismatch(if own.format.size != first.format.size && self.options.scale.is_none() {
            let (own, first) = (own.format.size, first.format.size);
            format!("has a size of {own}, but the first image has {first}; `scale=` brings them to one size")
        } else if own.stereo != first.stereo {
            "differs from the first image in its number of views, or in their layout".into()
        } else if own.format.colour != first.format.colour && !is_depth {
            "differs from the first image in its colour space; `colour=` sets one for all".into()
        } else if own.format.full_range != first.format.full_range {
            "differs from the first image in its colour range".into()
        } else if is_depth && own.bits == FLOAT_BITS {
            "has floating-point pixels, but depth maps need 8 or 16 bits; convert it to a 16-bit PNG, and give the \
             rig its `depth_unit`"
                .into()
        } else if is_depth && own.bits != first.bits {
            format!("has {} bits, but the first image has {}", own.bits, first.bits)
        } else {
            return Ok(());
        }))
    }
}

impl VideoSource for Sequence {
    fn info(&self) -> &SourceInfo {
        &self.info
    }

    fn next_time(&mut self) -> Result<Option<Seconds>, Error> {
        self.time_of(self.position as u64)
    }

    fn read(&mut self) -> Result<Option<Frame>, Error> {
        let decode = |still: Still, info: &SourceInfo| {
            Ok(Frame::new(info.format, vec![colour::to_picture(still.decode()?, &info.format)?]))
        };
        let frame = self.read_next(decode, |source| source.read())?;
        Ok(frame.map(|frame| Frame { format: VideoFormat { size: frame.format.size, ..self.info.format }, ..frame }))
    }

    fn read_values(&mut self) -> Result<Option<Vec<u16>>, Error> {
        let path = self.files.get(self.position).filter(|_| self.options.keeps_values).cloned();
        let decode = |still: Still, _: &SourceInfo| {
            let max_value = path.and_then(|path| still.max_value(&path));
            Ok(colour::first_channel(still.decode()?, max_value))
        };
        self.read_next(decode, |source| source.read_values())
    }

    fn skip(&mut self) -> Result<bool, Error> {
        let has_frame = self.position < self.files.len();
        self.position += usize::from(has_frame);
        Ok(has_frame)
    }

    fn time_of(&mut self, number: u64) -> Result<Option<Seconds>, Error> {
        let counted = Seconds::of_frames(number, self.info.format.frame_rate);
        Ok((number < self.files.len() as u64).then(|| self.times.get(number as usize).copied().unwrap_or(counted)))
    }

    fn seek(&mut self, number: u64) -> Result<u64, Error> {
        self.position = number.min(self.files.len() as u64) as usize;
        Ok(self.position as u64)
    }
}
