//! x264 is given Y4M. So that we alone are not charged for decoding the input, we are then given Y4M too.

use std::path::Path;

use polyview::internal::io::{RIG_FILE, Temporary, has_extension};
use polyview::{ExportSettings, Exporter};

use crate::failure::Outcome;
use crate::options::InputOptions;

/// A temporary copy of the input as a rig of Y4M files.
pub struct Uncoded {
    input: InputOptions,
    _folder: Temporary,
}

impl Uncoded {
    /// Whether `file` takes no longer to read than its copy would.
    pub fn is_so(file: &Path) -> bool {
        has_extension(file, &["toml", "y4m"])
    }

    pub fn copy(input: &InputOptions) -> Outcome<Self> {
        let folder = Temporary::folder()?;
        let mut exporter = Exporter::create(folder.path(), &ExportSettings::default())?;
        for frame in input.open_to_encode(None)? {
            exporter.write(&frame?)?;
        }
        exporter.finish()?;
        let mut copy = InputOptions::of_file(folder.path().join(RIG_FILE));
        // The rig leaves out a grid that does not fit, which the encoder must refuse.
        copy.grid = input.grid;
        Ok(Self { input: copy, _folder: folder })
    }

    pub fn input(&self) -> &InputOptions {
        &self.input
    }
}
