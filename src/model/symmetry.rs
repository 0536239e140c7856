//! Checks which symmetries of the tiling a Hamiltonian has.
//!
//! R is one if a unitary U gives U t_z U† = t_{Rz} for h₀ and every hop; with time reversal, t_z is
//! conjugated first. U is solved for, and then verified.

use super::{Block, Hamiltonian};
use crate::geometry::Symmetry;
use crate::geometry::point_group::Operation;
use crate::geometry::scheme::Scheme;
use faer::linalg::solvers::Solve;
use faer::{Mat, Side, c64};

/// The search costs orbitals⁶; beyond this only U = 1 is tried.
const MAX_SEARCHED_ORBITALS: usize = 16;
/// Relative to the largest block: round-off in the blocks and in U, and nothing that a result could show.
const MISMATCH: f64 = 1e-11;

/// The identity, and those of a point group that the Hamiltonian has with or without time reversal. `operations`
/// is empty, or starts with the identity.
pub fn symmetries(hamiltonian: &Hamiltonian, scheme: &Scheme, operations: &[&Operation]) -> Vec<Symmetry> {
    let mut symmetries = vec![Symmetry::identity(scheme)];
    let candidates = operations.iter().flat_map(|operation| [(operation, false), (operation, true)]);
    for (operation, reverses_time) in candidates.skip(1) {
        if has_symmetry(hamiltonian, operation, reverses_time) {
            let (lattice, physical) = (operation.lattice.clone(), operation.physical);
            symmetries.push(Symmetry { lattice, physical, reverses_time });
        }
    }
    symmetries
}

/// Whether the moments of `other` are the complex conjugates of this Hamiltonian's at the same k. Time reversal
/// gives H′(k) = H(−k)*, and inversion brings that back to k.
pub fn has_conjugate_moments(hamiltonian: &Hamiltonian, symmetries: &[Symmetry], other: &Hamiltonian) -> bool {
    symmetries.iter().any(Symmetry::is_inversion) && other != hamiltonian && other.map(Block::conjugate) == *hamiltonian
}

fn has_symmetry(hamiltonian: &Hamiltonian, operation: &Operation, reverses_time: bool) -> bool {
    let before = hamiltonian.map(|block| if reverses_time { block.conjugate() } else { block.clone() });
    let mut pairs = vec![(before.onsite, hamiltonian.onsite.clone())];
    for (block, &(image, backwards)) in before.hops.into_iter().zip(&operation.hops) {
        let after = if backwards { hamiltonian.hops[image].adjoint() } else { hamiltonian.hops[image].clone() };
        pairs.extend([(block.adjoint(), after.adjoint()), (block, after)]);
    }
    let size = hamiltonian.orbitals();
    let scale = hamiltonian.blocks().map(Block::norm).fold(0.0, f64::max);
    let intertwines = |u: &Block| pairs.iter().all(|(a, b)| u.times(a).distance(&b.times(u)) <= MISMATCH * scale);
    if pairs.iter().all(|(a, b)| a.distance(b) <= MISMATCH * scale) {
        return true;
    }
    size <= MAX_SEARCHED_ORBITALS
        && solution(&pairs, size, scale).filter(intertwines).and_then(unitary_part).is_some_and(|u| intertwines(&u))
}

/// A generic U of norm one that best solves U a = b U, by inverse iteration on the normal equations.
fn solution(pairs: &[(Block, Block)], size: usize, scale: f64) -> Option<Block> {
    let mut normal = Mat::<c64>::identity(size * size, size * size) * faer::Scale(c64::from(1e-11 * scale * scale));
    for (a, b) in pairs {
        let (right, left) = (a.times(&a.adjoint()), b.adjoint().times(b));
        for (row, column) in (0..size * size).flat_map(|row| (0..size * size).map(move |column| (row, column))) {
            let (i, j, k, l) = (row / size, row % size, column / size, column % size);
            let entry = &mut normal[(row, column)];
            *entry -= b.at(i, k) * a.at(j, l).conj() + b.at(k, i).conj() * a.at(l, j);
            *entry += if i == k { right.at(l, j) } else { c64::ZERO } + if j == l { left.at(i, k) } else { c64::ZERO };
        }
    }
    let factors = normal.llt(Side::Lower).ok()?;
    let mut rng = fastrand::Rng::with_seed(1);
    let mut u = Mat::from_fn(size * size, 1, |_, _| c64::new(rng.f64() - 0.5, rng.f64() - 0.5));
    for _ in 0..3 {
        factors.solve_in_place(&mut u);
        u *= faer::Scale(c64::from(1.0 / u.norm_l2()));
    }
    Some(Block::new(size, |i, j| u[(i * size + j, 0)]))
}

/// The unitary factor of the polar decomposition (Newton-Schulz), unless U is nearly singular.
fn unitary_part(mut u: Block) -> Option<Block> {
    let identity = Block::scalar(u.size(), 1.0);
    for _ in 0..30 {
        let square = u.adjoint().times(&u);
        if square.distance(&identity) < 1e-13 {
            return Some(u);
        }
        u = u.times(&identity.mixed(1.5, &square, -0.5));
    }
    None
}
