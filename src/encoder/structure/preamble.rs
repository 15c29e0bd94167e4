//! The preamble of a picture: the delimiters, parameter sets and SEI messages that precede its slices.
//!
//! All of an access unit's parameter sets and SEI precede its base view (7.4.1.2.3), and buffering periods come first
//! among the SEI (H.7.4.1.2.3). The subset SPS stands between the two buffering periods, since the second refers to it
//! and JM crashes if it precedes the first.

use super::GopFrame;
use super::offset_metadata::OffsetMetadata;
use super::prediction::Structure;
use super::sequence::Sequence;
use super::timeline::{Timeline, units_per_frame};
use crate::formats::gop_structure::{GopStructureMessage, SplitRanks};
use crate::h264::syntax::{
    BufferingPeriod, FramePacking, NalHeader, NalType, PackingLayout, PictureTiming, SeiMessage, Vui,
};

/// The NAL units that precede a picture's slices.
///
/// The offset metadata counts the frames of its sequence. It is kept as data until the pipeline assembles the packet
/// and knows that count.
#[derive(Clone)]
pub struct Preamble {
    /// The coded NAL units that come before the offset metadata.
    leading: Vec<u8>,
    /// The offset metadata, in an IDR picture of a Blu-ray stream. Provisionally it covers the longest sequence.
    offset_metadata: Option<OffsetMetadata>,
    /// The coded NAL units that come after the offset metadata.
    trailing: Vec<u8>,
}

impl Preamble {
    /// Whether the preamble has no NAL units.
    pub fn is_empty(&self) -> bool {
        self.leading.is_empty() && self.offset_metadata.is_none() && self.trailing.is_empty()
    }

    /// Sets the number of frames in the offset metadata, which this preamble must have.
    pub fn set_sequence_length(&mut self, frames: usize) {
        self.offset_metadata.as_mut().expect("a Blu-ray IDR picture has offset metadata").frames = frames;
    }

    /// Serialises the preamble with its current values, as Annex B NAL units.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut stream = self.leading.clone();
        if let Some(message) = &self.offset_metadata {
            message.write().write_nal(&mut stream);
        }
        stream.extend(&self.trailing);
        stream
    }
}

/// The values in a preamble that change from picture to picture.
pub struct PreambleContext<'a> {
    /// The frame number of the last IDR picture.
    pub sequence_start: u64,
    /// The distance in output order from the last IDR picture to this picture, in H.264 frames.
    pub frames: u64,
    /// The sequence's `chroma_qp_index_offset`.
    pub chroma_qp_offset: i8,
    /// The fullness, in bits, of each of the stream's VBV buffers at the picture's removal time.
    pub fullness: &'a [f64],
    /// The times of the frames around the picture.
    pub timeline: &'a Timeline,
    /// The coded NAL units of the caller's SEI messages.
    pub sei: &'a [u8],
}

/// Builds the preambles of a stream, in coding order.
#[derive(Default)]
pub struct PreambleWriter {
    /// The number of access units since the last IDR picture.
    coded: u64,
    /// The CPB removal time of the last IDR picture, in clock ticks; `None` before the first.
    idr_removal: Option<i64>,
    /// The GOP structure message of the look-ahead window that starts with the next picture.
    gop_structure: Option<GopStructureMessage>,
}

impl PreambleWriter {
    /// An upper bound on the bytes of the preamble of `view` of `gop_frame`, without the caller's SEI messages.
    pub fn max_bytes(sequence: &Sequence, gop_frame: &GopFrame, view: usize) -> usize {
        /// Extra bytes for emulation prevention, and for numbers that are longer than those in the sample.
        const SLACK: usize = 8;
        let context = PreambleContext {
            sequence_start: 0,
            frames: 0,
            chroma_qp_offset: -12,
            fullness: &[0.0; 2],
            timeline: &Timeline::default(),
            sei: &[],
        };
        // Any anchor may start a look-ahead window, and so carry the longest GOP structure message.
        let gop_structure = (gop_frame.level == 0 && view == 0).then(|| GopStructureMessage {
            start: 0,
            span: sequence.structure.window_length() as u32,
            anchor_mask: 0,
            rank_masks: [u16::MAX.into(); 2],
            marking_rules: Some(sequence.structure.marking_rules.clone()),
        });
        let sample = Self { gop_structure, ..Self::default() }.next(sequence, gop_frame, view, &context).to_bytes();
        sample.len() + if sample.is_empty() { 0 } else { SLACK }
    }

    /// Makes the next picture announce `window`, the frames of a look-ahead window in coding order. The last IDR picture
    /// before the window has the frame number `sequence_start`.
    pub fn start_window(&mut self, structure: &Structure, window: &[&GopFrame], sequence_start: u64) {
        let first = window[0];
        let start = if first.idr { first.frame } else { first.past[0] };
        let frames = || window.iter().filter(|gop_frame| !gop_frame.idr);
        self.gop_structure = Some(GopStructureMessage {
            start: if first.idr { 0 } else { (start - sequence_start) as u32 },
            span: structure.window_length() as u32,
            anchor_mask: frames().filter(|own| own.level == 0).map(|anchor| 1 << (anchor.frame - start - 1)).sum(),
            rank_masks: SplitRanks::new(start, frames().map(|own| (own.frame, own.rank))).masks,
            marking_rules: first.idr.then(|| structure.marking_rules.clone()),
        });
    }

    /// Builds the preamble of the next picture in coding order, which is `view` of `gop_frame`.
    pub fn next(
        &mut self,
        sequence: &Sequence,
        gop_frame: &GopFrame,
        view: usize,
        context: &PreambleContext<'_>,
    ) -> Preamble {
        let structure = &sequence.structure;
        let idr = gop_frame.idr && view == 0;
        let mut stream = Vec::new();
        if sequence.bluray.is_some() {
            write_delimiter(gop_frame, view, &mut stream);
        }
        let is_timed = !sequence.buffers.is_empty() && (view == 0 || structure.alternate_frames);
        if idr {
            // Without an HRD the stream states no output times that could contradict `fixed_frame_rate_flag`.
            let variable = (is_timed && context.timeline.is_variable()).then(|| sequence.sets.with_variable_rate());
            let sets = variable.as_ref().unwrap_or(&sequence.sets);
            for layer in 0..sets.layers() {
                sets.write(layer, context.chroma_qp_offset, &mut stream);
                if is_timed {
                    // The buffer of the whole stream is the first, and that of the base view the last.
                    let buffer = if layer == 0 { sequence.buffers.len() - 1 } else { 0 };
                    let delays = sequence.buffers[buffer].delays(context.fullness[buffer]);
                    let period = |vui: &Vui| {
                        BufferingPeriod { sps_id: layer as u8, delays: vec![delays; vui.hrds().count()] }.write(vui)
                    };
                    write_for_layer(sequence, layer, period, &mut stream);
                }
            }
        }
        if is_timed {
            let timing = self.time(sequence, idr, context);
            (0..sequence.sets.layers())
                .for_each(|layer| write_for_layer(sequence, layer, |vui| timing.write(vui), &mut stream));
        }
        if idr {
            sequence.rig.write_with(&sequence.geometry).write_nal(&mut stream);
            sequence.video.light.write_sei().for_each(|message| message.write_nal(&mut stream));
        }
        if let Some(message) = self.gop_structure.take() {
            message.write().write_nal(&mut stream);
        }
        let offset_metadata = sequence.bluray.filter(|_| idr).map(|offset| OffsetMetadata {
            video: sequence.video,
            start: gop_frame.frame,
            frames: structure.keyint,
            offset,
        });
        let mut trailing = Vec::new();
        // One message for each IDR picture would be enough, but ffmpeg tags only the frames that carry it.
        if let Some(packing) = sequence.packing {
            packing.write().write_nal(&mut trailing);
        }
        if structure.alternate_frames && structure.views.len() == 2 && sequence.rig.grid.is_none() {
            let packing = FramePacking { layout: PackingLayout::Frames, right_first: false };
            let self_contained = [true, structure.views[1].references.is_empty()];
            packing.write_for_frame(view == 0, self_contained).write_nal(&mut trailing);
        }
        trailing.extend(context.sei);
        Preamble { leading: stream, offset_metadata, trailing }
    }

    /// The picture timing SEI of the next access unit.
    fn time(&mut self, sequence: &Sequence, idr: bool, context: &PreambleContext<'_>) -> PictureTiming {
        self.coded = if idr { 0 } else { self.coded };
        let start = context.sequence_start * units_per_frame(sequence) as u64;
        let removal = context.timeline.removal_time(sequence, (start + self.coded) as i64);
        let output = context.timeline.output_time(sequence, (start + context.frames) as i64);
        let cpb_removal_delay = (removal - self.idr_removal.unwrap_or(removal)) as u32;
        let dpb_output_delay = (output - removal) as u32;
        if idr {
            self.idr_removal = Some(removal);
        }
        self.coded += 1;
        PictureTiming { cpb_removal_delay, dpb_output_delay, pic_struct: 0 }
    }
}

/// Appends a timing SEI message: unchanged for layer 0, the base view, and nested for all views together.
fn write_for_layer(sequence: &Sequence, layer: usize, message: impl Fn(&Vui) -> SeiMessage, stream: &mut Vec<u8>) {
    match sequence.sets.subset.as_ref().filter(|_| layer > 0) {
        Some(subset) => message(&subset.vuis[0].vui).nested(&subset.vuis[0].target_views),
        None => message(sequence.sets.of_view(0).0.vui.as_ref().expect("the HRD is stated in the VUI")),
    }
    .write_nal(stream);
}

fn write_delimiter(gop_frame: &GopFrame, view: usize, stream: &mut Vec<u8>) {
    // primary_pic_type covers both views (H.7.4.2.4): I and P slices, or B slices too. The stop bit follows.
    let primary_pic_type = if gop_frame.level == 0 { 1 } else { 2 };
    let nal_type = if view == 0 { NalType::ACCESS_UNIT_DELIMITER } else { NalType::DEPENDENT_DELIMITER };
    NalHeader::new(0, nal_type).write(&[primary_pic_type << 5 | 0x10], stream);
}
