//! The real-space reference: an open patch, where M_z is the list of bonds. Traces run over the interior
//! alone, which has no boundary error.

use super::{Basis, Shifts};
use crate::geometry::Tiling;
use crate::geometry::patch::{Patch, sites};
use crate::geometry::scheme::ball_radius;
use ndarray::Array2;

/// The `count` sites nearest the origin, of which the innermost fraction `interior` carry the trace.
pub fn build(tiling: &Tiling, count: usize, interior: f64) -> Basis {
    let mut radius = ball_radius(tiling.scheme.dimension, count as f64 / tiling.density());
    let mut indices = Vec::new();
    while indices.len() < count {
        radius *= 1.03;
        indices = sites(tiling, radius);
    }
    indices.truncate(count);
    let patch = Patch::new(tiling, indices);
    let inner = (interior * count as f64).ceil() as usize;
    let elements = |bonds: &Vec<(usize, usize)>| bonds.iter().map(|&(a, b)| (a as u32, b as u32, 1.0)).collect();
    Basis {
        shifts: Shifts::Sparse(patch.bonds.iter().map(elements).collect()),
        wave: (0..count).map(|site| if site < inner { (inner as f64).sqrt().recip() } else { 0.0 }).collect(),
        positions: Array2::from_shape_fn((tiling.scheme.dimension, count), |(axis, site)| patch.positions[site][axis]),
    }
}
