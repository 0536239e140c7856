//! The real-space route: the sites of a periodic approximant, and a stochastic trace over samples of it.

use super::{Basis, Estimate, Shifts};
use crate::cost;
use qcpipe_expr::keys::between;
use qcpipe_geometry::Periods;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Each sample has this many start vectors, which are computed side by side.
pub const VECTORS_PER_SAMPLE: usize = 16;
/// The samples go into this many groups, whose scatter shows the noise.
pub const GROUPS: usize = 8;
pub const MAX_SITES: usize = 50_000_000;
pub const MAX_VECTORS: usize = 10_000_000;
/// The bounds come from a cell of at most this many sites, which holds nearly every local pattern.
pub const BOUNDING_SITES: usize = 2500;

/// A periodic cell of the tiling in real space, which can hold a magnetic field and disorder.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct ApproximantKeys {
    /// About how many sites the cell holds. If left out, they are chosen to meet the tolerance.
    #[schemars(transform = between(16, MAX_SITES as u32).or_chosen())]
    pub sites: usize,
    /// Random vectors, which stand in for the mesh, rounded up to a multiple of 16. If left out, they are chosen to meet the tolerance.
    #[serde(skip_serializing)]
    #[schemars(transform = between(1, MAX_VECTORS as u32).or_chosen())]
    pub vectors: usize,
}

/// Says what the recurrences of a sample start from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Starts {
    /// Each vector has a random phase on every orbital of every site, and gives a trace.
    Phases,
    /// Each vector lies on one site, and gives its local density of states. A trace comes first in each sample.
    Sites,
    /// Each vector lies on one colour of a finite graph. All together are one sample, with a row for every site.
    Colours,
}

impl Starts {
    pub fn samples(self, vectors: usize) -> usize {
        if self == Self::Colours { 1 } else { vectors.div_ceil(VECTORS_PER_SAMPLE) }
    }

    /// Says whether a row of the samples' moments, listed one after another, is a trace and not that of one site.
    pub fn is_trace(self, row: usize) -> bool {
        self == Self::Phases || row.is_multiple_of(VECTORS_PER_SAMPLE + 1)
    }
}

/// These are the numerics of the real-space route.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sampling {
    pub sites: usize,
    pub vectors: usize,
    pub starts: Starts,
    /// This is true if the sites are those of a finite structure, and no approximant's.
    pub is_finite: bool,
}

impl Sampling {
    pub fn samples(self) -> usize {
        self.starts.samples(self.vectors)
    }
}

/// Holds what the cost of a sample depends on, beside its size.
#[derive(Debug, Clone, Copy)]
pub struct Sampled {
    pub starts: Starts,
    pub vectors: usize,
    /// The rows of one site have this many entries.
    pub entries_per_site: f64,
    pub is_complex: bool,
    /// It is computed in this many fields, between which the flux lies.
    pub fields: usize,
}

pub fn estimate(periods: &Periods) -> Estimate {
    Estimate { size: periods.sites, seconds: cost::SECONDS_FOR_PERIODS, ..Estimate::default() }
}

/// Returns all that an approximant has over the window: the constant, by which the shares of classes are found.
pub fn over_the_window() -> Basis {
    Basis { shifts: Shifts::Sparse(Vec::new()), wave: ndarray::array![1.0], positions: Default::default() }
}
