//! Writes out the tables of 2H̄ or of a current for the vector kernel.

use super::vector_kernel::{Rows, SeamEntry, Stencil, is_shared};
use super::{Entry, Operator};
use crate::operator::Real;
use faer::c64;
use qcpipe_geometry::Vector as Step;
use rayon::prelude::*;

/// The rows of this many sites are stored together, and go to one thread.
const SITES_AT_ONCE: usize = 4096;

impl Operator<'_> {
    /// Returns the tables of scale·H + level, with each entry times its step if there is an `axis`.
    pub fn stencil<T: Real>(&self, level: f64, axis: Option<usize>, scale: f64) -> Stencil<T> {
        let size = (self.sample.indices.len(), self.ensemble.problem.orbitals());
        Stencil::new(size, self.ensemble.is_complex, (level, axis, scale), |site, orbital, writer| {
            self.each_entry(site, orbital, |entry| writer.add(entry));
        })
    }
}

/// A writer takes the entries of one row after another.
pub struct Writer<T> {
    rows: Rows<T>,
    seam: Vec<(Step, SeamEntry<T>)>,
    row: usize,
    diagonal: f64,
    axis: Option<usize>,
    scale: f64,
    is_complex: bool,
}

impl<T: Real> Writer<T> {
    #[inline(always)]
    pub fn add(&mut self, Entry { column, value, step, winding }: Entry) {
        let value: c64 = value * self.axis.map_or(self.scale, |axis| step[axis]);
        if winding != Step::ZERO {
            let value = [value.re, value.im].map(T::of);
            self.seam.push((winding, SeamEntry { row: self.row as u32, column: column as u32, winding: 0, value }));
        } else if column == self.row && step == Step::ZERO {
            self.diagonal += value.re;
        } else {
            self.rows.columns.push(column as u32);
            self.rows.values.push(T::of(value.re));
            self.rows.values.extend(self.is_complex.then(|| T::of(value.im)));
        }
    }
}

impl<T: Real> Stencil<T> {
    /// `write` adds the entries in the row of a site and an orbital.
    pub fn new(
        (sites, orbitals): (usize, usize),
        is_complex: bool,
        (level, axis, scale): (f64, Option<usize>, f64),
        write: impl Fn(usize, usize, &mut Writer<T>) + Sync,
    ) -> Self {
        let part = |part: usize| {
            let mut writer =
                Writer { rows: Rows::default(), seam: Vec::new(), row: 0, diagonal: 0.0, axis, scale, is_complex };
            for site in part * SITES_AT_ONCE..sites.min((part + 1) * SITES_AT_ONCE) {
                for orbital in 0..orbitals {
                    let before = writer.rows.columns.len();
                    (writer.row, writer.diagonal) = (site * orbitals + orbital, level);
                    write(site, orbital, &mut writer);
                    writer.rows.heads.push(((writer.rows.columns.len() - before) as u32, T::of(writer.diagonal)));
                }
            }
            (writer.rows, writer.seam)
        };
        let at_once = if is_shared(sites * orbitals) { 1 } else { usize::MAX };
        let (parts, seams): (Vec<_>, Vec<_>) =
            (0..sites.div_ceil(SITES_AT_ONCE)).into_par_iter().with_min_len(at_once).map(part).unzip();
        let mut stencil =
            Self { parts, rows_per_part: SITES_AT_ONCE * orbitals, is_complex, seam: Vec::new(), windings: Vec::new() };
        for (winding, entry) in seams.into_iter().flatten() {
            let known = stencil.windings.iter().position(|own| *own == winding).unwrap_or(stencil.windings.len());
            stencil.windings.extend((known == stencil.windings.len()).then_some(winding));
            stencil.seam.push(SeamEntry { winding: known as u32, ..entry });
        }
        stencil
    }
}
