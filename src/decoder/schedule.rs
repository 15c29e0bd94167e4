//! Turns access units into decoding jobs: manages each view's reference pictures (8.2.4, 8.2.5) and allocates the new
//! pictures.

use std::collections::VecDeque;
use std::sync::Arc;

use super::DecoderSettings;
use super::conceal::{AvailablePicture, Concealment, ConcealmentContext, Depth};
use super::depth_map::{DepthMap, DepthMaps};
use super::error::{DecodeError, DecodeWarning, Stop, Warnings};
use super::frame_counter::FrameCounter;
use super::output::{DecodedAccessUnit, DecodedPicture};
use super::picture::{Handle, Job};
use super::store::{Damage, Pool, memory_size};
use super::stream::{AccessUnit, CodedPicture};
use super::synthesis::{Source, Synthesis, open_kernels};
use super::timestamps::FrameOrigin;
use super::views::{DisplayPosition, Views};
use super::workers::{JobHandle, Workers};
use crate::cpu::Cpu;
use crate::formats::capture_times::CaptureTimes;
use crate::formats::frame_message::FrameMessage;
use crate::formats::synthesis::SOURCES;
use crate::geometry::Camera;
use crate::h264::level::Level;
use crate::h264::references::{CurrentPicture, ViewReferences};
use crate::h264::syntax::{PocType, Sps, SyntaxError};
use crate::kernels::Kernels;
use crate::picture::Seconds;

/// The most decoding threads. Any more would only wait for each other.
const MAX_THREADS: usize = 64;

/// An access unit whose pictures are being decoded.
pub struct InFlight {
    decoded: DecodedAccessUnit,
    /// One handle for each picture, possibly followed by a failure.
    jobs: Vec<JobHandle>,
    /// The jobs of [`Scheduler::draft`]. Only a panic in them matters, but they hold pictures until they finish.
    drafts: Vec<JobHandle>,
    /// The input for a re-decode, kept only if concealment is on.
    pub saved_input: Option<SavedInput>,
}

/// Everything needed to start an access unit again.
pub struct SavedInput {
    pub unit: AccessUnit,
    pub time: Option<Seconds>,
    pub depths: DepthMaps,
    /// The scheduler's state before the access unit was started.
    pub checkpoint: Checkpoint,
}

/// The part of a [`Scheduler`]'s state that starting an access unit changes.
pub struct Checkpoint {
    references: Vec<ViewReferences<Handle>>,
    origin: i32,
    entry_poc: Option<i32>,
    has_started: bool,
    frame_counters: [FrameCounter; 2],
}

impl InFlight {
    pub fn is_done(&mut self) -> bool {
        self.drafts.iter_mut().chain(&mut self.jobs).all(JobHandle::is_done)
    }

    /// Waits for all the access unit's jobs.
    pub fn join(&mut self) {
        self.drafts.iter_mut().chain(&mut self.jobs).for_each(JobHandle::join);
    }

    /// Waits for all jobs, and returns the damaged slices in stream order.
    pub fn damage(&mut self) -> Vec<Damage> {
        self.join();
        let found = self.decoded.pictures.iter().filter_map(|decoded| decoded.picture.damage.get());
        let mut damage = Vec::from_iter(found.flatten().copied());
        damage.sort_by_key(|damage| damage.offset);
        damage
    }

    /// Waits for the jobs, and returns the pictures before the first failure together with that failure.
    pub fn wait(mut self) -> (DecodedAccessUnit, Result<(), Stop>) {
        let drafts = Vec::from_iter(self.drafts.into_iter().map(JobHandle::wait));
        let panic = drafts.into_iter().find(|outcome| matches!(outcome, Err(Stop::Error(DecodeError::Internal(_)))));
        let mut complete = 0;
        let outcome =
            panic.unwrap_or_else(|| self.jobs.into_iter().try_for_each(|ticket| ticket.wait().map(|()| complete += 1)));
        self.decoded.pictures.truncate(complete);
        (self.decoded, outcome)
    }
}

/// The state that the pictures of one access unit share while their jobs are created.
#[derive(Clone)]
struct AccessUnitState<'a> {
    depths: &'a DepthMaps,
    /// The reference pictures of all views, and the pictures of this access unit so far.
    available: Vec<AvailablePicture>,
    /// The access unit's pictures that are available for inter-view prediction, by view order index.
    inter_view: Vec<Option<Handle>>,
    is_draft: bool,
}

pub struct Scheduler {
    settings: DecoderSettings,
    workers: Workers,
    pool: Pool,
    /// The sequence's views, and for each in coding order whether it is decoded.
    selection: Option<(Arc<Views>, Vec<bool>)>,
    /// The reference pictures of each view, by view order index.
    references: Vec<ViewReferences<Handle>>,
    /// The picture order count of the last picture that restarted the count.
    origin: i32,
    /// The picture order count of the first picture, if decoding began at a non-IDR picture and the count has not
    /// restarted since. Pictures displayed before it may reference pictures that were never received.
    entry_poc: Option<i32>,
    has_started: bool,
    /// Separate counters for frames without and with depth, because a depth stream has nothing for segments that were
    /// encoded without depth.
    frame_counters: [FrameCounter; 2],
    kernels: Option<Arc<dyn Kernels>>,
}

impl Scheduler {
    pub fn new(settings: DecoderSettings, cpu: Cpu) -> Self {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let threads = settings.threads.unwrap_or_else(cores);
        Self {
            settings,
            workers: Workers::new(threads.min(MAX_THREADS), cpu),
            pool: Pool::default(),
            selection: None,
            references: Vec::new(),
            origin: 0,
            entry_poc: None,
            has_started: false,
            frame_counters: Default::default(),
            kernels: None,
        }
    }

    /// Whether the workers could use more jobs than those already `started`.
    pub fn has_room(&self, started: &VecDeque<InFlight>) -> bool {
        started.iter().map(|unit| unit.jobs.len().max(1)).sum::<usize>() <= 2 * self.workers.threads()
    }

    pub fn has_memory_for(&self, unit: &AccessUnit) -> bool {
        let pictures = unit.pictures.len() + unit.pictures.iter().filter(|coded| coded.has_synthesis()).count();
        // Concealment may take a draft and a synthesised view for each.
        let needed = if unit.has_loss() { 3 } else { 1 } * pictures * memory_size(unit.pictures[0].sps().size_in_mbs);
        self.pool.used() + needed <= self.settings.memory_limit
    }

    pub fn conceals(&self) -> bool {
        self.settings.concealment.is_some()
    }

    pub fn out_of_memory(&self) -> Stop {
        Stop::out_of_memory("the stream's pictures", self.settings.memory_limit)
    }

    /// Whether `unit` precedes the seek target, so that only its headers are parsed.
    fn parses_headers_only(&mut self, unit: &AccessUnit) -> bool {
        if unit.pictures[0].slices[0].offset >= self.settings.decodes_from {
            // Pictures that are lost later on have no offset.
            self.settings.decodes_from = 0;
        }
        self.settings.decodes_from > 0
    }

    /// The number of the depth frame that `unit` needs before it can start, if any.
    pub fn depth_needed(&mut self, unit: &AccessUnit) -> Result<Option<i64>, Stop> {
        let has_depth = self.settings.depth && unit.views.has_depth();
        let conceals_with_depth = has_depth && self.settings.concealment.is_some_and(Concealment::uses_depth);
        let needs_depth = |coded: &CodedPicture| coded.has_synthesis() || coded.is_lost && conceals_with_depth;
        if self.parses_headers_only(unit) || !unit.pictures.iter().any(needs_depth) {
            return Ok(None);
        }
        let (needed, first) = (self.select(unit)?, &unit.pictures[0]);
        let poc = self.references[first.view_order].clone().start_picture(first.sps(), &first.nal, first.header()).poc;
        let poc = if unit.restarts_order() { 0 } else { i64::from(poc) - i64::from(self.origin) };
        let frame_order = unit.views.display_pos(first.view_order, poc).frame_order;
        let number = { self.frame_counters[1] }.number(&unit.views, unit.restarts_order(), frame_order);
        Ok(unit.pictures.iter().any(|coded| needs_depth(coded) && needed[coded.view_order]).then_some(number))
    }

    /// Starts the pictures of `unit`, given the `depths` that it [needs](Self::depth_needed).
    pub fn start(
        &mut self,
        unit: AccessUnit,
        time: Option<Seconds>,
        depths: &DepthMaps,
        warnings: &mut Warnings,
    ) -> Result<InFlight, Stop> {
        let needed = self.select(&unit)?;
        let saved_input =
            |_| SavedInput { unit: unit.clone(), time, depths: depths.clone(), checkpoint: self.checkpoint() };
        let saved_input = self.settings.concealment.map(saved_input);
        let is_entry = unit.pictures.iter().all(|coded| coded.nal.is_idr()) && !unit.has_loss();
        let (entry, headers_only) =
            (is_entry.then(|| unit.pictures[0].slices[0].offset), self.parses_headers_only(&unit));
        let (restarts_order, AccessUnit { pictures, views }) = (unit.restarts_order(), unit);
        let sps = pictures[0].sps();
        let (format, reorder_depth) = (views.format(sps), reorder_depth(sps));
        let messages = || pictures.iter().flat_map(|coded| &coded.frame_messages);
        let origin = FrameOrigin {
            time,
            entry,
            is_placeholder: pictures.iter().all(|coded| coded.is_lost && coded.slices[0].trusted_end.is_none()),
            // Any earlier messages are those of pictures that have been lost.
            capture_times: messages().rev().find_map(CaptureTimes::parse),
            message: messages().rev().find_map(FrameMessage::parse),
        };
        let decoded = DecodedAccessUnit {
            pictures: Vec::new(),
            format,
            views,
            reorder_depth,
            restarts_order,
            origin,
            captions: messages().filter(|message| message.is_captions()).cloned().collect(),
            headers_only,
            number: 0,
        };
        let mut started = InFlight { decoded, jobs: Vec::new(), drafts: Vec::new(), saved_input };
        let available = self.available(&started.decoded);
        let mut state = AccessUnitState { depths, available, inter_view: vec![None; needed.len()], is_draft: false };
        let pictures: Vec<CodedPicture> = pictures.into_iter().filter(|coded| needed[coded.view_order]).collect();
        if restarts_order && self.has_started {
            self.entry_poc = None;
        }
        if !headers_only {
            started.drafts = self.draft(&pictures, &started.decoded, &mut state);
        }
        for coded in pictures {
            match self.start_picture(coded, &mut started.decoded, &mut state) {
                Ok(Some(_)) if headers_only => started.jobs.push(JobHandle::Done(Ok(()))),
                Ok(Some(job)) => started.jobs.push(self.workers.run(job)),
                Ok(None) => warnings.add(DecodeWarning::LateStart),
                Err(stop) => {
                    started.jobs.push(JobHandle::Done(Err(stop)));
                    break;
                }
            }
        }
        let DecodedAccessUnit { pictures, views, number, .. } = &mut started.decoded;
        if let Some(first) = pictures.first() {
            *number = self.frame_counters[usize::from(views.has_depth())].number(
                views,
                restarts_order,
                first.display_pos.frame_order,
            );
        }
        Ok(started)
    }

    fn checkpoint(&self) -> Checkpoint {
        let Self { ref references, origin, entry_poc, has_started, frame_counters, .. } = *self;
        Checkpoint { references: references.clone(), origin, entry_poc, has_started, frame_counters }
    }

    /// Rolls back the access units that were started after `checkpoint`.
    pub fn restore(&mut self, checkpoint: Checkpoint) {
        Checkpoint {
            references: self.references,
            origin: self.origin,
            entry_poc: self.entry_poc,
            has_started: self.has_started,
            frame_counters: self.frame_counters,
        } = checkpoint;
    }

    /// Lists the reference pictures of all views, before the reference marking of `unit`.
    fn available(&self, unit: &DecodedAccessUnit) -> Vec<AvailablePicture> {
        let all = self.references.iter().enumerate().flat_map(|(order, references)| {
            references.pictures_with_poc().filter_map(move |(handle, poc)| {
                let display_pos = unit.views.display_pos(order, i64::from(poc) - i64::from(self.origin));
                Some(AvailablePicture { picture: handle.clone()?, display_pos, is_lost: false, is_draft: false })
            })
        });
        let mut available: Vec<AvailablePicture> = all.collect();
        if unit.restarts_order {
            let end = available.iter().map(|other| other.display_pos.frame_order + 2).max().unwrap_or(0);
            available.iter_mut().for_each(|other| other.display_pos.frame_order -= end);
        }
        available
    }

    /// Starts draft jobs that help to conceal a lost base view.
    ///
    /// The next view shows how the scene moved, but it references the lost picture. It is therefore decoded first from
    /// a rough concealment, and that draft becomes an input to the final concealment.
    fn draft(
        &mut self,
        pictures: &[CodedPicture],
        decoded: &DecodedAccessUnit,
        state: &mut AccessUnitState<'_>,
    ) -> Vec<JobHandle> {
        let is_of_use = self.settings.concealment.is_some_and(Concealment::uses_other_views) && !decoded.restarts_order;
        let Some(last @ 1..) = pictures.iter().position(|coded| !coded.is_lost).filter(|_| is_of_use) else {
            return Vec::new();
        };
        let checkpoint = self.checkpoint();
        let (mut decoded, mut drafts) = (decoded.clone(), AccessUnitState { is_draft: true, ..state.clone() });
        let mut jobs = Vec::new();
        for coded in &pictures[..=last] {
            // Any error here recurs, and is reported, when the picture is decoded for output.
            if let Ok(Some(job)) = self.start_picture(coded.clone(), &mut decoded, &mut drafts) {
                jobs.push(self.workers.run(job));
            }
        }
        self.restore(checkpoint);
        state.available = drafts.available;
        state.available.retain(|other| !other.is_lost);
        jobs
    }

    /// Gathers the context for concealing the picture at `display_pos`. Depth is available only if the loss was known
    /// before decoding.
    fn concealment_context(
        &mut self,
        coded: &CodedPicture,
        display_pos: DisplayPosition,
        decoded: &DecodedAccessUnit,
        AccessUnitState { depths, available, is_draft, .. }: &AccessUnitState<'_>,
    ) -> Result<Option<ConcealmentContext>, Stop> {
        let Some(method) = self.settings.concealment.filter(|_| !decoded.headers_only) else { return Ok(None) };
        let views = &decoded.views;
        let mut context =
            ConcealmentContext::new(method, self.settings.inter_view_weight, display_pos, views, available);
        context.is_draft = *is_draft;
        let with_depth = |view: usize| {
            let calibration = views.geometry.calibration(view)?;
            Some((depths.get(view)?.clone()?, calibration.camera, calibration.depth_range?))
        };
        let Some((map, target, range)) = with_depth(display_pos.view).filter(|_| coded.is_lost) else {
            return Ok(Some(context));
        };
        let time_scale = if views.is_frame_alternate() && !map.is_alternate { 2 } else { 1 };
        // Warping by the picture's own depth is far cheaper than synthesis, and as good.
        let synthesises = match method {
            Concealment::Consistent => map.picture.is_concealed() && !is_draft,
            method => matches!(method, Concealment::Bma | Concealment::Vsc),
        };
        context.depth = Some(Depth { map: map.plane, range, picture: map.picture, time_scale });
        let mut sources = Vec::new();
        for neighbour in context.neighbours.iter().filter(|other| other.picture.size_in_mbs == coded.sps().size_in_mbs)
        {
            let texture =
                DecodedPicture { picture: Arc::clone(&neighbour.picture), display_pos, crop: coded.sps().crop };
            let source = |(map, camera, depth_range): (DepthMap, _, _)| Source {
                texture,
                depth: map.plane,
                camera,
                depth_range,
            };
            sources.extend(with_depth(neighbour.view).map(source));
        }
        if synthesises && !sources.is_empty() {
            context.synthesis = Some(self.synthesis_from(sources, target, coded, decoded)?);
        }
        Ok(Some(context))
    }

    /// Checks that the requested views exist and fit in memory, and returns which views must be decoded.
    fn select(&mut self, unit: &AccessUnit) -> Result<Vec<bool>, Stop> {
        let (wanted, count) = (self.settings.views.as_deref(), unit.views.count());
        if let Some(&view) = wanted.into_iter().flatten().find(|&&view| view >= count) {
            return Err(DecodeError::NoSuchView { view, count }.into());
        }
        self.selection.take_if(|(views, _)| !Arc::ptr_eq(views, &unit.views));
        let (_, needed) = self.selection.get_or_insert_with(|| (Arc::clone(&unit.views), unit.views.needed(wanted)));
        let needed = needed.clone();
        self.references.resize_with(count, ViewReferences::default);

        let sps = unit.pictures.last().expect("an access unit has a picture").sps();
        let buffers = if unit.views.is_frame_alternate() { 1 } else { needed.iter().filter(|&&needed| needed).count() };
        let claimed =
            (buffers * (usize::from(sps.max_num_ref_frames) + 1)).saturating_mul(memory_size(sps.size_in_mbs));
        if claimed > self.settings.memory_limit { Err(self.out_of_memory()) } else { Ok(needed) }
    }

    /// Marks the references for a picture and creates its job. Returns `None` if the picture precedes the entry point.
    fn start_picture(
        &mut self,
        coded: CodedPicture,
        decoded: &mut DecodedAccessUnit,
        state: &mut AccessUnitState<'_>,
    ) -> Result<Option<Job>, Stop> {
        let current = self.begin(&coded);
        let (header, references) = (coded.header(), &mut self.references[coded.view_order]);
        if self.entry_poc.is_some_and(|entry| current.poc < entry) {
            references.finish_picture(&current, &header.marking, None);
            return Ok(None);
        }
        let writer = self.pool.take(coded.sps().size_in_mbs);
        let picture = Arc::clone(&writer.picture);
        let before = references.clone();
        references.finish_picture(&current, &header.marking, Some(Arc::clone(&picture)));

        let AccessUnitState { depths, inter_view, .. } = state;
        let find = |&id| inter_view[decoded.views.order_of(id)?].clone();
        let other_views = coded.inter_view_references().map(|ids| ids.iter().map(find).collect());
        inter_view[coded.view_order] = coded.mvc.inter_view.then(|| Some(Arc::clone(&picture)));

        let synthesises = coded.has_synthesis() && !decoded.headers_only;
        let synthesis = synthesises.then(|| self.synthesis(&coded, depths, decoded)).transpose()?;
        let poc = if header.marking.has_mmco5() { 0 } else { current.poc };
        if decoded.restarts_order {
            self.origin = poc;
        }
        let display_pos = decoded.views.display_pos(coded.view_order, i64::from(poc) - i64::from(self.origin));
        let concealment_context = self.concealment_context(&coded, display_pos, decoded, state)?;
        state.available.retain(|draft| {
            (draft.display_pos.view, draft.display_pos.frame_order) != (display_pos.view, display_pos.frame_order)
        });
        state.available.push(AvailablePicture {
            picture: Arc::clone(&picture),
            display_pos,
            is_lost: coded.is_lost,
            is_draft: state.is_draft,
        });
        decoded.pictures.push(DecodedPicture { picture, display_pos, crop: coded.sps().crop });
        Ok(Some(Job {
            coded,
            current,
            references: before,
            other_views,
            synthesis,
            concealment_context,
            period: decoded.views.period(),
            writer,
        }))
    }

    /// Prepares view synthesis prediction for `coded`, from the pictures of its access unit that are already started.
    fn synthesis(
        &mut self,
        coded: &CodedPicture,
        depths: &DepthMaps,
        decoded: &DecodedAccessUnit,
    ) -> Result<Box<Synthesis>, Stop> {
        let views = &decoded.views;
        let lacking =
            || coded.slices[0].error_at(SyntaxError::Invalid("view synthesis lacks a view, a camera or a depth range"));
        let source = |&id| {
            let position = views.positions[views.order_of(id).ok_or_else(lacking)?];
            let texture =
                decoded.pictures.iter().find(|other| other.display_pos.view == position).ok_or_else(lacking)?;
            let calibration = views.geometry.calibration(position).ok_or_else(lacking)?;
            let depth_range = calibration.depth_range.ok_or_else(lacking)?;
            let depth = depths[position].clone().ok_or(DecodeError::Depth("it lacks a frame that is needed".into()))?;
            Ok(Source { texture: texture.clone(), depth: depth.plane, camera: calibration.camera, depth_range })
        };
        let sources: Vec<_> =
            coded.inter_view_references()[0].iter().take(SOURCES).map(source).collect::<Result<_, Stop>>()?;
        let own = views.geometry.calibration(views.positions[coded.view_order]);
        let target = own.filter(|_| !sources.is_empty()).ok_or_else(lacking)?.camera;
        self.synthesis_from(sources, target, coded, decoded)
    }

    fn synthesis_from(
        &mut self,
        sources: Vec<Source>,
        target: Camera,
        coded: &CodedPicture,
        decoded: &DecodedAccessUnit,
    ) -> Result<Box<Synthesis>, Stop> {
        let kernels = match &self.kernels {
            Some(kernels) => Arc::clone(kernels),
            None => Arc::clone(self.kernels.insert(open_kernels(&self.settings, self.workers.threads())?)),
        };
        let writer = self.pool.take(coded.sps().size_in_mbs);
        Ok(Box::new(Synthesis { kernels, sources, target, size: decoded.format.size, writer }))
    }

    /// Derives the picture order count (8.2.1), and records the entry point of a stream that starts without an IDR
    /// picture.
    fn begin(&mut self, coded: &CodedPicture) -> CurrentPicture {
        let (sps, header, references) = (coded.sps(), coded.header(), &mut self.references[coded.view_order]);
        let current = references.start_picture(sps, &coded.nal, header);
        if !std::mem::replace(&mut self.has_started, true) && !coded.nal.is_idr() && !header.marking.has_mmco5() {
            self.entry_poc = Some(current.poc);
        }
        current
    }
}

/// The most access units that may precede one in decoding order and follow it in display order
/// (`max_num_reorder_frames`).
fn reorder_depth(sps: &Sps) -> usize {
    let stated = sps.vui.as_ref().and_then(|vui| vui.restriction).map(|limits| limits.max_num_reorder_frames as usize);
    let of_level = || {
        let level = Level::from_idc(sps.level_idc).filter(|level| level.holds(sps.size_in_mbs));
        level.unwrap_or(Level::HIGHEST).max_dpb_frames(sps.size_in_mbs, 1).max(sps.max_num_ref_frames.into())
    };
    if sps.poc_type == PocType::DecodingOrder { 0 } else { stated.unwrap_or_else(of_level).min(16) }
}
