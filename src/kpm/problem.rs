//! What H(k) is made of, and the points at which it is applied.

use crate::geometry::Tiling;
use crate::mesh::Point;
use crate::model::Hamiltonian;
use faer::c64;
use ndarray::Array2;
use serde::{Deserialize, Serialize};

/// All that defines H(k), but for the basis.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Problem {
    pub hamiltonian: Hamiltonian,
    /// A row per hop, with its lattice vector n.
    pub lattice: Array2<f64>,
    /// A row per hop, with its vector z.
    pub steps: Array2<f64>,
    /// Whether e^{−ik·z} is cut off after its second order.
    pub quadratic: bool,
}

/// A k-point, and the seed of its random phases if it takes part in a stochastic trace.
#[derive(Clone, Copy)]
pub struct Probe<'a> {
    pub point: &'a Point,
    pub seed: Option<u64>,
}

impl Problem {
    pub fn new(tiling: &Tiling, hamiltonian: Hamiltonian, quadratic: bool) -> Self {
        let (hops, scheme) = (&tiling.hops, &tiling.scheme);
        let lattice = Array2::from_shape_fn((hops.len(), scheme.rank()), |(hop, j)| hops[hop].index[j].into());
        let steps = Array2::from_shape_fn((hops.len(), scheme.dimension), |(hop, i)| hops[hop].physical[i]);
        Self { hamiltonian, lattice, steps, quadratic }
    }

    pub fn dimension(&self) -> usize {
        self.steps.ncols()
    }

    /// The factor of t_z ⊗ M_z in H at k·z = `angle`, or i times its derivative.
    pub(super) fn phase(&self, angle: f64, derivative: bool) -> c64 {
        match (self.quadratic, derivative) {
            (true, false) => c64::new(1.0 - angle * angle / 2.0, -angle),
            (true, true) => c64::new(1.0, -angle),
            (false, _) => c64::cis(-angle),
        }
    }
}
