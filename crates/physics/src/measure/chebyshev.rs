//! Converts between Chebyshev series and their values at the nodes x_j = −cos(π(j + ½)/M), which ascend.
//!
//! Σ_n c_n μ_n equals Σ_j w_j g(x_j) for weights w_j that depend on the moments alone. So one transform
//! of the moments serves every kernel.
//! The cosine transforms and Jackson's kernel follow Weiße et al., Rev. Mod. Phys. 78, 275 (2006).

use crate::operator::Bounds;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, s};
use rustdct::{DctPlanner, TransformType2And3};
use std::cell::RefCell;
use std::collections::HashMap;
use std::f64::consts::PI;
use std::sync::Arc;

fn plan(size: usize) -> Arc<dyn TransformType2And3<f64>> {
    thread_local!(static PLANNER: RefCell<DctPlanner<f64>> = RefCell::new(DctPlanner::new()));
    PLANNER.with_borrow_mut(|planner| planner.plan_dct2(size))
}

/// Returns a fast transform size with at least twice as many nodes as moments, so that aliasing stays below truncation.
pub fn node_count(order: usize) -> usize {
    (2 * order).next_multiple_of(128)
}

pub fn node_energies(bounds: Bounds, count: usize) -> Vec<f64> {
    // The cosines take as long as most kernels do.
    thread_local!(static NODES: RefCell<HashMap<usize, Vec<f64>>> = RefCell::default());
    let nodes = || (0..count).map(|j| -(PI * (j as f64 + 0.5) / count as f64).cos()).collect();
    NODES.with_borrow_mut(|known| known.entry(count).or_insert_with(nodes).iter().map(|&x| bounds.energy(x)).collect())
}

/// Returns the coefficients c_n of the polynomial through a kernel's values at the nodes.
pub fn coefficients(values: ArrayView1<'_, f64>) -> Array1<f64> {
    let count = values.len();
    let mut series = values.slice(s![..;-1]).to_vec();
    plan(count).process_dct2(&mut series);
    let mut series = Array1::from(series) * (2.0 / count as f64);
    series[0] /= 2.0;
    series
}

pub fn node_weights(moments: ArrayView1<'_, f64>, count: usize) -> Array1<f64> {
    let mut weights: Vec<f64> = moments.iter().map(|mu| 2.0 * mu / count as f64).collect();
    weights.resize(count, 0.0);
    plan(count).process_dct3(&mut weights);
    weights.reverse();
    weights.into()
}

/// Transforms each row and then each column, keeping `length` values of each.
fn both_ways(
    array: ArrayView2<'_, f64>,
    length: usize,
    transform: impl Fn(ArrayView1<'_, f64>) -> Array1<f64>,
) -> Array2<f64> {
    let rows_to_columns = |array: ArrayView2<'_, f64>| {
        let mut result = Array2::zeros((length, array.nrows()));
        for (row, mut column) in array.rows().into_iter().zip(result.columns_mut()) {
            column.assign(&transform(row).slice(s![..length]));
        }
        result
    };
    rows_to_columns(rows_to_columns(array).view())
}

/// Returns the weights w_jk on pairs of nodes that stand for the moments μ_pq.
pub fn pair_weights(moments: ArrayView2<'_, f64>, count: usize) -> Array2<f64> {
    both_ways(moments, count, |line| node_weights(line, count))
}

/// Returns the coefficients c_pq below `order`, from a kernel's values at pairs of nodes.
pub fn pair_coefficients(values: ArrayView2<'_, f64>, order: usize) -> Array2<f64> {
    both_ways(values, order, coefficients)
}

/// Returns Jackson's factors g_0 … g_{order−1}, which keep a truncated density positive.
pub fn jackson(order: usize) -> Array1<f64> {
    let step = PI / (order + 1) as f64;
    let angle = |n: usize| step * n as f64;
    let factor = |n: usize| ((order + 1 - n) as f64 * angle(n).cos() + angle(n).sin() / step.tan()) * step / PI;
    (0..order).map(factor).collect()
}

/// Returns the series of Jackson's smoothed δ(E − `energy`).
pub fn jackson_peak(bounds: Bounds, order: usize, energy: f64) -> Array1<f64> {
    let x = (energy - bounds.centre) / bounds.half_width;
    if x.abs() >= 1.0 {
        return Array1::zeros(order);
    }
    let terms = Array1::from_shape_fn(order, |n| (n as f64 * x.acos()).cos() * if n == 0 { 1.0 } else { 2.0 });
    jackson(order) * terms / (PI * bounds.half_width * (1.0 - x * x).sqrt())
}

/// Multiplies an array μ_pq or c_pq by Jackson's factors g_p g_q.
pub fn jackson_pairs(values: ArrayView2<'_, f64>) -> Array2<f64> {
    let factors = jackson(values.nrows());
    Array2::from_shape_fn(values.dim(), |(p, q)| values[(p, q)] * factors[p] * factors[q])
}
