//! μ^ij_pq(k) = Σ_α ⟨T_p v α | J_i T_q J_j v α⟩.
//!
//! With an operator O, the first current J_i becomes {O, J_i}/2.
//!
//! The terms of a combination are added while they are vectors, so each output takes one product. That is a real GEMM,
//! since Re⟨a|b⟩ is the dot product of the split parts.
//! These are the moments of the correlation in Appendix D.2 of Yang et al.

use super::batches::Batches;
use super::chain::Chain;
use super::components::{Components, Right};
use super::panel::{Panel, Workspace};
use crate::operator::{
    Action, Batch, Bounds, Operator, Precision, Probe, Real, Shape, Spread, Spreader, Tables, Vector,
};
use faer::linalg::matmul::matmul;
use faer::{Accum, Par};
use ndarray::{Array2, Array3, Array4, Ix3};
use qcpipe_base::Result;
use qcpipe_base::dense::matrix_mut;

/// The right-hand panel holds at most this many vectors, a multiple of the GEMM's tile heights on AVX2 and AVX-512.
pub const RIGHT_BLOCK: usize = 192;

pub struct Correlation<'a> {
    pub operator: &'a Operator<'a>,
    pub bounds: Bounds,
    pub order: usize,
    pub precision: Precision,
    pub components: Components,
    pub workspace: &'a Workspace,
}

/// Gives each probe the matrix that takes its outputs to their share of a sum.
type Maps<'a> = Option<&'a [Array2<f64>]>;

/// Runs one batch. Its results go by lane, or are one for all if there are maps; then by p; then by q and output.
type Products<'a> = Box<dyn Fn(&Batch<'_>) -> Result<Array3<f32>> + Sync + 'a>;

impl Correlation<'_> {
    /// Computes μ_pq at each probe. The axes are the probe, the output, p and q.
    pub fn compute(&self, probes: &[Probe<'_>]) -> Result<Array4<f32>> {
        let (order, outputs) = (self.order, self.outputs());
        let shape = Ix3(probes.len(), order, order * outputs);
        let batches = self.batches(probes).narrow();
        let moments = batches.trace(shape, &self.products(&batches, None))?;
        let moments = moments.into_shape_with_order((probes.len(), order, order, outputs)).expect("it is in order");
        Ok(moments.permuted_axes([0, 3, 1, 2]))
    }

    /// Sums each probe's map times its outputs over the probes, by output, p and q. The sum is formed inside the
    /// products, which for a small operator is many times faster than a product for each point.
    pub fn sum(&self, probes: &[Probe<'_>], maps: &[Array2<f64>]) -> Result<Array3<f64>> {
        let mut total = Array3::<f64>::zeros((self.order, self.order, self.outputs()));
        let batches = self.batches(probes);
        batches.each(&self.products(&batches, Some(maps)), |_, sum| {
            let (total, sum) = (total.as_slice_mut().unwrap_or_default(), sum.as_slice().unwrap_or_default());
            total.iter_mut().zip(sum).for_each(|(total, &term)| *total += f64::from(term));
        })?;
        Ok(total.permuted_axes([2, 0, 1]))
    }

    fn outputs(&self) -> usize {
        self.components.output_count(self.operator.problem.dimension())
    }

    fn batches<'b>(&'b self, probes: &'b [Probe<'b>]) -> Batches<'b> {
        Batches::new(self.operator, probes, self.operator.starts(), self.precision)
    }

    fn products<'b>(&'b self, batches: &Batches<'_>, maps: Maps<'b>) -> Products<'b> {
        // Every batch is cut like a full one, so that a point's last bits do not depend on its shard.
        let blocks = self.blocks(batches.shape());
        match self.precision {
            Precision::Single => self.products_in::<f32>(blocks, maps),
            Precision::Double => self.products_in::<f64>(blocks, maps),
        }
    }

    fn products_in<'b, T: Real>(&'b self, blocks: (usize, usize), maps: Maps<'b>) -> Products<'b> {
        let doubled = self.operator.doubled::<T>(self.bounds);
        let axes = 0..self.components.axes(self.operator.problem.dimension());
        let currents: Vec<_> = axes.map(|axis| self.operator.current(axis)).collect();
        Box::new(move |batch| self.batch(batch, &doubled, &currents, blocks, maps))
    }

    /// Returns how many orders the left and the right panel hold.
    fn blocks(&self, shape: Shape) -> (usize, usize) {
        let (slots, outputs) = (self.workspace.slots(shape), self.outputs());
        let right = (RIGHT_BLOCK.min(slots / 4) / outputs).clamp(1, self.order);
        (self.order.div_ceil(self.order.div_ceil(slots.saturating_sub(right * outputs).max(1))), right)
    }

    fn batch<T: Real>(
        &self,
        batch: &Batch<'_>,
        doubled: &Tables<'_, T>,
        currents: &[Tables<'_, T>],
        (left_block, right_block): (usize, usize),
        maps: Maps<'_>,
    ) -> Result<Array3<f32>> {
        let (order, outputs, shape, by_lane) = (self.order, self.outputs(), batch.shape, maps.is_none());
        let (doubled, start) = (&doubled.at(batch), self.operator.start(batch));
        let first = currents[0].beside(doubled);
        let others: Vec<_> = currents[1..].iter().map(|current| current.beside(&first)).collect();
        let currents: Vec<_> = [first].into_iter().chain(others).collect();
        let mut left_chain = Chain::new(doubled, self.bounds, start.clone());
        let mut results = Array3::zeros((if by_lane { batch.lanes.len() } else { 1 }, order, order * outputs));
        let slot = shape.lanes() * shape.length;
        self.workspace.with((left_block + right_block * outputs) * slot, |memory| {
            let (left, right) = memory.split_at_mut(left_block * slot);
            let [mut left, mut right] = [left, right].map(|values| Panel::new(values, shape, by_lane));
            for first_p in (0..order).step_by(left_block) {
                let count_p = left_block.min(order - first_p);
                for p in 0..count_p {
                    left.store(batch.instructions, p, left_chain.vector());
                    left_chain.advance()?;
                }
                let mut rights = Rights::new(self, batch, (doubled, &currents), &start, maps);
                for first_q in (0..order).step_by(right_block) {
                    let count_q = right_block.min(order - first_q);
                    for q in 0..count_q {
                        rights
                            .advance(|output, vector| right.store(batch.instructions, q * outputs + output, vector))?;
                    }
                    for (lane, result) in results.outer_iter_mut().enumerate() {
                        let (all, rows) = (matrix_mut(result).transpose_mut(), count_q * outputs);
                        let target = all.submatrix_mut(first_q * outputs, first_p, rows, count_p);
                        let (right, left) = (right.lane(lane, rows), left.lane(lane, count_p));
                        matmul(target, Accum::Replace, right, left.transpose(), 1.0, Par::Seq);
                    }
                }
            }
            Ok(())
        })?;
        Ok(results)
    }
}

/// Produces the right-hand vector of each output, order after order.
struct Rights<'a, T> {
    operator: &'a Operator<'a>,
    spreader: Spreader<'a, T>,
    currents: &'a [Action<'a, T>],
    chains: Vec<(Chain<'a, T>, Right)>,
    sums: Vec<Vector<T>>,
    /// If there are several outputs, each lists the sums that it mixes, with a factor for each lane.
    mixtures: Vec<Vec<(usize, Vec<f64>)>>,
}

impl<'a, T: Real> Rights<'a, T> {
    fn new(
        &Correlation { operator, components, bounds, .. }: &Correlation<'a>,
        batch: &Batch<'_>,
        (doubled, currents): (&'a Action<'a, T>, &'a [Action<'a, T>]),
        start: &Vector<T>,
        maps: Maps<'_>,
    ) -> Self {
        let (outputs, sums) = (components.output_count(currents.len()), components.names(currents.len()).len());
        let factors = |to: usize, from: usize| -> Vec<f64> {
            let of = |probe: usize| maps.map_or(f64::from(to == from), |maps| maps[probe][(to, from)]);
            (0..batch.shape.lanes()).map(|lane| batch.lanes.get(lane).map_or(0.0, |lane| of(lane.probe))).collect()
        };
        // A map keeps real and imaginary parts apart.
        let mixture = |output: usize| {
            let terms = (0..sums).map(|sum| (sum, factors(output, 2 * sum + output % 2)));
            terms.filter(|(_, factors)| factors.iter().any(|&factor| factor != 0.0)).collect()
        };
        let mixtures = if outputs > 1 { (0..outputs).map(mixture).collect() } else { Vec::new() };
        let (mut spreader, weights) = (Spreader::new(doubled), factors(0, 0));
        let mut spread = spreader.spread(start);
        let chain = |right: Right| {
            let mut vector = Vector::zeros(batch.shape);
            spread.apply(&currents[right.axis], 0.0, &mut vector);
            vector.turn(right.turns);
            if outputs == 1 {
                vector.scale(|lane| weights[lane]);
            }
            (Chain::new(doubled, bounds, vector), right)
        };
        let chains = components.rights(currents.len()).into_iter().map(chain).collect();
        Self { operator, spreader, currents, chains, sums: vec![Vector::zeros(batch.shape); sums], mixtures }
    }

    fn advance(&mut self, mut take: impl FnMut(usize, &Vector<T>)) -> Result<()> {
        let Self { operator, spreader, currents, chains, sums, mixtures } = self;
        for (number, (chain, right)) in chains.iter_mut().enumerate() {
            let add = |spread: &mut Spread<'_, T>, keep: f64, sums: &mut [Vector<T>]| {
                right.terms.iter().for_each(|&(i, sum)| _ = spread.apply(&currents[i], keep, &mut sums[sum]));
            };
            let keep = f64::from(mixtures.is_empty() && number > 0);
            if operator.problem.weighting().is_none() {
                chain.advance_with(&mut |spread| add(spread, keep, sums))?;
                continue;
            }
            let mut weighted = operator.weighted(chain.vector()).into_owned();
            weighted.scale(|_| 0.5);
            add(&mut spreader.spread(&weighted), keep, sums);
            chain.advance_with(&mut |spread| {
                for &(i, sum) in &right.terms {
                    spread.apply(&currents[i], 0.0, &mut weighted);
                    sums[sum].add(|_| 0.5, &operator.weighted(&weighted));
                }
            })?;
        }
        if mixtures.is_empty() {
            take(0, &sums[0]);
        }
        for (output, terms) in mixtures.iter().enumerate() {
            let mut mixed = Vector::zeros(sums[0].shape);
            terms.iter().for_each(|(sum, factors)| mixed.add(|lane| factors[lane], &sums[*sum]));
            if output % 2 == 1 {
                mixed.turn(3);
            }
            take(output, &mixed);
        }
        Ok(())
    }
}
