//! Estimates the density of listed sites, by which a sum over them becomes a conductivity.
//!
//! They fill their convex hull and half a spacing around it. That is exact for a square or a cubic grid.

use crate::lattice::each_in_box;
use crate::region::edges;
use crate::{Region, Vector};

/// The hull is that of the outermost points along the lattice directions up to this index, in two and three dimensions.
const REACH: [i32; 2] = [5, 2];

/// Returns the sites per unit of length, area or volume, or `None` if they span none.
pub fn estimate(points: &[Vector], dimension: usize) -> Option<f64> {
    let mut outermost: Vec<Vector> = Vec::new();
    let reach = if dimension == 1 { 1 } else { REACH[dimension - 2] };
    each_in_box(dimension, -reach, reach, |n| {
        let direction = Vector::from_array([0, 1, 2].map(|axis| n[axis].into()));
        let farthest = points.iter().max_by(|a, b| a.dot(direction).total_cmp(&b.dot(direction)));
        outermost.extend(farthest.filter(|own| direction != Vector::ZERO && !outermost.contains(own)));
    });
    // Hulls are found to a fixed tolerance, so the points are brought to a size of one.
    let size = outermost.iter().map(|own| own.distance(outermost[0])).fold(0.0, f64::max);
    let scaled: Vec<Vector> = outermost.iter().map(|own| (own - outermost[0]) / size).collect();
    let (volume, surface) = match dimension {
        _ if size == 0.0 => return None,
        1 => (1.0, 2.0),
        2 => {
            let hull = Region::flat_hull(&scaled)?;
            (hull.volume(), edges(hull.corners.iter().copied()).map(|(a, b)| a.distance(b)).sum())
        }
        _ => {
            let hull = Region::solid_hull(&scaled)?;
            let area =
                |corners| edges(corners).map(|(a, b): (Vector, Vector)| a.cross(b)).sum::<Vector>().length() / 2.0;
            (hull.volume(), hull.outlines().map(|(_, corners)| area(corners)).sum())
        }
    };
    // With the spacing s, this solves N s^d = V (1 + s A/2dV)^d.
    let axes = dimension as f64;
    let per_length = (points.len() as f64 / volume).powf(1.0 / axes) - surface / (2.0 * axes * volume);
    (per_length > 0.0).then(|| (per_length / size).powf(axes))
}
