//! Codes the depth maps as a stream of their own.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use rayon::ThreadPool;

use super::source::Source;
use super::stream::Stream;
use super::{EncodeError, EncoderSettings, Method, Packet, RateControl, Setup};
use crate::kernels::Kernels;
use crate::picture::{Picture, Plane, VideoFormat};

/// The depth stream, and its reconstructions as far as the views' stream predicts from them.
pub struct DepthCoder {
    stream: Stream,
    /// Whether decoded depth is kept for `vsp`, and whether the caller wants to see it too.
    keeps_decoded: bool,
    reconstruct: bool,
    decoded: BTreeMap<u64, Vec<Arc<Plane>>>,
    /// Packets that were pulled early for their reconstructions.
    packets: VecDeque<Packet>,
}

impl DepthCoder {
    /// The coder for the depth of a video with `settings`, at `qp`.
    pub fn new(
        settings: &EncoderSettings,
        qp: u8,
        kernels: &Arc<dyn Kernels>,
        pool: &Arc<ThreadPool>,
    ) -> Result<Self, EncodeError> {
        let (views, keeps_decoded) = (settings.views_with_depth(), settings.enable.contains(&Method::Vsp));
        let for_depth =
            |method: &Method| !matches!(method, Method::Vsp | Method::Bayes | Method::NineNeighbours | Method::Dense);
        let own = EncoderSettings {
            video: VideoFormat { full_range: true, ..VideoFormat::new(settings.video.size, settings.video.frame_rate) },
            views: views.len(),
            grid: settings.grid.filter(|_| views.len() == settings.views),
            calibrations: views.iter().map(|&view| settings.calibrations[view]).collect(),
            depth_qp: None,
            rate: RateControl::Qp(qp),
            limit: None,
            level: None,
            bluray: false,
            separate_dependent: false,
            enable: settings.enable.iter().copied().filter(for_depth).collect(),
            block_maps: false,
            reconstruct: settings.reconstruct || keeps_decoded,
            ..settings.clone()
        };
        let stream = Stream::new(Setup { is_depth: true, ..Setup::new(&own, kernels.cpu())? }, own.rate, kernels, pool);
        Ok(Self {
            stream,
            keeps_decoded,
            reconstruct: settings.reconstruct,
            decoded: BTreeMap::new(),
            packets: VecDeque::new(),
        })
    }

    /// Takes the maps of the next instant.
    pub fn push(&mut self, maps: &[Plane], kernels: &dyn Kernels) {
        let guided = self.stream.setup.effort.is_guided_by_depth();
        let source = |map: &Plane| {
            let mut source = Source::new(&Picture::from_luma(map.clone()), kernels);
            source.depth = guided.then(|| Arc::new(map.clone()));
            source
        };
        self.stream.push(maps.iter().map(source).collect());
    }

    /// Says that no more maps will come.
    pub fn finish(&mut self) {
        self.stream.finish();
    }

    /// The decoded maps of `instant`, once only, if it is on its way; this waits for them. Without `vsp`, none.
    pub fn take_decoded(&mut self, instant: u64) -> Option<Vec<Arc<Plane>>> {
        while self.keeps_decoded && !self.decoded.contains_key(&instant) {
            let packet = self.next_packet(true)?;
            self.packets.push_back(packet);
        }
        Some(self.decoded.remove(&instant).unwrap_or_default())
    }

    /// The next packet if it is ready or, with `wait`, if it is on its way.
    pub fn pull(&mut self, wait: bool) -> Option<Packet> {
        self.packets.pop_front().or_else(|| self.next_packet(wait))
    }

    fn next_packet(&mut self, wait: bool) -> Option<Packet> {
        let mut packet = self.stream.pull(wait)?;
        if self.keeps_decoded {
            let pictures = packet.pictures.iter().filter_map(|report| report.reconstruction.as_ref());
            self.decoded.insert(packet.frame, pictures.map(|picture| Arc::new(picture.luma().clone())).collect());
        }
        packet.pictures.iter_mut().for_each(|report| _ = report.reconstruction.take_if(|_| !self.reconstruct));
        Some(packet)
    }
}
