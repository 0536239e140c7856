//! Checks which symmetries of the tiling a Hamiltonian has.
//!
//! R is one if a unitary U gives U t_z U† = t_{Rz} for h₀ and every hop; with time reversal, t_z is
//! conjugated first. A matrix that depends on the site is compared with that on the site's image. Where the orbitals
//! have positions, U must turn those like R, and it must keep an operator that weights the moments. U is solved for,
//! and then verified.

use super::term::Term;
use super::{Block, Hamiltonian};
use faer::linalg::solvers::Solve;
use faer::{Mat, Side, c64};
use qcpipe_base::Result;
use qcpipe_geometry::{Operation, Sampler, Site, Symmetry, Tiling};

/// The search costs orbitals⁶; beyond this only U = 1 is tried.
const MAX_SEARCHED_ORBITALS: usize = 16;
/// Blocks match to this share of the largest, which covers round-off in them and in U, and which no result could show.
const MISMATCH: f64 = 1e-11;

/// Returns the identity and the operations that the Hamiltonian has, with or without time reversal. `operations` is
/// empty, or starts with the identity. With `apart`, only those count that leave each orbital in its place.
pub fn symmetries(
    hamiltonian: &Hamiltonian,
    tiling: &Tiling,
    operations: &[Operation],
    apart: bool,
) -> Result<Vec<Symmetry>> {
    let (terms, formulas) = (&hamiltonian.terms, hamiltonian.formulas());
    let sampler = (!formulas.is_empty()).then(|| Sampler::new(tiling, &formulas, operations)).transpose()?;
    let sites: Vec<_> =
        terms.iter().map(|term| sampler.as_ref().map(|own| own.sites(term.hop())).unwrap_or_default()).collect();
    let hops: Vec<_> = terms.iter().filter(|term| term.hop().is_some()).map(Term::coupling).collect();
    let mut symmetries = vec![Symmetry::identity(&tiling.scheme)];
    for (number, operation) in operations.iter().enumerate() {
        let of_term = |(term, sites): (&Term, &Vec<Site>)| term.conditions(&hops, tiling, operation, sites);
        let mut pairs: Vec<_> = terms.iter().zip(&sites).flat_map(of_term).collect();
        let scale = pairs.iter().map(|(a, b)| a.norm().max(b.norm())).fold(0.0, f64::max);
        // Without any term, the conditions below must still count.
        let scale = if scale > 0.0 || hamiltonian.weighting.is_none() { scale } else { 1.0 };
        pairs.extend(of_orbitals(hamiltonian, operation, apart || hamiltonian.has_holes, scale));
        let weighting = hamiltonian.weighting.as_ref().map(|own| own.combined(scale / own.norm(), own, 0.0));
        pairs.extend(weighting.map(|own| (own.clone(), own)));
        for reverses_time in [false, true].into_iter().skip(usize::from(number == 0)) {
            let first = |block: &Block| if reverses_time { block.conjugate() } else { block.clone() };
            if are_equivalent(&pairs.iter().map(|(a, b)| (first(a), b.clone())).collect::<Vec<_>>(), scale) {
                symmetries.push(Symmetry::new(operation, reverses_time));
            }
        }
    }
    Ok(symmetries)
}

/// Says whether the moments of `other` are the complex conjugates of this Hamiltonian's at the same k. Time reversal
/// gives H′(k) = H(−k)*, and inversion brings that back to k.
pub fn has_conjugate_moments(hamiltonian: &Hamiltonian, symmetries: &[Symmetry], other: &Hamiltonian) -> bool {
    let has_inversion = symmetries.iter().any(Symmetry::is_inversion);
    has_inversion && hamiltonian.is_conjugate_of(other)
}

/// Lists the conditions that the orbitals' positions set, and those of a label that keeps them `apart`.
fn of_orbitals(hamiltonian: &Hamiltonian, operation: &Operation, apart: bool, scale: f64) -> Vec<(Block, Block)> {
    let (size, positions) = (hamiltonian.orbitals(), &hamiltonian.positions);
    let diagonal = |entry: &dyn Fn(usize) -> f64| {
        Block::new(size, |i, j| if i == j { (scale * entry(i)).into() } else { c64::ZERO })
    };
    let label = diagonal(&|i| i as f64 / size as f64);
    let reach = positions.iter().map(|&position| position.length()).fold(0.0, f64::max);
    let along = |axis: usize| {
        let turned = operation.physical.col(axis);
        (diagonal(&|i| positions[i][axis] / reach), diagonal(&|i| turned.dot(positions[i]) / reach))
    };
    (0..3).filter(|_| reach > 0.0).map(along).chain(apart.then(|| (label.clone(), label.clone()))).collect()
}

fn are_equivalent(pairs: &[(Block, Block)], scale: f64) -> bool {
    let size = pairs[0].0.size();
    let intertwines = |u: &Block| pairs.iter().all(|(a, b)| u.times(a).distance(&b.times(u)) <= MISMATCH * scale);
    if pairs.iter().all(|(a, b)| a.distance(b) <= MISMATCH * scale) {
        return true;
    }
    // A unitary keeps the norms, which spares the search where a model is symmetric only to a few digits.
    size <= MAX_SEARCHED_ORBITALS
        && pairs.iter().all(|(a, b)| (a.norm() - b.norm()).abs() <= 2.0 * MISMATCH * scale)
        && solution(pairs, size, scale).filter(intertwines).and_then(unitary_part).is_some_and(|u| intertwines(&u))
}

/// Finds a generic U of norm one that best solves U a = b U, by inverse iteration on the normal equations.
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

/// Returns the unitary factor of the polar decomposition (Newton-Schulz), unless U is nearly singular.
fn unitary_part(mut u: Block) -> Option<Block> {
    let identity = Block::scalar(u.size(), 1.0);
    for _ in 0..30 {
        let square = u.adjoint().times(&u);
        if square.distance(&identity) < 1e-13 {
            return Some(u);
        }
        u = u.times(&identity.combined(1.5, &square, -0.5));
    }
    None
}
