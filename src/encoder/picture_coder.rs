//! Codes one picture, a row of macroblocks at a time: decide, write, deblock, interpolate, publish.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrayvec::ArrayVec;
use bytemuck::Zeroable;

use super::Setup;
use super::decide::{Border, FineQp, Pixels, Question, RowContext, TABLES, Workspace, ssd};
use super::headers::PictureHeader;
use super::packet::{BlockReport, PictureKind, PictureReport};
use super::plan::{MAX_REFERENCES, Plan};
use super::rate::{Allowance, Guard};
use super::record::Record;
use super::reference::{Canvas, Reconstruction, ReferenceView};
use super::settings::Method;
use super::slice_writer::SliceWriter;
use super::source::Source;
use super::structure::PictureId;
use crate::h264::deblock::{SliceFilter, filter_row};
use crate::h264::macroblock::{Block, Macroblock, MbKind, Neighbours};
use crate::h264::mv_prediction::still_blocks;
use crate::picture::{Picture, PlaneRef, Psnr, Size, WindowMut};

/// A picture with everything settled but its macroblocks.
pub struct PictureJob {
    /// Which picture.
    pub id: PictureId,
    /// Its samples.
    pub source: Arc<Source>,
    /// Its headers.
    pub header: PictureHeader,
    /// Its plan, with the search's results.
    pub plan: Plan,
    /// Its references, in the order of the plan's links.
    pub references: Vec<(PictureId, Arc<Reconstruction>)>,
    /// Where its decisions are noted, if later pictures are planned from them.
    pub record: Option<Record>,
    /// What rate control has to say.
    pub allowance: Allowance,
    /// Where it goes.
    pub output: Arc<Reconstruction>,
    /// Whether any picture predicts from it.
    pub is_predicted_from: bool,
}

/// A finished picture.
pub struct CodedPicture {
    /// Its NAL units.
    pub data: Vec<u8>,
    /// How it came out.
    pub report: PictureReport,
    /// The time that its rows took.
    pub row_time: Duration,
    /// The longest chain of rows, through all earlier pictures, that ends with its last.
    pub critical_path: Duration,
}

/// A picture in the making.
pub struct PictureCoder {
    job: PictureJob,
    next_row: usize,
    progress: Option<Box<Progress>>,
}

/// What a picture needs only while it is being coded.
struct Progress {
    canvas: Canvas,
    workspace: Workspace,
    slice: SliceWriter,
    filters: Vec<SliceFilter>,
    /// The previous row's macroblocks and the current one's.
    rows: [Vec<Macroblock>; 2],
    /// The last line of the previous row in Y, Cb and Cr before deblocking, from one sample left of the picture.
    lines: [Vec<u8>; 3],
    data: Vec<u8>,
    guard: Option<Guard>,
    tally: Tally,
}

#[derive(Default)]
struct Tally {
    squared_errors: [u64; 3],
    inter_view_quadrants: u64,
    skipped: u64,
    blocks: Vec<BlockReport>,
    work: Duration,
}

impl PictureCoder {
    /// Prepares `job`; memory for it is only taken with the first row.
    pub fn new(job: PictureJob) -> Self {
        Self { job, next_row: 0, progress: None }
    }

    /// Whether it has taken its memory.
    pub fn has_started(&self) -> bool {
        self.progress.is_some()
    }

    /// Whether all rows are coded.
    pub fn is_finished(&self) -> bool {
        self.next_row == self.job.plan.needs.len()
    }

    /// Whether there is a next row, and its references have come far enough.
    pub fn is_ready(&self) -> bool {
        let met = |needs: &[u16; MAX_REFERENCES]| {
            self.job.references.iter().zip(needs).all(|((_, picture), &rows)| picture.has_rows(rows.into()))
        };
        self.job.plan.needs.get(self.next_row).is_some_and(met)
    }

    /// Codes the next row, which must be ready.
    pub fn code_row(&mut self, setup: &Setup) {
        let (job, y, started) = (&self.job, self.next_row, Instant::now());
        let progress = self.progress.get_or_insert_with(|| Progress::new(setup, job));
        let needs =
            job.references.iter().zip(job.plan.needs[y]).map(|((_, picture), rows)| (&**picture, usize::from(rows)));
        let views: ArrayVec<ReferenceView<'_>, MAX_REFERENCES> = needs
            .clone()
            .enumerate()
            .map(|(link, (picture, rows))| {
                let ref_idx = job
                    .plan
                    .lists
                    .each_ref()
                    .map(|list| list.iter().position(|&entry| entry == link).map_or(-1, |at| at as i8));
                ReferenceView::new(picture, y, rows, setup.vector_limit, ref_idx, job.plan.weights[link])
            })
            .collect();
        progress.decide_row(setup, job, &views, y);
        progress.finish_row(setup, job, y);

        let work = started.elapsed();
        progress.tally.work += work;
        let earliest = needs
            .map(|(picture, rows)| picture.critical_path(rows))
            .fold(progress.canvas.shared().critical_path(y), Duration::max);
        progress.canvas.publish_row(y, earliest + work);
        drop(views);
        if let Some(record) = &mut self.job.record {
            record.add_row(&progress.rows[1], &self.job.plan.lists);
        }
        self.next_row += 1;
    }

    /// Ends a picture whose rows are all coded.
    pub fn finish(self, setup: &Setup) -> CodedPicture {
        let Self { job, progress, .. } = self;
        let Progress { canvas, workspace, slice, mut data, tally, .. } =
            *progress.expect("a picture has at least one row");
        slice.finish(&job.header, &mut data);
        // Nobody listens if the encoder has been dropped.
        job.allowance.feedback.iter().for_each(|feedback| _ = feedback.send(8 * data.len()));
        let (sizes, count) = (plane_sizes(setup), setup.macroblocks.area() as f64);
        let [y, u, v] = [0, 1, 2].map(|plane| Psnr::decibels(tally.squared_errors[plane], sizes[plane].area()));
        let crop = || Picture::from_planes([0, 1, 2].map(|plane| canvas.planes()[plane].crop(0, 0, sizes[plane])));
        if let Some(record) = job.record {
            let is_synthesised_from =
                setup.effort.uses(Method::Vsp) && setup.structure.views[job.id.view].last_user > 0;
            job.output
                .keep_record(Record { picture: is_synthesised_from.then(crop).flatten().map(Arc::new), ..record });
        }
        let refined_across = job
            .references
            .iter()
            .zip(workspace.compared)
            .filter(|((id, _), _)| id.view != job.id.view)
            .map(|(_, samples)| samples);
        let report = PictureReport {
            kind: [PictureKind::I, PictureKind::P, PictureKind::B][job.header.slice.slice_type.lists()],
            references: job
                .references
                .iter()
                .filter(|(id, _)| *id != job.id)
                .map(|(id, _)| (id.instant, setup.structure.views[id.view].position))
                .collect(),
            bytes: data.len(),
            qp: job.plan.mean_qp(),
            psnr: Psnr { y, u, v },
            inter_view_share: tally.inter_view_quadrants as f64 / (4.0 * count),
            skip_share: tally.skipped as f64 / count,
            search_points: (job.plan.compared + workspace.compared.iter().sum::<u64>()) / 256,
            disparity_points: (job.plan.compared_across + refined_across.sum::<u64>()) / 256,
            searched_blocks: job.plan.searched_blocks,
            modes_tested: workspace.modes_tested,
            work: tally.work + job.plan.work,
            blocks: tally.blocks,
            reconstruction: setup.reconstruct.then(crop).flatten(),
        };
        CodedPicture {
            data,
            report,
            row_time: tally.work,
            critical_path: canvas.shared().critical_path(setup.macroblocks.height),
        }
    }
}

fn plane_sizes(setup: &Setup) -> [Size; 3] {
    [setup.video.size, setup.video.size.chroma(), setup.video.size.chroma()]
}

fn start_slice(setup: &Setup, job: &PictureJob, number: u32) -> SliceWriter {
    let first_mb = number as usize * setup.slice_length;
    SliceWriter::new(setup, job.id.view, &job.header, number, first_mb, FineQp::new(job.plan.mean_qp()).rounded())
}

impl Progress {
    fn new(setup: &Setup, job: &PictureJob) -> Box<Self> {
        let size = setup.macroblocks;
        let pictures = job.plan.lists.each_ref().map(|list| list.iter().map(|&link| link as u8).collect::<Vec<u8>>());
        let filter = SliceFilter::new(
            job.header.slice.deblocking,
            [job.allowance.chroma.qp_offset; 2],
            [&pictures[0], &pictures[1]],
        );
        Box::new(Self {
            canvas: Canvas::new(Arc::clone(&job.output), size, job.is_predicted_from),
            workspace: Workspace::default(),
            slice: start_slice(setup, job, 0),
            filters: vec![filter; size.area().div_ceil(setup.slice_length)],
            rows: [(); 2].map(|()| Vec::with_capacity(size.width)),
            lines: [16, 8, 8].map(|side| vec![0; side * size.width + Border::STRIDE]),
            data: job.header.preamble.clone(),
            guard: job.allowance.guard.clone(),
            tally: Tally::default(),
        })
    }

    fn decide_row(&mut self, setup: &Setup, job: &PictureJob, references: &[ReferenceView<'_>], y: usize) {
        let (plan, width) = (&job.plan, setup.macroblocks.width);
        let row = RowContext {
            cpu: setup.cpu,
            effort: &setup.effort,
            syntax: job.header.syntax,
            synthesis_skip: job.header.syntax.synthesis && setup.sets.of_view(job.id.view).1.cabac,
            references,
            lists: [&plan.lists[0], &plan.lists[1]],
            max_vectors: setup.sets.level.max_mvs_per_2mb().map_or(usize::MAX, |limit| limit / 2),
            chroma: job.allowance.chroma,
            tables: &TABLES,
        };
        let is_across = |link: usize| job.references[link].0.instant == job.id.instant;
        // In MVC a picture of another view is no short-term reference, and so never makes a block still (H.8.4).
        let colocated = plan.lists[1].first().filter(|&&link| setup.structure.alternate_frames || !is_across(link));
        let colocated = colocated.map(|&link| &*job.references[link].1);
        // One bit for each index of a list, shifted up by one so that -1 has a place too.
        let across = plan
            .lists
            .each_ref()
            .map(|list| list.iter().rev().fold(0u32, |bits, &link| (bits | u32::from(is_across(link))) << 1));

        self.rows.swap(0, 1);
        self.rows[1].clear();
        let mut source = Pixels::zeroed();
        for (x, index) in (y * width..(y + 1) * width).enumerate() {
            if index == (self.slice.number() as usize + 1) * setup.slice_length {
                let next = start_slice(setup, job, self.slice.number() + 1);
                std::mem::replace(&mut self.slice, next).finish(&job.header, &mut self.data);
            }
            job.source.load(x as isize, y as isize, &mut source);
            let (qp, spent) =
                (plan.directions[index].qp, 8 * (self.data.len() - job.header.preamble.len()) + self.slice.position());
            let question = Question {
                position: (16 * x as isize, 16 * y as isize),
                source: &source,
                neighbours: Neighbours::new(&self.rows[0], &self.rows[1], x, self.slice.number()),
                still: colocated.map_or(0, |picture| picture.still(index)),
                qp: self.guard.as_mut().map_or(qp, |guard| guard.qp(index, qp, spent)),
                counterpart_skipped: plan
                    .neighbour
                    .map(|link| job.references[link].1.is_skipped(plan.directions[index].counterpart as usize)),
                modes: plan.directions[index].modes,
                found: plan.found(index..index + 1),
            };
            let border = |border: &mut Border| load_border(self.canvas.planes(), &self.lines, x, y, border);
            let winner = self.workspace.decide(&row, self.slice.state(), &question, border);
            self.slice.write(x, &question.neighbours, winner, &source);

            let ([mut luma, mut cb, mut cr], pixels) = (self.canvas.planes_mut(), &winner.pixels);
            let (left, top) = question.position;
            luma.at(left, top).copy_from::<16>(pixels.luma(Block::WHOLE), 16);
            cb.at(left / 2, top / 2).copy_from::<8>(pixels.chroma(0), 8);
            cr.at(left / 2, top / 2).copy_from::<8>(pixels.chroma(1), 8);
            let mb = &winner.coded.mb;
            let still = if job.header.nal.nal_ref_idc != 0 { still_blocks(&mb.motion, true) } else { 0 };
            self.canvas.note(index, still, mb.kind == MbKind::Skip);
            let uses_across = |quadrant: usize| {
                (across[0] >> (mb.motion.ref_idx[0][quadrant] + 1) | across[1] >> (mb.motion.ref_idx[1][quadrant] + 1))
                    & 1
            };
            self.tally.inter_view_quadrants += u64::from((0..4).map(uses_across).sum::<u32>());
            self.tally.skipped += u64::from(mb.kind == MbKind::Skip);
            if setup.block_maps {
                let mut used = (0..2).filter_map(|list| {
                    Some((*plan.lists[list].get(mb.motion.ref_idx[list][0] as usize)?, mb.motion.mv[list][0]))
                });
                self.tally.blocks.push(BlockReport::new(mb, used.find(|&(link, _)| is_across(link)).map(|(_, mv)| mv)));
            }
            self.rows[1].push(*mb);
        }
    }

    fn finish_row(&mut self, setup: &Setup, job: &PictureJob, y: usize) {
        for ((line, plane), side) in self.lines.iter_mut().zip(self.canvas.planes()).zip([16, 8, 8]) {
            let width = plane.layout.size.width;
            line[1..=width].copy_from_slice(plane.at(0, side * (y as isize + 1) - 1).row(0, width));
        }
        filter_row(setup.cpu, &mut self.canvas.planes_mut(), y, &self.rows[0], &self.rows[1], &self.filters);
        for (plane, size) in plane_sizes(setup).into_iter().enumerate() {
            let (source, coded, whole) =
                (job.source.planes()[plane].at(0, 0), self.canvas.planes()[plane].at(0, 0), size.width & !15);
            for row in self.canvas.settled_rows(plane, y).take_while(|&row| row < size.height) {
                let (a, b) = (source.row(row, size.width).split_at(whole), coded.row(row, size.width).split_at(whole));
                self.tally.squared_errors[plane] += u64::from(ssd(setup.cpu, a.0, b.0)) + Psnr::squared_error(a.1, b.1);
            }
        }
        self.canvas.prepare_row(setup.cpu, y);
    }
}

/// Collects the unfiltered samples round the macroblock in column `x` and row `y`.
fn load_border(planes: [PlaneRef<'_>; 3], lines: &[Vec<u8>; 3], x: usize, y: usize, border: &mut Border) {
    let [cb, cr] = &mut border.chroma;
    for (plane, (out, side)) in [(&mut border.luma[..], 16), (cb, 8), (cr, 8)].into_iter().enumerate() {
        out[..Border::STRIDE].copy_from_slice(&lines[plane][side * x..][..Border::STRIDE]);
        let left = planes[plane].at((side * x) as isize - 1, (side * y) as isize);
        WindowMut::new(&mut out[Border::STRIDE..], Border::STRIDE).copy_from::<1>(left, side);
    }
}
