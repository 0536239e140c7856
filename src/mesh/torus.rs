//! The limit ε → 0: the mean over all k is the mean over θ ∈ (2π/m)ℤ^D, with θ·u ≡ 0 for each redundant u.

use super::reduce::orbits;
use super::{MAX_DIVISIONS, Mesh, Point};
use crate::geometry::scheme::Scheme;
use crate::geometry::{Index, MAX_RANK, Symmetry, index_dot, offset};
use crate::keys::between;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::f64::consts::TAU;

/// The limit of ever larger zones. It has no momenta, so it serves bulk results only.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct Torus {
    /// Points along each lattice axis. If left out, they are chosen to meet the tolerance.
    #[serde(default)]
    #[schemars(transform = between(1, MAX_DIVISIONS).or_chosen())]
    pub divisions: usize,
}

pub fn free_axes(scheme: &Scheme) -> usize {
    scheme.rank() - scheme.layers.redundant().len()
}

pub fn build(scheme: &Scheme, divisions: usize, symmetries: &[Symmetry]) -> Mesh {
    let m = divisions as i32;
    let grid = grid(scheme, m);
    let point = |n: &Index| Point {
        k: Vec::new(),
        theta: n[..scheme.rank()].iter().map(|&step| TAU * f64::from(step) / f64::from(m)).collect(),
        weight: 1.0 / grid.len() as f64,
    };
    orbits(scheme.dimension, grid.iter().map(point).collect(), symmetries, |symmetry, place| {
        let along = |axis: &Index| (symmetry.sign() * index_dot(*axis, grid[place])).rem_euclid(m);
        grid.binary_search(&std::array::from_fn(|j| symmetry.lattice.get(j).map_or(0, along))).ok()
    })
}

/// In ascending order. A condition is applied at its last axis, so that the whole box is never visited.
fn grid(scheme: &Scheme, m: i32) -> Vec<Index> {
    let (conditions, mut grid) = (staggered(scheme.layers.redundant().collect()), vec![[0; MAX_RANK]]);
    for axis in 0..scheme.rank() {
        let condition = conditions.iter().find(|u| last_axis(u) == Some(axis));
        let along = |n: Index| (0..m).map(move |step| std::array::from_fn(|j| if j == axis { step } else { n[j] }));
        grid =
            grid.into_iter().flat_map(along).filter(|&n| condition.is_none_or(|&u| index_dot(n, u) % m == 0)).collect();
    }
    grid
}

fn last_axis(u: &Index) -> Option<usize> {
    u.iter().rposition(|&entry| entry != 0)
}

/// Vectors with the same whole combinations, of which no two end on one axis: Euclid's algorithm.
fn staggered(mut vectors: Vec<Index>) -> Vec<Index> {
    loop {
        vectors.sort_by_key(|u| last_axis(u).map(|axis| (axis, u[axis].abs())));
        let clash =
            |i: usize| Some((i, last_axis(&vectors[i]).filter(|&axis| last_axis(&vectors[i - 1]) == Some(axis))?));
        let Some((i, axis)) = (1..vectors.len()).find_map(clash) else { return vectors };
        vectors[i] = offset(vectors[i], vectors[i - 1], -vectors[i][axis] / vectors[i - 1][axis]);
    }
}
