//! A partition cuts the window into cells, each of which holds the sites with one local pattern.
//!
//! Two points share a cell at depth n + 1 if they did at depth n and, for each hop, both lack it or both
//! land in one cell of depth n.

use crate::atlas::{Atlas, Cell, Step};
use crate::{HalfSpace, Index, Layer, Piece, Region, Tiling, Vector};
use rayon::prelude::*;
use std::collections::BTreeMap;

pub struct Partition<'a> {
    pub tiling: &'a Tiling,
    /// Lists the cells in the order of their parents at the previous depth. That keeps neighbours close in memory, and
    /// lets their shares of the window alone tell which cells of two depths lie within each other.
    pub cells: Vec<Cell>,
}

/// Says how the window's pieces are split into the cells of depth 0.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct Seeds {
    /// Lists the lattice vectors at which formulas look for a site.
    pub probes: Vec<Index>,
    /// Lists the internal coordinates at which the formulas of a chain jump or are steep.
    pub cuts: Vec<f64>,
}

impl<'a> Partition<'a> {
    /// Builds depth 0: the window's pieces, split by which of the lattice vectors `probes` lead to a site.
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
        self.split(&self.hop_steps())
    }

    /// Counts the cells that this many of the shortest hops would leave.
    pub fn count_after(&self, shortest: usize) -> usize {
        let steps = self.hop_steps();
        self.split(&steps[steps.len().saturating_sub(2 * shortest)..]).cells.len()
    }

    /// Estimates the next depth's cell count, by refining one cell in each of at most `strata` groups of similar size.
    pub fn next_count(&self, strata: usize) -> f64 {
        let (atlas, steps, mut cells) = (self.atlas(), self.hop_steps(), self.cells.iter().collect::<Vec<_>>());
        let size = |cell: &Cell| (cell.volume() / self.tiling.volume * 1e9).round() as i64;
        cells.sort_by_cached_key(|cell| size(cell));
        // Cells of one size are mostly the images of one another.
        let mut runs: Vec<&[&Cell]> = cells.chunk_by(|a, b| size(a) == size(b)).collect();
        if runs.len() > strata {
            runs = cells.chunks(cells.len().div_ceil(strata)).collect();
        }
        runs.par_iter().map(|run| run.len() * self.children(&atlas, run[run.len() / 2], &steps).len()).sum::<usize>()
            as f64
    }

    fn hop_steps(&self) -> Vec<Step> {
        self.tiling.hops.iter().flat_map(|hop| [Step::along(hop, 1), Step::along(hop, -1)]).collect()
    }

    fn split(&self, steps: &[Step]) -> Self {
        let atlas = self.atlas();
        let cells = self.cells.par_iter().flat_map_iter(|cell| self.children(&atlas, cell, steps)).collect();
        Self { cells, ..*self }
    }

    fn children(&self, atlas: &Atlas<'_>, cell: &Cell, steps: &[Step]) -> Vec<Cell> {
        let mut groups = vec![cell.parts.clone()];
        for &step in steps {
            groups = groups.into_iter().flat_map(|parts| self.grouped(atlas, cell.layer, parts, step)).collect();
        }
        groups.into_iter().map(|parts| Cell { layer: cell.layer, parts }).collect()
    }

    pub fn volumes(&self) -> Vec<f64> {
        self.cells.iter().map(Cell::volume).collect()
    }

    pub fn atlas(&self) -> Atlas<'_> {
        Atlas::new(self.tiling, &self.cells)
    }

    /// Groups the points of `parts` by where the step takes them.
    fn grouped(&self, atlas: &Atlas<'_>, layer: Layer, parts: Vec<Region>, step: Step) -> Vec<Vec<Region>> {
        let mut by_target: BTreeMap<usize, Vec<Region>> = BTreeMap::new();
        for (cell, part) in parts.iter().flat_map(|part| atlas.landings(layer, part, step)) {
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
        by_target.into_values().chain([outside]).filter(|parts| !parts.is_empty()).map(Region::merged).collect()
    }
}
