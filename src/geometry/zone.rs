//! The pseudo-Brillouin zone: the Wigner-Seitz cell of all G with |F(G)| ≥ 1 − ε.

use super::module::{peak_reach, peaks};
use super::region::{HalfSpace, Region};
use super::scheme::Wave;
use super::{Tiling, Vector, angle};
use crate::error::Result;

/// Every strong wave that can touch the zone. A wave longer than twice the cell's radius cannot cut
/// the cell, so the search is complete once it reaches that far.
pub fn strong_waves(tiling: &Tiling, epsilon: f64) -> Result<Vec<Wave>> {
    let (scheme, amplitude) = (&tiling.scheme, 1.0 - epsilon);
    let mut radius = (50.0 / scheme.wave_count(1.0, peak_reach(tiling, amplitude))).powf(1.0 / scheme.dimension as f64);
    loop {
        let mut waves = peaks(tiling, radius, amplitude)?;
        waves.retain(|wave| wave.physical.length() > 1e-9);
        let vectors: Vec<Vector> = waves.iter().map(|wave| wave.physical).collect();
        let corners = corners(scheme.dimension, &vectors);
        let diameter = 2.0 * corners.iter().map(|&corner| corner.length()).fold(0.0, f64::max);
        if !corners.is_empty() && diameter <= radius {
            waves.retain(|wave| wave.physical.length() <= diameter * (1.0 + 1e-9));
            return Ok(waves);
        }
        radius *= 1.5;
    }
}

/// The cell's corners, anticlockwise (its two ends in one dimension). They depend on the facets alone,
/// to the last bit, so that two ε that select one zone give one mesh.
pub fn corners(dimension: usize, vectors: &[Vector]) -> Vec<Vector> {
    let mut vectors = vectors.to_vec();
    vectors.sort_by(|a, b| a.length().total_cmp(&b.length()));
    let (Some(&shortest), Some(&longest)) = (vectors.first(), vectors.last()) else { return Vec::new() };
    if dimension == 1 {
        return [2.0, -2.0].map(|half| Vector::new(shortest.length() / half, 0.0, 0.0)).into();
    }
    let far = 4.0 * longest.length();
    let bisectors = vectors.iter().copied().map(HalfSpace::bisecting);
    let cell = Region::rectangle(Vector::splat(-far), Vector::splat(far)).clip_all(bisectors);
    let mut facets = cell.map(|cell| cell.sides).unwrap_or_default();
    facets.sort_by(|a, b| angle(a.normal).total_cmp(&angle(b.normal)));
    (0..facets.len()).map(|i| facets[(i + facets.len() - 1) % facets.len()].meet(&facets[i])).collect()
}
