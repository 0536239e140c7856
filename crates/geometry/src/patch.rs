//! A patch holds the sites and bonds of a tiling inside a ball.

use crate::{Index, Tiling, Vector, offset};
use std::collections::HashMap;

/// A singular shift puts lattice points on the window's edge. Moving them all by this decides each one
/// consistently, as a nearby regular shift would.
pub(super) const NUDGE: Vector = Vector::new(0.831_469_6e-9, 0.571_570_2e-9, 0.312_713_9e-9);

pub struct Patch {
    pub indices: Vec<Index>,
    pub positions: Vec<Vector>,
    /// Lists the pairs of sites (r, r + z) for each hop z.
    pub bonds: Vec<Vec<(usize, usize)>>,
}

/// Returns the sites within `radius` of the origin, the innermost first.
pub fn sites(tiling: &Tiling, radius: f64) -> Vec<Index> {
    let mut sites = around(tiling, Vector::ZERO, radius);
    sites.sort_by_cached_key(|&n| ((tiling.scheme.physical(n).length() * 1e7).round() as i64, n));
    sites
}

/// Returns the sites within `radius` of any point.
pub fn around(tiling: &Tiling, middle: Vector, radius: f64) -> Vec<Index> {
    let scheme = &tiling.scheme;
    let mut sites = Vec::new();
    for piece in &tiling.window {
        let centre = piece.region.centre();
        scheme.each_site_around(
            (middle, radius),
            centre,
            piece.region.radius_about(centre) + 1e-6,
            piece.layer,
            &mut |n| {
                if piece.region.contains(scheme.internal(&n) + NUDGE) {
                    sites.push(scheme.layers.shortest(n));
                }
            },
        );
    }
    sites
}

impl Patch {
    pub fn new(tiling: &Tiling, indices: Vec<Index>) -> Self {
        let scheme = &tiling.scheme;
        let name = |n: Index| scheme.layers.canonical(n);
        let places: HashMap<Index, usize> = indices.iter().enumerate().map(|(place, &n)| (name(n), place)).collect();
        let bonds_of = |step: Index| {
            let bond = |(from, &n): (usize, &Index)| Some((from, *places.get(&name(offset(n, step, 1)))?));
            indices.iter().enumerate().filter_map(bond).collect()
        };
        let bonds = tiling.hops.iter().map(|hop| bonds_of(hop.index)).collect();
        Self { positions: indices.iter().map(|&n| scheme.physical(n)).collect(), bonds, indices }
    }
}
