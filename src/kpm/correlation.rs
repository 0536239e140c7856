//! μ^ij_pq(k) = Σ_α ⟨J_i T_p v α | T_q J_j v α⟩.
//!
//! The vectors are made in f64 and kept in f32 panels. Each wanted real combination is then a real GEMM,
//! since Re⟨a|b⟩ is the dot product of the split parts and Im⟨a|b⟩ = Re⟨a|−ib⟩.

use super::operator::Chain;
use super::{Bounds, LANES, Lanes, Operator, Probe, inner, mix, splat, times_i};
use crate::dense::{matrix, matrix_mut};
use crate::error::Result;
use faer::linalg::matmul::matmul;
use faer::{Accum, MatRef, Par};
use ndarray::{Array3, Array4, ArrayViewMut3, Axis, Ix4, s};
use serde::{Deserialize, Serialize};
use std::sync::Mutex;

/// Bytes of panels that one thread may hold. Beyond it the right-hand recurrences are run again.
pub const PANEL_BUDGET: usize = 600 << 20;
const RIGHT_BLOCK: usize = 160;
const AXES: [char; 3] = ['x', 'y', 'z'];

/// Which combinations of the tensor are formed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Components {
    /// Im(μ^yx − μ^xy).
    Hall,
    /// Re Σ_i μ^ii.
    Longitudinal,
    /// Re and Im of every μ^ij, with i running slowest and Re first.
    Tensor,
}

/// A right-hand chain T_q i^turns J_axis v, and the (left axis, output) of each product that it enters.
struct Right {
    axis: usize,
    turns: usize,
    products: Vec<(usize, usize)>,
}

impl Components {
    /// Each output's name, and whether it is an imaginary part.
    pub fn outputs(self, dimension: usize) -> Vec<(String, bool)> {
        let axes = &AXES[..dimension];
        match self {
            Self::Hall => vec![("yx-xy".into(), true)],
            Self::Longitudinal => vec![(axes.iter().map(|i| format!("{i}{i}")).collect::<Vec<_>>().join("+"), false)],
            Self::Tensor => {
                let names = axes.iter().flat_map(|i| axes.iter().map(move |j| format!("{i}{j}")));
                names.flat_map(|name| [(name.clone(), false), (name, true)]).collect()
            }
        }
    }

    /// The outputs' names, once for both parts.
    pub fn names(self, dimension: usize) -> Vec<String> {
        let mut names: Vec<String> = self.outputs(dimension).into_iter().map(|(name, _)| name).collect();
        names.dedup();
        names
    }

    fn rights(self, dimension: usize) -> Vec<Right> {
        match self {
            Self::Hall => vec![
                Right { axis: 0, turns: 3, products: vec![(1, 0)] },
                Right { axis: 1, turns: 1, products: vec![(0, 0)] },
            ],
            Self::Longitudinal => {
                (0..dimension).map(|axis| Right { axis, turns: 0, products: vec![(axis, 0)] }).collect()
            }
            Self::Tensor => {
                let right = |axis: usize, part: usize| {
                    let products = (0..dimension).map(|i| (i, 2 * (i * dimension + axis) + part)).collect();
                    Right { axis, turns: 3 * part, products }
                };
                (0..dimension).flat_map(|axis| [right(axis, 0), right(axis, 1)]).collect()
            }
        }
    }

    /// Applications of H or J per order, and GEMMs.
    pub fn cost(self, dimension: usize) -> (usize, usize) {
        let rights = self.rights(dimension);
        (1 + dimension + rights.len(), rights.iter().map(|right| right.products.len()).sum())
    }
}

/// Panel memory that tasks hand on, since mapping it afresh costs as much as filling it.
pub struct Workspace {
    budget: usize,
    spare: Mutex<Vec<Vec<f32>>>,
}

impl Workspace {
    pub fn new(budget: usize) -> Self {
        Self { budget, spare: Mutex::default() }
    }

    fn with<T>(&self, length: usize, work: impl FnOnce(&mut [f32]) -> T) -> T {
        let spare = self.spare.lock().ok().and_then(|mut spare| spare.pop());
        let mut buffer = spare.filter(|buffer| buffer.len() >= length).unwrap_or_else(|| vec![0.0; length]);
        let result = work(&mut buffer[..length]);
        self.spare.lock().iter_mut().for_each(|spare| spare.push(std::mem::take(&mut buffer)));
        result
    }
}

pub struct Correlation<'a> {
    pub operator: &'a Operator<'a>,
    pub bounds: Bounds,
    pub order: usize,
    pub components: Components,
    pub workspace: &'a Workspace,
}

impl Correlation<'_> {
    /// By probe, output, p and q.
    pub fn compute(&self, probes: &[Probe<'_>]) -> Result<Array4<f32>> {
        self.operator.trace(probes, self.shape(probes), |lanes, start| {
            let mut results = Array4::zeros(self.shape(lanes));
            self.batch(lanes, start, None, &mut results).map(|()| results)
        })
    }

    /// The weighted sum over the probes, by output, p and q. It is formed inside the products, which for a small
    /// operator is many times faster than a product for each point.
    pub fn sum(&self, probes: &[Probe<'_>], weights: &[f64]) -> Result<Array3<f64>> {
        let add = |lanes: &[Probe<'_>], start, weights, sum: &mut _| self.batch(lanes, start, Some(weights), sum);
        Ok(self.operator.weighted_sum(probes, weights, self.shape(&probes[..1]), add)?.remove_axis(Axis(0)))
    }

    fn dimension(&self) -> usize {
        self.operator.problem.dimension()
    }

    fn shape(&self, probes: &[Probe<'_>]) -> Ix4 {
        Ix4(probes.len(), self.components.outputs(self.dimension()).len(), self.order, self.order)
    }

    /// How many orders the left and the right panels hold.
    fn blocks(&self) -> (usize, usize) {
        let slots = self.workspace.budget / (LANES * self.operator.length() * size_of::<f32>());
        let even = |most: usize| self.order.div_ceil(self.order.div_ceil(most.max(1)));
        let right = even(RIGHT_BLOCK.min(slots / 4));
        (even(slots.saturating_sub(right) / self.dimension()), right)
    }

    /// Adds to a result for each lane, or with `weights` to one for all.
    fn batch(
        &self,
        probes: &[Probe<'_>],
        start: Vec<Lanes>,
        weights: Option<Lanes>,
        results: &mut Array4<f32>,
    ) -> Result<()> {
        let (operator, order, length) = (self.operator, self.order, self.operator.length());
        let doubled = operator.doubled(probes, self.bounds);
        let currents: Vec<_> = (0..self.dimension()).map(|axis| operator.current(probes, axis)).collect();
        let first_norm = inner(&start, &start);
        let mut left_chain = Chain::new(operator, &doubled, start.clone());
        let (left_block, right_block) = self.blocks();
        let parts = if weights.is_some() { 1 } else { LANES };
        let (mut vector, mut scratch) = (vec![Lanes::default(); length], Vec::new());
        self.workspace.with((self.dimension() * left_block + right_block) * LANES * length, |memory| {
            let (right, lefts) = memory.split_at_mut(right_block * LANES * length);
            let mut right = Panel::new(right, parts, length);
            let mut lefts: Vec<_> =
                lefts.chunks_mut(left_block * LANES * length).map(|values| Panel::new(values, parts, length)).collect();
            for first_p in (0..order).step_by(left_block) {
                let count_p = left_block.min(order - first_p);
                for p in 0..count_p {
                    let [norms, _] = left_chain.advance_with(|spread| {
                        for (current, panel) in currents.iter().zip(&mut lefts) {
                            spread.apply(current, 0.0, &mut vector);
                            panel.store(operator, p, &vector);
                        }
                    });
                    self.bounds.check(norms, first_norm)?;
                }
                for Right { axis, turns, products } in self.components.rights(self.dimension()) {
                    operator.spread(&start, &mut scratch).apply(&currents[axis], 0.0, &mut vector);
                    (0..turns).for_each(|_| times_i(&mut vector));
                    weights.into_iter().for_each(|weights| mix(&mut vector, weights, &start, splat(0.0)));
                    let right_norm = inner(&vector, &vector);
                    let mut chain = Chain::new(operator, &doubled, vector.clone());
                    for first_q in (0..order).step_by(right_block) {
                        let count_q = right_block.min(order - first_q);
                        for q in 0..count_q {
                            right.store(operator, q, chain.vector());
                            self.bounds.check(chain.advance()[0], right_norm)?;
                        }
                        for (lane, mut result) in results.outer_iter_mut().enumerate() {
                            for &(left, output) in &products {
                                let all = matrix_mut(result.slice_mut(s![output, .., ..])).transpose_mut();
                                let target = all.submatrix_mut(first_q, first_p, count_q, count_p);
                                let (right, left) = (right.lane(lane, count_q), lefts[left].lane(lane, count_p));
                                matmul(target, Accum::Add, right, left.transpose(), 1.0, Par::Seq);
                            }
                        }
                    }
                }
            }
            Ok(())
        })
    }
}

/// Vectors of successive orders, by lane, order and element. For a sum, all lanes are one long vector.
struct Panel<'a>(ArrayViewMut3<'a, f32>);

impl<'a> Panel<'a> {
    fn new(memory: &'a mut [f32], parts: usize, length: usize) -> Self {
        let shape = (parts, memory.len() / (LANES * length), LANES * length / parts);
        Self(ArrayViewMut3::from_shape(shape, memory).expect("the shape is cut to the memory"))
    }

    fn lane(&self, lane: usize, orders: usize) -> MatRef<'_, f32> {
        matrix(self.0.slice(s![lane, ..orders, ..]))
    }

    fn store(&mut self, operator: &Operator<'_>, order: usize, vector: &[Lanes]) {
        if self.0.dim().0 == 1 {
            let (target, values) =
                (self.0.slice_mut(s![0, order, ..]).into_slice(), bytemuck::cast_slice::<_, f64>(vector));
            return target.unwrap_or_default().iter_mut().zip(values).for_each(|(target, &x)| *target = x as f32);
        }
        let mut lanes = self.0.slice_mut(s![.., order, ..]).into_outer_iter_mut().filter_map(|lane| lane.into_slice());
        let targets: [&mut [f32]; LANES] = std::array::from_fn(|_| lanes.next().unwrap_or_default());
        operator.arch.dispatch(
            #[inline(always)]
            || {
                let [a, b, c, d, e, f, g, h] = targets.map(|target| &mut target[..vector.len()]);
                for (i, Lanes(x)) in vector.iter().enumerate() {
                    [a[i], b[i], c[i], d[i], e[i], f[i], g[i], h[i]] = x.map(|x| x as f32);
                }
            },
        );
    }
}
