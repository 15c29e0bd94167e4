//! The options that name a coded stream.

use std::path::PathBuf;

/// Which stream to read.
#[derive(clap::Args)]
pub struct StreamOptions {
    /// H.264 or MVC as a raw stream or in Matroska, MP4, MOV, TS, M2TS or SSIF; - for standard input
    pub input: PathBuf,
    /// The second view, if INPUT holds only the base view
    #[arg(long, value_name = "FILE.mvc")]
    pub dependent: Option<PathBuf>,
}
