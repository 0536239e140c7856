//! Writes out the tables of 2H̄ or of a current for the vector kernel.

use super::vector_kernel::{Rows, SeamEntry, Stencil, is_shared};
use super::{Entry, Operator};
use crate::operator::{Bounds, Real};
use faer::c64;
use qcpipe_geometry::Vector as Step;
use rayon::prelude::*;

/// The rows of this many sites are stored together, and go to one thread.
const SITES_AT_ONCE: usize = 4096;

impl Operator<'_> {
    /// Returns the tables of 2H̄ = 2(H − b)/a.
    pub fn doubled<T: Real>(&self, bounds: Bounds) -> Stencil<T> {
        self.stencil(-2.0 * bounds.centre / bounds.half_width, None, 2.0 / bounds.half_width)
    }

    /// Returns the tables of K = iJ along one axis, in which each entry is multiplied by its step.
    pub fn current<T: Real>(&self, axis: usize) -> Stencil<T> {
        self.stencil(0.0, Some(axis), 1.0)
    }

    fn stencil<T: Real>(&self, level: f64, axis: Option<usize>, scale: f64) -> Stencil<T> {
        let (sites, orbitals, is_complex) =
            (self.sample.indices.len(), self.ensemble.problem.orbitals(), self.ensemble.is_complex);
        let part = |part: usize| {
            let (mut rows, mut seam) = (Rows::default(), Vec::new());
            for site in part * SITES_AT_ONCE..sites.min((part + 1) * SITES_AT_ONCE) {
                for (orbital, row) in (site * orbitals..).take(orbitals).enumerate() {
                    let (before, mut diagonal) = (rows.columns.len(), level);
                    self.each_entry(site, orbital, |Entry { column, value, step, winding }| {
                        let value: c64 = value * axis.map_or(scale, |axis| step[axis]);
                        if winding != Step::ZERO {
                            seam.push((
                                winding,
                                SeamEntry {
                                    row: row as u32,
                                    column: column as u32,
                                    winding: 0,
                                    value: [value.re, value.im].map(T::of),
                                },
                            ));
                        } else if column == row {
                            diagonal += value.re;
                        } else {
                            rows.columns.push(column as u32);
                            rows.values.push(T::of(value.re));
                            rows.values.extend(is_complex.then(|| T::of(value.im)));
                        }
                    });
                    rows.heads.push(((rows.columns.len() - before) as u32, T::of(diagonal)));
                }
            }
            (rows, seam)
        };
        let at_once = if is_shared(self.rows()) { 1 } else { usize::MAX };
        let (parts, seams): (Vec<_>, Vec<_>) =
            (0..sites.div_ceil(SITES_AT_ONCE)).into_par_iter().with_min_len(at_once).map(part).unzip();
        let mut stencil = Stencil {
            parts,
            rows_per_part: SITES_AT_ONCE * orbitals,
            is_complex,
            seam: Vec::new(),
            windings: Vec::new(),
        };
        for (winding, entry) in seams.into_iter().flatten() {
            let known = stencil.windings.iter().position(|own| *own == winding).unwrap_or(stencil.windings.len());
            stencil.windings.extend((known == stencil.windings.len()).then_some(winding));
            stencil.seam.push(SeamEntry { winding: known as u32, ..entry });
        }
        stencil
    }
}
