//! This module describes the symmetries of a tiling that a model keeps.

use crate::site::SiteMap;
use crate::{Index, Matrix, Operation, Scheme, unit};
use serde::Serialize;

/// A symmetry is an operation that leaves the model's moments as they are, perhaps together with time reversal.
#[derive(Debug, Clone, Serialize)]
pub struct Symmetry {
    /// Holds the image of each lattice axis under the spatial part R.
    #[serde(serialize_with = "super::padding::write_indices")]
    pub lattice: Vec<Index>,
    #[serde(skip)]
    pub physical: Matrix,
    #[serde(skip)]
    pub sites: SiteMap,
    pub reverses_time: bool,
}

impl Symmetry {
    pub fn identity(scheme: &Scheme) -> Self {
        let lattice = (0..scheme.rank()).map(unit).collect();
        Self { lattice, physical: Matrix::IDENTITY, sites: SiteMap::default(), reverses_time: false }
    }

    pub fn new(operation: &Operation, reverses_time: bool) -> Self {
        let Operation { physical, sites, .. } = *operation;
        Self { lattice: operation.lattice.clone(), physical, sites, reverses_time }
    }

    /// Returns −1 if the symmetry reverses time, and with it every momentum, and otherwise 1.
    pub fn sign(&self) -> i32 {
        if self.reverses_time { -1 } else { 1 }
    }

    /// Returns K = ±Rᵀ, the action on k that goes with θ → ±Aᵀθ on the torus.
    pub fn on_momenta(&self) -> Matrix {
        self.physical.transpose() * f64::from(self.sign())
    }

    /// Returns whether the symmetry takes an axis to itself or to its reverse.
    pub fn keeps(&self, axis: usize) -> bool {
        self.physical.col(axis)[axis].abs() > 1.0 - 1e-9
    }

    /// Returns whether the symmetry takes r to −r without reversing time.
    pub fn is_inversion(&self) -> bool {
        !self.reverses_time && self.physical.abs_diff_eq(-Matrix::IDENTITY, 1e-9)
    }
}
