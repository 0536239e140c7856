//! The twists of a sample's boundary. They form a lattice, so the walks that wind a few times around the cell cancel.

use super::{Mesh, Point};
use crate::discretisation::basis::approximant::VECTORS_PER_SAMPLE;
use std::f64::consts::TAU;

/// From one vector to the next, the twist of each period grows by this many sixteenths of a turn.
const STEPS: [usize; 3] = [1, 4, 6];

pub fn build(dimension: usize) -> Mesh {
    let angle = |steps: usize| TAU * (steps % VECTORS_PER_SAMPLE) as f64 / VECTORS_PER_SAMPLE as f64;
    let point = |vector: usize| Point {
        k: Vec::new(),
        theta: STEPS[..dimension].iter().map(|step| angle(step * vector)).collect(),
        weight: 1.0 / VECTORS_PER_SAMPLE as f64,
    };
    Mesh { dimension, points: (0..VECTORS_PER_SAMPLE).map(point).collect(), images: Vec::new(), radius: None }
}
