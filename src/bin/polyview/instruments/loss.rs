//! The options that describe a lossy network.

use polyview::internal::Channel;

use crate::failure::{Failure, Outcome};

/// How losses fall.
#[derive(clap::Args)]
pub struct Pattern {
    /// Lose runs of this mean length (Gilbert-Elliott) [default: each loss is independent]
    #[arg(long, value_name = "N")]
    burst: Option<f64>,
    /// Lose single slices instead of whole pictures
    #[arg(long)]
    pub slices: bool,
}

impl Pattern {
    pub fn channel(&self, rate: f64, seed: u64) -> Outcome<Channel> {
        let shortest = (rate / (1.0 - rate)).max(1.0);
        match self.burst {
            Some(burst) if !(shortest..f64::INFINITY).contains(&burst) => {
                Err(Failure::usage(format!("--burst is {burst}, but must be at least {shortest:.2} at this rate")))
            }
            burst => Ok(Channel::new(rate, burst, seed)),
        }
    }
}
