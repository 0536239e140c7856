//! Measures the speed of each kernel on each instruction set, beside that set's peak and a large GEMM in the same run.
//! It prints one JSON object; `benches/run` turns that into a table.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par, c64};
use pulp::{Simd, WithSimd};
use qcpipe_geometry::kinds::TilingKind;
use qcpipe_geometry::module::Cutoff;
use qcpipe_geometry::partition::Partition;
use qcpipe_geometry::{Periods, Structure, Tiling};
use qcpipe_physics::discretisation::basis::channels::{Channels, StructureFactors};
use qcpipe_physics::discretisation::basis::{self, Basis, Built};
use qcpipe_physics::discretisation::{Starts, mesh};
use qcpipe_physics::model::{self, Ambient, Block, Hamiltonian};
use qcpipe_physics::operator::instructions::Instructions;
use qcpipe_physics::operator::tiling::stencil;
use qcpipe_physics::operator::{self, Bounds, Operator, Precision, Probe, Problem, sample};
use qcpipe_physics::solver::correlation::Correlation;
use qcpipe_physics::solver::moments::Moments;
use qcpipe_physics::solver::samples::Samples;
use qcpipe_physics::solver::{Components, PANEL_BUDGET, Workspace, lanczos};
use rayon::prelude::*;
use serde_json::{Value, json};
use std::hint::black_box;
use std::time::Instant;

const GEMM_SIZE: usize = 2048;

/// Returns the shortest time of three runs of `work`, in seconds.
fn seconds<T>(threads: usize, work: impl Fn() -> T + Sync) -> f64 {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    let once = |_| {
        let started = Instant::now();
        pool.install(|| drop(black_box(work())));
        started.elapsed().as_secs_f64()
    };
    (0..3).map(once).fold(f64::MAX, f64::min)
}

/// Runs independent fused multiply-adds and nothing else, and returns the number of floating-point operations.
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

/// Returns the GFLOP/s of one square matrix product per thread, summed over the threads.
fn gemm_rate(threads: usize) -> f64 {
    let matrix = Mat::from_fn(GEMM_SIZE, GEMM_SIZE, |i, j| ((i + 3 * j) as f64).sin());
    let product = |_| matmul(Mat::zeros(GEMM_SIZE, GEMM_SIZE), Accum::Replace, &matrix, &matrix, 1.0, Par::Seq);
    (2 * threads * GEMM_SIZE.pow(3)) as f64 / seconds(threads, || (0..threads).into_par_iter().for_each(product)) / 1e9
}

struct Case {
    basis: Built,
    problem: Problem,
    points: Vec<mesh::Point>,
}

impl Case {
    fn new(tiling: &Tiling, basis: Basis, hamiltonian: Hamiltonian, points: usize) -> Self {
        let point = |i| mesh::Point {
            k: Vec::new(),
            theta: tiling.scheme.torus_point([0.37 * i as f64, 0.2, 0.0].into()),
            weight: 1.0,
        };
        let problem = Problem::Tiling(operator::tiling::Problem::new(tiling, hamiltonian, false).into());
        Self { basis: Built::Window(basis), problem, points: (0..points).map(point).collect() }
    }

    /// Times this case on one core. A step is one application of H for μ_n, and one order for μ_pq.
    fn measure(&self, instructions: Instructions, precision: Precision, order: usize, pairs: bool) -> Value {
        let mut operator = Operator::new(&self.problem, &self.basis).unwrap();
        operator.instructions = instructions;
        let (operator, workspace) = (&operator, &Workspace::new(PANEL_BUDGET));
        let probes: Vec<_> = self.points.iter().map(|point| Probe { point, seed: None }).collect();
        let bounds = lanczos::with_margin(lanczos::extremes(operator, &self.points, 64), 0.2);
        let correlation = Correlation { operator, bounds, order, precision, components: Components::Hall, workspace };
        let (size, maps) = (operator.on_tiling().unwrap().basis.wave.len(), vec![ndarray::array![[1.0]]; probes.len()]);
        let time = match (pairs, size) {
            (false, _) => {
                seconds(1, || Moments { operator, bounds, order, precision, resume_at: None }.sum(&probes).unwrap())
            }
            (true, 1) => seconds(1, || correlation.sum(&probes, &maps).unwrap()),
            (true, _) => seconds(1, || correlation.compute(&probes).unwrap()),
        };
        let step = time / (probes.len() * self.problem.orbitals() * if pairs { order } else { order / 2 }) as f64;
        // A single-precision operation counts as half of a double one, since twice as many fit a register.
        let flops =
            stencil::flops(operator.on_tiling().unwrap()) * if precision == Precision::Single { 0.5 } else { 1.0 };
        let flops = if pairs { 5.0 * flops + (order * operator.length()) as f64 } else { flops };
        json!({ "size": size, "gflops": flops / step / 1e9, "nanoseconds": 1e9 * step / size as f64 })
    }
}

/// Times μ_n of the vertex model on one sample of an approximant, without drawing it.
fn on_a_sample(
    structure: &Structure,
    sites: f64,
    flux: f64,
    instructions: Instructions,
    precision: Precision,
) -> Value {
    const ORDER: usize = 512;
    let tiling = structure.tiling().unwrap();
    let hops = tiling.hops.iter().map(|hop| Block::scalar(1, f64::from(hop.is_edge))).collect();
    let (hamiltonian, ambient) =
        (Hamiltonian::uniform(Block::scalar(1, 0.0), hops), Ambient { flux, ..Ambient::default() });
    let problem = Problem::Sample(sample::Problem::new(tiling, hamiltonian, ambient, Starts::Phases).into());
    let twists = mesh::twists::build(tiling.scheme.dimension).points;
    let samples = Samples::new(&problem, &Periods::new(tiling, sites).vectors, &twists).unwrap();
    let sample = samples.ensemble.draw(0, None).unwrap();
    let mut operator = Operator::of_sample(&problem, &sample);
    operator.instructions = instructions;
    let probes: Vec<_> = twists.iter().map(|point| Probe { point, seed: None }).collect();
    let (operator, bounds) = (&operator, Bounds::between(-8.0, 8.0));
    let time =
        seconds(1, || Moments { operator, bounds, order: ORDER, precision, resume_at: None }.sum(&probes).unwrap());
    let step = time / (probes.len() * sample.rows() * ORDER / 2) as f64;
    let per_row = 14.0 + 2.0 * tiling.scheme.dimension as f64 * if flux == 0.0 { 4.0 } else { 8.0 };
    let flops = per_row * if precision == Precision::Single { 0.5 } else { 1.0 };
    json!({ "size": sample.rows(), "gflops": flops / step / 1e9, "nanoseconds": 1e9 * step })
}

/// Builds a model whose hopping matrices are real, random and free of zeros.
fn random_model(tiling: &Tiling, orbitals: usize) -> Hamiltonian {
    let mut rng = fastrand::Rng::with_seed(1);
    let hops = tiling.hops.iter().map(|_| Block::new(orbitals, |_, _| c64::from(rng.f64() - 0.5))).collect();
    Hamiltonian::uniform(Block::scalar(orbitals, 0.0), hops)
}

fn main() {
    let [tiling, square] = [TilingKind::AmmannBeenker, TilingKind::Square]
        .map(|kind| kind.structure().unwrap().build().unwrap().tiling().unwrap().clone());
    let spin_up = || model::sectors::split(&model::sp::Sp::default().build(&tiling)).remove(0).hamiltonian;
    let cells = |depth, model| {
        Case::new(&tiling, basis::cells::build(&Partition::of_depth(&tiling, &Default::default(), depth)), model, 16)
    };
    let channels = |l1_radius| {
        let cutoff = Cutoff::Index { l1_radius };
        let factors = StructureFactors::compute(&tiling, &cutoff.doubled().waves(&tiling.scheme), true);
        Case::new(&tiling, Channels::new(&tiling, cutoff, &factors).basis(1e-10).unwrap().0, spin_up(), 16)
    };
    let crystal = |points| {
        Case::new(
            &square,
            basis::cells::build(&Partition::of_depth(&square, &Default::default(), 0)),
            random_model(&square, 2),
            points,
        )
    };
    let mut cases = vec![
        ("μ_n, cells of depth 6".into(), cells(6, spin_up()), 1024, false),
        ("μ_n, cells of depth 24".into(), cells(24, spin_up()), 256, false),
    ];
    for orbitals in [1, 3, 5, 8, 12] {
        let name = format!("μ_n, depth 6, full blocks of {orbitals}");
        cases.push((name, cells(6, random_model(&tiling, orbitals)), 2048 / orbitals / orbitals + 64, false));
    }
    cases.extend([
        ("μ_n, channels at R_high = 7".into(), channels(7), 32, false),
        ("μ_n, a crystal of two bands".into(), crystal(16384), 512, false),
        ("μ_pq, cells of depth 6, order 300".into(), cells(6, spin_up()), 300, true),
        ("μ_pq, a crystal of two bands, order 300".into(), crystal(4096), 300, true),
    ]);
    let [solid, plane] =
        [TilingKind::Icosahedral, TilingKind::AmmannBeenker].map(|kind| kind.structure().unwrap().build().unwrap());
    let samples = [
        ("μ_n, an icosahedral approximant", &solid, 2500.0, 0.0),
        ("μ_n, a large icosahedral approximant", &solid, 2e5, 0.0),
        ("μ_n, an approximant in a field", &plane, 2500.0, 0.1),
    ];
    // Plain code is slow, and of interest only for the first case.
    let of_set = |(name, instructions): (&str, Instructions)| {
        let kernel = |(name, case, order, pairs): &(String, Case, usize, bool)| {
            let [double, single] =
                [Precision::Double, Precision::Single].map(|own| case.measure(instructions, own, *order, *pairs));
            json!({ "name": name, "double": double, "single": single })
        };
        let of_sample = |&(name, structure, sites, flux): &(&str, &Structure, f64, f64)| {
            let [double, single] = [Precision::Double, Precision::Single]
                .map(|own| on_a_sample(structure, sites, flux, instructions, own));
            json!({ "name": name, "double": double, "single": single })
        };
        let all = cases.iter().map(kernel).chain(samples.iter().map(of_sample));
        let kernels: Vec<_> = all.take(if name == "scalar" { 1 } else { usize::MAX }).collect();
        json!({ "name": name, "peak": instructions.run(Peak) / seconds(1, || instructions.run(Peak)) / 1e9, "kernels": kernels })
    };
    let sets: Vec<_> = Instructions::all().into_iter().map(of_set).collect();
    println!("{}", json!({ "gemm": [gemm_rate(1), gemm_rate(2)], "sets": sets }));
}
