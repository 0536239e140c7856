//! Pairs of a k-point and a starting orbital, dealt into batches that run side by side.

use super::instructions::Instructions;
use super::precision::{Precision, Real};
use super::vector::{Shape, Vector};
use super::{LANES, Operator, Probe};
use crate::dense::dot;
use crate::error::Result;
use faer::c64;
use ndarray::{Array, Array1, Axis, RemoveAxis};
use rayon::prelude::*;
use std::f64::consts::TAU;
use std::ops::AddAssign;

/// For each slab of a batch. Their results are held until they are summed, so this bounds the memory.
const LANES_AT_ONCE: usize = 96;
/// A small operator takes slabs up to this many elements together, which spreads the cost of starting a pass.
const BATCH_ELEMENTS: usize = 128;
/// In place of a zero in a single-precision start. Ahead of a spreading wave the amplitudes would otherwise pass through
/// the denormal numbers, which some processors take a hundred times as long over.
const FLOOR: f64 = 1e-12;

#[derive(Clone, Copy)]
pub struct Lane {
    pub probe: usize,
    pub orbital: usize,
}

pub struct Batch<'a> {
    pub operator: &'a Operator<'a>,
    probes: &'a [Probe<'a>],
    /// Those in use. The rest of the shape's stay zero.
    pub lanes: &'a [Lane],
    pub shape: Shape,
    pub instructions: Instructions,
}

/// All the batches of some probes.
pub struct Batches<'a> {
    operator: &'a Operator<'a>,
    probes: &'a [Probe<'a>],
    lanes: Vec<Lane>,
    precision: Precision,
    slabs: usize,
    /// For each slab.
    lanes_at_once: usize,
}

impl<'a> Batches<'a> {
    /// With a lane for each of the first `orbitals` of each probe.
    pub fn new(operator: &'a Operator<'a>, probes: &'a [Probe<'a>], orbitals: usize, precision: Precision) -> Self {
        let lanes = (0..probes.len()).flat_map(|probe| (0..orbitals).map(move |orbital| Lane { probe, orbital }));
        let batches =
            Self { operator, probes, lanes: lanes.collect(), precision, slabs: 0, lanes_at_once: LANES_AT_ONCE }
                .narrow();
        Self { slabs: batches.slabs.max(BATCH_ELEMENTS / operator.length()), ..batches }
    }

    /// With the fewest slabs, for results that are large in each lane. The products of a dense basis need some width.
    pub fn narrow(self) -> Self {
        let width = self.operator.instructions.width(self.precision);
        Self { slabs: if self.operator.is_dense() { LANES.div_ceil(width) } else { 1 }, ..self }
    }

    /// Two for each thread at a time, for results that are large in each batch.
    pub fn few_at_once(self) -> Self {
        Self { lanes_at_once: 2 * rayon::current_num_threads() * self.shape().width, ..self }
    }

    /// Of a full batch.
    pub fn shape(&self) -> Shape {
        let width = self.operator.instructions.width(self.precision);
        Shape { slabs: self.slabs, length: self.operator.length(), width }
    }

    fn batch<'b>(&'b self, lanes: &'b [Lane]) -> Batch<'b> {
        let operator = self.operator;
        let narrower = operator.instructions.narrower().filter(|_| 2 * lanes.len() <= self.shape().width);
        let instructions = narrower.unwrap_or(operator.instructions);
        let width = instructions.width(self.precision);
        let shape = Shape { slabs: lanes.len().div_ceil(width), length: operator.length(), width };
        Batch { operator, probes: self.probes, lanes, shape, instructions }
    }

    /// Runs `work` in parallel, and hands its results to `take` in their order.
    pub fn each<R: Send>(
        &self,
        work: &(dyn Fn(&Batch<'_>) -> Result<R> + Sync),
        mut take: impl FnMut(&[Lane], R),
    ) -> Result<()> {
        let size = self.shape().lanes();
        for wave in self.lanes.chunks(self.slabs * self.lanes_at_once.next_multiple_of(self.shape().width)) {
            let results: Vec<_> = wave.par_chunks(size).map(|lanes| work(&self.batch(lanes))).collect();
            for (lanes, result) in wave.chunks(size).zip(results) {
                take(lanes, result?);
            }
        }
        Ok(())
    }

    /// Sums what `work` returns for each lane over the orbitals, in their order. Lanes and probes are the first axis.
    pub fn trace<T: Copy + Default + Send + AddAssign, D: RemoveAxis>(
        &self,
        shape: D,
        work: &(dyn Fn(&Batch<'_>) -> Result<Array<T, D>> + Sync),
    ) -> Result<Array<T, D>> {
        let mut sums = Array::default(shape);
        self.each(work, |lanes, terms| {
            for (lane, term) in lanes.iter().zip(terms.outer_iter()) {
                let mut sum = sums.index_axis_mut(Axis(0), lane.probe);
                sum += &term;
            }
        })?;
        Ok(sums)
    }
}

impl Batch<'_> {
    /// That of each lane's point, and zero for a lane that is idle.
    pub fn weight(&self, lane: usize) -> f64 {
        self.lanes.get(lane).map_or(0.0, |lane| self.probes[lane.probe].point.weight)
    }

    /// The lanes of each probe, with their places.
    fn by_probe(&self) -> impl Iterator<Item = (Probe<'_>, impl Iterator<Item = (usize, usize)>)> {
        self.lanes.chunk_by(|a, b| a.probe == b.probe).scan(0, |next, lanes| {
            let first = std::mem::replace(next, *next + lanes.len());
            Some((self.probes[lanes[0].probe], (first..).zip(lanes.iter().map(|lane| lane.orbital))))
        })
    }

    /// v ⊗ |orbital⟩ in each lane.
    pub fn start<T: Real>(&self) -> Vector<T> {
        self.like_start(&self.operator.basis.wave, if T::PRECISION == Precision::Single { FLOOR } else { 0.0 })
    }

    /// With other amplitudes in place of v, but the same random phases, and `floor` in place of each zero.
    pub fn like_start<T: Real>(&self, amplitudes: &Array1<f64>, floor: f64) -> Vector<T> {
        let (operator, stride) = (self.operator, self.operator.stride());
        let (mut vector, mut gauge, mut wave) = (Vector::zeros(self.shape), Vec::new(), Vec::new());
        for (probe, lanes) in self.by_probe() {
            operator.graph.gauge(operator.problem, &probe.point.theta, &mut gauge);
            for (lane, orbital) in lanes {
                let mut rng = probe.seed.map(|seed| fastrand::Rng::with_seed(seed << 16 | orbital as u64).fork());
                let amplitude = |&v: &f64| rng.as_mut().map_or(c64::from(v), |rng| v * c64::cis(TAU * rng.f64()));
                wave.clear();
                wave.extend(amplitudes.iter().map(amplitude));
                for (row, (&function, gauge)) in operator.graph.functions.iter().zip(&gauge).enumerate() {
                    let own = if wave[function] == c64::ZERO { floor.into() } else { wave[function] * gauge };
                    let amplitude = |other: usize| if other == orbital { own } else { floor.into() };
                    vector.set(lane, (0..operator.orbitals()).map(|other| (row * stride + other, amplitude(other))));
                }
            }
        }
        vector
    }

    /// The same amplitudes in each lane, which run by function and orbital.
    pub fn filled(&self, amplitudes: &[c64]) -> Vector<f64> {
        let (operator, stride, orbitals) = (self.operator, self.operator.stride(), self.operator.orbitals());
        let (mut vector, mut gauge) = (Vector::zeros(self.shape), Vec::new());
        for (probe, lanes) in self.by_probe() {
            operator.graph.gauge(operator.problem, &probe.point.theta, &mut gauge);
            for (lane, _) in lanes {
                for (row, (&function, gauge)) in operator.graph.functions.iter().zip(&gauge).enumerate() {
                    let own = amplitudes[function * orbitals..][..orbitals].iter().map(|amplitude| amplitude * gauge);
                    vector.set(lane, (row * stride..).zip(own));
                }
            }
        }
        vector
    }

    /// Those of H, or of its `derivative`: for each winding and then its opposite, the phase and i times the phase.
    pub fn phases<T: Real>(&self, derivative: bool) -> Vector<T> {
        let windings = &self.operator.graph.windings;
        let (mut phases, mut own) = (Vector::zeros(Shape { length: 8 * windings.len(), ..self.shape }), Vec::new());
        for (probe, lanes) in self.by_probe() {
            own.clear();
            for winding in &windings[1..] {
                let phase = self.operator.problem.phase(dot(winding, &probe.point.theta), derivative);
                own.extend([phase, c64::I * phase, phase.conj(), c64::I * phase.conj()]);
            }
            lanes.for_each(|(lane, _)| phases.set(lane, (4..).zip(own.iter().copied())));
        }
        phases
    }
}
