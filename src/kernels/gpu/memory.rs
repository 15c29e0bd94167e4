//! The buffers that batches run in, and their way to the GPU and back.

use std::ops::Range;
use std::time::Duration;

use wgpu::{BufferBindingType, BufferUsages};

use super::batch::{ALIGNMENT, Batch, Binding, Dispatch, SUBMISSION_WORK, TIMESTAMP_BYTES, Transfer};
use super::device::{Device, Fault};
use crate::kernels::usage::Meter;

/// A batch that takes longer than this is taken for a hung device.
const PATIENCE: Duration = Duration::from_secs(600);

/// Where one batch's results wait until the host has read them.
pub struct Staging(Arena);

impl Staging {
    pub fn new(device: &Device) -> Self {
        Self(Arena::new(device, BufferUsages::MAP_READ | BufferUsages::COPY_DST))
    }
}

/// A batch that the GPU has been given.
pub struct Submitted {
    /// `None` if the queue refused it, which makes the mapping fail.
    index: Option<wgpu::SubmissionIndex>,
    mapped: std::sync::mpsc::Receiver<Result<(), wgpu::BufferAsyncError>>,
    bytes: u64,
}

impl Submitted {
    /// Waits for the batch, and lets `read` take what it wants from the results.
    pub fn collect<T>(
        self,
        device: &Device,
        meter: &Meter,
        staging: &Staging,
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<T, Fault> {
        let wait = wgpu::PollType::Wait { submission_index: self.index, timeout: Some(PATIENCE) };
        device.handle.poll(wait).map_err(|error| error.to_string())?;
        // The callback may be running on the submitting thread, which polls too.
        self.mapped.recv_timeout(PATIENCE).map_err(|error| error.to_string())?.map_err(|error| error.to_string())?;
        let results = staging.0.0.get_mapped_range(..self.bytes).map_err(|error| error.to_string())?;
        let output = meter.time(|usage| &mut usage.readback_time, || read(&results));
        let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(&results[..TIMESTAMP_BYTES as usize]);
        let nanoseconds = end.saturating_sub(start) as f64 * f64::from(device.queue.get_timestamp_period());
        meter.add(|usage| {
            usage.gpu_time += Duration::from_nanos(nanoseconds as u64);
            usage.bytes_down += self.bytes;
            usage.waits += 1;
        });
        drop(results);
        staging.0.0.unmap();
        Ok(output)
    }
}

/// The queue runs in order, so all batches use the same buffers, which grow to fit.
pub struct Workspace {
    inputs: Arena,
    scratch: Arena,
    atlas: Arena,
    results: Arena,
    clock: Option<wgpu::QuerySet>,
}

impl Workspace {
    pub fn new(device: &Device) -> Self {
        use BufferUsages as U;
        let timestamps = wgpu::QuerySetDescriptor { label: Some("clock"), ty: wgpu::QueryType::Timestamp, count: 2 };
        let has_clock = device.handle.features().contains(wgpu::Features::TIMESTAMP_QUERY);
        Self {
            inputs: Arena::new(device, U::STORAGE | U::UNIFORM | U::COPY_DST),
            scratch: Arena::new(device, U::STORAGE),
            atlas: Arena::new(device, U::STORAGE | U::COPY_DST),
            results: Arena::new(device, U::STORAGE | U::COPY_SRC | U::COPY_DST | U::QUERY_RESOLVE),
            clock: has_clock.then(|| device.handle.create_query_set(&timestamps)),
        }
    }

    /// Hands `batch` to the GPU without waiting for it. Its results will be in `staging`.
    pub fn submit(&mut self, batch: &Batch<'_>, staging: &mut Staging) -> Submitted {
        let device = batch.device;
        self.inputs.reserve(device, batch.inputs.len() as u64);
        self.scratch.reserve(device, batch.scratch_bytes);
        self.atlas.reserve(device, batch.atlas_bytes);
        self.results.reserve(device, batch.result_bytes);
        staging.0.reserve(device, batch.result_bytes);
        device.queue.write_buffer(&self.inputs.0, 0, &batch.inputs);

        let new_encoder = || device.handle.create_command_encoder(&Default::default());
        let mut encoder = new_encoder();
        encoder.clear_buffer(&self.results.0, 0, Some(batch.result_bytes));
        let mut rest = &batch.dispatches[..];
        while !rest.is_empty() {
            let mut work = 0;
            let fits = |dispatch: &&Dispatch| {
                work += dispatch.work;
                work <= SUBMISSION_WORK
            };
            let is_first = rest.len() == batch.dispatches.len();
            let part;
            (part, rest) = rest.split_at(rest.iter().take_while(fits).count().max(1));
            self.record(device, &mut encoder, part, [is_first, rest.is_empty()]);
            if !rest.is_empty() {
                device.queue.submit([std::mem::replace(&mut encoder, new_encoder()).finish()]);
            }
        }
        if let Some(clock) = self.clock.as_ref().filter(|_| !batch.dispatches.is_empty()) {
            encoder.resolve_query_set(clock, 0..2, &self.results.0, 0);
        }
        encoder.copy_buffer_to_buffer(&self.results.0, 0, &staging.0.0, 0, batch.result_bytes);
        let (notify, mapped) = std::sync::mpsc::channel();
        let on_mapped = move |outcome| _ = notify.send(outcome);
        encoder.map_buffer_on_submit(&staging.0.0, wgpu::MapMode::Read, ..batch.result_bytes, on_mapped);
        batch.meter.add(|usage| {
            usage.bytes_up += batch.inputs.len() as u64;
            usage.dispatches += batch.dispatches.len() as u64;
        });
        Submitted { index: device.queue.submit([encoder.finish()]), mapped, bytes: batch.result_bytes }
    }

    /// Records one submission, which may start the clock and may stop it. A compute pass cannot hold a copy, so it ends
    /// at each.
    fn record(&self, device: &Device, encoder: &mut wgpu::CommandEncoder, part: &[Dispatch], [start, stop]: [bool; 2]) {
        let passes = Vec::from_iter(part.chunk_by(|_, next| next.transfers.is_empty()));
        for (index, pass) in passes.iter().enumerate() {
            for Transfer { picture, bytes, to } in &pass[0].transfers {
                encoder.copy_buffer_to_buffer(picture, bytes.start, &self.atlas.0, *to, bytes.end - bytes.start);
            }
            self.compute(device, encoder, pass, [start && index == 0, stop && index + 1 == passes.len()]);
        }
    }

    /// Records one compute pass, with the same say over the clock.
    fn compute(
        &self,
        device: &Device,
        encoder: &mut wgpu::CommandEncoder,
        part: &[Dispatch],
        [start, stop]: [bool; 2],
    ) {
        let timestamps = |query_set| wgpu::ComputePassTimestampWrites {
            query_set,
            beginning_of_pass_write_index: start.then_some(0),
            end_of_pass_write_index: stop.then_some(1),
        };
        let timestamp_writes = self.clock.as_ref().filter(|_| start || stop).map(timestamps);
        let mut pass = encoder.begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes });
        for Dispatch { shader, bindings, groups: [across, down, layers], .. } in part {
            let pipeline = device.pipeline(*shader, bindings.iter().map(|binding| self.resolve(binding).0));
            let entry = |(memory, binding)| wgpu::BindGroupEntry { binding, resource: self.resolve(memory).1 };
            let group = device.handle.create_bind_group(&wgpu::BindGroupDescriptor {
                label: Some(shader.entry),
                layout: &pipeline.get_bind_group_layout(0),
                entries: &bindings.iter().zip(0..).map(entry).collect::<Vec<_>>(),
            });
            pass.set_pipeline(&pipeline);
            pass.set_bind_group(0, &group, &[]);
            pass.dispatch_workgroups(*across as u32, *down as u32, *layers as u32);
        }
    }

    fn resolve<'a>(&'a self, binding: &'a Binding) -> (BufferBindingType, wgpu::BindingResource<'a>) {
        let storage = |read_only| BufferBindingType::Storage { read_only };
        match binding {
            Binding::Uniform(range) => (BufferBindingType::Uniform, self.inputs.part(range)),
            Binding::Input(range) => (storage(true), self.inputs.part(range)),
            Binding::Scratch(range) => (storage(false), self.scratch.part(range)),
            Binding::Result(range) => (storage(false), self.results.part(range)),
            Binding::Atlas { bytes, read_only } => (storage(*read_only), self.atlas.part(&(0..*bytes))),
            Binding::Picture(buffer) => (storage(true), buffer.as_entire_binding()),
        }
    }
}

struct Arena(wgpu::Buffer);

impl Arena {
    fn new(device: &Device, usage: BufferUsages) -> Self {
        Self(device.buffer("batch", ALIGNMENT, usage))
    }

    fn reserve(&mut self, device: &Device, bytes: u64) {
        if self.0.size() < bytes {
            self.0 = device.buffer("batch", bytes.next_power_of_two().min(device.room.buffer), self.0.usage());
        }
    }

    fn part(&self, range: &Range<u64>) -> wgpu::BindingResource<'_> {
        let size = wgpu::BufferSize::new(range.end - range.start);
        wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer: &self.0, offset: range.start, size })
    }
}
