//! Planar pixel formats of any subsampling and bit depth, and their conversion to 8-bit 4:2:0.

use std::fmt;
use std::str::FromStr;

use super::{ChromaSiting, Picture, Size};

/// The planes of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Planes {
    Grey,
    Yuv411,
    Yuv420,
    Yuv422,
    Yuv444,
    Yuva444,
}

/// Each set of planes with its name in Y4M and in ffmpeg.
const NAMES: [(Planes, &str, &str); 6] = [
    (Planes::Yuva444, "444alpha", "yuva444p"),
    (Planes::Grey, "mono", "gray"),
    (Planes::Yuv411, "411", "yuv411p"),
    (Planes::Yuv420, "420", "yuv420p"),
    (Planes::Yuv422, "422", "yuv422p"),
    (Planes::Yuv444, "444", "yuv444p"),
];

/// How planar samples are stored. It reads and prints as ffmpeg's name for it, such as `yuv420p10le`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SampleFormat {
    planes: Planes,
    /// Beyond 8, a sample takes two bytes, the low one first.
    pub(crate) bits: u32,
}

impl SampleFormat {
    /// `yuv420p`, which needs no conversion.
    pub(crate) const NATIVE: Self = Self { planes: Planes::Yuv420, bits: 8 };

    /// Reads the value of a Y4M `C` tag that names no siting.
    pub(crate) fn from_y4m(tag: &str) -> Option<Self> {
        NAMES.iter().find_map(|&(planes, name, _)| Self::with_bits(planes, tag.strip_prefix(name)?.trim_matches('p')))
    }

    fn with_bits(planes: Planes, bits: &str) -> Option<Self> {
        let bits = if bits.is_empty() { 8 } else { bits.parse().ok()? };
        (8..=16).contains(&bits).then_some(Self { planes, bits })
    }

    /// Luma samples to a chroma sample, across and down.
    fn subsampling(self) -> (usize, usize) {
        match self.planes {
            Planes::Yuv411 => (4, 1),
            Planes::Grey | Planes::Yuv420 => (2, 2),
            Planes::Yuv422 => (2, 1),
            Planes::Yuv444 | Planes::Yuva444 => (1, 1),
        }
    }

    fn chroma_size(self, size: Size) -> Size {
        let (across, down) = self.subsampling();
        Size::new(size.width.div_ceil(across), size.height.div_ceil(down))
    }

    pub(crate) fn sample_bytes(self) -> usize {
        self.bits.div_ceil(8) as usize
    }

    pub(crate) fn frame_bytes(self, size: Size) -> usize {
        let others = match self.planes {
            Planes::Grey => 0,
            Planes::Yuva444 => 3,
            _ => 2,
        };
        (size.area() + others * self.chroma_size(size).area()) * self.sample_bytes()
    }

    /// Where chroma lies after the conversion: 4:2:2 has it on even columns, and keeps it there.
    pub(crate) fn siting(self) -> ChromaSiting {
        if self.planes == Planes::Yuv422 { ChromaSiting::Left } else { ChromaSiting::Centre }
    }

    /// What the conversion to 8-bit 4:2:0 loses, in words.
    pub(crate) fn conversion(self) -> Option<String> {
        let is_kept = self.bits == 8 && matches!(self.planes, Planes::Grey | Planes::Yuv420);
        (!is_kept).then(|| format!("is {self}, and is converted to 8-bit 4:2:0"))
    }

    /// Reads the samples in `bytes` as numbers.
    pub(crate) fn widen(self, bytes: &[u8]) -> Vec<u16> {
        match self.sample_bytes() {
            1 => bytes.iter().map(|&byte| u16::from(byte)).collect(),
            _ => bytes.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair)).collect(),
        }
    }

    /// Converts a frame's `values` to 8-bit 4:2:0. A chroma sample becomes the mean over the 2x2 pixels that it covers.
    pub(crate) fn convert(self, values: &[u16], full_range: bool, picture: &mut Picture) {
        let (size, (across, down)) = (picture.size(), self.subsampling());
        let [luma, cb, cr] = picture.samples_mut();
        // Limited range and chroma scale by a power of two; full-range luma takes white to white (H.273, 8.3).
        let scale = if full_range { (255 << 22) / ((1 << self.bits) - 1) } else { 1u64 << (30 - self.bits) };
        for (sample, &value) in luma.iter_mut().zip(values) {
            *sample = ((u64::from(value) * scale + (1 << 21)) >> 22).min(255) as u8;
        }
        if self.planes == Planes::Grey {
            return [cb, cr].into_iter().for_each(|plane| plane.fill(128));
        }
        let (stored, shift) = (self.chroma_size(size), self.bits - 6);
        let pair = |index: usize, step: usize, end: usize| [0, 1].map(|odd| ((2 * index + odd) / step).min(end - 1));
        let columns: Vec<_> = (0..size.chroma().width).map(|x| pair(x, across, stored.width)).collect();
        for (plane, source) in [cb, cr].into_iter().zip(values[size.area()..].chunks(stored.area())) {
            for (y, row) in plane.chunks_mut(columns.len()).enumerate() {
                let [above, below] = pair(y, down, stored.height).map(|y| &source[y * stored.width..]);
                for (sample, &[left, right]) in row.iter_mut().zip(&columns) {
                    let sum: u32 = [above[left], above[right], below[left], below[right]].map(u32::from).iter().sum();
                    *sample = ((sum + (1 << (shift - 1))) >> shift).min(255) as u8;
                }
            }
        }
    }
}

impl fmt::Display for SampleFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = NAMES.iter().find(|entry| entry.0 == self.planes).map_or("", |entry| entry.2);
        if self.bits == 8 { f.write_str(name) } else { write!(f, "{name}{}le", self.bits) }
    }
}

impl FromStr for SampleFormat {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.trim().to_ascii_lowercase();
        let name = lower.strip_suffix("le").unwrap_or(&lower);
        let found = NAMES.iter().find_map(|&(planes, _, own)| Self::with_bits(planes, name.strip_prefix(own)?));
        found.ok_or_else(|| format!("`{text}` is not a planar format like yuv420p, yuv422p10le, yuv444p or gray16le"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn converted(format: &str, full_range: bool, values: &[u16]) -> Vec<u8> {
        let (samples, mut picture) = (format.parse::<SampleFormat>().unwrap(), Picture::new(Size::new(3, 2)));
        assert_eq!(samples.to_string(), format);
        assert_eq!(samples.frame_bytes(picture.size()), values.len() * samples.sample_bytes());
        samples.convert(values, full_range, &mut picture);
        picture.samples_mut().concat()
    }

    #[test]
    fn chroma_is_averaged_and_depth_is_rounded() {
        let full = [[1, 2, 3, 4, 5, 6], [10, 20, 7, 30, 41, 9], [0; 6]].concat();
        assert_eq!(converted("yuv444p", false, &full), [1, 2, 3, 4, 5, 6, 25, 8, 0, 0]);
        let deep = [64, 940, 1023, 5, 6, 65535, 512, 0, 520, 8, 1023, 1023, 1023, 1023];
        assert_eq!(converted("yuv422p10le", false, &deep), [16, 235, 255, 1, 2, 255, 129, 1, 255, 255]);
        let grey = [0, 257, 200 * 257, 254 * 257, 65535, 128];
        assert_eq!(converted("gray16le", true, &grey), [0, 1, 200, 254, 255, 0, 128, 128, 128, 128]);
    }
}
