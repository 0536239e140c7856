//! An approximant is a crystal that is locally like a tiling: P⊥ is sheared until some lattice vectors, its periods,
//! have no internal part. The construction is that of Elser and Henley, Phys. Rev. Lett. 55, 2883 (1985).
//!
//! A modulation's wave vector is rounded to the periods in the same way. A crystal's approximant is a supercell.

mod periods;
mod reduction;
mod sample;
mod sites;

pub use periods::Periods;
pub use sample::Sample;

use crate::{Index, MAX_RANK, Matrix, Scheme, Site, Tiling, Vector, sublattice, tiles, unit, window};
use qcpipe_base::Result;
use qcpipe_expr::Property;
use std::f64::consts::TAU;

/// The cell begins at this part of each period, where no crystal has a site.
const CORNER: Vector = Vector::new(0.123_456_789_1, 0.234_567_891_3, 0.345_678_913_7);

pub struct Approximant<'a> {
    original: &'a Tiling,
    /// This is the sheared tiling. Its hops are the original's, with their windows as they were.
    pub tiling: Tiling,
    periods: Vec<Index>,
    /// The columns are the periods in physical space, and a unit vector for each axis that space lacks.
    pub axes: Matrix,
    /// A step along each lattice axis covers these parts of the periods.
    fractions: [Vector; MAX_RANK],
}

/// Returns the matrix whose first columns are these, and whose others are those of `rest`.
fn with_columns(rest: Matrix, columns: impl Iterator<Item = Vector>) -> Matrix {
    let mut matrix = rest;
    columns.enumerate().for_each(|(axis, column)| *matrix.col_mut(axis) = column);
    matrix
}

#[inline]
fn combined(steps: &[Vector; MAX_RANK], n: Index) -> Vector {
    steps.iter().zip(n).map(|(&step, times)| step * f64::from(times)).sum()
}

impl<'a> Approximant<'a> {
    pub fn new(original: &'a Tiling, periods: &[Index]) -> Result<Self> {
        let (Tiling { definition, scheme, .. }, each) = (original, || periods.iter());
        let axes = with_columns(Matrix::IDENTITY, each().map(|&n| scheme.physical(n)));
        let fractions: [Vector; MAX_RANK] = std::array::from_fn(|axis| axes.inverse() * scheme.physical(unit(axis)));
        let misfits = with_columns(Matrix::ZERO, each().map(|n| scheme.internal(n)));
        let sheared = |axis: usize| scheme.internal(&unit(axis)) - misfits * fractions[axis];
        let row = |row: usize| (0..definition.parallel[0].len()).map(|axis| sheared(axis)[row]).collect();
        let internal: Vec<Vec<f64>> = (0..scheme.internal_dimension).map(row).collect();

        let mut tiling = original.clone();
        tiling.scheme = Scheme::new(&definition.parallel, &internal, definition.layer_rows())?;
        // The shadow of the cube is sheared too, so that its tiles still fit together.
        tiling.window = tiles::sheared_window(&tiling.scheme, definition)?;
        tiling.shift = window::phason_shift(&tiling.scheme, definition)?;
        if let Some(parity) = original.parity {
            tiling.scheme = sublattice::doubled_scheme(&tiling.scheme, parity)?;
            tiling.window = sublattice::doubled_window(&tiling.scheme, &tiling.window);
        }
        for q in &mut tiling.modulations {
            *q = axes.inverse().transpose() * (axes.transpose() * *q / TAU).round() * TAU;
        }
        Ok(Self { original, tiling, periods: periods.into(), axes, fractions })
    }

    /// Returns the parts of the periods that a step covers.
    #[inline]
    pub fn fractions(&self, n: Index) -> Vector {
        combined(&self.fractions, n)
    }

    /// Returns where a lattice point lies, in parts of the periods. Inside the cell each is between 0 and 1.
    #[inline]
    pub fn place(&self, n: Index) -> Vector {
        self.fractions(n) + CORNER
    }

    /// Returns a property of a site of the sheared tiling.
    pub fn property(&self, site: Site, property: Property) -> f64 {
        match property {
            Property::Internal(axis) => self.position_in_window(site)[axis.into()],
            _ => self.tiling.property(site, property),
        }
    }

    /// Returns a site's internal position as formulas see it. The rim of a sheared window is drawn into the true one,
    /// beyond which a formula need have no value.
    fn position_in_window(&self, site: Site) -> Vector {
        let (Tiling { window, shift, .. }, own) = (self.original, site.internal - self.tiling.shift);
        let drawn_in = window.iter().filter(|piece| piece.layer == site.layer).map(|piece| {
            let centre = piece.region.centre();
            let beyond = piece.region.sides.iter().map(|side| side.excess(own + *shift) / -side.excess(centre));
            let beyond = beyond.fold(0.0, f64::max);
            (beyond, own.lerp(centre - *shift, (beyond * (1.0 + 1e-6)) / (1.0 + beyond)))
        });
        drawn_in.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(own, |(_, position)| position)
    }
}
