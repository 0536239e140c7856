//! Defines what H(k) of a tiling is made of.

use crate::discretisation::Missed;
use crate::model::coupling::Varying;
use crate::model::term::Term;
use crate::model::{Block, Hamiltonian};
use crate::operator::Bounds;
use faer::c64;
use ndarray::Array2;
use qcpipe_geometry::{Hop, Tiling, Vector, padding};
use serde::{Deserialize, Serialize};

/// The usual round-off covers a sum of this many terms, and each further one may add this share of it.
const SHORT_ROW: f64 = 50.0;
const ROUNDING_PER_TERM: f64 = 0.2;

/// This is all that defines H(k), but for the basis. A matrix that varies with the site counts as a further hop.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Problem {
    pub onsite: Block,
    pub hops: Vec<Block>,
    #[serde(serialize_with = "padding::write_vectors", deserialize_with = "padding::read_vectors")]
    pub positions: Vec<Vector>,
    /// Each row holds the lattice vector n of one hop.
    pub lattice: Array2<f64>,
    /// Each row holds the physical vector z of one hop.
    pub steps: Array2<f64>,
    /// This is true if e^{−ik·z} is cut off after its second order.
    pub quadratic: bool,
    /// This operator weights the moments.
    pub weighting: Option<Block>,
    /// This is true if every second orbital carries the opposite current.
    #[serde(default)]
    pub has_holes: bool,
}

impl Problem {
    pub fn new(tiling: &Tiling, hamiltonian: Hamiltonian, quadratic: bool) -> Self {
        let mut onsite = Block::scalar(hamiltonian.orbitals(), 0.0);
        let (mut blocks, mut hops, scheme) = (Vec::new(), Vec::new(), &tiling.scheme);
        for term in &hamiltonian.terms {
            match term {
                Term::OnSite(own) => onsite = onsite.combined(1.0, &own.constant, 1.0),
                Term::Hop(hop, own) => {
                    blocks.push(own.constant.clone());
                    hops.push(Some(&tiling.hops[*hop]));
                }
            }
        }
        for Varying { weight, block } in hamiltonian.varying() {
            // The reverse of a hop of zero is that hop again, so each takes half.
            blocks.push(if weight.hop.is_some() { block.clone() } else { block.combined(0.5, block, 0.0) });
            hops.push(weight.hop_in(tiling));
        }
        let along = |axes: usize, component: fn(&Hop, usize) -> f64| {
            Array2::from_shape_fn((hops.len(), axes), |(hop, axis)| hops[hop].map_or(0.0, |hop| component(hop, axis)))
        };
        let lattice = along(scheme.rank(), |hop, axis| hop.index[axis].into());
        let steps = along(scheme.dimension, |hop, axis| hop.physical[axis]);
        Self {
            onsite,
            hops: blocks,
            positions: hamiltonian.positions,
            lattice,
            steps,
            quadratic,
            weighting: hamiltonian.weighting,
            has_holes: hamiltonian.has_holes,
        }
    }

    pub fn dimension(&self) -> usize {
        self.steps.ncols()
    }

    /// Returns what cells miss of H, given what they miss of each weight.
    pub fn missed(&self, of_weights: &[Missed]) -> Missed {
        let mut missed = Missed::default();
        for (hop, own) in (self.hops.len() - of_weights.len()..).zip(of_weights) {
            // An on-site block is stored as a half, and a hop counts once in each direction.
            let is_on_site = self.lattice.row(hop).iter().all(|&step| step == 0.0);
            let square = self.hops[hop].norm().powi(2) / self.onsite.size() as f64;
            missed.variance += own.variance * square * if is_on_site { 4.0 } else { 2.0 };
            missed.mean += 2.0 * own.mean * square.sqrt();
        }
        missed
    }

    /// Returns how many times the usual round-off a recurrence has. It is more where entries of H − b exceed the half
    /// width, as on a few points near a cone, and in a long row, whose equal terms all round the same way.
    pub fn rounding(&self, bounds: Bounds) -> f64 {
        let (Self { onsite, hops, .. }, orbitals) = (self, self.onsite.size());
        let onsite = onsite.combined(1.0, &Block::scalar(orbitals, bounds.centre), -1.0);
        let entries = hops.iter().chain([&onsite]).flat_map(Block::values);
        let cancellation = entries.map(|entry| entry.norm() / bounds.half_width).fold(1.0, f64::max);
        let terms = |row: usize| {
            let both_ways = |column| hops.iter().flat_map(move |hop| [hop.at(row, column), hop.at(column, row)]);
            let entries = (0..orbitals).flat_map(|column| both_ways(column).chain([onsite.at(row, column)]));
            entries.filter(|entry| entry.norm_sqr() > 0.0).count()
        };
        let longest = (0..orbitals).map(terms).max().unwrap_or(0) as f64;
        cancellation * (1.0 + ROUNDING_PER_TERM * (longest - SHORT_ROW).max(0.0))
    }

    /// Returns the factor of t_z ⊗ M_z in H at k·z = `angle`, or i times its derivative.
    pub(super) fn phase(&self, angle: f64, derivative: bool) -> c64 {
        match (self.quadratic, derivative) {
            (true, false) => c64::new(1.0 - angle * angle / 2.0, -angle),
            (true, true) => c64::new(1.0, -angle),
            (false, _) => c64::cis(-angle),
        }
    }
}
