//! Holds what a result must know of the sectors that it adds up.

use crate::model::{Block, Weighting};
use qcpipe_geometry::Vector;
use serde::Serialize;
use std::ops::{Deref, Range};

/// A sector is a set of orbitals that mixes with no other, or one sheet of moiré layers.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Sector {
    pub orbitals: usize,
    /// Its moments belong to H − `shift`.
    pub shift: f64,
    /// It holds this many states per site of the whole structure.
    pub states: f64,
    /// This is true if its moments are the complex conjugates of the stored ones.
    pub conjugate: bool,
    /// With an operator, its moments are multiplied by this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub factor: Option<f64>,
    /// These are its orbitals as the model counts them, and their positions unless they coincide.
    #[serde(skip)]
    pub members: Vec<usize>,
    #[serde(skip)]
    pub positions: Vec<Vector>,
}

pub struct Sectors {
    pub(super) list: Vec<Sector>,
    /// This is true for sheets, which share one Hamiltonian and differ only in the sites that they start from.
    pub mix: bool,
    /// If an operator weights the moments, this is the root mean square of its eigenvalues.
    pub operator_size: Option<f64>,
}

impl Deref for Sectors {
    type Target = [Sector];

    fn deref(&self) -> &[Sector] {
        &self.list
    }
}

impl Sectors {
    pub(super) fn new(mut list: Vec<Sector>, mix: bool, operator: Option<&Block>) -> Self {
        for sector in &mut list {
            // The sites of a sheet have one orbital.
            let members = if mix { &[0][..] } else { &sector.members };
            sector.factor = operator.map(|_| Weighting::of(operator, members).factor);
        }
        Self { list, mix, operator_size: operator.map(|own| own.norm() / (own.size() as f64).sqrt()) }
    }

    /// Returns how large a trace over the orbitals of a site may be: their number, times the size of any operator.
    pub fn weight(&self) -> f64 {
        self.orbitals() * self.operator_size.unwrap_or(1.0)
    }

    pub fn all(&self) -> Range<usize> {
        0..self.len()
    }

    /// Returns the states per site that some of them hold.
    pub fn states(&self, some: Range<usize>) -> f64 {
        self[some].iter().map(|sector| sector.states).sum()
    }

    /// Returns the states per site of them all.
    pub fn orbitals(&self) -> f64 {
        self.states(self.all())
    }

    /// Says whether some of them mix with the rest.
    pub fn mix_with_others(&self, some: &Range<usize>) -> bool {
        self.mix && *some != self.all()
    }

    /// Returns the fraction of all sites that some of them lie on.
    pub fn share(&self, some: Range<usize>) -> f64 {
        if self.mix_with_others(&some) { self.states(some) } else { 1.0 }
    }
}
