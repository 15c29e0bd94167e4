//! The backend and thread options of the commands that do not encode.

use polyview::{Backend, DecoderSettings, Machine};

use super::values::{one_of, thread_count};

/// Where a command runs its kernels, and on how many threads.
#[derive(clap::Args, Clone, Copy)]
pub struct MachineOptions {
    /// Where the pixel kernels run; the result is the same on all backends
    #[arg(long, default_value = "auto", value_parser = one_of(Backend::ALL))]
    pub backend: Backend,
    /// Number of threads, or 0 for all cores [default: 0]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(..=1024))]
    pub threads: Option<u16>,
}

impl MachineOptions {
    /// Returns the options as the library's [`Machine`].
    pub fn machine(self) -> Machine {
        let mut machine = Machine::default();
        machine.backend = self.backend;
        machine.threads = thread_count(self.threads);
        machine
    }

    /// Returns the default decoder settings, with this backend and thread count, and without hints.
    pub fn decoder(self) -> DecoderSettings {
        let mut settings = DecoderSettings::default();
        settings.backend = self.backend;
        settings.hints = false;
        settings.threads = thread_count(self.threads);
        settings
    }
}
