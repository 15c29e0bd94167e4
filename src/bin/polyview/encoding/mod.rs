//! Running an encoder over a clip, and keeping account of what comes out.

pub mod recon;
pub mod statistics;

use std::time::Instant;

use polyview::internal::io::{DepthInput, Track};
use polyview::internal::needs_depth_maps;
use polyview::{EncodeError, Encoder, EncoderSettings, Packet};

use crate::console::{interrupt, progress};
use crate::failure::{Failure, Outcome};
use crate::options::OpenInput;
use statistics::Statistics;

/// Starts an encoder. Settings that it refuses make a wrong call.
pub fn start_encoder(settings: EncoderSettings) -> Outcome<Encoder> {
    Encoder::new(settings).map_err(|error| match error {
        EncodeError::Settings(_) => Failure::usage(error),
        _ => Failure::new(error),
    })
}

/// Encodes all of `input` behind a progress bar, or what has been read by an interruption, and hands each packet to
/// `take`.
pub fn encode(
    settings: EncoderSettings,
    input: &mut OpenInput,
    mut take: impl FnMut(Track, Packet) -> Outcome,
) -> Outcome<Statistics> {
    let started = Instant::now();
    let open_depth = || DepthInput::open(&input.rig, settings.video.size, input.range);
    let mut depth = needs_depth_maps(&settings).then(open_depth).transpose()?;
    let mut encoder = start_encoder(settings)?;
    let (bar, mut statistics) = (progress::frames(input.views.length_hint()), Statistics::default());
    let mut ended = false;
    while !ended {
        let instant = match (input.views.next_instant(), &mut depth) {
            (Ok(Some(views)), Some(depth)) => depth.next_instant().map(|maps| Some((views, maps))),
            (views, _) => views.map(|views| Some((views?, &[][..]))),
        };
        // Ctrl-C also ends a program that feeds us, perhaps inside a frame.
        statistics.interrupted = interrupt::is_asked();
        if statistics.interrupted {
            bar.suspend(|| tell!("stopping: the frames read so far are being coded; interrupt again to give up"));
            ended = true;
        } else if let Some((views, maps)) = instant? {
            encoder.push_with_depth(views, maps)?;
        } else {
            depth.take().map(DepthInput::finish).transpose()?;
            ended = true;
        }
        if ended {
            encoder.finish();
        }
        while let Some(packet) = encoder.pull_depth() {
            statistics.add_depth(&packet);
            take(Track::Depth, packet)?;
        }
        while let Some(packet) = encoder.pull() {
            statistics.add(&packet);
            bar.inc(1);
            take(Track::Views, packet)?;
        }
    }
    statistics.close(&encoder, started.elapsed());
    Ok(statistics)
}
