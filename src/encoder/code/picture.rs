//! Codes one picture, a row of macroblocks at a time: decide, write, deblock, interpolate, publish.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytemuck::Zeroable;

use super::job::{Coding, PictureJob};
use super::report::PictureReport;
use super::slice::SliceWriter;
use super::statistics::Statistics;
use crate::encoder::config::Method;
use crate::encoder::decide::{Border, Question, RowContext, Workspace};
use crate::encoder::frame::{Canvas, Decisions, FineQp, Outcome, Pixels, TABLES};
use crate::encoder::plan::Modes;
use crate::encoder::rate::Guard;
use crate::encoder::structure::Sequence;
use crate::h264::deblock::{SliceFilter, filter_row};
use crate::h264::macroblock::{Block, Macroblock, MbKind, Neighbours};
use crate::h264::mv_prediction::still_blocks;
use crate::picture::{Picture, PlaneRef, WindowMut};

/// A finished picture.
pub struct CodedPicture {
    /// Its NAL units.
    pub data: Vec<u8>,
    /// How it came out.
    pub report: PictureReport,
    /// Whether it was coded more coarsely than planned, to keep it below a size.
    pub was_held_back: bool,
    /// The time that its rows took.
    pub row_time: Duration,
    /// The longest chain of rows, through all earlier pictures, that ends with its last.
    pub critical_path: Duration,
}

/// A picture in the making.
pub struct PictureCoder {
    job: Arc<PictureJob>,
    decisions: Option<Decisions>,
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
    statistics: Statistics,
}

impl PictureCoder {
    /// Prepares `job`; memory for it is only taken with the first row. `decisions` is where its decisions are noted, if
    /// later pictures are planned from them.
    pub fn new(job: Arc<PictureJob>, decisions: Option<Decisions>) -> Self {
        Self { job, decisions, next_row: 0, progress: None }
    }

    /// Whether it has taken its memory.
    pub fn has_started(&self) -> bool {
        self.progress.is_some()
    }

    /// How many rows are coded.
    pub fn next_row(&self) -> usize {
        self.next_row
    }

    /// Whether all rows are coded.
    pub fn is_finished(&self) -> bool {
        self.next_row == self.job.plan.needs.len()
    }

    /// Whether there is a next row, and all that it needs.
    pub fn is_ready(&self) -> bool {
        !self.is_finished()
            && match self.job.plan.band(self.next_row) {
                Some(band) => band.proposals.get().is_some(),
                None => self.job.has_references_for(self.next_row),
            }
    }

    /// Codes the next row, which must be ready.
    pub fn code_row(&mut self, coding: &Coding) {
        let (job, y, started) = (&*self.job, self.next_row, Instant::now());
        let progress = self.progress.get_or_insert_with(|| Progress::new(coding, job));
        coding.cpu.compiled(
            #[inline(always)]
            || progress.decide_row(coding, job, y),
        );
        progress.finish_row(coding, job, y);
        if let Some(decisions) = &mut self.decisions {
            decisions.outcomes.extend(progress.rows[1].iter().map(Outcome::of));
        }

        let (time, after_own_rows) = (started.elapsed(), job.output.critical_path(y));
        let earliest =
            job.needs(y).map(|(picture, rows)| picture.critical_path(rows)).fold(after_own_rows, Duration::max);
        let band = job.plan.band(y).filter(|band| band.rows.start == y).and_then(|band| band.proposals.get());
        progress.statistics.row_time += time;
        progress.canvas.publish_row(y, earliest + band.map_or(Duration::ZERO, |band| band.cpu_time) + time);
        self.next_row += 1;
    }

    /// Ends a picture whose rows are all coded.
    pub fn finish(self, coding: &Coding) -> CodedPicture {
        let Self { job, decisions, progress, .. } = self;
        let Progress { canvas, workspace, slice, mut data, guard, statistics, .. } =
            *progress.expect("a picture has at least one row");
        slice.finish(&job.header, &mut data);
        // Nobody listens if the encoder has been dropped.
        job.allowance.feedback.iter().for_each(|feedback| _ = feedback.send(8 * data.len()));
        let crop = |wanted: bool| {
            let plane = |plane: usize| canvas.planes()[plane].crop(0, 0, coding.sequence.video.size.planes()[plane]);
            wanted.then(|| [0, 1, 2].map(plane)).and_then(Picture::from_planes)
        };
        if let Some(decisions) = decisions {
            let picture =
                crop(coding.effort.uses(Method::Vsp) && coding.sequence.structure.views[job.id.view].last_user > 0);
            job.output.keep_decisions(Decisions { picture: picture.map(Arc::new), ..decisions });
        }
        let (row_time, critical_path) =
            (statistics.row_time, job.output.critical_path(coding.sequence.macroblocks.height));
        let report = PictureReport {
            reconstruction: crop(coding.reconstruct),
            ..statistics.report(coding, &job, &workspace, data.len())
        };
        CodedPicture {
            data,
            report,
            was_held_back: guard.is_some_and(|guard| guard.has_acted),
            row_time,
            critical_path,
        }
    }
}

fn start_slice(sequence: &Sequence, job: &PictureJob, number: u32) -> SliceWriter {
    let first_mb = number as usize * sequence.slice_length;
    SliceWriter::new(sequence, job.id.view, &job.header, number, first_mb, FineQp::new(job.plan.mean_qp()).rounded())
}

impl Progress {
    fn new(coding: &Coding, job: &PictureJob) -> Box<Self> {
        let size = coding.sequence.macroblocks;
        let pictures = job.plan.lists.each_ref().map(|list| list.iter().map(|&link| link as u8).collect::<Vec<u8>>());
        let filter = SliceFilter::new(
            job.header.slice.deblocking,
            [job.allowance.chroma.qp_offset; 2],
            [&pictures[0], &pictures[1]],
        );
        Box::new(Self {
            canvas: Canvas::new(Arc::clone(&job.output), size),
            workspace: Workspace::default(),
            slice: start_slice(&coding.sequence, job, 0),
            filters: vec![filter; size.area().div_ceil(coding.sequence.slice_length)],
            rows: [(); 2].map(|()| Vec::with_capacity(size.width)),
            lines: [16, 8, 8].map(|side| vec![0; side * size.width + Border::STRIDE]),
            data: job.header.preamble.clone(),
            guard: job.allowance.guard.clone(),
            statistics: Statistics::new(job),
        })
    }

    #[inline(always)]
    fn decide_row(&mut self, coding: &Coding, job: &PictureJob, y: usize) {
        let (plan, width, references) =
            (&job.plan, coding.sequence.macroblocks.width, &job.reference_views(&coding.sequence, y));
        let row = RowContext {
            cpu: coding.cpu,
            effort: &coding.effort,
            syntax: job.header.syntax,
            has_synthesis: job.header.has_synthesis,
            synthesis_skip: job.header.has_synthesis && coding.sequence.sets.of_view(job.id.view).1.cabac,
            references,
            lists: [&plan.lists[0], &plan.lists[1]],
            max_vectors: coding.sequence.levels.whole.max_mvs_per_2mb().map_or(usize::MAX, |limit| limit / 2),
            chroma: job.allowance.chroma,
            tables: &TABLES,
        };
        let eased = RowContext { effort: &coding.eased, ..row };
        let (colocated, change) = (job.colocated(&coding.sequence), job.evening_change(&coding.effort, y));
        let proposals = plan.band(y).and_then(|band| band.proposals.get()?.row(y - band.rows.start, width));
        self.rows.swap(0, 1);
        self.rows[1].clear();
        let mut source = Pixels::zeroed();
        for (x, index) in (y * width..(y + 1) * width).enumerate() {
            if index == (self.slice.number() as usize + 1) * coding.sequence.slice_length {
                let next = start_slice(&coding.sequence, job, self.slice.number() + 1);
                std::mem::replace(&mut self.slice, next).finish(&job.header, &mut self.data);
            }
            job.source.load(x as isize, y as isize, &mut source);
            for (plane, side) in self.canvas.planes().into_iter().zip([16, 8, 8]) {
                plane.prefetch_ahead(((side * x) as isize, (side * y) as isize), side, x);
            }
            let planned = plan.directions[index].qp;
            let (qp, spent) = (
                FineQp::new(planned.get() + change),
                8 * (self.data.len() - job.header.preamble.len()) + self.slice.position(),
            );
            let mut question = Question {
                position: (16 * x as isize, 16 * y as isize),
                source: &source,
                neighbours: Neighbours::new(&self.rows[0], &self.rows[1], x, self.slice.number()),
                still: colocated.map_or(0, |picture| picture.still(index)),
                qp: self.guard.as_mut().map_or(qp, |guard| guard.qp(index, qp, spent)),
                counterpart_skipped: job.is_counterpart_skipped(index),
                modes: job.modes(&coding.sequence, index),
                is_novel: plan.directions[index].is_novel,
                found: plan.found(index..index + 1),
                proposal: proposals.map(|row| (&row[x], planned)),
            };
            let border = |border: &mut Border| load_border(self.canvas.planes(), &self.lines, x, y, border);
            let row = if question.modes.contains(Modes::THOROUGHLY) { &row } else { &eased };
            let winner = loop {
                let winner = self.workspace.decide(row, self.slice.state(), &question, border);
                let may_shrink = winner.coded.mb.kind != MbKind::Skip && question.qp < FineQp::HIGHEST;
                if !(may_shrink && self.guard.as_mut().is_some_and(|guard| guard.refuses(index, winner.cost, spent))) {
                    break winner;
                }
                question.qp = FineQp::HIGHEST;
            };
            self.slice.write(x, &question.neighbours, winner, &source);

            let ([mut luma, mut cb, mut cr], pixels) = (self.canvas.planes_mut(), &winner.pixels);
            let (left, top) = question.position;
            luma.at(left, top).copy_from::<16>(pixels.luma(Block::WHOLE), 16);
            cb.at(left / 2, top / 2).copy_from::<8>(pixels.chroma(0), 8);
            cr.at(left / 2, top / 2).copy_from::<8>(pixels.chroma(1), 8);
            let mb = &winner.coded.mb;
            let still = if job.header.nal.nal_ref_idc != 0 { still_blocks(&mb.motion, true) } else { 0 };
            self.canvas.note(index, still, Outcome::of(mb));
            self.rows[1].push(*mb);
        }
    }

    fn finish_row(&mut self, coding: &Coding, job: &PictureJob, y: usize) {
        for ((line, plane), side) in self.lines.iter_mut().zip(self.canvas.planes()).zip([16, 8, 8]) {
            let width = plane.layout.size.width;
            line[1..=width].copy_from_slice(plane.at(0, side * (y as isize + 1) - 1).row(0, width));
        }
        filter_row(coding.cpu, &mut self.canvas.planes_mut(), y, &self.rows[0], &self.rows[1], &self.filters);
        self.statistics.add_row(coding, job, &self.canvas, y, &self.rows[1]);
        if job.is_predicted_from {
            self.canvas.pad_row(y);
            // With proposals, a macroblock is predicted too seldom for half samples to pay.
            if !coding.effort.offload {
                self.canvas.interpolate_row(coding.cpu, y);
            }
        }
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
