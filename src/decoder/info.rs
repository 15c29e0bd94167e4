//! Summarises a stream from its headers, as ffprobe does.

use std::collections::BTreeSet;

use serde::{Serialize, Serializer};

use super::DecoderSettings;
use super::error::{DecodeError, DecodeWarning, Stop, Warnings};
use super::stream::{AccessUnit, CodedPicture, Item, Parser};
use super::views::Views;
use crate::h264::level::Level;
use crate::h264::references::ViewReferences;
use crate::h264::syntax::{SliceType, profile};
use crate::picture::FrameRate;
use crate::warning::Warning;

/// A summary of a stream. If the format changes mid-stream, the first format is described.
///
/// ```no_run
/// let info = polyview::StreamInfo::read("stereo.mkv", None)?;
/// println!("{} views, {} frames, level {:?}", info.views.len(), info.frames, info.level);
/// # Ok::<(), polyview::Error>(())
/// ```
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct StreamInfo {
    /// The stream format: `mvc`, or `avc` for plain H.264.
    pub format: &'static str,
    /// The name of the profile that covers all views.
    pub profile: &'static str,
    /// The level that covers all views, or `None` if `level_idc` is not in the standard.
    #[serde(serialize_with = "level_as_text")]
    pub level: Option<Level>,
    /// The entropy coder: `cabac` or `cavlc`.
    pub entropy: &'static str,
    /// The width of the widest view, in pixels.
    pub width: usize,
    /// The height of the tallest view, in pixels.
    pub height: usize,
    /// The frame rate of each view.
    #[serde(serialize_with = "as_text")]
    pub fps: FrameRate,
    /// Columns and rows of a camera array.
    pub grid: Option<(usize, usize)>,
    /// The number of frames in the longest view.
    pub frames: u64,
    /// The size of the whole stream in bytes.
    pub bytes: u64,
    /// A summary of each view, in the decoder's output order.
    pub views: Vec<ViewInfo>,
    /// The names of the file's video tracks that hold depth.
    pub depth_tracks: Vec<String>,
    /// The damage that was skipped, and anything else that the user should know.
    #[serde(skip)]
    pub warnings: Vec<Warning>,
}

fn as_text<S: Serializer>(value: &impl std::fmt::Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

fn level_as_text<S: Serializer>(level: &Option<Level>, serializer: S) -> Result<S::Ok, S::Error> {
    match level {
        Some(level) => as_text(level, serializer),
        None => serializer.serialize_str("unspecified"),
    }
}

/// A summary of one view.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct ViewInfo {
    /// The view's `view_id` in an MVC stream.
    pub view_id: Option<u16>,
    /// The view's width in pixels, which may be less than the stream's.
    pub width: usize,
    /// The view's height in pixels, which may be less than the stream's.
    pub height: usize,
    /// The view's index in coding order; 0 for the base view.
    pub coding_order: usize,
    /// The other views that appear in this view's reference lists.
    pub predicts_from: BTreeSet<usize>,
    /// The number of pictures with only I slices.
    pub i_pictures: u64,
    /// The number of pictures with P slices but no B slices.
    pub p_pictures: u64,
    /// The number of pictures with B slices.
    pub b_pictures: u64,
    /// The size in bytes of the view's slices and of the headers that precede them.
    pub bytes: u64,
}

impl ViewInfo {
    /// The number of pictures of all types.
    pub fn pictures(&self) -> u64 {
        self.i_pictures + self.p_pictures + self.b_pictures
    }
}

/// Makes a [`StreamInfo`] without decoding any macroblock.
pub struct Inspector {
    parser: Parser,
    warnings: Warnings,
    info: StreamInfo,
    /// The reference marking state of each view, by view order index. A picture's handle is its view.
    references: Vec<ViewReferences<usize>>,
    /// The picture order count of the last IDR picture.
    origin: i32,
}

impl Default for Inspector {
    fn default() -> Self {
        let parser = Parser::new(DecoderSettings::default().memory_limit).tolerating(true);
        Self { parser, warnings: Warnings::default(), info: StreamInfo::default(), references: Vec::new(), origin: 0 }
    }
}

impl Inspector {
    /// Reads the next bytes of the stream.
    pub fn push(&mut self, bytes: &[u8]) -> Result<(), DecodeError> {
        self.parser.push(bytes);
        self.info.bytes += bytes.len() as u64;
        while let Some(unit) = self.parser.next(&mut self.warnings) {
            match unit {
                Ok(Item::AccessUnit(unit)) => self.add(&unit),
                Ok(Item::GopStructure(..)) => {}
                Err(Stop::CutOff) => {
                    self.warnings.add(DecodeWarning::CutOff);
                    break;
                }
                Err(Stop::Error(error)) => return Err(error),
            }
        }
        Ok(())
    }

    /// Ends the stream, and returns the summary and any warnings.
    pub fn finish(mut self) -> Result<(StreamInfo, Vec<DecodeWarning>), DecodeError> {
        self.parser.finish();
        self.push(&[])?;
        self.info.frames = self.info.views.iter().map(ViewInfo::pictures).max().unwrap_or(0);
        Ok((self.info, self.warnings.0))
    }

    fn add(&mut self, unit: &AccessUnit) {
        if unit.views.count() > self.info.views.len() {
            self.describe(unit);
        }
        unit.pictures.iter().for_each(|picture| self.add_picture(picture, &unit.views));
    }

    fn describe(&mut self, AccessUnit { pictures, views }: &AccessUnit) {
        let (info, base) = (&mut self.info, &pictures[0]);
        let (sps, format) = (views.subset.as_ref().map_or(base.sps(), |subset| &subset.sps), views.format(base.sps()));
        info.format = if views.subset.is_some() { "mvc" } else { "avc" };
        info.profile = profile::name(sps.profile_idc);
        // Below High, level 1b is level 1.1 with constraint_set3_flag.
        let is_1b = sps.level_idc == 11 && sps.profile_idc < profile::HIGH && sps.constraint_flags & 0x10 != 0;
        info.level = Level::from_idc(if is_1b { 9 } else { sps.level_idc });
        info.entropy = if base.slices[0].pps.cabac { "cabac" } else { "cavlc" };
        info.width = format.size.width;
        info.height = format.size.height;
        info.fps = format.frame_rate;
        info.grid = views.rig.as_ref().and_then(|rig| rig.grid).map(|(columns, rows)| (columns.into(), rows.into()));
        info.views.resize_with(views.count(), ViewInfo::default);
        self.references.resize_with(views.count(), ViewReferences::default);
        for (order, &position) in views.positions.iter().enumerate() {
            let (view, size) = (&mut info.views[position], views.size_of(position, format.size));
            view.coding_order = order;
            view.width = size.width;
            view.height = size.height;
            view.view_id = views.subset.as_ref().map(|subset| subset.views[order].view_id.0);
        }
    }

    fn add_picture(&mut self, picture: &CodedPicture, views: &Views) {
        let references = &mut self.references[picture.view_order];
        let current = references.start_picture(picture.sps(), &picture.nal, picture.header());
        if picture.nal.is_idr() {
            self.origin = current.poc;
        }
        let own = views.display_pos(picture.view_order, i64::from(current.poc) - i64::from(self.origin)).view;
        let position = |&id| views.order_of(id).map(|order| views.positions[order]);
        let others: [Vec<_>; 2] = picture.inter_view_references().map(|ids| ids.iter().map(position).collect());
        let view = &mut self.info.views[own];
        for slice in &picture.slices {
            let entries = references.lists(&current, &slice.header, [&others[0], &others[1]]).into_iter().flatten();
            view.predicts_from.extend(entries.flatten().map(|entry| entry.picture).filter(|&other| other != own));
        }
        references.finish_picture(&current, &picture.header().marking, own);
        let has = |wanted: SliceType| picture.slices.iter().any(|slice| slice.header.slice_type == wanted);
        *match (has(SliceType::B), has(SliceType::P)) {
            (true, _) => &mut view.b_pictures,
            (_, true) => &mut view.p_pictures,
            _ => &mut view.i_pictures,
        } += 1;
        view.bytes += picture.bytes;
    }
}
