//! The flop rate of each kernel, beside the machine's peak and a large GEMM in the same run.
//! It prints one JSON object; `benches/run` turns that into a table.

// The kernels are not public, so the benchmark compiles their modules itself.
#![allow(dead_code, unused_imports)]

#[path = "../src/basis/mod.rs"]
mod basis;
#[path = "../src/cost.rs"]
mod cost;
#[path = "../src/dense.rs"]
mod dense;
#[path = "../src/error.rs"]
mod error;
#[path = "../src/expr/mod.rs"]
mod expr;
#[path = "../src/geometry/mod.rs"]
mod geometry;
#[path = "../src/keys.rs"]
mod keys;
#[path = "../src/kpm/mod.rs"]
mod kpm;
#[path = "../src/legendre.rs"]
mod legendre;
#[path = "../src/mesh/mod.rs"]
mod mesh;
#[path = "../src/model/mod.rs"]
mod model;
#[path = "../src/unit.rs"]
mod unit;

use basis::Basis;
use basis::channels::{Channels, StructureFactors};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use geometry::Tiling;
use geometry::kinds::TilingKind;
use geometry::module::Cutoff;
use kpm::correlation::{Components, Correlation, PANEL_BUDGET, Workspace};
use kpm::{Bounds, Operator, Probe, Problem};
use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;
use serde_json::{Value, json};
use std::hint::black_box;
use std::time::Instant;

const BOUNDS: Bounds = Bounds { half_width: 3.3, centre: -1.6 };
const GEMM_SIZE: usize = 2048;

/// The best of three, in seconds.
fn seconds<T>(threads: usize, work: impl Fn() -> T + Sync) -> f64 {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    let once = |_| {
        let started = Instant::now();
        pool.install(|| drop(black_box(work())));
        started.elapsed().as_secs_f64()
    };
    (0..3).map(once).fold(f64::MAX, f64::min)
}

/// Independent fused multiply-adds and nothing else. Returns the operations done.
struct Peak;

impl WithSimd for Peak {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        const ROUNDS: usize = 50_000_000;
        let (factor, mut sums) = (simd.splat_f64s(black_box(0.5)), black_box([simd.splat_f64s(1.0); 12]));
        for _ in 0..ROUNDS {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f64s(*sum, factor, factor);
            }
        }
        black_box(sums);
        (2 * ROUNDS * sums.len() * S::F64_LANES) as f64
    }
}

/// One square product per thread.
fn gemm_rate(threads: usize) -> f64 {
    let matrix = Mat::from_fn(GEMM_SIZE, GEMM_SIZE, |i, j| ((i + 3 * j) as f64).sin());
    let product = |_| matmul(Mat::zeros(GEMM_SIZE, GEMM_SIZE), Accum::Replace, &matrix, &matrix, 1.0, Par::Seq);
    (2 * threads * GEMM_SIZE.pow(3)) as f64 / seconds(threads, || (0..threads).into_par_iter().for_each(product)) / 1e9
}

struct Case {
    basis: Basis,
    problem: Problem,
    points: Vec<mesh::Point>,
}

impl Case {
    fn new(tiling: &Tiling, basis: Basis, points: usize) -> Self {
        let spin_up = model::sectors::split(&model::sp::Sp::default().build(tiling)).remove(0).hamiltonian;
        let point =
            |i| mesh::Point { k: Vec::new(), theta: tiling.scheme.torus_point([0.37 * i as f64, 0.2]), weight: 1.0 };
        Self { basis, problem: Problem::new(tiling, spin_up, false), points: (0..points).map(point).collect() }
    }

    fn probes(&self) -> Vec<Probe<'_>> {
        self.points.iter().map(|point| Probe { point, seed: None }).collect()
    }

    fn recurrence(&self, arch: Arch, threads: usize, order: usize) -> Value {
        let mut operator = Operator::new(&self.problem, &self.basis);
        operator.arch = arch;
        let time = seconds(threads, || kpm::moments::moments(&operator, &self.probes(), BOUNDS, order).unwrap());
        let steps = (self.points.len() * operator.orbitals() * order / 2) as f64;
        let size = self.basis.wave.len();
        json!({ "size": size, "gflops": steps * operator.flops() / time / 1e9, "nanoseconds": 1e9 * time / steps / size as f64 })
    }

    /// A single-precision operation counts as half of a double one, since twice as many fit a register.
    fn correlation(&self, order: usize) -> Value {
        let (operator, workspace) = (Operator::new(&self.problem, &self.basis), Workspace::new(PANEL_BUDGET));
        let job = Correlation {
            operator: &operator,
            bounds: BOUNDS,
            order,
            components: Components::Hall,
            workspace: &workspace,
        };
        let time = seconds(1, || job.compute(&self.probes()).unwrap());
        let (steps, products) = Components::Hall.cost(2);
        let per_order = steps as f64 * operator.flops() + (products * order * operator.length()) as f64;
        json!({ "size": self.basis.wave.len(), "gflops": (self.points.len() * operator.orbitals() * order) as f64 * per_order / time / 1e9 })
    }
}

fn main() {
    let tiling = Tiling::new(&TilingKind::AmmannBeenker.definition().unwrap()).unwrap();
    let cells = |depth, points| Case::new(&tiling, basis::cells::build(&tiling, depth), points);
    let channels = |l1_radius| {
        let cutoff = Cutoff::Index { l1_radius };
        let factors = StructureFactors::compute(&tiling, &cutoff.doubled().waves(&tiling.scheme), true);
        Case::new(&tiling, Channels::new(&tiling, cutoff, &factors).basis(1e-10).unwrap(), 16)
    };
    let (best, sparse) = (Arch::new(), cells(6, 32));
    let mut results = json!({
        "peak": Arch::new().dispatch(Peak) / seconds(1, || best.dispatch(Peak)) / 1e9,
        "gemm": [gemm_rate(1), gemm_rate(2)],
        "kernels": {
            "μ_n, cells of depth 6": sparse.recurrence(best, 1, 1024),
            "μ_n, cells of depth 24": cells(24, 8).recurrence(best, 1, 512),
            "μ_n, cells of depth 6, no vector instructions": sparse.recurrence(Arch::Scalar, 1, 256),
            "μ_n, channels at R_high = 3": channels(3).recurrence(best, 1, 512),
            "μ_n, channels at R_high = 7": channels(7).recurrence(best, 1, 32),
            "μ_pq, cells of depth 6, order 300": cells(6, 8).correlation(300),
        },
    });
    #[cfg(target_arch = "x86_64")]
    if let Some(narrow) = pulp::x86::V3::try_new() {
        results["kernels"]["μ_n, cells of depth 6, AVX2"] = sparse.recurrence(Arch::V3(narrow), 1, 1024);
    }
    println!("{results}");
}
