//! The options that say which videos to read, and how.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use polyview::process::is_pipe;
use polyview::{
    ColourDescription, FrameRate, Packing, Pairing, Reader, ReaderSettings, Rig, SampleFormat, Size, is_base_view,
};

use super::explained;
use crate::failure::{Failure, Outcome};

/// More inputs than this that have one frame each are more likely frames than cameras.
const MOST_PHOTOS: usize = 3;

/// What to read.
#[derive(Args, Clone, Default)]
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
    /// The one input holds both eyes, arranged like this [default: as its tags say]
    #[arg(long, value_name = "LAYOUT", value_parser = explained!(Packing), help_heading = "Input")]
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
    /// What tells which frames belong together [default: time, where the inputs leave no doubt]
    #[arg(long, value_name = "BY", value_parser = explained!(Pairing), help_heading = "Input")]
    sync: Option<Pairing>,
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
        match self {
            Self::Bt601 => ColourDescription::BT601,
            Self::Bt709 => ColourDescription::BT709,
            Self::Bt2020 => ColourDescription::BT2020,
        }
    }
}

impl InputOptions {
    /// All of the file at `path`, as it describes itself.
    pub fn of_file(path: PathBuf) -> Self {
        Self { inputs: vec![path], ..Self::default() }
    }

    /// Opens the views, which must be of one size, without their depth.
    pub fn open(&self) -> Outcome<Reader> {
        let mut reader = self.open_to_encode(None)?;
        reader.require_one_size()?;
        reader.ignore_depth();
        Ok(reader)
    }

    /// Opens views of any sizes, the second of which may lie in the file `dependent`.
    pub fn open_to_encode(&self, dependent: Option<&Path>) -> Outcome<Reader> {
        let mut rig = Rig::from_inputs(&self.inputs)?;
        if let Some(Size { width, height }) = self.grid {
            rig = rig.with_grid(width, height);
        }
        let reader = Reader::open_rig(&rig, &self.settings(dependent))?;
        let are_photos = reader.grid().is_none() && reader.length_hint() == Some(1) && self.frames != Some(1);
        if are_photos && self.inputs.len() > MOST_PHOTOS {
            let advice =
                "if they are frames, quote the patterns, as in 'left/*.png' 'right/*.png'; for an array, pass --grid";
            tracing::warn!("the {} inputs are taken as views of one frame each; {advice}", self.inputs.len());
        }
        Ok(reader)
    }

    fn settings(&self, dependent: Option<&Path>) -> ReaderSettings {
        let mut settings = ReaderSettings::default();
        (settings.seek, settings.frames, settings.dependent) = (self.seek, self.frames, dependent.map(Path::to_owned));
        (settings.packed, settings.swap_eyes) = (self.packed, self.swap_eyes);
        (settings.shortest, settings.offsets, settings.sync) = (self.shortest, self.offset.clone(), self.sync);
        (settings.fps, settings.size, settings.pixel_format) = (self.fps, self.size, self.pixel_format);
        (settings.colour, settings.full_range) = (self.colour.map(ColourSpace::description), self.full_range);
        settings
    }

    /// Whether a file of `--dependent` is to be read: one video of one view gives no second view to write.
    pub fn lacks_second_view(&self) -> bool {
        matches!((&self.inputs[..], self.packed), ([input], None) if is_base_view(input))
    }

    /// Fails, for the reason that is given, if any video can be read only once.
    pub fn refuse_pipes(&self, reason: &str) -> Outcome {
        let refuse = |paths: &[PathBuf]| {
            let refusal = |pipe: &PathBuf| Failure::usage(format!("{} is no file, and {reason}", pipe.display()));
            paths.iter().find(|path| is_pipe(path)).map(refusal).map_or(Ok(()), Err)
        };
        refuse(&self.inputs)?;
        refuse(&Rig::from_inputs(&self.inputs)?.files())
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
            ("packed", shown(self.packed)),
            ("sync", shown(self.sync)),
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
