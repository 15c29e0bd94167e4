//! Video format descriptions: picture size, frame rate, chroma siting and colour space.

use std::fmt;
use std::str::FromStr;

use super::LightLevels;

/// A width and a height, in pixels unless stated otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Size {
    /// The number of columns.
    pub width: usize,
    /// The number of rows.
    pub height: usize,
}

impl Size {
    /// A size of `width` by `height` pixels.
    pub const fn new(width: usize, height: usize) -> Self {
        Self { width, height }
    }

    /// The number of pixels: width times height.
    pub const fn area(self) -> usize {
        self.width * self.height
    }

    /// The size of a 4:2:0 chroma plane that goes with this luma size.
    pub const fn chroma(self) -> Self {
        Self::new(self.width.div_ceil(2), self.height.div_ceil(2))
    }

    /// The sizes of Y, Cb and Cr.
    pub(crate) const fn planes(self) -> [Self; 3] {
        [self, self.chroma(), self.chroma()]
    }

    /// The size in 16x16 macroblocks, rounded up.
    pub const fn in_macroblocks(self) -> Self {
        Self::new(self.width.div_ceil(16), self.height.div_ceil(16))
    }

    /// The size in pixels, rounded up to whole macroblocks.
    pub(crate) const fn to_whole_macroblocks(self) -> Self {
        Self::new(self.width.next_multiple_of(16), self.height.next_multiple_of(16))
    }

    /// The smallest size that holds both this and `other`.
    #[must_use]
    pub fn covering(self, other: Self) -> Self {
        Self::new(self.width.max(other.width), self.height.max(other.height))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}x{}", self.width, self.height)
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let side = |text: &str| text.trim().parse::<usize>().ok().filter(|&side| side > 0);
        text.split_once(['x', 'X', '×'])
            .and_then(|(width, height)| Some(Self::new(side(width)?, side(height)?)))
            .ok_or_else(|| format!("`{text}` is not a size like 1024x768"))
    }
}

/// A frame rate in frames per second, as a fraction in lowest terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FrameRate {
    numerator: u32,
    denominator: u32,
}

impl FrameRate {
    /// A rate of `numerator / denominator` frames per second. Returns `None` if either is 0, or if the reduced
    /// numerator needs more than the 31 bits that H.264's timing can hold.
    pub fn new(numerator: u32, denominator: u32) -> Option<Self> {
        if numerator == 0 || denominator == 0 {
            return None;
        }
        let (mut divisor, mut rest) = (numerator, denominator);
        while rest != 0 {
            divisor %= rest;
            std::mem::swap(&mut divisor, &mut rest);
        }
        let rate = Self { numerator: numerator / divisor, denominator: denominator / divisor };
        (rate.numerator < 1 << 31).then_some(rate)
    }

    /// The numerator of the reduced fraction, such as 30000 in 30000/1001.
    pub fn numerator(self) -> u32 {
        self.numerator
    }

    /// The denominator of the reduced fraction, such as 1001 in 30000/1001.
    pub fn denominator(self) -> u32 {
        self.denominator
    }

    /// This rate times `factor` and divided by `divisor`, or `None` if the result cannot be represented.
    pub(crate) fn scaled(self, factor: u32, divisor: u32) -> Option<Self> {
        let (above, below) = (Self::new(self.numerator, divisor)?, Self::new(factor, self.denominator)?);
        Self::new(above.numerator.checked_mul(below.numerator)?, above.denominator.checked_mul(below.denominator)?)
    }

    /// The rate in frames per second.
    pub fn per_second(self) -> f64 {
        f64::from(self.numerator) / f64::from(self.denominator)
    }
}

impl Default for FrameRate {
    /// 25 frames per second.
    fn default() -> Self {
        Self { numerator: 25, denominator: 1 }
    }
}

impl fmt::Display for FrameRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.numerator, self.denominator)
    }
}

impl FromStr for FrameRate {
    type Err = String;

    /// Reads `30000/1001`, `30000:1001`, `25` or `12.5`.
    fn from_str(text: &str) -> Result<Self, String> {
        let parse = |text: &str| match (text.split_once(['/', ':']), text.split_once('.')) {
            (Some((frames, seconds)), _) => Self::new(frames.trim().parse().ok()?, seconds.trim().parse().ok()?),
            (None, Some((whole, fraction))) => {
                Self::new(format!("{whole}{fraction}").parse().ok()?, 10u32.checked_pow(fraction.len() as u32)?)
            }
            (None, None) => Self::new(text.parse().ok()?, 1),
        };
        parse(text.trim()).ok_or_else(|| format!("`{text}` is not a frame rate like 25 or 30000/1001"))
    }
}

/// Where chroma samples lie among the luma samples (figure E-1 of H.264).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChromaSiting {
    /// Chroma lies in line with even luma columns and between rows, as in MPEG-2.
    Left,
    /// Chroma lies between luma columns and between rows, as in JPEG.
    #[default]
    Centre,
    /// Chroma lies on the top left luma sample.
    TopLeft,
}

/// Colour primaries, transfer curve and matrix, by the code points of ITU-T H.273. 2 means unspecified.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ColourDescription {
    /// `colour_primaries`: 1 is BT.709.
    pub primaries: u8,
    /// `transfer_characteristics`: 1 is BT.709, 13 is sRGB.
    pub transfer: u8,
    /// `matrix_coefficients`: 1 is BT.709, 6 is BT.601.
    pub matrix: u8,
}

impl ColourDescription {
    /// BT.601, for standard-definition video.
    pub const BT601: Self = Self { primaries: 6, transfer: 6, matrix: 6 };
    /// BT.709, for high-definition video.
    pub const BT709: Self = Self { primaries: 1, transfer: 1, matrix: 1 };
    /// BT.2020, for ultra-high-definition video without HDR.
    pub const BT2020: Self = Self { primaries: 9, transfer: 14, matrix: 9 };
    /// The colour space assumed for RGB images: BT.709's primaries and matrix, with the sRGB transfer curve.
    pub const SRGB: Self = Self { primaries: 1, transfer: 13, matrix: 1 };
    /// The code point for an unspecified property.
    pub(crate) const UNSPECIFIED: u8 = 2;
    /// A description in which all three properties are unspecified.
    pub(crate) const UNSTATED: Self =
        Self { primaries: Self::UNSPECIFIED, transfer: Self::UNSPECIFIED, matrix: Self::UNSPECIFIED };

    /// This description, or `None` if all its properties are unspecified.
    pub(crate) fn stated(self) -> Option<Self> {
        (self != Self::UNSTATED).then_some(self)
    }
}

/// The format that all views of a video share. The pixel format is always 8-bit 4:2:0 and progressive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VideoFormat {
    /// The size of the luma plane.
    pub size: Size,
    /// The frame rate of each view.
    pub frame_rate: FrameRate,
    /// The sample (pixel) aspect ratio as width and height, if known.
    pub sample_aspect: Option<(u16, u16)>,
    /// Whether luma spans 0 to 255 rather than 16 to 235.
    pub full_range: bool,
    /// Where the chroma samples lie.
    pub chroma_siting: ChromaSiting,
    /// The colour space, if known.
    pub colour: Option<ColourDescription>,
    /// The metadata of HDR video.
    pub light: LightLevels,
}

impl VideoFormat {
    /// Limited-range video of unknown aspect and colour space.
    pub fn new(size: Size, frame_rate: FrameRate) -> Self {
        let (chroma_siting, light) = Default::default();
        Self { size, frame_rate, sample_aspect: None, full_range: false, chroma_siting, colour: None, light }
    }

    /// The colour matrix that is stated, or else the one that players assume: BT.709's for HD, and BT.601's below.
    pub(crate) fn matrix(&self) -> u8 {
        let is_hd = self.size.width >= 1280 || self.size.height > 576;
        let stated = self.colour.map(|colour| colour.matrix).filter(|&code| code != ColourDescription::UNSPECIFIED);
        stated.unwrap_or(if is_hd { ColourDescription::BT709.matrix } else { ColourDescription::BT601.matrix })
    }

    /// The format of these pictures at another `size`. If players would assume another colour matrix at that size, the
    /// one that they assume now is stated.
    pub(crate) fn resized(self, size: Size) -> Self {
        let mut resized = Self { size, ..self };
        if resized.matrix() != self.matrix() {
            resized.colour.get_or_insert(ColourDescription::UNSTATED).matrix = self.matrix();
        }
        resized
    }

    /// The width of a pixel divided by its height, which is 1 if it is not known.
    pub(crate) fn pixel_aspect(&self) -> f64 {
        self.sample_aspect.map_or(1.0, |(width, height)| f64::from(width) / f64::from(height))
    }

    /// The name of the transfer curve, if it is one for HDR (table E-4).
    pub(crate) fn hdr_curve(&self) -> Option<&'static str> {
        match self.colour?.transfer {
            16 => Some("PQ"),
            18 => Some("HLG"),
            _ => None,
        }
    }
}

/// A sample aspect ratio in the 16 bits that the VUI has for each side; `None` if a side is 0.
pub fn sample_aspect(width: u64, height: u64) -> Option<(u16, u16)> {
    let excess = (width | height).checked_ilog2()?.saturating_sub(30);
    let reduced = FrameRate::new((width >> excess) as u32, (height >> excess) as u32)?;
    let scale = reduced.numerator().max(reduced.denominator()).div_ceil(u16::MAX.into());
    let [width, height] = [reduced.numerator(), reduced.denominator()].map(|side| (side / scale).max(1) as u16);
    Some((width, height))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frame_rates_are_reduced_however_they_are_written() {
        for text in ["25/2", "50:4", "12.5", " 12.50 "] {
            assert_eq!(text.parse(), Ok(FrameRate { numerator: 25, denominator: 2 }), "{text}");
        }
        for text in ["0", "25/0", "fast", "-25", "4294967295", "1.00000000000"] {
            assert!(text.parse::<FrameRate>().is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_need_two_positive_sides() {
        assert_eq!("1024x768".parse(), Ok(Size::new(1024, 768)));
        assert!("1024x0".parse::<Size>().is_err());
        assert!("1024".parse::<Size>().is_err());
    }
}
