//! An atlas finds the cells near a place in the window, through a grid of buckets for each layer.

use crate::{Hop, Layer, Piece, Region, Site, Tiling, Vector};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// Bounding boxes that overlap by less than this only touch. Most boxes that meet at all do no more than that.
const ROUND_OFF: f64 = 1e-13;

/// A cell is one convex part on the built-in planar tilings, but can be several in general.
pub struct Cell {
    pub layer: Layer,
    pub parts: Vec<Region>,
}

/// An overlap is a convex part of the cell `from` that a hop takes into the cell `to`.
pub struct Overlap {
    pub from: usize,
    pub to: usize,
    pub piece: Piece,
}

/// A step is the move in internal space and between layers that one direction of a hop makes.
#[derive(Clone, Copy)]
pub struct Step {
    pub internal: Vector,
    pub layer: Layer,
}

pub struct Atlas<'a> {
    tiling: &'a Tiling,
    cells: &'a [Cell],
    parts: Vec<(usize, &'a Region)>,
    boxes: Vec<[Vector; 2]>,
    grid: Grid,
}

/// A locator finds the cell of a site as an atlas does, but owns what it needs.
pub struct Locator {
    parts: Vec<(usize, Region)>,
    grid: Grid,
}

struct Grid {
    origin: Vector,
    bucket_size: Vector,
    shape: [usize; 3],
    /// Each bucket of each layer lists the parts whose boxes meet it.
    layers: FxHashMap<Layer, Vec<Vec<u32>>>,
}

impl Grid {
    fn each_bucket(&self, ends: [Vector; 2], mut visit: impl FnMut(usize)) {
        let [low, high] = ends.map(|end| (end - self.origin) / self.bucket_size);
        // The casts round down, and take what lies below the first bucket to zero.
        let along = |axis: usize| low[axis] as usize..((high[axis] + 1.0) as usize).min(self.shape[axis]);
        for z in along(2) {
            for y in along(1) {
                along(0).for_each(|x| visit((z * self.shape[1] + y) * self.shape[0] + x));
            }
        }
    }

    /// Lists the parts that may hold a site.
    fn near(&self, site: Site) -> impl Iterator<Item = usize> {
        let mut near: &[u32] = &[];
        if let Some(buckets) = self.layers.get(&site.layer) {
            self.each_bucket([site.internal; 2], |bucket| near = &buckets[bucket]);
        }
        near.iter().map(|&place| place as usize)
    }
}

impl Locator {
    pub fn cells(&self) -> usize {
        self.parts.last().map_or(0, |(cell, _)| cell + 1)
    }

    /// Returns the cell that holds a site, or the nearest one if round-off leaves the site on or beyond a wall.
    pub fn find(&self, site: Site) -> Option<usize> {
        let near = || self.grid.near(site).map(|place| &self.parts[place]);
        let beyond = |part: &Region| part.sides.iter().map(|side| side.excess(site.internal)).fold(f64::MIN, f64::max);
        let nearest = || near().min_by(|a, b| beyond(&a.1).total_cmp(&beyond(&b.1)));
        near().find(|(_, part)| part.contains(site.internal)).or_else(nearest).map(|(cell, _)| *cell)
    }
}

impl Step {
    pub fn along(hop: &Hop, sign: i32) -> Self {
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

impl<'a> Atlas<'a> {
    pub fn new(tiling: &'a Tiling, cells: &'a [Cell]) -> Self {
        let ends = || tiling.window.iter().flat_map(|piece| piece.region.bounding_box());
        let (origin, top) = (ends().fold(Vector::MAX, Vector::min), ends().fold(Vector::MIN, Vector::max));
        let count = cells.len().div_ceil(tiling.window.len());
        let shape = match tiling.scheme.internal_dimension {
            3 => [(count as f64).cbrt() as usize + 1; 3],
            2 => [count.isqrt() + 1, count.isqrt() + 1, 1],
            _ => [count, 1, 1],
        };
        let bucket_size = (top - origin) / Vector::from_array(shape.map(|count| count as f64));
        let parts = cells.iter().enumerate().flat_map(|(i, cell)| cell.parts.iter().map(move |p| (i, p))).collect();
        let boxes = cells.iter().flat_map(|cell| &cell.parts).map(Region::bounding_box).collect();
        let mut atlas = Self {
            tiling,
            cells,
            parts,
            boxes,
            grid: Grid { origin, bucket_size, shape, layers: FxHashMap::default() },
        };
        let mut layers: FxHashMap<Layer, Vec<Vec<u32>>> = FxHashMap::default();
        for (place, (cell, _)) in atlas.parts.iter().enumerate() {
            let buckets = layers.entry(cells[*cell].layer).or_insert_with(|| vec![Vec::new(); shape.iter().product()]);
            atlas.grid.each_bucket(atlas.boxes[place], |bucket| buckets[bucket].push(place as u32));
        }
        atlas.grid.layers = layers;
        atlas
    }

    pub fn into_locator(self) -> Locator {
        Locator { parts: self.parts.into_iter().map(|(cell, part)| (cell, part.clone())).collect(), grid: self.grid }
    }

    /// Returns the index of the cell that holds a site.
    pub fn find(&self, site: Site) -> Option<usize> {
        let mut near = self.grid.near(site).map(|place| self.parts[place]);
        near.find(|(_, part)| part.contains(site.internal)).map(|(cell, _)| cell)
    }

    /// Returns the overlaps between cells under a hop. Without a hop, each part of a cell overlaps only itself.
    pub fn overlaps(&self, hop: Option<&Hop>) -> Vec<Overlap> {
        self.map_overlaps(hop, |overlap| overlap)
    }

    /// Applies `map` to each of the `overlaps`, without holding them all at once.
    pub fn map_overlaps<T: Send>(&self, hop: Option<&Hop>, map: impl Fn(Overlap) -> T + Sync) -> Vec<T> {
        let of_part = |&(from, part): &(usize, &Region)| {
            let layer = self.cells[from].layer;
            let landings = match hop {
                Some(hop) => self.landings(layer, part, Step::along(hop, 1)),
                None => vec![(from, part.clone())],
            };
            landings.into_iter().map(move |(to, region)| Overlap { from, to, piece: Piece { layer, region } })
        };
        self.parts.par_iter().with_min_len(1024).flat_map_iter(of_part).map(&map).collect()
    }

    /// Returns the parts of `region` that the step takes into a cell, each with the index of that cell.
    pub fn landings(&self, layer: Layer, region: &Region, step: Step) -> Vec<(usize, Region)> {
        let mut near: Vec<u32> = Vec::with_capacity(16);
        let [low, high] = region.bounding_box().map(|corner| corner + step.internal);
        let (low, high) = (low + ROUND_OFF, high - ROUND_OFF);
        let overlaps = |place: &&u32| {
            let other = self.boxes[**place as usize];
            (other[0].cmplt(high) & low.cmplt(other[1])).all()
        };
        let layers = &self.tiling.scheme.layers;
        for (_, buckets) in self.grid.layers.iter().filter(|(to, _)| layers.same(layer + step.layer, **to)) {
            self.grid.each_bucket([low, high], |bucket| near.extend(buckets[bucket].iter().filter(overlaps)));
        }
        near.sort_unstable();
        near.dedup();
        let targets = near.into_iter().map(|place| self.parts[place as usize]);
        targets.filter_map(|(cell, part)| Some((cell, region.landing_in(part, step.internal)?))).collect()
    }
}
