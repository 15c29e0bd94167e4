//! Test cases for the warps.

use std::sync::Arc;

use fastrand::Rng;

use super::{Case, Role, same};
use crate::kernels::{Kernel, Kernels, RemapTask};

impl Case {
    pub(super) fn compare_remap(&self, backends: [&dyn Kernels; 2], kernel: Kernel) -> Result<(), String> {
        let random = &mut Rng::with_seed(self.seed);
        let plane = Arc::new(self.content.plane(self.odd_size(random), Role::Current, random));
        // The identity, a neighbour's view, and one whose horizon crosses the picture.
        let tasks = [0.0, 0.1, 50.0].map(|deviation| {
            let mut any = |max: f64| deviation * max * (2.0 * random.f64() - 1.0);
            let homography = [
                [1.0 + any(1.0), any(1.0), any(99.0)],
                [any(1.0), 1.0 + any(1.0), any(99.0)],
                [any(0.01), any(0.01), 1.0],
            ];
            RemapTask { is_bicubic: kernel == Kernel::Remap, ..RemapTask::perspective(plane.clone(), &homography) }
        });
        let [found, expected] = backends.map(|backend| backend.remap(tasks.to_vec())).map(|pending| pending.wait());
        same("tasks", &[found.len()], &[expected.len()])?;
        same("unmoved sample", found[0].samples(), plane.samples())?;
        found
            .iter()
            .zip(&expected)
            .try_for_each(|(found, expected)| same("sample", found.samples(), expected.samples()))
    }
}
