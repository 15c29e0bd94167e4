//! What a caller can ask of the encoder.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::EncodeError;
use crate::h264::syntax::ViewId;
use crate::kernels::{Backend, Reach};
use crate::picture::VideoFormat;

/// Declares a choice that is known by name on the command line.
macro_rules! named {
    ($(#[$meta:meta])* $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $text:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_meta])* $variant,)*
        }

        impl $name {
            /// Every choice.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name on the command line.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)*
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.name())
            }
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                let found = Self::ALL.iter().copied().find(|choice| choice.name() == text);
                found.ok_or_else(|| format!("`{text}` is none of {}", [$($text),*].join(", ")))
            }
        }
    };
}

named! {
    /// How much time to spend on saving bits.
    Preset {
        /// Comparable in time to x264's `veryfast`.
        Fast = "fast",
        /// Comparable in time to x264's `medium`.
        Medium = "medium",
        /// For the smallest files.
        Slow = "slow",
        /// Every partition and reference with no early exit: the baseline that fast methods are measured against.
        Exhaustive = "exhaustive",
    }
}

named! {
    /// How the full-size search moves. Each is centred on the vector that the pyramid found.
    Search {
        /// The neighbours' vectors, then a short walk downhill.
        Pyramid = "pyramid",
        /// Test zone search, as in the MVC reference encoder.
        TestZone = "tz",
        /// Diamond search.
        Diamond = "diamond",
        /// Every position in range.
        Full = "full",
    }
}

named! {
    /// How the views share a stream.
    StreamFormat {
        /// H.264 Annex H: Stereo High for two views, Multiview High for more. Plain players show the first view.
        Mvc = "mvc",
        /// The views as alternate frames of a High-profile stream, which every H.264 decoder decodes whole.
        Avc = "avc",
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
    /// A tool that can be switched on or off against the preset's choice.
    Method {
        /// Prediction from other views. Without it the views are coded separately.
        InterView = "inter-view",
        /// Spends bits on blocks by how much is predicted from them. It has no effect at a fixed QP.
        Propagation = "propagation",
        /// Explicit weights for pictures that differ in brightness.
        Weights = "weights",
        /// Starts with an IDR picture after a scene cut.
        SceneCut = "scene-cut",
    }
}

/// What decides the number of bits.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum RateControl {
    /// A fixed QP, 0 to 51, for P pictures; the others follow by their place in the hierarchy.
    Qp(u8),
    /// Steady quality, 0 to 51, on the scale of x264's CRF.
    Crf(f32),
    /// An average over the clip, in kilobits a second for all views together.
    Bitrate(u32),
}

/// A promise to the decoder: a buffer of this size, filled at this rate, never runs dry. It covers all views.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RateLimit {
    /// The highest rate at which the stream arrives.
    pub kilobits_per_second: u32,
    /// The size of the buffer.
    pub buffer_kilobits: u32,
}

/// How to encode. Start from [`new`](Self::new) and change fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EncoderSettings {
    /// What every view looks like.
    pub video: VideoFormat,
    /// The number of views, 1 to 1024.
    pub views: usize,
    /// Default: CRF 23.
    pub rate: RateControl,
    /// Default: none. It cannot go with a fixed QP.
    pub limit: Option<RateLimit>,
    /// Default: medium.
    pub preset: Preset,
    /// Default: automatic. The stream does not depend on it.
    pub backend: Backend,
    /// Default: `None`, one for each core. The stream does not depend on it.
    pub threads: Option<usize>,
    /// Frames in a hierarchical-B group, 1 (P only) to 32. Default: `None`, chosen from the content.
    pub gop: Option<usize>,
    /// The most frames from one IDR picture to the next. Default: 250.
    pub keyint: usize,
    /// Default: MVC.
    pub format: StreamFormat,
    /// Default: CABAC.
    pub entropy: Entropy,
    /// Default: `None`, the preset's.
    pub search: Option<Search>,
    /// How far the search may stray from its centre, 1 to 128 samples. Default: `None`, the preset's.
    pub range: Option<usize>,
    /// Methods to add to the preset's.
    pub enable: Vec<Method>,
    /// Methods to take from the preset's.
    pub disable: Vec<Method>,
    /// Whether packets carry the pictures as a decoder will see them. Default: no.
    pub reconstruct: bool,
}

impl EncoderSettings {
    /// The defaults for `views` views of `video`.
    pub fn new(video: VideoFormat, views: usize) -> Self {
        Self {
            video,
            views,
            rate: RateControl::Crf(23.0),
            limit: None,
            preset: Preset::Medium,
            backend: Backend::Auto,
            threads: None,
            gop: None,
            keyint: 250,
            format: StreamFormat::Mvc,
            entropy: Entropy::Cabac,
            search: None,
            range: None,
            enable: Vec::new(),
            disable: Vec::new(),
            reconstruct: false,
        }
    }

    pub(super) fn check(&self) -> Result<(), EncodeError> {
        within("the width", Some(self.video.size.width), 1..=16_880)?;
        within("the height", Some(self.video.size.height), 1..=16_880)?;
        within("the number of views", Some(self.views), 1..=ViewId::COUNT)?;
        within("threads", self.threads, 1..=512)?;
        within("gop", self.gop, 1..=32)?;
        within("keyint", Some(self.keyint), 1..=1_000_000)?;
        within("range", self.range, 1..=Reach::SEARCH_LIMIT.y.into())?;
        match self.rate {
            RateControl::Qp(qp) => within("qp", Some(qp), 0..=51)?,
            RateControl::Crf(crf) => within("crf", Some(crf), 0.0..=51.0)?,
            RateControl::Bitrate(rate) => {
                within("bitrate", Some(rate), 1..=self.limit.map_or(1_000_000, |limit| limit.kilobits_per_second))?
            }
        }
        if let Some(RateLimit { kilobits_per_second, buffer_kilobits }) = self.limit {
            if matches!(self.rate, RateControl::Qp(_)) {
                return Err(EncodeError::Settings("a fixed qp cannot keep to a maxrate; use crf or bitrate".into()));
            }
            // Level 6.2 allows no more, and the buffer must hold what arrives between two instants.
            within("maxrate", Some(kilobits_per_second), 1..=1_000_000)?;
            let one_instant = (f64::from(kilobits_per_second) / self.video.frame_rate.per_second()).ceil() as u32;
            within(
                "bufsize",
                Some(buffer_kilobits),
                one_instant..=kilobits_per_second.saturating_mul(3600).min(1_000_000),
            )?;
        }
        match self.enable.iter().find(|method| self.disable.contains(method)) {
            Some(method) => Err(EncodeError::Settings(format!("`{method}` is both enabled and disabled"))),
            None => Ok(()),
        }
    }
}

fn within<T: PartialOrd + fmt::Display>(
    name: &str,
    value: Option<T>,
    range: RangeInclusive<T>,
) -> Result<(), EncodeError> {
    match value.filter(|value| !range.contains(value)) {
        Some(value) => {
            Err(EncodeError::Settings(format!("{name} is {value}, but must be {} to {}", range.start(), range.end())))
        }
        None => Ok(()),
    }
}
