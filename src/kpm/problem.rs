//! What H(k) is made of, and the points at which it is applied.

use crate::geometry::{Hop, Tiling};
use crate::mesh::Point;
use crate::model::Hamiltonian;
use crate::model::terms::Term;
use faer::c64;
use ndarray::Array2;
use serde::{Deserialize, Serialize};

/// All that defines H(k), but for the basis. A term of the model counts as a further hop.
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
    pub fn new(tiling: &Tiling, mut hamiltonian: Hamiltonian, quadratic: bool) -> Self {
        let (mut hops, scheme): (Vec<Option<&Hop>>, _) = (tiling.hops.iter().map(Some).collect(), &tiling.scheme);
        for Term { weight, block } in std::mem::take(&mut hamiltonian.terms) {
            // The reverse of a hop of zero is that hop again, so each takes half.
            hamiltonian.hops.push(if weight.hop.is_some() { block } else { block.mixed(0.5, &block, 0.0) });
            hops.push(weight.hop_in(tiling));
        }
        let along = |axes: usize, component: fn(&Hop, usize) -> f64| {
            Array2::from_shape_fn((hops.len(), axes), |(hop, axis)| hops[hop].map_or(0.0, |hop| component(hop, axis)))
        };
        let lattice = along(scheme.rank(), |hop, axis| hop.index[axis].into());
        let steps = along(scheme.dimension, |hop, axis| hop.physical[axis]);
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
