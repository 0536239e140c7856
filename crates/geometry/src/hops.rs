//! This module finds the hops z and their windows W ∩ (W − z⊥). Only one of each pair ±z is kept.
//! The window of a hop is that of Appendix B of Yang et al.

use crate::definition::Definition;
use crate::scheme::{Scheme, ball};
use crate::window::{Piece, volume};
use crate::{Index, LENGTH_TOLERANCE, Layer, MAX_RANK, Vector, angle, negate};
use qcpipe_base::dense::padded;
use qcpipe_base::{Error, Result};
use std::collections::BTreeSet;
use std::f64::consts::PI;

const MAX_HOPS: usize = 10_000;

#[derive(Debug, Clone)]
pub struct Hop {
    pub index: Index,
    pub physical: Vector,
    pub internal: Vector,
    pub layer: Layer,
    pub is_edge: bool,
    /// The hop can start from the sites in these pieces of the window.
    pub window: Vec<Piece>,
}

impl Hop {
    /// Builds the hop along whichever of ±n points into the upper half space, or if it is level, the upper half plane.
    pub(crate) fn new(scheme: &Scheme, window: &[Piece], n: Index) -> Self {
        let step = scheme.physical(n);
        let is_upward = if step.z.abs() > 1e-9 { step.z > 0.0 } else { angle(step) < PI - 1e-9 };
        let index = scheme.layers.shortest(if is_upward { n } else { negate(n) });
        let (internal, layer) = (scheme.internal(&index), scheme.layers.of(index));
        let mut starts = Vec::new();
        for from in window {
            let targets = window.iter().filter(|to| scheme.layers.same(from.layer + layer, to.layer));
            let parts = targets.filter_map(|to| from.region.landing_in(&to.region, internal));
            starts.extend(parts.map(|region| Piece { layer: from.layer, region }));
        }
        Self { index, physical: scheme.physical(index), internal, layer, is_edge: true, window: starts }
    }

    pub fn length(&self) -> f64 {
        self.physical.length()
    }
}

/// Returns the tiling's hops, longest first and then by height and angle, however they were listed.
pub fn build(scheme: &Scheme, window: &[Piece], definition: &Definition) -> Result<Vec<Hop>> {
    if let Some(hop) = neighbours(scheme, window, 1e-7).first() {
        let message = format!("the projection is singular: sites {:?} apart coincide", &hop.index[..scheme.rank()]);
        return Err(Error::at("geometry.parallel", message));
    }
    let mut hops = listed(scheme, window, &definition.hops, "geometry.hops")?;
    let edges = definition.edges.as_ref().map(|edges| listed(scheme, window, edges, "geometry.edges")).transpose()?;
    hops.extend(edges.iter().flatten().cloned());
    if let Some(distance) = definition.hop_distance {
        hops.extend(within(scheme, window, distance)?);
    }
    let step = |hop: &Hop| scheme.layers.canonical(hop.index);
    let edges: Option<BTreeSet<Index>> = edges.map(|edges| edges.iter().map(step).collect());
    let (mut distinct, mut seen) = (Vec::new(), BTreeSet::new());
    for mut hop in hops {
        if seen.insert(step(&hop)) {
            hop.is_edge = edges.as_ref().is_none_or(|edges| edges.contains(&step(&hop)));
            distinct.push(hop);
        }
        if distinct.len() > MAX_HOPS {
            let key = if definition.hop_distance.is_some() { "geometry.hop_distance" } else { "geometry.hops" };
            return Err(too_many(key));
        }
    }
    if distinct.is_empty() {
        let hint = "list them in `hops`, or set `hop_distance`";
        return Err(Error::at("geometry.hops", "the tiling has no hops").hint(hint));
    }
    distinct.sort_by_key(|hop| [-hop.length(), hop.physical.z, angle(hop.physical)].map(|x| (x * 1e7).round() as i64));
    Ok(distinct)
}

fn too_many(key: &str) -> Error {
    Error::at(key, format!("that makes more than the limit of {MAX_HOPS} pairs of hops"))
}

fn listed(scheme: &Scheme, window: &[Piece], list: &[Vec<i32>], key: &str) -> Result<Vec<Hop>> {
    let hop = |n: &Vec<i32>| {
        if n.len() != scheme.rank() {
            let message = format!("the hop {n:?} needs {} integers, one per lattice axis", scheme.rank());
            return Err(Error::at(key, message));
        }
        let hop = Hop::new(scheme, window, padded(n));
        if hop.index == [0; MAX_RANK] {
            return Err(Error::at(key, format!("the hop {n:?} goes nowhere")).hint("that is the model's on-site term"));
        }
        if hop.window.is_empty() {
            return Err(Error::at(key, format!("the hop {n:?} never occurs: no site has a neighbour there"))
                .hint("its internal step leaves the window from every point; remove it, or use `hop_distance`"));
        }
        Ok(hop)
    };
    list.iter().map(hop).collect()
}

fn within(scheme: &Scheme, window: &[Piece], distance: f64) -> Result<Vec<Hop>> {
    const KEY: &str = "geometry.hop_distance";
    if ball(scheme.dimension, distance) * volume(window) / scheme.volume > 2.0 * MAX_HOPS as f64 {
        return Err(too_many(KEY));
    }
    let hops = neighbours(scheme, window, distance * (1.0 + LENGTH_TOLERANCE));
    if hops.is_empty() {
        return Err(Error::at(KEY, format!("a hop that short never occurs: no two sites lie within {distance}")));
    }
    Ok(hops)
}

/// Returns every displacement up to `distance` that occurs between sites. One may be listed more than once.
pub fn neighbours(scheme: &Scheme, window: &[Piece], distance: f64) -> Vec<Hop> {
    let mut candidates = BTreeSet::new();
    for (from, to) in window.iter().flat_map(|from| window.iter().map(move |to| (from, to))) {
        let (start, end) = (from.region.centre(), to.region.centre());
        let reach = from.region.radius_about(start) + to.region.radius_about(end);
        scheme.each_site(distance, end - start, reach, to.layer - from.layer, &mut |n| {
            candidates.insert(scheme.layers.shortest(n));
        });
    }
    candidates.remove(&[0; MAX_RANK]);
    candidates.into_iter().map(|n| Hop::new(scheme, window, n)).filter(|hop| !hop.window.is_empty()).collect()
}
