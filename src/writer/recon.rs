//! Writes the encoder's reconstruction as the files that `decode` would write.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::{Author, Exporter};
use crate::container::Track;
use crate::decoder::Frame;
use crate::encoder::{EncoderSettings, Packet, as_coded};
use crate::error::Error;
use crate::file::OutputFile;
use crate::geometry::Camera;
use crate::picture::Picture;
use crate::warning::Warnings;

/// Reorders reconstructed pictures from decoding order to display order, and exports them.
pub struct Recon {
    exporter: Exporter,
    /// A frame without pictures, which has the format and the cameras that a decoder would find.
    template: Frame,
    has_depth: bool,
    /// The cameras that have moved in the frames that are not written yet, by frame number.
    pub moved_cameras: BTreeMap<u64, Vec<(u16, Camera)>>,
    /// The pictures of each track that cannot be written yet, by frame number.
    waiting: [BTreeMap<u64, Vec<Picture>>; 2],
    next: u64,
}

impl Recon {
    /// Starts the files in `folder` for an encode with `settings`.
    pub fn create(
        folder: &Path,
        inputs: &[PathBuf],
        settings: &EncoderSettings,
        warnings: &Warnings,
    ) -> Result<Self, Error> {
        let settings = as_coded(settings);
        let calibrations = (0..settings.views).map(|view| *settings.calibrations.get(view)?).collect();
        let names = settings.names.clone();
        Ok(Self {
            exporter: Exporter::for_rig(folder, Author::Decode, inputs, warnings.clone())?,
            template: Frame {
                grid: settings.grid,
                calibrations,
                names,
                ..Frame::empty(settings.video, settings.views)
            },
            has_depth: settings.depth_qp.is_some(),
            moved_cameras: BTreeMap::new(),
            waiting: Default::default(),
            next: 0,
        })
    }

    /// Takes the reconstructed pictures out of `packet`.
    pub fn add(&mut self, track: Track, packet: &mut Packet) -> Result<(), Error> {
        let pictures = packet.pictures.iter_mut().filter_map(|report| report.reconstruction.take());
        self.waiting[track as usize].insert(packet.frame, pictures.collect());
        let [views, depths] = &mut self.waiting;
        while (!self.has_depth || depths.contains_key(&self.next))
            && let Some(pictures) = views.remove(&self.next)
        {
            let mut maps = depths.remove(&self.next).into_iter().flatten().map(|map| map.luma().clone());
            let ranges = self.template.calibrations.iter().map(|known| known.as_ref()?.depth_range);
            let depths = ranges.map(|range| range.and_then(|_| maps.next())).collect();
            let views = pictures.into_iter().map(Some).collect();
            let mut frame = Frame { views, depths, ..self.template.clone() };
            frame.move_cameras(&self.moved_cameras.remove(&self.next).unwrap_or_default());
            self.exporter.write(&frame)?;
            self.next += 1;
        }
        Ok(())
    }

    /// The files, ready to be committed.
    pub fn into_files(self) -> Result<Vec<OutputFile>, Error> {
        self.exporter.into_files()
    }
}
