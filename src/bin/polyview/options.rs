//! The options of every command that encodes.

use std::fmt::Display;
use std::path::PathBuf;
use std::str::FromStr;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use polyview::internal::io::{FrameRange, MultiViewInput, Rig};
use polyview::{
    Backend, EncodeError, Encoder, EncoderSettings, Entropy, Method, Preset, RateControl, RateLimit, Search,
    StreamFormat, VideoFormat,
};

use crate::failure::{Failure, Outcome};

/// What to read.
#[derive(Args, Clone)]
pub struct InputOptions {
    /// One rig.toml, or one video for each view, left to right
    #[arg(required = true, value_name = "INPUT")]
    pub inputs: Vec<PathBuf>,
    /// Frames to pass over first
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Input")]
    pub seek: u64,
    /// The most frames to take
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..), help_heading = "Input")]
    pub frames: Option<u64>,
}

/// The views, ready to be read.
pub struct OpenInput {
    /// Their frames.
    pub views: MultiViewInput,
    /// Every file involved, none of which an output may replace.
    pub files: Vec<PathBuf>,
}

impl InputOptions {
    /// Opens the views.
    pub fn open(&self) -> Outcome<OpenInput> {
        let rig = Rig::from_inputs(&self.inputs)?;
        let views = MultiViewInput::open(&rig, FrameRange { seek: self.seek, limit: self.frames })?;
        Ok(OpenInput { views, files: [self.inputs.clone(), rig.files()].concat() })
    }
}

/// How to encode.
#[derive(Args, Clone)]
#[command(next_help_heading = "Encoding")]
pub struct EncoderOptions {
    /// Steady quality, 0 to 51, on x264's scale; lower is better [default: 23]
    #[arg(long, value_name = "N", group = "rate")]
    pub crf: Option<f32>,
    /// A fixed QP, 0 to 51, for P pictures; the others follow by their place in the hierarchy
    #[arg(long, value_name = "N", group = "rate")]
    pub qp: Option<u8>,
    /// An average rate over the clip, in kilobits a second for all views together
    #[arg(long, value_name = "KBPS", group = "rate")]
    pub bitrate: Option<u32>,
    /// The highest rate at which a decoder's buffer is filled, in kilobits a second
    #[arg(long, value_name = "KBPS", requires = "bufsize", conflicts_with = "qp")]
    pub maxrate: Option<u32>,
    /// The size of that buffer, in kilobits
    #[arg(long, value_name = "KBITS", requires = "maxrate")]
    pub bufsize: Option<u32>,
    /// How much time to spend on saving bits
    #[arg(long, default_value = "medium", value_parser = one_of(Preset::ALL))]
    pub preset: Preset,
    /// Frames in a hierarchical-B group, 1 (P only) to 32 [default: from the content, up to 16]
    #[arg(long, value_name = "N")]
    pub gop: Option<usize>,
    /// The most frames from one IDR picture to the next
    #[arg(long, value_name = "N", default_value_t = 250)]
    pub keyint: usize,
    /// mvc, or avc for the views as alternate frames of a plain High-profile stream
    #[arg(long, default_value = "mvc", value_parser = one_of(StreamFormat::ALL))]
    pub format: StreamFormat,
    /// The entropy coder
    #[arg(long, default_value = "cabac", value_parser = one_of(Entropy::ALL))]
    pub entropy: Entropy,
    /// How the full-size search moves [default: the preset's]
    #[arg(long, value_parser = one_of(Search::ALL))]
    pub search: Option<Search>,
    /// How far it may stray from its centre, in samples [default: the preset's]
    #[arg(long, value_name = "N")]
    pub range: Option<usize>,
    /// Methods to add to the preset's
    #[arg(long, value_name = "M,M", value_delimiter = ',', value_parser = one_of(Method::ALL))]
    pub enable: Vec<Method>,
    /// Methods to take from the preset's
    #[arg(long, value_name = "M,M", value_delimiter = ',', value_parser = one_of(Method::ALL))]
    pub disable: Vec<Method>,
    /// Where the pixel-heavy work runs; the stream is the same on all
    #[arg(long, default_value = "auto", value_parser = one_of(&[Backend::Auto, Backend::Gpu, Backend::Simd, Backend::Reference]))]
    pub backend: Backend,
    /// Threads to use; the stream is the same with any number [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
}

impl EncoderOptions {
    /// The settings for `views` views of `video`.
    pub fn settings(&self, video: VideoFormat, views: usize) -> EncoderSettings {
        let mut settings = EncoderSettings::new(video, views);
        let rates =
            [self.qp.map(RateControl::Qp), self.crf.map(RateControl::Crf), self.bitrate.map(RateControl::Bitrate)];
        settings.rate = rates.into_iter().flatten().next().unwrap_or(settings.rate);
        let limit = |(kilobits_per_second, buffer_kilobits)| RateLimit { kilobits_per_second, buffer_kilobits };
        settings.limit = self.maxrate.zip(self.bufsize).map(limit);
        (settings.preset, settings.gop, settings.keyint) = (self.preset, self.gop, self.keyint);
        (settings.format, settings.entropy) = (self.format, self.entropy);
        (settings.search, settings.range) = (self.search, self.range);
        (settings.enable, settings.disable) = (self.enable.clone(), self.disable.clone());
        (settings.backend, settings.threads) = (self.backend, self.threads);
        settings
    }
}

/// Starts an encoder. Settings that it refuses make a wrong call.
pub fn start_encoder(settings: EncoderSettings) -> Outcome<Encoder> {
    Encoder::new(settings).map_err(|error| match error {
        EncodeError::Settings(_) => Failure::usage(error),
        _ => Failure::new(error),
    })
}

/// A parser that lists `choices` in help, errors and completions.
pub fn one_of<T>(choices: &[T]) -> impl TypedValueParser<Value = T> + use<T>
where
    T: Clone + Display + FromStr<Err = String> + Send + Sync + 'static,
{
    PossibleValuesParser::new(choices.iter().map(T::to_string)).try_map(|name| name.parse::<T>())
}
