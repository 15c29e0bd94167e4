//! Slices, pictures and access units whose headers are parsed and whose macroblocks are not.

use std::sync::Arc;

use super::ActiveSps;
use crate::decoder::error::Stop;
use crate::decoder::views::Views;
use crate::h264::syntax::{MvcHeader, NalHeader, NalType, Pps, SeiMessage, SliceHeader, Sps, SyntaxError, ViewId};

#[derive(Clone)]
pub struct CodedSlice {
    pub header: SliceHeader,
    /// Whether list 0 ends in a synthesised picture.
    pub has_synthesis: bool,
    pub pps: Arc<Pps>,
    pub rbsp: Vec<u8>,
    /// The bit of `rbsp` at which slice_data( ) starts.
    pub data_start: usize,
    /// The byte offset of the NAL unit in the stream.
    pub offset: u64,
    /// Whether no later slice follows in the stream.
    pub last: bool,
    /// The macroblock address at which to stop, if an earlier attempt found the slice
    /// [damaged](crate::decoder::store::Damage).
    pub trusted_end: Option<usize>,
}

impl CodedSlice {
    /// Attributes `error` to this slice's NAL unit.
    pub fn error_at(&self, error: SyntaxError) -> Stop {
        Stop::at(self.offset, self.last, error)
    }

    /// The approximate bytes of memory that the slice takes while it is queued and decoded.
    pub fn memory_size(&self) -> usize {
        self.rbsp.len() + 2048
    }
}

/// One view's coded picture: a view component, in the terms of Annex H.
#[derive(Clone)]
pub struct CodedPicture {
    pub nal: NalHeader,
    /// The MVC NAL unit header. The base view takes it from the prefix NAL unit, or infers it.
    pub mvc: MvcHeader,
    /// The view order index, VOIdx.
    pub view_order: usize,
    pub sequence: ActiveSps,
    /// The slices in stream order. There is at least one.
    pub slices: Vec<CodedSlice>,
    /// The size in bytes of the picture's slices and of the other NAL units before them.
    pub bytes: u64,
    /// Whether this is a placeholder for a lost picture, in which only the slice headers are meaningful.
    pub is_lost: bool,
    /// Whether a GOP structure message announced the picture.
    pub is_announced: bool,
    /// The SEI messages before the picture that belong to its frame alone: closed captions, capture times and the frame message.
    pub frame_messages: Vec<SeiMessage>,
}

impl CodedPicture {
    /// Creates a placeholder for a lost picture.
    pub fn lost(sequence: ActiveSps, view_order: usize, idr: bool, is_reference: bool, header: SliceHeader) -> Self {
        let nal = NalHeader::new(is_reference.into(), if idr { NalType::IDR_SLICE } else { NalType::SLICE });
        let (mvc, pps, rbsp) = (MvcHeader { inter_view: true, ..MvcHeader::default() }, Arc::default(), Vec::new());
        let slices = vec![CodedSlice {
            header,
            has_synthesis: false,
            pps,
            rbsp,
            data_start: 0,
            offset: 0,
            last: false,
            trusted_end: None,
        }];
        Self {
            nal,
            mvc,
            view_order,
            sequence,
            slices,
            bytes: 0,
            is_lost: true,
            is_announced: false,
            frame_messages: Vec::new(),
        }
    }

    /// Whether `other`, a picture of another view, belongs to the same frame as far as the headers show.
    pub fn is_simultaneous_with(&self, other: &Self) -> bool {
        self.sps().poc_type != other.sps().poc_type
            || self.header().pic_order_cnt_lsb == other.header().pic_order_cnt_lsb
    }

    /// Whether this picture and `other` have the same effect on reference picture marking.
    pub fn is_marked_like(&self, other: &Self) -> bool {
        let (own, header) = (self.header(), other.header());
        (self.nal.is_idr(), self.nal.nal_ref_idc == 0) == (other.nal.is_idr(), other.nal.nal_ref_idc == 0)
            && (own.frame_num, &own.marking) == (header.frame_num, &header.marking)
    }

    pub fn sps(&self) -> &Sps {
        self.sequence.sps()
    }

    /// The first slice's header, for the fields that all slices of a picture share.
    pub fn header(&self) -> &SliceHeader {
        &self.slices[0].header
    }

    pub fn has_synthesis(&self) -> bool {
        self.slices.iter().any(|slice| slice.has_synthesis)
    }

    /// The `view_id` of each inter-view reference, for list 0 and list 1.
    pub fn inter_view_references(&self) -> [&[ViewId]; 2] {
        let lists = self.sequence.subset().map(|subset| subset.views[self.view_order].refs(self.mvc.anchor_pic));
        lists.map_or([&[]; 2], |[first, second]| [first, second])
    }

    /// Whether `other` can be in the same access unit.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let subsets = self.sequence.subset().zip(other.sequence.subset());
        self.sps().size_in_mbs == other.sps().size_in_mbs
            && subsets.is_none_or(|(a, b)| Arc::ptr_eq(a, b) || a.views == b.views)
    }

    /// Whether the slices of `other` belong to this picture (7.4.1.2.4, H.7.4.1.2.4).
    pub fn continues_with(&self, other: &Self) -> bool {
        let identity = |picture: &Self| {
            let (nal, header) = (picture.nal, picture.header());
            let order = (header.pic_order_cnt_lsb, header.delta_pic_order_cnt_bottom, header.delta_pic_order_cnt);
            (picture.view_order, header.frame_num, order, nal.nal_ref_idc == 0, nal.is_idr(), header.idr_pic_id)
        };
        // Concatenated streams may repeat all of those fields, but no two slices of a picture share a first macroblock.
        identity(self) == identity(other) && self.header().first_mb != other.header().first_mb
    }
}

/// An access unit: all views of one MVC frame, or one picture of a plain H.264 stream.
#[derive(Clone)]
pub struct AccessUnit {
    /// The pictures in view order. There is at least one, and all have the same size.
    pub pictures: Vec<CodedPicture>,
    pub views: Arc<Views>,
}

impl AccessUnit {
    pub fn has_loss(&self) -> bool {
        self.pictures.iter().any(|picture| picture.is_lost)
    }

    /// Whether picture order counts start afresh, so that all earlier pictures are shown first.
    pub fn restarts_order(&self) -> bool {
        self.pictures[0].nal.is_idr() || self.pictures[0].header().marking.has_mmco5()
    }
}
