//! Counts the modes N_τ that a cutoff keeps, by irrep unless the dense overlap is quicker.

use super::symmetric::Symmetric;
use super::symmetric::estimate::Costs;
use super::{Channels, StructureFactors, dense_estimate};
use crate::cost;
use qcpipe_base::Result;
use qcpipe_geometry::{Cutoff, Tiling};
use rayon::prelude::*;

pub struct Count<'a> {
    tiling: &'a Tiling,
    cutoff: Cutoff,
    tau: f64,
    by_irrep: Option<Symmetric<'a>>,
    /// It takes these seconds on one core, and these bytes on all threads.
    pub seconds: f64,
    pub memory: f64,
}

impl<'a> Count<'a> {
    pub fn new(tiling: &'a Tiling, cutoff: Cutoff, tau: f64) -> Self {
        let (channels, basis) = (cutoff.count(&tiling.scheme), Symmetric::new(tiling, cutoff, tau));
        let (dense, pieces) = (dense_estimate(tiling, cutoff, channels), Costs::new(&basis, channels).modes());
        let seconds = pieces.iter().map(|own| own.seconds).sum();
        if seconds > dense.seconds + cost::WON_BACK_BY_BLOCKS {
            return Self { tiling, cutoff, tau, by_irrep: None, seconds: dense.seconds, memory: dense.memory };
        }
        let largest = pieces.iter().map(|own| own.memory).fold(0.0, f64::max);
        let memory = largest * rayon::current_num_threads().min(pieces.len()) as f64;
        Self { tiling, cutoff, tau, by_irrep: Some(basis), seconds, memory }
    }

    pub fn modes(&self) -> Result<usize> {
        let Self { tiling, cutoff, tau, .. } = *self;
        let Some(basis) = &self.by_irrep else {
            let factors = StructureFactors::compute(tiling, &cutoff.doubled().waves(&tiling.scheme), false);
            return Ok(Channels::new(tiling, cutoff, &factors).orthogonalise(tau)?.coefficients.ncols());
        };
        let of_irrep = |(irrep, dimension): (usize, usize)| Ok(dimension * basis.modes(irrep)?.coefficients.ncols());
        basis.dimensions().into_par_iter().enumerate().with_max_len(1).map(of_irrep).sum()
    }
}
