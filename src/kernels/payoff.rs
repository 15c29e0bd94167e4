//! Whether a GPU is likely to make an encode quicker. It decides speed, and never the stream.
//!
//! This is a model: no hardware GPU has been measured. It is fitted to `bench`'s projections for 1080p video.

use std::time::Duration;

use crate::cpu::Cpu;

/// Those of a 1080p picture, for which all times are given.
const MACROBLOCKS: f64 = 8160.0;
/// What a core takes to feed a picture to the GPU, and what the caller's thread takes for it besides.
const FEEDING: Duration = Duration::from_millis(2);
const STEERING: Duration = Duration::from_millis(2);
/// A picture's share of the round trips that the caller waits for, whatever its size.
const ROUND_TRIPS: Duration = Duration::from_micros(600);
/// Opening the device, and the time until its first kernels have been tested.
const START: Duration = Duration::from_millis(300);
/// How much longer than a discrete GPU any other is taken to need: a UHD 630 against an RX 6600, by their peak rates.
const INTEGRATED: f64 = 6.0;
/// How much longer the plain routines take than the vectorised ones.
const PLAIN: f64 = 5.9;
/// The least gain that is worth trusting a driver for.
const WORTHWHILE: f64 = 1.05;

/// What one preset takes for a picture.
#[derive(Clone, Copy, Debug)]
pub struct Demand {
    /// On one core, without the kernels.
    pub host: Duration,
    /// The kernels on one core.
    pub kernels: Duration,
    /// The kernels on a discrete GPU.
    pub gpu: Duration,
    /// The part of that for which the caller's thread waits.
    pub awaited: Duration,
}

/// An encode that is about to start.
#[derive(Clone, Copy, Debug)]
pub struct Prospect {
    /// That of its preset.
    pub demand: Demand,
    /// Of each picture.
    pub macroblocks: usize,
    /// Of all views, if their number is known.
    pub pictures: Option<u64>,
    /// The threads that it has.
    pub threads: usize,
    /// And their instruction set.
    pub cpu: Cpu,
}

impl Prospect {
    /// A picture's time without a GPU, and with one that `is_discrete` or not.
    fn times(&self, is_discrete: bool) -> [Duration; 2] {
        let (Demand { host, kernels, gpu, awaited }, size) = (self.demand, self.macroblocks as f64 / MACROBLOCKS);
        let on_cpu = |time: Duration| time.mul_f64(size * if self.cpu.has_vectors() { 1.0 } else { PLAIN });
        let on_gpu = |time: Duration| time.mul_f64(size * if is_discrete { 1.0 } else { INTEGRATED });
        let threads = self.threads.max(1) as u32;
        let cores = (on_cpu(host) + FEEDING.mul_f64(size)) / threads;
        let caller = on_gpu(awaited) + (FEEDING + STEERING).mul_f64(size) + ROUND_TRIPS;
        let start = self.pictures.map_or(Duration::ZERO, |pictures| START.div_f64(pictures.max(1) as f64));
        [on_cpu(host + kernels) / threads, cores.max(caller).max(on_gpu(gpu)) + start]
    }

    /// How many times as quick it is likely to be with such a GPU.
    pub fn gain(&self, is_discrete: bool) -> f64 {
        let [without, with] = self.times(is_discrete);
        without.div_duration_f64(with)
    }

    /// Whether it is likely to be quicker with such a GPU than `other` is with or without.
    pub fn outruns(&self, other: &Self, is_discrete: bool) -> bool {
        let (own, others) = (self.times(is_discrete)[1], other.times(is_discrete));
        others.iter().all(|other| other.div_duration_f64(own) >= WORTHWHILE)
    }

    /// Whether that is enough.
    pub fn pays(&self, is_discrete: bool) -> bool {
        self.gain(is_discrete) >= WORTHWHILE
    }
}
