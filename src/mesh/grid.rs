//! A square map of the k-plane.

use crate::geometry::Vector;

pub fn points(dimension: usize, extent: f64, divisions: usize) -> Vec<Vector> {
    let axis: Vec<f64> =
        (0..=divisions).map(|i| extent * (2.0 * i as f64 - divisions as f64) / divisions as f64).collect();
    let rows = if dimension == 1 { &[0.0][..] } else { &axis };
    rows.iter().flat_map(|&y| axis.iter().map(move |&x| [x, y])).collect()
}
