//! Converts the input to Y4M before a comparison with x264. x264 is always given Y4M, so polyview must not be timed
//! decoding another format.

use std::path::Path;

use polyview::internal::io::{RIG_FILE, Temporary, has_extension};
use polyview::{ExportSettings, Exporter};

use crate::failure::Outcome;
use crate::options::InputOptions;

/// A temporary copy of the input as a rig of Y4M files.
pub struct Y4mCopy {
    input: InputOptions,
    _folder: Temporary,
}

impl Y4mCopy {
    /// Whether `file` is Y4M or a rig file, which a copy would not make faster to read.
    pub fn is_uncompressed(file: &Path) -> bool {
        has_extension(file, &["toml", "y4m"])
    }

    pub fn copy(input: &InputOptions) -> Outcome<Self> {
        let folder = Temporary::folder()?;
        let mut exporter = Exporter::create(folder.path(), &ExportSettings::default())?;
        for frame in input.open_to_encode(|settings| settings.constant_rate = true)? {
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
