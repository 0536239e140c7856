//! A symmetry of the tiling that a model keeps.

use super::point_group::Operation;
use super::scheme::Scheme;
use super::site::SiteMap;
use super::{Index, Vector, norm, scale, sub, unit};
use serde::Serialize;

/// An operation that leaves the model's moments as they are, perhaps together with time reversal.
#[derive(Debug, Clone, Serialize)]
pub struct Symmetry {
    /// The image of each lattice axis under the spatial part R.
    pub lattice: Vec<Index>,
    #[serde(skip)]
    pub physical: [Vector; 2],
    #[serde(skip)]
    pub sites: SiteMap,
    pub reverses_time: bool,
}

impl Symmetry {
    pub fn identity(scheme: &Scheme) -> Self {
        Self {
            lattice: (0..scheme.rank()).map(unit).collect(),
            physical: [[1.0, 0.0], [0.0, 1.0]],
            sites: SiteMap::default(),
            reverses_time: false,
        }
    }

    pub fn new(operation: &Operation, reverses_time: bool) -> Self {
        let Operation { physical, sites, .. } = *operation;
        Self { lattice: operation.lattice.clone(), physical, sites, reverses_time }
    }

    /// −1 if it reverses time, and with it every momentum.
    pub fn sign(&self) -> i32 {
        if self.reverses_time { -1 } else { 1 }
    }

    /// K = ±Rᵀ, the action on k that goes with θ → ±Aᵀθ on the torus.
    pub fn on_momenta(&self) -> [Vector; 2] {
        [0, 1].map(|i| scale([self.physical[0][i], self.physical[1][i]], self.sign().into()))
    }

    /// Whether it takes r to −r and leaves time alone.
    pub fn is_inversion(&self) -> bool {
        let [x, y] = self.physical;
        !self.reverses_time && norm(sub(x, [-1.0, 0.0])) + norm(sub(y, [0.0, -1.0])) < 1e-9
    }
}
