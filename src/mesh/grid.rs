//! A square map of the k-plane.

use super::MAX_DIVISIONS;
use crate::geometry::Vector;
use crate::keys::{between, epsilon, momentum};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A square about Γ.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct Grid {
    /// The square just holds the zone at this threshold.
    #[schemars(transform = epsilon())]
    pub epsilon: Option<f64>,
    /// Half its width, in place of `epsilon`.
    #[schemars(transform = momentum().excludes("epsilon"))]
    pub extent: Option<f64>,
    /// Steps along each side.
    #[schemars(transform = between(1, MAX_DIVISIONS).or(60))]
    pub divisions: usize,
}

pub fn points(dimension: usize, extent: f64, divisions: usize) -> Vec<Vector> {
    let axis: Vec<f64> =
        (0..=divisions).map(|i| extent * (2.0 * i as f64 - divisions as f64) / divisions as f64).collect();
    let rows = if dimension == 1 { &[0.0][..] } else { &axis };
    rows.iter().flat_map(|&y| axis.iter().map(move |&x| Vector::new(x, y, 0.0))).collect()
}
