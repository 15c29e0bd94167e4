//! The input options, and opening the videos that they name.

use std::fmt::Display;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use polyview::internal::command::is_base_view;
use polyview::process::is_pipe;
use polyview::{ColourDescription, FrameRate, Packing, Pairing, Reader, ReaderSettings, Rig, SampleFormat, Size};

use super::{Seek, explained};
use crate::console::print_warnings;
use crate::failure::{Failure, Outcome};

/// With more single-frame inputs than this, the files are more likely frames of one video than separate cameras.
const MAX_STILL_VIEWS: usize = 3;

/// The input options of the commands that read one video for each view.
#[derive(Args, Clone, Default)]
pub struct InputOptions {
    /// One rig.toml, or one video for each view, left to right: Y4M, raw YUV, a folder of images, a pattern like
    /// '*.png' or '%04d.jpg', anything that ffmpeg reads, one video track as in take.mkv#1, or - for standard input
    #[arg(required = true, value_name = "INPUT")]
    pub inputs: Vec<PathBuf>,
    /// Where to start: a number of frames to skip, or a time such as 90s, 1:30.5 or 01:02:03
    #[arg(long, value_name = "FRAMES|TIME", default_value_t, help_heading = "Input")]
    pub seek: Seek,
    /// Maximum number of frames to read
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..), help_heading = "Input")]
    pub frames: Option<u64>,
    /// The columns and rows of a 2-D camera array whose views are given row by row [default: the rig's]
    #[arg(long, value_name = "5x3", help_heading = "Input")]
    pub grid: Option<Size>,
    /// How both eyes are packed into a single input [default: from its stereo tags]
    #[arg(long, value_name = "LAYOUT", value_parser = explained!(Packing), help_heading = "Input")]
    packed: Option<Packing>,
    /// Swap the eyes, for input that has the right eye first
    #[arg(long, help_heading = "Input")]
    swap_eyes: bool,
    /// End with the shortest view, instead of refusing views of unequal length
    #[arg(long, help_heading = "Input")]
    shortest: bool,
    /// Frames to skip at the start of each input, to bring the cameras into sync
    #[arg(long, value_name = "N,N", value_delimiter = ',', help_heading = "Input")]
    offset: Vec<u64>,
    /// How to match frames between inputs [default: time, where the timestamps are unambiguous]
    #[arg(long, value_name = "BY", value_parser = explained!(Pairing), help_heading = "Input")]
    sync: Option<Pairing>,
    /// The frame rate [default: the input's, the rig's, or 25]
    #[arg(long, value_name = "RATE", help_heading = "Input")]
    fps: Option<FrameRate>,
    /// Frame size of raw YUV input [default: the rig's, or from a name like clip_1024x768.yuv]
    #[arg(long, value_name = "WxH", help_heading = "Input")]
    size: Option<Size>,
    /// Pixel format of raw YUV input, as in ffmpeg's -pix_fmt [default: the rig's, from the file name, or yuv420p]
    #[arg(long, value_name = "NAME", help_heading = "Input")]
    pixel_format: Option<SampleFormat>,
    /// Scale each view to this size
    #[arg(long, value_name = "WxH", help_heading = "Input")]
    scale: Option<Size>,
    /// The colour space. YUV input is only tagged with it, and RGB input is converted to it
    #[arg(long, alias = "color", value_name = "SPACE", help_heading = "Input")]
    colour: Option<ColourSpace>,
    /// Full range (0 to 255). YUV input is only tagged with it, and RGB input is converted to it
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
    /// Returns options that read the whole file at `path`, with nothing overridden.
    pub fn of_file(path: PathBuf) -> Self {
        Self { inputs: vec![path], ..Self::default() }
    }

    /// Opens the views at a constant frame rate and without their depth. They must be of one size.
    pub fn open(&self) -> Outcome<Reader> {
        let mut reader = self.open_to_encode(|settings| settings.constant_rate = true)?;
        reader.require_one_size()?;
        reader.ignore_depth();
        Ok(reader)
    }

    /// Opens the views, which may differ in size. `adjust` changes the settings that these options make.
    pub fn open_to_encode(&self, adjust: impl FnOnce(&mut ReaderSettings)) -> Outcome<Reader> {
        let mut rig = Rig::from_inputs(&self.inputs)?;
        if let Some(Size { width, height }) = self.grid {
            rig = rig.with_grid(width, height);
        }
        let mut settings = self.settings();
        adjust(&mut settings);
        let reader = Reader::open_rig(&rig, &settings)?;
        print_warnings(&reader.warnings());
        let are_stills = reader.grid().is_none() && reader.length_hint() == Some(1) && self.frames != Some(1);
        if are_stills && self.inputs.len() > MAX_STILL_VIEWS {
            let advice =
                "if they are frames, quote the patterns, as in 'left/*.png' 'right/*.png'; for an array, pass --grid";
            tracing::warn!("the {} inputs are taken as views of one frame each; {advice}", self.inputs.len());
        }
        Ok(reader)
    }

    fn settings(&self) -> ReaderSettings {
        let mut settings = ReaderSettings::default();
        self.seek.apply_to(&mut settings);
        settings.frames = self.frames;
        settings.packed = self.packed;
        settings.swap_eyes = self.swap_eyes;
        settings.shortest = self.shortest;
        settings.offsets = self.offset.clone();
        settings.sync = self.sync;
        settings.fps = self.fps;
        settings.size = self.size;
        settings.scale = self.scale;
        settings.pixel_format = self.pixel_format;
        settings.colour = self.colour.map(ColourSpace::description);
        settings.full_range = self.full_range;
        settings
    }

    /// Whether the only input is a base view. `--dependent` then names a file to read, not one to write.
    pub fn lacks_second_view(&self) -> bool {
        matches!((&self.inputs[..], self.packed), ([input], None) if is_base_view(input))
    }

    /// Fails if any input is a pipe. `reason` says why the input must be read more than once.
    pub fn refuse_pipes(&self, reason: &str) -> Outcome {
        let refuse = |paths: &[PathBuf]| {
            let refusal =
                |pipe: &PathBuf| Failure::usage(format!("{} is not a regular file, and {reason}", pipe.display()));
            paths.iter().find(|path| is_pipe(path)).map(refusal).map_or(Ok(()), Err)
        };
        refuse(&self.inputs)?;
        refuse(&Rig::from_inputs(&self.inputs)?.files())
    }

    /// Returns these options as arguments for a child process, without the input paths.
    pub fn to_arguments(&self) -> Vec<String> {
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
            ("scale", shown(self.scale)),
            ("pixel-format", shown(self.pixel_format)),
            ("colour", named(self.colour)),
        ];
        let flags = [("--swap-eyes", self.swap_eyes), ("--shortest", self.shortest), ("--full-range", self.full_range)];
        let values = values.into_iter().filter_map(|(name, value)| Some(format!("--{name}={}", value?)));
        let flags = flags.into_iter().filter(|flag| flag.1).map(|flag| flag.0.to_owned());
        values.chain(flags).chain(self.offset.iter().map(|offset| format!("--offset={offset}"))).collect()
    }
}
