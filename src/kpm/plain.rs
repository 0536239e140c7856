//! The plain twin of every fast path here: dense matrices and exact diagonalisation.

use super::{Bounds, Problem};
use crate::basis::{Basis, Shifts};
use crate::mesh::Point;
use faer::{Mat, Side, c64};

pub fn shift_matrices(basis: &Basis) -> Vec<Mat<f64>> {
    let dense = |elements: &Vec<crate::basis::Element>| {
        let mut matrix = Mat::zeros(basis.wave.len(), basis.wave.len());
        elements.iter().for_each(|&(a, b, value)| matrix[(a as usize, b as usize)] += value);
        matrix
    };
    match &basis.shifts {
        Shifts::Sparse(matrices) => matrices.iter().map(dense).collect(),
        Shifts::Dense(matrices) => matrices.outer_iter().map(|m| crate::dense::matrix(m).to_owned()).collect(),
    }
}

/// H(k) = h₀ ⊗ 1 + Σ_z (e^{−ik·z} t_z ⊗ M_z + h.c.), from the physical k and z. With positions, each entry
/// also has the phase of its way between the orbitals.
pub fn hamiltonian(problem: &Problem, basis: &Basis, k: &[f64]) -> Mat<c64> {
    let (n, shifts) = (problem.hamiltonian.orbitals(), shift_matrices(basis));
    let phase = |hop: usize| {
        let x = -c64::I * crate::dense::dot(problem.steps.row(hop), k);
        if problem.quadratic { 1.0 + x + x * x / 2.0 } else { x.exp() }
    };
    let phases: Vec<c64> = (0..shifts.len()).map(phase).collect();
    let forward = |i: usize, j: usize| -> c64 {
        (0..shifts.len())
            .map(|hop| phases[hop] * problem.hamiltonian.hops[hop].at(i % n, j % n) * shifts[hop][(i / n, j / n)])
            .sum()
    };
    let onsite =
        |i: usize, j: usize| if i / n == j / n { problem.hamiltonian.onsite.at(i % n, j % n) } else { c64::ZERO };
    let offset =
        |i: usize| problem.hamiltonian.positions.get(i % n).map_or(0.0, |at| crate::dense::dot(k, &at.to_array()));
    let entry = |i, j| (onsite(i, j) + forward(i, j) + forward(j, i).conj()) * c64::cis(offset(i) - offset(j));
    Mat::from_fn(n * basis.wave.len(), n * basis.wave.len(), entry)
}

/// All that the moments are made of, in the eigenbasis of H(k).
pub struct Exact {
    /// T_n at each eigenvalue, a row per n.
    polynomials: Mat<c64>,
    /// A column per orbital.
    starts: Mat<c64>,
    currents: Vec<Mat<c64>>,
    eigenvectors: Mat<c64>,
}

impl Exact {
    pub fn new(problem: &Problem, basis: &Basis, point: &Point, bounds: Bounds, order: usize) -> Self {
        const STEP: f64 = 1e-5;
        let eigen = hamiltonian(problem, basis, &point.k).self_adjoint_eigen(Side::Lower).unwrap();
        let (u, n) = (eigen.U(), problem.hamiltonian.orbitals());
        let angle = |j: usize| ((eigen.S()[j].re - bounds.centre) / bounds.half_width).acos();
        let current = |axis: usize| {
            let moved = |by: f64| {
                hamiltonian(
                    problem,
                    basis,
                    &point.k.iter().enumerate().map(|(i, k)| if i == axis { k + by } else { *k }).collect::<Vec<_>>(),
                )
            };
            u.adjoint() * (moved(STEP) - moved(-STEP)) * u * faer::Scale(c64::from(0.5 / STEP))
        };
        Self {
            polynomials: Mat::from_fn(order, u.ncols(), |n, j| (n as f64 * angle(j)).cos().into()),
            starts: u.adjoint()
                * Mat::from_fn(u.nrows(), n, |i, orbital| {
                    c64::from(if i % n == orbital { basis.wave[i / n] } else { 0.0 })
                }),
            currents: (0..point.k.len()).map(current).collect(),
            eigenvectors: u.to_owned(),
        }
    }

    pub fn moment(&self, n: usize) -> f64 {
        (0..self.starts.nrows()).map(|j| self.polynomials[(n, j)].re * self.starts.row(j).squared_norm_l2()).sum()
    }

    /// Re⟨a α|T_n|v α⟩ for the function a and the orbital α.
    pub fn amplitude(&self, n: usize, function: usize, orbital: usize) -> f64 {
        let row = self.eigenvectors.row(function * self.starts.ncols() + orbital);
        (0..row.ncols()).map(|j| (row[j] * self.polynomials[(n, j)] * self.starts[(j, orbital)]).re).sum()
    }

    /// μ^ij_pq, with a row per p.
    pub fn correlation(&self, i: usize, j: usize) -> Mat<c64> {
        let ends = &self.currents[j] * &self.starts * self.starts.adjoint();
        let weights = Mat::from_fn(ends.nrows(), ends.nrows(), |a, b| self.currents[i][(a, b)] * ends[(b, a)]);
        &self.polynomials * weights * self.polynomials.transpose()
    }
}
