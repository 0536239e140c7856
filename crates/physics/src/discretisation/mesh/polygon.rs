//! Builds the piecewise-linear rule on a polygon: each triangle Γ–M–K is cut into m² equal ones, and each of
//! those gives a third of its area to each corner.
//! Yang et al. integrate over the zone with a piecewise-linear rule on triangles, in their Sec. 4.1.

use super::MAX_DIVISIONS;
use qcpipe_expr::keys::{between, epsilon, momentum};
use qcpipe_geometry::region::edges;
use qcpipe_geometry::{Vector, direction};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::f64::consts::TAU;

/// The pseudo-Brillouin zone.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct Pbz {
    /// The zone is the Wigner-Seitz cell of all G with |F(G)| ≥ 1 − ε.
    #[schemars(transform = epsilon())]
    pub epsilon: f64,
    /// Steps from Γ to the middle of a side or a face. In three dimensions the default is 6.
    #[schemars(transform = between(1, MAX_DIVISIONS).or(24))]
    pub divisions: usize,
}

/// A regular polygon with a corner on the x axis.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct Polygon {
    /// How many sides.
    #[schemars(transform = between(3, 1000).or(8))]
    pub sides: usize,
    /// From Γ to a corner.
    #[schemars(transform = momentum().or(10).titled("Radius"))]
    pub radius: f64,
    /// Steps from Γ to the middle of a side.
    #[schemars(transform = between(1, MAX_DIVISIONS).or(24))]
    pub divisions: usize,
}

/// Returns the corners of a regular polygon, the first of them on the x axis.
pub fn regular(sides: usize, radius: f64) -> Vec<Vector> {
    (0..sides).map(|i| direction(TAU * i as f64 / sides as f64) * radius).collect()
}

/// Returns points with weights that sum to one. Two corners are an interval, which gets the trapezoid rule.
pub fn triangulate(corners: &[Vector], divisions: usize) -> Vec<(Vector, f64)> {
    let m = divisions as f64;
    if let [end, _] = *corners {
        let weight = |i| if i % (2 * divisions) == 0 { 0.25 / m } else { 0.5 / m };
        return (0..=2 * divisions).map(|i| (end * ((m - i as f64) / m), weight(i))).collect();
    }
    let rays: Vec<Vector> = edges(corners.iter().copied()).flat_map(|(a, b)| [(a + b) * 0.5, b]).collect();
    let ray = |i: usize| rays[i % rays.len()];
    let areas: Vec<f64> = (0..rays.len()).map(|i| ray(i).cross(ray(i + 1)).z).collect();
    let third = 1.0 / (3.0 * m * m * areas.iter().sum::<f64>());
    let mut points = vec![(Vector::ZERO, 1.0 / (3.0 * m * m))];
    // A wedge owns its first ray, which it shares with the wedge before, and leaves its last to the next.
    for (wedge, area) in areas.iter().enumerate() {
        let before = areas[(wedge + areas.len() - 1) % areas.len()];
        for (ring, step) in (1..=divisions).flat_map(|ring| (0..ring).map(move |step| (ring, step))) {
            let k = ray(wedge) * ((ring - step) as f64 / m) + ray(wedge + 1) * (step as f64 / m);
            let touching = match (step == 0, ring == divisions) {
                (true, true) => area + before,
                (true, false) => 3.0 * (area + before),
                (false, true) => 3.0 * area,
                (false, false) => 6.0 * area,
            };
            points.push((k, touching * third));
        }
    }
    points
}
