//! The most bits that a level allows one picture, whatever the buffer holds (MinCR in A.3.3 and H.10.2.1).

use super::buffer::share_out;
use super::model::Load;
use crate::encoder::Setup;
use crate::encoder::bluray;
use crate::h264::level::{Level, RAW_MACROBLOCK_BYTES};

/// The cap of each picture of an instant with these `loads` and `expected` sizes; infinite if no level covers the
/// stream.
pub fn caps(setup: &Setup, loads: &[Load], expected: &[f64]) -> Vec<f64> {
    if !setup.levels.is_met {
        return vec![f64::INFINITY; loads.len()];
    }
    let alternate = setup.structure.alternate_frames;
    let frame_rate = setup.video.frame_rate.per_second() * if alternate { loads.len() as f64 } else { 1.0 };
    let room = |level: Level, idr: bool| {
        let min_cr = if setup.bluray.is_some() { bluray::MIN_CR } else { level.min_cr() };
        // Decoding may start at any IDR picture, and the first picture has a limit of its own.
        let first = if idr { level.raw_bytes_at_start(setup.macroblocks) } else { f64::INFINITY };
        8.0 * first.min(level.raw_bytes_a_frame(frame_rate)) / min_cr
    };
    let idr = loads[0].idr;
    if alternate {
        return (0..loads.len()).map(|view| room(setup.levels.base, idr && view == 0)).collect();
    }
    // All views together may take twice what one may.
    let (base, each) = (room(setup.levels.base, idr), room(setup.levels.whole, idr));
    // A subset SPS that states no restriction promises pictures of at most half their raw size (E.2.1).
    let is_restricted = setup.sets.of_view(1).0.vui.as_ref().is_some_and(|vui| vui.restriction.is_some());
    let half_raw = (8 * RAW_MACROBLOCK_BYTES * setup.macroblocks.area() / 2) as f64;
    let dependent = if is_restricted { each } else { each.min(half_raw) };
    let shares = if loads.len() > 2 { share_out(2.0 * each, loads, expected) } else { vec![each; loads.len()] };
    shares.into_iter().enumerate().map(|(view, share)| share.min(if view == 0 { base } else { dependent })).collect()
}
