//! Lists the entries of a model's matrices that are not zero, by the step that they take.

use super::Problem;
use faer::c64;
use qcpipe_geometry::{Index, Vector, negate};

/// A link is one entry of a matrix: a constant, plus a factor times each of some weights.
pub struct Link {
    pub column: usize,
    pub constant: c64,
    pub varying: Vec<(usize, c64)>,
    /// It leads from the place of one orbital to that of the other.
    pub step: Vector,
}

/// A move stays on a site, or takes a hop in one direction.
pub struct Move {
    pub index: Index,
    /// This share of the sites has it.
    pub frequency: f64,
    /// There is a list for each row of its matrix.
    pub links: Vec<Vec<Link>>,
}

impl Link {
    /// Returns its value, given the value of each weight.
    pub fn value(&self, weight: impl Fn(usize) -> f64) -> c64 {
        self.varying.iter().fold(self.constant, |sum, &(own, factor)| sum + factor * weight(own))
    }

    pub fn is_complex(&self) -> bool {
        self.constant.im != 0.0 || self.varying.iter().any(|(_, factor)| factor.im != 0.0)
    }
}

impl Move {
    pub fn new(problem: &Problem, hop: Option<usize>, backwards: bool) -> Self {
        let (Problem { tiling, matrices, weights, .. }, orbitals) = (problem, problem.orbitals());
        let forwards = hop.map_or(Index::default(), |hop| tiling.hops[hop].index);
        let index = if backwards { negate(forwards) } else { forwards };
        let place = |orbital: usize| matrices.positions.get(orbital).copied().unwrap_or_default();
        // The matrix of a weight on the site is stored as a half.
        let (constant, scale) = hop.map_or((&matrices.onsite, 2.0), |hop| (&matrices.hops[hop], 1.0));
        let own: Vec<usize> = (0..weights.len()).filter(|&weight| weights[weight].hop == hop).collect();
        let link = |row: usize, column: usize| {
            let entry = |block: &crate::model::Block| {
                if backwards { block.at(column, row).conj() } else { block.at(row, column) }
            };
            let factors = own.iter().map(|&weight| (weight, scale * entry(&matrices.hops[tiling.hops.len() + weight])));
            let (constant, varying) = (entry(constant), factors.filter(|own| own.1 != c64::ZERO).collect::<Vec<_>>());
            let step = tiling.scheme.physical(index) + place(column) - place(row);
            (constant != c64::ZERO || !varying.is_empty()).then_some(Link { column, constant, varying, step })
        };
        let links = (0..orbitals).map(|row| (0..orbitals).filter_map(|column| link(row, column)).collect()).collect();
        Self { index, frequency: hop.map_or(1.0, |hop| tiling.frequency(&tiling.hops[hop])), links }
    }

    pub fn each_link(&self) -> impl Iterator<Item = (usize, &Link)> {
        self.links.iter().enumerate().flat_map(|(row, own)| own.iter().map(move |link| (row, link)))
    }
}
