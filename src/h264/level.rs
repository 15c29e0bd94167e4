//! Levels: the limits of tables, as A.3.3 applies them to High and H.10.2.1 to the MVC profiles.

use std::fmt;

use crate::picture::Size;

/// One row of table A-1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level {
    /// `level_idc`: ten times the level's number, or 9 for level 1b.
    pub idc: u8,
    /// MaxMBPS: macroblocks a second.
    pub max_mbps: u32,
    /// MaxFS: macroblocks a frame.
    pub max_fs: usize,
    /// MaxDpbMbs.
    pub max_dpb_mbs: usize,
    /// MaxBR, in units of [`CPB_BR_VCL_FACTOR`] bits a second.
    pub max_br: u32,
    /// MaxCPB, in units of [`CPB_BR_VCL_FACTOR`] bits.
    pub max_cpb: u32,
    /// MaxVmvR: vertical vectors lie from minus this many samples to a quarter sample below plus this many.
    pub max_vmv_r: i32,
}

/// cpbBrVclFactor of the High and MVC profiles.
pub const CPB_BR_VCL_FACTOR: u64 = 1250;
const MVC_SCALE_FACTOR: usize = 2;

const fn row(idc: u8, mbps: u32, fs: usize, dpb_mbs: usize, br: u32, cpb: u32, vmv_r: i32) -> Level {
    Level { idc, max_mbps: mbps, max_fs: fs, max_dpb_mbs: dpb_mbs, max_br: br, max_cpb: cpb, max_vmv_r: vmv_r }
}

const LEVELS: [Level; 20] = [
    row(10, 1_485, 99, 396, 64, 175, 64),
    row(9, 1_485, 99, 396, 128, 350, 64),
    row(11, 3_000, 396, 900, 192, 500, 128),
    row(12, 6_000, 396, 2_376, 384, 1_000, 128),
    row(13, 11_880, 396, 2_376, 768, 2_000, 128),
    row(20, 11_880, 396, 2_376, 2_000, 2_000, 128),
    row(21, 19_800, 792, 4_752, 4_000, 4_000, 256),
    row(22, 20_250, 1_620, 8_100, 4_000, 4_000, 256),
    row(30, 40_500, 1_620, 8_100, 10_000, 10_000, 256),
    row(31, 108_000, 3_600, 18_000, 14_000, 14_000, 512),
    row(32, 216_000, 5_120, 20_480, 20_000, 20_000, 512),
    row(40, 245_760, 8_192, 32_768, 20_000, 25_000, 512),
    row(41, 245_760, 8_192, 32_768, 50_000, 62_500, 512),
    row(42, 522_240, 8_704, 34_816, 50_000, 62_500, 512),
    row(50, 589_824, 22_080, 110_400, 135_000, 135_000, 512),
    row(51, 983_040, 36_864, 184_320, 240_000, 240_000, 512),
    row(52, 2_073_600, 36_864, 184_320, 240_000, 240_000, 512),
    row(60, 4_177_920, 139_264, 696_320, 240_000, 240_000, 8_192),
    row(61, 8_355_840, 139_264, 696_320, 480_000, 480_000, 8_192),
    row(62, 16_711_680, 139_264, 696_320, 800_000, 800_000, 8_192),
];

/// What a stream asks of a decoder.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Demand {
    pub size_in_mbs: Size,
    /// Access units a second.
    pub frame_rate: f64,
    /// 1 for a plain stream or a base view alone. More selects the limits of MVC.
    pub views: usize,
    /// `max_num_ref_frames`, which counts within a view.
    pub reference_frames: usize,
    /// The pictures of all views that the decoded picture buffer must hold.
    pub dpb_frames: usize,
    /// Bits a second, or 0 if unknown.
    pub bit_rate: u64,
    /// The size of the coded picture buffer in bits, or 0 if unknown.
    pub cpb_size: u64,
}

impl Level {
    /// Level 6.2.
    pub const HIGHEST: Self = LEVELS[LEVELS.len() - 1];

    /// The level with this `level_idc`.
    pub fn from_idc(idc: u8) -> Option<Self> {
        LEVELS.into_iter().find(|level| level.idc == idc)
    }

    /// The lowest level that meets `demand`, if any does.
    pub fn lowest(demand: &Demand) -> Option<Self> {
        LEVELS.into_iter().find(|level| level.meets(demand))
    }

    /// Whether a stream with this `demand` may signal this level.
    pub fn meets(&self, demand: &Demand) -> bool {
        let scale = scale_factor(demand.views);
        let mbps = (demand.views * demand.size_in_mbs.area()) as f64 * demand.frame_rate;
        let max_dpb_frames = self.max_dpb_frames(demand.size_in_mbs, demand.views);
        self.holds(demand.size_in_mbs)
            && mbps <= scale as f64 * f64::from(self.max_mbps)
            && demand.frame_rate <= if self.idc >= 60 { 300.0 } else { 172.0 }
            && demand.dpb_frames <= max_dpb_frames
            && demand.reference_frames <= max_dpb_frames / scale
            && demand.bit_rate <= CPB_BR_VCL_FACTOR * u64::from(self.max_br)
            && demand.cpb_size <= CPB_BR_VCL_FACTOR * u64::from(self.max_cpb)
    }

    /// Whether frames may have this size.
    pub fn holds(&self, size_in_mbs: Size) -> bool {
        size_in_mbs.area() <= self.max_fs && size_in_mbs.width.max(size_in_mbs.height) <= (8 * self.max_fs).isqrt()
    }

    /// MaxDpbFrames, which counts the pictures of all `views`.
    pub fn max_dpb_frames(&self, size_in_mbs: Size, views: usize) -> usize {
        let cap = 16 * views.next_power_of_two().ilog2().max(1) as usize;
        (scale_factor(views) * self.max_dpb_mbs / size_in_mbs.area()).min(cap)
    }

    /// The most macroblocks that a slice may have. Plain streams are free of the limit from level 6 on.
    pub fn max_slice_mbs(&self, size_in_mbs: Size, views: usize) -> usize {
        let limited = size_in_mbs.area() > 1620 && (views > 1 || self.idc < 60);
        if limited { self.max_fs / 4 } else { size_in_mbs.area() }
    }

    /// The horizontal counterpart of `max_vmv_r`.
    pub fn max_hmv_r(&self) -> i32 {
        if self.idc >= 60 { 8192 } else { 2048 }
    }

    /// MaxMvsPer2Mb: the most vectors in two consecutive macroblocks.
    pub fn max_mvs_per_2mb(&self) -> Option<usize> {
        match self.idc {
            ..30 => None,
            30 => Some(32),
            _ => Some(16),
        }
    }
}

fn scale_factor(views: usize) -> usize {
    if views > 1 { MVC_SCALE_FACTOR } else { 1 }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.idc / 10, self.idc % 10) {
            (0, _) => write!(f, "1b"),
            (whole, 0) => write!(f, "{whole}"),
            (whole, tenths) => write!(f, "{whole}.{tenths}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_limit_raises_the_level_of_1080p() {
        let size_in_mbs = Size::new(120, 68);
        let plain = Demand {
            size_in_mbs,
            frame_rate: 24.0,
            views: 1,
            reference_frames: 4,
            dpb_frames: 4,
            bit_rate: 0,
            cpb_size: 0,
        };
        let level = |demand: Demand| Level::lowest(&demand).map(|level| level.to_string());
        for (demand, expected) in [
            (plain, "4"),
            (Demand { bit_rate: 40_000_000, ..plain }, "4.1"),
            (Demand { frame_rate: 60.0, ..plain }, "4.2"),
            (Demand { dpb_frames: 5, ..plain }, "5"),
            (Demand { views: 2, dpb_frames: 8, ..plain }, "4"),
            (Demand { views: 2, reference_frames: 5, ..plain }, "5"),
            (Demand { views: 3, ..plain }, "4.2"),
        ] {
            assert_eq!(level(demand).as_deref(), Some(expected), "{demand:?}");
        }
        assert_eq!(level(Demand { views: 2, dpb_frames: 17, ..plain }), None);
        assert_eq!(size_in_mbs.area().div_ceil(Level::from_idc(41).unwrap().max_slice_mbs(size_in_mbs, 2)), 4);
    }
}
