//! A batch: dispatches whose inputs go up in one copy, and whose results come down after one wait.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytemuck::Pod;
use wgpu::{BufferBindingType, BufferUsages};

use super::device::{Device, Fault};
use super::shader::Shader;

/// What WebGPU's default limits ask of a binding's offset.
const ALIGNMENT: u64 = 256;
/// The work in one submission, in samples compared. At 10^10 samples a second, which is slow for a GPU, that takes a
/// tenth of the two seconds after which a driver's watchdog resets it.
pub const SUBMISSION_WORK: u64 = 1 << 31;
/// A batch that takes longer than this is taken for a hung device.
const PATIENCE: Duration = Duration::from_secs(600);
/// Two timestamps, which come before the results.
const TIMESTAMP_BYTES: u64 = 16;

/// Memory that a shader may be given.
#[derive(Clone)]
pub enum Binding {
    Uniform(Range<u64>),
    Input(Range<u64>),
    Scratch(Range<u64>),
    Result(Range<u64>),
    Atlas { bytes: u64, read_only: bool },
    Picture(wgpu::Buffer),
}

/// Where an array of `T` will be among a batch's results.
pub struct Ticket<T>(Range<u64>, PhantomData<T>);

impl<T: Pod> Ticket<T> {
    pub fn binding(&self) -> Binding {
        Binding::Result(self.0.clone())
    }

    /// The `index`th run of `count` values.
    pub fn layer(&self, index: usize, count: usize) -> Self {
        self.part(index * count, count)
    }

    /// The `count` values from the one at `first` on.
    pub fn part(&self, first: usize, count: usize) -> Self {
        let offset = |index: usize| self.0.start + (index * size_of::<T>()) as u64;
        Self(offset(first)..offset(first + count), PhantomData)
    }

    pub fn read<'a>(&self, results: &'a [u8]) -> &'a [T] {
        bytemuck::cast_slice(&results[self.0.start as usize..self.0.end as usize])
    }
}

/// Bytes of a picture's buffer on their way to the atlas.
struct Transfer {
    picture: wgpu::Buffer,
    bytes: Range<u64>,
    to: u64,
}

struct Dispatch {
    /// The copies that come between the dispatch before and this one.
    transfers: Vec<Transfer>,
    shader: Shader,
    bindings: Vec<Binding>,
    groups: [usize; 3],
    work: u64,
}

/// Work being put together. Dispatches and copies run in the order given, each seeing what those before it wrote.
pub struct Batch<'a> {
    pub device: &'a Arc<Device>,
    inputs: Vec<u8>,
    /// The scratch memory that is in use, and the most that ever was.
    scratch_used: u64,
    scratch_bytes: u64,
    atlas_bytes: u64,
    result_bytes: u64,
    dispatches: Vec<Dispatch>,
    /// The copies since the last dispatch.
    transfers: Vec<Transfer>,
}

impl<'a> Batch<'a> {
    pub fn new(device: &'a Arc<Device>) -> Self {
        Self {
            device,
            inputs: Vec::new(),
            scratch_used: 0,
            scratch_bytes: 0,
            atlas_bytes: 0,
            result_bytes: TIMESTAMP_BYTES,
            dispatches: Vec::new(),
            transfers: Vec::new(),
        }
    }

    pub fn uniform<T: Pod>(&mut self, value: T) -> Binding {
        Binding::Uniform(self.stage(bytemuck::bytes_of(&value)))
    }

    pub fn input<T: Pod>(&mut self, values: &[T]) -> Binding {
        Binding::Input(self.stage(bytemuck::cast_slice(values)))
    }

    /// One input that is all of `parts`, each after the other.
    pub fn input_of_parts(&mut self, parts: &[&[u8]]) -> Binding {
        let start = self.stage(&[]).start;
        parts.iter().for_each(|part| self.inputs.extend_from_slice(part));
        Binding::Input(start..self.inputs.len() as u64)
    }

    /// Room for `count` values that stay on the GPU, with any content.
    pub fn scratch<T: Pod>(&mut self, count: usize) -> Binding {
        let range = allot(&mut self.scratch_used, count * size_of::<T>());
        self.scratch_bytes = self.scratch_bytes.max(range.end);
        Binding::Scratch(range)
    }

    /// Lets later dispatches have the scratch memory that `record` takes.
    pub fn with_own_scratch<T>(&mut self, record: impl FnOnce(&mut Self) -> T) -> T {
        let used = self.scratch_used;
        let output = record(self);
        self.scratch_used = used;
        output
    }

    /// The start of the atlas: scratch memory in a buffer of its own, so that it can be read-only beside the rest.
    pub fn atlas(&mut self, bytes: usize, read_only: bool) -> Binding {
        self.atlas_bytes = self.atlas_bytes.max(bytes as u64);
        Binding::Atlas { bytes: bytes as u64, read_only }
    }

    /// Copies `bytes` of a picture's buffer to the offset `to` of the atlas, for the dispatches that follow. Both
    /// offsets and the length are multiples of 4.
    pub fn copy_to_atlas(&mut self, picture: &wgpu::Buffer, bytes: Range<usize>, to: usize) {
        self.atlas_bytes = self.atlas_bytes.max((to + bytes.len()) as u64);
        let bytes = bytes.start as u64..bytes.end as u64;
        self.transfers.push(Transfer { picture: picture.clone(), bytes, to: to as u64 });
    }

    /// Room for `count` values that start as zeros and are read back.
    pub fn result<T: Pod>(&mut self, count: usize) -> Ticket<T> {
        Ticket(allot(&mut self.result_bytes, count * size_of::<T>()), PhantomData)
    }

    /// Runs `groups` workgroups of `shader`, which compare at most about `work` samples.
    pub fn dispatch(&mut self, shader: Shader, bindings: &[Binding], [across, down]: [usize; 2], work: u64) {
        self.dispatch_layers(shader, bindings, [across, down, 1], work);
    }

    /// The same with a third dimension, whose layers are pieces of work that do not depend on one another.
    pub fn dispatch_layers(&mut self, shader: Shader, bindings: &[Binding], groups: [usize; 3], work: u64) {
        let transfers = std::mem::take(&mut self.transfers);
        self.dispatches.push(Dispatch { transfers, shader, bindings: bindings.to_vec(), groups, work });
    }

    fn stage(&mut self, bytes: &[u8]) -> Range<u64> {
        let range = allot(&mut (self.inputs.len() as u64), bytes.len());
        self.inputs.resize(range.start as usize, 0);
        self.inputs.extend_from_slice(bytes);
        range
    }

    /// Hands everything to the GPU, in `memory`, without waiting for it.
    pub fn submit(self, memory: &mut Memory) -> Submitted {
        let device = self.device;
        memory.inputs.reserve(device, self.inputs.len() as u64);
        memory.scratch.reserve(device, self.scratch_bytes);
        memory.atlas.reserve(device, self.atlas_bytes);
        memory.results.reserve(device, self.result_bytes);
        memory.staging.reserve(device, self.result_bytes);
        device.queue.write_buffer(&memory.inputs.0, 0, &self.inputs);

        let new_encoder = || device.handle.create_command_encoder(&Default::default());
        let mut encoder = new_encoder();
        encoder.clear_buffer(&memory.results.0, 0, Some(self.result_bytes));
        let mut rest = &self.dispatches[..];
        while !rest.is_empty() {
            let mut work = 0;
            let fits = |dispatch: &&Dispatch| {
                work += dispatch.work;
                work <= SUBMISSION_WORK
            };
            let is_first = rest.len() == self.dispatches.len();
            let part;
            (part, rest) = rest.split_at(rest.iter().take_while(fits).count().max(1));
            memory.record(device, &mut encoder, part, [is_first, rest.is_empty()]);
            if !rest.is_empty() {
                device.queue.submit([std::mem::replace(&mut encoder, new_encoder()).finish()]);
            }
        }
        if let Some(clock) = memory.clock.as_ref().filter(|_| !self.dispatches.is_empty()) {
            encoder.resolve_query_set(clock, 0..2, &memory.results.0, 0);
        }
        encoder.copy_buffer_to_buffer(&memory.results.0, 0, &memory.staging.0, 0, self.result_bytes);
        let (notify, mapped) = std::sync::mpsc::channel();
        let on_mapped = move |outcome| _ = notify.send(outcome);
        encoder.map_buffer_on_submit(&memory.staging.0, wgpu::MapMode::Read, ..self.result_bytes, on_mapped);
        device.meter.add(|usage| {
            usage.bytes_up += self.inputs.len() as u64;
            usage.dispatches += self.dispatches.len() as u64;
        });
        Submitted { index: device.queue.submit([encoder.finish()]), mapped, bytes: self.result_bytes }
    }
}

fn allot(used: &mut u64, bytes: usize) -> Range<u64> {
    let start = used.next_multiple_of(ALIGNMENT);
    *used = start + bytes as u64;
    start..*used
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
    pub fn collect<T>(self, device: &Device, memory: &Memory, read: impl FnOnce(&[u8]) -> T) -> Result<T, Fault> {
        let wait = wgpu::PollType::Wait { submission_index: self.index, timeout: Some(PATIENCE) };
        device.handle.poll(wait).map_err(|error| error.to_string())?;
        // The callback may be running on the submitting thread, which polls too.
        self.mapped.recv_timeout(PATIENCE).map_err(|error| error.to_string())?.map_err(|error| error.to_string())?;
        let results = memory.staging.0.get_mapped_range(..self.bytes).map_err(|error| error.to_string())?;
        let output = device.meter.time(|usage| &mut usage.readback_time, || read(&results));
        let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(&results[..TIMESTAMP_BYTES as usize]);
        let nanoseconds = end.saturating_sub(start) as f64 * f64::from(device.queue.get_timestamp_period());
        device.meter.add(|usage| {
            usage.gpu_time += Duration::from_nanos(nanoseconds as u64);
            usage.bytes_down += self.bytes;
            usage.waits += 1;
        });
        drop(results);
        memory.staging.0.unmap();
        Ok(output)
    }
}

/// The buffers of one batch at a time. They grow to fit and are used again and again.
pub struct Memory {
    inputs: Arena,
    scratch: Arena,
    atlas: Arena,
    results: Arena,
    staging: Arena,
    clock: Option<wgpu::QuerySet>,
}

impl Memory {
    pub fn new(device: &Device) -> Self {
        use BufferUsages as U;
        let arena = |usage| Arena(device.buffer("batch", ALIGNMENT, usage));
        let timestamps = wgpu::QuerySetDescriptor { label: Some("clock"), ty: wgpu::QueryType::Timestamp, count: 2 };
        let has_clock = device.handle.features().contains(wgpu::Features::TIMESTAMP_QUERY);
        Self {
            inputs: arena(U::STORAGE | U::UNIFORM | U::COPY_DST),
            scratch: arena(U::STORAGE),
            atlas: arena(U::STORAGE | U::COPY_DST),
            results: arena(U::STORAGE | U::COPY_SRC | U::COPY_DST | U::QUERY_RESOLVE),
            staging: arena(U::MAP_READ | U::COPY_DST),
            clock: has_clock.then(|| device.handle.create_query_set(&timestamps)),
        }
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
    fn reserve(&mut self, device: &Device, bytes: u64) {
        if self.0.size() < bytes {
            self.0 = device.buffer("batch", bytes.next_power_of_two(), self.0.usage());
        }
    }

    fn part(&self, range: &Range<u64>) -> wgpu::BindingResource<'_> {
        let size = wgpu::BufferSize::new(range.end - range.start);
        wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer: &self.0, offset: range.start, size })
    }
}
