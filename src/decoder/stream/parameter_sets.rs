//! The parameter sets received so far, and the limits on what they may ask for.

use std::collections::HashMap;
use std::sync::Arc;

use crate::decoder::DecodeError;
use crate::h264::level::Level;
use crate::h264::syntax::{BitReader, Pps, Sps, SubsetSps, SyntaxError};

/// What a slice refers to.
#[derive(Clone)]
pub enum Sequence {
    Base(Arc<Sps>),
    Subset(Arc<SubsetSps>),
}

impl Sequence {
    pub fn sps(&self) -> &Sps {
        match self {
            Self::Base(sps) => sps,
            Self::Subset(subset) => &subset.sps,
        }
    }

    pub fn subset(&self) -> Option<&Arc<SubsetSps>> {
        match self {
            Self::Base(_) => None,
            Self::Subset(subset) => Some(subset),
        }
    }
}

#[derive(Default)]
pub struct ParameterSets {
    sps: HashMap<u8, Arc<Sps>>,
    /// One of another extension is kept as its refusal, which matters only if a slice refers to it.
    subsets: HashMap<u8, Result<Arc<SubsetSps>, SyntaxError>>,
    pps: HashMap<u8, Arc<Pps>>,
}

impl ParameterSets {
    pub fn add_sps(&mut self, mut reader: BitReader<'_>) -> Result<&Sps, SyntaxError> {
        let sps = Sps::parse(&mut reader)?;
        check_supported(&sps)?;
        Ok(self.sps.entry(sps.id).insert_entry(Arc::new(sps)).into_mut())
    }

    pub fn add_subset_sps(&mut self, mut reader: BitReader<'_>) -> Result<(), SyntaxError> {
        let id = Sps::parse(&mut reader.clone())?.id;
        match SubsetSps::parse(&mut reader).and_then(|subset| check_supported(&subset.sps).map(|()| Arc::new(subset))) {
            kept @ (Ok(_) | Err(SyntaxError::Unsupported(_))) => self.subsets.insert(id, kept),
            Err(error) => return Err(error),
        };
        Ok(())
    }

    pub fn add_pps(&mut self, mut reader: BitReader<'_>) -> Result<(), SyntaxError> {
        let pps = Pps::parse(&mut reader)?;
        self.pps.insert(pps.id, Arc::new(pps));
        Ok(())
    }

    /// The sets for a slice of the base view, or of another; `None` if one has not been received.
    pub fn activate(&self, pps_id: u8, base: bool) -> Result<Option<(Sequence, Arc<Pps>)>, SyntaxError> {
        let Some(pps) = self.pps.get(&pps_id) else { return Ok(None) };
        if pps.slice_groups {
            return Err(SyntaxError::Unsupported("slice groups (FMO)"));
        }
        let sequence = match base {
            true => self.sps.get(&pps.sps_id).cloned().map(Sequence::Base),
            false => self.subsets.get(&pps.sps_id).cloned().transpose()?.map(Sequence::Subset),
        };
        Ok(sequence.map(|sequence| (sequence, Arc::clone(pps))))
    }
}

fn check_supported(sps: &Sps) -> Result<(), SyntaxError> {
    let features = [
        (sps.chroma_format_idc == 2, "4:2:2 chroma"),
        (sps.chroma_format_idc == 3, "4:4:4 chroma"),
        (sps.bit_depth[0] > 8 || sps.has_chroma() && sps.bit_depth[1] > 8, "high bit depth (more than 8 bits)"),
        (sps.transform_bypass, "lossless coding (transform bypass)"),
        (sps.mb_adaptive_frame_field, "interlaced video (MBAFF)"),
    ];
    features.into_iter().find(|&(used, _)| used).map_or(Ok(()), |(_, name)| Err(SyntaxError::Unsupported(name)))
}

/// Refuses pictures that no level allows.
pub fn check_size(sps: &Sps) -> Result<(), DecodeError> {
    if Level::HIGHEST.holds(sps.size_in_mbs) {
        return Ok(());
    }
    Err(DecodeError::Limit(format!("pictures of {} are larger than level {} allows", sps.coded_size(), Level::HIGHEST)))
}
