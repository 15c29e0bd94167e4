//! Validates the settings: rejects values that are out of range or contradict each other.

use std::fmt;
use std::ops::RangeInclusive;

use super::error::EncodeError;
use super::settings::{EncoderSettings, Method, RateControl, RateLimit, StreamFormat};
use super::{bluray, packed};
use crate::h264::level::Level;
use crate::h264::syntax::ViewId;
use crate::kernels::SearchRange;
use crate::picture::Size;

/// The longest name of a camera. Every IDR picture repeats the names.
const MAX_NAME_BYTES: usize = 1024;

impl EncoderSettings {
    /// Returns an error for the first invalid setting.
    pub(crate) fn check(&self) -> Result<(), EncodeError> {
        count_within("the width", self.video.size.width, 16_880)?;
        count_within("the height", self.video.size.height, 16_880)?;
        count_within("the number of views", self.views, ViewId::COUNT)?;
        within("threads", self.threads, 1..=512)?;
        within("gop", self.gop, 1..=32).map_err(|error| {
            EncodeError::Settings(format!(
                "{error}; it is the mini-GOP length, and `keyint=` sets the keyframe interval"
            ))
        })?;
        within("keyint", Some(self.keyint), 1..=1_000_000)?;
        within("range", self.range, 1..=SearchRange::SEARCH_LIMIT.y.into())?;
        match self.rate {
            RateControl::Qp(qp) => within("qp", Some(qp), 0..=51)?,
            RateControl::Crf(crf) => within("crf", Some(crf), 0.0..=51.0)?,
            RateControl::Bitrate(rate) => {
                let unit = if self.limit.is_some() { "kbit/s, the value of `maxrate=`" } else { "kbit/s" };
                let range = 1..=self.limit.map_or(1_000_000, |limit| limit.kilobits_per_second);
                within("bitrate", Some(rate), range)
                    .map_err(|error| EncodeError::Settings(format!("{error} {unit}")))?
            }
        }
        if let Some(RateLimit { kilobits_per_second, buffer_kilobits }) = self.limit {
            if matches!(self.rate, RateControl::Qp(_)) {
                return Err(EncodeError::Settings(
                    "`maxrate=` cannot be used with `qp=`; use `crf=` or `bitrate=`".into(),
                ));
            }
            // Level 6.2 allows no higher rate, and the VBV buffer must hold the bits that arrive during one frame.
            within("maxrate", Some(kilobits_per_second), 1..=1_000_000)?;
            let one_frame = (f64::from(kilobits_per_second) / self.video.frame_rate.per_second()).ceil() as u32;
            within(
                "bufsize",
                Some(buffer_kilobits),
                one_frame..=kilobits_per_second.saturating_mul(3600).min(1_000_000),
            )?;
        }
        within("subtitle_offset", Some(self.subtitle_offset), -127..=127)?;
        within("depth_qp", self.depth_qp, 0..=51)?;
        within("d_frames_threshold", Some(self.tuning.d_frame_threshold), 0.0..=100.0)?;
        within("bayes_tolerance", Some(self.tuning.bayes_tolerance), 0.0..=1.0)?;
        let problem = self.size_conflict().or_else(|| self.conflict()).or_else(|| self.excess_size());
        problem.map_or(Ok(()), |message| Err(EncodeError::Settings(message)))
    }

    /// Returns these settings with the constraints that `level` or `bluray` imply: a VBV limit and, for a disc, the
    /// level, the keyframe interval and square pixels.
    pub(in crate::encoder) fn constrained(&self) -> Result<Self, EncodeError> {
        let mut settings = self.clone();
        if self.bluray {
            settings.level = Some(bluray::LEVEL);
            settings.limit = self.limit.or(Some(bluray::LIMIT));
            settings.keyint = self.keyint.min(bluray::max_keyint(self.video.frame_rate));
            settings.video.sample_aspect = Some((1, 1));
        }
        let Some(level) = settings.level else { return Ok(settings) };
        let [kilobits_per_second, buffer_kilobits] =
            [level.max_bit_rate(), level.max_buffer_bits()].map(|bits| (bits / 1000) as u32);
        let limit = settings.limit.get_or_insert(RateLimit { kilobits_per_second, buffer_kilobits });
        match self.rate {
            RateControl::Bitrate(rate) if rate > limit.kilobits_per_second => {
                let what = if self.bluray { "3D Blu-ray".into() } else { format!("`level={level}`") };
                Err(EncodeError::Settings(format!(
                    "{what} does not allow {rate} kbit/s, only {}",
                    limit.kilobits_per_second
                )))
            }
            _ => Ok(settings),
        }
    }

    /// The input positions of the views that have depth.
    pub(in crate::encoder) fn views_with_depth(&self) -> Vec<usize> {
        let has_depth = |&view: &usize| {
            self.calibrations[view].as_ref().is_some_and(|calibration| calibration.depth_range.is_some())
        };
        (0..self.calibrations.len()).filter(has_depth).collect()
    }

    fn size_conflict(&self) -> Option<String> {
        let (sizes, views, video_size) = (&self.view_sizes, self.views, self.video.size);
        let largest = sizes.iter().copied().reduce(Size::covering)?;
        if sizes.len() != views {
            return Some(format!("there are {} sizes for {views} views", sizes.len()));
        }
        if largest != video_size {
            return Some(format!("the largest view width and height give {largest}, but the video is {video_size}"));
        }
        sizes.iter().position(|size| size.area() == 0).map(|view| format!("view {view} is {}", sizes[view]))
    }

    fn excess_size(&self) -> Option<String> {
        let size = packed::as_coded(self).video.size;
        (!Level::HIGHEST.holds(size.in_macroblocks()))
            .then(|| format!("{size} is larger than any level of H.264 allows: 139,264 macroblocks, as in 8192x4352"))
    }

    fn conflict(&self) -> Option<String> {
        let (views, described) = (self.views, self.calibrations.len());
        if let Some((columns, rows)) = self.grid.filter(|&(columns, rows)| columns.checked_mul(rows) != Some(views)) {
            return Some(format!("a grid of {columns}x{rows} does not hold {views} views"));
        }
        if let Some(incompatibility) = bluray::incompatibility(self).filter(|_| self.bluray) {
            return Some(incompatibility);
        }
        if let Some(incompatibility) = packed::incompatibility(self) {
            return Some(incompatibility);
        }
        if described != 0 && described != views {
            return Some(format!("there are {described} calibrations for {views} views"));
        }
        if ![0, views].contains(&self.names.len()) {
            return Some(format!("there are {} names for {views} views", self.names.len()));
        }
        if self.names.iter().flatten().any(|name| name.len() > MAX_NAME_BYTES || name.contains('\0')) {
            return Some(format!("a camera's name must have at most {MAX_NAME_BYTES} bytes, and no NUL"));
        }
        let has_depth = !self.views_with_depth().is_empty();
        if self.depth_qp.is_some() && !has_depth {
            return Some("`depth_qp=` is set, but no view has depth and a camera".into());
        }
        let uncalibrated = (0..views).find(|&view| self.calibrations.get(view).is_none_or(Option::is_none));
        self.enable.iter().find_map(|&method| {
            let needs_geometry = matches!(method, Method::Geometric | Method::Ivms | Method::Vsp);
            let problem = match (method, uncalibrated) {
                _ if self.disable.contains(&method) => format!("contradicts `disable={method}`"),
                _ if needs_geometry && !has_depth => "needs depth, and no view has any".into(),
                (_, Some(view)) if needs_geometry => format!("needs cameras, and view {view} has none"),
                (Method::Vsp, _) if self.depth_qp.is_none() => "needs the depth to be coded; set `depth_qp=`".into(),
                (Method::Vsp, _) if self.format != StreamFormat::Mvc || views == 1 => {
                    "needs two or more views and `format=mvc`".into()
                }
                (Method::Bayes | Method::NineNeighbours, _) if !self.enable.contains(&Method::Vsp) => {
                    "needs `enable=vsp` too".into()
                }
                _ => return None,
            };
            Some(format!("`enable={method}` {problem}"))
        })
    }
}

/// Checks that `count`, which comes from the input and not from an option, is 1 to `max`.
fn count_within(what: &str, count: usize, max: usize) -> Result<(), EncodeError> {
    match (1..=max).contains(&count) {
        true => Ok(()),
        false => Err(EncodeError::Settings(format!("{what} is {count}, but must be 1 to {max}"))),
    }
}

/// Checks that the option `name`, if it has a `value`, lies in `range`.
fn within<T: PartialOrd + fmt::Display>(
    name: &str,
    value: Option<T>,
    range: RangeInclusive<T>,
) -> Result<(), EncodeError> {
    match value.filter(|value| !range.contains(value)) {
        Some(value) => {
            let (min, max) = range.into_inner();
            Err(EncodeError::Settings(format!("`{name}={value}` is out of range: it must be {min} to {max}")))
        }
        None => Ok(()),
    }
}
