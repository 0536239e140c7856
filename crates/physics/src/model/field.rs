//! A uniform magnetic field on a periodic cell, in the symmetric gauge.
//!
//! With b in quanta per area, a step from r to r′ has the phase π b·(r × r′), and a period L adds
//! ψ(r + L) = ± exp(−iπ b·(L × r)) ψ(r). That needs a whole number of quanta through each face of the cell.
//! The magnetic translations are those of Zak, Phys. Rev. 134, A1602 (1964).
//!
//! Any other field is interpolated between its whole neighbours, which leaves no error of first order.

use faer::c64;
use qcpipe_geometry::{Matrix, Vector};
use std::f64::consts::PI;

/// A neighbour with a smaller share is round-off.
const LEAST_SHARE: f64 = 1e-9;

#[derive(Clone, Copy)]
pub struct Field {
    axes: Matrix,
    /// These pass through the faces across the first, the second and the third period.
    quanta: Vector,
    pub strength: Vector,
}

/// Returns the quanta of a flux through each face of a cell.
fn quanta(flux: f64, axes: Matrix) -> Vector {
    Vector::from_array([0, 1, 2].map(|face| flux * axes.col((face + 1) % 3).cross(axes.col((face + 2) % 3)).z))
}

impl Field {
    /// Lists the fields that a cell can hold around this flux, each with its share in the mean that gives that flux.
    pub fn around(flux: f64, axes: Matrix) -> Vec<(f64, Self)> {
        let exact = quanta(flux, axes);
        // Adding a number from 0 to 1 before rounding down lifts one face after another, at these numbers.
        let mut ends = [[0.0, 1.0].as_slice(), &(exact.ceil() - exact).to_array()].concat();
        ends.sort_by(f64::total_cmp);
        let between =
            |ends: &[f64]| (ends[1] - ends[0], Self::holding((exact + ends[0].midpoint(ends[1])).floor(), axes));
        let fields: Vec<_> = ends.windows(2).map(between).filter(|(share, _)| *share > LEAST_SHARE).collect();
        let total: f64 = fields.iter().map(|(share, _)| share).sum();
        fields.into_iter().map(|(share, field)| (share / total, field)).collect()
    }

    /// Returns the field nearest to this flux that a cell can hold.
    pub fn nearest(flux: f64, axes: Matrix) -> Self {
        Self::holding(quanta(flux, axes).round(), axes)
    }

    /// Returns the field of a sample with open ends, which holds any flux.
    pub fn without_periods(flux: f64) -> Self {
        Self::holding(Vector::Z * flux, Matrix::IDENTITY)
    }

    fn holding(quanta: Vector, axes: Matrix) -> Self {
        Self { axes, quanta, strength: axes * quanta / axes.determinant() }
    }

    /// Returns the factor of a step from a place in the cell, which ends so many periods away.
    #[inline]
    pub fn factor(&self, from: Vector, step: Vector, winding: Vector) -> c64 {
        let [x, y, z] = winding.to_array();
        let signs = self.quanta.dot(Vector::new(y * z, z * x, x * y));
        let half_turns = self.strength.dot(from.cross(step) - (self.axes * winding).cross(from + step)) + signs;
        c64::cis(PI * (half_turns - 2.0 * ((half_turns / 2.0) as i64) as f64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mean_of_the_neighbours_is_the_true_field_in_a_skew_cell() {
        let axes = Matrix::from_cols_array(&[9.0, 1.0, 2.0, -3.0, 8.0, 1.5, 0.7, -2.0, 11.0]);
        for flux in [1e-7, -0.013, 0.37] {
            let fields = Field::around(flux, axes);
            let mean: Vector = fields.iter().map(|(share, field)| share * field.strength).sum();
            assert!(mean.abs_diff_eq(Vector::Z * flux, 1e-14), "{mean} for {flux}");
        }
        assert_eq!(Field::around(1.0 / 3.0, Matrix::from_diagonal(Vector::new(9.0, 7.0, 1.0))).len(), 1);
    }
}
