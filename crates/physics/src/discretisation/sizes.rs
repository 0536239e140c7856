//! Estimates how large the bases of one structure are, and says over which depths they range.

use super::basis::shells::MAX_SHELLS;
use super::basis::{BasisSpec, Estimate, Requirements, approximant, cells};
use super::mesh::free_axes;
use qcpipe_base::digest::spelled;
use qcpipe_geometry::{Cutoff, Periods, Structure};
use std::cell::RefCell;
use std::collections::HashMap;

/// This holds a structure and what a model asks of its bases, and remembers the estimates made so far.
pub struct Sizes {
    pub structure: Structure,
    pub requirements: Requirements,
    pub pace: Pace,
    /// A search starts at this depth.
    pub first_depth: usize,
    pub max_depth: usize,
    known: RefCell<HashMap<String, Estimate>>,
    periods: RefCell<HashMap<usize, Periods>>,
}

/// The pace says how much one step of depth changes.
#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    /// Intervals, polygons and harmonics grow by a small share.
    Gradual,
    /// Polyhedra multiply.
    Costly,
    /// A shell gains so much that a coarser run would say little.
    Decisive,
}

impl Sizes {
    pub fn new(structure: Structure, requirements: Requirements) -> Self {
        let (pace, first_depth, max_depth) = match &structure {
            Structure::Tiling(tiling) if tiling.has_solid_window() => (Pace::Costly, 2, cells::max_depth(tiling)),
            Structure::Tiling(own) => (Pace::Gradual, [0, 16, 4][own.hidden_dimension().min(2)], cells::max_depth(own)),
            Structure::Moire(_) => (Pace::Decisive, 2, MAX_SHELLS),
            Structure::Finite(_) => (Pace::Gradual, 0, 0),
        };
        Self {
            structure,
            requirements,
            pace,
            first_depth,
            max_depth,
            known: RefCell::default(),
            periods: RefCell::default(),
        }
    }

    pub fn of(&self, basis: &BasisSpec) -> Estimate {
        if let BasisSpec::Approximant(keys) = basis {
            return approximant::estimate(&self.periods(keys.sites));
        }
        let estimate = || basis.estimate(&self.structure, &self.requirements);
        *self.known.borrow_mut().entry(spelled(basis)).or_insert_with(estimate)
    }

    /// Returns the periods of the approximant with about so many sites. Moiré layers have none.
    pub fn periods(&self, sites: usize) -> Periods {
        let periods = || self.structure.tiling().map(|tiling| Periods::new(tiling, sites as f64)).unwrap_or_default();
        self.periods.borrow_mut().entry(sites).or_insert_with(periods).clone()
    }

    /// Returns the cutoff of the channels that a basis must orthogonalise, if it has any.
    pub fn cutoff(&self, basis: &BasisSpec) -> Option<Cutoff> {
        basis.cutoff(self.structure.tiling().ok()?)
    }

    /// Counts the axes of the torus.
    pub fn axes(&self) -> f64 {
        free_axes(self.structure.scheme()) as f64
    }

    /// Returns the divisions at which a search starts.
    pub fn first_divisions(&self) -> usize {
        if self.axes() > 2.0 { 4 } else { 12 }
    }
}
