//! Benchmarks each kernel on one thread, with the `simd` and `reference` backends, in macroblocks per second.

use std::sync::Arc;

use criterion::{Criterion, Throughput};
use polyview::internal::{Workload, kernels};
use polyview::{Backend, Size};

fn main() {
    let mut criterion = Criterion::default().sample_size(20).configure_from_args();
    let size = Size::new(1280, 720);
    let pool = Arc::new(rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap());
    let backends = [Backend::Simd, Backend::Reference]
        .map(|backend| kernels::open(backend, pool.clone(), &Default::default()).unwrap());
    for workload in Workload::all(size, &*backends[0]) {
        let mut group = criterion.benchmark_group(workload.name);
        group.throughput(Throughput::Elements(size.in_macroblocks().area() as u64));
        for kernels in &backends {
            group.bench_function(kernels.name(), |bencher| bencher.iter(|| workload.run(&**kernels)));
        }
        group.finish();
    }
    criterion.final_summary();
}
