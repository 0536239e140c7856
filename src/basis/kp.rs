//! The low-energy model: the single channel G = 0, so that M_z is the hop's frequency.

use super::{Basis, Shifts};
use crate::geometry::Tiling;

pub fn build(tiling: &Tiling) -> Basis {
    let shifts = tiling.hops.iter().map(|hop| vec![(0, 0, tiling.frequency(hop))]).collect();
    Basis { shifts: Shifts::Sparse(shifts), wave: ndarray::array![1.0], positions: Default::default() }
}
