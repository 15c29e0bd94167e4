//! Finds when each camera was started, by the cross-correlation of their audio with the phase transform (GCC-PHAT).

use std::process::Stdio;

use realfft::RealFftPlanner;
use realfft::num_complex::Complex32;

use super::input::{Input, Lookup};
use crate::error::Error;
use crate::file::{ffmpeg, split_track};
use crate::picture::Seconds;

/// The sample rate at which audio is compared, in hertz.
const SAMPLE_RATE: usize = 8000;
/// How much of the start of each file is compared, in seconds.
const COMPARED_SECONDS: usize = 240;
/// The exponent with which the spectrum is whitened. At 1, bands that hold only coding noise would count fully.
const WHITENING: f32 = 0.8;
/// The time around the peak, in samples, in which echoes may have peaks of their own.
const ECHO_SAMPLES: usize = SAMPLE_RATE / 10;
/// The factor by which the peak must exceed every other one.
const MIN_PEAK_RATIO: f32 = 2.0;

/// The number of frames to skip at the start of each input, so that all start together.
pub fn offsets(inputs: &mut [&mut Input]) -> Result<Vec<u64>, Error> {
    if inputs.len() < 2 || inputs.iter().any(|input| input.is_pipe) {
        return Err(Error::usage("`sync=audio` needs two or more files"));
    }
    // When each input's first frame was taken, on the first input's clock.
    let (reference, mut starts) = (audio(inputs[0])?, vec![inputs[0].first_time]);
    for input in &inputs[1..] {
        let weak = || {
            let first = inputs[0].name().display();
            Error::mismatch(format!(
                "its audio does not match that of {first} clearly at any one offset; give `offsets=` instead"
            ))
            .in_file(input.name())
        };
        let own = audio(input)?;
        let lag = find_lag(&reference.1, &own.1).ok_or_else(weak)?;
        starts.push(input.first_time - own.0 + reference.0 + Seconds(lag as f64 / SAMPLE_RATE as f64));
    }
    let latest = starts.iter().copied().fold(starts[0], Seconds::max);
    let skipped = |(input, start): (&mut &mut Input, Seconds)| {
        let half_period = Seconds::of_frames(1, input.info().format.frame_rate) * 0.5;
        let (wanted, mut count) = (input.first_time + (latest - start) - half_period, 0);
        while input.file_time(count, Lookup::Index)?.is_some_and(|time| time < wanted) {
            count += 1;
        }
        Ok(count)
    };
    inputs.iter_mut().zip(starts).map(skipped).collect()
}

/// The time of the first sample on the file's clock, and the samples in mono.
fn audio(input: &Input) -> Result<(Seconds, Vec<f32>), Error> {
    let (path, start) = (split_track(input.name()).0, input.first_time);
    // The filters start the audio with the first frame, and fill any gaps with silence.
    let filters = format!(
        "asetpts=PTS-({})/TB,aresample={SAMPLE_RATE}:async=1:first_pts=0,atrim=end={COMPARED_SECONDS}",
        ffmpeg::argument(start)
    );
    let mut command = ffmpeg::call("ffmpeg");
    command
        .arg("-copyts")
        .args(ffmpeg::input(path))
        .args(["-map", "0:a:0", "-af", &filters, "-ac", "1", "-f", "f32le", "-"]);
    let output = command.stderr(Stdio::null()).output().map_err(|error| ffmpeg::not_started("ffmpeg", error))?;
    if output.stdout.is_empty() {
        return Err(Error::mismatch("has no audio that ffmpeg can read, which `sync=audio` needs").in_file(path));
    }
    Ok((start, output.stdout.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect()))
}

/// The sample of `reference` at which `other` starts, if one fits much better than all others.
fn find_lag(reference: &[f32], other: &[f32]) -> Option<isize> {
    let (length, mut planner) = ((reference.len() + other.len()).next_power_of_two(), RealFftPlanner::new());
    let forward = planner.plan_fft_forward(length);
    let spectrum = |samples: &[f32]| {
        let (mut padded, mut spectrum) = (forward.make_input_vec(), forward.make_output_vec());
        padded[..samples.len()].copy_from_slice(samples);
        forward.process(&mut padded, &mut spectrum).ok().map(|()| spectrum)
    };
    let whitened =
        |(a, b): (Complex32, Complex32)| a * b.conj() / (a * b.conj()).norm().powf(WHITENING).max(f32::MIN_POSITIVE);
    let mut product = Vec::from_iter(spectrum(reference)?.into_iter().zip(spectrum(other)?).map(whitened));
    let mut correlation = vec![0.0; length];
    planner.plan_fft_inverse(length).process(&mut product, &mut correlation).ok()?;

    let lag = |index: usize| if index < reference.len() { index as isize } else { index as isize - length as isize };
    let heights = || correlation.iter().enumerate().map(|(index, value)| (lag(index), value.abs()));
    let (best, peak) = heights().max_by(|a, b| a.1.total_cmp(&b.1))?;
    let second =
        heights().filter(|(lag, _)| lag.abs_diff(best) > ECHO_SAMPLES).fold(0.0, |most, (_, height)| height.max(most));
    (second > 0.0 && peak > MIN_PEAK_RATIO * second).then_some(best)
}
