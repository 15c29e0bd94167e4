//! Where the samples of a track lie, and when they are decoded and shown: from its tables, and from fragments.

use std::iter::repeat_n;

use mp4_atom::{Co64, Ctts, Stco, Stsc, Stss, Stsz, StszSamples, Stts, Tfdt, Tfhd, Trex, Trun};

use super::boxes::Boxes;
use crate::error::Error;

/// Times are in the ticks of the track.
#[derive(Clone, Copy)]
pub struct Sample {
    pub position: u64,
    pub size: u32,
    pub decoded: u64,
    pub duration: u32,
    /// How much later it is shown.
    pub delay: i32,
    pub is_key: bool,
    /// The number of its sample entry, from 1.
    pub entry: u16,
}

impl Sample {
    pub fn shown(&self) -> f64 {
        self.decoded as f64 + f64::from(self.delay)
    }
}

/// The samples that an `stbl` box lists, one by one: uncompressed sound has hundreds of millions.
pub fn listed(stbl: Boxes<'_>) -> Result<impl Iterator<Item = Sample> + use<>, Error> {
    let (count, size, sizes) = match stbl.required::<Stsz>()?.samples {
        StszSamples::Identical { count, size } => (count as usize, size, Vec::new()),
        StszSamples::Different { sizes } => (0, 0, sizes),
    };
    let mut sizes = repeat_n(size, count).chain(sizes);
    let durations = stbl.required::<Stts>()?.entries.into_iter();
    let mut durations = durations.flat_map(|run| repeat_n(run.sample_delta, run.sample_count as usize));
    // Some writers put negative delays into the unsigned version.
    let delays = stbl.optional::<Ctts>()?.unwrap_or_default().entries.into_iter();
    let mut delays = delays.flat_map(|run| repeat_n(run.sample_offset as i32, run.sample_count as usize));
    let keys = stbl.optional::<Stss>()?;
    let chunks = match stbl.optional::<Co64>()? {
        Some(wide) => wide.entries,
        None => stbl.required::<Stco>()?.entries.into_iter().map(u64::from).collect(),
    };
    let runs = stbl.required::<Stsc>()?.entries;
    let places = chunks.into_iter().zip(1..).flat_map(move |(position, chunk)| {
        let run = runs[..runs.partition_point(|run| run.first_chunk <= chunk)].last();
        let (count, entry) = run.map_or((0, 0), |run| (run.samples_per_chunk, run.sample_description_index as u16));
        (0..count).map(move |index| ((index == 0).then_some(position), entry))
    });
    let (mut position, mut decoded) = (0u64, 0u64);
    Ok(places.zip(1..=u32::MAX).map_while(move |((chunk_start, entry), number)| {
        let (size, duration, delay) = (sizes.next()?, durations.next().unwrap_or(0), delays.next().unwrap_or(0));
        let is_key = keys.as_ref().is_none_or(|keys| keys.entries.binary_search(&number).is_ok());
        let sample =
            Sample { position: chunk_start.unwrap_or(position), size, decoded, duration, delay, is_key, entry };
        (position, decoded) = (sample.position.saturating_add(size.into()), decoded + u64::from(duration));
        Some(sample)
    }))
}

/// Appends what the `moof` box at `start` has for track `id`, but makes `samples` no longer than `limit` (8.8).
pub fn add_fragment(
    samples: &mut Vec<Sample>,
    id: u32,
    (start, moof): (u64, Boxes<'_>),
    defaults: &[Trex],
    limit: usize,
) -> Result<(), Error> {
    const IS_NOT_SYNC: u32 = 1 << 16;
    let mut position = start;
    for traf in moof.all(b"traf") {
        let header: Tfhd = traf.required()?;
        let trex = defaults.iter().find(|trex| trex.track_id == header.track_id).cloned().unwrap_or_default();
        let base = header.base_data_offset.unwrap_or(if header.default_base_is_moof { start } else { position });
        let next = samples.last().map_or(0, |last| last.decoded.saturating_add(last.duration.into()));
        let mut decoded = traf.optional::<Tfdt>()?.map_or(next, |time| time.base_media_decode_time);
        let entry = header.sample_description_index.unwrap_or(trex.default_sample_description_index) as u16;
        let usual_size = header.default_sample_size.unwrap_or(trex.default_sample_size);
        position = base;
        for trun in traf.all(b"trun") {
            let trun: Trun = trun.parse()?;
            position = trun.data_offset.map_or(position, |offset| base.saturating_add_signed(offset.into()));
            if let mp4_atom::TrunSamples::Inherited { count, .. } = trun.samples
                && header.track_id != id
            {
                position = position.saturating_add(u64::from(count) * u64::from(usual_size));
                continue;
            }
            for run in trun.samples.iter().take(limit.saturating_sub(samples.len())) {
                let (size, delay) = (run.size.unwrap_or(usual_size), run.cts.unwrap_or(0) as i32);
                let duration = run.duration.or(header.default_sample_duration).unwrap_or(trex.default_sample_duration);
                let is_key =
                    run.flags.or(header.default_sample_flags).unwrap_or(trex.default_sample_flags) & IS_NOT_SYNC == 0;
                samples.extend((header.track_id == id).then_some(Sample {
                    position,
                    size,
                    decoded,
                    duration,
                    delay,
                    is_key,
                    entry,
                }));
                (position, decoded) = (position.saturating_add(size.into()), decoded.saturating_add(duration.into()));
            }
        }
    }
    Ok(())
}
