//! The constraints of 3D Blu-ray on its video. The format book is not public: these are the constraints that muxers,
//! encoders and authoring notes have published.

mod format;
mod offsets;
mod structure;

use super::operation::{Allowance, Bucket, Level, Point, RAW_MB_BYTES};
use super::pictures::Decoded;
use super::report::{Log, Scope, require};
use super::stream::{AccessUnit, Active};
use format::{BUFFERS, LEVEL_IDC};
use structure::Structure;

/// MinCR, where level 4.1 has 2.
const MIN_CR: f64 = 4.0;

#[derive(Default)]
pub struct Disc {
    /// The parameter sets of the lowest and of the highest view, and the base view's share of the stream.
    active: Option<([Active; 2], Point)>,
    /// For the base view, and for both views.
    buckets: [Bucket; 2],
    structure: Structure,
}

impl Disc {
    /// `decoded` has an entry for each picture of `unit`.
    pub fn add(&mut self, unit: &AccessUnit, decoded: &[Decoded], log: &mut Log) {
        log.scope = Scope::default();
        let views = unit.pictures.len();
        require!(log, DiscProfile, views == 2, "a 3D disc has two views in every access unit, not {views}");
        let Some(base) = unit.base() else { return };
        let sets = [&base.active, &unit.top().active];
        self.active.take_if(|([base, top], _)| !base.is(sets[0]) || !top.is(sets[1]));
        let (_, base_point) = self.active.get_or_insert_with(|| {
            format::check(unit, log);
            (sets.map(Active::clone), Point::base(unit))
        });
        let frame_rate = format::frame_rate(base.sps());
        if let Some(frame_rate) = frame_rate {
            let sizes = base_point.sizes(unit);
            let all_bytes: u64 = unit.nals.iter().map(|nal| nal.bytes).sum();
            let framing: u64 = unit.nals.iter().map(|nal| nal.framing).sum();
            for (index, (name, bytes)) in
                [("the base view", sizes.stream.unwrap_or(sizes.nal)), ("both views", all_bytes + framing)]
                    .into_iter()
                    .enumerate()
            {
                let lacking = self.buckets[index].remove(BUFFERS[index], 1.0 / frame_rate, bytes);
                require!(log, DiscBuffer, lacking == 0, "{lacking} bits of {name} are late at {}", BUFFERS[index]);
            }
            check_compression(unit, [sizes.nal, all_bytes], frame_rate, log);
        }
        self.structure.add(unit, decoded, frame_rate, log);
    }

    pub fn finish(&mut self, log: &mut Log) {
        log.scope = Scope::default();
        self.structure.end_gop(log);
    }
}

/// A.3.3 i and j, and H.10.2.1 s to v, with the disc's MinCR.
fn check_compression(unit: &AccessUnit, [base_bytes, all_bytes]: [u64; 2], frame_rate: f64, log: &mut Log) {
    let Some(level) = Level::from_idc(LEVEL_IDC) else { return };
    let time =
        if log.picture == 0 { Allowance::First { lateness: 0.0 } } else { Allowance::Interval(1.0 / frame_rate) };
    let for_one = RAW_MB_BYTES * time.macroblocks(level, &unit.pictures[0]) / MIN_CR;
    let parts = [
        ("the base view", base_bytes, 1.0),
        ("the last view", unit.top().bytes, 1.0),
        ("an access unit", all_bytes, 2.0),
    ];
    for (name, bytes, views) in parts {
        let most = (views * for_one) as u64;
        require!(log, DiscMinCr, bytes <= most, "{name} has {bytes} bytes; a disc allows {most}");
    }
}
