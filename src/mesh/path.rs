//! The path Γ–M–K–Γ of a zone: its centre, a facet's midpoint and a corner. In one dimension it is Γ–M.

use super::MAX_DIVISIONS;
use crate::geometry::Vector;
use crate::keys::{between, epsilon};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The path Γ–M–K–Γ of the pseudo-Brillouin zone.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct Path {
    /// The threshold of the zone.
    #[schemars(transform = epsilon())]
    pub epsilon: f64,
    /// Steps from Γ to M.
    #[schemars(transform = between(1, MAX_DIVISIONS).or(150))]
    pub divisions: usize,
}

/// Γ–M has `divisions` steps, and the other legs steps of nearly the same length.
pub fn points(zone: &[Vector], divisions: usize) -> Vec<Vector> {
    let stops = match *zone {
        [end, _] => vec![Vector::ZERO, end],
        _ => vec![Vector::ZERO, (zone[0] + zone[1]) * 0.5, zone[1], Vector::ZERO],
    };
    let spacing = stops[1].length() / divisions as f64;
    let mut points = Vec::new();
    for leg in stops.windows(2) {
        let along = leg[1] - leg[0];
        let steps = (along.length() / spacing).round().max(1.0);
        points.extend((0..steps as usize).map(|i| leg[0] + along * (i as f64 / steps)));
    }
    points.extend(stops.last());
    points
}
