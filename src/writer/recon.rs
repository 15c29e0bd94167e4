//! The reconstruction: the files that `decode` would write.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::export::{RigFiles, VideoFiles};
use crate::container::Track;
use crate::encoder::{EncoderSettings, Packet, as_coded};
use crate::error::Error;
use crate::file::OutputFile;
use crate::geometry::Calibration;
use crate::picture::{Picture, VideoFormat};

/// Writes reconstructions, which come in decoding order, in display order.
pub struct Recon {
    videos: VideoFiles,
    rig: RigFiles,
    format: VideoFormat,
    grid: Option<(usize, usize)>,
    calibrations: Vec<Option<Calibration>>,
    has_depth: bool,
    /// The pictures of each track that cannot be written yet.
    early: [BTreeMap<u64, Vec<Picture>>; 2],
    next: u64,
}

impl Recon {
    /// Starts the files in `folder` for an encode with `settings`.
    pub fn create(folder: &Path, inputs: &[PathBuf], settings: &EncoderSettings) -> Result<Self, Error> {
        let settings = as_coded(settings);
        let quantised = |view: usize| settings.calibrations.get(view)?.as_ref()?.quantised().ok();
        Ok(Self {
            videos: VideoFiles::create(folder, "view", inputs)?,
            rig: RigFiles::create(folder, inputs)?,
            format: settings.video,
            grid: settings.grid,
            calibrations: (0..settings.views).map(quantised).collect(),
            has_depth: settings.depth_qp.is_some(),
            early: Default::default(),
            next: 0,
        })
    }

    /// Takes the reconstructions out of `packet`.
    pub fn add(&mut self, track: Track, packet: &mut Packet) -> Result<(), Error> {
        let pictures = packet.pictures.iter_mut().filter_map(|report| report.reconstruction.take());
        self.early[track as usize].insert(packet.frame, pictures.collect());
        while (!self.has_depth || self.early[Track::Depth as usize].contains_key(&self.next))
            && let Some(views) = self.early[Track::Views as usize].remove(&self.next)
        {
            let maps = self.early[Track::Depth as usize].remove(&self.next).unwrap_or_default();
            let mut maps = maps.iter().map(Picture::luma);
            for (view, (picture, calibration)) in views.iter().zip(&self.calibrations).enumerate() {
                let depth =
                    calibration.as_ref().and_then(|calibration| calibration.depth_range).and_then(|_| maps.next());
                let mut format = self.format;
                format.size = picture.size();
                self.videos.write(view, &format, picture)?;
                self.rig.write(view, &format, calibration.as_ref(), depth)?;
            }
            self.next += 1;
        }
        Ok(())
    }

    /// The files, ready to be committed.
    pub fn into_files(self) -> Result<Vec<OutputFile>, Error> {
        let mut files = self.videos.into_files()?;
        files.extend(self.rig.into_files(self.grid, false)?);
        Ok(files)
    }
}
