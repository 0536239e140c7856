//! The limit ε → 0: the mean over all k is the mean over θ ∈ (2π/m)ℤ^D, with θ·u ≡ 0 for a redundant u.

use super::reduce::orbits;
use super::{MAX_DIVISIONS, Mesh, Point};
use crate::geometry::lattice::each_in_box;
use crate::geometry::scheme::Scheme;
use crate::geometry::{Index, Symmetry, index_dot};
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
    scheme.rank() - usize::from(scheme.redundant.is_some())
}

pub fn build(scheme: &Scheme, divisions: usize, symmetries: &[Symmetry]) -> Mesh {
    let m = divisions as i32;
    let mut grid: Vec<Index> = Vec::new();
    each_in_box(scheme.rank(), 0, m - 1, |n| {
        if scheme.redundant.is_none_or(|u| index_dot(n, u) % m == 0) {
            grid.push(n);
        }
    });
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
