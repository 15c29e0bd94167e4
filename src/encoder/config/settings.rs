//! The public settings of the encoder.

use crate::geometry::Calibration;
use crate::h264::level::Level;
use crate::kernels::Backend;
use crate::picture::{Size, VideoFormat};
use crate::words::named;

named! {
    /// The trade-off between encoding speed and compression.
    Preset {
        /// Comparable in time to x264's `veryfast`.
        Fast = "fast",
        /// Comparable in time to x264's `medium`.
        Medium = "medium",
        /// Slower than `medium`, for the smallest files.
        Slow = "slow",
        /// Every partition and reference with no early exit: the baseline that fast methods are measured against.
        Exhaustive = "exhaustive",
        /// For machines with a GPU, which then does most of the work. Without one it is about as slow as `slow`.
        Offload = "offload",
    }
}

named! {
    /// The measure of quality that the encoder optimises.
    Tune {
        /// Visual quality: adaptive quantisation protects flat and dark areas, psy-RD keeps texture, and quality is
        /// steady.
        Visual = "visual",
        /// Film grain and noise are kept, at a cost in bits: psy-RD is stronger, deblocking is weaker, and the temporal
        /// filter is off.
        Grain = "grain",
        /// The highest PSNR, that is, the least squared error.
        Psnr = "psnr",
        /// The highest structural similarity (SSIM).
        Ssim = "ssim",
    }
}

named! {
    /// The pattern of the full-resolution motion search. Each is centred on the vector from the look-ahead's pyramid
    /// search.
    Search {
        /// Tries the neighbours' vectors, then a short local descent.
        Pyramid = "pyramid",
        /// Test zone search, as in the MVC reference encoder.
        TestZone = "tz",
        /// Diamond search.
        Diamond = "diamond",
        /// Exhaustive search of every position in range.
        Full = "full",
    }
}

named! {
    /// How the views are stored in the H.264 stream.
    StreamFormat {
        /// H.264 Annex H: Stereo High for two views, Multiview High for more. Plain players show the first view.
        Mvc = "mvc",
        /// The views as alternate frames of a High-profile stream, which every H.264 decoder decodes whole.
        Avc = "avc",
        /// Two views side by side in one High-profile picture of twice the width, for players without MVC.
        Sbs = "sbs",
        /// Side by side with each view at half its width, as 3D televisions expect.
        HalfSbs = "half-sbs",
        /// Two views, the left above the right, in one High-profile picture of twice the height.
        Tab = "tab",
        /// Top and bottom with each view at half its height.
        HalfTab = "half-tab",
    }
}

named! {
    /// The entropy coder.
    Entropy {
        /// Arithmetic coding.
        Cabac = "cabac",
        /// Variable-length codes: larger, and quicker to decode.
        Cavlc = "cavlc",
    }
}

named! {
    /// A coding tool or fast method that can be enabled or disabled, overriding the preset.
    Method {
        /// Prediction from other views. Without it the views are coded separately.
        InterView = "inter-view",
        /// MB-tree: spends more bits on blocks that others are predicted from. It has no effect at a fixed QP.
        Propagation = "propagation",
        /// Explicit weighted prediction for pictures that differ in brightness.
        Weights = "weights",
        /// Scenecut detection: inserts an IDR picture at each cut.
        SceneCut = "scene-cut",
        /// Puts anchors and B-pyramids where the input had them when it was compressed before.
        Cadence = "cadence",
        /// Tries the frame types, references, partitions and vectors of an H.264 or MVC input.
        Hints = "hints",
        /// Centres the disparity search where depth and cameras project the block, with a range of 10 pixels.
        Geometric = "geometric",
        /// Partitions a macroblock for inter-view prediction only where its depth changes.
        Ivms = "ivms",
        /// Predicts from views synthesised from decoded texture and depth. **Leaves the standard**: other decoders
        /// show the first view only.
        Vsp = "vsp",
        /// With `vsp`: skips the modes that the cost of the synthesised block makes unlikely.
        Bayes = "bayes",
        /// With `vsp`: skips a macroblock where the previous view skipped all nine around it. The baseline for `bayes`.
        NineNeighbours = "nine-neighbours",
        /// Limits the disparity search to how much the disparity has changed since a nearby frame.
        Pdv = "pdv",
        /// Limits the search to how far a vector differs from what the neighbouring view's motion and the disparities
        /// imply.
        Smcc = "smcc",
        /// Enables `pdv`, `smcc` and `homogeneity`, and prunes modes and references by the neighbouring view's
        /// decisions.
        Clcmvc = "clcmvc",
        /// In an array, takes disparities from an earlier view and searches only where they fit badly.
        DFrames = "d-frames",
        /// Takes disparities from a dense, smooth estimate.
        Dense = "dense",
        /// Blends each heavily referenced picture with its neighbours in time. It needs `propagation`.
        TemporalFilter = "temporal-filter",
        /// Gives two views the same quality, although the second is predicted from the first. On unless tuned for PSNR.
        EvenEyes = "even-eyes",
        /// Predicts only from views that overlap and save bits, and detects the order of cameras that are given out of
        /// order.
        Selective = "selective",
        /// Searches widely only where a macroblock moves differently from its neighbours.
        Homogeneity = "homogeneity",
    }
}

named! {
    /// The inter-view prediction structure of a 2-D camera array.
    GridOrder {
        /// Codes rows and columns by repeated bisection, and predicts most views from both sides.
        Hierarchical = "hierarchical",
        /// Codes from the centre along the middle row and then up and down, and predicts each view from one neighbour.
        CentreOut = "centre-out",
    }
}

named! {
    /// How the threshold of `d-frames` falls as the source block's cost rises.
    Weighting {
        /// The threshold falls linearly.
        Linear = "linear",
        /// The threshold falls quadratically, so slowly at first.
        Quadratic = "quadratic",
    }
}

/// The parameters of individual [`Method`]s.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// The inter-view prediction structure of a camera array. Default: `None`, which is hierarchical.
    pub grid_order: Option<GridOrder>,
    /// How the threshold of `d-frames` falls as the source block's cost rises. Default: linear.
    pub d_frame_weighting: Weighting,
    /// A factor, 0 to 100, on the threshold of `d-frames`; with 0 every block is searched, and 1 is the paper's.
    /// Default: 2.
    pub d_frame_threshold: f32,
    /// How far, from 0 to 1, a mode's probability may lie below the highest for `bayes` to try the mode. Default: 0.8.
    pub bayes_tolerance: f32,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { grid_order: None, d_frame_weighting: Weighting::Linear, d_frame_threshold: 2.0, bayes_tolerance: 0.8 }
    }
}

/// The rate control mode.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum RateControl {
    /// Constant QP, 0 to 51, for P-frames. Other frames get an offset by their level in the hierarchy.
    Qp(u8),
    /// Constant quality, 0 to 51, on the scale of x264's CRF.
    Crf(f32),
    /// An average bit rate over the clip, in kilobits a second for all views together.
    Bitrate(u32),
}

/// A VBV constraint on all views together: a decoder's buffer of this size, filled at this rate, never underflows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RateLimit {
    /// The rate at which the buffer fills, in kilobits a second. This is x264's `vbv-maxrate`.
    pub kilobits_per_second: u32,
    /// The size of the buffer, in kilobits. This is x264's `vbv-bufsize`.
    pub buffer_kilobits: u32,
}

/// The settings of an [`Encoder`](crate::Encoder). Start from [`new`](Self::new) and change fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EncoderSettings {
    /// The size, frame rate and colour description that all views share.
    pub video: VideoFormat,
    /// The number of views, 1 to 1024.
    pub views: usize,
    /// The size of each view, if they differ; `video` then has the largest width and the largest height. Smaller views
    /// are padded, and [`Decoder`](crate::Decoder) crops them again. Default: empty, all views have the size of
    /// `video`.
    pub view_sizes: Vec<Size>,
    /// The columns and rows of a 2-D array whose views come row by row. Default: `None`, cameras in a line.
    pub grid: Option<(usize, usize)>,
    /// The calibration of each view, which is stored in the stream. A view has depth if its entry has a depth range.
    /// Default: empty, no calibrations.
    pub calibrations: Vec<Option<Calibration>>,
    /// The name of each view's camera, which is stored in the stream. Default: empty, no names.
    pub names: Vec<Option<String>>,
    /// The QP, 0 to 51, at which depth is coded as a second stream. Default: `None`, depth only guides the search.
    pub depth_qp: Option<u8>,
    /// The rate control mode. Default: CRF 23.
    pub rate: RateControl,
    /// The VBV constraint, which cannot be combined with a fixed QP. Default: none.
    pub limit: Option<RateLimit>,
    /// The H.264 level to conform to: mini-GOPs, slices and bit rate are made to fit it, even at a fixed QP. Default:
    /// `None`, the lowest level that fits the size, the frame rate and the likely bit rate.
    pub level: Option<Level>,
    /// Whether to follow the published constraints of 3D Blu-ray discs. This sets the level and a VBV limit, and
    /// shortens mini-GOPs and the keyframe interval. Default: no.
    pub bluray: bool,
    /// With `bluray`, how far a player shifts subtitles in each eye: up to 127 pixels, positive for in front of the
    /// screen. Default: 0.
    pub subtitle_offset: i8,
    /// Whether the second view will go into a file of its own, for tsMuxer. Its subset SPS then repeats the frame rate,
    /// which the standard reserves and tells decoders to ignore. Default: no.
    pub separate_dependent: bool,
    /// The speed preset. Default: medium.
    pub preset: Preset,
    /// The measure of quality to optimise. Depth is always tuned for PSNR. Default: visual.
    pub tune: Tune,
    /// The backend that runs the kernels. The stream does not depend on it. Default: automatic.
    pub backend: Backend,
    /// The approximate length of the clip, in frames. For a long clip, [`Backend::Auto`] starts the GPU at once instead
    /// of after a second of work. The stream does not depend on it. Default: `None`, unknown.
    pub expected_frames: Option<u64>,
    /// The number of worker threads. The stream does not depend on it. Default: `None`, one for each core.
    pub threads: Option<usize>,
    /// The length of a hierarchical-B mini-GOP, 1 (no B-frames) to 32 frames. Default: `None`, chosen from the content.
    pub gop: Option<usize>,
    /// The maximum keyframe interval: the most frames from one IDR picture to the next. Default: 250.
    pub keyint: usize,
    /// How the views are stored in the stream. A [packed](StreamFormat::is_packed) format takes exactly two views and
    /// stores neither depth nor cameras; its packets report on one picture. Default: MVC.
    pub format: StreamFormat,
    /// The entropy coder. Default: CABAC.
    pub entropy: Entropy,
    /// The motion search pattern. Default: `None`, the preset's.
    pub search: Option<Search>,
    /// The motion search range, 1 to 128 pixels from the search centre. Default: `None`, the preset's.
    pub range: Option<usize>,
    /// The methods to enable in addition to the preset's.
    pub enable: Vec<Method>,
    /// The preset's methods to disable.
    pub disable: Vec<Method>,
    /// The parameters of individual methods.
    pub tuning: Tuning,
    /// Whether packets report how each macroblock was coded. Default: no.
    pub block_maps: bool,
    /// Whether packets carry the pictures as a decoder will see them. Default: no.
    pub reconstruct: bool,
    /// The input positions in the physical order of their cameras, once that is found to differ from the input order.
    pub(crate) camera_order: Option<Vec<usize>>,
    /// The standard deviation of the first frame's noise, once that is found to be heavy.
    pub(crate) noise: Option<f32>,
}

impl EncoderSettings {
    /// The defaults for `views` views of `video`.
    pub fn new(video: VideoFormat, views: usize) -> Self {
        Self {
            video,
            views,
            view_sizes: Vec::new(),
            camera_order: None,
            noise: None,
            grid: None,
            calibrations: Vec::new(),
            names: Vec::new(),
            depth_qp: None,
            rate: RateControl::Crf(23.0),
            limit: None,
            level: None,
            bluray: false,
            subtitle_offset: 0,
            separate_dependent: false,
            preset: Preset::Medium,
            tune: Tune::Visual,
            backend: Backend::Auto,
            expected_frames: None,
            threads: None,
            gop: None,
            keyint: 250,
            format: StreamFormat::Mvc,
            entropy: Entropy::Cabac,
            search: None,
            range: None,
            enable: Vec::new(),
            disable: Vec::new(),
            tuning: Tuning::default(),
            block_maps: false,
            reconstruct: false,
        }
    }

    /// The unpadded size of the view at `position` among the inputs.
    pub(in crate::encoder) fn size_of(&self, position: usize) -> Size {
        self.view_sizes.get(position).copied().unwrap_or(self.video.size)
    }

    /// Whether the views are interleaved as the frames of one single-view H.264 sequence.
    pub(in crate::encoder) fn has_alternate_frames(&self) -> bool {
        self.format == StreamFormat::Avc && self.views > 1
    }

    /// Whether the stream is of a kind that hardware players support: a single view, or Stereo High.
    pub(in crate::encoder) fn is_for_players(&self) -> bool {
        self.views <= 2 && !self.has_alternate_frames()
    }

    /// Whether MB-tree is in effect.
    pub(in crate::encoder) fn uses_mbtree(&self) -> bool {
        !matches!(self.rate, RateControl::Qp(_)) && !self.disable.contains(&Method::Propagation)
    }

    /// A rough estimate of the QP of most slices.
    pub(in crate::encoder) fn typical_qp(&self) -> u8 {
        match self.rate {
            RateControl::Qp(qp) => (qp + 3).min(51),
            RateControl::Crf(crf) => (crf as u8 + 4).min(51),
            RateControl::Bitrate(_) => 30,
        }
    }
}
