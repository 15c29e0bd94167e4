//! The options of every command that encodes.

use std::fmt::Display;
use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use polyview::internal::io::{FrameRange, Grid, MultiViewInput, Packing, Rig, SampleFormat};
use polyview::{
    Backend, Calibration, ColourDescription, EncodeError, Encoder, EncoderSettings, Entropy, FrameRate, GridOrder,
    Level, Method, Preset, RateControl, RateLimit, Search, Size, StreamFormat, Tuning, Weighting,
};

use crate::failure::{Failure, Outcome};

/// What to read.
#[derive(Args, Clone)]
pub struct InputOptions {
    /// One rig.toml, or one video for each view, left to right: Y4M, raw YUV, a folder of pictures, a pattern like
    /// '*.png' or '%04d.jpg', anything that ffmpeg reads, or - for standard input
    #[arg(required = true, value_name = "INPUT")]
    pub inputs: Vec<PathBuf>,
    /// Frames to pass over first
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Input")]
    pub seek: u64,
    /// The most frames to take
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..), help_heading = "Input")]
    pub frames: Option<u64>,
    /// The columns and rows of a 2-D camera array whose views are given row by row [default: the rig's]
    #[arg(long, value_name = "5x3", help_heading = "Input")]
    pub grid: Option<Size>,
    /// The one input holds both eyes, arranged like this
    #[arg(long, value_name = "LAYOUT", help_heading = "Input")]
    packed: Option<Packing>,
    /// The right eye comes first
    #[arg(long, help_heading = "Input")]
    swap_eyes: bool,
    /// End with the shortest view, instead of refusing views of unequal length
    #[arg(long, help_heading = "Input")]
    shortest: bool,
    /// For each input, the frames that it has before the first that all share
    #[arg(long, value_name = "N,N", value_delimiter = ',', help_heading = "Input")]
    offset: Vec<u64>,
    /// The frame rate [default: the input's, the rig's, or 25]
    #[arg(long, value_name = "RATE", help_heading = "Input")]
    fps: Option<FrameRate>,
    /// The size of raw YUV [default: the rig's, or from a name like clip_1024x768.yuv]
    #[arg(long, value_name = "WxH", help_heading = "Input")]
    size: Option<Size>,
    /// How raw YUV is stored, by ffmpeg's name [default: the rig's, from the file's name, or yuv420p]
    #[arg(long, value_name = "NAME", help_heading = "Input")]
    pixel_format: Option<SampleFormat>,
    /// Tell players that the samples are in this colour space; they are not converted
    #[arg(long, alias = "color", value_name = "SPACE", help_heading = "Input")]
    colour: Option<ColourSpace>,
    /// Tell players that luma spans 0 to 255
    #[arg(long, help_heading = "Input")]
    full_range: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum ColourSpace {
    Bt601,
    Bt709,
    Bt2020,
}

impl ColourSpace {
    fn description(self) -> ColourDescription {
        let [primaries, transfer, matrix] = match self {
            Self::Bt601 => [6, 6, 6],
            Self::Bt709 => [1, 1, 1],
            Self::Bt2020 => [9, 14, 9],
        };
        ColourDescription { primaries, transfer, matrix }
    }
}

/// The views, ready to be read.
pub struct OpenInput {
    /// Their frames.
    pub views: MultiViewInput,
    /// What is known of their cameras.
    pub rig: Rig,
    /// The part of the clip that is read.
    pub range: FrameRange,
    /// Every file involved, none of which an output may replace.
    pub files: Vec<PathBuf>,
}

impl InputOptions {
    /// Opens the views.
    pub fn open(&self) -> Outcome<OpenInput> {
        let (mut rig, range) = (Rig::from_inputs(&self.inputs)?, FrameRange { seek: self.seek, limit: self.frames });
        rig.grid = self.grid.map(|size| Grid { columns: size.width, rows: size.height }).or(rig.grid);
        self.adjust(&mut rig)?;
        let views = MultiViewInput::open(&rig, range)?;
        Ok(OpenInput { views, files: [self.inputs.clone(), rig.files()].concat(), rig, range })
    }

    fn adjust(&self, rig: &mut Rig) -> Outcome {
        let (reading, videos) = (&mut rig.reading, rig.views.len());
        if self.packed.is_some() && videos != 1 {
            return Err(Failure::usage(format!("--packed takes one video, not {videos}")));
        }
        if !self.offset.is_empty() {
            if self.offset.len() != videos {
                return Err(Failure::usage(format!("--offset needs {videos} numbers, one for each video")));
            }
            reading.offsets.clone_from(&self.offset);
        }
        if self.swap_eyes && self.packed.is_none() {
            if videos != 2 {
                return Err(Failure::usage(format!("--swap-eyes needs two views or --packed, not {videos} views")));
            }
            reading.offsets = vec![reading.offset(1), reading.offset(0)];
            rig.views.reverse();
        }
        (reading.packing, reading.right_first, reading.shortest) = (self.packed, self.swap_eyes, self.shortest);
        (reading.frame_rate, reading.full_range) = (self.fps, self.full_range);
        reading.colour = self.colour.map(ColourSpace::description);
        (reading.samples, rig.size) = (self.pixel_format.or(reading.samples), self.size.or(rig.size));
        Ok(())
    }

    /// The options that have another process read the same, without the inputs themselves.
    pub fn words(&self) -> Vec<String> {
        fn named(choice: Option<impl ValueEnum>) -> Option<String> {
            Some(choice?.to_possible_value()?.get_name().to_owned())
        }
        fn shown(value: Option<impl Display>) -> Option<String> {
            value.map(|value| value.to_string())
        }
        let values = [
            ("seek", shown(Some(self.seek))),
            ("frames", shown(self.frames)),
            ("grid", shown(self.grid)),
            ("packed", named(self.packed)),
            ("fps", shown(self.fps)),
            ("size", shown(self.size)),
            ("pixel-format", shown(self.pixel_format)),
            ("colour", named(self.colour)),
        ];
        let flags = [("--swap-eyes", self.swap_eyes), ("--shortest", self.shortest), ("--full-range", self.full_range)];
        let values = values.into_iter().filter_map(|(name, value)| Some(format!("--{name}={}", value?)));
        let flags = flags.into_iter().filter(|flag| flag.1).map(|flag| flag.0.to_owned());
        values.chain(flags).chain(self.offset.iter().map(|offset| format!("--offset={offset}"))).collect()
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
    /// Keep to this level of H.264, such as 4.1, in groups, slices and rate [default: the lowest that is likely to fit]
    #[arg(long, value_name = "L")]
    pub level: Option<Level>,
    /// Follow the published constraints of 3D Blu-ray discs
    #[arg(long)]
    pub bluray: bool,
    /// How far a disc player shifts subtitles in each eye, in samples; positive is in front of the screen
    #[arg(long, value_name = "N", default_value_t = 0, requires = "bluray", allow_negative_numbers = true)]
    pub subtitle_offset: i8,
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
    /// The QP of the depth stream, 0 to 51 [default: that of --qp or --crf, plus 3; else 30]
    #[arg(long, value_name = "N")]
    pub depth_qp: Option<u8>,
    /// Do not code the rig's depth; it can still guide the search
    #[arg(long, conflicts_with = "depth_qp")]
    pub no_depth: bool,
    /// Who predicts whom in a 2-D array [default: hierarchical, or centre-out with d-frames]
    #[arg(long, value_parser = one_of(GridOrder::ALL))]
    pub grid_order: Option<GridOrder>,
    /// How the threshold of d-frames falls as the source block's cost rises
    #[arg(long, default_value_t = Tuning::default().d_frame_weighting, value_parser = one_of(Weighting::ALL))]
    pub d_frames_weighting: Weighting,
    /// A factor on that threshold; with 0 every block is searched
    #[arg(long, value_name = "X", default_value_t = Tuning::default().d_frame_threshold)]
    pub d_frames_threshold: f32,
    /// How far, 0 to 1, a mode's probability may lie below the likeliest's for bayes to try it
    #[arg(long, value_name = "E", default_value_t = Tuning::default().bayes_tolerance)]
    pub bayes_tolerance: f32,
    /// Where the pixel-heavy work runs; the stream is the same on all
    #[arg(long, default_value = "auto", value_parser = one_of(&[Backend::Auto, Backend::Gpu, Backend::Simd, Backend::Reference]))]
    pub backend: Backend,
    /// Threads to use; the stream is the same with any number [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
}

impl EncoderOptions {
    /// The settings for `input`.
    pub fn settings(&self, input: &OpenInput) -> EncoderSettings {
        let (mut settings, views) = (EncoderSettings::new(input.views.format(), input.views.views()), &input.rig.views);
        settings.grid = input.rig.grid.map(|grid| (grid.columns, grid.rows));
        if views.iter().any(|view| view.camera.is_some()) {
            let calibrations = views
                .iter()
                .map(|view| Some(Calibration::new(view.camera?, view.depth.as_ref().map(|depth| depth.range))));
            settings.calibrations = calibrations.collect();
        }
        let usual_depth_qp = self.qp.or(self.crf.map(|crf| crf as u8)).map_or(30, |qp| qp.min(48) + 3);
        let codes_depth = !self.no_depth && views.iter().any(|view| view.depth.is_some());
        settings.depth_qp = self.depth_qp.or(codes_depth.then_some(usual_depth_qp));
        let tuning = &mut settings.tuning;
        (tuning.grid_order, tuning.bayes_tolerance) = (self.grid_order, self.bayes_tolerance);
        (tuning.d_frame_weighting, tuning.d_frame_threshold) = (self.d_frames_weighting, self.d_frames_threshold);
        let rates =
            [self.qp.map(RateControl::Qp), self.crf.map(RateControl::Crf), self.bitrate.map(RateControl::Bitrate)];
        settings.rate = rates.into_iter().flatten().next().unwrap_or(settings.rate);
        let limit = |(kilobits_per_second, buffer_kilobits)| RateLimit { kilobits_per_second, buffer_kilobits };
        settings.limit = self.maxrate.zip(self.bufsize).map(limit);
        (settings.preset, settings.gop, settings.keyint) = (self.preset, self.gop, self.keyint);
        (settings.level, settings.bluray, settings.subtitle_offset) = (self.level, self.bluray, self.subtitle_offset);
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
