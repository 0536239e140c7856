//! This is the plain version of the operator, with dense matrices.

use faer::{Mat, c64};
use qcpipe_physics::discretisation::basis::{Basis, Element, Shifts};
use qcpipe_physics::operator::tiling::Problem;

pub fn shift_matrices(basis: &Basis) -> Vec<Mat<f64>> {
    let dense = |elements: &Vec<Element>| {
        let mut matrix = Mat::zeros(basis.wave.len(), basis.wave.len());
        elements.iter().for_each(|&(a, b, value)| matrix[(a as usize, b as usize)] += value);
        matrix
    };
    match &basis.shifts {
        Shifts::Sparse(matrices) => matrices.iter().map(dense).collect(),
        Shifts::Dense(matrices) => matrices.outer_iter().map(|m| qcpipe_base::dense::matrix(m).to_owned()).collect(),
        Shifts::Blocks(own) => {
            let mut directed = vec![Mat::zeros(basis.wave.len(), basis.wave.len()); 2 * own.hops];
            for (block, image) in own.blocks.iter().flat_map(|own| own.images.iter().map(move |image| (own, image))) {
                let ([rows, columns], [p, q]) = (block.irreps.map(|irrep| own.spans[irrep]), &image.directions);
                for (i, j) in (0..p.len()).flat_map(|i| (0..q.len()).map(move |j| (i, j))) {
                    for ((a, b), value) in block.matrix.indexed_iter() {
                        let (row, column) = (rows.first + i * rows.modes + a, columns.first + j * columns.modes + b);
                        directed[image.directed][(row, column)] += p[i] * q[j] * value;
                        if block.irreps[0] != block.irreps[1] {
                            directed[image.directed ^ 1][(column, row)] += p[i] * q[j] * value;
                        }
                    }
                }
            }
            directed.into_iter().step_by(2).collect()
        }
    }
}

/// H(k) = h₀ ⊗ 1 + Σ_z (e^{−ik·z} t_z ⊗ M_z + h.c.), from the physical k and z. With positions, each entry
/// also has the phase of its way between the orbitals.
pub fn hamiltonian(problem: &Problem, basis: &Basis, k: &[f64]) -> Mat<c64> {
    let (n, shifts) = (problem.onsite.size(), shift_matrices(basis));
    let phase = |hop: usize| {
        let x = -c64::I * qcpipe_base::dense::dot(problem.steps.row(hop), k);
        if problem.quadratic { 1.0 + x + x * x / 2.0 } else { x.exp() }
    };
    let phases: Vec<c64> = (0..shifts.len()).map(phase).collect();
    let forward = |i: usize, j: usize| -> c64 {
        (0..shifts.len())
            .map(|hop| phases[hop] * problem.hops[hop].at(i % n, j % n) * shifts[hop][(i / n, j / n)])
            .sum()
    };
    let onsite = |i: usize, j: usize| if i / n == j / n { problem.onsite.at(i % n, j % n) } else { c64::ZERO };
    let offset = |i: usize| problem.positions.get(i % n).map_or(0.0, |at| qcpipe_base::dense::dot(k, &at.to_array()));
    let entry = |i, j| (onsite(i, j) + forward(i, j) + forward(j, i).conj()) * c64::cis(offset(i) - offset(j));
    Mat::from_fn(n * basis.wave.len(), n * basis.wave.len(), entry)
}

/// A column per orbital.
pub fn starts(problem: &Problem, basis: &Basis) -> Mat<c64> {
    let n = problem.onsite.size();
    Mat::from_fn(n * basis.wave.len(), n, |i, orbital| {
        c64::from(if i % n == orbital { basis.wave[i / n] } else { 0.0 })
    })
}
