//! Puts a site at the centre of each tile, with an edge across each shared side.
//!
//! The centres are again a cut-and-project set. A tile exists where its corners do, so its window is the intersection
//! of theirs. The centres lie on the lattice of half steps, and each class of those is a layer.

use crate::definition::{Definition, Entries, Rows, Shape, Window};
use crate::layers::MAX_ROWS;
use crate::{Index, Layer, MAX_RANK, Matrix, Piece, Region, Scheme, Tiling, Vector, negate, offset, unit, window};
use qcpipe_base::dense::padded;
use qcpipe_base::{Error, Result};
use std::collections::BTreeSet;

const KEY: &str = "geometry.sites";
/// With more kinds of edge than this, they are taken to be hops and not the sides of tiles.
const MOST_EDGES: usize = 24;

/// Describes the lattice of half steps. Its axes are halves of the tiling's, and then its steps within a layer.
struct Halves<'a> {
    scheme: &'a Scheme,
    /// These axes of the tiling span its lattice. Each of the others has a redundant vector that removes it.
    kept: Vec<usize>,
    removed: Vec<(usize, Index)>,
}

impl<'a> Halves<'a> {
    fn new(scheme: &'a Scheme) -> Result<Self> {
        let mut halves = Self { scheme, kept: (0..scheme.rank()).collect(), removed: Vec::new() };
        for redundant in scheme.layers.redundant() {
            let own = halves.reduced(redundant);
            let Some(axis) = own.iter().rposition(|entry| entry.abs() == 1) else { break };
            halves.kept.retain(|&kept| kept != axis);
            halves.removed.push((axis, own.map(|entry| entry * own[axis])));
        }
        let rank = halves.kept.len();
        if rank > MAX_ROWS || rank + scheme.dimension + scheme.internal_dimension > MAX_RANK {
            let message =
                format!("the tiles of a lattice with {rank} independent axes cannot be sites; the limit is {MAX_ROWS}");
            return Err(Error::at(KEY, message).hint("list the centres of a finite piece for tiling = \"file\""));
        }
        Ok(halves)
    }

    fn reduced(&self, n: Index) -> Index {
        self.removed.iter().fold(n, |n, &(axis, redundant)| offset(n, redundant, -n[axis]))
    }

    /// Returns the layer of half of a lattice vector of the tiling.
    fn layer(&self, doubled: Index) -> Vec<i32> {
        self.kept.iter().map(|&axis| self.reduced(doubled)[axis]).collect()
    }

    /// Returns half of a lattice vector of the tiling.
    fn vector(&self, doubled: Index) -> Vec<i32> {
        [self.layer(doubled), vec![0; self.scheme.dimension + self.scheme.internal_dimension]].concat()
    }

    fn window(&self, tiles: &[Tile]) -> Window {
        let piece = |tile: &Tile| {
            let centre = offset(tile.diagonal, self.scheme.layers.vector_on(tile.layer), 2);
            (Entries::Several(self.layer(centre)), shape(&tile.region, self.scheme.internal_dimension))
        };
        Window::Pieces(tiles.iter().map(piece).collect())
    }

    fn rows(&self, rows: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let along = |row: &[f64], n: Index| row.iter().zip(n).map(|(entry, times)| entry * f64::from(times)).sum();
        let row = |row: &Vec<f64>| {
            let halves = self.kept.iter().map(|&axis| row[axis] / 2.0);
            halves.chain(self.scheme.steps_within_layers().map(|n| along(row, n))).collect()
        };
        rows.iter().map(row).collect()
    }
}

/// Holds the part of the window in which the centres of one kind of tile lie.
struct Tile {
    sides: Vec<Index>,
    /// This is the sum of its sides.
    diagonal: Index,
    /// This is the layer of its first corner.
    layer: Layer,
    region: Region,
    /// Such tiles cover this share of space.
    cover: f64,
}

/// Lists the sets of as many edges as there are dimensions, each with the volume that it spans.
fn kinds(scheme: &Scheme, edges: &[Index]) -> Vec<(Vec<Index>, f64)> {
    let mut sets: Vec<Vec<usize>> = vec![Vec::new()];
    for _ in 0..scheme.dimension {
        let longer = |set: Vec<usize>| {
            (set.last().map_or(0, |last| last + 1)..edges.len()).map(move |edge| [&set[..], &[edge]].concat())
        };
        sets = sets.into_iter().flat_map(longer).collect();
    }
    let kind = |set: Vec<usize>| {
        let mut sides = Matrix::IDENTITY;
        set.iter().enumerate().for_each(|(axis, &edge)| *sides.col_mut(axis) = scheme.physical(edges[edge]));
        (set.iter().map(|&edge| edges[edge]).collect(), sides.determinant().abs())
    };
    sets.into_iter().map(kind).filter(|(_, volume)| *volume > 1e-9).collect()
}

/// Returns the parts of a piece from whose sites these sides span a tile.
fn with_all_corners(scheme: &Scheme, window: &[Piece], piece: &Piece, sides: &[Index]) -> Vec<Region> {
    let mut corners = vec![Index::default()];
    for &side in sides {
        corners.extend(corners.iter().map(|&corner| offset(corner, side, 1)).collect::<Vec<_>>());
    }
    corners[1..].iter().fold(vec![piece.region.clone()], |parts, &corner| {
        let targets = window.iter().filter(|to| scheme.layers.same(piece.layer + scheme.layers.of(corner), to.layer));
        targets
            .flat_map(|to| parts.iter().filter_map(move |part| part.landing_in(&to.region, scheme.internal(&corner))))
            .collect()
    })
}

/// Finds the tiles of a tiling that lists its `edges`.
fn tiles(scheme: &Scheme, vertices: &Definition) -> Result<Vec<Tile>> {
    let edges: Vec<Index> = vertices.edges.iter().flatten().map(|edge| padded(edge)).collect();
    let (window, mut tiles) = (window::build(scheme, vertices)?, Vec::new());
    for ((sides, volume), piece) in
        kinds(scheme, &edges).iter().flat_map(|kind| window.iter().map(move |piece| (kind, piece)))
    {
        let diagonal = sides.iter().fold(Index::default(), |sum, &side| offset(sum, side, 1));
        for part in with_all_corners(scheme, &window, piece, sides) {
            let (region, cover) =
                (part.shifted(scheme.internal(&diagonal) / 2.0), volume * part.volume() / scheme.volume);
            tiles.push(Tile { sides: sides.clone(), diagonal, layer: piece.layer, region, cover });
        }
    }
    Ok(tiles)
}

/// Lists the doubled steps from the centre of one tile to that of another which shares a side with it. The two have
/// all their edges in common but one each.
fn steps_between(scheme: &Scheme, from: &Tile, to: &Tile) -> Vec<Index> {
    let mut steps = Vec::new();
    for &leaving in from.sides.iter().filter(|&side| from.sides.iter().all(|own| own == side || to.sides.contains(own)))
    {
        let entering = to.sides.iter().filter(|&&own| own == leaving || !from.sides.contains(&own));
        steps.extend(entering.flat_map(|&own| [own, negate(own)]).map(|own| offset(leaving, own, 1)));
    }
    steps.retain(|&doubled| {
        let between_corners = offset(offset(doubled, from.diagonal, 1), to.diagonal, -1).map(|entry| entry / 2);
        doubled != Index::default()
            && scheme.layers.same(from.layer + scheme.layers.of(between_corners), to.layer)
            && from.region.landing_in(&to.region, scheme.internal(&doubled) / 2.0).is_some()
    });
    steps
}

fn shape(region: &Region, internal_dimension: usize) -> Shape {
    match internal_dimension {
        0 => Shape::Point,
        1 => Shape::Interval(region.bounding_box().map(|end| end.x)),
        2 => Shape::Polygon(region.corners.iter().map(|corner| [corner.x, corner.y]).collect()),
        _ => Shape::Polyhedron(region.corners.iter().map(|corner| corner.to_array()).collect()),
    }
}

/// Returns the centres of a tiling's tiles. Its `hops` and `hop_distance` are those between vertices, and are dropped.
pub fn centres(definition: &Definition) -> Result<Definition> {
    let unshifted = Definition { phason: Vec::new(), shift: Vec::new(), hop_distance: None, ..definition.clone() };
    let tiling = Tiling::new(&unshifted)?;
    let (scheme, halves) = (&tiling.scheme, Halves::new(&tiling.scheme)?);
    let unfit = || {
        Error::at(KEY, "the edges of this tiling do not divide space into rhombi or other parallelograms")
            .hint("list only the sides of the tiles in `edges`, or give the centres as a `custom` tiling or a file")
    };
    let sides: Vec<Vec<i32>> =
        tiling.hops.iter().filter(|hop| hop.is_edge).map(|hop| hop.index[..scheme.rank()].into()).collect();
    if sides.len() > MOST_EDGES {
        return Err(unfit());
    }
    let vertices = Definition { edges: Some(sides), hops: Vec::new(), ..unshifted };
    let tiles = tiles(scheme, &vertices)?;
    if (tiles.iter().map(|tile| tile.cover).sum::<f64>() - 1.0).abs() > 1e-6 {
        return Err(unfit());
    }
    let steps = tiles.iter().flat_map(|from| tiles.iter().flat_map(|to| steps_between(scheme, from, to)));
    let edges: BTreeSet<Vec<i32>> = steps.map(|doubled| halves.vector(doubled)).collect();
    let (rank, shift) = (halves.vector(Index::default()).len(), window::phason_shift(scheme, definition)?);
    let centres = Definition {
        parallel: halves.rows(&definition.parallel),
        internal: halves.rows(&definition.internal),
        layers: Some(Rows::Several((0..halves.kept.len()).map(|axis| unit(axis)[..rank].into()).collect())),
        window: halves.window(&tiles),
        edges: Some(edges.into_iter().collect()),
        shift: if shift == Vector::ZERO { Vec::new() } else { shift.to_array()[..scheme.internal_dimension].into() },
        modulations: definition.modulations.clone(),
        half_steps: (0..scheme.rank()).map(|axis| halves.vector(unit(axis))).collect(),
        vertices: Some(vertices.into()),
        ..Definition::default()
    };
    let built = Tiling::new(&centres)?;
    let sides: f64 = built.hops.iter().map(|hop| built.frequency(hop)).sum();
    if (sides - scheme.dimension as f64).abs() > 1e-6 { Err(unfit()) } else { Ok(centres) }
}

/// Builds the window of a tiling on a sheared scheme. That of centres is found anew, so that its tiles still fit together.
pub fn sheared_window(sheared: &Scheme, definition: &Definition) -> Result<Vec<Piece>> {
    let Some(vertices) = &definition.vertices else { return window::build(sheared, definition) };
    let row = |row: usize| definition.half_steps.iter().map(|half| 2.0 * sheared.internal(half)[row]).collect();
    let internal: Vec<Vec<f64>> = (0..sheared.internal_dimension).map(row).collect();
    let scheme = Scheme::new(&vertices.parallel, &internal, vertices.layer_rows())?;
    window::build(
        sheared,
        &Definition { window: Halves::new(&scheme)?.window(&tiles(&scheme, vertices)?), ..definition.clone() },
    )
}
