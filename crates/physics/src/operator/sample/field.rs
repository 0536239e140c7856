//! A uniform magnetic field on a periodic cell, in the symmetric gauge.
//!
//! With b in quanta per area, a step from r to r′ has the phase π b·(r × r′), and a period L adds
//! ψ(r + L) = ± exp(−iπ b·(L × r)) ψ(r). That needs a whole number of quanta through each face of the cell.
//! The magnetic translations are those of Zak, Phys. Rev. 134, A1602 (1964).

use faer::c64;
use qcpipe_geometry::{Matrix, Vector};
use std::f64::consts::PI;

pub struct Field {
    axes: Matrix,
    /// These pass through the faces across the first, the second and the third period.
    quanta: Vector,
    pub strength: Vector,
}

impl Field {
    /// Rounds each face's quanta up or down at random, so that the mean over the samples is the true field.
    pub fn new(flux: f64, axes: Matrix, rng: &mut fastrand::Rng) -> Self {
        let through = |face: usize| flux * axes.col((face + 1) % 3).cross(axes.col((face + 2) % 3)).z;
        let quanta = Vector::from_array([0, 1, 2].map(|face| (through(face) + rng.f64()).floor()));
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
