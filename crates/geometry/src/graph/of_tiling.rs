//! Takes a piece of a tiling with open ends, or one cell of its approximant.

use super::{Bond, Cut, Graph, MAX_BONDS, MAX_SITES, Origin, refuse_too_many, unit_scheme};
use crate::patch::{self, NUDGE};
use crate::scheme::ball;
use crate::site::key_of;
use crate::{Approximant, Index, Periods, Site, Tiling, Vector, offset};
use qcpipe_base::Result;
use qcpipe_expr::Property;
use rustc_hash::FxHashMap;
use std::sync::Arc;

#[derive(Debug)]
pub struct OfTiling {
    pub tiling: Arc<Tiling>,
    /// These are the lattice vectors of the sites.
    pub indices: Vec<Index>,
    /// A piece with open ends has no periods.
    periods: Vec<Index>,
}

/// Orders sites by x, then y, then z. Neighbours then have near numbers, and a chain runs from left to right.
fn place(position: Vector) -> [i64; 3] {
    position.to_array().map(|own| (own * 1e7).round() as i64)
}

impl Graph {
    pub fn of_tiling(tiling: Arc<Tiling>, cut: &Cut) -> Result<Self> {
        let (dimension, per_site) =
            (tiling.scheme.dimension, tiling.hops.iter().map(|hop| tiling.frequency(hop)).sum::<f64>());
        let refuse_beyond = |sites: f64| {
            refuse_too_many(cut.size_key(), "sites", sites, MAX_SITES)?;
            refuse_too_many(cut.size_key(), "bonds", sites * per_site, MAX_BONDS)
        };
        let (indices, bonds, periods) = match *cut {
            Cut::Periodic { sites } => {
                refuse_beyond(sites as f64)?;
                let periods = Periods::new(&tiling, sites as f64);
                let (indices, bonds) = cell(&tiling, &periods)?;
                (indices, bonds, Some(periods))
            }
            Cut::Disc { .. } | Cut::Square { .. } | Cut::Polygon { .. } => {
                let (centre, radius) = cut.ball().unwrap_or_default();
                refuse_beyond(ball(dimension, radius) * tiling.density())?;
                let mut indices = patch::around(&tiling, centre, radius);
                indices.retain(|&n| cut.contains(tiling.scheme.physical(n)));
                indices.sort_by_cached_key(|&n| place(tiling.scheme.physical(n)));
                let bonds = open_bonds(&tiling, &indices);
                (indices, bonds, None)
            }
        };
        cut.refuse_empty(indices.len())?;
        let axes = periods.as_ref().map(|own| own.axes);
        Ok(Self {
            dimension,
            positions: indices.iter().map(|&n| tiling.scheme.physical(n)).collect(),
            bonds,
            periods: axes,
            density: axes.map_or(tiling.density(), |axes| indices.len() as f64 / axes.determinant().abs()),
            scheme: unit_scheme(dimension)?,
            origin: Origin::Tiling(OfTiling { tiling, indices, periods: periods.unwrap_or_default().vectors }),
        })
    }
}

fn open_bonds(tiling: &Tiling, indices: &[Index]) -> Vec<Bond> {
    let name = |n: Index| key_of(tiling.scheme.layers.canonical(n));
    let numbers: FxHashMap<u64, u32> = indices.iter().map(|&n| name(n)).zip(0..).collect();
    let mut bonds = Vec::new();
    for (from, &n) in (0..).zip(indices) {
        for (source, hop) in (0..).zip(&tiling.hops) {
            let end = numbers.get(&name(offset(n, hop.index, 1)));
            bonds.extend(end.map(|&to| Bond { from, to, source, step: hop.physical }));
        }
    }
    bonds
}

fn cell(tiling: &Tiling, periods: &Periods) -> Result<(Vec<Index>, Vec<Bond>)> {
    let hops: Vec<usize> = (0..tiling.hops.len()).collect();
    let sample = Approximant::new(tiling, &periods.vectors)?.sample_at(origin(), &hops);
    let mut order: Vec<usize> = (0..sample.indices.len()).collect();
    order.sort_by_cached_key(|&site| place(tiling.scheme.physical(sample.indices[site])));
    let mut numbers = vec![0; order.len()];
    order.iter().zip(0..).for_each(|(&site, number)| numbers[site] = number);
    let mut bonds = Vec::new();
    for (&site, (source, hop)) in order.iter().flat_map(|site| (0..).zip(&tiling.hops).map(move |hop| (site, hop))) {
        let bond = |end: usize| Bond { from: numbers[site], to: numbers[end], source, step: hop.physical };
        bonds.extend(sample.end_of(site, source as usize).map(bond));
    }
    Ok((order.iter().map(|&site| sample.indices[site]).collect(), bonds))
}

fn origin() -> Site {
    Site { internal: NUDGE, ..Site::default() }
}

impl OfTiling {
    pub(super) fn property(&self, graph: &Graph, property: Property) -> Option<Vec<f64>> {
        if self.periods.is_empty() {
            return Some(self.indices.iter().map(|&n| self.tiling.property(self.tiling.site(n), property)).collect());
        }
        if property == Property::Coordination {
            let mut counts = vec![0.0; graph.sites()];
            let ends = graph.bonds.iter().filter(|bond| graph.is_edge(bond)).flat_map(|bond| [bond.from, bond.to]);
            ends.for_each(|end| counts[end as usize] += 1.0);
            return Some(counts);
        }
        let approximant = Approximant::new(&self.tiling, &self.periods).ok()?;
        Some(
            self.indices
                .iter()
                .map(|&n| approximant.property(approximant.tiling.stepped(origin(), n), property))
                .collect(),
        )
    }
}
