//! Puts a site at the centre of each tile, with an edge across each shared side.
//!
//! The centres are again a cut-and-project set. A tile exists where its corners do, so its window is the intersection
//! of theirs. The centres lie on the lattice of half steps, and each class of those is a layer.

use crate::definition::{Definition, Entries, Rows, Shape, Window};
use crate::layers::MAX_ROWS;
use crate::{Index, MAX_RANK, Matrix, Piece, Region, Scheme, Tiling, negate, offset, unit};
use qcpipe_base::{Error, Result};

const KEY: &str = "geometry.sites";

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

    fn rows(&self, rows: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let along = |row: &[f64], n: Index| row.iter().zip(n).map(|(entry, times)| entry * f64::from(times)).sum();
        let row = |row: &Vec<f64>| {
            let halves = self.kept.iter().map(|&axis| row[axis] / 2.0);
            halves.chain(self.scheme.steps_within_layers().map(|n| along(row, n))).collect()
        };
        rows.iter().map(row).collect()
    }
}

/// Lists the sets of as many edges as there are dimensions, each with the volume that it spans.
fn kinds(tiling: &Tiling) -> Vec<(Vec<Index>, f64)> {
    let edges: Vec<Index> = tiling.hops.iter().filter(|hop| hop.is_edge).map(|hop| hop.index).collect();
    let mut sets: Vec<Vec<usize>> = vec![Vec::new()];
    for _ in 0..tiling.scheme.dimension {
        let longer = |set: Vec<usize>| {
            (set.last().map_or(0, |last| last + 1)..edges.len()).map(move |edge| [&set[..], &[edge]].concat())
        };
        sets = sets.into_iter().flat_map(longer).collect();
    }
    let kind = |set: Vec<usize>| {
        let mut sides = Matrix::IDENTITY;
        set.iter().enumerate().for_each(|(axis, &edge)| *sides.col_mut(axis) = tiling.scheme.physical(edges[edge]));
        (set.iter().map(|&edge| edges[edge]).collect(), sides.determinant().abs())
    };
    sets.into_iter().map(kind).filter(|(_, volume)| *volume > 1e-9).collect()
}

/// Returns the parts of a piece from whose sites these sides span a tile.
fn with_all_corners(tiling: &Tiling, piece: &Piece, sides: &[Index]) -> Vec<Region> {
    let (scheme, mut corners) = (&tiling.scheme, vec![Index::default()]);
    for &side in sides {
        corners.extend(corners.iter().map(|&corner| offset(corner, side, 1)).collect::<Vec<_>>());
    }
    corners[1..].iter().fold(vec![piece.region.clone()], |parts, &corner| {
        let targets =
            tiling.window.iter().filter(|to| scheme.layers.same(piece.layer + scheme.layers.of(corner), to.layer));
        targets
            .flat_map(|to| parts.iter().filter_map(move |part| part.landing_in(&to.region, scheme.internal(&corner))))
            .collect()
    })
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
    const MOST_EDGES: usize = 24;
    let unshifted = Definition { phason: Vec::new(), shift: Vec::new(), hop_distance: None, ..definition.clone() };
    let tiling = Tiling::new(&unshifted)?;
    let (scheme, halves) = (&tiling.scheme, Halves::new(&tiling.scheme)?);
    let unfit = || {
        Error::at(KEY, "the edges of this tiling do not divide space into rhombi or other parallelograms")
            .hint("list only the sides of the tiles in `edges`, or give the centres as a `custom` tiling or a file")
    };
    if tiling.edges().count() > 2 * MOST_EDGES {
        return Err(unfit());
    }
    let (mut pieces, mut covered) = (Vec::new(), 0.0);
    let mut present: Vec<(Vec<Index>, Piece, Index)> = Vec::new();
    for (sides, volume) in kinds(&tiling) {
        let diagonal = sides.iter().fold(Index::default(), |sum, &side| offset(sum, side, 1));
        for piece in &tiling.window {
            for part in with_all_corners(&tiling, piece, &sides) {
                covered += volume * part.volume() / scheme.volume;
                let centre = offset(diagonal, scheme.layers.vector_on(piece.layer), 2);
                let region = part.shifted(scheme.internal(&diagonal) / 2.0);
                pieces.push((Entries::Several(halves.layer(centre)), shape(&region, scheme.internal_dimension)));
                present.push((sides.clone(), Piece { region, ..*piece }, diagonal));
            }
        }
    }
    if (covered - 1.0).abs() > 1e-6 {
        return Err(unfit());
    }
    // Two tiles that share a side have all their edges in common but one each.
    let mut edges = Vec::new();
    for ((own, from, diagonal), (other, to, other_diagonal)) in
        present.iter().flat_map(|a| present.iter().map(move |b| (a, b)))
    {
        let apart = |side: &Index, others: &[Index]| own.iter().all(|edge| edge == side || others.contains(edge));
        for &leaving in own.iter().filter(|side| apart(side, other)) {
            let Some(&entering) = other.iter().find(|edge| **edge == leaving || !own.contains(edge)) else { continue };
            for doubled in [entering, negate(entering)].map(|entering| offset(leaving, entering, 1)) {
                let between_corners = offset(offset(doubled, *diagonal, 1), *other_diagonal, -1).map(|entry| entry / 2);
                let is_on_layer = scheme.layers.same(from.layer + scheme.layers.of(between_corners), to.layer);
                let occurs =
                    is_on_layer && from.region.landing_in(&to.region, scheme.internal(&doubled) / 2.0).is_some();
                edges.extend((occurs && doubled != Index::default()).then(|| halves.vector(doubled)));
            }
        }
    }
    edges.sort();
    edges.dedup();
    let rank = halves.vector(Index::default()).len();
    let shift = crate::window::phason_shift(scheme, definition)?;
    let centres = Definition {
        parallel: halves.rows(&definition.parallel),
        internal: halves.rows(&definition.internal),
        layers: Some(Rows::Several((0..halves.kept.len()).map(|axis| unit(axis)[..rank].into()).collect())),
        window: Window::Pieces(pieces),
        edges: Some(edges),
        shift: if shift == crate::Vector::ZERO {
            Vec::new()
        } else {
            shift.to_array()[..scheme.internal_dimension].into()
        },
        modulations: definition.modulations.clone(),
        half_steps: (0..scheme.rank()).map(|axis| halves.vector(unit(axis))).collect(),
        ..Definition::default()
    };
    let built = Tiling::new(&centres)?;
    let sides: f64 = built.hops.iter().map(|hop| built.frequency(hop)).sum();
    if (sides - scheme.dimension as f64).abs() > 1e-6 { Err(unfit()) } else { Ok(centres) }
}
