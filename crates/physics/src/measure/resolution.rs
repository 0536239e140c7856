//! Estimates the Chebyshev order that a kernel needs.

use crate::operator::Bounds;
use ndarray::Array1;
use std::f64::consts::PI;

pub const MAX_ORDER: usize = 200_000;
pub const MAX_CORRELATION_ORDER: usize = 4096;

/// A kernel of one energy is resolved once the dropped coefficients sum to this fraction of its peak.
pub const TOLERANCE: f64 = 1e-4;
/// Kernels of two energies cost the square of the order, so they get a looser tolerance.
pub const PAIR_TOLERANCE: f64 = 1e-3;
/// The Fermi function is within 10⁻¹⁷ of 0 or 1 this many kT out.
pub const THERMAL_REACH: f64 = 40.0;

/// Returns the order that resolves a Gaussian of width η, whose coefficients fall like exp(−(nη/a)²/2).
pub fn for_gaussian(bounds: Bounds, width: f64, tolerance: f64) -> f64 {
    (-2.0 * tolerance.ln()).sqrt() * bounds.half_width / width
}

/// Returns the order for a pole at a distance γ from the real axis, where the coefficients fall like exp(−nγ/a).
pub fn for_pole(bounds: Bounds, distance: f64, tolerance: f64) -> f64 {
    -tolerance.ln() * bounds.half_width / distance
}

/// Returns the order that resolves the Fermi function, whose nearest pole lies πkT from the real axis.
pub fn for_temperature(bounds: Bounds, kt: f64, tolerance: f64) -> f64 {
    for_pole(bounds, PI * kt, tolerance)
}

/// Returns the width of Jackson's kernel at the centre of the band.
pub fn jackson_width(bounds: Bounds, order: usize) -> f64 {
    PI * bounds.half_width / order as f64
}

/// Returns the first order whose dropped coefficients sum to at most `allowed`. It is infinite if that lies in
/// the upper half of those known, where the unknown rest still matters.
pub fn for_coefficients(coefficients: &Array1<f64>, allowed: f64) -> f64 {
    let mut tail = 0.0;
    let last = coefficients.iter().rposition(|c| {
        tail += c.abs();
        tail > allowed
    });
    match last {
        Some(last) if last >= coefficients.len() / 2 => f64::INFINITY,
        _ => last.map_or(1.0, |last| last as f64 + 1.0),
    }
}
