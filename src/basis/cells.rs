//! Indicators of the windows of local patterns:
//! (M_z)_ab = |a ∩ (b − z⊥)| / √(|a||b|) and v_a = √(|a|/|W|).
//!
//! Two points share a cell at depth n + 1 if they did at depth n and, for each hop, both lack it or both
//! land in one cell of depth n.

use super::{Basis, Element, Estimate, Shifts};
use crate::geometry::polygon::Polygon;
use crate::geometry::{Hop, TOLERANCE, Tiling, Vector, add, scale};
use crate::keys::between;
use rayon::prelude::*;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const MAX_DEPTH: u32 = 4096;

/// The windows of local patterns, which converge exponentially.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct Cells {
    /// How many hops far the patterns reach. If left out, it is chosen to meet the tolerance.
    #[serde(default)]
    #[schemars(transform = between(0, MAX_DEPTH).or_chosen().titled("Cell depth"))]
    pub depth: usize,
}

/// A cell is one convex part on the built-in tilings, but can be several in general.
struct Cell {
    layer: i32,
    parts: Vec<Polygon>,
}

/// One direction of a hop, as a move in internal space.
#[derive(Clone, Copy)]
struct Step {
    internal: Vector,
    layer: i32,
}

impl Step {
    fn along(hop: &Hop, sign: i32) -> Self {
        Self { internal: scale(hop.internal, sign.into()), layer: sign * hop.layer }
    }
}

/// With two internal dimensions, building cells takes the cube of the depth.
pub fn max_depth(tiling: &Tiling) -> usize {
    if tiling.scheme.internal_dimension == 2 { 128 } else { MAX_DEPTH as usize }
}

pub fn build(tiling: &Tiling, depth: usize) -> Basis {
    let cells = (0..depth).fold(whole_pieces(tiling), |cells, _| refine(tiling, &cells));
    let areas: Vec<f64> = cells.iter().map(|cell| cell.parts.iter().map(Polygon::area).sum()).collect();
    let atlas = Atlas::new(tiling, &cells);
    let matrix = |hop: &Hop| -> Vec<Element> {
        let mut overlaps: BTreeMap<(usize, usize), f64> = BTreeMap::new();
        for (from, cell) in cells.iter().enumerate() {
            for (to, overlap) in
                cell.parts.iter().flat_map(|part| atlas.landings(cell.layer, part, Step::along(hop, 1)))
            {
                *overlaps.entry((from, to)).or_default() += overlap.area();
            }
        }
        overlaps.into_iter().map(|((a, b), area)| (a as u32, b as u32, area / (areas[a] * areas[b]).sqrt())).collect()
    };
    Basis {
        shifts: Shifts::Sparse(tiling.hops.par_iter().map(matrix).collect()),
        wave: areas.iter().map(|area| (area / tiling.area).sqrt()).collect(),
        positions: Default::default(),
    }
}

/// The count grows like depth to the power of the internal dimension, so shallow depths predict it.
pub fn estimate(tiling: &Tiling, depth: usize) -> Estimate {
    let (mut cells, mut reached) = (whole_pieces(tiling), 0);
    while reached < depth.min(3) && cells.len() < 100 {
        cells = refine(tiling, &cells);
        reached += 1;
    }
    let growth = (depth as f64 + 0.3) / (reached as f64 + 0.3);
    let size = cells.len() as f64 * growth.powi(tiling.scheme.internal_dimension as i32);
    Estimate::sparse(tiling, size, crate::cost::SECONDS_PER_FUNCTION * size * depth as f64)
}

fn whole_pieces(tiling: &Tiling) -> Vec<Cell> {
    tiling.window.iter().map(|piece| Cell { layer: piece.layer, parts: vec![piece.polygon.clone()] }).collect()
}

/// Children follow their parent's place in the list, which keeps neighbours close in memory.
fn refine(tiling: &Tiling, cells: &[Cell]) -> Vec<Cell> {
    let atlas = Atlas::new(tiling, cells);
    let steps: Vec<Step> = tiling.hops.iter().flat_map(|hop| [Step::along(hop, 1), Step::along(hop, -1)]).collect();
    let children = |cell: &Cell| {
        let mut groups = vec![cell.parts.clone()];
        for &step in &steps {
            groups = groups.into_iter().flat_map(|parts| atlas.split(cell.layer, parts, step)).collect();
        }
        groups.into_iter().map(|parts| Cell { layer: cell.layer, parts }).collect::<Vec<_>>()
    };
    cells.par_iter().flat_map_iter(children).collect()
}

/// One polygon in place of several, where their union is convex.
fn merged(parts: Vec<Polygon>) -> Vec<Polygon> {
    if parts.len() == 1 {
        return parts;
    }
    let lines = parts.iter().flat_map(|part| &part.sides).map(|side| side.line);
    let outer = lines.filter(|line| parts.iter().all(|part| part.within(line)));
    let centre = parts[0].centre();
    let reach = 2.0 * parts.iter().map(|part| part.radius_about(centre)).fold(0.0, f64::max);
    let hull = Polygon::rectangle(add(centre, [-reach; 2]), add(centre, [reach; 2])).clip_all(outer);
    let area: f64 = parts.iter().map(Polygon::area).sum();
    hull.filter(|hull| hull.area() - area < TOLERANCE * reach).map_or(parts, |hull| vec![hull])
}

/// Finds the cells near a point, through a grid of buckets for each layer.
struct Atlas<'a> {
    tiling: &'a Tiling,
    origin: Vector,
    bucket_size: Vector,
    shape: [usize; 2],
    parts: Vec<(usize, &'a Polygon)>,
    boxes: Vec<[Vector; 2]>,
    layers: BTreeMap<i32, Vec<Vec<u32>>>,
}

impl<'a> Atlas<'a> {
    fn new(tiling: &'a Tiling, cells: &'a [Cell]) -> Self {
        let boxes = || tiling.window.iter().flat_map(|piece| piece.polygon.bounding_box());
        let origin = [0, 1].map(|i| boxes().map(|corner| corner[i]).fold(f64::MAX, f64::min));
        let count = cells.len().div_ceil(tiling.window.len());
        let shape = if tiling.scheme.internal_dimension == 2 { [count.isqrt() + 1; 2] } else { [count, 1] };
        let bucket_size = [0, 1].map(|i| boxes().map(|c| c[i] - origin[i]).fold(0.0, f64::max) / shape[i] as f64);
        let parts = cells.iter().enumerate().flat_map(|(i, cell)| cell.parts.iter().map(move |p| (i, p))).collect();
        let boxes = cells.iter().flat_map(|cell| &cell.parts).map(Polygon::bounding_box).collect();
        let mut atlas = Self { tiling, origin, bucket_size, shape, parts, boxes, layers: BTreeMap::new() };
        let mut layers: BTreeMap<i32, Vec<Vec<u32>>> = BTreeMap::new();
        for (place, (cell, _)) in atlas.parts.iter().enumerate() {
            let buckets = layers.entry(cells[*cell].layer).or_insert_with(|| vec![Vec::new(); shape[0] * shape[1]]);
            atlas.buckets(atlas.boxes[place]).for_each(|bucket| buckets[bucket].push(place as u32));
        }
        atlas.layers = layers;
        atlas
    }

    fn buckets(&self, [low, high]: [Vector; 2]) -> impl Iterator<Item = usize> + use<> {
        let bucket = |corner: Vector, i: usize| ((corner[i] - self.origin[i]) / self.bucket_size[i]).floor() as isize;
        let [columns, rows] = [0, 1].map(|i| bucket(low, i).max(0)..(bucket(high, i) + 1).min(self.shape[i] as isize));
        let height = self.shape[1];
        columns.flat_map(move |column| rows.clone().map(move |row| column as usize * height + row as usize))
    }

    /// The parts of `polygon` that the step takes into a cell, each with that cell.
    fn landings(&self, layer: i32, polygon: &Polygon, step: Step) -> Vec<(usize, Polygon)> {
        let mut near: Vec<u32> = Vec::with_capacity(16);
        let [low, high] = polygon.bounding_box().map(|corner| add(corner, step.internal));
        let overlaps = |place: &&u32| {
            let other = self.boxes[**place as usize];
            (0..2).all(|i| other[0][i] < high[i] && low[i] < other[1][i])
        };
        for (_, buckets) in self.layers.iter().filter(|(to, _)| self.tiling.scheme.same_layer(layer + step.layer, **to))
        {
            self.buckets([low, high]).for_each(|bucket| near.extend(buckets[bucket].iter().filter(overlaps)));
        }
        near.sort_unstable();
        near.dedup();
        let targets = near.into_iter().map(|place| self.parts[place as usize]);
        targets.filter_map(|(cell, part)| Some((cell, polygon.landing_in(part, step.internal)?))).collect()
    }

    /// Groups the points of `parts` by where the step takes them.
    fn split(&self, layer: i32, parts: Vec<Polygon>, step: Step) -> Vec<Vec<Polygon>> {
        let mut by_target: BTreeMap<usize, Vec<Polygon>> = BTreeMap::new();
        for (cell, part) in parts.iter().flat_map(|part| self.landings(layer, part, step)) {
            by_target.entry(cell).or_default().push(part);
        }
        if by_target.is_empty() || by_target.values().eq([&parts]) {
            return vec![parts];
        }
        let targets =
            self.tiling.window.iter().filter(|to| self.tiling.scheme.same_layer(layer + step.layer, to.layer));
        let outside = targets.fold(parts.clone(), |rest, to| {
            rest.iter().flat_map(|part| part.missing(&to.polygon, step.internal)).collect()
        });
        if outside.is_empty() && by_target.len() == 1 {
            return vec![parts];
        }
        by_target.into_values().chain([outside]).filter(|parts| !parts.is_empty()).map(merged).collect()
    }
}
