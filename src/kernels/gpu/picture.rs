//! Pyramids on the GPU: uploaded once, reduced there, and resident for as long as the host keeps them.

use std::sync::{Arc, PoisonError, Weak};

use super::batch::{Batch, Binding};
use super::device::Device;
use super::shader::{self, Halving, Matching, Plane};
use crate::kernels::pyramid::COARSEST;
use crate::kernels::{Pyramid, Target};
use crate::picture::Layout;

/// One buffer with all levels of a pyramid, each laid out as on the host.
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

/// Where `level` starts in the buffer.
fn start(pyramid: &Pyramid, level: usize) -> usize {
    (0..level).map(|larger| pyramid.layout(larger).bytes()).sum()
}

fn plane(pyramid: &Pyramid, level: usize) -> Plane {
    let layout = pyramid.layout(level);
    let origin = (start(pyramid, level) + layout.offset(0, 0)) as i32;
    Plane { origin, stride: layout.stride as i32, size: [layout.size.width as i32, layout.size.height as i32] }
}

impl Batch<'_> {
    /// The bindings of `matching.wgsl`, for one level of two pictures.
    pub fn matching(&mut self, current: &Pyramid, target: &Target, level: usize) -> [Binding; 3] {
        let blocks = current.blocks(level);
        let matching = Matching {
            current: plane(current, level),
            other: plane(&target.picture, level),
            brightness: [target.brightness.gain.into(), target.brightness.offset.into()],
            blocks: [blocks.width as i32, blocks.height as i32],
        };
        [self.uniform(matching), self.picture(current), self.picture(&target.picture)]
    }

    /// The buffer of `pyramid`, which is sent now if it is not on this device yet.
    fn picture(&mut self, pyramid: &Pyramid) -> Binding {
        let mut slot = pyramid.resident.lock().unwrap_or_else(PoisonError::into_inner);
        slot.take_if(|resident| resident.device.as_ptr() != Arc::as_ptr(self.device));
        Binding::Picture { buffer: slot.get_or_insert_with(|| self.upload(pyramid)).buffer.clone(), read_only: true }
    }

    fn upload(&mut self, pyramid: &Pyramid) -> Resident {
        let buffer = self.device.picture_buffer(start(pyramid, COARSEST + 1) as u64);
        let samples = pyramid.luma().view().data;
        self.device.queue.write_buffer(&buffer, 0, samples);
        self.device.meter.add(|usage| usage.bytes_up += samples.len() as u64);
        for level in 1..=COARSEST {
            let halving = self.uniform(Halving { large: plane(pyramid, level - 1), small: plane(pyramid, level) });
            let Layout { size, border, .. } = pyramid.layout(level);
            let groups = [(size.width + 2 * border).div_ceil(32), (size.height + 2 * border).div_ceil(8)];
            let bindings = [halving, Binding::Picture { buffer: buffer.clone(), read_only: false }];
            self.dispatch(shader::HALVE, &bindings, groups, 4 * size.area() as u64);
        }
        Resident { device: Arc::downgrade(self.device), buffer }
    }
}
