//! Pictures on the GPU: uploaded once, and resident for as long as the host keeps them.

use std::sync::{Arc, PoisonError, Weak};

use super::batch::{Batch, Binding};
use super::device::Device;
use super::shader::{Matching, Plane};
use crate::kernels::{Brightness, Pyramid};
use crate::picture::{Layout, Size};

/// The buffer with a picture's luma, laid out as on the host.
pub struct Resident {
    device: Weak<Device>,
    buffer: wgpu::Buffer,
}

impl Drop for Resident {
    fn drop(&mut self) {
        if let Some(device) = self.device.upgrade() {
            device.recycle(self.buffer.clone());
        }
    }
}

impl Plane {
    /// A plane of `layout` whose first byte is at `start` in its buffer.
    pub fn at(start: usize, layout: Layout) -> Self {
        let Layout { size, stride, .. } = layout;
        let origin = (start + layout.offset(0, 0)) as i32;
        Self { origin, stride: stride as i32, size: [size.width as i32, size.height as i32] }
    }
}

impl Matching {
    /// For the `blocks` of one plane against another.
    pub fn new([current, other]: [Plane; 2], brightness: Brightness, blocks: Size) -> Self {
        let brightness = [brightness.gain.into(), brightness.offset.into()];
        Self { current, other, brightness, blocks: [blocks.width as i32, blocks.height as i32] }
    }
}

impl Batch<'_> {
    /// The luma of `pyramid`, for a shader to read.
    pub fn picture(&mut self, pyramid: &Pyramid) -> Binding {
        Binding::Picture(self.luma(pyramid))
    }

    /// The buffer with the luma of `pyramid`, which is sent now if it is not on this device yet.
    pub fn luma(&mut self, pyramid: &Pyramid) -> wgpu::Buffer {
        let mut slot = pyramid.resident.lock().unwrap_or_else(PoisonError::into_inner);
        slot.take_if(|resident| resident.device.as_ptr() != Arc::as_ptr(self.device));
        slot.get_or_insert_with(|| self.upload(pyramid)).buffer.clone()
    }

    fn upload(&mut self, pyramid: &Pyramid) -> Resident {
        let buffer = self.device.picture_buffer(pyramid.layout(0).bytes() as u64);
        let samples = pyramid.luma().view().data;
        self.device.queue.write_buffer(&buffer, 0, samples);
        self.device.meter.add(|usage| usage.bytes_up += samples.len() as u64);
        Resident { device: Arc::downgrade(self.device), buffer }
    }
}
