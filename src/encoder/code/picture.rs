//! Codes one picture, a macroblock row at a time: mode decision, entropy coding, deblocking, interpolation, and
//! publishing the row to other pictures.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytemuck::Zeroable;

use super::job::{PictureJob, StreamContext};
use super::report::PictureReport;
use super::slice::SliceWriter;
use super::statistics::Statistics;
use crate::encoder::config::Method;
use crate::encoder::decide::{Border, MbInput, RowContext, Workspace};
use crate::encoder::frame::{Decisions, FineQp, ModeClass, Pixels, ReconstructionWriter, TABLES};
use crate::encoder::plan::Modes;
use crate::encoder::rate::RowVbv;
use crate::encoder::structure::{Preamble, Sequence};
use crate::h264::deblock::{SliceFilter, filter_row};
use crate::h264::macroblock::{Block, Macroblock, MbKind, Neighbours};
use crate::h264::mv_prediction::col_zero_mask;
use crate::picture::{Picture, PlaneRef, WindowMut};

/// A coded picture.
pub struct CodedPicture {
    /// The NAL units that precede the slices, some of whose values are still provisional.
    pub preamble: Preamble,
    /// The NAL units of the slices, with start codes.
    pub slices: Vec<u8>,
    /// The picture's statistics. Their byte count includes the preamble with its provisional values.
    pub report: PictureReport,
    /// Whether row-level VBV raised any QP to keep the picture below its size cap.
    pub was_qp_raised: bool,
    /// The time that coding the picture's rows took.
    pub row_time: Duration,
    /// The time of the longest chain of rows, through all earlier pictures, that ends with this picture's last row.
    pub critical_path: Duration,
}

/// The coder of one picture, which can be paused between macroblock rows.
pub struct PictureCoder {
    job: Arc<PictureJob>,
    decisions: Option<Decisions>,
    next_row: usize,
    progress: Option<Box<Progress>>,
}

/// The state that a picture needs only while it is being coded.
struct Progress {
    writer: ReconstructionWriter,
    workspace: Workspace,
    slice: SliceWriter,
    filters: Vec<SliceFilter>,
    /// The previous row's macroblocks and the current one's.
    rows: [Vec<Macroblock>; 2],
    /// The last line of the previous row in Y, Cb and Cr before deblocking, from one sample left of the picture.
    lines: [Vec<u8>; 3],
    /// The NAL units of the finished slices.
    slices: Vec<u8>,
    row_vbv: Option<RowVbv>,
    statistics: Statistics,
}

impl PictureCoder {
    /// Prepares `job`; its memory is allocated only with the first row. `decisions` receives its mode decisions, if
    /// later pictures are planned from them.
    pub fn new(job: Arc<PictureJob>, decisions: Option<Decisions>) -> Self {
        Self { job, decisions, next_row: 0, progress: None }
    }

    /// The picture's job.
    pub fn job(&self) -> &Arc<PictureJob> {
        &self.job
    }

    /// Whether coding has started, and so the picture holds its memory.
    pub fn has_started(&self) -> bool {
        self.progress.is_some()
    }

    /// The index of the next macroblock row to code.
    pub fn next_row(&self) -> usize {
        self.next_row
    }

    /// Whether all rows are coded.
    pub fn is_finished(&self) -> bool {
        self.next_row == self.job.plan.needs.len()
    }

    /// Whether there is a next row, and its references or proposals are available.
    pub fn is_ready(&self) -> bool {
        !self.is_finished()
            && match self.job.plan.band(self.next_row) {
                Some(band) => band.proposals.get().is_some(),
                None => self.job.has_references_for(self.next_row),
            }
    }

    /// Codes the next row, which must be ready.
    pub fn code_row(&mut self, stream: &StreamContext) {
        let (job, y, started) = (&*self.job, self.next_row, Instant::now());
        let progress = self.progress.get_or_insert_with(|| Progress::new(stream, job));
        stream.cpu.compiled(
            #[inline(always)]
            || progress.decide_row(stream, job, y),
        );
        progress.finish_row(stream, job, y);
        if let Some(decisions) = &mut self.decisions {
            decisions.mode_classes.extend(progress.rows[1].iter().map(ModeClass::of));
        }

        let (time, after_own_rows) = (started.elapsed(), job.output.critical_path(y));
        let earliest =
            job.needs(y).map(|(picture, rows)| picture.critical_path(rows)).fold(after_own_rows, Duration::max);
        let band = job.plan.band(y).filter(|band| band.rows.start == y).and_then(|band| band.proposals.get());
        progress.statistics.row_time += time;
        progress.writer.publish_row(y, earliest + band.map_or(Duration::ZERO, |band| band.cpu_time) + time);
        self.next_row += 1;
    }

    /// Ends a picture whose rows are all coded.
    pub fn finish(self, stream: &StreamContext) -> CodedPicture {
        let Self { job, decisions, progress, .. } = self;
        let Progress { writer, workspace, slice, mut slices, row_vbv, statistics, .. } =
            *progress.expect("a picture has at least one row");
        slice.finish(&job.header, &mut slices);
        // Rate control counts the preamble with its provisional values, since the final ones are not known yet.
        let preamble = job.header.preamble.clone();
        let bytes = preamble.to_bytes().len() + slices.len();
        // The receiver is gone if the encoder has been dropped.
        job.budget.feedback.iter().for_each(|feedback| _ = feedback.send(8 * bytes));
        let crop = |wanted: bool| {
            let plane = |plane: usize| writer.planes()[plane].crop(0, 0, stream.sequence.video.size.planes()[plane]);
            wanted.then(|| [0, 1, 2].map(plane)).and_then(Picture::from_planes)
        };
        if let Some(decisions) = decisions {
            let picture = crop(
                stream.effort.uses(Method::Vsp) && stream.sequence.structure.views[job.id.view].last_dependent > 0,
            );
            job.output.set_decisions(Decisions { picture: picture.map(Arc::new), ..decisions });
        }
        let row_time = statistics.row_time;
        let critical_path = job.output.critical_path(stream.sequence.macroblocks.height);
        let report = PictureReport {
            reconstruction: crop(stream.reconstruct),
            ..statistics.report(stream, &job, &workspace, bytes)
        };
        CodedPicture {
            preamble,
            slices,
            report,
            was_qp_raised: row_vbv.is_some_and(|row_vbv| row_vbv.has_raised_qp),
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
    fn new(stream: &StreamContext, job: &PictureJob) -> Box<Self> {
        let size = stream.sequence.macroblocks;
        let pictures =
            job.plan.lists.each_ref().map(|list| list.iter().map(|&reference| reference as u8).collect::<Vec<u8>>());
        let filter = SliceFilter::new(
            job.header.slice.deblocking,
            [job.budget.chroma.qp_offset; 2],
            [&pictures[0], &pictures[1]],
        );
        Box::new(Self {
            writer: ReconstructionWriter::new(Arc::clone(&job.output), size),
            workspace: Workspace::default(),
            slice: start_slice(&stream.sequence, job, 0),
            filters: vec![filter; size.area().div_ceil(stream.sequence.slice_length)],
            rows: [(); 2].map(|()| Vec::with_capacity(size.width)),
            lines: [16, 8, 8].map(|side| vec![0; side * size.width + Border::STRIDE]),
            slices: Vec::new(),
            row_vbv: job.budget.row_vbv.clone(),
            statistics: Statistics::new(job),
        })
    }

    #[inline(always)]
    fn decide_row(&mut self, stream: &StreamContext, job: &PictureJob, y: usize) {
        let plan = &job.plan;
        let width = stream.sequence.macroblocks.width;
        let references = &job.reference_views(&stream.sequence, y);
        let row = RowContext {
            cpu: stream.cpu,
            effort: &stream.effort,
            syntax: job.header.syntax,
            has_synthesis: job.header.has_synthesis,
            synthesis_skip: job.header.has_synthesis && stream.sequence.sets.of_view(job.id.view).1.cabac,
            references,
            lists: [&plan.lists[0], &plan.lists[1]],
            max_vectors: stream.sequence.levels.all_views.max_mvs_per_2mb().map_or(usize::MAX, |limit| limit / 2),
            chroma: job.budget.chroma,
            tables: &TABLES,
        };
        let with_early_exits = RowContext { effort: &stream.early_exit_effort, ..row };
        let colocated = job.colocated(&stream.sequence);
        let change = job.eye_balance_qp_offset(&stream.effort, y);
        let proposals = plan.band(y).and_then(|band| band.proposals.get()?.row(y - band.rows.start, width));
        let hints = job.source.hints.as_ref().and_then(|hints| hints.row(y, stream.sequence.macroblocks));
        self.rows.swap(0, 1);
        self.rows[1].clear();
        let mut source = Pixels::zeroed();
        for (x, index) in (y * width..(y + 1) * width).enumerate() {
            if index == (self.slice.number() as usize + 1) * stream.sequence.slice_length {
                let next = start_slice(&stream.sequence, job, self.slice.number() + 1);
                std::mem::replace(&mut self.slice, next).finish(&job.header, &mut self.slices);
            }
            job.source.load(x as isize, y as isize, &mut source);
            for (plane, side) in self.writer.planes().into_iter().zip([16, 8, 8]) {
                plane.prefetch_ahead(((side * x) as isize, (side * y) as isize), side, x);
            }
            let planned = plan.macroblocks[index].qp;
            let qp = FineQp::new(planned.get() + change);
            let spent = 8 * self.slices.len() + self.slice.position();
            let mut input = MbInput {
                position: (16 * x as isize, 16 * y as isize),
                source: &source,
                neighbours: Neighbours::new(&self.rows[0], &self.rows[1], x, self.slice.number()),
                col_zero: colocated.map_or(0, |picture| picture.col_zero(index)),
                qp: self.row_vbv.as_mut().map_or(qp, |row_vbv| row_vbv.qp(index, qp, spent)),
                counterpart_skipped: job.is_counterpart_skipped(index),
                modes: job.modes(&stream.sequence, index),
                expects_intra: plan.macroblocks[index].expects_intra,
                found: plan.found(index..index + 1),
                hint: hints.map(|row| &row[x]),
                has_cadence: job.has_cadence,
                proposal: proposals.map(|row| (&row[x], planned)),
            };
            let border = |border: &mut Border| load_border(self.writer.planes(), &self.lines, x, y, border);
            let row = if input.modes.contains(Modes::NO_EARLY_EXITS) { &row } else { &with_early_exits };
            let best = loop {
                let best = self.workspace.decide(row, self.slice.state(), &input, border);
                let may_shrink = best.coded.mb.kind != MbKind::Skip && input.qp < FineQp::HIGHEST;
                if !(may_shrink
                    && self.row_vbv.as_mut().is_some_and(|row_vbv| row_vbv.must_reencode(index, best.cost, spent)))
                {
                    break best;
                }
                input.qp = FineQp::HIGHEST;
            };
            self.slice.write(x, &input.neighbours, best, &source);

            let ([mut luma, mut cb, mut cr], pixels) = (self.writer.planes_mut(), &best.pixels);
            let (left, top) = input.position;
            luma.at(left, top).copy_from::<16>(pixels.luma(Block::FULL_16X16), 16);
            cb.at(left / 2, top / 2).copy_from::<8>(pixels.chroma(0), 8);
            cr.at(left / 2, top / 2).copy_from::<8>(pixels.chroma(1), 8);
            let mb = &best.coded.mb;
            let direct_8x8_inference = true;
            let col_zero =
                if job.header.nal.nal_ref_idc != 0 { col_zero_mask(&mb.motion, direct_8x8_inference) } else { 0 };
            self.writer.set_mb_info(index, col_zero, ModeClass::of(mb));
            self.rows[1].push(*mb);
        }
    }

    fn finish_row(&mut self, stream: &StreamContext, job: &PictureJob, y: usize) {
        for ((line, plane), side) in self.lines.iter_mut().zip(self.writer.planes()).zip([16, 8, 8]) {
            let width = plane.layout.size.width;
            line[1..=width].copy_from_slice(plane.at(0, side * (y as isize + 1) - 1).row(0, width));
        }
        filter_row(stream.cpu, &mut self.writer.planes_mut(), y, &self.rows[0], &self.rows[1], &self.filters);
        self.statistics.add_row(stream, job, &self.writer, y, &self.rows[1]);
        if job.is_predicted_from {
            self.writer.pad_row(y);
            // With the propose kernel, the host predicts a macroblock too seldom for half-sample planes to pay.
            if !stream.effort.offload {
                self.writer.interpolate_row(stream.cpu, y);
            }
        }
    }
}

/// Loads the neighbouring samples, before deblocking, of the macroblock in column `x` and row `y`.
fn load_border(planes: [PlaneRef<'_>; 3], lines: &[Vec<u8>; 3], x: usize, y: usize, border: &mut Border) {
    let [cb, cr] = &mut border.chroma;
    for (plane, (out, side)) in [(&mut border.luma[..], 16), (cb, 8), (cr, 8)].into_iter().enumerate() {
        out[..Border::STRIDE].copy_from_slice(&lines[plane][side * x..][..Border::STRIDE]);
        let left = planes[plane].at((side * x) as isize - 1, (side * y) as isize);
        WindowMut::new(&mut out[Border::STRIDE..], Border::STRIDE).copy_from::<1>(left, side);
    }
}
