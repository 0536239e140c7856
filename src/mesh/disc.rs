//! The ball of volume (2π)^d ρ, which holds one state per site and band.

use crate::geometry::scheme::ball_radius;
use crate::geometry::{Tiling, Vector, direction};
use std::f64::consts::TAU;

/// A multiple of every order of rotation that a tiling can have.
pub const SPOKES: usize = 120;

/// The midpoint rule in the radius.
pub fn points(tiling: &Tiling, rings: usize) -> Vec<(Vector, f64)> {
    let dimension = tiling.scheme.dimension;
    let radius = ball_radius(dimension, TAU.powi(dimension as i32) * tiling.density());
    let spokes = if dimension == 1 { 2 } else { SPOKES };
    let enclosed = |ring: usize| (ring as f64 / rings as f64).powi(dimension as i32);
    let point = |ring: usize, spoke: usize| {
        let k = direction(TAU * spoke as f64 / spokes as f64) * (radius * (ring as f64 + 0.5) / rings as f64);
        (k, (enclosed(ring + 1) - enclosed(ring)) / spokes as f64)
    };
    (0..rings).flat_map(|ring| (0..spokes).map(move |spoke| point(ring, spoke))).collect()
}
