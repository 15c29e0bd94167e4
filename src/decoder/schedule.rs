//! Turns access units into jobs: keeps each view's references, and finds memory for the new pictures.

use std::collections::VecDeque;
use std::sync::Arc;

use super::DecoderSettings;
use super::conceal::{Concealment, Depth, Known, Surroundings};
use super::depth_map::{DepthMap, DepthMaps};
use super::error::{DecodeError, DecodeWarning, Stop, Warnings};
use super::output::{Decoded, DecodedPicture};
use super::picture::{Handle, Job};
use super::retake::Retake;
use super::store::{Damage, Pool, footprint};
use super::stream::{AccessUnit, CodedPicture};
use super::synthesis::{Source, Synthesis, open_kernels};
use super::timeline::Timeline;
use super::views::{Place, Views};
use super::workers::{Ticket, Workers};
use crate::cpu::Cpu;
use crate::formats::synthesis::SOURCES;
use crate::geometry::Camera;
use crate::h264::level::Level;
use crate::h264::references::{Current, ViewReferences};
use crate::h264::syntax::{PocType, Sps, SyntaxError};
use crate::kernels::Kernels;
use crate::picture::Seconds;

/// More threads than this only wait for each other.
const MAX_THREADS: usize = 64;

/// An access unit whose pictures are being decoded.
pub struct Started {
    decoded: Decoded,
    /// One for each picture, and perhaps a failure after them.
    tickets: Vec<Ticket>,
    /// The jobs of [`Scheduler::draft`]. Their outcomes do not matter, but they hold pictures until they end.
    drafts: Vec<Ticket>,
    /// Kept if damage is to be concealed.
    pub retake: Option<Retake>,
}

/// What starting an access unit changes in a [`Scheduler`].
pub struct Checkpoint {
    references: Vec<ViewReferences<Handle>>,
    origin: i32,
    entry_poc: Option<i32>,
    has_started: bool,
    timelines: [Timeline; 2],
}

impl Started {
    pub fn is_done(&mut self) -> bool {
        self.drafts.iter_mut().chain(&mut self.tickets).all(Ticket::is_done)
    }

    /// Waits for all its jobs.
    pub fn settle(&mut self) {
        self.drafts.iter_mut().chain(&mut self.tickets).for_each(Ticket::settle);
    }

    /// Waits, and gives the damage to its slices in the order of the stream.
    pub fn damage(&mut self) -> Vec<Damage> {
        self.settle();
        let found = self.decoded.pictures.iter().filter_map(|decoded| decoded.picture.damage.get());
        let mut damage = Vec::from_iter(found.flatten().copied());
        damage.sort_by_key(|damage| damage.offset);
        damage
    }

    /// The pictures up to the first that fails.
    pub fn wait(mut self) -> (Decoded, Result<(), Stop>) {
        self.drafts.into_iter().for_each(|draft| drop(draft.wait()));
        let mut whole = 0;
        let outcome = self.tickets.into_iter().try_for_each(|ticket| ticket.wait().map(|()| whole += 1));
        self.decoded.pictures.truncate(whole);
        (self.decoded, outcome)
    }
}

/// What the pictures of an access unit share while they are started.
#[derive(Clone)]
struct Siblings<'a> {
    depths: &'a DepthMaps,
    /// The references of all views, and this unit's pictures so far.
    known: Vec<Known>,
    /// By view order, those of the latter that may be predicted from.
    inter_view: Vec<Option<Handle>>,
    is_draft: bool,
}

pub struct Scheduler {
    settings: DecoderSettings,
    workers: Workers,
    pool: Pool,
    /// The views, and which of them are decoded.
    selection: Option<(Arc<Views>, Vec<bool>)>,
    /// By view order.
    references: Vec<ViewReferences<Handle>>,
    /// The picture order count of the last picture that restarted it.
    origin: i32,
    /// That of the first picture, until it restarts. Pictures shown before it may predict from what was never seen.
    entry_poc: Option<i32>,
    has_started: bool,
    /// Instants with depth are numbered apart, since a depth stream has nothing for pieces that were encoded without.
    timelines: [Timeline; 2],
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
            timelines: Default::default(),
            kernels: None,
        }
    }

    /// Whether the workers could use more than the jobs `started`.
    pub fn has_room(&self, started: &VecDeque<Started>) -> bool {
        started.iter().map(|unit| unit.tickets.len().max(1)).sum::<usize>() <= 2 * self.workers.threads()
    }

    pub fn has_memory_for(&self, unit: &AccessUnit) -> bool {
        let pictures = unit.pictures.len() + unit.pictures.iter().filter(|coded| coded.has_synthesis()).count();
        // Concealment may take a draft and a synthesised view for each.
        let needed = if unit.has_loss() { 3 } else { 1 } * pictures * footprint(unit.pictures[0].sps().size_in_mbs);
        self.pool.used() + needed <= self.settings.memory_limit
    }

    pub fn conceals(&self) -> bool {
        self.settings.concealment.is_some()
    }

    pub fn out_of_memory(&self) -> Stop {
        Stop::out_of_memory("the stream's pictures", self.settings.memory_limit)
    }

    /// Whether `unit` comes before the one that decoding is to start with.
    fn skims(&mut self, unit: &AccessUnit) -> bool {
        if unit.pictures[0].slices[0].offset >= self.settings.decodes_from {
            // Pictures that are lost later on have no offset.
            self.settings.decodes_from = 0;
        }
        self.settings.decodes_from > 0
    }

    /// The number of the depth frame that `unit` cannot be started without, if there is one.
    pub fn depth_needed(&mut self, unit: &AccessUnit) -> Result<Option<i64>, Stop> {
        let has_depth = self.settings.depth && unit.views.has_depth();
        let conceals_with_depth = has_depth && self.settings.concealment.is_some_and(Concealment::uses_depth);
        let needs_depth = |coded: &CodedPicture| coded.has_synthesis() || coded.is_lost && conceals_with_depth;
        if self.skims(unit) || !unit.pictures.iter().any(needs_depth) {
            return Ok(None);
        }
        let (needed, first) = (self.select(unit)?, &unit.pictures[0]);
        let poc = self.references[first.view_order].clone().start_picture(first.sps(), &first.nal, first.header()).poc;
        let poc = if unit.restarts_order() { 0 } else { i64::from(poc) - i64::from(self.origin) };
        let instant = unit.views.place(first.view_order, poc).instant;
        let number = { self.timelines[1] }.number(&unit.views, unit.restarts_order(), instant);
        Ok(unit.pictures.iter().any(|coded| needs_depth(coded) && needed[coded.view_order]).then_some(number))
    }

    /// Starts the pictures of `unit`, given the `depths` that it [needs](Self::depth_needed).
    pub fn start(
        &mut self,
        unit: AccessUnit,
        time: Option<Seconds>,
        depths: &DepthMaps,
        warnings: &mut Warnings,
    ) -> Result<Started, Stop> {
        let needed = self.select(&unit)?;
        let retake = |_| Retake { unit: unit.clone(), time, depths: depths.clone(), checkpoint: self.checkpoint() };
        let retake = self.settings.concealment.map(retake);
        let is_entry = unit.pictures.iter().all(|coded| coded.nal.is_idr()) && !unit.has_loss();
        let (entry, is_skimmed) = (is_entry.then(|| unit.pictures[0].slices[0].offset), self.skims(&unit));
        let (restarts_order, AccessUnit { pictures, views }) = (unit.restarts_order(), unit);
        let sps = pictures[0].sps();
        let (format, reorder_depth) = (views.format(sps), reorder_depth(sps));
        let decoded = Decoded {
            pictures: Vec::new(),
            format,
            views,
            reorder_depth,
            restarts_order,
            time,
            entry,
            is_skimmed,
            number: 0,
        };
        let mut started = Started { decoded, tickets: Vec::new(), drafts: Vec::new(), retake };
        let known = self.known(&started.decoded);
        let mut siblings = Siblings { depths, known, inter_view: vec![None; needed.len()], is_draft: false };
        let pictures: Vec<CodedPicture> = pictures.into_iter().filter(|coded| needed[coded.view_order]).collect();
        if restarts_order && self.has_started {
            self.entry_poc = None;
        }
        if !is_skimmed {
            started.drafts = self.draft(&pictures, &started.decoded, &mut siblings);
        }
        for coded in pictures {
            match self.start_picture(coded, &mut started.decoded, &mut siblings) {
                Ok(Some(_)) if is_skimmed => started.tickets.push(Ticket::Done(Ok(()))),
                Ok(Some(job)) => started.tickets.push(self.workers.run(job)),
                Ok(None) => warnings.add(DecodeWarning::LateStart),
                Err(stop) => {
                    started.tickets.push(Ticket::Done(Err(stop)));
                    break;
                }
            }
        }
        let Decoded { pictures, views, number, .. } = &mut started.decoded;
        if let Some(first) = pictures.first() {
            *number = self.timelines[usize::from(views.has_depth())].number(views, restarts_order, first.place.instant);
        }
        Ok(started)
    }

    fn checkpoint(&self) -> Checkpoint {
        let Self { ref references, origin, entry_poc, has_started, timelines, .. } = *self;
        Checkpoint { references: references.clone(), origin, entry_poc, has_started, timelines }
    }

    /// Forgets the access units that were started after `checkpoint`.
    pub fn restore(&mut self, checkpoint: Checkpoint) {
        Checkpoint {
            references: self.references,
            origin: self.origin,
            entry_poc: self.entry_poc,
            has_started: self.has_started,
            timelines: self.timelines,
        } = checkpoint;
    }

    /// The references of all views, before `unit` is marked.
    fn known(&self, unit: &Decoded) -> Vec<Known> {
        let all = self.references.iter().enumerate().flat_map(|(order, references)| {
            references.counted_pictures().filter_map(move |(handle, poc)| {
                let place = unit.views.place(order, i64::from(poc) - i64::from(self.origin));
                Some(Known { picture: handle.clone()?, place, is_lost: false, is_draft: false })
            })
        });
        let mut known: Vec<Known> = all.collect();
        if unit.restarts_order {
            let end = known.iter().map(|other| other.place.instant + 2).max().unwrap_or(0);
            known.iter_mut().for_each(|other| other.place.instant -= end);
        }
        known
    }

    /// The view after a lost base view knows how the scene moved, but predicts from it. So it is first decoded from a
    /// rough stand-in, and joins the pictures that the real one is made from.
    fn draft(&mut self, pictures: &[CodedPicture], decoded: &Decoded, siblings: &mut Siblings<'_>) -> Vec<Ticket> {
        let is_of_use = self.settings.concealment.is_some_and(Concealment::uses_other_views) && !decoded.restarts_order;
        let Some(last @ 1..) = pictures.iter().position(|coded| !coded.is_lost).filter(|_| is_of_use) else {
            return Vec::new();
        };
        let checkpoint = self.checkpoint();
        let (mut decoded, mut drafts) = (decoded.clone(), Siblings { is_draft: true, ..siblings.clone() });
        let mut tickets = Vec::new();
        for coded in &pictures[..=last] {
            // Whatever fails here fails again in earnest.
            if let Ok(Some(job)) = self.start_picture(coded.clone(), &mut decoded, &mut drafts) {
                tickets.push(self.workers.run(job));
            }
        }
        self.restore(checkpoint);
        siblings.known = drafts.known;
        siblings.known.retain(|other| !other.is_lost);
        tickets
    }

    /// What can conceal the picture at `place`. Depth is at hand only if the loss was known beforehand.
    fn surroundings(
        &mut self,
        coded: &CodedPicture,
        place: Place,
        decoded: &Decoded,
        Siblings { depths, known, is_draft, .. }: &Siblings<'_>,
    ) -> Result<Option<Surroundings>, Stop> {
        let Some(method) = self.settings.concealment.filter(|_| !decoded.is_skimmed) else { return Ok(None) };
        let views = &decoded.views;
        let mut around = Surroundings::new(method, self.settings.inter_view_weight, place, views, known);
        around.is_draft = *is_draft;
        let with_depth = |view: usize| {
            let calibration = views.geometry.calibration(view)?;
            Some((depths.get(view)?.clone()?, calibration.camera, calibration.depth_range?))
        };
        let Some((map, target, range)) = with_depth(place.view).filter(|_| coded.is_lost) else {
            return Ok(Some(around));
        };
        let pace = if views.alternate() && !map.is_alternate { 2 } else { 1 };
        // Warping by the picture's own depth is far cheaper than synthesis, and as good.
        let synthesises = match method {
            Concealment::Consistent => map.picture.is_concealed() && !is_draft,
            method => matches!(method, Concealment::Bma | Concealment::Vsc),
        };
        around.depth = Some(Depth { map: map.plane, range, picture: map.picture, pace });
        let mut sources = Vec::new();
        for neighbour in around.neighbours.iter().filter(|other| other.picture.size_in_mbs == coded.sps().size_in_mbs) {
            let texture = DecodedPicture { picture: Arc::clone(&neighbour.picture), place, crop: coded.sps().crop };
            let source = |(map, camera, depth_range): (DepthMap, _, _)| Source {
                texture,
                depth: map.plane,
                camera,
                depth_range,
            };
            sources.extend(with_depth(neighbour.view).map(source));
        }
        if synthesises && !sources.is_empty() {
            around.synthesis = Some(self.synthesis_from(sources, target, coded, decoded)?);
        }
        Ok(Some(around))
    }

    /// Which views to decode, once it is clear that the stream has those wanted and that they fit in memory.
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
        let buffers = if unit.views.alternate() { 1 } else { needed.iter().filter(|&&needed| needed).count() };
        let claimed = (buffers * (usize::from(sps.max_num_ref_frames) + 1)).saturating_mul(footprint(sps.size_in_mbs));
        if claimed > self.settings.memory_limit { Err(self.out_of_memory()) } else { Ok(needed) }
    }

    /// The job for a picture that can be decoded.
    fn start_picture(
        &mut self,
        coded: CodedPicture,
        decoded: &mut Decoded,
        siblings: &mut Siblings<'_>,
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

        let Siblings { depths, inter_view, .. } = siblings;
        let find = |&id| inter_view[decoded.views.order_of(id)?].clone();
        let other_views = coded.inter_view_references().map(|ids| ids.iter().map(find).collect());
        inter_view[coded.view_order] = coded.mvc.inter_view.then(|| Some(Arc::clone(&picture)));

        let synthesises = coded.has_synthesis() && !decoded.is_skimmed;
        let synthesis = synthesises.then(|| self.synthesis(&coded, depths, decoded)).transpose()?;
        let poc = if header.marking.forgets_all() { 0 } else { current.poc };
        if decoded.restarts_order {
            self.origin = poc;
        }
        let place = decoded.views.place(coded.view_order, i64::from(poc) - i64::from(self.origin));
        let surroundings = self.surroundings(&coded, place, decoded, siblings)?;
        siblings.known.retain(|draft| (draft.place.view, draft.place.instant) != (place.view, place.instant));
        siblings.known.push(Known {
            picture: Arc::clone(&picture),
            place,
            is_lost: coded.is_lost,
            is_draft: siblings.is_draft,
        });
        decoded.pictures.push(DecodedPicture { picture, place, crop: coded.sps().crop });
        Ok(Some(Job {
            coded,
            current,
            references: before,
            other_views,
            synthesis,
            surroundings,
            period: decoded.views.period(),
            writer,
        }))
    }

    /// The synthesis for `coded`, from the pictures of its access unit that have been `decoded` or started.
    fn synthesis(
        &mut self,
        coded: &CodedPicture,
        depths: &DepthMaps,
        decoded: &Decoded,
    ) -> Result<Box<Synthesis>, Stop> {
        let views = &decoded.views;
        let lacking =
            || coded.slices[0].blame(SyntaxError::Invalid("synthesis lacks a view, a camera or a depth range"));
        let source = |&id| {
            let position = views.positions[views.order_of(id).ok_or_else(lacking)?];
            let texture = decoded.pictures.iter().find(|other| other.place.view == position).ok_or_else(lacking)?;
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
        decoded: &Decoded,
    ) -> Result<Box<Synthesis>, Stop> {
        let kernels = match &self.kernels {
            Some(kernels) => Arc::clone(kernels),
            None => Arc::clone(self.kernels.insert(open_kernels(&self.settings, self.workers.threads())?)),
        };
        let writer = self.pool.take(coded.sps().size_in_mbs);
        Ok(Box::new(Synthesis { kernels, sources, target, size: decoded.format.size, writer }))
    }

    /// Derives the picture order count.
    fn begin(&mut self, coded: &CodedPicture) -> Current {
        let (sps, header, references) = (coded.sps(), coded.header(), &mut self.references[coded.view_order]);
        let current = references.start_picture(sps, &coded.nal, header);
        if !std::mem::replace(&mut self.has_started, true) && !coded.nal.is_idr() && !header.marking.forgets_all() {
            self.entry_poc = Some(current.poc);
        }
        current
    }
}

/// How many access units may precede one in decoding order and follow it in display order.
fn reorder_depth(sps: &Sps) -> usize {
    let stated = sps.vui.as_ref().and_then(|vui| vui.restriction).map(|limits| limits.max_num_reorder_frames as usize);
    let of_level = || {
        let level = Level::from_idc(sps.level_idc).filter(|level| level.holds(sps.size_in_mbs));
        level.unwrap_or(Level::HIGHEST).max_dpb_frames(sps.size_in_mbs, 1).max(sps.max_num_ref_frames.into())
    };
    if sps.poc_type == PocType::DecodingOrder { 0 } else { stated.unwrap_or_else(of_level).min(16) }
}
