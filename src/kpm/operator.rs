//! H(k) and J_i(k) = ∂H/∂k_i as actions on vectors, for a batch of k-points.

use super::vector_kernel::{Coefficients, Dots, Entry, Layout, Pass};
use super::{Bounds, LANES, Lanes, mix, splat};
use crate::basis::{Basis, Shifts};
use crate::dense;
use crate::error::Result;
use crate::geometry::Tiling;
use crate::mesh::Point;
use crate::model::{Block, Hamiltonian};
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par, c64};
use ndarray::{Array, Array2, Axis, RemoveAxis};
use pulp::Arch;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::f64::consts::TAU;
use std::ops::AddAssign;

/// Their results are held until they are summed, so this bounds the memory.
const BATCHES_AT_ONCE: usize = 12;
/// Batches of a small operator share a sum until their vectors have this many elements together.
const RUN_ELEMENTS: usize = 64;
/// From this size a product takes long enough to share its hops between threads.
const PARALLEL_SIZE: usize = 400;

/// All that defines H(k), but for the basis.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Problem {
    pub hamiltonian: Hamiltonian,
    /// A row per hop, with its lattice vector n.
    pub lattice: Array2<f64>,
    /// A row per hop, with its vector z.
    pub steps: Array2<f64>,
    /// Whether e^{−ik·z} is cut off after its second order.
    pub quadratic: bool,
}

/// A k-point, and the seed of its random phases if it takes part in a stochastic trace.
#[derive(Clone, Copy)]
pub struct Probe<'a> {
    pub point: &'a Point,
    pub seed: Option<u64>,
}

impl Problem {
    pub fn new(tiling: &Tiling, hamiltonian: Hamiltonian, quadratic: bool) -> Self {
        let (hops, scheme) = (&tiling.hops, &tiling.scheme);
        let lattice = Array2::from_shape_fn((hops.len(), scheme.rank()), |(hop, j)| hops[hop].index[j].into());
        let steps = Array2::from_shape_fn((hops.len(), scheme.dimension), |(hop, i)| hops[hop].physical[i]);
        Self { hamiltonian, lattice, steps, quadratic }
    }

    pub fn dimension(&self) -> usize {
        self.steps.ncols()
    }

    /// The factor of t_z ⊗ M_z in H, and its derivative by k·z.
    pub(super) fn phase(&self, hop: usize, point: &Point) -> (c64, c64) {
        let angle = dense::dot(self.lattice.row(hop), &point.theta);
        if self.quadratic {
            (c64::new(1.0 - angle * angle / 2.0, -angle), c64::new(-angle, -1.0))
        } else {
            (c64::cis(-angle), -c64::I * c64::cis(-angle))
        }
    }
}

pub struct Operator<'a> {
    pub problem: &'a Problem,
    pub basis: &'a Basis,
    pub arch: Arch,
    /// The hops whose t_z is not zero. Directed hop 2j runs along the j-th, and 2j + 1 against it.
    active: Vec<usize>,
    layout: Layout,
}

impl<'a> Operator<'a> {
    pub fn new(problem: &'a Problem, basis: &'a Basis) -> Self {
        let hops = &problem.hamiltonian.hops;
        let active: Vec<usize> = (0..hops.len()).filter(|&hop| hops[hop].norm() > 0.0).collect();
        let size = basis.wave.len();
        let mut rows: Vec<Vec<Entry>> = vec![Vec::new(); size];
        for (place, &hop) in active.iter().enumerate() {
            let (forward, backward) = (2 * place as u32, 2 * place as u32 + 1);
            match &basis.shifts {
                Shifts::Sparse(matrices) => {
                    for &(a, b, value) in &matrices[hop] {
                        rows[a as usize].push(Entry { source: b, hop: forward, value });
                        rows[b as usize].push(Entry { source: a, hop: backward, value });
                    }
                }
                Shifts::Dense(_) => {
                    for (a, row) in rows.iter_mut().enumerate() {
                        row.extend([forward, backward].map(|hop| Entry {
                            source: hop * size as u32 + a as u32,
                            hop,
                            value: 1.0,
                        }));
                    }
                }
            }
        }
        let directed: Vec<Block> = active.iter().flat_map(|&hop| [hops[hop].clone(), hops[hop].adjoint()]).collect();
        let (real, mut imaginary): (Vec<f64>, Vec<f64>) =
            directed.iter().flat_map(Block::values).map(|t| (t.re, t.im)).unzip();
        if imaginary.iter().all(|&t| t == 0.0) {
            imaginary.clear();
        }
        let (mut entries, mut row_ends) = (Vec::new(), Vec::new());
        for row in rows {
            entries.extend(row);
            row_ends.push(entries.len() as u32);
        }
        let layout = Layout { orbitals: problem.hamiltonian.orbitals(), row_ends, entries, real, imaginary };
        Self { problem, basis, arch: Arch::new(), active, layout }
    }

    pub fn orbitals(&self) -> usize {
        self.layout.orbitals
    }

    /// Real numbers per k-point in a vector.
    pub fn length(&self) -> usize {
        2 * self.orbitals() * self.basis.wave.len()
    }

    /// Floating-point operations of one application, per k-point.
    pub fn flops(&self) -> f64 {
        let (n, size) = (self.orbitals(), self.basis.wave.len());
        let per_entry = 2 + 6 * n + 4 * n * n * if self.layout.imaginary.is_empty() { 1 } else { 2 };
        let onsite = self.problem.hamiltonian.onsite.values().flat_map(|h| [h.re, h.im]).filter(|&h| h != 0.0).count();
        let products =
            if matches!(self.basis.shifts, Shifts::Dense(_)) { 8 * self.active.len() * size * size * n } else { 0 };
        (products + per_entry * self.layout.entries.len() + (10 * n + 4 * onsite) * size) as f64
    }

    /// Runs `work` on every pair of a probe and a starting orbital, a batch of lanes at a time, and sums what
    /// it returns for each lane over the orbitals, in their order. Lanes and probes are the first axis.
    pub(super) fn trace<T: Copy + Default + Send + AddAssign, D: RemoveAxis>(
        &self,
        probes: &[Probe<'_>],
        shape: D,
        work: impl Fn(&[Probe<'_>], Vec<Lanes>) -> Result<Array<T, D>> + Sync,
    ) -> Result<Array<T, D>> {
        let pairs = self.lanes(probes);
        let batch = |pairs: &[(usize, usize)]| {
            let lanes: Vec<Probe<'_>> = pairs.iter().map(|&(probe, _)| probes[probe]).collect();
            work(&lanes, self.start(&lanes, pairs.iter().map(|&(_, orbital)| orbital)))
        };
        let mut sums = Array::default(shape);
        for wave in pairs.chunks(BATCHES_AT_ONCE * LANES) {
            let terms: Vec<_> = wave.par_chunks(LANES).map(batch).collect::<Result<_>>()?;
            for (&(probe, _), term) in wave.iter().zip(terms.iter().flat_map(|batch| batch.outer_iter())) {
                let mut sum = sums.index_axis_mut(Axis(0), probe);
                sum += &term;
            }
        }
        Ok(sums)
    }

    /// Runs `work` on the same batches with a weight for each lane, and lets it add to a sum. The sums of runs of
    /// batches are then added up in double precision, in their order.
    pub(super) fn weighted_sum<D: RemoveAxis>(
        &self,
        probes: &[Probe<'_>],
        weights: &[f64],
        shape: D,
        work: impl Fn(&[Probe<'_>], Vec<Lanes>, Lanes, &mut Array<f32, D>) -> Result<()> + Sync,
    ) -> Result<Array<f64, D>> {
        let pairs = self.lanes(probes);
        let run = |pairs: &[(usize, usize)]| {
            let mut sum = Array::zeros(shape.clone());
            for pairs in pairs.chunks(LANES) {
                let lanes: Vec<Probe<'_>> = pairs.iter().map(|&(probe, _)| probes[probe]).collect();
                let weights = Lanes::from_fn(|lane| pairs.get(lane).map_or(0.0, |&(probe, _)| weights[probe]));
                work(&lanes, self.start(&lanes, pairs.iter().map(|&(_, orbital)| orbital)), weights, &mut sum)?;
            }
            Ok(sum)
        };
        let (mut total, length) = (Array::zeros(shape.clone()), LANES * (RUN_ELEMENTS / self.length()).max(1));
        for wave in pairs.chunks(BATCHES_AT_ONCE * length) {
            for sum in wave.par_chunks(length).map(run).collect::<Result<Vec<_>>>()? {
                total.zip_mut_with(&sum, |total: &mut f64, &term| *total += f64::from(term));
            }
        }
        Ok(total)
    }

    /// Every pair of a probe and a starting orbital.
    fn lanes(&self, probes: &[Probe<'_>]) -> Vec<(usize, usize)> {
        (0..probes.len()).flat_map(|probe| (0..self.orbitals()).map(move |orbital| (probe, orbital))).collect()
    }

    /// v ⊗ |orbital⟩ in each lane.
    fn start(&self, probes: &[Probe<'_>], orbitals: impl Iterator<Item = usize>) -> Vec<Lanes> {
        let mut vector = vec![Lanes::default(); self.length()];
        for (lane, (probe, orbital)) in probes.iter().zip(orbitals).enumerate() {
            let mut rng = probe.seed.map(|seed| fastrand::Rng::with_seed(seed << 16 | orbital as u64).fork());
            for (block, &v) in vector.chunks_exact_mut(2 * self.orbitals()).zip(&self.basis.wave) {
                let value = rng.as_mut().map_or(c64::from(v), |rng| v * c64::cis(TAU * rng.f64()));
                (block[2 * orbital].0[lane], block[2 * orbital + 1].0[lane]) = (value.re, value.im);
            }
        }
        vector
    }

    /// 2H̄.
    pub(super) fn doubled(&self, probes: &[Probe<'_>], bounds: Bounds) -> Coefficients {
        let factor = 2.0 / bounds.half_width;
        let onsite =
            self.problem.hamiltonian.onsite.mixed(factor, &Block::scalar(self.orbitals(), bounds.centre), -factor);
        let phases = self.phases(probes, |hop, point| factor * self.problem.phase(hop, point).0);
        Coefficients { phases, onsite: onsite.values().map(|h| [h.re, h.im]).collect() }
    }

    /// J along one axis.
    pub(super) fn current(&self, probes: &[Probe<'_>], axis: usize) -> Coefficients {
        let phases =
            self.phases(probes, |hop, point| self.problem.steps[(hop, axis)] * self.problem.phase(hop, point).1);
        Coefficients { phases, onsite: vec![[0.0; 2]; self.orbitals().pow(2)] }
    }

    fn phases(&self, probes: &[Probe<'_>], forward: impl Fn(usize, &Point) -> c64) -> Vec<[Lanes; 2]> {
        let both_ways = |&hop: &usize| {
            let values: [c64; LANES] =
                std::array::from_fn(|l| probes.get(l).map_or(c64::ZERO, |p| forward(hop, p.point)));
            [1.0, -1.0].map(|sign| [Lanes(values.map(|z| z.re)), Lanes(values.map(|z| sign * z.im))])
        };
        self.active.iter().flat_map(both_ways).collect()
    }

    /// Prepares to apply any number of operators to x. For a dense basis that forms each M_z x: one real
    /// GEMM serves all k-points and orbitals.
    pub(super) fn spread<'x>(&'x self, x: &'x [Lanes], scratch: &'x mut Vec<Lanes>) -> Spread<'x> {
        let Shifts::Dense(matrices) = &self.basis.shifts else { return Spread { operator: self, x, sources: x } };
        let (size, width) = (self.basis.wave.len(), 2 * self.orbitals() * LANES);
        scratch.resize(2 * self.active.len() * x.len(), Lanes::default());
        let rows = MatRef::<f64>::from_column_major_slice(bytemuck::cast_slice(x), width, size);
        let both_ways = |(&hop, targets): (&usize, &mut [Lanes])| {
            let shift = dense::matrix(matrices.index_axis(Axis(0), hop));
            for (transposed, target) in [shift.transpose(), shift].into_iter().zip(targets.chunks_exact_mut(x.len())) {
                let target = MatMut::from_column_major_slice_mut(bytemuck::cast_slice_mut(target), width, size);
                matmul(target, Accum::Replace, rows, transposed, 1.0, Par::Seq);
            }
        };
        let together = if size >= PARALLEL_SIZE { 1 } else { usize::MAX };
        self.active
            .par_iter()
            .zip(scratch.par_chunks_exact_mut(2 * x.len()))
            .with_min_len(together)
            .for_each(both_ways);
        Spread { operator: self, x, sources: scratch }
    }
}

pub(super) struct Spread<'a> {
    operator: &'a Operator<'a>,
    x: &'a [Lanes],
    sources: &'a [Lanes],
}

impl Spread<'_> {
    /// y ← keep·y + A x.
    pub fn apply(&self, coefficients: &Coefficients, keep: f64, y: &mut [Lanes]) -> Dots {
        Pass { layout: &self.operator.layout, coefficients, sources: self.sources, x: self.x, y, keep }
            .run(self.operator.arch)
    }
}

/// The vectors T_n(H̄) x, one after another, updated in place.
pub(super) struct Chain<'a> {
    operator: &'a Operator<'a>,
    doubled: &'a Coefficients,
    current: Vec<Lanes>,
    previous: Vec<Lanes>,
    scratch: Vec<Lanes>,
    started: bool,
}

impl<'a> Chain<'a> {
    pub fn new(operator: &'a Operator<'a>, doubled: &'a Coefficients, start: Vec<Lanes>) -> Self {
        let previous = vec![Lanes::default(); start.len()];
        Self { operator, doubled, current: start, previous, scratch: Vec::new(), started: false }
    }

    pub fn vector(&self) -> &[Lanes] {
        &self.current
    }

    /// Steps from n to n + 1, and returns ⟨n|n⟩ and ⟨n|n+1⟩.
    pub fn advance(&mut self) -> Dots {
        self.advance_with(|_| ())
    }

    /// The same, after `before` has applied its own operators to vector n.
    pub fn advance_with(&mut self, before: impl FnOnce(&Spread<'_>)) -> Dots {
        let spread = self.operator.spread(&self.current, &mut self.scratch);
        before(&spread);
        let mut dots = spread.apply(self.doubled, -1.0, &mut self.previous);
        if !std::mem::replace(&mut self.started, true) {
            mix(&mut self.previous, splat(0.5), &self.current, splat(0.0));
            dots[1] = Lanes(dots[1].0.map(|twice| twice / 2.0));
        }
        std::mem::swap(&mut self.current, &mut self.previous);
        dots
    }
}
