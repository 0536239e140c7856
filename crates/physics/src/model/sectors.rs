//! Splits a model into the sets of orbitals that never mix, such as the two spins in a field along z.

use super::coupling::Coupling;
use super::{Block, Hamiltonian, Model};
use faer::c64;
use qcpipe_geometry::Vector;
use qcpipe_geometry::region::mean;

/// A model restricted to one sector is `hamiltonian` + `shift`.
pub struct Restriction {
    pub hamiltonian: Hamiltonian,
    pub shift: f64,
    /// These are its orbitals, as the model counts them.
    pub members: Vec<usize>,
}

pub fn split(model: &Model) -> Vec<Restriction> {
    let coupled = |i, j| model.hamiltonian.blocks().any(|block| block.at(i, j) != c64::ZERO);
    groups(model.hamiltonian.orbitals(), coupled).iter().map(|members| restrict(model, members)).collect()
}

/// Divides the orbitals into the sets that no chain of couplings joins.
pub fn groups(size: usize, coupled: impl Fn(usize, usize) -> bool) -> Vec<Vec<usize>> {
    let (mut unplaced, mut groups): (Vec<usize>, _) = ((0..size).collect(), Vec::new());
    while !unplaced.is_empty() {
        let mut members = vec![unplaced.remove(0)];
        while let Some(place) = unplaced.iter().position(|&j| members.iter().any(|&i| coupled(i, j) || coupled(j, i))) {
            members.push(unplaced.remove(place));
        }
        members.sort_unstable();
        groups.push(members);
    }
    groups
}

fn restrict(model: &Model, members: &[usize]) -> Restriction {
    let size = members.len();
    let mut hamiltonian = model.hamiltonian.map(|whole| {
        let mut own = whole.map(|block| block.restricted(members));
        own.varying.retain(|part| part.block.norm() > 0.0);
        own
    });
    hamiltonian.positions = centred(members.iter().filter_map(|&i| hamiltonian.positions.get(i).copied()).collect());
    let shift = model.shifts[members[0]];
    if members.iter().all(|&i| model.shifts[i] == shift) {
        return Restriction { hamiltonian, shift: shift + 0.0, members: members.into() };
    }
    let shifts = Block::new(size, |i, j| if i == j { model.shifts[members[i]].into() } else { c64::ZERO });
    hamiltonian.terms[0] =
        hamiltonian.terms[0].map(|own| Coupling { constant: own.constant.combined(1.0, &shifts, 1.0), ..own.clone() });
    Restriction { hamiltonian, shift: 0.0, members: members.into() }
}

/// Subtracts the mean from the positions, since only their differences matter and a symmetry keeps their mean.
fn centred(positions: Vec<Vector>) -> Vec<Vector> {
    if positions.iter().all(|position| *position == positions[0]) {
        return Vec::new();
    }
    let mean = mean(positions.iter().copied());
    positions.into_iter().map(|position| position - mean).collect()
}
