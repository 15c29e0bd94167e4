//! Applies an edit list to the packets of a track, without decoding them.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use super::ebml::{element, master, number, variable};
use super::segment::{KEY, Segment};
use super::{NANOSECONDS, TRACKS_HEAD_START, id};
use crate::container::Timeline;
use crate::error::Error;
use crate::file::Bytes;

/// Copies the Matroska file at `from`, which has one track, to `to` with only the packets that start within an edit of
/// `timeline`, each at its new time. The clocks of both files are [`TRACKS_HEAD_START`] ahead.
pub fn apply_edits(from: &Path, timeline: &Timeline, to: &Path) -> Result<(), Error> {
    const SEGMENT_OF_UNKNOWN_SIZE: [u8; 5] = [0x18, 0x53, 0x80, 0x67, 0xff];
    let (mut segment, mut index) = (Segment::open(Bytes::open(from)?)?, Vec::new());
    while let Some(block) = segment.next_block(|_| false)? {
        index.push((block.time - TRACKS_HEAD_START, block.place));
    }
    let (tick, mut file) = (segment.tick, BufWriter::new(File::create(to)?));
    file.write_all(&master(id::EBML, &[element(id::DOC_TYPE, b"matroska")]))?;
    file.write_all(&SEGMENT_OF_UNKNOWN_SIZE)?;
    file.write_all(&master(id::INFO, &[number(id::TIMESTAMP_SCALE, tick.in_ticks(NANOSECONDS))]))?;
    file.write_all(&element(id::TRACKS, &segment.tracks))?;
    for edit in &timeline.edits {
        // The packets' times have been rounded to ticks.
        let [first, end] = [edit.media_start, edit.media_end()]
            .map(|time| index.partition_point(|packet| packet.0 + tick * 0.5 < time));
        for &(time, place) in index.get(first..end).unwrap_or_default() {
            segment.go_to(place)?;
            let Some(block) = segment.next_block(|_| true)? else { break };
            let content = [&variable(block.track)[..], &[0, 0, block.flags & !KEY], &block.payload].concat();
            let duration = block.duration.map(|duration| duration.min(edit.media_end() - time));
            let mut group = vec![element(id::BLOCK, &content)];
            group.extend(duration.map(|duration| number(id::BLOCK_DURATION, duration.in_ticks(tick.0.recip()))));
            let ticks = (TRACKS_HEAD_START + time + edit.shift()).in_ticks(tick.0.recip());
            file.write_all(&master(id::CLUSTER, &[number(id::TIMESTAMP, ticks), master(id::BLOCK_GROUP, &group)]))?;
        }
    }
    Ok(file.flush()?)
}
