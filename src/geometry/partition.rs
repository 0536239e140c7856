//! The window, cut into the cells of local patterns.
//!
//! Two points share a cell at depth n + 1 if they did at depth n and, for each hop, both lack it or both
//! land in one cell of depth n.

use super::region::{HalfSpace, Region};
use super::site::Site;
use super::{Hop, Index, Layer, Piece, TOLERANCE, Tiling, Vector};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// A cell is one convex part on the built-in tilings, but can be several in general.
pub struct Cell {
    pub layer: Layer,
    pub parts: Vec<Region>,
}

pub struct Partition<'a> {
    pub tiling: &'a Tiling,
    /// Children follow their parent's place in the list. That keeps neighbours close in memory, and lets the shares
    /// alone tell which cells of two depths lie within each other.
    pub cells: Vec<Cell>,
}

/// What the cells of depth 0 are split by.
#[derive(Debug, Clone, Default)]
pub struct Seeds {
    /// The lattice vectors at which formulas look for a site.
    pub probes: Vec<Index>,
    /// The internal coordinates at which the formulas of a chain jump.
    pub cuts: Vec<f64>,
}

/// A convex part of the cell `from`, which a hop takes into the cell `to`.
pub struct Overlap {
    pub from: usize,
    pub to: usize,
    pub piece: Piece,
}

/// One direction of a hop, as a move in internal space.
#[derive(Clone, Copy)]
struct Step {
    internal: Vector,
    layer: Layer,
}

impl Step {
    fn along(hop: &Hop, sign: i32) -> Self {
        Self { internal: hop.internal * f64::from(sign), layer: hop.layer * sign }
    }
}

impl Cell {
    pub fn volume(&self) -> f64 {
        self.parts.iter().map(Region::volume).sum()
    }

    pub fn site(&self) -> Site {
        Site::at(self.layer, self.parts[0].centre())
    }
}

impl<'a> Partition<'a> {
    /// Depth 0: the window's pieces, split by which of the lattice vectors `probes` lead to a site.
    pub fn by_patterns(tiling: &'a Tiling, probes: &[Index]) -> Self {
        let whole = |piece: &Piece| Cell { layer: piece.layer, parts: vec![piece.region.clone()] };
        let step = |&n: &Index| Step { internal: tiling.scheme.internal(&n), layer: tiling.scheme.layers.of(n) };
        let pieces = Self { tiling, cells: tiling.window.iter().map(whole).collect() };
        pieces.split(&probes.iter().map(step).collect::<Vec<_>>())
    }

    pub fn of_depth(tiling: &'a Tiling, seeds: &Seeds, depth: usize) -> Self {
        let first = seeds.cuts.iter().copied().fold(Self::by_patterns(tiling, &seeds.probes), Self::cut_at);
        (0..depth).fold(first, |partition, _| partition.refined())
    }

    fn cut_at(self, x: f64) -> Self {
        let below = HalfSpace { normal: Vector::X, offset: x };
        let halves = |Cell { layer, parts }: &Cell| {
            [below, below.flipped()]
                .map(|side| Cell { layer: *layer, parts: parts.iter().filter_map(|part| part.clip(&side)).collect() })
        };
        Self { cells: self.cells.iter().flat_map(halves).filter(|cell| !cell.parts.is_empty()).collect(), ..self }
    }

    pub fn refined(&self) -> Self {
        let steps = self.tiling.hops.iter().flat_map(|hop| [Step::along(hop, 1), Step::along(hop, -1)]);
        self.split(&steps.collect::<Vec<_>>())
    }

    fn split(&self, steps: &[Step]) -> Self {
        let atlas = self.atlas();
        let children = |cell: &Cell| {
            let mut groups = vec![cell.parts.clone()];
            for &step in steps {
                groups = groups.into_iter().flat_map(|parts| atlas.split(cell.layer, parts, step)).collect();
            }
            groups.into_iter().map(|parts| Cell { layer: cell.layer, parts }).collect::<Vec<_>>()
        };
        Self { tiling: self.tiling, cells: self.cells.par_iter().flat_map_iter(children).collect() }
    }

    pub fn volumes(&self) -> Vec<f64> {
        self.cells.iter().map(Cell::volume).collect()
    }

    pub fn atlas(&self) -> Atlas<'_> {
        Atlas::new(self.tiling, &self.cells)
    }
}

/// One region in place of several, where their union is convex.
fn merged(parts: Vec<Region>) -> Vec<Region> {
    if parts.len() == 1 {
        return parts;
    }
    let sides = parts.iter().flat_map(|part| &part.sides).copied();
    let outer = sides.filter(|side| parts.iter().all(|part| part.within(side)));
    let centre = parts[0].centre();
    let reach = 2.0 * parts.iter().map(|part| part.radius_about(centre)).fold(0.0, f64::max);
    let hull = Region::rectangle(centre - reach, centre + reach).clip_all(outer);
    let volume: f64 = parts.iter().map(Region::volume).sum();
    hull.filter(|hull| hull.volume() - volume < TOLERANCE * reach).map_or(parts, |hull| vec![hull])
}

/// Finds the cells near a point, through a grid of buckets for each layer.
pub struct Atlas<'a> {
    tiling: &'a Tiling,
    cells: &'a [Cell],
    origin: [f64; 2],
    bucket_size: [f64; 2],
    shape: [usize; 2],
    parts: Vec<(usize, &'a Region)>,
    boxes: Vec<[Vector; 2]>,
    layers: FxHashMap<Layer, Vec<Vec<u32>>>,
}

impl<'a> Atlas<'a> {
    fn new(tiling: &'a Tiling, cells: &'a [Cell]) -> Self {
        let boxes = || tiling.window.iter().flat_map(|piece| piece.region.bounding_box());
        let origin = [0, 1].map(|i| boxes().map(|corner| corner[i]).fold(f64::MAX, f64::min));
        let count = cells.len().div_ceil(tiling.window.len());
        let shape = if tiling.scheme.internal_dimension == 2 { [count.isqrt() + 1; 2] } else { [count, 1] };
        let bucket_size = [0, 1].map(|i| boxes().map(|c| c[i] - origin[i]).fold(0.0, f64::max) / shape[i] as f64);
        let parts = cells.iter().enumerate().flat_map(|(i, cell)| cell.parts.iter().map(move |p| (i, p))).collect();
        let boxes = cells.iter().flat_map(|cell| &cell.parts).map(Region::bounding_box).collect();
        let mut atlas = Self { tiling, cells, origin, bucket_size, shape, parts, boxes, layers: FxHashMap::default() };
        let mut layers: FxHashMap<Layer, Vec<Vec<u32>>> = FxHashMap::default();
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

    /// The cell that holds a site.
    pub fn find(&self, site: Site) -> Option<usize> {
        let buckets = self.layers.get(&site.layer)?;
        let near = self.buckets([site.internal; 2]).flat_map(|bucket| &buckets[bucket]);
        near.map(|&place| self.parts[place as usize]).find(|(_, part)| part.contains(site.internal)).map(|own| own.0)
    }

    /// Those of a hop, or without one the cells' own parts.
    pub fn overlaps(&self, hop: Option<&Hop>) -> Vec<Overlap> {
        let of_part = |&(from, part): &(usize, &Region)| {
            let layer = self.cells[from].layer;
            let landings = match hop {
                Some(hop) => self.landings(layer, part, Step::along(hop, 1)),
                None => vec![(from, part.clone())],
            };
            landings.into_iter().map(move |(to, region)| Overlap { from, to, piece: Piece { layer, region } })
        };
        self.parts.iter().flat_map(of_part).collect()
    }

    /// The parts of `region` that the step takes into a cell, each with that cell.
    fn landings(&self, layer: Layer, region: &Region, step: Step) -> Vec<(usize, Region)> {
        let mut near: Vec<u32> = Vec::with_capacity(16);
        let [low, high] = region.bounding_box().map(|corner| corner + step.internal);
        let overlaps = |place: &&u32| {
            let other = self.boxes[**place as usize];
            (0..2).all(|i| other[0][i] < high[i] && low[i] < other[1][i])
        };
        for (_, buckets) in
            self.layers.iter().filter(|(to, _)| self.tiling.scheme.layers.same(layer + step.layer, **to))
        {
            self.buckets([low, high]).for_each(|bucket| near.extend(buckets[bucket].iter().filter(overlaps)));
        }
        near.sort_unstable();
        near.dedup();
        let targets = near.into_iter().map(|place| self.parts[place as usize]);
        targets.filter_map(|(cell, part)| Some((cell, region.landing_in(part, step.internal)?))).collect()
    }

    /// Groups the points of `parts` by where the step takes them.
    fn split(&self, layer: Layer, parts: Vec<Region>, step: Step) -> Vec<Vec<Region>> {
        let mut by_target: BTreeMap<usize, Vec<Region>> = BTreeMap::new();
        for (cell, part) in parts.iter().flat_map(|part| self.landings(layer, part, step)) {
            by_target.entry(cell).or_default().push(part);
        }
        if by_target.is_empty() || by_target.values().eq([&parts]) {
            return vec![parts];
        }
        let targets =
            self.tiling.window.iter().filter(|to| self.tiling.scheme.layers.same(layer + step.layer, to.layer));
        let outside = targets.fold(parts.clone(), |rest, to| {
            rest.iter().flat_map(|part| part.missing(&to.region, step.internal)).collect()
        });
        if outside.is_empty() && by_target.len() == 1 {
            return vec![parts];
        }
        by_target.into_values().chain([outside]).filter(|parts| !parts.is_empty()).map(merged).collect()
    }
}
