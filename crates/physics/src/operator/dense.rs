//! Writes H(k) out as a matrix, where it is small enough to be diagonalised.

use super::{Form, Operator, moire, tiling};
use crate::discretisation::mesh::Point;
use crate::discretisation::{Basis, Shifts};
use crate::model::charge;
use crate::model::moire::Layered;
use faer::{Mat, c64};
use ndarray::Array2;
use qcpipe_base::dense::dot;
use qcpipe_geometry::{Vector, padding};

/// A link adds `value` e^{−iq·s} to one entry of H(q), where s is the row `shift` of the shifts.
#[derive(Clone, Copy)]
pub struct Link {
    pub row: usize,
    pub column: usize,
    pub value: c64,
    pub shift: usize,
    /// It moves a charge by this vector.
    pub step: Vector,
}

/// A Bloch Hamiltonian is a sum of links, which are listed in both directions.
pub struct Bloch {
    pub size: usize,
    pub links: Vec<Link>,
    pub shifts: Vec<[f64; 8]>,
}

impl Bloch {
    /// Lists the links of a tiling. Each row of `shifts` belongs to a hop: its lattice vector, or its physical one.
    pub fn of_tiling(problem: &tiling::Problem, basis: &Basis, shifts: &Array2<f64>) -> Self {
        let (orbitals, functions) = (problem.onsite.size(), basis.wave.len());
        let mut bloch = Self { size: orbitals * functions, links: Vec::new(), shifts: vec![[0.0; 8]] };
        let place = |orbital: usize| problem.positions.get(orbital).copied().unwrap_or_default();
        let entries = || (0..orbitals).flat_map(|i| (0..orbitals).map(move |j| (i, j)));
        for (first, (i, j)) in (0..functions).flat_map(|a| entries().map(move |entry| (a * orbitals, entry))) {
            let (value, step) = (problem.onsite.at(i, j), place(j) - place(i));
            bloch.links.push(Link { row: first + i, column: first + j, value, shift: 0, step });
        }
        let Shifts::Sparse(matrices) = &basis.shifts else { return bloch };
        for (hop, (block, matrix)) in problem.hops.iter().zip(matrices).enumerate() {
            let (shift, forward) = (bloch.shifts.len(), qcpipe_base::dense::padded(&shifts.row(hop).to_vec()));
            bloch.shifts.extend([forward, forward.map(|along: f64| -along)]);
            let physical = padding::vector(&problem.steps.row(hop).to_vec());
            for (&(a, b, overlap), (i, j)) in matrix.iter().flat_map(|own| entries().map(move |entry| (own, entry))) {
                let (row, column) = (a as usize * orbitals + i, b as usize * orbitals + j);
                let (value, step) =
                    (block.at(i, j) * overlap, (physical + place(j) - place(i)) * charge(problem.has_holes, i));
                let reverse = Link { row: column, column: row, value: value.conj(), shift: shift + 1, step: -step };
                bloch.links.extend([Link { row, column, value, shift, step }, reverse]);
            }
        }
        bloch.links.retain(|link| link.value != c64::ZERO);
        bloch
    }

    /// Lists the links within moiré layers, whose channels have these vectors G.
    pub fn of_layers(layered: &Layered, vectors: &[Vec<Vector>]) -> Self {
        let mut bloch = Self { size: 0, links: Vec::new(), shifts: Vec::new() };
        for (layer, vectors) in layered.layers.iter().zip(vectors) {
            let first_shift = bloch.shifts.len();
            bloch.shifts.extend(layer.hops.iter().map(|hop| qcpipe_base::dense::padded(&layer.step(hop).to_array())));
            for g in vectors {
                for (shift, hop) in (first_shift..).zip(&layer.hops) {
                    let (row, column, step) = (bloch.size + hop.from, bloch.size + hop.to, layer.step(hop));
                    bloch.links.push(Link { row, column, value: hop.value * c64::cis(-g.dot(step)), shift, step });
                }
                bloch.size += layer.sheets.len();
            }
        }
        bloch
    }

    /// Returns H(q), or the current J = ∂H/∂k along an axis.
    pub fn at(&self, q: &[f64], axis: Option<usize>) -> Mat<c64> {
        let phases: Vec<c64> = self.shifts.iter().map(|shift| c64::cis(-dot(q, shift))).collect();
        let mut matrix = Mat::zeros(self.size, self.size);
        for link in &self.links {
            let term = link.value * phases[link.shift];
            matrix[(link.row, link.column)] += axis.map_or(term, |axis| term * c64::new(0.0, -link.step[axis]));
        }
        matrix
    }
}

/// Gives an operator's matrices at the points of a mesh.
pub struct Dense<'a> {
    bloch: Bloch,
    layers: Option<&'a moire::Operator<'a>>,
    /// Each column is a start vector: the plane wave on one orbital.
    pub starts: Mat<c64>,
}

impl<'a> Dense<'a> {
    pub fn new(operator: &'a Operator<'a>) -> Self {
        let (size, orbitals) = (operator.states(), operator.problem.orbitals());
        let starts = |entry: &dyn Fn(usize, usize) -> f64| Mat::from_fn(size, orbitals, |i, j| entry(i, j).into());
        match &operator.form {
            Form::Tiling(own) => Self {
                bloch: Bloch::of_tiling(own.problem, own.basis, &own.problem.lattice),
                layers: None,
                starts: starts(&|state, orbital| {
                    own.basis.wave[state / orbitals] * f64::from(state % orbitals == orbital)
                }),
            },
            Form::Sample(_) | Form::Finite(_) => unreachable!("an approximant is never on the route of levels"),
            Form::Moire(own) => Self {
                bloch: Bloch::of_layers(&own.problem.layered, &own.basis.vectors),
                layers: Some(own),
                starts: starts(&|state, site| own.problem.amplitude * f64::from(state == own.first_start() + site)),
            },
        }
    }

    /// Says whether the start vectors span all states, so that every level has the weight one.
    pub fn is_complete(&self) -> bool {
        self.layers.is_none() && self.starts.nrows() == self.starts.ncols()
    }

    /// Returns H at a point, or the current along an axis.
    pub fn at(&self, point: &Point, axis: Option<usize>) -> Mat<c64> {
        let Some(layers) = self.layers else { return self.bloch.at(&point.theta, axis) };
        let k = layers.problem.momentum(point);
        let mut matrix = self.bloch.at(&k.to_array(), axis);
        layers.add_couplings(&mut matrix, k, axis);
        matrix
    }
}
