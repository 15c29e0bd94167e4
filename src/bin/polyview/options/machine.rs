//! The options that say where a command that does not encode runs its kernels.

use polyview::{Backend, DecoderSettings, Machine};

use super::values::one_of;

#[derive(clap::Args, Clone, Copy)]
pub struct MachineOptions {
    /// Where the pixel-heavy work runs; the result is the same on all
    #[arg(long, default_value = "auto", value_parser = one_of(Backend::ALL))]
    pub backend: Backend,
    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
}

impl MachineOptions {
    pub fn machine(self) -> Machine {
        let mut machine = Machine::default();
        (machine.backend, machine.threads) = (self.backend, self.threads.map(usize::from));
        machine
    }

    /// The default settings for a decoder that runs here.
    pub fn decoder(self) -> DecoderSettings {
        let mut settings = DecoderSettings::default();
        (settings.backend, settings.threads) = (self.backend, self.threads.map(usize::from));
        settings
    }
}
