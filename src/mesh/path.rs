//! The path Γ–M–K–Γ of a zone: its centre, a facet's midpoint and a corner. In one dimension it is Γ–M.

use super::MAX_DIVISIONS;
use crate::geometry::{Vector, add, norm, scale, sub};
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
        [end, _] => vec![[0.0; 2], end],
        _ => vec![[0.0; 2], scale(add(zone[0], zone[1]), 0.5), zone[1], [0.0; 2]],
    };
    let spacing = norm(stops[1]) / divisions as f64;
    let mut points = Vec::new();
    for leg in stops.windows(2) {
        let along = sub(leg[1], leg[0]);
        let steps = (norm(along) / spacing).round().max(1.0);
        points.extend((0..steps as usize).map(|i| add(leg[0], scale(along, i as f64 / steps))));
    }
    points.extend(stops.last());
    points
}
