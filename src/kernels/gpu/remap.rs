//! The dispatch of the warps.

use super::Task;
use super::batch::{Batch, Ticket};
use super::depth::sides;
use super::shader::{self, WarpParameters};
use crate::kernels::RemapTask;
use crate::kernels::host::Host;
use crate::kernels::pending::Promise;
use crate::kernels::verify::Kernel;
use crate::picture::{Plane, Size};

impl Task for RemapTask {
    type Output = Plane;
    type Tickets = Ticket<u8>;

    fn kernel(&self) -> Kernel {
        self.variant()
    }

    fn bytes(&self) -> usize {
        2 * self.plane.size().area() + size_of_val(&self.mesh.positions[..])
    }

    fn record(&self, batch: &mut Batch<'_>) -> Ticket<u8> {
        let size = self.plane.size();
        let words = Size::new(size.width.div_ceil(4), size.height);
        let warped = batch.result(4 * words.area());
        let parameters = batch.uniform(WarpParameters {
            size: sides(size),
            nodes: sides(self.mesh.nodes),
            is_bicubic: self.is_bicubic.into(),
            unused: 0,
        });
        let bindings =
            [parameters, batch.bytes([self.plane.samples()]), batch.input(&self.mesh.positions), warped.binding()];
        batch.for_each_sample(shader::REMAP, &bindings, words, 32);
        warped
    }

    fn read(&self, warped: &Ticket<u8>, results: &[u8]) -> Plane {
        let (size, warped) = (self.plane.size(), warped.read(results));
        Plane::from_fn(size, |x, y| warped[y * size.width.next_multiple_of(4) + x])
    }

    fn start_on_cpu(host: &Host, tasks: Vec<Self>, promise: Promise<Vec<Plane>>) {
        host.start_remap(tasks, promise);
    }
}
