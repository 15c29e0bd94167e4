//! Codes the depth maps as a stream of their own.

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::journal::Journal;
use super::packet::Packet;
use super::resources::Resources;
use super::scheduler::Wait;
use super::stream::{Content, Pipeline};
use crate::encoder::config::{EncodeError, EncoderSettings, Method, RateControl, Tune};
use crate::encoder::frame::Source;
use crate::encoder::rate::Pass;
use crate::kernels::{Kernels, Pending};
use crate::picture::{Plane, VideoFormat};

/// The encoder of the depth stream. It also keeps the decoded depth maps that the main stream predicts from.
pub struct DepthCoder {
    pipeline: Pipeline,
    /// Whether decoded depth is kept for `vsp`.
    keeps_decoded: bool,
    /// Whether the caller wants reconstructions in the depth packets.
    reconstruct: bool,
    decoded: BTreeMap<u64, Vec<Arc<Plane>>>,
    /// Packets that were pulled early for their reconstructions.
    packets: VecDeque<Packet>,
}

impl DepthCoder {
    /// Creates the coder for the depth of a video with `settings`, at the fixed `qp`.
    pub fn new(settings: &EncoderSettings, qp: u8, resources: &Resources) -> Result<Self, EncodeError> {
        let views = settings.views_with_depth();
        let keeps_decoded = settings.enable.contains(&Method::Vsp);
        let for_depth = |method: &Method| {
            !matches!(method, Method::Vsp | Method::EvenEyes | Method::Bayes | Method::NineNeighbours | Method::Dense)
        };
        let own = EncoderSettings {
            video: VideoFormat { full_range: true, ..VideoFormat::new(settings.video.size, settings.video.frame_rate) },
            views: views.len(),
            view_sizes: views.iter().filter_map(|&view| settings.view_sizes.get(view).copied()).collect(),
            grid: settings.grid.filter(|_| views.len() == settings.views),
            calibrations: views.iter().map(|&view| settings.calibrations[view]?.quantised().ok()).collect(),
            names: Vec::new(),
            camera_order: settings
                .camera_order
                .as_ref()
                .map(|camera_order| camera_order.iter().filter_map(|view| views.binary_search(view).ok()).collect()),
            depth_qp: None,
            rate: RateControl::Qp(qp),
            tune: Tune::Psnr,
            noise: None,
            limit: None,
            level: None,
            bluray: false,
            separate_dependent: false,
            enable: settings.enable.iter().copied().filter(for_depth).collect(),
            // Depth maps are too flat for overlap detection.
            disable: [&settings.disable[..], &[Method::Selective]].concat(),
            block_maps: false,
            reconstruct: settings.reconstruct || keeps_decoded,
            ..settings.clone()
        };
        let resources = Resources { journal: Journal::default(), ..resources.clone() };
        Ok(Self {
            pipeline: Pipeline::new(&own, Content::Depth, &Pass::Only, &resources)?,
            keeps_decoded,
            reconstruct: settings.reconstruct,
            decoded: BTreeMap::new(),
            packets: VecDeque::new(),
        })
    }

    /// Takes the depth `maps` of the next frame. `guides` holds the same maps if they guide the search, and is
    /// otherwise empty.
    pub fn push(&mut self, maps: &[Cow<'_, Plane>], guides: &[Arc<Plane>], kernels: &dyn Kernels) {
        self.pipeline.wait_for_room();
        let mut sources: Vec<Source> = maps.iter().map(|map| Source::of_depth(map, kernels)).collect();
        sources.iter_mut().zip(guides).for_each(|(source, map)| source.depth = Some(Arc::clone(map)));
        // The depth stream has a fixed QP and no HRD, so frame times mean nothing to it.
        self.pipeline.push(Pending::deferred(|| sources), 1.0, Vec::new());
    }

    /// Returns an error if one of the depth stream's jobs has panicked.
    pub fn check(&self) -> Result<(), EncodeError> {
        self.pipeline.check()
    }

    /// Ends the depth stream and flushes it.
    pub fn finish(&mut self) {
        self.pipeline.finish();
    }

    /// Removes and returns the decoded maps of `frame`, waiting for them if they are being coded. Returns `None` if the
    /// frame is still in the look-ahead, and an empty list without `vsp`.
    pub fn take_decoded(&mut self, frame: u64) -> Option<Vec<Arc<Plane>>> {
        while self.keeps_decoded && !self.decoded.contains_key(&frame) {
            let packet = self.next_packet(Wait::Block)?;
            self.packets.push_back(packet);
        }
        Some(self.decoded.remove(&frame).unwrap_or_default())
    }

    /// The next packet if it is ready or, with [`Wait::Block`], if it is being coded.
    pub fn pull(&mut self, wait: Wait) -> Option<Packet> {
        self.packets.pop_front().or_else(|| self.next_packet(wait))
    }

    fn next_packet(&mut self, wait: Wait) -> Option<Packet> {
        let mut packet = self.pipeline.pull(wait)?;
        if self.keeps_decoded {
            let pictures = packet.pictures.iter().filter_map(|report| report.reconstruction.as_ref());
            self.decoded.insert(packet.frame, pictures.map(|picture| Arc::new(picture.luma().clone())).collect());
        }
        packet.pictures.iter_mut().for_each(|report| _ = report.reconstruction.take_if(|_| !self.reconstruct));
        Some(packet.without_margins(&self.pipeline.sequence))
    }
}
