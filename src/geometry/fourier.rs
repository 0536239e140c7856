//! The Fourier transform of a window in closed form:
//! F(G) = Σ_pieces e^{−i g_ℓ ℓ} ∫ e^{−i G⊥·y} dy / |W|.

use super::region::{Region, edges};
use super::scheme::Wave;
use super::{Piece, Vector};
use faer::c64;

/// With |q|·radius < 1 the next term is below 1/20!.
const SERIES_TERMS: usize = 19;

/// ∫ e^{−iq·y} dy over the polygon.
pub fn polygon_transform(polygon: &Region, q: Vector) -> c64 {
    let centre = polygon.centre();
    let edges = edges(polygon.corners.iter().copied()).map(|(a, b)| (a - centre, b - centre));
    // The boundary sum cancels like 1/|q| near zero, where the series is exact instead.
    let centred: c64 = if q.length() * polygon.radius_about(centre) < 1.0 {
        edges.map(|(a, b)| a.cross(b).z * triangle_series(q.dot(a), q.dot(b))).sum()
    } else {
        let boundary = edges.map(|(a, b)| {
            let half_phase = q.dot(b - a) / 2.0;
            let sinc = if half_phase == 0.0 { 1.0 } else { half_phase.sin() / half_phase };
            q.cross(b - a).z * sinc * c64::cis(-q.dot((a + b) * 0.5))
        });
        boundary.sum::<c64>() * c64::I / q.dot(q)
    };
    centred * c64::cis(-q.dot(centre))
}

/// Σ_n (−i)ⁿ (aⁿ + aⁿ⁻¹b + … + bⁿ) / (n+2)!, the integral over the unit triangle.
fn triangle_series(a: f64, b: f64) -> c64 {
    let (mut factor, mut power, mut homogeneous) = (c64::from(0.5), 1.0, 1.0);
    let mut sum = factor;
    for n in 1..SERIES_TERMS {
        power *= a;
        homogeneous = homogeneous * b + power;
        factor *= -c64::I / (n + 2) as f64;
        sum += factor * homogeneous;
    }
    sum
}

/// F for the whole window, or F_z for a hop's; `area` is the whole window's in both cases.
pub fn structure_factor(pieces: &[Piece], area: f64, wave: &Wave) -> c64 {
    let term = |piece: &Piece| c64::cis(-wave.phase_on(piece.layer)) * polygon_transform(&piece.region, wave.internal);
    pieces.iter().map(term).sum::<c64>() / area
}
