//! Indicators of the windows of local patterns:
//! (M_z)_ab = |a ∩ (b − z⊥)| / √(|a||b|) and v_a = √(|a|/|W|).

use super::{Basis, Element, Estimate, Shifts};
use crate::cost;
use qcpipe_expr::keys::between;
use qcpipe_geometry::Site;
use qcpipe_geometry::weight::Weight;
use qcpipe_geometry::{Atlas, Hop, Overlap, Partition, Piece, Seeds, Tiling};
use rayon::prelude::*;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const MAX_DEPTH: u32 = 4096;
/// At most this many polyhedra are refined to estimate a count.
const STRATA: f64 = 24.0;
/// An estimate tries at most this many hops. The cost of a cell is known for the second number.
const MOST_TRIED: usize = 32;
const USUAL_HOPS: f64 = 8.0;
/// This many random points give a variance to about a percent.
const VARIANCE_SAMPLES: f64 = 20_000.0;

/// The windows of local patterns, which converge exponentially.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct Cells {
    /// How many hops far the patterns reach; on a modulated crystal, the highest harmonic of its phases. If left out, it is chosen to meet the tolerance.
    #[serde(default)]
    #[schemars(transform = between(0, MAX_DEPTH).or_chosen().titled("Cell depth"))]
    pub depth: usize,
}

/// Returns the limit on the depth. Building cells costs depth³ with two internal dimensions, and depth⁴ with three.
pub fn max_depth(tiling: &Tiling) -> usize {
    match tiling.hidden_dimension() {
        _ if tiling.has_solid_window() => 16,
        0 | 1 => MAX_DEPTH as usize,
        _ => 128,
    }
}

pub fn build(partition: &Partition<'_>) -> Basis {
    let (tiling, volumes, atlas) = (partition.tiling, partition.volumes(), partition.atlas());
    let matrix = |hop: &Hop| matrix(&volumes, &atlas, Some(hop), |piece| piece.region.volume());
    let wave = volumes.iter().map(|volume| (volume / tiling.volume).sqrt()).collect();
    let shifts = Shifts::Sparse(tiling.hops.par_iter().map(matrix).collect());
    Basis { shifts, wave, positions: Default::default() }
}

/// Builds the sparse matrix of a weight from its `integral` over each overlap of two cells.
pub fn matrix(
    volumes: &[f64],
    atlas: &Atlas<'_>,
    hop: Option<&Hop>,
    integral: impl Fn(&Piece) -> f64 + Sync,
) -> Vec<Element> {
    let mut sums: BTreeMap<(usize, usize), f64> = BTreeMap::new();
    for (cells, part) in atlas.map_overlaps(hop, |Overlap { from, to, piece }| ((from, to), integral(&piece))) {
        *sums.entry(cells).or_default() += part;
    }
    sums.into_iter().map(|((a, b), sum)| (a as u32, b as u32, sum / (volumes[a] * volumes[b]).sqrt())).collect()
}

/// Estimates the basis from a shallow one, since the count grows like depth to the power of the internal dimension.
pub fn estimate(tiling: &Tiling, seeds: &Seeds, depth: usize) -> Estimate {
    let (mut partition, mut reached) = (Partition::of_depth(tiling, seeds, 0), 0);
    if tiling.hops.len() > MOST_TRIED && depth > 0 && tiling.scheme.internal_dimension > 0 {
        return of_many_hops(&partition, depth);
    }
    while reached < depth.min(3) && partition.cells.len() < 100 {
        partition = partition.refined();
        reached += 1;
    }
    if tiling.has_solid_window() {
        return of_solids(&partition, reached, depth, !seeds.probes.is_empty());
    }
    let head_start = if seeds.probes.is_empty() || !seeds.cuts.is_empty() { 0.3 } else { 1.3 };
    let growth = (depth as f64 + head_start) / (reached as f64 + head_start);
    let size = partition.cells.len() as f64 * growth.powi(tiling.scheme.internal_dimension as i32);
    Estimate::sparse(tiling, size, cost::SECONDS_PER_FUNCTION * size * depth as f64)
}

/// Estimates a basis from its shortest hops. Longer ones make the patterns reach further, as more depth does.
fn of_many_hops(first: &Partition<'_>, depth: usize) -> Estimate {
    let (tiling, hops) = (first.tiling, first.tiling.hops.len() as f64);
    let reach = depth as f64 * (hops / MOST_TRIED as f64).powf(1.0 / tiling.scheme.dimension as f64);
    let size = first.count_after(MOST_TRIED) as f64 * reach.powi(tiling.scheme.internal_dimension as i32);
    let each = if tiling.has_solid_window() { cost::SECONDS_PER_POLYHEDRON } else { cost::SECONDS_PER_FUNCTION };
    Estimate::sparse(tiling, size, each * size * depth as f64 * hops / USUAL_HOPS)
}

/// Estimates a basis of polyhedra. They multiply late, so they are counted one depth beyond the one `reached`.
fn of_solids(partition: &Partition<'_>, reached: usize, depth: usize, is_seeded: bool) -> Estimate {
    let grown = |depth: usize| {
        let depth = depth + usize::from(is_seeded);
        (depth as f64).powi(3) * cost::EARLY_POLYHEDRA.get(depth).unwrap_or(&1.0)
    };
    let (cells, parts) = (partition.cells.len(), partition.cells.iter().map(|cell| cell.parts.len()).sum::<usize>());
    // A window with many faces leaves cells in many convex parts, and each part costs as much as a convex cell.
    let pieces = (parts as f64 / cells as f64 / cost::USUAL_PARTS).max(1.0);
    let extrapolated = || partition.next_count((STRATA / pieces).ceil() as usize) * grown(depth) / grown(reached + 1);
    let size = if depth == reached { cells as f64 } else { extrapolated() };
    let estimate = Estimate::sparse(partition.tiling, size, cost::SECONDS_PER_POLYHEDRON * size * pieces);
    Estimate { memory: estimate.memory + cost::MEMORY_PER_POLYHEDRON * size * pieces, ..estimate }
}

/// Says what cells miss of a weight, or of a whole Hamiltonian per orbital.
#[derive(Debug, Clone, Copy, Default)]
pub struct Missed {
    /// This is the mean square of the difference, which for H is the error of Tr H².
    pub variance: f64,
    /// This is the size of its mean, where a formula is too rough for the rule that integrates it.
    pub mean: f64,
}

/// Measures w − w̄ over the window, where w̄ is the value that the operator gives a weight on each cell.
///
/// Two sets of cells both average away what varies faster than either, so no comparison of them shows it. The points
/// here are random, and so independent of the rule by which w̄ was integrated.
pub fn missed(partition: &Partition<'_>, weight: &Weight) -> Missed {
    let (tiling, mut rng) = (partition.tiling, fastrand::Rng::with_seed(1));
    if weight.is_of_patterns() {
        return Missed::default();
    }
    let overlaps = partition.atlas().overlaps(weight.hop_in(tiling));
    let at = |piece: &Piece, point| weight.at(tiling, Site::at(piece.layer, point));
    let mut sums = vec![(0.0, 0.0); partition.cells.len()];
    for Overlap { from, piece, .. } in &overlaps {
        sums[*from].0 += piece.region.integral(|point| at(piece, point));
        sums[*from].1 += piece.region.volume();
    }
    let Missed { mut variance, mut mean } = Missed::default();
    for Overlap { from, piece, .. } in &overlaps {
        let (share, given) = (piece.region.volume() / tiling.volume, sums[*from].0 / sums[*from].1);
        let (count, first) = ((VARIANCE_SAMPLES * share) as usize + 2, rng.usize(..1000));
        let differences =
            (first..first + count).map(|turn| at(piece, piece.region.random_point(turn, &mut rng)) - given);
        for difference in differences.filter(|difference| difference.is_finite()) {
            variance += share * difference * difference / count as f64;
            mean += share * difference / count as f64;
        }
    }
    // A mean within three standard errors is the noise of these points.
    let is_noise = mean * mean < 9.0 * variance / VARIANCE_SAMPLES;
    Missed { variance, mean: if is_noise { 0.0 } else { mean.abs() } }
}
