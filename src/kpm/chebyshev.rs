//! Between Chebyshev series and their values at the nodes x_j = −cos(π(j + ½)/M), which ascend.
//!
//! Σ_n c_n μ_n equals Σ_j w_j g(x_j) for weights w_j that depend on the moments alone. So one transform
//! of the moments serves every kernel.

use super::Bounds;
use rustdct::{DctPlanner, TransformType2And3};
use std::cell::RefCell;
use std::f64::consts::PI;
use std::sync::Arc;

fn plan(size: usize) -> Arc<dyn TransformType2And3<f64>> {
    thread_local!(static PLANNER: RefCell<DctPlanner<f64>> = RefCell::new(DctPlanner::new()));
    PLANNER.with_borrow_mut(|planner| planner.plan_dct2(size))
}

/// A fast size with at least twice as many nodes as moments, so that aliasing stays below truncation.
pub fn node_count(order: usize) -> usize {
    (2 * order).next_multiple_of(128)
}

pub fn node_energies(bounds: Bounds, count: usize) -> Vec<f64> {
    (0..count).map(|j| bounds.energy(-(PI * (j as f64 + 0.5) / count as f64).cos())).collect()
}

/// c_n of the polynomial through a kernel's values at the nodes.
pub fn coefficients(mut values: Vec<f64>) -> Vec<f64> {
    let count = values.len();
    values.reverse();
    plan(count).process_dct2(&mut values);
    values.iter_mut().for_each(|c| *c *= 2.0 / count as f64);
    values[0] /= 2.0;
    values
}

pub fn node_weights(moments: &[f64], count: usize) -> Vec<f64> {
    let mut weights: Vec<f64> = moments.iter().map(|mu| 2.0 * mu / count as f64).collect();
    weights.resize(count, 0.0);
    plan(count).process_dct3(&mut weights);
    weights.reverse();
    weights
}

/// The weights w_jk of a square array μ_pq, both row after row.
pub fn pair_weights(moments: &[f64], order: usize, count: usize) -> Vec<f64> {
    let rows: Vec<Vec<f64>> = moments.chunks(order).map(|row| node_weights(row, count)).collect();
    let columns: Vec<Vec<f64>> =
        (0..count).map(|k| node_weights(&rows.iter().map(|row| row[k]).collect::<Vec<_>>(), count)).collect();
    (0..count).flat_map(|j| columns.iter().map(move |column| column[j])).collect()
}

/// c_pq below `order` of a kernel's values at pairs of nodes, both row after row.
pub fn pair_coefficients(values: &[f64], order: usize, count: usize) -> Vec<f64> {
    let rows: Vec<Vec<f64>> = values.chunks(count).map(|row| coefficients(row.to_vec())).collect();
    let columns: Vec<Vec<f64>> = (0..order).map(|q| coefficients(rows.iter().map(|row| row[q]).collect())).collect();
    (0..order).flat_map(|p| columns.iter().map(move |column| column[p])).collect()
}

/// Jackson's factors g_0 … g_{order−1}, which keep a truncated density positive.
pub fn jackson(order: usize) -> Vec<f64> {
    let step = PI / (order + 1) as f64;
    let factor = |n: usize| {
        ((order + 1 - n) as f64 * (step * n as f64).cos() + (step * n as f64).sin() / step.tan()) * step / PI
    };
    (0..order).map(factor).collect()
}

/// An array μ_pq or c_pq times g_p g_q.
pub fn jackson_pairs(values: &[f64], order: usize) -> Vec<f64> {
    let factors = jackson(order);
    values.iter().enumerate().map(|(i, value)| value * factors[i / order] * factors[i % order]).collect()
}
