//! Faults of `frame_num`, order counts, marking and lists.

use super::script::{Script, flat};
use super::{Case, assert_passes, plain, stereo};
use crate::conformance::Rule::*;
use crate::h264::syntax::{self, BitSink, ListModification, Mmco, Parity, PocType, SliceType};

/// Reference and non-reference field pairs, with a DPB that is just large enough.
pub fn fields() -> Script {
    let mut script = Script::of("I0 P2 b1 P4 b3");
    (script.sps.frame_mbs_only, script.sps.max_num_ref_frames) = (false, 2);
    (script.limits().max_num_reorder_frames, script.limits().max_dec_frame_buffering) = (1, 2);
    for mut top in std::mem::take(&mut script.units) {
        let mut bottom = top.clone();
        top.views[0].header.field = Some(Parity::Top);
        let frame = &mut bottom.views[0];
        (frame.header.field, frame.nal.nal_type) = (Some(Parity::Bottom), syntax::NalType::SLICE);
        frame.header.pic_order_cnt_lsb += 1;
        script.units.extend([top, bottom]);
    }
    script
}

/// The second P frame forgets the IDR frame field by field.
fn marked_fields() -> Script {
    let mut script = fields();
    mark(&mut script, 6, &[Mmco::ForgetShortTerm { difference: 4 }, Mmco::ForgetShortTerm { difference: 5 }]);
    script
}

pub fn mark(script: &mut Script, unit: usize, operations: &[Mmco]) {
    for frame in &mut script.units[unit].views {
        frame.header.marking.operations = Some(operations.to_vec());
    }
}

fn repeat(script: &mut Script, frame_num: u32, operations: Option<Vec<Mmco>>) {
    let marking = syntax::Marking { operations, ..Default::default() };
    let message = syntax::MarkingRepetition { frame_num, marking, ..Default::default() }.write(&script.sps);
    script.units[3].messages = vec![message];
}

fn repeated() -> Script {
    let mut script = plain();
    repeat(&mut script, 1, None);
    script
}

fn long_term() -> Script {
    let mut script = plain();
    mark(&mut script, 1, &[Mmco::LimitLongTerm { count: 1 }, Mmco::MakeLongTerm { difference: 1, index: 0 }]);
    mark(&mut script, 3, &[Mmco::ForgetLongTerm { index: 0 }]);
    script
}

#[rustfmt::skip]
pub const CASES: &[Case] = &[
    (FrameNum, "IDR", plain, |s| s.header(0, 0).frame_num = 15),
    (FrameNum, "frame_num 2 follows a reference picture with 0", plain, |s| _ = s.units.remove(1)),
    (FrameNum, "frame_num 1 follows a reference picture with 1", plain, |s| s.header(2, 0).frame_num = 1),
    (PictureOrder, "IDR", plain, |s| s.header(0, 0).pic_order_cnt_lsb = 1),
    (PictureOrder, "out of output order", || Script::of("I0 P3 b1 b2"), |s| s.units.swap(2, 3)),
    (PictureOrder, "pic_order_cnt_type 2", || Script::of("I0 p1 p2"), |s| {
        (s.sps.poc_type, s.header(2, 0).frame_num) = (PocType::DecodingOrder, 2);
    }),
    (Marking, "ForgetShortTerm", plain, |s| mark(s, 3, &[Mmco::ForgetShortTerm { difference: 3 }])),
    (Marking, "ForgetLongTerm", long_term, |s| mark(s, 3, &[Mmco::ForgetLongTerm { index: 1 }])),
    (Marking, "CurrentLongTerm", long_term, |s| mark(s, 3, &[Mmco::CurrentLongTerm { index: 1 }])),
    (Marking, "LimitLongTerm", plain, |s| mark(s, 3, &[Mmco::LimitLongTerm { count: 4 }])),
    (Marking, "4 reference frames", plain, |s| mark(s, 5, &[])),
    (Marking, "3 reference frames", marked_fields, |s| mark(s, 6, &[Mmco::ForgetShortTerm { difference: 4 }])),
    (MarkingRepetition, "frame_num 1", repeated, |s| repeat(s, 1, Some(Vec::new()))),
    (MissingReference, "modification", plain, |s| {
        s.header(1, 0).modifications[0] = vec![ListModification::LongTerm(0)];
    }),
    (MissingReference, "a macroblock", plain, |s| {
        s.header(1, 0).num_ref_idx_active[0] = 2;
        // P_L0_16x16 from index 1, without motion or levels.
        s.frame(1, 0).macroblocks = Some(|w, n| { w.bits(0b110111, 6); w.ue(n - 1) });
    }),
    (AnchorReferences, "own view", stereo, |s| s.header(5, 1).num_ref_idx_active[0] = 2),
    (InterViewTools, "weighted_bipred_idc", stereo, |s| s.pps[1].weighted_bipred_idc = 2),
    (InterViewTools, "temporal direct", stereo, |s| {
        s.header(2, 1).modifications[1] = vec![ListModification::AddViewIndex(1)];
        s.header(2, 1).direct_spatial_mv_pred = false;
    }),
    (SliceData, "lacks", plain, |s| s.frame(0, 0).macroblocks = Some(|w, n| flat(w, n - 1))),
    (SliceData, "past the end", plain, |s| s.frame(0, 0).macroblocks = Some(|w, n| flat(w, n + 1))),
    (SliceData, "overlap", plain, |s| {
        s.frame(1, 0).slices = 2; s.frame(1, 0).macroblocks = Some(|w, n| w.ue(n + 1));
    }),
];

#[test]
fn allowed_gaps_and_restarted_counts_pass() {
    let mut script = Script::of("I0 P1 P2 P3 P4 P1");
    script.sps.gaps_in_frame_num_allowed = true;
    script.units.remove(1);
    (script.header(1, 0).slice_type, script.header(1, 0).num_ref_idx_active) = (SliceType::I, [0; 2]);
    mark(&mut script, 3, &[Mmco::ForgetAll]);
    script.header(4, 0).frame_num = 1;
    assert_passes(&script);
}
