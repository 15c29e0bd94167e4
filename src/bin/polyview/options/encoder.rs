//! The encoding options, and their conversion to [`EncoderSettings`].

use clap::Args;
use polyview::{
    Backend, EncoderSettings, Entropy, GridOrder, Level, Method, Preset, RateControl, RateLimit, Reader, Search,
    StreamFormat, Tune, Tuning, Weighting,
};

use super::values::{b_frames, kilobits, one_of};

/// The encoding options, shared by `encode` and the settings of `compare`.
#[derive(Args, Clone)]
#[command(next_help_heading = "Encoding")]
pub struct EncoderOptions {
    /// Constant quality (rate factor), 0 to 51, on x264's scale; lower is better [default: 23]
    #[arg(long, value_name = "N", group = "rate")]
    pub crf: Option<f32>,
    /// Constant QP, 0 to 51, for P-frames; I-frames and B-frames get offsets by their place in the hierarchy
    #[arg(long, value_name = "N", group = "rate")]
    pub qp: Option<u8>,
    /// Average bitrate of all views together: 8M, 800k, or a plain number in kbit/s
    #[arg(long, value_name = "RATE", group = "rate", value_parser = kilobits)]
    pub bitrate: Option<u32>,
    /// VBV maximum bitrate: 10M, 800k, or a plain number in kbit/s
    #[arg(long, value_name = "RATE", requires = "bufsize", conflicts_with = "qp", value_parser = kilobits)]
    pub maxrate: Option<u32>,
    /// VBV buffer size: 10M, 800k, or a plain number in kbit
    #[arg(long, value_name = "SIZE", requires = "maxrate", value_parser = kilobits)]
    pub bufsize: Option<u32>,
    /// Keep mini-GOPs, slices and bitrate within this H.264 level, such as 4.1 [default: the lowest likely to fit]
    #[arg(long, value_name = "L")]
    pub level: Option<Level>,
    /// Follow the published constraints of 3D Blu-ray discs
    #[arg(long)]
    pub bluray: bool,
    /// How far a Blu-ray player shifts subtitles in each eye, in pixels; positive is in front of the screen
    #[arg(long, value_name = "N", default_value_t = 0, requires = "bluray", allow_negative_numbers = true)]
    pub subtitle_offset: i8,
    /// Trade encoding speed for compression; offload is for machines with a GPU [default: medium]
    #[arg(long, value_parser = one_of(Preset::ALL))]
    pub preset: Option<Preset>,
    /// What to optimise for: visual quality (adaptive quantisation and psy-RD), film grain, SSIM or PSNR [default: visual]
    #[arg(long, value_parser = one_of(Tune::ALL))]
    pub tune: Option<Tune>,
    /// Length of a mini-GOP of hierarchical B-frames, 1 (no B-frames) to 32. This is not the keyframe interval: see
    /// --keyint [default: adaptive, up to 16]
    #[arg(long, value_name = "N")]
    pub gop: Option<usize>,
    /// Maximum consecutive B-frames, 0 to 31; the same as --gop N+1 [default: adaptive, up to 15]
    #[arg(long, value_name = "N", conflicts_with = "gop", value_parser = b_frames)]
    pub bframes: Option<usize>,
    /// Maximum keyframe (IDR) interval, in frames
    #[arg(long, value_name = "N", default_value_t = 250)]
    pub keyint: usize,
    /// How the views are stored: mvc; avc for alternate frames of a plain High-profile stream; or two views packed side
    /// by side (sbs) or top and bottom (tab), at full or half size
    #[arg(long, default_value = "mvc", value_parser = one_of(StreamFormat::ALL))]
    pub format: StreamFormat,
    /// The entropy coder
    #[arg(long, default_value = "cabac", value_parser = one_of(Entropy::ALL))]
    pub entropy: Entropy,
    /// Motion estimation method at full resolution, like x264's --me [default: the preset's]
    #[arg(long, value_parser = one_of(Search::ALL))]
    pub search: Option<Search>,
    /// Motion search range around the look-ahead's vector, in pixels, like x264's --merange [default: the preset's]
    #[arg(long, value_name = "N")]
    pub range: Option<usize>,
    /// Coding methods to turn on, in addition to the preset's
    #[arg(long, value_name = "M,M", value_delimiter = ',', value_parser = one_of(Method::ALL))]
    pub enable: Vec<Method>,
    /// Coding methods to turn off; propagation is MB-tree, and weights is weighted prediction
    #[arg(long, value_name = "M,M", value_delimiter = ',', value_parser = one_of(Method::ALL))]
    pub disable: Vec<Method>,
    /// Code all depth as 8 lossy bits at this QP, 0 to 51 [default: exact for more than 8 bits; otherwise that of --qp or
    /// --crf plus 3, or 30 with --bitrate]
    #[arg(long, value_name = "N")]
    pub depth_qp: Option<u8>,
    /// Do not encode the rig's depth maps; they can still guide motion estimation
    #[arg(long, conflicts_with = "depth_qp")]
    pub no_depth: bool,
    /// Inter-view prediction structure of a 2-D camera array [default: hierarchical]
    #[arg(long, value_parser = one_of(GridOrder::ALL))]
    pub grid_order: Option<GridOrder>,
    /// For d-frames: how the threshold for skipping a search falls as the source block's cost rises
    #[arg(long, default_value_t = Tuning::default().d_frame_weighting, value_parser = one_of(Weighting::ALL))]
    pub d_frames_weighting: Weighting,
    /// For d-frames: a factor on the threshold for skipping a search; with 0 every block is searched
    #[arg(long, value_name = "X", default_value_t = Tuning::default().d_frame_threshold)]
    pub d_frames_threshold: f32,
    /// For bayes: how far, 0 to 1, a mode's probability may be below the highest for the mode to be tried
    #[arg(long, value_name = "E", default_value_t = Tuning::default().bayes_tolerance)]
    pub bayes_tolerance: f32,
    /// Where motion estimation and the other kernels run; the stream is the same on all backends
    #[arg(long, default_value = "auto", value_parser = one_of(&[Backend::Auto, Backend::Gpu, Backend::Simd, Backend::Reference]))]
    pub backend: Backend,
    /// Number of threads, or 0 for all cores; the stream is the same with any number [default: 0]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
}

impl EncoderOptions {
    /// Returns the encoder settings for `input`.
    pub fn settings(&self, input: &Reader) -> EncoderSettings {
        let mut settings = EncoderSettings::like(input);
        let tuning = &mut settings.tuning;
        tuning.grid_order = self.grid_order;
        tuning.bayes_tolerance = self.bayes_tolerance;
        tuning.d_frame_weighting = self.d_frames_weighting;
        tuning.d_frame_threshold = self.d_frames_threshold;
        let rates =
            [self.qp.map(RateControl::Qp), self.crf.map(RateControl::Crf), self.bitrate.map(RateControl::Bitrate)];
        let rate = rates.into_iter().flatten().next();
        settings.rate = rate.unwrap_or(settings.rate);
        let limit = |(kilobits_per_second, buffer_kilobits)| RateLimit { kilobits_per_second, buffer_kilobits };
        settings.limit = self.maxrate.zip(self.bufsize).map(limit);
        settings.preset = self.preset.unwrap_or(settings.preset);
        settings.tune = self.tune.unwrap_or(settings.tune);
        settings.gop = self.gop.or(self.bframes.map(|count| count + 1));
        settings.keyint = self.keyint;
        settings.level = self.level;
        settings.bluray = self.bluray;
        settings.subtitle_offset = self.subtitle_offset;
        settings.format = self.format;
        settings.entropy = self.entropy;
        settings.search = self.search;
        settings.range = self.range;
        settings.enable = self.enable.clone();
        settings.disable = self.disable.clone();
        settings.backend = self.backend;
        settings.threads = self.threads.filter(|&count| count != 0);
        let needs_stream = input.has_only_8_bit_depth() || self.enable.contains(&Method::Vsp);
        settings.depth_qp = self.depth_qp.or(settings.usual_depth_qp(rate).filter(|_| !self.no_depth && needs_stream));
        settings
    }

    /// Returns a note that suggests `offload`, if the encode used a GPU and no preset was chosen. The default preset
    /// cannot depend on the machine, because the stream would then depend on it too.
    pub fn advice(&self, has_used_gpu: bool) -> Option<&'static str> {
        let note = "note: --preset offload gives the GPU most of the work; the default, medium, gives it little";
        (has_used_gpu && self.preset.is_none()).then_some(note)
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[test]
    fn offload_is_suggested_where_there_is_a_gpu_and_no_choice_has_been_made() {
        #[derive(Parser)]
        struct Call {
            #[command(flatten)]
            options: EncoderOptions,
        }
        let advice = |words: &str, has_used_gpu: bool| {
            Call::parse_from(format!("encode {words}").split_whitespace()).options.advice(has_used_gpu)
        };
        for words in ["", "--backend gpu --crf 20"] {
            assert!(advice(words, true).is_some_and(|line| line.contains("offload")));
            assert_eq!(advice(words, false), None);
        }
        for words in ["--preset medium", "--preset offload"] {
            assert_eq!(advice(words, true), None, "{words}");
        }
    }
}
