//! Divides the pairs of a k-point and a starting orbital into batches, and runs those in parallel.

use crate::operator::{Batch, LANES, Lane, Operator, Precision, Probe, Shape};
use ndarray::{Array, Axis, RemoveAxis};
use qcpipe_base::Result;
use rayon::prelude::*;
use std::ops::AddAssign;

/// This many lanes per slab of a batch run at once. Their results are held until summed, so this bounds the memory.
const LANES_AT_ONCE: usize = 96;
/// A small operator's batch takes slabs up to this many elements in all, which spreads the cost of starting a pass.
const BATCH_ELEMENTS: usize = 128;

pub struct Batches<'a> {
    operator: &'a Operator<'a>,
    probes: &'a [Probe<'a>],
    lanes: Vec<Lane>,
    precision: Precision,
    slabs: usize,
    /// This many lanes run at once for each slab of a batch.
    lanes_at_once: usize,
}

impl<'a> Batches<'a> {
    /// Creates batches with a lane for each of the first `orbitals` of each probe.
    pub fn new(operator: &'a Operator<'a>, probes: &'a [Probe<'a>], orbitals: usize, precision: Precision) -> Self {
        let lanes =
            (0..probes.len()).flat_map(|probe| (0..orbitals).map(move |orbital| Lane { probe, orbital })).collect();
        let batches = Self { operator, probes, lanes, precision, slabs: 0, lanes_at_once: LANES_AT_ONCE }.narrow();
        let more = if operator.fixed_width().is_some() { 0 } else { BATCH_ELEMENTS / operator.length() };
        Self { slabs: batches.slabs.max(more), ..batches }
    }

    /// Uses the fewest slabs, for results that are large in each lane. The products of a dense basis need some width.
    pub fn narrow(self) -> Self {
        let width = self.operator.instructions.width(self.precision);
        Self { slabs: if self.operator.is_dense() { LANES.div_ceil(width) } else { 1 }, ..self }
    }

    /// Runs only two batches per thread at a time, for results that are large in each batch.
    pub fn few_at_once(self) -> Self {
        Self { lanes_at_once: 2 * rayon::current_num_threads() * self.shape().width, ..self }
    }

    /// Returns the shape of a full batch.
    pub fn shape(&self) -> Shape {
        let width = self.operator.fixed_width().unwrap_or_else(|| self.operator.instructions.width(self.precision));
        Shape { slabs: self.slabs, length: self.operator.length(), width }
    }

    fn batch<'b>(&'b self, lanes: &'b [Lane]) -> Batch<'b> {
        let operator = self.operator;
        let narrower = operator.instructions.narrower().filter(|_| 2 * lanes.len() <= self.shape().width);
        let instructions = narrower.unwrap_or(operator.instructions);
        let width = operator.fixed_width().unwrap_or_else(|| instructions.width(self.precision));
        let shape = Shape { slabs: lanes.len().div_ceil(width), length: operator.length(), width };
        Batch { probes: self.probes, lanes, shape, instructions }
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
